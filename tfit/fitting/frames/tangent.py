"""The row of a real frame from the linearised fit of a like one, its *anchor*, which was fitted and diagnosed in full.

Their misfit is mostly the same. So the frame takes the anchor's noise, slopes and flags, is fitted by one step of the
solver, and is tested for what differs. Like the screen of a clean frame, this raises no flag of its own.
"""

import math
from collections.abc import Set
from dataclasses import replace

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.likeness import Likeness
from tfit.fitting.frames.repeatability import measure_repeatability
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.result.result import Result
from tfit.fitting.solver.descent import list_reaches
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.step import make_box, step_in_box
from tfit.fitting.uncertainty.covariance import Uncertainty, weigh_curves

_MOST_UNSHARED = 0.03  # of the pixels, which only one of the two frames has recorded
_LIKE_PLASMA = 1.15  # a factor in a temperature, with which the departures change their shapes
_LIKE_SHARE = 1.3  # a factor in a system's share of the light, or in the size of a term, by which it was detected
# The step's length in sigmas, times the share of the signal that it changes. The model's curvature is about half of
# this, and only a small part of that moves a temperature.
_MOST_CURVATURE = 2.0
# Under its own noise, a frame whose temperature is 10 % from the anchor's would move by about a fifth of its sigma.
# That makes a step in a trend where one anchor gives way to the next, so it counts in the repeatability.
_DRIFT_SIGMAS = 2.0


class Tangent:
    """Everything is in the units of the anchor, to which a frame's light is scaled. `result` is the anchor's."""

    def __init__(self, anchor: Uncertainty, result: Result) -> None:
        solution, problem, point = anchor.solution, anchor.solution.problem, anchor.solution.point
        self._anchor, self._result, self._likeness = anchor, result, Likeness(anchor)
        (self._recording,) = problem.recordings
        fitted_nm = np.concatenate([segment.pixels.wavelength_nm for segment in problem.segments])
        self._index = np.searchsorted(self._recording.spectrum.wavelength_nm, fitted_nm)
        self._levelling = np.array([point.signal, *problem.baseline.values()])

        self._parameters = [problem.parameters[name] for name in anchor.names]
        self._start, self._slopes = np.array([point.values[name] for name in anchor.names]), point.all_slopes
        self._hessian = anchor.jacobian @ anchor.jacobian.T
        self._box = make_box(self._parameters, point.values, list_reaches(solution.objective, point, self._parameters))

        self._roles = {
            system: {role: name for role, name in problem.roles.get(system, {}).items() if getattr(found, role).value}
            for system, found in result.systems.items()
        }
        self._temperatures = {name for roles in self._roles.values() for name in roles.values()}
        self._systems = list(dict.fromkeys([*result.systems, *problem.leading]))
        self._strengths = np.array([solution.strength_of(system) for system in self._systems])
        self._areas = np.array([solution.area_of(system) for system in self._systems])
        self._growth = np.array([_find_area_slopes(anchor, system) for system in self._systems])
        self._growth /= self._areas[:, None] + 1e-100

    @classmethod
    def of(cls, anchor: Uncertainty) -> "Tangent | None":
        """None if the anchor's verdict is one that another frame must earn for itself."""
        if not _has_simple_plasma(anchor.solution):
            return None
        (recording,) = anchor.solution.problem.recordings
        result = conclude(make_blank_result([(recording.spectrum, recording.settings)], [recording]), anchor)
        if not result.systems or any(flag.code == Trouble.OUTLIERS.code for flag in result.flags):
            return None
        # By windows that disagree.
        is_widened = any((result.parameters[name].sigma or 0.0) > anchor.sigma(name) for name in anchor.names)
        return None if is_widened else cls(anchor, result)

    def fit(self, recording: Recording, own_terms: Set[str]) -> tuple[Uncertainty, float] | None:
        """The frame's fit in the anchor's units, and its light over the anchor's. None if it is not like that.

        `own_terms` are the keys of parameters for which the anchor was flagged, and which the frame must need as much.
        """
        if (found := self._find_difference(recording)) is None:
            return None
        (difference, light), anchor, solution = found, self._anchor, self._anchor.solution
        point, objective = solution.point, solution.objective
        misses = anchor.residual + weigh_curves(solution, difference)
        moved, step, _, sides = step_in_box(self._start, self._hessian, anchor.jacobian @ misses, self._box, 1.0)
        left, change = misses - step @ anchor.jacobian, step @ self._slopes
        curvature = math.sqrt(abs(step @ self._hessian @ step) * (change @ change) / (point.signal @ point.signal))
        is_near = curvature < _MOST_CURVATURE and self._is_near(moved, sides, own_terms)
        if not (is_near and self._likeness.holds_for(left)):
            return None
        remainder = point.remainder + difference - change
        assert objective.effects
        stepped = replace(
            point,
            values=point.values | dict(zip(anchor.names, moved.tolist(), strict=True)),
            remainder=remainder,
            residual=remainder - objective.effects.predict_baseline(remainder * objective.weights),
            weighted=objective.whiten(remainder),
            cost=float(left @ left),
        )
        return replace(anchor, solution=replace(solution, point=stepped)), light

    def summarise(self, uncertainty: Uncertainty, light: float, recording: Recording) -> Brief:
        """Of what `fit` has given."""
        point, used = uncertainty.solution.point, uncertainty.solution.used
        shares = self._measure_shares(np.array([point.values[name] for name in uncertainty.names]))
        areas = dict(zip(self._systems, (light * shares * self._areas).tolist(), strict=True))
        peak = float(np.abs(recording.spectrum.intensity[self._index][used]).max())
        rms = light * math.sqrt(np.mean(point.residual[used] ** 2)) / peak
        estimates, result = self._list_estimates(uncertainty, light), self._result
        return Brief(estimates, self._roles, areas, rms, result.flags, result.added, uncertainty)

    def _find_difference(self, recording: Recording) -> tuple[Floats, float] | None:
        """The frame less the anchor, but for their scales and polynomial baselines; and its scale over the anchor's."""
        own, anchor = recording.spectrum.intensity, self._recording.spectrum.intensity
        if np.mean(recording.recorded != self._recording.recorded) > _MOST_UNSHARED:
            return None
        if not np.array_equal(np.isfinite(own), np.isfinite(anchor)):
            return None
        shared = recording.recorded[self._index] & self._anchor.solution.used
        rows, curves = self._levelling * shared, np.array([own[self._index], anchor[self._index]]) * shared
        sizes = np.linalg.solve(rows @ rows.T, rows @ curves.T).T
        light, left = float(sizes[0, 0] / sizes[1, 0]), curves - sizes @ rows
        return (left[0] / light - left[1], light) if light > 0 else None

    def _is_near(self, values: Floats, sides: Floats, own_terms: Set[str]) -> bool:
        """Whether the flags that hang on the parameters are the anchor's, and so is the order of the systems."""
        for parameter, start, value, side in zip(self._parameters, self._start, values, sides, strict=True):
            is_reported = parameter.name in self._temperatures
            if side and (is_reported or parameter.limited or parameter.kind == "shift"):
                return False
            if is_reported and not 1 / _LIKE_PLASMA < value / start < _LIKE_PLASMA:
                return False
            if parameter.key in own_terms and abs(value - start) > (_LIKE_SHARE - 1) * abs(start):
                return False
        shares = self._measure_shares(values)
        keeps_order = self._anchor.solution.problem.named or (shares * self._strengths).argmax() == 0
        return bool(keeps_order and 1 / _LIKE_SHARE < shares.min() <= shares.max() < _LIKE_SHARE)

    def _measure_shares(self, values: Floats) -> Floats:
        """Each system's area over the anchor's."""
        return 1 + self._growth @ (values - self._start)

    def _list_estimates(self, uncertainty: Uncertainty, light: float) -> dict[str, tuple[float, float, float]]:
        """Of all that have a value in the anchor's result, but for the baseline."""
        problem, known = uncertainty.solution.problem, self._result.parameters
        values, usual = uncertainty.solution.point.values, self._anchor.solution.point.values
        drift = _DRIFT_SIGMAS * max(
            (abs(math.log(values[name] / usual[name])) for name in self._temperatures), default=0
        )
        estimates = {}
        for name, parameter in problem.parameters.items():
            if known[name].value is None or name in problem.baseline:
                continue
            scale = widening = light if name in problem.amplitudes else 1.0
            if parameter.kind == "temperature":  # which was stepped in its logarithm
                widening = values[name] / usual[name]
            sigma = uncertainty.sigma(name) if name in uncertainty.names else 0.0
            repeatability = min(math.hypot(measure_repeatability(uncertainty, name), drift * sigma), sigma)
            estimates[name] = scale * values[name], widening * sigma, widening * repeatability
        # An alias in the result is the very estimate of its parameter.
        by_identity = {id(known[name]): numbers for name, numbers in estimates.items()}
        return {name: by_identity[id(estimate)] for name, estimate in known.items() if id(estimate) in by_identity}


def _has_simple_plasma(solution: Solution) -> bool:
    """Free levels, a hot group and self-absorption of a reported system are judged in every frame, and so are ties."""
    problem = solution.problem
    components = (component for segment in problem.segments for component in segment.components)
    absorbing = [component.group for component in components if getattr(component, "optical_depth", None)]
    with_hot_group = [system for system, roles in problem.roles.items() if "Tr_hot" in roles]
    is_odd = problem.settings.populations_stated or {*problem.levels, *absorbing, *with_hot_group} & {*problem.leading}
    return problem.terms.real and problem.all_direct and not (is_odd or problem.parameters.tied)


def _find_area_slopes(anchor: Uncertainty, system: str) -> Floats:
    """Of the system's area, by each parameter."""
    solution, problem, slopes = anchor.solution, anchor.solution.problem, np.zeros(len(anchor.names))
    for index, (segment, (rows, names)) in enumerate(zip(problem.segments, problem.felt, strict=True)):
        evaluation, x = solution.point.evaluations[index], segment.pixels.wavelength_nm
        is_own = np.array([component.group == system for component in segment.components])
        slopes[rows] += np.trapezoid(evaluation.slopes(solution.amplitudes(index) * is_own, names), x)
        for component, area in zip(segment.components, np.trapezoid(evaluation.shapes, x) * is_own, strict=True):
            slopes[anchor.names.index(component.amplitude)] += area
    return slopes
