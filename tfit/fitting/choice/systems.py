"""Proposals of further band systems."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import classify_system, weigh_evidence
from tfit.fitting.choice.forward import score_proposals
from tfit.fitting.choice.proposal import Key, Proposal
from tfit.fitting.choice.sequences import measure_overlap_nm
from tfit.fitting.problem.pixels import Recording, load_default_datasets
from tfit.fitting.problem.pose import is_visible, load_fit_emitters
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.search import TEMPLATES_K
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset
from tfit.radiation.components import draw_template

_MOST_HINTED = 2
_FAINTEST_SEQUENCE = 0.01  # of a window's peak


def propose_systems(solution: Solution) -> Iterator[Proposal]:
    problem, terms = solution.problem, solution.problem.terms
    for index, (part, segment) in enumerate(zip(terms.parts, problem.segments, strict=True)):
        evaluation, settings = solution.point.evaluations[index], problem.recordings[part.recording].settings
        trials: list[tuple[Dataset, float, float]] = []
        usual = list_systems_in_range(segment.optics.window_nm, terms.datasets)
        for dataset in dict.fromkeys((*terms.datasets, *usual)):
            if dataset.system in part.systems or not is_visible(dataset, segment.pixels, settings):
                continue
            roles = problem.roles.get(dataset.system, {})
            known = [(solution.point.values[roles["Tv"]], solution.point.values[roles["Tr"]])] if "Tv" in roles else []
            trials += [
                (dataset, Tr if settings.thermal and not problem.named else Tv, Tr) for Tv, Tr in known or TEMPLATES_K
            ]
        canvas, medium = evaluation.model.canvas, segment.pixels.medium
        templates = [
            draw_template(load_fit_emitters(dataset, medium, settings), canvas, Tv, Tr) for dataset, Tv, Tr in trials
        ]
        for (dataset, Tv, Tr), shape in zip(
            trials, evaluation.draw(np.array(templates)) if trials else (), strict=True
        ):
            if dataset not in usual and not _could_show(solution, dataset.system, index, shape):
                continue
            key = Key(
                "sequence" if dataset.system in problem.roles else classify_system(dataset.system),
                index,
                dataset.system,
            )
            apply = partial(Terms.with_system, part=index, dataset=dataset, Tv=Tv, Tr=Tr)
            yield Proposal(key, problem.placed(index, shape), apply, positive=True)


def find_hinted_systems(uncertainty: Uncertainty) -> list[Proposal]:
    """Those that the model lacks and that show as well as a further sequence must, each in its best window."""
    best: dict[object, Proposal] = {}
    for proposal, gain in score_proposals(uncertainty, list(propose_systems(uncertainty.solution))):
        if weigh_evidence("sequence", gain) > 0:
            best.setdefault(proposal.key.which, proposal)
    return list(best.values())[:_MOST_HINTED]


def _could_show(solution: Solution, system: str, index: int, shape: Floats) -> bool:
    """Whether a system's faint lines matter at the scale that it has elsewhere. A free scale would blow them up."""
    problem, values = solution.problem, solution.point.values
    scales = [
        values[component.amplitude]
        for segment in problem.segments
        for component in segment.components
        if component.group == system
    ]
    peak = solution.point.signal[problem.slices[index]].max()
    return bool(np.median(scales or [0.0]) * shape.max() > _FAINTEST_SEQUENCE * peak)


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
