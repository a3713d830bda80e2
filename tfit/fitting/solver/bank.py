"""A matched filter's bank of templates, which depends on the pixels and not on what they recorded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from tfit.arrays import Floats, Ints
from tfit.memo import memoize
from tfit.radiation import kernels
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2
from tfit.radiation.emitters import Emitters

_CELLS_PER_FWHM = 3
_MOST_CELLS = 2**18
_BATCH_TERMS = 2**17  # of the transforms that are worked on at once: on the finest grids, all would take a gigabyte


class Slide(NamedTuple):
    """At one width, by template and lag: the sum of squares that a positive amplitude removes, the baseline free."""

    explained: Floats
    first_lag: int
    step_nm: float


class Bank:
    """Templates, each of some lines at a Tv and a Tr, at some rising widths on one grid.

    `pixels` are the bytes of rows of `count` numbers: the wavelengths, which are usable, and the baseline's orthonormal
    terms. `shifts_nm` are the least and the greatest to try.
    """

    def __init__(
        self,
        pixels: bytes,
        count: int,
        reach_nm: float,
        shifts_nm: tuple[float, float],
        widths_nm: tuple[float, ...],
        templates: tuple[tuple[Emitters, float, float], ...],
    ) -> None:
        rows = np.frombuffer(pixels).reshape(-1, count)
        lo_nm, hi_nm = rows[0, [0, -1]].tolist()
        finest_nm = max(widths_nm[0] / _CELLS_PER_FWHM, (hi_nm - lo_nm) / _MOST_CELLS)
        margin_nm = reach_nm + 2 * widths_nm[-1] + 3 * finest_nm
        origin_nm, size = lo_nm - margin_nm, _choose_size((hi_nm - lo_nm + 2 * margin_nm) / finest_nm)
        self._cell, self._size = (rows[0] - origin_nm) / finest_nm, size
        sharp = np.array(
            [_draw_template(*recipe, origin_nm, hi_nm + margin_nm, finest_nm, size) for recipe in templates]
        )
        seen, self._by_width = self._transform_rows(rows[1:]), []
        for fwhm_nm in widths_nm:
            # Dropping high frequencies makes a coarser grid. The two binning splines supply part of the width.
            terms = min(size, _choose_size(size * finest_nm * _CELLS_PER_FWHM / fwhm_nm)) // 2 + 1
            step_nm = finest_nm * size / (2 * terms - 2)
            variance = max(VARIANCE_PER_FWHM2 * (fwhm_nm / finest_nm) ** 2 - 2 / 3, 0.0)
            blurred = sharp[:, :terms] * np.exp(-variance / 2 * (np.arange(terms) * (2 * np.pi / size)) ** 2)
            lags = np.arange(round(shifts_nm[0] / step_nm), round(shifts_nm[1] / step_nm) + 1)
            batches = np.array_split(blurred, min(1 + blurred.size // _BATCH_TERMS, len(blurred)))
            norms = np.concatenate([_measure_norms(batch, seen[:, :terms], lags) for batch in batches])
            self._by_width.append((np.conjugate(blurred, out=blurred), norms, lags, step_nm))

    @property
    def nbytes(self) -> int:
        return 2 * self._cell.nbytes + sum(conjugates.nbytes + norms.nbytes for conjugates, norms, *_ in self._by_width)

    def slid(self, flat: Floats) -> Iterator[Slide]:
        """Along data from which the baseline has been taken."""
        (data,) = self._transform_rows(flat[None])
        for conjugates, norms, lags, step_nm in self._by_width:
            overlaps = fft.irfft(conjugates * data[: conjugates.shape[1]]).take(lags, axis=-1)
            yield Slide(np.maximum(overlaps, 0.0) ** 2 / norms, int(lags[0]), step_nm)

    def _transform_rows(self, rows: Floats) -> np.ndarray:
        return fft.rfft(kernels.spread(rows, self._cell, self._size))


bank = memoize(Bank)  # one spectrum is searched several times, and a lab's spectra share their pixels


@memoize
def _draw_template(
    emitters: Emitters, Tv: float, Tr: float, origin_nm: float, end_nm: float, step_nm: float, size: int
) -> np.ndarray:
    lines, ends_nm = emitters.between(origin_nm, end_nm), np.array([origin_nm + 2 * step_nm, end_nm])
    cells = (ends_nm - origin_nm) / step_nm
    return fft.rfft(kernels.deposit_template(lines.wavelength_nm, lines.intensity(Tv, Tr), ends_nm, cells, size))


def _choose_size(cells: float) -> int:
    return 2 * fft.next_fast_len(int(cells / 2) + 2, real=True)


def _measure_norms(templates: np.ndarray, seen: np.ndarray, lags: Ints) -> Floats:
    """By template and lag, the sum of squares over the usable pixels that the baseline cannot take."""
    squares = fft.irfft(fft.rfft(fft.irfft(templates) ** 2).conj() * seen[0])
    whole = squares.take(lags, axis=-1)
    absorbed = (fft.irfft(templates.conj()[:, None] * seen[1:]).take(lags, axis=-1) ** 2).sum(axis=1)
    # Where a template is nearly all baseline, or nearly nothing, what is left of it is the error of the binning.
    least = 0.01 * whole + (1e-6 * squares.max(axis=1, keepdims=True) + 1e-300)
    return np.maximum(whole - absorbed, least)
