"""The rules by which a term is proposed, kept or dropped, each on a small synthetic spectrum or on made-up numbers."""

import numpy as np
import pytest
from mixtures import band, counted, line
from models import fit_model, place_model, pose_model

import tfit
from tfit.fitting.choice import backward, joins, lines, plasma, sequences, start, stated, survey
from tfit.fitting.choice.naming import name_lines
from tfit.fitting.choice.proposal import Key
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.settings import Settings
from tfit.fitting.solver.outliers import find_outliers
from tfit.fitting.solver.solve import settle
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.molecule.catalogue import find_dataset

X = np.linspace(380, 395, 500)
GAUSSIAN = {"fwhm_nm": 0.12}
CN = band("CN", X, 0.12)


def record(x, light, **options):
    return Recording.of(counted(x, light), Settings.of(**options))


def place(light, systems="CN", **more):
    return place_model(counted(X, light, 1e5), systems, **GAUSSIAN | more)


def fit(light, systems="CN", **more):
    return fit_model(counted(X, light), systems, **GAUSSIAN | more)


class TestLines:
    @staticmethod
    def propose(uncertainty):
        return list(lines.propose_lines(uncertainty.solution, uncertainty.solution.point.weighted))

    @pytest.mark.parametrize(
        ("at_nm", "height", "kinds"),
        [(392, 0.05, {"line"}), (392, 0.003, set()), (388.25, 0.3, {"line in a band"}), (388.3, 0.03, set())],
        ids=["beside the band", "under 1 % of it", "on its head", "within the head's error"],
    )
    def test_a_peak_is_proposed_only_if_the_bands_error_cannot_be_so_large(self, at_nm, height, kinds):
        spectrum = tfit.Spectrum(X, CN + height * line(X, at_nm, 0.12))
        proposals = self.propose(place_model(spectrum, "CN", **GAUSSIAN))
        assert {proposal.key.kind for proposal in proposals} - {"broad line"} == kinds

    def test_a_line_that_is_there_is_offered_a_width_and_no_twin(self):
        proposals = self.propose(place(CN + line(X, 392, 0.1) + 0.3 * line(X, 393.5, 0.12), lines_nm=[392]))
        assert not any(abs(proposal.key.at_nm - 392) < 0.06 for proposal in proposals)
        assert "line width" in {proposal.key.kind for proposal in proposals}

    def test_a_hump_a_seventh_as_wide_as_the_window_is_left_to_the_baseline(self):
        x = X[X > 389]
        solution = place_model(counted(x, band("N2+", x, 0.12) + line(x, 393, 1.0)), "N2+", **GAUSSIAN).solution
        shapes = [proposal.shape for proposal in lines.propose_lines(solution, solution.point.weighted)]
        assert 0.2 < max(np.count_nonzero(shape > shape.max() / 2) for shape in shapes) * (x[1] - x[0]) < 6 / 7

    @pytest.mark.parametrize(
        ("kind", "sigmas", "towers"), [("line", 9, True), ("line", 5, False), ("broad line", 9, False)]
    )
    def test_only_a_sharp_line_far_above_the_residual_towers(self, kind, sigmas, towers):
        spectrum = tfit.Spectrum(X, 100 * CN + np.random.default_rng(0).normal(size=X.size))
        assert lines.is_towering(place_model(spectrum, "CN", **GAUSSIAN).solution, Key(kind, 0), sigmas) == towers

    def test_a_line_is_not_added_twice(self):
        terms = pose_model(counted(X, CN), "CN", lines_nm=[392]).terms
        assert [len(lines.add_line(0, at_nm, 0, 0.12, terms).parts[0].lines) for at_nm in (392.03, 392.2)] == [1, 2]

    def test_of_two_lines_that_ran_into_each_other_the_fainter_goes(self):
        light = CN + line(X, 392, 0.12) + 0.3 * line(X, 392.03, 0.12) + 0.3 * line(X, 393, 0.12)
        removals = backward.find_vanished(place(light, lines_nm=[392, 392.03, 393]).solution)
        assert [removal.key.at_nm for removal in removals] == [392.03]

    def test_a_line_that_explains_nothing_goes_and_a_true_one_stays(self):
        light = CN + 0.1 * line(X, 392, 0.12) + 0.001 * line(X, 393.5, 0.12)
        removals = backward.find_unearned(fit(light, lines_nm=[392, 393.5]))
        assert [removal.key.at_nm for removal in removals] == pytest.approx([393.5], abs=0.12)

    @pytest.mark.parametrize(("off_nm", "held"), [(0.0, True), (0.015, False)])
    def test_a_named_line_is_held_at_its_tables_place_only_if_it_lies_there(self, off_nm, held):
        x, calcium_nm = np.linspace(380, 398, 600), [393.366 + off_nm, 396.847 + off_nm]
        light = band("CN", x, 0.12) + 0.3 * line(x, calcium_nm[0], 0.12) + 0.15 * line(x, calcium_nm[1], 0.12)
        found, _ = (
            name_lines(fit_model(counted(x, light, 2000), "CN", lines_nm=calcium_nm, **GAUSSIAN).solution)
            .parts[0]
            .lines
        )
        assert (found.species, found.table_nm is not None) == ("Ca II", held)


class TestJoins:
    @staticmethod
    def propose(x, step, fwhm_nm=0.12, joins_nm=()):
        problem = pose_model(counted(x, band("CN", x, fwhm_nm) + 0.05 * step), "CN", real=True, fwhm_nm=fwhm_nm)
        solution = settle(pose(problem.recordings, problem.terms.with_part(0, joins_nm=joins_nm)))
        return [round(proposal.key.at_nm, 1) for proposal in joins.propose_joins(Uncertainty.of(solution))]

    def test_an_abrupt_step_is_proposed_and_a_gradual_one_is_not(self):
        assert self.propose(X, X > 391) == [391.0]
        assert not any(390 < at_nm < 392 for at_nm in self.propose(X, 1 + np.tanh((X - 391) / 0.4)))

    @pytest.mark.parametrize("at_nm", [380.2, 394.8])
    def test_a_step_at_an_end_could_stand_in_for_a_line(self, at_nm):
        assert at_nm not in self.propose(X, at_nm < X)

    def test_on_coarse_pixels_a_step_could_be_a_head(self):
        assert self.propose(X[::2], X[::2] > 391) == []


class TestPlasma:
    @pytest.mark.parametrize(
        ("cold_K", "hot_K", "hot_light", "plausible"),
        [
            (500, 4000, 1, True),
            (500, 900, 1, False),
            (500, 25_000, 1, False),
            (500, 4000, 20, False),
            (30, 4000, 0.1, False),
            (500, 4000, -0.05, False),
        ],
        ids=["a hot group", "a mild spread", "too hot", "nearly all hot", "cold on its bound", "no hot molecules"],
    )
    def test_a_hot_group_must_be_distinct_and_a_minority(self, cold_K, hot_K, hot_light, plausible):
        cold, hot = (band("N2+", X, 0.12, (4000, Tr)) for Tr in (cold_K, hot_K))
        solution = place(1 + cold + hot_light * hot, "N2+", start={"Tr_N2p": cold_K, "Tr_N2p_hot": hot_K}).solution
        assert plasma.is_plausible(solution, Key("hot group", None, "N2+")) == plausible

    @pytest.mark.parametrize(("depth", "plausible"), [(0.05, False), (0.5, True)])
    def test_a_trace_of_absorption_is_no_absorption(self, depth, plausible):
        solution = place(CN, start={"optical_depth_CN": depth}).solution
        assert plasma.is_plausible(solution, Key("absorption", 0, "CN")) == plausible

    def test_levels_that_turn_out_boltzmann_are_held_again(self):
        solution = fit(CN, real=True, start={"level_CN_v1": 0.0, "level_CN_v2": 0.0}).solution
        assert solution.problem.levels and not plasma.adjust_levels(solution, solution.terms).find_levels("CN")

    @pytest.mark.parametrize(
        ("options", "populations"),
        [
            ({"self_absorption": True}, "auto"),
            ({"populations": "vibrational"}, "auto"),
            ({"populations": "two-Tr"}, "boltzmann"),
            ({"self_absorption": True, "populations": "boltzmann"}, "boltzmann"),
        ],
    )
    def test_the_first_fit_without_the_stated_physics_still_lets_odd_levels_be_odd(self, options, populations):
        """Or lines and further systems would be chosen to make up for them."""
        settings = stated.remove_stated_physics(record(X, CN, system="CN", **options)).settings
        assert (settings.populations, settings.self_absorption) == (populations, False)

    def test_the_cold_group_comes_first_whichever_way_the_fit_ended(self):
        light = sum(band("N2+", X, 0.12, (4000, Tr)) for Tr in (500, 4000))
        swapped = fit(light, "N2+", start={"Tr_N2p": 4000.0, "Tr_N2p_hot": 500.0}).solution
        assert stated._put_cold_first(swapped, ["N2+"]).point.values["Tr"] == pytest.approx(500, rel=0.05)


class TestWindows:
    @pytest.mark.parametrize(
        ("windows", "merged"),
        [
            ([(300, 320), (315, 335), (350, 360)], [[300, 335], [350, 360]]),
            ([(300, 325), (320, 344), (340, 360)], [[300, 344], [344, 360]]),
            ([(300, 325), (320, 344), (340, 348)], [[300, 344]]),
            ([(300, 380), (305, 330), (350, 360)], [[305, 330], [330, 350], [350, 360], [360, 380]]),
        ],
        ids=["overlapping", "too wide for one response", "a sliver", "a wide system fills the gaps"],
    )
    def test_sequences_are_merged_into_windows_narrow_enough_for_one_response(self, windows, merged):
        assert sequences.merge_windows(windows) == merged

    @pytest.mark.parametrize(("fwhm_nm", "count"), [(0.3, 2), (2.0, 1)])
    def test_a_window_of_a_few_line_widths_joins_its_neighbour(self, fwhm_nm, count):
        x = np.linspace(300, 360, 600)
        assert len(sequences.pad_windows(record(x, 0 * x), [(310, 316), (320, 340)], fwhm_nm)) == count

    @pytest.mark.parametrize(("last_nm", "covered"), [(380, False), (387, True)])
    def test_a_file_must_hold_much_of_a_sequence_to_cover_it(self, last_nm, covered):
        x, dataset = np.linspace(340, last_nm, 300), find_dataset("CN")
        assert (dataset.windows_nm[0] in sequences.list_covered_windows(record(x, 0 * x), dataset)) == covered

    def test_a_weak_band_shows_in_the_means_of_many_pixels_and_noise_does_not(self):
        x = np.linspace(380, 395, 3000)
        weak, blank = (
            sequences.measure_contrast(record(x, height * line(x, 387, 2)), (380, 395)) for height in (1e-3, 0)
        )
        assert weak > 4 > blank

    @pytest.mark.parametrize(("cost", "shift_nm"), [(0.1, 0.4), (0.6, 0.0)], ids=["well matched", "poorly matched"])
    def test_only_a_window_that_matches_well_has_a_say_in_a_surveys_axis(self, cost, shift_nm, monkeypatch):
        """The first fits are stand-ins: the second window claims a shift of 0.8 nm, and the first none."""
        x, windows = np.linspace(350, 395, 450), [(378, 392), (352, 362)]
        spectrum = counted(x, band("CN", x, 0.3))
        recording = Recording.of(spectrum, Settings.of("CN", fwhm_nm=0.3))
        seen = fit_model(tfit.Spectrum(x[x > 378], spectrum.intensity[x > 378]), "CN", fwhm_nm=0.3).solution

        def start_window(_, window_nm, datasets, *__):
            claimed_nm, its_cost = (0.0, 0.1) if window_nm == windows[0] else (0.8, cost)
            terms = start.make_bare_terms(recording, window_nm, datasets).with_values(0, {"shift_nm": claimed_nm})
            return start.Start(terms, its_cost, 1.0)

        monkeypatch.setattr(survey, "_start_window", start_window)
        terms = survey._start_joint_fit(
            recording, windows, [find_dataset("CN")], {}, [survey.Sighting(seen, {"CN": 1e3})]
        )
        assert terms.values["shift_nm"] == pytest.approx(shift_nm)
        assert ("shift_nm" in terms.parts[1].values) == bool(shift_nm)


class TestSpikes:
    @pytest.mark.parametrize(("count", "marked"), [(3, 3), (20, 0)])
    def test_many_lone_peaks_are_undersampled_lines(self, count, marked):
        light = np.isin(np.arange(X.size), 20 + 23 * np.arange(count)) + line(X, 394.6, 0.12)
        assert np.count_nonzero(start._find_lone_spikes(record(X, light).pixels((380, 395)))) == marked

    @pytest.mark.parametrize(
        ("pixel", "height", "real", "marked"),
        [
            (450, 0.05, False, True),
            (450, 0.005, False, False),
            (CN.argmax(), 0.15, False, True),
            (CN.argmax(), 0.15, True, False),
        ],
        ids=["a spike", "under 1 % of the peak", "on an ideal head", "within the error of a real head"],
    )
    def test_a_pixel_is_left_out_only_if_the_model_cannot_be_so_wrong(self, pixel, height, real, marked):
        light = CN + height * (np.arange(X.size) == pixel) + np.random.default_rng(0).normal(0, 2e-4, X.size)
        solution = place_model(tfit.Spectrum(X, light), "CN", real=real, **GAUSSIAN).solution
        assert find_outliers(solution.problem, solution.point)[pixel] == marked

    @pytest.mark.parametrize(("width", "marked"), [(2, True), (6, False)])
    def test_the_plain_model_leaves_out_dead_pixels_and_keeps_a_broad_dip(self, width, marked):
        light = CN + 0.2 - 0.1 * np.isin(np.arange(X.size), 450 + np.arange(width))
        solution = place(light, model="plain").solution
        assert find_outliers(solution.problem, solution.point)[450] == marked
