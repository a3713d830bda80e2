"""Everything that a fit is told, checked once and the same for every spectrum of a series."""

import os
from dataclasses import dataclass, field, make_dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

from tfit.errors import InputError
from tfit.fitting.options import OPTIONS, FitOptions, OpenDatasets, refuse_unknown
from tfit.fitting.values import check_positive, make_tuple
from tfit.instrument.instrument import Instrument
from tfit.molecule.catalogue import find_datasets
from tfit.molecule.dataset import Dataset
from tfit.molecule.systems import resolve_system_name

PLAIN_BASELINE = 1
_make_gaussian = lru_cache(maxsize=8)(Instrument.gaussian)  # the same object finds its grid without being compared
_Checked: Any = make_dataclass(
    "_Checked",
    [
        (name, Any, field(default_factory=dict) if option.default == {} else option.default)
        for name, option in OPTIONS.items()
        if option.check
    ],
    frozen=True,
    eq=False,
)


@dataclass(frozen=True, eq=False)
class Settings(_Checked):
    """The checked value of each option of `FitOptions`. No datasets means that the systems are to be recognised.

    `open_constants` are the named systems whose constants the data may choose: all, unless a dataset was given.
    """

    datasets: tuple[Dataset, ...] = ()
    open_constants: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: Any = None, **options: Any) -> "Settings":
        """Settings from options as a user gives them: names, paths, lists. None stands for the default."""
        refuse_unknown(options, FitOptions)
        given = {name: value for name, value in options.items() if value is not None}
        checked = {name: check(name, value) for name, value in given.items() if (check := OPTIONS[name].check)}
        if instrument := _make_instrument(given):
            checked["instrument"] = instrument
        datasets = _find_named_datasets(system, given.get("dataset"))
        held = make_tuple(given.get("dataset")) and not isinstance(given["dataset"], OpenDatasets)
        open_constants = () if held else tuple(dataset.system for dataset in datasets)
        return cls(datasets=datasets, open_constants=open_constants, **checked).checked()

    def but(self, **changes: Any) -> "Settings":
        return Settings(**vars(self) | changes)

    @property
    def constrained(self) -> set[str]:
        """The parameters on which the user has had a say."""
        return {*self.free, *self.fix, *self.bounds, *self.tie}

    @property
    def populations_stated(self) -> bool:
        """Whether the user has asked for populations other than Boltzmann's."""
        return self.populations not in ("auto", "boltzmann")

    @property
    def levels_open(self) -> bool:
        """Whether the data may ask for odd levels or a hot group."""
        tied = self.thermal or any(name.startswith("Tv") for name in self.tie)  # which says that they are in balance
        return self.populations == "auto" and not tied and self.model != "plain"

    @property
    def only_names(self) -> bool:
        """Whether systems are named, and nothing is stated that holds for them and not for any others."""
        stated = self.constrained or self.thermal or self.self_absorption or self.populations_stated
        return bool(self.open_constants) and not stated

    @property
    def response_curve(self) -> Any:
        return self.response or (self.instrument and self.instrument.response_curve)

    @property
    def saturation_counts(self) -> float | None:
        """The user's, or else the instrument's."""
        return self.instrument.saturation_counts if self.instrument and self.saturation is None else self.saturation

    def checked(self) -> "Settings":
        """Itself, unless its options contradict each other."""
        if self.populations_stated and (self.self_absorption or self.thermal):
            raise InputError(f"{self.populations} populations cannot be fitted as thermal or with self-absorption.")
        if self.intensity == "energy" and self.response_curve:
            raise InputError(
                "A response turns photons into raw counts, so it cannot go with a spectrum in energy units."
            )
        windows = sorted(self.window)
        for (lo_nm, hi_nm), (next_lo_nm, next_hi_nm) in pairwise(windows):
            if next_lo_nm < hi_nm:
                raise InputError(
                    f"The windows {lo_nm:g}:{hi_nm:g} and {next_lo_nm:g}:{next_hi_nm:g} overlap, which would count "
                    "pixels twice: join them."
                )
        return self


def _make_instrument(given: dict[str, Any]) -> Instrument | None:
    """That which a lamp or a width makes."""
    if len(kinds := [name for name in ("instrument", "lamp", "fwhm_nm") if name in given]) > 1:
        raise InputError(f"Give one slit function, not both {' and '.join(kinds[:2])}.")
    if "lamp" in given:
        from tfit.calibration.calibrate import calibrate

        return calibrate(given["lamp"], element=given.get("element", "Hg"))
    return _make_gaussian(check_positive("The FWHM", given["fwhm_nm"])) if "fwhm_nm" in given else None


def _find_named_datasets(systems: Any, datasets: Any) -> tuple[Dataset, ...]:
    for dataset in make_tuple(datasets):
        if not isinstance(dataset, str | os.PathLike | Dataset):
            raise InputError(f"A dataset is a bundled name or the path of a file, not {dataset!r:.60}.")
    names = [name for text in make_tuple(systems) for name in (text.split(",") if isinstance(text, str) else [text])]
    return find_datasets([resolve_system_name(name) for name in names], make_tuple(datasets))
