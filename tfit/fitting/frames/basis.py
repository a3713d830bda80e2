"""A band system's spectrum as a sum of a few fixed curves, whose coefficients follow the temperatures.

Within a tile of the (log Tv, log Tr) plane it is a Chebyshev series, reduced to its leading singular vectors. The tiles
lie on a fixed lattice and are made as they are needed, so a frame's fit does not depend on the frames before it.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numba
import numpy as np
from scipy import fft

from tfit.arrays import Floats
from tfit.jit import MATRIX, compiled
from tfit.radiation.apparatus import Values
from tfit.radiation.components import BandSystem, Canvas, Emission
from tfit.radiation.emitters import Emitters
from tfit.radiation.kernels import sample
from tfit.radiation.model import AXIS, Evaluation

TOLERANCE = 2e-6  # of the spectrum's norm; a peak of a million counts still has a hundred times as much noise
_ORDER = 8  # in each temperature
_HALF_TILE = math.log(2.25) / 2
_FARTHEST_TILE = 1  # from the centre; a descent that strays further is not worth a tile
_SPLINE_CELLS = 2
_NODES = np.polynomial.chebyshev.chebpts1(_ORDER)
_FROM_NODES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _ORDER - 1))


@dataclass(frozen=True, eq=False)
class Tile:
    """`curves` are Fourier transforms, as pairs of reals, and `series` the Chebyshev series of their coefficients."""

    series: Floats
    curves: Floats


@dataclass(frozen=True, eq=False)
class LowRank:
    """Stands in for an optically thin `band` with no broadening of its own, on one canvas."""

    band: BandSystem
    centre_K: tuple[float, float]  # Tv, Tr
    _tiles: dict[tuple[int, int], Tile | None] = field(default_factory=dict)

    @property
    def group(self) -> str:
        return self.band.group

    @property
    def amplitude(self) -> str:
        return self.band.amplitude

    def emit(self, canvas: Canvas, values: Values) -> Emission:
        band = self.band
        if (found := self.expand(canvas, values)) is None:
            return band.emit(canvas, values)
        transform, by_Tv, by_Tr = (found[0] @ found[1].curves).view(complex)
        slopes = {band.Tv: lambda: by_Tv, band.Tr: lambda: by_Tr + by_Tv if band.Tv == band.Tr else by_Tr}
        return Emission(transform, slopes)

    def expand(self, canvas: Canvas, values: Values) -> tuple[Floats, Tile] | None:
        """The coefficients of a tile's curves, as rows: of the spectrum, and of its derivatives by Tv and by Tr."""
        Tv, Tr = values[self.band.Tv], values[self.band.Tr]
        x, y = math.log(Tv / self.centre_K[0]) / _HALF_TILE, math.log(Tr / self.centre_K[1]) / _HALF_TILE
        place = round(x / 2), round(y / 2)
        if place not in self._tiles:
            near = max(map(abs, place)) <= _FARTHEST_TILE
            self._tiles[place] = _make_tile(self.band.emitters, canvas, self.centre_K, place) if near else None
        if (tile := self._tiles[place]) is None:
            return None
        at = x - 2 * place[0], y - 2 * place[1]
        return _sum_chebyshev(tile.series, _ORDER, *at, _HALF_TILE * Tv, _HALF_TILE * Tr), tile


@compiled((MATRIX, numba.int64, *[numba.float64] * 4))
def _sum_chebyshev(coefficients: Floats, order: int, x: float, y: float, x_unit: float, y_unit: float) -> Floats:
    """Series in x and y, one a column. Rows: their values, and derivatives by x * x_unit and by y * y_unit.

    The first series is the logarithm of a factor on all the others.
    """
    terms, slopes = np.ones((2, order)), np.zeros((2, order))
    for axis in range(2):
        at = y if axis else x
        terms[axis, 1], slopes[axis, 1] = at, 1.0
        for n in range(2, order):
            terms[axis, n] = 2 * at * terms[axis, n - 1] - terms[axis, n - 2]
            slopes[axis, n] = 2 * terms[axis, n - 1] + 2 * at * slopes[axis, n - 1] - slopes[axis, n - 2]
    count = coefficients.shape[1]
    sums, rows = np.zeros((3, count)), np.empty((3, count - 1))
    for i in range(order):
        for j in range(order):
            for k in range(count):
                coefficient = coefficients[i * order + j, k]
                sums[0, k] += coefficient * terms[0, i] * terms[1, j]
                sums[1, k] += coefficient * (slopes[0, i] * terms[1, j] / x_unit)
                sums[2, k] += coefficient * (terms[0, i] * slopes[1, j] / y_unit)
    factor = np.exp(sums[0, 0])
    for row in range(3):
        for k in range(1, count):
            rows[row, k - 1] = factor * (sums[row, k] + (sums[row, 0] * sums[0, k] if row else 0.0))
    return rows


@lru_cache(maxsize=16)  # the trials of a series' model need the same tiles as its rows
def _make_tile(
    emitters: Emitters, canvas: Canvas, centre_K: tuple[float, float], place: tuple[int, int]
) -> Tile | None:
    """None where the series does not converge."""
    vib_K, rot_K = (
        (centre * np.exp((2 * at + _NODES) * _HALF_TILE)).tolist() for centre, at in zip(centre_K, place, strict=True)
    )
    band = BandSystem("", emitters)
    nodes = ({"Tv": Tv, "Tr": Tr} for Tv in vib_K for Tr in rot_K)
    spectra = np.array([band.emit(canvas, node).transform for node in nodes]).view(float)
    if not (areas := spectra[:, :1].copy()).min() > 1e-100:
        return None
    spectra /= areas
    strengths, directions = np.linalg.eigh(spectra @ spectra.T)
    leading = directions[:, strengths > TOLERANCE**2 * strengths[-1] / _ORDER**2]
    series = np.kron(_FROM_NODES, _FROM_NODES) @ np.hstack([np.log(areas), leading])
    curves = leading.T @ spectra
    sizes = np.linalg.norm(series[:, 1:] * np.linalg.norm(curves, axis=1), axis=1).reshape(_ORDER, _ORDER)
    # The terms fall geometrically, so the first that is left out follows from the last two.
    left_out = max(rows[-1].max() ** 2 / (rows[-2].max() + TOLERANCE * sizes[0, 0]) for rows in (sizes, sizes.T))
    return Tile(series, curves) if left_out < TOLERANCE * sizes[0, 0] else None


class Blurred:
    """Where the apparatus function is known, the curves are convolved with it once, and a frame needs no transform."""

    def __init__(self, start: Evaluation, searched: Sequence[str]) -> None:
        self._model, self._searched = start.model, searched
        self._blur = start.model.calibrated * start.apparatus.transform
        self._bands = [part for part in start.model.components if isinstance(part, LowRank)]
        self._curves: dict[Tile, Floats] = {}
        self._along = {row: start.model.cells_by(name) for row, name in enumerate(searched) if name in AXIS}

    @staticmethod
    def can_serve(start: Evaluation, searched: Collection[str]) -> bool:
        bands = [part.band for part in start.model.components if isinstance(part, LowRank)]
        known = {*AXIS, *(name for band in bands for name in (band.Tv, band.Tr))}
        has_gain = start.model.optics.gain_shapes.keys() & start.values.keys()
        return len(bands) == len(start.model.components) and set(searched) <= known and not has_gain

    def __call__(self, values: Values) -> tuple[Floats, Floats] | None:
        """Each band's shape, and its slopes by the searched parameters; None beyond the tiles."""
        model, optics = self._model, self._model.optics
        cell = model.grid.cell(optics.pixels_nm - optics.axis_error_nm(values))
        # Only the cells under the pixels, with the spline's reach: the rest of the grid is room for the lines' wings.
        first, last = max(int(cell[0]) - _SPLINE_CELLS, 0), int(cell[-1]) + _SPLINE_CELLS + 1
        rows = np.zeros((len(self._bands), 1 + len(self._searched), cell.size))
        for own, stand_in in zip(rows, self._bands, strict=True):
            if (found := stand_in.expand(model.canvas, values)) is None:
                return None
            coefficients, tile = found
            if tile not in self._curves:
                self._curves[tile] = fft.irfft(tile.curves.view(complex) * self._blur, model.grid.size)
            sampled = sample(coefficients @ self._curves[tile][:, first:last], cell - first)
            own[0] = sampled[0]
            for name, slope in ((stand_in.band.Tv, sampled[1]), (stand_in.band.Tr, sampled[2])):
                if name in self._searched:
                    own[1 + self._searched.index(name)] += slope
            for row, along in self._along.items():
                np.multiply(sampled[3], along, out=own[1 + row])
        if optics.gain is not None:
            rows *= optics.gain
        return rows[:, 0], rows[:, 1:]
