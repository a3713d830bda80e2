"""Start values for a problem of one segment: a matched filter, with templates of a few temperatures and widths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.problem.problem import Problem
from tfit.fitting.solver.bank import bank
from tfit.fitting.solver.linear import orthonormalise, project_out
from tfit.radiation.components import BandSystem

TEMPLATES_K = ((2500.0, 350.0), (2000.0, 1300.0), (8000.0, 1300.0), (4000.0, 4000.0), (9000.0, 8000.0))  # Tv, Tr
_WIDTHS_A_GRID = 5
_GOOD_MATCH = 0.8  # of the data's sum of squares
VOIGT_SHARES = {"gauss": 0.85, "lorentz": 0.25}  # of a trial FWHM


@dataclass(frozen=True)
class Candidate:
    explained: float  # the sum of squares that the template removes
    fwhm_nm: float
    values: dict[str, float]


class MatchedFilter:
    """For a problem of one segment. `like` gives the widths and temperatures to try."""

    def __init__(self, problem: Problem, like: dict[str, float] | None = None) -> None:
        (self._segment,), self._usable, shift = problem.segments, problem.usable, problem.parameters["shift_nm"]
        self._polynomials = orthonormalise(np.array(list(problem.baseline.values())) * problem.usable)
        self._pixels = np.concatenate(([self._segment.pixels.wavelength_nm, problem.usable], self._polynomials))
        self._shifts_nm = shift.clip(-np.inf), shift.clip(np.inf)
        self._trials = (
            [like] if like else [problem.parameters.complete(widths) for widths in _list_trial_widths(problem)]
        )
        self._templates = [
            (band, Tv, Tr)
            for band in self._segment.components
            if isinstance(band, BandSystem)
            for Tv, Tr in ([(like[band.Tv], like[band.Tr])] if like else list_template_temperatures(problem, band))
        ]

    def candidates(self, intensity: Floats, count: int) -> list[Candidate]:
        """Up to `count` distinct places to start from, the best first."""
        flat, found = project_out(intensity * self._usable, self._polynomials), list[Candidate]()
        for first in range(0, len(self._trials), _WIDTHS_A_GRID):
            found += self._matches(flat, self._trials[first : first + _WIDTHS_A_GRID], count)
            best = max(found, key=lambda candidate: candidate.explained)
            if best.explained > _GOOD_MATCH * (flat @ flat) and best.fwhm_nm < found[-1].fwhm_nm:
                break  # a good match, and wider lines already match worse
        distinct: list[Candidate] = []
        for candidate in sorted(found, key=lambda candidate: -candidate.explained):
            if len(distinct) < count and not any(are_alike(candidate, other) for other in distinct):
                distinct.append(candidate)
        return distinct

    def _matches(self, flat: Floats, trials: list[dict[str, float]], count: int) -> Iterator[Candidate]:
        """The best at each of some rising widths, for data from which the baseline has been taken."""
        widths_nm = tuple(map(self._segment.line_width_nm, trials))
        templates = tuple((band.emitters, Tv, Tr) for band, Tv, Tr in self._templates)
        axis = self._pixels.tobytes(), flat.size, self._segment.optics.reach_nm, self._shifts_nm
        for values, fwhm_nm, slide in zip(trials, widths_nm, bank(*axis, widths_nm, templates).slid(flat), strict=True):
            for template, lag, top in _find_best_lags(slide.explained, count):
                band, Tv, Tr = self._templates[template]
                shift_nm = (slide.first_lag + lag) * slide.step_nm
                yield Candidate(top, fwhm_nm, values | {band.Tv: Tv, band.Tr: Tr, "shift_nm": shift_nm})


def are_alike(one: Candidate, other: Candidate, width_ratio: float = 3.0) -> bool:
    narrow_nm, wide_nm = sorted((one.fwhm_nm, other.fwhm_nm))
    return wide_nm < width_ratio * narrow_nm and abs(one.values["shift_nm"] - other.values["shift_nm"]) < 0.7 * wide_nm


def _list_trial_widths(problem: Problem) -> Iterator[dict[str, float]]:
    """Values of the width parameters to try."""
    parameters, (segment,) = problem.parameters, problem.segments
    pixels, optics = segment.pixels, segment.optics
    free = [name for name in parameters.searched if parameters[name].kind == "width"]
    known_nm = optics.fwhm_nm({name: parameter.value for name, parameter in parameters.items() if parameter.fixed})
    width_nm = 0.3 * known_nm or 2 * pixels.step_nm
    shares = {name: VOIGT_SHARES["gauss" if parameters[name].squared else "lorentz"] for name in free}
    yield {name: share * width_nm for name, share in shares.items()}
    while free and (width_nm := width_nm * 2) < min(pixels.span_nm / 4, 10 * known_nm or 0.01 * optics.centre_nm):
        yield {name: share * width_nm for name, share in shares.items()}


def _find_best_lags(explained: Floats, count: int) -> Iterator[tuple[int, float, float]]:
    """The template, fractional position and height of the highest local maxima along the lags."""
    best, top = explained.argmax(axis=0), explained.max(axis=0)
    padded = np.concatenate(([-1.0], top, [-1.0]))
    peaks = np.flatnonzero((top > padded[:-2]) & (top >= padded[2:]))
    for peak in peaks[np.argsort(-top[peaks])[:count]].tolist():
        offset, height = _interpolate_peak(explained[best[peak]], peak)
        yield int(best[peak]), peak + offset, height


def list_template_temperatures(problem: Problem, component: BandSystem) -> list[tuple[float, float]]:
    vib, rot = problem.parameters[component.Tv], problem.parameters[component.Tr]
    pairs = ((vib.clip(Tr if vib is rot else Tv), rot.clip(Tr)) for Tv, Tr in TEMPLATES_K)
    return list(dict.fromkeys(pairs))


def _interpolate_peak(curve: Floats, peak: int) -> tuple[float, float]:
    """How far from `peak`, and how high, the parabola through its neighbours culminates."""
    if 0 < peak < curve.size - 1:
        left, middle, right = curve[peak - 1 : peak + 2].tolist()
        if middle > max(left, right):
            offset = (right - left) / (2 * (2 * middle - left - right))
            return offset, middle + (right - left) * offset / 4
    return 0.0, float(curve[peak])
