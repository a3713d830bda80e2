"""Proposals of joins, where exposures were glued together with a step in gain and in offset."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.proposal import Key, Proposal
from tfit.fitting.problem.terms import Terms, name_join
from tfit.fitting.uncertainty.covariance import Uncertainty

_NEAREST_FWHM = 4.0  # to an end: a shorter stretch could stand in for a line
_SHORTEST_EXPOSURE = 100  # pixels
_MOST_JOINS = 6  # in one window
_FEWEST_PIXELS = 2.5  # to a line's width: on coarser pixels a band's head is as abrupt as a join
_GRADUAL = 4.0  # a step that is not so much likelier to be abrupt is left to the bands
_FLANK_ERROR = 0.15  # of the signal's rise from one pixel to the next: the model is not sure of a band's steep flank
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_LEAST_NEW = 1e-6  # of a step's sum of squares; below it rounding decides


def propose_joins(uncertainty: Uncertainty) -> Iterator[Proposal]:
    """The likeliest in each window. Running sums give the score test of a step after every pixel at once."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    objective, point = solution.objective, solution.point
    for index, (part, where) in enumerate(zip(problem.terms.parts, problem.slices, strict=True)):
        x = problem.segments[index].pixels.wavelength_nm
        room_nm = _NEAREST_FWHM * solution.line_width_nm(index)
        open_ = (x > x[0] + room_nm) & (x < x[-1] - room_nm)
        for taken in x.searchsorted(part.joins_nm).tolist():
            open_[max(taken - _SHORTEST_EXPOSURE, 0) : taken + _SHORTEST_EXPOSURE] = False
        fine = solution.line_width_nm(index) > _FEWEST_PIXELS * problem.segments[index].pixels.step_nm
        if len(part.joins_nm) >= _MOST_JOINS or not (fine and open_.any()):
            continue
        steps = np.array([point.signal[where], np.ones(x.size)])
        rows = steps * objective.weights[where]
        lost = _sum_beyond(rows[:, None] * uncertainty.absorbing[:, where])
        whole = _sum_beyond(rows[:, None] * rows)
        information = (whole * (1 + _LEAST_NEW * np.eye(2)[..., None]) - np.einsum("aki,bki->abi", lost, lost)).T
        scores = _sum_beyond(rows * uncertainty.pull[where]).T
        amplitudes = np.linalg.solve(information + 1e-150 * np.eye(2), scores[..., None])[..., 0]
        heights = np.vecdot(amplitudes, steps.T)
        abruptness = _weigh_abruptness(point.residual[where], point.signal[where], objective.weights[where], heights)
        if not (open_ := open_ & (abruptness > _GRADUAL)).any():
            continue
        first = int(np.where(open_, np.vecdot(amplitudes, scores) + abruptness, -np.inf).argmax())
        at_nm = float(x[first - 1] + x[first]) / 2
        shape = problem.placed(index, amplitudes[first] @ steps * (x > at_nm))
        yield Proposal(Key("join", index, at_nm=at_nm), shape, partial(_add_join, index, at_nm))


def _weigh_abruptness(residual: Floats, signal: Floats, weights: Floats, heights: Floats) -> Floats:
    """At each pixel, 2 log odds that a step of this height is taken at once, as no band's edge is."""
    jumps = np.diff(residual, prepend=residual[0]) * weights
    variance = np.median(jumps[weights > 0] ** 2) / _MEDIAN_SQUARE + 1e-300
    variance += (_FLANK_ERROR * np.diff(signal, prepend=signal[0]) * weights) ** 2
    return (jumps**2 - (jumps - heights * weights) ** 2) / variance


def drop_join(index: int, at_nm: float, terms: Terms) -> Terms:
    """The later joins move up by one, with their values."""
    part = terms.parts[index]
    kept = [number for number, join_nm in enumerate(part.joins_nm) if join_nm != at_nm]
    values = {
        new: part.values[old]
        for place, number in enumerate(kept)
        for new, old in zip(name_join(place), name_join(number), strict=True)
    }
    return terms.with_part(index, joins_nm=tuple(part.joins_nm[number] for number in kept)).with_values(index, values)


def _add_join(index: int, at_nm: float, terms: Terms) -> Terms:
    joins_nm = terms.parts[index].joins_nm
    starts = dict.fromkeys(name_join(len(joins_nm)), 0.0)
    return terms.with_part(index, joins_nm=(*joins_nm, at_nm)).with_values(index, starts)


def _sum_beyond(curves: np.ndarray) -> np.ndarray:
    """From each pixel to the last."""
    return curves[..., ::-1].cumsum(axis=-1)[..., ::-1]
