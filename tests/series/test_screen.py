"""Each guard of the screen, with a frame that only this guard keeps from a row without diagnostics."""

import numpy as np
import pytest
from synthetic import with_noise

import tfit
from tfit.fitting.diagnostics import checks
from tfit.fitting.frames.choose import choose_models
from tfit.fitting.frames.frames import Frames
from tfit.fitting.settings import Settings

NOISE = 400.0  # counts; the peak is its square


def set_up(case, system="CN", **options):
    settings = Settings.of(system, **options)
    return Frames(settings, choose_models([case.noisy(seed, peak_snr=NOISE) for seed in range(2)], settings))


@pytest.fixture(scope="module")
def frames(case):
    return set_up(case)


def draw_faint_line(x, at_nm):
    return 3.3 * NOISE * 0.5 ** (2 * (x - at_nm) / 0.1) ** 2


def draw_fault(case, kind):
    x = case.clean.wavelength_nm
    if kind == "spike":
        return 7 * NOISE * (np.arange(x.size) == 100)
    if kind == "faint line":
        return draw_faint_line(x, 388.8)
    if kind == "curved baseline":
        return 1.2 * NOISE * np.polynomial.Legendre.basis(3, x[[0, -1]])(x)
    return 1.2 * NOISE * np.sin(x * 60)  # a ripple that no term of a model describes


@pytest.mark.parametrize("kind", ["spike", "faint line", "curved baseline", "ripple"])
def test_a_residual_that_is_no_plain_noise_is_not_passed(case, frames, kind):
    clean = case.noisy(5, peak_snr=NOISE)
    assert frames.fit_briefly(clean)
    assert not frames.fit_briefly(tfit.Spectrum(clean.wavelength_nm, clean.intensity + draw_fault(case, kind)))


def test_a_loose_temperature_is_left_to_the_search_for_other_minima(case, frames):
    assert not frames.fit_briefly(case.noisy(5, peak_snr=40))


def test_a_frame_without_noise_is_not_passed(case, frames):
    assert not frames.fit_briefly(with_noise(case.clean, 5, peak_snr=2e4))


def test_lines_too_narrow_for_the_series_grid_are_not_passed(case, frames):
    assert not frames.fit_briefly(case.but(fwhm_nm=0.075).noisy(5, peak_snr=NOISE))


def test_a_temperature_near_the_users_bound_is_not_passed(case):
    frames = set_up(case, bounds={"Tr": (3000, 9000)})
    assert frames.fit_briefly(case.noisy(5, peak_snr=NOISE)) and not frames.fit_briefly(
        case.but(Tr=2980).noisy(5, peak_snr=NOISE)
    )


def test_a_flag_that_hangs_on_the_temperature_is_raised_as_in_a_single_fit(case, monkeypatch):
    """The screen knows nothing of this flag."""
    monkeypatch.setattr(
        checks, "measure_extrapolated_share", lambda solution, _: float(solution.point.values["Tr"] > 7000)
    )
    spectra = [case.but(Tr=Tr).noisy(seed, peak_snr=NOISE) for seed, Tr in enumerate((4900, 4900, 7200))]
    assert list(tfit.fit_series(iter(spectra), "CN")["flags"]) == ["", "", "extrapolated"]


def test_a_peak_that_is_too_low_on_its_band_to_become_a_line_is_passed(case, frames):
    x = case.clean.wavelength_nm
    spectrum = tfit.Spectrum(x, case.noisy(5, peak_snr=NOISE).intensity + draw_faint_line(x, 385.6))
    assert frames.fit_briefly(spectrum) and not tfit.fit(spectrum, "CN").atoms
