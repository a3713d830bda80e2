"""A dataset: one band system's constants with their sources, read from a TOML file."""

import hashlib
import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tfit.errors import InputError
from tfit.molecule.diatomic import build_lines, describe_levels
from tfit.molecule.diatomic_file import read_diatomic
from tfit.molecule.linelist import LineList
from tfit.molecule.polyatomic import build_polyatomic_lines, describe_polyatomic
from tfit.molecule.polyatomic_file import read_polyatomic
from tfit.molecule.tables import Table

FORMAT = 1


class Kind(NamedTuple):
    """How one kind of molecule is read and built."""

    read: Callable[[Table], Any]  # the file's own tables to picklable constants that have a `mass_amu`
    build: Callable[[Any, tuple[str, ...]], LineList]  # constants and reductions to lines
    describe: Callable[[Any], list[str]]  # constants to lines of text: the range, then any detail


# A new kind of molecule is one more entry here.
KINDS = {
    "diatomic": Kind(read_diatomic, build_lines, describe_levels),
    "polyatomic": Kind(read_polyatomic, build_polyatomic_lines, describe_polyatomic),
}

_NOT_INHERITED = ("format", "based_on", "without", "title", "alternatives", "checked", "not_checked")
_COMMON = (*_NOT_INHERITED, "kind", "system", "citations", "windows_nm")


@dataclass(frozen=True)
class Dataset:
    """Two datasets are equal when their names and contents are."""

    name: str
    digest: str  # of the content, that of its base included
    system: str = field(compare=False)
    title: str = field(compare=False)
    kind: str = field(compare=False, repr=False)
    citations: tuple[str, ...] = field(compare=False, repr=False)
    windows_nm: tuple[tuple[float, float], ...] = field(compare=False, repr=False)  # air; the usual one first
    alternatives: tuple[str, ...] = field(compare=False, repr=False)  # other credible sets, for the systematic budget
    checked: str = field(compare=False, repr=False)
    not_checked: str = field(compare=False, repr=False)
    sources: tuple[str, ...] = field(compare=False, repr=False)  # of each table of numbers
    text: str = field(compare=False, repr=False)  # of its own file, which a saved result carries along
    constants: Any = field(compare=False, repr=False)  # a `Diatomic` where the kind is "diatomic"

    @property
    def mass_amu(self) -> float:
        return float(self.constants.mass_amu)

    @property
    def _usual_windows(self) -> str:
        """The first few, as --window takes them, for messages."""
        return ", ".join(f"{lo:g}:{hi:g}" for lo, hi in self.windows_nm[:4]) + " nm"


def parse_dataset(name: str, text: str, bundled_text: Callable[[str], str]) -> Dataset:
    """`bundled_text` gives the text of the dataset that `based_on` names."""
    values = _resolve(name, text, bundled_text)
    file = Table(values, name)
    kind = file.choice("kind", KINDS, "diatomic")
    own = Table({key: value for key, value in values.items() if key not in _COMMON}, name)
    constants = KINDS[kind].read(own)
    return Dataset(
        name=name,
        digest=hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:16],
        system=file.text("system"),
        title=file.text("title"),
        kind=kind,
        citations=file.texts("citations"),
        windows_nm=_windows_nm(file),
        alternatives=file.texts("alternatives", ()),
        checked=file.text("checked", ""),
        not_checked=file.text("not_checked", ""),
        sources=tuple(own.sources),
        text=text,
        constants=constants,
    )


def _resolve(name: str, text: str, bundled_text: Callable[[str], str]) -> dict[str, Any]:
    """The file's tables laid over those of its base."""
    try:
        file = Table(tomllib.loads(text), name)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The dataset {name} is not valid TOML: {error}.") from None
    if (found := file.number("format", least=1)) != FORMAT:
        raise file.error("format", f"is {found:g}, but this tfit reads format {FORMAT}: update tfit")
    if "based_on" not in file:
        if "without" in file:
            raise file.error("without", "needs `based_on`")
        return file.values
    base_name = file.text("based_on")
    try:
        base_text = bundled_text(base_name)
    except InputError as error:
        raise InputError(f"In the dataset {name}, `based_on` must name a bundled dataset. {error}") from None
    base = _resolve(base_name, base_text, bundled_text)
    for dotted in file.texts("without", ()):
        if not _remove(base, dotted.split(".")):
            raise file.error("without", f"names {dotted!r}, which {base_name} does not have")
    return _overlay({key: value for key, value in base.items() if key not in _NOT_INHERITED}, file.values)


def _remove(table: Any, path: list[str]) -> bool:
    if not isinstance(table, dict) or path[0] not in table:
        return False
    return _remove(table[path[0]], path[1:]) if path[1:] else table.pop(path[0]) is not None


def _overlay(base: Any, own: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(own, dict)):
        return own
    return base | {key: _overlay(base.get(key), value) for key, value in own.items()}


def _windows_nm(file: Table) -> tuple[tuple[float, float], ...]:
    windows = file.matrix("windows_nm")
    if not all(len(window) == 2 and 0 < window[0] < window[1] for window in windows):
        raise file.error("windows_nm", "must be a list of [low, high] pairs in nm")
    return tuple((low, high) for low, high in windows)
