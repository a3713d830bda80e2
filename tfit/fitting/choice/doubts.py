"""What the model's choice leaves in doubt: rival models of like evidence, as rows for the budget."""

import math
from collections.abc import Iterator

from tfit.fitting.choice import rivals
from tfit.fitting.choice.backward import list_losses
from tfit.fitting.choice.evidence import weigh_evidence
from tfit.fitting.choice.forward import score_proposals
from tfit.fitting.choice.joins import propose_joins
from tfit.fitting.choice.lines import propose_lines
from tfit.fitting.choice.optics import propose_optics, propose_tails
from tfit.fitting.choice.proposal import word_term
from tfit.fitting.choice.systems import find_hinted_systems
from tfit.fitting.diagnostics.detection import measure_credibility
from tfit.fitting.diagnostics.registry import DETECTION_SIGMAS, LOOSEST
from tfit.fitting.problem.priors import TAIL_SHARE
from tfit.fitting.uncertainty.budget import Alternative, Estimated, weigh_move
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import estimate_coefficient, predict_bias

_CLOSE_HINT = 0.5  # of a term's evidence: one that promises less cannot take its place
_GAIN_DOUBT = 2.0  # under a misfit, the gain of a term changes by such a factor with harmless changes to the data
_LEAST_CALL = 0.4  # of a move, for a term that stayed out: many do, and each takes time
_LARGEST = {"tail": TAIL_SHARE}  # of the terms that have a prior, which the score test does not know
# In the budget, by kind of term.
_SOURCES = {
    **dict.fromkeys(("line", "line in a band", "broad line", "line width"), "lines"),
    **dict.fromkeys(("hot group", "absorption"), "plasma"),
    **dict.fromkeys(("axis", "own optics"), "axis"),
    "tail": "apparatus",
    "join": "response",
}


def list_doubts(uncertainty: Uncertainty) -> list[Alternative]:
    if uncertainty.solution.problem.settings.model == "plain":
        return []
    return [*_doubt_systems(uncertainty), *_doubt_plasma(uncertainty)]


def list_close_calls(uncertainty: Uncertainty) -> list[Estimated]:
    """The lines, joins and details of the optics that only just came into the model, or only just stayed out.

    A harmless change to the data could decide each of them the other way. To first order, so they need no refit.
    """
    solution = uncertainty.solution
    if not solution.problem.terms.real:
        return []
    calls = list(_doubt_faint_systems(uncertainty))
    for key, gain, moves in list_losses(uncertainty):
        evidence = -weigh_evidence(key.kind, gain / _GAIN_DOUBT)
        calls.append(Estimated(_SOURCES[key.kind], f"without {word_term(key)}", moves, evidence))
    lines = propose_lines(solution, uncertainty.unexplained)
    for proposal, gain in score_proposals(
        uncertainty, [*lines, *propose_joins(uncertainty), *propose_optics(solution), *propose_tails(solution)]
    ):
        if weigh_move(evidence := weigh_evidence(proposal.key.kind, gain * _GAIN_DOUBT)) > _LEAST_CALL:
            size = min(estimate_coefficient(uncertainty, proposal.shape)[0], _LARGEST.get(proposal.key.kind, math.inf))
            moves = predict_bias(uncertainty, -size * proposal.shape)
            calls.append(
                Estimated(_SOURCES[proposal.key.kind], f"perhaps with {word_term(proposal.key)}", moves, evidence)
            )
    return calls


def _doubt_faint_systems(uncertainty: Uncertainty) -> Iterator[Estimated]:
    """A system that nobody named and that only just shows may be misfit, in which case its temperatures are any."""
    problem, values = uncertainty.solution.problem, uncertainty.solution.point.values
    for system, roles in problem.roles.items():
        if system not in problem.named:
            gain = measure_credibility(uncertainty, system) * DETECTION_SIGMAS**2
            moves = dict.fromkeys(values, 0.0) | {name: LOOSEST * values[name] for name in roles.values()}
            evidence = -weigh_evidence("system", gain / _GAIN_DOUBT)
            yield Estimated("other systems", f"{system} only just shows", moves, evidence)


def _doubt_systems(uncertainty: Uncertainty) -> list[Alternative]:
    """Those that show too little to be named, and too much to be ruled out."""
    terms = uncertainty.solution.terms
    hinted = find_hinted_systems(uncertainty)
    return [Alternative("other systems", f"with {proposal.key.which}", proposal.apply(terms)) for proposal in hinted]


def _doubt_plasma(uncertainty: Uncertainty) -> list[Alternative]:
    """With a term more, a term less, or one term in place of another. The constants have rows of their own."""
    solution = uncertainty.solution
    if not solution.problem.terms.real:
        return []
    hints = rivals.find_hints(uncertainty, lambda key: key.kind == "constants")
    tried = [(f"with {word_term(rival.key)}", rival) for rival in rivals.try_additions(solution, hints)]
    adopted = [removal for removal in rivals.list_adopted(solution) if removal.key.kind != "constants"]
    for simpler in rivals.try_removals(solution, adopted):
        tried.append((f"without {word_term(simpler.key)}", simpler))
        tried += [
            (f"{word_term(rival.key)} in place of {word_term(simpler.key)}", rival) for rival in _try_stand_ins(simpler)
        ]
    return [
        Alternative(
            _SOURCES[rival.key.kind], words, rival.solution.terms, evidence=rival.evidence, fitted=rival.solution
        )
        for words, rival in tried
    ]


def _try_stand_ins(simpler: rivals.Rival) -> Iterator[rivals.Rival]:
    """Other terms for the one that this fit lacks. A tail, absorption and a hot group can look much alike."""
    hints = rivals.find_hints(Uncertainty.of(simpler.solution), lambda key: key.kind in (simpler.key.kind, "constants"))
    close = [hint for hint in hints if hint.gain > -_CLOSE_HINT * simpler.evidence]
    for rival in rivals.try_additions(simpler.solution, close):
        yield rival._replace(evidence=rival.evidence + simpler.evidence)
