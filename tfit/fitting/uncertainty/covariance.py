"""The covariance of the fitted parameters, for noise that is unequal and correlated and a lamp that is uncertain.

It is the sandwich estimate (Huber 1967; White 1980), with the noise of `Scatter` as its filling.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.solver.linear import project_out
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import measure_smooth_noise
from tfit.fitting.uncertainty.scatter import Scatter


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A solution, linearised. Its rows run over the observations: the used pixels, whitened, and then any priors.

    Attributes:
        names: Of the searched, the direct and the tied parameters.
        jacobian: The model's slopes by the searched and the direct ones.
        influence: How each parameter answers to each pixel's residual.
        basis: Orthonormal rows that span what the fit can absorb.
        widening: What more a parameter's variance is known to hold than this fit's noise explains.
    """

    solution: Solution
    names: tuple[str, ...]
    jacobian: Floats
    influence: Floats
    basis: Floats
    widening: Floats | float = 0.0

    @classmethod
    def of(cls, solution: Solution) -> "Uncertainty":
        point, parameters = solution.point, solution.problem.parameters
        jacobian, influence, basis = point.linearised
        if parameters.tied:
            tied = parameters.chain(point.values).T @ influence[: len(parameters.searched)]
            influence = np.vstack([influence, tied])
        return cls(solution, parameters.searched + parameters.direct + parameters.tied, jacobian, influence, basis)

    @cached_property
    def residual(self) -> Floats:
        point = self.solution.point
        return np.append(point.weighted[self.solution.used], point.objective.miss_priors(point.values))

    @property
    def by_pixel(self) -> Floats:
        """How each parameter answers to the intensity of each used pixel."""
        objective, used = self.solution.objective, self.solution.used
        whitened = np.zeros((len(self.influence), used.size))
        whitened[:, used] = self.influence[:, : np.count_nonzero(used)]
        return ((objective.effects.whiten(whitened) if objective.effects else whitened) * objective.weights)[:, used]

    @cached_property
    def absorbing(self) -> Floats:
        """Rows over all the pixels. A weighted curve's products with them are what fit and effects take of it."""
        used, effects = self.solution.used, self.solution.objective.effects
        basis = np.zeros((len(self.basis), used.size))
        basis[:, used] = self.basis[:, : np.count_nonzero(used)]
        if effects is None:
            return basis
        # Whitening is symmetric, so it may act on what a curve is multiplied by, and not on each curve.
        shares = np.sqrt(effects.variances / (1 + effects.variances))
        return np.vstack([effects.whiten(basis), effects.directions * shares[:, None]])

    @cached_property
    def unexplained(self) -> Floats:
        """The whitened residual at every pixel, less what the fit could still absorb."""
        used = self.solution.used
        left = np.zeros(used.size)
        left[used] = project_out(self.residual, self.basis)[: np.count_nonzero(used)]
        return left

    @cached_property
    def pull(self) -> Floats:
        """A weighted curve's product with it is that curve's score."""
        effects = self.solution.objective.effects
        return effects.whiten(self.unexplained) if effects else self.unexplained

    @cached_property
    def unit_variance(self) -> float:
        """Of the weighted residual, were it white: the reduced chi-square."""
        return self.solution.point.cost / max(self.residual.size - len(self.basis), 1)

    @cached_property
    def smooth_variance(self) -> float:
        """The same for a curve that came through the slit: the cost that stands for one in chi-square."""
        solution, point = self.solution, self.solution.point
        if solution.objective.effects:
            return 1.0
        rows, slices = np.array([point.weighted, point.signal * solution.objective.weights]), solution.problem.slices
        by_segment = (rows[:, where][:, solution.used[where]] for where in slices)
        return max(measure_smooth_noise(point, index, *own) for index, own in enumerate(by_segment))

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter.of(self.solution, self.residual, self.basis)

    @cached_property
    def plain(self) -> Floats:
        """What least squares reports if the weighted noise is white."""
        return self.influence @ self.influence.T * self.unit_variance

    @cached_property
    def noise(self) -> Floats:
        """The covariance without the lamp's part."""
        return self.scatter.covariance(self.influence)

    @cached_property
    def lamp_changes(self) -> Floats:
        return _list_calibration_changes(self.solution)

    @cached_property
    def calibration(self) -> Floats:
        """The lamp's part."""
        moves = self.lamp_changes @ self.influence.T
        return moves.T @ moves

    @cached_property
    def covariance(self) -> Floats:
        return self.noise + self.calibration + self.widening

    def sigma(self, name: str) -> float:
        return self._root(self.covariance, name)

    def sigma_plain(self, name: str) -> float:
        return self._root(self.plain, name)

    def unit_cost(self, name: str) -> float:
        """The rise in cost that stands for one in chi-square along a parameter, given the noise's correlation."""
        plain = self.sigma_plain(name)
        return self.unit_variance * ((self.sigma(name) / plain) ** 2 if plain else 1.0)

    def _root(self, matrix: Floats, name: str) -> float:
        index = self.names.index(name)
        return math.sqrt(max(matrix[index, index], 0.0))


def weigh_curves(solution: Solution, curves: Floats) -> Floats:
    """Curves over all the pixels, as rows of the linearised fit."""
    return solution.objective.rows(curves)


def _list_calibration_changes(solution: Solution) -> Floats:
    """How the model changes as a slit function moves by one sigma in each of its directions.

    The segments of one file move together, since they have one lamp.
    """
    problem, point = solution.problem, solution.point
    changes: dict[tuple[int, int], Floats] = {}
    for index, (segment, where) in enumerate(zip(problem.segments, problem.slices, strict=True)):
        instrument = segment.optics.instrument
        if variants := instrument and instrument.profile_variants(segment.optics.centre_nm):
            curves = point.evaluations[index].recalibrated(solution.amplitudes(index), variants)
            for direction, curve in enumerate(curves):
                change = changes.setdefault((id(instrument), direction), np.zeros(point.signal.size))
                change[where] = curve - point.signal[where]
    return weigh_curves(solution, np.array(list(changes.values())).reshape(-1, point.signal.size))
