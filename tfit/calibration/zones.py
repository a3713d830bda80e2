"""Which lamp lines give the shapes, and each line's centre and width under the nearest of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from tfit.calibration import apparatus
from tfit.calibration.exposure import Sighting
from tfit.calibration.linefit import CENTRE, LOG_WIDTH, LineFit
from tfit.errors import InputError
from tfit.instrument.profile import Profile
from tfit.instrument.records import Anchor

_ZONE = 0.04  # of the wavelength: lines this close share a shape
_MAX_ZONES = 8
_LINES_A_ZONE = 4
_LEAST_SIGNAL_TO_NOISE = 12.0
_OWN_SHAPE_SIGNAL_TO_NOISE = 40.0
_HOPELESS_MISFIT = 0.12  # of the peak
_LOST_WIDTH = 0.6  # ln(fitted / rough width) from which a fit has taken the baseline for the line
_OWN_SHAPE_PRICE = 6.0  # in log evidence


@dataclass(frozen=True, eq=False)
class Zone:
    """Neighbouring lines fitted with one shape, the best first."""

    members: list[Sighting]
    fit: LineFit
    anchor: Anchor


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """A line's place on the file's own axis and its width. `partners` holds the heights of the lines blended in."""

    sighting: Sighting
    position: float
    position_sigma_nm: float
    fwhm_nm: float | None = None
    fwhm_sigma_nm: float | None = None
    partners: dict[int, float] = field(default_factory=dict)

    @property
    def width_nm(self) -> float:
        """That of the line alone where it is known, since a blend's peak is wider."""
        return min(self.fwhm_nm or np.inf, self.sighting.width_nm)


def fit_zones(sightings: list[Sighting], kind: str) -> list[Zone]:
    """The best line and its good neighbours, then the best line far from those, and so on.

    A line much worse than the best gets a shape of its own only if a borrowed one plainly fails it.
    """
    quality = {s: s.quality for s in sightings if s.signal_to_noise > _LEAST_SIGNAL_TO_NOISE}
    left = sorted((sighting for sighting in quality if quality[sighting]), key=lambda sighting: -quality[sighting])
    if not left:
        raise _explain_no_usable_line(sightings)
    first_rate = 0.2 * quality[left[0]]
    zones: list[Zone] = []
    while left and len(zones) < _MAX_ZONES:
        leader = left[0]
        near = [sighting for sighting in left if abs(sighting.reference_nm / leader.reference_nm - 1) < _ZONE]
        left = [sighting for sighting in left if sighting not in near]
        if not zones or _earns_a_shape(leader, _find_nearest_zone(zones, leader), first_rate):
            zone = _fit_zone([s for s in near if quality[s] > 0.06 * quality[leader]][:_LINES_A_ZONE], kind)
            hopeless = kind == "auto" and zone.anchor.misfit >= _HOPELESS_MISFIT  # a forced shape may fit badly
            if zone.fit.values[0][LOG_WIDTH] < _LOST_WIDTH and not hopeless:
                zones.append(zone)
    if not zones:
        source = sightings[0].exposure.spectrum.source
        raise InputError(f"The peaks of {source or 'the spectrum'} are too ragged to be a lamp's lines.")
    return zones


def _explain_no_usable_line(sightings: list[Sighting]) -> InputError:
    name = sightings[0].exposure.spectrum.source or "the lamp spectrum"
    if any(sighting.saturated for sighting in sightings):
        return InputError(f"Every usable line of {name} is saturated: take it again with a shorter exposure.")
    return InputError(f"No line of {name} is both whole and well above the noise: take a longer exposure.")


def _earns_a_shape(line: Sighting, nearest: Zone, first_rate: float) -> bool:
    far = abs(line.reference_nm / nearest.anchor.wavelength_nm - 1) > 3 * _ZONE
    if line.quality < _OWN_SHAPE_SIGNAL_TO_NOISE or (line.blended and not far):
        return False
    if line.quality > first_rate:
        return True
    borrowed = _fit_with_borrowed_shape(line, nearest)
    own = apparatus.free_shape(borrowed).solve()[0]
    return own.fit_gain()[1] > borrowed.fit_gain()[1] + _OWN_SHAPE_PRICE


def _find_nearest_zone(zones: list[Zone], line: Sighting) -> Zone:
    return min(zones, key=lambda zone: abs(zone.anchor.wavelength_nm - line.reference_nm))


def _fit_zone(members: list[Sighting], kind: str) -> Zone:
    fit = apparatus.fit_shape(tuple(member.cut_patch(members) for member in members), kind)
    profile = Profile(members[0].width_nm * float(np.exp(fit.values[0][LOG_WIDTH])) * fit.shape.width, fit.shape)
    anchor = Anchor(
        members[0].reference_nm, profile, apparatus.vary_profile(fit, profile), apparatus.measure_misfit(fit)
    )
    return Zone(members, fit, anchor)


def _fit_with_borrowed_shape(line: Sighting, zone: Zone) -> LineFit:
    """The fit of one line with a zone's shape held."""
    if line in zone.members:
        index = zone.members.index(line)
        return LineFit((zone.fit.patches[index],), (zone.fit.values[index],), zone.fit.shape, (), zone.fit.gain)
    patch = line.cut_patch()
    fit = LineFit((patch,), (patch.prior_mean,), zone.fit.shape, (), zone.fit.gain).solve()[0].measure_floor()
    return replace(fit, gain=max(fit.fit_gain()[0].gain, zone.fit.gain)).solve()[0]


def measure_line(line: Sighting, zones: list[Zone]) -> MeasuredLine:
    if not line.whole:
        return _measure_roughly(line)
    zone = next((zone for zone in zones if line in zone.members), None) or _find_nearest_zone(zones, line)
    fit = _fit_with_borrowed_shape(line, zone)
    values, sigma = (
        fit.values[0],
        np.sqrt(np.diag(fit.compute_covariance()) * apparatus.estimate_correlation_factor(fit)),
    )
    lost = abs(values[CENTRE]) > 0.8 or sigma[LOG_WIDTH] > 0.3 or values[LOG_WIDTH] > _LOST_WIDTH
    if lost and line is not zone.members[0]:
        return _measure_roughly(line)
    fwhm_nm = line.width_nm * float(np.exp(values[LOG_WIDTH])) * fit.shape.width
    heights = fit.patches[0].heights
    partners = {
        index: float(height * line.height)
        for (index, offset_nm, _), height, error in zip(
            line.satellites, values[heights][1:], sigma[heights][1:], strict=False
        )
        if height > 0.1 and (height > 2 * error or abs(offset_nm) < 0.5 * fwhm_nm)
    }
    return MeasuredLine(
        line,
        line.exposure.find_position(line.centre_nm + values[CENTRE] * line.width_nm),
        line.width_nm * float(np.hypot(sigma[CENTRE], 0.06 if line.blended else 0.02)),
        fwhm_nm,
        fwhm_nm * float(sigma[LOG_WIDTH]),
        partners,
    )


def _measure_roughly(line: Sighting) -> MeasuredLine:
    """A clipped line is placed by its flanks. Those of a clipped blend lie about evenly around all its lines."""
    inside = [(index, offset, ratio) for index, offset, ratio in line.partners if abs(offset) < 0.6 * line.width_nm]
    shift_nm = sum(offset * ratio**0.5 for _, offset, ratio in inside) / (1 + sum(r**0.5 for _, _, r in inside))
    position = line.exposure.find_position(line.centre_nm - shift_nm)
    return MeasuredLine(line, position, 0.3 * line.width_nm, partners={index: line.height for index, _, _ in inside})
