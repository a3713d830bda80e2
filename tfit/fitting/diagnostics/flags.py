"""The verdict on a fit: which of the registry's flags it earns."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.diagnostics import checks, detection, omissions, registry
from tfit.fitting.diagnostics.outliers import DARK_END
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.problem.priors import name_levels
from tfit.fitting.problem.problem import Segment
from tfit.fitting.result.records import Flag, Outlier
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.weights import measure_correlation_sigmas
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.uncertainty.unseen import list_unseen_tails
from tfit.radiation.components import ATOMS

_LISTED_OUTLIERS = 6
_TALL_LINE = 0.3  # of the bands' peak
_SMOOTH_RESIDUAL = 0.9  # the autocorrelation of bright structure that the model misses, as against noise


def find_failure(solution: Solution, found: Sequence[str], tried: Sequence[str]) -> Flag | None:
    """Why the fit gives no temperatures at all, if so. `found` are the systems that it detects."""
    problem, systems = solution.problem, ", ".join(solution.problem.named or tried)
    if found and problem.named and not set(found) & set(problem.named):
        return Trouble.OTHER_SYSTEM_FITS(systems=systems, other=found[0])
    wanted = [system for system in found if system in problem.leading]
    if not wanted or detection.shows_no_band(solution):
        trouble = Trouble.NO_MATCH if found or _shows_structure(solution) else Trouble.NO_SIGNAL
        return trouble(systems=systems)
    if checks.measure_poor_misfit(solution) > registry.HOPELESS_MISFIT:
        return Trouble.HOPELESS()
    return None if solution.converged else Trouble.NOT_CONVERGED()


def _shows_structure(solution: Solution) -> bool:
    """Whether the spectrum holds atomic lines, or bright structure that the model misses."""
    residual = solution.point.weighted[solution.used]
    correlation = measure_correlation_sigmas(residual) / math.sqrt(residual.size)
    return correlation > _SMOOTH_RESIDUAL or any(part.lines for part in solution.problem.terms.parts)


def merge_flags(*flags: Flag) -> tuple[Flag, ...]:
    """One for each code, which ends by saying what can still be quoted."""
    messages: dict[str, list[str]] = {}
    for flag in dict.fromkeys(flags):
        messages.setdefault(flag.code, []).append(flag.message)
    merged = []
    for code, own in messages.items():
        says_so = any("Quote no" in message for message in own)
        merged.append(Flag(code, " ".join([*own, "" if says_so else registry.QUOTABLE.get(code, "")]).strip()))
    return tuple(merged)


def flag_data(solution: Solution) -> Iterator[Flag]:
    segments = solution.problem.segments
    if clamped := _count_clamped(segments):
        yield Trouble.CLAMPED(count=clamped)
    if count := sum(np.count_nonzero(segment.pixels.saturated) for segment in segments) - clamped:
        yield Trouble.SATURATED(count=count)
    elif any(checks.has_clipped_top(solution, index) for index in range(len(segments))):
        yield Trouble.FLAT_TOP()
    if count := sum(segment.pixels.missing for segment in segments):
        yield Trouble.MISSING(count=count)
    optics = [segment.optics for segment in segments]
    warnings = (text for own in optics if own.instrument for text in own.instrument.warnings(*own.window_nm))
    yield from (Trouble.CALIBRATION(warning=warning) for warning in dict.fromkeys(warnings))


def _count_clamped(segments: Sequence[Segment]) -> int:
    """The pixels that were clipped at the bottom. They are marked just like those that were clipped at the top."""
    count, reach_bottom = 0, False
    for pixels in (segment.pixels for segment in segments):
        clipped, kept = pixels.intensity[pixels.saturated], pixels.intensity[pixels.usable]
        count += int(np.sum(clipped < (kept.min() + kept.max()) / 2))
        reach_bottom |= bool(np.any(clipped <= kept.min()))
    return count if reach_bottom else 0


def flag_outliers(uncertainty: Uncertainty, outliers: Sequence[Outlier]) -> Iterator[tuple[Flag, bool]]:
    """What was set aside as not the bands', each with whether it would have moved a temperature beyond its bar."""
    solution = uncertainty.solution
    if ends := [outlier for outlier in outliers if outlier.cause == DARK_END]:
        yield Trouble.DARK_ENDS(listed=", ".join(f"{end.lo_nm:.2f}-{end.hi_nm:.2f} nm" for end in ends)), False
    if others := [outlier for outlier in outliers if outlier.cause != DARK_END]:
        listed = ", ".join(f"{outlier.peak_nm:.2f} nm ({outlier.cause})" for outlier in others[:_LISTED_OUTLIERS])
        more = len(others) - _LISTED_OUTLIERS
        flag = Trouble.OUTLIERS(listed=listed + (f" and {more} more" if more > 0 else ""))
        x = np.concatenate([segment.pixels.wavelength_nm for segment in solution.problem.segments])
        theirs = np.any([(outlier.lo_nm <= x) & (x <= outlier.hi_nm) for outlier in others], axis=0)
        yield flag, omissions.light_matters(uncertainty, solution.point.residual * solution.outliers * theirs)
    if sharp := _find_spikelike_lines(solution):
        flag = Trouble.LINES_OR_SPIKES(listed=", ".join(f"{at_nm:.2f}" for at_nm in list(sharp)[:_LISTED_OUTLIERS]))
        # A spike that passes for a line makes the slit function too narrow, the more so the taller it is.
        bands = solution.point.signal - solution.signal_of(ATOMS)
        yield flag, max(light.max() for light in sharp.values()) > _TALL_LINE * bands.max()


def _find_spikelike_lines(solution: Solution) -> dict[float, Floats]:
    """The light of each line that no table knows, by its place, where the pixels cannot tell it from a spike."""
    problem, values, found = solution.problem, solution.point.values, {}
    light = dict(zip(problem.amplitudes, solution.point.shapes, strict=True))
    for index, (part, segment) in enumerate(zip(problem.terms.parts, problem.segments, strict=True)):
        for line in part.lines:
            fwhm_nm = solution.line_width_nm(index) + values.get(problem.name_of(line.width, index), 0.0)
            if not line.species and fwhm_nm < registry.UNDERSAMPLED_PIXELS * segment.pixels.step_nm:
                area = problem.name_of(line.area, index)
                found[values[problem.name_of(line.position, index)]] = values[area] * light[area]
    return found


def flag_model(uncertainty: Uncertainty, found: Sequence[str]) -> Iterator[Flag]:
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    yield from _flag_misfit(solution)
    if any(omissions.has_wrong_apparatus(uncertainty, index) for index in range(len(problem.segments))):
        yield Trouble.WRONG_APPARATUS()
    yield from _flag_bounds(solution)
    for system in problem.leading:
        if system not in found:
            yield from [Trouble.NO_SIGNAL(systems=system)] if problem.named else ()
            continue
        share = checks.measure_system_misfit(solution, system) if len(problem.roles) > 1 else 0.0
        if share > registry.UNRECOGNISED_MISFIT:
            yield Trouble.DROWNED(system=system, share=share)
        if not problem.settings.populations_stated:
            yield from _flag_populations(uncertainty, system)
        dataset = problem.terms.dataset(system)
        if (share := checks.measure_extrapolated_share(solution, system)) > registry.MOST_EXTRAPOLATED:
            yield Trouble.EXTRAPOLATED(share=share, system=system, dataset=dataset.name)
        if reason := checks.explain_short_list(solution, system):
            yield Trouble.SHORT_LIST(dataset=dataset.name, system=system, reason=reason)


def flag_undetermined(uncertainty: Uncertainty, system: str, role: str, name: str) -> Iterator[Flag]:
    """Why this temperature gets no value, if so."""
    solution, about = uncertainty.solution, {"system": system, "role": role, "name": name}
    if reason := solution.problem.terms.dataset(system).no_temperature.get(role.removesuffix("_hot")):
        yield Trouble.UNSUPPORTED(reason=reason, **about)
        return
    if checks.is_on_bound(solution, name):
        yield Trouble.TEMPERATURE_ON_BOUND(value=solution.point.values[name], **about)
    if checks.is_unconstrained(uncertainty, name):
        yield Trouble.UNDETERMINED(**about)
    elif rival_K := checks.find_rival_value(uncertainty, name):
        yield Trouble.TWO_MINIMA(value=solution.point.values[name], rival=rival_K, **about)


def flag_doubtful_value(uncertainty: Uncertainty, system: str, role: str, name: str) -> Iterator[Flag]:
    """What rules a temperature that has a value, and cannot be told from this spectrum."""
    value = uncertainty.solution.point.values[name]
    if role == "Tv" and omissions.measure_predissociation_move(uncertainty, system) > registry.RULING_MOVE:
        levels = uncertainty.solution.problem.terms.dataset(system).predissociated_v
        yield Trouble.PREDISSOCIATED(system=system, levels=", ".join(map(str, levels)))
    tails = list_unseen_tails(uncertainty) if role == "Tr" else []
    move_K = max((abs(tail.moves[name]) for tail in tails), default=0.0)
    if move_K > max(registry.RULING_MOVE * value, registry.NOTABLE_SIGMAS * uncertainty.sigma(name)):
        yield Trouble.UNRESOLVED(system=system, role=role, move=move_K / value)


def _flag_misfit(solution: Solution) -> Iterator[Flag]:
    problem = solution.problem
    # A faint window of a survey has little say, so only the whole's misfit counts.
    judged = [None] if problem.terms.origin_nm else range(len(problem.segments))
    if share := max(checks.measure_poor_misfit(solution, index) for index in judged):
        left = solution.point.residual * solution.used
        worst = int(np.argmax([left[where] @ left[where] for where in problem.slices]))
        lo_nm, hi_nm = problem.segments[worst].optics.window_nm
        yield Trouble.MISFIT(share=share, where=f", most in {lo_nm:.0f}-{hi_nm:.0f} nm" * (len(problem.segments) > 1))
    elif (share := np.count_nonzero(solution.outliers) / solution.outliers.size) > registry.MOST_OUTLIERS:
        yield Trouble.MOSTLY_FOREIGN(share=share)
    elif count := checks.count_many_unknown_lines(solution):
        yield Trouble.MANY_UNKNOWN(count=count)


def _flag_bounds(solution: Solution) -> Iterator[Flag]:
    problem = solution.problem
    shifts = [problem.parameters[segment.optical["shift_nm"]] for segment in problem.segments]
    for index, (segment, shift) in enumerate(zip(problem.segments, shifts, strict=True)):
        widest_nm = min((shift.hi - shift.lo) / 2, registry.FEWEST_WIDTHS * solution.line_width_nm(index))
        if not shift.fixed and segment.pixels.span_nm < widest_nm:
            yield Trouble.NARROW_WINDOW()
            break
    if checks.is_shift_on_bound(solution):
        yield Trouble.SHIFT_ON_BOUND()
    for name, parameter in problem.parameters.items():
        if parameter.limited and parameter.kind not in ("temperature", "shift") and checks.is_on_bound(solution, name):
            yield Trouble.ON_BOUND(name=name, value=solution.point.values[name])


def _flag_populations(uncertainty: Uncertainty, system: str) -> Iterator[Flag]:
    solution, settings = uncertainty.solution, uncertainty.solution.problem.settings
    sizes = solution.objective.effects.sizes if solution.objective.effects else {}
    scatter, dataset = sizes.get(name_levels(system), 0.0), solution.problem.terms.dataset(system)
    # Predissociation has a flag of its own, and a faint system that nobody named has only its note.
    asked = solution.problem.named or (max(solution.problem.roles, key=solution.strength_of),)
    if system in solution.problem.levels and system in asked and not dataset.predissociated_v:
        yield Trouble.ODD_LEVELS(system=system, share=scatter)
    elif kind := omissions.find_odd_populations(uncertainty, system):
        remedy = "--populations vibrational" if kind == "vibrational" else "--populations two-Tr"
        yield Trouble.NON_BOLTZMANN(kind=kind, system=system, remedy=remedy + " without --thermal" * settings.thermal)
    if omissions.looks_self_absorbed(uncertainty, system):
        yield Trouble.SELF_ABSORBED(system=system)
