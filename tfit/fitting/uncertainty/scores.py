"""Tests of what a fit holds and of what it leaves out, none of which needs another fit.

Rao's score test judges a term that the model lacks, from how the residual follows its shape.
"""

from functools import cached_property

import numpy as np
from scipy import special

from tfit.arrays import Floats
from tfit.fitting.solver.linear import orthonormalise, project_out
from tfit.fitting.uncertainty.covariance import Uncertainty, weigh_curves
from tfit.fitting.uncertainty.scatter import Scatter

_FALSE_ALARM = 2e-4
_LEAST_NEW = 1e-4  # of a shape's sum of squares; the fit already holds the rest
_ROUNDING = 1e-9  # of the data: a flat spectrum is left with such a trace of signal


class Extension:
    """The fit with some further shapes, to first order. Its size is quickly known, and its significance is not.

    Attributes:
        explained: The part of the weighted residual that they would fit.
    """

    def __init__(self, uncertainty: Uncertainty, shapes: Floats) -> None:
        self.uncertainty, self._shapes = uncertainty, shapes
        rows = weigh_curves(uncertainty.solution, shapes)
        norms = np.sqrt(np.vecdot(rows, rows))[:, None] + 1e-150
        rows = project_out(rows / norms, uncertainty.basis)
        strengths, directions = np.linalg.eigh(rows.dot(rows.T))
        mixes = (directions[:, strengths > _LEAST_NEW] / np.sqrt(strengths[strengths > _LEAST_NEW])).T
        self._rows = mixes.dot(rows)
        self._scores = self._rows.dot(uncertainty.residual)
        self._amplitudes = self._scores.dot(mixes) / norms[:, 0]
        self.explained: Floats = self._scores.dot(self._rows)

    @property
    def gain(self) -> float:
        """In cost."""
        return float(self._scores.dot(self._scores))

    def moves(self) -> dict[str, float]:
        """Of each parameter."""
        return predict_bias(self.uncertainty, -self._amplitudes.dot(self._shapes))

    @cached_property
    def significant(self) -> bool:
        """Whether it explains more than noise could."""
        uncertainty, scores = self.uncertainty, self._scores
        if not scores.any():
            return False
        left, basis = uncertainty.residual - self.explained, np.vstack([uncertainty.basis, self._rows])
        covariance = Scatter.of(uncertainty.solution, left, basis).covariance(self._rows)
        return bool(special.chdtrc(scores.size, scores @ np.linalg.solve(covariance, scores)) < _FALSE_ALARM)


def estimate_coefficient(uncertainty: Uncertainty, shape: Floats) -> tuple[float, float]:
    """What a fit would give for the amplitude of one further shape, and the sigma of that."""
    row = project_out(weigh_curves(uncertainty.solution, shape), uncertainty.basis)
    influence = row / (row @ row + 1e-300)
    return float(influence @ uncertainty.residual), float(
        np.sqrt(uncertainty.scatter.covariance(influence[None])[0, 0])
    )


def predict_bias(uncertainty: Uncertainty, shape: Floats) -> dict[str, float]:
    """How far each parameter would move, to first order, if the data held this much more."""
    return dict(
        zip(
            uncertainty.names, (uncertainty.influence @ weigh_curves(uncertainty.solution, shape)).tolist(), strict=True
        )
    )


def measure_presence(uncertainty: Uncertainty, system: str, index: int, rivals: Floats | None = None) -> float:
    """The chi-square by which a system's signal in one segment stands above the noise and the other components.

    `rivals` are further curves over that segment, which it must stand above too.
    """
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    segment, evaluation = problem.segments[index], solution.point.evaluations[index]
    amplitudes, own = (
        solution.amplitudes(index),
        np.array([component.group == system for component in segment.components]),
    )
    signal = (amplitudes * own).dot(evaluation.shapes)
    if np.ptp(signal) <= _ROUNDING * np.abs(segment.pixels.intensity).max():
        return 0.0
    others = [
        *evaluation.shapes[~own & (amplitudes > 0)],
        *segment.baseline.values(),
        *(() if rivals is None else rivals),
    ]
    rows = weigh_curves(solution, problem.placed(index, np.array([signal, *others])))
    alone = project_out(rows[0], orthonormalise(rows[1:]))
    return float((alone @ alone) ** 2 / (uncertainty.scatter.covariance(alone[None])[0, 0] + 1e-300))


def measure_total_presence(uncertainty: Uncertainty, system: str) -> float:
    """The same over all the segments that hold the system."""
    return sum(measure_presence(uncertainty, system, index) for index in uncertainty.solution.problem.parts_of(system))
