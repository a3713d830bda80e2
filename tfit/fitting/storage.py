"""Results as JSON: the summary that --json prints, and the saved file, which adds all that a rerun or a plot needs."""

import json
import math
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from tfit.errors import InputError
from tfit.fitting.records import Band, Curves, Estimate, Flag, Outlier, Population, SystemResult, Variation
from tfit.fitting.result import Result
from tfit.fitting.settings import Settings
from tfit.instrument.instrument import Instrument
from tfit.instrument.response import Response
from tfit.molecule.catalogue import dataset_from_text
from tfit.spectrum import Spectrum

FORMAT = 1
_OBJECTS = ("datasets", "instrument", "response", "dark", "background")


def summary(result: Result) -> dict[str, Any]:
    spectrum, curves = result.spectrum, result._curves
    return plain(
        {
            "format": FORMAT,
            "source": spectrum.source,
            "frame": spectrum.frame,
            "status": result.status,
            "systems": {name: _system(each) for name, each in result.systems.items()},
            "shift_nm": _estimate(result.shift_nm),
            "rms": result.rms,
            "flags": [vars(each) for each in result.flags],
            "notes": result.notes,
            "window_nm": curves and curves.wavelength_nm[[0, -1]],
            "parameters": {name: _estimate(each) for name, each in result.parameters.items()},
            "correlations": result.correlations,
            "outliers": [vars(each) for each in result.outliers],
            "budget": [vars(each) for each in result.budget],
            "tried": result.tried,
            "citations": result.citations,
            "settings": settings_summary(result._settings),
            "versions": result.versions,
            "input_sha256": result.input_sha256,
        }
    )


def settings_summary(settings: Settings) -> dict[str, Any]:
    """The settings, with instrument, response, dark and background by name only."""
    named = {
        "datasets": [{"system": each.system, "name": each.name, "digest": each.digest} for each in settings.datasets],
        "instrument": settings.instrument and settings.instrument.name,
    }
    named |= {name: getattr(settings, name) and getattr(settings, name).source for name in _OBJECTS[2:]}
    return plain(
        named | {each.name: getattr(settings, each.name) for each in fields(settings) if each.name not in named}
    )


def settings_objects(settings: Settings) -> dict[str, Any]:
    """What `settings_summary` only names, in full."""
    return plain(
        {
            "datasets": [{"name": each.name, "text": each.text} for each in settings.datasets],
            "instrument": settings.instrument and settings.instrument.to_dict(),
            "response": settings.response and asdict(settings.response),
            "dark": settings.dark and vars(settings.dark),
            "background": settings.background and vars(settings.background),
        }
    )


def plain(value: Any) -> Any:
    """As strict JSON holds it: lists for tuples and arrays, None for NaN and infinity, text for anything foreign."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return [plain(each) for each in value] if isinstance(value, list | tuple) else str(value)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    whole = summary(result) | plain(
        {
            "spectrum": vars(result.spectrum),
            "objects": settings_objects(result._settings),
            "curves": result._curves and vars(result._curves),
            "bands": [vars(each) for each in result.bands],
        }
    )
    Path(path).write_text(json.dumps(whole, allow_nan=False) + "\n", encoding="utf-8")


def load(path: str | os.PathLike[str]) -> Result:
    try:
        data = json.loads(Path(path).read_text(encoding="utf-8-sig"))
        if data["format"] > FORMAT:
            raise InputError(f"{path} is in result format {data['format']}, newer than this tfit reads: upgrade tfit.")
        if "spectrum" not in data:
            raise InputError(
                f"{path} is the summary that --json prints; a result to load comes from --save or .save()."
            )
        return _result(data)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a whole tfit result ({type(error).__name__}: {error}).") from None


def _estimate(estimate: Estimate) -> dict[str, Any]:
    return {name: value for name, value in vars(estimate).items() if value is not None or name in ("value", "sigma")}


def _system(system: SystemResult) -> dict[str, Any]:
    found: dict[str, Any] = {"dataset": system.dataset}
    found |= {name: _estimate(each) for name, each in system.estimates().items()} | {"area": system.area}
    return found | ({"populations": [vars(each) for each in system.populations]} if system.populations else {})


def _result(data: dict[str, Any]) -> Result:
    curves = data["curves"]
    return Result(
        _spectrum(data["spectrum"]),
        _settings(data["settings"], data["objects"]),
        data["versions"],
        systems={name: _loaded_system(each) for name, each in data["systems"].items()},
        parameters={name: _loaded_estimate(each) for name, each in data["parameters"].items()},
        correlations=data["correlations"],
        rms=data["rms"],
        flags=tuple(Flag(**each) for each in data["flags"]),
        notes=tuple(data["notes"]),
        outliers=tuple(Outlier(**each) for each in data["outliers"]),
        budget=tuple(Variation(**each) for each in data["budget"]),
        tried=tuple(data["tried"]),
        citations=tuple(data["citations"]),
        _curves=curves and Curves(**{name: np.array(each) for name, each in curves.items()}),
        _bands=tuple(Band(**each | {"intensity": np.array(each["intensity"])}) for each in data["bands"]),
    )


def _loaded_estimate(data: Any) -> Estimate:
    return Estimate(**data | {"interval": data.get("interval") and tuple(data["interval"])})


def _loaded_system(data: Any) -> SystemResult:
    estimates = {name: _loaded_estimate(each) for name, each in data.items() if isinstance(each, dict)}
    populations = tuple(Population(**each) for each in data.get("populations", ()))
    return SystemResult(**data | estimates | {"populations": populations})


def _spectrum(data: Any) -> Spectrum:
    numbers = {name: np.array(data[name], float) for name in ("intensity", "sigma") if data[name] is not None}
    return Spectrum(**data | numbers)


def _settings(named: dict[str, Any], objects: dict[str, Any]) -> Settings:
    response = objects["response"]
    return Settings.of(
        dataset=[dataset_from_text(each["name"], each["text"]) for each in objects["datasets"]],
        instrument=objects["instrument"] and Instrument.from_dict(objects["instrument"]),
        response=response
        and Response(tuple(response["wavelength_nm"]), tuple(response["counts_per_photon"]), response["source"]),
        dark=objects["dark"] and _spectrum(objects["dark"]),
        background=objects["background"] and _spectrum(objects["background"]),
        **{name: value for name, value in named.items() if name not in _OBJECTS},
    )
