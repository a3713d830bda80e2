"""The curves by which a real spectrum may depart from its model, in families that each share one size."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tfit.arrays import Floats, Ints
from tfit.fitting.problem import priors
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.solution import Solution
from tfit.molecule.catalogue import find_dataset, systems
from tfit.molecule.dataset import Dataset
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2
from tfit.radiation.components import ATOMS, BandSystem, draw_template
from tfit.radiation.emitters import Emitters

HIGHEST_FREE_V = 12  # the levels above it keep their Boltzmann share
_ROTATIONAL_BINS = (0.3, 0.8, 1.6, 3.0, 6.0)  # energies, in units of k Tr
_TEMPLATE_STEP = 1.2  # temperatures are rounded to its powers, so that the templates of one round serve the next
_PADDING = 0.25  # of the range, at each end: the sines vanish there, and the continuum need not
_MOST_SINES = 120
_SAME_SIGNAL = 0.08  # relative, in each window; the sizes of the departures are known far less well


class Family(NamedTuple):
    """Curves over all the pixels, whose amplitudes are independent draws of one size.

    Attributes:
        system: That whose signal they are parts of, if any.
        in_baseline: What they fit is part of the baseline. Otherwise it stays in the residual.
        parameters: Where the model has a parameter for each curve, their names.
        fitted: What those have added to the model.
    """

    name: str
    curves: Floats
    ladder: priors.Ladder
    system: str = ""
    in_baseline: bool = False
    parameters: tuple[str, ...] = ()
    fitted: Floats | float = 0.0


class Drawn(NamedTuple):
    """A system's families, with the constants and the signal that they were drawn for."""

    families: list[Family]
    dataset: Dataset
    signal: Floats


def list_families(solution: Solution, drawn: Mapping[str, Drawn]) -> list[Family]:
    """`drawn` is what `draw_systems` gives."""
    families = [*list_continuum_families(solution), *_list_instrument_families(solution)]
    for system, own in drawn.items():
        # Levels that are parameters are not small, so they must be those of this very fit.
        families += [*_list_level_families(solution, system)] if system in solution.problem.levels else []
        families += _follow_signal(solution, own, system)
    return [family for family in families if family.curves.any()]


def draw_systems(solution: Solution) -> dict[str, Drawn]:
    """The departures of each system. Those of the fit's last round serve again while its signal has hardly changed."""
    drawn = {}
    for system in solution.problem.roles:
        if (own := _recall_drawn(solution, system)) is None:
            families = [family for family in _list_system_families(solution, system) if family.curves.any()]
            own = Drawn(families, solution.problem.terms.dataset(system), solution.signal_of(system))
        drawn[system] = own
    return drawn


def _recall_drawn(solution: Solution, system: str) -> Drawn | None:
    """Those that the fit's effects were made of, if the signal still has that shape in each window."""
    problem, effects, signal = solution.problem, solution.objective.effects, solution.signal_of(system)
    if not (drawn := effects and effects.drawn.get(system)) or drawn.dataset != problem.terms.dataset(system):
        return None
    if any(family.name == priors.name_levels(system) for family in drawn.families) == (system in problem.levels):
        return None
    for where in problem.slices:
        old, new = drawn.signal[where], signal[where]
        if (old @ new) ** 2 < (1 - _SAME_SIGNAL**2) * (old @ old) * (new @ new) or old.any() != new.any():
            return None
    return drawn


def _follow_signal(solution: Solution, drawn: Drawn, system: str) -> list[Family]:
    """The families at the system's present scale. What a curve holds of the old signal becomes as much of the new.

    Or the change of the signal would pass for a departure of the level that gives most of the light.
    """
    if (signal := solution.signal_of(system)) is drawn.signal or not drawn.families:
        return drawn.families
    curves = np.vstack([family.curves for family in drawn.families])
    for where in solution.problem.slices:
        old, new = drawn.signal[where], signal[where]
        if norm := old @ old:
            factor, shares = old @ new / norm, curves[:, where] @ old / norm
            curves[:, where] = factor * curves[:, where] + np.outer(shares, new - factor * old)
    parts = np.split(curves, list(accumulate(len(family.curves) for family in drawn.families)))
    return [family._replace(curves=rows) for family, rows in zip(drawn.families, parts, strict=False)]


def _list_system_families(solution: Solution, system: str) -> Iterator[Family]:
    problem, roles = solution.problem, solution.problem.roles[system]
    if "Tv" in roles:
        if system not in problem.levels:
            yield from _list_level_families(solution, system)
        ladder = priors.USERS_LIST if _is_users_list(problem.terms.dataset(system)) else priors.CONSTANTS
        constants = [shape for _, shape in shape_other_constants(solution, system)]
        yield Family(f"constants of {system}", np.array(constants), ladder, system)
    if "Tr" in roles:
        rotation = _stack_parts(solution, _split_rotation(solution, system))
        yield Family(_name_rotation(system), rotation, priors.ROTATION, system)
        guessed = split_signal(solution, system, lambda lines, _: lines.field("extrapolated").astype(int))
        if guessed.keys() == {0, 1}:
            yield Family(f"far levels of {system}", guessed[1][None], priors.EXTRAPOLATED, system)


def split_signal(solution: Solution, system: str, label: Callable[[Emitters, float], Ints]) -> dict[int, Floats]:
    """A system's signal, split by a label of its lines, which may depend on Tr."""
    problem, values = solution.problem, solution.point.values
    found = defaultdict[int, Floats](partial(np.zeros, problem.usable.size))
    for where, evaluation in zip(problem.slices, solution.point.evaluations, strict=True):
        canvas = evaluation.model.canvas
        for band, shape in zip(evaluation.model.components, evaluation.shapes, strict=True):
            if not (isinstance(band, BandSystem) and band.group == system and values[band.amplitude]):
                continue
            parts = band.split(canvas, evaluation.values, label(band.lines(canvas), values[band.Tr]))
            curves = evaluation.draw(np.array(list(parts.values())))
            if band.optical_depth:  # self-absorption is shared out among the parts that overlap at each pixel
                thin = curves.sum(axis=0)
                curves *= shape / np.maximum(thin, 1e-6 * thin.max())
            for key, curve in zip(parts, curves, strict=True):
                found[key][where] += values[band.amplitude] * curve
    return dict(found)


def split_levels(solution: Solution, system: str) -> dict[int, Floats]:
    """A system's signal by upper vibrational level."""
    parts = split_signal(solution, system, lambda lines, _: np.minimum(lines.field("v_upper"), HIGHEST_FREE_V + 1))
    return {v: curve for v, curve in sorted(parts.items()) if v <= HIGHEST_FREE_V}


def shape_populations(solution: Solution, system: str, kind: str) -> Floats:
    """A system's signal, split by "vibrational" level or by bins of "rotational" energy; each part at any scale."""
    name, split = {
        "vibrational": (priors.name_levels(system), split_levels),
        "rotational": (_name_rotation(system), _split_rotation),
    }[kind]
    drawn = _recall_drawn(solution, system)
    known = {family.name: family.curves for family in _follow_signal(solution, drawn, system)} if drawn else {}
    return known[name] if name in known else _stack_parts(solution, split(solution, system))


def _split_rotation(solution: Solution, system: str) -> dict[int, Floats]:
    def bin_energies(lines: Emitters, Tr: float) -> Ints:
        return np.sum([lines.rot_K > edge * Tr for edge in _ROTATIONAL_BINS], axis=0, dtype=np.int8)

    return split_signal(solution, system, bin_energies)


def _stack_parts(solution: Solution, parts: Mapping[int, Floats]) -> Floats:
    return np.array(list(parts.values())).reshape(-1, solution.used.size)


def _name_rotation(system: str) -> str:
    return f"rotation of {system}"


def shape_other_constants(solution: Solution, system: str, least_K: float = 0.0) -> list[tuple[Dataset, Floats]]:
    """Each of the dataset's alternatives, and how it would change the system's signal if that were at least so hot."""
    problem = solution.problem
    own, signal = problem.terms.dataset(system), solution.signal_of(system)
    others = [find_dataset(None, name) for name in own.alternatives] or [find_dataset(system)] * _is_users_list(own)
    found_K = (max(solution.point.values[problem.roles[system][role]], least_K) for role in ("Tv", "Tr"))
    Tv, Tr = (_TEMPLATE_STEP ** round(math.log(kelvin, _TEMPLATE_STEP)) for kelvin in found_K)
    changes = np.zeros((len(others), solution.used.size))
    for index in problem.parts_of(system) if others else ():
        evaluation, where = solution.point.evaluations[index], problem.slices[index]
        recording = problem.recordings[problem.terms.parts[index].recording]
        emitters = (
            load_fit_emitters(dataset, recording.spectrum.medium, recording.settings) for dataset in (own, *others)
        )
        curves = evaluation.draw(
            np.array([draw_template(lines, evaluation.model.canvas, Tv, Tr) for lines in emitters])
        )
        curves *= (curves @ signal[where] / (np.vecdot(curves, curves) + 1e-300))[:, None]
        changes[:, where] = curves[1:] - curves[0]
    return list(zip(others, changes, strict=True))


def _is_users_list(dataset: Dataset) -> bool:
    """Of a system that tfit has too, whose own constants then show what the list may lack."""
    return not dataset.alternatives and dataset.system in systems() and dataset != find_dataset(dataset.system)


def shape_wrong_apparatus(solution: Solution, index: int) -> Floats:
    """What other wings, another width and a skew would do to one segment, each by the order of a line's width."""
    evaluation = solution.point.evaluations[index]
    apparatus, k = evaluation.apparatus, evaluation.model.grid.frequency * solution.line_width_nm(index)
    changes = [apparatus.transform * k / 2, apparatus.transform * VARIANCE_PER_FWHM2 * k * k, apparatus.slope("skew")]
    return solution.problem.placed(index, evaluation.through(solution.amplitudes(index), changes))


def _list_level_families(solution: Solution, system: str) -> Iterator[Family]:
    problem, curves = solution.problem, split_levels(solution, system)
    free = {v: name for v, name in problem.levels.get(system, {}).items() if v in curves}
    ladder = priors.LEVELS if problem.settings.levels_open else priors.HELD_LEVELS
    logs = {v: solution.point.values[name] for v, name in free.items()} or dict.fromkeys(curves, 0.0)
    boltzmann = {v: curves[v] * math.exp(-log) for v, log in logs.items()}
    rows = np.array([priors.expect_level(v) * curve for v, curve in boltzmann.items()])
    fitted = sum(curves[v] - boltzmann[v] for v in free)
    yield Family(priors.name_levels(system), rows, ladder, system, parameters=tuple(free.values()), fitted=fitted)
    high = np.array([v**2 * curve for v, curve in curves.items() if v and v not in free])
    yield Family(f"high levels of {system}", high, priors.HIGH_LEVELS, system)


def _list_instrument_families(solution: Solution) -> Iterator[Family]:
    problem, bands = solution.problem, solution.point.signal - solution.signal_of(ATOMS)
    bows = [
        problem.placed(index, segment.pixels.legendre(2)[2] * bands[problem.slices[index]])
        for index, segment in enumerate(problem.segments)
    ]
    yield Family("response", np.array(bows), priors.RESPONSE_BOW)
    widenings = []
    for index, (segment, evaluation) in enumerate(zip(problem.segments, solution.point.evaluations, strict=True)):
        if segment.optics.instrument:
            yield Family(priors.name_apparatus(index), shape_wrong_apparatus(solution, index), priors.APPARATUS)
        elif "width_slope" not in segment.optical:
            (wider,) = evaluation.through(solution.amplitudes(index), [evaluation.apparatus.widening()])
            widenings.append(problem.placed(index, wider * segment.optics.across))
    yield Family("width", np.array(widenings), priors.WIDTH_CHANGE)


def list_continuum_families(solution: Solution) -> Iterator[Family]:
    """One smooth curve for each file, on top of its straight baseline. A baseline that the user stated is held."""
    problem = solution.problem
    if problem.settings.baseline is not None or problem.settings.constrained & problem.baseline.keys():
        return
    for recording in range(len(problem.recordings)):
        indices = [index for index, part in enumerate(problem.terms.parts) if part.recording == recording]
        if not indices:
            continue
        height = max(float(np.ptp(problem.intensity[problem.slices[index]])) for index in indices)
        ripples = _draw_ripples(problem, indices, solution.line_width_nm(indices[0]), height)
        yield Family(f"continuum {recording}", ripples, priors.CONTINUUM, in_baseline=True)
        if problem.terms.shares_baseline and len(indices) > 1:
            offsets = [problem.placed(index, np.ones(problem.segments[index].pixels.usable.size)) for index in indices]
            yield Family("offsets", height * np.array(offsets), priors.WINDOW_OFFSETS, in_baseline=True)


def _draw_ripples(problem: Problem, indices: list[int], fwhm_nm: float, height: float) -> Floats:
    """A Gaussian process as a sum of sines (Solin and Särkkä 2020), each as large as the roughness prior expects."""
    windows_nm = [problem.segments[index].optics.window_nm for index in indices]
    lo_nm, hi_nm = min(lo for lo, _ in windows_nm), max(hi for _, hi in windows_nm)
    start_nm, length_nm = lo_nm - _PADDING * (hi_nm - lo_nm), (1 + 2 * _PADDING) * (hi_nm - lo_nm)
    shortest_nm = max(priors.SHORTEST_PERIOD_NM, priors.SHORTEST_PERIOD_FWHM * 2 ** round(math.log2(fwhm_nm)))
    count = int(np.clip(2 * length_nm / shortest_nm, 2, _MOST_SINES))
    wavelengths_nm = np.full(problem.usable.size, start_nm)  # where the sines vanish, as they must in other files
    for index in indices:
        wavelengths_nm[problem.slices[index]] = problem.segments[index].pixels.wavelength_nm
    return _draw_sines(wavelengths_nm.tobytes(), start_nm, length_nm, count, height)


@lru_cache(maxsize=2)  # every round of a fit asks for the same
def _draw_sines(wavelengths: bytes, start_nm: float, length_nm: float, count: int, height: float) -> Floats:
    orders = np.arange(1, count + 1)[:, None]
    spacing = priors.CONTINUUM_PERIOD_NM / (2 * length_nm)  # of their frequencies, in units of the reference's
    sines = np.pi / length_nm * orders * (np.frombuffer(wavelengths) - start_nm)
    np.sin(sines, out=sines)
    sines *= height * math.sqrt(spacing) * (orders * spacing) ** -priors.CONTINUUM_SMOOTHNESS
    return sines
