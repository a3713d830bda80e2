"""The forward model: lines, through their own shape and the apparatus function, to pixels, with derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from tfit.arrays import Floats, Ints
from tfit.instrument.instrument import Instrument
from tfit.radiation import kernels
from tfit.radiation.emitters import Emitters
from tfit.radiation.grid import CELLS_PER_FWHM, Grid, Shape, cells_per_fwhm
from tfit.radiation.slab import VARIANCE_PER_FWHM2, resolved_transform

Values = Mapping[str, float]
GAUSSIANS = ("gauss_nm", "slit_gauss_nm")
LORENTZIANS = ("lorentz_nm", "slit_lorentz_nm")
_WING_FWHM = 40  # lines this far outside the window still reach into it


@dataclass(frozen=True, eq=False)
class Component:
    """Lines that share one amplitude and one pair of temperatures. The strings name parameters."""

    system: str
    emitters: Emitters
    scale: str = "scale"
    Tv: str = "Tv"
    Tr: str = "Tr"
    optical_depth: str | None = None


@dataclass(frozen=True, eq=False)
class Optics:
    """What lies between the lines and the counts."""

    pixels_nm: Floats
    instrument: Instrument | None = None
    response: Floats | None = None  # at each pixel
    reach_nm: float = 1.5  # the largest shift that the model must serve
    line_shape: str = "voigt"

    @property
    def centre_nm(self) -> float:
        return float(self.pixels_nm[0] + self.pixels_nm[-1]) / 2

    def fwhm_nm(self, values: Values) -> float:
        """Rough width of a line at the window's centre, without its Doppler part."""
        slit_nm = self.instrument.profile(self.centre_nm).fwhm_nm if self.instrument else 0.0
        half_lorentz_nm = sum(values.get(name, 0.0) for name in LORENTZIANS) / 2
        return half_lorentz_nm + math.hypot(half_lorentz_nm, slit_nm, *(values.get(name, 0.0) for name in GAUSSIANS))

    def line_range_nm(self, fwhm_nm: float) -> tuple[float, float]:
        margin_nm = self.reach_nm + _WING_FWHM * fwhm_nm
        return float(self.pixels_nm[0] - margin_nm), float(self.pixels_nm[-1] + margin_nm)


class Model:
    """The components of a spectrum at unit amplitude, for lines about `fwhm_nm` wide.

    Besides the components' own, it reads these parameters, each zero if absent: shift_nm and stretch (of the file's
    axis), gauss_nm and lorentz_nm (FWHM of the lines), slit_gauss_nm, slit_lorentz_nm and skew (of the apparatus).
    """

    def __init__(self, components: Sequence[Component], optics: Optics, fwhm_nm: float) -> None:
        self.components, self.optics, self.fwhm_nm = tuple(components), optics, fwhm_nm
        self._profile = optics.instrument.profile(optics.centre_nm) if optics.instrument else None
        range_nm = optics.line_range_nm(fwhm_nm)
        self.grid = self._make_grid(range_nm)
        self.lines = [each.emitters.near(*range_nm) for each in components]
        self._binned = [self._on_grid(lines) for lines in self.lines]
        self._unspline = self.grid.spline**-2
        self._apparatus = self._unspline * (self.grid.transform(self._profile) if self._profile else 1.0)
        self._from_centre_nm = optics.pixels_nm - optics.centre_nm
        self._cells_per_nm = 1 / self.grid.local_step_nm(optics.pixels_nm)

    def evaluate(self, values: Values, by: Sequence[str] = ()) -> Floats:
        """Shape (components, 1 + len(by), pixels): each component, then its derivatives by the named parameters."""
        cell = self._pixel_cells(values)
        blur = self._apparatus * self._voigt(values)
        result = np.zeros((len(self.components), 1 + len(by), cell.size))
        for index, rows in enumerate(result):
            terms = self._transforms(index, values, by, blur)
            sampled = self._at_pixels(np.array(list(terms.values())), cell)
            curves = dict(zip(terms, sampled, strict=False))
            if "shift_nm" in by or "stretch" in by:
                curves["shift_nm"] = -sampled[-1] * self._cells_per_nm
                curves["stretch"] = curves["shift_nm"] * self._from_centre_nm
            for row, name in enumerate(("", *by)):
                if name in curves:
                    rows[row] = curves[name]
        return result

    def total(self, values: Values, shapes: Sequence[Shape]) -> Floats:
        """The sum of the components at their amplitudes, through each of several other apparatus functions."""
        blur = self._unspline * self._voigt(values)
        summed = sum(
            values[each.scale] * self._transforms(index, values, (), blur)[""]
            for index, each in enumerate(self.components)
        )
        transforms = np.array([self.grid.transform(shape) for shape in shapes]) * summed
        return self._at_pixels(transforms, self._pixel_cells(values))[:-1]

    def parts(self, values: Values, index: int, label: Callable[[Emitters], Ints]) -> dict[int, Floats]:
        """The optically thin emission of one component at unit amplitude, split by a label of its lines."""
        labels = label(self.lines[index])
        kinds = np.unique(labels)
        blur = self._apparatus * self._voigt(values)
        groups = (tuple(array[labels == kind] for array in self._binned[index]) for kind in kinds)
        transforms = np.array([self._thin(index, values, (), blur, group)[""] for group in groups])
        return dict(zip(kinds.tolist(), self._at_pixels(transforms, self._pixel_cells(values)), strict=False))

    def _make_grid(self, range_nm: tuple[float, float]) -> Grid:
        instrument, profile = self.optics.instrument, self._profile
        padding_nm = _WING_FWHM * self.fwhm_nm
        if instrument is None or profile is None:
            return Grid.spanning(*range_nm, self.fwhm_nm / CELLS_PER_FWHM, padding_nm)
        step_nm = profile.fwhm_nm / cells_per_fwhm(profile, profile.fwhm_nm)
        return Grid.spanning(*range_nm, step_nm, padding_nm, lambda nm: instrument.fwhm_nm(nm) / profile.fwhm_nm)

    def _on_grid(self, lines: Emitters) -> tuple[Floats, Floats, Floats, Floats]:
        density = lines.strength / self.grid.local_step_nm(lines.wavelength_nm)
        return self.grid.cell(lines.wavelength_nm), density, lines.vib_K, lines.rot_K

    def _pixel_cells(self, values: Values) -> Floats:
        error_nm = values.get("shift_nm", 0.0) + values.get("stretch", 0.0) * self._from_centre_nm
        return self.grid.cell(self.optics.pixels_nm - error_nm)

    def _at_pixels(self, transforms: np.ndarray, cell: Floats) -> Floats:
        sampled = kernels.sample(fft.irfft(transforms, self.grid.size), cell)
        return sampled if self.optics.response is None else sampled * self.optics.response

    def _voigt(self, values: Values) -> np.ndarray | float:
        """Transform of the part of the apparatus function that parameters describe."""
        if not any(name in values for name in ("slit_gauss_nm", "slit_lorentz_nm", "skew")):
            return 1.0
        k = self.grid.frequency
        variance_nm2 = VARIANCE_PER_FWHM2 * values.get("slit_gauss_nm", 0.0) ** 2
        blur = np.exp(-variance_nm2 / 2 * k * k - values.get("slit_lorentz_nm", 0.0) / 2 * k)
        return blur * np.exp(values["skew"] * self._log_derivative("skew", values)) if "skew" in values else blur

    def _log_derivative(self, name: str, values: Values) -> np.ndarray:
        """Derivative of the logarithm of the profile's transform by a parameter of its shape."""
        k = self.grid.frequency
        if name in GAUSSIANS:
            return -VARIANCE_PER_FWHM2 * values[name] * k * k
        if name in LORENTZIANS:
            return -k / 2
        # A cubic phase is the leading asymmetry of any profile; it is tamed where the profile has no power left.
        phase = k * (self.fwhm_nm * math.sqrt(VARIANCE_PER_FWHM2))
        return 1j * phase**3 / (6 + phase**2)

    def _transforms(self, index: int, values: Values, by: Sequence[str], blur: np.ndarray) -> dict[str, np.ndarray]:
        """Fourier transforms of one component (key "") and of its derivatives."""
        component = self.components[index]
        if component.optical_depth or self.optics.line_shape != "voigt":
            terms = self._resolved(index, values, by, blur)
        else:
            terms = self._thin(index, values, by, blur, self._binned[index])
        for name in by:
            if name in (*GAUSSIANS, *LORENTZIANS, "skew") and name not in terms:
                terms[name] = terms[""] * self._log_derivative(name, values)
        return terms

    def _thin(
        self, index: int, values: Values, by: Sequence[str], blur: np.ndarray, binned: tuple[Floats, ...]
    ) -> dict[str, np.ndarray]:
        component, k = self.components[index], self.grid.frequency
        Tv, Tr = values[component.Tv], values[component.Tr]
        doppler_nm2 = component.emitters.doppler_variance_per_K(self.optics.centre_nm)
        variance_nm2 = doppler_nm2 * Tr + VARIANCE_PER_FWHM2 * values.get("gauss_nm", 0.0) ** 2
        blur = blur * np.exp((-variance_nm2 / 2 * k - values.get("lorentz_nm", 0.0) / 2) * k)
        sticks = kernels.deposit(*binned, Tv, Tr, self.grid.size)
        if component.Tv not in by and component.Tr not in by:
            return {"": fft.rfft(sticks[0]) * blur}
        value, by_Tv, by_Tr = fft.rfft(sticks) * blur
        by_Tr -= value * (doppler_nm2 / 2 * k * k)
        if component.Tv == component.Tr:
            return {"": value, component.Tr: by_Tv + by_Tr}
        return {"": value, component.Tv: by_Tv, component.Tr: by_Tr}

    def _resolved(self, index: int, values: Values, by: Sequence[str], blur: np.ndarray) -> dict[str, np.ndarray]:
        """Where each line's own shape must be drawn, derivatives are finite differences."""
        component = self.components[index]
        roles = {"Tv": component.Tv, "Tr": component.Tr, "optical_depth": component.optical_depth}
        roles |= {"gauss_nm": "gauss_nm", "lorentz_nm": "lorentz_nm"}

        def arguments(point: Values) -> dict[str, float]:
            return {role: point.get(name or "", 0.0) for role, name in roles.items()}

        window_nm = float(self.optics.pixels_nm[0]), float(self.optics.pixels_nm[-1])
        transform = resolved_transform(
            self.lines[index], self.grid, window_nm, self.optics.line_shape, arguments(values)
        )
        blur = blur * self.grid.spline  # the binning spline is divided out on the finer grid
        terms = {"": transform(**arguments(values)) * blur}
        for name in dict.fromkeys(by):
            if name in roles.values():
                step = 1e-6 * max(values[name], 1e-3 if name.endswith("_nm") else 1.0)
                terms[name] = (transform(**arguments({**values, name: values[name] + step})) * blur - terms[""]) / step
        return terms
