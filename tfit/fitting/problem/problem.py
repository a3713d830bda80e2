"""A fit's problem: segments, each with its pixels, optics and components, and the parameters that they share."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.fitting.problem.parameters import Parameters
from tfit.fitting.problem.pixels import Pixels, Recording
from tfit.fitting.problem.priors import LEAST_FREE_LEVELS, expect_level, name_levels
from tfit.fitting.problem.terms import Terms, name_ending
from tfit.fitting.settings import Settings
from tfit.radiation.components import Component
from tfit.radiation.model import AXIS, LENGTHS, Model, Optics

_NARROWEST_PIXELS = 0.25  # the grid goes no finer than lines of this width need


@dataclass(frozen=True, eq=False)
class Segment:
    """One window of one spectrum.

    Attributes:
        optical: The parameter behind each optical name that the model reads, such as "shift_nm": "shift_nm_2".
        baseline: The Legendre polynomial across the window that each baseline parameter multiplies.
    """

    pixels: Pixels
    optics: Optics
    components: tuple[Component, ...]
    optical: Mapping[str, str]
    baseline: Mapping[str, Floats]

    def seen(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values as this segment's model reads them."""
        hidden = self._hidden
        own = {name: values[parameter] for name, parameter in self.optical.items() if parameter in values}
        return {name: value for name, value in values.items() if name not in hidden} | own

    def line_width_nm(self, values: Mapping[str, float]) -> float:
        own = {name: values[parameter] for name, parameter in self.optical.items() if parameter in values}
        return max(self.optics.fwhm_nm(own), 0 if self.optics.instrument else _NARROWEST_PIXELS * self.pixels.step_nm)

    def own_optics(self, values: Mapping[str, float]) -> dict[str, float]:
        """The optical values that describe this segment by itself, about its own centre."""
        optics, seen = self.optics, self.seen(values)
        own = {name: seen[name] * (optics.widening(seen) if name in LENGTHS else 1) for name in self.optical}
        own.pop("width_slope", None)
        axis = np.polynomial.Polynomial([seen.get(name, 0.0) for name in AXIS])
        about_centre = axis(np.polynomial.Polynomial([optics.centre_nm - (optics.origin_nm or optics.centre_nm), 1]))
        own |= {
            name: float(coefficient) for name, coefficient in zip(AXIS, about_centre.coef, strict=False) if name in own
        }
        return own

    def model(self, values: Mapping[str, float]) -> Model:
        """A model whose grid suits these values."""
        return Model(self.components, self.optics, self.line_width_nm(values))

    @cached_property
    def _hidden(self) -> set[str]:
        """A survey's common axis and width, for a segment that has its own."""
        return {*AXIS, "width_slope"} - self.optical.keys()


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays over pixels run through all the segments in turn.

    Attributes:
        roles: By system, the parameter that is its "Tr", "Tv" and perhaps "Tr_hot".
        aliases: Further names, each of one parameter or of several.
        levels: By system and vibrational level, the parameter by which that leaves its Boltzmann share.
    """

    recordings: tuple[Recording, ...]
    terms: Terms
    segments: tuple[Segment, ...]
    parameters: Parameters
    roles: Mapping[str, Mapping[str, str]]
    aliases: Mapping[str, list[str]]
    levels: Mapping[str, Mapping[int, str]]

    @property
    def settings(self) -> Settings:
        """Of the first file; those that concern the plasma are the same for all."""
        return self.recordings[0].settings

    @cached_property
    def named(self) -> tuple[str, ...]:
        return tuple(dataset.system for dataset in self.settings.datasets)

    @property
    def leading(self) -> tuple[str, ...]:
        """The systems that the fit is about: those named, or else all."""
        return self.named or tuple(self.roles)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        ends = accumulate((segment.pixels.usable.size for segment in self.segments), initial=0)
        return tuple(slice(start, end) for start, end in pairwise(ends))

    @cached_property
    def intensity(self) -> Floats:
        return np.concatenate([segment.pixels.intensity for segment in self.segments])

    @cached_property
    def usable(self) -> Bools:
        return np.concatenate([segment.pixels.usable for segment in self.segments])

    @cached_property
    def amplitudes(self) -> tuple[str, ...]:
        """Those of the components; one may serve in several segments."""
        return tuple(
            dict.fromkeys(component.amplitude for segment in self.segments for component in segment.components)
        )

    @cached_property
    def baseline(self) -> dict[str, Floats]:
        terms: dict[str, Floats] = {}
        for index, segment in enumerate(self.segments):
            terms |= {name: terms.get(name, 0.0) + self.placed(index, term) for name, term in segment.baseline.items()}
        return terms

    @cached_property
    def direct(self) -> tuple[str, ...]:
        """The parameters that are solved for: the amplitudes first, and then those of `direct_baseline`."""
        return tuple(name for name in (*self.amplitudes, *self.baseline) if name in self.parameters.direct)

    @cached_property
    def direct_baseline(self) -> Floats:
        terms = [term for name, term in self.baseline.items() if name in self.direct]
        return np.array(terms).reshape(-1, self.usable.size)

    @property
    def all_direct(self) -> bool:
        """Whether no amplitude and no term of the baseline is constrained."""
        return len(self.direct) == len(self.amplitudes) + len(self.baseline)

    @cached_property
    def felt(self) -> list[tuple[list[int], list[str]]]:
        """For each segment, the searched and tied parameters that may move it: their places, and its names for them."""
        by, felt = [self.parameters[name] for name in self.parameters.searched + self.parameters.tied], []
        optical = {name for segment in self.segments for name in segment.optical.values()}
        for index, segment in enumerate(self.segments):
            names = {
                parameter.name: parameter.name
                for parameter in by
                if parameter.part in (None, index) and parameter.name not in optical
            }
            names |= {parameter: name for name, parameter in segment.optical.items()}
            rows = [row for row, parameter in enumerate(by) if parameter.name in names]
            felt.append((rows, [names[by[row].name] for row in rows]))
        return felt

    @cached_property
    def spikes(self) -> Bools:
        marks = np.zeros(self.usable.size, bool)
        for part, where in zip(self.terms.parts, self.slices, strict=True):
            marks[where][[pixel for pixel in part.spikes if pixel < where.stop - where.start]] = True
        return marks & self.usable

    def list_priors(self, sizes: Mapping[str, float]) -> dict[str, float]:
        """The standard deviation of each searched parameter that has a prior, given the sizes of the departures."""
        sigmas = {name: self.parameters[name].prior for name in self.parameters.searched}
        for system, levels in self.levels.items():
            size = max(sizes.get(name_levels(system), 0.0), LEAST_FREE_LEVELS)
            sigmas |= {name: size * expect_level(v) for v, name in levels.items() if name in sigmas}
        return {name: sigma for name, sigma in sigmas.items() if sigma}

    def count_parameters(self, index: int) -> float:
        """The fitted ones that are a segment's own, and its share of the common ones."""
        return self._parameters_by_part[index] + self._parameters_by_part[None] / len(self.segments)

    @cached_property
    def _parameters_by_part(self) -> Counter[int | None]:
        return Counter(self.parameters[name].part for name in self.parameters.searched + self.parameters.direct)

    def name_of(self, key: str, part: int | None) -> str:
        return key + name_ending(self.terms, part)

    def parts_of(self, system: str) -> list[int]:
        return [index for index, part in enumerate(self.terms.parts) if system in part.systems]

    def placed(self, index: int, rows: Floats) -> Floats:
        """Curves over one segment's pixels, as curves over all."""
        if len(self.segments) == 1:
            return rows
        whole = np.zeros((*rows.shape[:-1], self.usable.size))
        whole[..., self.slices[index]] = rows
        return whole

    def terms_at(self, values: Mapping[str, float], spikes: Bools | None = None) -> Terms:
        """The same terms, to start from these values."""
        starts: dict[int | None, dict[str, float]] = {part: {} for part in (None, *range(len(self.segments)))}
        for name, parameter in self.parameters.items():
            starts[parameter.part][parameter.key] = float(values[name])
        marks = self.spikes if spikes is None else spikes
        parts = (
            replace(part, values=starts[index], spikes=tuple(np.flatnonzero(marks[where]).tolist()))
            for index, (part, where) in enumerate(zip(self.terms.parts, self.slices, strict=True))
        )
        return replace(self.terms, parts=tuple(parts), values=starts[None])

    def holding(self, values: Mapping[str, float]) -> "Problem":
        return replace(self, parameters=self.parameters.holding(values))
