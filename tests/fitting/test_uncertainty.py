"""The rules behind sigma, the tests of significance and the systematic error, on small synthetic spectra."""

import numpy as np
import pytest
from mixtures import band, counted, line
from models import conclude_model, fit_model, place_model

import tfit
from tfit.fitting.uncertainty import agreement, budget, intervals
from tfit.fitting.uncertainty.scatter import _find_absorbed_directions
from tfit.fitting.uncertainty.scores import Extension, measure_presence
from tfit.fitting.uncertainty.unseen import list_unseen_tails

X = np.linspace(380, 390, 300)
CN = band("CN", X, 0.15)
GIVEN, FITTED = {"fwhm_nm": 0.15}, {"start": {"slit_gauss_nm": 0.15}}
FOLLOWED = {"CN": {"Tr": "Tr", "Tv": "Tv"}}


def list_changes(uncertainty, source, more=()):
    return [row.change for row in budget.list_variations(uncertainty, FOLLOWED, more) if row.source == source]


@pytest.mark.parametrize(("apart_K", "ratio"), [(240, 1.0), (600, 4.2)])
def test_only_a_significant_scatter_among_windows_widens_sigma(apart_K, ratio):
    owns = [agreement.Own(3000 + side * apart_K / 2, 100, 100, 0) for side in (-1, 1)]
    assert agreement.compute_birge_ratio(owns) == pytest.approx(ratio, abs=0.1)


@pytest.mark.parametrize(("height", "significant"), [(0.0, False), (0.02, True)])
def test_a_further_shape_is_significant_only_if_it_is_there(height, significant):
    shape = line(X, 389.5, 0.15)
    assert Extension(fit_model(counted(X, CN + height * shape), "CN", **GIVEN), shape[None]).significant == significant


def test_a_shape_that_the_fit_already_has_is_not_significant():
    assert not Extension(fit_model(counted(X, CN), "CN", **GIVEN), np.ones((1, X.size))).significant


def test_a_system_must_stand_above_the_others_that_are_there():
    """A line on the head takes much of the evidence for a cold band, but only if the line has any light."""
    cold, start = band("CN", X, 0.5, (500, 200)), {"Tv_CN": 500.0, "Tr_CN": 200.0}
    at_nm = X[cold.argmax()]

    def measure(height, lines_nm):
        spectrum = counted(X, cold + height * line(X, at_nm, 0.5), peak=300)
        return measure_presence(place_model(spectrum, "CN", lines_nm=lines_nm, start=start, fwhm_nm=0.5), "CN", 0)

    assert measure(0.2, [at_nm]) < 0.5 * measure(0.0, [])
    assert measure(-0.2, [at_nm]) == pytest.approx(measure(-0.2, []), rel=0.05)


def test_a_lamps_uncertainty_is_part_of_sigma():
    x = np.linspace(402, 410, 300)
    lamp = counted(x, line(x, 404.6565, 0.15) + 0.2 * line(x, 407.7837, 0.15), peak=1000)
    uncertainty = fit_model(counted(X, CN, peak=1e6), "CN", instrument=tfit.calibrate(lamp))
    at = uncertainty.names.index("Tr")
    assert uncertainty.sigma("Tr") ** 2 > 1.5 * uncertainty.noise[at, at]


def test_rounding_in_a_flat_spectrum_is_no_system():
    flat = tfit.Spectrum(X, 5 + 1e-12 * CN)
    assert measure_presence(place_model(flat, "CN", **GIVEN), "CN", 0) == 0


def test_a_window_counts_the_directions_that_the_fit_absorbs_mostly_there():
    basis = np.array([[0.9, 0.0, 0.436], [0.0, 0.1, 0.0]])
    assert np.abs(_find_absorbed_directions(basis[:, :2])) == pytest.approx(np.array([[1.0, 0.0]]))


def test_an_unseen_tail_is_allowed_for_only_where_the_slit_function_is_unknown_and_has_none():
    spectrum = counted(X, CN, peak=500)
    assert {tail.lengths_nm[0] > 0 for tail in list_unseen_tails(fit_model(spectrum, "CN", **FITTED))} == {False, True}
    assert not list_unseen_tails(fit_model(spectrum, "CN", **GIVEN))
    with_tail = {"slit_gauss_nm": 0.15, "tail": 0.01, "tail_nm": 0.15}
    assert not list_unseen_tails(fit_model(spectrum, "CN", start=with_tail))


@pytest.mark.parametrize(("side", "colour"), [(1, "red"), (-1, "blue")])
def test_only_a_tail_on_the_side_that_the_data_allow_gets_a_row(side, colour):
    smeared = np.convolve(CN[::side], np.exp(-np.arange(30) / 5))[: X.size][::side]
    uncertainty = fit_model(counted(X, CN + 0.02 * smeared), "CN", **FITTED)
    assert [np.sign(tail.lengths_nm[0]) for tail in list_unseen_tails(uncertainty)] == [side]
    skew, tail = list_changes(uncertainty, "apparatus")
    assert skew == "skewed and flat-topped" and f"{colour} tail" in tail


def test_a_tail_that_could_move_nothing_gets_no_row():
    uncertainty = fit_model(counted(X, CN, peak=1e6), "CN", **FITTED)
    assert list_unseen_tails(uncertainty) and list_changes(uncertainty, "apparatus") == ["skewed and flat-topped"]


def test_the_budget_varies_only_what_sigma_does_not_hold():
    def list_sources(**more):
        result = conclude_model(fit_model(counted(X, CN), "CN", budget=True, **more))
        return {row.source for row in result.budget if "tail" not in row.change}

    assert list_sources(**GIVEN) == {"constants", "baseline", "window", "apparatus", "axis", "response"}
    assert list_sources(real=True, **FITTED) == {"constants", "window", "noise"}


def test_a_given_slit_function_is_varied_by_broadening_it_and_by_fitting_one():
    changes = list_changes(fit_model(counted(X, CN), "CN", **GIVEN), "apparatus")
    assert changes == ["skewed and broadened", "a fitted, skewed Voigt"]


def test_the_plain_model_keeps_the_budget_that_it_was_released_with():
    trend = "a trend in their line strengths"
    assert trend in list_changes(fit_model(counted(X, CN), "CN", **GIVEN), "constants")
    assert trend not in list_changes(fit_model(counted(X, CN), "CN", model="plain", **GIVEN), "constants")


def test_a_model_that_the_data_reject_gets_no_row():
    uncertainty = fit_model(counted(X, CN), "CN", **GIVEN)
    solution = uncertainty.solution
    more = [
        budget.Alternative("plasma", str(odds), solution.terms, evidence=odds, fitted=solution) for odds in (-5, -50)
    ]
    assert list_changes(uncertainty, "plasma", more) == ["-5"]


@pytest.mark.parametrize(("move_K", "is_noise"), [(30.0, True), (3000.0, False)])
def test_a_cut_window_that_lost_its_hold_still_counts_if_it_moves_far(move_K, is_noise):
    sharp, loose = (fit_model(counted(X, CN, peak), "CN", **GIVEN) for peak in (2e4, 500))
    assert budget._is_mere_noise(sharp, loose.solution, {"Tr": move_K}, {"Tr": "Tr"}) == is_noise


@pytest.mark.parametrize("bounds", [(3300, 9000), (1000, 2700)])
def test_the_walkers_of_a_chain_start_within_the_bounds(bounds):
    uncertainty = fit_model(counted(X, CN), "CN", bounds={"Tr": bounds}, **GIVEN)
    starts_K = intervals._start_walkers(uncertainty)[:, uncertainty.names.index("Tr")]
    assert bounds[0] < starts_K.min() < starts_K.max() < bounds[1]
