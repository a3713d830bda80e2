"""Whether the model describes the data, and what the data determine."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.diagnostics.registry import (
    LOOSEST,
    MOST_UNKNOWN_LIGHT,
    MOST_UNKNOWN_LINES,
    NOTABLE_DEPARTURE,
    POOR_MISFIT,
)
from tfit.fitting.problem.parameters import TEMPERATURE_RANGE_K, UNNAMED_RANGE_K
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import measure_misfit
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.values import Span
from tfit.molecule.lists.ending import explain_ending
from tfit.radiation.components import ATOMS, BandSystem
from tfit.radiation.emitters import Emitters

_LONGEST_LAG = 60  # pixels
_FEWEST_INDEPENDENT = 60  # values: with fewer, misfit cannot be told from noise
_NOISE_SIGMAS = 3.5  # for each of two statistics, so that noise fails once in a thousand
_NOISE_SKEWNESS, _NOISE_KURTOSIS = 0.3, 0.7  # a detector's noise is no more Gaussian than this
_RIVAL_SIGMAS = 3.0  # another minimum that fits worse by more is ruled out
_EMITTING = 0.02  # of a system's peak
_FEWEST_JUDGED = 4  # pixels, from which a misfit can be measured
_SAME_LEVEL_K = 100.0  # lines whose vibrational energies differ by less come from one level
_TOP, _FEWEST_CLIPPED = 0.02, 4  # the share of the data's range that counts as their top, and pixels in it
_OVERSHOOT = 4  # times that top, by which the model must rise above clipped data


def measure_poor_misfit(solution: Solution, index: int | None = None) -> float:
    """The misfit as a share of the bands' signal, where it is large and not just correlated noise; otherwise 0.

    Of one segment, or of all.
    """
    where = slice(None) if index is None else solution.problem.slices[index]
    used, point = solution.used[where], solution.point
    atoms = solution.signal_of(ATOMS)[where]
    bands = point.signal[where] - atoms
    clear = used & (atoms <= bands.max() / 2)  # a tall atomic line is neither signal nor misfit
    judged = np.count_nonzero(clear) >= _FEWEST_JUDGED
    share = measure_misfit(point.residual[where][clear], bands[clear]) if judged else math.inf
    weighted = (point.residual * solution.objective.weights)[where][used]
    return 0.0 if share < POOR_MISFIT or _looks_like_noise(weighted) else share


def has_misfit(solution: Solution) -> bool:
    """Whether more is left than the ideal model of a clean spectrum leaves, and it is no noise."""
    return solution.misfit > NOTABLE_DEPARTURE and not _looks_like_noise(solution.point.weighted[solution.used])


def measure_system_misfit(solution: Solution, system: str) -> float:
    """The same as a share of one system's signal, where that emits: a faint one may drown in the others' misfit."""
    own, atoms = solution.signal_of(system), solution.signal_of(ATOMS)
    if len(solution.problem.roles) == 1 or not own.any():
        return measure_poor_misfit(solution)
    there = solution.used & (own > _EMITTING * own.max()) & (atoms < own)
    if np.count_nonzero(there) <= _FEWEST_JUDGED:
        there = solution.used
    weights = solution.objective.weights[there]
    own = (own[there] - np.average(own[there], weights=weights**2)) * weights
    share = measure_misfit(solution.point.weighted[there], own)
    # Beneath a stronger system, even a residual that looks like noise may be that one's many small errors.
    strongest = system == max(solution.problem.roles, key=solution.strength_of)
    return 0.0 if share < POOR_MISFIT or (strongest and _looks_like_noise(solution.point.weighted[there])) else share


def _looks_like_noise(residual: Floats) -> bool:
    """Whether it passes for Gaussian noise of any colour; lines out of place are skewed, peaked, or few and broad."""
    z = residual / (np.sqrt(np.mean(residual**2)) or 1.0)
    correlations = np.array([z[lag:] @ z[:-lag] for lag in range(1, min(z.size // 4, _LONGEST_LAG))]) / z.size
    independent = z.size / (1 + 2 * correlations @ correlations)
    if not z.any() or independent < _FEWEST_INDEPENDENT:
        return False
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4)) - 3
    departures = abs(skewness) / math.sqrt(6 / independent), kurtosis / math.sqrt(24 / independent)
    return max(departures) < _NOISE_SIGMAS or (abs(skewness) < _NOISE_SKEWNESS and kurtosis < _NOISE_KURTOSIS)


def has_clipped_top(solution: Solution, index: int) -> bool:
    """Whether the data level off where the model still peaks, as when a noisy dark has hidden the clipping."""
    where, point = solution.problem.slices[index], solution.point
    used = solution.used[where]
    data = solution.problem.intensity[where][used]
    top = data > data.max() - _TOP * np.ptp(data)
    if np.count_nonzero(top) < _FEWEST_CLIPPED:
        return False
    model = (point.signal + point.baseline)[where][used][top]
    return bool(
        np.ptp(model) > _OVERSHOOT * np.ptp(data[top]) and model.max() > data.max() + _OVERSHOOT * _TOP * np.ptp(data)
    )


def are_distinct(uncertainty: Uncertainty, one: str, other: str) -> bool:
    """Whether two parameters differ by more than two sigma."""
    signs = np.array([(name == other) - (name == one) for name in uncertainty.names])
    difference = uncertainty.solution.point.values[other] - uncertainty.solution.point.values[one]
    return bool(difference**2 > 4 * signs @ uncertainty.covariance @ signs)


def is_unconstrained(uncertainty: Uncertainty, name: str) -> bool:
    value, sigma = uncertainty.solution.point.values[name], uncertainty.sigma(name)
    if is_slope_of_levels(uncertainty.solution, name):
        return not sigma < value
    gaps_K = [
        _measure_vibrational_gap_K(band.emitters, segment.optics.window_nm)
        for segment in uncertainty.solution.problem.segments
        for band in segment.components
        if isinstance(band, BandSystem) and name == band.Tv != band.Tr
    ]
    # A barely seen excited level gives a small sigma and yet only an upper limit.
    return not sigma / value * max(1.0, min(gaps_K, default=0.0) / value) < LOOSEST


def is_slope_of_levels(solution: Solution, name: str) -> bool:
    """Whether this is the Tv of free levels. Their scatter is in its bar, and is no reason to withhold it."""
    return any(solution.problem.roles[system]["Tv"] == name for system in solution.problem.levels)


def _list_lines(solution: Solution) -> Iterator[tuple[BandSystem, Emitters]]:
    """Each band system of each segment, with its lines in the window."""
    for model in solution.objective.models:
        for band in model.components:
            if isinstance(band, BandSystem):
                yield band, band.lines(model.canvas).between(*model.optics.window_nm)


@lru_cache(maxsize=64)
def _measure_vibrational_gap_K(emitters: Emitters, window_nm: Span) -> float:
    """From the lowest upper level that has lines in the window to the next."""
    vib_K = emitters.between(*window_nm).vib_K
    excitation_K = vib_K - vib_K.min(initial=np.inf)
    return float(excitation_K[excitation_K > _SAME_LEVEL_K].min(initial=np.inf))


def find_rival_value(uncertainty: Uncertainty, name: str) -> float | None:
    """The value in another minimum that lies far outside the error bar and yet fits about as well."""
    best, sigma = uncertainty.solution.point, uncertainty.sigma(name)
    for rival in uncertainty.solution.rivals:
        sigmas_worse = math.sqrt(max(rival.cost - best.cost, 0.0) / uncertainty.unit_cost(name))
        # Within one minimum, a value that is n sigma away fits worse by n sigma.
        is_apart = abs(rival.values[name] - best.values[name]) > (2 + 1.5 * sigmas_worse) * sigma
        if sigmas_worse < _RIVAL_SIGMAS and is_apart:
            return rival.values[name]
    return None


def is_on_bound(solution: Solution, name: str) -> bool:
    parameter, value = solution.problem.parameters[name], solution.point.values[name]
    if parameter.kind == "temperature" and parameter.lo == TEMPERATURE_RANGE_K[0] and has_run_away(solution, name):
        return True
    room = parameter.hi - parameter.lo
    return not parameter.fixed and any(
        math.isclose(value, end, rel_tol=1e-3, abs_tol=1e-9 * min(room, 1.0)) and abs(value - end) < 1e-2 * room
        for end in (parameter.lo, parameter.hi)
    )


def _is_held_off_shift_bound(solution: Solution) -> bool:
    """Whether the shift is so near its bound that a lopsided slit function may be standing in for the rest of it."""
    problem = solution.problem
    for index, segment in enumerate(problem.segments):
        shift = problem.parameters[segment.optical["shift_nm"]]
        value, seen = solution.point.values[shift.name], segment.seen(solution.point.values)
        # About how far the lopsidedness moves a line.
        moved_nm = abs(seen.get("skew", 0.0)) * solution.line_width_nm(index) / 2
        moved_nm += abs(seen.get("tail", 0.0) * seen.get("tail_nm", 0.0))
        if not shift.fixed and min(value - shift.lo, shift.hi - value) < min(
            moved_nm, solution.line_width_nm(index) / 2
        ):
            return True
    return False


def is_shift_on_bound(solution: Solution) -> bool:
    shifts = (segment.optical["shift_nm"] for segment in solution.problem.segments)
    return any(is_on_bound(solution, name) for name in shifts) or _is_held_off_shift_bound(solution)


def measure_unknown_lines(solution: Solution) -> tuple[int, float]:
    """The number of lines that no table knows, and their light over the bands'."""
    problem, values = solution.problem, solution.point.values
    parts = enumerate(problem.terms.parts)
    areas = [
        values[problem.name_of(line.area, index)] for index, part in parts for line in part.lines if not line.species
    ]
    return len(areas), sum(areas) / (sum(map(solution.area_of, problem.roles)) or math.inf)


def count_many_unknown_lines(solution: Solution) -> int:
    """Their number, if they carry so much light that they may stand in for a wrong model."""
    count, light = measure_unknown_lines(solution)
    return count if count >= MOST_UNKNOWN_LINES and light >= MOST_UNKNOWN_LIGHT else 0


def has_run_away(solution: Solution, name: str) -> bool:
    """Whether a temperature ended near an end of the whole range that is searched by default."""
    lowest_K, highest_K = TEMPERATURE_RANGE_K
    value = solution.point.values[name]
    at_end = lowest_K <= value < 1.5 * lowest_K or value in (highest_K, *UNNAMED_RANGE_K)
    return at_end and not solution.problem.parameters[name].fixed


def measure_extrapolated_share(solution: Solution, system: str) -> float:
    """The share of the system's emission in the windows that comes from beyond the range of its constants."""
    values, total, extrapolated = solution.point.values, 0.0, 0.0
    for band, lines in _list_lines(solution):
        if band.group == system:
            emitted = values[band.amplitude] * lines.intensity(values[band.Tv], values[band.Tr])
            total, extrapolated = total + emitted.sum(), extrapolated + emitted @ lines.field("extrapolated")
    return extrapolated / total if total else 0.0


def explain_short_list(solution: Solution, system: str) -> str | None:
    """How a user's line list ends among the levels that this plasma populates, if it does."""
    values, dataset = solution.point.values, solution.problem.terms.dataset(system)
    for band, lines in _list_lines(solution) if dataset.kind == "lines" else ():
        Tv, Tr = values[band.Tv], values[band.Tr]
        if band.group == system and (reason := explain_ending(dataset, lines.index, lines.intensity(Tv, Tr), Tv, Tr)):
            return reason
    return None
