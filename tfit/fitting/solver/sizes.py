"""How large each family of departures is in this spectrum: restricted maximum likelihood (REML), with a prior.

The method is that of Patterson and Thompson (1971), in the linearised fit.
"""

from dataclasses import replace
from itertools import accumulate, compress
from typing import NamedTuple

import numba
import numpy as np
from scipy.linalg import lapack

from tfit.arrays import Floats
from tfit.fitting.solver.departures import Family, draw_systems, list_families
from tfit.fitting.solver.effects import Effects, Stack
from tfit.fitting.solver.kernels import invert_cholesky
from tfit.fitting.solver.linear import multiply_rows
from tfit.fitting.solver.solution import Solution
from tfit.jit import MATRIX, VECTOR, compiled

_ROUNDING = 1e-12  # of the largest product
_RIDGE = 1e-10  # of each row's own


class Sizes(NamedTuple):
    """`deviance` is -2 log of the data's probability with every departure integrated out, but for a constant."""

    families: list[Family]
    found: dict[str, float]
    deviance: float


def estimate_effects(solution: Solution, weights: Floats) -> Effects:
    """For a fit under these weights, at which the noise of a smooth curve has unit variance."""
    drawn = draw_systems(solution)
    families, sizes, _ = _estimate_sizes(solution, list_families(solution, drawn), weights)
    stacks = [Stack(family.curves, sizes[family.name], in_baseline=True) for family in families if family.in_baseline]
    hidden = [family for family in families if not (family.parameters or family.in_baseline)]
    counts = [len(family.curves) for family in hidden]
    curves = np.vstack([np.empty((0, weights.size)), *(family.curves for family in hidden)])
    curves *= np.repeat([sizes[family.name] for family in hidden], counts)[:, None]
    owners = np.repeat([family.system for family in hidden], counts)
    for system in drawn:
        if (rows := np.flatnonzero(owners == system)).size:  # which lie together
            _keep_scales(solution, system, curves[rows[0] : rows[-1] + 1], weights)
    return replace(Effects.of([*stacks, Stack(curves)], weights, sizes), drawn=drawn)


def measure_deviance(solution: Solution, weights: Floats) -> float:
    return _estimate_sizes(solution, list_families(solution, draw_systems(solution)), weights).deviance


def _estimate_sizes(solution: Solution, families: list[Family], weights: Floats) -> Sizes:
    products = _multiply_departures(solution, families, weights)
    known = solution.objective.effects.sizes if solution.objective.effects else {}
    counts = [len(family.curves) for family in families]
    sizes = np.repeat([known.get(family.name, family.ladder.sizes[0]) for family in families], counts)
    # Each family is judged with the others at their latest sizes, so the first guesses need a second sweep.
    for _ in range(1 if known else 2):
        surprise = _sweep_families(products, families, sizes)
    left, log_volume = _integrate_out(products, sizes, 0, sizes.size)
    found = {family.name: float(sizes[end - 1]) for family, end in zip(families, accumulate(counts), strict=True)}
    return Sizes(families, found, float(left[0, 0] + log_volume + surprise))


def _sweep_families(products: Floats, families: list[Family], sizes: Floats) -> float:
    """Update `sizes`, one for each curve, a family at a time. Gives the deviance that not knowing them adds.

    One half is integrated out at once for the whole of the other, which spares most of the work.
    """
    if len(families) == 1:
        informations, mixes, _ = lapack.dsyevd(products[:-1, :-1])
        rungs = np.array(families[0].ladder)
        sizes[:], surprise = _climb_ladder(np.maximum(informations, 0.0), products[-1, :-1].dot(mixes), rungs)
        return surprise
    first, second = families[: len(families) // 2], families[len(families) // 2 :]
    cut, surprise = sum(len(family.curves) for family in first), 0.0
    for own, rows, others in ((first, slice(cut), (cut, sizes.size)), (second, slice(cut, None), (0, cut))):
        if any(len(family.ladder.sizes) > 1 for family in own):
            surprise += _sweep_families(_integrate_out(products, sizes, *others)[0], own, sizes[rows])
    return surprise


def _multiply_departures(solution: Solution, families: list[Family], weights: Floats) -> Floats:
    """The products of the weighted curves and the residual (the last row), less what the parameters can absorb.

    Those that are departures themselves are held, and so are those on a bound, which a linear fit would run past.
    """
    parameters, values = solution.problem.parameters, solution.point.values
    departures = {name for family in families for name in family.parameters}
    every = [parameters[name] for name in parameters.searched + parameters.direct]
    is_free = [known.name not in departures and known.lo < values[known.name] < known.hi for known in every]
    free = list(compress(every, is_free))
    # Departures that are parameters are taken out of the model again, to be judged like the others.
    residual = solution.point.remainder + sum(family.fitted for family in families)
    slopes = solution.point.all_slopes[is_free]
    products = multiply_rows([slopes, *(family.curves for family in families), residual[None]], weights)
    for row, parameter in enumerate(free):
        if parameter.prior:  # which is one more observation
            slope, miss = 1 / parameter.prior, -values[parameter.name] / parameter.prior
            products[row, row] += slope**2
            products[row, -1] += slope * miss
            products[-1, -1] += miss**2
    count = len(free)
    # Without this, rounding can leave the rest with a negative sum of squares where two parameters act alike.
    products[np.diag_indices_from(products)] *= 1 + _RIDGE
    absorbed = invert_cholesky(products[:count, :count].copy()) @ products[:count, count:]
    return products[count:, count:] - absorbed.T @ absorbed


@compiled((MATRIX, VECTOR, numba.int64, numba.int64))
def _integrate_out(products: Floats, sizes: Floats, start: int, stop: int) -> tuple[Floats, float]:
    """The products of the other curves and the residual (the last row), once those from start to stop count as noise.

    Also the logarithm of the determinant by which they inflate the noise's covariance. It is Gaussian elimination.
    """
    count, gone, largest = len(products), stop - start, 0.0
    order, left = np.arange(count), np.empty((count, count))
    for i in range(start, count):  # the curves that go are put last
        order[i] = i + gone if i < count - gone else i - (count - stop)
    for i in range(count):
        for j in range(i + 1):
            left[i, j] = products[order[i], order[j]]
    for i in range(start, stop):
        largest = max(largest, products[i, i] * sizes[i] ** 2)
    log_volume = 0.0
    for last in range(count - 1, count - gone - 1, -1):
        pivot, variance = left[last], sizes[order[last]] ** 2
        inflation = 1 + _ROUNDING * largest + variance * max(pivot[last], 0.0)
        log_volume += np.log(inflation)
        for i in range(last):
            row, share = left[i], pivot[i] * variance / inflation
            for j in range(i + 1):
                row[j] -= share * pivot[j]
    kept = np.empty((count - gone, count - gone))
    for i in range(count - gone):
        for j in range(i + 1):
            kept[i, j] = kept[j, i] = left[i, j]
    return kept, log_volume


@numba.njit(fastmath=True)
def _weigh_size(size: float, informations: Floats, scores: Floats) -> float:
    """The deviance of a family of this size, over that of none."""
    deviance = 0.0
    for i in range(scores.size):
        inflation = size**2 * informations[i]
        deviance += np.log1p(inflation) - (size * scores[i]) ** 2 / (1 + inflation)
    return deviance


@compiled((VECTOR, VECTOR, MATRIX))
def _climb_ladder(informations: Floats, scores: Floats, ladder: Floats) -> tuple[float, float]:
    """The geometric mean of a family's size under its posterior, and the deviance that not knowing the size adds.

    The first two are along the family's principal directions. The rows of `ladder` are the sizes and their chances.
    """
    deviances, least = np.empty(ladder.shape[1]), 1e300
    for rung in range(deviances.size):
        deviances[rung] = _weigh_size(ladder[0, rung], informations, scores) - 2 * np.log(ladder[1, rung])
        least = min(least, deviances[rung])
    total = logarithms = 0.0
    for rung in range(deviances.size):
        posterior = np.exp((least - deviances[rung]) / 2)
        total, logarithms = total + posterior, logarithms + posterior * np.log(ladder[0, rung])
    size = np.exp(logarithms / total)
    return size, least - 2 * np.log(total) - _weigh_size(size, informations, scores)


def _keep_scales(solution: Solution, system: str, curves: Floats, weights: Floats) -> None:
    """Take out of a system's curves what a change of its scale would do. That is free anyway.

    Otherwise they could stand in for the very system that they are departures of, and hide it.
    """
    signal = solution.signal_of(system)
    for where in (solution.problem.slices[index] for index in solution.problem.parts_of(system)):
        squares = weights[where] ** 2
        probe = (signal[where] - squares @ signal[where] / squares.sum()) * squares
        if norm := probe @ signal[where]:
            curves[:, where] -= np.outer(curves[:, where] @ probe / norm, signal[where])
