"""Telling which peak of a lamp spectrum is which listed line, or refusing to."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from tfit.arrays import Bools, Floats, Ints
from tfit.calibration.checks import CERTAIN, FEWEST_LINES, SEVERAL, Mismatch, check_reading, measure_explained_share
from tfit.calibration.linelist import ELEMENTS, EMITTERS, PHOSPHOR, LampLines, name_lamp
from tfit.calibration.peaks import LampPeaks
from tfit.calibration.readings import FOREIGN, MERCURY_COMPANY, Reading, ReadingJudge
from tfit.calibration.search import ReadingSearch
from tfit.calibration.seeds import seed_readings

_JUDGED_PEAKS = 24
_OVER_RIVAL = {False: 3.0, True: 5.0}  # log odds over any other reading, on an axis in nm and on a free one
_OVER_OTHER_AXIS = {False: 3.0, True: 6.0}  # those of a line, over any reading whose axis puts its peak elsewhere
_SURE_LINE = 2.5  # log odds of a line over all else that its peak could be, in a fit made without it
_SETTLED = 0.8  # the share of the strong peaks that a certain reading explains, for no other lamp to be tried
_ONE_PEAK = 0.7  # in widths: weaker lines this near are part of a peak, not rivals for it
_BAND_REACH_NM, _BAND_LIGHT = 7.0, 0.05  # a phosphor's band spoils lines that near, from that share of their height


@dataclass(frozen=True, eq=False)
class LampMatch:
    """Named peaks.

    Attributes:
        line: Each peak's index in `lines`, or FOREIGN if it is not to be used.
        lines: The lines that this lamp may show, with the heights expected in it as their strengths.
        emitters: What the lamp was found to hold.
        axis: A rough polynomial for the wavelength, in the grid's reduced variable.
        explained: The share of the strong peaks that the lists explain.
        log_odds: Of this naming, over chance.
        on_trust: Whether another lamp would fit better, were it not for the user's word.
    """

    line: Ints
    lines: LampLines
    emitters: frozenset[str]
    axis: Floats
    explained: float
    log_odds: float
    on_trust: bool


def identify_lamp(peaks: LampPeaks, grid: tuple[float, ...], named: frozenset[str], *, free: bool) -> LampMatch:
    """The one reading of the peaks that fits, with any emitters that show besides the named ones.

    With `free` nothing is known of the axis, not even its direction. Otherwise it is in nm, and up to 2 nm off.
    Raises Mismatch if no reading fits, if several do, or if the lamp is another.
    """
    if len(peaks) < FEWEST_LINES[free]:
        raise Mismatch(f"it shows {len(peaks)} lines, and an axis in pixels takes at least {FEWEST_LINES[True]}")
    search = ReadingSearch(_make_judge(peaks.take_first(_JUDGED_PEAKS), peaks, grid, named, free))
    usual = [named | {emitter} for emitter in sorted(MERCURY_COMPANY - named) if "Hg" in named]
    singles = [frozenset({element}) for element in sorted(ELEMENTS, key=lambda element: element not in named)]
    for emitters in dict.fromkeys([named, *usual, *singles]):
        search.start_from(seed_readings(search.judge, emitters), emitters)
        readings = search.rank_readings()
        if (
            readings
            and readings[0].score > CERTAIN
            and measure_explained_share(search.judge.peaks, readings[0]) > _SETTLED
        ):
            break
    if not readings:
        raise Mismatch(f"its lines do not match those of {name_lamp(named)}")
    judge = _make_judge(peaks, peaks, grid, named, free)
    whole = ReadingSearch(judge)
    start = np.pad(readings[0].line, (0, len(peaks) - readings[0].line.size), constant_values=FOREIGN)
    whole.rename_ends(whole.add_emitters(whole.grow_reading(start)))
    reading, *rivals = whole.rank_readings() or [whole.read(start)]
    check_reading(judge, reading, readings[0].score)
    _refuse_if_ambiguous(search.judge, readings)
    trusted = _mark_trusted(judge, reading)
    line = _pick_sure_lines(judge, reading, trusted, _mark_disputed(reading, rivals, _OVER_OTHER_AXIS[free]))
    heights = np.zeros(trusted.size)
    heights[reading.candidates] = reading.expected * trusted[reading.candidates]
    heights[np.setdiff1d(reading.line[reading.paired], line)] = 0  # these keep their peaks, so they hide in no other
    emitters = judge.lines.list_emitters(line[line != FOREIGN]) | (reading.emitters & {PHOSPHOR})
    lines = replace(judge.lines, strength=heights)
    unprompted = max(readings, key=lambda reading: reading.score + judge.price_emitters(reading.emitters))
    on_trust = not unprompted.emitters & reading.emitters
    return LampMatch(
        line, lines, emitters, reading.axis, measure_explained_share(peaks, reading), readings[0].score, on_trust
    )


def _make_judge(
    judged: LampPeaks, peaks: LampPeaks, grid: tuple[float, ...], named: frozenset[str], free: bool
) -> ReadingJudge:
    floor = judged.height.min() if len(judged) < len(peaks) else min(peaks.threshold, judged.height.min())
    return ReadingJudge(judged, grid, named, free=free, floor=floor)


def _mark_disputed(best: Reading, rivals: list[Reading], margin: float) -> Bools:
    """The paired peaks that a rival within `margin` of the best names otherwise, on an axis that differs there."""
    disputed = np.zeros(best.line.size, dtype=bool)
    for rival in rivals:
        if rival.score > best.score - margin:
            disputed |= (rival.line != best.line) & (
                np.abs(rival.wavelength_nm - best.wavelength_nm) > best.width_nm / 2
            )
    return disputed & best.paired


def _refuse_if_ambiguous(judge: ReadingJudge, readings: list[Reading]) -> None:
    best, *rivals = readings
    for rival in rivals:
        disputed = _mark_disputed(best, [rival], _OVER_RIVAL[judge.free])
        if disputed.sum() > best.paired.sum() / 2:
            peak = disputed.argmax()
            raise Mismatch(
                f"its lines can be named in more than one way (the peak at {judge.peaks.position[peak]:.6g} "
                f"could be at {best.wavelength_nm[peak]:.2f} or {rival.wavelength_nm[peak]:.2f} nm)"
            )


def _mark_trusted(judge: ReadingJudge, reading: Reading) -> Bools:
    """True for the atomic lines of the named elements, and of those others that show enough of them."""
    counts = Counter(judge.lines.emitter[reading.line[reading.paired]].tolist())
    plenty = {EMITTERS[number] for number, count in counts.items() if count >= SEVERAL}
    return judge.lines.of((judge.named | plenty) - {PHOSPHOR})


def _pick_sure_lines(judge: ReadingJudge, reading: Reading, trusted: Bools, disputed: Bools) -> Ints:
    """The pairings to calibrate with: atomic lines that hold in a fit made without them, and that stand clear."""
    sure = _weigh_against_others(judge.lines, reading) > _SURE_LINE
    if not judge.free and reading.paired.sum() < FEWEST_LINES[True]:
        sure[reading.paired.argmax()] = True  # too few to check each other: the tallest stands or falls with them all
    sure &= reading.paired & trusted[reading.line] & ~disputed & ~_mark_beside_bands(judge, reading)
    if sure.sum() < FEWEST_LINES[judge.free] - judge.free:
        raise Mismatch("too few of its lines can be named beyond doubt")
    return np.where(sure, reading.line, FOREIGN)


def _weigh_against_others(lines: LampLines, reading: Reading) -> Floats:
    """The log odds of each peak's line over its being another line, or none."""
    own, other = reading.line[:, None], reading.candidates
    inside = np.abs(lines.air_nm[other] - lines.air_nm[own]) < _ONE_PEAK * reading.width_nm[:, None]
    inside &= (lines.emitter[other] == lines.emitter[own]) & (lines.strength[other] <= lines.strength[own])
    rivals = np.where(inside | np.isin(other, own), -np.inf, reading.gain)
    return reading.own_gain - np.logaddexp.reduce(rivals, axis=1, initial=0)


def _mark_beside_bands(judge: ReadingJudge, reading: Reading) -> Bools:
    bands = judge.lines.of([PHOSPHOR])[reading.candidates]
    apart_nm = np.abs(judge.lines.air_nm[reading.candidates[bands]] - reading.wavelength_nm[:, None])
    near = apart_nm < _BAND_REACH_NM + 2 * reading.width_nm[:, None]
    return near @ reading.expected[bands] > _BAND_LIGHT * judge.peaks.height
