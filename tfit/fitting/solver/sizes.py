"""How large each family of departures is in this spectrum: restricted maximum likelihood (REML), with a prior.

The method is that of Patterson and Thompson (1971), in the linearised fit.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from tfit.arrays import Floats
from tfit.fitting.problem.priors import Ladder
from tfit.fitting.solver.departures import Family, draw_systems, list_families
from tfit.fitting.solver.effects import Effects
from tfit.fitting.solver.kernels import inverse_cholesky
from tfit.fitting.solver.linear import multiply_rows
from tfit.fitting.solver.solution import Solution

_ROUNDING = 1e-12  # of the largest product


class Sizes(NamedTuple):
    """`deviance` is -2 log of the data's probability with every departure integrated out, but for a constant."""

    families: list[Family]
    found: dict[str, float]
    deviance: float


def estimate_effects(solution: Solution, weights: Floats) -> Effects:
    """For a fit under these weights, at which the noise of a smooth curve has unit variance."""
    drawn = draw_systems(solution)
    families, sizes, _ = _estimate_sizes(solution, list_families(solution, drawn), weights)
    hidden = [family for family in families if not family.parameters]
    counts = [len(family.curves) for family in hidden]
    curves = np.vstack([np.empty((0, weights.size)), *(_keep_scales(solution, family, weights) for family in hidden)])
    curves *= np.repeat([sizes[family.name] for family in hidden], counts)[:, None]
    in_baseline = np.repeat([family.in_baseline for family in hidden], counts).astype(bool)
    return replace(Effects.of(curves, in_baseline, weights, sizes), drawn=drawn)


def measure_deviance(solution: Solution, weights: Floats) -> float:
    return _estimate_sizes(solution, list_families(solution, draw_systems(solution)), weights).deviance


def _estimate_sizes(solution: Solution, families: list[Family], weights: Floats) -> Sizes:
    products = _multiply_departures(solution, families, weights)
    known = solution.objective.effects.sizes if solution.objective.effects else {}
    sizes = {family.name: known.get(family.name, family.ladder.sizes[0]) for family in families}
    # Each family is judged with the others at their latest sizes, so the first guesses need a second sweep.
    for _ in range(1 if known else 2):
        surprise = _sweep_families(products, families, sizes)
    left, log_volume = _integrate_out(products, _list_sizes(families, sizes), slice(0, len(products) - 1))
    return Sizes(families, sizes, float(left[0, 0] + log_volume + surprise))


def _sweep_families(products: Floats, families: list[Family], sizes: dict[str, float]) -> float:
    """Update each size in turn, and give the deviance that not knowing them adds.

    One half is integrated out at once for the whole of the other, which spares most of the work.
    """
    if len(families) == 1:
        sizes[families[0].name], surprise = _climb_ladder(products, families[0].ladder)
        return surprise
    first, second = families[: len(families) // 2], families[len(families) // 2 :]
    cut, surprise = sum(len(family.curves) for family in first), 0.0
    for own, others, rows in ((first, second, slice(cut, len(products) - 1)), (second, first, slice(0, cut))):
        if any(len(family.ladder.sizes) > 1 for family in own):
            surprise += _sweep_families(_integrate_out(products, _list_sizes(others, sizes), rows)[0], own, sizes)
    return surprise


def _list_sizes(families: list[Family], sizes: dict[str, float]) -> Floats:
    """One for each curve."""
    return np.repeat([sizes[family.name] for family in families], [len(family.curves) for family in families])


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
            observation = np.array([1.0, -values[parameter.name]]) / parameter.prior
            products[np.ix_((row, -1), (row, -1))] += np.outer(observation, observation)
    count = len(free)
    absorbed = inverse_cholesky(products[:count, :count].copy()) @ products[:count, count:]
    left = products[count:, count:]
    return left + np.diag(_ROUNDING * left.diagonal()) - absorbed.T @ absorbed


def _integrate_out(products: Floats, sizes: Floats, gone: slice) -> tuple[Floats, float]:
    """The products of the other curves and the residual (the last row), once these curves count as noise.

    Also the logarithm of the determinant by which they inflate the noise's covariance.
    """
    kept = np.r_[: gone.start, gone.stop : len(products)]
    scaled = products[gone] * sizes[:, None]
    inflation = scaled[:, gone] * sizes
    inflation.flat[:: sizes.size + 1] += 1 + _ROUNDING * inflation.diagonal().max(initial=0.0)
    factor = np.linalg.cholesky(inflation)
    shared = (
        solve_triangular(factor, scaled[:, kept], lower=True, check_finite=False) if sizes.size else scaled[:, kept]
    )
    return products[kept][:, kept] - shared.T @ shared, 2 * float(np.log(factor.diagonal()).sum())


def _climb_ladder(products: Floats, ladder: Ladder) -> tuple[float, float]:
    """The geometric mean of a family's size under its posterior, and the deviance that not knowing the size adds."""
    informations, mixes = np.linalg.eigh(products[:-1, :-1])
    informations, scores = np.maximum(informations, 0.0), mixes.T @ products[:-1, -1]

    def weigh_sizes(sizes: Floats) -> Floats:
        variances = sizes[:, None] ** 2
        return (np.log1p(variances * informations) - variances * scores**2 / (1 + variances * informations)).sum(axis=1)

    deviances = weigh_sizes(np.array(ladder.sizes)) - 2 * np.log(ladder.chances)
    posterior = np.exp((deviances.min() - deviances) / 2)
    size = np.exp(np.average(np.log(ladder.sizes), weights=posterior))
    return float(size), float(deviances.min() - 2 * np.log(posterior.sum()) - weigh_sizes(np.array([size]))[0])


def _keep_scales(solution: Solution, family: Family, weights: Floats) -> Floats:
    """The curves, less what a change of each system's scale would do. That is free anyway.

    Otherwise they could stand in for the very system that they are departures of, and hide it.
    """
    if not family.system:
        return family.curves
    curves, signal = family.curves.copy(), solution.signal_of(family.system)
    for where in (solution.problem.slices[index] for index in solution.problem.parts_of(family.system)):
        squares = weights[where] ** 2
        probe = (signal[where] - squares @ signal[where] / squares.sum()) * squares
        if norm := probe @ signal[where]:
            curves[:, where] -= np.outer(curves[:, where] @ probe / norm, signal[where])
    return curves
