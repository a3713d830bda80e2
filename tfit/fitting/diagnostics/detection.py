"""Whether a band system is there at all."""

import math

import numpy as np
from scipy.optimize import least_squares

from tfit.arrays import Floats
from tfit.fitting.diagnostics.checks import is_unconstrained, measure_system_misfit
from tfit.fitting.diagnostics.registry import (
    COLDEST_VIBRATION,
    DETECTION_SIGMAS,
    UNRECOGNISED_MISFIT,
    WIDEST_RECOGNISED_NM,
)
from tfit.fitting.problem.parameters import SLIT, UNNAMED_RANGE_K
from tfit.fitting.solver.linear import solve_nonnegative
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import measure_presence, measure_total_presence
from tfit.radiation.components import ATOMS, transform_line

# Times the evidence: coarse spectra can drive a temperature astray, and still show a system by its pattern.
_ABSURD = 6.0
_WING_FWHM = 5
_NARROWEST_PIXELS = 0.3  # a pixel itself blurs by over twice as much
_RIVAL_LINES = 2  # a lamp's doublet can pass for two band heads
_LEAST_OF_PEAK = 0.01  # of a segment's bands; a fainter system may be the error of the others' model
_WIDEST_LINE = 1 / 3  # of the window: lines so wide only stand in for a hump of the baseline
_LINE_ALLOWANCE = 16  # in chi-square: a symmetric peak that fits within this fits as well as the band


def list_found_systems(uncertainty: Uncertainty) -> list[str]:
    return [system for system in uncertainty.solution.problem.roles if _is_detected(uncertainty, system)]


def _is_detected(uncertainty: Uncertainty, system: str) -> bool:
    """A system that nobody named must also stand clear of the misfit, or it may only be the nearest thing to that."""
    problem = uncertainty.solution.problem
    if system not in problem.named and problem.settings.model != "plain":
        credible = measure_credibility(uncertainty, system, _LEAST_OF_PEAK) >= 1
        return credible and measure_system_misfit(uncertainty.solution, system) <= UNRECOGNISED_MISFIT
    return stands_out(uncertainty, system)


def stands_out(uncertainty: Uncertainty, system: str) -> bool:
    return measure_total_presence(uncertainty, system) > DETECTION_SIGMAS**2


def measure_credibility(uncertainty: Uncertainty, system: str, least_of_peak: float = 0.0) -> float:
    """The evidence for a system that nobody named, over what is asked of it, from the windows where it is so tall."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    if not problem.named and not _is_slit_likely(solution, problem.parts_of(system)[0]):
        return 0.0
    asked = DETECTION_SIGMAS**2 * (_ABSURD if _is_absurd(uncertainty, system) else 1.0)
    rivals = _draw_lines_at_peaks(solution, solution.signal_of(system))
    tall = (index for index in problem.parts_of(system) if _measure_height(solution, system, index) > least_of_peak)
    presences = (
        measure_presence(uncertainty, system, index, np.array(rivals[index]) if index in rivals else None)
        for index in tall
    )
    return sum(presences) / asked


def _is_slit_likely(solution: Solution, index: int) -> bool:
    """Behind too wide a slit any hump is a band. With lines that fall between the pixels, so is any comb of peaks."""
    segment, width_nm = solution.problem.segments[index], solution.line_width_nm(index)
    collapsed = segment.optics.instrument is None and width_nm < _NARROWEST_PIXELS * segment.pixels.step_nm
    return width_nm <= WIDEST_RECOGNISED_NM and not collapsed


def _measure_height(solution: Solution, system: str, index: int) -> float:
    """Its peak in a segment, over that of all the bands or of an atomic line on whose wing it stands."""
    where, x = solution.problem.slices[index], solution.problem.segments[index].pixels.wavelength_nm
    own, atoms = solution.signal_of(system)[where], solution.signal_of(ATOMS)[where]
    near = np.abs(x - x[own.argmax()]) < _WING_FWHM * solution.line_width_nm(index)
    return float(own.max() / max((solution.point.signal[where] - atoms).max(), atoms[near].max(), 1e-300))


def _is_absurd(uncertainty: Uncertainty, system: str) -> bool:
    """At some temperatures any system resembles an atomic line or a hump."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    Tr, Tv = (problem.roles[system].get(role, "") for role in ("Tr", "Tv"))
    if Tr not in uncertainty.names:
        return False
    values = solution.point.values
    if any(math.isclose(values[Tr], end, rel_tol=0.01) for end in UNNAMED_RANGE_K):
        return True
    if Tv in uncertainty.names and system not in problem.levels and not is_unconstrained(uncertainty, Tv):
        return values[Tv] < COLDEST_VIBRATION * values[Tr]
    return len(problem.roles) == 1 and is_unconstrained(uncertainty, Tr)


def _draw_lines_at_peaks(solution: Solution, curve: Floats) -> dict[int, list[Floats]]:
    """By segment, atomic lines at the most significant peaks of a curve, each as two so that it can move."""
    problem, rivals = solution.problem, dict[int, list[Floats]]()
    left = curve * solution.objective.weights
    for _ in range(_RIVAL_LINES):
        top = int(left.argmax())
        index = next(index for index, where in enumerate(problem.slices) if top < where.stop)
        segment, evaluation, where = problem.segments[index], solution.point.evaluations[index], problem.slices[index]
        x, fwhm_nm = segment.pixels.wavelength_nm, solution.line_width_nm(index)
        near = np.abs(x - x[top - where.start]) < 1.5 * fwhm_nm
        at_nm = x[np.where(near, curve[where], -np.inf).argmax()]
        at_nm -= float(segment.optics.axis_error_nm(evaluation.values, at_nm))
        pair = [transform_line(evaluation.model.grid, at_nm + side * fwhm_nm / 6) for side in (-1, 1)]
        rivals.setdefault(index, []).extend(evaluation.draw(np.array(pair)))
        left[where][near] = 0
    return rivals


def shows_no_band(solution: Solution) -> bool:
    """Whether, with its widths free, the model only stands in for a hump of the baseline or for one atomic line."""
    problem, segment = solution.problem, solution.problem.segments[0]
    if len(problem.segments) > 1 or segment.optical.get(SLIT[0]) not in problem.parameters.searched:
        return False
    return solution.line_width_nm(0) > _WIDEST_LINE * segment.pixels.span_nm or _fits_as_one_line(solution)


def _fits_as_one_line(solution: Solution) -> bool:
    """Whether a symmetric peak fits as well as the band: with its width free, a head tells no more than that."""
    objective, pixels, atoms = solution.objective, solution.problem.segments[0].pixels, solution.signal_of(ATOMS)
    x, bands = pixels.wavelength_nm, solution.point.signal - atoms
    top = x[bands >= bands.max() / 2]
    centre_nm, width_nm = (top[0] + top[-1]) / 2, top[-1] - top[0] + pixels.step_nm
    is_spread_out = bands[abs(x - centre_nm) < 2 * width_nm].sum() < 0.5 * bands.sum()
    if is_spread_out or width_nm > _WIDEST_LINE / 2 * pixels.span_nm:
        return False
    data = objective.flattened(pixels.intensity - atoms)

    def residual(place: Floats) -> Floats:
        squared = (2 * ((x - centre_nm) / width_nm - place[0]) / np.exp(place[1])) ** 2
        shapes = objective.flattened(np.array([0.5**squared, 1 / (1 + squared)]))
        return data - solve_nonnegative(shapes, data) @ shapes

    cost = 2 * least_squares(residual, [0.0, 0.0], bounds=(-2, 2), ftol=1e-4, max_nfev=20).cost
    return bool(cost < solution.point.cost * (1 + _LINE_ALLOWANCE / solution.used.sum()))
