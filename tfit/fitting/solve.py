"""From a problem to its minimum: choose a start, set outliers aside, weigh the pixels, and finish with lmfit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting import noise
from tfit.fitting.descent import Descent, descend, polish
from tfit.fitting.objective import Objective, Point, pseudoinverse
from tfit.fitting.problem import Problem
from tfit.fitting.search import candidates

_ROUGHLY = 4.0  # in chi-square
_RIVAL_SHARE = 0.85  # a start that explains this much of what the best does is tried too
_SMALL_MISFIT = 0.15  # of the signal: with less, no other start can do much better
_TRACE_OF_MISFIT = 0.02
_LOOSE = 0.03  # relative sigma of a temperature
_CORNERS_K = ((10_000.0, 500.0), (1500.0, 2000.0), (8000.0, 10_000.0))  # Tv, Tr
_CLIP_QUANTILES = (0.98, 0.88)


@dataclass(frozen=True, eq=False)
class Solution:
    objective: Objective
    point: Point
    converged: bool
    outliers: Bools
    lmfit: Any = None
    rivals: tuple[Point, ...] = ()  # where other starts ended, under the same weights

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @cached_property
    def used(self) -> Bools:
        return self.objective.weights > 0

    @cached_property
    def misfit(self) -> float:
        return noise.misfit(self.point, self.used)


def solve(problem: Problem, start: Mapping[str, float] | None = None) -> Solution:
    """The best fit; with no start values, they are searched for."""
    pixels = problem.pixels
    rough, outliers = _attempt(problem, start, pixels.usable) if start else _best_attempt(problem)
    weights = noise.weights_for(rough.point, pixels.usable & ~outliers, pixels.sigma)
    weighted = descend(*rough.objective.reweighted(weights, rough.point), _ROUGHLY)
    best, *rivals = sorted([weighted, *_other_minima(weighted)], key=lambda each: (not each.converged, each.point.cost))
    final, result = polish(best)
    return Solution(
        final.objective, final.point, final.converged, outliers, result, tuple(each.point for each in rivals)
    )


def refit(problem: Problem, start: Mapping[str, float], weights: Floats) -> Descent:
    """The minimum nearest to `start`, with the weights given."""
    return descend(*_begin(problem, start, weights), 0.01)


def _begin(problem: Problem, start: Mapping[str, float], weights: Floats) -> tuple[Objective, Point]:
    values = problem.parameters.complete(start)
    objective = Objective(problem, problem.model(values), weights)
    point = objective(values)
    if not point.signal.any() and any(problem.parameters[name].kind == "scale" for name in problem.parameters.searched):
        point = objective(values | _rough_scales(problem, point))
    return objective, point


def _other_minima(found: Descent) -> Iterator[Descent]:
    """Quite different temperatures may fit as well where they are held loosely, or better where misfit remains."""
    objective, point = found.objective, found.point
    problem, residual = objective.problem, point.weighted[objective.weights > 0]
    if problem.settings.populations != "boltzmann" or not point.signal.any() or not point.jacobian.size:
        return
    spreads = residual.std() * np.linalg.norm(pseudoinverse(point.jacobian)[0], axis=1)
    sigmas = dict(zip(problem.parameters.searched, spreads, strict=True))
    structured = (
        noise.correlation_sigmas(residual) > 4 and noise.misfit(point, objective.weights > 0) > _TRACE_OF_MISFIT
    )
    for each in problem.components:
        loose = any(sigmas.get(name, 0) > _LOOSE * point.values[name] for name in (each.Tv, each.Tr))
        for Tv, Tr in _CORNERS_K if loose or structured else ():
            if loose or abs(np.log(Tr / point.values[each.Tr])) > 1:
                values = problem.parameters.complete(point.values | {each.Tv: Tv, each.Tr: Tr})
                yield descend(objective, objective(values), 0.3, known=point)


def _rough_scales(problem: Problem, point: Point) -> dict[str, float]:
    """At a scale of zero nothing else has a slope, so a scale that is searched for needs a start too."""
    height = float(np.ptp(problem.pixels.intensity))
    return {
        each.scale: problem.parameters[each.scale].clip(height / (curves[0].max() or 1.0))
        for each, curves in zip(problem.components, point.curves, strict=True)
    }


def _best_attempt(problem: Problem) -> tuple[Descent, Bools]:
    usable, intensity = problem.pixels.usable, problem.pixels.intensity
    best, *others = candidates(problem, intensity, 4)
    first, outliers = _attempt(problem, best.values, usable)
    misfit = noise.misfit(first.point, usable & ~outliers)
    doubtful = outliers.any() or not first.converged or misfit > _SMALL_MISFIT
    starts = [
        (each, usable) for each in others if each.explained > (0.3 if doubtful else _RIVAL_SHARE) * best.explained
    ]
    if doubtful or misfit > _TRACE_OF_MISFIT:
        # A template at the wrong temperature trades shift for envelope, and can lock on to the neighbouring line.
        again = candidates(problem, intensity, 3, like=first.point.values)
        apart = (
            each for each in again if abs(each.values["shift_nm"] - first.point.values["shift_nm"]) > each.fwhm_nm / 2
        )
        starts += [(each, usable) for each in apart if each.explained > 0.95 * again[0].explained]
    if doubtful and not problem.settings.keep_outliers:
        # An atomic line or a spike can outshine the band and capture the search; try without the tallest pixels.
        for ceiling in np.quantile(intensity[usable], _CLIP_QUANTILES):
            lowered = candidates(problem, np.minimum(intensity, ceiling), 2)
            starts += [
                (each, usable & (intensity <= ceiling))
                for each in lowered
                if each.explained > 0.6 * lowered[0].explained
            ]
    attempts = [(first, outliers), *(_attempt(problem, each.values, trusted) for each, trusted in starts)]
    if len(attempts) == 1:
        return attempts[0]
    residuals = np.array([descent.point.residual[usable] for descent, _ in attempts])
    scatter = 3 * np.quantile(np.abs(residuals), 0.68, axis=1).min() + 1e-150
    return attempts[int(np.log1p((residuals / scatter) ** 2).sum(axis=1).argmin())]


def _attempt(problem: Problem, start: Mapping[str, float], trusted: Bools) -> tuple[Descent, Bools]:
    """An unweighted fit from one start, at first on the trusted pixels only, and the outliers that it left out."""
    usable, sigma = problem.pixels.usable, problem.pixels.sigma
    descent = descend(*_begin(problem, start, trusted * 1.0), 4 * _ROUGHLY)
    outliers = usable & ~trusted
    for _ in range(0 if problem.settings.keep_outliers else 8):
        deviation = noise.deviations(descent.point, usable, sigma)
        found = noise.outlying(deviation, usable)
        if np.count_nonzero(found) > np.count_nonzero(usable) / 2 or np.array_equal(found, outliers):
            break
        outliers = found
        descent = descend(*descent.objective.reweighted((usable & ~outliers) * 1.0, descent.point), _ROUGHLY)
    return descent, outliers
