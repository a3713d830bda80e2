"""Whether a run that resumes a series is the one that began it.

What the user gave must be the same. What tfit makes of that may have changed with its code, and must never block a
series: a lamp's calibration is therefore stored, and is used again. Where an earlier release stored none, or the
constants or the fit have changed, some of the old rows are fitted again to see whether that matters.
"""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any

from tfit import __version__
from tfit.errors import InputError
from tfit.files import as_path
from tfit.fitting.options import OPTIONS
from tfit.fitting.result.result import hash_content
from tfit.fitting.result.storage import list_settings, make_plain, store_settings_objects
from tfit.fitting.settings import Settings
from tfit.instrument.instrument import Instrument
from tfit.io.read import as_spectrum
from tfit.series.sources import Entry
from tfit.series.table import FORMAT, Outcome, Row

_LABELS = ("name", "source", "notes", "metadata")  # these hold paths, which depend on where the command was typed
_DERIVED = ("source_unit", "direction", "logarithmic")  # the digests of format 1 were taken without these
_MADE_BY_TFIT = ("tfit", "datasets", "instrument", "lamp")
# What formats 1 and 2 had for an option that was left out. Later ones store their own.
_FORMER_DEFAULTS: dict[int, dict[str, Any]] = {2: {"populations": "boltzmann", "self_absorption": False}}
_FORMER_DEFAULTS[1] = _FORMER_DEFAULTS[2] | {"model": "plain"}
_AUDITED = 3
_SAME_SIGMAS = 0.3  # a smaller step could not be seen in the trend
_OTHER_SIGMAS = 3.0  # with a larger one, the old and the new rows cannot both be right


def take_fingerprint(settings: Settings, given: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides a row but its spectrum. `given` holds what is no part of the settings, such as `shared`."""
    objects = {
        name: value and _digest(value) for name, value in store_settings_objects(settings).items() if name != "datasets"
    }
    return make_plain(list_settings(settings) | objects | dict(given) | {"tfit": __version__})


def list_defaults() -> dict[str, Any]:
    """Of the switches and choices. A series keeps these if a later release changes them."""
    return {
        name: option.default
        for name, option in OPTIONS.items()
        if option.check and (not option.metavar or "|" in option.metavar)
    }


def digest_lamp(given: Any, element: Any) -> str:
    """Of the files or spectra that an instrument was made from."""

    def digest(one: Any) -> str:
        if isinstance(one, str | os.PathLike):
            with as_path(one).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        with suppress(InputError):
            return hash_content(as_spectrum(one))
        return " ".join(map(digest, one)) if isinstance(one, Sequence) else type(one).__name__

    return _digest({"lamp": digest(given), "element": str(element or "")})


def restore_settings(
    description: Mapping[str, Any], settings: Settings, given: Mapping[str, Any], name: object
) -> tuple[Settings, bool]:
    """The settings with which the series goes on, and whether its old rows need an `Audit`."""
    stored, defaults = description["fingerprint"], Settings()
    former = _FORMER_DEFAULTS.get(description["attrs"]["format"]) or description.get("defaults", {})
    former = {key: value for key, value in former.items() if key in OPTIONS}
    settings = settings.but(
        **{
            key: value
            for key, value in former.items()
            if getattr(settings, key) == getattr(defaults, key) and stored.get(key, value) == value
        }
    )
    now, unused = take_fingerprint(settings, given), list_settings(defaults.but(**former))
    changed = [key for key in {**stored, **now} if stored.get(key, unused.get(key)) != now.get(key)]
    refused = [key for key in changed if key not in _MADE_BY_TFIT]
    if _list_names(stored.get("datasets", ())) != _list_names(now["datasets"]):
        refused.append("datasets")
    if "instrument" in changed and not _is_same_apparatus(description, settings, now.get("lamp")):
        refused.append("instrument")
    if refused:
        differences = "; ".join(_quote(key, stored) for key in refused)
        raise InputError(
            f"Cannot resume {name}: it was begun with other settings ({differences}). "
            "Give the same, or --overwrite to start again."
        )
    if description.get("instrument"):
        settings = settings.but(instrument=Instrument.from_dict(description["instrument"]))
    return settings, description["format"] < FORMAT or bool({"tfit", "datasets"} & set(changed))


class Audit:
    """It is shown each earlier row with its entry, and fits the first few that have temperatures again."""

    def __init__(self, rows: Iterable[Row], fit: Callable[[Entry], Outcome], name: object) -> None:
        self._fit, self._name, self._rows = fit, name, dict[int, Row]()
        for number, row in enumerate(rows, 1):
            if len(self._rows) < _AUDITED and _list_temperatures(row):
                self._rows[number] = row

    def check(self, number: int, entry: Entry) -> None:
        if (row := self._rows.pop(number, None)) is None:
            return
        again = self._fit(entry).row
        steps = {
            name: abs(again[name] - row[name]) / max(row[f"{name}_sigma"], again[f"{name}_sigma"] or 0.0)
            for name in _list_temperatures(row)
            if again.get(name) is not None
        }
        if not steps or steps[name := max(steps, key=steps.__getitem__)] < _SAME_SIGMAS:
            return
        found = (
            f"an earlier tfit began it, or its constants have changed since. Its row {number:,} has {name} = "
            f"{row[name]:.0f} K, where this tfit finds {again[name]:.0f} K"
        )
        if steps[name] > _OTHER_SIGMAS:
            raise InputError(
                f"Cannot resume {self._name}: {found}. Check that the lamp and the constants are the same, or give "
                "--overwrite to start again."
            )
        logging.getLogger("tfit").warning(f"Resuming {self._name}, though {found}; --overwrite fits all rows alike.")
        self._rows.clear()


def _list_temperatures(row: Row) -> list[str]:
    return [name for name in row if name[0] == "T" and row.get(f"{name}_sigma")]


def _is_same_apparatus(description: Mapping[str, Any], settings: Settings, lamp: str | None) -> bool:
    """By the lamp's own numbers, or else by the stored instrument as this tfit reads it; failing that, by its name."""
    if not (settings.instrument and (name := description["attrs"]["settings"]["instrument"]) is not None):
        return False
    if not (stored := description.get("instrument")):
        return PureWindowsPath(name).name == PureWindowsPath(settings.instrument.name).name
    if lamp and lamp == description["fingerprint"].get("lamp"):
        return True
    return _digest(make_plain(Instrument.from_dict(stored).to_dict())) == _digest(
        make_plain(settings.instrument.to_dict())
    )


def _list_names(datasets: Iterable[Mapping[str, str]]) -> list[tuple[str, str]]:
    return [(dataset["system"], PureWindowsPath(dataset["name"]).name) for dataset in datasets]


def _quote(key: str, stored: Mapping[str, Any]) -> str:
    value = stored.get(key)
    if key == "datasets" and value:
        return "the constants were " + ", ".join(dataset["name"] for dataset in value)
    is_digest = isinstance(value, str) and value.startswith("sha256:")
    return f"{key} was {'another' if is_digest else json.dumps(value)}"


def _digest(data: Mapping[str, Any]) -> str:
    numbers = {name: value for name, value in data.items() if name not in _LABELS + _DERIVED}
    return "sha256:" + hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()[:16]
