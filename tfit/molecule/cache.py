"""Built line lists on disk. The cache only ever saves time: any trouble with it means building again."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import numpy as np

import tfit
from tfit.molecule.linelist import LineList
from tfit.paths import cache_dir

_MOST_FILES = 48


def cached_lines(key: str, build: Callable[[], LineList]) -> LineList:
    """The lines stored for this key, this version and this code, or else those that `build` gives."""
    name = hashlib.sha256(f"{key} {tfit.__version__} {_code_digest()}".encode()).hexdigest()[:24]
    path = cache_dir() / "lines" / f"{name}.npz"
    with contextlib.suppress(Exception):  # a damaged archive fails in many ways, its checksums among them
        return _read(path)
    lines = build()
    with contextlib.suppress(OSError):
        _write(path, lines)
        _prune(path.parent)
    return lines


@functools.cache
def _code_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _read(path: Path) -> LineList:
    with path.open("rb") as file, np.load(file) as archive:
        stored = {field.name: archive[field.name] for field in fields(LineList)}
    return LineList(**{name: value if value.ndim else value.item() for name, value in stored.items()})


def _write(path: Path, lines: LineList) -> None:
    """Writes under another name and then renames, so that no other process sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
    try:
        with os.fdopen(handle, "wb") as file:
            np.savez(file, **{field.name: getattr(lines, field.name) for field in fields(lines)})
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    """Every edit of a dataset and every update leaves a file behind: keep the newest."""
    ours = [*folder.glob("*.npz"), *folder.glob("*.partial")]
    for old in sorted(ours, key=lambda path: path.stat().st_mtime)[:-_MOST_FILES]:
        old.unlink(missing_ok=True)
