"""Which atoms some peaks belong to, judged by each species' whole pattern and not by one coincidence.

A species' odds are a Bayes factor against "these peaks have some other cause". Each of its lines is either seen, at
about the right place and strength, or is missing, which counts against it if it should have shown. Its brightness, its
excitation temperature and the spectrometer's response are unknown, and are summed over. The species with the best odds
is accepted and becomes one of the other causes; then the rest are judged again.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from tfit.arrays import Bools, Floats, Ints
from tfit.atoms.patterns import LinePattern, load_atomic_patterns

_FAINT_LINES_POWER = 0.35  # a species shows by its strongest lines more often than by its weakest

_RESPONSES_NM = ((400, 170, 0), (550, 130, 0), (750, 170, 0), (550, 170, 350))  # a bell's top and sigma; a cut-off
_FLAT_RESPONSE_NM = 60.0  # over so short a range the response does not matter
# A line's logarithmic strength is logistic about its thin, thermal value, with this scale. A few are lost altogether.
_SCATTER, _ESTIMATED_SCATTER = 0.45, 0.75
_LOST, _ESTIMATED_LOST = 0.02, 0.25
# Selective excitation or a filter may remove the weaker lines together: the chance of it, and what their lack counts.
_FREAK, _FREAK_POWER = 0.15, 0.3
_SCALE_STEP = 0.7  # in the logarithm of a species' brightness
_BLEND_FWHM, _REACH_SIGMAS = 0.7, 4.0
_UNBLENDED = 0.9  # of a peak's light, from one line
_CROWD_NM, _CROWD_LOG_AREA = 15.0, 1.3  # peaks within these of each other may have the same unknown cause
_LONE_STRANGERS = 0.4  # the peaks of unknown cause to expect, of a size that no other peak has
_HOPELESS = -5.0  # in log odds
_LEAST_ODDS = 2.5  # in logarithms, for a species to give its name to any peak
_SURE = 0.85  # the probability that a name must have


@dataclass(frozen=True, eq=False)
class ObservedPeaks:
    """Peaks on the true axis, in air.

    Attributes:
        sigma_nm: The doubt of each place, with that of the axis.
        fwhm_nm: Says which lines of a table blend into each.
        least_area: That of a line which would just have been found at these wavelengths; infinite outside the data.
        span_nm: The length of the axis that was searched.
    """

    wavelength_nm: Floats
    sigma_nm: Floats
    fwhm_nm: Floats
    area: Floats
    least_area: Callable[[Floats], Floats]
    span_nm: float


@dataclass(frozen=True)
class Match:
    """`table_nm` is the strongest line under the peak, and `centre_nm` where the peak should lie, in its order."""

    species: str
    order: int
    table_nm: float
    centre_nm: float
    blended: bool


@dataclass(frozen=True)
class Finding:
    """An accepted pattern: the peaks that are surely its own, by index, and the lines that it should have shown too."""

    name: str
    order: int
    log_odds: float
    matches: dict[int, Match]
    missing_nm: tuple[float, ...]


def weigh_patterns(peaks: ObservedPeaks, others: Iterable[LinePattern] = ()) -> list[Finding]:
    """The patterns that are more likely there than not, the surest first. `others` are tried besides the atoms."""
    if not peaks.area.size:
        return []
    trials = [trial for pattern in (*load_atomic_patterns(), *others) if (trial := _Trial.of(pattern, peaks))]
    crowding = _measure_crowding(peaks)
    # The density at each peak of its unknown causes, and of the patterns accepted so far.
    unknown, known = crowding.sum(axis=1), np.zeros(peaks.area.size)
    accepted: list[tuple[_Verdict, Floats]] = []
    while trials:
        causes = unknown + known
        best, *rest = sorted((trial.judge(causes) for trial in trials), key=lambda verdict: -verdict.log_odds)
        if best.log_odds < 0:
            break
        rivals = [math.exp(rival.log_odds - best.log_odds) * rival.share(causes) for rival in rest]
        accepted.append((best, sum(rivals, np.zeros_like(known))))
        known = known + best.density
        unknown = crowding @ (unknown / (unknown + known)) + crowding.diagonal() * known / (unknown + known)
        pattern = best.trial.pattern
        hopeful = [rival.trial for rival in rest if rival.log_odds > _HOPELESS]
        trials = [replace(trial, pattern=trial.pattern.beside(pattern)) for trial in hopeful]
        if pattern.order == 1 and (ghost := _Trial.of(pattern.in_second_order(), peaks)):
            trials.append(ghost)
    findings = []
    for first, rivalry in accepted:  # each is judged once more, now that the others are known
        causes = unknown + sum(other.density for other, _ in accepted if other is not first)
        verdict = first.trial.judge(causes)
        sureness = verdict.share(causes) / (1 + math.exp(-verdict.log_odds) + rivalry)
        findings.append(verdict.make_finding((sureness > _SURE) & (verdict.log_odds > _LEAST_ODDS)))
    return sorted(findings, key=lambda finding: -finding.log_odds)


def collect_matches(findings: Iterable[Finding]) -> dict[int, Match]:
    """By the index of the peak."""
    return {index: match for finding in findings for index, match in finding.matches.items()}


def _measure_crowding(peaks: ObservedPeaks) -> Floats:
    """What each peak of unknown cause adds to the density of such peaks at each other, per nm and unit of log area."""
    log_area, crowd_nm = np.log(peaks.area), np.maximum(_CROWD_NM, 10 * peaks.fwhm_nm)[:, None]
    apart_nm, fwhm_nm = np.abs(peaks.wavelength_nm[:, None] - peaks.wavelength_nm), peaks.fwhm_nm[:, None]
    near = np.maximum(_compute_normal_density(apart_nm, crowd_nm), 1 / peaks.span_nm)
    # Lines that a fit has put shoulder to shoulder may only stand in for one band.
    near = np.where(apart_nm < fwhm_nm, np.maximum(near, 1 / fwhm_nm), near)
    np.fill_diagonal(near, _LONE_STRANGERS / (peaks.span_nm + _CROWD_NM))
    alike = _compute_normal_density(log_area[:, None] - log_area, _CROWD_LOG_AREA)
    return near * alike


def _compute_normal_density(distance: Floats, sigma: Floats | float) -> Floats:
    return np.exp(-((distance / sigma) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigma)


def _sample_responses(at_nm: Floats, span_nm: float) -> Floats:
    bells = [
        np.exp(-(((at_nm - top_nm) / sigma_nm) ** 2) / 2) * expit((at_nm - cut_nm) / 10) + 1e-3
        for top_nm, sigma_nm, cut_nm in (_RESPONSES_NM if span_nm > _FLAT_RESPONSE_NM else ())
    ]
    return np.array([np.ones(at_nm.size), *bells])


@dataclass(frozen=True, eq=False)
class _Trial:
    """A pattern laid over the peaks. A case is one excitation, response and brightness.

    Attributes:
        touched: The peaks that have lines of it beneath them.
        seen, unseen: By case and touched peak, the density of just that peak, and the chance that the lines hide.
        log_rest: By case, its prior and the chance that all the other lines are missing.
    """

    pattern: LinePattern
    touched: Ints
    seen: Floats
    unseen: Floats
    log_rest: Floats
    describe: Callable[[int], tuple[list[Match], tuple[float, ...]]]

    @classmethod
    def of(cls, pattern: LinePattern, peaks: ObservedPeaks) -> "_Trial | None":
        """None if no peak has a line of the pattern beneath it."""
        # Each line that could be seen goes under its nearest peak, or is `alone`.
        sigma_nm = np.hypot(peaks.sigma_nm, pattern.wander_fwhm * peaks.fwhm_nm)
        reach_nm = np.maximum(_REACH_SIGMAS * sigma_nm, _BLEND_FWHM * peaks.fwhm_nm)
        distance = np.abs(pattern.wavelength_nm[:, None] - peaks.wavelength_nm) / reach_nm
        if not distance.size or distance.min() > 1:
            return None
        least = peaks.least_area(pattern.wavelength_nm)
        kept = np.isfinite(least) | (distance.min(axis=1) <= 1)
        at_nm, estimated = pattern.wavelength_nm[kept], pattern.estimated[kept]
        least, distance = least[kept], distance[kept]
        peak = np.where(distance.min(axis=1) <= 1, distance.argmin(axis=1), -1)
        touched, alone = np.unique(peak[peak >= 0]), peak < 0
        under = (peak[:, None] == touched).astype(float)

        # The cases: a row of `strengths` for each excitation and response, times the brightnesses in `scales`.
        responses, excited = _sample_responses(at_nm, peaks.span_nm), pattern.strengths[:, kept] + 1e-30
        strengths = (excited[:, None] * responses).reshape(-1, at_nm.size)
        strengths /= strengths.max(axis=1, keepdims=True)
        log_area = np.log(peaks.area[touched])
        scales = np.arange(log_area.min() - 1, np.log(peaks.area.max()) + 2, _SCALE_STEP)[:, None, None]
        prior = np.repeat(excited.max(axis=1), len(responses)) ** _FAINT_LINES_POWER / (len(strengths) * len(scales))

        # The lines under one peak make one blend, which must match the peak in place and in area.
        blends = strengths @ under
        centres_nm, guessed = (strengths * at_nm) @ under / blends, (strengths * estimated) @ under / blends
        spreads_nm2 = np.maximum((strengths * at_nm**2) @ under / blends - centres_nm**2, 0)
        place = _compute_student_density(
            centres_nm - peaks.wavelength_nm[touched], np.sqrt(sigma_nm[touched] ** 2 + spreads_nm2 / 4)
        )
        log_excess = np.log(blends) + scales - log_area
        scatter = _choose_scatter(guessed)
        seen = place * expit(log_excess / scatter) * expit(-log_excess / scatter) / scatter
        unseen = _estimate_chance_unseen(log_excess + math.log(2), guessed)

        # The other lines count once for each blend of them.
        firsts = np.flatnonzero(np.diff(at_nm[alone], prepend=0) > _BLEND_FWHM * peaks.fwhm_nm.min())
        lacking, others = np.add.reduceat(strengths[:, alone], firsts, axis=1), np.flatnonzero(alone)[firsts]
        least = np.clip(least[others], _measure_flanks(peaks, at_nm[others]) + 1e-100, 1e100)
        missing = _estimate_chance_unseen(np.log(lacking / least) + scales, estimated[others])
        log_rest = _weigh_all_missing(missing, lacking < blends.max(axis=1, keepdims=True)) + np.log(prior)

        def describe(case: int) -> tuple[list[Match], tuple[float, ...]]:
            scale, way = divmod(case, len(strengths))
            mains = (strengths[way, :, None] * under).argmax(axis=0)
            rows = np.array([at_nm[mains], centres_nm[way], strengths[way, mains] / blends[way]]).T.tolist()
            matches = [Match(pattern.name, pattern.order, nm, centre, share < _UNBLENDED) for nm, centre, share in rows]
            return matches, tuple(at_nm[others][missing[scale, way] < 1 - _SURE].tolist())

        by_case = (-1, touched.size)
        return cls(pattern, touched, seen.reshape(by_case), unseen.reshape(by_case), log_rest.ravel(), describe)

    def judge(self, causes: Floats) -> "_Verdict":
        """`causes` is the density at each peak of all else that may have made it."""
        ratios = self.seen / causes[self.touched] + self.unseen
        logs = np.log(ratios).sum(axis=1) + self.log_rest
        weights = np.exp(logs - logs.max())
        shares = weights @ (self.unseen / ratios) / weights.sum()  # the chance that each peak is not its own
        density = np.zeros(causes.size)
        density[self.touched] = causes[self.touched] * (1 / shares - 1)
        log_odds = float(logs.max()) + math.log(weights.sum() * self.pattern.chance)
        return _Verdict(self, log_odds, density, int(logs.argmax()))


@dataclass(frozen=True, eq=False)
class _Verdict:
    trial: _Trial
    log_odds: float
    density: Floats  # at each peak, as a cause of it
    case: int  # the likeliest

    def share(self, causes: Floats) -> Floats:
        return self.density / (self.density + causes)

    def make_finding(self, sure: Bools) -> Finding:
        pattern, (matches, missing_nm) = self.trial.pattern, self.trial.describe(self.case)
        own = {index: match for index, match in zip(self.trial.touched.tolist(), matches, strict=True) if sure[index]}
        return Finding(pattern.name, pattern.order, self.log_odds, own, missing_nm)


def _compute_student_density(distance: Floats, sigma: Floats) -> Floats:
    """Student's density with four degrees of freedom."""
    return 0.375 / sigma * (1 + (distance / sigma) ** 2 / 4) ** -2.5


def _measure_flanks(peaks: ObservedPeaks, at_nm: Floats) -> Floats:
    """The area of a line that the peaks would hide at these wavelengths."""
    offsets = (at_nm[:, None] - peaks.wavelength_nm) / peaks.fwhm_nm
    return np.exp2((np.log2(peaks.area / 2) - offsets**2).max(axis=1))


def _weigh_all_missing(missing: Floats, weaker: Bools) -> Floats:
    """From the chance of each line, along the last axis. `weaker` marks those below the strongest that was seen."""
    logs = np.log(missing)
    tempered = (logs * np.where(weaker, _FREAK_POWER, 1.0)).sum(axis=-1)
    return np.logaddexp(math.log(1 - _FREAK) + logs.sum(axis=-1), math.log(_FREAK) + tempered)


def _choose_scatter(estimated: Floats | Bools) -> Floats:
    return _SCATTER + estimated * (_ESTIMATED_SCATTER - _SCATTER)


def _estimate_chance_unseen(log_over_least: Floats, estimated: Floats | Bools) -> Floats:
    """The chance that a line which is predicted so far above the least that shows does not show."""
    lost = _LOST + estimated * (_ESTIMATED_LOST - _LOST)
    return lost + (1 - lost) * expit(-log_over_least / _choose_scatter(estimated))
