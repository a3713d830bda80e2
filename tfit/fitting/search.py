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
_WIDTHS_A_GRID = 5
_NEGLIGIBLE_SHARE = 0.01
_MOST_CELLS = 2**18


@dataclass(frozen=True)
class Candidate:
    explained: float  # the sum of squares that the template removes
    fwhm_nm: float
    values: dict[str, float]


def candidates(
    problem: Problem, intensity: Floats, count: int, like: dict[str, float] | None = None
) -> list[Candidate]:
    """Up to `count` distinct places to start from, the best first. `like` gives the widths and temperatures to try."""
    weights = problem.pixels.usable * 1.0
    polynomials = np.array(list(problem.baseline.values())) * weights
    polynomials = whitener(polynomials) @ polynomials
    flat = intensity * weights - (polynomials @ intensity) @ polynomials
    rows = np.vstack([weights, flat, polynomials])
    found: list[Candidate] = []
    trials = [like] if like else [problem.parameters.complete(widths) for widths in _widths(problem)]
    for first in range(0, len(trials), _WIDTHS_A_GRID):
        found += _slide(problem, rows, trials[first : first + _WIDTHS_A_GRID], count, like)
        best = max(found, key=lambda candidate: candidate.explained)
        if best.explained > 0.8 * (flat @ flat) and best.fwhm_nm < found[-1].fwhm_nm:
            break  # a good match, and wider lines already match worse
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
    width_nm = 0.3 * known_nm or 2 * pixels.step_nm
    shares = {name: (0.85 if "gauss" in name else 0.25) for name in free}
    yield {name: share * width_nm for name, share in shares.items()}
    while free and (width_nm := width_nm * 2) < min(
        pixels.span_nm / 4, 10 * known_nm or 0.01 * problem.optics.centre_nm
    ):
        yield {name: share * width_nm for name, share in shares.items()}


def _slide(
    problem: Problem, rows: Floats, trials: list[dict[str, float]], count: int, like: dict[str, float] | None
) -> Iterator[Candidate]:
    """The best matches at each of some rising widths. `rows` are the weights, the flattened data and the baseline."""
    x, shift = problem.pixels.wavelength_nm, problem.parameters["shift_nm"]
    widths_nm = [problem.line_width_nm(each) for each in trials]
    finest_nm = max(widths_nm[0] / _CELLS_PER_FWHM, problem.pixels.span_nm / _MOST_CELLS)
    margin_nm = problem.optics.reach_nm + 2 * widths_nm[-1] + 3 * finest_nm
    origin_nm, size = x[0] - margin_nm, _even_fast((problem.pixels.span_nm + 2 * margin_nm) / finest_nm)
    data = fft.rfft(kernels.spread(rows, (x - origin_nm) / finest_nm, size))
    pairs, sticks = [], []
    for component in problem.components:
        lines = component.emitters.near(origin_nm, x[-1] + margin_nm, _NEGLIGIBLE_SHARE)
        cell = np.maximum((lines.wavelength_nm - origin_nm) / finest_nm, 0.0)
        for Tv, Tr in [(like[component.Tv], like[component.Tr])] if like else _temperatures(problem, component):
            pairs.append({component.Tv: Tv, component.Tr: Tr})
            sticks.append(kernels.deposit(cell, lines.strength, lines.vib_K, lines.rot_K, Tv, Tr, size)[0])
    templates = fft.rfft(np.array(sticks))

    for values, fwhm_nm in zip(trials, widths_nm, strict=True):
        # Dropping high frequencies makes a coarser grid. The two binning splines supply part of the width.
        terms = min(size, _even_fast(size * finest_nm * _CELLS_PER_FWHM / fwhm_nm)) // 2 + 1
        step_nm = finest_nm * size / (2 * terms - 2)
        variance = max(VARIANCE_PER_FWHM2 * (fwhm_nm / finest_nm) ** 2 - 2 / 3, 0.0)
        blur = np.exp(-variance / 2 * (np.arange(terms) * (2 * np.pi / size)) ** 2)
        lags = np.arange(round(shift.clip(-np.inf) / step_nm), round(shift.clip(np.inf) / step_nm) + 1)
        explained = _explained(templates[:, :terms] * blur, data[:, :terms], lags)
        for template, lag, top in _peaks(explained, count):
            yield Candidate(top, fwhm_nm, values | pairs[template] | {"shift_nm": float(lags[0] + lag) * step_nm})


def _even_fast(cells: float) -> int:
    return 2 * fft.next_fast_len(int(cells / 2) + 2, real=True)


def _peaks(explained: Floats, count: int) -> Iterator[tuple[int, float, float]]:
    """The template, fractional position and height of the highest local maxima along the lags."""
    best, top = explained.argmax(axis=0), explained.max(axis=0)
    padded = np.concatenate(([-1.0], top, [-1.0]))
    peaks = np.flatnonzero((top > padded[:-2]) & (top >= padded[2:]))
    for peak in peaks[np.argsort(-top[peaks])[:count]].tolist():
        offset, height = _vertex(explained[best[peak]], peak)
        yield int(best[peak]), peak + offset, height


def _temperatures(problem: Problem, component: Component) -> list[tuple[float, float]]:
    vib, rot = problem.parameters[component.Tv], problem.parameters[component.Tr]
    pairs = ((vib.clip(Tr if vib is rot else Tv), rot.clip(Tr)) for Tv, Tr in _TEMPLATES_K)
    return list(dict.fromkeys(pairs))


def _explained(templates: np.ndarray, data: np.ndarray, lags: np.ndarray) -> Floats:
    """For each template and lag, the sum of squares that a positive amplitude removes, the baseline being free."""
    squares = fft.irfft(fft.rfft(fft.irfft(templates) ** 2).conj() * data[0])
    overlaps = fft.irfft(templates.conj()[:, None] * data[1:])[..., lags]
    norm = squares[:, lags] - (overlaps[:, 1:] ** 2).sum(axis=1)
    # Where a template is nearly all baseline, or nearly nothing, what is left of it is the error of the binning.
    least = 0.01 * squares[:, lags] + 1e-6 * squares.max(axis=1, keepdims=True) + 1e-300
    return np.maximum(overlaps[:, 0], 0.0) ** 2 / np.maximum(norm, least)


def _vertex(curve: Floats, peak: int) -> tuple[float, float]:
    """How far from `peak`, and how high, the parabola through its neighbours culminates."""
    if 0 < peak < curve.size - 1:
        left, middle, right = curve[peak - 1 : peak + 2].tolist()
        if middle > max(left, right):
            offset = (right - left) / (2 * (2 * middle - left - right))
            return offset, middle + (right - left) * offset / 4
    return 0.0, float(curve[peak])
