"""The options of a fit on the command line, made from their declarations, and their way back into keywords."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Mapping
from typing import Any

from tfit.errors import InputError
from tfit.fitting.options import OPTIONS, ModelOptions, Option, list_declared

APPARATUS = ("lamp", "instrument", "slit", "fwhm_nm")
_MAY_BE_NONE = (*APPARATUS, "dark", "background", "response")
_SLIT = Option("A table of offset and height.", None, "FILE", group="apparatus", per_file=True)
_SYSTEM = Option(
    "A band system: CN, C2, N2+, OH, Swan, ...; see the datasets command.", None, "S", group="model", repeat=True
)
_ALL = {"system": _SYSTEM, **OPTIONS, "slit": _SLIT}
_OF_MODEL = ("system", *list_declared(ModelOptions), "window", "lamp", "element", "slit")
_TITLES = {"apparatus": "slit function (one at most; a fit without one finds it)"}
_OWN_HELP = {"budget": "Work out the systematic errors (the default for one spectrum)."}
_NEGATABLE = ("budget", "self_absorption")  # left out, these are neither on nor off
PER_FILE = tuple(name for name, option in _ALL.items() if option.per_file)


def add_options(parser: argparse.ArgumentParser, *, of_model_only: bool = False, only: Collection[str] = ()) -> None:
    """`of_model_only` gives those that `simulate` shares, and `only` those of these names."""
    groups = {
        name: parser.add_argument_group(_TITLES.get(name, name))
        for name in ("model", "apparatus", "fit", "corrections")
    }
    for name, option in _ALL.items():
        if (of_model_only and name not in _OF_MODEL) or (only and name not in only):
            continue
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction if name in _NEGATABLE else "store_true"}
        if option.metavar:
            action = "append" if option.repeat or option.per_file else "store"
            how = {"action": action, "metavar": option.metavar, "type": _PARSERS.get(option.metavar, str)}
        text = _OWN_HELP.get(name, option.help).replace("%", "%%").rstrip(".")
        text = text[0].lower() + text[1:] if text[1].islower() or text[1] == " " else text
        groups[option.group].add_argument(spell_flag(name), dest=name, default=None, help=text, **how)


def spell_flag(name: str) -> str:
    return "--" + ((name in _ALL and _ALL[name].flag) or name.replace("_", "-"))


def gather_keywords(args: argparse.Namespace, files: int = 1) -> list[dict[str, Any]]:
    """Those of `tfit.fit`, with `system` and `slit`, for each file."""
    given = {name: value for name in _ALL if (value := getattr(args, name, None)) is not None}
    given |= {name: dict(value) for name, value in given.items() if "=" in _ALL[name].metavar}
    return [choose_for_file(given, PER_FILE, index, files) for index in range(files)]


def choose_for_file(given: Mapping[str, Any], per_file: tuple[str, ...], index: int, files: int) -> dict[str, Any]:
    own = dict(given)
    for name in set(per_file) & given.keys():
        values = given[name]
        if files == 1 and any(value != values[0] for value in values):
            raise InputError(f"Give {spell_flag(name)} once: only a --joint fit takes one for each file.")
        values = values[:1] if files == 1 else values
        if len(values) not in (1, files):
            raise InputError(f"Give one {spell_flag(name)} for all {files} files, or one for each: not {len(values)}.")
        own[name] = values[index % len(values)]
    return {name: value for name, value in own.items() if not (files > 1 and value == "none" and name in _MAY_BE_NONE)}


def build_apparatus(options: dict[str, Any], step_nm: Callable[[], float | None]) -> dict[str, Any]:
    """With a slit table made into an instrument. `step_nm` gives the pixel step, which may settle its unit."""
    from tfit.instrument.instrument import Instrument

    if len(given := [spell_flag(name) for name in APPARATUS if name in options]) > 1:
        raise InputError(f"Give one slit function, not {' and '.join(given)}.")
    options = dict(options)
    if slit := options.pop("slit", None):
        options["instrument"] = Instrument.from_slit(slit, step_nm=step_nm())
    return options


def parse_span(text: str) -> tuple[float, float]:
    try:
        lo, hi = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 382:389.5") from None
    return lo, hi


def _parse_ends(text: str) -> tuple[float | None, float | None]:
    lo, hi = (float(end) if end.strip() else None for end in text.split(":"))
    return lo, hi


def _make_named_parser(convert: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    def parse(text: str) -> tuple[str, Any]:
        try:
            name, value = text.split("=", 1)
            return name.strip(), convert(value)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form that --help shows for it") from None

    return parse


_PARSERS: dict[str, Callable[[str], Any]] = {
    "N": int,
    "NM": float,
    "COUNTS": float,
    "LO:HI": parse_span,
    "NAME=VALUE": _make_named_parser(float),
    "NAME=LO:HI": _make_named_parser(_parse_ends),
    "NAME=FORMULA": _make_named_parser(str),
}
