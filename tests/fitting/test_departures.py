"""The curves of a real spectrum's departures, where those of an earlier round serve again."""

from dataclasses import replace

import numpy as np
from synthetic import with_noise

import tfit
from tfit.fitting.choice.choose import choose_model
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.settings import Settings
from tfit.fitting.solver.departures import draw_systems, shape_populations


def test_departures_that_serve_again_still_add_up_to_the_signal():
    """Otherwise the change of the signal passes for a departure of the levels."""
    x = np.linspace(383, 389.5, 400)
    light = tfit.simulate("CN", Tv=6000, Tr=3500, fwhm_nm=0.1, wavelength_nm=x).intensity
    spectrum = with_noise(tfit.Spectrum(x, light + 0.003 * (x - 386) ** 2), 0, "shot", 400)
    solution = choose_model([Recording.of(spectrum, Settings.of("CN"))])
    values = solution.point.values
    moved = replace(solution, point=solution.objective(values | {"shift_nm": values["shift_nm"] + 0.003}))
    assert draw_systems(moved)["CN"] is solution.objective.effects.drawn["CN"]
    parts = shape_populations(moved, "CN", "rotational")
    np.testing.assert_allclose(parts.sum(axis=0), moved.signal_of("CN"), atol=1e-4 * moved.point.signal.max())
