"""What each segment says by itself, and what follows for the joint result where they differ."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tfit.fitting.diagnostics import detection, flags
from tfit.fitting.diagnostics.registry import DISAGREEMENT, Trouble
from tfit.fitting.result.records import Estimate, Flag, SegmentResult, SystemResult
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty import agreement
from tfit.fitting.uncertainty.covariance import Uncertainty

Owns = dict[tuple[str, str], dict[int, agreement.Own]]  # by system and role, then by segment


def measure_rms(solution: Solution, where: slice) -> float:
    """The residual of the used pixels, over their largest intensity."""
    used = solution.used[where]
    left, peak = solution.point.residual[where][used], np.abs(solution.problem.intensity[where][used]).max()
    return math.sqrt(left.dot(left) / left.size) / float(peak or 1)


def fit_own_temperatures(solution: Solution, found: list[str]) -> Owns:
    """Those that each of several segments determines when it is fitted alone."""
    owns: Owns = {}
    if len(solution.problem.segments) == 1:
        return owns
    for index in range(len(solution.problem.segments)):
        alone = agreement.fit_segment_alone(solution, index)
        if alone is None or not alone.solution.converged:
            continue
        for system, roles in alone.solution.problem.roles.items():
            if system in found and detection.stands_out(alone, system):
                for role, name in roles.items():
                    if name in alone.names and not any(flags.flag_undetermined(alone, system, role, name)):
                        owns.setdefault((system, role), {})[index] = agreement.take_own_value(alone, name)
    return owns


def widen_by_scatter(uncertainty: Uncertainty, owns: Owns) -> Uncertainty:
    """Segments that scatter more than their sigmas allow widen the joint sigma by as much."""
    ratios = np.ones(len(uncertainty.names))
    for (system, role), by_segment in owns.items():
        if len(by_segment) > 1 and (name := uncertainty.solution.problem.roles[system][role]) in uncertainty.names:
            ratios[uncertainty.names.index(name)] = agreement.compute_birge_ratio(list(by_segment.values()))
    if ratios.max() == 1:
        return uncertainty
    return replace(uncertainty, widening=uncertainty.widening + np.diag((ratios**2 - 1) * uncertainty.noise.diagonal()))


def flag_disagreements(solution: Solution, owns: Owns) -> Iterator[Flag]:
    problem = solution.problem
    for (system, role), by_segment in owns.items():
        repeated = role == "Tv" and problem.roles[system]["Tv"] == problem.roles[system]["Tr"]
        if system not in problem.leading or len(by_segment) == 1 or repeated:
            continue
        if agreement.compute_scatter_chance(list(by_segment.values())) < DISAGREEMENT:
            windows = ["-".join(f"{nm:.0f}" for nm in problem.segments[index].optics.window_nm) for index in by_segment]
            listed = ", ".join(
                f"{Estimate(own.value, own.sigma, unit='K')} in {window} nm"
                for own, window in zip(by_segment.values(), windows, strict=True)
            )
            yield Trouble.DISAGREEING(system=system, role=role, listed=listed)


def describe_segments(solution: Solution, joint: dict[str, SystemResult], owns: Owns) -> tuple[SegmentResult, ...]:
    problem, signals = solution.problem, {system: solution.signal_of(system) for system in solution.problem.roles}

    def describe_system(index: int, system: str) -> SystemResult:
        if len(problem.segments) == 1:
            return joint[system]
        found = {role: owns.get((system, role), {}).get(index) for role in ("Tr", "Tv")}
        Tr, Tv = (
            Estimate(own.value, own.sigma, own.sigma_plain, unit="K") if own else Estimate(unit="K")
            for own in found.values()
        )
        area = np.trapezoid(signals[system][problem.slices[index]], problem.segments[index].pixels.wavelength_nm)
        return SystemResult(joint[system].dataset, Tr, Tv, float(area))

    return tuple(
        SegmentResult(
            problem.recordings[part.recording].spectrum.source,
            segment.optics.window_nm,
            float(segment.optics.axis_error_nm(evaluation.values, segment.optics.centre_nm)),
            evaluation.fwhm_nm(),
            part.baseline,
            measure_rms(solution, problem.slices[index]),
            {system: describe_system(index, system) for system in part.systems},
        )
        for index, (part, segment, evaluation) in enumerate(
            zip(problem.terms.parts, problem.segments, solution.point.evaluations, strict=True)
        )
    )
