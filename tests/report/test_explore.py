import sys

import numpy as np
import pytest
from synthetic import PAPER

import tfit

CASE = PAPER["CN"]


def parts(explorer):
    """The image, the controls by the first word of their description, and the text."""
    image, *controls, words = explorer.widget.children
    return image, {each.description.split()[0]: each for each in controls}, words


def test_slide_then_fit(spectrum):
    explorer = tfit.explore(spectrum, "CN", fwhm_nm=0.1)
    image, controls, words = parts(explorer)
    assert controls["Tv"].value == explorer.result.Tv.value == pytest.approx(CASE.Tv, rel=0.02)
    fitted = bytes(image.value)

    controls["Shift"].value = round(controls["Shift"].value, 3)  # as the browser does
    controls["Tr"].value *= 1.001
    assert bytes(image.value) == fitted

    controls["Tv"].value = 3000
    assert bytes(image.value) != fitted
    assert "set by hand" in words.value
    assert "±" not in words.value

    controls["Window"].value = (384, 389)
    controls["Fit"].click()
    assert explorer.result.to_dict()["window_nm"] == pytest.approx([384, 389], abs=0.01)
    assert controls["Tv"].value == pytest.approx(CASE.Tv, rel=0.03)
    assert str(explorer.result.Tr) in words.value

    controls["Window"].value = (385, 385.01)
    controls["Fit"].click()
    assert "a fit needs at least" in words.value
    assert not controls["Fit"].disabled


@pytest.mark.parametrize("options", [{}, {"fwhm_nm": 0.1, "free": "lorentz_nm"}])
def test_the_sliders_at_a_fit_reproduce_it(options):
    clean = tfit.simulate("CN", Tr=4000, Tv=7000, fwhm_nm=0.1, lorentz_nm=0.05, shift_nm=0.2)
    noise = np.random.default_rng(0).normal(0.1, 0.003, clean.intensity.size)
    explorer = tfit.explore((clean.wavelength_nm, clean.intensity + noise), "CN", **options)
    np.testing.assert_allclose(explorer._by_hand().model, explorer.result.to_frame()["model"], atol=0.004)


def test_after_a_failed_fit_the_sliders_still_work(blank):
    image, controls, words = parts(tfit.explore(blank, "CN", thermal=True))
    assert "The fit failed" in words.value
    assert bytes(image.value).startswith(b"\x89PNG")
    assert list(controls) == ["Tr", "Shift", "FWHM", "Window", "Fit"]


def test_what_cannot_be_explored_is_named(spectrum, monkeypatch):
    with pytest.raises(tfit.InputError, match="one band system"):
        tfit.explore(spectrum, ["CN", "N2"], fwhm_nm=0.1)
    with pytest.raises(tfit.InputError, match="vibrational populations"):
        tfit.explore(spectrum, "CN", populations="vibrational")
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(tfit.InputError, match="pip install ipywidgets"):
        tfit.explore(spectrum, "CN", fwhm_nm=0.1)
