"""Forward selection among proposals, in the linearised fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import weigh_evidence
from tfit.fitting.choice.proposal import Proposal
from tfit.fitting.solver.linear import project_out
from tfit.fitting.uncertainty.covariance import Uncertainty

_MOST_AT_ONCE = 24
_ECHO = 0.04  # of the best gain: a term that gains less may only echo the errors of a model that lacks the best
_LEAST_NEW = 1e-7  # of a shape's sum of squares; below it rounding decides
_LEAST_FREEDOM = 4


class Pick(NamedTuple):
    proposal: Proposal
    gain: float  # in chi-square


def select_proposals(uncertainty: Uncertainty, proposals: Sequence[Proposal]) -> list[Pick]:
    """Those that the evidence is for, the best first, each given those before it (orthogonal least squares)."""
    if not proposals:
        return []
    fit = _Linearised(uncertainty, proposals)
    picks = list[Pick]()
    while len(picks) < min(_MOST_AT_ONCE, uncertainty.residual.size - len(uncertainty.basis) - _LEAST_FREEDOM):
        gains = fit.measure_gains().tolist()
        evidence = [weigh_evidence(proposal.key.kind, gain) for proposal, gain in zip(proposals, gains, strict=True)]
        best = int(np.argmax(evidence))
        if evidence[best] <= 0 or (picks and gains[best] < _ECHO * picks[0].gain):
            break
        picks.append(Pick(proposals[best], gains[best]))
        fit.include(best)
    return picks


def score_proposals(uncertainty: Uncertainty, proposals: Sequence[Proposal]) -> list[Pick]:
    """What each would gain by itself (Rao's score test), the best first."""
    gains = _Linearised(uncertainty, proposals).measure_gains().tolist() if proposals else []
    return sorted(map(Pick, proposals, gains), key=lambda pick: -pick.gain)


def _multiply_shapes(uncertainty: Uncertainty, shapes: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The products for `_Linearised`, and for each shape the least sum of squares that is no rounding error.

    Window by window, since most shapes lie in just one.
    """
    solution, count = uncertainty.solution, len(shapes)
    products, absorbed = np.zeros((count + 1, count + 1)), np.zeros((count, len(uncertainty.absorbing)))
    for where in solution.problem.slices:
        if felt := [row for row, shape in enumerate(shapes) if shape[where].any()]:
            rows = np.array([shapes[row][where] for row in felt]) * solution.objective.weights[where]
            products[np.ix_(felt, felt)] += rows @ rows.T
            products[felt, -1] += rows @ uncertainty.pull[where]
            absorbed[felt] += rows @ uncertainty.absorbing[:, where].T
    least = _LEAST_NEW * products.diagonal()[:-1] + 1e-300
    products[:-1, :-1] -= absorbed @ absorbed.T
    left = project_out(uncertainty.residual, uncertainty.basis)
    products[-1] = np.append(products[:-1, -1], left @ left)
    return products, least


class _Linearised:
    """The products of the proposals' shapes and the residual, less what the fit can absorb."""

    def __init__(self, uncertainty: Uncertainty, proposals: Sequence[Proposal]) -> None:
        solution = uncertainty.solution
        self._products, self._least = _multiply_shapes(uncertainty, [proposal.shape for proposal in proposals])
        self._lowest = np.array([0.0 if proposal.positive else -math.inf for proposal in proposals])
        # A tall line raises the noise of its own window, so it is judged against the residual there. A whole system
        # is not: in a window of few pixels any of them explains most of what is left.
        self._parts = [proposal.key.part if proposal.key.kind == "line" else None for proposal in proposals]
        self._lefts: dict[int | None, float] = {None: self._products[-1, -1]}
        if len(solution.problem.slices) > 1:
            lefts = (uncertainty.unexplained[where] for where in solution.problem.slices)
            self._lefts |= {index: float(left @ left) for index, left in enumerate(lefts)}
        self._independent = {part: left / uncertainty.smooth_variance for part, left in self._lefts.items()}

    def measure_gains(self) -> Floats:
        """The noise is judged from what a term leaves, or a large term would make itself look like noise."""
        norms, overlaps = self._products.diagonal()[:-1], self._products[-1, :-1]
        amplitudes = np.maximum(overlaps / np.where(norms > self._least, norms, np.inf), self._lowest)
        parts = [part if part in self._lefts else None for part in self._parts]
        lefts, independent = (np.array([known[part] for part in parts]) for known in (self._lefts, self._independent))
        return -independent * np.log1p(-np.minimum(amplitudes * overlaps / (lefts + 1e-300), 1 - 1e-12))

    def include(self, index: int) -> None:
        along = self._products[index] / math.sqrt(self._products[index, index])
        self._products = self._products - np.outer(along, along)
        for part in {None, self._parts[index]} & self._lefts.keys():
            self._lefts[part] = max(self._lefts[part] - along[-1] ** 2, 0.0)
            self._independent[part] = max(self._independent[part] - 1, 0.0)
