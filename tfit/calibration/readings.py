"""How well one reading of a lamp's peaks agrees with the listed lines.

A reading gives each peak a listed line, or none. Its score is the logarithm of its Bayes factor against "these peaks
have nothing to do with the lists". It counts positions (under a prior on the axis polynomial), heights, peaks left
unexplained, strong lines left unseen, and emitters that the user did not name.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from tfit.arrays import Bools, Floats, Ints
from tfit.calibration.linelist import EMITTERS, PHOSPHOR, load_lamp_lines
from tfit.calibration.peaks import LampPeaks
from tfit.instrument.axis import scale_to_grid

FOREIGN = -1
MERCURY_COMPANY = frozenset({"Ar", PHOSPHOR})  # what a mercury lamp often holds without saying so

# The scatter of positions and the bending of the axis are both unknown, so the score is averaged over these choices.
_SCATTERS = np.array([0.03, 0.07, 0.16, 0.03, 0.07, 0.16])  # in widths
_BENDINGS = np.array([1.0, 1.0, 1.0, 4.0, 4.0, 4.0])  # a grating's, and a prism's or a poor calibration's
_LOG_SHARES = np.log([0.3, 0.3, 0.2, 0.08, 0.08, 0.04])
_CURVATURES = np.array([0.05, 0.008, 0.002, 0.0007])  # prior sigmas of a grating's higher terms, over its linear one
_TERMS = 2 + _CURVATURES.size
_BAND_NM = 1.0  # how well a phosphor's peak is placed
_NARROWEST_BAND_NM = 0.7
_NEVER = 30.0  # log odds against a line showing inside a stronger one, or a band as a sharp peak

# Sigmas of ln(height / listed strength): between emitters, smoothly along the spectrum, and from line to line.
_LEVEL_SIGMA, _RESPONSE_SIGMA, _HEIGHT_SIGMA = 1.5, 0.8, 0.7
_RESPONSE_LENGTH = 0.2  # in ln(wavelength)

# Log odds against
_TALLEST_FOREIGN = 1.5  # a lamp's tallest peak not being its own
_UNNAMED, _USUAL_COMPANY = 4.5, 1.5  # an emitter that the user did not name
_MISNAMED = 3.0  # the lamp showing nothing of what the user named


@dataclass(frozen=True, eq=False)
class Reading:
    """`line` is each peak's index among the listed lines, or FOREIGN; `axis` is the polynomial that goes with it."""

    line: Ints
    axis: Floats
    wavelength_nm: Floats  # of each peak, on that axis
    width_nm: Floats
    candidates: Ints  # the listed lines that were open to it
    expected: Floats  # the height that each candidate would have on its own
    unseen: Bools  # the candidates that neither have a peak nor hide in one
    gain: Floats  # (peak, candidate): log odds of that pairing over none, given all the other peaks' pairings
    score: float

    @property
    def paired(self) -> Bools:
        return self.line != FOREIGN

    @property
    def own_gain(self) -> Floats:
        """Of each peak's own pairing; infinite where it has none."""
        column = np.searchsorted(self.candidates, self.line)
        return np.where(self.paired, self.gain[np.arange(column.size), column], np.inf)

    @property
    def emitters(self) -> frozenset[str]:
        return load_lamp_lines().list_emitters(self.line[self.paired])


class ReadingJudge:
    """A lamp's peaks, ready to judge readings. With `free` the axis is unknown; otherwise it is nearly in nm.

    `floor` is the height below which a line would not be among these peaks.
    """

    def __init__(self, peaks: LampPeaks, grid: tuple[float, ...], named: frozenset[str], *, free: bool, floor: float):
        self.peaks, self.grid, self.named, self.free = peaks, grid, named, free
        self.lines = load_lamp_lines()
        self.half_range = (grid[-1] - grid[0]) / 2
        self.design = polynomial.polyvander(scale_to_grid(peaks.position, grid), _TERMS - 1)
        self.width = float(np.median(peaks.width[:9]))
        # A clipped line is the taller, the wider it looks.
        unclipped = float(np.median(peaks.width[~peaks.saturated][:9])) if not peaks.saturated.all() else self.width
        self.log_height = np.log(peaks.height) + peaks.saturated * np.clip(
            0.7 * ((peaks.width / unclipped) ** 2 - 1), 0.4, 2
        )
        self.log_floor = min(math.log(floor), self.log_height.max() - 2)
        span = self.log_height.max() - self.log_floor
        faint = 0.6 * np.exp(-0.6 * (self.log_height - self.log_floor)) / -math.expm1(-0.6 * span)
        self.log_foreign_height = np.log(0.9 * faint + 0.1 / span)  # foreign lines are mostly faint
        self.log_crowding = _weigh_crowding(self.design[:, 1])
        self.chance = _weigh_foreign_count(len(peaks)) + max(
            self.log_foreign_height.sum(), -len(peaks) * math.log(span)
        )

    def read(self, line: Ints, trying: frozenset[str] = frozenset()) -> Reading:
        """Judge a reading, which needs one paired peak, or two on a free axis.

        Its candidates are the lines of the emitters that it holds, that the user named, or that are in `trying`.
        """
        paired, lines = line != FOREIGN, self.lines
        own, foreign = line[paired], int(np.count_nonzero(~paired))
        nm_per_unit = (
            max(float(np.ptp(lines.air_nm[own]) / np.ptp(self.peaks.position[paired])), 1e-6) if self.free else 1
        )
        width_nm, range_nm = self.peaks.width * nm_per_unit, 2 * self.half_range * nm_per_unit
        centre_nm, log_blend, spread_nm = _blend_lines(round(4 * math.log(self.width * nm_per_unit)))
        spreads_nm = np.where(paired, spread_nm[line], 0)
        axis, log_positions, mean_nm, predictive = self._fit_axis(
            paired, centre_nm[line], width_nm, spreads_nm, range_nm
        )
        wavelength_nm, ends_nm = self.design @ axis, (axis[::2].sum() - axis[1::2].sum(), axis.sum())

        shown, bands = lines.list_emitters(own), lines.of([PHOSPHOR])
        in_range = (lines.air_nm > min(ends_nm) - 0.02 * range_nm) & (lines.air_nm < max(ends_nm) + 0.02 * range_nm)
        in_range[own] = True
        candidates = np.flatnonzero(in_range & lines.of(shown | self.named | trying))
        column = np.searchsorted(candidates, own)
        level, level_sigma, log_heights = self._predict_levels(paired, candidates, column, log_blend[own])
        expected = np.exp(level) * lines.strength[candidates] * lines.of(shown)[candidates]
        distance = np.abs(lines.air_nm[candidates, None] - wavelength_nm) / width_nm
        hides = (distance < np.where(paired, 1.3, 0.6)) & (
            expected[:, None] * distance.clip(0.3, 1) < np.exp(self.log_height)
        )
        unseen = ~hides.any(axis=1) & (log_blend[candidates] > -_NEVER)
        unseen[column] = False
        unseen &= ~bands[candidates]  # a band may be too wide to count as a peak
        unseen &= (lines.air_nm[candidates] > min(ends_nm)) & (lines.air_nm[candidates] < max(ends_nm))

        log_place = math.log(range_nm) - self.log_crowding
        score = log_positions + log_place[paired].sum() + log_heights - self.chance - self.price_emitters(shown)
        score += _weigh_foreign_count(foreign) + self.log_foreign_height[~paired].sum() - _TALLEST_FOREIGN * ~paired[0]
        score -= _NEVER * np.count_nonzero(bands[own] & (width_nm[paired] < _NARROWEST_BAND_NM))
        score += self._weigh_unseen(candidates[unseen], expected[unseen], wavelength_nm[paired])

        sigma_nm = np.sqrt(predictive[:, None] + spread_nm[candidates] ** 2 * ~paired[:, None])
        gain = _weigh_by_student(centre_nm[candidates] - mean_nm[:, None], sigma_nm, 12)
        gain += _weigh_by_student(self.log_height[:, None] - log_blend[candidates] - level, level_sigma, 4)
        gain += (log_place - self.log_foreign_height - math.log((foreign + 1) / 1.5))[:, None]
        gain -= _NEVER * np.outer(width_nm < _NARROWEST_BAND_NM, bands[candidates])
        return Reading(line, axis, wavelength_nm, width_nm, candidates, expected, unseen, gain, float(score))

    def price_emitters(self, shown: frozenset[str]) -> float:
        """The log odds against a lamp of these emitters, given what the user named."""
        usual = MERCURY_COMPANY if "Hg" in self.named | shown else frozenset()
        price = sum(_USUAL_COMPANY if emitter in usual else _UNNAMED for emitter in shown - self.named)
        return price + _MISNAMED * (not shown & self.named)

    def _fit_axis(
        self, paired: Bools, target_nm: Floats, width_nm: Floats, spread_nm: Floats, range_nm: float
    ) -> tuple[Floats, float, Floats, Floats]:
        """The axis, the log density of the positions, and each peak's mean and variance as the others predict it.

        It is a Bayesian linear regression for each choice of scatter and bending, which is the arrays' first index.
        """
        prior, sigma = np.zeros(_TERMS), np.empty((_BENDINGS.size, _TERMS))
        if self.free:
            prior[0], sigma[:, :2] = 550.0, (400, 1.5 * range_nm)
            sigma[:, 2:] = np.outer(_BENDINGS, _CURVATURES) * range_nm / 2
        else:
            prior[:2], sigma[:, 0] = (self.grid[0] + self.half_range, self.half_range), 0.7 + 0.2 * self.width
            sigma[:, 1:] = min(0.01 * self.half_range, 0.6) * np.outer(_BENDINGS**0.5, [1, 0.5, 0.3, 0.1, 0.03]) / 1.5
        rough = np.where(self.peaks.saturated, 0.15, 0) + 0.7 * self.peaks.noise / self.peaks.height
        variance = (_SCATTERS[:, None] ** 2 + rough**2) * width_nm**2 + spread_nm**2 + (2e-5 * range_nm) ** 2
        design, miss = self.design * sigma[:, None], target_nm - self.design @ prior
        weighted = design.transpose(0, 2, 1) * (paired / variance)[:, None]
        precision = weighted @ design + np.eye(_TERMS)
        covariance = np.linalg.inv(precision)
        step = (covariance @ (weighted @ miss)[..., None])[..., 0]
        residual = miss - (design @ step[..., None])[..., 0]
        terms = (residual**2 / variance + np.log(2 * np.pi * variance)) @ paired + (step**2).sum(axis=1)
        log_density = _LOG_SHARES - 0.5 * (terms + np.linalg.slogdet(precision)[1])
        share = np.exp(log_density - log_density.max())
        total = float(log_density.max() + np.log(share.sum()))
        if not self.free:
            total += self._weigh_offset(float(np.mean(miss[paired])), sigma[0, 0])
        share /= share.sum()
        spread = ((design @ covariance) * design).sum(axis=2)
        freedom = np.where(paired, np.maximum(1 - spread / variance, 1e-9), 1.0)
        means, variances = target_nm - residual / freedom, np.where(paired, variance / freedom, variance + spread)
        mean = share @ means
        return prior + share @ (sigma * step), total, mean, share @ (variances + (means - mean) ** 2)

    def _weigh_offset(self, offset_nm: float, sigma_nm: float) -> float:
        """What a normal prior on the offset leaves out: half of all axes are nearly right, and few are 1.5 nm off."""
        tight = 0.05 + 0.5 * self.width
        odds = sigma_nm / tight * math.exp(-0.5 * offset_nm**2 * max(tight**-2 - sigma_nm**-2, 0))
        return math.log(0.5 + 0.5 * odds) - min(0.5 * (max(abs(offset_nm) - 1.2 - self.width / 2, 0) / 0.2) ** 2, 5)

    def _predict_levels(
        self, paired: Bools, candidates: Ints, column: Ints, log_blend: Floats
    ) -> tuple[Floats, Floats, float]:
        """Each candidate's ln(height / strength) and its sigma, and the log density of the paired peaks' heights.

        It is a Gaussian process: a level for each emitter, plus a response that is smooth in wavelength.
        """
        emitter, log_nm = self.lines.emitter[candidates], np.log(self.lines.air_nm[candidates])
        strongest = np.full(len(EMITTERS), 1e-9)
        np.maximum.at(strongest, emitter, self.lines.strength[candidates])
        prior = self.log_height.max() - 0.7 - np.log(strongest[emitter])
        across = _LEVEL_SIGMA**2 * (emitter[:, None] == emitter[column])
        across += _RESPONSE_SIGMA**2 * np.exp(-0.5 * ((log_nm[:, None] - log_nm[column]) / _RESPONSE_LENGTH) ** 2)
        factor = np.linalg.cholesky(across[column] + np.diag((_HEIGHT_SIGMA * (1 + self.peaks.saturated[paired])) ** 2))
        whitening = np.linalg.inv(factor)
        innovations = whitening @ (self.log_height[paired] - log_blend - prior[column])
        loadings = across @ whitening.T
        variance = _LEVEL_SIGMA**2 + _RESPONSE_SIGMA**2 + _HEIGHT_SIGMA**2 - (loadings**2).sum(axis=1)
        log_density = _weigh_by_student(innovations * factor.diagonal(), factor.diagonal(), 4).sum()
        log_density += 0.7 * min(
            math.log(10 * self.lines.strength[candidates[column]].max()), 0
        )  # few aim at weak lines
        return prior + loadings @ innovations.clip(-3, 3), np.sqrt(variance), float(log_density)

    def _weigh_unseen(self, unseen: Ints, expected: Floats, seen_nm: Floats) -> float:
        """Listed lines that should show and do not. Past the last peak, glass or the detector may cut off them all."""
        air_nm = self.lines.air_nm[unseen]
        chance_seen = np.where(self.lines.strength[unseen] > 0.02, 0.95, 0.7)  # a weak line's strength is less sure
        odds = (expected / math.exp(self.log_floor + 0.5)) ** 1.7
        cost = np.log1p(-chance_seen * odds / (1 + odds))
        blue, red = air_nm < seen_nm.min(), air_nm > seen_nm.max()
        return float(cost[~blue & ~red].sum() + max(cost[blue].sum(), -4) + max(cost[red].sum(), -6))


@cache
def _blend_lines(quarter_log_width: int) -> tuple[Floats, Floats, Floats]:
    """The lists as seen at a width: centre, log strength and spread of each line with its emitter's close ones."""
    lines = load_lamp_lines()
    offset = lines.air_nm - lines.air_nm[:, None]
    widths = np.abs(offset) / math.exp(quarter_log_width / 4)
    weight = lines.strength * (lines.emitter == lines.emitter[:, None]) * np.exp(-(np.minimum(widths / 0.85, 2) ** 6))
    total = weight.sum(axis=1)
    shift = (weight * offset).sum(axis=1) / total
    spread = np.sqrt((weight * weight.diagonal()[:, None] * offset**2).sum(axis=1)) / total
    rank = lines.strength * (1 + 1e-9 * np.arange(total.size))
    leads = (weight.argmax(axis=1) == np.arange(total.size)) & ~(
        (weight > 0.5 * lines.strength) & (rank > rank[:, None])
    ).any(axis=1)
    return lines.air_nm + shift, np.log(total) - _NEVER * ~leads, 0.4 * spread + _BAND_NM * lines.of([PHOSPHOR])


def _weigh_crowding(t: Floats) -> Floats:
    """The density of the other peaks at each one, over an even density.

    Every lamp's lines come in clusters, so to put one cluster on another is no evidence.
    """
    bandwidth = 0.12
    near = np.exp(-0.5 * ((t[:, None] - t) / bandwidth) ** 2).sum(axis=1) - 1
    even = 3 + 0.2 * t.size  # the weight of the even density, in peaks
    return np.log((even + near * 2 / (bandwidth * math.sqrt(2 * math.pi))) / (even + t.size - 1))


def _weigh_foreign_count(foreign: int) -> float:
    """The weight of so many foreign peaks, whose rate is unknown but about two a spectrum."""
    return math.lgamma(foreign + 1) - foreign * math.log(1.5)


def _weigh_by_student(miss: Floats, scale: Floats, freedom: int) -> Floats:
    """The log density of Student's t."""
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - 0.5 * math.log(freedom * math.pi)
    return constant - np.log(scale) - (freedom + 1) / 2 * np.log1p((miss / scale) ** 2 / freedom)
