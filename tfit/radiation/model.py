"""The forward model: components, through the slit function and the axis, to pixels, with derivatives."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from tfit.arrays import Floats
from tfit.instrument.instrument import Instrument
from tfit.radiation import kernels
from tfit.radiation.apparatus import SHAPE, VARIANCE_PER_FWHM2, Apparatus, Values, estimate_voigt_width_nm
from tfit.radiation.components import BROADENING, Canvas, Component
from tfit.radiation.grid import CELLS_PER_FWHM, Grid, Shape, choose_cells_per_fwhm

# The coefficients of a polynomial in the distance from the origin. A scanning drive's error needs the higher ones.
AXIS = ("shift_nm", "stretch", "curvature", "axis_cubic", "axis_quartic", "axis_quintic")
LENGTHS = ("slit_gauss_nm", "slit_lorentz_nm", "tail_nm")
_WING_FWHM, _CORE_FWHM = 40, 6  # lines this far outside the window still reach into it, with wings or more
_GRIDS_AN_OCTAVE = 3  # widths are rounded to these steps, so that fits can share their grids
_ACROSS = np.linspace(-1, 1, 1001)  # where a profile is sampled for its width


@dataclass(frozen=True, eq=False)
class Optics:
    """What lies between the lines and the counts.

    Attributes:
        response: At each pixel.
        reach_nm: The largest error of the axis that the model must serve.
        origin_nm: Where the axis is off by just shift_nm; by default the window's centre.
        from_width_origin_nm: How far that centre is from where the fitted widths hold.
        per_wavenumber: The intensity is per cm⁻¹, and a width that is not calibrated is constant in cm⁻¹.
        joins_nm: Where exposures were glued together, by the parameter that is the logarithm of the step in gain.
    """

    pixels_nm: Floats
    instrument: Instrument | None = None
    response: Floats | None = None
    reach_nm: float = 1.5
    line_shape: str = "voigt"
    origin_nm: float | None = None
    from_width_origin_nm: float = 0.0
    per_wavenumber: bool = False
    joins_nm: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def window_nm(self) -> tuple[float, float]:
        return float(self.pixels_nm[0]), float(self.pixels_nm[-1])

    @cached_property
    def centre_nm(self) -> float:
        return sum(self.window_nm) / 2

    @cached_property
    def from_origin_nm(self) -> Floats:
        return self.pixels_nm - (self.origin_nm or self.centre_nm)

    @cached_property
    def across(self) -> Floats:
        """From -1 to 1 over the window."""
        return (self.pixels_nm - self.centre_nm) / (self.window_nm[1] - self.centre_nm or 1.0)

    @cached_property
    def calibrated_fwhm_nm(self) -> float:
        return float(self.instrument.fwhm_nm(self.centre_nm)) if self.instrument else 0.0

    @cached_property
    def gain(self) -> Floats | None:
        """What a pixel records of a unit of light per nm."""
        if not self.per_wavenumber:
            return self.response
        return (self.pixels_nm / self.centre_nm) ** 2 * (1.0 if self.response is None else self.response)

    @cached_property
    def gain_shapes(self) -> dict[str, Floats]:
        """By parameter, what a unit of it adds to the logarithm of each pixel's gain."""
        steps = {name: 1.0 * (self.pixels_nm > at_nm) for name, at_nm in self.joins_nm.items()}
        return {"response_tilt": self.across / 2} | steps

    def widening(self, values: Values) -> float:
        """The fitted slit function's width here, over that at the origin."""
        return math.exp(values.get("width_slope", 0.0) * self.from_width_origin_nm)

    def fwhm_nm(self, values: Values) -> float:
        """Rough width of a line at the window's centre, without its Doppler part."""
        factor = self.widening(values)
        gauss_nm = math.hypot(
            self.calibrated_fwhm_nm, values.get("gauss_nm", 0.0), factor * values.get("slit_gauss_nm", 0.0)
        )
        return estimate_voigt_width_nm(
            gauss_nm, values.get("lorentz_nm", 0.0) + factor * values.get("slit_lorentz_nm", 0.0)
        )

    def axis_error_nm(self, values: Values, at_nm: Floats | float | None = None) -> Floats:
        """The file's axis minus the true one; by default at each pixel."""
        distance_nm = self.from_origin_nm if at_nm is None else np.asarray(at_nm) - (self.origin_nm or self.centre_nm)
        error_nm = np.zeros(distance_nm.shape)
        for name in AXIS[max((power for power, name in enumerate(AXIS) if name in values), default=0) : 0 : -1]:
            error_nm = (error_nm + values.get(name, 0.0)) * distance_nm
        return error_nm + values.get(AXIS[0], 0.0)


class Model:
    """The components of a spectrum at unit amplitude, for lines about `fwhm_nm` wide.

    Besides the components' own, it reads these parameters, each zero if absent: those of AXIS and of the slit
    function's SHAPE; width_slope, the relative change of the latter's width per nm; and response_tilt, the relative
    change of the response from one end of the window to the other.
    """

    def __init__(self, components: Sequence[Component], optics: Optics, fwhm_nm: float) -> None:
        self.components, self.optics = tuple(components), optics
        self.fwhm_nm = 2 ** (round(_GRIDS_AN_OCTAVE * math.log2(fwhm_nm)) / _GRIDS_AN_OCTAVE)
        self.grid, self.calibrated = _build_grid(
            optics.window_nm, optics.reach_nm, self.fwhm_nm, optics.instrument, optics.per_wavenumber
        )
        (lo_nm, hi_nm), margin_nm = optics.window_nm, optics.reach_nm + _CORE_FWHM * self.fwhm_nm + 0.25
        self.canvas = Canvas(self.grid, (lo_nm, hi_nm), (lo_nm - margin_nm, hi_nm + margin_nm), optics.line_shape)
        self._cells_by: dict[str, Floats] = {}

    def with_optics(self, optics: Optics) -> "Model":
        """For some of its pixels. The grid stays, and with it the templates that have been drawn there."""
        moved = copy.copy(self)
        moved.optics, moved._cells_by = optics, {}
        return moved

    def cells_by(self, name: str) -> Floats:
        """The derivative of each pixel's place on the grid by a parameter of AXIS."""
        if name not in self._cells_by:
            optics = self.optics
            self._cells_by[name] = -(optics.from_origin_nm ** AXIS.index(name)) / self.grid.local_step_nm(
                optics.pixels_nm
            )
        return self._cells_by[name]

    def __call__(self, values: Values) -> "Evaluation":
        return Evaluation(self, values)


class Evaluation:
    """A model at one set of values. `shapes` has a row for each component and a column for each pixel."""

    def __init__(self, model: Model, values: Values) -> None:
        optics, self.model, self.values = model.optics, model, values
        self._widening = optics.widening(values)
        shape = {name: values[name] * (self._widening if name in LENGTHS else 1) for name in SHAPE if name in values}
        self.apparatus = Apparatus(model.grid, shape, optics.calibrated_fwhm_nm)
        self._blur = model.calibrated * self.apparatus.transform
        self._cell = model.grid.cell(optics.pixels_nm - optics.axis_error_nm(values))
        self._gain = optics.gain
        for name, shape_of_gain in optics.gain_shapes.items():
            if size := values.get(name):
                self._gain = np.exp(size * shape_of_gain) * (1.0 if self._gain is None else self._gain)
        self._emissions = [component.emit(model.canvas, values) for component in model.components]
        self._transforms = np.array([emission.transform for emission in self._emissions]).reshape(-1, self._blur.size)
        self.shapes = self.draw(self._transforms)

    def draw(self, transforms: np.ndarray) -> Floats:
        """What the pixels record of each row of components' transforms."""
        return self._sample_at_pixels(transforms * self._blur)[:-1]

    def slopes(self, amplitudes: Floats, by: Sequence[str]) -> Floats:
        """The derivative of the components' sum by each named parameter; zero for one that it does not read."""
        total = np.dot(amplitudes, self._transforms)
        seen = total * self.model.calibrated
        terms = {"": total * self._blur}
        for name in by:
            if name in SHAPE:
                terms[name] = (seen * self._widening if name in LENGTHS else seen) * self.apparatus.slope(name)
            elif name == "width_slope":
                terms[name] = seen * self.apparatus.widening() * self.model.optics.from_width_origin_nm
        wanted = set(by)
        for amplitude, emission in zip(amplitudes.tolist(), self._emissions, strict=True):
            if not amplitude:
                continue
            blur = amplitude * self._blur
            for name in wanted.intersection(emission.slopes):
                slope = emission.slopes[name]() * blur
                terms[name] = terms[name] + slope if name in terms else slope
        sampled = self._sample_at_pixels(np.array(list(terms.values())))
        curves = dict(zip(terms, sampled, strict=False))
        slopes = np.zeros((len(by), self._cell.size))
        for row, name in enumerate(by):
            if name in AXIS:
                slopes[row] = sampled[-1] * self.model.cells_by(name)
            elif name in self.model.optics.gain_shapes:
                slopes[row] = curves[""] * self.model.optics.gain_shapes[name]
            elif name in curves:
                slopes[row] = curves[name]
        return slopes

    def through(self, amplitudes: Floats, changes: Sequence[np.ndarray]) -> Floats:
        """The components' sum, with each of these transforms in place of the fitted slit function's."""
        return self._sample_at_pixels(
            np.array(changes) * (np.dot(amplitudes, self._transforms) * self.model.calibrated)
        )[:-1]

    def recalibrated(self, amplitudes: Floats, profiles: Sequence[Shape]) -> Floats:
        """The components' sum, with each of these profiles in place of the instrument's."""
        grid = self.model.grid
        total = amplitudes @ self._transforms * self.apparatus.transform / grid.spline**2
        return self._sample_at_pixels(np.array([grid.transform(profile) for profile in profiles]) * total)[:-1]

    def fwhm_nm(self) -> float:
        """The whole width of a line at the window's centre, without its Doppler part."""
        grid, (gauss_nm, lorentz_nm) = self.model.grid, (self.values.get(name, 0.0) for name in BROADENING)
        line = grid.voigt(VARIANCE_PER_FWHM2 * gauss_nm**2, lorentz_nm)
        spline, half = fft.irfft(self._blur * line * grid.spline, grid.size), grid.size // 2
        reach = min(5 * self.model.optics.fwhm_nm(self.values) / grid.step_nm + 3, half - 4)
        profile = kernels.sample(np.concatenate((spline[half:], spline[:half]))[None], half + reach * _ACROSS)[0]
        (above,) = (profile > profile.max() / 2).nonzero()
        return float((above[-1] - above[0] + 1) * reach * (_ACROSS[1] - _ACROSS[0]) * grid.step_nm)

    def _sample_at_pixels(self, transforms: np.ndarray) -> Floats:
        """With a last row more: the slope of the first."""
        if not len(transforms):
            return np.zeros((1, self._cell.size))
        sampled = kernels.sample(fft.irfft(transforms, self.model.grid.size), self._cell)
        return sampled if self._gain is None else sampled * self._gain


@lru_cache(maxsize=64)
def _build_grid(
    window_nm: tuple[float, float], reach_nm: float, fwhm_nm: float, instrument: Instrument | None, per_wavenumber: bool
) -> tuple[Grid, np.ndarray]:
    """Also the transform of the calibrated profile, with the two splines (binning and sampling) divided out."""
    centre_nm, padding_nm = sum(window_nm) / 2, _WING_FWHM * fwhm_nm
    lo_nm, hi_nm = max(window_nm[0] - reach_nm - padding_nm, window_nm[0] / 2), window_nm[1] + reach_nm + padding_nm
    if instrument is None:
        relative_step = (lambda nm: (nm / centre_nm) ** 2) if per_wavenumber else None
        grid = Grid.spanning(lo_nm, hi_nm, fwhm_nm / CELLS_PER_FWHM, padding_nm, relative_step)
        return grid, grid.spline**-2
    profile = instrument.profile(centre_nm)
    step_nm = profile.fwhm_nm / choose_cells_per_fwhm(profile, profile.fwhm_nm)
    power = 2 if per_wavenumber and len(instrument.widths.fwhm_nm) == 1 else 0  # one stated width holds in cm⁻¹

    def relative_width(nm: Floats) -> Floats:
        return instrument.fwhm_nm(nm) / profile.fwhm_nm * (nm / centre_nm) ** power

    grid = Grid.spanning(lo_nm, hi_nm, step_nm, padding_nm, relative_width)
    return grid, grid.transform(profile) / grid.spline**2
