"""The fit of a frame by the solver, started from what the fit of the model's own frame found: the `reference`.

`present` marks the reference's pixels that the frame has too.
"""

import numpy as np
from scipy import ndimage

from tfit.arrays import Bools
from tfit.fitting.choice.stepwise import try_ideal_model
from tfit.fitting.diagnostics.omissions import WHITE_SIGMAS
from tfit.fitting.diagnostics.registry import DETECTION_SIGMAS
from tfit.fitting.frames.minima import Looseness, may_have_rival
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.descent import Descent, descend, take_step
from tfit.fitting.solver.linear import orthonormalise, project_out
from tfit.fitting.solver.objective import Objective, Point
from tfit.fitting.solver.outliers import find_outliers
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import CLOSELY, begin_fit, descend_reweighting, finish_fit, reweigh_point
from tfit.fitting.solver.weights import estimate_weights, measure_correlation_sigmas
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import measure_total_presence

_GOOD_MATCH = 0.5  # of the data's sum of squares about the baseline, explained by the reference's signal
_HOPELESS = 0.5 * DETECTION_SIGMAS**2  # in chi-square; fitting the temperatures and widths does not double it
_LEAST_SHIFT_PIXELS = 1.5  # the matched filter may be off by one
_FAR_NOISE = 3.0  # a factor in variance: weights that were so far off have misled the descent, and are estimated again
_MOST_REWEIGHTINGS = 4
_FROM_AFAR = 200.0  # in chi-square: what is left then adds a small share to the residual, by which the noise is judged
_NEARLY, _FINELY = 16.0, 0.001  # in chi-square: from the first, one more step arrives, unless it goes uphill


def fit_frame(problem: Problem, reference: Point, present: Bools, unrivalled: Looseness) -> Uncertainty:
    """A sharp fit needs no lmfit and no search for other minima, and a frame without a band needs no descent."""
    starts, match = _find_starts(problem, reference, present)
    marks = np.zeros_like(problem.usable)
    if match < _GOOD_MATCH:
        unfitted = _fit_amplitudes(problem, starts[-1])
        if _is_hopeless(unfitted):
            return unfitted
        marks = unfitted.solution.outliers
    fits = [_descend_from(start, problem, marks, reference, present) for start in starts]
    descent, marks = min(fits, key=lambda fit: np.abs(fit[0].point.residual) @ problem.usable)
    descent, marks = _simplify_if_clean(descent, marks)
    origin = descent.objective.problem.terms_at(descent.point.values, marks)
    uncertainty = Uncertainty.of(Solution(descent.objective, descent.point, descent.converged, marks, origin))
    if (descent.converged and not may_have_rival(uncertainty, unrivalled)) or _is_hopeless(uncertainty):
        return uncertainty
    return Uncertainty.of(finish_fit(descent, marks, descent.point.values))


def _find_starts(problem: Problem, reference: Point, present: Bools) -> tuple[list[dict[str, float]], float]:
    """The series' start values, and those of a matched filter if its shift is another; and how well it matches."""
    first, start = problem.segments[0], problem.parameters.complete({})
    # With the reference's continuum, which may well be taller than the band.
    baselines = orthonormalise(np.array([*problem.baseline.values(), reference.baseline[present]]) * problem.usable)
    data, template = (
        project_out(ndimage.median_filter(curve, 3) * problem.usable, baselines)  # the median takes out spikes
        for curve in (problem.intensity, reference.signal[present])
    )
    step_nm = first.pixels.step_nm
    reach = min(int(2 * first.optics.reach_nm / step_nm), data.size // 2)
    overlaps = np.correlate(np.pad(data, reach), template)
    shift_nm = (int(overlaps.argmax()) - reach) * step_nm
    match = float(max(overlaps.max(), 0.0) ** 2 / ((data @ data) * (template @ template) + 1e-300))
    if abs(shift_nm) < max(first.line_width_nm(start) / 2, _LEAST_SHIFT_PIXELS * step_nm):
        return [start], match
    shifts = {name: start[name] + shift_nm for name in start if problem.parameters[name].kind == "shift"}
    return [start, problem.parameters.complete(start | shifts)], match


def _fit_amplitudes(problem: Problem, values: dict[str, float]) -> Uncertainty:
    """Only they and the baseline are fitted, and the spikes left out."""
    objective, point = begin_fit(problem, values, problem.usable * 1.0)
    marks = _find_spikes(point, np.zeros_like(problem.usable))
    objective, point = objective.reweighted(estimate_weights(problem, point, problem.usable & ~marks), point)
    return Uncertainty.of(Solution(objective, point, False, marks, problem.terms))


def _descend_from(
    start: dict[str, float], problem: Problem, marks: Bools, reference: Point, present: Bools
) -> tuple[Descent, Bools]:
    """A real frame comes near under the reference's noise, and then estimates its own, as a rule once."""
    if not problem.terms.real:
        descent, marks = descend_reweighting(problem, CLOSELY, start, marks)
        return _descend_fully(descent.objective, descent.point), marks
    objective, point = _borrow_noise(start, problem, marks, reference, present)
    for _ in range(_MOST_REWEIGHTINGS):
        near = descend(objective, point, _FROM_AFAR)
        objective, point = reweigh_point(near.point, marks := _find_spikes(near.point, marks))
        if 1 / _FAR_NOISE < near.objective.unit_cost(near.point) / objective.unit_cost(point) < _FAR_NOISE:
            break
    return _descend_fully(objective, point), marks


def _borrow_noise(
    start: dict[str, float], problem: Problem, marks: Bools, reference: Point, present: Bools
) -> tuple[Objective, Point]:
    """The beginning of a fit under the reference's weights and random effects, scaled to the frame's light."""
    lender = reference.objective
    assert lender.effects
    weights, effects = lender.weights[present] * (problem.usable & ~marks), lender.effects
    if not np.array_equal(weights, lender.weights):
        effects = effects.cut_to(present, weights)
    curves = problem.intensity, lender.problem.intensity[present]
    own, lent = (float(np.abs(curve - np.median(curve))[problem.usable].mean()) for curve in curves)
    light = own / lent if own and lent else 1.0
    models = [model.with_optics(own.optics) for model, own in zip(lender.models, problem.segments, strict=True)]
    objective = Objective(problem, models, weights / light, effects.scale(light))
    return objective, objective(start)


def _descend_fully(objective: Objective, point: Point) -> Descent:
    """Frames that share a misfit differ by far less than their sigma, so the last small step is the whole trend."""
    near = descend(objective, point, _NEARLY)
    stepped = take_step(near)
    return stepped if stepped.point is not near.point else descend(near.objective, near.point, _FINELY)


def _simplify_if_clean(descent: Descent, marks: Bools) -> tuple[Descent, Bools]:
    """A frame that is too dim to show the departures of the brighter ones gets the ideal model, as it would alone."""
    solution = Solution(descent.objective, descent.point, descent.converged, marks)
    if not solution.problem.terms.real or measure_correlation_sigmas(descent.point.weighted) > WHITE_SIGMAS:
        return descent, marks
    if (ideal := try_ideal_model(solution)) is solution:
        return descent, marks
    return _descend_fully(ideal.objective, ideal.point), ideal.outliers


def _find_spikes(point: Point, marks: Bools) -> Bools:
    problem = point.objective.problem
    return marks if problem.settings.keep_outliers else find_outliers(problem, point)


def _is_hopeless(uncertainty: Uncertainty) -> bool:
    """Whether no system could be detected, however well it were fitted."""
    return all(measure_total_presence(uncertainty, system) < _HOPELESS for system in uncertainty.solution.problem.roles)
