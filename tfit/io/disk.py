"""A matrix that stays on disk. Unlike a memory map, it leaves no pages resident and no file locked."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.io.recording import cut_short

BLOCK_BYTES = 4 * 1024**2


class Scratch:
    """A temporary file that lives as long as something reads from it."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    @contextmanager
    def open(self, mode: str) -> Iterator[IO[bytes]]:
        with self._lock:
            yield self.file


class DiskMatrix:
    """Rows of numbers at even distances in a file. Takes `m[i]`, `m[a:b, c:d]` and `m.T`, and gives float64."""

    def __init__(
        self, source: Path | Scratch, offset: int, shape: tuple[int, int], dtype: DTypeLike, stride: int | None = None
    ) -> None:
        self._source, self._offset, self._dtype = source, offset, np.dtype(dtype)
        self.shape = shape
        self._stride = stride or shape[1] * self._dtype.itemsize
        if min(shape) < 1:
            raise InputError("it holds no data")
        with source.open("rb") as file:
            size = file.seek(0, 2)
        if size < (end := offset + (shape[0] - 1) * self._stride + shape[1] * self._dtype.itemsize):
            raise cut_short(size, end, "bytes")
        self._columns: tuple[int, Floats] = (0, np.empty((0, 0)))

    @property
    def T(self) -> _Transposed:
        return _Transposed(self)

    def __getitem__(self, key: Any) -> Floats:
        if not isinstance(key, tuple):
            return self[key : key + 1, :][0]
        (top, bottom, _), (left, right, _) = key[0].indices(self.shape[0]), key[1].indices(self.shape[1])
        size, width = self._dtype.itemsize, right - left
        values = np.empty((bottom - top, width))
        # Short rows are read many at a time; in long ones, seeking past the unwanted part is quicker.
        batch = BLOCK_BYTES // self._stride if self._stride <= 4096 else 1
        with self._source.open("rb") as file, np.errstate(invalid="ignore"):
            for row in range(top, bottom, batch):
                count = min(batch, bottom - row)
                file.seek(self._offset + row * self._stride + left * size)
                data = file.read(length := (count - 1) * self._stride + width * size)
                if len(data) < length:
                    raise InputError("it became shorter while it was being read")
                block = np.ndarray((count, width), self._dtype, data, strides=(self._stride, size))
                values[row - top : row - top + count] = block
        return values

    def column(self, index: int) -> Floats:
        """One column. Its neighbours are fetched with it, since they are likely to be wanted next."""
        first, block = self._columns
        if not first <= index < first + len(block):
            count = max(1, BLOCK_BYTES // (8 * self.shape[0]))
            first = index - index % count
            block = self[:, first : first + count].T
            self._columns = first, block
        return block[index - first].copy()


class _Transposed:
    def __init__(self, matrix: DiskMatrix) -> None:
        self.T = matrix
        self.shape = matrix.shape[::-1]

    def __getitem__(self, key: Any) -> Floats:
        return self.T[key[::-1]].T if isinstance(key, tuple) else self.T.column(key)


Matrix: TypeAlias = Floats | DiskMatrix | _Transposed
