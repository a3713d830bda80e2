"""A slit function from the user's own table."""

from typing import Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.instrument.profile import Profile
from tfit.instrument.shape import find_half_maximum
from tfit.instrument.tables import load_curve
from tfit.io.units import NM_PER_UNIT, parse_unit, resolve_offset_unit

_POINTS_PER_FWHM = 16
_CORNERS = 7  # so few points, down to zero at both ends, are the corners of a triangle or a trapezoid


def read_slit_profile(source: Any, unit: str | None, step_nm: float | None) -> tuple[Profile, tuple[str, ...]]:
    """The profile, centred on its peak, and notes on how the table was read."""
    x, y, stated = load_curve(source, "slit table")
    notes = []
    if x[0] == 0 and y.argmax() == 0:
        x, y = np.concatenate([-x[:0:-1], x]), np.concatenate([y[:0:-1], y])
        notes.append("The slit table starts at its peak: it was taken as one half of a symmetric profile.")
    if not y.max() > 0 or max(y[0], y[-1]) >= y.max() / 2:
        raise InputError("The slit table must rise to a peak and fall to under half of it on both sides.")
    if (pedestal := min(y[0], y[-1]) / y.max()) > 0.02:
        notes.append(f"The slit table ends at {pedestal:.0%} of its peak; if that is a dark level, subtract it first.")
    nm_per_unit, note = (1.0, "") if stated else _guess_nm_per_unit(x, y, unit, step_nm)
    x, y = _fill_in_table(x * nm_per_unit, np.maximum(y, 0))
    return Profile.from_table(x - _find_peak(x, y), y), tuple(filter(None, [note, *notes]))


def _guess_nm_per_unit(x: Floats, y: Floats, unit: str | None, step_nm: float | None) -> tuple[float, str]:
    if unit is None:
        if step_nm is None:
            return 1.0, "The slit table names no unit: it was read as nm."
        return resolve_offset_unit(x, y, step_nm)
    unit = parse_unit(unit)
    if unit == "pixel" and step_nm is not None:
        return step_nm, ""
    if unit not in NM_PER_UNIT:
        raise InputError(f"A slit table in {unit} cannot be turned into nm here: give its offsets in nm or angstrom.")
    return NM_PER_UNIT[unit], ""


def _fill_in_table(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Fill in a coarse table: straight lines between two points a width would blunt the peak and fatten the feet."""
    left, right = find_half_maximum(x, y)
    inside = np.diff(x)[(x[1:] > left) & (x[:-1] < right)].max()
    factor = min(int(np.ceil(_POINTS_PER_FWHM * inside / (right - left))), 8)
    if factor < 2 or (x.size <= _CORNERS and y[0] == y[-1] == 0):
        return x, y

    from scipy.interpolate import CubicSpline, PchipInterpolator

    fine = np.interp(np.arange((x.size - 1) * factor + 1) / factor, np.arange(x.size), x)
    rounded = np.ptp(np.diff(x)) < 0.2 * inside and np.count_nonzero(y == y.max()) < 3
    spline = CubicSpline if rounded else PchipInterpolator  # uneven steps and flat tops would make a spline ring
    return fine, np.maximum(spline(x, np.sqrt(y))(fine), 0) ** 2


def _find_peak(x: Floats, y: Floats) -> float:
    fine = np.linspace(*find_half_maximum(x, y), 2001)
    return float(np.average(fine, weights=np.maximum(np.interp(fine, x, y) - 0.8 * y.max(), 0)))
