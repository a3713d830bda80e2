"""Proposals that concern the spectrometer: that it is not ideal, a wavy axis, a tail, a window that stands apart."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.proposal import Key, Proposal, Removal, drop_values
from tfit.fitting.problem.parameters import SLIT
from tfit.fitting.problem.pose import find_owner
from tfit.fitting.problem.priors import expect_optics
from tfit.fitting.problem.terms import Terms
from tfit.fitting.solver.solution import Solution
from tfit.radiation.model import AXIS

_TRIED_DEGREE = 4  # of the baseline, as signs of a continuum
_AXIS_DEGREES_AT_ONCE = 2
# Where a tail starts: by its length in line widths, negative to the blue, its share of the light. Coma makes the short
# ones, and scattered light the long.
_TAILS = {-1.0: 0.15, 1.0: 0.15, -4.0: 0.04, 4.0: 0.04}


def propose_departures(solution: Solution) -> Iterator[Proposal]:
    """Signs that a spectrum is not ideal: a curved baseline, a bent axis, an odd slit, a sloping response."""
    problem = solution.problem
    for index, (segment, evaluation) in enumerate(zip(problem.segments, solution.point.evaluations, strict=True)):
        settings = problem.recordings[problem.terms.parts[index].recording].settings
        names = [name for name in expect_optics(settings, segment.pixels.span_nm, False) if name not in segment.optical]
        shapes = dict(zip(names, evaluation.slopes(solution.amplitudes(index), names), strict=True))
        if settings.baseline is None and not settings.constrained & segment.baseline.keys():
            polynomials = segment.pixels.legendre(_TRIED_DEGREE)
            shapes |= {f"baseline_{degree}": polynomials[degree] for degree in range(2, _TRIED_DEGREE + 1)}
        for name, shape in shapes.items():
            yield Proposal(Key("departure", index, name), problem.placed(index, shape), make_real, name == "flat_top")


def make_real(terms: Terms) -> Terms:
    return replace(terms, real=True)


def propose_optics(solution: Solution) -> Iterator[Proposal]:
    """A bend that a survey's windows share is one proposal, with a shape in each."""
    problem, shapes = solution.problem, dict[Key, Floats]()
    for index, evaluation in enumerate(solution.point.evaluations):
        bends, own = _list_open_bends(solution, index), _list_detachable_optics(solution, index)
        keys = [Key("axis", find_owner(problem.terms, index, name), name) for name in bends]
        keys += [Key("own optics", index, name) for name in own]
        for key, slope in zip(keys, evaluation.slopes(solution.amplitudes(index), bends + own), strict=True):
            shapes.setdefault(key, np.zeros(problem.usable.size))[problem.slices[index]] = slope
    for key, shape in shapes.items():
        if key.kind == "axis":
            starts = dict.fromkeys(AXIS[1 : AXIS.index(str(key.which)) + 1], 0.0)
        else:
            now = problem.segments[key.part or 0].own_optics(solution.point.values)
            starts = {name: now.get(name, 0.0) for name in (SLIT if key.which in SLIT else AXIS[:2])}
        yield Proposal(key, shape, partial(_start_values, key.part, starts))


def propose_tails(solution: Solution) -> Iterator[Proposal]:
    """Of the slit function, to the blue and to the red. One that is there may give way to one on the other side."""
    problem, shapes = solution.problem, dict[tuple[Key, float], Floats]()
    for index, evaluation in enumerate(solution.point.evaluations):
        settings = problem.recordings[problem.terms.parts[index].recording].settings
        stated = settings.constrained & {"tail", "tail_nm"} or {*settings.fix, *settings.tie} & {*SLIT}
        if settings.instrument or stated:
            continue
        lengths = [length for length in _TAILS if length * evaluation.values.get("tail_nm", 0.0) <= 0]
        changes = [evaluation.apparatus.tail_slope(length * solution.line_width_nm(index)) for length in lengths]
        for length, slope in zip(lengths, evaluation.through(solution.amplitudes(index), changes), strict=True):
            key = Key("tail", find_owner(problem.terms, index, "tail"), "blue" if length < 0 else "red")
            shapes.setdefault((key, length), np.zeros(problem.usable.size))[problem.slices[index]] = slope
    for (key, length), shape in shapes.items():
        starts = {"tail": _TAILS[length], "tail_nm": length * solution.line_width_nm(key.part or 0)}
        # At its usual share, so that the risk of each can be compared.
        shape *= _TAILS[length] / max(_TAILS.values())
        yield Proposal(key, shape, partial(Terms.with_values, part=key.part, values=starts), positive=True)


def list_tails(solution: Solution) -> Iterator[Removal]:
    """Those that the data chose."""
    for name, parameter in solution.problem.parameters.items():
        if parameter.key == "tail" and not {"tail", "tail_nm", name} & solution.problem.settings.constrained:
            yield Removal(Key("tail", parameter.part), partial(drop_values, parameter.part, ("tail", "tail_nm")))


def _list_open_bends(solution: Solution, index: int) -> list[str]:
    """The next degrees of the axis, unless the user has constrained it."""
    settings, optical = solution.problem.settings, solution.problem.segments[index].optical
    if {*settings.fix, *settings.tie} & set(AXIS[1:]):
        return []
    degree = max(power for power, name in enumerate(AXIS) if name in optical)
    return list(AXIS[degree + 1 : degree + 1 + _AXIS_DEGREES_AT_ONCE])


def _list_detachable_optics(solution: Solution, index: int) -> list[str]:
    """The slopes that would show that a survey's segment has an axis or a width of its own."""
    problem, segment = solution.problem, solution.problem.segments[index]
    groups = [(AXIS, [name for name in AXIS[:2] if name in segment.optical]), (SLIT, [SLIT[0]])]
    return [
        name
        for group, names in groups
        if len(problem.segments) > 1 and group[0] in segment.optical and not set(group) & problem.settings.constrained
        if not segment.optics.window_nm[0] <= (problem.terms.origin_nm or 0) <= segment.optics.window_nm[1]
        if find_owner(problem.terms, index, group[0]) is None
        for name in names
    ]


def _start_values(part: int | None, starts: dict[str, float], terms: Terms) -> Terms:
    """A parameter that is there already keeps its value."""
    return terms.with_values(part, starts | dict(terms.values_of(part)))
