"""The result of a solved fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import metadata

import numpy as np

from tfit import __version__
from tfit.atoms.naming import find_atomic_lines
from tfit.fitting.choice.choose import list_considered_systems
from tfit.fitting.conclusion import bands, description, levels, segments, temperatures
from tfit.fitting.diagnostics import detection, flags, outliers
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.populations import Level
from tfit.fitting.result.records import Atom, Estimate, Flag, SystemResult
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solution import Solution
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.spectrum import Spectrum


@cache
def list_versions() -> dict[str, str]:
    return {"tfit": __version__} | {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "lmfit")}


def make_blank_result(files: Sequence[tuple[Spectrum, Settings]], recordings: Sequence[Recording]) -> Result:
    """What is known before the fit."""
    (spectrum, settings), *others = files
    tried = () if settings.datasets else list_considered_systems(recordings)
    return Result(spectrum, settings, dict(list_versions()), tried=tried, _others=tuple(others))


def conclude(
    blank: Result,
    uncertainty: Uncertainty,
    shared: Mapping[str, Estimate] | None = None,
    budget_on_demand: bool = False,
) -> Result:
    """`shared` are the estimates of parameters that were held at values found elsewhere."""
    solution, problem = uncertainty.solution, uncertainty.solution.problem
    found = detection.list_found_systems(uncertainty)
    blank = replace(
        blank,
        notes=(*description.write_notes(solution), *blank.notes),
        rms=segments.measure_rms(solution, slice(None)),
        _curves=description.describe_curves(solution),
    )
    if failure := flags.find_failure(solution, found, blank.tried):
        return _conclude_without_bands(blank, solution, failure)

    owns = segments.fit_own_temperatures(solution, found)
    if blank.tried:
        blank = replace(
            blank, notes=(*blank.notes, f"Recognised {' and '.join(found)}; tried {', '.join(blank.tried)}.")
        )
    uncertainty = segments.widen_by_scatter(uncertainty, owns)
    left_out = outliers.describe_outliers(solution)
    oddities = list(flags.flag_outliers(uncertainty, left_out))
    verdict = temperatures.Verdict(uncertainty, found, budget_on_demand)
    verdict.estimates |= shared or {}
    everyone = {dataset.system: _describe_system(verdict, dataset.system) for dataset in problem.terms.datasets}
    leading = [system for system in problem.named or found if system in everyone]
    estimates = verdict.estimates | _add_aliases(solution, leading[0], verdict.estimates)
    return replace(
        blank,
        systems={system: everyone[system] for system in leading},
        companions={system: everyone[system] for system in found if system not in leading},
        atoms=description.describe_atoms(solution),
        segments=segments.describe_segments(solution, everyone, owns),
        added=description.word_added_terms(uncertainty, found),
        parameters=estimates,
        correlations=_list_correlations(uncertainty, verdict.estimates),
        flags=flags.merge_flags(
            *flags.flag_model(uncertainty, found),
            *verdict.flags,
            *segments.flag_disagreements(solution, owns),
            *flags.flag_data(solution),
            *(flag for flag, matters in oddities if matters),
        ),
        notes=(
            *blank.notes,
            *description.compare_with_thin(solution, leading),
            *verdict.notes,
            *(flag.message for flag, matters in oddities if not matters),
        ),
        outliers=left_out,
        budget=verdict.budget,
        citations=tuple(dict.fromkeys(source for dataset in problem.terms.datasets for source in dataset.citations)),
        _terms=solution.origin,
        _lmfit=solution.lmfit,
        _bands=partial(bands.measure_bands, uncertainty),
    )


def _conclude_without_bands(blank: Result, solution: Solution, failure: Flag) -> Result:
    """A spectrum that shows no band may yet show atomic lines, which are then the answer."""
    recording = solution.problem.recordings[0]
    if failure.code != Trouble.NO_SIGNAL.code or len(solution.problem.recordings) > 1:
        return replace(blank, flags=(failure,))
    x = recording.spectrum.wavelength_nm
    asked = np.any([(lo <= x) & (x <= hi) for lo, hi in recording.settings.window or [recording.range_nm]], axis=0)
    lines = find_atomic_lines(recording.spectrum, asked)
    if not (elements := ", ".join(dict.fromkeys(line.species for line in lines.peaks if line.species))):
        return replace(blank, flags=(failure,))
    atoms = [Atom(line.species, line.wavelength_nm, line.peak.area) for line in lines.peaks]
    if not detection.list_found_systems(Uncertainty.of(solution)):
        wanted = f"of {', '.join(solution.problem.named)}" if solution.problem.named else "that tfit knows"
        failure = Trouble.ONLY_ATOMS(wanted=wanted, elements=elements)
    shift = Estimate(float(np.median([line.peak.at_nm - line.wavelength_nm for line in lines.peaks])), unit="nm")
    atoms.sort(key=lambda atom: atom.wavelength_nm)
    notes = recording.spectrum.notes  # those on the windows that were tried would only confuse
    return replace(blank, flags=(failure,), notes=notes, atoms=tuple(atoms), parameters={"shift_nm": shift})


def _describe_system(verdict: temperatures.Verdict, system: str) -> SystemResult:
    uncertainty, solution = verdict.uncertainty, verdict.uncertainty.solution
    found = {"Tr": Estimate(unit="K"), "Tv": Estimate(unit="K")}
    about = {"dataset": solution.problem.terms.dataset(system).name, "area": solution.area_of(system)}
    if system not in verdict.roles:
        return SystemResult(**about, **found)  # type: ignore[arg-type]
    found |= {role: verdict.estimates[name] for role, name in verdict.roles[system].items()}
    if "Tr_hot" in found:
        found["hot_fraction"] = levels.estimate_hot_fraction(uncertainty, system)
    components = solution.problem.segments[solution.main_segment(system)].components
    if depth := next(
        (getattr(component, "optical_depth", None) for component in components if component.group == system), None
    ):
        found["optical_depth"] = verdict.estimates[depth]
    return SystemResult(**about, **levels.describe_populations(uncertainty, system), **found)  # type: ignore[arg-type]


def _add_aliases(solution: Solution, first: str, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """The names that a fit of one system in one window has: those of the first system, where it is brightest."""
    problem = solution.problem
    if len(problem.segments) == 1 and (problem.named or len(problem.roles) == 1):
        return {}
    index = solution.main_segment(first)
    segment = problem.segments[index]
    names = {**segment.optical, **{problem.parameters[name].key: name for name in segment.baseline}}
    if len(problem.named) < 2:
        names |= {
            role: name for role, name in problem.roles[first].items() if role != "Tv" or not problem.settings.thermal
        }
        names["scale"] = next(component.amplitude for component in segment.components if component.group == first)
    return {alias: estimates[name] for alias, name in names.items() if alias not in estimates}


def _list_correlations(uncertainty: Uncertainty, estimates: dict[str, Estimate]) -> dict[str, dict[str, float]]:
    """Of all but the populations and the atomic lines, whose matrix would swamp the rest."""
    problem = uncertainty.solution.problem
    minor = {band.amplitude for segment in problem.segments for band in segment.components if isinstance(band, Level)}
    for index, part in enumerate(problem.terms.parts):
        minor |= {problem.name_of(key, index) for line in part.lines for key in (line.area, line.position, line.width)}
    kept = [index for index, name in enumerate(uncertainty.names) if estimates[name].sigma and name not in minor]
    covariance = uncertainty.covariance[kept][:, kept]
    sigmas = np.sqrt(covariance.diagonal())
    names, matrix = [uncertainty.names[index] for index in kept], (covariance / sigmas / sigmas[:, None]).tolist()
    return {
        name: {other: value for other, value in zip(names, row, strict=True) if other != name}
        for name, row in zip(names, matrix, strict=True)
    }
