"""Random effects, integrated out: least squares under the covariance I + Z Z', for a few weighted curves Z."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.solver.linear import multiply_rows

_FELT = 0.01  # in chi-square: a combination of the curves that is smaller changes nothing


class Stack(NamedTuple):
    """Curves over all the pixels. `size` of each is one standard deviation, so that fits can share the array."""

    curves: Floats
    size: float = 1.0
    in_baseline: bool = False


@dataclass(frozen=True, eq=False)
class Effects:
    """
    Attributes:
        directions: Orthonormal rows over the pixels, along which the effects add to the weighted noise.
        variances: What they add along each, the noise's own being 1.
        predictions: For each stack, what its curves' amplitudes gain from a unit of weighted residual along each.
        sizes: Of each family of departures, by name.
        stacks: What they were made of.
        drawn: By system, its `departures.Drawn`, which the next estimate may use again.
    """

    directions: Floats
    variances: Floats
    predictions: Sequence[Floats]
    sizes: dict[str, float]
    stacks: Sequence[Stack]
    drawn: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, stacks: Sequence[Stack], weights: Floats, sizes: dict[str, float]) -> "Effects":
        counts = [len(stack.curves) for stack in stacks]
        scales = np.repeat([stack.size for stack in stacks], counts)
        products = multiply_rows([stack.curves for stack in stacks], weights) * scales * scales[:, None]
        variances, mixes = np.linalg.eigh(products)
        mixes, variances = mixes[:, variances > _FELT].T, variances[variances > _FELT]
        directions, predictions = np.zeros((variances.size, weights.size)), []
        for stack, (start, stop) in zip(stacks, pairwise(accumulate(counts, initial=0)), strict=True):
            own = mixes[:, start:stop] / np.sqrt(variances)[:, None]
            directions += (own * stack.size) @ stack.curves
            # The best linear unbiased prediction of each curve's amplitude.
            predictions.append(own * (variances / (1 + variances))[:, None])
        directions *= weights
        return cls(directions, variances, predictions, sizes, stacks)

    def reweigh(self, weights: Floats) -> "Effects":
        return Effects.of(self.stacks, weights, self.sizes)

    def cut_to(self, where: slice | Bools, weights: Floats) -> "Effects":
        """For some of the pixels, which have these weights."""
        cuts = ((stack, stack.curves[:, where]) for stack in self.stacks)
        return Effects.of([stack._replace(curves=cut[cut.any(axis=1)]) for stack, cut in cuts], weights, self.sizes)

    def scale(self, light: float) -> "Effects":
        """For a spectrum that is so many times as bright, and has weights that are as much lower."""
        return replace(self, stacks=[stack._replace(size=light * stack.size) for stack in self.stacks])

    def whiten(self, rows: Floats) -> Floats:
        """Weighted curves, shrunk along the effects so that noise and effects together are white."""
        return rows - (rows.dot(self.directions.T) * (1 - (1 + self.variances) ** -0.5)).dot(self.directions)

    def predict_baseline(self, weighted_residual: Floats) -> Floats:
        along, baseline = self.directions.dot(weighted_residual), np.zeros(weighted_residual.size)
        for stack, amplitudes in zip(self.stacks, self.predictions, strict=True):
            if stack.in_baseline:
                baseline += (stack.size * along.dot(amplitudes)).dot(stack.curves)
        return baseline
