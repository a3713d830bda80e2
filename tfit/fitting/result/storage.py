"""Results as JSON: the summary that --json prints, and the saved file, which adds all that a rerun or a plot needs."""

import json
import math
import os
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from tfit.errors import InputError
from tfit.files import as_path, write_text
from tfit.fitting.options import OPTIONS, OpenDatasets
from tfit.fitting.problem.terms import Line, Part, Terms
from tfit.fitting.result.deferred import list_known
from tfit.fitting.result.records import (
    Atom,
    Band,
    Curves,
    Estimate,
    Flag,
    Outlier,
    Population,
    SegmentResult,
    SystemResult,
    Variation,
)
from tfit.fitting.result.result import Result
from tfit.fitting.settings import PLAIN_BASELINE, Settings
from tfit.instrument.instrument import Instrument
from tfit.instrument.response import Response
from tfit.molecule.catalogue import load_dataset_text
from tfit.molecule.dataset import Dataset
from tfit.spectrum import Spectrum

# Format 1 had no choice of model, so it opens as the plain one. Format 2 had no priors and no joins.
FORMAT = 3
_OBJECTS = ("datasets", "instrument", "response", "dark", "background")


def summarise_result(result: Result) -> dict[str, Any]:
    spectrum, curves = result.spectrum, result._curves
    return make_plain(
        {
            "format": FORMAT,
            "source": spectrum.source,
            "frame": spectrum.frame,
            "status": result.status,
            "systems": {name: _store_system(system) for name, system in result.systems.items()},
            "companions": {name: _store_system(system) for name, system in result.companions.items()},
            "atoms": [vars(atom) for atom in result.atoms],
            "added": result.added,
            "shift_nm": _store_estimate(result.shift_nm),
            "fwhm_nm": result.fwhm_nm,
            "rms": result.rms,
            "flags": [vars(flag) for flag in result.flags],
            "notes": result.notes,
            "window_nm": curves and (curves.wavelength_nm.min(), curves.wavelength_nm.max()),
            "segments": [
                vars(segment) | {"systems": {name: _store_system(own) for name, own in segment.systems.items()}}
                for segment in result.segments
            ],
            "parameters": {name: _store_estimate(estimate) for name, estimate in result.parameters.items()},
            "correlations": result.correlations,
            "outliers": [vars(outlier) for outlier in result.outliers],
            "budget": [vars(row) for row in list_known(result)["budget"]],
            "tried": result.tried,
            "citations": result.citations,
            "settings": summarise_settings(
                result._settings, max((segment.baseline for segment in result.segments), default=PLAIN_BASELINE)
            ),
            "versions": result.versions,
            "input_sha256": result.input_sha256,
        }
    )


def summarise_settings(settings: Settings, chosen_baseline: int = PLAIN_BASELINE) -> dict[str, Any]:
    """As the JSON shows them. A key keeps its type where the data choose, and a second key then says so."""
    return list_settings(settings, chosen_baseline) | {
        "self_absorption": bool(settings.self_absorption),
        "self_absorption_chosen": settings.self_absorption is None,
        "constants_chosen": bool(settings.open_constants),
    }


def list_settings(settings: Settings, chosen_baseline: int = PLAIN_BASELINE) -> dict[str, Any]:
    """The settings, with instrument, response, dark and background by name only. One window is a bare pair."""
    named = {
        "datasets": [
            {"system": dataset.system, "name": dataset.name, "digest": dataset.digest} for dataset in settings.datasets
        ],
        "instrument": settings.instrument and settings.instrument.name,
    }
    named |= {name: getattr(settings, name) and getattr(settings, name).source for name in _OBJECTS[2:]}
    named |= {
        "window": settings.window[0] if len(settings.window) == 1 else settings.window or None,
        "baseline": chosen_baseline if settings.baseline is None else settings.baseline,
        "baseline_chosen": settings.baseline is None and settings.model != "plain",
    }
    others = [field.name for field in fields(settings) if field.name in OPTIONS and field.name not in named]
    return make_plain(named | {name: getattr(settings, name) for name in others})


def store_settings_objects(settings: Settings) -> dict[str, Any]:
    """What `summarise_settings` only names, in full."""
    return make_plain(
        {
            "datasets": [_store_dataset(dataset) for dataset in settings.datasets],
            "instrument": settings.instrument and settings.instrument.to_dict(),
            "response": settings.response and asdict(settings.response),
            "dark": settings.dark and vars(settings.dark),
            "background": settings.background and vars(settings.background),
        }
    )


def make_plain(value: Any) -> Any:
    """As strict JSON holds it: lists for tuples and arrays, None for NaN and infinity, text for anything foreign."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {str(key): make_plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return make_plain(value.tolist())
    return [make_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    whole = summarise_result(result) | make_plain(
        {
            "spectrum": vars(result.spectrum),
            "objects": store_settings_objects(result._settings),
            "curves": result._curves and vars(result._curves),
            "bands": [_store_band(band) for band in result.bands],
            "terms": result._terms and store_terms(result._terms),
            "others": [
                {
                    "spectrum": vars(spectrum),
                    "settings": summarise_settings(settings),
                    "objects": store_settings_objects(settings),
                }
                for spectrum, settings in result._others
            ],
        }
    )
    write_text(path, json.dumps(whole, allow_nan=False) + "\n")


def load(path: str | os.PathLike[str]) -> Result:
    try:
        data = json.loads(as_path(path).read_text(encoding="utf-8-sig"))
        if data["format"] > FORMAT:
            raise InputError(f"{path} is in result format {data['format']}, newer than this tfit reads: upgrade tfit.")
        if "spectrum" not in data:
            raise InputError(f"{path} is only the summary that --json gives; a result to load comes from --save.")
        return _load_result(data)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a whole tfit result ({type(error).__name__}: {error}).") from None


def store_terms(terms: Terms) -> dict[str, Any]:
    """With the text of every dataset, those of recognised systems included."""
    parts = [
        vars(part) | {"lines": [vars(line) for line in part.lines], "values": dict(part.values)} for part in terms.parts
    ]
    datasets = [_store_dataset(dataset) for dataset in terms.datasets]
    return make_plain(vars(terms) | {"datasets": datasets, "parts": parts, "values": dict(terms.values)})


def load_terms(data: dict[str, Any]) -> Terms:
    def load_part(stored: Any) -> Part:
        tuples = {name: tuple(stored.get(name, ())) for name in ("window_nm", "systems", "spikes", "joins_nm")}
        return Part(**stored | tuples | {"lines": tuple(Line(**line) for line in stored["lines"])})

    datasets = tuple(load_dataset_text(**dataset) for dataset in data["datasets"])
    return Terms(
        datasets, tuple(map(load_part, data["parts"])), data["values"], data["origin_nm"], data.get("real", False)
    )


def _store_dataset(dataset: Dataset) -> dict[str, str]:
    return {"name": dataset.name, "text": dataset.text}


def _store_estimate(estimate: Estimate) -> dict[str, Any]:
    return {
        name: value for name, value in list_known(estimate).items() if value is not None or name in ("value", "sigma")
    }


def _store_system(system: SystemResult) -> dict[str, Any]:
    found: dict[str, Any] = {"dataset": system.dataset}
    found |= {name: _store_estimate(estimate) for name, estimate in system.estimates().items()} | {"area": system.area}
    levels = {
        "populations": [vars(population) for population in system.populations],
        "slope_scatter": system.slope_scatter,
    }
    return found | (levels if system.populations else {})


def _load_result(data: dict[str, Any]) -> Result:
    if data["format"] == 1:
        data = _upgrade_format_1(data)
    curves = data["curves"]
    return Result(
        _load_spectrum(data["spectrum"]),
        _load_settings(data["settings"], data["objects"]),
        data["versions"],
        systems={name: _load_system(system) for name, system in data["systems"].items()},
        parameters={name: _load_estimate(estimate) for name, estimate in data["parameters"].items()},
        correlations=data["correlations"],
        rms=data["rms"],
        flags=tuple(Flag(**flag) for flag in data["flags"]),
        notes=tuple(data["notes"]),
        outliers=tuple(Outlier(**outlier) for outlier in data["outliers"]),
        budget=tuple(Variation(**row) for row in data["budget"]),
        tried=tuple(data["tried"]),
        citations=tuple(data["citations"]),
        companions={name: _load_system(system) for name, system in data["companions"].items()},
        atoms=tuple(Atom(**atom) for atom in data["atoms"]),
        segments=tuple(map(_load_segment, data["segments"])),
        added=tuple(data["added"]),
        _others=tuple(
            (_load_spectrum(other["spectrum"]), _load_settings(other["settings"], other["objects"]))
            for other in data["others"]
        ),
        _terms=data["terms"] and load_terms(data["terms"]),
        _curves=curves and _load_curves(curves),
        _bands=tuple(map(_load_band, data["bands"])),
    )


def _upgrade_format_1(data: dict[str, Any]) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for band in data["bands"]:
        parts[band["system"]] = parts.get(band["system"], 0.0) + np.array(band["intensity"])
    added: dict[str, Any] = {"companions": {}, "atoms": [], "segments": [], "added": [], "others": [], "terms": None}
    curves = data["curves"] and data["curves"] | {"segment": None, "parts": parts}
    return data | added | {"settings": data["settings"] | {"model": "plain"}, "curves": curves}


def _load_curves(data: dict[str, Any]) -> Curves:
    arrays = {name: np.array(curve) for name, curve in data.items() if isinstance(curve, list)}
    return Curves(**arrays, parts={name: np.array(curve) for name, curve in data["parts"].items()})


def _store_band(band: Band) -> dict[str, Any]:
    stored = {name: value for name, value in vars(band).items() if name != "area"}
    return stored | ({} if band.area.value is None else {"area": _store_estimate(band.area)})


def _load_band(data: Any) -> Band:
    return Band(**data | {"intensity": np.array(data["intensity"]), "area": _load_estimate(data.get("area", {}))})


def _load_segment(data: Any) -> SegmentResult:
    systems = {name: _load_system(system) for name, system in data["systems"].items()}
    return SegmentResult(**data | {"window_nm": tuple(data["window_nm"]), "systems": systems})


def _load_estimate(data: Any) -> Estimate:
    return Estimate(**data | {"interval": data.get("interval") and tuple(data["interval"])})


def _load_system(data: Any) -> SystemResult:
    estimates = {name: _load_estimate(estimate) for name, estimate in data.items() if isinstance(estimate, dict)}
    populations = tuple(Population(**level) for level in data.get("populations", ()))
    return SystemResult(**data | estimates | {"populations": populations})


def _load_spectrum(data: Any) -> Spectrum:
    numbers = {name: np.array(data[name], float) for name in ("intensity", "sigma") if data[name] is not None}
    return Spectrum(**data | numbers)


def _load_settings(named: dict[str, Any], objects: dict[str, Any]) -> Settings:
    response, named = objects["response"], dict(named)
    if named.pop("baseline_chosen", False):
        del named["baseline"]
    if named.pop("self_absorption_chosen", False):
        del named["self_absorption"]
    datasets = [load_dataset_text(dataset["name"], dataset["text"]) for dataset in objects["datasets"]]
    return Settings.of(
        dataset=OpenDatasets(datasets) if named.pop("constants_chosen", False) else datasets,
        instrument=objects["instrument"] and Instrument.from_dict(objects["instrument"]),
        response=response
        and Response(tuple(response["wavelength_nm"]), tuple(response["counts_per_photon"]), response["source"]),
        dark=objects["dark"] and _load_spectrum(objects["dark"]),
        background=objects["background"] and _load_spectrum(objects["background"]),
        **{name: value for name, value in named.items() if name not in _OBJECTS},
    )
