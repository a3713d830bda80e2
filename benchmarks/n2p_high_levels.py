"""Why N2+'s heads at 329.8 and 330.9 nm misfit in a hot plasma: each suspect is freed in turn.

    python benchmarks/n2p_high_levels.py SHARED

SHARED holds measured/air_torch_300-500nm.txt, air in equilibrium at about 7200 K. The model is thermal, with a Gaussian
slit and a straight baseline. A change of a level's B moves each of its lines by that change times N(N + 1).
"""

import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

import tfit
from tfit.molecule.catalogue import find_dataset
from tfit.radiation.emitters import load_emitters

T_K, STEP_NM = 7200.0, 0.002
NEIGHBOURS = {(322, 335): ("n2-uncut", "nh-ram2010"), (345, 360): ("n2-uncut", "cn-brooke2014-refit")}
STARTS_CM = (0.004, -0.001, -0.006, -0.012)  # of the change of B, since the heads make local minima
TRIALS = {
    "as it is": {},
    "band A values from wavefunctions": {"dataset": "n2p-wavefunctions"},
    "Herman-Wallis factors": {"dataset": "n2p-herman-wallis"},
    "no perturbations": {"dataset": "n2p-unperturbed"},
    "strengths of v' = 6-8 free": {"free_strength": (6, 7, 8)},
    "B of v' = 2-4 free": {"free_B": (2, 3, 4)},
    "B of v' = 6-8 free": {"free_B": (6, 7, 8)},
}


def fit_window(spectrum, window_nm, dataset="n2p-coupled", free_strength=(), free_B=()):
    """The residual over the window's peak, and the changes of B in cm⁻¹."""
    inside = (spectrum.wavelength_nm > window_nm[0]) & (spectrum.wavelength_nm < window_nm[1])
    x, y = spectrum.wavelength_nm[inside], spectrum.intensity[inside]
    grid_nm = np.arange(x[0] - 2, x[-1] + 2, STEP_NM)
    ion, *neighbours = (
        load_emitters(find_dataset(None, name), "air", "energy").between(x[0] - 8, x[-1] + 8)
        for name in (dataset, *NEIGHBOURS[window_nm])
    )
    v, N, light = ion.field("v_upper"), ion.field("N_upper"), ion.intensity(T_K, T_K)
    groups = [~np.isin(v, free_strength), *(v == level for level in free_strength)]

    def find_residual(values):
        shift_nm, fwhm_nm, *changes_cm = values
        moved_cm = sum((change * (v == level) for level, change in zip(free_B, changes_cm, strict=True)), 0.0 * v)
        at_nm = 1 / (1 / ion.wavelength_nm + 1e-7 * moved_cm * N * (N + 1))
        sticks = [(at_nm[group], light[group]) for group in groups]
        sticks += [(other.wavelength_nm, other.intensity(T_K, T_K)) for other in neighbours]
        curves = [gaussian_filter1d(bin_lines(grid_nm, *pair), fwhm_nm / 2.355 / STEP_NM) for pair in sticks]
        design = np.transpose([*(np.interp(x - shift_nm, grid_nm, curve) for curve in curves), x**0, x - x.mean()])
        return (y - design @ np.linalg.lstsq(design, y)[0]) / y.max()

    starts = [[0, 0.29, *[start] * len(free_B)] for start in STARTS_CM[: None if free_B else 1]]
    scales = [0.02, 0.02, *[0.002] * len(free_B)]
    best = min((least_squares(find_residual, start, x_scale=scales) for start in starts), key=lambda fit: fit.cost)
    return best.fun, best.x[2:]


def bin_lines(grid_nm, at_nm, light):
    """Each line shared between two cells, so that the spectrum moves smoothly with it."""
    cell, part = np.divmod(np.clip((at_nm - grid_nm[0]) / STEP_NM, 0, grid_nm.size - 2), 1)
    cell, light = cell.astype(int), light * (at_nm > grid_nm[0]) * (at_nm < grid_nm[-2])
    return np.bincount(cell, light * (1 - part), grid_nm.size) + np.bincount(cell + 1, light * part, grid_nm.size)


if __name__ == "__main__":
    torch = tfit.read(Path(sys.argv[1]) / "measured/air_torch_300-500nm.txt")
    for window_nm in NEIGHBOURS:
        for name, trial in TRIALS.items():
            residual, changes_cm = fit_window(torch, window_nm, **trial)
            print(
                f"{window_nm} {name:34} rms {residual.std():.1%}, worst {abs(residual).max():.0%}", *changes_cm.round(3)
            )
