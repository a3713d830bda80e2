"""Fitting the frames of a series. Each gets what its own fit would find; the series' models only make that quicker.

A model serves a frame if nothing new shows outside its windows, if it finds the systems that it was chosen for, and if
it has the terms that the frame would choose (`suitability.py`).
A frame that no model serves is searched in full, unless frames like it had no band.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from tfit.fitting.choice.choose import choose_model
from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.diagnostics import detection, flags
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.models import AxisModels, FrameModel, identify_axis
from tfit.fitting.frames.suitability import suits_frame
from tfit.fitting.frames.watched import find_peaks_beyond, find_searched_peaks, is_covered
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.records import Estimate, Flag
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    from tfit.fitting.frames.setup import Setup

_FEWEST_BANDLESS = 2  # like frames in which the search failed, so that one chance failure does not spread


class FrameFit(NamedTuple):
    """
    Attributes:
        uncertainty: None for a frame that was not fitted, being like others that had no band.
        model: The series' model that served, if one did.
        apart: The frame needed terms that the series' first model of its systems lacks.
    """

    recording: Recording
    uncertainty: Uncertainty | None
    model: FrameModel | None = None
    apart: bool = False


class Frames:
    """`axes` holds what is known of each axis. A frame on any other is fitted as `tfit.fit` would."""

    def __init__(self, settings: Settings, axes: Mapping[str, AxisModels]) -> None:
        self.settings, self.axes = settings, axes
        self._setups: dict[int, Setup] = {}  # by the identity of the terms, which stay while a model learns

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames, (self.settings, self.axes)

    @property
    def bare(self) -> Frames:
        """For trials, which need no budget and no intervals."""
        return Frames(self.settings.but(budget=False, intervals=None), self.axes)

    def holding(self, values: Mapping[str, float]) -> Frames:
        return Frames(self.settings.but(fix={**self.settings.fix, **values}), self.axes)

    def fit_briefly(self, spectrum: Spectrum) -> tuple[Brief, FrameModel] | None:
        """What a row needs, if the frame is plainly clean, or plainly like one that has been diagnosed."""
        known = self.look_up(spectrum)
        quick = [model for model in known.models if model.anchors or (model.ordinary and not model.misfit)]
        if not quick:
            return None
        recording = Recording.of(spectrum, self.settings)
        for model in _filter_by_outline(quick, recording):
            own_terms = _list_own_terms(model.terms, model.systems, known)
            if brief := self.set_up(model, recording).fit_briefly(recording, model, own_terms):
                return replace(brief, flags=(*brief.flags, _flag_apart(brief.added))) if own_terms else brief, model
        return None

    def learn_anchor(self, spectrum: Spectrum, fit: FrameFit) -> None:
        """Only a `Learner` does."""

    def fit_with(self, model: FrameModel, spectrum: Spectrum) -> FrameFit:
        """Whether or not the model serves."""
        recording = Recording.of(spectrum, self.settings)
        apart = bool(_list_own_terms(model.terms, model.systems, self.look_up(spectrum)))
        return FrameFit(recording, self.set_up(model, recording).fit(recording, model), model, apart)

    def fit(self, spectrum: Spectrum) -> FrameFit:
        return self.fit_as_known(spectrum) or self.fit_alone(spectrum)

    def fit_as_known(self, spectrum: Spectrum) -> FrameFit | None:
        """None if the frame needs a search of its own."""
        recording, known = Recording.of(spectrum, self.settings), self.look_up(spectrum)
        shows_a_band, blank = False, None
        for model in _filter_by_outline(known.models, recording):
            uncertainty = self.set_up(model, recording).fit(recording, model)
            systems = find_systems(uncertainty)
            if is_same_systems(systems, model.systems) and suits_frame(model, uncertainty):
                return FrameFit(recording, uncertainty, model, bool(_list_own_terms(model.terms, systems, known)))
            shows_a_band |= bool(systems)
            blank = blank or (uncertainty if has_no_band(uncertainty) else None)
        if shows_a_band or len(known.bandless) < _FEWEST_BANDLESS:
            return None
        peaks = find_searched_peaks(recording)
        is_like_them = sum(outline.covers(peaks) for outline in known.bandless) >= _FEWEST_BANDLESS
        return FrameFit(recording, blank) if is_like_them else None

    def fit_alone(self, spectrum: Spectrum) -> FrameFit:
        recording, known = Recording.of(spectrum, self.settings), self.look_up(spectrum)
        uncertainty = Uncertainty.of(choose_model([recording]))
        apart = known.models and _list_own_terms(uncertainty.solution.terms, find_systems(uncertainty), known)
        return FrameFit(recording, uncertainty, None, bool(apart))

    def conclude(self, spectrum: Spectrum, fit: FrameFit, shared: Mapping[str, Estimate] | None = None) -> Result:
        blank = make_blank_result([(spectrum, self.settings)], [fit.recording])
        if fit.uncertainty is None:
            systems = ", ".join([dataset.system for dataset in self.settings.datasets] or blank.tried)
            note = "It has no peaks but those of other frames with no band, so it was not searched again."
            return replace(blank, flags=(Trouble.NO_SIGNAL(systems=systems),), notes=(*spectrum.notes, note))
        result = conclude(blank, fit.uncertainty, shared)
        if not (fit.apart and result.systems):
            return result
        return replace(result, flags=(*result.flags, _flag_apart(result.added)))

    def result(self, spectrum: Spectrum) -> Result:
        return self.conclude(spectrum, self.fit(spectrum))

    def look_up(self, spectrum: Spectrum) -> AxisModels:
        return self.axes.get(identify_axis(spectrum)) or AxisModels()

    def set_up(self, model: FrameModel, recording: Recording) -> Setup:
        if (setup := self._setups.get(id(model.terms))) is None:
            from tfit.fitting.frames.setup import Setup  # with its kernels, for which a single fit should not wait

            in_use = {id(kept.terms) for known in self.axes.values() for kept in known.models}
            setup = Setup(recording, model)
            self._setups = {key: kept for key, kept in self._setups.items() if key in in_use} | {id(model.terms): setup}
        return setup


def find_systems(uncertainty: Uncertainty) -> tuple[str, ...]:
    """Those that get temperatures: as the user named them, or else the strongest first."""
    solution, found = uncertainty.solution, detection.list_found_systems(uncertainty)
    if flags.find_failure(solution, found, ()):
        return ()
    if named := solution.problem.named:
        return tuple(system for system in named if system in found)
    return tuple(sorted(found, key=solution.strength_of, reverse=True))


def has_no_band(uncertainty: Uncertainty) -> bool:
    """Unlike a fit that fails because it misses or does not converge."""
    failure = flags.find_failure(uncertainty.solution, detection.list_found_systems(uncertainty), ())
    return failure is not None and failure.code == Trouble.NO_SIGNAL.code


def is_same_systems(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """The first must be the same too, since `Tr` is its temperature."""
    return one[:1] == other[:1] and set(one) == set(other)


def _filter_by_outline(models: Iterable[FrameModel], recording: Recording) -> Iterator[FrameModel]:
    """Those outside whose windows the frame shows nothing new."""
    for model in models:
        if (peaks := find_peaks_beyond(model.terms, recording)) is None or is_covered(model.beyond, peaks):
            yield model


def _flag_apart(added: Sequence[str]) -> Flag:
    return Trouble.OWN_MODEL(terms=f" ({', '.join(added)})" if added else "")


def _list_own_terms(terms: Terms, systems: tuple[str, ...], known: AxisModels) -> set[str]:
    """Those that the series' first model of these systems lacks."""
    usual = next((model.terms for model in known.models if is_same_systems(model.systems, systems)), terms)
    return set() if usual is terms else _list_terms(terms) - _list_terms(usual)


def _list_terms(terms: Terms) -> set[str]:
    """The systems, and the keys of the parameters, which tell the lines' number and the baseline's degree too."""
    return {*terms.values, *(key for part in terms.parts for key in (*part.systems, *part.values))}
