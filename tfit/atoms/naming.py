"""From the peaks of a spectrum to their species. Every name that tfit gives a line comes from `name_peaks`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tfit.air import air_to_vacuum_nm, vacuum_to_air_nm
from tfit.arrays import Bools, Floats
from tfit.atoms.axis import weigh_axes
from tfit.atoms.evidence import Finding, Match, ObservedPeaks, collect_matches
from tfit.atoms.patterns import LinePattern
from tfit.features.peaks import Peak, PeakSearch, find_peaks
from tfit.spectrum import Spectrum

_PLACE_FWHM, _PLACE_NM = 0.1, 0.01  # a lopsided slit and a wavy axis move a peak by about this much
_FEW, _CLEAR_SIGMAS = 2, 12.0  # so few peaks give a name only if one of them is surely no noise
_WIDEST_NM = 15.0  # no atomic line is wider
_GAP_PIXELS = 5  # a longer step of the axis is a gap, in which a line could hide
_UNSEEN_AREA = 1e300  # stands for infinity where areas are interpolated
_FEWEST_PIXELS = 8  # to tell a peak from noise


@dataclass(frozen=True)
class NamedPeak:
    """A peak, its place on the true axis as far as that is known, and its match in a table, if that is sure.

    All wavelengths are in the file's medium.
    """

    peak: Peak
    wavelength_nm: float
    match: Match | None

    @property
    def species(self) -> str | None:
        """Such as "Fe I". A line in the grating's second order has none, since it is not at its wavelength."""
        return self.match.species if self.match and self.match.order == 1 else None


@dataclass(frozen=True)
class NamedPeaks:
    """The outcome of `name_peaks`.

    Attributes:
        peaks: In the order of the search, which is by falling height.
        findings: The evidence for each species, the surest first. Its wavelengths are in air.
        fwhm_nm: The usual width of a line.
    """

    peaks: tuple[NamedPeak, ...]
    findings: tuple[Finding, ...]
    fwhm_nm: float

    @property
    def shifts_nm(self) -> list[float]:
        """The file's axis minus the true one, at each peak that has a match."""
        return [named.peak.at_nm - named.match.centre_nm for named in self.peaks if named.match]

    def axis_error_nm(self, at_nm: Floats | float) -> Floats | None:
        """The file's axis minus the true one: a smooth curve, level beyond the named lines; None without any."""
        if not (matched := [named for named in self.peaks if named.match]):
            return None
        errors_nm = sorted((named.peak.at_nm, named.peak.at_nm - named.wavelength_nm) for named in matched)
        return np.interp(at_nm, *np.transpose(errors_nm))


def find_atomic_lines(spectrum: Spectrum, usable: Bools | None = None, fwhm_nm: float | None = None) -> NamedPeaks:
    """The peaks of a whole spectrum with their species, on an axis in nm that may be up to 2 nm off.

    Nothing is known of the bands here, so their heads are among the peaks that have no species.

    Args:
        spectrum: Its `saturation` marks the clipped pixels.
        usable: False at the pixels to leave out. A clipped line is a peak all the same.
        fwhm_nm: The slit function's, if that is known.
    """
    x, y = spectrum.wavelength_nm, spectrum.intensity
    saturated = np.zeros(x.size, bool) if spectrum.saturation is None else spectrum.saturation
    y = y if usable is None else np.where(usable | saturated, y, np.nan)
    if np.count_nonzero(np.isfinite(y)) < _FEWEST_PIXELS or x[0] == x[-1]:
        return NamedPeaks((), (), fwhm_nm or 0.0)
    search = find_peaks(x, y, saturated, fwhm_nm)
    return name_peaks(search, np.array([peak.at_nm for peak in search.peaks]), x, spectrum.medium)


def name_peaks(
    search: PeakSearch,
    places_nm: Floats,
    axis_nm: Floats,
    medium: str,
    anchored_nm: Sequence[float] = (),
    others: Sequence[LinePattern] = (),
) -> NamedPeaks:
    """Name the peaks of a search, and correct the axis by them.

    Args:
        search: The peaks, and what could have been seen at each pixel.
        places_nm: Each peak's wavelength, with whatever correction is known already.
        axis_nm: Each pixel's, with the same correction.
        medium: Of those wavelengths.
        anchored_nm: The two ends of the range in which bands have fixed the axis; empty without bands.
        others: Patterns to try besides the atoms, such as the heads of bands.
    """
    to_air, from_air = (vacuum_to_air_nm, air_to_vacuum_nm) if medium == "vacuum" else (np.asarray, np.asarray)
    narrow = [index for index, peak in enumerate(search.peaks) if peak.fwhm_nm < _WIDEST_NM]
    peaks, air_axis_nm = [search.peaks[index] for index in narrow], to_air(axis_nm)
    observed = _observe_peaks(peaks, to_air(places_nm[narrow]), air_axis_nm, search)
    reading = weigh_axes(observed, air_axis_nm[[0, -1]].tolist(), anchored_nm, others)
    findings = [finding for finding in reading.findings if _is_more_than_noise([peaks[i] for i in finding.matches])]
    matches = {
        narrow[index]: replace(
            match,
            table_nm=match.order * float(from_air(match.table_nm / match.order)),
            centre_nm=float(from_air(match.centre_nm)),
        )
        for index, match in collect_matches(findings).items()
    }
    true_nm = (places_nm - reading.error_nm(places_nm)).tolist()
    named = (NamedPeak(peak, true_nm[index], matches.get(index)) for index, peak in enumerate(search.peaks))
    return NamedPeaks(tuple(named), tuple(findings), search.fwhm_nm)


def _observe_peaks(peaks: Sequence[Peak], places_nm: Floats, axis_nm: Floats, search: PeakSearch) -> ObservedPeaks:
    """The wavelengths are in air."""
    steps_nm = np.gradient(axis_nm)
    gaps = steps_nm > max(_GAP_PIXELS * float(np.median(steps_nm)), search.fwhm_nm)
    least_area = np.where(gaps, _UNSEEN_AREA, np.minimum(search.least_height * search.fwhm_nm, _UNSEEN_AREA))
    sigmas_nm, widths_nm, areas = np.reshape([(peak.sigma_nm, peak.fwhm_nm, peak.area) for peak in peaks], (-1, 3)).T
    return ObservedPeaks(
        places_nm,
        np.sqrt(sigmas_nm**2 + (_PLACE_FWHM * widths_nm) ** 2 + _PLACE_NM**2),
        widths_nm,
        areas,
        lambda at_nm: np.interp(at_nm, axis_nm, least_area, np.inf, np.inf),
        max(float(steps_nm[~gaps].sum()), search.fwhm_nm),
    )


def _is_more_than_noise(peaks: Sequence[Peak]) -> bool:
    # A peak's width over the doubt of its place is its height over the noise.
    return len(peaks) > _FEW or any(peak.fwhm_nm > _CLEAR_SIGMAS * peak.sigma_nm for peak in peaks)
