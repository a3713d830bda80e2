"""A series that is already in memory: a DataFrame, a matrix, or an axis with a matrix of frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tfit.errors import InputError
from tfit.io import labels, units
from tfit.io.columns import interpret
from tfit.io.read import Series
from tfit.io.recording import Choices, Frame, Recording
from tfit.io.table import Table


def is_pair(given: Any) -> bool:
    """Whether this is (wavelengths, intensities), and not two spectra."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    try:
        return np.asarray(given[0], dtype=float).ndim == 1 and np.ndim(given[1]) > 0
    except (TypeError, ValueError):
        return False


def as_series(given: Any, reading: Mapping[str, Any]) -> Series | None:
    """None for anything that is not one of these three."""
    choices = Choices(
        reading.get("column"),
        reading.get("error_column"),
        reading.get("x_unit") and units.parse_unit(reading["x_unit"]),
        reading.get("medium"),
    )
    if hasattr(given, "columns") and hasattr(given, "to_numpy"):
        recording = _from_frame(given, choices)
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        recording = interpret(Table(given), choices, "array")
    elif is_pair(given) and np.ndim(given[1]) == 2:
        recording = _from_matrix(np.asarray(given[0], dtype=float), np.asarray(given[1]))
    else:
        return None
    return Series("", None, choices, recording)


def _from_matrix(x: np.ndarray, frames: np.ndarray, clock: Any = None) -> Recording:
    if x.size not in frames.shape:
        raise InputError(f"Neither side of the {frames.shape} array of frames matches the {x.size} wavelengths.")
    rows = frames if frames.shape[1] == x.size else frames.T
    times = None if clock is None else clock.to_numpy(float)

    def frame(index: int) -> Frame:
        return Frame(x, np.asarray(rows[index], dtype=float), coordinate=None if times is None else times[index])

    return Recording("array", len(rows), frame, coordinate_name=None if clock is None else str(clock.name or "index"))


def _from_frame(frame: Any, choices: Choices) -> Recording:
    """Read as a file would be; but where the column labels are the wavelengths, each row is a spectrum."""
    import pandas as pd

    heads = pd.to_numeric(frame.columns.to_flat_index().to_series(), errors="coerce").to_numpy(float)
    if not all(dtype.kind in "fiu" for dtype in frame.dtypes):
        frame = frame.apply(pd.to_numeric, errors="coerce")
    values, index = frame.to_numpy(float, na_value=np.nan), frame.index
    has_index = index.dtype.kind in "fiu" and not index.equals(pd.RangeIndex(len(index)))
    if not values.size:
        raise InputError("The DataFrame is empty.")
    if np.isfinite(heads).all() and units.likely_unit(heads) == "nm" and not (has_index and _is_axis(index, heads)):
        return _from_matrix(heads, values, index if has_index else None)
    names = list(frame.columns) if not frame.columns.equals(pd.RangeIndex(heads.size)) else [None] * heads.size
    if has_index and (index.name is not None or index.dtype.kind == "f" or heads.size == 1):
        names, values = [index.name, *names], np.column_stack([index.to_numpy(float), values])
    labelled = {position: str(name) for position, name in enumerate(names) if name is not None}
    return interpret(Table(values, labelled), choices, "DataFrame")


def _is_axis(index: Any, heads: np.ndarray) -> bool:
    """Times can look like wavelengths too: then the index's name decides, or else the longer side."""
    if (role := labels.role(str(index.name or ""))) in ("wavelength", "coordinate"):
        return role == "wavelength"
    return units.likely_unit(index.to_numpy(float)) == "nm" and index.size >= heads.size
