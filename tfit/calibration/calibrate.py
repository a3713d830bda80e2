"""An instrument from lamp spectra."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tfit.calibration.dispersion import fit_axis
from tfit.calibration.exposure import Exposure, Sighting
from tfit.calibration.lamps import UnknownLamp, list_sources, load_lamp, name_exposures
from tfit.calibration.linelist import EMITTERS, PHOSPHOR, name_lamp, parse_elements
from tfit.calibration.readings import FOREIGN
from tfit.calibration.widths import fit_widths
from tfit.calibration.zones import MeasuredLine, Zone, fit_zones, measure_line
from tfit.errors import InputError, make_unknown_error
from tfit.instrument.axis import Axis
from tfit.instrument.corrections import share_grid, subtract_dark
from tfit.instrument.instrument import Instrument
from tfit.instrument.records import LampLine, Trace
from tfit.instrument.response import Response
from tfit.instrument.shape import KINDS
from tfit.instrument.tables import check_positive, name_source
from tfit.spectrum import Spectrum


def calibrate(
    lamps: Any,
    *,
    element: str = "Hg",
    dark: Any = None,
    shape: str = "auto",
    saturation: float | None = None,
    response: Any = None,
    name: str | None = None,
) -> Instrument:
    """Measure a spectrometer's slit function and wavelength axis from a line lamp.

    Args:
        lamps: A path, a `Spectrum` or a pair of arrays (x, counts), or a list of them: other exposure times or grating
            positions. An axis in nm may be up to about 1.5 nm off; with five lines or more it may be bare pixels.
        element: "Hg", "He", "Ne", "Ar", "Kr", "Xe", "H", "Cd", "Zn", or several, as in "HeNe". A fluorescent tube is
            "Hg". Further elements that show beside the named ones are found unasked.
        dark: A dark spectrum for all the lamps, or a list with one for each.
        shape: "gaussian", "voigt", "trapezoid", "asymmetric" or "tabulated"; "auto" lets the evidence choose.
        saturation: The raw counts from which a pixel is not to be trusted. Flat tops are found without it.
        response: A file or a pair of arrays (wavelength in nm, counts per photon), to keep with the instrument.
        name: The instrument's name in results; by default the first lamp file's.

    Returns:
        The instrument, to save or to give to `tfit.fit`. Its `lines` are those that were named beyond doubt.

    Raises:
        InputError: If the peaks are not those of this lamp, can be named in more than one way, or are all too faint
            or saturated to give a shape.

    Example:
        >>> import tfit
        >>> instrument = tfit.calibrate(tfit.example("cn_synthetic_hg.csv"), element="Hg")
        >>> [line.reference_nm for line in instrument.lines]
        [404.6565, 407.7837]
        >>> round(float(instrument.fwhm_nm(388.0)), 3)
        0.1
    """
    if not isinstance(shape, str) or shape not in ("auto", *KINDS):
        raise make_unknown_error("shape", str(shape)[:40], ("auto", *KINDS))
    if name is not None and not isinstance(name, str):
        raise InputError(f"The instrument's name must be text: got {name!r:.40}.")
    saturation = None if saturation is None else check_positive(saturation, "The saturation level", "counts")
    named = parse_elements(element)
    spectra = [load_lamp(lamp, saturation) for lamp in list_sources(lamps)]
    if not spectra:
        raise InputError("A calibration needs at least one lamp spectrum.")
    darks = [] if dark is None else [load_lamp(source) for source in list_sources(dark)]
    if response is not None and not isinstance(response, Response):
        response = Response.from_curve(response)
    try:
        instrument = _measure_instrument(name_exposures(spectra, darks, named, saturation), shape)
    except UnknownLamp as refusal:
        if refusal.instead and _would_pass(refusal.instead, spectra, darks, saturation, shape):
            advice = f"it looks like a lamp of {refusal.instead}, so try --element {refusal.instead}"
            raise InputError(f"{refusal.reason}; {advice}.") from None
        raise InputError(str(refusal)) from None
    name = name or name_source(spectra[0].source) or f"{name_lamp(named)} lamp"
    return replace(instrument, name=name, response_curve=response, saturation_counts=saturation)


def _would_pass(element: str, spectra: list[Spectrum], darks: list[Spectrum], limit: float | None, shape: str) -> bool:
    try:
        _measure_instrument(name_exposures(spectra, darks, parse_elements(element), limit), shape)
    except InputError:
        return False
    return True


def _measure_instrument(exposures: list[Exposure], shape: str) -> Instrument:
    """Lines that fail on the fitted axis are dropped, and all is fitted again if one of them gave a shape."""
    sightings = [sighting for exposure in exposures for sighting in exposure.list_sightings()]
    dropped: list[Sighting] = []
    while True:
        zones = fit_zones([sighting for sighting in sightings if sighting not in dropped], shape)
        measured = [measure_line(sighting, zones) for sighting in sightings if sighting not in dropped]
        axes, failed = _fit_axes(exposures, measured)
        dropped += failed
        if not any(member in failed for zone in zones for member in zone.members):
            break
    measured = [line for line in measured if line.sighting not in dropped]
    sized = [line for line in measured if line.fwhm_nm]
    return Instrument(
        name="",
        anchors=tuple(sorted((zone.anchor for zone in zones), key=lambda anchor: anchor.wavelength_nm)),
        widths=fit_widths(*np.array([(m.sighting.reference_nm, m.fwhm_nm, m.fwhm_sigma_nm) for m in sized]).T),
        axes=tuple(dict.fromkeys(axes)),
        lines=_list_lamp_lines(measured, axes),
        notes=tuple(dict.fromkeys(note for exposure in exposures for note in _write_notes(exposure, dropped))),
        cautions=_write_cautions(exposures, zones),
        traces=tuple(_draw_trace(exposure, axis, zones) for exposure, axis in zip(exposures, axes, strict=True)),
    )


def add_standard_lamp(
    instrument: Instrument, lamp: Any, table: Any, *, dark: Any = None, quantity: str = "energy"
) -> Instrument:
    """The instrument with the response that a standard lamp's spectrum and its certified table give.

    `quantity` is that of the table: "energy" (W per nm, as on most certificates) or "photons".
    """
    measured = load_lamp(lamp)
    if measured.x_unit == "unknown":  # whole numbers, which the line lamp has shown to be pixels or nm
        measured = replace(measured, x_unit=instrument.axes[0].unit if instrument.axes else "nm")
    if dark is not None:
        measured = subtract_dark(measured, load_lamp(dark), limit=instrument.saturation_counts)
    response = Response.from_standard_lamp(instrument.apply_axis(measured), table, quantity=quantity)
    return replace(instrument, response_curve=response)


def _fit_axes(exposures: list[Exposure], measured: list[MeasuredLine]) -> tuple[list[Axis], list[Sighting]]:
    """Each exposure's axis, from all the exposures at the same grating position, and the lines that fail on it."""

    def share_axis(one: Exposure, other: Exposure) -> bool:
        if not share_grid(one.spectrum, other.spectrum):
            return False
        apart_nm = np.median(np.abs(one.wavelength_nm - other.wavelength_nm))
        return one.spectrum.x_unit != "pixel" or bool(apart_nm < 0.02 * np.ptp(one.wavelength_nm))

    axes, failed = [], []
    for exposure in exposures:
        alike = [line for line in measured if share_axis(exposure, line.sighting.exposure)]
        lines, pixel_nm = _pick_best_sightings(alike), np.ptp(exposure.wavelength_nm) / exposure.x.size
        table = [
            (
                line.position,
                line.sighting.reference_nm,
                line.position_sigma_nm,
                max(_estimate_own_width_nm(line, lines), 2 * pixel_nm),
            )
            for line in lines
        ]
        axis, holds = fit_axis(exposure.spectrum, *np.array(table).T)
        failing_nm = {line.sighting.reference_nm for line, kept in zip(lines, holds, strict=True) if not kept}
        axes.append(axis)
        failed += [line.sighting for line in alike if line.sighting.reference_nm in failing_nm]
    return axes, failed


def _estimate_own_width_nm(line: MeasuredLine, lines: list[MeasuredLine]) -> float:
    """A blend may look wider than the lines in it, so it is taken to be no wider than its neighbours."""
    nearest = sorted(lines, key=lambda other: abs(other.position - line.position))[: 5 if line.sighting.blended else 1]
    if not line.fwhm_nm:
        return line.width_nm
    return min(line.width_nm, float(np.median([other.width_nm for other in nearest])))


def _pick_best_sightings(measured: list[MeasuredLine]) -> list[MeasuredLine]:
    """Where a line shows in several exposures, the one that places it best."""
    worst_first = sorted(measured, key=lambda line: -line.position_sigma_nm)
    return list({line.sighting.reference_nm: line for line in worst_first}.values())


def _list_lamp_lines(measured: list[MeasuredLine], axes: list[Axis]) -> tuple[LampLine, ...]:
    found: dict[float, LampLine] = {}
    for line in _pick_best_sightings(measured):
        sighting, exposure = line.sighting, line.sighting.exposure
        axis, listed = axes[exposure.number], exposure.lines
        found[sighting.reference_nm] = main = LampLine(
            reference_nm=sighting.reference_nm,
            element=EMITTERS[listed.emitter[exposure.line[sighting.peak]]],
            position=line.position,
            residual_nm=float(axis(line.position)) - sighting.reference_nm,
            height=sighting.height,
            saturated=sighting.saturated,
            blended=bool(sighting.blended or line.partners),
            exposure=exposure.number,
            fwhm_nm=line.fwhm_nm,
            fwhm_sigma_nm=line.fwhm_sigma_nm,
        )
        seen_nm = float(np.interp(line.position, exposure.x, exposure.wavelength_nm))
        for index, height in line.partners.items():  # fitted with the same width, at their listed distance
            reference_nm = float(listed.air_nm[index])
            position = exposure.find_position(seen_nm + reference_nm - sighting.reference_nm)
            partner = replace(main, reference_nm=reference_nm, position=position, height=height)
            found.setdefault(reference_nm, replace(partner, element=EMITTERS[listed.emitter[index]]))
    return tuple(found[reference_nm] for reference_nm in sorted(found))


def _write_notes(exposure: Exposure, dropped: list[Sighting]) -> list[str]:
    name = name_source(exposure.spectrum.source) or f"Lamp {exposure.number}"
    notes = [f"{name}: {note}" for note in exposure.spectrum.notes]
    if clipped := sorted(sighting.reference_nm for sighting in exposure.list_sightings() if sighting.saturated):
        listed = ", ".join(f"{reference_nm:.2f}" for reference_nm in clipped)
        notes.append(f"{name}: saturated, and kept out of the shape: {listed} nm.")
    if PHOSPHOR in exposure.match.emitters:
        notes.append(f"{name}: read as a fluorescent tube; lines beside its phosphors' bands were left out.")
    if missed := sorted({sighting.reference_nm for sighting in dropped if sighting.exposure is exposure}):
        listed = ", ".join(f"{reference_nm:.2f}" for reference_nm in missed)
        notes.append(f"{name}: left out, for missing the axis that the other lines give: {listed} nm.")
    if foreign := np.count_nonzero(exposure.line == FOREIGN):
        shown = name_lamp(exposure.match.emitters)
        notes.append(f"{name}: {foreign} of its {exposure.line.size} peaks are not surely lines of {shown}.")
    return notes


def _write_cautions(exposures: list[Exposure], zones: list[Zone]) -> tuple[str, ...]:
    found = []
    for exposure in exposures:
        named = exposure.line != FOREIGN
        swamped = exposure.match.explained < 0.75
        if named.sum() < 3 and (swamped or exposure.match.log_odds < 0 or exposure.match.on_trust):
            sighting, shown = exposure.list_sightings()[0], name_lamp(exposure.match.emitters)
            source = name_source(exposure.spectrum.source) or "the lamp spectrum"
            found.append(
                f"Little in {source} confirms that it shows {shown}: "
                f"check that its peak at {exposure.peaks.position[sighting.peak]:.3f} nm is the line at "
                f"{sighting.reference_nm:.3f} nm."
            )
    best = zones[0]
    pixels = best.fit.pixels_wide
    if pixels < 2 and len(best.members) < 3:
        found.append(
            f"The lamp's lines are only {pixels:.1f} pixels wide, too few to show their shape: widen the slit, or add "
            "exposures with the grating moved a little."
        )
    return tuple(found)


def _draw_trace(exposure: Exposure, axis: Axis, zones: list[Zone]) -> Trace:
    cores = []
    for zone in zones:
        for member, patch, values in zip(zone.members, zone.fit.patches, zone.fit.values, strict=True):
            if member.exposure is exposure:
                height, shape = values[patch.heights][0], zone.fit.shape
                counts, fitted = patch.counts - patch.draw_baseline(values), patch.draw_light(values, shape)
                offsets = patch.compute_offsets(values)[:, 0] / shape.width
                cores.append((member.reference_nm, offsets, counts / height, fitted / height))
    return Trace(axis(exposure.x), exposure.spectrum.intensity, exposure.saturated, tuple(cores))
