"""Naming what was left out of a fit."""

from dataclasses import replace

import numpy as np

from tfit.arrays import Floats
from tfit.features.spikes import find_runs
from tfit.fitting.diagnostics.line_names import FittedPeak, name_fitted_peaks
from tfit.fitting.result.records import Outlier
from tfit.fitting.solver.solution import Solution

DARK_END = "dark end"
_NARROW = 0.75  # of a line's width: a narrower peak did not come through the slit
_PLACE_PIXELS = 0.2  # how well the centre of a few pixels tells a line's place


def describe_outliers(solution: Solution) -> tuple[Outlier, ...]:
    slices = enumerate(solution.problem.slices)
    runs = [(index, run) for index, where in slices for run in find_runs(solution.outliers[where])]
    outliers = [_describe_run(solution, index, run) for index, run in runs]
    lines = [number for number, outlier in enumerate(outliers) if outlier.cause == "line"]
    peaks = [_measure_run(solution, *runs[number]) for number in lines]
    for number, match in zip(lines, name_fitted_peaks(solution, peaks), strict=True):
        if match:
            outliers[number] = replace(outliers[number], cause=f"{match.species} {match.table_nm:.2f}")
    return tuple(outliers)


def _describe_run(solution: Solution, index: int, run: slice) -> Outlier:
    pixels, excess = solution.problem.segments[index].pixels, _take_excess(solution, index, run)
    x, top = pixels.wavelength_nm[run], int(np.abs(excess).argmax())
    fwhm_pixels = np.count_nonzero(excess > excess[top] / 2) + 1
    if excess[top] < 0:
        cause = "dip" if pixels.usable[: run.start].any() and pixels.usable[run.stop :].any() else DARK_END
    elif fwhm_pixels < _NARROW * solution.line_width_nm(index) / pixels.step_nm:
        cause = "spike"
    else:
        cause = "line" if solution.problem.settings.model == "plain" else "spike"  # any other model fits its lines
    return Outlier(float(x[0]), float(x[-1]), float(x[top]), cause)


def _measure_run(solution: Solution, index: int, run: slice) -> FittedPeak:
    segment, excess = solution.problem.segments[index], _take_excess(solution, index, run).clip(0)
    at_nm, step_nm = float(np.average(segment.pixels.wavelength_nm[run], weights=excess**2)), segment.pixels.step_nm
    true_nm = at_nm - float(segment.optics.axis_error_nm(solution.point.evaluations[index].values, at_nm))
    fwhm_nm = solution.line_width_nm(index)
    return FittedPeak(index, true_nm, _PLACE_PIXELS * step_nm, fwhm_nm, float(excess.sum()) * step_nm)


def _take_excess(solution: Solution, index: int, run: slice) -> Floats:
    return solution.point.residual[solution.problem.slices[index]][run]
