"""The frames of a real series that are fitted and diagnosed in full, so that those like them need not be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tfit.arrays import Floats
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    from tfit.fitting.frames.tangent import Tangent

_MOST_TRIED = 4  # for one frame; each try costs a hundredth of its own fit
_LIGHT_DISTANCE = 0.05  # a factor of e in the light changes the noise by as much as this share of the signal does


@dataclass(eq=False)
class Anchor:
    """Only the corrected intensities are stored or sent to a worker, which gets the same `tangent` from them."""

    intensity: Floats
    tangent: Tangent | None = None
    is_fitted: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Anchor, (self.intensity,)


def can_compare(spectrum: Spectrum) -> bool:
    """The user's errors and clipped pixels are each frame's own."""
    return spectrum.sigma is None and (spectrum.saturation is None or not spectrum.saturation.any())


def list_nearest(anchors: Sequence[Anchor], intensity: Floats, index: np.ndarray) -> list[Anchor]:
    """By their shape and their light at these pixels, the nearest first."""
    curves = np.array([intensity[index], *(anchor.intensity[index] for anchor in anchors)])
    curves[~np.isfinite(curves)] = 0.0
    curves -= curves.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(curves, axis=1)
    if not 0 < norms[0] < math.inf:
        return []
    unlike = 1 - (curves[1:] @ curves[0] / norms[1:] / norms[0]) ** 2
    distances = unlike + (_LIGHT_DISTANCE * np.log(norms[1:] / norms[0])) ** 2
    return [anchors[at] for at in np.argsort(distances, kind="stable")[:_MOST_TRIED]]
