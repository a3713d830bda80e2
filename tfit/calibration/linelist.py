"""The lines that calibration lamps emit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from tfit.arrays import Bools, Floats, Ints
from tfit.errors import InputError, make_unknown_error
from tfit.files import read_toml
from tfit.paths import find_data_folder

FORMAT = 1
_WORDS = {
    "Hg": "mercury",
    "H": "hydrogen",
    "He": "helium",
    "Ne": "neon",
    "Cd": "cadmium",
    "Zn": "zinc",
    "Ar": "argon",
    "Kr": "krypton",
    "Xe": "xenon",
}
ELEMENTS = tuple(_WORDS)
PHOSPHOR = "phosphor"  # of a fluorescent tube: its bands explain peaks, and are too wide to calibrate with
EMITTERS = (*ELEMENTS, PHOSPHOR)


@dataclass(frozen=True, eq=False)
class LampLines:
    """Lines by rising air wavelength. Strengths are rough, and relative to the strongest line of the same emitter."""

    air_nm: Floats
    strength: Floats
    emitter: Ints  # index into EMITTERS

    def of(self, emitters: Iterable[str]) -> Bools:
        """True for the lines of these emitters."""
        wanted = set(emitters)
        return np.array([name in wanted for name in EMITTERS])[self.emitter]

    def list_emitters(self, indices: Ints) -> frozenset[str]:
        """The emitters of these lines."""
        return frozenset(EMITTERS[number] for number in set(self.emitter[indices].tolist()))


def parse_elements(lamp: object) -> frozenset[str]:
    """The elements of a lamp named as "Hg", "HeNe", "hg+ar", "krypton" or ["Hg", "Ar"]."""
    parts = lamp if isinstance(lamp, list | tuple | set | frozenset) else [lamp]
    letters = re.sub(r"[^a-z]", "", "".join(map(str, parts)).lower())
    symbols = {spelling: symbol for symbol, word in _WORDS.items() for spelling in (word, symbol.lower())}
    symbols |= {"fluorescent": "Hg", "tube": "Hg"}
    found = re.findall("|".join(sorted(symbols, key=len, reverse=True)), letters)
    if not found or "".join(found) != letters:
        raise make_unknown_error("lamp", str(lamp)[:40], (*ELEMENTS, "HgAr", "HgNe", "HeNe"))
    return frozenset(symbols[spelling] for spelling in found)


def name_lamp(emitters: Iterable[str]) -> str:
    """As `named_elements` reads it."""
    given = set(emitters)
    return "".join(element for element in ELEMENTS if element in given)


@cache
def load_lamp_lines() -> LampLines:
    """The lines of every emitter."""
    rows = np.array(sorted((*row, number) for number, emitter in enumerate(EMITTERS) for row in _read_rows(emitter)))
    return LampLines(rows[:, 0], rows[:, 1], rows[:, 2].astype(int))


def _read_rows(emitter: str) -> list[tuple[float, float]]:
    path = find_data_folder("datasets") / "lamps" / f"{emitter.lower()}.toml"
    data = read_toml(path, "list of lamp lines")
    if data["format"] > FORMAT:
        raise InputError(f"{path} has format {data['format']}, and this tfit reads up to {FORMAT}: update tfit.")
    rows = [(air_nm, listed * group.get("scale", 1)) for group in data["lines"] for air_nm, listed in group["rows"]]
    strongest = max(strength for _, strength in rows)
    return [(air_nm, strength / strongest) for air_nm, strength in rows]
