from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from synthetic import PAPER

import tfit

HOSTILE = "a_$x^$ \\$ </script><script>document.title='run'</script><img src=x onerror=alert(1)>&amp;\"'<!-- 光"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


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
def series(spectrum, blank):
    """Two good rows, a flagged one and a failed one, at 0, 10, 20 and 30."""
    frames = [PAPER["CN"].noisy(2), PAPER["CN"].noisy(3), spectrum, blank]
    placed = [replace(each, coordinate=10.0 * index, coordinate_name=HOSTILE) for index, each in enumerate(frames)]
    return tfit.fit_series(placed, "CN", fwhm_nm=0.1)
