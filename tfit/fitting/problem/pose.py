"""From terms to a problem: the components of each segment, and the names and ranges of the parameters."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.problem import populations, priors
from tfit.fitting.problem.constraints import apply_constraints
from tfit.fitting.problem.parameters import (
    OF_EACH_WINDOW,
    OPTIONAL,
    SLIT,
    TEMPERATURE_RANGE_K,
    UNNAMED_RANGE_K,
    Parameter,
    list_optical_parameters,
)
from tfit.fitting.problem.pixels import Pixels, Recording
from tfit.fitting.problem.problem import Problem, Segment
from tfit.fitting.problem.terms import Line, Terms, key_of, key_of_hot_group, name_ending, name_join
from tfit.fitting.settings import Settings
from tfit.molecule.dataset import Dataset
from tfit.radiation.components import AtomicLine, BandSystem, Component
from tfit.radiation.emitters import Emitters, load_emitters
from tfit.radiation.model import AXIS, Optics

_SPARE_POINTS = 4  # beyond the unknowns, from which to judge the noise
_FAINTEST_VISIBLE = 1e-5  # of the system's strongest line
_START_K = 3000.0
_START_DEPTH, _DEEPEST = 0.3, 1000.0
_LINE_PLAY_WIDTHS = 1.0  # how far an atomic line may move from where it was found
_LONGEST_TAIL_WIDTHS = 5  # a longer tail of the slit function is a baseline
_LARGEST_STEP = 2.0  # in the logarithm of the gain, at a join
_FARTHEST_LEVEL = 7.0  # in the logarithm of its population, from its Boltzmann share
_WIDEST_LINE = 0.25  # of the window; any wider is continuum


def pose(recordings: Sequence[Recording], terms: Terms, strict: bool = True) -> Problem:
    """Unless `strict`, constraints on parameters that these terms lack are passed over."""
    builder = _Builder(recordings, terms)
    parts = [builder.segment(index) for index in range(len(terms.parts))]
    parameters = apply_constraints(builder.parameters.values(), builder.aliases, recordings[0].settings, strict)
    parameters = parameters.holding(builder.held) if builder.held else parameters
    points = sum(np.count_nonzero(segment.pixels.usable) for segment in parts)
    if (unknowns := len(parameters.searched + parameters.direct)) + _SPARE_POINTS > points:
        raise InputError(f"{points} points are too few for {unknowns} parameters: widen the window or fix some.")

    def reaching(segment: Segment) -> Segment:
        shift = parameters[segment.optical["shift_nm"]]
        if (reach_nm := max(-shift.lo, shift.hi, abs(shift.value))) == segment.optics.reach_nm:
            return segment
        return replace(segment, optics=replace(segment.optics, reach_nm=reach_nm))

    roles = {
        dataset.system: builder.roles[dataset.system] for dataset in terms.datasets if dataset.system in builder.roles
    }
    segments = tuple(map(reaching, parts))
    return Problem(tuple(recordings), terms, segments, parameters, roles, dict(builder.aliases), builder.levels)


def load_fit_emitters(dataset: Dataset, medium: str, settings: Settings) -> Emitters:
    return load_emitters(dataset, medium, settings.intensity, settings.reductions)


def is_visible(dataset: Dataset, pixels: Pixels, settings: Settings) -> bool:
    """Whether the window holds lines of more than a trace of the system's strength."""
    lo_nm, hi_nm = float(pixels.wavelength_nm[0]), float(pixels.wavelength_nm[-1])
    return _find_strongest_line(load_fit_emitters(dataset, pixels.medium, settings), lo_nm, hi_nm) > _FAINTEST_VISIBLE


@lru_cache(maxsize=512)
def _find_strongest_line(emitters: Emitters, lo_nm: float, hi_nm: float) -> float:
    return float(emitters.between(lo_nm, hi_nm).strength.max(initial=0.0))


def find_owner(terms: Terms, index: int, name: str) -> int | None:
    """The part that an optical parameter of this part belongs to; None where a survey shares it."""
    own = terms.parts[index].values
    left_axis, left_width = (name in AXIS and "shift_nm" in own), (name in (*SLIT, "width_slope") and SLIT[0] in own)
    return index if terms.origin_nm is None or name in OF_EACH_WINDOW or left_axis or left_width else None


class _Builder:
    """A parameter's name is its key, with the part's number if there are several, and without its system's name if
    that system is the only one named."""

    def __init__(self, recordings: Sequence[Recording], terms: Terms) -> None:
        self._recordings, self._terms, self._settings = recordings, terms, recordings[0].settings
        self._named = [dataset.system for dataset in self._settings.datasets]
        self._leading = self._named or [dataset.system for dataset in terms.datasets]
        texts = (*self._settings.constrained, *self._settings.tie.values())
        self._mentioned = {word for text in texts for word in re.findall(r"\w+", text)}
        self.parameters: dict[str, Parameter] = {}
        self.aliases: dict[str, list[str]] = defaultdict(list)
        self.roles: dict[str, dict[str, str]] = {}
        self.held: dict[str, float] = {}
        self.levels: dict[str, dict[int, str]] = {}

    def segment(self, index: int) -> Segment:
        terms, part = self._terms, self._terms.parts[index]
        recording = self._recordings[part.recording]
        settings, pixels = recording.settings, recording.pixels(part.window_nm)
        response = settings.response_curve(pixels.wavelength_nm) if settings.response_curve else None
        optics = Optics(
            pixels.wavelength_nm,
            settings.instrument,
            response,
            line_shape=settings.line_shape,
            origin_nm=terms.origin_nm if find_owner(terms, index, "shift_nm") is None else None,
            per_wavenumber=recording.per_wavenumber,
            joins_nm={name_join(number)[0]: at_nm for number, at_nm in enumerate(part.joins_nm)},
        )
        if terms.origin_nm and find_owner(terms, index, SLIT[0]) is None:
            optics = replace(optics, from_width_origin_nm=optics.centre_nm - terms.origin_nm)
        starts = {**terms.values, **part.values}
        components: list[Component] = [
            band for system in part.systems for band in self._system(index, terms.dataset(system), optics, starts)
        ]
        names = dict(self._optical(index, pixels, settings))
        names |= {
            key: self._add(Parameter(key, "shape", 0.0, -_LARGEST_STEP, _LARGEST_STEP), index)
            for key in optics.joins_nm
        }
        fwhm_nm = max(optics.fwhm_nm(starts), pixels.step_nm)
        components += [self._line(index, line, pixels, fwhm_nm) for line in part.lines]
        return Segment(pixels, optics, tuple(components), names, self._baseline(index, pixels))

    def _baseline(self, index: int, pixels: Pixels) -> dict[str, Floats]:
        terms, part = self._terms, self._terms.parts[index]
        polynomials = pixels.legendre(part.baseline)
        owned_by: int | None = index
        if terms.shares_baseline and self._settings.baseline is None:
            lo_nm, hi_nm = terms.parts[0].window_nm[0], terms.parts[-1].window_nm[1]
            across = (2 * pixels.wavelength_nm - lo_nm - hi_nm) / (hi_nm - lo_nm)
            polynomials, owned_by = np.polynomial.legendre.legvander(across, part.baseline).T, None
        baseline = {
            self._add(Parameter(f"baseline_{degree}", "baseline", direct=True), owned_by): term
            for degree, term in enumerate(polynomials)
        }
        for number, at_nm in enumerate(part.joins_nm):
            offset = self._add(Parameter(name_join(number)[1], "baseline", direct=True), index)
            baseline[offset] = 1.0 * (pixels.wavelength_nm > at_nm)
        return baseline

    def _add(self, parameter: Parameter, part: int | None, key: str = "", *aliases: str) -> str:
        key, number = key or parameter.name, name_ending(self._terms, part)
        name = parameter.name + number
        if name not in self.parameters:
            value = self._terms.values_of(part).get(key, parameter.value)
            self.parameters[name] = replace(parameter, name=name, key=key, part=part, value=value)
            for alias in dict.fromkeys((parameter.name, key, *aliases)):
                self.aliases[alias].append(name)
                if number:
                    self.aliases[alias + number].append(name)
        return name

    def _optical(self, index: int, pixels: Pixels, settings: Settings) -> Iterator[tuple[str, str]]:
        """The parameter behind each optical name that this segment has."""
        terms = self._terms
        stated = {name for name in OPTIONAL if {name, name + name_ending(terms, index)} & self._mentioned}
        asked = stated | {name for name in OPTIONAL if name in terms.values_of(find_owner(terms, index, name))}
        asked |= {"tail", "tail_nm"} if asked & {"tail", "tail_nm"} else set()
        asked |= {"shift_nm", *(SLIT if settings.instrument is None else ())}
        whole_nm = terms.parts[-1].window_nm[1] - terms.parts[0].window_nm[0] or 1.0
        for name in list_optical_parameters(pixels.span_nm, pixels.wavelength_nm[0]):
            part = find_owner(terms, index, name)
            span_nm = whole_nm if part is None else pixels.span_nm
            parameter = list_optical_parameters(span_nm, pixels.wavelength_nm[0])[name]
            expected = priors.expect_optics(settings, span_nm, part is None) if terms.real else {}
            if name in expected and name not in stated:
                yield name, self._add(replace(parameter, prior=expected[name]), part)
            elif name in asked:
                yield name, self._add(self._limit_tail(index, parameter, pixels), part)

    def _limit_tail(self, index: int, parameter: Parameter, pixels: Pixels) -> Parameter:
        if parameter.name == "tail" and self._terms.real and "tail" not in self._mentioned:
            return replace(parameter, prior=priors.TAIL_SHARE)
        starts = {**self._terms.values, **self._terms.parts[index].values}
        longest_nm = _LONGEST_TAIL_WIDTHS * sum(starts.get(name, 0.0) for name in SLIT)
        if parameter.name != "tail_nm" or "tail_nm" in self._mentioned or longest_nm <= pixels.step_nm:
            return parameter
        return replace(parameter, lo=-longest_nm, hi=longest_nm)

    def _system(self, index: int, dataset: Dataset, optics: Optics, starts: dict[str, float]) -> list[BandSystem]:
        system, part = dataset.system, self._terms.parts[index]
        recording = self._recordings[part.recording]
        settings, pixels = recording.settings, recording.pixels(part.window_nm)
        lo_K, hi_K = TEMPERATURE_RANGE_K if system in self._named else UNNAMED_RANGE_K

        def add(role: str, parameter: Parameter, owned_by: int | None, more: str = "") -> str:
            stem = role if self._leading == [system] else key_of(role, system)
            bare = [role + more] if system in self._leading else []
            return self._add(replace(parameter, name=stem + more), owned_by, key_of(role, system) + more, *bare)

        def temperature(role: str, more: str = "") -> str:
            return add(role, Parameter("", "temperature", _START_K, lo_K, hi_K), None, more)

        def scale(more: str = "") -> str:
            return add("scale", Parameter("", "amplitude", lo=0.0, direct=True), self._scale_owner(index), more)

        Tr = temperature("Tr")
        if thermal := settings.thermal and system in self._leading:
            self._alias_Tv(system, Tr)
        Tv = Tr if thermal else temperature("Tv")
        self.roles[system] = {"Tr": Tr, "Tv": Tv}
        emitters = load_fit_emitters(dataset, pixels.medium, settings)
        excess = Parameter("", "level", 0.0, -_FARTHEST_LEVEL, _FARTHEST_LEVEL)
        if levels := {v: add("level", excess, None, f"_v{v}") for v in self._terms.find_levels(system)}:
            self.levels[system] = levels
        whole = BandSystem(system, emitters, "", Tv, Tr, levels=tuple(levels.items()))
        leads = system in self._leading
        if (settings.self_absorption and leads) or key_of("optical_depth", system) in part.values:
            depth = Parameter("", "depth", _START_DEPTH, 0.0, _DEEPEST)
            whole = replace(whole, optical_depth=add("optical_depth", depth, index))
        if key_of_hot_group(system) in self._terms.values:
            self.roles[system]["Tr_hot"] = hot = temperature("Tr", "_hot")
            return [replace(whole, amplitude=scale()), replace(whole, amplitude=scale("_hot"), Tr=hot)]
        if not leads or settings.populations not in ("vibrational", "rotational"):
            return [replace(whole, amplitude=scale())]
        # The levels too faint to be freed keep the Boltzmann fit's temperatures.
        by_rotation = settings.populations == "rotational"
        values = {name: self.parameters[name].value for name in (Tv, Tr)}
        self.held |= {name: values[name] for name in (Tv, Tr)[: 1 + by_rotation]}
        self.roles[system] = {} if by_rotation else {"Tr": Tr}
        return populations.list_free_levels(whole, pixels, optics, starts | values, by_rotation, scale)

    def _alias_Tv(self, system: str, Tr: str) -> None:
        for alias in (key_of("Tv", system), "Tv"):
            self.aliases[alias] = list(dict.fromkeys([*self.aliases[alias], Tr]))

    def _scale_owner(self, index: int) -> int | None:
        """The windows that a user chose in one file share a scale where the response is known."""
        settings = self._settings
        known = settings.response_curve or settings.intensity == "energy"
        return None if known and len(settings.window) > 1 and len(self._recordings) == 1 else index

    def _line(self, index: int, line: Line, pixels: Pixels, fwhm_nm: float) -> AtomicLine:
        starts = self._terms.parts[index].values
        at_nm = line.table_nm or starts[line.position]
        play_nm = _LINE_PLAY_WIDTHS * (fwhm_nm + starts.get(line.width, 0.0))
        position = self._add(Parameter(line.position, "position", at_nm, at_nm - play_nm, at_nm + play_nm), index)
        if line.table_nm:
            self.held[position] = line.table_nm
        width = Parameter(line.width, "width", 0.0, 0.0, _WIDEST_LINE * pixels.span_nm)
        area = self._add(Parameter(line.area, "amplitude", lo=0.0, direct=True), index)
        return AtomicLine(area, position, self._add(width, index) if line.width in starts else None)
