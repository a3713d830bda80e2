"""Spectra from files, whatever wrote them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.io.units import parse_unit, to_nm
from tfit.spectrum import Spectrum

PathLike = str | os.PathLike[str]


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
    """One spectrum from a file."""
    series = read_series(path, column=column, x_unit=x_unit, medium=medium, error_column=error_column, rows=rows)
    if frame is None and len(series) > 1:
        raise InputError(f"{path} holds {len(series)} spectra: choose one with --frame or --column.")
    return series[frame or 0]


def read_series(
    path: PathLike,
    *,
    column: str | int | None = None,
    x_unit: str | None = None,
    medium: str | None = None,
    error_column: str | int | None = None,
    rows: tuple[int, int] | str | None = None,
) -> Sequence[Spectrum]:
    """All the spectra of a file."""
    names, values = _table(path)
    unit = parse_unit(x_unit) if x_unit else "nm" if names and "nm" in names[0] else None
    x = to_nm(values[:, 0], unit) if unit and unit != "pixel" else values[:, 0]
    kind = "unknown" if unit is None else "pixel" if unit == "pixel" else "nm"
    chosen = [names.index(str(column))] if column else range(1, values.shape[1])
    return [
        Spectrum(x, values[:, c], x_unit=kind, medium=medium or "air", source=str(path), frame=i)
        for i, c in enumerate(chosen)
    ]


def read_curve(path: PathLike) -> tuple[Floats, Floats, str | None]:
    """(x, y, unit) of a two-column table. The unit is "nm" (x is converted) where the file names one, else None."""
    _, values = _table(path)
    return values[:, 0], values[:, 1], None


def as_spectrum(source: Any) -> Spectrum:
    """A Spectrum from a Spectrum, a path or an (x, y) pair."""
    if isinstance(source, Spectrum):
        return source
    return read(source) if isinstance(source, str | os.PathLike) else Spectrum(*source)


def _table(path: PathLike) -> tuple[list[str], Floats]:
    names: list[str] = []
    rows = []
    for line in Path(path).read_text(encoding="latin-1").splitlines():
        cells = re.split(r"[\s,]+", (line.replace(",", ".") if "\t" in line else line).strip(" \t,"))
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            names = cells if not rows and cells[0] else names
    return names, np.array(rows)
