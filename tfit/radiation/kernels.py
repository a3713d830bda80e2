"""The loops over lines and over pixels. Both use the cubic B-spline, which the model divides out in Fourier space."""

import numba
import numpy as np

from tfit.arrays import Floats, Ints
from tfit.jit import MATRIX, VECTOR, compiled

_NEGLIGIBLE = 0.01  # of the mean line; those below it hold far less than this share of the light


@numba.njit(inline="always")
def _weigh_cells(t: float) -> tuple[float, float, float, float]:
    """Weights of cells -1, 0, 1 and 2 for a point at t in [0, 1)."""
    s = 1.0 - t
    return s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6


@compiled((VECTOR, VECTOR, VECTOR, VECTOR, numba.int64))
def deposit(cell: Floats, intensity: Floats, vib_K: Floats, rot_K: Floats, size: int) -> Floats:
    """Bin lines on a grid. Rows: the sticks, and the same weighted by each line's two energies.

    Neighbours in one cell are summed in registers first, which is three times as quick in a dense band.
    """
    sticks, line = np.zeros((size, 3)), 0
    while line < cell.size:
        index = int(cell[line])
        a0 = a1 = a2 = a3 = v0 = v1 = v2 = v3 = r0 = r1 = r2 = r3 = 0.0
        while line < cell.size and int(cell[line]) == index:
            at, line = np.uint64(line), line + 1
            w0, w1, w2, w3 = _weigh_cells(cell[at] - index)
            a, v, r = intensity[at], intensity[at] * vib_K[at], intensity[at] * rot_K[at]
            a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
            v0, v1, v2, v3 = v0 + w0 * v, v1 + w1 * v, v2 + w2 * v, v3 + w3 * v
            r0, r1, r2, r3 = r0 + w0 * r, r1 + w1 * r, r2 + w2 * r, r3 + w3 * r
        if 1 <= index <= size - 3:
            for tap, (a, v, r) in enumerate(((a0, v0, r0), (a1, v1, r1), (a2, v2, r2), (a3, v3, r3))):
                row = np.uint64(index - 1 + tap)
                sticks[row, 0] += a
                sticks[row, 1] += v
                sticks[row, 2] += r
    return sticks.T


@compiled((VECTOR, VECTOR, VECTOR, VECTOR, numba.int64))
def deposit_template(wavelength_nm: Floats, intensity: Floats, node_nm: Floats, node_cell: Floats, size: int) -> Floats:
    """Bin lines on the grid that has these evenly spaced nodes, without those that are too faint to matter."""
    sticks, faintest = np.zeros(size), _NEGLIGIBLE * intensity.sum() / max(intensity.size, 1)
    nodes_per_nm = 1 / (node_nm[1] - node_nm[0])
    for line in range(intensity.size):
        if intensity[line] > faintest and node_nm[0] <= wavelength_nm[line] < node_nm[-1]:
            place = (wavelength_nm[line] - node_nm[0]) * nodes_per_nm
            node = min(int(place), node_nm.size - 2)
            cell = node_cell[node] + (place - node) * (node_cell[node + 1] - node_cell[node])
            weights = _weigh_cells(cell - int(cell))
            for tap in range(4):
                sticks[np.uint64(int(cell) - 1 + tap)] += weights[tap] * intensity[line]
    return sticks


@compiled((VECTOR, VECTOR, numba.int64[::1], numba.int64, numba.int64))
def deposit_groups(cell: Floats, intensity: Floats, group: Ints, groups: int, size: int) -> Floats:
    """Bin lines on a grid, with a row for each group of them."""
    sticks = np.zeros((groups, size))
    for line in range(cell.size):
        index = int(cell[line])
        if 1 <= index <= size - 3:
            weights, row = _weigh_cells(cell[line] - index), np.uint64(group[line])
            for tap in range(4):
                sticks[row, np.uint64(index - 1 + tap)] += weights[tap] * intensity[line]
    return sticks


@compiled((numba.complex128, numba.int64))
def geometric(log_ratio: complex, count: int) -> np.ndarray:
    """exp(log_ratio * i) for i from 0, by products, which cost a tenth of as many exponentials."""
    terms, ratio, term = np.zeros(count, np.complex128), np.exp(log_ratio), 1.0 + 0.0j
    for i in range(count):
        if abs(term.real) + abs(term.imag) < 1e-30:  # subnormal numbers are slow
            break
        terms[i] = term
        term *= ratio
    return terms


@compiled((MATRIX, VECTOR))
def sample(curves: Floats, cell: Floats) -> Floats:
    """Each row of `curves` at the fractional cells, and as a last row the slope of the first; zero off the grid."""
    count, size = curves.shape
    values = np.empty((count + 1, cell.size))
    first, weights = np.zeros(cell.size, np.uint64), np.zeros((cell.size, 4))
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for pixel in range(cell.size):
        index, values[count, pixel] = int(cell[pixel]), 0.0
        if 1 <= index <= size - 3:
            t, i = cell[pixel] - index, np.uint64(index - 1)
            s, first[pixel] = 1.0 - t, i
            weights[pixel, 0], weights[pixel, 1], weights[pixel, 2], weights[pixel, 3] = _weigh_cells(t)
            values[count, pixel] = (
                -s * s / 2 * curves[0, i]
                + t * (1.5 * t - 2) * curves[0, i + one]
                - s * (1.5 * s - 2) * curves[0, i + two]
                + t * t / 2 * curves[0, i + three]
            )
    for row in range(count):
        for pixel in range(cell.size):
            i = first[pixel]
            values[row, pixel] = (
                weights[pixel, 0] * curves[row, i]
                + weights[pixel, 1] * curves[row, i + one]
                + weights[pixel, 2] * curves[row, i + two]
                + weights[pixel, 3] * curves[row, i + three]
            )
    return values


@compiled((MATRIX, VECTOR, numba.int64))
def spread(rows: Floats, cell: Floats, size: int) -> Floats:
    """The transpose of `sample`: rows of values at the pixels, binned on a grid."""
    binned = np.zeros((rows.shape[0], size))
    for pixel in range(cell.size):
        index = int(cell[pixel])
        if 1 <= index <= size - 3:
            weights = _weigh_cells(cell[pixel] - index)
            for row in range(rows.shape[0]):
                for tap in range(4):
                    binned[row, np.uint64(index - 1 + tap)] += weights[tap] * rows[row, pixel]
    return binned
