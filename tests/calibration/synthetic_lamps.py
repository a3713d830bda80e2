"""Seeded synthetic lamps. Their line shapes are written out here, apart from the package's own."""

import numpy as np
from scipy.special import erf, voigt_profile

from tfit.spectrum import Spectrum


def gaussian(u):
    return 0.5 ** (4 * u**2)


def skewed(u, skew=0.2, wing=0.15):
    u = u / (1 + skew * np.sign(u))
    return (1 - wing) * gaussian(u) + wing / (1 + 4 * u**2)


def voigt(u):
    return voigt_profile(u, 0.33, 0.18) / voigt_profile(0, 0.33, 0.18)


def trapezoid(u):
    blur = np.linspace(-0.06, 0.06, 7)
    return np.mean([np.clip((0.75 - np.abs(u + step)) / 0.5, 0, 1) for step in blur], axis=0)


def shouldered(u):
    return skewed(u, 0, 0.1) + 0.2 * gaussian((u + 0.95) / 0.7)


def tailed(u):
    """A Gaussian with the one-sided exponential tail of coma."""
    u = np.maximum(u, -10) + 0.22
    return 1.1 * np.exp(-u / 0.35 + 0.37) * (1 + erf((u / 0.3 - 0.86) / np.sqrt(2)))


SHAPES = {shape.__name__: shape for shape in (gaussian, skewed, voigt, trapezoid, shouldered, tailed)}


def counts(wavelength_nm, lines_nm, heights, fwhm_nm, shape, rng):
    """With shot noise, read noise and an offset."""
    light = shape((wavelength_nm[:, None] - lines_nm) / fwhm_nm) @ heights
    return rng.poisson(light) + rng.normal(600, 7, light.size)


def violet_lamp(seed, shape=skewed, *, fwhm_nm=0.1, pixels_wide=5.0, peak=5e4, points=None, offset_nm=0.0):
    """Hg 404.66 and 407.78 nm, with the pixels falling anywhere on them."""
    rng = np.random.default_rng(seed)
    step = fwhm_nm / pixels_wide
    x = 401.75 + step * (np.arange(points or int(8.5 / step)) + rng.uniform())
    y = counts(x, np.array([404.6565, 407.7837]), peak * np.array([1, 0.08]), fwhm_nm, shape, rng)
    return Spectrum(x + offset_nm, y)


class ToyBand:
    """A band with a head, to see what an error of the slit function does to a fitted temperature."""

    def __init__(self, shape, fwhm_nm, pixels_wide):
        m = np.arange(-70, 71)
        x = np.arange(-40, 8, 1 / pixels_wide)
        self.offsets_nm = fwhm_nm * (x[:, None] + 0.012 * (m + 28) ** 2)
        energy = m * (m + 1) / 1500
        self.heights = np.abs(m) * np.exp(-energy)
        u = np.linspace(-2000, 2000, 400_001)
        true = shape(self.offsets_nm / fwhm_nm) / (fwhm_nm * np.trapezoid(shape(u), u))
        self.spectrum = true @ self.heights
        by_log_temperature = true @ (self.heights * energy)
        self.others = np.column_stack([by_log_temperature, self.spectrum, np.ones_like(x), x])
        moved = shape(self.offsets_nm / fwhm_nm + 1e-4) / (fwhm_nm * np.trapezoid(shape(u), u))
        self.solver = np.linalg.pinv(np.column_stack([self.others, (moved - true) @ self.heights * 1e4]))
        self.fwhm_nm = fwhm_nm

    def bias(self, profile):
        """The relative error of the temperature, with scale, baseline and shift fitted too."""
        shift_nm = 0.0
        for _ in range(4):
            step = self.solver @ (self.spectrum - profile(self.offsets_nm + shift_nm) @ self.heights)
            shift_nm += step[-1] * self.fwhm_nm
        return step[0]

    def error_and_sigma(self, instrument, wavelength_nm=404.66):
        error = self.bias(instrument.profile(wavelength_nm))
        moves = [self.bias(variant) - error for variant in instrument.profile_variants(wavelength_nm)]
        return error, np.linalg.norm(moves)
