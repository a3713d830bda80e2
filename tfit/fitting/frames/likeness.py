"""Whether a real frame's residual is like its anchor's, so that the diagnostics would say the same of both.

A flag that is added to `diagnostics/` is heeded here too, unless it hangs on a change of the residual that passes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import find_threshold
from tfit.fitting.choice.plasma import propose_hot_or_thick
from tfit.fitting.choice.systems import propose_systems
from tfit.fitting.frames.suitability import LEAST_HINT
from tfit.fitting.solver.departures import shape_populations
from tfit.fitting.solver.linear import project_out
from tfit.fitting.solver.outliers import OUTLIER_SIGMAS
from tfit.fitting.solver.weights import measure_correlation_sigmas
from tfit.fitting.uncertainty.covariance import Uncertainty, weigh_curves

_LIKE_NOISE = 1.5  # a factor in the weighted residual's variance: a fifth in the sigma
_LIKE_MISFIT = 0.25  # in the correlation of neighbouring pixels, which tells misfit from noise
_STRONGER_SIGN = 1.5  # times a term's gain in the anchor, where it was judged
_DISAGREEMENT = 3.0  # in chi-square: from a little more, a window's own temperature widens the bar
_PEAK_GROWTH = 1.3  # a peak of the anchor's residual may grow by so much, and by half of what noise can reach
_LINE_SIGMAS = math.sqrt(find_threshold("line"))
_LINE_WIDTHS_FWHM = (1.5, 6.0)  # the boxes that stand in for a narrow and a broad atomic line


class _Sign(NamedTuple):
    """The shape of a term that would change a row, and the gain in chi-square from which it may."""

    shape: Floats
    threshold: float
    positive: bool = False


class Likeness:
    """A residual here runs over the anchor's observations, and has its weights."""

    def __init__(self, anchor: Uncertainty) -> None:
        solution, self._usual = anchor.solution, anchor.residual
        self._pixels = int(np.count_nonzero(solution.used))
        shapes, thresholds, positive = zip(*_list_signs(anchor), strict=True)
        signs = project_out(weigh_curves(solution, np.array(shapes)), anchor.basis)
        self._signs = signs / np.sqrt(np.vecdot(signs, signs) + 1e-300)[:, None]
        self._lowest_scores = np.where(positive, 0.0, -math.inf)
        self._most_gains = np.maximum(thresholds, _STRONGER_SIGN * self._measure_gains(self._usual))
        fwhm_pixels = solution.line_width_nm(0) / solution.problem.segments[0].pixels.step_nm
        lines = {max(round(factor * fwhm_pixels), 2): _LINE_SIGMAS for factor in _LINE_WIDTHS_FWHM}
        self._peak_sigmas = {1: OUTLIER_SIGMAS} | lines  # by width in pixels

    def holds_for(self, residual: Floats) -> bool:
        louder = float(residual @ residual / (self._usual @ self._usual))
        smoother = measure_correlation_sigmas(residual) - measure_correlation_sigmas(self._usual)
        return (
            1 / _LIKE_NOISE < louder < _LIKE_NOISE
            and abs(smoother) < _LIKE_MISFIT * math.sqrt(residual.size)
            # A quieter frame would get larger weights, and so larger gains.
            and bool((self._measure_gains(residual) < min(louder, 1.0) * self._most_gains).all())
            and not self._has_new_peak(residual)
        )

    def _measure_gains(self, residual: Floats) -> Floats:
        return np.maximum(self._signs @ residual, self._lowest_scores) ** 2

    def _has_new_peak(self, residual: Floats) -> bool:
        """A spike or an atomic line."""
        sums = np.zeros((2, self._pixels + 1))
        np.cumsum([residual[: self._pixels], self._usual[: self._pixels]], axis=1, out=sums[:, 1:])
        for width, sigmas in self._peak_sigmas.items():
            own, usual = np.abs(sums[:, width:] - sums[:, :-width])
            limit = sigmas * math.sqrt(usual @ usual / max(usual.size, 1))
            if (own > np.maximum(limit, _PEAK_GROWTH * usual + limit / 2)).any():
                return True
        return False


def _list_signs(anchor: Uncertainty) -> Iterator[_Sign]:
    """A further system; a hot group, self-absorption or odd populations; and windows that disagree."""
    solution, problem = anchor.solution, anchor.solution.problem
    yield from (_Sign(system.shape, find_threshold("system"), positive=True) for system in propose_systems(solution))
    for system in problem.leading:
        yield from (_Sign(term.shape, LEAST_HINT, positive=True) for term in propose_hot_or_thick(solution, system))
        for kind in ("vibrational", "rotational"):
            yield from (_Sign(shape, LEAST_HINT) for shape in shape_populations(solution, system, kind))
        if len(windows := problem.parts_of(system)) > 1:
            slopes = solution.point.slopes[np.isin(problem.parameters.searched, list(problem.roles[system].values()))]
            for index in windows:
                own = problem.placed(index, slopes[:, problem.slices[index]])
                yield from (_Sign(shape, _DISAGREEMENT) for shape in own)
