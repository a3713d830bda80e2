"""Naming what was left out of a fit."""

import tomllib
from functools import cache

import numpy as np

from tfit.air import vacuum_to_air_nm
from tfit.fitting.noise import runs
from tfit.fitting.records import Outlier
from tfit.fitting.solve import Solution
from tfit.paths import data_dir


def describe(solution: Solution) -> tuple[Outlier, ...]:
    return tuple(_describe(solution, run) for run in (runs(solution.outliers) if solution.outliers.any() else ()))


def _describe(solution: Solution, run: slice) -> Outlier:
    pixels, values = solution.problem.pixels, solution.point.values
    x, excess = pixels.wavelength_nm[run], solution.point.residual[run]
    top, fwhm_nm = int(np.abs(excess).argmax()), solution.problem.line_width_nm(values)
    if excess[top] < 0:
        cause = "dip"
    elif np.count_nonzero(excess > excess[top] / 2) + 1 < 0.75 * fwhm_nm / pixels.step_nm:
        cause = "spike"  # narrower than anything that came through the slit
    else:
        true_nm = (
            x[top] - values["shift_nm"] - values.get("stretch", 0.0) * (x[top] - solution.problem.optics.centre_nm)
        )
        air_nm = float(vacuum_to_air_nm(true_nm)) if pixels.medium == "vacuum" else true_nm
        cause = _likely_lines(air_nm, max(0.4 * fwhm_nm, 0.8 * pixels.step_nm, 0.015)) or "line"
    return Outlier(float(x[0]), float(x[-1]), float(x[top]), cause)


def _likely_lines(air_nm: float, tolerance_nm: float) -> str:
    near = sorted((abs(nm - air_nm), species, nm) for species, nm in _atomic_lines() if abs(nm - air_nm) < tolerance_nm)
    return " or ".join(f"{species} {nm:.2f}" for _, species, nm in near[:3])


@cache
def _atomic_lines() -> list[tuple[str, float]]:
    table = tomllib.loads((data_dir("datasets") / "atoms" / "intruders.toml").read_text(encoding="utf-8"))
    return [(species, nm) for species, wavelengths in table["air_nm"].items() for nm in wavelengths]
