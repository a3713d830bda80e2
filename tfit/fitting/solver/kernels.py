"""Small loops that a fit runs many times, too short for library calls to pay."""

import numba
import numpy as np

from tfit.arrays import Bools, Floats
from tfit.jit import MARKS, MATRIX, VECTOR, compiled

_RIDGE = 1e-12  # of the diagonal: a direction that the data leave open runs to its limit, and not to infinity
_LEAST_NEW = 1e-13  # of a row's sum of squares; less is rounding
_GAUSSIAN_DOF = 1e6
_LEAST_VARIANCE = 0.02  # of the mean, so that a few quiet pixels cannot take over a fit


@compiled((MATRIX, VECTOR, VECTOR, VECTOR))
def minimise_in_box(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x within limits that enclose zero that minimises x H x / 2 - g x.

    An active-set method, as in the bounded-variable least squares of Stark and Parker (1995).
    """
    size = gradient.size
    x, step, slope, factor = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros((size, size))
    free, index = np.zeros(size, np.bool_), np.zeros(size, np.int64)
    gained, gain = 0.0, 0.0
    for _pass in range(30 + 3 * size):
        released = False
        for i in range(size):
            slope[i] = gradient[i]
            for j in range(size):
                slope[i] -= hessian[i, j] * x[j]
            room = x[i] < upper[i] if slope[i] > 0 else x[i] > lower[i]
            if room and not free[i] and hessian[i, i] > 1e-290 and slope[i] ** 2 > 1e-14 * gained * hessian[i, i]:
                free[i] = released = True
        if not released or gain < 1e-13 * gained:
            break
        gain, blocked = 0.0, True
        while blocked:
            count = 0
            for i in range(size):
                if free[i]:
                    index[count] = i
                    count += 1
            for a in range(count):  # Cholesky's factor of the free rows, and the forward substitution
                for b in range(a + 1):
                    total = hessian[index[a], index[b]]
                    for c in range(b):
                        total -= factor[a, c] * factor[b, c]
                    least = _RIDGE * hessian[index[a], index[a]]
                    factor[a, b] = total / factor[b, b] if b < a else np.sqrt(max(total, 0.0) + least)
                step[a] = slope[index[a]]
                for c in range(a):
                    step[a] -= factor[a, c] * step[c]
                step[a] /= factor[a, a]
            for a in range(count - 1, -1, -1):
                for c in range(a + 1, count):
                    step[a] -= factor[c, a] * step[c]
                step[a] /= factor[a, a]
            share = 1.0
            for a in range(count):
                i = index[a]
                if step[a] != 0:
                    share = min(share, ((upper[i] if step[a] > 0 else lower[i]) - x[i]) / step[a])
            blocked = False
            for a in range(count):
                i, limit = index[a], upper[index[a]] if step[a] > 0 else lower[index[a]]
                gain += share * step[a] * slope[i]
                slope[i] *= 1 - share
                if share < 1 and step[a] != 0 and (limit - x[i]) / step[a] <= share * (1 + 1e-12):
                    x[i], free[i], blocked = limit, False, True
                else:
                    x[i] = min(max(x[i] + share * step[a], lower[i]), upper[i])
        gained += gain
    return x


@compiled((MATRIX,))
def invert_cholesky(gram: Floats) -> Floats:
    """From the products of some rows, as many orthonormal combinations of them as their rank.

    Cholesky's factorisation with diagonal pivoting, which reveals the rank (Higham 1990).
    """
    size = len(gram)
    left, mixes, found, open_ = np.empty((size, size)), np.zeros((size, size)), np.empty((size, size)), np.ones(size)
    for i in range(size):
        mixes[i, i] = 1 / (np.sqrt(gram[i, i]) + 1e-100)
    for i in range(size):
        for j in range(size):
            left[i, j] = gram[i, j] * mixes[i, i] * mixes[j, j]
    for rank in range(size):
        pivot = 0
        for i in range(size):
            if open_[i] * left[i, i] > open_[pivot] * left[pivot, pivot]:
                pivot = i
        if not open_[pivot] * left[pivot, pivot] > _LEAST_NEW:
            return found[:rank]
        open_[pivot] = 0.0
        for j in range(size):
            found[rank, j] = mixes[pivot, j] / np.sqrt(left[pivot, pivot])
        for i in range(size):
            along = open_[i] * left[i, pivot] / left[pivot, pivot]
            for j in range(size if along else 0):
                left[i, j] -= along * left[pivot, j]
                mixes[i, j] -= along * mixes[pivot, j]
    return found


@compiled((VECTOR, MATRIX, numba.float64, numba.int64))
def fit_variance_mixture(squares: Floats, terms: Floats, dof: float, rounds: int) -> Floats:
    """Coefficients, none negative, of variance = coefficients @ terms, from squared residuals of typical size 1.

    Maximum likelihood for Student's t with `dof` degrees of freedom: few of them resist outliers.
    """
    shot, gain, edge = terms[1], terms[2], terms[3]
    floor, c1, c2, c3 = 1.0, 0.0, 0.0, 0.0
    coefficients = np.zeros(4)
    for _round in range(rounds):
        g0 = g1 = g2 = g3 = h00 = h01 = h02 = h03 = h11 = h12 = h13 = h22 = h23 = h33 = 0.0
        for i in range(squares.size):
            t1, t2, t3 = shot[i], gain[i], edge[i]
            variance = floor + c1 * t1 + c2 * t2 + c3 * t3
            weight = 1 / (variance * variance)
            target = squares[i] * (dof + 1) / (variance * (dof * variance + squares[i]))
            w1, w2, w3 = weight * t1, weight * t2, weight * t3
            g0, g1, g2, g3 = g0 + target, g1 + target * t1, g2 + target * t2, g3 + target * t3
            h00, h01, h02, h03 = h00 + weight, h01 + w1, h02 + w2, h03 + w3
            h11, h12, h13, h22, h23, h33 = (
                h11 + w1 * t1,
                h12 + w1 * t2,
                h13 + w1 * t3,
                h22 + w2 * t2,
                h23 + w2 * t3,
                h33 + w3 * t3,
            )
        hessian = np.array(((h00, h01, h02, h03), (h01, h11, h12, h13), (h02, h12, h22, h23), (h03, h13, h23, h33)))
        coefficients = minimise_in_box(hessian, np.array((g0, g1, g2, g3)), np.zeros(4), np.full(4, 1e300))
        floor, c1, c2, c3 = (
            coefficients[0] + 1e-9 + 1e-4 * coefficients.sum(),
            coefficients[1],
            coefficients[2],
            coefficients[3],
        )
    return coefficients


@compiled((VECTOR,))
def list_variance_terms(signal: Floats) -> Floats:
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


@compiled((VECTOR, VECTOR, MARKS, numba.float64, numba.float64, numba.int64))
def fit_variance(residual: Floats, signal: Floats, used: Bools, typical: float, dof: float, rounds: int) -> Floats:
    """At every pixel, from the used ones. `typical` is the size of a squared residual; zero takes their mean."""
    terms, count, total = list_variance_terms(signal), 0, 0.0
    for i in range(used.size):
        count += used[i]
        total += used[i] * residual[i] ** 2
    typical = typical or total / count
    if not typical > 0:
        return np.full(used.size, 1e-200)
    squares, kept, count = np.empty(count), np.empty((len(terms), count)), 0
    for i in range(used.size):
        if used[i]:
            squares[count] = residual[i] ** 2 / typical
            for a in range(len(terms)):
                kept[a, count] = terms[a, i]
            count += 1
    variance, total = np.zeros(used.size), 0.0
    for a, coefficient in enumerate(fit_variance_mixture(squares, kept, dof, rounds)):
        for i in range(used.size):
            variance[i] += coefficient * terms[a, i]
            total += coefficient * terms[a, i]
    for i in range(used.size):
        variance[i] = max(variance[i], _LEAST_VARIANCE * total / used.size + 1e-12) * typical
    return variance


@compiled((VECTOR, VECTOR, MARKS))
def fit_gaussian_variance(residual: Floats, signal: Floats, used: Bools) -> Floats:
    return fit_variance(residual, signal, used, 0.0, _GAUSSIAN_DOF, 5)
