"""The row of a clean frame, without the general diagnostics. The screen raises no flag: it passes a frame or does not.

Two things can earn a frame a flag. One is where its parameters lie. That is judged by the general diagnostics, once for
each cell of a lattice, on an imitation of a frame there. The other is its own residual, which must be plain noise.
A flag that is added to `diagnostics/` is therefore heeded here too, unless it hangs on a kind of residual that
`_is_noise` and `_list_signs` let pass.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import find_threshold
from tfit.fitting.choice.lines import LEAST_LINE_OF_PEAK, LEAST_LINE_OF_SIGNAL
from tfit.fitting.choice.optics import propose_departures, propose_optics, propose_tails
from tfit.fitting.choice.systems import propose_systems
from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.diagnostics.omissions import HINT
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.quick import Place, QuickFit
from tfit.fitting.solver.kernels import fit_gaussian_variance
from tfit.fitting.solver.linear import find_whitener, project_out
from tfit.fitting.solver.outliers import OUTLIER_SIGMAS
from tfit.fitting.solver.solve import LOOSE
from tfit.fitting.solver.weights import measure_correlation_sigmas
from tfit.fitting.uncertainty import autoregression
from tfit.fitting.uncertainty.covariance import Uncertainty, weigh_curves

_LINE, _DEPARTURE = find_threshold("line"), find_threshold("departure")
_WHITE_SIGMAS = 3.0  # of the residual's autocorrelation; from here the general diagnostics look for structure
_LINE_FWHM = 1.5  # the box that stands in for an atomic line
_FAINT_LINE = 0.2  # of the least line of a model: one of half that is proposed, and the box halves its height again
_LEAST_NOISE = 1e-4  # of the peak; with less, the error of the low-rank basis would show
_WIDTHS = (0.8, 1.25)  # of the series' own, for which the grid was made
_CELL = 0.35  # of a parameter's reach: a third in a temperature, and a sixth of a line's width in the shift
_BRIGHTNESS_STEP = 2.0  # between cells. An imitation is one more step dimmer, so that its noise hides more
_MOST_CELLS = 64


class Screen:
    """`imitate` gives the general fit of a frame that has these values, and noise of this rms."""

    def __init__(self, quick: QuickFit, imitate: Callable[[dict[str, float], float], Uncertainty]) -> None:
        self._quick, self._imitate, problem = quick, imitate, quick.problem
        (self._segment,), self._used = problem.segments, np.flatnonzero(problem.usable)
        self._searched = [problem.parameters[name] for name in problem.parameters.searched]
        self._roles = {system: dict(problem.roles[system]) for system in problem.leading}
        temperatures = {name for roles in self._roles.values() for name in roles.values()}
        self._temperatures = [at for at, name in enumerate(quick.names) if name in temperatures]
        optics = self._segment.optics
        self._lamp_variants = optics.instrument.profile_variants(optics.centre_nm) if optics.instrument else ()
        self._fwhm_nm = self._segment.line_width_nm(quick.name_values(quick.start))
        self._line_pixels = max(round(_LINE_FWHM * self._fwhm_nm / self._segment.pixels.step_nm), 1)
        self._widths_nm = np.convolve(np.diff(optics.pixels_nm), [0.5, 0.5])  # of the trapezoid rule
        self._everywhere = np.ones(self._used.size, bool)
        self._diagnose_cell = lru_cache(_MOST_CELLS)(self._diagnose)

    def summarise(self, intensity: Floats, place: Place) -> Brief | None:
        """None if the frame needs the general diagnostics."""
        quick, used = self._quick, self._used
        curves = place.weights, place.rows, quick.draw_signal(place), place.residual, intensity
        weights, rows, signal, left, data = (
            curves if used.size == intensity.size else (curve.take(used, axis=-1) for curve in curves)
        )
        residual, noise, peak = left * weights, math.sqrt(left @ left / used.size), float(np.abs(data).max())
        values = quick.name_values(place.values)
        if not (noise > _LEAST_NOISE * peak and self._suits_set_up(place, values)):
            return None
        if not self._is_noise(residual, weights, signal):
            return None

        jacobian = rows * weights
        if len(mixes := find_whitener(jacobian)) < len(jacobian):  # the data leave a parameter open
            return None
        basis = mixes @ jacobian
        influence = mixes.T @ basis
        deviation = np.sqrt(fit_gaussian_variance(residual, signal, self._everywhere))
        coefficients, innovation = autoregression.fit_autoregression(residual / deviation, basis)
        responses = autoregression.compute_impulse_responses(influence * deviation, coefficients)
        own = sigmas = np.sqrt(np.vecdot(responses, responses) * innovation)
        if self._lamp_variants:
            evaluation, amplitudes = place.evaluation or quick.evaluate(place.evaluated), place.values[quick.amplitudes]
            changes = evaluation.recalibrated(amplitudes, self._lamp_variants) - amplitudes @ evaluation.shapes
            sigmas = np.hypot(own, np.linalg.norm((changes.take(used, axis=1) * weights) @ influence.T, axis=0))
        # A loose temperature may have a second minimum, which only the solver looks for.
        if not all(sigmas[at] < LOOSE * place.values[at] for at in self._temperatures):
            return None

        signs = self._diagnose_cell(self._find_cell(place, noise))
        if signs is None or ((signs @ residual) ** 2).max() > residual @ residual / (used.size - len(basis)):
            return None
        errors = dict(zip(quick.names, zip(sigmas.tolist(), own.tolist(), strict=True), strict=True))
        estimates = {name: (value, *errors.get(name, (0.0, 0.0))) for name, value in values.items()}
        return Brief(estimates, self._roles, self._measure_areas(place), noise / peak)

    def _suits_set_up(self, place: Place, values: dict[str, float]) -> bool:
        """Whether the grid suits the lines, every system shows, and the strongest is still the first."""
        amplitudes = place.values[self._quick.amplitudes]
        if not (_WIDTHS[0] < self._segment.line_width_nm(values) / self._fwhm_nm < _WIDTHS[1] and amplitudes.all()):
            return False
        if self._quick.problem.named or len(self._roles) == 1:
            return True
        signals = amplitudes[:, None] * place.rows[self._quick.amplitudes]
        strengths = np.abs(signals - np.median(signals, axis=1, keepdims=True)).mean(axis=1)
        return self._segment.components[int(strengths.argmax())].group == next(iter(self._roles))

    def _is_noise(self, residual: Floats, weights: Floats, signal: Floats) -> bool:
        """No correlation, no spike, and no peak that could be an atomic line."""
        deviation, sums, width = math.sqrt(residual @ residual / residual.size), residual.cumsum(), self._line_pixels
        is_white = measure_correlation_sigmas(residual) < _WHITE_SIGMAS
        if not (is_white and np.abs(residual).max() < OUTLIER_SIGMAS * deviation):
            return False
        boxes = sums[width:] - sums[:-width]
        (peaks,) = (boxes > math.sqrt(_LINE * width) * deviation).nonzero()
        if not peaks.size:
            return True
        middles = peaks + (width + 1) // 2
        least = np.maximum(LEAST_LINE_OF_PEAK * signal.max(), LEAST_LINE_OF_SIGNAL * signal[middles])
        return bool((boxes[peaks] / width / weights[middles] < _FAINT_LINE * least).all())

    def _find_cell(self, place: Place, noise: float) -> tuple[int, ...]:
        """By each searched parameter, in steps from the series' start; and by each amplitude over the noise."""
        quick, cell = self._quick, []
        searched = zip(
            self._searched, place.values.tolist(), quick.start.tolist(), quick.box[:, 3].tolist(), strict=False
        )
        for parameter, value, start, reach in searched:
            distance = math.log(value / start) if parameter.kind == "temperature" else value - start
            cell.append(round(distance / (_CELL * reach)))
        amplitudes = place.values[quick.amplitudes].tolist()
        return (*cell, *(math.floor(math.log(amplitude / noise, _BRIGHTNESS_STEP)) for amplitude in amplitudes))

    def _diagnose(self, cell: tuple[int, ...]) -> Floats | None:
        """None if a frame in this cell may earn a flag, and otherwise the signs to look for in its residual."""
        quick, values = self._quick, {}
        for parameter, number, start, reach in zip(self._searched, cell, quick.start, quick.box[:, 3], strict=False):
            steps = np.array([number - 0.5, number, number + 0.5]) * _CELL * reach
            lo, middle, hi = (start * np.exp(steps) if parameter.kind == "temperature" else start + steps).tolist()
            may_end_at_bound = parameter.kind == "width" and not parameter.limited  # as a slit with no Lorentzian part
            if not (may_end_at_bound or parameter.lo < lo < hi < parameter.hi):
                return None
            # The hotter a plasma, the further it reaches beyond its constants.
            values[parameter.name] = hi if parameter.kind == "temperature" else parameter.clip(middle)
        for name, number in zip(quick.problem.amplitudes, cell[len(self._searched) :], strict=True):
            values[name] = _BRIGHTNESS_STEP ** (number - 1)
        uncertainty = self._imitate(values, 1.0)
        (recording,) = uncertainty.solution.problem.recordings
        result = conclude(make_blank_result([(recording.spectrum, recording.settings)], [recording]), uncertainty)
        if result.flags or uncertainty.solution.outliers.any() or result.systems.keys() != self._roles.keys():
            return None
        is_withheld = any(result.parameters[quick.names[at]].value is None for at in self._temperatures)
        return None if is_withheld else _list_signs(uncertainty)

    def _measure_areas(self, place: Place) -> dict[str, float]:
        """The rows are from before the last step, whose own part is shared out among the components."""
        amplitudes, integrals = self._quick.amplitudes, place.rows @ self._widths_nm
        parts = (place.values * integrals)[amplitudes].tolist()
        stepped = float(((place.values - place.evaluated) * integrals)[: amplitudes.start].sum())
        areas = {band.group: part for band, part in zip(self._segment.components, parts, strict=True)}
        return {system: areas[system] * (1 + stepped / sum(parts)) for system in self._roles}


def _list_signs(uncertainty: Uncertainty) -> Floats:
    """What the terms that the model lacks would add to a weighted residual, beyond what the fit absorbs.

    Each row is scaled so that its product with a residual of unit variance passes 1 where the term needs a closer look.
    """
    solution, signal = uncertainty.solution, uncertainty.solution.point.signal
    proposals = [*propose_departures(solution), *propose_optics(solution), *propose_tails(solution)]
    # One template stands for each system, so it is held to the lower threshold of a departure.
    proposals += {proposal.key: proposal for proposal in propose_systems(solution)}.values()
    shapes = [(proposal.shape, _DEPARTURE) for proposal in proposals]
    shapes.append((signal**2, HINT))  # of self-absorption or an odd plasma
    if solution.problem.segments[0].optics.instrument:
        shapes.append((np.pad(np.diff(signal, 2), 1), HINT))  # of another line shape than the instrument's
    rows = project_out(weigh_curves(solution, np.array([shape for shape, _ in shapes])), uncertainty.basis)
    return rows / np.sqrt(np.vecdot(rows, rows) * [threshold for _, threshold in shapes] + 1e-300)[:, None]
