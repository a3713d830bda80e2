"""Going downhill from a start value to near the minimum: Gauss-Newton steps within a trust region."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tfit.fitting.problem.parameters import Parameter
from tfit.fitting.solver.objective import Objective, Point
from tfit.fitting.solver.step import make_box, step_in_box
from tfit.radiation.model import AXIS

_MOST_STEPS = 60
_STALL_STEPS = 6  # so many steps that together gain less than the tolerance end a descent along a flat valley
_SMALLEST_TRUST = 1e-4
_GOOD_STEP = 0.2  # of the gain that it promised
_EDGE_PATIENCE = 0.02  # a step that its limits cut short may go on until it gains this share of the tolerance
_SAME_TEMPERATURE = 0.2  # relative


@dataclass(frozen=True, eq=False)
class Descent:
    objective: Objective
    point: Point
    converged: bool
    pinned: tuple[str, ...] = ()  # pressed against a bound, or too weakly felt to be stepped freely


def descend(objective: Objective, point: Point, tolerance: float, known: Point | None = None) -> Descent:
    """Step until the next step would gain under `tolerance` in chi-square.

    The region is a box set by physics (half a line width, a factor of two in temperature), which keeps a poor start
    from leaping to another minimum. A descent that comes close to a `known` minimum is given up.
    """
    parameters, trust = objective.problem.parameters, 1.0
    searched = [parameters[name] for name in parameters.searched]
    costs = []
    for _ in range(_MOST_STEPS):
        if known and point.cost > known.cost and all(_is_near(parameter, point, known) for parameter in searched):
            break
        step = _find_step(point, searched, trust)
        # A temperature too low to be felt gains nothing at first, but must be let climb.
        climbing = trust == 1 and any(
            side > 0 and parameters[name].kind == "temperature" and point.values[name] < parameters[name].hi
            for name, side in step.sides.items()
        )
        limit = tolerance * objective.unit_cost(point)
        costs.append(point.cost)
        stalled = len(costs) > _STALL_STEPS and costs[-1 - _STALL_STEPS] - point.cost <= limit
        arrived = step.gain <= limit * (_EDGE_PATIENCE if step.cut_short else 1) and not climbing
        if arrived or stalled or trust < _SMALLEST_TRUST:
            return Descent(objective, point, True, tuple(step.sides))
        suited = objective.suited_to(step.values)
        trial = suited(step.values)
        achieved, rounding = point.cost - trial.cost, 1e-9 * limit
        if achieved >= -rounding:
            objective, point = suited, trial
        good = achieved >= _GOOD_STEP * step.gain - rounding
        trust = min(1.0, trust * 2) if good else min(trust, step.share) / 3
    return Descent(objective, point, False)


def take_step(descent: Descent) -> Descent:
    """The step that a descent found too small to matter. It does matter to how far a refit is said to have moved."""
    objective, point = descent.objective, descent.point
    searched = [objective.problem.parameters[name] for name in objective.problem.parameters.searched]
    trial = objective(_find_step(point, searched, 1.0).values)
    return replace(descent, point=trial) if trial.cost < point.cost else descent


def list_reaches(objective: Objective, point: Point, parameters: list[Parameter]) -> list[float]:
    """How far each parameter can go before the model stops being roughly linear in it."""
    segments = objective.problem.segments
    widths_nm = [segment.line_width_nm(point.values) for segment in segments]

    def measure_span_nm(parameter: Parameter) -> float:
        """Of the windows that follow it, which in a survey may be few."""
        ends_nm = [
            nm for segment in segments if parameter.name in segment.optical.values() for nm in segment.optics.window_nm
        ]
        return max(ends_nm) - min(ends_nm) if ends_nm else segments[0].pixels.span_nm

    def reach(parameter: Parameter) -> float:
        value, part = point.values[parameter.name], parameter.part
        fwhm_nm = min(widths_nm) if part is None else widths_nm[part]
        match parameter.kind:
            case "temperature":
                return 0.8 * value
            case "shift" | "position":
                return 0.5 * fwhm_nm
            case "width" | "length":
                return 0.3 * max(fwhm_nm, abs(value))
            case "axis":
                return 0.5 * fwhm_nm / (measure_span_nm(parameter) / 2) ** AXIS.index(parameter.key)
            case "slope":
                return 0.3 / measure_span_nm(parameter)
            case "share":
                return 0.2
            case "level":
                return 0.7
            case "shape" | "depth":
                return 0.5 + abs(value)
        return 1e100  # linear, so any step is as good as promised

    return [reach(parameter) for parameter in parameters]


def _is_near(parameter: Parameter, one: Point, other: Point) -> bool:
    name = parameter.name
    return parameter.kind != "temperature" or math.isclose(
        one.values[name], other.values[name], rel_tol=_SAME_TEMPERATURE
    )


class _Step(NamedTuple):
    """
    Attributes:
        values: Where it leads.
        gain: The fall in cost that it promises.
        share: The largest share of its reach that a parameter goes.
        sides: By parameter, the limit (-1 or +1) that it is against, if any.
        cut_short: A parameter that moves is held back by its limit.
    """

    values: dict[str, float]
    gain: float
    share: float
    sides: dict[str, float]
    cut_short: bool


def _find_step(point: Point, searched: list[Parameter], trust: float) -> _Step:
    box = make_box(searched, point.values, list_reaches(point.objective, point, searched))
    names = [parameter.name for parameter in searched]
    hessian, gradient = point.jacobian.dot(point.jacobian.T), point.jacobian.dot(point.misses)
    moved, step, share, sides = step_in_box(
        np.array([point.values[name] for name in names]), hessian, gradient, box, trust
    )
    gain = float(2 * step.dot(gradient) - step.dot(hessian.dot(step)))
    limited = {name: side for name, side in zip(names, sides.tolist(), strict=True) if side}
    values = point.values | dict(zip(names, moved.tolist(), strict=True))
    return _Step(values, gain, share, limited, bool(limited) and bool((sides * step).any()))
