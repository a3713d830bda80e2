"""Finding the lines in a lamp spectrum, before anything is known of them.

A lamp has a search of its own, beside `tfit.features.peaks`, because its peaks are measured and not only found. Its
lines may be clipped over many widths, or four times as wide at one end as at the other, and their rough widths and
heights decide which pixels the shape is fitted to. The common search smooths all peaks alike and measures them at half
their prominence: with it, real lamps lose clipped lines and miss a width by a tenth.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tfit.arrays import Bools, Floats, Ints
from tfit.features.noise import measure_dark_noise, measure_local_noise
from tfit.features.spikes import find_cosmic_rays

_MAX_PEAKS = 80
_MAX_CANDIDATES = 400
_SIGNIFICANCE = 6.0
_FULL_WELL = 5e4  # electrons in the tallest line, to guess the shot noise on its wings


@dataclass(frozen=True, eq=False)
class LampPeaks:
    """Peaks by falling height. Positions and widths (FWHM) are rough, and in the units of the axis."""

    position: Floats
    width: Floats
    height: Floats
    saturated: Bools
    noise: float

    def __len__(self) -> int:
        return self.position.size

    def take_first(self, count: int) -> LampPeaks:
        return LampPeaks(
            self.position[:count], self.width[:count], self.height[:count], self.saturated[:count], self.noise
        )

    @property
    def threshold(self) -> float:
        """The height below which a line would have gone unseen."""
        return _SIGNIFICANCE * self.noise


def find_lamp_spikes(counts: Floats, saturated: Bools) -> Bools:
    fwhm_pixels = _guess_width(counts, saturated, measure_dark_noise(counts))
    return find_cosmic_rays(counts, measure_local_noise(counts, fwhm_pixels), fwhm_pixels)


def find_lamp_peaks(x: Floats, counts: Floats, saturated: Bools) -> LampPeaks:
    """Peaks that stand clear of the noise and are about as wide as the strong ones: no steps or humps."""
    noise = measure_dark_noise(counts)
    typical = _guess_width(counts, saturated, noise)
    if half := int(typical / 4):  # or shot noise would split a broad line's top
        kernel = np.bartlett(2 * half + 3)[1:-1]
        counts = np.convolve(np.pad(counts, half, "edge"), kernel / kernel.sum(), "valid")
    counts = np.where(saturated, counts.max(), counts)  # so that each clipped top is one peak
    reach = int(12 * typical) + 4
    rows = _measure_peaks(counts, counts - _estimate_baseline(counts, 3 * reach), noise, reach, apart=True)
    typical = _pick_typical_width(rows, saturated)
    clipped = saturated[rows[:, 3].astype(int)]
    narrowest = max(0.22 * typical, min(1.25, 0.55 * typical))
    rows = rows[(rows[:, 1] > narrowest) & ((rows[:, 1] < 5 * typical) | clipped)][:_MAX_PEAKS]
    centre, width, height, top = rows.T
    samples = np.arange(x.size)
    step = np.interp(centre, samples, np.gradient(x))
    return LampPeaks(np.interp(centre, samples, x), width * step, height, saturated[top.astype(int)], noise)


def _guess_width(counts: Floats, saturated: Bools, noise: float) -> float:
    above = counts - _estimate_baseline(counts, max(counts.size // 4, 16))
    return _pick_typical_width(_measure_peaks(counts, above, noise, counts.size // 4 + 8, apart=False), saturated)


def _pick_typical_width(rows: Floats, saturated: Bools) -> float:
    """In samples. Clipped lines and cosmic rays do not count while there are other peaks of some height."""
    sound = ~saturated[rows[:, 3].astype(int)] & (rows[:, 1] >= 1.25)
    if rows[sound, 2].max(initial=0) > 0.02 * rows[:, 2].max(initial=0):
        rows = rows[sound]
    strong = rows[rows[:, 2] > 0.05 * rows[:, 2].max(initial=0)][:7]
    return float(np.median(strong[:, 1])) if strong.size else 3.0


def _estimate_baseline(counts: Floats, window: int) -> Floats:
    """A running lower quartile."""
    window = min(window, counts.size)
    starts = np.unique(np.append(np.arange(0, counts.size - window, window // 3), counts.size - window))
    windows = np.lib.stride_tricks.sliding_window_view(counts, window)[starts]
    return np.interp(np.arange(counts.size), starts + window / 2, np.percentile(windows, 25, axis=1))


def _measure_peaks(counts: Floats, above: Floats, noise: float, reach: int, *, apart: bool) -> Floats:
    """A row (centre, width, height, index of the top) for each prominent maximum, in samples, tallest first.

    With `apart` each is measured only as far as the next; otherwise those inside a taller one's width are its own.
    """
    tops = _find_prominent(counts, above, noise, reach)
    rows: list[tuple[float, float, float, int]] = []
    for top in tops:
        if not apart and any(abs(top - centre) < width for centre, width, _, _ in rows):
            continue
        start, stop = max(top - reach, 0), top + reach
        if apart:
            start, stop = max(start, tops[tops < top].max(initial=0)), min(stop, tops[tops > top].min(initial=stop))
        left, right, prominence = _walk_sides(counts, top, start, stop)
        depth = min(above[top] / 2, 0.85 * prominence)
        if depth > 0:
            before, after = _find_crossing(left, counts[top] - depth), _find_crossing(right, counts[top] - depth)
            widening = min(np.sqrt(above[top] / 2 / depth), 2)  # one of a blend shows only its parabolic top
            rows.append((top + (after - before) / 2, (before + after) * widening, above[top], top))
    return np.array(rows).reshape(-1, 4)


def _find_prominent(counts: Floats, above: Floats, noise: float, reach: int) -> Ints:
    rising, not_rising = counts[1:-1] > counts[:-2], counts[1:-1] >= counts[2:]
    tops = 1 + np.flatnonzero(rising & not_rising & (above[1:-1] > _SIGNIFICANCE * noise))
    shot = above.max() / _FULL_WELL
    kept = []
    for top in tops[np.argsort(-above[tops])][:_MAX_CANDIDATES]:
        prominence = min(_walk_sides(counts, top, max(top - reach, 0), top + reach)[2], above[top])
        noise_there = np.sqrt(noise**2 + shot * (above[top] - prominence))
        if prominence > max(_SIGNIFICANCE * noise_there, 0.06 * above[top]):
            kept.append(top)
    return np.array(kept, dtype=int)


def _walk_sides(counts: Floats, top: int, start: int, stop: int) -> tuple[Floats, Floats, float]:
    """The counts outwards from a maximum on each side, and its height above the higher of their lowest points."""
    left, right = counts[start : top + 1][::-1], counts[top : stop + 1]
    left, right = _cut_side(left, left >= counts[top]), _cut_side(right, right > counts[top])
    return left, right, float(counts[top] - max(left.min(), right.min()))


def _cut_side(side: Floats, higher: Bools) -> Floats:
    """One side of a maximum, up to the first higher point."""
    return side[: 1 + int(higher[1:].argmax())] if higher[1:].any() else side


def _find_crossing(side: Floats, level: float) -> float:
    below = int((side < level).argmax())
    return float(below - (level - side[below]) / (side[below - 1] - side[below]))
