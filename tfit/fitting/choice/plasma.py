"""Proposals that concern the plasma: a hot group, self-absorption, other constants, and free vibrational levels.

The first three change a fit too much to be judged to first order. Their shapes only say which are worth a trial fit.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tfit.fitting.choice.proposal import Key, Proposal, Removal, drop_values
from tfit.fitting.diagnostics.omissions import shape_absorption
from tfit.fitting.problem import priors
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.problem.terms import Terms, key_of, key_of_hot_group
from tfit.fitting.solver.departures import shape_other_constants, split_levels
from tfit.fitting.solver.solution import Solution
from tfit.molecule.catalogue import find_dataset
from tfit.molecule.dataset import Dataset
from tfit.radiation.components import BandSystem, draw_template

# A hot group is over so many times as hot as the rest. A milder spread is that along a line of sight, whose mean is
# the answer.
_LEAST_HEAT = 2.2
_MOST_HOT = 0.8  # of the molecules: a smaller cold group is more likely an error of the constants at low J
_HOTTEST_K = 20_000.0
# The second temperature that is tried, and where the two start, each over the single one.
_HOT_TRIALS = ((3.0, 0.7, 3.0), (0.3, 0.35, 1.3))
_HOT_START_K, _GROSS_MISFIT = 6000.0, 0.1
_START_DEPTH, _LEAST_DEPTH = 1.5, 0.1
_FAINTEST_LEVEL = 0.002  # of a system's light: a fainter one keeps its Boltzmann share
_KEEP_LEVELS = 0.7  # of the size from which they are freed, so that they do not come and go


def propose_plasma(solution: Solution) -> Iterator[Proposal]:
    for system in solution.problem.roles:
        yield from propose_hot_or_thick(solution, system)
        if _shines_by_boltzmann(solution, system) and _has_open_constants(solution, system):
            yield from _propose_constants(solution, system)


def propose_hot_or_thick(solution: Solution, system: str) -> Iterator[Proposal]:
    """A hot group and self-absorption, as far as the settings leave them to the data."""
    problem, settings = solution.problem, solution.problem.settings
    if not _shines_by_boltzmann(solution, system):
        return
    if settings.levels_open and not settings.self_absorption and "Tr_hot" not in problem.roles[system]:
        yield from _propose_hot_group(solution, system)
    if settings.self_absorption is None and not settings.populations_stated:
        yield from _propose_absorption(solution, system)


def _shines_by_boltzmann(solution: Solution, system: str) -> bool:
    return "Tv" in solution.problem.roles.get(system, {}) and bool(solution.signal_of(system).any())


def list_plasma_terms(solution: Solution) -> Iterator[tuple[str, Removal]]:
    """Those that the data chose, each with its system."""
    problem, settings = solution.problem, solution.problem.settings
    for system, roles in problem.roles.items():
        if "Tr_hot" in roles and not settings.populations_stated:
            yield system, Removal(Key("hot group", None, system), partial(_drop_hot_group, system))
        for index in problem.parts_of(system) if not settings.self_absorption else ():
            if (depth := key_of("optical_depth", system)) in solution.terms.parts[index].values:
                yield system, Removal(Key("absorption", index, system), partial(drop_values, index, (depth,)))
        if _has_open_constants(solution, system) and (dataset := problem.terms.dataset(system)) != find_dataset(system):
            restore = partial(Terms.with_dataset, dataset=find_dataset(system))
            yield system, Removal(Key("constants", None, dataset.name), restore)


def is_plausible(solution: Solution, key: Key) -> bool:
    """Whether a term came out within the range that its prior allows."""
    problem, values = solution.problem, solution.point.values
    if key.kind == "absorption":
        return solution.terms.values_of(key.part)[key_of("optical_depth", str(key.which))] > _LEAST_DEPTH
    if key.kind != "hot group":
        return True
    components = problem.segments[solution.main_segment(str(key.which))].components
    cold, hot = (band for band in components if isinstance(band, BandSystem) and band.group == key.which)
    # The rotational partition function is in proportion to the temperature.
    cold_count, hot_count = (values[band.amplitude] * values[band.Tr] for band in (cold, hot))
    distinct = _LEAST_HEAT * values[cold.Tr] < values[hot.Tr] < _HOTTEST_K
    return (
        distinct
        and values[cold.Tr] > problem.parameters[cold.Tr].lo
        and 0 < hot_count < _MOST_HOT * (cold_count + hot_count)
    )


def adjust_levels(solution: Solution, terms: Terms) -> Terms:
    for system in solution.problem.roles:
        terms = adjust_levels_of(solution, system, terms)
    return terms


def adjust_levels_of(
    solution: Solution, system: str, terms: Terms, least_size: float = priors.LEAST_FREE_LEVELS
) -> Terms:
    """Levels that are far from Boltzmann's become parameters, and those that are near go back to being noise.

    Either way it is one model. But as noise they act only to first order, and are not reported.
    """
    problem, effects = solution.problem, solution.objective.effects
    if not (effects and problem.settings.levels_open):
        return terms
    size = effects.sizes.get(priors.name_levels(system), 0.0)
    if system in problem.levels:
        return hold_levels(system, terms) if size < _KEEP_LEVELS * priors.LEAST_FREE_LEVELS else terms
    if size <= least_size:
        return terms
    light = {v: float(np.abs(curve).sum()) for v, curve in split_levels(solution, system).items()}
    seen = [v for v in light if light[v] > _FAINTEST_LEVEL * sum(light.values())]
    return terms.with_values(None, {f"{key_of('level', system)}_v{v}": 0.0 for v in seen})


def hold_levels(system: str, terms: Terms) -> Terms:
    return terms.without_values(None, *terms.find_levels(system).values())


def start_hot_group(system: str, cold_K: float, hot_K: float, terms: Terms) -> Terms:
    """A slab of two groups is not modelled, so the system's absorption goes."""
    for index in range(len(terms.parts)):
        terms = terms.without_values(index, key_of("optical_depth", system))
    return terms.with_values(None, {key_of("Tr", system): cold_K, key_of_hot_group(system): hot_K})


def _propose_hot_group(solution: Solution, system: str) -> Iterator[Proposal]:
    problem, index = solution.problem, solution.main_segment(system)
    Tv, Tr = (solution.point.values[problem.roles[system][role]] for role in ("Tv", "Tr"))
    evaluation, recording = solution.point.evaluations[index], problem.recordings[problem.terms.parts[index].recording]
    emitters = load_fit_emitters(problem.terms.dataset(system), recording.spectrum.medium, recording.settings)
    for other, cold, hot in _HOT_TRIALS:
        if hot * Tr < _HOTTEST_K:
            (shape,) = evaluation.draw(draw_template(emitters, evaluation.model.canvas, Tv, other * Tr)[None])
            apply = partial(start_hot_group, system, cold * Tr, hot * Tr)
            yield Proposal(Key("hot group", None, system), problem.placed(index, shape), apply, positive=True)


def _propose_constants(solution: Solution, system: str) -> Iterator[Proposal]:
    """Constants that lack the highest levels make a hot plasma look cool, so a misfit tries the others hot too."""
    is_cool = solution.point.values[solution.problem.roles[system]["Tr"]] < _HOT_START_K / 2
    for least_K in (0.0, _HOT_START_K) if is_cool and solution.misfit > _GROSS_MISFIT else (0.0,):
        for dataset, shape in shape_other_constants(solution, system, least_K):
            swap = partial(_swap_constants, dataset, least_K)
            yield Proposal(Key("constants", None, dataset.name), shape, swap, positive=True)


def _swap_constants(dataset: Dataset, least_K: float, terms: Terms) -> Terms:
    """Free levels may have made up for the old constants, so they start afresh."""
    starts = dict.fromkeys(terms.temperatures(dataset.system), least_K) if least_K else {}
    return hold_levels(dataset.system, terms).with_dataset(dataset).with_values(None, starts)


def _propose_absorption(solution: Solution, system: str) -> Iterator[Proposal]:
    """In the brightest window that is still taken as thin, since the brightest absorbs most."""
    problem, depth, signal = solution.problem, key_of("optical_depth", system), solution.signal_of(system)
    thin = [index for index in problem.parts_of(system) if depth not in solution.terms.parts[index].values]
    index = max(thin, key=lambda index: signal[problem.slices[index]].max(), default=None)
    if index is not None and (shape := shape_absorption(solution, system, index)) is not None:
        yield Proposal(Key("absorption", index, system), shape, partial(_start_absorption, system, index), True)


def _start_absorption(system: str, index: int, terms: Terms) -> Terms:
    """Absorbed heads look like odd levels, so the levels start afresh."""
    thin = hold_levels(system, _drop_hot_group(system, terms))
    return thin.with_values(index, {key_of("optical_depth", system): _START_DEPTH})


def _drop_hot_group(system: str, terms: Terms) -> Terms:
    return terms.without_values(None, key_of_hot_group(system))


def _has_open_constants(solution: Solution, system: str) -> bool:
    return system in solution.problem.settings.open_constants or system not in solution.problem.named
