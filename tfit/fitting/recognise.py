"""Which band systems a spectrum shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tfit.errors import InputError
from tfit.fitting import checks
from tfit.fitting.problem import Problem, pose
from tfit.fitting.search import candidates
from tfit.fitting.selection import Pixels, default_datasets, default_window, select
from tfit.fitting.settings import Settings
from tfit.fitting.solve import Solution, solve
from tfit.fitting.uncertainty import estimate
from tfit.molecule.dataset import Dataset
from tfit.spectrum import Spectrum

_WORST_MISFIT = 0.5
_SURE_SIGMAS = 15  # more than a named system needs, since so many are tried
_COLDEST_K = 150  # colder than this, a band is too like a line to be recognised
_COMPANION_GAIN = 0.8  # a further system must bring the scatter down to this share
_COMPANION_SHARE = 0.02  # and carry this much of the signal
_MOST_SYSTEMS = 3


@dataclass(frozen=True)
class Recognition:
    tried: tuple[str, ...]
    present: tuple[Dataset, ...] = ()
    pixels: Pixels | None = None  # on which they were found
    elsewhere: tuple[str, ...] = ()  # found in other parts of a wide file

    @property
    def notes(self) -> tuple[str, ...]:
        found = " and ".join(each.system for each in self.present) or "no system"
        others = [f"The file may also show {system}: --system {system} fits it." for system in self.elsewhere]
        return (f"Recognised {found}; tried {', '.join(self.tried)}.", *others)


def recognise(spectrum: Spectrum, settings: Settings) -> Recognition:
    """Fit each system with a strong band in range, keep the best, and add others while they clearly help."""
    plain = replace(settings, populations="boltzmann", self_absorption=False, free=(), fix={}, bounds={}, tie={})
    x = spectrum.wavelength_nm
    lo_nm, hi_nm = settings.window or (x[0], x[-1])
    possible = _in_range(default_datasets(), lo_nm, hi_nm)
    if not possible:
        raise InputError(
            f"No system that tfit knows has a strong band between {lo_nm:.6g} and {hi_nm:.6g} nm: give --system."
        )
    tried = tuple(each.system for each in possible)
    alone = _fit_alone(spectrum, plain, possible)
    if not alone:
        return Recognition(tried)
    best = max(alone, key=_merit)
    pixels = best.problem.pixels
    while len(best.problem.datasets) < _MOST_SYSTEMS and (better := _with_companion(best, possible)):
        best = better
    if checks.poor_misfit(best) > _WORST_MISFIT:
        return Recognition(tried)
    present = sorted(best.problem.datasets, key=lambda each: -checks.system_signal(best, each.system).sum())
    elsewhere = tuple(
        fit.problem.datasets[0].system
        for fit in alone
        if fit.problem.datasets[0] not in present
        and not _in_range([fit.problem.datasets[0]], *pixels.wavelength_nm[[0, -1]])
        and not checks.poor_misfit(fit)
        and _scatter(fit) < _spread(fit) / 3
    )
    return Recognition(tried, tuple(present), pixels, elsewhere)


def _in_range(datasets: list[Dataset], lo_nm: float, hi_nm: float) -> list[Dataset]:
    return [each for each in datasets if any(start < hi_nm and lo_nm < end for start, end in each.windows_nm)]


def _fit_alone(spectrum: Spectrum, settings: Settings, datasets: list[Dataset]) -> list[Solution]:
    """Each system from its best start alone; the full search, slow where nothing fits, only where it may decide."""
    pixels = {}
    for each in datasets:
        try:
            pixels[each] = select(spectrum, settings, [each])
        except InputError:
            if settings.window or default_window(spectrum, [each]) is None:
                raise  # the fault is the spectrum's, and not that this system's band falls into a gap
    quick = [fit for each in pixels if (fit := _try(pixels[each], settings, [each], _first_start))]
    if any(not checks.poor_misfit(fit) and not fit.outliers.any() for fit in quick):
        return quick
    return [fit for each in pixels if (fit := _try(pixels[each], settings, [each], lambda _: None))]


def _first_start(problem: Problem) -> dict[str, float]:
    return candidates(problem, problem.pixels.intensity, 1)[0].values


def _try(
    pixels: Pixels, settings: Settings, datasets: list[Dataset], start: Callable[[Problem], dict[str, float] | None]
) -> Solution | None:
    """The fit, if it detects every one of the systems."""
    try:
        problem = pose(pixels, settings, datasets)
        solution = solve(problem, start(problem))
    except InputError:
        return None
    uncertainty = estimate(solution)
    main, *others = (checks.significance(solution, uncertainty, each.system) for each in datasets)
    if main < _SURE_SIGMAS or any(sigmas < checks.DETECTION_SIGMAS for sigmas in others):
        return None
    # At some absurd temperature, any system resembles an atomic line or a hump.
    Tr, Tv = problem.components[0].Tr, problem.components[0].Tv
    absurd = solution.point.values[Tr] < _COLDEST_K or checks.on_bound(solution, Tr)
    loose = all(checks.unconstrained(solution, uncertainty, name) for name in (Tr, Tv))
    return None if absurd or loose or checks.no_band(solution) else solution


def _with_companion(best: Solution, possible: list[Dataset]) -> Solution | None:
    problem = best.problem
    others = [
        each for each in _in_range(possible, *problem.pixels.wavelength_nm[[0, -1]]) if each not in problem.datasets
    ]
    fits = [
        fit
        for each in others
        if (fit := _try(problem.pixels, problem.settings, [*problem.datasets, each], lambda _: best.point.values))
        and _scatter(fit) < _COMPANION_GAIN * _scatter(best)
        and checks.system_signal(fit, each.system).sum() > _COMPANION_SHARE * fit.point.signal.sum()
    ]
    return min(fits, key=_scatter, default=None)


def _scatter(solution: Solution) -> float:
    """The mean absolute residual: outliers count, but not enough to decide."""
    return float(np.abs(solution.point.residual[solution.problem.pixels.usable]).mean())


def _spread(solution: Solution) -> float:
    """The mean absolute residual of no model at all."""
    pixels = solution.problem.pixels
    y = pixels.intensity[pixels.usable]
    return float(np.abs(y - np.median(y)).mean())


def _merit(solution: Solution) -> float:
    """Across the windows of a wide file, a strong band that is well described wins."""
    before, after = _spread(solution), _scatter(solution)
    return before * max(1 - after / before, 0.0) ** 4 - 1e-9 * after
