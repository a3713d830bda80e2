"""Random effects, integrated out: least squares under the covariance I + Z Z', for a few weighted curves Z."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.solver.linear import multiply_rows

_FELT = 0.01  # in chi-square: a combination of the curves that is smaller changes nothing


@dataclass(frozen=True, eq=False)
class Effects:
    """
    Attributes:
        directions: Orthonormal rows over the pixels, along which the effects add to the weighted noise.
        variances: What they add along each, the noise's own being 1.
        to_baseline: The amplitude that each curve of the baseline gains from a unit of weighted residual along each.
        sizes: Of each family of departures, by name.
        curves, in_baseline: What they were made of.
        drawn: By system, its `departures.Drawn`, which the next estimate may use again.
    """

    directions: Floats
    variances: Floats
    to_baseline: Floats
    sizes: dict[str, float]
    curves: Floats
    in_baseline: Bools
    drawn: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, curves: Floats, in_baseline: Bools, weights: Floats, sizes: dict[str, float]) -> "Effects":
        """From curves of one standard deviation each. `in_baseline` marks those that belong to the baseline."""
        variances, mixes = np.linalg.eigh(multiply_rows(curves, weights))
        mixes, variances = mixes[:, variances > _FELT].T, variances[variances > _FELT]
        directions = (mixes / np.sqrt(variances)[:, None]) @ curves
        directions *= weights
        # The best linear unbiased prediction of each curve's amplitude.
        predictions = mixes * (np.sqrt(variances) / (1 + variances))[:, None]
        return cls(directions, variances, predictions * in_baseline, sizes, curves, in_baseline)

    def reweigh(self, weights: Floats) -> "Effects":
        return Effects.of(self.curves, self.in_baseline, weights, self.sizes)

    def cut_to(self, where: slice | Bools, weights: Floats) -> "Effects":
        """For some of the pixels, which have these weights."""
        curves = self.curves[:, where]
        felt = curves.any(axis=1)
        return Effects.of(curves[felt], self.in_baseline[felt], weights, self.sizes)

    def whiten(self, rows: Floats) -> Floats:
        """Weighted curves, shrunk along the effects so that noise and effects together are white."""
        return rows - (rows.dot(self.directions.T) * (1 - (1 + self.variances) ** -0.5)).dot(self.directions)

    def predict_baseline(self, weighted_residual: Floats) -> Floats:
        return self.directions.dot(weighted_residual).dot(self.to_baseline).dot(self.curves)
