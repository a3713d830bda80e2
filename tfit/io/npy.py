"""NumPy's .npy and .npz files. Large arrays stay on disk, and nothing is ever unpickled."""

import math
import shutil
import struct
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.io import labels, layout
from tfit.io.camera import from_images, sum_frames
from tfit.io.columns import interpret, match_names
from tfit.io.disk import BLOCK_BYTES, DiskMatrix, Matrix, Scratch
from tfit.io.recording import Choices, Frame, Recording, check_size, listed
from tfit.io.table import Table
from tfit.spectrum import MAX_POINTS

MAGIC = b"\x93NUMPY"


@dataclass(frozen=True)
class _Stored:
    """An array in a file."""

    source: Path | Scratch
    offset: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    def matrix(self) -> Matrix:
        """As rows of the last dimension; a plain list is one row."""
        if self.dtype.kind not in "fiu":
            raise InputError(f"it holds {self.dtype.name} values, not real numbers")
        if self.fortran and len(self.shape) > 2:
            raise InputError("its stack of images is in Fortran order; save np.ascontiguousarray of it")
        shape = math.prod(self.shape[:-1]), self.shape[-1]
        if max(shape) > MAX_POINTS and min(shape) < 8:
            raise InputError(f"it has over {MAX_POINTS:,} points, the limit for a spectrum")
        matrix = DiskMatrix(self.source, self.offset, shape[::-1] if self.fortran else shape, self.dtype)
        values = matrix[:, :] if 8 * math.prod(shape) <= BLOCK_BYTES else matrix
        return values.T if self.fortran else values

    def table(self) -> Table:
        if not self.dtype.names:
            return Table(self.matrix().T if len(self.shape) == 1 else self.matrix())
        fields = {name: spec for name, spec in (self.dtype.fields or {}).items() if spec[0].kind in "fiu"}
        shape = math.prod(self.shape), 1
        columns = [
            DiskMatrix(self.source, self.offset + s[1], shape, s[0], self.dtype.itemsize)[:, :] for s in fields.values()
        ]
        return Table(np.hstack(columns), dict(enumerate(fields)))


def read_npy(path: Path, choices: Choices) -> Recording:
    with path.open("rb") as file:
        return _read_lone(_describe(path, file), choices, "NumPy array")


def npy_table(path: Path) -> Table:
    with path.open("rb") as file:
        return _describe(path, file).table()


def _describe(source: Path | Scratch, file: IO[bytes]) -> _Stored:
    formats = np.lib.format
    header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, fortran, dtype = header(file)
    return _Stored(source, file.tell(), shape or (1,), fortran, dtype)


def _read_lone(array: _Stored, choices: Choices, kind: str) -> Recording:
    if len(array.shape) < 3:
        return interpret(array.table(), choices, kind)
    if len(array.shape) == 3 and 2 in array.shape[1:]:
        return _read_pairs(array, choices, kind)
    x = np.arange(float(array.shape[-1]))
    return _images(array, Recording(kind, 0, lambda _: Frame(x, x), "pixel"), choices)


def _read_pairs(array: _Stored, choices: Choices, kind: str) -> Recording:
    """A stack of (x, y) tables."""
    count, height, width = array.shape
    rows = replace(array, shape=(count, 1, height * width)).matrix()

    def frame(index: int) -> Frame:
        pair = rows[index].reshape(height, width)
        return Frame(*(pair if height == 2 else pair.T))

    if layout.orient(Table(np.column_stack(frame(0)[:2])))[1] != 0:
        raise InputError("its stack of pairs does not have the axis first")
    return sum_frames(Recording(kind, count, frame), choices.rows)


def _images(array: _Stored, described: Recording, choices: Choices) -> Recording:
    pixels, height = array.matrix(), array.shape[-2]
    return from_images(
        replace(described, count=pixels.shape[0] // height),
        height,
        lambda image, start, stop: pixels[image * height + start : image * height + stop, :],
        choices,
    )


def read_npz(path: Path, choices: Choices) -> Recording:
    arrays = {name: a for name, a in _members(path).items() if math.prod(a.shape) > 1 and a.dtype.kind in "fiuV"}
    if not arrays:
        raise InputError("it holds no array of real numbers")
    lists = {name: a.matrix()[0] for name, a in arrays.items() if len(a.shape) == 1 and not a.dtype.names}
    blocks = {name: a for name, a in arrays.items() if name not in lists}
    axis = _axis_name(lists)
    length = lists[axis].size if axis else None
    series = {name: a for name, a in blocks.items() if length in a.shape[-2:]}
    if axis and series and str(choices.column) not in lists:
        return _read_series(axis, lists, series, choices)
    alike = {name: values for name, values in lists.items() if values.size == length}
    if len(alike) > 1:
        names = sorted(alike, key=lambda name: name != axis)
        table = Table(np.column_stack([alike[name] for name in names]), dict(enumerate(names)))
        return interpret(table, choices, "NumPy archive")
    if len(blocks or arrays) > 1:
        raise InputError(
            f"none of its arrays ({listed(list(arrays))}) is an axis for another; name that one 'wavelength'"
        )
    return _read_lone(next(iter((blocks or arrays).values())), choices, "NumPy archive")


def _axis_name(lists: dict[str, Floats]) -> str | None:
    named = [name for role in layout.AXIS_ROLES for name in lists if labels.role(name) == role]
    steady = [name for name, x in lists.items() if labels.role(name) != "coordinate" and layout.is_axis(x)]
    return next(iter(named or sorted(steady, key=lambda name: -layout.likeness(lists[name]))), None)


def _read_series(axis: str, lists: dict[str, Floats], series: dict[str, _Stored], choices: Choices) -> Recording:
    """An axis, an array of frames, and perhaps arrays of errors and times."""
    x, names = lists[axis], list(series)

    def pick(wanted: str | int | None, *roles: str) -> str | None:
        if wanted is None:
            return next((name for role in roles for name in names if labels.role(name) == role), None)
        if not (found := match_names(str(wanted), dict(enumerate(names)))):
            raise InputError(f"it has no array of frames called {wanted!r}; choose from {listed(names)}")
        return names[found[0]]

    name = pick(choices.column, "net", "intensity") or names[0]
    error = None if choices.ignores_errors else pick(choices.error_column, "error")
    array, others = series[name], [repr(other) for other in names if other not in (name, error)]
    along_rows = array.shape[-1] == x.size
    count = math.prod(array.shape[:-2]) if len(array.shape) > 2 else array.shape[0 if along_rows else 1]
    clock = next(
        (
            other
            for other, values in lists.items()
            if values.size == count and other != axis and (count != x.size or labels.role(other) == "coordinate")
        ),
        None,
    )
    notes = [f"Array {name!r} was taken, not {listed(others)}; --column chooses another."] if others else []
    described = Recording(
        "NumPy archive",
        count,
        lambda index: Frame(x, x, coordinate=lists[clock][index] if clock else None),
        labels.unit_in(axis),
        labels.medium_in(axis),
        clock,
        tuple(names),
        tuple(notes),
    )
    if len(array.shape) > 2:
        if not along_rows:
            raise InputError(f"the last dimension of {name!r} does not match its {x.size} wavelengths")
        return _images(array, described, replace(choices, column=None))
    if error and series[error].shape != array.shape:
        raise InputError(f"its arrays {name!r} and {error!r} differ in shape")
    y, *sigma = (series[n].matrix() if along_rows else series[n].matrix().T for n in (name, error) if n)

    def frame(index: int) -> Frame:
        return described.frame(index)._replace(y=y[index], sigma=sigma[0][index] if sigma else None)

    notes += [f"The errors were taken from array {error!r}."] if error else []
    notes += [f"Array {name!r} is square: each of its rows was taken as a frame."] if count == x.size else []
    return sum_frames(replace(described, frame=frame, notes=tuple(notes)), choices.rows)


def _members(path: Path) -> dict[str, _Stored]:
    """The arrays of an archive: in place if they are stored plainly, otherwise unpacked into a temporary file."""
    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_size(sum(member.file_size for member in members if member.compress_type != zipfile.ZIP_STORED))
        scratch = None
        for member in members:
            name = member.filename.removesuffix(".npy")
            if member.compress_type == zipfile.ZIP_STORED:
                file.seek(member.header_offset + 26)  # the lengths of the two fields that precede the data
                file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
                arrays[name] = _describe(path, file)
            else:
                scratch = scratch or Scratch()
                start = scratch.file.seek(0, 2)
                with archive.open(member) as packed:
                    shutil.copyfileobj(packed, scratch.file)
                scratch.file.seek(start)
                arrays[name] = _describe(scratch, scratch.file)
    return arrays
