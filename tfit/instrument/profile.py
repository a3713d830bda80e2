"""The slit function at one wavelength."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.instrument.shape import Shape, find_half_maximum
from tfit.instrument.tables import check_numbers_nm, check_positive


@dataclass(frozen=True)
class Profile:
    """What the detector records of one sharp line, the pixel's own width included.

    Call it with offsets in nm (pixel wavelength minus line wavelength) for a density per nm of unit area.
    Offset zero is the peak, not the centroid, which Lorentzian wings leave undefined. For a table it is the centre
    of the part above 80 % of the maximum; for a shape with a ripple, the peak of the smooth shape beneath.
    """

    fwhm_nm: float
    shape: Shape = field(default_factory=Shape)

    def __post_init__(self) -> None:
        if not 0 < self.fwhm_nm < math.inf:
            raise InputError(f"The width (FWHM) must be a positive number of nm: got {self.fwhm_nm}.")

    @property
    def kind(self) -> str:
        """gaussian, voigt, trapezoid, asymmetric or tabulated."""
        return self.shape.kind

    def __call__(self, offset_nm: ArrayLike) -> Floats:
        per_nm = self.shape.width / self.fwhm_nm
        return self.shape(check_numbers_nm(offset_nm, "Offsets") * per_nm) * (per_nm / self.shape.area)

    def scaled(self, factor: float) -> Profile:
        """The same shape, `factor` times as wide."""
        return Profile(self.fwhm_nm * check_positive(factor, "The factor", "times"), self.shape)

    @classmethod
    def from_table(cls, offset_nm: Floats, height: Floats) -> Profile:
        """Straight lines between the points of a table with rising offsets, and zero outside it."""
        left, right = find_half_maximum(offset_nm, height)
        offsets, heights = offset_nm / (right - left), height / height.max()
        return cls(right - left, Shape("tabulated", offsets=tuple(offsets.tolist()), heights=tuple(heights.tolist())))

    def mixed(self, other: Profile, share: float) -> Profile:
        """This profile, moved the given share of the way to another."""
        offset_nm = self.fwhm_nm * 0.5 * np.sinh(np.linspace(-7, 7, 1401))
        return Profile.from_table(offset_nm, (1 - share) * self(offset_nm) + share * other(offset_nm))
