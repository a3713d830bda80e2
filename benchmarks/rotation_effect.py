"""What the change of a band's transition moment with rotation does to fitted temperatures.

    python benchmarks/rotation_effect.py

A noiseless spectrum (Gaussian slit function, the usual window) is made from lines that have the dependence, and
fitted with lines that have only Hönl-London factors and the cube of the wavenumber.
"""

from dataclasses import replace

import numpy as np
from reference_lines import matched, moose_list, rigid_lines
from scipy.constants import centi, physical_constants
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from tfit.air import vacuum_to_air_nm
from tfit.molecule.catalogue import find_dataset, load_lines
from tfit.molecule.linelist import LineList

C2_CM_K = physical_constants["second radiation constant"][0] / centi
FWHM_NM, STEP_NM = 0.1, 0.005
INCLUDED = [find_dataset(system).name for system in ("CN", "CN-red", "OH", "CH", "NO", "O2", "AlO", "NO-B")]
PREDICTED = [f"{name}-herman-wallis" for name in ("c2", "n2p", "n2", "nh", "bh", "n2-b")]


def spectrum(lines: LineList, window_nm: tuple[float, float], Tr: float, Tv: float) -> np.ndarray:
    photons = lines.g_upper * lines.A * np.exp(-C2_CM_K * (lines.E_vib_upper_cm / Tv + lines.E_rot_upper_cm / Tr))
    sticks = np.histogram(vacuum_to_air_nm(1e7 / lines.wavenumber_cm), np.arange(*window_nm, STEP_NM), weights=photons)
    return gaussian_filter1d(sticks[0], FWHM_NM / STEP_NM / np.sqrt(8 * np.log(2)))


def bias(truth: LineList, model: LineList, window_nm: tuple[float, float], T: float) -> np.ndarray:
    """The relative errors of Tr and Tv, with the scale and a straight baseline free."""
    data = spectrum(truth, window_nm, T, T)

    def residual(ratios: np.ndarray) -> np.ndarray:
        shape = spectrum(model, window_nm, *(T * ratios))
        design = np.column_stack([shape / shape.max(), np.vander(np.linspace(-1, 1, len(data)), 2)])
        return (data - design @ np.linalg.lstsq(design, data)[0]) / data.max()

    return least_squares(residual, [1.0, 1.0]).x - 1


def with_listed_A(lines: LineList, system: str) -> LineList:
    """Our lines with the A values of the moose-spectra list, where it has the same line."""
    pairs = matched(lines, moose_list(system), within_cm=0.01)
    A = lines.A.copy()
    A[pairs.index] = pairs.A_ref
    return replace(lines, A=A)


if __name__ == "__main__":
    c2 = find_dataset("C2")
    cases = {"C2, the A values of the Brooke list": (with_listed_A(load_lines(c2), "C2"), c2)}
    for name in (*INCLUDED, *PREDICTED):
        cases[name] = (load_lines(find_dataset(None, name)), find_dataset(None, name))
    for name, (truth, dataset) in cases.items():
        rigid = rigid_lines(dataset)
        errors = {T: bias(truth, rigid, dataset.windows_nm[0], T) for T in (1000, 3000, 6000)}
        print(f"{name:38}", *(f"{T} K: Tr {Tr:+.1%} Tv {Tv:+.1%} |" for T, (Tr, Tv) in errors.items()))
