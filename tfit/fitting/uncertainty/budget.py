"""The systematic budget: refit under other choices that are just as defensible, and see how far the answer moves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tfit.errors import InputError
from tfit.fitting.problem.parameters import SLIT
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import find_owner, pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.records import Variation
from tfit.fitting.solver.search import VOIGT_SHARES
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import solve_variant, solve_with_noise
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.unseen import expect_tilt, list_unseen_tails
from tfit.molecule.catalogue import find_dataset

Followed = Mapping[str, Mapping[str, str]]  # by system and role, a parameter's name
WINDOW_CUT = 0.1  # of its width
# An assumption: the share by which line strengths may be off for each kT of a level's energy. No data can test it.
STRENGTH_TRENDS = {"Tr": 0.01, "Tv": 0.02}
_LOST_HOLD = 2.5  # times the fit's own sigma
_INSIGNIFICANT_RISE = 9.0  # in chi-square: three sigma
_TEMPERING = 2.0  # of the evidence, which under a misfit changes by such a factor with harmless changes to the data
_NOTABLE_SIGMAS = 0.3  # a smaller move widens a bar by under 5 %
LEAST_SHARE = 0.07  # of a move; a model that counts for less gets no row
_NEGLIGIBLE_MOVE = 0.002  # of a temperature: a tail that could do no more is not worth a refit


@dataclass(frozen=True)
class Alternative:
    """It counts in full, unless there is `evidence` against it. That of a `testable` one comes from its refit."""

    source: str
    change: str
    terms: Terms
    recordings: Sequence[Recording] = ()
    testable: bool = False
    evidence: float = 0.0  # as 2 log odds
    fitted: Solution | None = None  # if that has been done already


class Estimated(NamedTuple):
    """An alternative whose moves are known without a refit, by the parameters' names."""

    source: str
    change: str
    moves: Mapping[str, float]
    evidence: float  # as 2 log odds


def list_variations(
    uncertainty: Uncertainty, followed: Followed, more: Sequence[Alternative] = (), estimated: Sequence[Estimated] = ()
) -> tuple[Variation, ...]:
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    names, values = [name for roles in followed.values() for name in roles.values()], solution.point.values
    rows = []
    for alternative in (*_list_alternatives(uncertainty, names), *more):
        try:
            other = alternative.fitted or solve_variant(
                pose(alternative.recordings or problem.recordings, alternative.terms, strict=False), solution
            )
        except InputError:  # this choice leaves nothing to fit
            continue
        there = {
            name: other.problem.roles[system].get(role) or other.problem.roles[system]["Tr"]
            for system, roles in followed.items()
            for role, name in roles.items()
        }
        evidence = _test_variant(uncertainty, other, names) if alternative.testable else alternative.evidence
        if not other.point.signal.any() or (share := weigh_move(evidence)) < LEAST_SHARE:
            continue
        moves = {name: share * (other.point.values[there[name]] - values[name]) for name in names}
        if alternative.source != "window" or not _is_mere_noise(uncertainty, other, moves, there):
            rows.append(Variation(alternative.source, alternative.change, _group_moves(moves, followed)))
    if problem.settings.model != "plain":
        rows.append(_tilt_strengths(solution, followed))
    return (*rows, *_keep_largest(uncertainty, followed, estimated))


def _group_moves(moves: Mapping[str, float], followed: Followed, share: float = 1.0) -> dict[str, dict[str, float]]:
    """This share of the moves of the parameters, by system and role."""
    return {system: {role: share * moves[name] for role, name in roles.items()} for system, roles in followed.items()}


def _keep_largest(uncertainty: Uncertainty, followed: Followed, estimated: Sequence[Estimated]) -> list[Variation]:
    """Of these many alternatives, those of each source that move some temperature the most, if notably."""
    rows = []
    for source, change, moves, evidence in estimated:
        rows.append(Variation(source, change, _group_moves(moves, followed, share=weigh_move(evidence))))
    largest: dict[tuple[str, str], Variation] = {}  # by source and parameter
    for system, roles in followed.items():
        for role, name in roles.items():
            for row in sorted(rows, key=lambda row: abs(row.moves_K[system][role])):
                if abs(row.moves_K[system][role]) > _NOTABLE_SIGMAS * uncertainty.sigma(name):
                    largest[row.source, name] = row
    return [row for row in rows if any(row is kept for kept in largest.values())]


def weigh_move(evidence: float) -> float:
    """The share of another model's move that counts: all of it for one as likely as the fit's, and less by its odds."""
    return min(1.0, math.sqrt(2 * special.expit(evidence / (2 * _TEMPERING))))


def _tilt_strengths(solution: Solution, followed: Followed) -> Variation:
    """Line strengths whose error grows with the level's energy look exactly like another temperature."""
    moves_K = {
        system: {role: STRENGTH_TRENDS[role[:2]] * solution.point.values[name] for role, name in roles.items()}
        for system, roles in followed.items()
    }
    return Variation("constants", "a trend in their line strengths", moves_K)


def find_largest_moves_K(rows: Sequence[Variation], system: str, role: str) -> dict[str, float]:
    """The largest move from each source."""
    found: dict[str, float] = {}
    for row in rows:
        found[row.source] = max(found.get(row.source, 0.0), abs(row.moves_K[system][role]))
    return found


def add_up_moves_K(rows: Sequence[Variation], system: str, role: str) -> float:
    return math.hypot(*find_largest_moves_K(rows, system, role).values())


def _is_mere_noise(
    uncertainty: Uncertainty, other: Solution, moves: Mapping[str, float], there: Mapping[str, str]
) -> bool:
    """Whether a cut window lost its hold on a temperature, as without the head, and shows only that."""
    sigma = Uncertainty.of(other).sigma
    lost = any(sigma(there[name]) > _LOST_HOLD * uncertainty.sigma(name) for name in moves)
    return lost and all(abs(move) < 2 * sigma(there[name]) for name, move in moves.items())


def _test_variant(uncertainty: Uncertainty, other: Solution, names: Sequence[str]) -> float:
    """The evidence for it, from the rise in chi-square under the fit's own weights and the noise's correlation."""
    solution = uncertainty.solution
    residual, own = solution.objective.whiten(other.point.remainder), solution.point.weighted
    rise = (residual @ residual - own @ own) / max(map(uncertainty.unit_cost, names))
    return 0.0 if solution.problem.settings.model == "plain" else float(_INSIGNIFICANT_RISE - rise)


def _list_alternatives(uncertainty: Uncertainty, names: Sequence[str]) -> Iterator[Alternative]:
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    # The plain model's weights depend on where it starts, so its refits start where it did.
    terms = (problem.settings.model == "plain" and solution.origin) or solution.terms
    indices = range(len(terms.parts))
    for dataset in terms.datasets:
        for name in dataset.alternatives if dataset.system in problem.roles else ():
            yield Alternative("constants", name, terms.with_dataset(find_dataset(None, name)), testable=terms.real)

    # A real spectrum's continuum is in sigma, unless the user has stated the baseline.
    most = 2 if not terms.real else int(problem.settings.baseline is not None)
    for more in range(1, most + 1):
        higher = replace(terms, parts=tuple(replace(part, baseline=part.baseline + more) for part in terms.parts))
        degrees = {part.baseline for part in higher.parts}
        yield Alternative("baseline", f"degree {degrees.pop()}" if len(degrees) == 1 else f"{more} degree more", higher)

    if solution.objective.effects:
        yield Alternative("noise", "more even weights", terms, fitted=_fit_more_evenly(solution))
    yield from _cut_windows(solution, terms)
    yield from _vary_apparatus(solution, terms)
    for tail in list_unseen_tails(uncertainty):
        if any(abs(tail.moves[name]) > _NEGLIGIBLE_MOVE * solution.point.values[name] for name in names):
            held = {problem.name_of("tail", part): tail.share for part in tail.lengths_nm}
            held |= {problem.name_of("tail_nm", part): length_nm for part, length_nm in tail.lengths_nm.items()}
            length_nm = next(iter(tail.lengths_nm.values()))
            change = f"{tail.share:.1%} in a {'blue' if length_nm < 0 else 'red'} tail of {abs(length_nm):g} nm"
            yield Alternative("apparatus", change, terms, _fix_values(problem.recordings, held))

    bent = all("stretch" in segment.optical for segment in problem.segments)
    if not all("curvature" in segment.optical for segment in problem.segments):
        freed = _free_optics(solution, terms, dict.fromkeys(["stretch", "curvature"][: 1 + bent], 0.0))
        yield Alternative("axis", "curved" if bent else "stretched", freed)

    tilts = {
        index: expect_tilt(problem, index)
        for index in indices
        if "response_tilt" not in problem.segments[index].optical
    }
    if tilts:
        held = {problem.name_of("response_tilt", index): tilt for index, tilt in tilts.items()}
        sizes = "-".join(dict.fromkeys(f"{100 * tilt:.0f}" for tilt in (min(tilts.values()), max(tilts.values()))))
        yield Alternative("response", f"tilted by {sizes}%", terms, _fix_values(problem.recordings, held))


def _fit_more_evenly(solution: Solution) -> Solution:
    """Halfway to equal weights in each window. Under a misfit the answer depends on how much the peaks count."""
    weights, effects = solution.objective.weights.copy(), solution.objective.effects
    assert effects is not None
    for where in solution.problem.slices:
        own = weights[where][solution.used[where]]
        weights[where] = np.sqrt(weights[where] / np.sqrt(np.mean(own**-2.0)))
    problem = pose(solution.problem.recordings, solution.terms, strict=False)
    return solve_with_noise(problem, weights, effects.reweigh(weights), solution.outliers)


def _cut_windows(solution: Solution, terms: Terms) -> Iterator[Alternative]:
    problem = solution.problem
    for end, word in enumerate(("from", "up to")):
        masks = [list(recording.settings.mask) for recording in problem.recordings]
        for part, segment in zip(terms.parts, problem.segments, strict=True):
            edge_nm = segment.optics.window_nm[end]
            inner_nm = edge_nm + (1 - 2 * end) * WINDOW_CUT * segment.pixels.span_nm
            masks[part.recording].append((min(edge_nm, inner_nm), max(edge_nm, inner_nm)))
        change = f"{word} {inner_nm:.2f} nm" if len(terms.parts) == 1 else f"each cut at its {('blue', 'red')[end]} end"
        cut = [recording.but(mask=tuple(mask)) for recording, mask in zip(problem.recordings, masks, strict=True)]
        yield Alternative("window", change, terms, cut)


def _vary_apparatus(solution: Solution, terms: Terms) -> Iterator[Alternative]:
    problem, width_nm = solution.problem, solution.line_width_nm(0)
    if not any(segment.optics.instrument for segment in problem.segments):
        lacking = {"skew": "skewed"} | ({} if problem.settings.model == "plain" else {"flat_top": "flat-topped"})
        lacking = {
            name: word
            for name, word in lacking.items()
            if any(name not in segment.optical for segment in problem.segments)
        }
        if lacking:
            yield Alternative(
                "apparatus", " and ".join(lacking.values()), _free_optics(solution, terms, dict.fromkeys(lacking, 0.0))
            )
        return
    broadened = _free_optics(solution, terms, {"skew": 0.0, "gauss_nm": 0.1 * width_nm, "lorentz_nm": 0.0})
    yield Alternative("apparatus", "skewed and broadened", broadened)
    for index in range(len(terms.parts)):
        widths = {
            name: share * solution.line_width_nm(index) for name, share in zip(SLIT, VOIGT_SHARES.values(), strict=True)
        }
        terms = (
            terms.with_values(find_owner(terms, index, SLIT[0]), widths)
            if problem.segments[index].optics.instrument
            else terms
        )
    without = [
        recording.but(instrument=None, response=recording.settings.response_curve or None)
        for recording in problem.recordings
    ]
    yield Alternative(
        "apparatus", "a fitted, skewed Voigt", _free_optics(solution, terms, {"skew": 0.0}), without, True
    )


def _free_optics(solution: Solution, terms: Terms, starts: Mapping[str, float]) -> Terms:
    for index, segment in enumerate(solution.problem.segments):
        for name in starts.keys() - segment.optical.keys():
            terms = terms.with_values(find_owner(terms, index, name), {name: starts[name]})
    return terms


def _fix_values(recordings: Sequence[Recording], values: Mapping[str, float]) -> list[Recording]:
    return [recording.but(fix={**recording.settings.fix, **values}) for recording in recordings]
