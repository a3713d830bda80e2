"""Whether a frame has peaks that earlier frames had not: the quick test by which a series is spared a full survey.

A spectrum is averaged over bins of 2, 4, 8, ... pixels, and a bin's height is how far it stands above its neighbours.
A new band stands out at one of these scales, whatever system it is of, while a smooth continuum does not.
"""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special

from tfit.arrays import Floats

_PEAK_SIGMAS = 5.0  # noise reaches this in about one frame of a thousand
_GROWTH = 1.3  # a band that was too faint to be found may grow by so much unseen
_CLEAR_SIGMAS, _CLEAR_GROWTH = 20.0, 2.5  # a peak so tall was judged by its shape, which more light will not change
_FLICKER = 3.0  # one peak may fade by so much less than the others, as atomic lines do
_LOUDER = 2.0  # times the known noise: the lines of a band that the pixels do not resolve look like noise
_ALIKE = 2.0  # frames whose light differs by less than this factor share an outline
_MOST_OUTLINES = 8
_TALLEST_SHARE = 0.05  # of the bins, by which the light of two frames is compared
_NOISE_PIXELS = 128  # enough for a steady estimate, and few enough to follow shot noise
_FEWEST_BINS = 6
_BEND_VARIANCE = 6.0  # of the second difference of white noise
_UPPER_QUARTILE = float(special.ndtri(0.875))  # of |Gaussian noise|, in sigmas; counted photons can have a zero median


@dataclass(frozen=True, eq=False)
class Peaks:
    """Of one frame, at all scales in turn. `envelope` is the largest size of `heights` in or beside each bin."""

    heights: Floats
    envelope: Floats
    sigmas: Floats
    noise: Floats  # of a pixel, in each stretch of the axis

    @classmethod
    def of(cls, intensity: Floats, watched: np.ndarray) -> "Peaks":
        """Only the `watched` pixels count. Spikes and missing pixels do not."""
        known = watched & np.isfinite(intensity)
        if not known.all():
            pixels = np.arange(known.size)
            intensity = np.interp(pixels, pixels[known], intensity[known]) if known.any() else np.zeros(known.size)
        noise = _estimate_noise(intensity, known)
        values = np.where(watched, ndimage.median_filter(intensity, 3, mode="mirror"), np.nan)
        variances = np.interp(np.arange(known.size), (np.arange(noise.size) + 0.5) * known.size / noise.size, noise**2)
        heights, sigmas = [np.zeros(1)], [np.zeros(1)]
        while (count := values.size // 2) >= _FEWEST_BINS:
            values = (values[: 2 * count : 2] + values[1::2]) / 2
            variances = (variances[: 2 * count : 2] + variances[1::2]) / 4
            heights.append(values[1:-1] - (values[:-2] + values[2:]) / 2)
            sigmas.append(np.sqrt(variances[1:-1] + (variances[:-2] + variances[2:]) / 4))
        every = np.nan_to_num(np.concatenate(heights))
        return cls(every, ndimage.maximum_filter1d(np.abs(every), 3), np.concatenate(sigmas), noise)


@dataclass(frozen=True, eq=False)
class Outline:
    """The tallest peaks and the most noise of one frame, or of some like frames."""

    envelope: Floats
    noise: Floats

    def compare_light(self, peaks: Peaks) -> float:
        """The frame's light over that of these."""
        count = max(int(_TALLEST_SHARE * np.count_nonzero(self.envelope)), 1)
        tallest = np.argpartition(self.envelope, -count)[-count:]
        return float(np.median(peaks.envelope[tallest] / self.envelope[tallest])) if self.envelope.any() else 1.0

    def covers(self, peaks: Peaks) -> bool:
        growth = np.where(self.envelope > _CLEAR_SIGMAS * peaks.sigmas, _CLEAR_GROWTH, _GROWTH)
        allowed = self.envelope * np.minimum(growth, _FLICKER * self.compare_light(peaks))
        is_new = peaks.heights > np.maximum(allowed + _PEAK_SIGMAS / 2 * peaks.sigmas, _PEAK_SIGMAS * peaks.sigmas)
        return not (is_new.any() or (peaks.noise > _LOUDER * self.noise).any())

    def to_dict(self) -> dict[str, Any]:
        return {"envelope": pack_curve(self.envelope), "noise": pack_curve(self.noise)}

    @classmethod
    def from_dict(cls, data: Any) -> "Outline":
        return cls(unpack_curve(data["envelope"]), unpack_curve(data["noise"]))


def add_peaks(outlines: tuple[Outline, ...], peaks: Peaks) -> tuple[Outline, ...]:
    """To the first outline whose light is like theirs, or as one more."""
    for place, old in enumerate(outlines):
        if 1 / _ALIKE < old.compare_light(peaks) < _ALIKE:
            merged = Outline(np.maximum(old.envelope, peaks.envelope), np.maximum(old.noise, peaks.noise))
            return (*outlines[:place], merged, *outlines[place + 1 :])
    return add_outline(outlines, peaks)


def add_outline(outlines: tuple[Outline, ...], peaks: Peaks) -> tuple[Outline, ...]:
    """The oldest makes room."""
    return (*outlines, Outline(peaks.envelope, peaks.noise))[-_MOST_OUTLINES:]


def _estimate_noise(intensity: Floats, known: np.ndarray) -> Floats:
    """In each stretch. One that is mostly unknown gets the largest of the others.

    The running median of `features.noise` would cost as much as the fit of a clean frame.
    """
    bends, usable = np.abs(np.diff(intensity, 2)), known[2:] & known[1:-1] & known[:-2]
    count = max(bends.size // _NOISE_PIXELS, 1)
    if not (size := bends.size // count):
        return np.zeros(1)
    stretches = np.sort(np.where(usable, bends, np.inf)[: count * size].reshape(count, size))
    lengths = np.isfinite(stretches).sum(axis=1)
    noise = stretches[np.arange(count), 3 * lengths // 4] / (_UPPER_QUARTILE * _BEND_VARIANCE**0.5)
    enough = 4 * lengths > size
    return np.where(enough, noise, noise[enough].max(initial=0.0))


def pack_curve(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpack_curve(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")
