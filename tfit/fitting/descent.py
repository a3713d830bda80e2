"""Going downhill: cautious steps from a start value to near the minimum, then lmfit to the minimum itself."""

import math
from dataclasses import dataclass

import lmfit
import numpy as np

from tfit.arrays import Floats
from tfit.fitting.kernels import box_minimum
from tfit.fitting.objective import Objective, Point
from tfit.fitting.parameters import Parameter

_MOST_STEPS = 60
_GRID_SERVES = (0.7, 2.0)  # lines of this many times the width that it was made for


@dataclass(frozen=True, eq=False)
class Descent:
    objective: Objective
    point: Point
    converged: bool
    pinned: tuple[str, ...] = ()  # pressed against a bound, or too weakly felt to be stepped freely


class _Lean(lmfit.Parameters):
    """Parameters with no expressions. It spares a fit three chores of lmfit's that take longer than the minimisation:
    a new interpreter, a deep copy, and `uvars`."""

    _asteval = lmfit.Parameters()._asteval

    def __init__(self) -> None:
        dict.__init__(self)

    def __deepcopy__(self, memo: object) -> "_Lean":
        return self

    def create_uvars(self, covar: object = None) -> dict[str, object]:
        return {}


def for_users(result: lmfit.minimizer.MinimizerResult) -> lmfit.minimizer.MinimizerResult:
    """A result of `polish`, with ordinary Parameters."""
    lean, result.params = result.params, lmfit.Parameters()
    result.params.add_many(*lean.values())
    result.uvars = result.params.create_uvars(result.covar)
    return result


def descend(objective: Objective, point: Point, tolerance: float, known: Point | None = None) -> Descent:
    """Gauss-Newton steps within a trust region, until the next would gain under `tolerance` in chi-square.

    The region is set by physics (half a line width, a factor of two in temperature), which keeps a poor start from
    leaping to another minimum. A descent that comes close to a `known` minimum is given up.
    """
    problem, trust = objective.problem, 1.0
    searched = [problem.parameters[name] for name in problem.parameters.searched]
    count = np.count_nonzero(objective.weights)
    for _ in range(_MOST_STEPS):
        if known and point.cost > known.cost and all(_near(each, point, known) for each in searched):
            break
        step, gain, edge = _step(objective, point, searched, trust)
        # A temperature too low to be felt gains nothing at first, but must be let climb.
        climbing = any(
            each.kind == "temperature" and side > 0 and point.values[each.name] < each.hi and trust == 1
            for each, side in zip(searched, edge, strict=True)
        )
        limit = tolerance * point.cost / count
        if (gain <= limit * (0.02 if (edge * step).any() else 1) and not climbing) or trust < 1e-4:
            pinned = tuple(each.name for each, side in zip(searched, edge, strict=True) if side)
            return Descent(objective, point, True, pinned)
        moved = {each.name: _moved(each, point.values[each.name], by) for each, by in zip(searched, step, strict=True)}
        regridded = _regridded(objective, point.values | moved)
        trial = regridded(point.values | moved)
        achieved = point.cost - trial.cost
        if achieved >= -1e-9 * limit:
            objective, point = regridded, trial
        trust = (
            min(1.0, trust * 2)
            if achieved >= 0.2 * gain - 1e-9 * limit
            else _shrunk(objective, point, searched, step, trust)
        )
    return Descent(objective, point, False)


def polish(descent: Descent) -> tuple[Descent, lmfit.minimizer.MinimizerResult | None]:
    """The final minimisation, by lmfit. Pinned parameters are held: started on a bound, its solver would not move."""
    objective, point = descent.objective, descent.point
    parameters = objective.problem.parameters
    rows = [row for row, name in enumerate(parameters.searched) if name not in descent.pinned]
    if not rows or not descent.converged or not point.signal.any():
        return descent, None
    params = _Lean()
    for name in parameters.searched:
        each = parameters[name]
        params[name] = lmfit.Parameter(name, point.values[name], name not in descent.pinned, each.lo, each.hi)
    seen = [point]

    def at(trial: lmfit.Parameters) -> Point:
        values = trial.valuesdict()
        for old in seen[:-3:-1]:
            if all(
                math.isclose(value, old.values[name], rel_tol=1e-11, abs_tol=1e-14) for name, value in values.items()
            ):
                return old
        seen.append(objective(point.values | values))
        return seen[-1]

    tolerance = 0.03 / np.count_nonzero(objective.weights)
    # The Jacobian is a new array each time, since lmfit scales it in place.
    result = lmfit.Minimizer(lambda trial: at(trial).weighted, params).leastsq(
        Dfun=lambda trial: -at(trial).jacobian[rows],
        col_deriv=1,
        ftol=tolerance,
        gtol=math.sqrt(tolerance) / 3,
        max_nfev=200,
    )
    del result.call_kws["Dfun"]  # a reference cycle, which would keep every array of this fit until a full collection
    return Descent(objective, at(result.params), bool(result.success), descent.pinned), result


def _near(parameter: Parameter, one: Point, other: Point) -> bool:
    name = parameter.name
    return parameter.kind != "temperature" or math.isclose(one.values[name], other.values[name], rel_tol=0.2)


def _regridded(objective: Objective, values: dict[str, float]) -> Objective:
    problem = objective.problem
    if _GRID_SERVES[0] < problem.line_width_nm(values) / objective.model.fwhm_nm < _GRID_SERVES[1]:
        return objective
    return Objective(problem, problem.model(values), objective.weights)


def _step(objective: Objective, point: Point, searched: list[Parameter], trust: float) -> tuple[Floats, float, Floats]:
    """The step, the fall in cost that it promises, and which of its limits (-1, 0, +1) each parameter is against."""
    limits = [_limits(each, point.values[each.name], trust * _reach(objective, point, each)) for each in searched]
    lower, upper = np.array(limits).reshape(-1, 2).T.copy()
    hessian, gradient = point.jacobian @ point.jacobian.T, point.jacobian @ point.weighted
    step = box_minimum(hessian, gradient, lower, upper)
    slack = 1e-3 * (upper - lower)
    # One that sits on a bound counts as against it, even if the step would lift it off.
    edge = (np.maximum(step, 0) >= upper - slack) * 1.0 - (np.minimum(step, 0) <= lower + slack)
    return step, float(step @ (2 * gradient - hessian @ step)), edge


def _shrunk(objective: Objective, point: Point, searched: list[Parameter], step: Floats, trust: float) -> float:
    used = max(abs(by) / _reach(objective, point, each) for each, by in zip(searched, step, strict=True))
    return min(trust, used) / 3


def _reach(objective: Objective, point: Point, parameter: Parameter) -> float:
    value, fwhm_nm = point.values[parameter.name], objective.model.fwhm_nm
    match parameter.kind:
        case "temperature":
            return 0.8 * value
        case "shift":
            return 0.5 * fwhm_nm
        case "width":
            return 0.3 * objective.problem.line_width_nm(point.values)
        case "stretch":
            return fwhm_nm / objective.problem.pixels.span_nm
        case "skew" | "depth":
            return 0.5 + abs(value)
    return 1e100  # linear, so any step is as good as promised


def _limits(parameter: Parameter, value: float, reach: float) -> tuple[float, float]:
    if parameter.kind == "temperature":
        return max(-reach, value * math.log(parameter.lo / value)), min(reach, value * math.log(parameter.hi / value))
    if "gauss" in parameter.name:
        lo, hi = max(parameter.lo, value - reach), min(parameter.hi, value + reach)
        return (lo**2 - value**2) / (2 * value), (hi**2 - value**2) / (2 * value)
    return max(-reach, parameter.lo - value), min(reach, parameter.hi - value)


def _moved(parameter: Parameter, value: float, step: float) -> float:
    """The model is nearer to linear in the logarithm of a temperature, and in the square of a Gaussian width."""
    if parameter.kind == "temperature":
        return parameter.clip(value * math.exp(step / value))
    if "gauss" in parameter.name:
        return parameter.clip(math.sqrt(max(value * (value + 2 * step), 0.0)))
    return parameter.clip(value + float(step))
