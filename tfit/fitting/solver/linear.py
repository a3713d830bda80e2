"""Linear algebra on rows of curves."""

from collections.abc import Sequence

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.solver.kernels import invert_cholesky, minimise_in_box

_UNBOUNDED = 1e300
_BLOCK_PIXELS = 4096


def orthonormalise(rows: Floats) -> Floats:
    """Orthonormal rows that span the same space."""
    return find_whitener(rows).dot(rows)


def find_whitener(rows: Floats) -> Floats:
    """The matrix W for which W @ rows is orthonormal and spans the same space."""
    return invert_cholesky(rows.dot(rows.T))


def project_out(rows: Floats, basis: Floats) -> Floats:
    """The rows, less their parts along an orthonormal basis."""
    return rows - rows.dot(basis.T).dot(basis)


def multiply_rows(stacks: Sequence[Floats], weights: Floats) -> Floats:
    """The product of each weighted row with each, over these stacks of curves in turn.

    A block of pixels at a time, without the rows that are zero there: most belong to one window of a survey.
    """
    count = sum(map(len, stacks))
    products = np.zeros((count, count))
    for start in range(0, weights.size, _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        rows = np.concatenate([stack[:, block] for stack in stacks])
        felt = np.flatnonzero(rows.any(axis=1))
        rows = rows[felt] * weights[block]
        products[np.ix_(felt, felt)] += rows @ rows.T
    return products


def solve_nonnegative(shapes: Floats, target: Floats) -> Floats:
    """The amplitudes, none negative, with which the rows best add up to the target (NNLS)."""
    return solve_nonnegative_by_products(shapes.dot(shapes.T), shapes.dot(target))


def solve_nonnegative_by_products(gram: Floats, overlaps: Floats) -> Floats:
    zeros = np.zeros(overlaps.size)
    return minimise_in_box(gram, overlaps, zeros, zeros + _UNBOUNDED)


def pseudoinverse(jacobian: Floats) -> tuple[Floats, Floats]:
    """How each parameter answers to each pixel, and an orthonormal basis of the Jacobian's rows.

    What the data leave open gets a huge answer, not the zero of the usual pseudoinverse. The basis is that of the
    singular vectors: the noise model depends a little on which it gets, and rounding would choose Cholesky's pivots.
    """
    norms = np.sqrt(np.vecdot(jacobian, jacobian))[:, None]
    unit = jacobian / np.maximum(norms, 1e-100)
    strengths, directions = np.linalg.eigh(unit @ unit.T)
    spanned = strengths > 1e-13
    basis = (directions.T @ unit) / np.sqrt(np.maximum(strengths, 1e-13))[:, None]
    answers = directions / np.sqrt(np.maximum(strengths, 1e-16))
    # Any curve serves for the directions that are left open. They are added in squares, so that none cancels another.
    unbounded = np.outer(np.linalg.norm(answers[:, ~spanned], axis=1), basis[-1]) if not spanned.all() else 0.0
    influence = (answers[:, spanned] @ basis[spanned] + unbounded) / np.maximum(norms, 1e-100)
    return influence, basis[spanned]
