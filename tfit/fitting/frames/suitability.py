"""Whether a series' model has the terms that a frame's own fit would choose, as far as they matter.

The search that chose the model has judged all that its own frame left. So a frame is tested only for what differs.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from tfit.fitting.choice import plasma, rivals
from tfit.fitting.choice.forward import Pick, score_proposals
from tfit.fitting.choice.proposal import Key
from tfit.fitting.choice.stepwise import pick_terms
from tfit.fitting.diagnostics import checks, omissions
from tfit.fitting.diagnostics.registry import POOR_MISFIT
from tfit.fitting.frames.models import FrameModel
from tfit.fitting.frames.watched import find_unfitted_peaks, is_covered
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import Extension

_USUAL_MISFIT = 1.5  # times the model's own: with less, no line, system or term of the optics is looked for
_DECISIVE = 0.5  # of the residual's sum of squares; terms that explain so much are needed, whatever they move
_BEYOND_CHANCE = 20.0  # in chi-square: noise gives such a sign of a real spectrum in one frame of ten thousand
LEAST_HINT = 15.0  # in chi-square: a plasma term that promises less moves a temperature by less than its bar
_STRONGER_HINT = 2.0  # times the hint of a term that the model's own frame gave, where a trial fit rejected it
_PLASMA_TERMS = ("hot group", "absorption")


def suits_frame(model: FrameModel, uncertainty: Uncertainty) -> bool:
    """`uncertainty` is of the frame's fit with that model."""
    solution = uncertainty.solution
    if not solution.problem.terms.real:
        return not _lacks_terms(uncertainty, model)
    return not (_lacks_terms(uncertainty, model) or _has_other_plasma(uncertainty, model.hints))


def measure_hints(uncertainty: Uncertainty) -> dict[str, float]:
    """By name, the chi-square that each plasma term which a real spectrum lacks would gain, to first order."""
    return {_name_hint(hint.proposal.key): hint.gain for hint in _find_plasma_hints(uncertainty)}


def _lacks_terms(uncertainty: Uncertainty, model: FrameModel) -> bool:
    """Not if the model leaves what it usually does, or noise, or nothing that matters. Another system always does."""
    solution = uncertainty.solution
    if solution.misfit < _USUAL_MISFIT * model.misfit and is_covered(model.left, find_unfitted_peaks(solution)):
        return False
    if checks.measure_poor_misfit(solution) > max(_USUAL_MISFIT * model.misfit, POOR_MISFIT):
        return True
    if not (picks := pick_terms(uncertainty)):
        return False
    # An ideal model's bar leaves out all that a real spectrum's holds.
    if _holds_new_system(picks, solution) or (not solution.problem.terms.real and picks[0].gain > _BEYOND_CHANCE):
        return True
    more = Extension(uncertainty, np.array([pick.proposal.shape for pick in picks]))
    return (more.gain > _DECISIVE * solution.point.cost and more.significant) or omissions.would_move(more)


def _holds_new_system(picks: Iterable[Pick], solution: Solution) -> bool:
    keys = (pick.proposal.key for pick in picks)
    return any(key.kind.endswith("system") and key.which not in solution.problem.roles for key in keys)


def _has_other_plasma(uncertainty: Uncertainty, usual_hints: Mapping[str, float]) -> bool:
    """Whether free levels, a hot group or self-absorption would come or go in a system that the row reports."""
    solution, reported = uncertainty.solution, uncertainty.solution.problem.leading
    adjusted = plasma.adjust_levels(solution, solution.terms)
    if any(adjusted.find_levels(system) != solution.terms.find_levels(system) for system in reported):
        return True
    removals = [removal for _, removal in plasma.list_plasma_terms(solution) if _is_reported(removal.key, solution)]
    if any(rival.evidence > 0 for rival in rivals.try_removals(solution, removals)):
        return True
    hints = [
        hint
        for hint in _find_plasma_hints(uncertainty)
        if hint.gain > _STRONGER_HINT * usual_hints.get(_name_hint(hint.proposal.key), 0.0)
    ]
    return any(rival.evidence > 0 for rival in rivals.try_additions(solution, hints))


def _find_plasma_hints(uncertainty: Uncertainty) -> list[Pick]:
    """The best proposal of each term, the best first."""
    solution, best = uncertainty.solution, dict[Key, Pick]()
    proposals = [hint for system in solution.problem.leading for hint in plasma.propose_hot_or_thick(solution, system)]
    for hint in score_proposals(uncertainty, proposals):
        best.setdefault(hint.proposal.key, hint)
    return [hint for hint in best.values() if hint.gain > LEAST_HINT]


def _is_reported(key: Key, solution: Solution) -> bool:
    return key.kind in _PLASMA_TERMS and key.which in solution.problem.leading


def _name_hint(key: Key) -> str:
    return f"{key.kind} of {key.which}"
