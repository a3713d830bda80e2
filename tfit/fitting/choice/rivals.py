"""Terms that change a fit too much to be judged to first order, and so are judged by fitting them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from tfit.errors import InputError
from tfit.fitting.choice import plasma
from tfit.fitting.choice.evidence import compare_fits, weigh_evidence
from tfit.fitting.choice.forward import Pick, score_proposals
from tfit.fitting.choice.optics import list_tails, propose_tails
from tfit.fitting.choice.proposal import Key, Proposal, Removal
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import settle
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import predict_bias
from tfit.fitting.uncertainty.unseen import LARGEST_TAIL

_HINT = 6.0  # the chi-square, to first order, from which a term is worth a trial fit
_LONG_TAIL_FWHM = 1.7  # coma makes none longer
_RISKY_TAIL = 0.04  # of Tr


class Rival(NamedTuple):
    """A fit with one term more or less. `evidence` is for it and against the present fit, as 2 log odds."""

    key: Key
    solution: Solution
    evidence: float


def find_hints(uncertainty: Uncertainty, closed: Callable[[Key], bool] = lambda _: False) -> list[Pick]:
    """The best proposal of each term that is worth a trial, the best first."""
    solution = uncertainty.solution
    proposals = [
        proposal
        for proposal in (*plasma.propose_plasma(solution), *propose_tails(solution))
        if not closed(proposal.key)
    ]
    best: dict[Key, Pick] = {}
    for pick in score_proposals(uncertainty, proposals):
        # A tail that looks just like rotation leaves no hint.
        hidden = pick.proposal.key.kind == "tail" and measure_tail_risk(uncertainty, pick.proposal) > _RISKY_TAIL
        if pick.gain > _HINT or hidden:
            best.setdefault(pick.proposal.key, pick)
    return list(best.values())


def measure_tail_risk(uncertainty: Uncertainty, tail: Proposal) -> float:
    """The share by which the largest likely tail would move the first system's Tr, were it missed."""
    problem, values = uncertainty.solution.problem, uncertainty.solution.point.values
    names = [problem.roles.get(system, {}).get("Tr") for system in problem.leading[:1]]
    moves = predict_bias(uncertainty, LARGEST_TAIL * tail.shape)
    return max((abs(moves[name]) / values[name] for name in names if name in moves), default=0.0)


def list_adopted(solution: Solution) -> list[Removal]:
    """The terms of this kind that the data chose."""
    return [*(removal for _, removal in plasma.list_plasma_terms(solution)), *list_tails(solution)]


def try_additions(solution: Solution, hints: Sequence[Pick]) -> Iterator[Rival]:
    for proposal, _ in hints:
        richer = _try_terms(solution, proposal.apply(solution.terms))
        if richer and plasma.is_plausible(richer, proposal.key):
            yield Rival(
                proposal.key,
                richer,
                weigh_evidence(_classify_term(richer, proposal.key), compare_fits(solution, richer)),
            )


def try_removals(solution: Solution, removals: Iterable[Removal]) -> Iterator[Rival]:
    for key, apply in removals:
        if simpler := _try_terms(solution, apply(solution.terms)):
            plausible = plasma.is_plausible(solution, key)
            gain = compare_fits(simpler, solution) if plausible else 0.0
            yield Rival(key, simpler, -weigh_evidence(_classify_term(solution, key), gain))


def _classify_term(solution: Solution, key: Key) -> str:
    """Its kind among the priors, as it came out in this fit."""
    if key.kind != "tail":
        return key.kind
    length_nm = abs(solution.terms.values_of(key.part)["tail_nm"])
    return "long tail" if length_nm > _LONG_TAIL_FWHM * solution.line_width_nm(key.part or 0) else "tail"


def _try_terms(solution: Solution, terms: Terms) -> Solution | None:
    try:
        return settle(pose(solution.problem.recordings, terms, strict=False), like=solution)
    except InputError:  # too few points for the term, or too wide a window to resolve each line
        return None
