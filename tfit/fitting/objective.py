"""The weighted residual and its Jacobian, with scales and baseline solved directly (variable projection)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from tfit.arrays import Floats
from tfit.fitting.kernels import beyond
from tfit.fitting.problem import Problem
from tfit.radiation.model import Model


@dataclass(frozen=True, eq=False)
class Point:
    """The fit at one set of values."""

    values: dict[str, float]
    curves: Floats  # as the model gave them
    signal: Floats
    baseline: Floats
    residual: Floats  # data minus model, unweighted
    slopes: Floats  # of the model, by each searched parameter, unweighted
    weighted: Floats  # residual
    jacobian: Floats  # weighted slopes, less what the direct parameters absorb
    cost: float


class Objective:
    """`weights` multiply the residual; zero leaves a pixel out."""

    def __init__(self, problem: Problem, model: Model, weights: Floats) -> None:
        self.problem, self.model, self.weights = problem, model, weights
        parameters = problem.parameters
        self._by = parameters.searched + parameters.tied
        self._scales = [each.scale for each in problem.components]
        self._direct = np.array([name in parameters.direct for name in self._scales])
        self._terms = [name for name in problem.baseline if name in parameters.direct]
        self._held_terms = [name for name in problem.baseline if name not in parameters.direct]
        self._polynomials = np.array([problem.baseline[name] for name in self._terms]).reshape(-1, weights.size)
        weighted = self._polynomials * weights
        to_orthonormal = whitener(weighted)
        self._orthonormal = to_orthonormal @ weighted
        self._to_terms = to_orthonormal.T @ self._orthonormal * weights

    def __call__(self, values: dict[str, float]) -> Point:
        values = self.problem.parameters.tie(values)
        return self.project(values, self.model.evaluate(values, self._by))

    def reweighted(self, weights: Floats, point: Point) -> tuple["Objective", Point]:
        objective = Objective(self.problem, self.model, weights)
        return objective, objective.project(point.values, point.curves)

    def flattened(self, rows: Floats) -> Floats:
        """Weighted rows, less the part that the baseline can absorb."""
        return beyond(rows.reshape(-1, self.weights.size), self.weights, self._orthonormal).reshape(rows.shape)

    def project(self, values: dict[str, float], curves: Floats) -> Point:
        intensity, shapes, direct = self.problem.pixels.intensity, curves[:, 0], self._direct
        scales = np.array([0.0 if solved else values[name] for name, solved in zip(self._scales, direct, strict=True)])
        held_baseline = sum(values[name] * self.problem.baseline[name] for name in self._held_terms)
        target = intensity - held_baseline
        scales[direct], active = _amplitudes(self.flattened(shapes[direct]), self.flattened(target - scales @ shapes))
        signal = scales @ shapes
        terms = self._to_terms @ (target - signal)
        baseline = terms @ self._polynomials + held_baseline
        residual = intensity - signal - baseline
        values = values | dict(zip(self._scales + self._terms, scales.tolist() + terms.tolist(), strict=True))

        slopes = self._slopes(values, scales, curves)
        jacobian = beyond(slopes, self.weights, np.concatenate((self._orthonormal, active)))
        weighted = residual * self.weights
        return Point(values, curves, signal, baseline, residual, slopes, weighted, jacobian, float(weighted @ weighted))

    def _slopes(self, values: dict[str, float], scales: Floats, curves: Floats) -> Floats:
        parameters = self.problem.parameters
        slopes = (scales @ curves.reshape(scales.size, -1)).reshape(curves.shape[1:])[1:]
        for row, name in enumerate(self._by):
            if name in self._held_terms:
                slopes[row] = self.problem.baseline[name]
            elif name in self._scales:
                slopes[row] = curves[self._scales.index(name), 0]
        searched = len(parameters.searched)
        return slopes[:searched] + parameters.chain(values) @ slopes[searched:] if parameters.tied else slopes


def whitener(rows: Floats) -> Floats:
    """The matrix W that makes the rows of W @ rows orthonormal; a direction that they do not span gives a zero row."""
    gram = rows @ rows.T
    norms = np.sqrt(gram.diagonal()) + 1e-150
    if norms.size <= 1:
        return np.diag(1 / norms)
    strengths, directions = np.linalg.eigh(gram / norms / norms[:, None])
    return (directions * np.where(strengths > 1e-13, np.abs(strengths) + 1e-300, np.inf) ** -0.5).T / norms


def pseudoinverse(jacobian: Floats) -> tuple[Floats, Floats]:
    """How each parameter answers to each pixel, and an orthonormal basis of the Jacobian's rows.

    What the data leave open gets a huge answer, not the zero of the usual pseudoinverse.
    """
    norms = np.sqrt(np.einsum("ij,ij->i", jacobian, jacobian))[:, None]
    unit = jacobian / np.maximum(norms, 1e-100)
    strengths, directions = np.linalg.eigh(unit @ unit.T)
    spanned = strengths > 1e-13
    basis = (directions.T @ unit) / np.sqrt(np.maximum(strengths, 1e-13))[:, None]
    arbitrary = np.where(spanned[:, None], basis, basis[-1])
    influence = (directions / np.sqrt(np.maximum(strengths, 1e-16))) @ arbitrary / np.maximum(norms, 1e-100)
    return influence, basis[spanned]


def _amplitudes(shapes: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Non-negative least squares, and an orthonormal basis of the shapes that it keeps."""
    norms = np.sqrt(np.vecdot(shapes, shapes)) + 1e-140
    units = shapes / norms[:, None]
    if norms.size <= 1:
        amplitudes = np.maximum(units @ target, 0.0)
        return amplitudes / norms, units[amplitudes > 0]
    amplitudes = nnls(units.T, target, maxiter=50 * norms.size)[0]
    kept = units[amplitudes > 0]
    return amplitudes / norms, whitener(kept) @ kept
