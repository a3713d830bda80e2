"""From a file to what it shows: the bands first, then the peaks that they leave."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from tfit.errors import InputError, make_unknown_error
from tfit.features.peaks import Peak
from tfit.fitting.fit import fit_with, load_spectrum
from tfit.fitting.options import READING, FileOptions, list_declared, show_options, split_reading
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings
from tfit.identification import lines
from tfit.identification.bands import SystemLight, list_head_patterns
from tfit.identification.oddities import find_oddities
from tfit.identification.options import OPTIONS
from tfit.identification.records import Feature, Head, Identification, System
from tfit.identification.remainder import find_remainder
from tfit.io.read import Series, open_series
from tfit.series.averaging import average_frames
from tfit.spectrum import Spectrum

_SEQUENCE_NM = 14.0  # peaks that are nearer belong to one sequence
_BLURRED_NM = 5.0  # with lines so wide, any hump of a phosphor or an LED passes for a band in a flawed fit
_SURE_CONTRAST = 3.5  # a fainter system may only make up for the errors of the others
_LEAST_HEAD = 0.03  # of a system's tallest


@show_options(FileOptions, without=list_declared(FileOptions).keys() - {*OPTIONS, *READING})
def identify(spectrum: Any, **options: Unpack[FileOptions]) -> Identification:
    """Name the band systems and the elements in a spectrum, with the evidence for each.

    The axis may be up to 2 nm off. A peak gets a name only where that is at least 85 % sure.

    Args:
        spectrum: A Spectrum, a path, a (wavelength_nm, intensity) pair, or a pandas DataFrame or Series. Of a file
            with several frames, or of what `read_series` returns, the mean is identified, unless `frame` picks one.

    Returns:
        The `systems` and `elements` by name, the `atoms` line by line, the `unexplained` peaks, second-order `ghosts`
        and bands in `absorption`, with wavelengths in nm. Print it, or call its `plot()`.

    Raises:
        InputError: For a file that cannot be read, or that has no wavelengths.

    Example:
        >>> list(tfit.identify(tfit.example("cn_synthetic.csv")).systems)
        ['CN']
    """
    for name in options.keys() - {*OPTIONS, *READING}:
        raise make_unknown_error("option", name, (*OPTIONS, *READING))
    fitting, reading = split_reading(dict(options))
    settings = Settings.of(None, **fitting)
    given = _take_spectrum(spectrum, reading, settings)
    recording = Recording.of(given, settings)
    odd = find_oddities(recording)
    # Left in, a ghost or the gaps between absorption lines could pass for another system.
    masks = (*settings.mask, *(window for light in odd for window in light.windows_nm))
    return explain_spectrum(recording, _fit_bands(given, settings.but(mask=masks)), odd)


def _take_spectrum(given: Any, reading: dict[str, Any], settings: Settings) -> Spectrum:
    """The one spectrum, or the mean of a series."""
    if isinstance(given, str | os.PathLike) and reading.get("frame") is None:
        given, reading = open_series(given, **{name: reading[name] for name in reading.keys() - {"frame"}}), {}
    if not isinstance(given, Series) or len(given) == 1 or reading:
        return load_spectrum(given, reading)
    means: Iterator[Spectrum] = average_frames(given, len(given), settings.saturation_counts)
    mean = next(means)
    if next(means, None) is not None:
        raise InputError(
            f"The frames of {given.source} have different axes, so they have no mean: choose one with --frame."
        )
    note = f"This is the mean of the file's {len(given):,} frames; --frame picks one."
    return replace(mean, column=None, coordinate=None, notes=(*given[0].notes, note))


def explain_spectrum(recording: Recording, fit: Result | None, odd: list[SystemLight]) -> Identification:
    """Given the bands that were fitted, if any."""
    pixels, segments = recording.pixels(recording.range_nm), fit.segments if fit else ()
    emitted = [SystemLight(name, fit, pixels.wavelength_nm) for name in fit.systems] if fit else []
    left = find_remainder(pixels, fit, [*emitted, *odd])
    heads = list_head_patterns([*emitted, *odd], left.search.fwhm_nm) if left.search.peaks else []
    named = lines.name_remainder(left, pixels, segments, heads)

    features = [(light, feature) for light in odd for feature in _list_features(light, left.further[light])]
    ghosts = [*(feature for light, feature in features if light.order > 1), *named.ghosts]
    shifts_nm = [light.order * segment.shift_nm for light in (*emitted, *odd) for segment in light.segments]
    shifts_nm += named.shifts_nm
    # Where nothing is named, the usual peak may be a hump, so only the narrowest tells the width of a line.
    fwhm_nm = left.search.fwhm_nm if shifts_nm else min((line.fwhm_nm for line in named.atoms), default=None)
    return Identification(
        spectrum=recording.spectrum,
        systems={light.system: _describe_system(light, left.further[light]) for light in emitted} | named.systems,
        elements=named.elements,
        atoms=named.atoms,
        ghosts=tuple(sorted(ghosts, key=lambda ghost: ghost.observed_nm)),
        absorption=tuple(feature for light, feature in features if light.sign < 0),
        shift_nm=float(np.median(shifts_nm)) if shifts_nm else None,
        fwhm_nm=fwhm_nm,
        fit=fit,
        notes=recording.spectrum.notes,
    )


def _fit_bands(spectrum: Spectrum, settings: Settings) -> Result | None:
    try:
        result = fit_with(spectrum, settings)
    except InputError:  # the input is sound, so no system has a band in its range, or too few pixels show one
        return None
    humps = result.flags and (result.fwhm_nm or 0) > _BLURRED_NM
    return result if result.systems and not humps else None


def _describe_system(light: SystemLight, further: list[Peak]) -> System:
    curves, found, tallest = light.curves, light.result[light.system], float(light.fitted.max())
    heads = [
        Head(band.peak_nm, f"{band.v_upper}-{band.v_lower}", float(band.intensity.max()))
        for band in light.result.bands
        if band.system == light.system
    ] + [Head(peak.at_nm, None, peak.height) for peak in further]
    heads = sorted((head for head in heads if head.height > _LEAST_HEAD * tallest), key=lambda head: -head.height)
    heads = [
        head
        for rank, head in enumerate(heads)
        if all(abs(head.observed_nm - taller.observed_nm) > light.fwhm_nm for taller in heads[:rank])
    ]
    heads = heads or [Head(float(light.x[light.fitted.argmax()]), None, tallest)]
    weights = np.maximum(curves.parts[light.system], 0) * curves.used + 1e-300
    misfit = float(np.average((curves.intensity - curves.model) ** 2, weights=weights)) ** 0.5
    contrast = tallest / max(misfit, 1e-6 * tallest, 1e-300)
    sure = contrast > _SURE_CONTRAST and (found.Tr.value is not None or found.Tv.value is not None)
    return System(sure, tuple(heads), light.windows_nm, contrast)


def _list_features(light: SystemLight, further: list[Peak]) -> list[Feature]:
    """The extreme of a ghost or of an absorption band, and of each of the ghost's other sequences."""
    tops = [(float(light.x[light.fitted.argmax()]), float(light.fitted.max()))]
    is_ghost = light.sign > 0
    for peak in further:
        apart = all(abs(peak.at_nm - at_nm) > light.order * _SEQUENCE_NM for at_nm, _ in tops)
        if is_ghost and apart and peak.height > _LEAST_HEAD * tops[0][1]:
            tops.append((peak.at_nm, peak.height))
    shift_nm = light.segments[0].shift_nm
    return [Feature(light.system, at_nm, at_nm / light.order - shift_nm, light.sign * height) for at_nm, height in tops]
