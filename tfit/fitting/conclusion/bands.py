"""The vibrational bands that make up a fitted spectrum, and the intensity of each whole band.

An intensity comes from a first-order refit in which every band has a factor of its own. So it is what the data show of
that band, and not what the other bands and a Boltzmann distribution imply for it.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from tfit.arrays import Floats
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.result.records import Band, Estimate
from tfit.fitting.solver.departures import list_continuum_families, split_signal
from tfit.fitting.solver.linear import pseudoinverse
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scatter import Scatter
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2
from tfit.radiation.components import ATOMS, BandSystem
from tfit.radiation.emitters import Emitters

_V_PER_LABEL = 1000  # packs (v', v'') into one label
_FAINTEST_BAND = 0.002  # of the signal
_FACTOR_SIGMA = 2.0  # of a band's factor beforehand: it only keeps bands that cannot be told apart from running wild
_LEAST_SEEN = 0.25  # of a band's light in the window: with less, its area would rest on Tr more than on the data
_STEP = 1e-5  # relative, of a finite difference
_LOOSEST = 0.5  # relative sigma of an area: a band under two sigma is not measured


def measure_bands(uncertainty: Uncertainty) -> tuple[Band, ...]:
    """Those that show, the strongest first."""
    solution = uncertainty.solution
    x = np.concatenate([segment.pixels.wavelength_nm for segment in solution.problem.segments])
    total = (solution.point.signal - solution.signal_of(ATOMS)).sum()
    bands = [
        _WholeBand(solution, system, label, curve)
        for system in solution.problem.roles
        for label, curve in split_signal(solution, system, lambda lines, _: _label_bands(lines)).items()
        if curve.sum() > _FAINTEST_BAND * total
    ]
    found = [
        Band(
            band.system, *band.levels, float(band.curve.sum() / total), float(x[band.curve.argmax()]), band.curve, area
        )
        for band, area in zip(bands, _measure_areas(solution, bands) if bands else (), strict=True)
    ]
    return tuple(sorted(found, key=lambda band: -band.share))


def _label_bands(lines: Emitters) -> np.ndarray:
    return lines.field("v_upper").astype(int) * _V_PER_LABEL + lines.field("v_lower")


class _WholeBand:
    """All the lines of one band, those beyond the window too, as the window in which it is brightest shows it."""

    def __init__(self, solution: Solution, system: str, label: int, curve: Floats) -> None:
        problem = solution.problem
        self.system, self.levels, self.curve, self._solution = system, divmod(label, _V_PER_LABEL), curve, solution
        self._index = int(np.argmax([curve[where].sum() for where in problem.slices]))
        self._segment, self._seen = problem.segments[self._index], curve[problem.slices[self._index]]
        settings = problem.recordings[problem.terms.parts[self._index].recording].settings
        every = load_fit_emitters(problem.terms.dataset(system), self._segment.pixels.medium, settings)
        self._lines = every[_label_bands(every) == label]
        parts = [part for part in self._segment.components if isinstance(part, BandSystem) and part.group == system]
        self._groups = list({part.Tr: part for part in parts}.values())  # the cold molecules, and any hot ones
        self._share_seen = self._compute_share_seen()
        # The light that escapes a thick plasma is no measure of its emission, and a band's tail none of the band.
        is_thin_with_Tr = "Tr" in problem.roles[system] and not any(part.optical_depth for part in parts)
        has_maximum = 0 < self._seen.argmax() < self._seen.size - 1
        self.is_measurable = is_thin_with_Tr and has_maximum and self._share_seen > _LEAST_SEEN

    def compute_area(self) -> float:
        """The fitted curve's integral, corrected for a known response and for the lines that the window misses."""
        optics = self._segment.optics
        light = self._seen if optics.response is None else self._seen / np.maximum(optics.response, 1e-100)
        return float(np.trapezoid(light, optics.pixels_nm)) / self._share_seen

    def _compute_share_seen(self) -> float:
        """Of its light, in the window."""
        optics, values = self._segment.optics, self._solution.point.values
        lo_nm, hi_nm = optics.window_nm - optics.axis_error_nm(self._segment.seen(values), np.array(optics.window_nm))
        blur_nm = self._solution.line_width_nm(self._index) * math.sqrt(VARIANCE_PER_FWHM2)
        at_nm, intensities = self._lines.wavelength_nm, self._compute_intensities(values)
        inside = ndtr((hi_nm - at_nm) / blur_nm) - ndtr((lo_nm - at_nm) / blur_nm)
        return float(intensities @ inside / (intensities.sum() or 1.0))

    def compute_slope(self, name: str) -> float:
        """Of the area's logarithm, by a parameter."""
        values = self._solution.point.values
        if not values[name] or not any(name in (part.Tr, part.amplitude) for part in self._groups):
            return 0.0
        moved = self._compute_intensities({**values, name: values[name] * (1 + _STEP)})
        return (moved.sum() / self._compute_intensities(values).sum() - 1) / (values[name] * _STEP)

    def _compute_intensities(self, values: Mapping[str, float]) -> Floats:
        """Of its lines, up to a common factor."""
        weights = [values[part.amplitude] for part in self._groups] if len(self._groups) > 1 else [1.0]
        return np.dot(weights, [self._lines.intensity(values[part.Tv], values[part.Tr]) for part in self._groups])


def _list_replaced(solution: Solution) -> set[str]:
    """The parameters that set only the bands' heights, and so give way to their factors."""
    problem = solution.problem
    names = {name for levels in problem.levels.values() for name in levels.values()}
    for segment in problem.segments:
        names |= {name for key, name in segment.optical.items() if key.startswith("response")}
        for part in segment.components:
            if isinstance(part, BandSystem) and part.Tr != problem.roles[part.group].get("Tr_hot"):
                names |= {part.amplitude, part.Tv} - {part.Tr}
    return names


def _list_continuum(solution: Solution) -> Floats:
    """The curves by which the baseline may bend, each of one standard deviation."""
    effects = solution.objective.effects
    families = list(list_continuum_families(solution)) if effects else []
    curves = [effects.sizes.get(family.name, 0.0) * family.curves for family in families if effects]
    return np.vstack([np.zeros((0, solution.used.size)), *curves])


def _measure_areas(solution: Solution, bands: Sequence[_WholeBand]) -> list[Estimate]:
    """By weighted least squares for the bands' factors, the continuum, and the parameters that shape the bands."""
    point, parameters, replaced = solution.point, solution.problem.parameters, _list_replaced(solution)
    kept = {name: row for row, name in enumerate(parameters.searched + parameters.direct) if name not in replaced}
    with_prior = np.vstack([_FACTOR_SIGMA * np.array([band.curve for band in bands]), _list_continuum(solution)])
    weights = solution.objective.weights / np.std(point.weighted[solution.used])
    rows = (np.vstack([with_prior, point.all_slopes[list(kept.values())]]) * weights)[:, solution.used]
    influence, basis = pseudoinverse(np.hstack([rows, np.eye(len(rows), len(with_prior))]))
    residual = np.append((point.remainder * weights)[solution.used], np.zeros(len(with_prior)))
    scatter = Scatter.of(solution, residual - basis @ residual @ basis, basis)

    def measure_area(row: int, band: _WholeBand) -> Estimate:
        slopes = np.array([band.compute_slope(name) for name in kept])
        answer = _FACTOR_SIGMA * influence[row] + slopes @ influence[len(with_prior) :]
        factor, sigma = 1 + float(answer @ residual), math.sqrt(scatter.covariance(answer[None])[0, 0])
        area = band.compute_area()
        return Estimate(area * factor, area * sigma) if sigma < _LOOSEST * factor else Estimate()

    return [measure_area(row, band) if band.is_measurable else Estimate() for row, band in enumerate(bands)]
