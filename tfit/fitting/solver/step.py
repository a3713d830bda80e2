"""One Gauss-Newton step within a box. Every descent takes its steps here: a single fit's, and a clean frame's."""

from collections.abc import Mapping, Sequence

import numba
import numpy as np

from tfit.arrays import Floats
from tfit.fitting.problem.parameters import Parameter
from tfit.fitting.solver.kernels import minimise_in_box
from tfit.jit import MATRIX, VECTOR, compiled

UNBOUNDED = 1e300  # the kernels are compiled for finite numbers
_LOGARITHM, _ITSELF, _SQUARE = 0, 1, 2  # the function of a parameter in which the model is nearest to linear
_AT_LIMIT = 1e-3  # of the room between a step's two limits


def make_box(parameters: Sequence[Parameter], values: Mapping[str, float], reaches: Sequence[float]) -> Floats:
    """A row for each parameter: its two bounds, the function of it that is stepped, and how far a step may take it.

    A temperature is stepped in its logarithm, so its reach is stored as a share of its value.
    """
    rows = []
    for parameter, reach in zip(parameters, reaches, strict=True):
        bounds = max(parameter.lo, -UNBOUNDED), min(parameter.hi, UNBOUNDED)
        if parameter.kind == "temperature":
            rows.append((*bounds, _LOGARITHM, reach / values[parameter.name]))
        else:
            rows.append((*bounds, _SQUARE if parameter.squared else _ITSELF, reach))
    return np.array(rows, float).reshape(-1, 4)


@numba.njit(fastmath=True)
def _measure_step(value: float, end: float, function: float) -> float:
    """The step that takes a parameter to `end`, as the slope at `value` counts it."""
    if function == _LOGARITHM:
        return value * np.log(end / value)
    return (end * end - value * value) / (2 * value) if function == _SQUARE else end - value


@numba.njit(fastmath=True)
def _apply_step(value: float, step: float, function: float) -> float:
    if function == _LOGARITHM:
        return value * np.exp(step / value)
    return np.sqrt(max(value * (value + 2 * step), 0.0)) if function == _SQUARE else value + step


@compiled((VECTOR, MATRIX, VECTOR, MATRIX, numba.float64))
def step_in_box(
    values: Floats, hessian: Floats, gradient: Floats, box: Floats, trust: float
) -> tuple[Floats, Floats, float, Floats]:
    """The best step that keeps each parameter within its bounds, and within `trust` times its reach.

    Returns:
        The new values; the step, as the slopes count it; the largest share of its reach that a parameter went; and the
        limit that each parameter is against: -1, 0 or +1. One on a bound is against it, even if the step lifts it off.
    """
    count = values.size
    lower, upper, reaches = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        value, function, far = values[i], box[i, 2], trust * box[i, 3]
        if function == _LOGARITHM:
            reaches[i], down, up = box[i, 3] * value, value * np.exp(-far), value * np.exp(far)
        else:
            reaches[i], down, up = box[i, 3], value - far, value + far
        lower[i] = _measure_step(value, max(box[i, 0], down), function)
        upper[i] = _measure_step(value, min(box[i, 1], up), function)
    step = minimise_in_box(hessian, gradient, lower, upper)
    moved, sides, share = np.empty(count), np.zeros(count), 0.0
    for i in range(count):
        moved[i] = min(max(_apply_step(values[i], step[i], box[i, 2]), box[i, 0]), box[i, 1])
        slack = _AT_LIMIT * min(upper[i] - lower[i], 1e50)
        sides[i] = int(max(step[i], 0.0) >= upper[i] - slack) - int(min(step[i], 0.0) <= lower[i] + slack)
        share = max(share, abs(step[i]) / reaches[i])
    return moved, step, share, sides
