"""Backward elimination: the terms that no longer earn their place."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.choice.evidence import classify_system, weigh_evidence
from tfit.fitting.choice.joins import drop_join
from tfit.fitting.choice.lines import classify_line, is_towering
from tfit.fitting.choice.proposal import Key, Removal, drop_values
from tfit.fitting.choice.systems import is_implied
from tfit.fitting.diagnostics.detection import measure_credibility
from tfit.fitting.problem.terms import Line, Terms, name_join
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import estimate_variance
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.scores import measure_presence
from tfit.radiation.components import ATOMS
from tfit.radiation.model import AXIS

_MERGED_FWHM = 0.3
_LEAST_VARIANCE = 1e-200
_CERTAIN = 100.0  # on the gain of a towering line, which then goes only if another term can do its work
_DOUBLING_NM = 30.0  # a spectrometer's response rises more slowly, even at its ultraviolet end
_KEEP = 1.15  # on the gain of a term that is there, so that it does not come and go


class _Term(NamedTuple):
    """It is judged by the parameters that are zero without it, with the `known` ones held where they are."""

    removal: Removal
    tested: tuple[str, ...]
    known: tuple[str, ...] = ()
    needed_by: str = ""  # it stays for as long as this parameter does
    quieter: float = 1.0  # the noise's variance beneath it, over what that would be without its light


def find_vanished(solution: Solution) -> list[Removal]:
    """The lines and the unnamed systems whose amplitude has gone to nothing, and lines that ran into another."""
    problem, found = solution.problem, []
    for index, (part, segment) in enumerate(zip(problem.terms.parts, problem.segments, strict=True)):
        amplitudes = solution.amplitudes(index)
        shown = {
            component.group for component, amplitude in zip(segment.components, amplitudes, strict=True) if amplitude
        }
        if shown - {ATOMS}:
            absent = (system for system in part.systems if system not in {*shown, *problem.named})
            found += [
                _remove_system(solution, index, system) for system in absent if not _must_stay(solution, system, index)
            ]
        areas = amplitudes[len(amplitudes) - len(part.lines) :]
        at_nm = np.array([solution.point.values[problem.name_of(line.position, index)] for line in part.lines])
        merged = np.abs(at_nm - at_nm[:, None]) < _MERGED_FWHM * solution.line_width_nm(index)
        gone = (areas == 0) | (merged & (areas > areas[:, None])).any(axis=1)
        found += [_remove_line(solution, index, line) for line, lost in zip(part.lines, gone, strict=True) if lost]
    return found


def list_broad_lines(solution: Solution) -> list[Removal]:
    parts = solution.problem.terms.parts
    removals = (_remove_line(solution, index, line) for index, part in enumerate(parts) for line in part.lines)
    return [removal for removal in removals if removal.key.kind == "broad line"]


def find_unearned(uncertainty: Uncertainty) -> list[Removal]:
    """Lines and optics first, since a false one hides what it stands in for; then one system at a time."""
    return _test_terms(uncertainty) or _find_weakest_system(uncertainty)


def _find_weakest_system(uncertainty: Uncertainty) -> list[Removal]:
    """The least credible system, or else each system from the segments of a survey in which it does not show."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    unnamed = [system for system in problem.roles if system not in problem.named]
    margins = {system: measure_credibility(uncertainty, system) for system in unnamed} if len(problem.roles) > 1 else {}
    if margins and margins[weakest := min(margins, key=margins.__getitem__)] < 1:
        return [
            _remove_system(solution, index, weakest, classify_system(weakest)) for index in problem.parts_of(weakest)
        ]
    removals = []
    for system in problem.roles if problem.terms.origin_nm else unnamed:
        if len(indices := problem.parts_of(system)) > 1:
            gains = {index: measure_presence(uncertainty, system, index) for index in indices}
            removals += [_remove_system(solution, index, system) for index in _list_fillers(solution, system, gains)]
            del gains[max(gains, key=gains.__getitem__)]
            faint = (index for index, gain in gains.items() if weigh_evidence("sequence", _KEEP * gain) < 0)
            removals += [
                _remove_system(solution, index, system) for index in faint if not _must_stay(solution, system, index)
            ]
    return removals


def _list_fillers(solution: Solution, system: str, gains: Mapping[int, float]) -> Iterator[int]:
    """The windows of a survey in which a system needs a scale that no response could give it, beside its surest."""
    problem, surest = solution.problem, max(gains, key=gains.__getitem__)

    def find_scale(index: int) -> float:
        own = [component.group == system for component in problem.segments[index].components]
        return float(solution.amplitudes(index) @ own)

    for index in gains if problem.terms.origin_nm else ():
        apart_nm = abs(problem.segments[index].optics.centre_nm - problem.segments[surest].optics.centre_nm)
        if find_scale(index) > find_scale(surest) * 2 ** (1 + apart_nm / _DOUBLING_NM):
            yield index


def _must_stay(solution: Solution, system: str, index: int) -> bool:
    """Whether its other windows imply it. But a window that holds nothing else must earn its place."""
    groups = [component.group for component in solution.problem.segments[index].components]
    shape = solution.point.evaluations[index].shapes[groups.index(system)]
    return len(solution.problem.terms.parts[index].systems) > 1 and is_implied(solution, system, index, shape)


def _test_terms(uncertainty: Uncertainty) -> list[Removal]:
    """After each removal the other estimates are conditioned on it, which spares a refit."""
    terms = _list_testable_terms(uncertainty)
    estimates, removals = _Estimates.of(uncertainty, terms), []

    def weigh(term: _Term) -> float:
        return weigh_evidence(term.removal.key.kind, _KEEP * estimates.measure_gain(term))

    while terms:
        weakest = min(_list_unneeded(terms), key=weigh)
        if weigh(weakest) >= 0:
            break
        removals.append(weakest.removal)
        terms.remove(weakest)
        estimates = estimates.holding(dict.fromkeys(weakest.tested, 0.0))
    return removals


def list_losses(uncertainty: Uncertainty) -> Iterator[tuple[Key, float, dict[str, float]]]:
    """For each line, join and bend: its gain, and how far each parameter would move without it, to first order."""
    terms = _list_testable_terms(uncertainty)
    estimates = _Estimates.of(uncertainty, terms)
    for term in _list_unneeded(terms):
        moves = estimates.holding(dict.fromkeys(term.tested, 0.0)).values - estimates.values
        yield term.removal.key, estimates.measure_gain(term), dict(zip(estimates.names, moves.tolist(), strict=True))


def _list_testable_terms(uncertainty: Uncertainty) -> list[_Term]:
    solution = uncertainty.solution
    every = (*_list_bends(solution), *_list_joins(solution), *_list_lines(solution))
    return [term for term in every if set(term.tested) <= set(uncertainty.names)]


def _list_unneeded(terms: list[_Term]) -> list[_Term]:
    present = {name for term in terms for name in term.tested}
    return [term for term in terms if term.needed_by not in present]


class _Estimates(NamedTuple):
    """The parameters of the linearised fit, as a normal distribution."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats

    @classmethod
    def of(cls, uncertainty: Uncertainty, terms: list[_Term]) -> "_Estimates":
        names, values = uncertainty.names, uncertainty.solution.point.values
        covariance = uncertainty.influence @ uncertainty.influence.T * uncertainty.smooth_variance
        free = cls(names, np.array([values[name] for name in names]), covariance)
        return free.holding({name: values[name] for term in terms for name in term.known if name in names})

    def holding(self, held: Mapping[str, float]) -> "_Estimates":
        names, values, covariance = self
        for name, value in held.items():
            row = names.index(name)
            if (variance := covariance[row, row]) > _LEAST_VARIANCE:
                along = covariance[row] / variance
                values = values + along * (value - values[row])
                covariance = covariance - np.outer(along, along * variance)
        return _Estimates(names, values, covariance)

    def measure_gain(self, term: _Term) -> float:
        """In chi-square, by Wald's test."""
        rows = [self.names.index(name) for name in term.tested]
        sigmas = np.sqrt(np.maximum(self.covariance.diagonal()[rows], _LEAST_VARIANCE))
        correlations = self.covariance[np.ix_(rows, rows)] / sigmas / sigmas[:, None]
        scaled = self.values[rows] / sigmas
        return term.quieter * float(scaled @ np.linalg.solve(correlations + 1e-9 * np.eye(len(rows)), scaled))


def _list_bends(solution: Solution) -> Iterator[_Term]:
    problem = solution.problem
    names = {(parameter.part, parameter.key): name for name, parameter in problem.parameters.items()}
    for (owner, key), name in names.items():
        if key in AXIS[3:] and not {key, name} & problem.settings.constrained:
            removal = Removal(Key("axis", owner, key), partial(drop_values, owner, (key,)))
            higher = (names.get((owner, later), "") for later in AXIS[AXIS.index(key) + 1 :])
            yield _Term(removal, (name,), needed_by=next(higher, ""))


def _list_joins(solution: Solution) -> Iterator[_Term]:
    for index, part in enumerate(solution.problem.terms.parts):
        for number, at_nm in enumerate(part.joins_nm):
            key = Key("join", index, "", at_nm, solution.line_width_nm(index))
            names = tuple(solution.problem.name_of(step, index) for step in name_join(number))
            yield _Term(Removal(key, partial(drop_join, index, at_nm)), names)


def _list_lines(solution: Solution) -> Iterator[_Term]:
    problem = solution.problem
    for index, part in enumerate(problem.terms.parts):
        places_nm = np.array([solution.terms.parts[index].values[line.position] for line in part.lines])
        for line, quieter in zip(part.lines, _measure_own_noise(solution, index), strict=True):
            area, position, width = (problem.name_of(key, index) for key in (line.area, line.position, line.width))
            removal = _remove_line(solution, index, line)
            alone = np.count_nonzero(np.abs(places_nm - removal.key.at_nm) < removal.key.width_nm) == 1
            if alone and is_towering(solution, removal.key, _measure_height(solution, index, line)):
                quieter = _CERTAIN
            if width not in problem.parameters:
                yield _Term(removal, (area,), (position,), quieter=quieter)
            elif removal.key.kind == "broad line":  # the fit is linear in a line's width only while that is small
                yield _Term(removal, (area,), (position, width), quieter=quieter)
            else:
                narrow = Removal(Key("line width", index, line.number), partial(drop_values, index, (line.width,)))
                yield _Term(narrow, (width,))
                yield _Term(removal, (area,), (position,), width, quieter)


def _measure_own_noise(solution: Solution, index: int) -> list[float]:
    """The noise follows the light, so a tall line would cast doubt on itself. It is judged as if it were not there."""
    where, count = solution.problem.slices[index], len(solution.problem.terms.parts[index].lines)
    if not count:
        return []
    residual, signal, used = solution.point.residual[where], solution.point.signal[where], solution.used[where]
    bands = signal - solution.signal_of(ATOMS)[where]
    both = estimate_variance(np.tile(residual, 2), np.append(signal, bands), np.append(used, np.zeros_like(used)))
    lit, unlit = both.reshape(2, -1)
    squares = solution.point.evaluations[index].shapes[-count:] ** 2 * used
    return np.maximum((squares @ (1 / unlit)) / (squares @ (1 / lit) + 1e-300), 1.0).tolist()


def _remove_system(solution: Solution, index: int, system: str, kind: str = "") -> Removal:
    def apply(terms: Terms) -> Terms:
        return terms.with_part(index, systems=tuple(other for other in terms.parts[index].systems if other != system))

    kind = kind or ("sequence" if len(solution.problem.parts_of(system)) > 1 else classify_system(system))
    return Removal(Key(kind, index, system), apply)


def _remove_line(solution: Solution, index: int, line: Line) -> Removal:
    def apply(terms: Terms) -> Terms:
        return terms.with_part(index, lines=tuple(other for other in terms.parts[index].lines if other != line))

    values, fwhm_nm = solution.terms.parts[index].values, solution.line_width_nm(index)
    own_nm = values.get(line.width, 0.0)
    height = _measure_height(solution, index, line)
    kind = classify_line(solution, index, values[line.position], own_nm > fwhm_nm, height)
    return Removal(Key(kind, index, "", values[line.position], fwhm_nm + own_nm), apply)


def _measure_height(solution: Solution, index: int, line: Line) -> float:
    """That of the residual if the line were not there, by which it was judged when it came in."""
    area, point = solution.problem.name_of(line.area, index), solution.point
    shape = point.shapes[solution.problem.amplitudes.index(area)]
    top = int(shape.argmax())
    return float(point.values[area] * shape[top] + max(point.residual[top], 0.0) * solution.used[top])
