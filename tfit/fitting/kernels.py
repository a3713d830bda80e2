"""Two small iterations that a fit runs many times, too short for library calls to pay."""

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


@compiled((VECTOR, VECTOR, numba.int64, numba.float64, numba.float64, numba.int64))
def variance_polynomial(squares: Floats, level: Floats, terms: int, start: float, dof: float, rounds: int) -> Floats:
    """Coefficients, none negative, of variance = a + b level + c level², from squared residuals.

    Maximum likelihood for Student's t with `dof` degrees of freedom: few of them resist outliers.
    """
    coefficients, lower, upper = np.zeros(3), np.zeros(3), np.zeros(3)
    coefficients[0] = start
    upper[:terms] = 1e300
    hessian, gradient = np.zeros((3, 3)), np.zeros(3)
    for _round in range(rounds):
        floor = 1e-4 * (coefficients[0] + coefficients[1] + coefficients[2]) + 1e-9 * start
        w0 = w1 = w2 = w3 = w4 = g0 = g1 = g2 = 0.0
        for i in range(squares.size):
            x = level[i]
            variance = max(coefficients[0] + x * (coefficients[1] + x * coefficients[2]), floor) / start
            square = squares[i] / start
            w = 1 / (variance * variance)
            g = w * square * (dof + 1) * variance / (dof * variance + square)
            w0, w1, w2, w3, w4 = w0 + w, w1 + w * x, w2 + w * x * x, w3 + w * x * x * x, w4 + w * x * x * x * x
            g0, g1, g2 = g0 + g, g1 + g * x, g2 + g * x * x
        hessian[0, 0], hessian[1, 1], hessian[2, 2] = w0, w2, w4
        hessian[0, 1] = hessian[1, 0] = w1
        hessian[0, 2] = hessian[2, 0] = w2
        hessian[1, 2] = hessian[2, 1] = w3
        gradient[0], gradient[1], gradient[2] = g0, g1, g2
        found = box_minimum(hessian, gradient, lower, upper)
        for term in range(3):
            coefficients[term] = found[term] * start
    return coefficients
