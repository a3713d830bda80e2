"""From a spectrum as it was read to the pixels that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.errors import InputError
from tfit.fitting.settings import Settings
from tfit.fitting.values import Span
from tfit.instrument.corrections import find_clamped, find_clipped, subtract_dark
from tfit.io.units import ENERGY_UNITS, resolve_axis
from tfit.molecule.catalogue import find_dataset, systems
from tfit.molecule.dataset import Dataset
from tfit.spectrum import LOGARITHMIC, Spectrum

FEWEST_PIXELS = 12
_NARROWEST_PIXELS = 0.05  # a slit function includes the pixel, so one far narrower is a slip of the unit
_SHORTEST_PADDING = 4  # of a value other than zero, in pixels
_INTENSITY_RANGE = (1e-60, 1e60)  # sums of fourth powers must stay within a double


class _Axis:
    """What follows from a window's wavelengths alone, which a lab's spectra share."""

    def __init__(self, wavelengths: bytes) -> None:
        x = np.frombuffer(wavelengths)
        steps = np.diff(x)
        steps = np.sort(steps[steps > 0])
        self.step_nm, centre_nm = float(steps[steps.size // 2]), (x[0] + x[-1]) / 2
        self.across, self.legendre = (x - centre_nm) / (x[-1] - centre_nm), np.ones((1, x.size))


_axis = lru_cache(maxsize=16)(_Axis)


@dataclass(frozen=True, eq=False)
class Pixels:
    """The window's pixels. Those not `usable` are drawn but not fitted."""

    wavelength_nm: Floats
    intensity: Floats
    sigma: Floats | None
    usable: Bools
    saturated: Bools
    missing: int  # pixels left out for want of a number
    medium: str

    @property
    def span_nm(self) -> float:
        return float(self.wavelength_nm[-1] - self.wavelength_nm[0])

    @cached_property
    def _axis(self) -> "_Axis":
        return _axis(self.wavelength_nm.tobytes())

    @property
    def step_nm(self) -> float:
        """The median, so that a gap in the axis does not count."""
        return self._axis.step_nm

    def legendre(self, degree: int) -> Floats:
        """The polynomials across the window up to this degree, as rows."""
        axis = self._axis
        if len(rows := axis.legendre) <= degree:
            axis.legendre = rows = np.polynomial.legendre.legvander(axis.across, degree).T
        return rows[: degree + 1]

    def masked(self, spans: Sequence[Span]) -> "Pixels":
        keep = np.ones(self.usable.size, bool)
        for lo_nm, hi_nm in spans:
            keep &= (self.wavelength_nm < lo_nm) | (self.wavelength_nm > hi_nm)
        if (count := np.count_nonzero(keep & self.usable)) < FEWEST_PIXELS:
            raise InputError(f"Masks, saturation and clamped zeros leave {count} points of the window, too few to fit.")
        return replace(self, usable=self.usable & keep, saturated=self.saturated & keep) if spans else self


@dataclass(frozen=True, eq=False)
class Recording:
    """A spectrum on an axis in nm, less its dark and background, with the settings that belong to its file."""

    spectrum: Spectrum
    settings: Settings
    _windows: dict[Span, Pixels] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, spectrum: Spectrum, settings: Settings) -> "Recording":
        return cls(_correct_spectrum(spectrum, settings), settings)

    def but(self, **changes: object) -> "Recording":
        """With other settings, none of which may concern the corrections."""
        return Recording(self.spectrum, self.settings.but(**changes))

    def without_names(self) -> "Recording":
        """As if no system had been named."""
        return self.but(datasets=(), open_constants=())

    @cached_property
    def range_nm(self) -> Span:
        return float(self.spectrum.wavelength_nm[0]), float(self.spectrum.wavelength_nm[-1])

    @property
    def per_wavenumber(self) -> bool:
        return self.settings.per == "cm-1" if self.settings.per else self.spectrum.source_unit in ENERGY_UNITS

    @cached_property
    def recorded(self) -> Bools:
        return ~_find_padding(self.spectrum.intensity)

    def pixels(self, window_nm: Span) -> Pixels:
        if window_nm not in self._windows:
            self._windows[window_nm] = self._select(*window_nm).masked(self.settings.mask)
        return self._windows[window_nm]

    def _select(self, lo_nm: float, hi_nm: float) -> Pixels:
        spectrum, instrument = self.spectrum, self.settings.instrument
        x, y, sigma = spectrum.wavelength_nm, spectrum.intensity, spectrum.sigma
        inside = (x >= lo_nm) & (x <= hi_nm) & self.recorded
        where = f"{lo_nm:g}:{hi_nm:g} nm"
        if (count := np.count_nonzero(inside)) < FEWEST_PIXELS:
            in_angstrom = not count and bool(lo_nm / 10 < x[-1] and x[0] < hi_nm / 10)
            raise InputError(
                f"The window {where} holds {count or 'no'} points of {spectrum.source or 'the spectrum'}, which spans "
                f"{x[0]:.6g}-{x[-1]:.6g} nm; a fit needs at least {FEWEST_PIXELS}."
                + f" A window is in nm whatever the file's unit: is {lo_nm / 10:g}:{hi_nm / 10:g} meant?"
                * in_angstrom
            )
        inside &= np.isfinite(y) if sigma is None else np.isfinite(y) & np.isfinite(sigma)
        if (missing := int(count - np.count_nonzero(inside))) > count - FEWEST_PIXELS:
            raise InputError(
                f"{missing} of the {count} points in {where} are NaN or infinite, which leaves too few to fit."
            )
        x, y = x[inside], y[inside]
        if (peak := np.abs(y).max()) and not _INTENSITY_RANGE[0] < peak < _INTENSITY_RANGE[1]:
            raise InputError(f"Intensities of the size of {peak:.0e} cannot be fitted: rescale them.")
        if x[0] == x[-1]:
            raise InputError(f"All points in {where} have the same wavelength.")
        saturated = np.zeros(x.size, bool) if spectrum.saturation is None else spectrum.saturation[inside]
        pixels = Pixels(x, y, _select_errors(sigma, inside), ~saturated, saturated, missing, spectrum.medium)
        if instrument and (fwhm_nm := float(instrument.fwhm_nm(x[0]))) < _NARROWEST_PIXELS * pixels.step_nm:
            raise InputError(
                f"A slit function {fwhm_nm:g} nm wide cannot go with pixels of {pixels.step_nm:.3g} nm: it must "
                f"be at least {_NARROWEST_PIXELS:g} of a pixel."
            )
        return pixels


@cache
def load_default_datasets() -> tuple[Dataset, ...]:
    return tuple(find_dataset(system) for system in systems())


def _correct_spectrum(spectrum: Spectrum, settings: Settings) -> Spectrum:
    if spectrum.logarithmic:
        raise InputError(f"{spectrum.source or 'The spectrum'}: {LOGARITHMIC}")
    instrument = settings.instrument
    marks = find_clipped(spectrum, settings.saturation_counts) | find_clamped(spectrum.intensity)
    if marks.any():
        spectrum = replace(spectrum, saturation=marks)
    for offset in (settings.dark, settings.background):
        if offset is not None:
            spectrum = subtract_dark(spectrum, offset)
    if instrument:
        spectrum = instrument.apply_axis(spectrum)
    if spectrum.x_unit == "pixel":
        raise InputError(
            f"{spectrum.source or 'The spectrum'} has pixels and no wavelengths: give --lamp or --instrument, "
            "from a lamp recorded on the same pixels."
        )
    return resolve_axis(
        spectrum, [window for dataset in settings.datasets or load_default_datasets() for window in dataset.windows_nm]
    )


def _find_padding(y: Floats) -> Bools:
    """Zeros, or one other value, that fill the ends of a resampled spectrum. A signal that fades away is no padding."""
    padding = np.zeros(y.size, bool)
    for values, marks in ((y, padding), (y[::-1], padding[::-1])):
        if values[0] and np.any(values[:_SHORTEST_PADDING] != values[0]):
            continue
        first = int(np.argmax(values != values[0]))
        steps = np.abs(values[first : first + 20] - values[0])
        if first and steps.all() and steps[1:4].max(initial=0) > 1e-3 * np.nanmax(abs(y - values[0])):
            marks[: first + 1] = True
    return padding


def _select_errors(sigma: Floats | None, inside: Bools) -> Floats | None:
    """An error of zero, as the square root of no counts, is raised to the smallest one given."""
    if sigma is None:
        return None
    sigma = sigma[inside]
    if not sigma.any():
        raise InputError("The error column is zero throughout the window; --error-column none ignores it.")
    return np.maximum(sigma, sigma[sigma > 0].min())
