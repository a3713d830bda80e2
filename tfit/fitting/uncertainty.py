"""The covariance of the fitted parameters, for noise that is unequal and correlated and a lamp that is uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from tfit.arrays import Floats
from tfit.fitting import autoregression, noise
from tfit.fitting.objective import pseudoinverse
from tfit.fitting.solve import Solution


@dataclass(frozen=True, eq=False)
class Scatter:
    """Noise as a standard deviation at each pixel times a stationary autoregressive process."""

    deviation: Floats
    memory: Floats  # of that process, whose shocks have unit variance

    def covariance(self, rows: Floats) -> Floats:
        """The covariance of rows @ noise."""
        responses = autoregression.shock_responses(np.ascontiguousarray(rows * self.deviation), self.memory)
        return responses @ responses.T


@dataclass(frozen=True, eq=False)
class Uncertainty:
    names: tuple[str, ...]
    covariance: Floats
    plain: Floats  # what least squares reports if the weighted noise is white
    calibration: Floats  # the part of `covariance` that the lamp contributes
    scatter: Scatter
    influence: Floats  # how each parameter answers to each used pixel's weighted residual
    basis: Floats  # orthonormal rows that span what the fit can absorb, on the used pixels

    def sigma(self, name: str) -> float:
        return self._root(self.covariance, name)

    def sigma_plain(self, name: str) -> float:
        return self._root(self.plain, name)

    def _root(self, matrix: Floats, name: str) -> float:
        index = self.names.index(name)
        return math.sqrt(max(matrix[index, index], 0.0))


def unit_cost(solution: Solution, uncertainty: Uncertainty, name: str) -> float:
    """The rise in cost that stands for one in chi-square along a parameter, given the noise's correlation."""
    freedom = max(solution.used.sum().item() - len(uncertainty.basis), 1)
    plain = uncertainty.sigma_plain(name)
    inflation = (uncertainty.sigma(name) / plain) ** 2 if plain else 1.0
    return solution.point.cost / freedom * inflation


def estimate(solution: Solution) -> Uncertainty:
    """The sandwich estimate, over all fitted parameters, scales and baseline included, and those tied to them."""
    problem, point, used = solution.problem, solution.point, solution.used
    parameters, weights = problem.parameters, solution.objective.weights
    linear = {
        each.scale: curves[0] for each, curves in zip(problem.components, point.curves, strict=True)
    } | problem.baseline
    jacobian = (np.vstack([point.slopes, *(linear[name] for name in parameters.direct)]) * weights).compress(
        used, axis=1
    )
    influence, basis = pseudoinverse(jacobian)
    if parameters.tied:
        tied = parameters.chain(point.values).T @ influence[: len(parameters.searched)]
        influence = np.vstack([influence, tied])

    scatter = scatter_of(point.weighted[used], point.signal[used], basis)
    moves = _calibration_changes(solution)[:, used] @ influence.T
    plain = influence @ influence.T * point.cost / max(jacobian.shape[1] - len(basis), 1)
    names = parameters.searched + parameters.direct + parameters.tied
    return Uncertainty(
        names, scatter.covariance(influence) + moves.T @ moves, plain, moves.T @ moves, scatter, influence, basis
    )


def scatter_of(residual: Floats, signal: Floats, basis: Floats) -> Scatter:
    """The noise behind the residual of a fit that could absorb whatever lies along `basis`."""
    deviation = np.sqrt(noise.variance_of(residual, signal, np.ones(residual.size, bool)))
    memory, variance = autoregression.fitted(residual / deviation, np.ascontiguousarray(basis))
    return Scatter(deviation * math.sqrt(variance), memory)


def _calibration_changes(solution: Solution) -> Floats:
    """How the weighted model changes as the apparatus function moves by one sigma in each of its directions."""
    optics, point = solution.problem.optics, solution.point
    variants = optics.instrument.profile_variants(optics.centre_nm) if optics.instrument else ()
    if not variants:
        return np.zeros((0, point.signal.size))
    return (solution.objective.model.total(point.values, variants) - point.signal) * solution.objective.weights
