"""What a result reports of a fit of a synthetic spectrum, and what it withholds."""

from dataclasses import replace

import numpy as np
import pytest
from mixtures import band, codes, counted, line
from models import conclude_model, draw_unknown_bands, fit_model, loosen, place_model

import tfit
from tfit.molecule.catalogue import find_dataset

X = np.linspace(380, 393, 400)
GAUSSIAN = {"fwhm_nm": 0.1}
CN, N2P = band("CN", X, 0.1), band("N2+", X, 0.1)
COLD, HOT = (band("N2+", X, 0.1, (4000, Tr)) for Tr in (500, 4000))
TWO_GROUPS = {"Tr_N2p": 500.0, "Tr_N2p_hot": 4000.0}


def fit(light, systems="CN", peak=2e4, **more):
    return fit_model(counted(X, light, peak), systems, **GAUSSIAN | more)


def report(light, systems="CN", **more):
    return conclude_model(fit(light, systems, **more))


class TestWithholding:
    def test_a_loose_Tr_is_flagged_for_a_named_system_and_only_noted_for_another(self):
        named = conclude_model(loosen(fit(CN), Tr=2000))
        assert (named.Tr.value, codes(named)) == (None, ["unconstrained"])
        other = conclude_model(loosen(fit(CN + 0.5 * N2P, "CN N2+", named=False), Tr_N2p=1000))
        assert (other["N2+"].Tr.value, other.status) == (None, "ok")
        assert "The data do not determine Tr of N2+." in other.notes

    def test_a_loose_Tv_is_flagged_only_if_the_user_has_bounded_it(self):
        assert codes(conclude_model(loosen(fit(CN), Tv=5000))) == []
        assert codes(conclude_model(loosen(fit(CN, bounds={"Tv": (1000, 20_000)}), Tv=5000))) == ["unconstrained"]

    def test_a_sharp_Tv_on_the_end_of_its_range_is_flagged(self):
        light = band("CN", X, 0.1, (80_000, 3000))
        assert "at_bound" in codes(report(light, peak=1e6, start={"Tv_CN": 45_000.0}))

    def test_a_Tr_that_ran_away_takes_Tv_with_it(self):
        light, start = band("CN", X, 0.1, (7000, 35)), {"Tr_CN": 35.0}
        result = report(light, start=start)
        assert (result.Tr.value, result.Tv.value) == (None, None)
        assert report(light, start=start, fix={"Tv": 7000}).Tv.value == 7000

    def test_an_absent_systems_temperatures_are_not_among_the_parameters(self):
        result = report(CN, "CN N2+", fix={"Tr_N2p": 1000})
        assert [result.parameters[name].value for name in ("Tr_N2p", "Tv_N2p")] == [None, None]

    def test_a_temperature_that_its_systematic_error_swamps_has_no_value(self, monkeypatch):
        monkeypatch.setattr("tfit.fitting.uncertainty.budget.STRENGTH_TRENDS", {"Tr": 0.01, "Tv": 0.6})
        result = report(CN, budget=True)
        assert result.Tr.value and result.Tv.value is None
        assert "Tv of CN depends so much on the constants" in result.flags[0].message

    def test_fixed_temperatures_have_no_systematic_error(self):
        held = {"fix": {"Tr": 3000, "Tv": 7000}}
        assert report(CN, budget=True, intervals="profile", **held).budget == ()
        assert conclude_model(fit(CN, **held), budget_on_demand=True).budget == ()

    def test_the_systematic_error_of_a_lone_fit_can_be_read_unasked(self):
        assert conclude_model(fit(CN), budget_on_demand=True).Tr.systematic > 0

    def test_a_chain_that_stays_too_short_gives_a_flag_and_no_interval(self, monkeypatch):
        monkeypatch.setattr("tfit.fitting.uncertainty.intervals._STEPS", 20)
        monkeypatch.setattr("tfit.fitting.uncertainty.intervals._MOST_ROUNDS", 1)
        result = report(CN, intervals="mcmc")
        assert (codes(result), result.Tr.interval) == (["not_converged"], None)


class TestHotGroup:
    def test_its_share_has_the_error_by_which_it_scatters(self):
        spectra = (counted(X, COLD + HOT, seed=seed) for seed in range(10))
        results = [conclude_model(fit_model(spectrum, "N2+", start=TWO_GROUPS, **GAUSSIAN)) for spectrum in spectra]
        shares = [result["N2+"].hot_fraction for result in results]
        scatter = np.std([share.value for share in shares], ddof=1)
        assert np.mean([share.sigma for share in shares]) == pytest.approx(scatter, rel=0.4)

    def test_its_share_is_withheld_if_it_could_be_anything(self):
        uncertainty = fit(COLD + HOT, "N2+", start=TWO_GROUPS)
        loose = loosen(uncertainty, scale_hot=10 * uncertainty.solution.point.values["scale_hot"])
        assert conclude_model(loose)["N2+"].hot_fraction.value is None

    def test_it_is_found_beside_another_system_and_a_line(self):
        alone = report(COLD + HOT, "N2+", start=TWO_GROUPS)["N2+"]
        light = COLD + HOT + 0.3 * CN + line(X, 392.5, 0.1)
        crowded = report(light, "CN N2+", start=TWO_GROUPS, lines_nm=[392.5])["N2+"]
        assert crowded.hot_fraction.value == pytest.approx(alone.hot_fraction.value, abs=0.02)

    def test_two_temperatures_within_each_others_errors_are_one(self):
        result = conclude_model(loosen(fit(COLD + HOT, "N2+", start=TWO_GROUPS), Tr_hot=2000))
        assert result.Tr.value is None and "do not show two" in result.flags[0].message


def test_levels_that_barely_fall_with_energy_give_no_temperature_of_their_slope():
    start = {"Tv_CN": 1e6}
    flat = report(band("CN", X, 0.1, (1e6, 3000)), peak=500, start=start, populations="vibrational")["CN"]
    falling = report(CN, populations="vibrational")["CN"]
    assert falling.populations[1].sigma < 0.05
    assert flat.T_slope.value is None and falling.T_slope.value == pytest.approx(7000, rel=0.05)


def test_one_level_has_no_slope():
    cold = report(band("CN", X, 0.1, (300, 300)), peak=500, start={"Tr_CN": 300.0}, populations="vibrational")["CN"]
    assert cold.populations[0].value == 1 and cold.T_slope.value is None


class TestBands:
    def test_a_band_too_faint_to_see_is_not_listed(self):
        shares = [band.share for band in report(CN).bands]
        assert min(shares) > 0.002 and sum(shares) == pytest.approx(1, abs=0.01)

    def test_a_bands_area_does_not_depend_on_what_else_was_fitted(self):
        def find_area(result):
            return next(band.area for band in result.bands if (band.system, band.v_upper) == ("CN", 0))

        crowded = report(CN + N2P + line(X, 392.5, 0.1), "CN N2+", lines_nm=[392.5])
        assert find_area(crowded).value == pytest.approx(find_area(report(CN)).value, rel=0.02)

    def test_the_area_of_a_band_that_the_window_cuts_holds_the_error_of_Tr(self):
        x, hot = X[X > 389.5], (4000, 3000)
        whole, cut = (
            conclude_model(fit_model(counted(axis, band("N2+", X, 0.1, hot)[-axis.size :]), "N2+", **GAUSSIAN))
            for axis in (X, x)
        )
        area, truth = cut.bands[0].area, whole.bands[0].area
        assert area.sigma > 3 * truth.sigma and abs(area.value - truth.value) < 3 * area.sigma


class TestWords:
    def test_only_what_the_data_added_is_listed(self):
        lines = line(X, 390, 0.1) + line(X, 392, 0.1)
        assert report(CN).added == report(CN, real=True).added == ()
        assert report(CN + line(X, 390, 0.1), lines_nm=[390]).added == ("1 atomic line (unknown)",)
        assert report(CN + lines, lines_nm=[390, 392]).added == ("2 atomic lines (unknown)",)
        assert report(CN + lines, lines_nm=[390, 392], model="plain").added == ()
        assert report(CN + N2P, "CN N2+", named=False).added == ()

    def test_a_curved_continuum_is_told_unless_the_user_asked_for_it(self):
        light = CN + 0.1 * line(X, 386, 12)
        assert report(light, real=True).added == ("a curved continuum",)
        assert report(light, real=True, baseline=1).added == ()

    def test_a_departure_of_the_optics_is_told_once_it_shows(self):
        stretched = band("CN", X + 0.002 * (X - 386.5), 0.1)
        assert report(stretched, real=True).added == ("a stretched axis",)
        assert report(CN, start={"skew": 0.0}).added == ("a slit function with skew",)

    def test_a_system_too_faint_to_be_established_is_not_named(self):
        result = report(N2P + 0.005 * CN, "N2+ CN", named=False, peak=1e6)
        assert (list(result.systems), result.added) == (["N2+"], ("faint structure of unknown origin",))

    def test_a_fit_says_what_it_recognised_and_is_silent_otherwise(self):
        assert report(CN).notes == report(CN, window=(380, 393)).notes == ()
        assert report(CN, named=False).notes[0].startswith("Recognised CN; tried")

    @pytest.mark.parametrize("mask", [(300, 310), (400, 410)])
    def test_a_mask_beside_the_window_is_noted(self, mask):
        assert "lies outside the window" in report(CN, mask=mask).notes[0]

    def test_a_file_in_wavenumbers_is_said_to_be_per_wavenumber_unless_the_user_has_said_so(self):
        spectrum = replace(counted(X, CN), source_unit="cm-1")
        for options, noted in (({}, True), ({"per": "cm-1"}, False)):
            notes = conclude_model(fit_model(spectrum, "CN", **GAUSSIAN | options)).notes
            assert any("taken as per cm" in note for note in notes) == noted

    def test_a_system_without_other_constants_says_that_none_were_tried(self):
        dataset = replace(find_dataset("CN"), alternatives=(), no_alternative="There are none.")
        notes = tfit.fit(counted(X, CN), dataset=dataset, budget=True, **GAUSSIAN).notes
        assert notes == ("No other constants of CN were tried for the systematic error. There are none.",)
        assert report(CN, budget=True).notes == ()


def test_an_atomic_lines_area_is_in_the_files_unit_whatever_the_response():
    result = report(CN + line(X, 390, 0.1), lines_nm=[390], response=(X, np.linspace(1, 3, X.size)))
    assert result.atoms[0].area == pytest.approx(2e4 * 0.1 * 1.064, rel=0.05)


def test_a_line_without_light_is_not_listed():
    assert report(CN + 0.1 - 0.05 * line(X, 390, 0.1), lines_nm=[390]).atoms == ()


def test_a_poor_fit_is_not_put_down_to_its_atomic_lines():
    x = np.linspace(380, 398, 600)
    light = band("CN", x, 0.1) + line(x, 393.366, 0.1) + 0.5 * line(x, 396.847, 0.1)
    uncertainty = fit_model(counted(x, light), "CN", lines_nm=[393.366, 396.847], **GAUSSIAN)
    result = conclude_model(replace(uncertainty, solution=replace(uncertainty.solution, converged=False)))
    assert (codes(result), result.atoms) == (["not_converged"], ())


def test_correlations_are_of_the_main_parameters_only():
    result = report(CN + line(X, 390, 0.1), lines_nm=[390])
    assert set(result.correlations) == {"Tr", "Tv", "scale", "shift_nm", "baseline_0", "baseline_1"}
    assert "Tv" not in conclude_model(loosen(fit(CN), Tv=5000)).correlations


def test_no_bare_Tr_stands_for_one_of_two_named_systems():
    assert "Tr" not in report(CN + N2P, "CN N2+").parameters
    unnamed = report(CN + N2P, "CN N2+", named=False)
    assert unnamed.parameters["Tr"] == unnamed["CN"].Tr


def test_one_window_has_the_fits_temperatures_and_no_column_of_segments():
    result = report(CN)
    assert result.segments[0].systems["CN"].Tr.value == result.Tr.value
    assert "segment" not in result.to_frame()


def test_atomic_lines_outside_the_window_are_not_reported_of_a_failed_fit():
    x = np.linspace(380, 850, 2400)
    argon_nm = (696.543, 706.722, 738.398, 750.387, 751.465, 763.511, 772.376, 794.818, 801.479, 811.531, 842.465)
    spectrum = counted(x, sum(line(x, at_nm, 0.5) for at_nm in argon_nm))
    result = conclude_model(place_model(spectrum, "CN", window=(730, 805), fwhm_nm=0.5))
    assert [atom.wavelength_nm for atom in result.atoms] == pytest.approx(argon_nm[2:9], abs=0.1)


class TestJoint:
    @staticmethod
    def fit_both(one, other, systems="CN", **options):
        return tfit.fit_joint(
            [counted(X, one), counted(X, other, seed=1)], systems, model="plain", **GAUSSIAN | options
        )

    def test_files_that_agree_are_not_flagged_and_narrow_the_bar(self):
        result = self.fit_both(CN, CN)
        own = result.segments[0].systems["CN"].Tr
        assert result.status == "ok" and result.Tr.sigma == pytest.approx(own.sigma / 2**0.5, rel=0.15)

    def test_a_thermal_fit_tells_of_one_disagreement_and_not_of_two(self):
        cool, warm = (band("CN", X, 0.1, (K, K)) for K in (3000, 4000))
        (flag,) = (flag for flag in self.fit_both(cool, warm, thermal=True).flags if flag.code == "segments_disagree")
        assert flag.message.count("differs between") == 1

    def test_a_disagreement_in_Tv_alone_is_flagged(self):
        result = self.fit_both(CN, band("CN", X, 0.1, (4000, 3000)))
        assert any("Tv of CN differs" in flag.message for flag in result.flags)

    def test_a_file_without_the_band_gives_no_temperature_of_its_own(self):
        result = self.fit_both(CN + N2P, CN, ["CN", "N2+"], fix={"Tv_N2p": 4000})
        assert [segment.systems["N2+"].Tr.value is None for segment in result.segments] == [False, True]
        assert "segments_disagree" not in codes(result) and "Tr" not in result.parameters

    def test_the_window_that_fits_worst_is_named(self):
        halves = [(380, 386), (386, 393)]
        light = CN + 0.04 * draw_unknown_bands(X.size) * (X < 386)
        result = tfit.fit(counted(X, light + 0.2), "CN", window=halves, model="plain", keep_outliers=True, **GAUSSIAN)
        assert "most in 380-386 nm" in result.flags[0].message

    def test_a_parameter_that_is_fixed_stays_fixed_in_each_file_by_itself(self):
        result = self.fit_both(CN, CN, fix={"shift_nm_2": 0.03})
        right, wrong = (segment.systems["CN"].Tr for segment in result.segments)
        assert wrong.sigma > 3 * right.sigma
