"""Populations that are not Boltzmann: two rotational temperatures, or a free amplitude for each level."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tfit.arrays import Ints
from tfit.fitting.problem import Problem, assemble
from tfit.fitting.records import Estimate, Population
from tfit.fitting.settings import Settings
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty
from tfit.radiation.emitters import KELVIN_PER_CM, Emitters
from tfit.radiation.model import Component

_N_PER_V = 1000  # packs (v, N) into one label
_FAINTEST = 2e-3  # of the brightest level
_PIXELS_PER_LEVEL = 4
_MOST_LEVELS = 300


@dataclass(frozen=True, eq=False)
class Level(Component):
    """The lines of one upper level, whose own energy no longer enters their strength."""

    v: int = 0
    N: int | None = None
    energy_cm: float = 0.0


def freed(boltzmann: Solution, settings: Settings) -> tuple[Problem, dict[str, float]]:
    """The problem with the first system's populations as the settings ask, and where to start it."""
    problem, values = boltzmann.problem, dict(boltzmann.point.values)
    first, *others = problem.components
    held: dict[str, float] = {}
    if settings.populations == "two-Tr":
        parts = [first, replace(first, scale=f"{first.scale}_hot", Tr=f"{first.Tr}_hot")]
        values |= {first.Tr: 0.5 * values[first.Tr], f"{first.Tr}_hot": 1.8 * values[first.Tr]}
    else:
        by_rotation = settings.populations == "rotational"
        parts = _levels(boltzmann, first, by_rotation)
        # The levels too faint to be freed keep the Boltzmann fit's temperatures.
        held = {name: values[name] for name in (first.Tv, first.Tr)[: 1 + by_rotation]}
    new = assemble(problem.pixels, settings, problem.datasets, [*parts, *others])
    return replace(new, parameters=new.parameters.holding(held)), values


def _levels(boltzmann: Solution, whole: Component, by_rotation: bool) -> list[Component]:
    values, pixels, lines = boltzmann.point.values, boltzmann.problem.pixels, boltzmann.objective.model.lines[0]
    labels = lines.field("v_upper").astype(int) * _N_PER_V + (lines.field("N_upper") if by_rotation else 0)
    on_axis_nm = lines.wavelength_nm + values["shift_nm"]
    inside = (on_axis_nm >= pixels.wavelength_nm[0]) & (on_axis_nm <= pixels.wavelength_nm[-1])
    # Judged hotter than the Boltzmann fit, since overpopulated tails are what one looks for.
    Tv, Tr = (
        (2 * values[whole.Tv], 2 * values[whole.Tr]) if by_rotation else (max(values[whole.Tv], 8000), values[whole.Tr])
    )
    brightness = np.bincount(labels, lines.intensity(Tv, Tr) * inside)
    most = min(_MOST_LEVELS, np.count_nonzero(pixels.usable) // _PIXELS_PER_LEVEL)
    brightest = np.argsort(-brightness)[:most]
    chosen = np.sort(brightest[brightness[brightest] > _FAINTEST * brightness.max()])
    parts: list[Component] = [_level(whole, lines[labels == label], int(label), by_rotation) for label in chosen]
    rest = ~np.isin(labels, chosen)
    return [*parts, replace(whole, emitters=lines[rest])] if (rest & inside).any() else parts


def _level(whole: Component, lines: Emitters, label: int, by_rotation: bool) -> Level:
    v, N = divmod(label, _N_PER_V)
    zero = np.zeros(len(lines))
    energy_K = np.average(lines.vib_K + by_rotation * lines.rot_K, weights=lines.strength)
    bare = replace(lines, vib_K=zero, rot_K=zero if by_rotation else lines.rot_K)
    name = f"{whole.scale}_v{v}_N{N}" if by_rotation else f"{whole.scale}_v{v}"
    return Level(
        whole.system,
        bare,
        name,
        whole.Tv,
        whole.Tr,
        None,
        v,
        N if by_rotation else None,
        float(energy_K) / KELVIN_PER_CM,
    )


def populations(solution: Solution, uncertainty: Uncertainty, system: str) -> tuple[Population, ...]:
    """Each level's population, in a unit that makes the largest well-determined one 1."""
    levels = [each for each in solution.problem.components if isinstance(each, Level) and each.system == system]
    if not levels:
        return ()
    values = np.array([solution.point.values[each.scale] for each in levels])
    sigmas = np.array([uncertainty.sigma(each.scale) if each.scale in uncertainty.names else 0.0 for each in levels])
    unit = values[values > 3 * sigmas].max(initial=0) or values.max()
    return tuple(
        Population(
            each.v, each.N, each.energy_cm, float(value / unit), float(sigma / unit) if sigma < 100 * unit else None
        )
        for each, value, sigma in zip(levels, values, sigmas, strict=True)
    )


def hot_fraction(solution: Solution, uncertainty: Uncertainty) -> Estimate:
    """The share of the upper state's molecules that have the second rotational temperature."""
    cold, hot = solution.problem.components[:2]
    own = cold.emitters[np.char.find(cold.emitters.field("branch"), "*") < 0]  # not the levels of a perturbing state
    levels = own[_one_line_a_level(own)]

    def fraction(values: Mapping[str, float]) -> float:
        weights = levels.field("g_upper") * np.exp(-levels.vib_K / values[cold.Tv])
        molecules = [values[each.scale] * (weights @ np.exp(-levels.rot_K / values[each.Tr])) for each in (cold, hot)]
        return float(molecules[1] / sum(molecules))

    values = solution.point.values
    slopes = np.zeros(len(uncertainty.names))
    for index, name in enumerate(uncertainty.names):
        if name in (cold.scale, hot.scale, cold.Tr, hot.Tr) and values[name]:
            slopes[index] = (fraction(values | {name: values[name] * (1 + 1e-6)}) - fraction(values)) / (
                values[name] * 1e-6
            )
    sigma, plain = (float(np.sqrt(abs(slopes @ each @ slopes))) for each in (uncertainty.covariance, uncertainty.plain))
    return Estimate(fraction(values), sigma, plain) if 0 < sigma < 0.5 else Estimate()


def _one_line_a_level(lines: Emitters) -> Ints:
    return np.unique(np.stack([lines.field("E_upper_cm"), lines.field("J_upper")]), axis=1, return_index=True)[1]
