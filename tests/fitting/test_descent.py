"""The safeguards of the descent and of its start values, on small synthetic spectra."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from mixtures import band, counted
from models import place_model

from tfit.fitting.solver import descent
from tfit.fitting.solver.search import Candidate, are_alike

X = np.linspace(380, 390, 300)
SPECTRUM = counted(X, band("CN", X, 0.15))


def descend_from(start, tolerance=0.1, known=None, **options):
    solution = place_model(SPECTRUM, "CN", start=start, **{"fwhm_nm": 0.15} | options).solution
    return descent.descend(solution.objective, solution.point, tolerance, known)


def test_a_temperature_too_low_to_be_felt_is_let_climb():
    found = descend_from({"Tv_CN": 60.0}, fix={"Tr": 3000, "shift_nm": 0})
    assert found.converged and found.point.values["Tv"] == pytest.approx(7000, rel=0.05)


def test_a_descent_stops_at_the_users_bound_and_says_what_is_pinned():
    found = descend_from({"Tv_CN": 2000.0}, bounds={"Tv": (1000, 4000)})
    assert (found.converged, found.point.values["Tv"], found.pinned) == (True, 4000, ("Tv",))


def test_no_step_goes_uphill_however_far_it_may_reach(monkeypatch):
    list_reaches, costs = descent.list_reaches, []
    monkeypatch.setattr(descent, "list_reaches", lambda *given: [30 * reach for reach in list_reaches(*given)])
    for steps in range(8):
        monkeypatch.setattr(descent, "_MOST_STEPS", steps)
        costs.append(descend_from({"Tv_CN": 40_000.0, "Tr_CN": 25_000.0}).point.cost)
    assert all(later <= earlier for earlier, later in pairwise(costs)) and costs[-1] < costs[0] / 10


def test_a_descent_towards_a_minimum_that_is_known_is_given_up_unless_it_is_already_lower():
    best = descend_from({}).point
    assert not descend_from({"Tr_CN": 3300.0}, known=best).converged
    assert descend_from({"Tr_CN": 3300.0}, known=replace(best, cost=100 * best.cost)).converged


def test_the_last_small_step_of_a_refit_is_taken():
    rough = descend_from({"Tr_CN": 3100.0}, tolerance=1e4)
    assert descent.take_step(rough).point.cost < rough.point.cost


def test_the_grid_follows_a_width_that_changes_much():
    found = descend_from({"slit_gauss_nm": 0.8}, fwhm_nm=None)
    assert found.objective.models[0].fwhm_nm == pytest.approx(0.15, rel=0.5)


@pytest.mark.parametrize(("fwhm_nm", "shift_nm", "alike"), [(0.12, 0.05, True), (0.2, 0.0, False), (0.1, 0.1, False)])
def test_two_starts_are_one_only_if_both_width_and_shift_agree(fwhm_nm, shift_nm, alike):
    assert (
        are_alike(Candidate(1.0, 0.1, {"shift_nm": 0.0}), Candidate(1.0, fwhm_nm, {"shift_nm": shift_nm}), 1.5) == alike
    )
