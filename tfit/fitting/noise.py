"""How large the noise is at each pixel, judged from the residual, and which pixels stand out of it."""

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.kernels import variance_polynomial
from tfit.fitting.objective import Point

OUTLIER_SIGMAS = 5.5
_GAUSSIAN_DOF = 1e6
_ROBUST_DOF = 3.0
_ROBUST_SHARE = 0.632  # of Gaussian noise's variance that Student's t with three degrees of freedom reports
_MODEL_ACCURACY = 1e-3  # of the peak: smaller departures are never outliers


def variance_of(residual: Floats, signal: Floats, used: Bools, *, terms: int = 3, robust: bool = False) -> Floats:
    """Variance at every pixel as read noise, plus shot noise, plus (with three terms) a share of the signal."""
    level = signal - signal.min()
    level /= level.max() or 1.0
    squares = residual[used] ** 2
    typical = np.partition(squares, squares.size // 2)[squares.size // 2] if robust else 0.0
    start = float(typical or squares.mean())
    if not start > 0:
        return np.full(level.size, 1e-200)
    dof, rounds = (_ROBUST_DOF, 12) if robust else (_GAUSSIAN_DOF, 4)
    read, shot, share = variance_polynomial(squares, level[used], terms, start, dof, rounds)
    variance = (read + level * (shot + level * share)) / (_ROBUST_SHARE if robust else 1.0)
    return np.maximum(variance, 0.02 * variance.mean() + 1e-12 * start)


def roughness(residual: Floats, used: Bools) -> Floats:
    """Second differences, scaled so that white noise keeps its variance while a smooth misfit drops out."""
    kept = residual[used]
    rough = np.zeros(residual.size)
    rough[np.flatnonzero(used)[1:-1]] = (2 * kept[1:-1] - kept[:-2] - kept[2:]) / np.sqrt(6)
    return rough


def weights_for(point: Point, used: Bools, sigma: Floats | None) -> Floats:
    """One over the noise. Misfit counts as equal everywhere, so where it dominates the fit is unweighted."""
    if sigma is not None:
        return used / sigma
    white = variance_of(roughness(point.residual, used), point.signal + point.baseline, used, terms=2)
    misfit = max(float(np.mean(point.residual[used] ** 2 - white[used])), 0.0)
    return used / np.sqrt(white + misfit)


def deviations(point: Point, used: Bools, sigma: Floats | None) -> Floats:
    """The residual in units of its robust local scatter."""
    unit = 1.0 if sigma is None else sigma
    variance = variance_of(point.residual / unit, point.signal, used, robust=True) * unit**2
    # Counts so few that most are equal would make every other count an outlier.
    floor = (_MODEL_ACCURACY * point.signal.max()) ** 2 / 4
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
