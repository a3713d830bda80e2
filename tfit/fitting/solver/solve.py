"""From a problem's start values to its minimum: set outliers aside, weigh the pixels, descend, finish with lmfit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.descent import Descent, descend, take_step
from tfit.fitting.solver.effects import Effects
from tfit.fitting.solver.linear import pseudoinverse
from tfit.fitting.solver.objective import Objective, Point
from tfit.fitting.solver.outliers import find_outliers
from tfit.fitting.solver.sizes import estimate_effects
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import (
    estimate_weights,
    measure_correlation_sigmas,
    measure_misfit,
    measure_noise_level,
)

# Tolerances of a descent, in chi-square.
ROUGHLY, CLOSELY, EXACTLY = 4.0, 0.1, 0.01
_NEARLY = 0.5  # from where one more step arrives
TRACE_OF_MISFIT = 0.02  # of the signal
_MOST_OUTLIER_ROUNDS = 8
_MOST_REWEIGHTINGS, _ROUGH_REWEIGHTINGS = 12, 3
_PARAMETERS_A_TOLERANCE = 10
_REAL_SLACK = 1.5
# On the first weights, which take every departure for noise. From too little noise the rounds arrive at once; from too
# much they creep, or stay where nothing can be told from it.
_FIRST_BOLDNESS = 4.0
LOOSE = 0.03  # relative sigma of a temperature
_STRUCTURED_SIGMAS = 4.0  # of the residual's autocorrelation
_CORNERS_K = ((10_000.0, 500.0), (1500.0, 2000.0), (8000.0, 10_000.0))  # Tv, Tr


def solve(problem: Problem, start: Mapping[str, float] | None = None, wary: bool = True) -> Solution:
    """The best fit near `start` or the problem's own start values. If `wary`, far temperatures are tried too."""
    start = problem.parameters.complete(start or {})
    if problem.settings.model == "plain":
        return finish_plain_fit(*descend_unweighted(problem, start, problem.usable & ~problem.spikes), wary)
    return finish_fit(*descend_reweighting(problem, CLOSELY, start), start, wary)


def finish_fit(descent: Descent, marks: Bools, start: Mapping[str, float], wary: bool = True) -> Solution:
    """The rest of `solve`, after `reweighted` from `start`."""
    problem = descent.objective.problem
    best, rivals = _pick_best_minimum(descent, wary)
    if best is not descent:
        best, marks = descend_reweighting(problem, CLOSELY, best.point.values, marks, best.objective)
        rivals = tuple(best.objective(point.values) for point in rivals)
    final, result = _minimise(best)
    return Solution(final.objective, final.point, final.converged, marks, problem.terms_at(start), result, rivals)


def settle(problem: Problem, tolerance: float = ROUGHLY, like: Solution | None = None) -> Solution:
    """A quick fit from the start values, without lmfit, for judging a model. It starts from the noise of `like`."""
    same_pixels = like is not None and np.array_equal(like.problem.intensity, problem.intensity)
    descent, marks = descend_reweighting(problem, tolerance, like=like.objective if like and same_pixels else None)
    return Solution(descent.objective, descent.point, descent.converged, marks)


def solve_variant(problem: Problem, like: Solution | None = None) -> Solution:
    """A fit that starts where a like one ended, as for the budget, and so needs no search for other minima.

    A real spectrum keeps the noise of `like`, which takes longer to estimate than the fit does.
    """
    if problem.settings.model == "plain":
        return solve(problem, wary=False)
    if like is None or like.objective.effects is None:
        return settle(problem, CLOSELY)
    weights, effects = like.objective.weights * problem.usable, like.objective.effects
    if not np.array_equal(weights, like.objective.weights):
        effects = effects.reweigh(weights)
    return solve_with_noise(problem, weights, effects, like.outliers)


def solve_with_noise(problem: Problem, weights: Floats, effects: Effects, marks: Bools) -> Solution:
    """A quick fit of a real spectrum whose noise is known. `marks` are the outliers that the weights leave out."""
    descent = take_step(descend(*begin_fit(problem, {}, weights, effects), _NEARLY * _allow_for_size(problem)))
    return Solution(descent.objective, descent.point, descent.converged, marks)


def refit(problem: Problem, start: Mapping[str, float], like: Objective) -> Descent:
    """The minimum nearest to `start`, under the weights and the effects of `like`."""
    return descend(*begin_fit(problem, start, like.weights, like.effects), EXACTLY)


def begin_fit(
    problem: Problem, start: Mapping[str, float], weights: Floats, effects: Effects | None = None
) -> tuple[Objective, Point]:
    values = problem.parameters.complete(start)
    objective = Objective.at(problem, values, weights, effects)
    point = objective(values)
    if not point.signal.any() and set(problem.amplitudes) & set(problem.parameters.searched):
        # At an amplitude of zero nothing else has a slope, so one that is searched for needs a start too.
        height = float(np.ptp(problem.intensity))
        pairs = zip(problem.amplitudes, point.shapes, strict=True)
        point = objective(
            values | {name: problem.parameters[name].clip(height / (shape.max() or 1)) for name, shape in pairs}
        )
    return objective, point


def descend_unweighted(problem: Problem, start: Mapping[str, float], trusted: Bools) -> tuple[Descent, Bools]:
    """The plain model's first stage, begun on the trusted pixels only; and the outliers that it left out."""
    usable = problem.usable
    descent = descend(*begin_fit(problem, start, trusted * _level_segments(problem)), 4 * ROUGHLY)
    marks = usable & ~trusted
    for _ in range(0 if problem.settings.keep_outliers else _MOST_OUTLIER_ROUNDS):
        found = find_outliers(problem, descent.point)
        if np.count_nonzero(found) > np.count_nonzero(usable) / 2 or np.array_equal(found, marks):
            break
        marks = found
        descent = descend(
            *descent.objective.reweighted((usable & ~marks) * _level_segments(problem), descent.point), ROUGHLY
        )
    return descent, marks


def finish_plain_fit(rough: Descent, marks: Bools, wary: bool = True) -> Solution:
    """The plain model's second stage, with the weights that the first one's residual gives."""
    problem = rough.objective.problem
    weights = estimate_weights(problem, rough.point, problem.usable & ~marks)
    best, rivals = _pick_best_minimum(descend(*rough.objective.reweighted(weights, rough.point), ROUGHLY), wary)
    final, result = _minimise(best)
    origin = problem.terms_at(rough.point.values, marks)
    return Solution(final.objective, final.point, final.converged, marks, origin, result, rivals)


def _minimise(descent: Descent) -> tuple[Descent, Any]:
    """lmfit takes most of a second to import, which a file with no band is spared."""
    from tfit.fitting.solver.minimiser import minimise

    return minimise(descent)


def _level_segments(problem: Problem) -> Floats:
    """Weights that are even within each segment, and give a dim segment as much say as a bright one."""
    if len(problem.segments) == 1:
        return np.ones(problem.usable.size)
    sizes = [segment.pixels.usable.size for segment in problem.segments]
    spreads = np.array([segment.pixels.intensity[segment.pixels.usable].std() or 1.0 for segment in problem.segments])
    return np.repeat(spreads[0] / spreads, sizes)


def descend_reweighting(
    problem: Problem,
    tolerance: float,
    start: Mapping[str, float] | None = None,
    marks: Bools | None = None,
    like: Objective | None = None,
) -> tuple[Descent, Bools]:
    """Iteratively reweighted least squares, until the fit is a fixed point of the noise that its residual gives.

    `like` is an objective on the same pixels, whose noise serves for a start.
    """
    marks = problem.spikes if marks is None else marks
    rough, tolerance = ROUGHLY * _allow_for_size(problem), tolerance * _allow_for_size(problem)
    rounds = _MOST_REWEIGHTINGS if tolerance < rough else _ROUGH_REWEIGHTINGS - (like is not None)
    if like and like.effects:
        objective, point = begin_fit(problem, start or {}, like.weights, like.effects)
    else:
        objective, point = begin_fit(problem, start or {}, (problem.usable & ~marks) * _level_segments(problem))
        if problem.terms.real:
            objective, point = _weigh_first(point, marks)
        objective, point = reweigh_point(point, marks)
    descent = descend(objective, point, rough)
    for round_ in range(1, rounds):
        if not problem.settings.keep_outliers:
            marks = find_outliers(problem, descent.point) | (marks if round_ > _MOST_REWEIGHTINGS / 2 else False)
        objective, point = reweigh_point(descent.point, marks)
        before = objective.whiten(descent.point.remainder)
        gain = float(before.dot(before) - point.weighted.dot(point.weighted))  # of the direct parameters
        descent = descend(objective, point, tolerance)
        if gain + point.cost - descent.point.cost <= tolerance * objective.unit_cost(point):
            break
    return descent, marks


def _allow_for_size(problem: Problem) -> float:
    """The factor on a tolerance: among many parameters the same for each adds up. A real spectrum's bars are wider."""
    return max(len(problem.parameters.searched) / _PARAMETERS_A_TOLERANCE, 1.0) * (
        _REAL_SLACK if problem.terms.real else 1
    )


def reweigh_point(point: Point, marks: Bools) -> tuple[Objective, Point]:
    """The same point, under the noise that its residual shows."""
    objective, problem = point.objective, point.objective.problem
    weights = estimate_weights(problem, point, problem.usable & ~marks)
    effects = estimate_effects(Solution(objective, point, False, marks), weights) if problem.terms.real else None
    return objective.reweighted(weights, point, effects)


def _weigh_first(point: Point, marks: Bools) -> tuple[Objective, Point]:
    """A real spectrum's first residual still holds every departure, so its noise starts where the terms say."""
    objective, problem = point.objective, point.objective.problem
    weights = estimate_weights(problem, point, problem.usable & ~marks)
    for part, where in zip(problem.terms.parts, problem.slices, strict=True):
        weights[where] *= measure_noise_level(weights[where]) / part.noise if part.noise else _FIRST_BOLDNESS
    return objective.reweighted(weights, point, estimate_effects(Solution(objective, point, False, marks), weights))


def _pick_best_minimum(found: Descent, wary: bool) -> tuple[Descent, tuple[Point, ...]]:
    others = list(_find_other_minima(found)) if wary else []
    margin = ROUGHLY * found.objective.unit_cost(found.point) * (found.objective.problem.settings.model != "plain")
    best, *rivals = sorted(
        [found, *others], key=lambda descent: (not descent.converged, descent.point.cost - margin * (descent is found))
    )
    return best, tuple(descent.point for descent in rivals)


def _find_other_minima(found: Descent) -> Iterator[Descent]:
    """Quite different temperatures may fit as well where they are held loosely, or better where misfit remains."""
    objective, point = found.objective, found.point
    problem, used = objective.problem, objective.weights > 0
    if problem.settings.populations_stated or not point.signal.any() or not point.jacobian.size:
        return
    residual = point.weighted[used]
    influence = pseudoinverse(point.jacobian)[0]
    spreads = np.sqrt(np.vecdot(influence, influence) * objective.unit_cost(point)).tolist()
    sigmas = dict(zip(problem.parameters.searched, spreads, strict=True))
    structured = (
        measure_correlation_sigmas(residual) > _STRUCTURED_SIGMAS
        and measure_misfit(point.residual[used], point.signal[used]) > TRACE_OF_MISFIT
    )
    for system in problem.named or list(problem.roles)[:1]:
        roles = problem.roles.get(system)
        if not roles or "Tr_hot" in roles:
            continue
        loose = any(sigmas.get(name, 0) > LOOSE * point.values[name] for name in roles.values())
        for Tv, Tr in _CORNERS_K if loose or structured else ():
            if loose or abs(np.log(Tr / point.values[roles["Tr"]])) > 1:
                values = problem.parameters.complete(point.values | {roles["Tv"]: Tv, roles["Tr"]: Tr})
                yield descend(objective, objective(values), 0.3, known=point)
