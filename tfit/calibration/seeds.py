"""First guesses at which peak is which line, from which readings are grown."""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.polynomial import polynomial

from tfit.arrays import Floats, Ints
from tfit.calibration.linelist import load_lamp_lines
from tfit.calibration.readings import FOREIGN, ReadingJudge

_MAX_OFFSET_NM = 2.0
_LINES_NM = (150.0, 1500.0)  # where a lamp's tall peaks can lie
_ANCHORS, _VOTERS = 6, 11  # the tallest peaks: those that are paired with lines, and those that judge such a pairing
_MAX_CURVATURE = 0.16  # of a whole detector's axis: its square term over its linear one
_REFINED = 1500
_SEEDS = 30
_STRAYS = 0.15  # the share of peaks that a right axis may leave off the lines


def seed_readings(judge: ReadingJudge, emitters: frozenset[str]) -> list[Ints]:
    """Readings with lines of these emitters, the likeliest first."""
    return _seed_on_free_axis(judge, _comb(emitters)) if judge.free else _seed_by_offset(judge, emitters)


def _seed_by_offset(judge: ReadingJudge, emitters: frozenset[str]) -> list[Ints]:
    """One of the tallest peaks, paired with any line near it."""
    peaks, lines = judge.peaks, judge.lines
    near = np.abs(lines.air_nm - peaks.position[:5, None]) < _MAX_OFFSET_NM + peaks.width[:5, None] / 2
    pairs = np.argwhere(near & lines.of(emitters))
    return [np.where(np.arange(len(peaks)) == peak, index, FOREIGN) for peak, index in pairs]


def _seed_on_free_axis(judge: ReadingJudge, comb: _Comb) -> list[Ints]:
    """Of rough axes, drawn to the lines by the iterative closest point method, those that put most peaks on lines."""
    t = judge.design[:, 1]
    voters = np.sort(t[:_VOTERS])
    spread = np.abs(voters - np.median(voters))
    voters = voters[spread <= 4 * np.quantile(spread, 0.7)]  # those far from the rest may be the zeroth order
    middle, reach = (voters[0] + voters[-1]) / 2, float(voters[-1] - voters[0]) / 2
    u, width = (t - middle) / reach, judge.width / judge.half_range / reach
    rough = _guess_axes(u[:_VOTERS], judge.log_height, max(0.25 * width, 0.006), reach, comb)
    if not rough.size:
        return []
    design = polynomial.polyvander(u, 3)
    start = np.pad(rough, ((0, 0), (0, 1)))
    axes, scale_nm = start, np.abs(rough[:, 1:2])
    stiffness = np.diag(np.array([0.1, 0.1, 0.03, 0.02 * reach**2]) ** -2)
    products = (design[:, :, None] * design[:, None]).reshape(u.size, -1)
    for blur in (0.01, 0.004, 0.0015):
        sigma = max(blur, 0.2 * width) * np.maximum(np.abs(u), 1)
        nearest, odds = comb.find_nearest(axes @ design.T, scale_nm * sigma)
        weight = odds / (_STRAYS + odds) / sigma**2
        pull = (weight * (comb.air_nm[nearest] - start @ design.T)) @ design
        axes = start + np.linalg.solve((weight @ products).reshape(-1, 4, 4) + stiffness, pull[..., None])[..., 0]
    nearest, odds = comb.find_nearest(axes @ design.T, scale_nm * sigma)
    found: dict[bytes, Ints] = {}
    for trial in np.argsort(-np.log(_STRAYS + odds) @ np.where(np.arange(u.size) < _VOTERS, 1, 0.5)):
        line = np.where(odds[trial] > 0.5, comb.index[nearest[trial]], FOREIGN)
        line[np.triu(line[:, None] == line, 1).any(axis=0)] = FOREIGN  # the tallest peak keeps a line
        if np.count_nonzero(line != FOREIGN) >= 3:
            found.setdefault(line.tobytes(), line)
        if len(found) == _SEEDS:
            break
    return list(found.values())


def _guess_axes(u: Floats, log_height: Floats, blur: float, reach: float, comb: _Comb) -> Floats:
    """Parabolas in u that pair two tall peaks with two prominent lines, and bring the other peaks near lines."""
    air_nm, log_strength = comb.air_nm[comb.prominent], comb.log_strength[comb.prominent]
    curvatures = np.linspace(-1, 1, 2 * int(_MAX_CURVATURE * reach / (4 * blur) + 1) + 1) * _MAX_CURVATURE * reach
    pairs = list(combinations(range(min(u.size, _ANCHORS)), 2))
    axes = []
    for one, other in pairs:
        excess = log_height[one] - log_height[other] - (log_strength[:, None] - log_strength)
        first, second = np.nonzero((np.abs(excess) < 3.5) & (air_nm[:, None] != air_nm))
        bent = u + curvatures[:, None] * u**2
        half_nm = (air_nm[second] - air_nm[first]) / (bent[:, other] - bent[:, one])[:, None]
        middle_nm = air_nm[first] - half_nm * bent[:, one, None]
        fits = (middle_nm - np.abs(half_nm) > _LINES_NM[0]) & (middle_nm + np.abs(half_nm) < _LINES_NM[1])
        bend, half_nm, middle_nm = np.nonzero(fits)[0], half_nm[fits], middle_nm[fits]
        score = comb.log_odds(middle_nm, half_nm, bent[bend], blur) - 80 * (curvatures[bend] / reach) ** 2
        best = np.argpartition(-score, min(_REFINED // len(pairs), score.size - 1))[: _REFINED // len(pairs)]
        axes.append(np.column_stack([middle_nm[best], half_nm[best], half_nm[best] * curvatures[bend[best]]]))
    return np.concatenate(axes)


class _Comb:
    """Where some emitters' lines lie, tabulated at several blurs, to score very many trial axes at once."""

    _STEP_NM = 0.05
    _BLURS = 0.8 * 1.6 ** np.arange(11)  # in steps
    _NEIGHBOURHOOD_NM, _PROMINENT = 40.0, 0.1  # a prominent line has that share of its emitter's strongest nearby

    def __init__(self, emitters: frozenset[str]) -> None:
        from scipy.ndimage import gaussian_filter1d

        lines = load_lamp_lines()
        self.index = np.flatnonzero(lines.of(emitters))
        self.air_nm, strength, emitter = lines.air_nm[self.index], lines.strength[self.index], lines.emitter[self.index]
        self.log_strength, self.weight = np.log(strength), strength**0.6
        apart_nm = np.where(emitter[:, None] == emitter, np.abs(self.air_nm[:, None] - self.air_nm), np.inf)
        self.prominent = strength > self._PROMINENT * (strength * (apart_nm < self._NEIGHBOURHOOD_NM)).max(axis=1)
        self.prominent |= strength > 0.5 * self._PROMINENT
        self.prominent &= strength > 0.003
        sticks = np.bincount(self._find_cell(self.air_nm), self.weight, int(_LINES_NM[1] / self._STEP_NM) + 1)
        self.running = np.cumsum(sticks)
        self.table = np.array([gaussian_filter1d(sticks, blur, truncate=3) for blur in self._BLURS], dtype=np.float32)

    def _find_cell(self, wavelength_nm: Floats) -> Ints:
        return (wavelength_nm.clip(0, _LINES_NM[1] - self._STEP_NM) / self._STEP_NM + 0.5).astype(int)

    def _average_per_nm(self, low_nm: Floats, high_nm: Floats) -> Floats:
        margin_nm = 0.05 * (high_nm - low_nm)
        inside = self.running[self._find_cell(high_nm + margin_nm)] - self.running[self._find_cell(low_nm - margin_nm)]
        return (inside + 0.2) / (high_nm - low_nm + self._STEP_NM)

    def log_odds(self, middle_nm: Floats, half_nm: Floats, bent: Floats, blur: float) -> Floats:
        """For each trial, of peaks at middle_nm + half_nm * bent lying on the lines rather than anywhere."""
        reach_nm = np.abs(half_nm)
        row = np.searchsorted(self._BLURS[:-1], 0.8 * blur * reach_nm / self._STEP_NM) * self.running.size
        cells = ((middle_nm / self._STEP_NM + 0.5 + row)[:, None] + (half_nm / self._STEP_NM)[:, None] * bent).astype(
            int
        )
        mean = (self._STEP_NM * self._average_per_nm(middle_nm - reach_nm, middle_nm + reach_nm)).astype(np.float32)
        return np.log((_STRAYS + self.table.take(cells, mode="clip") / mean[:, None]).prod(axis=1))

    def find_nearest(self, peak_nm: Floats, sigma_nm: Floats) -> tuple[Ints, Floats]:
        """For each (trial, peak), the likeliest of the lines around it, and the odds that it is that line."""
        around = (np.searchsorted(self.air_nm, peak_nm)[..., None] + np.arange(-2, 2)).clip(0, self.air_nm.size - 1)
        miss = np.minimum(np.abs(self.air_nm[around] - peak_nm[..., None]) / sigma_nm[..., None], 8)
        density = self.weight[around] * np.exp(-0.5 * miss**2)
        best = density.argmax(axis=2)[..., None]
        mean = self._average_per_nm(peak_nm.min(axis=1), peak_nm.max(axis=1))[:, None]
        odds = np.take_along_axis(density, best, 2)[..., 0] / (np.sqrt(2 * np.pi) * sigma_nm * mean)
        return np.take_along_axis(around, best, 2)[..., 0], odds


_comb = lru_cache(maxsize=16)(_Comb)
