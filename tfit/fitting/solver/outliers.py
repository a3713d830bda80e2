"""Which pixels stand out of the residual, and are left out of a fit."""

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.features.spikes import SPIKE_SIGMAS, find_runs, find_spikes
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.objective import Point
from tfit.fitting.solver.weights import estimate_robust_scatter

OUTLIER_SIGMAS = SPIKE_SIGMAS
_FLANK_SIGMAS = 1.5
_DEEP_SIGMAS = 3.0
_WIDEST_DEAD_PIXELS = 2  # a broader dip is misfit, and stays in
LONGEST_DARK_END = 0.05  # of a window; a longer one is the continuum's
_LEAST_OUTLIER = 0.01  # of the peak: models are no better than this, and the fit hardly feels less
_LEAST_ON_BAND = 0.3  # of the signal there: a real spectrum's model may miss the top of a sharp head by nearly so much


def find_outliers(problem: Problem, point: Point) -> Bools:
    """Spikes, dead pixels and dark ends; and for the plain model, which has no terms for them, foreign lines too."""
    marks = np.zeros(problem.usable.size, bool)
    for segment, where in zip(problem.segments, problem.slices, strict=True):
        pixels, residual, signal = segment.pixels, point.residual[where], point.signal[where]
        if np.abs(residual).max() < _LEAST_OUTLIER * signal.max():
            continue
        scatter = estimate_robust_scatter(residual, signal, pixels.usable, pixels.sigma)
        scatter = np.maximum(scatter, _LEAST_OUTLIER * signal.max() / OUTLIER_SIGMAS)
        if problem.terms.real:
            scatter = np.maximum(scatter, _LEAST_ON_BAND * signal / OUTLIER_SIGMAS)
        deviation = np.where(pixels.usable, residual / scatter, 0.0)
        if np.abs(deviation).max() < OUTLIER_SIGMAS:
            continue
        if problem.settings.model == "plain":
            marks[where] = _mark_foreign_lines(deviation)
        else:
            fwhm_pixels = segment.line_width_nm(point.values) / pixels.step_nm
            marks[where] = find_spikes(deviation * scatter, scatter, fwhm_pixels) & (np.abs(deviation) > _FLANK_SIGMAS)
            marks[where][pixels.usable] |= mark_dark_ends(deviation[pixels.usable])
    return marks


def mark_dark_ends(deviation: Floats) -> Bools:
    """The masked pixels at the ends of a detector, which would pull the continuum down. `deviation` is in sigmas."""
    marks = np.zeros(deviation.size, bool)
    for inwards, own in ((deviation, marks), (deviation[::-1], marks[::-1])):
        count = int(np.argmax(inwards > -_FLANK_SIGMAS))
        own[:count] = count < LONGEST_DARK_END * deviation.size and inwards[:count].min(initial=0.0) < -OUTLIER_SIGMAS
    return marks


def _mark_foreign_lines(deviation: Floats) -> Bools:
    """Peaks above the fit with their flanks, and dead pixels."""
    marks = np.zeros(deviation.size, bool)
    for sign in (1, -1):
        excess = sign * deviation
        for run in find_runs(excess > _FLANK_SIGMAS) if excess.max() >= OUTLIER_SIGMAS else ():
            narrow = np.count_nonzero(excess[run] > _DEEP_SIGMAS) <= _WIDEST_DEAD_PIXELS
            marks[run] |= excess[run].max() >= OUTLIER_SIGMAS and (sign > 0 or narrow)
    return marks
