"""Finding the lines in a lamp spectrum, before anything is known of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tfit.arrays import Bools, Floats

_MAX_PEAKS = 80
_MAX_CANDIDATES = 400
_SIGNIFICANCE = 6.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """Peaks by falling height. Positions and widths (FWHM) are rough, and in the units of the axis."""

    position: Floats
    width: Floats
    height: Floats
    saturated: Bools
    noise: float

    def __len__(self) -> int:
        return self.position.size

    def first(self, count: int) -> Peaks:
        return Peaks(self.position[:count], self.width[:count], self.height[:count], self.saturated[:count], self.noise)

    @property
    def threshold(self) -> float:
        """The height below which a line would have gone unseen."""
        return _SIGNIFICANCE * self.noise


def noise_level(counts: Floats) -> float:
    """The standard deviation away from the lines, also where neighbouring pixels were averaged."""
    near, far = (
        1.4826 / np.sqrt(6) * np.median(np.abs(counts[2 * lag :] - 2 * counts[lag:-lag] + counts[: -2 * lag]))
        for lag in (1, 3)
    )
    whole_numbers = np.array_equal(counts, np.round(counts))
    return float(max(near, min(far, 2.5 * near), 0.5 * whole_numbers, 1e-5 * np.ptp(counts)))


def find_peaks(x: Floats, counts: Floats, saturated: Bools) -> Peaks:
    """Peaks that stand clear of the noise and are about as wide as the strong ones: no spikes, steps or humps."""
    noise = noise_level(counts)
    counts = np.where(saturated, counts.max(), counts)  # so that each clipped top is one peak
    rough = _measure(counts, counts - _baseline(counts, max(counts.size // 4, 16)), noise, counts.size // 8 + 8)
    typical = _typical_width(rough, saturated)
    reach = int(12 * typical) + 4
    rows = _measure(counts, counts - _baseline(counts, 3 * reach), noise, reach)
    typical = _typical_width(rows, saturated)
    clipped = saturated[rows[:, 3].astype(int)]
    narrowest = max(0.22 * typical, min(1.25, 0.55 * typical))
    rows = rows[(rows[:, 1] > narrowest) & ((rows[:, 1] < 5 * typical) | clipped)][:_MAX_PEAKS]
    centre, width, height, top = rows.T
    samples = np.arange(x.size)
    step = np.interp(centre, samples, np.gradient(x))
    return Peaks(np.interp(centre, samples, x), width * step, height, saturated[top.astype(int)], noise)


def _typical_width(rows: Floats, saturated: Bools) -> float:
    """In samples. Clipped lines and cosmic rays do not count while there are other peaks of some height."""
    sound = ~saturated[rows[:, 3].astype(int)] & (rows[:, 1] >= 1.25)
    if rows[sound, 2].max(initial=0) > 0.02 * rows[:, 2].max(initial=0):
        rows = rows[sound]
    strong = rows[rows[:, 2] > 0.05 * rows[:, 2].max(initial=0)][:7]
    return float(np.median(strong[:, 1])) if strong.size else 3.0


def _baseline(counts: Floats, window: int) -> Floats:
    """A running lower quartile."""
    window = min(window, counts.size)
    starts = np.unique(np.append(np.arange(0, counts.size - window, window // 3), counts.size - window))
    windows = np.lib.stride_tricks.sliding_window_view(counts, window)[starts]
    return np.interp(np.arange(counts.size), starts + window / 2, np.percentile(windows, 25, axis=1))


def _measure(counts: Floats, above: Floats, noise: float, reach: int) -> Floats:
    """A row (centre, width, height, index of the top) for each prominent maximum, in samples, tallest first."""
    rising, not_rising = counts[1:-1] > counts[:-2], counts[1:-1] >= counts[2:]
    tops = 1 + np.flatnonzero(rising & not_rising & (above[1:-1] > _SIGNIFICANCE * noise))
    rows = []
    for top in tops[np.argsort(-above[tops])][:_MAX_CANDIDATES]:
        left, right = counts[max(top - reach, 0) : top + 1][::-1], counts[top : top + reach + 1]
        left, right = _until(left, left >= counts[top]), _until(right, right > counts[top])
        prominence = min(counts[top] - max(left.min(), right.min()), above[top])
        if prominence < max(_SIGNIFICANCE * noise, 0.06 * above[top]):
            continue
        level = counts[top] - min(above[top] / 2, 0.85 * prominence)
        before, after = _crossing(left, level), _crossing(right, level)
        widening = np.sqrt(above[top] / 2 / (counts[top] - level))  # a shoulder shows only its parabolic top
        rows.append((top + (after - before) / 2, (before + after) * widening, above[top], top))
    return np.array(rows).reshape(-1, 4)


def _until(side: Floats, higher: Bools) -> Floats:
    """One side of a maximum, up to the first higher point."""
    return side[: 1 + int(higher[1:].argmax())] if higher[1:].any() else side


def _crossing(side: Floats, level: float) -> float:
    below = int((side < level).argmax())
    return float(below - (level - side[below]) / (side[below - 1] - side[below]))
