"""The noise behind a residual: in each segment, a standard deviation at each pixel times an AR process."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import estimate_variance
from tfit.fitting.uncertainty import autoregression


@dataclass(frozen=True, eq=False)
class Noise:
    """Of one segment's used pixels, which are `where` among all the used ones. The innovations have unit variance."""

    where: slice
    deviation: Floats
    coefficients: Floats

    def covariance(self, rows: Floats) -> Floats:
        """Of rows @ noise, for rows over this segment's used pixels."""
        responses = autoregression.compute_impulse_responses(
            np.ascontiguousarray(rows * self.deviation), self.coefficients
        )
        return responses @ responses.T


@dataclass(frozen=True, eq=False)
class Scatter:
    segments: tuple[Noise, ...]

    @classmethod
    def of(cls, solution: Solution, residual: Floats, basis: Floats) -> "Scatter":
        """From a weighted residual over the used pixels, left by a fit that absorbed whatever lies along `basis`."""
        signal, found = solution.point.signal[solution.used], []
        ends = accumulate((np.count_nonzero(solution.used[where]) for where in solution.problem.slices), initial=0)
        for where in (slice(*pair) for pair in pairwise(ends)):
            deviation = np.sqrt(estimate_variance(residual[where], signal[where], np.ones(signal[where].size, bool)))
            own = basis[:, where] if where == slice(0, signal.size) else _find_absorbed_directions(basis[:, where])
            coefficients, variance = autoregression.fit_autoregression(
                residual[where] / deviation, np.ascontiguousarray(own)
            )
            found.append(Noise(where, deviation * math.sqrt(variance), coefficients))
        return cls(tuple(found))

    def covariance(self, rows: Floats) -> Floats:
        """Of rows @ noise. The priors' observations, which follow the pixels, have unit variance."""
        by_prior = rows[:, self.segments[-1].where.stop :]
        return reduce(
            np.add, (noise.covariance(rows[:, noise.where]) for noise in self.segments), by_prior @ by_prior.T
        )


def _find_absorbed_directions(rows: Floats) -> Floats:
    """Given one segment's columns of an orthonormal basis, the directions that the fit absorbs there."""
    leverages, directions = np.linalg.eigh(rows @ rows.T)
    mostly = leverages > 0.5
    return (directions[:, mostly] / np.sqrt(leverages[mostly])).T @ rows
