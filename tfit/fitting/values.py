"""Checks of the values that users give, each of which returns the value in the form that the fit uses."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

from tfit.errors import InputError, make_unknown_error

Span = tuple[float, float]
Check = Callable[[str, Any], Any]  # the option's name, and its value
HIGHEST_BASELINE = 12


def check_number(what: str, value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    with suppress(OverflowError):
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    raise InputError(f"{what} must be a finite number, not {value!r:.60}.")


def check_positive(what: str, value: Any) -> float:
    if not check_number(what, value) > 0:
        raise InputError(f"{what} must be above zero, not {value}.")
    return float(value)


def check_span(what: str, pair: Any) -> Span:
    """A (low, high) pair in either order."""
    if not is_list(pair) or len(ends := list(pair)) != 2:
        raise InputError(f"{what} needs two numbers, low and high, not {pair!r:.60}.")
    lo, hi = sorted(check_number(f"Each end of {what.lower()}", end) for end in ends)
    if lo == hi:
        raise InputError(f"{what} {lo:g}:{hi:g} is empty.")
    return lo, hi


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "shape", None) != ()


def make_tuple(value: Any) -> tuple[Any, ...]:
    """One value or many, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if is_list(value) else (value,)


def check_spans(name: str, value: Any) -> tuple[Span, ...]:
    """One range or many."""
    given = make_tuple(value)
    what = "The window" if name == "window" else f"A {name}"
    if all(map(is_list, given)):
        return tuple(check_span(what, pair) for pair in given)
    return (check_span(what, given if is_list(value) else value),)


def make_choice_check(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        spelled = {choice.lower(): choice for choice in choices}
        if str(value).lower() not in spelled:
            raise make_unknown_error(name.replace("_", " "), str(value), choices)
        return spelled[str(value).lower()]

    return check


def check_switch(name: str, value: Any) -> bool:
    if is_list(value) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r:.60}.")
    return bool(value)


def check_words(_name: str, value: Any) -> tuple[str, ...]:
    return tuple(map(str, make_tuple(value)))


def check_degree(_name: str, value: Any) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= HIGHEST_BASELINE:
        raise InputError(
            f"The baseline's degree must be a whole number from 0 to {HIGHEST_BASELINE}, not {value!r:.60}."
        )
    return int(value)


def make_check_by_parameter(check: Check) -> Check:
    def checked(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
            raise InputError(f"{name} needs a mapping from parameter names, not {value!r:.60}.")
        return {key: check(key, given) for key, given in value.items()}

    return checked


def check_fixed_value(name: str, value: Any) -> float:
    return check_number(f"The fixed value of {name}", value)


def check_bounds(name: str, pair: Any) -> Span:
    """None or an infinity leaves an end at its default."""
    if not is_list(pair) or len(ends := list(pair)) != 2:
        raise InputError(f"The bounds of {name} need two numbers, low and high, not {pair!r:.60}.")
    lo, hi = (
        open_end
        if end is None or (isinstance(end, Real) and end == open_end)
        else check_number(f"A bound of {name}", end)
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if lo >= hi:
        raise InputError(f"The lower bound of {name}, {lo:g}, must be below the upper, {hi:g}.")
    return lo, hi


def load_instrument(_name: str, value: Any) -> Any:
    from tfit.instrument.instrument import Instrument

    if not isinstance(value, Instrument | str | os.PathLike):
        raise InputError(f"instrument takes a calibration or its file, not {value!r:.60}; fwhm_nm takes a width.")
    return value if isinstance(value, Instrument) else Instrument.load(value)


def load_response(_name: str, value: Any) -> Any:
    from tfit.instrument.response import Response

    return value if isinstance(value, Response) else Response.from_curve(value)


def load_spectrum(_name: str, value: Any) -> Any:
    from tfit.io.read import as_spectrum

    return as_spectrum(value)
