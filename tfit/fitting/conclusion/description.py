"""A fitted model, described: its curves, its atomic lines, and what the data added to it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from tfit.fitting.choice.plasma import hold_levels, list_plasma_terms
from tfit.fitting.choice.proposal import word_term
from tfit.fitting.problem.parameters import SLIT
from tfit.fitting.problem.pose import pose
from tfit.fitting.result.records import Atom, Curves
from tfit.fitting.settings import PLAIN_BASELINE
from tfit.fitting.solver.linear import orthonormalise, project_out
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import CLOSELY, settle
from tfit.fitting.uncertainty.covariance import Uncertainty

_SHOWN_SIGMAS = 3.0
_AXIS_WORDS = {"axis_cubic": "a wavy axis", "curvature": "a curved axis", "stretch": "a stretched axis"}
_SLIT_WORDS = {"skew": "skew", "flat_top": "a flat top", "tail": "a tail"}
_OTHER_WORDS = {"width_slope": "a width that changes with wavelength", "response_tilt": "a sloping response"}


def describe_curves(solution: Solution) -> Curves:
    problem, point = solution.problem, solution.point
    pixels = [segment.pixels.wavelength_nm for segment in problem.segments]
    errors_nm = [segment.optics.axis_error_nm(segment.seen(point.values)) for segment in problem.segments]
    groups = dict.fromkeys(
        (*problem.roles, *(component.group for segment in problem.segments for component in segment.components))
    )
    return Curves(
        np.concatenate(pixels),
        problem.intensity,
        point.signal + point.baseline,
        point.baseline,
        solution.used,
        np.repeat(np.arange(len(pixels)), [axis.size for axis in pixels]) if len(pixels) > 1 else None,
        {group: solution.signal_of(group) for group in groups},
        corrected_nm=np.concatenate(pixels) - np.concatenate(errors_nm),
    )


def describe_atoms(solution: Solution) -> tuple[Atom, ...]:
    found = []
    for index, segment in enumerate(solution.problem.segments):
        for line in solution.problem.terms.parts[index].lines:
            values = solution.terms.parts[index].values
            at_nm, area = values[line.position], values[line.area]
            if segment.optics.gain is not None:
                area *= float(np.interp(at_nm, segment.pixels.wavelength_nm, segment.optics.gain))
            if area:
                found.append(Atom(line.species, at_nm, area, values.get(line.width, 0.0)))
    return tuple(sorted(found, key=lambda atom: atom.wavelength_nm))


def word_added_terms(uncertainty: Uncertainty, found: list[str]) -> tuple[str, ...]:
    """What the data chose, as noun phrases. Of the small departures, only those that they show are named."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    if problem.settings.model == "plain":
        return ()
    phrases = [system for system in found if problem.named and system not in problem.named]
    phrases += dict.fromkeys(word_term(key) for system, (key, _) in list_plasma_terms(solution) if system in found)
    phrases += [f"free vibrational levels of {system}" for system in problem.levels if system in found]
    if problem.roles.keys() - {*found, *problem.named}:
        phrases.append("faint structure of unknown origin")
    if species := Counter(atom.species or "unknown" for atom in describe_atoms(solution)):
        count = species.total()
        phrases.append(
            f"{count} atomic line{'s' * (count > 1)} ({', '.join(name for name, _ in species.most_common())})"
        )
    if joins_nm := sorted(at_nm for part in problem.terms.parts for at_nm in part.joins_nm):
        phrases.append(f"a step at each join of exposures ({', '.join(f'{at_nm:.2f}' for at_nm in joins_nm)} nm)")
    degree = max(part.baseline for part in problem.terms.parts)
    if problem.settings.baseline is None and (degree > PLAIN_BASELINE or _shows_continuum(solution)):
        phrases.append("a curved continuum")
    return (*phrases, *_word_optics(uncertainty))


def _shows_continuum(solution: Solution) -> bool:
    """Whether the baseline is further from a straight line than the noise could hide."""
    curved = (solution.point.remainder - solution.point.residual) * solution.objective.weights
    straight = orthonormalise(solution.problem.direct_baseline * solution.objective.weights)
    return bool(np.linalg.norm(project_out(curved, straight)) > _SHOWN_SIGMAS)


def _word_optics(uncertainty: Uncertainty) -> Iterator[str]:
    problem, values = uncertainty.solution.problem, uncertainty.solution.point.values
    shown = {
        key
        for segment in problem.segments
        for key, name in segment.optical.items()
        if not problem.parameters[name].prior or abs(values[name]) > _SHOWN_SIGMAS * uncertainty.sigma(name)
    } - problem.settings.constrained
    yield from [words for name, words in _AXIS_WORDS.items() if name in shown][:1]
    if shapes := [words for name, words in _SLIT_WORDS.items() if name in shown]:
        yield f"a slit function with {' and '.join(shapes)}"
    yield from (words for name, words in _OTHER_WORDS.items() if name in shown)
    for key, words in {"shift_nm": "an axis", SLIT[0]: "a width"}.items() if problem.terms.origin_nm else ():
        if count := sum(key in part.values for part in problem.terms.parts):
            yield f"{words} of its own for {'one window' if count == 1 else f'each of {count} windows'}"


def compare_with_thin(solution: Solution, systems: Sequence[str]) -> Iterator[str]:
    """For each of these whose plasma the data chose, what the usual fit would have given."""
    problem, terms = solution.problem, solution.terms
    taken: dict[str, list[str]] = {system: ["free vibrational levels"] for system in problem.levels}
    for system in problem.levels:
        terms = hold_levels(system, terms)
    for system, (key, remove) in list_plasma_terms(solution):
        if key.kind != "constants":
            taken.setdefault(system, []).append("a hot group" if key.kind == "hot group" else "self-absorption")
            terms = remove(terms)
    if not (chosen := [system for system in systems if system in taken]):
        return
    usual = [recording.but(populations="boltzmann", self_absorption=False) for recording in problem.recordings]
    thin = settle(pose(usual, terms, strict=False), CLOSELY)
    for system in chosen:
        Tr, Tv = (thin.point.values[thin.problem.roles[system][role]] for role in ("Tr", "Tv"))
        yield (
            f"{system} needs {' and '.join(dict.fromkeys(taken[system]))}"
            + (", and its Tr is that of the cold molecules" if "Tr_hot" in problem.roles[system] else "")
            + f". As a thin plasma with Boltzmann populations it would give Tr {Tr:.0f} K and Tv {Tv:.0f} K."
        )


def write_notes(solution: Solution) -> Iterator[str]:
    """On the choices made in reading the files and in cutting them."""
    problem = solution.problem
    for lo, hi in dict.fromkeys(mask for recording in problem.recordings for mask in recording.settings.mask):
        if not any(lo <= part.window_nm[1] and part.window_nm[0] <= hi for part in problem.terms.parts):
            yield f"The mask {lo:g}:{hi:g} nm lies outside the window."
    for index, recording in enumerate(problem.recordings):
        settings, (lo_nm, hi_nm) = recording.settings, recording.range_nm
        windows = [part.window_nm for part in problem.terms.parts if part.recording == index]
        yield from recording.spectrum.notes
        if not settings.window and windows and windows != [recording.range_nm]:
            listed = ", ".join(f"{max(lo, lo_nm):g}:{min(hi, hi_nm):g}" for lo, hi in windows)
            yield f"The file is wide, so the fit took {listed} nm; --window chooses another range."
        if recording.per_wavenumber and not settings.per:
            yield (
                "The intensity is taken as per cm⁻¹, and the width as constant in cm⁻¹, as a Fourier spectrometer "
                "gives them; for a grating spectrometer's converted axis give --per nm."
            )
