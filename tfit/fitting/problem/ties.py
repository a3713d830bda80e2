"""Formulas by which one parameter follows others. They come from stored files too, so they are arithmetic only."""

import ast
import graphlib
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tfit.errors import InputError

LONGEST_FORMULA = 300  # characters: far above any physical relation, and far below what exhausts Python's stack
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "abs": abs,
    "min": min,
    "max": max,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@dataclass(frozen=True, eq=False)
class Tie:
    """`sources` gives the parameter that each word of the formula stands for."""

    target: str
    formula: ast.expr
    sources: Mapping[str, str]

    @classmethod
    def parse(cls, target: str, text: str, meaning: Callable[[str], str]) -> "Tie":
        if len(text) > LONGEST_FORMULA:
            raise InputError(f"The tie of {target} is longer than the limit of {LONGEST_FORMULA} characters.")
        try:
            formula = ast.parse(text.strip(), mode="eval").body
            words = _list_words(formula)
        except (SyntaxError, ValueError, MemoryError):
            raise InputError(
                f"The tie {target} = {text} may hold only parameters, numbers, + - * / ** and {', '.join(_FUNCTIONS)}."
            ) from None
        return cls(target, formula, {word: meaning(word) for word in words})

    def __call__(self, values: Mapping[str, float]) -> float:
        try:
            if math.isfinite(value := self._value(self.formula, values)):
                return value
            raise OverflowError
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"The tie of {self.target} cannot be computed ({type(error).__name__}).") from None

    def _value(self, node: Any, values: Mapping[str, float]) -> float:
        if isinstance(node, ast.Constant):
            return float(node.value)  # type: ignore[arg-type]  # so that a power cannot grow a huge integer
        if isinstance(node, ast.Name):
            return float(values[self.sources[node.id]])
        function = _FUNCTIONS[node.func.id] if isinstance(node, ast.Call) else _OPERATORS[type(node.op)]  # type: ignore[attr-defined]
        return function(*(self._value(operand, values) for operand in _list_operands(node)))


def order_ties(ties: Mapping[str, Tie]) -> list[tuple[str, Tie]]:
    """Each after those that it follows."""
    try:
        order = graphlib.TopologicalSorter({name: tie.sources.values() for name, tie in ties.items()}).static_order()
        return [(name, ties[name]) for name in order if name in ties]
    except graphlib.CycleError as error:
        raise InputError(f"The ties go in a circle: {' = '.join(error.args[1])}.") from None


def _list_words(node: ast.expr) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return []
    return [word for operand in _list_operands(node) for word in _list_words(operand)]


def _list_operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return [operand]
        case ast.Call(ast.Name(function), arguments, []) if function in _FUNCTIONS:
            return arguments
    raise ValueError
