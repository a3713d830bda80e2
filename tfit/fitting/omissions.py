"""Score tests: does the residual call for something that the model leaves out?"""

from dataclasses import replace

import numpy as np
from scipy import special

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.checks import system_signal
from tfit.fitting.kernels import beyond
from tfit.fitting.noise import correlation_sigmas
from tfit.fitting.objective import pseudoinverse
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty, scatter_of
from tfit.radiation.model import Model

_TRIAL_DEPTH = 0.5
_FALSE_ALARM = 2e-4
_NOTABLE_DEPARTURE = 0.035  # of the signal's rms


def non_boltzmann(solution: Solution, uncertainty: Uncertainty, system: str) -> str | None:
    """Which populations, "vibrational" or "rotational", would fit significantly and notably better if free."""
    if correlation_sigmas(solution.point.weighted[solution.used]) < 2.5:
        return None  # a white residual leaves nothing to explain
    index = [each.system for each in solution.problem.components].index(system)
    Tr = solution.point.values[solution.problem.components[index].Tr]
    labels = {
        "vibrational": lambda lines: np.minimum(lines.field("v_upper"), 8),
        "rotational": lambda lines: np.digitize(lines.rot_K / Tr, (0.3, 0.8, 1.6, 3.0, 6.0)),
    }
    signal = solution.objective.flattened(system_signal(solution, system))
    gains = {}
    for kind, label in labels.items():
        parts = solution.objective.model.parts(solution.point.values, index, label)
        explained = _explained_by(solution, uncertainty, np.array(list(parts.values())))
        gains[kind] = explained @ explained
    kind = max(gains, key=gains.__getitem__)
    return kind if gains[kind] > _NOTABLE_DEPARTURE**2 * (signal @ signal) else None


def self_absorbed(solution: Solution, uncertainty: Uncertainty, system: str) -> bool:
    """Whether the residual has the shape of self-absorption, and allowing for it would move a temperature.

    Higher temperatures mimic most of that shape, so even a small residual can stand for a large error.
    """
    problem, point, used = solution.problem, solution.point, solution.used
    component = next(each for each in problem.components if each.system == system)
    if component.optical_depth or not _worth_testing(solution, uncertainty, point.signal**2):
        return False
    try:
        slab = Model([replace(component, optical_depth="depth")], problem.optics, solution.objective.model.fwhm_nm)
        thick = slab.evaluate(point.values | {"depth": _TRIAL_DEPTH})[0, 0]
    except InputError:  # too wide a window to resolve the lines
        return False
    change = point.values[component.scale] * thick - system_signal(solution, system)
    deeper = (change * solution.objective.weights)[used] @ point.weighted[used] > 0
    return bool(deeper) and _would_move(solution, uncertainty, change[None])


def wrong_apparatus(solution: Solution, uncertainty: Uncertainty) -> bool:
    """Whether another width, other wings or a skew than the given instrument's would fit, and move a temperature."""
    problem, values = solution.problem, solution.point.values
    if not problem.settings.instrument:
        return False
    curvature = np.convolve(solution.point.signal, [1, -2, 1], "same")
    curvature[[0, -1]] = 0
    if not _worth_testing(solution, uncertainty, curvature):
        return False
    changes = {"slit_gauss_nm": 1e-3 * solution.objective.model.fwhm_nm, "slit_lorentz_nm": 0.0, "skew": 0.0}
    slopes = solution.objective.model.evaluate(changes | values, list(changes))[:, 1:]
    return _would_move(
        solution, uncertainty, np.tensordot([values[each.scale] for each in problem.components], slopes, 1)
    )


def _would_move(solution: Solution, uncertainty: Uncertainty, shapes: Floats) -> bool:
    """Whether the residual calls for these further shapes, and fitting them too would change a temperature notably."""
    explained = _explained_by(solution, uncertainty, shapes)
    if not explained.any():
        return False
    rows = (shapes * solution.objective.weights)[:, solution.used]
    amplitudes = pseudoinverse(rows - (rows @ uncertainty.basis.T) @ uncertainty.basis)[0] @ explained
    parameters, values = solution.problem.parameters, solution.point.values
    return any(
        parameters[name].kind == "temperature" and abs(move) > max(1.5 * uncertainty.sigma(name), 0.02 * values[name])
        for name, move in zip(uncertainty.names, uncertainty.influence @ (amplitudes @ rows), strict=True)
    )


def _worth_testing(solution: Solution, uncertainty: Uncertainty, rough_shape: Floats) -> bool:
    """A cheap first look: the residual has structure, or follows a rough stand-in for the shape in question."""
    residual = solution.point.weighted[solution.used]
    shape = beyond(rough_shape[None, solution.used], solution.objective.weights[solution.used], uncertainty.basis)[0]
    along = float(shape @ residual) ** 2 * shape.size / float((shape @ shape) * (residual @ residual) + 1e-300)
    return correlation_sigmas(residual) > 3 or along > 8


def _explained_by(solution: Solution, uncertainty: Uncertainty, shapes: Floats) -> Floats:
    """The part of the weighted residual that these further shapes would fit; zero if noise could do as much."""
    used, basis = solution.used, uncertainty.basis
    residual = solution.point.weighted[used]
    rows = (shapes * solution.objective.weights)[:, used]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-150
    rows -= (rows @ basis.T) @ basis
    strengths, directions = np.linalg.eigh(rows @ rows.T)
    if not (new := strengths > 1e-4).any():
        return np.zeros(residual.size)
    rows = (directions[:, new] / np.sqrt(strengths[new])).T @ rows
    scores = rows @ residual
    scatter = scatter_of(residual - scores @ rows, solution.point.signal[used], np.vstack([basis, rows]))
    chi_square = scores @ np.linalg.solve(scatter.covariance(rows), scores)
    return scores @ rows * (special.chdtrc(scores.size, chi_square) < _FALSE_ALARM)
