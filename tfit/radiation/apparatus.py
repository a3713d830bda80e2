"""The slit function that parameters describe, as a Fourier transform with its derivatives.

It is a Voigt profile, optionally convolved with a box (a wide slit), skewed by a cubic phase (coma), and with a share
of its light in a one-sided exponential tail.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from tfit.arrays import Floats
from tfit.radiation.grid import Grid
from tfit.radiation.kernels import geometric

Values = Mapping[str, float]
VARIANCE_PER_FWHM2 = 1 / (8 * math.log(2))
SHAPE = ("slit_gauss_nm", "slit_lorentz_nm", "skew", "flat_top", "tail", "tail_nm")
_LEAST_BOX = 1e-2  # of the variance; the derivative by flat_top is a difference that cancels below this


def estimate_voigt_width_nm(gauss_nm: float, lorentz_nm: float) -> float:
    """Whiting's estimate of a Voigt profile's FWHM."""
    return lorentz_nm / 2 + math.hypot(lorentz_nm / 2, gauss_nm)


class Apparatus:
    """The transform on a grid. A parameter of SHAPE that `values` lacks is zero.

    flat_top is the square of the share of the Gaussian's variance that is a box's, which makes the kurtosis linear in
    it. tail_nm is negative for a tail to the blue. `other_nm` is the FWHM of a calibrated profile beside this one.
    """

    def __init__(self, grid: Grid, values: Values, other_nm: float) -> None:
        self._k, self._k2, self._other_nm = grid.frequency, grid.frequency_squared, other_nm
        self._gauss_nm, self._lorentz_nm, self._skew, flat_top, self._tail, self._tail_nm = (
            values.get(name, 0.0) for name in SHAPE
        )
        self._box = max(math.sqrt(flat_top), _LEAST_BOX) if flat_top > 0 else 0.0
        self._variance_nm2 = VARIANCE_PER_FWHM2 * self._gauss_nm**2
        smooth: np.ndarray = grid.voigt((1 - self._box) * self._variance_nm2, self._lorentz_nm)
        if self._skew:
            smooth = smooth * np.exp(1j * self._skew * self._phase)
        if self._tail:
            smooth = smooth * self._tailed
        self._without_box = smooth
        self._slopes: dict[str, np.ndarray] = {}
        self.transform = smooth * self._box_terms[0] if self._box else smooth

    def slope(self, name: str) -> np.ndarray:
        """The derivative of the transform by a parameter of SHAPE."""
        if name not in self._slopes:
            self._slopes[name] = self._compute_slope(name)
        return self._slopes[name]

    def _compute_slope(self, name: str) -> np.ndarray:
        k, transform = self._k, self.transform
        match name:
            case "slit_lorentz_nm":
                return transform * self._add_skew_slope(k * -0.5, 0.0, 1.0)
            case "slit_gauss_nm":
                gaussian = (self._box - 1) * VARIANCE_PER_FWHM2 * self._gauss_nm * self._k2
                slope = transform * self._add_skew_slope(gaussian, 1.0, 0.0)
                return slope + self._without_box * (self._box_terms[1] / self._gauss_nm) if self._box else slope
            case "skew":
                return transform * (1j * self._phase)
            case "flat_top":
                box, (sinc, stretch) = max(self._box, _LEAST_BOX), self._box_terms
                return self._without_box * ((sinc * self._k2 * self._variance_nm2 + stretch / box) / (4 * box))
            case "tail":
                return self.tail_slope(self._tail_nm)
        return self._without_tail * (-1j * self._tail * k) / (1 + 1j * self._tail_nm * k) ** 2

    def tail_slope(self, length_nm: float) -> np.ndarray:
        """The derivative by the share of the light in a tail of this length."""
        return self._without_tail * (1 / (1 + 1j * length_nm * self._k) - 1)

    def widening(self) -> np.ndarray:
        """The derivative by the logarithm of a factor on every length."""
        lengths = {"slit_gauss_nm": self._gauss_nm, "slit_lorentz_nm": self._lorentz_nm, "tail_nm": self._tail_nm}
        return sum((size * self.slope(name) for name, size in lengths.items() if size), np.zeros(self._k.size))

    @cached_property
    def _tailed(self) -> np.ndarray:
        return 1 - self._tail + self._tail / (1 + 1j * self._tail_nm * self._k)

    @property
    def _without_tail(self) -> np.ndarray:
        return self.transform / self._tailed if self._tail else self.transform

    @cached_property
    def _box_terms(self) -> tuple[Floats, Floats]:
        """The box's transform, and its derivative by the logarithm of the box's width."""
        step = math.sqrt(3 * max(self._box, _LEAST_BOX) * self._variance_nm2) * self._k[1]
        turns, sinc = geometric(1j * step, self._k.size), np.ones(self._k.size)
        if step:
            sinc[1:] = turns.imag[1:] / (self._k[1:] * (step / self._k[1]))
        return sinc, turns.real - sinc

    def _estimate_width_nm(self, more_gauss_nm: float = 0.0, more_lorentz_nm: float = 0.0) -> float:
        gauss_nm = math.hypot(self._gauss_nm + more_gauss_nm, self._other_nm)
        return estimate_voigt_width_nm(gauss_nm, self._lorentz_nm + more_lorentz_nm)

    @cached_property
    def _phase(self) -> Floats:
        """A cubic phase is the leading asymmetry of any profile; it is tamed where the profile has no power left."""
        scaled = self._k * (self._estimate_width_nm() * math.sqrt(VARIANCE_PER_FWHM2))
        squared = scaled * scaled
        return scaled * squared / (6 + squared)

    @cached_property
    def _phase_slope(self) -> Floats:
        """By the width, with which the phase scales."""
        width_nm = self._estimate_width_nm()
        return self._phase * (1 + 12 / (6 + self._k2 * (width_nm**2 * VARIANCE_PER_FWHM2))) / width_nm

    def _add_skew_slope(self, relative_slope: Floats, by_gauss: float, by_lorentz: float) -> np.ndarray:
        if not self._skew:
            return relative_slope
        step_nm = 1e-6 * self._estimate_width_nm()
        widening = (
            self._estimate_width_nm(by_gauss * step_nm, by_lorentz * step_nm) - self._estimate_width_nm()
        ) / step_nm
        return relative_slope + 1j * self._skew * widening * self._phase_slope
