"""Proposals of further band systems."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import classify_system, weigh_evidence
from tfit.fitting.choice.forward import score_proposals
from tfit.fitting.choice.proposal import Key, Proposal
from tfit.fitting.choice.sequences import measure_overlap_nm
from tfit.fitting.problem.pixels import Recording, load_default_datasets
from tfit.fitting.problem.pose import is_visible, load_fit_emitters
from tfit.fitting.problem.terms import Terms, key_of
from tfit.fitting.solver.search import TEMPLATES_K
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset
from tfit.radiation.components import ATOMS, draw_template

_MOST_HINTED = 2
_FAINTEST_IMPLIED = 0.02  # of a window's bands; a free scale could blow up a fainter sequence
IMPLIED = "implied sequence"  # the kind of term that needs no evidence


def propose_systems(solution: Solution) -> Iterator[Proposal]:
    """Each system that a window lacks, at its temperatures if another window has given them."""
    problem = solution.problem
    for index, (part, segment) in enumerate(zip(problem.terms.parts, problem.segments, strict=True)):
        settings = problem.recordings[part.recording].settings
        usual = list_systems_in_range(segment.optics.window_nm, problem.terms.datasets)
        for dataset in dict.fromkeys((*problem.terms.datasets, *usual)):
            system = dataset.system
            if system in part.systems or not is_visible(dataset, segment.pixels, settings):
                continue
            for Tv, Tr, shape in _draw_templates(solution, index, dataset, _list_trial_temperatures(solution, system)):
                implied = is_implied(solution, system, index, shape)
                if implied or dataset in usual:
                    known = "sequence" if system in problem.roles else classify_system(system)
                    key = Key(IMPLIED if implied else known, index, system)
                    apply = partial(Terms.with_system, part=index, dataset=dataset, Tv=Tv, Tr=Tr)
                    yield Proposal(key, problem.placed(index, shape), apply, positive=True)


def propose_restarts(solution: Solution) -> Iterator[Proposal]:
    """Other temperatures for a system that ran to a limit, as it does to imitate a line that the model still lacked."""
    problem, values = solution.problem, solution.point.values
    for system, roles in problem.roles.items():
        free = [problem.parameters[name] for name in roles.values() if name in problem.parameters.searched]
        if roles.keys() != {"Tv", "Tr"} or all(known.lo < values[known.name] < known.hi for known in free):
            continue
        index = solution.main_segment(system)
        for Tv, Tr, shape in _draw_templates(solution, index, problem.terms.dataset(system), TEMPLATES_K):
            apply = partial(Terms.with_values, part=None, values={key_of("Tv", system): Tv, key_of("Tr", system): Tr})
            yield Proposal(Key("restart", None, system), problem.placed(index, shape), apply, positive=True)


def _list_trial_temperatures(solution: Solution, system: str) -> Sequence[tuple[float, float]]:
    problem, values = solution.problem, solution.point.values
    roles = problem.roles.get(system, {})
    pairs = [(values[roles["Tv"]], values[roles["Tr"]])] if "Tv" in roles else TEMPLATES_K
    return [(Tr, Tr) for _, Tr in pairs] if problem.settings.thermal and not problem.named else pairs


def _draw_templates(
    solution: Solution, index: int, dataset: Dataset, temperatures_K: Sequence[tuple[float, float]]
) -> list[tuple[float, float, Floats]]:
    """Each Tv and Tr, with what one segment would record of the system."""
    problem, evaluation = solution.problem, solution.point.evaluations[index]
    recording = problem.recordings[problem.terms.parts[index].recording]
    emitters = load_fit_emitters(dataset, recording.spectrum.medium, recording.settings)
    templates = [draw_template(emitters, evaluation.model.canvas, Tv, Tr) for Tv, Tr in temperatures_K]
    return [(*pair, shape) for pair, shape in zip(temperatures_K, evaluation.draw(np.array(templates)), strict=True)]


def find_hinted_systems(uncertainty: Uncertainty) -> list[Proposal]:
    """Those that the model lacks and that show as well as a further sequence must, each in its best window."""
    best: dict[object, Proposal] = {}
    for proposal, gain in score_proposals(uncertainty, list(propose_systems(uncertainty.solution))):
        if weigh_evidence("sequence", gain) > 0:
            best.setdefault(proposal.key.which, proposal)
    return list(best.values())[:_MOST_HINTED]


def is_implied(solution: Solution, system: str, index: int, shape: Floats) -> bool:
    """Whether a system's `shape` must show in a segment, at the scale that it has in the file's others.

    No test could find the smooth tail of a neighbouring band. Yet left out, it would bend the continuum of them both.
    """
    problem, values = solution.problem, solution.point.values
    scales = [
        values[component.amplitude]
        for other, (part, segment) in enumerate(zip(problem.terms.parts, problem.segments, strict=True))
        if other != index and part.recording == problem.terms.parts[index].recording
        for component in segment.components
        if component.group == system
    ]
    peak = (solution.point.signal - solution.signal_of(ATOMS))[problem.slices[index]].max()
    return bool(np.median(scales or [0.0]) * shape.max() > _FAINTEST_IMPLIED * peak > 0)


def list_visible_systems(recording: Recording, window_nm: Span, chosen: tuple[Dataset, ...]) -> list[Dataset]:
    """Those in range that have lines among the window's pixels."""
    pixels, usual = recording.pixels(window_nm), list_systems_in_range(window_nm, chosen)
    return [dataset for dataset in usual if is_visible(dataset, pixels, recording.settings)]


def list_systems_in_range(window_nm: Span, chosen: tuple[Dataset, ...] = ()) -> list[Dataset]:
    """The systems that have one of their usual bands there, each by its chosen dataset or else its default."""
    datasets = {dataset.system: dataset for dataset in (*load_default_datasets(), *chosen)}.values()
    return [
        dataset for dataset in datasets if any(measure_overlap_nm(usual, window_nm) for usual in dataset.windows_nm)
    ]
