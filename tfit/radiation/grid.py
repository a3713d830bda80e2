"""The fine grid on which lines are binned and convolved.

Its step follows the width of the slit function, so that one convolution serves a width that changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from tfit.arrays import Floats
from tfit.errors import InputError

Shape = Callable[[Floats], Floats]  # offset in nm -> density per nm
CELLS_PER_FWHM = 6
_MOST_CELLS = 2**23
_NODES = 129


@dataclass(frozen=True, eq=False)
class Grid:
    """A periodic grid of `size` cells. The nodes map wavelength to cells; `step_nm` holds at the window's centre."""

    node_nm: Floats
    node_cell: Floats
    node_step_nm: Floats
    step_nm: float
    size: int

    @classmethod
    def spanning(
        cls, lo_nm: float, hi_nm: float, step_nm: float, padding_nm: float, relative_step: Shape | None = None
    ) -> "Grid":
        """`padding_nm` of empty cells keeps the wings of one end from wrapping round to the other."""
        node_nm = np.linspace(lo_nm, hi_nm, _NODES)
        steps_nm = step_nm * (relative_step(node_nm) if relative_step else np.ones(_NODES))
        widths = (node_nm[1] - node_nm[0]) * 2 / (steps_nm[1:] + steps_nm[:-1])
        node_cell = 2 + np.concatenate(([0.0], np.cumsum(widths)))
        cells = node_cell[-1] + 4 + padding_nm / step_nm
        if cells > _MOST_CELLS:
            raise InputError(
                f"Lines this narrow cannot be computed over {hi_nm - lo_nm:.4g} nm: take a narrower window."
            )
        return cls(node_nm, node_cell, steps_nm, step_nm, 2 * fft.next_fast_len(int(cells / 2) + 1, real=True))

    def refined(self, factor: int) -> "Grid":
        if self.size * factor > _MOST_CELLS:
            raise InputError("The window is too wide to resolve each line's own shape: take a narrower one.")
        return Grid(
            self.node_nm, self.node_cell * factor, self.node_step_nm / factor, self.step_nm / factor, self.size * factor
        )

    @cached_property
    def range_nm(self) -> tuple[float, float]:
        return float(self.node_nm[0]), float(self.node_nm[-1])

    def cell(self, wavelength_nm: Floats | float) -> Any:
        """Fractional cells; wavelengths outside the grid get cell 0, which the kernels skip."""
        return np.interp(wavelength_nm, self.node_nm, self.node_cell, left=0.0, right=0.0)

    def local_step_nm(self, wavelength_nm: Floats | float) -> Any:
        return np.interp(wavelength_nm, self.node_nm, self.node_step_nm)

    @cached_property
    def cells_per_nm(self) -> Floats:
        """At each cell: it turns the light that was binned there into a density."""
        return 1 / np.interp(np.arange(self.size), self.node_cell, self.node_step_nm)

    @cached_property
    def frequency(self) -> Floats:
        """Angular frequency of each Fourier term, per nm."""
        return np.arange(self.size // 2 + 1) * (2 * np.pi / (self.size * self.step_nm))

    @cached_property
    def frequency_squared(self) -> Floats:
        return self.frequency**2

    def voigt(self, variance_nm2: float, lorentz_nm: float = 0.0) -> Floats:
        """Fourier transform of a Voigt profile with this Gaussian variance and this Lorentzian FWHM."""
        exponent = self.frequency_squared * (-variance_nm2 / 2)
        return np.exp(exponent - self.frequency * (lorentz_nm / 2) if lorentz_nm else exponent)

    @property
    def spline(self) -> Floats:
        """Fourier transform of the cubic B-spline, by which each kernel smooths."""
        return _transform_spline(self.size)

    def transform(self, shape: Shape) -> np.ndarray:
        """Fourier transform of a profile of unit area."""
        return _transform_profile(shape, self.step_nm, self.size)


@lru_cache(maxsize=64)
def choose_cells_per_fwhm(shape: Shape, fwhm_nm: float) -> int:
    """How fine a grid this profile needs: corners, as of a trapezoid or a table, need more cells than a Voigt."""
    finest, span = 128, 32
    spectrum = np.abs(_transform_profile(shape, fwhm_nm / finest, finest * span))
    beyond = np.cumsum(spectrum[::-1])[::-1] / spectrum.sum()
    return next((n for n in (CELLS_PER_FWHM, 8, 12, 16, 24, 32) if beyond[n * span // 2] < 5e-4), 48)


@lru_cache(maxsize=64)
def _transform_spline(size: int) -> Floats:
    return np.sinc(np.arange(size // 2 + 1) / size) ** 4


@lru_cache(maxsize=64)
def _transform_profile(shape: Shape, step_nm: float, size: int) -> np.ndarray:
    return fft.rfft(shape(fft.fftfreq(size) * size * step_nm)) * step_nm
