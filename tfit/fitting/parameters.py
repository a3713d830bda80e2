"""The parameters of a fit: which exist, and how the user fixed, bounded or tied them."""

import ast
import graphlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import lmfit
import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, unknown
from tfit.fitting.settings import Settings

TEMPERATURE_RANGE_K = (30.0, 50_000.0)
SHIFT_RANGE_NM = 1.5
_FUNCTIONS = ("sqrt", "exp", "log", "abs", "min", "max")
_SYNTAX = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Call, ast.Name, ast.Load, ast.Constant)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # temperature, shift, stretch, width, skew, depth, scale or baseline
    value: float = 0.0
    lo: float = -math.inf
    hi: float = math.inf
    fixed: bool = False
    tie: str | None = None
    direct: bool = False  # linear and unconstrained, so solved for and not searched

    def clip(self, value: float) -> float:
        return self.value if self.fixed else min(max(value, self.lo), self.hi)


def suffix(system: str) -> str:
    """A system's name as it ends a parameter's: Tr_CN, Tr_N2p, Tr_CN_red."""
    return re.sub(r"\W", "_", system.replace("+", "p"))


def temperature(name: str) -> Parameter:
    return Parameter(name, "temperature", 3000.0, *TEMPERATURE_RANGE_K)


def scale(name: str) -> Parameter:
    return Parameter(name, "scale", lo=0.0, direct=True)


def optional(span_nm: float) -> dict[str, Parameter]:
    """Parameters that exist only once they are freed, fixed, bounded or tied."""
    return {
        each.name: each
        for each in (
            Parameter("stretch", "stretch", 0.0, -0.05, 0.05),
            Parameter("skew", "skew", 0.0, -3.0, 3.0),
            width("gauss_nm", span_nm),
            width("lorentz_nm", span_nm),
        )
    }


def width(name: str, span_nm: float) -> Parameter:
    # A Gaussian width has no slope at zero, so it stays just above.
    return Parameter(name, "width", 0.0, 1e-5 if "gauss" in name else 0.0, span_nm / 2)


class Parameters(Mapping[str, Parameter]):
    """`searched` are found by iteration, `direct` by linear algebra, and `tied` follow from the others."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._all = {each.name: each for each in parameters}
        loose = [each for each in self._all.values() if not each.fixed]
        self.tied = tuple(each.name for each in loose if each.tie)
        self.direct = tuple(each.name for each in loose if each.direct)
        self.searched = tuple(each.name for each in loose if not each.tie and not each.direct)

    def __getitem__(self, name: str) -> Parameter:
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    def holding(self, values: Mapping[str, float]) -> "Parameters":
        return Parameters(
            replace(each, value=values[name], fixed=True, tie=None) if name in values else each
            for name, each in self._all.items()
        )

    def complete(self, values: Mapping[str, float]) -> dict[str, float]:
        """A value for every parameter that obeys the bounds and ties, as near to `values` as they allow."""
        return self.tie({name: each.clip(values.get(name, each.value)) for name, each in self._all.items()})

    def tie(self, values: dict[str, float]) -> dict[str, float]:
        if not self.tied:
            return values
        for name, each in self._ties.items():
            if not each.expr:
                each.value = values[name]
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self._ties.update_constraints()
                tied = {name: float(self._ties[name].value) for name in self.tied}
        except (ArithmeticError, ValueError, TypeError, NameError) as error:
            raise InputError(
                f"The tie of {' or '.join(self.tied)} cannot be computed ({type(error).__name__})."
            ) from None
        return values | tied

    def chain(self, values: dict[str, float]) -> Floats:
        """Derivatives of the tied parameters (columns) by the searched ones (rows); lmfit applies no chain rule."""
        slopes = np.zeros((len(self.searched), len(self.tied)))
        for row, name in enumerate(self.searched if self.tied else ()):
            step = 1e-6 * (abs(values[name]) or 1.0)
            up, down = (self.tie(values | {name: values[name] + sign * step}) for sign in (1, -1))
            slopes[row] = [(up[tied] - down[tied]) / (2 * step) for tied in self.tied]
        return slopes

    @cached_property
    def _ties(self) -> lmfit.Parameters:
        ties = lmfit.Parameters()
        for name, each in self._all.items():
            ties.add(
                name,
                each.clip(1.0) if each.tie else 1.0,
                min=each.lo if each.tie else None,
                max=each.hi if each.tie else None,
            )
        for name in self.tied:
            ties[name].expr = self._all[name].tie
        return ties


def constrained(
    standard: Sequence[Parameter],
    extras: Mapping[str, Parameter],
    aliases: Mapping[str, Sequence[str]],
    settings: Settings,
) -> Parameters:
    """The standard parameters and those extras that the settings mention, under the settings' constraints."""
    found = {each.name: each for each in standard}

    def meaning(given: str) -> Sequence[str]:
        names = aliases.get(given, [given])
        for name in names:
            if name not in found and name not in extras:
                raise unknown("parameter", given, [*found, *extras])
            found.setdefault(name, extras.get(name))  # type: ignore[arg-type]
        return names

    for given in settings.free:
        meaning(given)
    for given, (lo, hi) in settings.bounds.items():
        for name in meaning(given):
            old = found[name]
            lo, hi = (lo if math.isfinite(lo) else old.lo), (hi if math.isfinite(hi) else old.hi)
            found[name] = _physical(replace(old, lo=max(lo, old.lo) if lo == 0 else lo, hi=hi, direct=False), old)
    for given, value in settings.fix.items():
        for name in meaning(given):
            if given in settings.bounds and not found[name].lo <= value <= found[name].hi:
                raise InputError(f"{name} is fixed at {value:g}, outside its bounds.")
            found[name] = _physical(replace(found[name], value=value, fixed=True, direct=False), found[name])
    sources: dict[str, set[str]] = {}
    for given, text in settings.tie.items():
        tree = _parse(given, text)
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id not in _FUNCTIONS]
        for node in nodes:
            if len(names := meaning(node.id)) > 1:
                raise InputError(f"In the tie of {given}, say which {node.id} is meant: {' or '.join(names)}.")
            node.id = names[0]
            found[node.id] = replace(found[node.id], direct=False)
        for name in meaning(given):
            if found[name].fixed:
                raise InputError(f"{name} cannot be both fixed and tied.")
            found[name] = replace(found[name], tie=ast.unparse(tree), direct=False)
            sources[name] = {node.id for node in nodes}
    _refuse_circles(sources)
    return Parameters(found.values())


def _physical(new: Parameter, old: Parameter) -> Parameter:
    lowest = new.value if new.fixed else new.lo
    if new.kind == "temperature" and lowest < 1:
        raise InputError(f"{new.name} must be at least 1 K, not {lowest:g}.")
    if new.kind in ("width", "depth", "scale") and lowest < 0:
        raise InputError(f"{new.name} cannot be negative.")
    if new.lo >= new.hi:
        raise InputError(f"The bounds leave {new.name} no room; by default it runs from {old.lo:g} to {old.hi:g}.")
    return new


def _parse(name: str, text: str) -> ast.Expression:
    """Ties come from stored files too, so they may hold arithmetic and nothing else."""
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        tree = None
    if tree is None or not all(map(_is_arithmetic, ast.walk(tree))):
        raise InputError(
            f"The tie {name} = {text} may hold only parameters, numbers, + - * / ** and {', '.join(_FUNCTIONS)}."
        )
    return tree


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return isinstance(node, _SYNTAX + _OPERATORS)


def _refuse_circles(sources: Mapping[str, set[str]]) -> None:
    try:
        graphlib.TopologicalSorter(sources).prepare()
    except graphlib.CycleError as error:
        raise InputError(f"The ties go in a circle: {' = '.join(error.args[1])}.") from None
