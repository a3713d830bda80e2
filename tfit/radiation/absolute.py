"""Emission and absorption in physical units, by a plain sum over lines: slow, but a check on the fast model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, special

from tfit.arrays import Floats
from tfit.errors import InputError, unknown
from tfit.molecule.catalogue import DatasetLike, find_dataset, load_lines
from tfit.molecule.linelist import LineList
from tfit.molecule.partition import checked_temperature, partition_function
from tfit.molecule.polyatomic import C2_CM_K
from tfit.radiation.shapes import approximate_voigt, voigt

_C_CM_S = constants.c / constants.centi
_JOULE_CM = constants.h * _C_CM_S
_SHAPES = {"voigt": voigt, "approximate": approximate_voigt}
# A line is drawn this many FWHM to each side, which leaves out 0.03 % of a Lorentzian.
_GAUSS_REACH, _LORENTZ_REACH = 4, 1000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The radiative properties of a gas, at vacuum wavenumbers in cm^-1."""

    wavenumber_cm: Floats
    emission: Floats  # W cm^-3 sr^-1 per cm^-1
    absorption: Floats  # cm^-1, less stimulated emission

    def slab(self, length_cm: float) -> Floats:
        """The radiance that leaves a uniform slab, in W cm^-2 sr^-1 per cm^-1."""
        length_cm = _not_negative("length_cm", length_cm)
        return self.emission * length_cm * special.exprel(-self.absorption * length_cm)


def planck(wavenumber_cm: ArrayLike, T: float) -> Floats:
    """The radiance of a black body, in W cm^-2 sr^-1 per cm^-1."""
    wavenumber = np.asarray(wavenumber_cm, float)
    x = C2_CM_K * wavenumber / checked_temperature("T", T)
    return 2 * _C_CM_S * constants.k * T * wavenumber**2 / special.exprel(x)


def coefficients(
    system: str | None,
    wavenumber_cm: ArrayLike,
    *,
    density_cm3: float,
    Tr: float,
    Tv: float | None = None,
    Te: float | None = None,
    lorentz_fwhm_cm: float = 0.0,
    line_shape: str = "voigt",
    dataset: DatasetLike | None = None,
) -> Coefficients:
    """The emission and absorption coefficients at these vacuum wavenumbers, which should resolve the lines.

    Args:
        density_cm3: Molecules per cm^3 in the system's lower electronic state.
        Tr: In K; also sets the Doppler width.
        Tv: Tr if left out.
        Te: Sets the population of the upper electronic state against the lower; Tv if left out.
        lorentz_fwhm_cm: The pressure broadening of every line.
        line_shape: "voigt", or "approximate" for its empirical formula.
    """
    axis, found = _checked_axis(wavenumber_cm), find_dataset(system, dataset)
    if line_shape not in _SHAPES:
        raise unknown("line shape", str(line_shape), _SHAPES)
    Tv = Tr if Tv is None else Tv
    scale = _not_negative("density_cm3", density_cm3) / partition_function(None, dataset=found, Tr=Tr, Tv=Tv)
    lines = load_lines(found)
    strengths = scale * _line_integrals(lines, Tr, Tv, checked_temperature("Te", Tv if Te is None else Te))
    speed = math.sqrt(8 * math.log(2) * constants.k * Tr / (lines.mass_amu * constants.atomic_mass))
    widths = lines.wavenumber_cm * speed / constants.c, _not_negative("lorentz_fwhm_cm", lorentz_fwhm_cm)
    rising, order = np.unique(axis, return_inverse=True)
    emission, absorption = _sum_lines(rising, lines.wavenumber_cm, strengths, _SHAPES[line_shape], *widths)[:, order]
    return Coefficients(axis, emission, absorption)


def _line_integrals(lines: LineList, Tr: float, Tv: float, Te: float) -> Floats:
    """Each line's emission and absorption over all its width, for one molecule per cm^3 in a sublevel of no energy."""
    electronic_cm = lines.E_upper_cm - lines.E_vib_upper_cm - lines.E_rot_upper_cm
    upper = np.exp(-C2_CM_K * (electronic_cm / Te + lines.E_vib_upper_cm / Tv + lines.E_rot_upper_cm / Tr))
    lower = np.exp(-C2_CM_K * (lines.E_vib_lower_cm / Tv + lines.E_rot_lower_cm / Tr))
    rate = lines.g_upper * lines.A
    emission = upper * rate * _JOULE_CM * lines.wavenumber_cm / (4 * math.pi)
    absorption = (lower - upper) * rate / (8 * math.pi * _C_CM_S * lines.wavenumber_cm**2)
    return np.array([emission, absorption])


def _sum_lines(
    axis: Floats, centre: Floats, strengths: Floats, shape: Callable[..., Floats], gauss: Floats, lorentz: float
) -> Floats:
    reach = _GAUSS_REACH * gauss + _LORENTZ_REACH * lorentz
    first, last = np.searchsorted(axis, [centre - reach, centre + reach])
    total = np.zeros((len(strengths), axis.size))
    for line in np.flatnonzero(first < last):
        near = slice(first[line], last[line])
        total[:, near] += strengths[:, line, None] * shape(axis[near] - centre[line], gauss[line], lorentz)
    return total


def _checked_axis(wavenumber_cm: ArrayLike) -> Floats:
    axis = np.atleast_1d(np.array(wavenumber_cm))
    if axis.ndim != 1 or axis.dtype.kind not in "fiu" or not np.all(np.isfinite(axis) & (axis > 0)):
        raise InputError("The wavenumbers must be one row of positive numbers, in cm^-1.")
    return axis.astype(float)


def _not_negative(name: str, value: float) -> float:
    if not (isinstance(value, Real) and 0 <= value < math.inf):
        raise InputError(f"{name} must be a number that is not negative, not {value!r}.")
    return float(value)
