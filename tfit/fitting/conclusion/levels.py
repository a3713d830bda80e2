"""What populations other than Boltzmann's amount to."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from tfit.constants import KELVIN_PER_CM
from tfit.fitting.diagnostics.registry import LOOSEST
from tfit.fitting.problem.populations import Level
from tfit.fitting.result.records import Estimate, Population
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.radiation.components import BandSystem
from tfit.radiation.emitters import Emitters

_SEEN_SIGMAS = 3.0  # of a level that may set the unit, or enter the slope
_GAUSS_NEWTON_STEPS = 8  # from a straight line through the logarithms, which is already close
_UNKNOWN = 100  # times the largest population: so large a sigma says nothing
_LOOSEST_FRACTION = 0.5  # a bar so wide covers every share from 0 to 1
_STEP = 1e-6  # relative, of a finite difference


def describe_populations(uncertainty: Uncertainty, system: str) -> dict[str, Any]:
    """The fields of a `SystemResult` that describe them. The largest well-determined population is the unit."""
    solution = uncertainty.solution
    if system in solution.problem.levels:
        return _describe_levels_about_slope(uncertainty, system)
    levels = [band for band in _list_bands(solution, system) if isinstance(band, Level)]
    if not levels:
        return {}
    values = np.array([solution.point.values[level.amplitude] for level in levels])
    sigmas = np.array(
        [uncertainty.sigma(level.amplitude) if level.amplitude in uncertainty.names else 0.0 for level in levels]
    )
    seen = values > _SEEN_SIGMAS * sigmas
    unit = values[seen].max(initial=0) or values.max()
    populations = tuple(
        Population(
            level.v,
            level.N,
            level.energy_cm,
            float(value / unit),
            float(sigma / unit) if sigma < _UNKNOWN * unit else None,
        )
        for level, value, sigma in zip(levels, values, sigmas, strict=True)
    )
    T_slope, scatter = _fit_slope_temperature(uncertainty, list(compress(levels, seen & (sigmas > 0))))
    return {"populations": populations, "T_slope": T_slope, "slope_scatter": scatter}


def _list_bands(solution: Solution, system: str) -> list[BandSystem]:
    """Its components, in the segment where it is brightest."""
    components = solution.problem.segments[solution.main_segment(system)].components
    return [band for band in components if isinstance(band, BandSystem) and band.group == system]


def _describe_levels_about_slope(uncertainty: Uncertainty, system: str) -> dict[str, Any]:
    """Of levels that the data have freed. They lie about the line that is Tv."""
    solution, lines = uncertainty.solution, _list_bands(uncertainty.solution, system)[0].emitters
    values, names, Tv = solution.point.values, solution.problem.levels[system], solution.problem.roles[system]["Tv"]
    v_upper = lines.field("v_upper")
    energies_K = np.array([np.median(lines.vib_K[v_upper == v]) for v in names])
    logs = np.array([values[name] for name in names.values()]) - energies_K / values[Tv]
    slopes = np.array([[float(fitted == name) for fitted in uncertainty.names] for name in names.values()])
    slopes += np.outer(energies_K / values[Tv] ** 2, [fitted == Tv for fitted in uncertainty.names])
    scale = _list_bands(solution, system)[0].amplitude
    slopes += np.array([fitted == scale for fitted in uncertainty.names]) / (values[scale] or np.inf)
    sigmas = np.sqrt(np.abs(np.vecdot(slopes @ uncertainty.covariance, slopes)))
    shares = np.exp(logs - logs.max())
    rows = zip(names, (energies_K / KELVIN_PER_CM).tolist(), shares.tolist(), (shares * sigmas).tolist(), strict=True)
    return {"populations": tuple(Population(v, None, *numbers) for v, *numbers in rows)}


def _fit_slope_temperature(uncertainty: Uncertainty, levels: Sequence[Level]) -> tuple[Estimate, float | None]:
    """The temperature of a Boltzmann plot by generalised least squares (Aitken 1935), and its Birge ratio.

    Rotational levels have one slope, and an intercept for each v. Populations are fitted as they are, since in their
    logarithms a level that happens to be high would also get more weight.
    """
    groups = np.array([-1 if level.N is None else level.v for level in levels])
    energy_K = KELVIN_PER_CM * np.array([level.energy_cm for level in levels])
    design = np.column_stack([-energy_K, groups[:, None] == np.unique(groups)])
    if (freedom := len(levels) - design.shape[1]) < 0:
        return Estimate(unit="K"), None
    values = np.array([uncertainty.solution.point.values[level.amplitude] for level in levels])
    rows = [uncertainty.names.index(level.amplitude) for level in levels]
    covariance, plain = (
        matrix[np.ix_(rows, rows)] / np.outer(values, values) for matrix in (uncertainty.covariance, uncertainty.plain)
    )
    white = np.linalg.inv(np.linalg.cholesky(plain))  # the calibrated covariance is too noisy to be inverted
    line = np.linalg.lstsq(white @ design, white @ np.log(values))[0]
    for _ in range(_GAUSS_NEWTON_STEPS):
        fitted = np.exp(design @ line) / values
        influence = np.linalg.pinv(white @ (fitted[:, None] * design)) @ white
        line += influence @ (1 - fitted)
    to_residual = white - white @ (fitted[:, None] * design) @ influence
    expected = np.trace(to_residual @ covariance @ to_residual.T)
    scatter = float(np.linalg.norm(white @ (1 - fitted)) / np.sqrt(expected)) if freedom else None
    per_K = float(line[0])
    sigma, sigma_plain = (float(np.sqrt(influence[0] @ matrix @ influence[0])) for matrix in (covariance, plain))
    sigma *= max(scatter or 1.0, 1.0)
    if not sigma < LOOSEST * per_K:
        return Estimate(unit="K"), scatter
    return Estimate(1 / per_K, sigma / per_K**2, sigma_plain / per_K**2, unit="K"), scatter


def estimate_hot_fraction(uncertainty: Uncertainty, system: str) -> Estimate:
    """The share of the upper state's molecules that have the second rotational temperature."""
    solution = uncertainty.solution
    cold, hot = _list_bands(solution, system)
    levels = _pick_line_of_each_level(cold.emitters)

    def compute_fraction(values: Mapping[str, float]) -> float:
        weights = levels.field("g_upper") * np.exp(-levels.vib_K / values[cold.Tv])
        molecules = [
            values[band.amplitude] * (weights @ np.exp(-levels.rot_K / values[band.Tr])) for band in (cold, hot)
        ]
        return float(molecules[1] / sum(molecules))

    values = solution.point.values
    slopes = np.zeros(len(uncertainty.names))
    for index, name in enumerate(uncertainty.names):
        if name in (cold.amplitude, hot.amplitude, cold.Tr, hot.Tr) and values[name]:
            step = _STEP * values[name]
            slopes[index] = (compute_fraction(values | {name: values[name] + step}) - compute_fraction(values)) / step
    sigma, plain = (
        float(np.sqrt(abs(slopes @ matrix @ slopes))) for matrix in (uncertainty.covariance, uncertainty.plain)
    )
    return Estimate(compute_fraction(values), sigma, plain) if 0 < sigma < _LOOSEST_FRACTION else Estimate()


@lru_cache(maxsize=8)
def _pick_line_of_each_level(lines: Emitters) -> Emitters:
    """The levels of a perturbing state are left out."""
    own = lines[np.char.find(lines.field("branch"), "*") < 0]
    return own[np.unique(np.stack([own.field("E_upper_cm"), own.field("J_upper")]), axis=1, return_index=True)[1]]
