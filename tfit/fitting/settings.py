"""Everything that a fit is told, checked once and the same for every spectrum of a series."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

from tfit.errors import InputError, unknown
from tfit.instrument.instrument import Instrument
from tfit.instrument.response import Response
from tfit.io.read import as_spectrum
from tfit.molecule.catalogue import find_dataset
from tfit.molecule.dataset import Dataset
from tfit.spectrum import Spectrum

CHOICES = {
    "intensity": ("photons", "energy"),
    "populations": ("boltzmann", "vibrational", "rotational", "two-Tr"),
    "line_shape": ("voigt", "approximate"),
    "intervals": (None, "profile", "mcmc"),
}
_HIGHEST_BASELINE = 12


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `tfit.fit`, which describes them. No datasets means that the systems are to be recognised."""

    datasets: tuple[Dataset, ...] = ()
    instrument: Instrument | None = None
    response: Response | None = None
    dark: Spectrum | None = None
    background: Spectrum | None = None
    window: tuple[float, float] | None = None
    mask: tuple[tuple[float, float], ...] = ()
    thermal: bool = False
    baseline: int = 1
    intensity: str = "photons"
    populations: str = "boltzmann"
    self_absorption: bool = False
    free: tuple[str, ...] = ()
    fix: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tie: Mapping[str, str] = field(default_factory=dict)
    line_shape: str = "voigt"
    reductions: tuple[str, ...] = ()
    saturation: float | None = None
    keep_outliers: bool = False
    budget: bool = False
    intervals: str | None = None

    @classmethod
    def of(cls, system: Any = None, *, dataset: Any = None, fwhm_nm: float | None = None, **options: Any) -> "Settings":
        """Settings from options as a user gives them: names, paths, lists. None stands for the default."""
        names = [each.name for each in fields(cls) if each.name != "datasets"]
        for name in options:
            if name not in names:
                raise unknown("option", name, [*names, "dataset", "fwhm_nm"])
        given = {name: _convert(name, value) for name, value in options.items() if value is not None}
        if fwhm_nm is not None:
            if "instrument" in given:
                raise InputError("Give one apparatus function: an instrument or a FWHM, not both.")
            given["instrument"] = Instrument.gaussian(positive("The FWHM", fwhm_nm))
        settings = cls(_datasets(system, dataset), **given)
        if settings.populations != "boltzmann" and (settings.self_absorption or settings.thermal):
            raise InputError(f"{settings.populations} populations cannot be fitted as thermal or with self-absorption.")
        if settings.intensity == "energy" and (
            settings.response or getattr(settings.instrument, "response_curve", None)
        ):
            raise InputError(
                "A response turns photons into raw counts, so it cannot go with a spectrum in energy units."
            )
        return settings


def positive(what: str, value: Any) -> float:
    if not number(what, value) > 0:
        raise InputError(f"{what} must be above zero, not {value}.")
    return float(value)


def number(what: str, value: Any) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{what} must be a finite number, not {value!r}.")


def span(what: str, pair: Any) -> tuple[float, float]:
    """A (low, high) pair in either order."""
    if isinstance(pair, str) or not isinstance(pair, Iterable) or len(ends := list(pair)) != 2:
        raise InputError(f"{what} needs two numbers, low and high, not {pair!r}.")
    lo, hi = sorted(number(f"Each end of {what.lower()}", end) for end in ends)
    if lo == hi:
        raise InputError(f"{what} {lo:g}:{hi:g} is empty.")
    return lo, hi


def several(value: Any) -> tuple[Any, ...]:
    """One name or many, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _convert(name: str, value: Any) -> Any:
    if name in CHOICES:
        spelled = {str(choice).lower(): choice for choice in CHOICES[name] if choice}
        if str(value).lower() not in spelled:
            raise unknown(name.replace("_", " "), str(value), spelled.values())
        return spelled[str(value).lower()]
    if name in ("fix", "bounds", "tie") and not isinstance(value, Mapping):
        raise InputError(f"{name} needs a mapping from parameter names, not {value!r}.")
    match name:
        case "instrument":
            if not isinstance(value, Instrument | str | os.PathLike):
                raise InputError(f"instrument takes a calibration or its file, not {value!r}; fwhm_nm takes a width.")
            return value if isinstance(value, Instrument) else Instrument.load(value)
        case "response":
            return value if isinstance(value, Response) else Response.from_curve(value)
        case "dark" | "background":
            return as_spectrum(value)
        case "window":
            return span("The window", value)
        case "mask":
            spans = several(value)
            return tuple(span("A mask", each) for each in (spans if all(map(_is_pair, spans)) else [value]))
        case "baseline":
            if not isinstance(value, Integral) or not 0 <= int(value) <= _HIGHEST_BASELINE:
                raise InputError(
                    f"The baseline's degree must be a whole number from 0 to {_HIGHEST_BASELINE}, not {value!r}."
                )
            return int(value)
        case "free" | "reductions":
            return tuple(map(str, several(value)))
        case "fix":
            return {key: number(f"The fixed value of {key}", each) for key, each in value.items()}
        case "bounds":
            return {key: _bounds(key, each) for key, each in value.items()}
        case "tie":
            return {key: str(each) for key, each in value.items()}
        case "saturation":
            return number("The saturation level", value)
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _is_pair(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    """None or an infinity leaves an end at its default."""
    if not _is_pair(pair) or len(ends := list(pair)) != 2:
        raise InputError(f"The bounds of {name} need two numbers, low and high, not {pair!r}.")
    lo, hi = (
        open_end if end in (None, open_end) else number(f"A bound of {name}", end)
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if lo >= hi:
        raise InputError(f"The lower bound of {name}, {lo:g}, must be below the upper, {hi:g}.")
    return lo, hi


def _datasets(systems: Any, datasets: Any) -> tuple[Dataset, ...]:
    """One dataset a system, in the order of the systems; a dataset alone names its system."""
    chosen = [each if isinstance(each, Dataset) else find_dataset(None, os.fspath(each)) for each in several(datasets)]
    by_system = {each.system.lower(): each for each in chosen}
    if len(by_system) < len(chosen):
        raise InputError("Give one dataset a system; tfit.compare fits several in turn.")
    found = [by_system.get(str(name).lower()) or find_dataset(str(name)) for name in several(systems)]
    for each in chosen:
        if found and each not in found:
            named = ", ".join(other.system for other in found)
            raise InputError(f"The dataset {each.name} describes {each.system}, not {named}.")
    return tuple(dict.fromkeys(found or chosen))
