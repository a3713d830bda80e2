"""The quick fit of a clean frame: the solver's step, taken on arrays that are set up once for the series.

It saves what `solver.solve` spends around its steps. The bands come from `basis.py`, the weights are renewed with each
step from the residual that the step promises, and the last step is so short that the model is not evaluated again.
A frame that does not settle is left to the solver.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.frames.basis import Blurred, LowRank
from tfit.fitting.problem.problem import Problem, Segment
from tfit.fitting.solver.descent import list_reaches
from tfit.fitting.solver.kernels import fit_gaussian_variance, minimise_in_box
from tfit.fitting.solver.objective import Objective
from tfit.fitting.solver.solve import CLOSELY
from tfit.fitting.solver.step import UNBOUNDED, make_box, step_in_box
from tfit.jit import MARKS, MATRIX, VECTOR, compiled
from tfit.radiation.components import BROADENING, BandSystem, Component
from tfit.radiation.model import Evaluation, Model

_TOLERANCE = CLOSELY / 2  # in chi-square
_MOST_STEPS = 12  # a frame like the series' others needs two or three
_MOST_REWEIGHTINGS = 8
_SETTLED = 0.2  # of the tolerance, for the last change of the weights, since they converge only linearly
_LINEAR_SIGMAS = 0.05  # the error of a step taken as linear: its share of its reach, times its length in sigmas


class Place(NamedTuple):
    """A frame's fit at some values.

    Attributes:
        values: Of the parameters in `QuickFit.names`.
        rows: The model's slopes by each of them, at `evaluated`.
        evaluation: The model there, unless `Blurred` has spared it.
    """

    values: Floats
    rows: Floats
    residual: Floats
    weights: Floats
    evaluated: Floats
    evaluation: Evaluation | None


class QuickFit:
    """Fits any intensities on the pixels of a problem.

    Attributes:
        names: The searched parameters, then the amplitudes, then the baseline's.
        amplitudes: Where those are among the names.
        box: Their bounds and reaches, as `step_in_box` takes them.
    """

    def __init__(self, problem: Problem) -> None:
        parameters, (self._segment,) = problem.parameters, problem.segments
        self.problem, self._start_values = problem, parameters.complete({})
        self.names = (*parameters.searched, *problem.amplitudes, *problem.baseline)
        self.start = np.array([self._start_values[name] for name in self.names])
        self._linear = slice(len(parameters.searched), None)
        self.amplitudes = slice(len(parameters.searched), -len(problem.baseline))
        self._lowest = np.array([0.0] * len(problem.amplitudes) + [-UNBOUNDED] * len(problem.baseline))
        self._blank = np.zeros((len(self.names), problem.usable.size))
        self._blank[self.amplitudes.stop :] = list(problem.baseline.values())
        self._model = _make_low_rank_model(self._segment, self._start_values)

        objective = Objective(problem, [self._model], problem.usable * 1.0)
        point, searched = objective(self._start_values), [parameters[name] for name in parameters.searched]
        linear = (*problem.amplitudes, *problem.baseline)
        free = [replace(parameters[name], lo=lo, hi=UNBOUNDED) for name, lo in zip(linear, self._lowest, strict=True)]
        far = [*list_reaches(objective, point, searched), *[UNBOUNDED] * len(free)]
        self.box = make_box([*searched, *free], self._start_values, far)

        (self._at_start,) = point.evaluations
        units = np.eye(len(problem.amplitudes))
        self._start_slopes = np.array([self._find_slopes(self._at_start, unit) for unit in units])
        can_blur = Blurred.can_serve(self._at_start, parameters.searched)
        self._blurred = Blurred(self._at_start, parameters.searched) if can_blur else None

    @staticmethod
    def can_serve(problem: Problem) -> bool:
        """One window of an ideal spectrum, with no ties, and no constraint on an amplitude or the baseline."""
        parameters = problem.parameters
        is_simple = len(problem.segments) == 1 and not (problem.terms.real or problem.settings.populations_stated)
        return is_simple and bool(parameters.searched) and not parameters.tied and problem.all_direct

    def fit(self, intensity: Floats, weights: Floats, reweigh: bool) -> Place | None:
        """None if a step goes uphill or the steps do not end. Unless `reweigh`, the weights are the user's errors'."""
        here, used = self._fit_linear(intensity, weights, self.start), self.problem.usable
        for _ in range(_MOST_STEPS):
            fit = here.values, here.rows, here.residual, self.draw_signal(here)
            values, left, weights, is_last = _step_and_reweigh(*fit, weights, used, self.box, reweigh)
            if is_last:
                return Place(values, here.rows, left, weights, here.evaluated, here.evaluation)
            trial = self._fit_linear(intensity, weights, values)
            after, before = trial.residual * weights, here.residual * weights
            if not after @ after <= before @ before:
                return None
            here = trial
        return None

    def name_values(self, values: Floats) -> dict[str, float]:
        return self._start_values | dict(zip(self.names, values.tolist(), strict=True))

    def draw_signal(self, place: Place) -> Floats:
        return np.dot(place.values[self.amplitudes], place.rows[self.amplitudes])

    def evaluate(self, values: Floats) -> Evaluation:
        return self._model(self._segment.seen(self.name_values(values)))

    def _fit_linear(self, intensity: Floats, weights: Floats, values: Floats) -> Place:
        """The best amplitudes and baseline at these values of the other parameters."""
        rows, evaluation, slopes_by_amplitude = self._blank.copy(), None, None
        if values is self.start:
            evaluation, slopes_by_amplitude = self._at_start, self._start_slopes
        elif self._blurred and (drawn := self._blurred(self.name_values(values))):
            rows[self.amplitudes], slopes_by_amplitude = drawn
        else:
            evaluation = self.evaluate(values)
        if evaluation:
            rows[self.amplitudes] = evaluation.shapes
        found, slopes = values.copy(), rows[: self._linear.start]
        found[self._linear], residual = _fit_rows(rows[self._linear], intensity, weights, self._lowest)
        if slopes_by_amplitude is not None:
            np.dot(
                found[self.amplitudes], slopes_by_amplitude.reshape(len(slopes_by_amplitude), -1), out=slopes.ravel()
            )
        elif evaluation:
            slopes[:] = self._find_slopes(evaluation, found[self.amplitudes])
        return Place(found, rows, residual, weights, found, evaluation)

    def _find_slopes(self, evaluation: Evaluation, amplitudes: Floats) -> Floats:
        slopes, ((felt, names),) = np.zeros((self._linear.start, self._blank.shape[1])), self.problem.felt
        slopes[felt] = evaluation.slopes(amplitudes, names)
        return slopes


def _make_low_rank_model(segment: Segment, values: Mapping[str, float]) -> Model:
    is_smooth = segment.optics.line_shape == "voigt" and not segment.optical.keys() & set(BROADENING)

    def find_stand_in(component: Component) -> Component:
        if is_smooth and isinstance(component, BandSystem) and not component.optical_depth:
            return LowRank(component, (values[component.Tv], values[component.Tr]))
        return component

    return replace(segment, components=tuple(map(find_stand_in, segment.components))).model(values)


@numba.njit(fastmath=True)
def _form_normal_equations(rows: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    count, size = rows.shape
    hessian, gradient, row = np.empty((count, count)), np.empty(count), np.empty(size)
    for a in range(count):
        total = 0.0
        for i in range(size):
            row[i] = rows[a, i] * weights[i] * weights[i]
            total += row[i] * target[i]
        gradient[a] = total
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += row[i] * rows[b, i]
            hessian[a, b] = hessian[b, a] = total
    return hessian, gradient


@numba.njit(fastmath=True)
def _subtract_rows(target: Floats, coefficients: Floats, rows: Floats) -> Floats:
    left = target.copy()
    for a, coefficient in enumerate(coefficients):
        for i in range(left.size):
            left[i] -= coefficient * rows[a, i]
    return left


@numba.njit(fastmath=True)
def _measure_distance(one: Floats, other: Floats, weights: Floats) -> float:
    """In chi-square, but for the scale of the weights."""
    total = 0.0
    for i in range(one.size):
        total += ((one[i] - other[i]) * weights[i]) ** 2
    return total


@compiled((MATRIX, VECTOR, VECTOR, VECTOR))
def _fit_rows(rows: Floats, target: Floats, weights: Floats, lowest: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares above lower limits: the rows' coefficients, and what is left of `target`."""
    hessian, gradient = _form_normal_equations(rows, target, weights)
    coefficients = minimise_in_box(hessian, gradient, lowest, np.full(lowest.size, UNBOUNDED))
    return coefficients, _subtract_rows(target, coefficients, rows)


@compiled((VECTOR, MATRIX, VECTOR, VECTOR, VECTOR, MARKS, MATRIX, numba.boolean))
def _step_and_reweigh(
    values: Floats,
    rows: Floats,
    residual: Floats,
    signal: Floats,
    weights: Floats,
    used: Bools,
    box: Floats,
    reweigh: bool,
) -> tuple[Floats, Floats, Floats, bool]:
    """The new values, the residual that they promise, the weights that suit that, and whether the step is the last.

    A step so short that the model is linear over it is repeated until it agrees with its weights, and is the last.
    """
    hessian, gradient = _form_normal_equations(rows, residual, weights)
    moved, step, share, _ = step_in_box(values, hessian, gradient, box, 1.0)
    left, renewed, nothing = _subtract_rows(residual, step, rows), weights.copy(), np.zeros(residual.size)
    for _round in range(_MOST_REWEIGHTINGS):
        if reweigh:
            variance = fit_gaussian_variance(left, signal, used)
            for i in range(renewed.size):
                renewed[i] = used[i] / np.sqrt(variance[i])
        unit = _measure_distance(left, nothing, renewed) / used.sum() + 1e-300
        gain = _measure_distance(residual, left, renewed) / unit
        if gain > _TOLERANCE and share * np.sqrt(gain) > _LINEAR_SIGMAS:
            break
        hessian, gradient = _form_normal_equations(rows, residual, renewed)
        moved, step, share, _ = step_in_box(values, hessian, gradient, box, 1.0)
        before, left = left, _subtract_rows(residual, step, rows)
        if _measure_distance(before, left, renewed) < _SETTLED * _TOLERANCE * unit:
            return moved, left, renewed, True
    return moved, left, renewed, False
