"""68 % intervals that may be lopsided: from the profile of chi-square, or by MCMC.

Both temper chi-square by the ratio of the calibrated variance to the plain one, so that they agree with ±sigma wherever
the problem is linear.
"""

import io
import math
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace

import lmfit
import numpy as np
from scipy import special
from scipy.optimize import brentq

from tfit.errors import InputError
from tfit.fitting.solve import Solution, refit
from tfit.fitting.uncertainty import Uncertainty, unit_cost

Interval = tuple[float | None, float | None]
_STEPS, _MOST_ROUNDS, _SEED = 400, 12, 0
_MEMORIES = 40  # autocorrelation times that a chain must span


def profile(solution: Solution, uncertainty: Uncertainty, name: str) -> Interval:
    """Where the tempered chi-square has risen by one, all else refitted; None where a bound comes first."""
    problem, best = solution.problem, solution.point.values
    unit = unit_cost(solution, uncertainty, name)

    def rise(log_value: float) -> float:
        held = replace(problem, parameters=problem.parameters.holding({name: math.exp(log_value)}))
        cost = refit(held, best, solution.objective.weights).point.cost
        return math.sqrt(max(cost - solution.point.cost, 0.0) / unit) - 1

    def crossing(bound: float) -> float | None:
        inner, end = math.log(best[name]), math.log(bound)
        step = math.copysign(min(1.2 * uncertainty.sigma(name) / best[name], 0.2), end - inner)
        while inner != end:
            outer = inner + step if abs(step) < abs(end - inner) else end
            if rise(outer) > 0:
                return math.exp(brentq(rise, inner, outer, xtol=abs(step) * 2e-3))
            inner, step = outer, 1.5 * step
        return None

    return crossing(problem.parameters[name].lo), crossing(problem.parameters[name].hi)


def mcmc(solution: Solution, uncertainty: Uncertainty, names: Sequence[str]) -> dict[str, Interval]:
    """The 16th and 84th percentiles under flat priors within the bounds, from a seeded run of emcee through lmfit.

    Nothing, if the chain stays too short to be trusted.
    """
    if not lmfit.minimizer.HAS_EMCEE:
        raise InputError("MCMC needs the emcee package: install tfit with its mcmc extra, or use profile intervals.")
    parameters, best = solution.problem.parameters, solution.point.values
    unit = max(unit_cost(solution, uncertainty, name) for name in names)
    params = lmfit.Parameters()
    for name in parameters.searched:
        params.add(name, best[name], min=parameters[name].lo, max=parameters[name].hi)
    sampler = lmfit.Minimizer(lambda trial: -solution.objective(best | trial.valuesdict()).cost / unit / 2, params)
    walkers = _walkers(solution, uncertainty)
    options = {"steps": _STEPS, "nwalkers": len(walkers), "float_behavior": "posterior", "progress": False}
    for round_ in range(_MOST_ROUNDS):
        with redirect_stdout(io.StringIO()):  # lmfit prints its own opinion of the chain's length
            chain = sampler.emcee(
                **options, **({"reuse_sampler": True} if round_ else {"pos": walkers, "seed": _SEED})
            ).chain
        memory = float(sampler.sampler.get_autocorr_time(tol=0).max())
        if len(chain) > _MEMORIES * memory:
            ends = np.quantile(chain[math.ceil(3 * memory) :], special.ndtr([-1, 1]), axis=(0, 1))
            return {
                name: (float(lo), float(hi)) for name, (lo, hi) in zip(params, ends.T, strict=True) if name in names
            }
    return {}


def _walkers(solution: Solution, uncertainty: Uncertainty) -> np.ndarray:
    """Start points spread like the covariance, within the bounds."""
    searched = [solution.problem.parameters[name] for name in solution.problem.parameters.searched]
    best = np.array([solution.point.values[each.name] for each in searched])
    lo, hi = np.array([(each.lo, each.hi) for each in searched]).T
    spread = np.minimum(
        [uncertainty.sigma(each.name) for each in searched], np.minimum((hi - lo) / 10, 0.2 * abs(best) + 1e-3)
    )
    points = best + spread * np.random.default_rng(_SEED).standard_normal((4 * len(searched) + 4, len(searched)))
    return np.where(points < lo, 2 * lo - points, np.where(points > hi, 2 * hi - points, points))
