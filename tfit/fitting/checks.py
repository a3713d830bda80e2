"""Statistical tests of a fit: is there a signal, does the model describe it, what does it determine?"""

import math

import numpy as np
from scipy.optimize import least_squares, nnls

from tfit.arrays import Floats
from tfit.fitting.objective import whitener
from tfit.fitting.parameters import TEMPERATURE_RANGE_K
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty, unit_cost
from tfit.radiation.emitters import Emitters

DETECTION_SIGMAS = 6.5  # high, because the search tries many shifts, widths and temperatures
POOR_MISFIT = 0.2
_LOOSEST = 0.3  # relative sigma of a temperature, or of the Boltzmann factor that reveals it
_MOST_CORRELATED_NOISE = 0.9


def system_signal(solution: Solution, system: str) -> Floats:
    pairs = zip(solution.problem.components, solution.point.curves, strict=True)
    return np.sum(
        [solution.point.values[each.scale] * curves[0] for each, curves in pairs if each.system == system], axis=0
    )


def significance(solution: Solution, uncertainty: Uncertainty, system: str) -> float:
    """How many standard deviations the system's signal stands above the baseline, the other systems and the noise."""
    objective, used = solution.objective, solution.used
    signal = objective.flattened(system_signal(solution, system))[used]
    others = [system_signal(solution, each.system) for each in solution.problem.datasets if each.system != system]
    if others:
        rows = objective.flattened(np.array(others))[:, used]
        rows = whitener(rows) @ rows
        signal -= (rows @ signal) @ rows
    # Rounding leaves a trace of signal in a flat spectrum.
    if np.ptp(solution.point.signal) <= 1e-9 * np.abs(solution.problem.pixels.intensity).max() or not signal.any():
        return 0.0
    return float(signal @ signal / math.sqrt(uncertainty.scatter.covariance(signal[None])[0, 0] + 1e-300))


def no_band(solution: Solution) -> bool:
    """Whether the model only stands in for a hump of the baseline, or for one atomic line."""
    problem = solution.problem
    if "slit_gauss_nm" not in problem.parameters.searched:
        return False
    return problem.line_width_nm(solution.point.values) > problem.pixels.span_nm / 3 or _one_line_fits(solution)


def _one_line_fits(solution: Solution) -> bool:
    """Whether a symmetric peak fits as well as the band: with its width free, a head tells no more than that."""
    objective, point, pixels = solution.objective, solution.point, solution.problem.pixels
    x = pixels.wavelength_nm
    top = x[point.signal > point.signal.max() / 2]
    centre_nm, width_nm = (top[0] + top[-1]) / 2, top[-1] - top[0] + pixels.step_nm
    if (
        point.signal[abs(x - centre_nm) < 2 * width_nm].sum() < 0.5 * point.signal.sum()
        or width_nm > pixels.span_nm / 6
    ):
        return False
    data = objective.flattened(pixels.intensity)

    def residual(place: Floats) -> Floats:
        squared = (2 * ((x - centre_nm) / width_nm - place[0]) / np.exp(place[1])) ** 2
        shapes = objective.flattened(np.array([0.5**squared, 1 / (1 + squared)])).T
        return data - shapes @ nnls(shapes, data)[0]

    cost = 2 * least_squares(residual, [0.0, 0.0], bounds=(-2, 2), ftol=1e-4, max_nfev=20).cost
    return bool(cost < point.cost * (1 + 16 / solution.used.sum()))


def clipped_top(solution: Solution) -> bool:
    """Whether the data level off where the model still peaks, as when a noisy dark has hidden the clipping."""
    point, used = solution.point, solution.used
    data = solution.problem.pixels.intensity[used]
    top = data > data.max() - 0.02 * np.ptp(data)
    if np.count_nonzero(top) < 4:
        return False
    model = (point.signal + point.baseline)[used][top]
    return bool(np.ptp(model) > 4 * np.ptp(data[top]) and model.max() > data.max() + 0.08 * np.ptp(data))


def distinct(solution: Solution, uncertainty: Uncertainty, one: str, other: str) -> bool:
    """Whether two parameters differ by more than two sigma."""
    signs = np.array([(name == other) - (name == one) for name in uncertainty.names])
    difference = solution.point.values[other] - solution.point.values[one]
    return bool(difference**2 > 4 * signs @ uncertainty.covariance @ signs)


def unconstrained(solution: Solution, uncertainty: Uncertainty, name: str) -> bool:
    value, sigma = solution.point.values[name], uncertainty.sigma(name)
    gap_K = 0.0
    for component, lines in zip(solution.problem.components, solution.objective.model.lines, strict=True):
        if name == component.Tv != component.Tr:
            gap_K = _vibrational_gap_K(lines.between(*solution.problem.pixels.wavelength_nm[[0, -1]]))
    # A barely seen excited level gives a small sigma and yet only an upper limit.
    return not sigma / value * max(1.0, gap_K / value) < _LOOSEST


def _vibrational_gap_K(lines: Emitters) -> float:
    excitation_K = lines.vib_K - lines.vib_K.min(initial=np.inf)
    return float(excitation_K[excitation_K > 100].min(initial=np.inf))


def rival_value(solution: Solution, uncertainty: Uncertainty, name: str) -> float | None:
    """The value in another minimum that lies far outside the error bar and yet fits within 3 sigma."""
    best, sigma = solution.point, uncertainty.sigma(name)
    for rival in solution.rivals:
        sigmas_worse = math.sqrt(max(rival.cost - best.cost, 0.0) / unit_cost(solution, uncertainty, name))
        if sigmas_worse < 3 and abs(rival.values[name] - best.values[name]) > (2 + 1.5 * sigmas_worse) * sigma:
            return rival.values[name]
    return None


def on_bound(solution: Solution, name: str) -> bool:
    parameter, value = solution.problem.parameters[name], solution.point.values[name]
    if parameter.kind == "temperature" and parameter.lo == TEMPERATURE_RANGE_K[0] and ran_away(solution, name):
        return True
    return not parameter.fixed and any(math.isclose(value, end, rel_tol=1e-3) for end in (parameter.lo, parameter.hi))


def ran_away(solution: Solution, name: str) -> bool:
    """Whether a temperature ended near an end of the whole range that is searched by default."""
    lowest_K, highest_K = TEMPERATURE_RANGE_K
    value = solution.point.values[name]
    return not solution.problem.parameters[name].fixed and (lowest_K <= value < 1.5 * lowest_K or value == highest_K)


def poor_misfit(solution: Solution) -> float:
    """The misfit as a share of the signal, where it is large and not just correlated noise; otherwise 0."""
    share = solution.misfit
    if share < POOR_MISFIT or _looks_like_noise(solution.point.weighted[solution.used]):
        return 0.0
    return share


def _looks_like_noise(residual: Floats) -> bool:
    """Whether it passes for Gaussian AR(1) noise; lines out of place are smooth, skewed or peaked."""
    z, count = residual / residual.std(), residual.size
    first, second = z[1:] @ z[:-1] / count, z[2:] @ z[:-2] / count
    shocks = z[1:] - first * z[:-1]
    shocks /= shocks.std()
    partial = (second - first**2) / (1 - first**2)
    departures = (
        abs(partial) * math.sqrt(count),
        abs(np.mean(z**3)) / math.sqrt(6 / count * (1 + abs(first) ** 3) / (1 - abs(first) ** 3)),
        (np.mean(shocks**4) - 3) / math.sqrt(24 / count) / 1.5,
    )
    return bool(first < _MOST_CORRELATED_NOISE and max(departures) < 3.8)


def extrapolated_share(solution: Solution, system: str) -> float:
    """The share of the system's emission in the window that comes from beyond the range of its constants."""
    values, total, beyond = solution.point.values, 0.0, 0.0
    for each, near in zip(solution.problem.components, solution.objective.model.lines, strict=True):
        if each.system == system:
            lines = near.between(*solution.problem.pixels.wavelength_nm[[0, -1]])
            emitted = values[each.scale] * lines.intensity(values[each.Tv], values[each.Tr])
            total, beyond = total + emitted.sum(), beyond + emitted @ lines.field("extrapolated")
    return beyond / total if total else 0.0
