"""A scan to one result a radius."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.choice.choose import choose_model
from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.records import Estimate, Flag
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solution import Solution
from tfit.fitting.solver.solve import solve
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.radial import checks
from tfit.radial.axis import fit_inversion
from tfit.radial.errors import InversionErrors, Radius, find_pixel_influence
from tfit.radial.geometry import Geometry
from tfit.radial.inversion import Inversion
from tfit.radial.scan import Scan
from tfit.spectrum import Spectrum

_BRIGHT, _FAINTEST = 0.1, 0.02  # of the strongest emission
_BRIGHT_RADII = 12  # the fewest across the bright part
_MOST_RADII = 60
_ROUND_STEPS = np.array([1, 2, 2.5, 5])
_MOST_SIGHT_LINES = 24
_CORE = 0.5  # of the strongest emission


@dataclass(frozen=True, eq=False)
class Profile:
    """
    Attributes:
        settings: As the user gave them, with the systems that were recognised.
        terms: The model of every radius.
        thermometer: How the leading temperature, over its value, answers to the pixels of the brightest chord.
        flags: Of the whole scan.
    """

    scan: Scan
    inversion: Inversion
    errors: InversionErrors
    radii: Floats
    settings: Settings
    terms: Terms
    thermometer: Floats
    flags: tuple[Flag, ...]

    @classmethod
    def of(cls, spectra: Sequence[Spectrum], settings: Settings, geometry: Geometry) -> "Profile":
        if settings.self_absorption:
            raise InputError("An Abel inversion holds for a thin plasma only, so it cannot go with --self-absorption.")
        # The inversion takes the plasma as thin, and removes the spread of temperatures along each chord.
        populations = settings.populations if settings.populations_stated else "boltzmann"
        scan = Scan.of(spectra, settings.but(populations=populations, self_absorption=False), geometry)
        inversion, axis_sigma = fit_inversion(scan, geometry.axis)
        radii, emission = _choose_radii(scan, inversion)
        core = inversion.compute_weights(radii[radii <= radii[emission > _CORE].max()]).mean(axis=0)
        solution = _choose_core_model(scan.spectrum(core), scan.settings)
        terms = solution.terms.without_spikes()
        thermometer = _find_thermometer(scan, solution) * (core @ scan.glow)
        odd = checks.find_odd_part(scan, inversion)
        flags = (
            *scan.flags,
            *checks.flag_lopsided(scan, odd, thermometer),
            *checks.flag_cut_off(scan, inversion),
            *checks.flag_self_absorption(solution),
        )
        named = settings.but(datasets=solution.problem.settings.datasets)
        return cls(
            scan, inversion, InversionErrors(scan, inversion, axis_sigma, odd), radii, named, terms, thermometer, flags
        )

    @property
    def axis(self) -> Estimate:
        return Estimate(self.inversion.axis, self.errors.axis_sigma, unit=self.scan.unit)

    def results(self) -> Iterator[Result]:
        """From the axis outwards. Each spectrum is an emission per unit of length, and its `coordinate` the radius."""
        notes = (f"Abel-inverted about the axis at {self.axis}.", *self.scan.notes)
        for frame, point in enumerate(self.errors.choose_smoothing(self.radii, self.thermometer)):
            spectrum = self.scan.spectrum(point.weights, point.radius, frame)
            result = self._fit_spectrum(spectrum, self._corrected, point)
            yield replace(result, flags=(*result.flags, *self.flags), notes=(*result.notes, *notes))

    def lines_of_sight(self) -> Iterator[tuple[float, Result]]:
        """What the chords give without an inversion, each with its signed distance from the axis."""
        offsets = self.scan.positions - self.inversion.axis
        lit = np.flatnonzero(np.abs(offsets) <= max(self.radii[-1], np.abs(offsets).min()))
        settings = self._corrected.but(budget=False, intervals=None)
        for chords in np.array_split(lit, min(lit.size, _MOST_SIGHT_LINES)):
            chord = chords[chords.size // 2]
            spectrum = self.scan.spectrum(np.eye(offsets.size)[chord])
            yield float(offsets[chord]), self._fit_spectrum(spectrum, settings)

    def _fit_spectrum(self, spectrum: Spectrum, settings: Settings, at: Radius | None = None) -> Result:
        recordings = [Recording.of(spectrum, settings)]
        blank, problem = make_blank_result([(spectrum, self.settings)], recordings), pose(recordings, self.terms)
        try:
            uncertainty = Uncertainty.of(solve(problem))
            return conclude(blank, self.errors.widen_uncertainty(uncertainty, at) if at else uncertainty)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:  # as in a series, one odd spectrum must not cost the others
            return replace(blank, flags=(Trouble.ERROR(error=f"{type(error).__name__}: {error}"),))

    @cached_property
    def _corrected(self) -> Settings:
        return self.scan.settings.but(datasets=self.settings.datasets)


def _choose_radii(scan: Scan, inversion: Inversion) -> tuple[Floats, Floats]:
    """Round steps from the axis to where the glow or the scan ends, and the emission there over the strongest."""
    fine = np.linspace(0, np.abs(scan.positions - inversion.axis).max(), 400)
    emission = inversion.compute_weights(fine) @ scan.brightness
    emission /= emission.max()
    widest = max(fine[emission > _BRIGHT].max(), fine[1]) / _BRIGHT_RADII
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10(widest))
    step = steps[steps <= widest * (1 + 1e-9)].max()
    count = min(int(fine[emission > _FAINTEST].max() / step) + 1, _MOST_RADII)
    radii = np.array([float(f"{number * step:.12g}") for number in range(count)])
    return radii, np.interp(radii, fine, emission)


def _choose_core_model(spectrum: Spectrum, settings: Settings) -> Solution:
    """With its systems named, so that every radius reports the same ones."""
    solution = choose_model([Recording.of(spectrum, settings)])
    if settings.datasets:
        return solution
    found = conclude(make_blank_result([(spectrum, settings)], solution.problem.recordings), Uncertainty.of(solution))
    if not found.systems:
        raise InputError(f"No system was recognised in the scan. {found.flags[0].message}")
    named = settings.but(datasets=tuple(map(solution.terms.dataset, found.systems)))
    return solve(pose([Recording.of(spectrum, named)], solution.terms))


def _find_thermometer(scan: Scan, solution: Solution) -> Floats:
    """How the first temperature that is fitted, over its value, answers to the pixels."""
    uncertainty = Uncertainty.of(solution)
    for name in (name for roles in solution.problem.roles.values() for name in roles.values()):
        if name in uncertainty.names:
            return find_pixel_influence(scan, uncertainty)[uncertainty.names.index(name)] / solution.point.values[name]
    return np.zeros(scan.counts.shape[1])
