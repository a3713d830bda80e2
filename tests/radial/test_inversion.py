"""The transform against closed forms, and the cleaning against what was put in."""

import numpy as np
import pytest
from radial import Torch

from tfit.radial.cleaning import clean_chords
from tfit.radial.inversion import Inversion, make_abel_matrix


def test_a_gaussian_projects_to_a_gaussian():
    nodes, y = np.linspace(0, 6, 300), np.array([0.0, 0.013, 0.5, 1.7, 7.0])
    assert make_abel_matrix(y, nodes) @ np.exp(-(nodes**2)) == pytest.approx(np.sqrt(np.pi) * np.exp(-(y**2)), abs=2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_hollow_glow_is_recovered_from_uneven_chords_with_an_offset(seed):
    rng = np.random.default_rng(seed)
    y, axis, r = np.linspace(-4, 4, 25) + rng.uniform(-0.15, 0.15, 25), rng.uniform(-0.5, 0.5), np.linspace(0, 3, 13)
    chords = np.sqrt(np.pi) * (0.5 + (y - axis) ** 2) * np.exp(-((y - axis) ** 2))  # of r² exp(-r²)
    profile = (chords + 7 + rng.normal(0, 1e-3, y.size))[:, None]
    start = Inversion(y, chords / chords.max(), axis + 0.1, 1.5, 1.5)
    found = Inversion.fit_to(start, profile, np.full_like(profile, 1e-6), free_axis=True)
    assert found.axis == pytest.approx(axis, abs=0.003)
    assert found.compute_weights(r) @ profile[:, 0] == pytest.approx(r**2 * np.exp(-(r**2)), abs=0.015)


@pytest.mark.parametrize("chords", [11, 41])
def test_spikes_and_gaps_are_filled_in_and_nothing_else_is_touched(chords):
    rng = np.random.default_rng(chords)
    true = Torch(positions=tuple(np.linspace(-10, 10, chords))).counts(rng)[1]
    counts, hit = true.copy(), rng.choice(true.size, 12, replace=False)
    counts.flat[hit[:8]] += rng.uniform(3000, 60_000, 8)
    counts.flat[hit[8:]] = np.nan
    found = clean_chords(counts, keep_spikes=False)
    assert set(np.flatnonzero(found.spikes)) == set(hit[:8])
    assert np.all(np.abs(found.counts - true) < 6 * np.sqrt(true) + 0.02 * true)
    assert np.median(found.variance / (np.maximum(true - 600, 0) + 64)) == pytest.approx(1, abs=0.35)
