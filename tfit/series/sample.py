"""What is settled from a sample before the first row, and that the settings can work at all."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tfit.errors import InputError
from tfit.fitting.frames.choose import Learner
from tfit.fitting.frames.frames import Frames, find_systems
from tfit.fitting.frames.models import measure_contrast
from tfit.fitting.result.result import hash_content
from tfit.fitting.settings import Settings
from tfit.series.sources import Entry, Inputs, Unreadable
from tfit.series.spool import Spool
from tfit.spectrum import Spectrum

PROBES = 64
SAMPLED_FOR_MODELS = 32
_LARGEST_SAMPLE, _MOST_AT_RANDOM = 256, 192  # a quarter of a sample are the brightest


def check_feasible(inputs: Inputs, frames: Frames) -> None:
    """Raise what would fail every row, judging by spectra from all over the series."""
    errors: list[str] = []
    unreadable: list[str] = []
    empty, blanks = True, 0
    for entry in inputs.open_scattered(PROBES):
        empty = False
        if isinstance(entry, Unreadable):
            unreadable.append(entry.message)
        elif np.isfinite(entry.intensity).any():  # a dropped frame says nothing about the settings
            try:
                uncertainty = frames.fit(entry).uncertainty
                if not errors or (uncertainty and find_systems(uncertainty)):
                    return
                blanks += 1  # in which a constraint on a system that nobody named is never tried
            except InputError as error:
                errors.append(str(error))
            except Exception:  # tfit's own fault, which that spectrum's row will show
                return
    if empty:
        raise InputError("The series holds no spectra.")
    if len(errors) > blanks or (unreadable and not errors):
        raise InputError(Counter(errors or unreadable).most_common(1)[0][0])


@dataclass(frozen=True)
class Sample:
    """The brightest spectra of a series and others chosen by their hashes, so the same in whatever order they came."""

    _spool: Spool
    _brightest: list[int]
    _at_random: list[int]
    _count: int

    @classmethod
    def of(cls, entries: Iterable[Entry], count: int = _LARGEST_SAMPLE) -> "Sample":
        spool, sizes = Spool(), (count // 4, min(count, _MOST_AT_RANDOM))
        heaps: tuple[list[tuple[float, str, int]], ...] = ([], [])
        for spectrum in (entry for entry in entries if isinstance(entry, Spectrum)):
            name, place = hash_content(spectrum), None
            for heap, size, merit in zip(heaps, sizes, (measure_contrast(spectrum), 0.0), strict=True):
                if len(heap) < size or (merit, name) > heap[0][:2]:
                    place = spool.add(spectrum) if place is None else place
                    (heapq.heappush if len(heap) < size else heapq.heapreplace)(heap, (merit, name, place))
        brightest, at_random = ([place for *_, place in sorted(heap, reverse=True)] for heap in heaps)
        return cls(spool, brightest, at_random, count)

    def spectra(self, count: int = _LARGEST_SAMPLE) -> Iterator[Spectrum]:
        """The brightest first."""
        count = min(count, self._count)
        places = dict.fromkeys(self._brightest[: count // 4] + self._at_random + self._brightest)
        return map(self._spool.get, list(places)[:count])


def find_common_systems(spectra: Iterable[Spectrum], settings: Settings) -> tuple[str, ...]:
    """Those that every spectrum with a band shows; none if they differ."""
    frames, shown = Learner(Frames(settings, {}).bare.settings, {}), []
    for spectrum in spectra:
        with suppress(Exception):  # that spectrum's row will give the reason
            if (fit := frames.fit(spectrum)).uncertainty and (systems := find_systems(fit.uncertainty)):
                shown.append(systems)
    return shown[0] if len(set(map(frozenset, shown))) == 1 else ()
