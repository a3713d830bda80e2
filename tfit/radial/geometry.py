"""Where each chord of a scan lies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.values import check_number, is_list
from tfit.io.names import NameCoordinate, is_in_alphabetical_order, sort_names
from tfit.spectrum import Spectrum

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LENGTHS = "nm|um|µm|μm|mm|cm|m"
_STEP = re.compile(rf"\s*({_NUMBER})\s*([^\W\d_]*)\s*", re.IGNORECASE)
_TIME = re.compile(r"time|.*[(\[](?:[fpnuµμm]?s(?:ec)?|min|h)[)\]]", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")
_ADVICE = "give --abel-step, the distance from one to the next, or --abel-positions"


@dataclass(frozen=True)
class Geometry:
    """What the user says of a scan. `axis` is on the scale of the positions, which a `step` counts from zero."""

    axis: float | None = None
    step: float | None = None
    unit: str = ""
    positions: tuple[float, ...] | None = None
    pattern: str | None = None  # where the files' names hold the positions

    @classmethod
    def of(cls, abel: Any, axis: Any, step: Any, positions: Any, pattern: str | None = None) -> "Geometry | None":
        """From the options as they were given; None where no inversion is asked for."""
        if not abel:
            if any(option is not None for option in (axis, step, positions)):
                raise InputError("--abel-axis, --abel-step and --abel-positions describe a scan for --abel: give it.")
            return None
        if sum(option is not None for option in (step, positions, pattern)) > 1:
            raise InputError("Give --abel-step or --abel-positions, not both, and neither with --coordinate.")
        axis = None if axis is None else check_number("The axis's position", axis)
        step, unit = (None, "") if step is None else _parse_step(step)
        return cls(axis, step, unit, None if positions is None else _parse_positions(positions), pattern)

    def locates(self, spectra: Sequence[Spectrum]) -> bool:
        """Whether the user or the file states a place for each of these very spectra."""
        if self.positions is not None:
            return len(self.positions) == len(spectra)
        return bool((found := _from_coordinates(spectra)) and re.fullmatch(_LENGTHS, found[1]))

    def places(self, spectra: Sequence[Spectrum]) -> tuple[Floats, str]:
        """The position of each spectrum, and its unit."""
        if self.positions is not None:
            if len(self.positions) != len(spectra):
                raise InputError(f"--abel-positions has {len(self.positions)} numbers for {len(spectra)} spectra.")
            return np.array(self.positions), self.unit
        if self.step is not None:
            return self.step * _count_steps(spectra), self.unit
        if self.pattern is None and (found := _from_coordinates(spectra)):
            return found
        if coordinate := self._find_in_names(spectra):
            return np.array([coordinate.value_in(spectrum.source) for spectrum in spectra]), coordinate.unit
        raise InputError(f"The spectra do not say where across the plasma they were taken: {_ADVICE}.")

    def explain(self, spectra: Sequence[Spectrum]) -> list[str]:
        """A note, if the positions come from the files' names."""
        stated = self.positions is not None or self.step is not None
        if stated or (self.pattern is None and _from_coordinates(spectra)):
            return []
        ends = [spectra[0].source, spectra[-1].source]
        positions, unit = self.places(spectra)
        pairs = (
            f"{PureWindowsPath(name).name} is at {at:g} {unit}".strip()
            for name, at in zip(ends, positions[[0, -1]], strict=True)
        )
        return [f"The positions were taken from the files' names: {', and '.join(pairs)}."]

    def _find_in_names(self, spectra: Sequence[Spectrum]) -> NameCoordinate | None:
        """The user's pattern, or the one length that differs, as in z10mm_y-1.5mm.txt. Every name must have it."""
        sources = [spectrum.source for spectrum in spectra]
        found, others = NameCoordinate.find(sources, "position")
        if self.pattern is not None:
            found, others = NameCoordinate.from_pattern(self.pattern, sources), []
        return found if found and not others and None not in map(found.value_in, sources) else None


def _count_steps(spectra: Sequence[Spectrum]) -> Floats:
    """By frame, or in the order given. Files that the alphabet has ordered, y10 before y2, go by their numbers."""
    sources = [spectrum.source for spectrum in spectra]
    if len(set(sources)) == 1 and len({spectrum.frame for spectrum in spectra}) > 1:
        return np.array([spectrum.frame for spectrum in spectra], float)
    if len(set(sources)) == len(sources) and is_in_alphabetical_order(sources):
        ranks = {name: rank for rank, name in enumerate(sort_names(sources))}
        return np.array([ranks[name] for name in sources], float)
    return np.arange(float(len(spectra)))


def _parse_step(given: Any) -> tuple[float, str]:
    match = _STEP.fullmatch(given) if isinstance(given, str) else None
    step = check_number("The step between chords, such as 0.5 or 0.5mm,", float(match[1]) if match else given)
    if not step:
        raise InputError("The step between chords cannot be zero.")
    return step, match[2] if match else ""


def _parse_positions(given: Any) -> tuple[float, ...]:
    if isinstance(given, str):
        given = [float(word) if re.fullmatch(_NUMBER, word) else word for word in re.findall(r"[^,\s]+", given)]
    if not is_list(given):
        raise InputError(f"The chords' positions must be a list of numbers, not {given!r:.60}.")
    return tuple(check_number("Each chord's position", position) for position in given)


def _from_coordinates(spectra: Sequence[Spectrum]) -> tuple[Floats, str] | None:
    positions = np.array([spectrum.coordinate for spectrum in spectra], float)
    names = {spectrum.coordinate_name or "" for spectrum in spectra}
    if not np.isfinite(positions).all() or not np.ptp(positions):
        return None
    if len(names) > 1:
        raise InputError(f"The spectra give their positions in different ways ({', '.join(sorted(names))}): {_ADVICE}.")
    if _TIME.match(name := names.pop()):
        return None
    return positions, unit[1] if (unit := _UNIT.search(name)) else "rows" * (name == "row")
