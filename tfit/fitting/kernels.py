"""Small loops that a fit runs many times, too short for library calls to pay."""

import numba
import numpy as np

from tfit.arrays import Floats
from tfit.jit import MATRIX, VECTOR, compiled


@compiled((MATRIX, VECTOR, VECTOR, VECTOR))
def box_minimum(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x within the limits that minimises x H x / 2 - g x, by coordinate descent from zero."""
    x = np.zeros(gradient.size)
    gained = 0.0
    for _sweep in range(20_000):
        gain = 0.0
        for i in range(x.size):
            if hessian[i, i] > 1e-290:
                slope = gradient[i]
                for j in range(x.size):
                    slope -= hessian[i, j] * x[j]
                step = min(max(x[i] + slope / hessian[i, i], lower[i]), upper[i]) - x[i]
                x[i] += step
                gain += step * step * hessian[i, i]
        gained += gain
        if gain <= 1e-11 * gained:
            break
    return x


@compiled((VECTOR, MATRIX, numba.float64, numba.int64))
def variance_mixture(squares: Floats, terms: Floats, dof: float, rounds: int) -> Floats:
    """Coefficients, none negative, of variance = coefficients @ terms, from squared residuals of typical size 1.

    Maximum likelihood for Student's t with `dof` degrees of freedom: few of them resist outliers.
    """
    count, size = terms.shape
    variance, weight, target = np.ones(size), np.empty(size), np.empty(size)
    hessian, gradient = np.empty((count, count)), np.empty(count)
    coefficients = np.zeros(count)
    for _round in range(rounds):
        for i in range(size):
            weight[i] = 1 / (variance[i] * variance[i])
            target[i] = squares[i] * (dof + 1) / (variance[i] * (dof * variance[i] + squares[i]))
        for a in range(count):
            total = 0.0
            for i in range(size):
                total += target[i] * terms[a, i]
            gradient[a] = total
            for b in range(a + 1):
                total = 0.0
                for i in range(size):
                    total += weight[i] * terms[a, i] * terms[b, i]
                hessian[a, b] = hessian[b, a] = total
        coefficients = box_minimum(hessian, gradient, np.zeros(count), np.full(count, 1e300))
        variance[:] = 1e-9 + 1e-4 * coefficients.sum()
        for a in range(count):
            for i in range(size):
                variance[i] += coefficients[a] * terms[a, i]
    return coefficients


@compiled((VECTOR,))
def variance_terms(signal: Floats) -> Floats:
    """How scatter can follow a signal: read noise, shot noise, errors of intensity, and errors of position."""
    terms = np.ones((4, signal.size))
    lowest, height = signal.min(), signal.max() - signal.min() + 1e-300
    for i in range(signal.size):
        middle = min(max(i, 1), signal.size - 2)
        terms[1, i] = (signal[i] - lowest) / height
        terms[2, i] = terms[1, i] ** 2
        terms[3, i] = ((signal[middle + 1] - signal[middle - 1]) / height) ** 2
    steepest = terms[3].max() + 1e-300
    for i in range(signal.size):
        terms[3, i] /= steepest
    return terms


@compiled((MATRIX, VECTOR, MATRIX))
def beyond(rows: Floats, weights: Floats, basis: Floats) -> Floats:
    """The weighted rows, less their parts along the orthonormal basis."""
    count, size = rows.shape
    rest = np.empty((count, size))
    for row in range(count):
        for i in range(size):
            rest[row, i] = rows[row, i] * weights[i]
        for direction in range(basis.shape[0]):
            part = 0.0
            for i in range(size):
                part += rest[row, i] * basis[direction, i]
            for i in range(size):
                rest[row, i] -= part * basis[direction, i]
    return rest
