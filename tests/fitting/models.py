"""Models that are stated by hand and not chosen, so that one rule can be tested on a small synthetic spectrum."""

from dataclasses import replace

import numpy as np
from mixtures import KELVIN

from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Line, Part, Terms, key_of
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import CLOSELY, begin_fit, settle
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.molecule.catalogue import find_dataset


def pose_model(spectrum, systems, named=True, lines_nm=(), start=None, real=False, **options):
    """These systems and unknown lines in one window. They start at the temperatures of `mixtures`, or at `start`."""
    systems, start = systems.split(), start or {}
    recording = Recording.of(spectrum, Settings.of(systems if named else None, **options))
    shared = {key_of(role, name): K for name in systems for role, K in zip(("Tv", "Tr"), KELVIN[name], strict=True)}
    shared |= {key: value for key, value in start.items() if key.startswith(("Tr", "Tv", "level"))}
    lines = {Line(number): at_nm for number, at_nm in enumerate(lines_nm, 1)}
    own = {line.position: at_nm for line, at_nm in lines.items()}
    own |= {key: value for key, value in start.items() if key not in shared}
    part = Part(0, recording.range_nm, tuple(systems), 1, tuple(lines), own)
    return pose([recording], Terms(tuple(map(find_dataset, systems)), (part,), shared, real=real))


def fit_model(spectrum, systems, **more):
    """The model at its minimum."""
    return Uncertainty.of(settle(pose_model(spectrum, systems, **more), CLOSELY))


def place_model(spectrum, systems, **more):
    """The model where it starts, with even weights. Only its amplitudes and its baseline are fitted."""
    problem = pose_model(spectrum, systems, **more)
    objective, point = begin_fit(problem, {}, 1.0 * problem.usable)
    return Uncertainty.of(Solution(objective, point, True, np.zeros_like(problem.usable)))


def draw_unknown_bands(size, seed=0):
    """Smooth, skewed structure of unit rms, as of bands that tfit does not know."""
    smooth = np.convolve(np.random.default_rng(seed).exponential(size=size) ** 2, np.hanning(7), "same")
    return (smooth - smooth.mean()) / smooth.std()


def conclude_model(uncertainty, **more):
    """The result that a user would get."""
    (recording,) = uncertainty.solution.problem.recordings
    return conclude(make_blank_result([(recording.spectrum, recording.settings)], [recording]), uncertainty, **more)


def loosen(uncertainty, **sigmas):
    """As if these parameters had further errors of these sizes."""
    return replace(uncertainty, widening=np.diag([sigmas.get(name, 0.0) ** 2 for name in uncertainty.names]))
