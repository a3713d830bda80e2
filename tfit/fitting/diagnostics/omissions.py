"""What the model leaves out, and whether that would move a temperature."""

import math
from operator import attrgetter

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.diagnostics.registry import NOTABLE_DEPARTURE, NOTABLE_MOVE, NOTABLE_SIGMAS
from tfit.fitting.problem.priors import name_apparatus
from tfit.fitting.problem.terms import key_of
from tfit.fitting.solver.departures import shape_populations, shape_wrong_apparatus, split_signal
from tfit.fitting.solver.linear import project_out
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import measure_correlation_sigmas
from tfit.fitting.uncertainty.covariance import Uncertainty, weigh_curves
from tfit.fitting.uncertainty.scores import Extension, predict_bias
from tfit.memo import memoize
from tfit.radiation.components import BROADENING, BandSystem, Canvas
from tfit.radiation.emitters import Emitters

_TRIAL_DEPTH = 0.5
_TRIAL_STEP = 1.1  # between the temperatures and widths at which that is tried, so that a series' frames share them
_OTHER_APPARATUS = 0.01  # a size of its departures that only the larger rung of their ladder gives
_FAINT_SHARE = 0.1
WHITE_SIGMAS = 2.5  # a residual with less autocorrelation leaves nothing to explain
HINT = 8.0  # the chi-square along a rough stand-in that makes the real test worth its time


def find_odd_populations(uncertainty: Uncertainty, system: str) -> str | None:
    """Which populations, "vibrational" or "rotational", would fit significantly and notably better if free."""
    solution = uncertainty.solution
    if measure_correlation_sigmas(uncertainty.residual) < WHITE_SIGMAS:
        return None
    signal = solution.objective.flattened(solution.signal_of(system))
    if (notable := NOTABLE_DEPARTURE**2 * (signal @ signal)) > solution.point.cost:
        return None
    freed = {
        kind: Extension(uncertainty, shape_populations(solution, system, kind))
        for kind in ("vibrational", "rotational")
    }
    # Where the data were free to choose the populations, what is left counts only if it would move a temperature.
    matters = would_move if solution.problem.settings.levels_open else attrgetter("significant")
    gains = {
        kind: extension.gain for kind, extension in freed.items() if extension.gain > notable and matters(extension)
    }
    return max(gains, key=gains.__getitem__, default=None)


def looks_self_absorbed(uncertainty: Uncertainty, system: str) -> bool:
    """Whether the residual has the shape of self-absorption, and allowing for it would move a temperature.

    Higher temperatures mimic most of that shape, so even a small residual can stand for a large error.
    """
    solution = uncertainty.solution
    signal = solution.signal_of(system)
    index = solution.main_segment(system)
    fitted = key_of("optical_depth", system) in solution.terms.parts[index].values
    if fitted or not has_structure(uncertainty, signal**2):
        return False
    if (change := shape_absorption(solution, system, index)) is None:
        return False
    deeper = weigh_curves(solution, change) @ uncertainty.residual > 0
    return bool(deeper) and would_move(Extension(uncertainty, change[None]))


def shape_absorption(solution: Solution, system: str, index: int) -> Floats | None:
    """What a slab of the trial depth would do to one segment; None if that is too wide to resolve the lines."""
    evaluation = solution.point.evaluations[index]
    bands = (component for component in evaluation.model.components if isinstance(component, BandSystem))
    band = next(band for band in bands if band.group == system)
    names = {"Tv": band.Tv, "Tr": band.Tr} | {name: name for name in BROADENING if evaluation.values.get(name)}
    steps = tuple((role, round(math.log(evaluation.values[name], _TRIAL_STEP))) for role, name in names.items())
    try:
        absorption = _transform_absorption(band.emitters, evaluation.model.canvas, steps)
    except InputError:
        return None
    return solution.problem.placed(index, solution.point.values[band.amplitude] * evaluation.draw(absorption[None])[0])


@memoize
def _transform_absorption(emitters: Emitters, canvas: Canvas, steps: tuple[tuple[str, int], ...]) -> np.ndarray:
    """What a slab of the trial depth does to a band's transform."""
    values = {role: _TRIAL_STEP**step for role, step in steps} | {"depth": _TRIAL_DEPTH}
    thick, thin = (BandSystem("", emitters, optical_depth=depth).emit(canvas, values) for depth in ("depth", None))
    return thick.transform - thin.transform


def has_wrong_apparatus(uncertainty: Uncertainty, index: int) -> bool:
    """Whether another width, other wings or a skew than the given instrument's would fit, and move a temperature."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    evaluation = solution.point.evaluations[index]
    if not evaluation.model.optics.instrument:
        return False
    if (effects := solution.objective.effects) and effects.sizes.get(name_apparatus(index), 0.0) > _OTHER_APPARATUS:
        # The noise has taken it in, so it no longer moves the temperatures. But it has cost them their sharpness.
        curves = shape_wrong_apparatus(solution, index)[:, solution.used]
        wrong = np.linalg.lstsq(curves.T, solution.point.residual[solution.used])[0] @ curves
        return bool(wrong.std() > NOTABLE_DEPARTURE * solution.point.signal[solution.used].std())
    curvature = np.convolve(solution.point.signal[problem.slices[index]], [1, -2, 1], "same")
    curvature[[0, -1]] = 0
    if not has_structure(uncertainty, problem.placed(index, curvature)):
        return False
    k, apparatus = evaluation.model.grid.frequency, evaluation.apparatus
    changes = [apparatus.transform * k * k, apparatus.transform * k, apparatus.slope("skew")]
    shapes = problem.placed(index, evaluation.through(solution.amplitudes(index), changes))
    return would_move(Extension(uncertainty, shapes))


def measure_predissociation_move(uncertainty: Uncertainty, system: str) -> float:
    """The share of Tv, to first order, that the levels which predissociate hold up."""
    solution = uncertainty.solution
    levels, name = solution.problem.terms.dataset(system).predissociated_v, solution.problem.roles[system].get("Tv")
    if not levels or name not in uncertainty.names or solution.problem.settings.thermal:
        return 0.0
    parts = split_signal(solution, system, lambda lines, _: np.isin(lines.field("v_upper"), levels) * 1)
    return abs(predict_bias(uncertainty, parts[1])[name]) / solution.point.values[name] if 1 in parts else 0.0


def would_move(extension: Extension) -> bool:
    """Whether the residual calls for the further shapes, and fitting them too would change a temperature notably."""
    uncertainty = extension.uncertainty
    problem, values = uncertainty.solution.problem, uncertainty.solution.point.values
    followed = {name for system in problem.leading for name in problem.roles.get(system, {}).values()}
    notable = (
        name in followed and abs(move) > max(NOTABLE_SIGMAS * uncertainty.sigma(name), NOTABLE_MOVE * values[name])
        for name, move in extension.moves().items()
    )
    return any(notable) and extension.significant


def light_matters(uncertainty: Uncertainty, light: Floats) -> bool:
    """Whether a temperature would move by half its sigma if this light counted as the bands', used pixels or not."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    # The noise follows the light, so the weights are taken from beside it.
    pixels, beside = np.arange(light.size), solution.used & (np.abs(light) <= _FAINT_SHARE * np.abs(light).max())
    weights = np.interp(pixels, pixels[beside], solution.objective.weights[beside])
    pulls = solution.point.all_slopes @ (light * weights**2)
    answers = uncertainty.influence @ (pulls @ uncertainty.influence[: pulls.size])
    moves = dict(zip(uncertainty.names, answers, strict=True))
    followed = {name for system in problem.leading for name in problem.roles.get(system, {}).values()}
    return any(abs(moves[name]) > uncertainty.sigma(name) / 2 for name in followed & moves.keys())


def has_structure(uncertainty: Uncertainty, rough_shape: Floats) -> bool:
    """A cheap first look: the residual has structure, or follows a rough stand-in for the shape in question."""
    residual = uncertainty.residual
    shape = project_out(weigh_curves(uncertainty.solution, rough_shape), uncertainty.basis)
    along = float(shape @ residual) ** 2 * shape.size / float((shape @ shape) * (residual @ residual) + 1e-300)
    return measure_correlation_sigmas(residual) > WHITE_SIGMAS + 0.5 or along > HINT
