"""What emits: band systems and atomic lines. On a grid, each gives its Fourier transform, with derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from tfit.arrays import Floats, Ints
from tfit.memo import memoize
from tfit.radiation import kernels
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2, Values
from tfit.radiation.emitters import Emitters
from tfit.radiation.grid import Grid
from tfit.radiation.slab import Slab

ATOMS = "atoms"
BROADENING = ("gauss_nm", "lorentz_nm")
_LARGEST_KEPT = 2**13  # cells of a grid whose recent transforms are kept, which then take up to 13 MB

Slopes = dict[str, Callable[[], np.ndarray]]


class Emission(NamedTuple):
    """A component's transform at unit amplitude, smoothed by the binning spline. A derivative is computed on demand."""

    transform: np.ndarray
    slopes: Mapping[str, Callable[[], np.ndarray]]


@dataclass(frozen=True)
class Canvas:
    """Where components are drawn. Lines beyond `core_nm` reach the window only with their wings."""

    grid: Grid
    window_nm: tuple[float, float]
    core_nm: tuple[float, float]
    line_shape: str = "voigt"

    @property
    def centre_nm(self) -> float:
        return sum(self.window_nm) / 2


class Component(Protocol):
    """Anything with one linear amplitude. `group` is what it is reported under, and `amplitude` names a parameter."""

    @property
    def group(self) -> str: ...

    @property
    def amplitude(self) -> str: ...

    def emit(self, canvas: Canvas, values: Values) -> Emission: ...


@dataclass(frozen=True, eq=False)
class BandSystem:
    """Molecular lines that share one amplitude and one pair of temperatures. The other strings name parameters.

    `levels` gives, for some upper levels v, the logarithm of their population over its Boltzmann share.
    """

    group: str
    emitters: Emitters
    amplitude: str = "scale"
    Tv: str = "Tv"
    Tr: str = "Tr"
    optical_depth: str | None = None
    levels: tuple[tuple[int, str], ...] = ()

    def emit(self, canvas: Canvas, values: Values) -> Emission:
        if self.optical_depth or canvas.line_shape != "voigt":
            return self._emit_resolved(canvas, values)
        return self._emit_thin(canvas, values)

    def split(
        self, canvas: Canvas, values: Values, labels: Ints, shares: Floats | float = 1.0
    ) -> dict[int, np.ndarray]:
        """The optically thin transform, split by a label for each of its `lines`, each at its share."""
        lines = self.lines(canvas)
        intensity = lines.intensity(values[self.Tv], values[self.Tr]) * self._compute_excess(canvas, values) * shares
        present = np.bincount(labels) > 0
        kinds = present.nonzero()[0].tolist()
        cell, grid = _place_lines(self.emitters, canvas), canvas.grid
        sticks = kernels.deposit_groups(cell, intensity, (present.cumsum() - 1)[labels], len(kinds), grid.size)
        transforms = fft.rfft(sticks * grid.cells_per_nm) * self._transform_line_shape(canvas, values)
        return dict(zip(kinds, transforms, strict=True))

    def lines(self, canvas: Canvas) -> Emitters:
        return _select_lines(self.emitters, canvas)

    def _compute_excess(self, canvas: Canvas, values: Values) -> Floats | float:
        """Of each line's upper level, as a factor."""
        if not self.levels:
            return 1.0
        v_upper = _list_upper_levels(self.emitters, canvas)
        logs = np.zeros(max(v_upper.max(initial=0), *(v for v, _ in self.levels)) + 1)
        logs[[v for v, _ in self.levels]] = [values[name] for _, name in self.levels]
        return np.exp(logs)[v_upper]

    def _differentiate_levels(self, canvas: Canvas, values: Values, escaping: Callable[[], Floats | float]) -> Slopes:
        """Each is that level's own light. `escaping` gives the share of each line's light that leaves the plasma."""

        @cache
        def split_light() -> dict[int, np.ndarray]:
            return self.split(canvas, values, _list_upper_levels(self.emitters, canvas), escaping())

        nothing = np.zeros(canvas.grid.frequency.size)
        return {name: partial(lambda v: split_light().get(v, nothing), v) for v, name in self.levels}

    def _transform_line_shape(self, canvas: Canvas, values: Values) -> Floats:
        variance_nm2 = self.emitters.doppler_variance_per_K(canvas.centre_nm) * values[self.Tr]
        variance_nm2 += VARIANCE_PER_FWHM2 * values.get("gauss_nm", 0.0) ** 2
        return canvas.grid.voigt(variance_nm2, values.get("lorentz_nm", 0.0))

    def _emit_thin(self, canvas: Canvas, values: Values) -> Emission:
        grid, Tv, Tr = canvas.grid, values[self.Tv], values[self.Tr]
        if self.levels or grid.size > _LARGEST_KEPT:
            sticks = _transform_sticks(self.emitters, canvas, Tv, Tr, self._compute_excess(canvas, values))
        else:
            sticks = _recent_sticks(self.emitters, canvas, Tv, Tr)
        transform, by_vib, by_rot = sticks * self._transform_line_shape(canvas, values)

        def by_Tr() -> np.ndarray:
            doppler = transform * (self.emitters.doppler_variance_per_K(canvas.centre_nm) / 2 * grid.frequency_squared)
            return (by_rot + by_vib if self.Tv == self.Tr else by_rot) * Tr**-2 - doppler

        slopes = {
            self.Tv: lambda: by_vib * Tv**-2,
            self.Tr: by_Tr,
            "gauss_nm": lambda: transform * (-VARIANCE_PER_FWHM2 * values["gauss_nm"] * grid.frequency_squared),
            "lorentz_nm": lambda: transform * (-grid.frequency / 2),
        }
        return Emission(transform, slopes | self._differentiate_levels(canvas, values, lambda: 1.0))

    def _emit_resolved(self, canvas: Canvas, values: Values) -> Emission:
        """Where each line's own shape must be drawn, derivatives are finite differences."""
        roles = {"Tv": self.Tv, "Tr": self.Tr, "optical_depth": self.optical_depth or ""}
        roles |= {name: name for name in BROADENING}

        def arguments(point: Values) -> dict[str, float]:
            return {role: point.get(name, 0.0) for role, name in roles.items()}

        grid, excess = canvas.grid, self._compute_excess(canvas, values)
        slab = Slab(self.lines(canvas), excess, grid, canvas.window_nm, canvas.line_shape, arguments(values))
        transform = slab.draw(**arguments(values)) * grid.spline  # the binning spline was divided out on its own grid

        def slope(name: str) -> np.ndarray:
            step = 1e-6 * max(values[name], 1e-3 if name in BROADENING else 1.0)
            return (slab.draw(**arguments({**values, name: values[name] + step})) * grid.spline - transform) / step

        slopes: Slopes = {name: partial(slope, name) for name in roles.values()}
        return Emission(
            transform, slopes | self._differentiate_levels(canvas, values, lambda: slab.escape(**arguments(values)))
        )


@dataclass(frozen=True)
class AtomicLine:
    """One line of unit area. `width` names the FWHM of its own Lorentzian broadening, if it has any."""

    amplitude: str
    position: str
    width: str | None = None
    group: str = ATOMS

    def emit(self, canvas: Canvas, values: Values) -> Emission:
        k, at_nm = canvas.grid.frequency, values[self.position]
        transform = transform_line(canvas.grid, at_nm, values[self.width] if self.width else 0.0)
        slopes = {
            self.position: lambda: transform * (-1j * canvas.grid.step_nm / canvas.grid.local_step_nm(at_nm) * k),
            self.width or "": lambda: transform * (-k / 2),
        }
        return Emission(transform, slopes)


def transform_line(grid: Grid, wavelength_nm: float, lorentz_nm: float = 0.0) -> np.ndarray:
    offset_nm = float(grid.cell(wavelength_nm)) * grid.step_nm
    ramp = kernels.geometric(complex(-lorentz_nm / 2, -offset_nm) * grid.frequency[1], grid.frequency.size)
    return ramp * (grid.spline / grid.local_step_nm(wavelength_nm))


def _select_lines(emitters: Emitters, canvas: Canvas) -> Emitters:
    """The lines that lie on the grid. Their cells, levels and intensities must all come from this one selection."""
    return emitters.between(*canvas.grid.range_nm)


@memoize
def _place_lines(emitters: Emitters, canvas: Canvas) -> Floats:
    """The cell of each line that lies on the grid."""
    return canvas.grid.cell(_select_lines(emitters, canvas).wavelength_nm)


@memoize
def _list_upper_levels(emitters: Emitters, canvas: Canvas) -> Ints:
    return _select_lines(emitters, canvas).field("v_upper")


def _transform_sticks(
    emitters: Emitters, canvas: Canvas, Tv: float, Tr: float, factors: Floats | float = 1.0
) -> np.ndarray:
    """Rows: the lines, and the same weighted by their vibrational and by their rotational energy."""
    grid, lines = canvas.grid, _select_lines(emitters, canvas)
    intensity = lines.intensity(Tv, Tr) * factors
    sticks = kernels.deposit(_place_lines(emitters, canvas), intensity, lines.vib_K, lines.rot_K, grid.size)
    return fft.rfft(sticks * grid.cells_per_nm)


# A refit starts where the last one ended, or from a standard start.
_recent_sticks = lru_cache(maxsize=64)(_transform_sticks)


@memoize
def draw_template(emitters: Emitters, canvas: Canvas, Tv: float, Tr: float) -> np.ndarray:
    """The transform of the optically thin lines of the core at fixed temperatures, kept for the next caller."""
    grid, lines = canvas.grid, emitters.between(*canvas.core_nm)
    sticks = kernels.deposit_template(
        lines.wavelength_nm, lines.intensity(Tv, Tr), grid.node_nm, grid.node_cell, grid.size
    )
    doppler = grid.voigt(emitters.doppler_variance_per_K(canvas.centre_nm) * Tr)
    return (fft.rfft(sticks * grid.cells_per_nm) * doppler).astype(np.complex64)  # a survey keeps over a thousand
