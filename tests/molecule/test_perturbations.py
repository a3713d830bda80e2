"""The B~A perturbations of N2+."""

import numpy as np
import pandas as pd
import pytest

from tfit.molecule.catalogue import lines
from tfit.physics import find_crossings, find_dataset


@pytest.fixture(scope="module")
def bands():
    """The P lines to v'' = 0 in each model, by v', branch and N'."""
    return {
        name: lines("N2+", dataset=f"n2p-{name}")
        .query("v_lower == 0 and v_upper <= 1")
        .set_index(["v_upper", "branch", "N_upper"])
        .sort_index()
        for name in ("coupled", "inverse-x", "unperturbed")
    }


def test_the_strongest_crossing_shifts_the_line_and_lends_its_intensity(bands):
    smooth, main = (bands[name].loc[[(0, "P1", 39)]].iloc[0] for name in ("unperturbed", "coupled"))
    extra = bands["coupled"].loc[[(0, "P1*", 39)]]
    assert main.wavenumber - smooth.wavenumber == pytest.approx(5.60, abs=0.01)
    assert pytest.approx(0.68, abs=0.005) == main.A / smooth.A
    assert main.A + extra.A.sum() == pytest.approx(smooth.A, rel=0.002)


def test_all_shifts_and_shares_agree_with_a_separate_calculation(bands, shared):
    table = pd.read_csv(shared / "constants" / "n2p_B_level_shifts_recovered.csv", comment="#").query("v <= 1")
    for F in (1, 2):
        keys = [(v, f"P{F}", N) for v, N in zip(table.v, table.N, strict=True)]
        coupled, smooth = bands["coupled"].loc[keys], bands["unperturbed"].loc[keys]
        np.testing.assert_allclose(coupled.wavenumber - smooth.wavenumber, table[f"shift_F{F}"], atol=0.02)
        np.testing.assert_allclose(coupled.A / smooth.A, table[f"weight_F{F}"], atol=0.004)


def test_the_inverse_x_terms_are_those_of_the_coupled_model():
    derived = find_crossings(find_dataset("N2+", "n2p-coupled").constants.upper)
    stored = find_dataset("N2+", "n2p-inverse-x").constants.upper.crossings
    assert [(c.v, c.F, c.J_pert) for c in stored] == [(c.v, c.F, c.J_pert) for c in derived]
    assert [c.dE_max for c in stored] == pytest.approx([c.dE_max for c in derived], abs=0.001)


def test_the_inverse_x_terms_take_up_much_of_the_shift(bands):
    keys = [(0, branch, N) for branch in ("P1", "P2") for N in range(30, 50)]
    coupled, rough, smooth = (band.loc[keys].wavenumber for band in bands.values())
    assert np.std(rough - coupled) < 0.5 * np.std(smooth - coupled)
