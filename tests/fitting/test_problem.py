"""From what the user states to the pixels and the parameters of a fit. The spectra are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from mixtures import band, counted
from models import pose_model

import tfit
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.priors import TAIL_SHARE, expect_optics, expect_response_tilt
from tfit.fitting.problem.terms import Line, Part, Terms
from tfit.fitting.settings import Settings
from tfit.molecule.catalogue import find_dataset

X = np.linspace(350, 425, 750)
SPECTRUM = counted(X, band("CN", X, 0.4))
WINDOWS_NM = (352, 362), (378, 392), (410, 423)
RESPONSE = (X, np.ones(X.size))


def select_pixels(spectrum, window_nm=(350, 425)):
    return Recording.of(spectrum, Settings.of("CN")).pixels(window_nm)


def pose_survey(own=None, real=True, origin_nm=385.0, **options):
    """Of three windows, the first of which has these values of its own."""
    parts = [Part(0, window_nm, ("CN",), 1) for window_nm in WINDOWS_NM]
    parts[0] = replace(parts[0], values=own or {})
    terms = Terms((find_dataset("CN"),), tuple(parts), {"slit_gauss_nm": 0.4}, origin_nm, real)
    return pose([Recording.of(SPECTRUM, Settings.of("CN", **options))], terms)


def list_own_names(problem, index):
    return {parameter.key for parameter in problem.parameters.values() if parameter.part == index}


class TestPixels:
    @pytest.mark.parametrize(
        ("spectrum", "cause"),
        [
            (replace(SPECTRUM, intensity=1e80 * SPECTRUM.intensity), "rescale"),
            (replace(SPECTRUM, intensity=1e-80 * SPECTRUM.intensity), "rescale"),
            (replace(SPECTRUM, sigma=np.where(X < 400, 0.0, 1.0)), "error column is zero"),
            (tfit.Spectrum(np.repeat([340.0, 388.0, 430.0], 250), SPECTRUM.intensity), "same wavelength"),
        ],
    )
    def test_what_cannot_be_fitted_is_refused(self, spectrum, cause):
        with pytest.raises(tfit.InputError, match=cause):
            select_pixels(spectrum, (380, 390))

    @pytest.mark.parametrize(
        ("window_nm", "hinted"), [((3800, 3900), True), ((5000, 5200), False), ((424.5, 3900), False)]
    )
    def test_a_window_in_angstrom_gets_a_hint(self, window_nm, hinted):
        with pytest.raises(tfit.InputError) as refusal:
            select_pixels(SPECTRUM, window_nm)
        assert ("meant?" in str(refusal.value)) == hinted

    def test_an_error_of_zero_gets_no_infinite_weight(self):
        sigma = np.where(np.arange(X.size) % 3, 2.0, 0.0)
        assert select_pixels(replace(SPECTRUM, sigma=sigma)).sigma.min() == 2

    def test_wavelengths_that_are_rounded_to_repeats_still_have_a_step(self):
        assert select_pixels(tfit.Spectrum(np.round(X * 2) / 2, SPECTRUM.intensity)).step_nm == 0.5

    @pytest.mark.parametrize(
        ("start", "dropped"),
        [
            ([0], 2),
            ([7] * 6, 7),
            ([7] * 2, 0),
            ([0, 0, 0, 1, 0, 2, 0, 0, 1, 40, 0], 0),
            ([0, 0, 0, 1e-6, 1e-5, 1e-4, 1e-3], 0),
        ],
        ids=["a zero", "another value", "a chance repeat", "few photons", "a signal that fades"],
    )
    def test_only_padding_is_dropped_from_the_ends(self, start, dropped):
        intensity = np.append(start, SPECTRUM.intensity[len(start) :])
        assert select_pixels(replace(SPECTRUM, intensity=intensity)).intensity.size == X.size - dropped

    def test_an_instrument_gives_pixels_their_wavelengths(self):
        lamp = tfit.read(tfit.example("cn_synthetic_hg.csv"))
        instrument = tfit.calibrate(replace(lamp, wavelength_nm=lamp.wavelength_nm + 0.2))
        moved = Recording.of(
            replace(lamp, wavelength_nm=lamp.wavelength_nm + 0.2), Settings.of("CN", instrument=instrument)
        )
        assert moved.range_nm[0] == pytest.approx(lamp.wavelength_nm[0], abs=0.05)

    def test_spikes_of_a_longer_spectrum_do_not_stop_its_model_from_serving_a_shorter_one(self):
        problem = pose_model(SPECTRUM, "CN")
        terms = problem.terms.with_part(0, spikes=(5, 2000))
        assert np.flatnonzero(pose(problem.recordings, terms).spikes).tolist() == [5]


class TestConstraints:
    @pytest.mark.parametrize(
        ("options", "cause"),
        [
            ({"tie": {"Tv_CN": "Tr"}}, "say which Tr is meant"),
            ({"fix": {"slit_lorentz_nm": -0.1}}, "cannot be negative"),
            ({"tie": {"Tv_CN": "'5000'"}}, "may hold only"),
            ({"tie": {"Tv_CN": "1e308 * Tr_CN"}}, "cannot be computed"),
            ({"fix": {"shift_nm": 60}}, "correct the axis itself"),
        ],
    )
    def test_what_is_ambiguous_or_unphysical_is_refused(self, options, cause):
        with pytest.raises(tfit.InputError, match=cause):
            pose_model(SPECTRUM, "CN N2+", **options).parameters.complete({})

    def test_a_value_may_be_fixed_within_its_bounds(self):
        assert pose_model(SPECTRUM, "CN", fix={"Tr": 500}, bounds={"Tr": (300, 900)}).parameters["Tr"].value == 500

    def test_the_search_for_the_shift_stops_short_of_absurd_bounds_and_the_model_reaches_as_far(self):
        problem = pose_model(SPECTRUM, "CN", bounds={"shift_nm": (-1000, 1000)})
        assert problem.parameters["shift_nm"].hi == problem.segments[0].optics.reach_nm == 50

    def test_a_window_is_addressed_by_its_number(self):
        parameters = pose_survey(fix={"scale_CN_2": 1.0}).parameters
        assert [parameters[f"scale_{number}"].fixed for number in (1, 2, 3)] == [False, True, False]

    def test_a_thermal_fit_has_one_temperature_under_both_names(self):
        problem = pose_model(SPECTRUM, "CN", thermal=True, fix={"Tv": 4000})
        assert "Tv" not in problem.parameters and problem.parameters["Tr"].value == 4000

    def test_what_is_asked_of_the_plasma_holds_for_the_named_system_only(self):
        both = pose_model(SPECTRUM, "CN N2+", fwhm_nm=0.4).terms

        def list_names(**options):
            return set(pose([Recording.of(SPECTRUM, Settings.of("CN", fwhm_nm=0.4, **options))], both).parameters)

        assert list_names(self_absorption=True) - list_names() == {"optical_depth"}
        assert {name.rstrip("0123456789") for name in list_names(populations="vibrational") - list_names()} == {
            "scale_v"
        }

    def test_a_line_at_its_place_in_the_table_is_held_there(self):
        problem = pose_model(SPECTRUM, "CN", lines_nm=[393.4])
        named = problem.terms.with_part(0, lines=(Line(1, "Ca II", 393.366),))
        position = pose(problem.recordings, named).parameters["line1_nm"]
        assert (position.fixed, position.value) == (True, 393.366)


class TestPriors:
    def test_a_departure_that_the_user_frees_has_no_prior(self):
        parameters = pose_model(SPECTRUM, "CN", real=True, free="skew").parameters
        assert parameters["skew"].prior is None and parameters["flat_top"].prior

    @pytest.mark.parametrize(
        ("options", "shaped"), [({}, True), ({"fwhm_nm": 0.4}, False), ({"fix": {"slit_gauss_nm": 0.4}}, False)]
    )
    def test_a_slit_function_that_the_user_states_gets_no_other_shape(self, options, shaped):
        assert ("skew" in expect_optics(Settings.of(**options), 10.0, of_survey=False)) == shaped

    @pytest.mark.parametrize(
        ("options", "tilt"),
        [({}, 0.15), ({"response": RESPONSE}, 0.05), ({"intensity": "energy"}, 0.05), ({"model": "plain"}, 0.05)],
    )
    def test_only_an_unknown_response_may_tilt_more_over_a_wide_window(self, options, tilt):
        assert expect_response_tilt(Settings.of(**options), 50.0) == tilt

    @pytest.mark.parametrize(
        ("more", "prior", "longest_nm"),
        [({"real": True}, TAIL_SHARE, 2.0), ({}, None, 2.0), ({"real": True, "free": ["tail", "tail_nm"]}, None, 37.5)],
        ids=["real", "ideal", "the user's"],
    )
    def test_a_tail_that_the_data_chose_is_kept_too_short_to_be_a_baseline(self, more, prior, longest_nm):
        parameters = pose_model(SPECTRUM, "CN", start={"slit_gauss_nm": 0.4, "tail": 0.1}, **more).parameters
        assert (parameters["tail"].prior, parameters["tail_nm"].prior) == (prior, None)
        assert (parameters["tail_nm"].hi, parameters["tail"].hi) == (longest_nm, 0.7)

    def test_a_tail_has_room_before_the_width_is_known(self):
        assert pose_model(SPECTRUM, "CN", start={"tail": 0.1}).parameters["tail_nm"].hi > 1


class TestSurvey:
    ALWAYS_OWN = frozenset({"scale_CN", "response_tilt"})

    @pytest.mark.parametrize(
        ("own", "names"),
        [
            ({}, set()),
            ({"shift_nm": 0.1}, {"shift_nm", "stretch", "curvature"}),
            ({"slit_gauss_nm": 0.3}, {"slit_gauss_nm", "slit_lorentz_nm"}),
        ],
    )
    def test_a_window_leaves_the_common_axis_or_the_common_width_and_nothing_else(self, own, names):
        problem = pose_survey(own)
        assert list_own_names(problem, 0) == self.ALWAYS_OWN | names
        assert list_own_names(problem, 1) == self.ALWAYS_OWN

    def test_a_system_that_enters_a_further_window_keeps_its_temperatures(self):
        terms = pose_model(SPECTRUM, "CN").terms
        assert terms.with_system(0, find_dataset("CN"), Tv=100, Tr=100) == terms

    def test_the_common_width_changes_along_the_file_but_a_windows_own_does_not(self):
        values = {"slit_gauss_nm": 0.4, "slit_gauss_nm_1": 0.3, "width_slope": 0.01}
        problem = pose_survey({"slit_gauss_nm": 0.3})
        widths_nm = [segment.line_width_nm(values) for segment in problem.segments]
        assert widths_nm == pytest.approx([0.3, 0.4, 0.4 * np.exp(0.315)], rel=0.01)

    @pytest.mark.parametrize(
        ("more", "shared"),
        [({}, True), ({"real": False}, False), ({"origin_nm": None}, False), ({"baseline": 1}, False)],
    )
    def test_the_windows_of_a_real_spectrum_lie_on_one_continuum_unless_a_baseline_is_stated(self, more, shared):
        assert ("baseline_0" not in list_own_names(pose_survey(**more), 0)) == shared

    @pytest.mark.parametrize(
        ("options", "shared"),
        [
            ({"window": WINDOWS_NM, "response": RESPONSE}, True),
            ({"window": WINDOWS_NM}, False),
            ({"response": RESPONSE}, False),
        ],
    )
    def test_only_the_users_windows_under_a_known_response_share_a_scale(self, options, shared):
        assert ("scale" in pose_survey(origin_nm=None, **options).parameters) == shared


def test_the_offset_at_a_join_lifts_only_the_later_exposure():
    problem = pose_model(SPECTRUM, "CN")
    joined = pose(problem.recordings, problem.terms.with_part(0, joins_nm=(400.0,)))
    assert np.array_equal(joined.baseline["join1_offset"], X > 400)
