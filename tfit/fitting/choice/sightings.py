"""The first half of a survey: which systems a wide file shows, from a look at the strongest window of each."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfit.errors import InputError
from tfit.fitting.choice import sequences, start
from tfit.fitting.choice.stepwise import refine_model
from tfit.fitting.choice.systems import list_visible_systems
from tfit.fitting.choice.window import choose_window_model
from tfit.fitting.diagnostics import detection, flags
from tfit.fitting.diagnostics.registry import WIDEST_RECOGNISED_NM
from tfit.fitting.problem.parameters import SLIT
from tfit.fitting.problem.pixels import Recording, load_default_datasets
from tfit.fitting.progress import report_progress
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import measure_total_presence
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset

LEAST_CONTRAST = 4.0  # of a window that is not blank; noise alone gives about 3
EXPLORED = 0.7  # of a window: if others that were fitted cover so much, it has been seen
_ROOM_NM, _ROOM_PIXELS, _ROOM_WIDTHS = 2.0, 12, 6  # beyond a sequence that is looked at by itself
_SURE_EVIDENCE = 400.0  # in chi-square: the optics of such a window serve to look at the others
_PROMISING = 0.7  # of a window's structure: a first, linear fit that leaves more has found nothing
_QUICK_ROUNDS = 3
_SHAPE = ("skew", "flat_top", "tail", "tail_nm", "gauss_nm", "lorentz_nm")


@dataclass(frozen=True)
class Sighting:
    """A window that was fitted by itself, and the chi-square of each system that it shows."""

    solution: Solution
    systems: dict[str, float]

    @property
    def evidence(self) -> float:
        return sum(self.systems.values())

    @property
    def fwhm_nm(self) -> float:
        return self.solution.line_width_nm(0)

    @property
    def shift_nm(self) -> float:
        return self.solution.terms.parts[0].values["shift_nm"]

    @property
    def slit(self) -> dict[str, float]:
        """The values that describe its slit function."""
        values = self.solution.terms.parts[0].values
        return {name: value for name, value in values.items() if name in (*SLIT, *_SHAPE)}


class _Lead(NamedTuple):
    """A window in which a system may show. The narrow and bright come first, since they are quickly judged."""

    effort: float
    system: str
    window_nm: Span
    wider_nm: Span
    drowned: bool = False  # in atomic lines


def look_for_systems(recording: Recording) -> list[Sighting]:
    """The best first. A named system that its strongest window does not show is looked for in the others too."""
    named = recording.settings.datasets
    candidates = tuple({dataset.system: dataset for dataset in (*load_default_datasets(), *named)}.values())
    width_nm = min(sequences.measure_peak_width_nm(recording), WIDEST_RECOGNISED_NM)
    room_nm = max(_ROOM_NM, _ROOM_PIXELS * sequences.measure_step_nm(recording), _ROOM_WIDTHS * width_nm)
    leads = {dataset.system: _find_leads(recording, dataset, room_nm) for dataset in candidates}
    strongest = sorted(own[0] for own in leads.values() if own)
    sightings = _follow_leads(recording.without_names(), strongest, candidates, [])
    for dataset in named:
        sightings = _follow_leads(recording.but(datasets=(dataset,)), leads[dataset.system], candidates, sightings)
    return sorted(sightings, key=lambda sighting: -sighting.evidence)


def weigh_systems(solution: Solution) -> dict[str, float]:
    """The chi-square of each system that a fit has found."""
    uncertainty = Uncertainty.of(solution)
    systems = detection.list_found_systems(uncertainty)
    if flags.find_failure(solution, systems, ()):
        return {}
    return {system: measure_total_presence(uncertainty, system) for system in systems}


def _find_leads(recording: Recording, dataset: Dataset, room_nm: float) -> list[_Lead]:
    """The system's usual windows that are not blank, the strongest first."""
    leads = []
    for lo_nm, hi_nm in sequences.list_covered_windows(recording, dataset):
        wider_nm = (lo_nm - room_nm, hi_nm + room_nm)
        if (contrast := sequences.measure_contrast(recording, wider_nm)) > LEAST_CONTRAST:
            leads.append(_Lead((hi_nm - lo_nm) / contrast**0.5, dataset.system, (lo_nm, hi_nm), wider_nm))
    return leads


def _follow_leads(
    recording: Recording, leads: Sequence[_Lead], candidates: tuple[Dataset, ...], earlier: Sequence[Sighting]
) -> list[Sighting]:
    """The earlier sightings and the new. A lead is passed over once its system or its window has been seen."""
    sightings, explored, waiting = list(earlier), list[Span](), deque(leads)
    while waiting:
        lead = waiting.popleft()
        found = {name for sighting in sightings for name in sighting.systems}
        seen = np.mean([any(lo <= nm <= hi for lo, hi in explored) for nm in np.linspace(*lead.window_nm, 20)])
        if lead.system in found or seen > EXPLORED:
            continue
        report_progress(f"looking for {lead.system} at {lead.window_nm[0]:.0f}-{lead.window_nm[1]:.0f} nm")
        best = max(sightings, key=lambda sighting: sighting.evidence, default=None)
        known = best if best and best.evidence > _SURE_EVIDENCE else None
        try:
            if known or lead.drowned:
                solution = _look_quickly(recording, known, lead.wider_nm, candidates, found)
            elif not recording.settings.datasets and _is_drowned(recording, lead.wider_nm, candidates):
                # Among atomic lines a band's own width is anybody's guess, so the other windows go first.
                waiting.append(lead._replace(drowned=True))
                continue
            else:
                solution = choose_window_model(recording, lead.wider_nm, candidates, plasma=False)
        except InputError:  # the window falls into a gap
            continue
        explored.append(lead.wider_nm)
        if solution:
            sightings.append(Sighting(solution, weigh_systems(solution)))
    return sightings


def _is_drowned(recording: Recording, window_nm: Span, candidates: tuple[Dataset, ...]) -> bool:
    possible = list_visible_systems(recording, window_nm, candidates)
    return bool(possible) and start.find_starts(recording, window_nm, possible)[0].is_drowned


def _look_quickly(
    recording: Recording, known: Sighting | None, window_nm: Span, candidates: tuple[Dataset, ...], found: set[str]
) -> Solution | None:
    """A window's model, with the optics of a known one; None if a first look shows no further system in it."""
    if not (possible := list_visible_systems(recording, window_nm, candidates)):
        return None
    like = known.slit | {"shift_nm": known.shift_nm} if known else None
    first, *_ = start.find_starts(recording, window_nm, possible, like)
    promising = first.cost < _PROMISING and set(first.terms.parts[0].systems) - found
    if not (promising or recording.settings.datasets):
        return None
    return refine_model([recording], first.terms, _QUICK_ROUNDS, plasma=False)
