"""Each way for a spectrum to be wrong ends in its flag, and never in a confident number."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants
from synthetic import NOISES, PAPER, with_noise

import tfit
from tfit.fitting.solver import descent

CN, C2, N2P = PAPER.values()
KELVIN_PER_CM = 100 * constants.h * constants.c / constants.k


def codes(result):
    return [flag.code for flag in result.flags]


def added(spectrum, extra):
    return replace(spectrum, intensity=spectrum.intensity + extra)


def line(case, nm, height):
    return height * 0.5 ** ((2 * (case.clean.wavelength_nm - case.shift_nm - nm) / case.fwhm_nm) ** 2)


def from_populations(case, population):
    """A plain sum over lines, for any population per state."""
    lines = tfit.lines(case.system, window=(case.window[0] - 1, case.window[1] + 1))
    emitted = lines.A * lines.g_upper * population(lines)
    x = case.clean.wavelength_nm
    y = 0.5 ** ((2 * (x[:, None] - lines.wavelength_air_nm.to_numpy()) / case.fwhm_nm) ** 2) @ emitted.to_numpy()
    return with_noise(tfit.Spectrum(x, y / y.max()), 0, "shot", 200)


def boltzmann(energy_cm, kelvin):
    return np.exp(-KELVIN_PER_CM * energy_cm / kelvin)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("fwhm_nm", [None, 0.1])
def test_noise_alone_gives_no_temperatures(noise, fwhm_nm):
    blank = replace(CN.clean, intensity=np.zeros(1024))
    for seed in range(4):
        result = tfit.fit(with_noise(blank, seed, noise), "CN", fwhm_nm=fwhm_nm)
        assert (result.status, codes(result), result.systems, result.Tr.value) == ("failed", ["no_signal"], {}, None)


@pytest.mark.parametrize("y", [np.zeros(1024), np.full(1024, 7.0), np.linspace(0, 1, 1024), np.eye(1024)[500]])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_blank_frames_give_no_temperatures(y):
    assert codes(tfit.fit((CN.clean.wavelength_nm, y), "CN")) == ["no_signal"]


@pytest.mark.parametrize("fwhm_nm", [None, 0.1])
def test_an_atomic_line_alone_is_no_band(fwhm_nm):
    spectrum = with_noise(replace(CN.clean, intensity=line(CN, 388.2, 1)), 0)
    assert tfit.fit(spectrum, "CN", fwhm_nm=fwhm_nm).Tr.value is None


@pytest.mark.parametrize(("case", "system"), [(N2P, "CN"), (CN, "N2+")])
def test_a_wrong_system_is_a_poor_fit(case, system):
    assert {"poor_fit", "no_signal"} & set(codes(tfit.fit(case.noisy(0), system)))


def test_a_wrong_width_is_flagged_and_the_bar_covers_it():
    result = tfit.fit(N2P.noisy(0), "N2+", fwhm_nm=3 * N2P.fwhm_nm)
    assert "instrument" in codes(result)
    assert abs(result.Tr.value - N2P.Tr) < 2 * np.hypot(result.Tr.sigma, result.Tr.systematic)


def test_an_axis_beyond_the_search_is_flagged():
    assert {"poor_fit", "no_signal"} & set(codes(tfit.fit(CN.but(shift_nm=-2.4).noisy(0), "CN")))


def test_a_fit_that_did_not_converge_is_no_result(monkeypatch):
    monkeypatch.setattr(descent, "_MOST_STEPS", 0)
    result = tfit.fit(C2.noisy(0), "C2", fwhm_nm=C2.fwhm_nm)
    assert (result.status, codes(result), result.parameters) == ("failed", ["not_converged"], {})


def test_an_unseen_vibrational_level_gives_no_Tv():
    result = tfit.fit(N2P.but(Tv=300, Tr=500).noisy(0), "N2+")
    assert result.status == "ok"
    assert "to give a Tv" in result.notes[-1]
    assert result.to_dict()["systems"]["N2+"]["Tv"] == {"value": None, "sigma": None, "unit": "K"}
    assert result.Tr.value == pytest.approx(500, rel=0.02)


def test_a_temperature_on_its_bound_has_no_value():
    result = tfit.fit(C2.noisy(0), "C2", bounds={"Tv": (300, 4000)})
    assert (codes(result), result.Tv.value) == (["at_bound"], None)


def test_saturated_pixels_are_left_out():
    spectrum = CN.noisy(0)
    result = tfit.fit(replace(spectrum, intensity=np.minimum(spectrum.intensity, 6000)), "CN")
    assert codes(result) == ["saturated"]
    assert abs(result.Tv.value - CN.Tv) < 3 * result.Tv.sigma


def test_missing_points_are_counted_and_too_many_refused():
    spectrum = CN.noisy(0)
    result = tfit.fit(added(spectrum, np.where(np.arange(1024) % 100 == 5, np.nan, 0)), "CN")
    assert codes(result) == ["missing_data"]
    assert result.flags[0].message.startswith("11 points")
    with pytest.raises(tfit.InputError, match="NaN"):
        tfit.fit(added(spectrum, np.nan), "CN")


@pytest.mark.parametrize("height", [0.3, 30])
@pytest.mark.parametrize("fwhm_nm", [None, 0.1])
@pytest.mark.parametrize("model", ["auto", "plain"])
def test_spikes_and_atomic_lines_are_named_and_do_not_drag_the_fit(height, fwhm_nm, model):
    spikes = 1e4 * height * np.isin(np.arange(1024), [100, 700])
    result = tfit.fit(added(CN.noisy(0), spikes + line(CN, 383.829, 1e4 * height)), "CN", fwhm_nm=fwhm_nm, model=model)
    assert codes(result) == ["outliers"]
    name = "Mg I" if height < 1 else "line"  # a towering line is not Mg I without the rest of its triplet
    assert [each.cause[:4] for each in result.outliers] == ["spik", *[name] * (model == "plain"), "spik"]
    assert [round(each.wavelength_nm, 2) for each in result.atoms] == [383.83] * (model == "auto")
    assert abs(result.Tr.value - CN.Tr) < 3 * result.Tr.sigma < 0.1 * CN.Tr


def test_outliers_can_be_kept():
    assert not tfit.fit(added(CN.noisy(0), line(CN, 383.829, 3000)), "CN", keep_outliers=True).outliers


def test_leaning_on_extrapolated_levels_is_flagged():
    hot = CN.but(Tr=15_000, window=(378, 383.5), fwhm_nm=0.03)
    assert "extrapolated" in codes(tfit.fit(hot.noisy(0), "CN", fwhm_nm=0.03))


def test_overpopulated_vibrational_levels_are_flagged_and_then_recovered():
    truth = np.array([1, 0.3, 0.45, 0.2, 0.25, 0.05] + [0] * 20)
    spectrum = from_populations(CN, lambda lines: truth[lines.v_upper] * boltzmann(lines.E_rot_upper, 3000))
    assert "non_boltzmann" in codes(tfit.fit(spectrum, "CN", fwhm_nm=0.1))
    result = tfit.fit(spectrum, "CN", fwhm_nm=0.1, populations="vibrational")
    assert (result.status, result.Tv.value) == ("ok", None)
    assert result.Tr.value == pytest.approx(3000, abs=3 * result.Tr.sigma)
    for level in result["CN"].populations[:8]:
        assert abs(level.value - truth[level.v]) < 3.5 * level.sigma < 0.05


@pytest.fixture(scope="module")
def two_temperatures():
    """A third of the molecules are hot: a rotational partition function is proportional to its temperature."""
    return from_populations(N2P, lambda lines: boltzmann(lines.E_vib_upper, 3000) * two_rotational(lines.E_rot_upper))


def two_rotational(energy_cm):
    return 2 * boltzmann(energy_cm, 500) / 500 + boltzmann(energy_cm, 3000) / 3000


def test_two_rotational_temperatures_are_flagged_and_then_recovered(two_temperatures):
    assert "non_boltzmann" in codes(tfit.fit(two_temperatures, "N2+", populations="boltzmann"))
    found = tfit.fit(two_temperatures, "N2+", populations="two-Tr")["N2+"]
    assert [found.Tr.value, found.Tr_hot.value, found.hot_fraction.value] == pytest.approx([500, 3000, 1 / 3], rel=0.03)


def test_a_second_temperature_that_is_not_there_is_not_reported():
    result = tfit.fit(N2P.noisy(0), "N2+", populations="two-Tr")
    assert "unconstrained" in codes(result)
    assert result["N2+"].Tr_hot is None or result["N2+"].Tr_hot.value is None


def test_state_by_state_populations_follow_the_truth(two_temperatures):
    levels = [
        each for each in tfit.fit(two_temperatures, "N2+", populations="rotational")["N2+"].populations if each.v == 0
    ]
    value, sigma, energy_cm = np.array([(each.value, each.sigma or np.inf, each.energy_cm) for each in levels]).T
    truth = two_rotational(energy_cm)
    truth *= np.sum(value * truth / sigma**2) / np.sum(truth**2 / sigma**2)
    assert np.count_nonzero(sigma < 0.1 * value) > 25
    assert 0.6 < np.sqrt(np.mean(((value - truth) / sigma) ** 2)) < 1.6


def test_a_gaussian_for_an_apparatus_with_wings_is_flagged_and_the_bar_covers_it():
    result = tfit.fit(tfit.example("cn_synthetic.csv"), "CN", fwhm_nm=0.1)
    assert abs(result.Tr.value - CN.Tr) < 2 * np.hypot(result.Tr.sigma, result.Tr.systematic)
    assert "instrument" in codes(result)


@pytest.mark.parametrize("name", ["c2_synthetic_hg.csv", "n2p_synthetic_hg.csv"])
def test_a_lamp_is_not_recognised_as_a_band(name):
    assert tfit.fit(tfit.example(name)).status == "failed"


@pytest.mark.parametrize("system", [None, "NH"])
def test_one_symmetric_peak_is_no_band(system):
    x = np.linspace(332, 342, 1024)
    assert (
        tfit.fit(with_noise(tfit.Spectrum(x, np.exp(-(((x - 336.1) / 0.3) ** 2))), 0, peak_snr=50), system).status
        == "failed"
    )


def test_clipping_is_seen_after_a_noisy_dark_was_subtracted():
    spectrum = CN.noisy(0, peak_snr=200)
    hidden = np.minimum(spectrum.intensity, 28_000) - np.random.default_rng(1).normal(500, 20, 1024)
    assert "saturated" in codes(tfit.fit(replace(spectrum, intensity=hidden), "CN"))


def test_a_window_of_a_few_line_widths_is_flagged():
    assert "narrow_window" in codes(tfit.fit(CN.noisy(0), "CN", window=(387.9, 388.7), fwhm_nm=0.1))


@pytest.mark.parametrize("heading", ["Level (dBm)", "log10(Intensity)"])
def test_a_logarithmic_scale_is_refused(tmp_path, heading):
    table = np.c_[CN.clean.wavelength_nm, np.log10(CN.clean.intensity + 0.01)]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=f"Wavelength (nm),{heading}", comments="")
    with pytest.raises(tfit.InputError, match="linear scale"):
        tfit.fit(tmp_path / "log.csv", "CN")


def test_a_file_of_atomic_lines_names_its_elements_and_asks_for_no_more_exposures():
    x = np.linspace(690, 850, 1600)
    argon_nm = (696.543, 706.722, 738.398, 750.387, 751.465, 763.511, 772.376, 794.818, 801.479, 811.531, 842.465)
    light = sum(0.5 ** ((2 * (x - at_nm) / 0.4) ** 2) for at_nm in argon_nm)
    result = tfit.fit(with_noise(tfit.Spectrum(x, light), 0, "shot"))
    (flag,) = result.flags
    assert result.status == "failed" and "only atomic lines (Ar I)" in flag.message and "exposures" not in flag.message
    assert [atom.wavelength_nm for atom in result.atoms] == pytest.approx(argon_nm, abs=0.1)


def test_a_spike_that_moves_nothing_is_a_note():
    result = tfit.fit(added(CN.noisy(0), 1000 * np.eye(1024)[1000]), "CN", fwhm_nm=0.1)
    assert (result.status, len(result.outliers)) == ("ok", 1) and "Left out as spikes" in result.notes[-1]


def test_a_flag_is_raised_once_and_says_what_can_be_quoted():
    spectrum = CN.noisy(0)
    result = tfit.fit(replace(spectrum, intensity=np.clip(spectrum.intensity - 350, 0, 6000)), "CN")
    (flag,) = (flag for flag in result.flags if flag.code == "saturated")
    assert "set to zero" in flag.message and "saturated pixels" in flag.message
    assert flag.message.count("can be quoted") == 1
