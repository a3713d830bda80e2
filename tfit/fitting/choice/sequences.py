"""Where in a wide file the band sequences lie."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.features.noise import estimate_sigma, isolate_noise
from tfit.features.peaks import measure_usual_width
from tfit.features.spikes import bridge_pixels
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset

_WHOLE_FILE_NM = 30.0  # a file no wider than this was recorded for one band, and is fitted whole
_COVERED, _PLAINLY_COVERED = 0.4, 0.6  # of a sequence's usual window
_PLAIN_ROOM_PIXELS = 6
_ROOM_NM, _ROOM_FWHM = 2.0, 3
_NARROWEST_FWHM = 5  # in a narrower window, a band is no more than a line on a baseline
_BINNINGS, _FEWEST_BINS = (1, 4, 16, 64), 40
_DARK = 0.2  # of the range of heights near a cut
_WIDEST_MERGER_NM, _NARROWEST_GAP_NM = 45.0, 6.0


def is_wide(recording: Recording) -> bool:
    return recording.range_nm[1] - recording.range_nm[0] > _WHOLE_FILE_NM


def measure_overlap_nm(one: Span, other: Span) -> float:
    return max(min(one[1], other[1]) - max(one[0], other[0]), 0.0)


def list_covered_windows(recording: Recording, dataset: Dataset, share: float = _COVERED) -> list[Span]:
    """The system's usual windows of which the file holds this share, the strongest first."""
    return [
        window
        for window in dataset.windows_nm
        if measure_overlap_nm(window, recording.range_nm) > share * (window[1] - window[0])
    ]


def pick_usual_window(recording: Recording, datasets: Sequence[Dataset]) -> Span:
    """The plain model's: all of a narrow file, or the first system's usual sequence, joined by the others' nearest."""
    chosen: list[Span] = []
    for dataset in datasets if is_wide(recording) else ():
        windows = list_covered_windows(recording, dataset, _PLAINLY_COVERED)
        chosen += sorted(windows, key=lambda window: abs(sum(window) - sum(chosen[0])))[:1] if chosen else windows[:1]
    if not chosen:
        return recording.range_nm
    # Coarse pixels need room beyond the band to show the baseline.
    room_nm = _PLAIN_ROOM_PIXELS * measure_step_nm(recording)
    return round(min(lo for lo, _ in chosen) - room_nm, 1), round(max(hi for _, hi in chosen) + room_nm, 1)


def measure_step_nm(recording: Recording) -> float:
    return (recording.range_nm[1] - recording.range_nm[0]) / recording.spectrum.wavelength_nm.size


def merge_windows(windows: Sequence[Span]) -> list[list[float]]:
    """Those that overlap as one.

    A segment has one scale for each system, so it must be narrow enough for one response. A system that spreads over a
    wider window therefore only fills the gaps between the others.
    """
    joined: list[list[float]] = []
    for lo_nm, hi_nm in sorted(window for window in windows if window[1] - window[0] <= _WHOLE_FILE_NM):
        if not joined or lo_nm >= joined[-1][1]:
            joined.append([lo_nm, hi_nm])
        elif hi_nm - joined[-1][0] <= _WIDEST_MERGER_NM:
            joined[-1][1] = max(joined[-1][1], hi_nm)
        elif hi_nm - joined[-1][1] > _NARROWEST_GAP_NM:
            joined.append([joined[-1][1], hi_nm])
    for lo_nm, hi_nm in sorted(
        (window for window in windows if window[1] - window[0] > _WHOLE_FILE_NM),
        key=lambda window: window[1] - window[0],
    ):
        ends = [-np.inf, *(end for span in joined for end in span), np.inf]
        gaps = ([max(lo_nm, start), min(hi_nm, end)] for start, end in zip(ends[::2], ends[1::2], strict=True))
        joined = sorted([*joined, *(gap for gap in gaps if gap[1] - gap[0] > 2 * _NARROWEST_GAP_NM)])
    return joined


def pad_windows(recording: Recording, windows: Sequence[Sequence[float]], fwhm_nm: float) -> list[Span]:
    """Each with room on both sides, as far as halfway to the next, and none too narrow for its lines."""
    room_nm, edges = choose_room_nm(fwhm_nm), list[list[float]]()
    for lo_nm, hi_nm in windows:
        near = edges and lo_nm - edges[-1][1] <= 2 * room_nm
        if near and min(edges[-1][1] - edges[-1][0], hi_nm - lo_nm) < _NARROWEST_FWHM * fwhm_nm:
            edges[-1][1] = hi_nm
        else:
            edges.append([lo_nm, hi_nm])
    cuts = []
    for (_, left_nm), (right_nm, _) in pairwise([[0.0, -np.inf], *edges, [np.inf, 0.0]]):
        gap_nm = right_nm - left_nm
        if gap_nm > 2 * room_nm:
            cuts += [
                _find_dark_place(recording, left_nm + 0.8 * room_nm, 0.2 * room_nm),
                _find_dark_place(recording, right_nm - 0.8 * room_nm, 0.2 * room_nm),
            ]
        else:
            cut_nm = _find_dark_place(recording, left_nm + gap_nm / 2, gap_nm / 3)
            cuts += [cut_nm, cut_nm + 1e-9]
    return list(zip(cuts[1:-1:2], cuts[2:-1:2], strict=True))


def choose_room_nm(fwhm_nm: float) -> float:
    """Beyond a sequence: for the error of the axis, and to show the baseline."""
    return _ROOM_NM + _ROOM_FWHM * fwhm_nm


def _find_dark_place(recording: Recording, near_nm: float, play_nm: float) -> float:
    """Where to cut, so as not to cut through a tall line."""
    x, y = recording.spectrum.wavelength_nm, np.nan_to_num(recording.spectrum.intensity)
    there = slice(*np.searchsorted(x, (near_nm - play_nm, near_nm + play_nm)))
    if there.stop - there.start < 3:
        return round(near_nm, 2) if np.isfinite(near_nm) else near_nm
    tallest = ndimage.maximum_filter1d(y[there], (there.stop - there.start) // 3 + 1)
    dark = x[there][tallest <= tallest.min() + _DARK * np.ptp(tallest)]
    return round(float(dark[np.abs(dark - near_nm).argmin()]), 2)


def measure_peak_width_nm(recording: Recording) -> float:
    """That of the file's tallest peaks, which the slit function cannot much exceed."""
    spectrum = recording.spectrum
    y = bridge_pixels(spectrum.intensity, ~np.isfinite(spectrum.intensity))
    saturated = np.zeros(y.size, bool) if spectrum.saturation is None else spectrum.saturation
    return measure_usual_width(y, saturated) * float(np.median(np.diff(spectrum.wavelength_nm)))


def measure_clipped_share(recording: Recording, window_nm: Span) -> float:
    """Of a window's pixels, at the top. Those that were clamped at zero are marked as saturated too."""
    x, y, marks = recording.spectrum.wavelength_nm, recording.spectrum.intensity, recording.spectrum.saturation
    inside = (x >= window_nm[0]) & (x <= window_nm[1])
    return 0.0 if marks is None else float((marks & inside & (y > np.nanmax(y) / 2)).sum() / max(inside.sum(), 1))


def measure_contrast(recording: Recording, window_nm: Span) -> float:
    """How far a window's bright pixels stand above a straight line, over its noise. Noise alone gives about 3."""
    try:
        pixels = recording.pixels(window_nm)
    except InputError:
        return 0.0
    x, y = pixels.wavelength_nm[pixels.usable], pixels.intensity[pixels.usable]
    # A weak band shows only in the means of many pixels.
    sizes = [size for size in _BINNINGS if size == 1 or x.size // size >= _FEWEST_BINS]
    return max(
        _measure_height_over_noise(*(row[: x.size // size * size].reshape(-1, size).mean(axis=1) for row in (x, y)))
        for size in sizes
    )


def _measure_height_over_noise(x: Floats, y: Floats) -> float:
    noise = estimate_sigma(isolate_noise(y))
    y = ndimage.median_filter(y - np.polynomial.Polynomial.fit(x, y, 1)(x), 3, mode="mirror")
    lo, hi = np.quantile(y, (0.05, 0.985))
    return float((hi - lo) / max(noise, 1e-6 * (hi - lo), 1e-300))
