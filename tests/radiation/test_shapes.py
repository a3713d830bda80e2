import numpy as np
import pytest
from scipy import integrate, optimize

from tfit.errors import InputError
from tfit.physics import approximate_voigt, voigt
from tfit.radiation.shapes import voigt_fwhm

WIDTHS = [(1, 0), (1, 0.1), (1, 0.5), (1, 1), (1, 3), (0, 1)]


def gaussian(x, fwhm):
    return np.sqrt(4 * np.log(2) / np.pi) / fwhm * 0.5 ** ((2 * x / fwhm) ** 2)


def lorentzian(x, fwhm):
    return fwhm / (2 * np.pi) / (x**2 + fwhm**2 / 4)


@pytest.mark.parametrize("offset", [0, 0.4, -1.5, 20])
def test_voigt_is_the_convolution(offset):
    convolved = integrate.quad(lambda x: gaussian(x, 0.7) * lorentzian(offset - x, 0.3), -5, 5)[0]
    assert voigt(offset, 0.7, 0.3) == pytest.approx(convolved, rel=1e-7)


def test_voigt_has_both_limits():
    x = np.linspace(-3, 3, 13)
    assert voigt(x, 2, 0) == pytest.approx(gaussian(x, 2))
    assert voigt(x, 0, 2) == pytest.approx(lorentzian(x, 2))


@pytest.mark.parametrize("widths", WIDTHS)
def test_approximation_is_good_to_about_a_percent_in_any_unit(widths):
    x, small = np.linspace(-15, 15, 3001), np.multiply(widths, 1e-3)
    exact = voigt(x, *widths)
    assert np.abs(1e-3 * approximate_voigt(1e-3 * x, *small) - exact).max() < 0.012 * exact.max()
    assert 2 * integrate.quad(approximate_voigt, 0, np.inf, widths)[0] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("widths", WIDTHS)
def test_oliveros_width(widths):
    half = optimize.brentq(lambda x: voigt(x, *widths) - voigt(0, *widths) / 2, 0, 10)
    assert voigt_fwhm(*widths) == pytest.approx(2 * half, rel=2.4e-4)


@pytest.mark.parametrize("shape", [voigt, approximate_voigt])
@pytest.mark.parametrize("widths", [(0, 0), (-1, 2), (1, np.nan), (np.inf, 1)])
def test_impossible_widths_are_refused(shape, widths):
    with pytest.raises(InputError, match="widths"):
        shape(0.0, *widths)
