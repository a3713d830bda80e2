"""A fit's model with temperatures that are set by hand, for the sliders of the app and of `tfit.explore`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import load_fit_emitters, pose
from tfit.fitting.problem.terms import key_of
from tfit.fitting.result.records import Curves
from tfit.fitting.result.result import Result
from tfit.radiation.components import BandSystem
from tfit.radiation.model import LENGTHS, Model, Optics
from tfit.report.contents import facts, shown

EXPLANATION = (
    "This model is set by hand and is no result: it is thin, with Boltzmann populations, and only its heights and "
    "baseline are fitted."
)
_START_K = 3000.0
_START_PIXELS = 3.0  # of the lines' width, where no fit found it
_NARROWEST_PIXELS = 0.25  # the model's grid goes no finer than lines of this width need


class ByHand:
    """The systems that a fit established, or after a failure those that were named, behind the fit's own optics.

    Attributes:
        temperatures: By system, the names of its "Tr" and "Tv" in `start`; of a thermal fit, that of its "T".
        start: What a slider can set: those temperatures, "shift_nm", and "width". That is the whole FWHM in nm, or
            with a slit function that was given, the Gaussian FWHM that is added to it.
    """

    def __init__(self, result: Result) -> None:
        self._settings = settings = result._settings
        self._prepared = shown.prepare_result(result if result.systems else replace(result, atoms=()))
        systems = list(facts.get_all_systems(result)) or [dataset.system for dataset in settings.datasets]
        if not systems or self._prepared._curves is None:
            raise InputError("No band system was recognised, so there is no model to show: name one, such as CN.")
        self._windows = facts.split_segments(self._prepared._curves)
        self._optics = list(_recall_optics(result) if result._terms else _guess_optics(result, self._windows))
        roles = {"T": "Tr"} if settings.thermal else {"Tr": "Tr", "Tv": "Tv"}
        self.temperatures = {name: {role: key_of(kind, name) for role, kind in roles.items()} for name in systems}
        self.start = {
            key_of(kind, name): _find_start_K(result, name, kind) for name in systems for kind in roles.values()
        }
        optics, values = self._optics[0]
        self.start["shift_nm"] = result.shift_nm.value or 0.0
        whole_nm = result.fwhm_nm or optics.fwhm_nm(values)
        self.start["width"] = values.get("gauss_nm", 0.0) if settings.instrument else whole_nm

    def build_result(self, moved: Mapping[str, float]) -> Result:
        """The result as prepared for drawing, with the curves of these values; the others stay at their start."""
        windows = [self._build_window(index, self.start | dict(moved)) for index in range(len(self._windows))]
        assert self._prepared._curves is not None
        curves = replace(
            self._prepared._curves,
            model=np.concatenate([window.model for window in windows]),
            baseline=np.concatenate([window.baseline for window in windows]),
            parts={name: np.concatenate([window.parts[name] for window in windows]) for name in windows[0].parts},
        )
        return replace(self._prepared, _curves=curves)

    def _build_window(self, index: int, chosen: Mapping[str, float]) -> Curves:
        fitted, zero = self._windows[index], np.zeros(self._windows[index].used.size)
        failed = self._prepared.status == "failed"
        present = [name for name in self.temperatures if failed or fitted.parts[name].any()]
        held = {} if failed else {name: curve for name, curve in fitted.parts.items() if name not in self.temperatures}
        shapes = self._draw_shapes(index, present, chosen)
        line = np.array([zero + 1, np.linspace(-1, 1, zero.size)])
        basis = np.vstack([shapes, line, -line])  # the heights are not negative, and the baseline may move either way
        target = fitted.intensity - fitted.baseline - sum(held.values(), zero)
        curves = nnls(basis[:, fitted.used].T, target[fitted.used])[0][:, None] * basis
        parts = dict.fromkeys(self.temperatures, zero) | dict(zip(present, curves, strict=False)) | held
        baseline = fitted.baseline + curves[len(present) :].sum(axis=0)
        return replace(fitted, model=baseline + sum(parts.values(), zero), baseline=baseline, parts=parts)

    def _draw_shapes(self, index: int, systems: list[str], chosen: Mapping[str, float]) -> Floats:
        """A row for each system, whose peak is 1."""
        optics, fitted = self._optics[index]
        values = fitted | dict(chosen) | {"shift_nm": fitted["shift_nm"] + chosen["shift_nm"] - self.start["shift_nm"]}
        if self._settings.instrument:
            values["gauss_nm"] = chosen["width"]
        else:
            for name in fitted.keys() & {*LENGTHS, "gauss_nm", "lorentz_nm"}:
                values[name] = fitted[name] * chosen["width"] / self.start["width"]
        components = []
        for name in systems:
            emitters = load_fit_emitters(
                facts.get_dataset(self._prepared, name), self._prepared.spectrum.medium, self._settings
            )
            keys = list(self.temperatures[name].values())
            components.append(BandSystem(name, emitters, Tr=keys[0], Tv=keys[-1]))
        width_nm = max(optics.fwhm_nm(values), _NARROWEST_PIXELS * _measure_step_nm(optics.pixels_nm))
        shapes = Model(components, optics, width_nm)(values).shapes
        return shapes / np.maximum(shapes.max(axis=1, keepdims=True), np.finfo(float).tiny)


def _find_start_K(result: Result, system: str, role: str) -> float:
    """The fitted temperature, or for one that was withheld, that from which the last fit started."""
    found = getattr(facts.get_all_systems(result).get(system), role, None)
    starts = result._terms.values if result._terms else {}
    return (found and found.value) or starts.get(key_of(role, system), _START_K)


def _recall_optics(result: Result) -> Iterator[tuple[Optics, dict[str, float]]]:
    """Those of each window, with the fitted values as its model reads them."""
    assert result._terms is not None
    files = [(result.spectrum, result._settings), *result._others]
    problem = pose([Recording.of(*file) for file in files], result._terms, strict=False)
    values = {name: parameter.value for name, parameter in problem.parameters.items()}
    values |= {name: found.value for name, found in result.parameters.items() if found.value is not None}
    for segment in problem.segments:
        yield segment.optics, segment.seen(values)


def _guess_optics(result: Result, windows: list[Curves]) -> Iterator[tuple[Optics, dict[str, float]]]:
    instrument, response = result._settings.instrument, result._settings.response_curve
    for window in windows:
        x = window.wavelength_nm
        width = {} if instrument else {"slit_gauss_nm": _START_PIXELS * _measure_step_nm(x)}
        yield Optics(x, instrument, response(x) if response else None), {"shift_nm": 0.0} | width


def _measure_step_nm(x: Floats) -> float:
    return float(np.median(np.diff(x)))
