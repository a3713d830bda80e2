"""Spectra from files, whatever wrote them, and from arrays, pandas and xarray objects."""

from __future__ import annotations

import operator
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, make_unknown_error
from tfit.files import PathLike, as_path, explain_os_error
from tfit.io import units
from tfit.io.formats.detect import open_recording, open_table
from tfit.io.recording import Choices, Recording, join_names
from tfit.io.structure import layout, objects
from tfit.io.structure.camera import Rows
from tfit.io.text import header, labels
from tfit.spectrum import LOGARITHMIC, MEDIA, Spectrum, to_real_array

Read = TypeVar("Read", Spectrum, "Series")
_OFFSET = re.compile(r"^\W*offset", re.IGNORECASE)  # the axis of a slit function


def read(
    path: PathLike,
    *,
    column: str | int | None = None,
    frame: int | None = None,
    x_unit: str | None = None,
    medium: str | None = None,
    error_column: str | int | None = None,
    rows: tuple[int, int] | str | None = None,
) -> Spectrum:
    """One spectrum from a file.

    The file may be a text table, a workbook, an Andor, Princeton, Avantes, SPC or JCAMP-DX file, or a NumPy, MATLAB,
    HDF5, netCDF, FITS, TIFF or Parquet file, and may be packed with gzip.

    Args:
        path: The file. Its contents tell its format; its name does not matter.
        column: The intensity column, by name or by number from 1; or the name of an array.
        frame: Which spectrum of a file that has several, from 0.
        x_unit: "nm", "angstrom", "um", "m", "cm-1", "eV" or "pixel", in place of what the file says.
        medium: "air" or "vacuum", in place of what the file says. If neither says, air.
        error_column: The column of standard deviations; "none" ignores one that the file has.
        rows: For a camera image, (first, last) rows to sum, from 0 and both included; or "each" for a frame a row.

    Returns:
        The spectrum, with rising wavelengths in nm if the file or `x_unit` names their unit, and the intensities as
        the file has them. Its `notes` say what was chosen and what was left out.

    Warns:
        UserWarning: If the file names no unit and its axis does not look like nm.

    Raises:
        InputError: With the file's name and the reason, if it cannot be read or leaves a choice open.

    Example:
        >>> spectrum = tfit.read(tfit.example("messy_synthetic.txt"), column="Counts")  # a file in Å
        >>> spectrum.wavelength_nm[[0, -1]].round(3).tolist()
        [372.0, 398.0]
    """
    choices = {"column": column, "x_unit": x_unit, "medium": medium, "error_column": error_column, "rows": rows}
    return _warn_of_open_unit(open_spectrum(path, frame=frame, **choices))


def read_series(
    path: PathLike,
    *,
    column: str | int | None = None,
    x_unit: str | None = None,
    medium: str | None = None,
    error_column: str | int | None = None,
    rows: tuple[int, int] | str | None = None,
) -> Series:
    """All the spectra of a file, in any of the formats of `read`.

    Args:
        path: The file.
        column: The one column or array to take, by name or by number from 1. By default, all that hold spectra.
        x_unit: "nm", "angstrom", "um", "m", "cm-1", "eV" or "pixel", in place of what the file says.
        medium: "air" or "vacuum", in place of what the file says. If neither says, air.
        error_column: The column of standard deviations; "none" ignores those that the file has.
        rows: For camera images, (first, last) rows to sum, from 0 and both included; or "each" for a frame a row.

    Returns:
        A sequence of `Spectrum` that fetches each when it is wanted, and can be sliced and given to `fit_series`.
        A frame's time or position is its `coordinate`, in the unit that `coordinate_name` gives.

    Raises:
        InputError: With the file's name and the reason, if it cannot be read.

    Example:
        >>> series = tfit.read_series(tfit.example("c2_synthetic.csv"))  # one spectrum is a series of one
        >>> len(series), series[0].frame
        (1, 0)
    """
    series = open_series(path, column=column, x_unit=x_unit, medium=medium, error_column=error_column, rows=rows)
    _warn_of_open_unit(series)
    return series


def open_spectrum(path: PathLike, frame: int | None = None, **choices: Any) -> Spectrum:
    """`read` without its warning, for tfit's own use: a fit settles an open unit, and says how."""
    series = open_series(path, **choices)
    return series.only() if frame is None else series.pick(frame)


def open_series(path: PathLike, **choices: Any) -> Series:
    """The same for `read_series`."""
    checked, full = check_choices(**choices), as_path(path).absolute()
    return _open_series(os.fsdecode(path), full, checked)


def _warn_of_open_unit(found: Read) -> Read:
    if units.OPEN_UNIT in found.notes:
        warnings.warn(f"{found.source}: {units.OPEN_UNIT}", stacklevel=3)
    return found


def check_choices(
    column: Any = None, x_unit: Any = None, medium: Any = None, error_column: Any = None, rows: Any = None, **_: Any
) -> Choices:
    """The keywords of `read`, checked."""
    if medium is not None and (medium := str(medium).lower()) not in MEDIA:
        raise make_unknown_error("medium", medium, MEDIA)
    for name, value in (("column", column), ("error_column", error_column)):
        if value is not None and not isinstance(value, str | int | np.integer):
            raise InputError(f"{name} must be a column's name, or its number from 1: got {value!r:.60}.")
    unit = None if x_unit is None or (isinstance(x_unit, str) and not x_unit) else units.parse_unit(x_unit)
    return Choices(column, error_column, unit, medium, _check_rows(rows))


class Series(Sequence[Spectrum]):
    """The spectra of one file. Slices are lazy too, and a pickled series opens its file again."""

    def __init__(
        self, source: str, path: Path | None, choices: Choices, recording: Recording, frames: range | None = None
    ) -> None:
        self.source, self.recording = source, recording
        self._path, self._choices = path, choices
        self._frames = range(recording.count) if frames is None else frames
        self._unit, notes = units.settle_unit(recording.frame(0).x, recording.unit, choices.x_unit)
        self._medium = choices.medium or ("vacuum" if self._unit in units.ENERGY_UNITS else recording.medium or "air")
        if recording.medium == "vacuum" and not choices.medium:
            notes += ("The file gives its wavelengths in vacuum.",)
        self.notes = recording.notes + notes + (LOGARITHMIC,) * recording.logarithmic

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, index: int) -> Spectrum: ...
    @overload
    def __getitem__(self, index: slice) -> Series: ...
    def __getitem__(self, index: int | slice) -> Spectrum | Series:
        if isinstance(index, slice):
            return Series(self.source, self._path, self._choices, self.recording, self._frames[index])
        number, unit = self._frames[index], self._unit
        with _name_source_in_errors(self.source or f"the {self.recording.kind}"):
            frame = self.recording.frame(number)
            return Spectrum(
                frame.x if unit in (None, "pixel") else units.to_nm(frame.x, str(unit)),
                _blank_infinite(frame.y),
                sigma=frame.sigma,
                medium=self._medium,
                x_unit="unknown" if unit is None else "pixel" if unit == "pixel" else "nm",
                source_unit=unit,
                logarithmic=self.recording.logarithmic,
                source=self.source,
                frame=number,
                column=frame.column,
                coordinate=frame.coordinate,
                coordinate_name=None if frame.coordinate is None else self.recording.coordinate_name,
                saturation=frame.saturation,
                notes=self.notes,
                metadata=self.recording.metadata,
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_series, (self.source, self._path, self._choices, self._frames)

    def __repr__(self) -> str:
        return f"<{len(self)} {'spectrum' if len(self) == 1 else 'spectra'} from {self.source}>"

    def only(self) -> Spectrum:
        """The one spectrum, or an error that says how to choose."""
        if len(self) == 1:
            return self[0]
        names = [repr(spectrum.column) for spectrum in self[:4] if spectrum.column]
        by_name = f" or --column ({join_names(names)}{', ...' if len(self) > 4 else ''})" if len(set(names)) > 1 else ""
        raise InputError(
            f"{self.source} holds {len(self):,} spectra: choose one with --frame (0 to {len(self) - 1}){by_name}, "
            "or take them all with read_series."
        )

    def pick(self, frame: int) -> Spectrum:
        """A frame by the user's number, or an error that gives the range."""
        if not isinstance(frame, int | np.integer) or not -len(self) <= frame < len(self):
            known = "its only frame is 0" if len(self) == 1 else f"its frames are 0 to {len(self) - 1}"
            raise InputError(f"{self.source} has no frame {frame!r}: {known}.")
        return self[frame]


def reopen_with_rows(series: Series, rows: Rows) -> Series | None:
    """Its whole file again, read in the same way but for the camera's rows; None if it has no file."""
    if series._path is None:
        return None
    return _open_series(series.source, series._path, replace(series._choices, rows=rows))


def get_rows(series: Series) -> Rows:
    return series._choices.rows


def _open_series(source: str, path: Path, choices: Choices, frames: range | None = None) -> Series:
    with _name_source_in_errors(source):
        return Series(source, path, choices, open_recording(path, choices), frames)


def read_curve(path: PathLike) -> tuple[Floats, Floats, str | None]:
    """(x, y, unit) from two columns of a table such as a slit function or a lamp's certificate.

    x rises, and may be negative. Where the file names a unit of length, x is converted and the unit is "nm". Otherwise
    x is as in the file, and the unit is "pixel", "cm-1", or None if the file names none.
    """
    full = as_path(path)
    with _name_source_in_errors(os.fsdecode(path)):
        table = open_table(full)
        if table.values.shape[0] == 2:
            table = table.transpose()
        values = table.values[:, :]
        filled = [i for i in range(values.shape[1]) if np.isfinite(values[:, i]).mean() > 0.5]
        if len(filled) > 2 and units.is_counter(values[:, filled[0]]) and not table.labels.get(filled[0]):
            del filled[0]  # a script's row numbers
        filled = _put_axis_first(filled, values, table.labels)
        pairs = values[:, filled[:2]]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if min(pairs.shape) < 2:
            raise InputError("a curve needs two columns of numbers, and at least two rows")
        x, y = pairs[np.argsort(pairs[:, 0], kind="stable")].T
        if (repeated := x[1:][np.diff(x) == 0]).size:
            raise InputError(f"its first column has {repeated[0]:g} twice, so it is not a curve")
        label = table.labels.get(filled[0], "")
        unit = labels.find_unit(f"x {label}") or header.find_stated_unit([*table.above, *table.below], x)
        if unit is not None and unit not in units.SYMBOLS:
            raise InputError(f"its first column is a {unit}, not a wavelength")
        if unit == "eV":
            return units.to_nm(x, unit)[::-1], y[::-1], "nm"
    return (units.to_nm(x, unit), y, "nm") if unit in units.NM_PER_UNIT else (x, y, unit)


def _put_axis_first(columns: list[int], values: Floats, headings: Mapping[int, str]) -> list[int]:
    """The first that is headed as an axis; or else the first of the two leading ones that runs steadily."""
    roles = {column: labels.guess_role(headings.get(column, "")) for column in columns}
    named = [
        column for column in columns if roles[column] in layout.AXIS_ROLES or _OFFSET.search(headings.get(column, ""))
    ]
    steady = [column for column in columns[:2] if layout.is_axis(values[np.isfinite(values[:, column]), column])]
    axis = (named or steady or columns)[:1]
    others = [column for column in columns if column not in axis]
    return axis + sorted(others, key=lambda column: column in named or roles[column] in ("counter", "error"))


def as_series(given: Any, choices: Choices) -> Series | None:
    """The spectra of a pandas or xarray object, a matrix, or an axis with a matrix; None for anything else."""
    with _name_source_in_errors(f"the {'arrays' if isinstance(given, tuple | list) else type(given).__name__}"):
        recording = objects.make_recording(given, choices)
        return None if recording is None else Series("", None, choices, recording)


def as_spectrum(source: Any, choices: Choices | None = None) -> Spectrum:
    """A Spectrum from itself, a path, (x, y), (x, y, sigma), an n-by-2 array, named arrays, or pandas or xarray."""
    choices = choices or Choices()
    if isinstance(source, Spectrum):
        return apply_choices(source, choices)
    if isinstance(source, str | os.PathLike):
        return open_spectrum(source, **vars(choices))
    if isinstance(source, Series):
        return apply_choices(source.only(), choices)
    if isinstance(source, Mapping) and not hasattr(source, "coords"):
        with _name_source_in_errors("the arrays"):
            named = Series("", None, choices, objects.from_mapping(source, choices))
        return _take_single(named, source)
    if not isinstance(source, np.ndarray | tuple | list) and (series := as_series(source, choices)) is not None:
        return _take_single(series, source)
    x, y, *sigma = _split_columns(source)
    spectrum = Spectrum(x, y, sigma=sigma[0] if sigma and not choices.ignores_errors else None, x_unit="unknown")
    axis = spectrum.wavelength_nm
    usual = "nm" if units.guess_unit(axis) == "nm" else "pixel" if units.is_counter(axis) else None
    stated = objects.find_carried_unit(x)
    unit = choices.x_unit or (stated if stated in units.SYMBOLS else usual)
    return apply_choices(spectrum, replace(choices, x_unit=unit))


def apply_choices(spectrum: Spectrum, choices: Choices) -> Spectrum:
    """A spectrum in memory with the user's medium, and with the user's unit if it is not yet in nm."""
    unit = choices.x_unit if spectrum.x_unit != "nm" else None
    medium = choices.medium or ("vacuum" if unit in units.ENERGY_UNITS else spectrum.medium)
    if unit is None:
        return spectrum if medium == spectrum.medium else replace(spectrum, medium=medium)
    spectrum = replace(spectrum, notes=units.drop_open_unit(spectrum.notes))
    if unit == "pixel":
        return replace(spectrum, x_unit=unit, source_unit=unit, medium=medium)
    with _name_source_in_errors(spectrum.source or "the spectrum"):
        wavelength_nm = units.to_nm(spectrum.wavelength_nm, unit)
    return replace(spectrum, wavelength_nm=wavelength_nm, x_unit="nm", source_unit=unit, medium=medium)


def _take_single(series: Series, source: Any) -> Spectrum:
    if len(series) > 1:
        raise InputError(
            f"The {type(source).__name__} holds {len(series)} spectra: pass the wavelengths and one column of "
            "intensities, or use fit_series."
        )
    return series[0]


def _split_columns(source: Any) -> Sequence[Any]:
    """The axis, the intensities and perhaps the errors."""
    if isinstance(source, tuple | list) and (
        len(source) == 2 or (objects.is_axis_first(source) and len(source[0]) > 2)
    ):
        return source
    try:
        array = to_real_array(source)
    except InputError:
        array = np.empty(0)
    if array.ndim != 2 or 2 not in array.shape:
        raise InputError(
            "A spectrum must be a Spectrum, a path, (wavelengths, intensities) with or without errors, an n-by-2 "
            f"array, or a pandas or xarray object: got {type(source).__name__}"
            f"{f' of shape {array.shape}' if array.size > 1 else ''}."
        )
    x, y = array.T if array.shape[1] == 2 else array
    return (np.ma.masked_invalid(x) if isinstance(source, np.ma.MaskedArray) else x), y


def _blank_infinite(y: Floats) -> Floats:
    infinite = np.isinf(y)
    return np.where(infinite, np.nan, y) if infinite.any() else y


def _check_rows(rows: Any) -> tuple[int, int] | str | None:
    if rows is None or (isinstance(rows, str) and rows == "each"):
        return rows
    try:
        low, high = map(operator.index, rows)
    except (TypeError, ValueError):
        raise InputError(f"rows must be a pair of row numbers such as (100, 140), or 'each': got {rows!r}.") from None
    return low, high


@contextmanager
def _name_source_in_errors(source: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one sentence that starts with its name."""
    try:
        yield
    except InputError as error:
        cause = str(error).rstrip(".")
        stop = "" if cause.endswith("?") else "."
        raise InputError(f"Cannot read {source}: {cause[0].lower()}{cause[1:]}{stop}") from None
    except FileNotFoundError:
        raise InputError(f"Cannot read {source}: there is no such file.") from None
    except OSError as error:
        raise InputError(f"Cannot read {source}: {explain_os_error(error).rstrip('.')}.") from error
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # the format libraries raise all manner of things at a damaged file
        detail = " ".join(str(error).split())[:80] or type(error).__name__
        raise InputError(
            f"Cannot read {source}: it is damaged, or a variant of its format that tfit does not know ({detail})."
        ) from error
