"""Errors of the spectrometer that the fit would absorb without a trace, and what they would do to it."""

from dataclasses import dataclass

import numpy as np

from tfit.fitting.problem.pose import find_owner
from tfit.fitting.problem.priors import expect_response_tilt
from tfit.fitting.problem.problem import Problem
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import estimate_coefficient, predict_bias

# An assumption, which the error-bars page states. Coma in a compact spectrometer puts up to this share of a line's
# light in a tail about as long as the line is wide.
LARGEST_TAIL = 0.2


@dataclass(frozen=True)
class Tail:
    """The largest tail to one side that the data cannot reject, and how it would move each parameter."""

    share: float
    lengths_nm: dict[int | None, float]  # by the part that would own it
    moves: dict[str, float]


def list_unseen_tails(uncertainty: Uncertainty) -> list[Tail]:
    """To the blue and to the red, where the slit function is neither measured nor has a tail already."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    shapes, owners = np.zeros((2, solution.used.size)), dict[int | None, float]()
    for index, (segment, evaluation) in enumerate(zip(problem.segments, solution.point.evaluations, strict=True)):
        if segment.optics.instrument is None and "tail" not in segment.optical:
            fwhm_nm = owners.setdefault(
                find_owner(problem.terms, index, "tail"), round(solution.line_width_nm(index), 4)
            )
            slopes = [evaluation.apparatus.tail_slope(side * fwhm_nm) for side in (-1, 1)]
            shapes[:, problem.slices[index]] = evaluation.through(solution.amplitudes(index), slopes)
    found = []
    for side, shape in zip((-1, 1), shapes, strict=True) if owners else ():
        estimate, sigma = estimate_coefficient(uncertainty, shape)
        if (share := round(min(estimate + sigma, LARGEST_TAIL), 3)) > 0:
            lengths_nm = {part: side * width_nm for part, width_nm in owners.items()}
            found.append(Tail(share, lengths_nm, predict_bias(uncertainty, -share * shape)))
    return found


def expect_tilt(problem: Problem, index: int) -> float:
    settings = problem.recordings[problem.terms.parts[index].recording].settings
    return expect_response_tilt(settings, problem.segments[index].pixels.span_nm)
