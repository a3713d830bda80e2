"""What a series has learnt of the frames on one axis, as plain data that it stores."""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.frames.anchors import Anchor
from tfit.fitting.frames.minima import Looseness
from tfit.fitting.frames.outline import Outline, pack_curve, unpack_curve
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.storage import load_terms, store_terms
from tfit.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class FrameModel:
    """The model that one frame chose for itself, to be tried on others.

    Attributes:
        terms: The model, and where each frame's fit starts.
        systems: Those that the frame showed. The model serves only frames that show the same.
        misfit: What it usually leaves, as a share of the signal; 0 if that is white noise.
        ordinary: The model raised no flag on that frame.
        beyond: What such frames have outside the model's windows.
        left: The peaks that the model leaves of such frames, if that is no white noise.
        hints: What the plasma terms that it lacks would have gained in its own frame, by their names.
        remainder: What it left of its own frame, at each pixel of the windows, with the continuum but no spikes.
        noise: That of its own frame in each window, as `Part.noise` has it.
        common: The residual that all frames show, at each pixel of the windows, for a signal of unit norm.
        frames: How many went into `common`.
        unrivalled: The temperatures of its own frame, if they were loose and yet had no second minimum.
        anchors: Frames that it has served, from whose fits those of like frames are one step away.
    """

    terms: Terms
    systems: tuple[str, ...]
    misfit: float
    ordinary: bool
    beyond: tuple[Outline, ...] = ()
    left: tuple[Outline, ...] = ()
    hints: dict[str, float] = field(default_factory=dict)
    remainder: tuple[float, ...] = ()
    noise: tuple[float, ...] = ()
    common: tuple[float, ...] = ()
    frames: int = 0
    unrivalled: Looseness = field(default_factory=dict)
    anchors: tuple[Anchor, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        outlines = {name: [outline.to_dict() for outline in getattr(self, name)] for name in ("beyond", "left")}
        anchors = [pack_curve(anchor.intensity) for anchor in self.anchors]
        return vars(self) | outlines | {"terms": store_terms(self.terms), "anchors": anchors}

    @classmethod
    def from_dict(cls, data: Any) -> "FrameModel":
        outlines = {name: tuple(map(Outline.from_dict, data[name])) for name in ("beyond", "left")}
        tuples = {name: tuple(data.get(name, ())) for name in ("systems", "remainder", "noise", "common")}
        anchors = tuple(Anchor(unpack_curve(text)) for text in data.get("anchors", ()))
        return cls(**data | outlines | tuples | {"terms": load_terms(data["terms"]), "anchors": anchors})


@dataclass(frozen=True, eq=False)
class AxisModels:
    """
    Attributes:
        models: In the order in which they are tried.
        bandless: One for each of the last frames in which a full search found no band.
        contrast: Of the brightest frame that was searched in full.
    """

    models: tuple[FrameModel, ...] = ()
    bandless: tuple[Outline, ...] = ()
    contrast: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        models, bandless = [model.to_dict() for model in self.models], [outline.to_dict() for outline in self.bandless]
        return {"models": models, "bandless": bandless, "contrast": self.contrast}

    @classmethod
    def from_dict(cls, data: Any) -> "AxisModels":
        models, bandless = map(FrameModel.from_dict, data["models"]), map(Outline.from_dict, data["bandless"])
        return cls(tuple(models), tuple(bandless), data["contrast"])


def identify_axis(spectrum: Spectrum) -> str:
    """The same for the spectra that one set-up can serve."""
    numbers = _digest(spectrum.wavelength_nm.astype("<f8", copy=False).tobytes())
    return f"{numbers} {spectrum.source_unit} {spectrum.medium}"


def mark_present(recording: Recording, terms: Terms) -> Bools:
    """Which of the windows' pixels a frame's own problem has."""
    spectrum = recording.spectrum
    there = recording.recorded & np.isfinite(spectrum.intensity)
    if spectrum.sigma is not None:
        there &= np.isfinite(spectrum.sigma)
    return np.concatenate([there[marks] for marks in mark_windows(spectrum.wavelength_nm, terms)])


def mark_windows(x: Floats, terms: Terms) -> list[Bools]:
    return [(x >= part.window_nm[0]) & (x <= part.window_nm[1]) for part in terms.parts]


def measure_contrast(spectrum: Spectrum) -> float:
    """How far the bright pixels stand above the usual ones; a spike does not count."""
    y = np.sort(spectrum.intensity[np.isfinite(spectrum.intensity)])
    return float(y[-1 - y.size // 100] - y[y.size // 4]) if y.size else 0.0


@lru_cache(maxsize=2)
def _digest(numbers: bytes) -> str:
    return hashlib.sha256(numbers).hexdigest()[:16]
