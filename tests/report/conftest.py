from dataclasses import replace

import numpy as np
import pytest
from synthetic import PAPER

import tfit

HOSTILE = "a_$x^$ \\$ </script><script>document.title='run'</script><img src=x onerror=alert(1)>&amp;\"'<!-- 光"


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def spectrum():
    """Synthetic CN with a spike, whose name and header are markup."""
    noisy = PAPER["CN"].noisy(1)
    intensity = noisy.intensity + 1e5 * (np.arange(noisy.intensity.size) == 200)
    return replace(noisy, intensity=intensity, source=HOSTILE, column=HOSTILE, metadata={HOSTILE: HOSTILE + "\ud800"})


@pytest.fixture(scope="session")
def result(spectrum):
    return tfit.fit(spectrum, "CN", instrument=replace(tfit.Instrument.gaussian(0.1), name=HOSTILE), budget=True)


@pytest.fixture(scope="session")
def free(spectrum):
    return tfit.fit(PAPER["CN"].noisy(1), "CN", fwhm_nm=0.1, populations="vibrational")


@pytest.fixture(scope="session")
def blank(spectrum):
    return replace(spectrum, intensity=np.random.default_rng(0).normal(100, 3, spectrum.intensity.size))


@pytest.fixture(scope="session")
def failed(blank):
    return tfit.fit(blank, "CN", fwhm_nm=0.1)


@pytest.fixture(scope="session")
def placed(spectrum, blank):
    """Two good frames, a flagged one and a blank one, at 0, 10, 20 and 30."""
    frames = [PAPER["CN"].noisy(2), PAPER["CN"].noisy(3), spectrum, blank]
    return [replace(frame, coordinate=10.0 * index, coordinate_name=HOSTILE) for index, frame in enumerate(frames)]


@pytest.fixture(scope="session")
def series(placed):
    return tfit.fit_series(placed, "CN", fwhm_nm=0.1)


@pytest.fixture(scope="session")
def mixture():
    """Synthetic N2+ and N2 at 1500 K, with a calcium line."""
    clean = tfit.simulate(["N2+", "N2"], Tr=1500, Tv=4000, peaks=[1, 0.8], window=(372, 428), points=1400, fwhm_nm=0.15)
    x = clean.wavelength_nm
    line = 0.3 * np.exp(-4 * np.log(2) * ((x - 422.673) / 0.15) ** 2)
    return tfit.Spectrum(x, clean.intensity + line + np.random.default_rng(0).normal(0.1, 0.002, x.size))


@pytest.fixture(scope="session")
def joint(mixture):
    return tfit.fit(mixture, "N2+", window=[(372, 393), (415, 428)], fwhm_nm=0.15)
