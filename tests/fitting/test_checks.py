"""The measures behind the flags, each on a synthetic spectrum that should trip it and on a like one that should not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mixtures import band, codes, counted, line
from models import draw_unknown_bands, fit_model, loosen, place_model, pose_model
from scipy import stats

import tfit
from tfit.fitting.diagnostics import checks, detection, flags, omissions
from tfit.fitting.diagnostics.outliers import describe_outliers
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.priors import name_apparatus
from tfit.fitting.problem.terms import Line
from tfit.fitting.result.records import Outlier
from tfit.fitting.solver.departures import shape_populations
from tfit.fitting.solver.solve import settle
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import Extension

X = np.linspace(380, 393, 520)
FWHM_NM = 0.1
CN, N2P = band("CN", X, FWHM_NM), band("N2+", X, FWHM_NM)
FOREIGN = draw_unknown_bands(X.size)
GAUSSIAN = {"fwhm_nm": FWHM_NM}


def place(light, systems="CN", **more):
    return place_model(counted(X, light + 0.5, peak=1e6), systems, **GAUSSIAN | more)


def fit(light, systems="CN", peak=2e4, **more):
    return fit_model(counted(X, light, peak), systems, **GAUSSIAN | more)


def say(raised):
    return " ".join(flag.message for flag in raised)


def correlate(noise):
    return np.convolve(noise, np.ones(4) / 2, "same")


@pytest.mark.parametrize(("share", "reported"), [(0.1, 0.0), (0.4, 0.4)])
def test_only_a_large_misfit_is_a_poor_fit(share, reported):
    uncertainty = place(CN + share * CN.std() * FOREIGN)
    assert checks.measure_poor_misfit(uncertainty.solution) == pytest.approx(reported, abs=0.05)
    assert ("of the signal's rms: look" in say(flags.flag_model(uncertainty, ["CN"]))) == bool(reported)


def test_a_misfit_larger_than_the_signal_gives_no_temperatures():
    solution = place(CN + 1.5 * CN.std() * FOREIGN).solution
    assert "less than half" in flags.find_failure(solution, ["CN"], ()).message


def test_a_towering_line_does_not_hide_the_bands_misfit():
    solution = place(CN + 0.4 * CN.std() * FOREIGN + 50 * line(X, 391, FWHM_NM), lines_nm=[391]).solution
    assert checks.measure_poor_misfit(solution) == pytest.approx(0.4, abs=0.05)


def test_the_error_in_a_towering_lines_core_is_not_the_bands_misfit():
    solution = place(CN + 50 * line(X, 391, 0.96 * FWHM_NM), lines_nm=[391]).solution
    assert checks.measure_poor_misfit(solution) == 0


@pytest.mark.parametrize(
    ("left", "is_misfit"),
    [
        (0.1 * FOREIGN, True),
        (0.01 * FOREIGN, False),
        (0.1 * correlate(np.random.default_rng(0).normal(size=520)), False),
    ],
    ids=["structure", "a trace of structure", "correlated noise"],
)
def test_misfit_is_structure_that_is_neither_faint_nor_noise(left, is_misfit):
    assert checks.has_misfit(place(CN + CN.std() * left).solution) == is_misfit


@pytest.mark.parametrize(("where", "drowned"), [(X < 388.3, True), (X > 389, False)], ids=["under it", "elsewhere"])
def test_a_faint_system_is_judged_by_the_misfit_where_it_emits(where, drowned):
    uncertainty = place(N2P + 0.05 * CN + 0.015 * FOREIGN * where, "N2+ CN")
    assert ("CN is faint here" in say(flags.flag_model(uncertainty, ["N2+", "CN"]))) == drowned


def test_an_atomic_lines_error_does_not_drown_the_faint_system_beneath_it():
    solution = place(N2P + 0.05 * CN + 2 * line(X, 386.5, 0.9 * FWHM_NM), "N2+ CN", lines_nm=[386.5]).solution
    assert checks.measure_system_misfit(solution, "CN") == 0


def test_correlated_noise_counts_as_misfit_only_beneath_a_stronger_system():
    noise = correlate(np.random.default_rng(0).normal(0, 0.08, X.size))
    solution = place(CN + 0.5 * N2P + noise, "CN N2+").solution
    assert checks.measure_system_misfit(solution, "CN") == 0 < checks.measure_system_misfit(solution, "N2+")


@pytest.mark.parametrize(
    ("draw", "is_noise"),
    [
        pytest.param(
            lambda rng: rng.permutation(stats.gamma.ppf(np.linspace(0.002, 0.998, 200), 16) - 16),
            True,
            id="a little skew, by chance, in few values",
        ),
        pytest.param(lambda rng: rng.poisson(30, 50_000) - 30.0, True, id="counted photons"),
        pytest.param(lambda rng: rng.beta(1, 2, 5000) - 1 / 3, False, id="skewed"),
        pytest.param(lambda rng: rng.laplace(size=5000), False, id="peaked"),
        pytest.param(lambda rng: np.sin(np.linspace(0, 20, 1000)), False, id="a few broad waves"),
        pytest.param(lambda rng: np.zeros(1000), False, id="nothing"),
    ],
)
def test_what_passes_for_noise(draw, is_noise):
    assert checks._looks_like_noise(draw(np.random.default_rng(0))) == is_noise


@pytest.mark.parametrize(
    ("ceiling", "noise", "flat"),
    [(1.1, 1e-3, False), (0.86, 1e-3, False), (0.55, 6e-3, True)],
    ids=["none", "two", "eight"],
)
def test_a_top_is_flat_only_if_several_pixels_fall_short(ceiling, noise, flat):
    light = np.minimum(CN, ceiling) + np.random.default_rng(0).normal(0, noise, X.size)
    assert checks.has_clipped_top(place_model(tfit.Spectrum(X, light), "CN", **GAUSSIAN).solution, 0) == flat


def test_a_top_that_the_model_has_too_is_not_clipped():
    x = np.linspace(386, 390, 800)
    solution = place_model(counted(x, band("CN", x, 0.5), peak=1e6), "CN", fwhm_nm=0.5).solution
    assert not checks.has_clipped_top(solution, 0)


def test_the_pixels_clipped_at_each_end_are_counted_apart():
    counts = counted(X, CN).intensity.clip(310, 8000)
    spectrum = tfit.Spectrum(X, counts, saturation=np.isin(counts, (310, 8000)))
    clamped, saturated = flags.flag_data(place_model(spectrum, "CN", **GAUSSIAN).solution)
    assert f"so {np.count_nonzero(counts == 310)} pixels" in clamped.message
    assert saturated.message.startswith(f"{np.count_nonzero(counts == 8000)} saturated")


def test_marked_pixels_of_middling_height_were_not_set_to_zero():
    spectrum = replace(counted(X, CN), saturation=(CN > 0.1) & (CN < 0.12))
    (flag,) = flags.flag_data(place_model(spectrum, "CN", **GAUSSIAN).solution)
    assert "saturated pixels" in flag.message


@pytest.mark.parametrize(("hot_share", "distinct"), [(0.5, True), (0.0, False)])
def test_two_rotational_temperatures_must_differ_by_more_than_their_errors(hot_share, distinct):
    light = N2P + hot_share * band("N2+", X, FWHM_NM, (4000, 6000))
    uncertainty = place(light, "N2+", start={"Tr_N2p_hot": 6000.0 if distinct else 1510.0})
    assert checks.are_distinct(uncertainty, "Tr", "Tr_hot") == distinct


def test_a_barely_seen_excited_level_gives_no_Tv_though_its_sigma_looks_small():
    uncertainty = fit(band("CN", X, FWHM_NM, (500, 450)), start={"Tv_CN": 500.0, "Tr_CN": 450.0}, peak=1e4)
    assert uncertainty.sigma("Tv") < 0.2 * uncertainty.solution.point.values["Tv"]
    assert checks.is_unconstrained(uncertainty, "Tv") and not checks.is_unconstrained(uncertainty, "Tr")


@pytest.mark.parametrize(("share", "withheld"), [(0.5, False), (1.5, True)])
def test_the_Tv_of_free_levels_is_kept_until_its_bar_reaches_zero(share, withheld):
    uncertainty = place(CN, start={"level_CN_v1": 0.0, "level_CN_v2": 0.0})
    assert checks.is_unconstrained(loosen(uncertainty, Tv=share * 7000), "Tv") == withheld


def test_a_far_minimum_that_fits_much_worse_is_no_rival():
    uncertainty = fit(CN)
    solution = uncertainty.solution
    far = solution.objective(solution.point.values | {"Tr": 45_000.0})
    assert checks.find_rival_value(replace(uncertainty, solution=replace(solution, rivals=(far,))), "Tr") is None


@pytest.mark.parametrize(
    ("Tr", "options", "on_bound"),
    [
        (40.0, {}, True),
        (60.0, {}, False),
        (50_000.0, {}, True),
        (40.0, {"bounds": {"Tr": (5, 500)}}, False),
        (40.0, {"fix": {"Tr": 40}}, False),
        (50_000.0, {"fix": {"Tr": 50_000}}, False),
        (3001.0, {"bounds": {"Tr": (3000, 3002)}}, False),
    ],
)
def test_a_temperature_near_the_end_of_its_default_range_has_run_away(Tr, options, on_bound):
    assert checks.is_on_bound(place(CN, start={"Tr_CN": Tr}, **options).solution, "Tr") == on_bound


@pytest.mark.parametrize(
    ("start", "options", "flagged"),
    [
        ({"shift_nm": 1.5}, {}, True),
        ({"shift_nm": 1.47}, {}, False),
        ({"shift_nm": 1.47, "skew": 1.0}, {}, True),
        ({"shift_nm": 1.47, "skew": 0.1}, {}, False),
        ({"shift_nm": 1.3, "skew": 1.0}, {}, False),
        ({"skew": 1.0}, {"fix": {"shift_nm": 1.47}}, False),
        ({"shift_nm": 0.5}, {"bounds": {"shift_nm": (-0.5, 0.5)}}, True),
    ],
)
def test_a_lopsided_slit_does_not_hide_that_the_shift_reached_its_bound(start, options, flagged):
    shift_nm = (start | options.get("fix", {}))["shift_nm"]
    uncertainty = place(band("CN", X - shift_nm, FWHM_NM), start=start, **options)
    at_bound = [flag.message[:9] for flag in flags.flag_model(uncertainty, ["CN"]) if flag.code == "at_bound"]
    assert at_bound == ["The shift"] * flagged


def test_a_narrow_window_is_no_trouble_once_the_shift_is_fixed():
    spectrum, window = counted(X, CN), (387.9, 388.7)
    assert "narrow_window" in codes(tfit.fit(spectrum, "CN", window=window, **GAUSSIAN))
    assert "narrow_window" not in codes(tfit.fit(spectrum, "CN", window=window, fix={"shift_nm": 0}, **GAUSSIAN))


@pytest.mark.parametrize(("count", "height", "reported"), [(4, 1.0, 4), (3, 1.0, 0), (4, 0.05, 0)])
def test_unknown_lines_are_suspect_only_if_many_and_bright(count, height, reported):
    lines_nm = 389.5 + 0.7 * np.arange(count)
    light = CN + height * sum(line(X, at_nm, FWHM_NM) for at_nm in lines_nm)
    assert checks.count_many_unknown_lines(place(light, lines_nm=lines_nm).solution) == reported


def test_a_systems_extrapolated_share_does_not_depend_on_its_neighbours():
    hot, start = band("CN", X, FWHM_NM, (12_000, 12_000)), {"Tv_CN": 12_000.0, "Tr_CN": 12_000.0}
    alone = checks.measure_extrapolated_share(place(hot, start=start).solution, "CN")
    beside = checks.measure_extrapolated_share(place(hot + 5 * N2P, "CN N2+", start=start).solution, "CN")
    assert alone > 0.05 and beside == pytest.approx(alone)


def test_a_fit_that_left_out_much_of_its_window_is_a_poor_fit():
    uncertainty = place(CN)
    solution = replace(uncertainty.solution, outliers=X < 384)
    assert "31% of the window had to be left out" in say(
        flags.flag_model(replace(uncertainty, solution=solution), ["CN"])
    )


def test_a_named_system_that_is_absent_is_told_of_the_one_that_fits():
    solution = place(N2P, "CN").solution
    assert "give --system N2+" in flags.find_failure(solution, ["N2+"], ()).message


@pytest.mark.parametrize(
    ("light", "advice"), [(0 * X, "add up more exposures"), (line(X, 384, 1.0), "has structure")], ids=["noise", "hump"]
)
def test_more_exposures_are_advised_only_where_there_is_nothing_but_noise(light, advice):
    assert advice in flags.find_failure(place(light).solution, [], ()).message


@pytest.mark.parametrize(("count", "ending"), [(6, "nm (spike). Check"), (8, "nm (spike) and 2 more. Check")])
def test_a_long_list_of_outliers_is_cut_short(count, ending):
    outliers = [Outlier(at_nm, at_nm, at_nm, "spike") for at_nm in X[:count]]
    ((flag, _),) = flags.flag_outliers(place(CN), outliers)
    assert ending in flag.message


@pytest.mark.parametrize(("height", "matters"), [(0.1, False), (0.7, True)])
def test_a_low_peak_that_may_be_a_spike_is_only_a_note(height, matters):
    x = X[::4]
    spectrum = counted(x, band("CN", x, 0.15) + height * line(x, 391, 0.15))
    ((_, found),) = flags.flag_outliers(place_model(spectrum, "CN", lines_nm=[391], fwhm_nm=0.15), [])
    assert found == matters


def test_a_peak_that_has_a_name_is_no_spike():
    x = X[::4]
    problem = pose_model(counted(x, band("CN", x, 0.15) + line(x, 391, 0.15)), "CN", lines_nm=[391], fwhm_nm=0.15)
    named = pose(problem.recordings, problem.terms.with_part(0, lines=(Line(1, "Fe I"),)))
    assert not list(flags.flag_outliers(Uncertainty.of(settle(named)), []))


def test_what_was_left_out_is_called_a_dip_a_spike_or_a_line():
    x = np.linspace(386, 391, 500)
    light = band("CN", x, FWHM_NM) + 0.5 + 0.3 * line(x, 390.5, FWHM_NM)
    light[[350, 400]] += -0.4, 0.4
    light[[397, 398, 399, 401, 402, 403]] += 0.05  # a cosmic ray's skirt does not make it a line
    solution = place_model(counted(x, light), "CN", model="plain", **GAUSSIAN).solution
    marked = replace(solution, outliers=np.abs(light - band("CN", x, FWHM_NM) - 0.5) > 0.02)
    assert [outlier.cause for outlier in describe_outliers(marked)][:2] == ["dip", "spike"]


class TestDetection:
    def test_a_faint_system_is_found_if_named_and_else_may_be_the_others_error(self):
        light = N2P + 0.005 * CN
        assert detection.list_found_systems(place(light, "N2+ CN")) == ["N2+", "CN"]
        assert detection.list_found_systems(place(light, "N2+ CN", named=False)) == ["N2+"]
        assert detection.list_found_systems(place(light, "N2+ CN", named=False, model="plain")) == ["N2+", "CN"]

    def test_behind_a_wide_slit_a_companion_is_recognised_only_beside_a_named_system(self):
        x = np.linspace(330, 440, 110)
        spectrum = counted(x, band("N2", x, 6.5) + band("CN", x, 6.5))
        unnamed = pose_model(spectrum, "N2 CN", named=False, fwhm_nm=6.5)
        named = pose([unnamed.recordings[0].but(datasets=unnamed.terms.datasets[:1])], unnamed.terms)
        found = [detection.list_found_systems(Uncertainty.of(settle(problem))) for problem in (unnamed, named)]
        assert found == [[], ["N2", "CN"]]

    def test_a_towering_line_far_away_does_not_hide_a_band(self):
        uncertainty = place(CN + 500 * line(X, 392, FWHM_NM), named=False, lines_nm=[392])
        assert detection.list_found_systems(uncertainty) == ["CN"]

    @pytest.mark.parametrize(
        ("Tv", "Tr", "absurd"),
        [(7000, 3000, False), (7000, 150, True), (7000, 30_000, True), (1500, 12_000, True), (3000, 12_000, False)],
    )
    def test_temperatures_that_no_plasma_has_are_absurd(self, Tv, Tr, absurd):
        uncertainty = place(band("CN", X, FWHM_NM, (Tv, Tr)), named=False, start={"Tv_CN": Tv, "Tr_CN": Tr})
        assert detection._is_absurd(uncertainty, "CN") == absurd

    @pytest.mark.parametrize(
        ("systems", "loose", "absurd"),
        [("CN", ["Tv"], False), ("CN", ["Tv", "Tr"], True), ("CN N2+", ["Tv_CN", "Tr_CN"], False)],
    )
    def test_a_lone_system_with_neither_temperature_may_be_any_hump(self, systems, loose, absurd):
        start = {"Tv_CN": 500.0, "Tr_CN": 3000.0}
        uncertainty = place(
            band("CN", X, FWHM_NM, (500, 3000)) + N2P * ("N2+" in systems), systems, named=False, start=start
        )
        assert detection._is_absurd(loosen(uncertainty, **dict.fromkeys(loose, 1e4)), "CN") == absurd

    @pytest.mark.parametrize(("peak", "credible"), [(30, False), (100, True)])
    def test_two_heads_that_the_noise_lets_pass_for_a_doublet_of_lines_are_not_recognised(self, peak, credible):
        spectrum = counted(X, band("CN", X, 0.5, (4000, 200)), peak)
        uncertainty = place_model(spectrum, "CN", named=False, fwhm_nm=0.5, start={"Tr_CN": 200.0, "Tv_CN": 4000.0})
        assert detection.stands_out(uncertainty, "CN")
        assert (detection.list_found_systems(uncertainty) == ["CN"]) == credible

    @pytest.mark.parametrize(("fwhm_nm", "no_band"), [(None, True), (0.5, False)], ids=["fitted width", "known width"])
    def test_one_symmetric_peak_tells_nothing_unless_the_width_is_known(self, fwhm_nm, no_band):
        start = {"Tr_CN": 200.0, "Tv_CN": 300.0} | ({} if fwhm_nm else {"slit_gauss_nm": 0.5})
        solution = place_model(counted(X, line(X, 387.5, 0.8)), "CN", start=start, fwhm_nm=fwhm_nm).solution
        assert detection.shows_no_band(solution) == no_band

    def test_lines_a_third_as_wide_as_the_window_are_a_hump(self):
        spectrum = counted(X, band("CN", X, 5.0))
        assert detection.shows_no_band(place_model(spectrum, "CN", start={"slit_gauss_nm": 5.0}).solution)


class TestOmissions:
    TWO_GROUPS = band("N2+", X, FWHM_NM, (4000, 500)), band("N2+", X, FWHM_NM, (4000, 4000))

    @pytest.mark.parametrize(("hot_share", "kind"), [(0.0, None), (0.01, None), (0.3, "rotational")])
    def test_populations_are_odd_only_if_freeing_them_explains_much(self, hot_share, kind):
        cold, hot = self.TWO_GROUPS
        uncertainty = fit(cold + hot_share * hot, "N2+", 1e7, start={"Tr_N2p": 500.0}, populations="boltzmann")
        assert omissions.find_odd_populations(uncertainty, "N2+") == kind
        assert ("--populations two-Tr" in say(flags.flag_model(uncertainty, ["N2+"]))) == bool(kind)

    def test_populations_that_are_measurably_but_only_slightly_odd_are_not_flagged(self):
        cold, hot = self.TWO_GROUPS
        light = cold + 0.035 * hot + np.random.default_rng(0).normal(0, 0.04 * cold.std(), X.size)
        uncertainty = fit(light + 1, "N2+", 1e7, start={"Tr_N2p": 500.0}, populations="boltzmann")
        assert Extension(uncertainty, shape_populations(uncertainty.solution, "N2+", "rotational")).significant
        assert omissions.find_odd_populations(uncertainty, "N2+") is None

    def test_a_move_that_noise_could_have_caused_does_not_count(self):
        uncertainty = fit_model(counted(X, CN, peak=2000, seed=1), "CN", **GAUSSIAN)
        extension = Extension(uncertainty, np.array([band("CN", X, FWHM_NM, (7000, Tr)) for Tr in (1500, 6000)]))
        assert abs(extension.moves()["Tr"]) > 2 * uncertainty.sigma("Tr")
        assert not omissions.would_move(extension)

    def test_either_a_smooth_residual_or_the_rough_shape_in_it_earns_a_closer_look(self):
        jagged = np.random.default_rng(1).normal(size=X.size)
        assert not omissions.has_structure(place(CN), jagged)
        assert omissions.has_structure(place(CN + 0.01 * FOREIGN), jagged)
        assert omissions.has_structure(place(CN + 3e-4 * jagged), jagged)

    def test_a_thermal_or_a_fixed_Tv_does_not_rest_on_predissociated_levels(self):
        x = np.linspace(280, 295, 400)
        spectrum = counted(x, band("OH", x, FWHM_NM, (3500, 3500)))
        free, *held = (
            omissions.measure_predissociation_move(fit_model(spectrum, "OH", **GAUSSIAN | options), "OH")
            for options in ({}, {"thermal": True}, {"fix": {"Tv": 3500}})
        )
        assert free > 0.1 and held == [0, 0]

    @pytest.mark.parametrize(
        ("depth", "options", "flagged"),
        [
            (1.0, {}, True),
            (0.02, {}, False),
            (1.0, {"start": {"optical_depth_CN": 0.1}, "fix": {"optical_depth": 0.1}}, False),
        ],
        ids=["thick", "too thin to move a temperature", "the user has stated a depth"],
    )
    def test_self_absorption_that_the_model_lacks_is_flagged(self, depth, options, flagged):
        uncertainty = fit(band("CN", X, FWHM_NM, optical_depth=depth), peak=1e7, **options)
        assert omissions.looks_self_absorbed(uncertainty, "CN") == flagged

    def test_strong_lines_that_are_too_strong_are_not_absorbed(self):
        thick = band("CN", X, FWHM_NM, optical_depth=1.0)
        assert not omissions.looks_self_absorbed(fit(2 * CN / CN.sum() * thick.sum() - thick, peak=1e7), "CN")

    @pytest.mark.parametrize("real", [False, True])
    @pytest.mark.parametrize(("true_nm", "flagged"), [(0.1, False), (0.101, False), (0.16, True)])
    def test_a_given_slit_function_is_wrong_only_if_that_matters(self, true_nm, flagged, real):
        uncertainty = fit(band("CN", X, true_nm), peak=1e6, real=real)
        assert omissions.has_wrong_apparatus(uncertainty, 0) == flagged

    def test_a_slit_function_that_is_measurably_but_only_slightly_off_is_not_flagged(self):
        uncertainty = fit(band("CN", X, 0.106), peak=1e6, real=True)
        assert uncertainty.solution.objective.effects.sizes[name_apparatus(0)] > 0.01
        assert not omissions.has_wrong_apparatus(uncertainty, 0)

    @pytest.mark.parametrize(
        ("systems", "more", "flagged"), [("CN", {}, True), ("N2+ CN", {"named": False}, False)], ids=["named", "faint"]
    )
    def test_free_levels_are_flagged_only_for_a_system_that_the_fit_is_about(self, systems, more, flagged):
        start = {"level_CN_v1": 0.0, "level_CN_v2": 0.0}
        uncertainty = fit(0.3 * CN + N2P * ("N2+" in systems), systems, start=start, **more)
        assert ("levels of CN lie" in say(flags.flag_model(uncertainty, systems.split()))) == flagged

    def test_levels_that_predissociate_are_not_called_odd(self):
        x = np.linspace(305, 320, 400)
        uncertainty = fit_model(counted(x, band("OH", x, FWHM_NM)), "OH", start={"level_OH_v1": 0.0}, **GAUSSIAN)
        assert uncertainty.solution.problem.levels and not list(flags.flag_model(uncertainty, ["OH"]))

    def test_a_fitted_slit_function_is_never_the_wrong_one(self):
        uncertainty = place_model(counted(X, band("CN", X, 0.16)), "CN", start={"slit_gauss_nm": 0.1})
        assert not omissions.has_wrong_apparatus(uncertainty, 0)


@pytest.mark.parametrize(("last_J", "flagged"), [(40, True), (100, False)])
def test_a_users_line_list_that_ends_among_the_populated_levels_is_flagged(tmp_path, last_J, flagged):
    """The list is synthetic, in PGOPHER's format."""
    lines = tfit.lines("CN").query(f"v_upper == v_lower < 4 and J_upper < {last_J}")
    labels = [f"B v={row.v_upper} {row.J_upper} - X v={row.v_lower} {row.J_lower}" for row in lines.itertuples()]
    table = {"Molecule": "LinearMolecule", "Upper Manifold": "B", "J'": lines.J_upper, "Lower Manifold": "X"}
    table |= {'J"': lines.J_lower, "Position": lines.wavenumber, "Eupper": lines.E_upper, "Elower": lines.E_lower}
    pd.DataFrame(table | {"A": lines.A, "Label": labels}).to_csv(path := tmp_path / "my_CN.csv", index=False)
    spectrum = counted(X, band("CN", X, FWHM_NM, (3000, 2000)))
    result = tfit.fit(spectrum, "CN", dataset=path, model="plain", **GAUSSIAN)
    assert result.Tr.value and ("short_list" in codes(result)) == flagged
