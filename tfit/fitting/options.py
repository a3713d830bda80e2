"""Every option of a fit, declared once.

The keywords of `tfit.fit` and its kin, their help, the command line, the settings file and `Settings` all follow from
`FitOptions`. This module imports nothing heavy, so that `fit-spectrum --help` is quick.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_args, get_origin

from tfit.errors import make_unknown_error
from tfit.fitting import values
from tfit.fitting.values import Check, Span

PathLike = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """
    Attributes:
        help: A sentence that serves both the command line and Python.
        check: Gives the value that `Settings` holds. None for an option that only helps to make another.
        metavar: The form of its word on the command line, which also says how that is parsed; "" for a switch.
        flag: The long option, where that is not the keyword with dashes.
        repeat: The command line takes it more than once.
        per_file: A joint fit takes one value for all its files, or one for each.
    """

    help: str
    check: Check | None = values.check_switch
    metavar: str = ""
    default: Any = None
    group: str = "fit"
    flag: str = ""
    repeat: bool = False
    per_file: bool = False


def _choice(help: str, *choices: str, default: bool = True, **more: Any) -> Option:
    return Option(help, values.make_choice_check(*choices), "|".join(choices), choices[0] if default else None, **more)


def _apparatus(help: str, metavar: str, check: Check | None = None, flag: str = "") -> Option:
    return Option(help, check, metavar, group="apparatus", flag=flag, per_file=True)


def _correction(help: str, check: Check, metavar: str = "FILE") -> Option:
    return Option(help, check, metavar, group="corrections", per_file=True)


def _constraint(help: str, check: Check, metavar: str, flag: str = "") -> Option:
    return Option(help, values.make_check_by_parameter(check), metavar, {}, flag=flag, repeat=True)


class ModelOptions(TypedDict, total=False):
    """Those that `tfit.model` takes too."""

    dataset: Annotated[
        PathLike | Iterable[PathLike] | None,
        Option("Another set of constants, or your own file or line list.", None, "D", group="model", repeat=True),
    ]
    instrument: Annotated[
        Any, _apparatus("A calibration, or the file that it was saved to.", "FILE", values.load_instrument)
    ]
    fwhm_nm: Annotated[float | None, _apparatus("The FWHM in nm of a fixed Gaussian.", "NM", flag="fwhm")]
    intensity: Annotated[
        Literal["photons", "energy"],
        _choice("Detector counts, or calibrated radiance.", "photons", "energy", group="model", per_file=True),
    ]
    line_shape: Annotated[
        Literal["voigt", "approximate"],
        _choice("The exact Voigt profile, or its empirical formula.", "voigt", "approximate", group="model"),
    ]
    reductions: Annotated[
        Iterable[str],
        Option("Fewer lines: spin, weak or coalesce.", values.check_words, "R", (), "model", "reduce", repeat=True),
    ]


class FitOptions(ModelOptions, total=False):
    window: Annotated[
        Span | Iterable[Span] | None,
        Option(
            "The range to fit, in nm on the file's axis even if that is in another unit. Several are fitted as one.",
            values.check_spans,
            "LO:HI",
            (),
            "model",
            repeat=True,
        ),
    ]
    lamp: Annotated[Any, _apparatus("The spectrum of a calibration lamp.", "FILE")]
    element: Annotated[
        str | None, _apparatus("Of that lamp: Hg (the default), Ar, Ne, He, Kr, Xe, H, or a mixture such as HgAr.", "E")
    ]
    model: Annotated[
        Literal["auto", "plain"],
        _choice("auto adds the terms that the data call for; plain adds none.", "auto", "plain"),
    ]
    thermal: Annotated[bool, Option("Fit one temperature, Tv = Tr.", default=False)]
    mask: Annotated[
        Span | Iterable[Span], Option("A range to leave out, in nm.", values.check_spans, "LO:HI", (), repeat=True)
    ]
    baseline: Annotated[
        int | None,
        Option("The degree of the baseline; by default 1, or more if the data ask.", values.check_degree, "N"),
    ]
    populations: Annotated[
        Literal["auto", "boltzmann", "two-Tr", "vibrational", "rotational"],
        _choice(
            "auto lets the data ask for a hot group or odd levels; the last two are fitted level by level.",
            "auto",
            "boltzmann",
            "two-Tr",
            "vibrational",
            "rotational",
        ),
    ]
    self_absorption: Annotated[
        bool | None, Option("Fit the optical depth of a uniform slab. Left out, the data choose.")
    ]
    free: Annotated[
        str | Iterable[str],
        Option(
            "An optional parameter to fit, such as stretch, skew or lorentz_nm.",
            values.check_words,
            "NAME",
            (),
            repeat=True,
        ),
    ]
    fix: Annotated[
        Mapping[str, float] | None, _constraint("Hold a parameter at a value.", values.check_fixed_value, "NAME=VALUE")
    ]
    bounds: Annotated[
        Mapping[str, tuple[float | None, float | None]] | None,
        _constraint("Keep a parameter between two values.", values.check_bounds, "NAME=LO:HI", "bound"),
    ]
    tie: Annotated[
        Mapping[str, str] | None,
        _constraint("Make a parameter follow others, as Tr_N2 = Tr_CN.", lambda _, text: str(text), "NAME=FORMULA"),
    ]
    keep_outliers: Annotated[bool, Option("Leave spikes and foreign lines in, with no term for them.", default=False)]
    budget: Annotated[
        bool,
        Option(
            "Work out the systematic errors now, or never. Left out, that waits until they are read or printed.",
            default=False,
        ),
    ]
    intervals: Annotated[
        Literal["profile", "mcmc"] | None,
        _choice("Add 68 % intervals that may be lopsided.", "profile", "mcmc", default=False),
    ]
    dark: Annotated[Any, _correction("A spectrum on the same pixels, which is subtracted.", values.load_spectrum)]
    background: Annotated[Any, _correction("Another such spectrum, subtracted as it stands.", values.load_spectrum)]
    response: Annotated[
        Any, _correction("A curve of counts per photon, which multiplies the model.", values.load_response)
    ]
    saturation: Annotated[
        float | None,
        _correction(
            "Leave out pixels from these raw counts up. Flat tops are found without it.", values.check_number, "COUNTS"
        ),
    ]
    per: Annotated[
        Literal["nm", "cm-1"] | None,
        _choice(
            "What the intensity is per: nm for a grating, cm-1 for a Fourier spectrometer. By default, as the axis.",
            "nm",
            "cm-1",
            default=False,
            group="corrections",
            per_file=True,
        ),
    ]


def _reading(help: str) -> Option:
    return Option(help, None, per_file=True)


class FileOptions(FitOptions, total=False):
    """With those of `tfit.read`, for a spectrum that is given as a path."""

    column: Annotated[str | int | None, _reading("The intensity column: its name, or its number counted from 1.")]
    error_column: Annotated[str | int | None, _reading('The column of standard deviations, or "none" to ignore it.')]
    frame: Annotated[int | None, _reading("One frame of a file that has several, counted from 0.")]
    x_unit: Annotated[str | None, _reading("The unit of the file's axis, if the file does not say.")]
    medium: Annotated[str | None, _reading('Of the wavelengths: "air" or "vacuum".')]
    rows: Annotated[tuple[int, int] | str | None, _reading("The rows of a camera image to sum.")]


@cache
def list_declared(options: type) -> dict[str, Option]:
    return {name: get_args(hint)[1] for name, hint in options.__annotations__.items()}


OPTIONS = list_declared(FitOptions)
READING = tuple(name for name in list_declared(FileOptions) if name not in OPTIONS)


class OpenDatasets(list[Any]):
    """Datasets that only stand for the systems that were named, so that the data may choose other constants."""


def recall_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options among which may be the `settings` of a result's JSON or of a series' attrs, as plain keywords."""
    found = dict(options)
    if isinstance(datasets := found.get("datasets"), list) and all(isinstance(entry, Mapping) for entry in datasets):
        names = [dataset.get("name") for dataset in found.pop("datasets")]
        found.setdefault("dataset", OpenDatasets(names) if found.pop("constants_chosen", False) else names)
        if found.pop("self_absorption_chosen", False) and not found.get("self_absorption"):
            found.pop("self_absorption", None)
        if found.pop("baseline_chosen", False):
            found.pop("baseline", None)
        if found.get("lamp") is not None or found.get("fwhm_nm") is not None:  # of which only a name was recorded
            found.pop("instrument", None)
    return found


def split_reading(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the fit, and those of reading that were given."""
    options = recall_settings(options)
    reading = {name: options[name] for name in READING if options.get(name) is not None}
    return {name: value for name, value in options.items() if name not in READING}, reading


def refuse_unknown(given: Iterable[str], options: type, *others: str) -> None:
    known = [*list_declared(options), *others]
    for name in given:
        if name not in known:
            raise make_unknown_error("option", name, known)


def show_options(options: type, without: Iterable[str] = ()) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature and in its docstring, for help() and notebooks."""

    def entry(keyword: inspect.Parameter, option: Option) -> str:
        choices = get_args(keyword.annotation) if get_origin(keyword.annotation) is Literal else ()
        return f"{keyword.name}: {option.help}" + (f" One of {', '.join(map(repr, choices))}." if choices else "")

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shown = {
            name: option
            for name, option in list_declared(options).items()
            if name not in {*without, *signature.parameters}
        }
        keywords = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None if option.default in ({}, ()) else option.default,
                annotation=get_args(options.__annotations__[name])[0],
            )
            for name, option in shown.items()
        ]
        function.__signature__ = signature.replace(parameters=[*own, *keywords])
        lines = (
            textwrap.fill(entry(keyword, shown[keyword.name]), 116, subsequent_indent="    ") for keyword in keywords
        )
        section = "Keyword Args:\n" + textwrap.indent("\n".join(lines), "    ")
        before, returns, after = (inspect.getdoc(function) or "").partition("\n\nReturns:")
        function.__doc__ = f"{before}\n\n{section}{returns}{after}\n"
        return function

    return decorate
