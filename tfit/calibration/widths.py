"""A smooth width against wavelength, from the widths of single lines."""

from itertools import product

import numpy as np

from tfit.arrays import Floats
from tfit.instrument.records import Widths

_NODES = 33
_PRICE = 3.0  # the log evidence that a trend, or scatter between lines, must earn


def fit_widths(wavelength_nm: Floats, fwhm_nm: Floats, sigma_nm: Floats) -> Widths:
    """Gaussian-process regression of ln(FWHM): constant unless the lines show otherwise, and never overshooting far."""
    log_width, variance = np.log(fwhm_nm), (sigma_nm / fwhm_nm) ** 2
    scale_nm = float(wavelength_nm.mean())

    def compute_kernel(at_nm: Floats, trend: float, length: float) -> Floats:
        distance = np.sqrt(5) * np.abs(at_nm[:, None] - wavelength_nm) / (length * scale_nm)
        return 1 + trend**2 * (1 + distance + distance**2 / 3) * np.exp(-distance)  # a constant plus Matérn 5/2

    def compute_covariance(trend: float, length: float, scatter: float) -> Floats:
        return compute_kernel(wavelength_nm, trend, length) + np.diag(variance + scatter**2 + 1e-10)

    def weigh_evidence(choice: tuple[float, float, float]) -> float:
        matrix = compute_covariance(*choice)
        fit = -0.5 * (excess @ np.linalg.solve(matrix, excess) + np.linalg.slogdet(matrix)[1])
        return float(fit - _PRICE * (bool(choice[0]) + bool(choice[2])))

    level = np.average(log_width, weights=1 / variance)
    excess = log_width - level
    choices = product((0.0, 0.02, 0.06, 0.2, 0.6), (0.15, 0.4, 1.2), (0.0, 0.005, 0.015, 0.04, 0.1))
    trend, length, scatter = max(choices, key=weigh_evidence)
    nodes = np.unique(np.linspace(wavelength_nm.min(), wavelength_nm.max(), _NODES)) if trend else np.array([scale_nm])
    across = compute_kernel(nodes, trend, length)
    weights = np.linalg.solve(compute_covariance(trend, length, scatter), across.T).T
    curve = level + weights @ excess
    sigma = np.sqrt(np.maximum(1 + trend**2 - (weights * across).sum(axis=1), 0))
    slope = float(np.ptp(curve) / np.ptp(nodes)) if nodes.size > 1 else 0.0
    return Widths(tuple(nodes.tolist()), tuple(np.exp(curve).tolist()), tuple(sigma.tolist()), slope)
