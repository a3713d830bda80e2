"""The peaks of a frame in each range that a series keeps watch on, to be compared with an `Outline`."""

from collections.abc import Iterable

import numpy as np

from tfit.arrays import Bools
from tfit.fitting.frames.outline import Outline, Peaks
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.solution import Solution
from tfit.fitting.values import Span

_SHIFT_ROOM_NM = 2.0  # beside a named system's usual windows, for an axis that is off


def is_covered(outlines: Iterable[Outline], peaks: Peaks) -> bool:
    return any(outline.covers(peaks) for outline in outlines)


def find_searched_peaks(recording: Recording) -> Peaks:
    """Wherever a fit may look."""
    return Peaks.of(recording.spectrum.intensity, _mark_searched(recording))


def find_peaks_beyond(terms: Terms, recording: Recording) -> Peaks | None:
    """Where a frame's own fit may look, and these terms do not; None if there is no such place."""
    x, datasets = recording.spectrum.wavelength_nm, recording.settings.datasets
    watched = ~_mark_spans(x, [part.window_nm for part in terms.parts])
    if datasets and watched.any():
        usual = (window for dataset in datasets for window in dataset.windows_nm)
        watched &= _mark_spans(x, [(lo_nm - _SHIFT_ROOM_NM, hi_nm + _SHIFT_ROOM_NM) for lo_nm, hi_nm in usual])
    if not (watched.any() and (watched := watched & _mark_searched(recording)).any()):
        return None
    return Peaks.of(recording.spectrum.intensity, watched)


def find_unfitted_peaks(solution: Solution) -> Peaks:
    x = solution.problem.recordings[0].spectrum.wavelength_nm
    fitted_nm = np.concatenate([segment.pixels.wavelength_nm for segment in solution.problem.segments])
    residual = np.full(x.size, np.nan)
    residual[np.searchsorted(x, fitted_nm)] = solution.point.residual
    return Peaks.of(residual, _mark_searched(solution.problem.recordings[0]) & np.isfinite(residual))


def _mark_searched(recording: Recording) -> Bools:
    x, settings = recording.spectrum.wavelength_nm, recording.settings
    return _mark_spans(x, settings.window or [recording.range_nm]) & ~_mark_spans(x, settings.mask)


def _mark_spans(x: np.ndarray, spans: Iterable[Span]) -> Bools:
    marks = np.zeros(x.size, bool)
    for lo_nm, hi_nm in spans:
        marks[x.searchsorted(lo_nm) : x.searchsorted(hi_nm, "right")] = True
    return marks
