"""Choosing the models of a series: each is that of a frame which no earlier model served.

A sum of frames would not do: where they differ in temperature or shift, it calls for terms that no frame needs.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.frames.anchors import can_compare
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.frames import FrameFit, Frames, find_systems, has_no_band, is_same_systems
from tfit.fitting.frames.minima import is_unrivalled, measure_looseness
from tfit.fitting.frames.models import AxisModels, FrameModel, identify_axis, mark_present, measure_contrast
from tfit.fitting.frames.outline import add_outline, add_peaks
from tfit.fitting.frames.suitability import measure_hints
from tfit.fitting.frames.watched import find_peaks_beyond, find_searched_peaks, find_unfitted_peaks
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import measure_correlation_sigmas
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.spectrum import Spectrum

MOST_AXES, _MOST_MODELS = 8, 6  # of one axis; each keeps a set-up in memory, and is tried before a frame is searched
_ANCHORED_PIXELS = 24_000  # that all the anchors of a model fit; each takes about 2 kB of memory
_STORED_SHARE = 0.1  # what any pixel of a frame counts for besides, since the whole is stored and sent to the workers
_WITNESSES = 8  # the brightest frames, from which the common misfit is taken
_FEWEST_FOR_COMMON = 4  # the mean of fewer would be mostly their own noise
_MISFIT_SIGMAS = 5.0  # of the residual's autocorrelation, which noise never reaches
_BEYOND_NOISE = 1.5  # the squares of the residuals' sum, over what independent residuals would give
_DIMMEST_WITNESS = 0.25  # of the brightest one's contrast; a dimmer one would bring its noise into the common misfit
_BRIGHTER = 2.0  # a live frame with this many times the contrast of any before may call for more terms
# These flags tell of one frame, and not of its model.
_OF_ONE_FRAME = {trouble.code for trouble in (Trouble.OUTLIERS, Trouble.SATURATED, Trouble.MISSING)}


class Learner(Frames):
    """Frames that learn from each one that they search in full. A copy that is sent to a worker learns no more."""

    axes: dict[str, AxisModels]

    def is_news(self, spectrum: Spectrum) -> bool:
        """Whether the frame can be seen, without a fit, to have something to teach."""
        return self._can_learn(spectrum) and (not self.look_up(spectrum).models or self._is_brighter(spectrum))

    def fit_briefly(self, spectrum: Spectrum) -> tuple[Brief, FrameModel] | None:
        return None if self._is_brighter(spectrum) else super().fit_briefly(spectrum)

    def fit(self, spectrum: Spectrum) -> FrameFit:
        if not self._can_learn(spectrum):
            return super().fit(spectrum)
        brighter = self._is_brighter(spectrum)
        if not brighter and (fit := self.fit_as_known(spectrum)):
            self._learn_if_ideal(spectrum, fit)
            return fit
        fit = self.fit_alone(spectrum)
        uncertainty = fit.uncertainty
        assert uncertainty is not None
        if systems := find_systems(uncertainty):
            fit = fit._replace(model=self._learn_model(spectrum, fit, systems, brighter))
        elif has_no_band(uncertainty):
            peaks = find_searched_peaks(fit.recording)
            self._update(spectrum, bandless=add_outline(self.look_up(spectrum).bandless, peaks))
        if (known := self.look_up(spectrum)).models:
            self._update(spectrum, contrast=max(known.contrast, measure_contrast(spectrum)))
        return fit._replace(apart=fit.apart and not brighter)

    def learn_anchor(self, spectrum: Spectrum, fit: FrameFit) -> None:
        """From a frame that no anchor has served. The oldest makes room."""
        model, recording = fit.model, fit.recording
        if not (model and fit.uncertainty and model.terms.real and can_compare(recording.spectrum)):
            return
        room = _ANCHORED_PIXELS // (len(model.remainder) + int(_STORED_SHARE * spectrum.intensity.size))
        if room and (anchor := self.set_up(model, recording).make_anchor(recording, fit.uncertainty.solution)).tangent:
            self._replace_model(spectrum, model, replace(model, anchors=(*model.anchors, anchor)[-room:]))

    def _can_learn(self, spectrum: Spectrum) -> bool:
        return self.settings.model != "plain" and (identify_axis(spectrum) in self.axes or len(self.axes) < MOST_AXES)

    def _is_brighter(self, spectrum: Spectrum) -> bool:
        known = self.look_up(spectrum)
        return bool(known.models) and measure_contrast(spectrum) > _BRIGHTER * known.contrast

    def _learn_model(
        self, spectrum: Spectrum, fit: FrameFit, systems: tuple[str, ...], brighter: bool
    ) -> FrameModel | None:
        """A far brighter frame's model replaces those of its systems. Any other is added only if it is needed."""
        models = self.look_up(spectrum).models
        like = [model for model in models if is_same_systems(model.systems, systems)]
        if brighter:
            models = tuple(model for model in models if model not in like)
        elif like and (peaks := find_peaks_beyond(like[0].terms, fit.recording)):
            # What it showed outside the windows has proved to be no further system.
            models = self._replace_model(spectrum, like[0], replace(like[0], beyond=add_peaks(like[0].beyond, peaks)))
            if self.fit_as_known(spectrum):
                return None
        model = self._make_model(spectrum, fit, systems)
        self._update(spectrum, models=(*models[: _MOST_MODELS - 1], model))
        return model

    def _learn_if_ideal(self, spectrum: Spectrum, fit: FrameFit) -> None:
        """One clean frame in a hundred passes for a real one. Its model must not keep the others from the quick fit."""
        if not (fit.model and fit.uncertainty) or fit.uncertainty.solution.problem.terms.real:
            return
        models, systems = self.look_up(spectrum).models, fit.model.systems
        if len(models) < _MOST_MODELS and all(model.terms.real for model in models if model.systems == systems):
            self._update(spectrum, models=(*models, self._make_model(spectrum, fit, systems)))

    def _make_model(self, spectrum: Spectrum, fit: FrameFit, systems: tuple[str, ...]) -> FrameModel:
        assert fit.uncertainty is not None
        uncertainty, solution = fit.uncertainty, fit.uncertainty.solution
        terms, point = solution.terms.without_spikes(), solution.point
        ordinary = not terms.real and {flag.code for flag in self.bare.conclude(spectrum, fit).flags} <= _OF_ONE_FRAME
        beyond = find_peaks_beyond(terms, fit.recording)
        without_spikes = point.remainder - point.residual * ~solution.used
        has_misfit = measure_correlation_sigmas(uncertainty.residual) > _MISFIT_SIGMAS
        return FrameModel(
            terms,
            systems,
            misfit=solution.misfit if has_misfit else 0.0,
            ordinary=ordinary,
            beyond=add_peaks((), beyond) if beyond else (),
            left=add_peaks((), find_unfitted_peaks(solution)) if has_misfit else (),
            hints=measure_hints(uncertainty) if terms.real else {},
            remainder=_round_curve(_fill_windows(solution, without_spikes)),
            noise=tuple(part.noise for part in solution.terms.parts),
            unrivalled=measure_looseness(uncertainty) if is_unrivalled(uncertainty) else {},
        )

    def _replace_model(self, spectrum: Spectrum, old: FrameModel, new: FrameModel) -> tuple[FrameModel, ...]:
        models = tuple(new if model is old else model for model in self.look_up(spectrum).models)
        self._update(spectrum, models=models)
        return models

    def _update(self, spectrum: Spectrum, **changes: object) -> None:
        self.axes[identify_axis(spectrum)] = replace(self.look_up(spectrum), **changes)  # type: ignore[arg-type]


def choose_models(sample: Iterable[Spectrum], settings: Settings, trials: int = _WITNESSES) -> dict[str, AxisModels]:
    """For the commonest axes that have more than one frame. The sample's order settles only ties.

    Of each axis the brightest frames are tried, and `trials` more, from the dimmest up; of a real series, all.
    """
    by_axis = defaultdict(list)
    for spectrum in sample if settings.model != "plain" else ():
        by_axis[identify_axis(spectrum)].append(spectrum)
    commonest = sorted(by_axis, key=lambda axis: (-len(by_axis[axis]), axis))[:MOST_AXES]
    bare = Frames(settings, {}).bare.settings
    found = {axis: _choose_for_axis(by_axis[axis], bare, trials) for axis in commonest if len(by_axis[axis]) > 1}
    return {axis: known for axis, known in found.items() if known.models or known.bandless}


def _choose_for_axis(spectra: Sequence[Spectrum], settings: Settings, trials: int) -> AxisModels:
    learner, spectra = Learner(settings, {}), sorted(spectra, key=measure_contrast, reverse=True)
    others = spectra[_WITNESSES:]
    places = np.unique(np.linspace(len(others) - 1, 0, min(trials, len(others))).astype(int))
    witnesses = defaultdict(list)  # by the model's terms, which stay while it learns
    for number, spectrum in enumerate([*spectra[:_WITNESSES], *(others[place] for place in places)]):
        if (tried := _try_frame(learner, spectrum)) and number < _WITNESSES:
            witnesses[id(tried[0].terms)].append((measure_contrast(spectrum), tried[1].solution))
    # A trial that gives an anchor costs nothing, since it makes the frame's own row quick.
    if any(model.anchors for model in learner.look_up(spectra[0]).models):
        for place in np.setdiff1d(range(len(others)), places):
            _try_frame(learner, others[place])
    known = learner.look_up(spectra[0])
    models = (_add_common_misfit(model, witnesses[id(model.terms)]) for model in known.models)
    return replace(known, models=_centre_models(learner, list(models), spectra))


def _try_frame(learner: Learner, spectrum: Spectrum) -> tuple[FrameModel, Uncertainty] | None:
    """The model that serves it and its fit, unless it is clean or has no band."""
    with suppress(Exception):  # that frame's row will give the reason
        if found := learner.fit_briefly(spectrum):
            return (found[1], found[0].uncertainty) if found[0].uncertainty else None
        learner.learn_anchor(spectrum, fit := learner.fit(spectrum))
        if fit.model and fit.uncertainty:
            return fit.model, fit.uncertainty
    return None


def _centre_models(frames: Frames, models: Sequence[FrameModel], spectra: Sequence[Spectrum]) -> tuple[FrameModel, ...]:
    """The brightest frame is often the hottest or the coldest; from a typical one most clean fits need a step less."""
    briefs = defaultdict(list)
    for spectrum in spectra if len(spectra) > _WITNESSES and any(model.ordinary for model in models) else ():
        with suppress(Exception):  # that frame's row will give the reason
            if (found := frames.fit_briefly(spectrum)) and found[1].ordinary:
                briefs[found[1]].append(found[0])

    def centre(model: FrameModel) -> FrameModel:
        setup = frames.set_up(model, Recording.of(spectra[0], frames.settings))
        return replace(model, terms=setup.centre_terms(briefs[model]))

    return tuple(centre(model) if model in briefs else model for model in models)


def _add_common_misfit(model: FrameModel, witnesses: Sequence[tuple[float, Solution]]) -> FrameModel:
    """The misfit that the frames share: the mean of their residuals, each over its signal."""
    solutions = [solution for contrast, solution in witnesses if contrast > _DIMMEST_WITNESS * witnesses[0][0]]
    if not model.misfit or len(solutions) < _FEWEST_FOR_COMMON:
        return model
    sums = counts = np.zeros(1)
    squares, left = 0.0, model.left
    for solution in solutions:
        curve = _fill_windows(solution, solution.used * solution.point.residual / np.linalg.norm(solution.point.signal))
        seen = _fill_windows(solution, solution.used)
        sums, counts, squares = sums + curve, counts + seen, squares + float(curve @ curve)
        left = add_peaks(left, find_unfitted_peaks(solution))
    common = np.where(counts >= _FEWEST_FOR_COMMON, sums / np.maximum(counts, 1), 0.0)
    misfit = max(model.misfit, float(np.median([solution.misfit for solution in solutions])))
    model = replace(model, misfit=misfit, left=left)
    if sums @ sums < _BEYOND_NOISE * squares:
        return model
    return replace(model, common=_round_curve(common), frames=len(solutions))


def _fill_windows(solution: Solution, curve: np.ndarray) -> Floats:
    """A curve over a frame's own pixels, as one over all the pixels of the windows."""
    present = mark_present(solution.problem.recordings[0], solution.problem.terms)
    whole = np.zeros(present.size)
    whole[present] = curve
    return whole


def _round_curve(curve: Floats) -> tuple[float, ...]:
    """To the digits that are worth storing."""
    return tuple(float(f"{value:.4g}") for value in curve)
