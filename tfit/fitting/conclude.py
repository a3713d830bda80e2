"""From a solution to a result: error bars, flags, and no number that the data do not support."""

import sys
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tfit import __version__
from tfit.fitting import budget, checks, flags, intervals, outliers, populations
from tfit.fitting.bands import bands_of
from tfit.fitting.records import Curves, Estimate, Flag, SystemResult
from tfit.fitting.result import Result
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty, estimate

_UNITS = {"temperature": "K", "shift": "nm", "width": "nm"}
Roles = dict[str, dict[str, str]]  # system -> Tr, Tv or Tr_hot -> parameter


@cache
def versions() -> dict[str, str]:
    return {"tfit": __version__} | {
        name: sys.modules[name].__version__ for name in ("numpy", "scipy", "numba", "lmfit")
    }


def conclude(blank: Result, solution: Solution) -> Result:
    """`blank` holds what was known before the fit."""
    problem, point = solution.problem, solution.point
    pixels, uncertainty = problem.pixels, estimate(solution)
    names = [each.system for each in problem.datasets]
    detected = [each for each in names if checks.significance(solution, uncertainty, each) > checks.DETECTION_SIGMAS]
    curves = Curves(
        pixels.wavelength_nm, pixels.intensity, point.signal + point.baseline, point.baseline, solution.used
    )
    rms = float(
        np.sqrt(np.mean(point.residual[solution.used] ** 2)) / (np.abs(pixels.intensity[solution.used]).max() or 1)
    )
    blank = replace(blank, notes=(*pixels.notes, *blank.notes), rms=rms, _curves=curves)
    if failure := flags.failure(solution, detected):
        return replace(blank, flags=(failure,))

    left_out = outliers.describe(solution)
    roles = _temperature_roles(solution, detected)
    estimates = {name: _estimate(solution, uncertainty, name) for name in problem.parameters}
    doubts = _withhold_undetermined(solution, uncertainty, roles, estimates)
    doubts += _add_intervals(solution, uncertainty, roles, estimates)
    rows = _add_budget(solution, uncertainty, roles, estimates) if problem.settings.budget else ()
    return replace(
        blank,
        systems={
            each.system: _system(solution, uncertainty, each.system, roles, estimates) for each in problem.datasets
        },
        parameters=estimates,
        correlations=_correlations(solution, uncertainty, estimates),
        flags=(*flags.of_model(solution, uncertainty, detected), *doubts, *flags.of_data(solution, left_out)),
        outliers=left_out,
        budget=rows,
        citations=tuple(dict.fromkeys(source for each in problem.datasets for source in each.citations)),
        _lmfit=solution.lmfit,
        _bands=partial(bands_of, solution),
    )


def _temperature_roles(solution: Solution, detected: list[str]) -> Roles:
    roles: Roles = {system: {} for system in detected}
    for each in solution.problem.components:
        if each.system not in roles:
            continue
        if not roles[each.system]:
            roles[each.system] = {"Tr": each.Tr, "Tv": each.Tv}
        elif each.Tr != roles[each.system]["Tr"]:
            roles[each.system]["Tr_hot"] = each.Tr
    first = solution.problem.datasets[0].system
    for role in {"vibrational": ["Tv"], "rotational": ["Tv", "Tr"]}.get(solution.problem.settings.populations, []):
        roles.get(first, {}).pop(role, None)
    return roles


def _estimate(solution: Solution, uncertainty: Uncertainty, name: str) -> Estimate:
    parameter, value = solution.problem.parameters[name], solution.point.values[name]
    sigma, plain = (0.0, 0.0) if parameter.fixed else (uncertainty.sigma(name), uncertainty.sigma_plain(name))
    unit = _UNITS.get(parameter.kind, "")
    return Estimate(float(value), sigma, plain, unit=unit) if np.isfinite(sigma) else Estimate(unit=unit)


def _withhold_undetermined(
    solution: Solution, uncertainty: Uncertainty, roles: Roles, estimates: dict[str, Estimate]
) -> list[Flag]:
    """Blank the temperatures that mean nothing, and say why."""
    parameters = solution.problem.parameters
    meaningful = {name: (system, role) for system, names in roles.items() for role, name in reversed(names.items())}
    doubts: list[Flag] = []
    for system, names in roles.items():
        if "Tr_hot" in names and not checks.distinct(solution, uncertainty, names["Tr"], names["Tr_hot"]):
            doubts.append(flags.one_temperature_suffices(system))
            del meaningful[names.pop("Tr")], meaningful[names.pop("Tr_hot")]
    for name, parameter in parameters.items():
        if parameter.kind != "temperature" or (name in meaningful and parameter.fixed):
            continue
        found = list(flags.of_temperature(solution, uncertainty, *meaningful[name], name)) if name in meaningful else []
        if found or name not in meaningful:
            estimates[name] = Estimate(unit="K")
        doubts += found
    for names in roles.values():
        # Where Tr ran away altogether, the model is not this band, and its Tv means no more.
        if names.keys() == {"Tr", "Tv"} and checks.ran_away(solution, names["Tr"]) and estimates[names["Tv"]].sigma:
            estimates[names["Tv"]] = Estimate(unit="K")
    return doubts


def _add_intervals(
    solution: Solution, uncertainty: Uncertainty, roles: Roles, estimates: dict[str, Estimate]
) -> list[Flag]:
    method = solution.problem.settings.intervals
    names = [
        name for name in solution.problem.parameters.searched if any(name in each.values() for each in roles.values())
    ]
    if not method or not names:
        return []
    if method == "mcmc":
        found = intervals.mcmc(solution, uncertainty, names)
    else:
        found = {name: intervals.profile(solution, uncertainty, name) for name in names}
    estimates |= {name: replace(estimates[name], interval=interval) for name, interval in found.items()}
    return [] if found else [flags.short_chain()]


def _add_budget(
    solution: Solution, uncertainty: Uncertainty, roles: Roles, estimates: dict[str, Estimate]
) -> tuple[budget.Variation, ...]:
    followed = {
        system: {role: name for role, name in names.items() if estimates[name].sigma} for system, names in roles.items()
    }
    rows = budget.variations(solution, uncertainty, followed) if any(followed.values()) else ()
    for system, names in followed.items():
        estimates |= {
            name: replace(estimates[name], systematic=budget.total_K(rows, system, role))
            for role, name in names.items()
        }
    return rows


def _system(
    solution: Solution, uncertainty: Uncertainty, system: str, roles: Roles, estimates: dict[str, Estimate]
) -> SystemResult:
    problem = solution.problem
    dataset = next(each.name for each in problem.datasets if each.system == system)
    area = float(np.trapezoid(checks.system_signal(solution, system), problem.pixels.wavelength_nm))
    found = {"Tr": Estimate(unit="K"), "Tv": Estimate(unit="K")}
    if system not in roles:
        return SystemResult(dataset, found["Tr"], found["Tv"], area)
    found |= {role: estimates[name] for role, name in roles[system].items()}
    if "Tr_hot" in found:
        found["hot_fraction"] = populations.hot_fraction(solution, uncertainty)
    if depth := next(each.optical_depth for each in problem.components if each.system == system):
        found["optical_depth"] = estimates[depth]
    return SystemResult(dataset, area=area, populations=populations.populations(solution, uncertainty, system), **found)


def _correlations(
    solution: Solution, uncertainty: Uncertainty, estimates: dict[str, Estimate]
) -> dict[str, dict[str, float]]:
    """Of all but the populations, whose matrix would swamp the rest."""
    levels = {each.scale for each in solution.problem.components if isinstance(each, populations.Level)}
    kept = [index for index, name in enumerate(uncertainty.names) if estimates[name].sigma and name not in levels]
    covariance = uncertainty.covariance[kept][:, kept]
    sigmas = np.sqrt(covariance.diagonal())
    names, matrix = [uncertainty.names[index] for index in kept], (covariance / sigmas / sigmas[:, None]).tolist()
    return {
        name: {other: value for other, value in zip(names, row, strict=True) if other != name}
        for name, row in zip(names, matrix, strict=True)
    }
