"""What the user fixed, bounded and tied, laid on the parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tfit.errors import InputError, make_unknown_error
from tfit.fitting.problem.parameters import OPTIONAL, Parameter, Parameters
from tfit.fitting.problem.ties import Tie
from tfit.fitting.settings import Settings

FARTHEST_SHIFT_NM = 50.0  # the search's grid grows with it, and no axis is so far off


class _Absent(Exception):
    """A constraint names a parameter that this model does not have."""


def apply_constraints(
    parameters: Iterable[Parameter], aliases: Mapping[str, Sequence[str]], settings: Settings, strict: bool
) -> Parameters:
    """`aliases` are further names, each of one parameter or of several.

    Unless `strict`, a constraint on a parameter that does not exist is passed over, as it must be while the model is
    still being chosen.
    """
    found = {parameter.name: parameter for parameter in parameters}

    def meaning(given: str) -> Sequence[str]:
        if names := aliases.get(given) or [name for name in [given] if name in found]:
            return names
        raise make_unknown_error("parameter", given, [*aliases, *found, *OPTIONAL]) if strict else _Absent

    def widest_first(constraints: Mapping[str, Any]) -> list[tuple[str, Any]]:
        """So that Tr_N2 overrules a bare Tr, in whatever order they were given."""
        return sorted(constraints.items(), key=lambda item: -len(aliases.get(item[0], ())))

    def source(target: str, word: str) -> str:
        if len(names := meaning(word)) > 1:
            raise InputError(f"In the tie of {target}, say which {word} is meant: {' or '.join(names)}.")
        return names[0]

    defaults = dict(found)
    steps = (
        (dict.fromkeys(settings.free), lambda parameter, _: parameter),
        (settings.bounds, lambda parameter, ends: _apply_bounds(defaults[parameter.name], *ends)),
        (settings.fix, _apply_fixes),
        (
            settings.tie,
            lambda parameter, text: _apply_ties(
                parameter, Tie.parse(parameter.name, text, partial(source, parameter.name))
            ),
        ),
    )
    for constraints, change in steps:
        for given, value in widest_first(constraints):
            try:
                found |= {name: change(found[name], value) for name in meaning(given)}
            except _Absent:
                continue
    followed = {name for parameter in found.values() if parameter.tie for name in parameter.tie.sources.values()}
    return Parameters(
        replace(parameter, direct=False) if name in followed else parameter for name, parameter in found.items()
    )


def _apply_bounds(old: Parameter, lo: float, hi: float) -> Parameter:
    lo, hi = (lo if math.isfinite(lo) else old.lo), (hi if math.isfinite(hi) else old.hi)
    if old.kind == "shift":
        lo, hi = max(lo, -FARTHEST_SHIFT_NM), min(hi, FARTHEST_SHIFT_NM)
    new = replace(old, lo=max(lo, old.lo) if lo == 0 else lo, hi=hi, direct=False, limited=True)
    if new.lo >= new.hi:
        raise InputError(f"The bounds leave {new.name} no room; by default it runs from {old.lo:g} to {old.hi:g}.")
    return _check_range(new, new.lo, new.lo)


def _apply_fixes(old: Parameter, value: float) -> Parameter:
    if old.limited and not old.lo <= value <= old.hi:
        raise InputError(f"{old.name} is fixed at {value:g}, outside its bounds.")
    return _check_range(replace(old, value=value, fixed=True, direct=False), value, value)


def _apply_ties(old: Parameter, tie: Tie) -> Parameter:
    if old.fixed:
        raise InputError(f"{old.name} cannot be both fixed and tied.")
    return replace(old, tie=tie, direct=False)


def _check_range(parameter: Parameter, lowest: float, highest: float) -> Parameter:
    if parameter.kind == "temperature" and lowest < 1:
        raise InputError(f"{parameter.name} must be at least 1 K, not {lowest:g}.")
    if parameter.kind in ("width", "depth", "amplitude", "share") and lowest < 0:
        raise InputError(f"{parameter.name} cannot be negative.")
    if parameter.kind == "shift" and max(-lowest, highest) > FARTHEST_SHIFT_NM:
        raise InputError(f"{parameter.name} may be up to {FARTHEST_SHIFT_NM:g} nm: correct the axis itself.")
    return parameter
