"""The terms of a model, as plain data: what the model's choice produces, and all that a rerun or a series needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset


@dataclass(frozen=True)
class Line:
    """An atomic line. With a `table_nm` it is held there, and so informs the axis."""

    number: int
    species: str | None = None
    table_nm: float | None = None

    @property
    def area(self) -> str:
        return f"line{self.number}_area"

    @property
    def position(self) -> str:
        return f"line{self.number}_nm"

    @property
    def width(self) -> str:
        return f"line{self.number}_width_nm"


@dataclass(frozen=True)
class Part:
    """The terms of one segment.

    Attributes:
        recording: Which of the fit's spectra it is cut from.
        values: Where its own parameters start, by their keys. An optional parameter exists if it has a value.
        spikes: The pixels left out at the start.
        joins_nm: Where exposures were glued together, each with a step in gain and in offset.
        noise: Where a real spectrum's scatter starts, as a geometric mean over the pixels; zero if it is not known.
    """

    recording: int
    window_nm: Span
    systems: tuple[str, ...]
    baseline: int
    lines: tuple[Line, ...] = ()
    values: Mapping[str, float] = field(default_factory=dict)
    spikes: tuple[int, ...] = ()
    joins_nm: tuple[float, ...] = ()
    noise: float = 0.0


@dataclass(frozen=True)
class Terms:
    """
    Attributes:
        datasets: Of every system in any part, the named ones first.
        values: Where the shared parameters start, by their keys.
        origin_nm: Set for a survey, whose parts share one axis, width and profile, counted from this wavelength. A
            part that has its own shift_nm or slit_gauss_nm has left the common axis or width.
        real: The spectrum is not ideal, so the model has every small departure of `priors.py`.
    """

    datasets: tuple[Dataset, ...]
    parts: tuple[Part, ...]
    values: Mapping[str, float] = field(default_factory=dict)
    origin_nm: float | None = None
    real: bool = False

    @property
    def shares_baseline(self) -> bool:
        """Whether the windows of a survey lie on one continuum."""
        return self.real and self.origin_nm is not None

    def dataset(self, system: str) -> Dataset:
        return next(dataset for dataset in self.datasets if dataset.system == system)

    def temperatures(self, system: str) -> dict[str, float]:
        """Where they start, by their keys."""
        return {key: self.values[key] for role in ("Tv", "Tr") if (key := key_of(role, system)) in self.values}

    def plasma_of(self, system: str) -> dict[str, float]:
        """The same, with any hot group and free levels."""
        keys = (key_of_hot_group(system), *self.find_levels(system).values())
        return self.temperatures(system) | {key: self.values[key] for key in keys if key in self.values}

    def find_levels(self, system: str) -> dict[int, str]:
        """The vibrational levels that may leave their Boltzmann share, and the key of each."""
        stem = key_of("level", system) + "_v"
        return {int(key.removeprefix(stem)): key for key in self.values if key.startswith(stem)}

    def with_dataset(self, dataset: Dataset) -> "Terms":
        """With these constants for their system."""
        return replace(self, datasets=tuple(dataset if old.system == dataset.system else old for old in self.datasets))

    def with_part(self, index: int, **changes: Any) -> "Terms":
        return replace(
            self, parts=(*self.parts[:index], replace(self.parts[index], **changes), *self.parts[index + 1 :])
        )

    def values_of(self, part: int | None) -> Mapping[str, float]:
        """A part's own values, or for None the shared ones."""
        return self.values if part is None else self.parts[part].values

    def with_values(self, part: int | None, values: Mapping[str, float]) -> "Terms":
        return self._replacing(part, {**self.values_of(part), **values})

    def without_values(self, part: int | None, *keys: str) -> "Terms":
        return self._replacing(part, {key: value for key, value in self.values_of(part).items() if key not in keys})

    def with_system(self, part: int, dataset: Dataset, Tv: float, Tr: float) -> "Terms":
        """The temperatures count only if the system is new to all the parts."""
        terms = self.with_part(part, systems=tuple(dict.fromkeys((*self.parts[part].systems, dataset.system))))
        if any(other.system == dataset.system for other in self.datasets):
            return terms
        starts = {key_of("Tv", dataset.system): Tv, key_of("Tr", dataset.system): Tr}
        return replace(terms, datasets=(*self.datasets, dataset)).with_values(None, starts)

    def without_spikes(self) -> "Terms":
        """For other spectra than the one that they were found in."""
        return replace(self, parts=tuple(replace(part, spikes=(), noise=0.0) for part in self.parts))

    def tidied(self, named: tuple[Dataset, ...]) -> "Terms":
        """Without the parts that have no system left, and the unnamed systems that are in no part."""
        parts = tuple(part for part in self.parts if part.systems)
        present = {system for part in parts for system in part.systems} | {dataset.system for dataset in named}
        return replace(
            self, parts=parts, datasets=tuple(dataset for dataset in self.datasets if dataset.system in present)
        )

    def _replacing(self, part: int | None, values: Mapping[str, float]) -> "Terms":
        return replace(self, values=values) if part is None else self.with_part(part, values=values)


def name_suffix(system: str) -> str:
    """A system's name as it ends a parameter's: Tr_CN, Tr_N2p, Tr_CN_red."""
    return re.sub(r"\W", "_", system.replace("+", "p"))


def name_ending(terms: Terms, part: int | None) -> str:
    """What a part adds to the names of its own parameters."""
    return f"_{part + 1}" if part is not None and len(terms.parts) > 1 else ""


def key_of_hot_group(system: str) -> str:
    return key_of("Tr", system) + "_hot"


def name_join(number: int) -> tuple[str, str]:
    """The keys of its steps in gain and in offset. Joins are counted from 0."""
    return f"join{number + 1}_gain", f"join{number + 1}_offset"


def key_of(role: str, system: str) -> str:
    return f"{role}_{name_suffix(system)}"
