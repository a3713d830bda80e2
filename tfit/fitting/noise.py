"""How large the noise is at each pixel, judged from the residual, and which pixels stand out of it."""

import math

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.kernels import variance_mixture, variance_terms
from tfit.fitting.objective import Point

OUTLIER_SIGMAS = 5.5
_GAUSSIAN_DOF = 1e6
_ROBUST_DOF = 3.0
_ROBUST_SHARE = 0.632  # of Gaussian noise's variance that Student's t with three degrees of freedom reports
_LEAST_VARIANCE = 0.02  # of the mean, so that a few quiet pixels cannot take over a fit
_LEAST_OUTLIER = 0.01  # of the peak: models are no better than this, and the fit hardly feels less


def variance_of(residual: Floats, signal: Floats, used: Bools, *, robust: bool = False) -> Floats:
    """The variance at every pixel, as the mixture of `variance_terms` that the used pixels' residuals show."""
    terms, squares = variance_terms(signal), residual[used] ** 2
    typical = float(np.partition(squares, squares.size // 2)[squares.size // 2] if robust else 0) or float(
        squares.mean()
    )
    if not typical > 0:
        return np.full(signal.size, 1e-200)
    dof, rounds, share = (_ROBUST_DOF, 12, _ROBUST_SHARE) if robust else (_GAUSSIAN_DOF, 5, 1.0)
    variance = variance_mixture(squares / typical, terms.compress(used, axis=1), dof, rounds) @ terms
    return np.maximum(variance, _LEAST_VARIANCE * variance.mean() + 1e-12) * (typical / share)


def misfit(point: Point, used: Bools) -> float:
    """The residual's rms beyond white noise, over that of the signal about the baseline."""
    residual, signal = point.residual[used], point.signal[used]
    # Second differences keep six times the variance of white noise, while a smooth misfit drops out.
    bends = 2 * residual[1:-1] - residual[:-2] - residual[2:]
    signal -= signal.sum() / signal.size
    return math.sqrt(max(float(residual @ residual - bends @ bends / 6), 0.0)) / (math.sqrt(signal @ signal) + 1e-150)


def correlation_sigmas(residual: Floats) -> float:
    """The correlation of neighbours, in units of what white noise would show."""
    return float(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300) * np.sqrt(residual.size))


def weights_for(point: Point, used: Bools, sigma: Floats | None) -> Floats:
    """One over the scatter: the user's errors, or else those that the residual shows."""
    return used / (np.sqrt(variance_of(point.residual, point.signal, used)) if sigma is None else sigma)


def deviations(point: Point, used: Bools, sigma: Floats | None) -> Floats:
    """The residual in units of its robust local scatter."""
    unit = 1.0 if sigma is None else sigma
    variance = variance_of(point.residual / unit, point.signal, used, robust=True) * unit**2
    floor = (_LEAST_OUTLIER * point.signal.max() / OUTLIER_SIGMAS) ** 2
    return point.residual / np.sqrt(np.maximum(variance, floor))


def outlying(deviation: Floats, usable: Bools) -> Bools:
    """Peaks above the fit with their flanks, and dead pixels. A broad dip is misfit, and stays in."""
    marks = np.zeros(usable.size, bool)
    for sign in (1, -1):
        excess = np.where(usable, sign * deviation, 0.0)
        if excess.max() < OUTLIER_SIGMAS:
            continue
        for run in runs(excess > 1.5):
            if excess[run].max() >= OUTLIER_SIGMAS and (sign > 0 or np.count_nonzero(excess[run] > 3) <= 2):
                marks[run] = True
    return marks


def runs(marks: Bools) -> list[slice]:
    """The stretches of neighbouring marked pixels."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return [slice(start, end) for start, end in edges.reshape(-1, 2).tolist()]
