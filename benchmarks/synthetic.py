"""Synthetic spectra with known truth, for the benchmarks and the tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import tfit

NOISES = ("white", "shot", "correlated")
CORRELATION = 0.8


@dataclass(frozen=True)
class Case:
    system: str
    Tv: float
    Tr: float
    fwhm_nm: float
    window: tuple[float, float]
    shift_nm: float = 0.03
    points: int = 1024

    def but(self, **changes):
        return replace(self, **changes)

    @cached_property
    def clean(self):
        options = {name: getattr(self, name) for name in ("Tv", "Tr", "fwhm_nm", "window", "shift_nm", "points")}
        return tfit.simulate(self.system, **options)

    def noisy(self, seed, noise="white", peak_snr=100.0):
        return with_noise(self.clean, seed, noise, peak_snr)


PAPER = {
    "CN": Case("CN", 10800, 4900, 0.100, (381.0, 389.5)),
    "C2": Case("C2", 4200, 4200, 0.055, (508.7, 517.2)),
    "N2+": Case("N2+", 4000, 2600, 0.033, (383.5, 392.0)),
}


def with_noise(clean, seed, noise="white", peak_snr=100.0):
    """In counts: the peak is peak_snr², on an offset of 2 % of it."""
    rng, size = np.random.default_rng(seed), clean.intensity.size
    counts = peak_snr**2 * (clean.intensity + 0.02)
    if noise == "shot":
        return tfit.Spectrum(clean.wavelength_nm, rng.poisson(counts) + rng.normal(0, 3, size))
    errors = rng.standard_normal(size)
    if noise == "correlated":
        for index in range(1, size):
            errors[index] = CORRELATION * errors[index - 1] + np.sqrt(1 - CORRELATION**2) * errors[index]
    return tfit.Spectrum(clean.wavelength_nm, counts + peak_snr * errors)
