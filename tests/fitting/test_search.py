"""The safeguards of the search among models, on small synthetic spectra."""

from dataclasses import replace

import numpy as np
import pytest
from mixtures import band, counted, line
from models import draw_unknown_bands, fit_model, place_model, pose_model

import tfit
from tfit.fitting.choice import backward, optics, plasma, rivals, start, stepwise, survey, systems, window
from tfit.fitting.choice.forward import select_proposals
from tfit.fitting.choice.mixture import Mixture
from tfit.fitting.choice.proposal import Key, Proposal
from tfit.fitting.choice.sightings import Sighting
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Part, Terms
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solve import settle
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.molecule.catalogue import find_dataset

X = np.linspace(380, 395, 400)
GAUSSIAN = {"fwhm_nm": 0.15}
CN, N2P = band("CN", X, 0.15), band("N2+", X, 0.15)
WIDE = np.linspace(350, 395, 600)


def fit(light, systems="CN", peak=2e4, **more):
    return fit_model(counted(X, light, peak), systems, **GAUSSIAN | more)


def propose(shape, kind="line"):
    return Proposal(Key(kind, 0), shape, lambda terms: terms)


def fit_survey(light, blue_systems=("CN",)):
    """Of two sequences of CN, about the stronger one's centre."""
    parts = Part(0, (352, 362), blue_systems, 1), Part(0, (378, 392), ("CN",), 1)
    terms = Terms(tuple(map(find_dataset, blue_systems)), parts, {"Tv_CN": 7000.0, "Tr_CN": 3000.0}, origin_nm=385.0)
    return Uncertainty.of(settle(pose([Recording.of(counted(WIDE, light), Settings.of("CN", fwhm_nm=0.25))], terms)))


class TestAdding:
    def test_a_term_that_gains_little_beside_the_best_waits_for_the_next_round(self):
        shapes, noise = [line(X, at_nm, 0.15) for at_nm in (391, 393)], np.random.default_rng(0).normal(0, 1e-3, X.size)

        def count_picks(*heights):
            uncertainty = place_model(tfit.Spectrum(X, CN + np.dot(heights, shapes) + noise), "CN", **GAUSSIAN)
            return len(select_proposals(uncertainty, list(map(propose, shapes))))

        assert (count_picks(30, 0.008), count_picks(0.02, 0.008)) == (1, 2)

    def test_a_shape_that_the_model_has_gains_nothing(self):
        assert select_proposals(fit(CN + 0.02 * draw_unknown_bands(X.size).clip(0)), [propose(np.ones(X.size))]) == []

    def test_terms_are_not_added_until_no_noise_is_left_to_judge_them_by(self):
        x, heights = X[200:216], 0.5 ** np.arange(16)
        uncertainty = place_model(counted(x, heights, 1e12), "CN", **GAUSSIAN)
        assert len(select_proposals(uncertainty, [propose(shape, "axis") for shape in np.eye(16)])) <= 16 - 6 - 4

    @pytest.mark.parametrize(("height", "hinted"), [(0.0, []), (0.004, ["N2+"])])
    def test_a_faint_system_is_hinted_only_if_it_shows(self, height, hinted):
        assert [proposal.key.which for proposal in systems.find_hinted_systems(fit(CN + height * N2P))] == hinted

    def test_only_a_window_away_from_the_origin_may_leave_a_surveys_axis(self):
        proposals = optics.propose_optics(fit_survey(band("CN", WIDE, 0.25)).solution)
        assert {proposal.key.part for proposal in proposals if proposal.key.kind == "own optics"} == {0}

    def test_a_tail_that_is_there_may_give_way_only_to_one_on_the_other_side(self):
        uncertainty = place_model(counted(X, CN), "CN", start={"slit_gauss_nm": 0.15, "tail": 0.1, "tail_nm": 0.2})
        assert {proposal.key.which for proposal in optics.propose_tails(uncertainty.solution)} == {"blue"}

    @pytest.mark.parametrize(
        ("window_nm", "fwhm_nm", "Tr", "hidden"),
        [((374, 382), 0.06, 1000, False), ((366, 384), 2.0, 400, True)],
        ids=["resolved", "unresolved"],
    )
    def test_a_tail_that_would_look_like_rotation_is_tried_without_a_hint(self, window_nm, fwhm_nm, Tr, hidden):
        x = np.linspace(*window_nm, 500)
        spectrum = counted(x, band("N2", x, fwhm_nm, (3500, Tr)))
        uncertainty = fit_model(spectrum, "N2", start={"Tr_N2": Tr, "slit_gauss_nm": fwhm_nm})
        assert any(hint.proposal.key.kind == "tail" for hint in rivals.find_hints(uncertainty)) == hidden
        assert [pick.proposal.key.kind for pick in stepwise.pick_terms(uncertainty)] == ["tail"] * hidden

    @pytest.mark.parametrize(("Tr", "count"), [(3000, 2), (9000, 1), (16_000, 0)])
    def test_no_hot_group_is_tried_beyond_what_molecules_survive(self, Tr, count):
        solution = place_model(counted(X, CN), "CN", start={"Tr_CN": Tr}, **GAUSSIAN).solution
        assert len(list(plasma._propose_hot_group(solution, "CN"))) == count

    @pytest.mark.parametrize(
        ("Tr", "foreign", "tried_hot"), [(2000, 0.3, True), (2000, 0.0, False), (4000, 0.3, False)]
    )
    def test_other_constants_are_tried_hot_only_for_a_cool_fit_that_misses_badly(self, Tr, foreign, tried_hot):
        light = band("CN", X, 0.15, (7000, Tr)) + 0.2 + foreign * CN.std() * draw_unknown_bands(X.size)
        solution = place_model(counted(X, light), "CN", start={"Tr_CN": Tr}, **GAUSSIAN).solution
        starts_K = {
            proposal.apply(solution.terms).values["Tr_CN"] for proposal in plasma._propose_constants(solution, "CN")
        }
        assert (max(starts_K) > Tr) == tried_hot

    def test_boltzmann_levels_stay_held_and_odd_ones_that_show_are_freed_and_stay_so(self):
        odd = CN + band("CN", X, 0.15, (300, 3000)) - 0.6 * band("CN", X, 0.15, (2000, 3000))
        even, uneven = (fit(light, real=True).solution for light in (CN, odd))
        assert plasma.adjust_levels(even, even.terms) is even.terms
        freed = plasma.adjust_levels(uneven, uneven.terms)
        assert 3 < len(freed.find_levels("CN")) < 12
        again = settle(pose(uneven.problem.recordings, freed))
        assert plasma.adjust_levels(again, again.terms).find_levels("CN") == freed.find_levels("CN")


class TestDropping:
    @pytest.mark.parametrize(("height", "dropped"), [(0.001, ["N2+"]), (0.1, [])])
    def test_a_system_that_nobody_named_goes_unless_it_is_credible(self, height, dropped):
        removals = backward.find_unearned(fit(CN + height * N2P, "CN N2+", named=False))
        assert [removal.key.which for removal in removals] == dropped

    def test_a_system_leaves_the_window_of_a_survey_in_which_it_does_not_show(self):
        light = band("CN", WIDE, 0.25)
        assert backward.find_unearned(fit_survey(light)) == []
        assert [removal.key[:3] for removal in backward.find_unearned(fit_survey(light * (WIDE > 370)))] == [
            ("sequence", 0, "CN")
        ]

    @pytest.mark.parametrize(("excess", "leaves"), [(2.0, False), (8.0, True)])
    def test_a_system_leaves_a_window_where_no_response_could_give_it_that_scale(self, excess, leaves):
        solution = fit_survey(band("CN", WIDE, 0.15) * np.where(WIDE < 370, excess, 1)).solution
        assert list(backward._list_fillers(solution, "CN", {0: 1.0, 1: 2.0})) == [0] * leaves

    def test_a_line_counts_as_broad_from_twice_the_slits_width(self):
        light = CN + line(X, 391, 0.2) + line(X, 393, 0.6)
        widths_nm = {"line1_width_nm": 0.05, "line2_width_nm": 0.5}
        solution = place_model(counted(X, light), "CN", lines_nm=[391, 393], start=widths_nm, **GAUSSIAN).solution
        assert [removal.key.at_nm for removal in backward.list_broad_lines(solution)] == [393]

    def test_a_term_that_was_dropped_twice_is_not_proposed_again_at_that_place(self):
        search = stepwise._Search(fit(CN).solution, plasma=False)
        dropped, near, far = (Key("line", 0, "", at_nm, 0.15) for at_nm in (392, 392.1, 393))
        search._spent.append(dropped)
        assert not search._is_closed(near)
        search._spent.append(dropped)
        assert search._is_closed(near) and not search._is_closed(far)

    @pytest.mark.parametrize(
        ("light", "systems", "real"),
        [(CN, "CN", False), (CN + N2P, "CN N2+", True), (CN + 0.1 + 0.01 * draw_unknown_bands(X.size), "CN", True)],
        ids=["clean", "a companion", "misfit"],
    )
    def test_only_a_clean_spectrum_of_one_system_goes_back_to_the_ideal_model(self, light, systems, real):
        solution = fit(light, systems, named=False, real=True).solution
        assert stepwise.try_ideal_model(solution).problem.terms.real == real


class TestStarting:
    @staticmethod
    def mix(light):
        problem = pose_model(counted(X, light), "CN N2+", named=False, **GAUSSIAN)
        mixture = Mixture(problem, {}, np.ones(X.size))
        mixture.drop_minor_systems()
        return mixture.terms(np.zeros(X.size, bool)).parts[0]

    @pytest.mark.parametrize(("height", "kept"), [(0.0, ("CN",)), (0.5, ("CN", "N2+"))])
    def test_a_first_fit_keeps_only_the_systems_that_explain_much(self, height, kept):
        assert self.mix(CN + height * N2P).systems == kept

    def test_a_first_fit_takes_a_few_tall_lines_and_leaves_the_rest_for_later(self):
        comb = sum(0.7**number * line(X, 389.2 + 0.6 * number, 0.15) for number in range(9))
        assert len(self.mix(CN + 30 * comb).lines) == 6

    def test_the_floor_passes_under_the_peaks(self):
        problem = pose_model(counted(X, CN + N2P), "CN", **GAUSSIAN)
        assert np.mean(problem.intensity > start._fit_floor(problem, problem.intensity)) > 0.6

    def test_a_clean_named_spectrum_takes_the_quick_way_and_a_messy_one_does_not(self):
        def try_quickly(light):
            recording = Recording.of(counted(X, light), Settings.of("CN", **GAUSSIAN))
            return window._try_named_as_ideal(
                recording, start.make_bare_terms(recording, (380, 395), [find_dataset("CN")])
            )

        assert try_quickly(CN) and not try_quickly(CN + 0.3 * N2P)

    def test_a_survey_starts_with_the_sharp_lines_that_were_sighted_each_in_its_own_window(self):
        widths_nm = {"line2_width_nm": 0.5}
        seen = place_model(counted(X, CN), "CN", lines_nm=[390, 391], start=widths_nm, **GAUSSIAN).solution
        bare = replace(seen.terms, parts=(Part(0, (352, 362), ("CN",), 1), Part(0, (378, 392), ("CN",), 1)))
        blue, red = survey._add_sighted_lines(bare, [Sighting(seen, {"CN": 1e3})]).parts
        assert (blue.lines, [red.values[line.position] for line in red.lines]) == ((), [390])

    def test_a_survey_passes_over_a_blank_sequence(self):
        recording = Recording.of(counted(WIDE, band("CN", WIDE, 0.25) * (WIDE > 370)), Settings.of())
        assert [lo_nm > 370 for lo_nm, _ in survey._choose_windows(recording, [find_dataset("CN")], 0.25)] == [True]
