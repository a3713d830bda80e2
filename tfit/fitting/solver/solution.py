"""A problem at its minimum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.problem.problem import Problem
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver import weights
from tfit.fitting.solver.objective import Objective, Point


@dataclass(frozen=True, eq=False)
class Solution:
    """
    Attributes:
        origin: Terms from which `solve` arrives at this very solution; None if it is only good enough to judge a model.
        rivals: Where other starts ended, under the same weights.
    """

    objective: Objective
    point: Point
    converged: bool
    outliers: Bools
    origin: Terms | None = None
    lmfit: Any = None
    rivals: tuple[Point, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @cached_property
    def terms(self) -> Terms:
        """To start from where this fit ended."""
        terms = self.problem.terms_at(self.point.values, self.outliers)
        for index, where in enumerate(self.problem.slices) if self.objective.effects else ():
            terms = terms.with_part(index, noise=weights.measure_noise_level(self.objective.weights[where]))
        return terms

    @cached_property
    def used(self) -> Bools:
        return self.objective.weights > 0

    @cached_property
    def misfit(self) -> float:
        return weights.measure_misfit(self.point.residual[self.used], self.point.signal[self.used])

    def amplitudes(self, index: int) -> Floats:
        """Of one segment's components."""
        return np.array(
            [self.point.values[component.amplitude] for component in self.problem.segments[index].components]
        )

    def signal_of(self, group: str) -> Floats:
        """The sum of the components of one system, or of the atomic lines."""
        if group not in self._signals:
            pairs = enumerate(zip(self.problem.segments, self.point.evaluations, strict=True))
            self._signals[group] = np.concatenate(
                [
                    (self.amplitudes(index) * [component.group == group for component in segment.components]).dot(
                        evaluation.shapes
                    )
                    for index, (segment, evaluation) in pairs
                ]
            )
        return self._signals[group]

    @cached_property
    def _signals(self) -> dict[str, Floats]:
        return {}

    def area_of(self, group: str) -> float:
        """The integral of its signal over the segments, in the file's unit × nm."""
        signal, problem = self.signal_of(group), self.problem
        pairs = zip(problem.segments, problem.slices, strict=True)
        return float(sum(np.trapezoid(signal[where], segment.pixels.wavelength_nm) for segment, where in pairs))

    def strength_of(self, group: str) -> float:
        """The area of its structure: a broad, low system has a large area, and yet hardly shows."""
        signal, pairs = self.signal_of(group), zip(self.problem.segments, self.problem.slices, strict=True)
        return float(
            sum(
                np.abs(signal[where] - np.median(signal[where])).mean() * segment.pixels.span_nm
                for segment, where in pairs
            )
        )

    def main_segment(self, system: str) -> int:
        """That in which a system is brightest."""
        signal = self.signal_of(system) if len(self.problem.segments) > 1 else self.point.signal
        return int(np.argmax([signal[where].max() for where in self.problem.slices]))

    def line_width_nm(self, index: int) -> float:
        return self.problem.segments[index].line_width_nm(self.point.values)
