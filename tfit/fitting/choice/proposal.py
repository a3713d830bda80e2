"""A term that a model might gain or lose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from tfit.arrays import Floats
from tfit.fitting.problem.terms import Terms


class Key(NamedTuple):
    """Which term: its kind, as in `evidence.PRIORS`, the part that owns it, and which of that kind.

    A line or a join is told by its place, to within `width_nm`.
    """

    kind: str
    part: int | None
    which: str | int = ""
    at_nm: float = 0.0
    width_nm: float = 0.0

    def covers(self, other: "Key") -> bool:
        return self[:3] == other[:3] and abs(self.at_nm - other.at_nm) <= self.width_nm


def word_term(key: Key) -> str:
    """As it is named after "with" or "without"."""
    match key.kind:
        case "tail":
            return f"a {key.which} tail of the slit" if key.which else "the slit's tail"
        case "hot group":
            return f"a hot group of {key.which}"
        case "absorption":
            return f"self-absorption of {key.which}"
        case "constants":
            return f"the constants {key.which}"
        case "axis":
            return "a further bend of the axis"
        case "own optics":
            return "a window's own axis or width"
        case "line width":
            return "a line's own width"
    return f"a {'join' if key.kind == 'join' else 'line'} at {key.at_nm:.2f} nm"


@dataclass(frozen=True, eq=False)
class Proposal:
    """
    Attributes:
        key: The same for proposals of one term, as a system's at several temperatures.
        shape: What it would add to the fit, to first order, over all the pixels.
        apply: Adds the term.
        positive: Only a positive amplitude of the shape is physical.
    """

    key: Key
    shape: Floats
    apply: Callable[[Terms], Terms]
    positive: bool = False


class Removal(NamedTuple):
    key: Key
    apply: Callable[[Terms], Terms]


def drop_values(part: int | None, keys: tuple[str, ...], terms: Terms) -> Terms:
    """The removal of a term that is no more than these parameters."""
    return terms.without_values(part, *keys)
