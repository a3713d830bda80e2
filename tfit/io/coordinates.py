"""The time or position of each frame of a table."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime

import numpy as np

from tfit.arrays import Floats, Ints
from tfit.io import labels
from tfit.io.table import Table

Found = tuple[Callable[[int], float | None], str]  # the value for a frame's number, and the name of the quantity
_LABEL = re.compile(r"(?:([^\W\d_]+)[ _=]*)?([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[ _]*([pnuµμm]?s|min|[uµμcm]m)?")
_UNNAMED = "coordinate"


def from_columns(candidates: Iterable[tuple[str, Floats]], frames_per_scan: int) -> Found | None:
    """For stacked spectra: the first column, given as one row a scan, that changes only from scan to scan."""
    steady = ((name, v[:, 0]) for name, v in candidates if np.all(v == v[:, :1]) and np.ptp(v) > 0)
    if (found := next(steady, None)) is None:
        return None
    name, values = found
    return lambda frame: values[frame // frames_per_scan], name or _UNNAMED


def from_labels(names: Mapping[int, str], columns: Ints) -> Found | None:
    """For frames with names such as "0.5", "20 ns", "z = 3 mm" or a date and time."""
    first, last = _parse(names.get(columns[0], "")), _parse(names.get(columns[-1], ""))
    if not first or not last or first[1] != last[1]:
        return None
    origin = first[0] if _is_moment(names[columns[0]]) else 0.0

    def value(frame: int) -> float | None:
        parsed = _parse(names.get(columns[frame], ""))
        return parsed[0] - origin if parsed and parsed[1] == first[1] else None

    return value, first[1]


def from_top_rows(table: Table, columns: Ints, count: int) -> Found | None:
    """For frames headed by numbers, in the `count` rows above the start of the axis."""
    if not 0 < count <= 4:
        return None
    heads = table.values[:count, :1000][:, columns[columns < 1000]]
    varying = np.flatnonzero(np.isfinite(heads).all(axis=1) & (np.ptp(heads, axis=1) > 0))
    if not varying.size:
        return None
    row = int(varying[0])
    name = table.row_labels.get(row, "")
    named = name and labels.role(name) != "wavelength"
    return lambda frame: float(table.values.T[int(columns[frame])][row]), name if named else _UNNAMED


def _is_moment(label: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d", label))


def _parse(label: str) -> tuple[float, str] | None:
    if _is_moment(label):
        try:
            moment = datetime.fromisoformat(label).replace(tzinfo=None)
        except ValueError:
            return None
        return (moment - datetime(2000, 1, 1)).total_seconds(), "time (s)"
    if not (match := _LABEL.fullmatch(label)):
        return None
    name, number, unit = match.groups()
    if name and not unit and "=" not in label:  # "shot 12" is a name, not a place
        return None
    name = name or (_UNNAMED if not unit else "position" if unit.endswith("m") else "time")
    return float(number.replace(",", ".")), f"{name} ({unit})" if unit else name
