"""The systematic budget: refit under other choices that are just as defensible, and see how far the answer moves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tfit.errors import InputError
from tfit.fitting.pipeline import solved
from tfit.fitting.problem import Problem
from tfit.fitting.records import Variation
from tfit.fitting.settings import Settings
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty, estimate
from tfit.instrument.response import Response
from tfit.molecule.catalogue import find_dataset

WINDOW_CUT = 0.1  # of its width
RESPONSE_TILT = 0.05  # from one end of the window to the other


def variations(
    solution: Solution, uncertainty: Uncertainty, temperatures: Mapping[str, Mapping[str, str]]
) -> tuple[Variation, ...]:
    """`temperatures` gives, by system and role, the parameters to follow."""
    problem, values = solution.problem, solution.point.values
    width_nm = problem.line_width_nm(values)
    start = {"slit_gauss_nm": 0.85 * width_nm, "slit_lorentz_nm": 0.25 * width_nm, "gauss_nm": 0.1 * width_nm} | values
    followed = [name for names in temperatures.values() for name in names.values()]
    rows = []
    for source, change, settings in _alternatives(problem):
        try:
            other = solved(problem.pixels.masked(settings.mask), settings, settings.datasets, start)
        except InputError:  # this choice leaves nothing to fit
            continue
        if other.converged and other.point.signal.any() and not _mere_noise(solution, uncertainty, other, followed):
            moves_K = {
                system: {role: other.point.values[name] - values[name] for role, name in names.items()}
                for system, names in temperatures.items()
            }
            rows.append(Variation(source, change, moves_K))
    return tuple(rows)


def total_K(rows: Sequence[Variation], system: str, role: str) -> float:
    """The largest move from each source, the sources added in quadrature."""
    sources = {row.source for row in rows}
    return math.hypot(*(max(abs(row.moves_K[system][role]) for row in rows if row.source == each) for each in sources))


def _mere_noise(solution: Solution, uncertainty: Uncertainty, other: Solution, names: Sequence[str]) -> bool:
    """Whether a variation lost its hold on a temperature, as by cutting off the head, and shows only that."""
    sigma = estimate(other).sigma
    lost = any(sigma(name) > 2.5 * uncertainty.sigma(name) for name in names)
    return lost and all(abs(other.point.values[name] - solution.point.values[name]) < 2 * sigma(name) for name in names)


def _alternatives(problem: Problem) -> Iterator[tuple[str, str, Settings]]:
    settings = replace(problem.settings, datasets=problem.datasets)
    for dataset in problem.datasets:
        for name in dataset.alternatives:
            swapped = tuple(find_dataset(None, name) if each is dataset else each for each in problem.datasets)
            yield "constants", name, replace(settings, datasets=swapped)

    for degree in (settings.baseline + 1, settings.baseline + 2):
        yield "baseline", f"degree {degree}", replace(settings, baseline=degree)

    lo_nm, hi_nm = problem.pixels.wavelength_nm[[0, -1]]
    cut_nm = WINDOW_CUT * (hi_nm - lo_nm)
    yield "window", f"from {lo_nm + cut_nm:.2f} nm", replace(settings, mask=((lo_nm, lo_nm + cut_nm),))
    yield "window", f"up to {hi_nm - cut_nm:.2f} nm", replace(settings, mask=((hi_nm - cut_nm, hi_nm),))

    response = np.ones(problem.pixels.usable.size) if problem.optics.response is None else problem.optics.response
    skewed = (*settings.free, "skew")
    if settings.instrument:
        yield "apparatus", "skewed and broadened", replace(settings, free=(*skewed, "gauss_nm", "lorentz_nm"))
        settings_without = replace(settings, instrument=None, response=_curve(problem, response), free=skewed)
        yield "apparatus", "a fitted, skewed Voigt", settings_without
    else:
        yield "apparatus", "skewed", replace(settings, free=skewed)
    yield "axis", "stretched", replace(settings, free=(*settings.free, "stretch"))

    tilt = 1 + RESPONSE_TILT * (problem.pixels.wavelength_nm - problem.optics.centre_nm) / (hi_nm - lo_nm)
    yield "response", f"tilted by {RESPONSE_TILT:.0%}", replace(settings, response=_curve(problem, response * tilt))


def _curve(problem: Problem, response: np.ndarray) -> Response:
    wavelength_nm, first = np.unique(problem.pixels.wavelength_nm, return_index=True)
    return Response(tuple(wavelength_nm), tuple(response[first]))
