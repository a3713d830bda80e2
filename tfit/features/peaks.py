"""The peaks of a spectrum, before anything is known of them. A peak is a maximum of enough prominence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tfit.arrays import Bools, Floats, Ints
from tfit.features.noise import estimate_local_sigma, measure_local_noise
from tfit.features.spikes import bridge_pixels, find_cosmic_rays

_SIGNIFICANCE = 7.0  # a prominence runs from a low of the noise to a high, and there are thousands of pixels
_LEAST_OF_TALLEST = 1e-3  # stray light and a line's own wings are of this size
_LEAST_OF_FLANK = 0.08  # of the light that a peak stands on, whose pixels differ in gain
_FLOOR_FWHM = 12  # the reach within which a peak's foot is sought
_BLUR_FWHM = 0.2  # the sigma of the smoothing, so that noise does not split a top
_BROAD = 3.0  # times the usual width, for a second look: hydrogen's lines and those of a spark are wider
_NARROWEST = 0.7  # of the usual width: a peak that seems narrower is one of a blend, of which only the top shows
_POOLING_POWER = 0.35  # noise would fall with the root of the pixels pooled only if they were independent
_DIP_SIGMAS, _DIP_PIXELS = 3.0, 101  # the deepest of so many pixels lies about so far down
_MISFIT = 0.3  # of a fitted band's height: a smaller peak on it may be the error of its model
_SCATTER_FWHM = 40  # nor is a peak news among others of its size within this reach of the residual
_MOST_PEAKS = 200
_AREA_PER_HEIGHT_FWHM = 1.064  # of a Gaussian

# The usual width is a low quantile of the widths of the tallest few peaks, since blends only add to a width.
_WIDTH_PEAKS, _WIDTH_QUANTILE = 9, 0.35
_WIDTH_LEAST_HEIGHT = 0.025  # of the tallest
_ONE_PIXEL = 1.25  # a peak no wider than this is a single pixel
_GUESSED_FWHM_PIXELS = 3.0  # of most spectrometers; for the first look, and for a spectrum without peaks


@dataclass(frozen=True)
class Peak:
    """On the file's axis. `sigma_nm` is what noise does to its place."""

    at_nm: float
    sigma_nm: float
    fwhm_nm: float
    area: float

    @property
    def height(self) -> float:
        return self.area / self.fwhm_nm / _AREA_PER_HEIGHT_FWHM

    def read_curve(self, x: Floats, curve: Floats) -> float:
        """The highest value of a curve on the axis `x` within this peak's width."""
        lo, hi = np.searchsorted(x, (self.at_nm - self.fwhm_nm / 2, self.at_nm + self.fwhm_nm / 2))
        return float(curve[max(lo - 1, 0) : hi + 1].max())

    def is_among(self, others: Sequence["Peak"]) -> bool:
        return any(abs(self.at_nm - other.at_nm) < max(other.fwhm_nm, self.fwhm_nm / 2) for other in others)


@dataclass(frozen=True, eq=False)
class PeakSearch:
    """What `find_peaks` found.

    Attributes:
        peaks: The tallest first.
        fwhm_nm: Their usual width.
        least_height: At each pixel, that of a peak which would just have shown; infinite where none could.
    """

    peaks: list[Peak]
    fwhm_nm: float
    least_height: Floats


def find_peaks(x: Floats, y: Floats, saturated: Bools | None = None, fwhm_nm: float | None = None) -> PeakSearch:
    """The peaks that stand clear of the noise and are no spikes.

    Args:
        x: The rising axis.
        y: NaN where a pixel is masked.
        saturated: The clipped pixels.
        fwhm_nm: The slit function's, if that is known.
    """
    saturated, masked = np.zeros(x.size, bool) if saturated is None else saturated, ~np.isfinite(y)
    y = bridge_pixels(y, masked)
    steps_nm = ndimage.median_filter(np.gradient(x), 5, mode="nearest")
    steps_nm[steps_nm <= 0] = np.ptp(x) / x.size  # wavelengths that were saved with too few digits repeat
    step_nm = float(np.median(steps_nm))
    fwhm_pixels = fwhm_nm / step_nm if fwhm_nm else measure_usual_width(y, saturated)
    noise = np.maximum(measure_local_noise(y, fwhm_pixels), _measure_dips(y, fwhm_pixels) / _DIP_SIGMAS)
    y = bridge_pixels(y, find_cosmic_rays(y, noise, fwhm_pixels) & ~saturated)
    sharp = _find_at_width(x, y, noise, steps_nm, fwhm_pixels)
    sharp_nm = np.array([peak.at_nm for peak in sharp])
    broad = _find_at_width(x, y, noise, steps_nm, _BROAD * fwhm_pixels)
    broad = [peak for peak in broad if not (np.abs(sharp_nm - peak.at_nm) < peak.fwhm_nm).any()]
    peaks = sorted(sharp + broad, key=lambda peak: -peak.height)[:_MOST_PEAKS]
    faintest = _LEAST_OF_TALLEST * peaks[0].height if peaks else 0.0
    if len(peaks) == _MOST_PEAKS:
        faintest = max(faintest, peaks[-1].height)
    least_height = np.maximum(_SIGNIFICANCE * noise, _subtract_floor(y, fwhm_pixels) / 2).clip(faintest)
    least_height[masked | saturated] = np.inf
    return PeakSearch([peak for peak in peaks if peak.height >= faintest], fwhm_pixels * step_nm, least_height)


def add_measured_peaks(search: PeakSearch, x: Floats, measured: Sequence[Peak], doubtful: Floats) -> PeakSearch:
    """The peaks that a fit has measured, and after them those others of the search that are taller than `doubtful`.

    A fit parts lines from bands better than a search can, so its peaks are taken as they stand.
    """
    others = [
        peak for peak in search.peaks if peak.height > peak.read_curve(x, doubtful) and not peak.is_among(measured)
    ]
    return PeakSearch([*measured, *others], search.fwhm_nm, np.maximum(search.least_height, doubtful))


def estimate_misfit_height(bands: Floats, residual: Floats, fwhm_pixels: float) -> Floats:
    """At each pixel, the height of the peaks that the error of a fit may leave. `residual` is NaN outside the fit."""
    scatter, fitted = np.zeros(residual.size), np.isfinite(residual)
    if fitted.any():
        scatter[fitted] = estimate_local_sigma(residual[fitted], int(_SCATTER_FWHM * max(fwhm_pixels, 1)))
    return np.maximum(_MISFIT * widen_curve(bands, fwhm_pixels), _SIGNIFICANCE * scatter)


def widen_curve(curve: Floats, pixels: float) -> Floats:
    """Its highest value within so many pixels."""
    return ndimage.maximum_filter1d(curve, 2 * math.ceil(pixels) + 1)


def measure_usual_width(y: Floats, saturated: Bools) -> float:
    """The FWHM of the tallest peaks, in pixels. Clipped lines and single pixels do not count while there are others."""
    least = 2 * _SIGNIFICANCE * measure_local_noise(y, _GUESSED_FWHM_PIXELS)
    tops, heights, starts, ends = _measure_maxima(y, least, max(y.size // 20, _find_reach(_GUESSED_FWHM_PIXELS)))
    widths = ends - starts
    sound = ~saturated[tops] & (widths > _ONE_PIXEL)
    if heights[sound].max(initial=0) > _WIDTH_LEAST_HEIGHT * heights.max(initial=0):
        heights, widths = heights[sound], widths[sound]
    tallest = np.argsort(-heights)[:_WIDTH_PEAKS]
    tallest = tallest[heights[tallest] > _WIDTH_LEAST_HEIGHT * heights.max(initial=0)]
    return float(np.quantile(widths[tallest], _WIDTH_QUANTILE)) if tallest.size else _GUESSED_FWHM_PIXELS


def _measure_maxima(y: Floats, least_prominence: Floats, reach: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Their pixels and prominences, and where they begin and end at half their prominence."""
    from scipy import signal  # it takes half a second to import

    # A level top that fills the reach has no prominence, and SciPy would warn of it.
    tops, found = signal.find_peaks(y, prominence=least_prominence, width=0, wlen=reach, plateau_size=(1, reach - 2))
    return tops, found["prominences"], found["left_ips"], found["right_ips"]


def _find_at_width(x: Floats, y: Floats, noise: Floats, steps_nm: Floats, fwhm_pixels: float) -> list[Peak]:
    """The peaks that stand out once the noise is smoothed to suit lines of this width."""
    blur = _BLUR_FWHM * fwhm_pixels
    smooth = ndimage.gaussian_filter1d(y, blur, mode="nearest")
    pooled_pixels = max(2 * np.pi**0.5 * blur, 1.0)
    noise = noise / pooled_pixels**_POOLING_POWER
    tops, prominences, starts, ends = _measure_maxima(smooth, _SIGNIFICANCE * noise, _find_reach(fwhm_pixels))
    above_floor = _subtract_floor(smooth, fwhm_pixels)[tops]
    # One of a blend stands on the other's flank, and is taller than its prominence.
    heights = np.minimum(above_floor, 2 * prominences)
    unblurred_squares = (ends - starts) ** 2 - 8 * np.log(2) * blur**2
    widths_nm = np.sqrt(np.maximum(unblurred_squares, (_NARROWEST * fwhm_pixels) ** 2)) * steps_nm[tops]
    places_nm = np.interp((starts + ends) / 2, np.arange(x.size), x)
    sigmas_nm = widths_nm * noise[tops] / np.maximum(heights, noise[tops])
    areas = _AREA_PER_HEIGHT_FWHM * heights * np.maximum(widths_nm, (ends - starts) * steps_nm[tops])
    distinct = np.abs(np.diff(places_nm, prepend=-np.inf)) > widths_nm / 10  # a clipped top may have two equal maxima
    kept = (prominences > _LEAST_OF_FLANK * above_floor) & (heights > 0) & distinct
    return [Peak(*row) for row in np.transpose([places_nm, sigmas_nm, widths_nm, areas])[kept].tolist()]


def _find_reach(fwhm_pixels: float) -> int:
    return 2 * int(_FLOOR_FWHM * max(fwhm_pixels, 1)) + 1


def _subtract_floor(y: Floats, fwhm_pixels: float) -> Floats:
    return y - ndimage.grey_opening(y, _find_reach(fwhm_pixels))


def _measure_dips(y: Floats, fwhm_pixels: float) -> Floats:
    """How far the pixels nearby fall below zero: the only sign of noise that a calibration blows up at the ends."""
    floor = np.minimum(ndimage.median_filter(y, min(_DIP_PIXELS, y.size), mode="mirror"), 0)
    return ndimage.maximum_filter1d(floor - y, _find_reach(fwhm_pixels))
