"""The parts of a calibration, as an Instrument keeps them."""

from dataclasses import dataclass

from tfit.arrays import Bools, Floats
from tfit.errors import InputError
from tfit.instrument.profile import Profile


@dataclass(frozen=True)
class LampLine:
    """One identified line.

    Attributes:
        reference_nm: Its listed wavelength in air.
        position: Where it was seen, on the file's own axis (pixels or air nm).
        residual_nm: Its wavelength on the calibrated axis, minus the listed one.
        fwhm_nm, fwhm_sigma_nm: Its own width, and that width's error with the shape held; None if saturated.
        blended: Whether it was fitted together with a line too close to tell apart.
        exposure: Which of the lamp files it was taken from, counted from 0.
    """

    reference_nm: float
    element: str
    position: float
    residual_nm: float
    height: float
    saturated: bool
    blended: bool
    exposure: int
    fwhm_nm: float | None = None
    fwhm_sigma_nm: float | None = None


@dataclass(frozen=True)
class Anchor:
    """The slit function as measured at one wavelength.

    Attributes:
        variants: The profile moved by one sigma along each direction of its shape's uncertainty, with the change of
            width that goes with it.
        misfit: The rms residual near the lines' centres over their height, noise included.
    """

    wavelength_nm: float
    profile: Profile
    variants: tuple[Profile, ...] = ()
    misfit: float = 0.0

    def __post_init__(self) -> None:
        # A file written by hand may give a skew and no kind.
        object.__setattr__(self, "profile", Profile(self.profile.fwhm_nm, self.profile.shape.correct_kind()))


@dataclass(frozen=True)
class Widths:
    """The FWHM against wavelength, linear between its points and constant beyond them.

    `relative_sigma` is its error with the shape held. Beyond the ends that grows by `relative_sigma_per_nm`.
    """

    wavelength_nm: tuple[float, ...]
    fwhm_nm: tuple[float, ...]
    relative_sigma: tuple[float, ...]
    relative_sigma_per_nm: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < len(self.wavelength_nm) == len(self.fwhm_nm) == len(self.relative_sigma):
            raise InputError("The widths need one fwhm_nm and one relative_sigma for each wavelength_nm.")
        if min(self.fwhm_nm) <= 0 or list(self.wavelength_nm) != sorted(self.wavelength_nm):
            raise InputError("The widths must be positive, and their wavelengths must rise.")


@dataclass(frozen=True, eq=False)
class Trace:
    """A lamp spectrum on its calibrated axis and the fits to its lines, kept for the plot but never saved.

    Each of `cores` is (reference_nm, offset from the line in FWHM, counts, fitted counts), above the baseline and over
    the line's height, for a line that gave a shape.
    """

    wavelength_nm: Floats
    counts: Floats
    saturated: Bools
    cores: tuple[tuple[float, Floats, Floats, Floats], ...]
