"""The search among models: add what the evidence is for, drop what it is no longer for, stop (Efroymson 1960)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tfit.errors import InputError
from tfit.fitting.choice import backward, plasma, rivals
from tfit.fitting.choice.evidence import compare_fits, find_threshold
from tfit.fitting.choice.forward import Pick, select_proposals
from tfit.fitting.choice.joins import propose_joins
from tfit.fitting.choice.lines import find_towering, propose_lines
from tfit.fitting.choice.optics import make_real, propose_departures, propose_optics, propose_tails
from tfit.fitting.choice.proposal import Key, Proposal
from tfit.fitting.choice.systems import IMPLIED, find_hinted_systems, propose_restarts, propose_systems
from tfit.fitting.diagnostics.checks import has_misfit
from tfit.fitting.diagnostics.omissions import has_structure
from tfit.fitting.diagnostics.registry import NOTABLE_DEPARTURE
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.progress import report_progress
from tfit.fitting.solver.departures import shape_populations
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import CLOSELY, ROUGHLY, settle
from tfit.fitting.uncertainty.covariance import Uncertainty

MOST_ROUNDS = 16
_MOST_PRUNINGS = 12
_CHANCES = 2  # a term that has been added, dropped or tried in vain so often is not proposed again
_LEVELS_ON_TRIAL = 0.055  # levels that are off by so much are freed on trial: held, the highest ones hide their size
_SURE_LEVELS = 5  # the lowest: a higher one that is off shows no more than the errors of its A values
_UNRESOLVED = 0.25  # the share of Tr that a tail of the slit function could make
_RIVAL_GAIN = 0.3  # of the best other term's: a plasma that promises so much is tried first, lest that term hide it


def refine_model(
    recordings: Sequence[Recording], terms: Terms, rounds: int = MOST_ROUNDS, finish: bool = True, plasma: bool = True
) -> Solution:
    """The model that the data choose, starting from these terms. Unless `finish`, a quick look with only additions."""
    search = _Search(settle(pose(recordings, terms, strict=False)), plasma)
    if not finish:
        return search.run(rounds, prunings=0)
    solution = search.run(rounds, _MOST_PRUNINGS)
    return try_ideal_model(_doubt_broad_lines(solution, rounds) if plasma else solution)


def _doubt_broad_lines(solution: Solution, rounds: int) -> Solution:
    """A broad line can imitate a band's tail so well that nothing hints at the band. So search again without them."""
    if not (broad := backward.list_broad_lines(solution)):
        return solution
    terms = solution.terms
    for removal in broad:
        terms = removal.apply(terms)
    start = settle(pose(solution.problem.recordings, terms, strict=False))
    other = _Search(start, plasma=True, barred=("broad line", "line width")).run(rounds, _MOST_PRUNINGS)
    if not np.array_equal(other.problem.intensity, solution.problem.intensity):
        return solution
    more_systems = len(other.problem.roles) - len(solution.problem.roles)
    needed = len(broad) * find_threshold("broad line") - more_systems * find_threshold("system")
    return solution if compare_fits(other, solution) > needed else other


def pick_terms(uncertainty: Uncertainty, closed: Callable[[Key], bool] = lambda _: False) -> list[Pick]:
    """The terms that the residual calls for, to first order."""
    solution = uncertainty.solution
    lines = propose_lines(solution, uncertainty.unexplained)
    proposals = [*propose_optics(solution), *propose_systems(solution), *lines]
    if solution.problem.terms.real:
        proposals += [*propose_joins(uncertainty), *propose_restarts(solution)]
    else:
        tails = list(propose_tails(solution))
        # An unresolved band cannot show that its slit function is ideal.
        for tail in (tail for tail in tails if rivals.measure_tail_risk(uncertainty, tail) > _UNRESOLVED):
            return [Pick(tail, 0.0)]
        if has_misfit(solution):
            return [Pick(Proposal(Key("departure", None), solution.point.residual, make_real), 0.0)]
        signs = (replace(tail, key=Key("departure", None)) for tail in tails)
        proposals += [*propose_departures(solution), *signs, *_propose_odd_plasma(uncertainty)]
    proposals = [proposal for proposal in proposals if not closed(proposal.key)]
    picks = select_proposals(uncertainty, proposals)
    picks = picks or [Pick(line, 0.0) for line in find_towering(solution, proposals)]
    chosen = [pick.proposal for pick in picks]
    return picks + [Pick(other, 0.0) for other in proposals if other.key.kind == IMPLIED and other not in chosen]


class _Search:
    """Without `plasma` no trial fits are made. The `barred` kinds of term are never added."""

    def __init__(self, solution: Solution, plasma: bool, barred: Sequence[str] = ()) -> None:
        self.solution, self._plasma, self._barred = solution, plasma, barred
        self._spent = list[Key]()  # a term, each time that it was added, dropped or tried in vain
        self._tried_systems = self._looked_closely = False

    def run(self, rounds: int, prunings: int) -> Solution:
        """Terms may be added in the first `rounds` steps, and dropped in those and in `prunings` more."""
        for round_ in range(rounds + prunings):
            report_progress(f"fitting {', '.join(self.solution.problem.roles)}")
            try:
                if not self._step(may_add=round_ < rounds, may_prune=prunings > 0):
                    break
            except InputError:  # too few points for more terms
                break
        return self.solution

    def _step(self, may_add: bool, may_prune: bool) -> bool:
        """Make the next change to the model; False if there is none."""
        solution, uncertainty = self.solution, Uncertainty.of(self.solution)
        picks = pick_terms(uncertainty, self._is_closed) if may_add else []
        if not solution.problem.terms.real:
            return bool(picks) and self._refit(make_real(solution.terms))
        if may_prune and self._plasma and not (picks or self._looked_closely):
            return self._look_closely()
        if may_add and may_prune and self._plasma and self._add_rival_term(uncertainty, picks):
            return True
        terms = self._adjust_levels() if may_add and self._plasma else solution.terms
        removals = backward.find_vanished(solution)
        if may_add and may_prune and not (picks or removals) and self._try_hinted_systems(uncertainty):
            return True
        if may_prune and not (picks or removals or terms is not solution.terms):
            removals = backward.find_unearned(uncertainty)
        for apply in (*(pick.proposal.apply for pick in picks), *(removal.apply for removal in removals)):
            terms = apply(terms)
        self._spent += [*(pick.proposal.key for pick in picks), *(removal.key for removal in removals)]
        if terms is not solution.terms:
            return self._refit(terms)
        return may_prune and self._drop_rival_term()

    def _adjust_levels(self) -> Terms:
        """Levels that have been freed and held again stay as they are, or they might come and go for ever."""
        solution, terms = self.solution, self.solution.terms
        for system in solution.problem.roles:
            key = Key("levels", None, system)
            changed = plasma.adjust_levels_of(solution, system, terms, _LEVELS_ON_TRIAL)
            if changed is not terms and not self._is_closed(key):
                terms, self._spent = changed, [*self._spent, key]
        return terms

    def _look_closely(self) -> bool:
        """Before the close decisions, and after each new system: a rough fit takes what that explains for noise."""
        self._looked_closely = True
        return self._refit(self.solution.terms, CLOSELY)

    def _is_closed(self, key: Key) -> bool:
        return key.kind in self._barred or sum(spent.covers(key) for spent in self._spent) >= _CHANCES

    def _try_hinted_systems(self, uncertainty: Uncertainty) -> bool:
        """Misfit counts as noise, so missing terms hide each other. These come on trial, and stay if they earn it."""
        if self._tried_systems or not has_misfit(self.solution):
            return False
        self._tried_systems, terms = True, self.solution.terms
        hinted = [proposal for proposal in find_hinted_systems(uncertainty) if not self._is_closed(proposal.key)]
        for proposal in hinted:
            terms = proposal.apply(terms)
        return bool(hinted) and self._refit(terms)

    def _add_rival_term(self, uncertainty: Uncertainty, picks: Sequence[Pick]) -> bool:
        least_gain = _RIVAL_GAIN * picks[0].gain if picks else 0.0
        hints = [hint for hint in rivals.find_hints(uncertainty, self._is_closed) if hint.gain >= least_gain]
        tried = list(rivals.try_additions(self.solution, hints))
        # The last chance is kept for when nothing else is wanted.
        self._spent += [hint.proposal.key for hint in hints] * (1 if picks else _CHANCES)
        return self._adopt_best(tried) is not None

    def _drop_rival_term(self) -> bool:
        dropped = self._adopt_best(list(rivals.try_removals(self.solution, rivals.list_adopted(self.solution))))
        self._spent += [dropped] * _CHANCES if dropped else []
        return dropped is not None

    def _adopt_best(self, tried: Sequence[rivals.Rival]) -> Key | None:
        best = max(tried, key=lambda rival: rival.evidence, default=None)
        if best is None or best.evidence <= 0:
            return None
        # The others lost only to this one, and may yet be wanted beside it.
        favoured = {rival.key for rival in tried if rival.evidence > 0 and rival is not best}
        self.solution, self._spent = best.solution, [key for key in self._spent if key not in favoured] + [best.key]
        return best.key

    def _refit(self, terms: Terms, tolerance: float = ROUGHLY) -> bool:
        problem = self.solution.problem
        tidy = terms.tidied(problem.settings.datasets)
        if len(tidy.parts) < len(terms.parts):  # the keys count parts
            self._spent.clear()
        self._looked_closely &= len(tidy.datasets) <= len(problem.terms.datasets)
        self.solution = settle(pose(problem.recordings, tidy, strict=False), tolerance, self.solution)
        return True


def _propose_odd_plasma(uncertainty: Uncertainty) -> list[Proposal]:
    """Further signs that a spectrum is not ideal, which take too long to look for in a residual without structure."""
    solution = uncertainty.solution
    if not has_structure(uncertainty, solution.point.signal**2):
        return []
    shapes = [(proposal.shape, proposal.positive) for proposal in plasma.propose_plasma(solution)]
    for system in solution.problem.roles if solution.problem.settings.levels_open else ():
        shapes += [(shape, False) for shape in shape_populations(solution, system, "vibrational")[:_SURE_LEVELS]]
    signs = [Proposal(Key("departure", None), shape, make_real, positive) for shape, positive in shapes]
    return [*signs, *propose_joins(uncertainty)]


def try_ideal_model(solution: Solution) -> Solution:
    """The ideal model, if it serves a spectrum that has needed nothing but the systems that were asked for."""
    problem, terms = solution.problem, solution.terms
    odd_parts = any(part.lines or part.joins_nm for part in terms.parts)
    more_systems = len(problem.roles) > max(len(problem.named), 1)
    if solution.misfit > NOTABLE_DEPARTURE:
        return solution
    if not terms.real or odd_parts or more_systems or problem.levels or rivals.list_adopted(solution):
        return solution
    with_priors = {(parameter.part, parameter.key) for parameter in problem.parameters.values() if parameter.prior}
    for part, key in with_priors:
        terms = terms.without_values(part, key)
    ideal = settle(pose(problem.recordings, replace(terms, real=False), strict=False))
    return solution if pick_terms(Uncertainty.of(ideal)) else ideal
