"""The model of a wide file: every visible sequence of its systems, as segments with one smooth axis and width.

Each segment has its own scale for each system, so the unknown response between sequences cannot pass for a Tv.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.choice import sequences, start
from tfit.fitting.choice.lines import add_line
from tfit.fitting.choice.sightings import EXPLORED, LEAST_CONTRAST, Sighting, look_for_systems, weigh_systems
from tfit.fitting.choice.stepwise import refine_model
from tfit.fitting.choice.systems import list_visible_systems
from tfit.fitting.choice.window import adopt_for_names, choose_window_model
from tfit.fitting.problem.pixels import Recording, load_default_datasets
from tfit.fitting.problem.terms import Part, Terms
from tfit.fitting.solver.solution import Solution
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset

_LIKE_WIDTH = 2.5  # one spectrometer's width changes by less over its range
_OFF_AXIS_FWHM = 0.4  # a window whose first shift is further from the common axis starts with its own
_WELL_MATCHED = 0.35  # of a segment's structure left unexplained by the first, linear fit
_MOST_SATURATED = 0.5  # of a window's pixels


def survey_file(recording: Recording, one_sequence: bool) -> Solution | None:
    """The best attempt if no system is found; None if none has lines in the file."""
    named = recording.settings.datasets
    if recording.settings.only_names and not one_sequence:
        unnamed = survey_file(recording.without_names(), one_sequence)
        if renamed := adopt_for_names(recording, unnamed, named):
            return renamed
    sightings = look_for_systems(recording)
    wanted = [sighting for sighting in sightings if not named or _holds_any(sighting.solution, named)]
    if not wanted:
        window_nm = sequences.pick_usual_window(recording, named or load_default_datasets()[:1])
        return choose_window_model(recording, window_nm)
    if sightings[0].systems and not one_sequence and (joint := _fit_sequences_jointly(recording, sightings)):
        return joint
    return _refine_sighting(recording, wanted[0])


def _holds_any(solution: Solution, datasets: Sequence[Dataset]) -> bool:
    return any(dataset.system in solution.problem.roles for dataset in datasets)


def _refine_sighting(recording: Recording, sighting: Sighting) -> Solution:
    """A window that was only looked at, as the whole fit. One that showed nothing gets no more, unless named."""
    solution, named = sighting.solution, recording.settings.datasets
    if not (named or sighting.systems):
        return solution
    lacking = tuple(dataset for dataset in named if dataset.system not in solution.problem.roles)
    return refine_model([recording], replace(solution.terms, datasets=(*solution.terms.datasets, *lacking)))


def _fit_sequences_jointly(recording: Recording, sightings: Sequence[Sighting]) -> Solution | None:
    """None if the best sighting, which is the first, already covers all that there is."""
    best = sightings[0]
    alike = [seen for seen in sightings if seen.systems and 1 / _LIKE_WIDTH < seen.fwhm_nm / best.fwhm_nm < _LIKE_WIDTH]
    datasets, plasma = _gather_systems(recording, alike)
    windows = _choose_windows(recording, datasets, best.fwhm_nm)
    if not windows or (
        len(windows) == len(alike) == 1 and _are_alike(best.solution.terms.parts[0].window_nm, windows[0])
    ):
        return None
    solution = refine_model([recording], _start_joint_fit(recording, windows, datasets, plasma, alike))

    # A system that only the joint fit has found may have its best sequence outside the windows.
    known = {dataset.system for dataset in datasets}
    late = [solution.terms.dataset(system) for system in weigh_systems(solution) if system not in known]
    strongest = [window for dataset in late for window in sequences.list_covered_windows(recording, dataset)[:1]]
    if all(_holds_window(solution, window) for window in strongest):
        return solution
    for system in solution.problem.roles:
        plasma |= solution.terms.temperatures(system)
    windows = _choose_windows(recording, datasets + late, best.fwhm_nm)
    return refine_model([recording], _start_joint_fit(recording, windows, datasets + late, plasma, alike))


def _gather_systems(recording: Recording, sightings: Sequence[Sighting]) -> tuple[list[Dataset], dict[str, float]]:
    """Those that were named or sighted, and their plasma's start values, each from the window that shows it best."""
    datasets = {dataset.system: dataset for dataset in recording.settings.datasets}
    plasma: dict[str, float] = {}
    shown = [(system, sighting) for sighting in sightings for system in sighting.systems]
    for system, sighting in sorted(shown, key=lambda pair: pair[1].systems[pair[0]]):
        datasets[system] = sighting.solution.terms.dataset(system)
        plasma |= sighting.solution.terms.plasma_of(system)
    return list(datasets.values()), plasma


def _are_alike(one_nm: Span, other_nm: Span) -> bool:
    return bool(sequences.measure_overlap_nm(one_nm, other_nm) > EXPLORED * np.ptp([*one_nm, *other_nm]))


def _holds_window(solution: Solution, window_nm: Span) -> bool:
    inside_nm = sum(sequences.measure_overlap_nm(part.window_nm, window_nm) for part in solution.problem.terms.parts)
    return inside_nm > EXPLORED * (window_nm[1] - window_nm[0])


def _choose_windows(recording: Recording, datasets: Sequence[Dataset], fwhm_nm: float) -> list[Span]:
    usual = [window for dataset in datasets for window in sequences.list_covered_windows(recording, dataset)]
    room_nm = sequences.choose_room_nm(fwhm_nm)
    lit = [
        (lo, hi)
        for lo, hi in usual
        if sequences.measure_contrast(recording, (lo - room_nm, hi + room_nm)) > LEAST_CONTRAST
    ]
    # What is left of an overexposed sequence is its far tail, beside pixels that may have bloomed.
    lit = [window for window in lit if sequences.measure_clipped_share(recording, window) < _MOST_SATURATED] or lit
    return sequences.pad_windows(recording, sequences.merge_windows(lit), fwhm_nm) if lit else []


def _start_joint_fit(
    recording: Recording,
    windows: Sequence[Span],
    datasets: Sequence[Dataset],
    plasma: dict[str, float],
    sightings: Sequence[Sighting],
) -> Terms:
    """Terms to start the joint fit from. The first sighting is the best, and its centre is the axis's origin."""
    best = sightings[0]
    starts = [found for window in windows if (found := _start_window(recording, window, datasets, plasma, sightings))]
    if not starts:
        return best.solution.terms
    parts, origin_nm = [found.terms.parts[0] for found in starts], best.solution.problem.segments[0].optics.centre_nm
    weights = np.array([1 / max(found.cost, 0.01) if found.cost < _WELL_MATCHED else 0.0 for found in starts])
    centres_nm = np.array([recording.pixels(part.window_nm).wavelength_nm[[0, -1]].mean() for part in parts])
    shifts_nm = np.array([part.values["shift_nm"] for part in parts])
    axis = _fit_smooth_axis(centres_nm - origin_nm, shifts_nm, weights, recording) or {"shift_nm": best.shift_nm}
    misses_nm = shifts_nm - np.polynomial.polynomial.polyval(centres_nm - origin_nm, list(axis.values()))
    for index, (part, miss_nm) in enumerate(zip(parts, misses_nm.tolist(), strict=True)):
        off_axis = weights[index] > 0 and abs(miss_nm) > _OFF_AXIS_FWHM * best.fwhm_nm
        holds_origin = part.window_nm[0] < origin_nm < part.window_nm[1]
        parts[index] = _keep_own_axis(part) if off_axis and not holds_origin else _move_to_common_axis(part, miss_nm)
    terms = Terms(tuple(datasets), tuple(parts), plasma | best.slit | axis, origin_nm, real=True)
    return _add_sighted_lines(terms, sightings).tidied(recording.settings.datasets)


def _start_window(
    recording: Recording,
    window_nm: Span,
    datasets: Sequence[Dataset],
    plasma: dict[str, float],
    sightings: Sequence[Sighting],
) -> start.Start | None:
    """A first, linear fit, with what the sightings have shown; None if the window is of no use."""
    known = sorted((seen.solution.problem.segments[0].optics.centre_nm, seen.shift_nm) for seen in sightings)
    like = plasma | sightings[0].slit | {"shift_nm": float(np.interp(sum(window_nm) / 2, *np.transpose(known)))}
    try:
        visible = list_visible_systems(recording, window_nm, tuple(datasets))
        if not (possible := [dataset for dataset in visible if dataset in datasets]):
            return None
        found, *_ = start.find_starts(recording, window_nm, possible, like)
    except InputError:  # it falls into a gap
        return None
    sighted = any(_holds_window(seen.solution, window_nm) for seen in sightings)
    return None if found.is_drowned and not sighted else found


def _keep_own_axis(part: Part) -> Part:
    keys = ["shift_nm", *(line.position for line in part.lines)]
    return replace(part, values={key: part.values[key] for key in keys})


def _move_to_common_axis(part: Part, miss_nm: float) -> Part:
    """Its lines stay on the pixels where they were found."""
    return replace(part, values={line.position: part.values[line.position] + miss_nm for line in part.lines})


def _add_sighted_lines(terms: Terms, sightings: Sequence[Sighting]) -> Terms:
    """Without the lines that are known already, the first joint fit would lose the temperatures that are."""
    for sighting in sightings:
        (seen,) = sighting.solution.terms.parts
        for line, (index, part) in product(seen.lines, enumerate(terms.parts)):
            at_nm, own_nm = seen.values[line.position], seen.values.get(line.width, 0.0)
            # A broad one may only have stood in for a band that the joint fit will get right.
            if own_nm < sighting.fwhm_nm and part.window_nm[0] < at_nm + sighting.shift_nm < part.window_nm[1]:
                terms = add_line(index, at_nm, own_nm, sighting.fwhm_nm, terms)
    return terms


def _fit_smooth_axis(
    distances_nm: Floats, shifts_nm: Floats, weights: Floats, recording: Recording
) -> dict[str, float]:
    """A polynomial through the shifts of the segments that match well, with one of them to spare."""
    count = int(np.count_nonzero(weights))
    if not count or "shift_nm" in recording.settings.fix:
        return {}
    degree = min(max(count - 2, 0), 2)
    coefficients = np.polynomial.polynomial.polyfit(distances_nm, shifts_nm, degree, w=np.sqrt(weights))
    return dict(zip(("shift_nm", "stretch", "curvature"), coefficients.tolist(), strict=False))
