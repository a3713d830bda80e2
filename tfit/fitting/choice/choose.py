"""From recordings to a solved model, whichever way the settings ask for it to be chosen."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from tfit.errors import InputError
from tfit.fitting.choice import sequences, start, stated
from tfit.fitting.choice.naming import name_lines
from tfit.fitting.choice.plasma import adjust_levels
from tfit.fitting.choice.stepwise import refine_model
from tfit.fitting.choice.survey import survey_file
from tfit.fitting.choice.systems import list_systems_in_range
from tfit.fitting.choice.window import choose_window_model
from tfit.fitting.diagnostics import detection, flags
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import is_visible, pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.multistart import solve_from_many_starts
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import solve
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import measure_presence
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset


def choose_model(recordings: Sequence[Recording]) -> Solution:
    settings = recordings[0].settings
    if settings.model == "plain" and not settings.datasets:
        return _fit_recognised_plainly(recordings)
    if not stated.has_stated_physics(settings):
        solution = _choose_terms(recordings)
        return _finish_fit(solution) if _shows_a_system(solution) else solution
    simpler = [stated.remove_stated_physics(recording) for recording in recordings]
    solution = _choose_terms(simpler, one_sequence=settings.populations == "rotational")
    if not solution.point.signal.any():
        return solution
    return stated.add_stated_physics(recordings, _order_systems(solution))


def _choose_terms(recordings: Sequence[Recording], one_sequence: bool = False) -> Solution:
    """In each window by itself, and then in all of them together."""
    pieces = [
        (index, solution)
        for index, recording in enumerate(recordings)
        for solution in _fit_windows_apart(recording, one_sequence)
    ]
    _refuse_unseen(recordings, [solution for _, solution in pieces])
    if len(pieces) == len(recordings) == 1:
        return pieces[0][1]
    if recordings[0].settings.model == "plain":
        return solve(pose(recordings, _join_pieces(pieces), strict=False))
    return refine_model(recordings, _join_pieces(pieces))


def _finish_fit(rough: Solution) -> Solution:
    """The search's fits are rough. A constraint on a parameter that the model lacks is refused here."""
    recordings = rough.problem.recordings
    if rough.origin is not None:  # it was finished already
        if rough.problem.settings.constrained:
            pose(recordings, rough.origin)
        return rough
    solution = solve(pose(recordings, _order_systems(rough)))
    # The closer fit may show that the levels are nearer to Boltzmann's, or further from it, than they seemed.
    terms = adjust_levels(solution, solution.terms)
    return solution if terms is solution.terms else solve(pose(recordings, terms))


def list_considered_systems(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """The systems that have a usual band within the range to fit."""
    windows = [window for recording in recordings for window in recording.settings.window or [recording.range_nm]]
    return tuple(dict.fromkeys(dataset.system for window in windows for dataset in list_systems_in_range(window)))


def _shows_a_system(solution: Solution) -> bool:
    """Otherwise there is nothing to finish, and a constraint may well name a system that was not recognised."""
    return bool(solution.problem.named or detection.list_found_systems(Uncertainty.of(solution)))


def _fit_windows_apart(recording: Recording, one_sequence: bool) -> list[Solution]:
    """Each window that a file is fitted in, by itself; or all of them as one, where they were found by a survey."""
    settings = recording.settings
    windows: Sequence[Span] = sorted(settings.window)
    if settings.model == "plain":
        found = [
            _fit_plain_window(recording, window)
            for window in windows or [sequences.pick_usual_window(recording, settings.datasets)]
        ]
    elif windows or not sequences.is_wide(recording):
        found = [choose_window_model(recording, window) for window in windows or [recording.range_nm]]
    else:
        return [solution] if (solution := survey_file(recording, one_sequence)) else []
    for window_nm, solution in zip(windows or [recording.range_nm], found, strict=True):
        if solution is None:
            _refuse_empty(recording, window_nm)
    return [solution for solution in found if solution]


def _fit_plain_window(recording: Recording, window_nm: Span) -> Solution | None:
    pixels, settings = recording.pixels(window_nm), recording.settings
    if not (visible := [dataset for dataset in settings.datasets if is_visible(dataset, pixels, settings)]):
        return None
    terms = start.make_bare_terms(recording, window_nm, visible)
    return solve_from_many_starts(pose([recording], terms, strict=False))


def _refuse_empty(recording: Recording, window_nm: Span) -> None:
    lo_nm, hi_nm = recording.pixels(window_nm).wavelength_nm[[0, -1]]
    for dataset in recording.settings.datasets[:1]:
        raise InputError(
            f"{dataset.system} has no lines to fit between {lo_nm:.6g} and {hi_nm:.6g} nm; "
            f"its bands are at {dataset._usual_windows}."
        )
    raise InputError(
        f"No system that tfit knows has a strong band between {lo_nm:.6g} and {hi_nm:.6g} nm: give --system."
    )


def _refuse_unseen(recordings: Sequence[Recording], pieces: Sequence[Solution]) -> None:
    """Each named system must have lines in some window."""
    first = recordings[0]
    windows = [
        (recording, window) for recording in recordings for window in recording.settings.window or [recording.range_nm]
    ]
    for dataset in first.settings.datasets:
        fitted = any(dataset.system in solution.problem.roles for solution in pieces)
        if not fitted and not any(
            is_visible(dataset, recording.pixels(window), recording.settings) for recording, window in windows
        ):
            _refuse_empty(first.but(datasets=(dataset,)), windows[0][1])
    if not pieces:
        _refuse_empty(first, windows[0][1])


def _join_pieces(pieces: Sequence[tuple[int, Solution]]) -> Terms:
    """Each segment keeps its own optics. A system's temperatures start from the segment that shows it best."""
    parts, shown = [], []
    for recording, solution in pieces:
        uncertainty, terms = Uncertainty.of(solution), solution.terms
        for index, (part, segment) in enumerate(zip(terms.parts, solution.problem.segments, strict=True)):
            own = segment.own_optics(solution.point.values) if terms.origin_nm else {}
            parts.append(replace(part, recording=recording, values={**part.values, **own}))
            shown += [(measure_presence(uncertainty, system, index), terms, system) for system in part.systems]
    datasets = {dataset.system: dataset for dataset in pieces[0][1].problem.settings.datasets}
    values: dict[str, float] = {}
    for _, terms, system in sorted(shown, key=itemgetter(0)):
        datasets[system] = terms.dataset(system)
        values |= terms.plasma_of(system)
    real = any(solution.problem.terms.real for _, solution in pieces)
    return Terms(tuple(datasets.values()), tuple(parts), values, real=real)


def _order_systems(solution: Solution) -> Terms:
    """With its lines named, and its systems as the user named them and then by their strength."""
    named, terms = solution.problem.named, name_lines(solution)

    def rank(dataset: Dataset) -> tuple[int, float]:
        if dataset.system in named:
            return 0, named.index(dataset.system)
        return 1, -solution.strength_of(dataset.system)

    return replace(terms, datasets=tuple(sorted(terms.datasets, key=rank)))


def _fit_recognised_plainly(recordings: Sequence[Recording]) -> Solution:
    """The systems that the data choose, in the plain model: of a wide file, those of the brightest segment."""
    solution = choose_model(
        [recording.but(model="auto", populations="boltzmann", self_absorption=False) for recording in recordings]
    )
    found, problem = detection.list_found_systems(Uncertainty.of(solution)), solution.problem
    if flags.find_failure(solution, found, ()):
        return solution
    if problem.terms.origin_nm:
        found = [system for system in found if system in problem.terms.parts[solution.main_segment(found[0])].systems]
    return choose_model([recording.but(datasets=tuple(map(problem.terms.dataset, found))) for recording in recordings])
