"""The one measure by which a term enters or leaves a model: its posterior odds, by Laplace's approximation.

Everything is in chi-square, as 2 log odds. The small departures that every real spectrum has are no terms in this
sense: `problem/priors.py` has their sizes, and they count as noise here.
"""

import math
from typing import NamedTuple

import numpy as np

from tfit.fitting.solver.sizes import measure_deviance
from tfit.fitting.solver.solution import Solution


class Prior(NamedTuple):
    """`against` is -2 log of a term's odds before the data, with the number of places at which it is tried."""

    against: float
    unknowns: int = 1


# Judgements, not measurements.
PRIORS = {
    "departure": Prior(10),  # the first sign that a spectrum is not ideal; a dozen are tried
    "axis": Prior(6),  # a bend of higher degree than curvature
    "own optics": Prior(10),  # a survey's window has left the common axis or width
    "tail": Prior(4, 2),  # of the slit function
    "long tail": Prior(20, 2),  # the same, where it comes out so long that any smooth misfit gains from it
    "join": Prior(30, 2),  # tried at every pixel
    "line": Prior(11, 2),
    "line in a band": Prior(25, 2),  # lower than the band that it stands on, so it may be that band's error
    "broad line": Prior(35, 3),
    "line width": Prior(12),  # of a line that is already there
    "system": Prior(31, 3),
    "rare system": Prior(45, 3),
    "sequence": Prior(6),  # of a system that another window shows
    "implied sequence": Prior(0, 0),  # the same, where that system's scale there says that it must show here too
    "restart": Prior(12, 2),  # of a system from other temperatures
    "constants": Prior(12, 0),
    "hot group": Prior(55, 2),  # it changes what Tr means, and any large misfit gains some 40 from it
    "absorption": Prior(6),
}
_ITERATIONS = 8  # each gains a digit or so
# Faint in most plasmas that show them at all. With their many weak lines they could fill any gap in a model.
_RARE_SYSTEMS = {"O2", "NO-B", "CH-B", "CH-C"}


def classify_system(system: str) -> str:
    """Its kind among the priors."""
    return "rare system" if system in _RARE_SYSTEMS else "system"


def weigh_evidence(kind: str, gain: float) -> float:
    """For a term that lowers chi-square by `gain`; above zero it is more likely there than not.

    Each unknown's prior is taken to be as wide as its estimate is large, which gives its Occam factor.
    """
    against, unknowns = PRIORS[kind]
    return gain - unknowns * math.log1p(max(gain, 0.0)) - against


def find_threshold(kind: str) -> float:
    """The gain at which a term becomes as likely as not."""
    gain = PRIORS[kind].against
    for _ in range(_ITERATIONS):
        gain -= weigh_evidence(kind, gain)
    return gain


def compare_fits(one: Solution, other: Solution) -> float:
    """By how much chi-square is lower for the other, under common weights and with every departure integrated out."""
    weights = np.sqrt(one.objective.weights * other.objective.weights)
    return measure_deviance(one, weights) - measure_deviance(other, weights)
