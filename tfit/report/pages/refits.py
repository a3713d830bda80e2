"""The fits behind a series' rows, made again for its report: a table keeps no curves."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tfit.errors import InputError
from tfit.fitting.frames import frames
from tfit.fitting.options import FileOptions, recall_settings, refuse_unknown, split_reading
from tfit.fitting.result.result import Result, hash_content
from tfit.fitting.result.storage import summarise_settings
from tfit.fitting.settings import Settings
from tfit.series.plan import choose_series_models
from tfit.series.sources import Inputs
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

MOST_FRAMES = 200
MOST_SECONDS = 30.0  # of fitting, so that a report never takes much longer than a short series
_BY_NAME_ONLY = ("instrument", "response", "dark", "background")  # a table's attrs hold their names, not their numbers


@dataclass(frozen=True)
class Refits:
    """Where a table's spectra are, and how each is fitted."""

    inputs: Inputs
    settings: Settings
    attrs: Mapping[str, Any]

    @cached_property
    def _fit(self) -> Callable[[Spectrum], Result]:
        """With the model that the series chose, and its shared values."""
        shared = {name: estimate["value"] for name, estimate in (self.attrs.get("shared") or {}).items()}
        axes = choose_series_models(self.inputs, self.settings)
        return frames.Frames(self.settings, axes).holding(shared).bare.result

    @classmethod
    def behind(cls, table: pd.DataFrame, spectra: Any, options: Mapping[str, Any]) -> Refits | str:
        """From what a table says of itself and what the user adds; or else a sentence on what is missing."""
        refuse_unknown(options, FileOptions)
        (given, reading), stored = split_reading(options), table.attrs.get("settings")
        if not stored or "input_hash" not in table:
            return "This table does not say how it was fitted, so the page has no fits."
        if spectra is None and not (spectra := list(filter(_is_file, table["source"].unique()))):
            return "For a page with each row's fit, give write_report the spectra too."
        plain = recall_settings({name: value for name, value in stored.items() if name not in _BY_NAME_ONLY})
        try:
            settings = Settings.of(**plain | given)
        except InputError as error:
            if given:
                raise
            return f"For a page with each row's fit, give write_report the series' dataset. {error}"
        now = summarise_settings(settings)
        if missing := [name for name in _BY_NAME_ONLY if stored.get(name) and not now[name]]:
            keywords = " and ".join(missing).replace("instrument", "instrument, lamp or fwhm_nm")
            return f"For a page with each row's fit, give write_report the series' {keywords} too."
        average = int(table["frames"].max()) if "frames" in table and table["frames"].notna().any() else 1
        return cls(Inputs(spectra, reading, (), average, settings.saturation), settings, table.attrs)

    def fits(self, table: pd.DataFrame) -> Iterator[tuple[int, Result]]:
        """By the row's place, in an order of which any first few stand for the whole series."""
        rows = [row for row in _pick_representatives(table) if isinstance(table["input_hash"].iloc[row], str)]
        hashes = {row: digest for row in rows if (digest := table["input_hash"].iloc[row])}
        spectra, end = self._find_spectra(set(hashes.values())), time.process_time() + MOST_SECONDS
        for row, digest in hashes.items():
            if digest in spectra and time.process_time() < end:
                with suppress(InputError):  # its row says why
                    yield row, self._fit(spectra[digest])

    def _find_spectra(self, hashes: set[str]) -> dict[str, Spectrum]:
        """Known by their numbers, so that a file that has changed since is never shown for its row."""
        found: dict[str, Spectrum] = {}
        self.inputs.make_repeatable()
        if not hashes:
            return found
        digits = max(map(len, hashes))
        for entry in self.inputs.entries():
            if isinstance(entry, Spectrum) and (digest := hash_content(entry)[:digits]) in hashes:
                found[digest] = entry
                if len(found) == len(hashes):
                    break
        return found


def _pick_representatives(table: pd.DataFrame) -> list[int]:
    """The first row with each set of flags, then always the row that is farthest from those taken."""
    kinds = table["flags"].fillna("").to_numpy(str) if "flags" in table else np.zeros(len(table))
    firsts, rows = np.unique(kinds, return_index=True)[1].tolist()[: MOST_FRAMES // 4], list[int]()
    distance = np.full(len(table), len(table))
    while len(rows) < min(MOST_FRAMES, len(table)):
        rows.append(firsts.pop(0) if firsts else int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(len(table)) - rows[-1]))
    return rows


def _is_file(source: object) -> bool:
    with suppress(OSError, ValueError):
        return isinstance(source, str) and Path(source).is_file()
    return False
