"""Tables of lines on disk, mapped into memory so that only the rows in use are loaded, and workers share them.

The cache only ever saves time: any trouble with it means building again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import tfit
from tfit.molecule.linelist import LineList
from tfit.paths import find_cache_folder

Columns = dict[str, Any]  # arrays and numbers, by name
Kept = TypeVar("Kept")

_MOST_FILES = 250  # room for each bundled dataset, its lines, and their emitters on three kinds of axis
_BLOCK_BYTES = 2**18  # read at a time for the checksum; a multiple of 8 that fits the processor's cache


def load_cached_lines(key: str, build: Callable[[], LineList]) -> LineList:
    """The lines stored for this key, or else those that `build` gives."""

    def build_columns() -> Columns:
        lines = build()
        return {field.name: getattr(lines, field.name) for field in fields(lines)}

    return LineList(**load_cached_columns(key, build_columns))


def load_cached_object(key: str, build: Callable[[], Kept]) -> Kept:
    """The same for anything that can be pickled."""
    columns = load_cached_columns(key, lambda: {"pickled": np.frombuffer(pickle.dumps(build()), np.uint8)})
    return pickle.loads(columns["pickled"])


def load_cached_columns(key: str, build: Callable[[], Columns]) -> Columns:
    """The columns stored for this key, this version and this code, or else those that `build` gives."""
    name = hashlib.sha256(f"{key} {tfit.__version__} {_digest_code()}".encode()).hexdigest()[:24]
    path = find_cache_folder() / "tables" / f"{name}.npy"
    with contextlib.suppress(Exception):  # a damaged file fails in many ways
        return _map_columns(path)
    columns = build()
    with contextlib.suppress(OSError, ValueError):
        _write_columns(path, columns)
        _prune_folder(path.parent)
        return _map_columns(path)  # which frees the memory of those just built
    return columns


@functools.cache
def _digest_code() -> str:
    """Of the code that builds the tables."""
    package = Path(tfit.__file__).parent
    patterns = ("molecule/*.py", "radiation/emitters.py", "air.py", "constants.py")
    sources = sorted(source for pattern in patterns for source in package.glob(pattern))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _map_columns(path: Path) -> Columns:
    """The file is one record, with a field for each column."""
    mapped = np.load(path, mmap_mode="r")
    with path.open("rb") as file:  # to sum the mapped words would load them all
        file.seek(mapped.offset)
        if sum(map(_sum_words, iter(lambda: file.read(_BLOCK_BYTES), b""))) % 2**64:
            raise ValueError("The file is damaged.")
    columns = {name: np.asarray(mapped[name])[0] for name in mapped.dtype.names if name != "check"}
    return {name: column if column.ndim else column.item() for name, column in columns.items()}


def _write_columns(path: Path, columns: Columns) -> None:
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    layout = [("check", "u8"), *((name, array.dtype, array.shape) for name, array in arrays.items())]
    record = np.zeros(1, np.dtype(layout, align=True))
    for name, array in arrays.items():
        record[name] = array
    record["check"] = -_sum_words(record.view(np.uint8).data) % 2**64  # so that a whole file sums to zero
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
    try:  # under another name first, so that no other process sees half a file
        with os.fdopen(handle, "wb") as file:
            np.save(file, record)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _sum_words(block: bytes | memoryview) -> int:
    return int(np.frombuffer(block, np.uint64).sum())


def _prune_folder(folder: Path) -> None:
    """Every edit of a dataset and every update leaves a file behind: keep the newest."""
    ours = [*folder.glob("*.npy"), *folder.glob("*.partial")]
    for old in sorted(ours, key=lambda path: path.stat().st_mtime)[:-_MOST_FILES]:
        old.unlink(missing_ok=True)
