"""Start values: slide model spectra of a few temperatures and widths along the data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from tfit.arrays import Floats
from tfit.fitting.objective import whitener
from tfit.fitting.problem import Problem
from tfit.radiation import kernels
from tfit.radiation.model import Component
from tfit.radiation.slab import VARIANCE_PER_FWHM2

_TEMPLATES_K = ((2500.0, 350.0), (2000.0, 1300.0), (8000.0, 1300.0), (4000.0, 4000.0), (9000.0, 8000.0))  # Tv, Tr
_CELLS_PER_FWHM = 3
_MOST_CELLS = 2**18


@dataclass(frozen=True)
class Candidate:
    explained: float  # the sum of squares that the template removes
    fwhm_nm: float
    values: dict[str, float]


def candidates(problem: Problem, intensity: Floats, count: int) -> list[Candidate]:
    """Up to `count` distinct places to start from, the most promising first."""
    weights = problem.pixels.usable * 1.0
    polynomials = np.array(list(problem.baseline.values())) * weights
    polynomials = whitener(polynomials) @ polynomials
    flat = intensity * weights - (polynomials @ intensity) @ polynomials
    rows = np.vstack([weights, flat, polynomials])
    found = [each for widths in _widths(problem) for each in _slide(problem, rows, widths, count)]
    distinct: list[Candidate] = []
    for each in sorted(found, key=lambda candidate: -candidate.explained):
        if len(distinct) < count and not any(_alike(each, other) for other in distinct):
            distinct.append(each)
    return distinct


def _alike(one: Candidate, other: Candidate) -> bool:
    narrow_nm, wide_nm = sorted((one.fwhm_nm, other.fwhm_nm))
    return wide_nm < 3 * narrow_nm and abs(one.values["shift_nm"] - other.values["shift_nm"]) < 0.7 * wide_nm


def _widths(problem: Problem) -> Iterator[dict[str, float]]:
    """Values of the width parameters to try."""
    parameters, pixels = problem.parameters, problem.pixels
    free = [name for name in parameters.searched if parameters[name].kind == "width"]
    known_nm = problem.optics.fwhm_nm({name: each.value for name, each in parameters.items() if each.fixed})
    width_nm = 0.3 * known_nm or 1.8 * pixels.step_nm
    shares = {name: (0.85 if "gauss" in name else 0.25) for name in free}
    yield {name: share * width_nm for name, share in shares.items()}
    while free and (width_nm := width_nm * 2.3) < min(
        pixels.span_nm / 4, 10 * known_nm or 0.01 * problem.optics.centre_nm
    ):
        yield {name: share * width_nm for name, share in shares.items()}


def _slide(problem: Problem, rows: Floats, widths: dict[str, float], count: int) -> Iterator[Candidate]:
    """The best matches at one width. `rows` are the weights, the flattened data and the baseline's terms."""
    x, parameters = problem.pixels.wavelength_nm, problem.parameters
    base = parameters.complete(widths)
    fwhm_nm, shift = problem.line_width_nm(base), parameters["shift_nm"]
    step_nm = max(fwhm_nm / _CELLS_PER_FWHM, problem.pixels.span_nm / _MOST_CELLS)
    margin_nm = problem.optics.reach_nm + 3 * fwhm_nm + 3 * step_nm
    origin_nm = x[0] - margin_nm
    size = 2 * fft.next_fast_len(int((problem.pixels.span_nm / 2 + margin_nm) / step_nm) + 2, real=True)
    data = fft.rfft(kernels.spread(rows, (x - origin_nm) / step_nm, size))
    lo_nm, hi_nm = (shift.value, shift.value) if shift.fixed else (shift.lo, shift.hi)
    lags = np.arange(round(lo_nm / step_nm), round(hi_nm / step_nm) + 1)
    # The two binning splines supply the rest of the width.
    variance = max(VARIANCE_PER_FWHM2 * (fwhm_nm / step_nm) ** 2 - 2 / 3, 0.0)
    blur = np.exp(-variance / 2 * (np.arange(size // 2 + 1) * (2 * np.pi / size)) ** 2)

    for component in problem.components:
        lines = component.emitters.near(origin_nm, x[-1] + margin_nm)
        trials = _temperatures(problem, component)
        cell = np.maximum((lines.wavelength_nm - origin_nm) / step_nm, 0.0)
        sticks = [kernels.deposit(cell, lines.strength, lines.vib_K, lines.rot_K, *pair, size)[0] for pair in trials]
        explained = _explained(fft.rfft(np.array(sticks)) * blur, data, lags)
        best, top = explained.argmax(axis=0), explained.max(axis=0)
        padded = np.concatenate(([-1.0], top, [-1.0]))
        peaks = np.flatnonzero((top > padded[:-2]) & (top >= padded[2:]))
        for peak in peaks[np.argsort(-top[peaks])[:count]]:
            Tv, Tr = trials[best[peak]]
            shift_nm = float(lags[peak] + _vertex(explained[best[peak]], peak)) * step_nm
            yield Candidate(
                float(top[peak]), fwhm_nm, base | {component.Tv: Tv, component.Tr: Tr, "shift_nm": shift_nm}
            )


def _temperatures(problem: Problem, component: Component) -> list[tuple[float, float]]:
    vib, rot = problem.parameters[component.Tv], problem.parameters[component.Tr]
    pairs = ((vib.clip(Tr if vib is rot else Tv), rot.clip(Tr)) for Tv, Tr in _TEMPLATES_K)
    return list(dict.fromkeys(pairs))


def _explained(templates: np.ndarray, data: np.ndarray, lags: np.ndarray) -> Floats:
    """For each template and lag, the sum of squares that a positive amplitude removes, the baseline being free."""
    squares = fft.irfft(fft.rfft(fft.irfft(templates) ** 2).conj() * data[0])
    overlaps = fft.irfft(templates.conj()[:, None] * data[1:])[..., lags]
    norm = squares[:, lags] - (overlaps[:, 1:] ** 2).sum(axis=1)
    rounding = 1e-10 * squares.max(axis=1, keepdims=True) + 1e-300
    return np.maximum(overlaps[:, 0], 0.0) ** 2 / np.maximum(norm, rounding)


def _vertex(curve: Floats, peak: int) -> float:
    """How far from `peak` the parabola through its neighbours culminates."""
    if not 0 < peak < curve.size - 1:
        return 0.0
    left, middle, right = curve[peak - 1 : peak + 2]
    bend = 2 * middle - left - right
    return min(max((right - left) / (2 * bend), -1.0), 1.0) if bend > 0 else 0.0
