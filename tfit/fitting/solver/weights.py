"""How large the noise is at each pixel, judged from the residual."""

import math

import numpy as np
from scipy import ndimage

from tfit.arrays import Bools, Floats
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.kernels import fit_gaussian_variance, fit_variance
from tfit.fitting.solver.objective import Point
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2

_ROBUST_DOF = 3.0
_ROBUST_SHARE = 0.632  # of Gaussian noise's variance that Student's t with three degrees of freedom reports

_SMOOTHING_FWHM = VARIANCE_PER_FWHM2**0.5  # the standard deviation of the Gaussian that stands for the slit
_SPREAD_FWHM = 0.3  # the sigma over which a variance is averaged: just enough to join a line's two flanks
_LEAST_VARIANCE = 0.15  # of the mean, so that misfit at the peaks cannot leave the fit to the dark pixels
_BEST_ACCURACY = 0.002  # of a window's whole signal: a change so small counts for at most one in chi-square
_LEAST_FREEDOM = 0.5  # the share of the independent values that is taken to be left, however many the parameters


def estimate_variance(residual: Floats, signal: Floats, used: Bools, *, robust: bool = False) -> Floats:
    """The variance at every pixel, as the mixture of `list_variance_terms` that the used pixels' residuals show."""
    if not robust:
        return fit_gaussian_variance(residual, signal, used)
    squares = residual[used] ** 2
    median = float(np.partition(squares, squares.size // 2)[squares.size // 2])
    return fit_variance(residual, signal, used, median, _ROBUST_DOF, 12) / _ROBUST_SHARE


def estimate_weights(problem: Problem, point: Point, used: Bools) -> Floats:
    """One over the scatter, segment by segment: that which the residual shows, or the user's errors scaled to it.

    A real spectrum's misfit is correlated from pixel to pixel. Its weights are tempered by as much, so that the cost
    is a true chi-square for any curve that came through the slit, and can be weighed against priors.
    """
    scatter, residuals = np.empty(used.size), _remove_effects(point)
    for index, (segment, where) in enumerate(zip(problem.segments, problem.slices, strict=True)):
        residual, signal, sigma = residuals[where], point.signal[where], segment.pixels.sigma
        if sigma is not None:
            alone = len(problem.segments) == 1  # then lmfit's chi-square stays that of the user's errors
            scatter[where] = sigma * (1.0 if alone else np.sqrt(np.mean((residual / sigma)[used[where]] ** 2)) or 1.0)
        elif problem.terms.real:
            fwhm_pixels = segment.line_width_nm(point.values) / segment.pixels.step_nm
            scatter[where] = _estimate_scatter_with_misfit(residual, signal, used[where], fwhm_pixels)
        else:
            scatter[where] = np.sqrt(estimate_variance(residual, signal, used[where]))
        if problem.terms.real:
            scatter[where] = np.maximum(scatter[where], math.sqrt(_LEAST_VARIANCE * np.mean(scatter[where] ** 2)))
            rows = (np.array([residual, signal]) / scatter[where])[:, used[where]]
            scatter[where] *= math.sqrt(measure_smooth_noise(point, index, *rows))
    return used / scatter


def _estimate_scatter_with_misfit(residual: Floats, signal: Floats, used: Bools, fwhm_pixels: float) -> Floats:
    """A fit must not be able to excuse what it misses as noise, and so miss it the more.

    So a few large residuals, as at a band's head, do not count. Nor can a line's flanks be noisier than its top.
    """
    variance = estimate_variance(residual, signal, used, robust=True)
    return np.sqrt(ndimage.gaussian_filter1d(variance, _SPREAD_FWHM * fwhm_pixels, mode="nearest"))


def measure_noise_level(weights: Floats) -> float:
    """The geometric mean of the scatter that these weights stand for."""
    return math.exp(-np.log(weights[weights > 0]).mean())


def measure_smooth_noise(point: Point, index: int, residual: Floats, signal: Floats) -> float:
    """The variance of a segment's weighted residual at the frequencies that pass the slit, or else its whole one.

    `signal` is weighted too. However bright that is, no model follows it better than to a small share.
    """
    problem = point.objective.problem
    segment = problem.segments[index]
    width = _SMOOTHING_FWHM * segment.line_width_nm(point.values) / segment.pixels.step_nm
    kernel = np.exp(-((np.arange(-int(3 * width), int(3 * width) + 1) / width) ** 2) / 2)
    smooth = np.convolve(residual, kernel / np.linalg.norm(kernel))
    whole, passed = (float(curve @ curve) / residual.size for curve in (residual, smooth))
    # The parameters have absorbed their share of the few independent values that a smooth curve has.
    independent = residual.size * float(kernel @ kernel) / float(kernel.sum()) ** 2
    absorbed = problem.count_parameters(index) / independent
    best = _BEST_ACCURACY**2 * signal.size * float(signal.var())
    return max(passed / max(1 - absorbed, _LEAST_FREEDOM), whole, best) or 1.0  # a blank frame leaves nothing


def _remove_effects(point: Point) -> Floats:
    """The residual, less what the random effects account for."""
    objective = point.objective
    if not objective.effects:
        return point.residual
    return np.divide(point.weighted, objective.weights, out=point.residual.copy(), where=objective.weights > 0)


def estimate_robust_scatter(residual: Floats, signal: Floats, used: Bools, sigma: Floats | None) -> Floats:
    """The local standard deviation of one segment's residual, unmoved by outliers."""
    unit = 1.0 if sigma is None else sigma
    return np.sqrt(estimate_variance(residual / unit, signal, used, robust=True)) * unit


def measure_misfit(residual: Floats, signal: Floats) -> float:
    """The residual's rms beyond white noise, over that of the signal about its mean."""
    # Second differences keep six times the variance of white noise, while a smooth misfit drops out.
    bends = 2 * residual[1:-1] - residual[:-2] - residual[2:]
    signal = signal - signal.sum() / signal.size
    return math.sqrt(max(float(residual @ residual - bends @ bends / 6), 0.0)) / (math.sqrt(signal @ signal) + 1e-150)


def measure_correlation_sigmas(residual: Floats) -> float:
    """The lag-one autocorrelation, in units of what white noise would show."""
    return float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300) * np.sqrt(residual.size))
