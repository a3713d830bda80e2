"""One spectrum's fit when some parameters belong to the whole series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tfit.arrays import Floats
from tfit.fitting import populations
from tfit.fitting.conclude import conclude, versions
from tfit.fitting.objective import Objective, pseudoinverse
from tfit.fitting.parameters import Parameters
from tfit.fitting.pipeline import solved
from tfit.fitting.records import Estimate, Flag, SystemResult
from tfit.fitting.result import Result
from tfit.fitting.selection import corrected, select
from tfit.fitting.settings import Settings
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty, estimate
from tfit.spectrum import Spectrum

_DISSENT_SIGMAS = 5.0


@dataclass(frozen=True)
class Shared:
    """The shared values. `noise` is their covariance without the lamp's part, which no number of spectra lessens."""

    estimates: dict[str, Estimate]
    noise: list[list[float]]

    @property
    def values(self) -> dict[str, float]:
        return {name: float(each.value or 0.0) for name, each in self.estimates.items()}


@dataclass(frozen=True, eq=False)
class Pull:
    """What one spectrum says of the shared parameters, to first order about the values at which they were held."""

    step: Floats  # to where it would have them
    noise: Floats  # the covariance of that
    calibration: Floats  # and the lamp's part


def fit_sharing(spectrum: Spectrum, settings: Settings, shared: Shared) -> Result:
    solution = solve_holding(spectrum, settings, shared.values)
    result = conclude(Result(spectrum, settings, dict(versions())), solution)
    if not result.systems:
        return result
    names = list(shared.estimates)
    pull, free = pull_of(solution, names)
    wider = _widened(estimate(solution), free, names, np.array(shared.noise))

    def widen(name: str, old: Estimate) -> Estimate:
        if name in names:
            return shared.estimates[name]
        return _with_sigma(old, wider.sigma(name)) if old.sigma and name in wider.names else old

    parameters = {name: widen(name, each) for name, each in result.parameters.items()}
    renewed = {id(old): parameters[name] for name, old in result.parameters.items()}
    return replace(
        result,
        parameters=parameters,
        systems={name: _system(each, name, renewed, solution, wider) for name, each in result.systems.items()},
        flags=(*result.flags, *_dissent(pull, shared)),
        notes=(*result.notes, f"Shared by the series: {', '.join(names)}."),
    )


def solve_holding(spectrum: Spectrum, settings: Settings, values: dict[str, float]) -> Solution:
    holding = replace(settings, fix={**settings.fix, **values})
    return solved(select(corrected(spectrum, holding), holding, holding.datasets), holding, holding.datasets)


def pull_of(solution: Solution, names: Sequence[str]) -> tuple[Pull, Uncertainty]:
    """Also the uncertainty that the fit would have with those parameters free."""
    loose = (
        replace(each, fixed=False) if each.name in names else each for each in solution.problem.parameters.values()
    )
    problem = replace(solution.problem, parameters=Parameters(loose))
    objective = Objective(problem, solution.objective.model, solution.objective.weights)
    point = objective(solution.point.values)
    # The misfit that the step would remove is no noise: counted as such, it would hide a spectrum that disagrees.
    basis = pseudoinverse(point.jacobian)[1]
    left = point.weighted - (basis @ point.weighted) @ basis
    free = estimate(
        replace(solution, objective=objective, point=replace(point, weighted=left, cost=float(left @ left)))
    )
    at = [free.names.index(name) for name in names]
    noise = _noise(free, at)
    return Pull(
        free.influence[at] @ point.weighted[solution.used], noise, free.covariance[np.ix_(at, at)] - noise
    ), free


def _noise(uncertainty: Uncertainty, at: Sequence[int]) -> Floats:
    """The covariance of some parameters, less the lamp's part."""
    return uncertainty.scatter.covariance(uncertainty.influence[list(at)])


def inverse(covariance: Floats) -> Floats:
    """Of a matrix whose parameters differ in size by many orders."""
    sigmas = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    scales = np.outer(sigmas, sigmas)
    return np.linalg.inv(covariance / scales + 1e-12 * np.eye(sigmas.size)) / scales


def _widened(held: Uncertainty, free: Uncertainty, names: Sequence[str], noise: Floats) -> Uncertainty:
    """Add what the shared values' errors do to the other parameters.

    A wrong lamp moves the shared values as it would move this spectrum's own, so its part is that of the free fit.
    """
    own, at = ([free.names.index(name) for name in each] for each in (held.names, names))
    slopes = free.plain[np.ix_(own, at)] @ inverse(free.plain[np.ix_(at, at)])
    lamp = free.covariance[np.ix_(own, own)] - _noise(free, own)
    return replace(held, covariance=_noise(held, range(len(own))) + lamp + slopes @ noise @ slopes.T)


def _with_sigma(old: Estimate, sigma: float) -> Estimate:
    """An interval is stretched by as much as sigma."""
    if not (old.interval and old.sigma and old.value is not None):
        return replace(old, sigma=sigma)
    lo, hi = (None if end is None else old.value + (end - old.value) * sigma / old.sigma for end in old.interval)
    return replace(old, sigma=sigma, interval=(lo, hi))


def _system(
    old: SystemResult, name: str, renewed: dict[int, Estimate], solution: Solution, wider: Uncertainty
) -> SystemResult:
    """`renewed` is keyed by identity, since a system's estimates are the very objects of the result's parameters."""
    estimates = {role: renewed.get(id(each), each) for role, each in old.estimates().items()}
    if old.hot_fraction:
        estimates["hot_fraction"] = populations.hot_fraction(solution, wider)
    levels = populations.populations(solution, wider, name) if old.populations else ()
    return replace(old, populations=levels, **estimates)  # type: ignore[arg-type]


def _dissent(pull: Pull, shared: Shared) -> list[Flag]:
    if pull.step @ inverse(pull.noise + shared.noise) @ pull.step < _DISSENT_SIGMAS**2 + 2 * pull.step.size:
        return []
    names = " and ".join(shared.estimates)
    message = f"This spectrum does not agree with the series on {names}: fit without --share to see whether it drifts."
    return [Flag("not_shared", message)]
