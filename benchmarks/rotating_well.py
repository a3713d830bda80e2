"""Vibrational levels of a rotating molecule on its RKR curve: what two of the dataset scripts are built on."""

import numpy as np
from scipy import constants
from scipy.interpolate import CubicSpline

from tfit.molecule.constants import Dunham

HBAR2_OVER_2U = constants.hbar / (4 * np.pi * constants.c * constants.u) * 1e18  # cm^-1 Å^2 amu
R = np.linspace(0.6, 2.3, 350)  # Å


def rkr_curve(dunham: Dunham, reduced_mass_amu: float, v_top: float) -> np.ndarray:
    """The potential on R, continued beyond the turning points of v_top by walls that keep the low levels bound."""
    K = HBAR2_OVER_2U / reduced_mass_amu
    nodes, weights = np.polynomial.legendre.leggauss(60)
    t, v = (nodes + 1) / 2, np.r_[-0.499, np.arange(-0.45, v_top, 0.1)][:, None]
    G = dunham.coefficients(v)[0]
    G_inside, B_inside = dunham.coefficients(v - (v + 0.5) * t**2)[:2]  # t^2 takes out the singularity
    kernel = weights * (v + 0.5) * t / np.sqrt(G - G_inside)
    f, g = np.sqrt(K) * kernel.sum(axis=1), (kernel * B_inside).sum(axis=1) / np.sqrt(K)
    middle = np.sqrt(f**2 + f / g)
    r = np.r_[(middle - f)[::-1], middle + f]
    well = CubicSpline(r, np.r_[G[::-1, 0], G[:, 0]])
    inside = np.clip(R, r[0], r[-1])
    return well(inside) + well(inside, 1) * (R - inside) * (1 + 6 * np.maximum(inside - R, 0))


def solve(curve: np.ndarray, reduced_mass_amu: float, N: int) -> tuple[np.ndarray, np.ndarray]:
    """Energies, and wavefunctions as columns (sinc basis), each positive at its inner turning point."""
    K = HBAR2_OVER_2U / reduced_mass_amu
    apart = np.subtract.outer(np.arange(len(R)), np.arange(len(R)))
    kinetic = np.where(apart == 0, np.pi**2 / 3, 2 * (-1.0) ** apart / np.maximum(apart**2, 1)) / (R[1] - R[0]) ** 2
    energies, waves = np.linalg.eigh(K * kinetic + np.diag(curve + K * N * (N + 1) / R**2))
    first_lobe = np.argmax(np.abs(waves) > 0.1 * np.abs(waves).max(axis=0), axis=0)
    return energies, waves * np.sign(waves[first_lobe, np.arange(len(R))])
