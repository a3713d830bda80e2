"""One lamp spectrum with its peaks named, cut into the patches that are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfit.arrays import Bools, Floats, Ints
from tfit.calibration.identify import LampMatch
from tfit.calibration.linefit import Patch
from tfit.calibration.linelist import LampLines
from tfit.calibration.peaks import LampPeaks
from tfit.calibration.readings import FOREIGN
from tfit.spectrum import Spectrum

_REACH = 9.0  # of a patch, in widths: far enough to tell wings from baseline
_REACH_ON_CONTINUUM = 3.0  # where a straight baseline holds no further
_CONTINUUM = 0.03  # of the tallest peak
_MAX_NEIGHBOURS = 8
_BLEND_RATIO = 0.1


@dataclass(frozen=True, eq=False)
class Exposure:
    """A lamp spectrum less its dark. `wavelength_nm` is a rough axis, for all its pixels."""

    number: int
    spectrum: Spectrum
    x: Floats
    saturated: Bools
    peaks: LampPeaks
    match: LampMatch
    wavelength_nm: Floats

    @property
    def lines(self) -> LampLines:
        return self.match.lines

    @property
    def line(self) -> Ints:
        """Each peak's index in `lines`, or FOREIGN."""
        return self.match.line

    @cached_property
    def peak_nm(self) -> Floats:
        return np.interp(self.peaks.position, self.x, self.wavelength_nm)

    @cached_property
    def width_nm(self) -> Floats:
        return self.peaks.width * np.abs(
            np.interp(self.peaks.position, self.x, np.gradient(self.wavelength_nm, self.x))
        )

    @cached_property
    def on_continuum(self) -> bool:
        """Whether there is light between the lines, as from a fluorescent tube."""
        dark, between = np.nanpercentile(self.spectrum.intensity, [5, 70])
        return bool(between - dark > _CONTINUUM * self.peaks.height.max() + self.peaks.threshold)

    @property
    def reach(self) -> float:
        return _REACH_ON_CONTINUUM if self.on_continuum else _REACH

    def find_position(self, wavelength_nm: float) -> float:
        """Back from the rough axis to the file's own."""
        order = np.argsort(self.wavelength_nm)
        return float(np.interp(wavelength_nm, self.wavelength_nm[order], self.x[order]))

    def list_sightings(self) -> list[Sighting]:
        return [Sighting(self, int(peak)) for peak in np.flatnonzero(self.line != FOREIGN)]

    @cached_property
    def satellites(self) -> dict[int, list[tuple[int, float, float]]]:
        """For each named peak, the listed lines that hide in it: (index in the list, offset in nm, strength ratio)."""
        named = np.flatnonzero(self.line != FOREIGN)
        air_nm, strength = self.lines.air_nm, self.lines.strength
        found: dict[int, list[tuple[int, float, float]]] = {int(peak): [] for peak in named}
        for index in np.setdiff1d(np.flatnonzero(strength), self.line):
            distance = np.abs(air_nm[index] - air_nm[self.line[named]]) / self.width_nm[named]
            peak = int(named[distance.argmin()])
            host = self.line[peak]
            ratio = strength[index] / strength[host]
            if distance.min() < 3 and ratio > 0.003:
                found[peak].append((int(index), float(air_nm[index] - air_nm[host]), float(min(ratio, 2))))
        return found


@dataclass(frozen=True, eq=False)
class Sighting:
    """One named peak of one exposure."""

    exposure: Exposure
    peak: int

    @property
    def reference_nm(self) -> float:
        return float(self.exposure.lines.air_nm[self.exposure.line[self.peak]])

    @property
    def centre_nm(self) -> float:
        return float(self.exposure.peak_nm[self.peak])

    @property
    def width_nm(self) -> float:
        return float(self.exposure.width_nm[self.peak])

    @property
    def height(self) -> float:
        return float(self.exposure.peaks.height[self.peak])

    @property
    def saturated(self) -> bool:
        return bool(self.exposure.peaks.saturated[self.peak])

    @property
    def signal_to_noise(self) -> float:
        return self.height / self.exposure.peaks.noise

    @property
    def satellites(self) -> list[tuple[int, float, float]]:
        return self.exposure.satellites[self.peak]

    @property
    def partners(self) -> list[tuple[int, float, float]]:
        """The satellites that are strong and close enough to make it a blend."""
        return [entry for entry in self.satellites if entry[2] > _BLEND_RATIO and abs(entry[1]) < 1.5 * self.width_nm]

    @property
    def blended(self) -> bool:
        """Whether another line is so close and so strong that it changes this one's look."""
        peaks, gap = self.exposure.peaks, np.abs(self.exposure.peak_nm - self.centre_nm) / self.width_nm
        crowding = peaks.height * np.where(peaks.saturated, 3, 1) / self.height / np.maximum(gap / 2, 1) ** 4
        crowding[self.peak] = 0
        return crowding.max() > 2 * _BLEND_RATIO or any(abs(e[1]) > 0.08 * self.width_nm for e in self.partners)

    @property
    def whole(self) -> bool:
        """Whether the line is clear of clipped pixels, with pixels on both of its flanks."""
        if self.saturated or (np.abs(self._measure_offsets()[self.exposure.saturated]) < 1).any():
            return False
        u = self._measure_offsets()[self._mark_usable()]
        return all(((side * u > 0.6) & (side * u < 2)).any() for side in (-1, 1))

    @property
    def quality(self) -> float:
        """How good a witness of the shape it is."""
        return self.whole * self.signal_to_noise * (0.05 if self.blended else 1)

    def _measure_offsets(self) -> Floats:
        return (self.exposure.wavelength_nm - self.centre_nm) / self.width_nm

    def _mark_usable(self) -> Bools:
        spilled = np.convolve(self.exposure.saturated, np.ones(3), "same") > 0
        return np.isfinite(self.exposure.spectrum.intensity) & ~spilled

    def cut_patch(self, company: Sequence[Sighting] = ()) -> Patch:
        """Its pixels, less those nearer to a line of `company` that will be fitted with it."""
        exposure, u = self.exposure, self._measure_offsets()
        keep = self._mark_usable() & (np.abs(u) < exposure.reach)
        for other in company:
            if other.exposure is exposure and other.peak != self.peak:
                keep &= np.abs(u) < np.abs(u - (other.centre_nm - self.centre_nm) / self.width_nm)
        pixels = np.flatnonzero(keep)[np.argsort(u[keep])]
        counts = exposure.spectrum.intensity[pixels] / self.height
        sigma = np.full(pixels.size, exposure.peaks.noise)
        if exposure.spectrum.sigma is not None:
            sigma = np.fmax(exposure.spectrum.sigma[pixels], 0.3 * sigma)
        centres, components = self._list_components()
        host, offset, height, height_sigma = np.array(components).T
        mean = np.concatenate([[np.percentile(counts, 20), 0, 0], centres, height])
        spread = np.concatenate([[3, 1, 0.7], np.full(centres.size, 0.4), height_sigma])
        return Patch(u[pixels], counts, (sigma / self.height) ** 2, self.height, host.astype(int), offset, mean, spread)

    def _list_components(self) -> tuple[Floats, list[tuple[int, float, float, float]]]:
        """The centres of the peaks that light this patch, and (peak, offset, height, its sigma) for each line."""
        exposure = self.exposure
        centres = (exposure.peak_nm - self.centre_nm) / self.width_nm
        heights = exposure.peaks.height * np.where(exposure.peaks.saturated, 3, 1) / self.height
        near = np.flatnonzero(np.abs(centres) < exposure.reach + np.clip(np.sqrt(heights), 1, 10))
        others = [int(peak) for peak in near if peak != self.peak][:_MAX_NEIGHBOURS]
        components = []
        for host, peak in enumerate([self.peak, *others]):
            hidden = [(offset / self.width_nm, ratio) for _, offset, ratio in exposure.satellites.get(peak, [])]
            height = heights[peak] / (1 + sum(ratio * 0.5 ** (4 * offset**2) for offset, ratio in hidden))
            components.append((host, 0.0, height, 3 * height))
            components += [(host, offset, ratio * height, (0.6 * ratio + 0.02) * height) for offset, ratio in hidden]
        return centres[[self.peak, *others]], components
