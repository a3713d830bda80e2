"""What is worked out once for one of a series' models, and the fit of a frame with that model."""

import math
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property

import numpy as np

from tfit.fitting.frames.anchors import Anchor, can_compare, list_nearest
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.general import fit_frame
from tfit.fitting.frames.models import FrameModel, mark_present, mark_windows
from tfit.fitting.frames.quick import QuickFit
from tfit.fitting.frames.repeatability import separate_common_misfit
from tfit.fitting.frames.screen import Screen
from tfit.fitting.frames.tangent import Tangent
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.problem import Problem
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.objective import Objective, Point
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import ROUGHLY, descend_reweighting
from tfit.fitting.uncertainty.covariance import Uncertainty


class Setup:
    """Its arrays run over every pixel of the windows, also those that a frame lacks.

    The model's own frame is the `_reference`: the model at its start values, plus the remainder that it left there.
    """

    def __init__(self, recording: Recording, model: FrameModel) -> None:
        x = recording.spectrum.wavelength_nm
        whole = replace(recording.spectrum, intensity=np.ones(x.size), sigma=None, saturation=None)
        self.model = model
        self._problem = pose([Recording(whole, recording.settings)], model.terms, strict=False)
        self._start = self._problem.parameters.complete({})
        self._index = np.concatenate([np.flatnonzero(marks) for marks in mark_windows(x, model.terms)])
        self._even = self._problem.usable * 1.0

    def fit_briefly(self, recording: Recording, model: FrameModel, own_terms: Set[str]) -> Brief | None:
        """For a frame that plainly needs nothing more, and that needs those of the model's terms that others lack.

        `model` has the terms of this set-up, and what was learnt of them since.
        """
        if recording.settings.budget or recording.settings.intervals:
            return None
        if model.terms.real:
            return self._fit_near_anchor(recording, model, own_terms)
        return None if own_terms else self._fit_clean(recording)

    def fit(self, recording: Recording, model: FrameModel) -> Uncertainty:
        """By the solver, from the series' start values."""
        return self._separate_common(self._solve(recording), model)

    def make_anchor(self, recording: Recording, solution: Solution | None = None) -> Anchor:
        """`solution` is a fit of that frame, which serves if it was made here."""
        is_known = solution is not None and solution.problem.terms is self.model.terms
        uncertainty = Uncertainty.of(solution) if solution and is_known else self._solve(recording)
        return Anchor(recording.spectrum.intensity.copy(), Tangent.of(uncertainty), is_fitted=True)

    def centre_terms(self, briefs: Sequence[Brief]) -> Terms:
        """To start from the median of these fits."""
        medians = {name: float(np.median([brief.estimates[name][0] for brief in briefs])) for name in self._start}
        return self._problem.terms_at(medians)

    def _solve(self, recording: Recording) -> Uncertainty:
        problem, present = self._pose(recording), mark_present(recording, self.model.terms)
        return fit_frame(problem, self._reference, present, self.model.unrivalled)

    def _separate_common(self, uncertainty: Uncertainty, model: FrameModel) -> Uncertainty:
        if not model.common:
            return uncertainty
        present = mark_present(uncertainty.solution.problem.recordings[0], model.terms)
        return separate_common_misfit(uncertainty, np.array(model.common)[present], model.frames)

    def _fit_near_anchor(self, recording: Recording, model: FrameModel, own_terms: Set[str]) -> Brief | None:
        spectrum = recording.spectrum
        for anchor in list_nearest(model.anchors, spectrum.intensity, self._index) if can_compare(spectrum) else ():
            if not anchor.is_fitted:
                stored = Recording(replace(spectrum, intensity=anchor.intensity), recording.settings)
                anchor.tangent, anchor.is_fitted = self.make_anchor(stored).tangent, True
            if anchor.tangent and (found := anchor.tangent.fit(recording, own_terms)):
                return anchor.tangent.summarise(self._separate_common(found[0], model), found[1], recording)
        return None

    def _fit_clean(self, recording: Recording) -> Brief | None:
        spectrum = recording.spectrum
        if self._quick is None or spectrum.saturation is not None:
            return None
        y, sigma = spectrum.intensity[self._index], None if spectrum.sigma is None else spectrum.sigma[self._index]
        # Only a frame that ends in a zero can be padded.
        is_whole = (spectrum.intensity[0] and spectrum.intensity[-1]) or recording.recorded[self._index].all()
        has_errors_throughout = sigma is None or 0 < sigma.min() <= sigma.max() < math.inf
        if not (is_whole and has_errors_throughout and math.isfinite(y @ y)):
            return None
        quick, screen = self._quick
        place = quick.fit(y, self._even if sigma is None else self._even / sigma, reweigh=sigma is None)
        return screen.summarise(y, place) if place else None

    @cached_property
    def _quick(self) -> tuple[QuickFit, Screen] | None:
        problem, model = self._problem, self.model
        is_clean = model.ordinary and not model.misfit and set(model.systems) == set(problem.leading)
        if not (is_clean and QuickFit.can_serve(problem)):
            return None
        quick = QuickFit(problem)
        return quick, Screen(quick, self._imitate)

    @cached_property
    def _reference(self) -> Point:
        return self._imitate(self._start).solution.point

    def _imitate(self, values: dict[str, float], noise: float | None = None) -> Uncertainty:
        """The fit of a frame with these values, and with the model's remainder for noise: as it is, or of this rms."""
        problem, values = self._problem, self._start | values
        shapes = Objective.at(problem, values, self._even)(values).shapes
        signal = np.dot([values[name] for name in problem.amplitudes], shapes)
        baseline = sum(values[name] * term for name, term in problem.baseline.items())
        remainder = np.array(self.model.remainder)
        scale = noise / (math.sqrt(np.mean(remainder[problem.usable] ** 2)) or 1.0) if noise else 1.0
        (recording,) = problem.recordings
        intensity = np.full(recording.spectrum.intensity.size, np.nan)
        intensity[self._index] = signal + scale * (baseline + remainder)
        imitation = Recording(replace(recording.spectrum, intensity=intensity), recording.settings)
        posed = self._pose(imitation)
        # From another start, a real frame's noise and continuum can settle elsewhere than they did in its own fit.
        for index, level in enumerate(self.model.noise):
            posed = replace(posed, terms=posed.terms.with_part(index, noise=scale * level))
        descent, marks = descend_reweighting(posed, ROUGHLY, values)
        return Uncertainty.of(Solution(descent.objective, descent.point, descent.converged, marks))

    def _pose(self, recording: Recording) -> Problem:
        """A frame that lacks no pixel has the series' own problem, with its intensities."""
        windows = [recording.pixels(part.window_nm) for part in self.model.terms.parts]
        pairs = list(zip(self._problem.segments, windows, strict=True))
        if not all(np.array_equal(segment.pixels.usable, pixels.usable) for segment, pixels in pairs):
            return pose([recording], self.model.terms, strict=False)
        segments = tuple(replace(segment, pixels=pixels) for segment, pixels in pairs)
        return replace(self._problem, recordings=(recording,), segments=segments)
