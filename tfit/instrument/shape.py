"""The form of a slit function, free of its width: one family that holds every kind."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, make_unknown_error

KINDS = ("gaussian", "voigt", "trapezoid", "asymmetric", "tabulated")
LIMITS = {
    "skew": (-0.8, 0.8),
    "wing": (0.0, 1.0),
    "wing_skew": (-1.0, 1.0),
    "power": (1.0, 8.0),
    "lorentz": (0.0, 0.99),
    "ramp": (0.0, 1.0),
    "rounding": (0.01, 1.0),
}
_LN2 = math.log(2)


@dataclass(frozen=True)
class Shape:
    """Height against offset, with its peak near (0, 1) and a full width near 1.

    Each side is a core plus a Lorentzian, both of that side's half width.

    Attributes:
        kind: One of KINDS.
        skew: The half widths are (1 - skew)/2 on the blue side and (1 + skew)/2 on the red.
        wing: The Lorentzian's share of the height.
        wing_skew: That share is wing * (1 - wing_skew) on the blue side and wing * (1 + wing_skew) on the red.
        power: The core is exp(-|t|^power): 2 is a Gaussian, more has a flatter top.
        lorentz: If above 0 the core is a Voigt, and this is its Lorentz width over the sum of its two widths.
        ramp: If above 0 the core is a trapezoid, and this is the length of a flank over the full width.
        rounding: The standard deviation of the Gaussian that rounds the trapezoid, in half widths.
        ripple: Heights of small Gaussian bumps, `ripple_step` apart and centred on 0, added to the above.
        offsets, heights: A table, interpolated linearly and zero outside, that replaces all the above.
    """

    kind: str = "gaussian"
    skew: float = 0.0
    wing: float = 0.0
    wing_skew: float = 0.0
    power: float = 2.0
    lorentz: float = 0.0
    ramp: float = 0.0
    rounding: float = 0.1
    ripple_step: float = 0.0
    ripple: tuple[float, ...] = ()
    offsets: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise make_unknown_error("shape", str(self.kind), KINDS)
        for name, (low, high) in LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"A profile's {name} must lie between {low:g} and {high:g}.")
        if self.ripple and not self.ripple_step > 0:
            raise InputError("A profile with a ripple needs a positive ripple_step.")
        if self.offsets or self.heights:
            if len(self.offsets) != len(self.heights) or len(self.offsets) < 3 or np.any(np.diff(self.offsets) <= 0):
                raise InputError("A tabulated profile needs at least three rising offsets, with one height each.")
            if min(self.heights) < 0 or not max(self.heights) > 0:
                raise InputError("The heights of a tabulated profile must be zero or more, and not all zero.")

    def __call__(self, offset: Floats) -> Floats:
        if self.offsets:
            return np.interp(offset, *_tabulate_shape(self), left=0.0, right=0.0)
        height = self._draw_smooth(offset)
        return height + np.interp(offset, *_tabulate_shape(self), left=0.0, right=0.0) if self.ripple else height

    @property
    def width(self) -> float:
        """The full width at half maximum: exactly 1 without a ripple or a table."""
        return _measure_extent(self)[0]

    @property
    def area(self) -> float:
        return _measure_extent(self)[1]

    def correct_kind(self) -> Shape:
        """With the kind that its parameters call for, if its own does not allow them."""
        needed = {
            "tabulated": self.offsets or self.ripple,
            "trapezoid": self.ramp,
            "asymmetric": self.skew or self.wing_skew or self.power != 2,
            "voigt": self.lorentz or self.wing,
        }
        kind = next((kind for kind, used in needed.items() if used or kind == self.kind), self.kind)
        return replace(self, kind=kind)

    def draw_bumps(self, offset: Floats) -> Floats:
        """Each bump of the ripple at unit height, along a new last axis."""
        return np.exp(-0.5 * ((offset[..., None] - self.bump_offsets) / (0.8 * self.ripple_step)) ** 2)

    @property
    def bump_offsets(self) -> Floats:
        return self.ripple_step * (np.arange(len(self.ripple)) - (len(self.ripple) - 1) / 2)

    def _draw_smooth(self, offset: Floats) -> Floats:
        red = offset > 0
        t = offset * np.where(red, 2 / (1 + self.skew), -2 / (1 - self.skew))
        wing = np.where(red, self._compute_wing_share(1), self._compute_wing_share(-1)) if self.wing_skew else self.wing
        return (1 - wing) * self._get_core()[0](t) + wing / (1 + t * t)

    def _compute_wing_share(self, side: int) -> float:
        return min(self.wing * (1 + side * self.wing_skew), 1.0)

    def _get_core(self) -> tuple[Callable[[Floats], Floats], float]:
        return _make_core(self.power, self.lorentz, self.ramp, self.rounding)


def find_half_maximum(x: Floats, y: Floats) -> tuple[float, float]:
    """The outermost places where a curve, linear between its points, crosses half its maximum."""
    half = y.max() / 2
    first, last = np.flatnonzero(y >= half)[[0, -1]]
    left = np.interp(half, y[[first - 1, first]], x[[first - 1, first]]) if first > 0 else x[0]
    right = np.interp(half, y[[last + 1, last]], x[[last + 1, last]]) if last < x.size - 1 else x[-1]
    return float(left), float(right)


@lru_cache(maxsize=256)
def _tabulate_shape(shape: Shape) -> tuple[Floats, Floats]:
    """The table itself, or the ripple on a fine grid, kept from pulling the sum below zero."""
    if shape.offsets:
        return np.array(shape.offsets), np.array(shape.heights)
    steps = len(shape.ripple) // 2 + 4
    grid = shape.ripple_step * np.linspace(-steps, steps, 32 * steps + 1)
    return grid, np.maximum(shape.draw_bumps(grid) @ np.array(shape.ripple), -shape._draw_smooth(grid))


@lru_cache(maxsize=256)
def _measure_extent(shape: Shape) -> tuple[float, float]:
    """The full width at half maximum and the area."""
    width, area = 1.0, 0.0
    if not shape.offsets:
        for side in (-1, 1):
            wing = shape._compute_wing_share(side)
            area += (1 + side * shape.skew) / 2 * ((1 - wing) * shape._get_core()[1] + wing * math.pi / 2)
    if shape.offsets or shape.ripple:
        grid, heights = _tabulate_shape(shape)
        left, right = find_half_maximum(grid, shape(grid))
        width, area = right - left, area + float(np.trapezoid(heights, grid))
    return width, area


@lru_cache(maxsize=256)
def _make_core(power: float, lorentz: float, ramp: float, rounding: float) -> tuple[Callable[[Floats], Floats], float]:
    """A curve of t >= 0 that falls from 1 at 0 to 1/2 at 1, and its area."""
    if not (ramp or lorentz):
        return lambda t: np.exp(-_LN2 * t**power), math.gamma(1 + 1 / power) / _LN2 ** (1 / power)

    from scipy.optimize import brentq
    from scipy.special import ndtr, voigt_profile

    def hinge(z: Floats) -> Floats:
        z = z / rounding
        return rounding * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    def density(t: Floats) -> Floats:
        if not ramp:
            return voigt_profile(t, (1 - lorentz) / math.sqrt(2 * _LN2), lorentz)
        flanks = hinge(1 + ramp - t) - hinge(1 - ramp - t) - hinge(ramp - 1 - t) + hinge(-1 - ramp - t)
        return np.maximum(flanks, 0) / (4 * ramp)

    peak = float(density(np.zeros(())))
    half_width = brentq(lambda t: density(t) - peak / 2, 0.3, 4.0, xtol=1e-13)
    return lambda t: density(t * half_width) / peak, 0.5 / (peak * half_width)
