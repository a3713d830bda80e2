"""Following a folder that a spectrometer is filling."""

import hashlib
import logging
import os
import queue
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from tfit.errors import InputError
from tfit.files import as_path
from tfit.fitting.values import check_positive, make_tuple
from tfit.series.sources import Entry, is_pattern, list_files, open_item
from tfit.spectrum import Spectrum

CONTINUES = "continues"  # in a spectrum's metadata: the name under which the first part of its file was taken
POLL_S = 0.1
QUIET_S = 0.5  # a file that has not changed for so long, and looks whole, is taken
PATIENCE_S = 10.0  # after so long it is taken however it looks
_BUSY_SHARE = 0.2  # of the time, at most, goes into looking through a large folder
_READ_AHEAD = 64  # files that wait in memory for their fits
_MOST_HELD_FRAMES = 256  # a file of more is read as it is fitted
_TEMPORARY_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", "~")

_log = logging.getLogger("tfit")


class _Stamp(NamedTuple):
    size: int
    modified_ns: int


class _Taken(NamedTuple):
    stamp: _Stamp
    digest: bytes


class Watch:
    """The spectra of the files that are there, and then those of each new or changed file once it is whole.

    A thread of its own reads them, so that a file which is written again during a slow fit is not missed.
    """

    def __init__(self, places: list[str], idle_s: float | None, reading: Mapping[str, Any], skip: Collection[Any]):
        self._places, self._idle_s, self._reading, self._skip = places, idle_s, reading, skip
        self._taken: dict[str, _Taken] = {}
        self._waiting: dict[str, tuple[_Stamp, float]] = {}  # each with the time since which it is unchanged
        self._gone: set[str] = set()  # taken, and no longer there
        self._rewritten: set[str] = set()
        self._points = 0  # of the last file

    @classmethod
    def of(
        cls, watch: bool, given: Any, idle_s: float | None, reading: Mapping[str, Any], skip: Collection[Any]
    ) -> "Watch | None":
        if not watch:
            if idle_s is not None:
                raise InputError("--idle says when to stop watching, so it needs --watch.")
            return None
        for place in (places := make_tuple(given) if isinstance(given, list | tuple) else (given,)):
            if not isinstance(place, str | os.PathLike) or not (
                as_path(place).is_dir() or is_pattern(os.fspath(place))
            ):
                raise InputError(f"--watch follows a folder that exists, or a pattern: got {place!r:.60}.")
        idle_s = None if idle_s is None else check_positive("The idle time", idle_s)
        return cls(list(map(os.fspath, places)), idle_s, reading, skip)

    def list_files(self) -> list[str]:
        every = (name for place in self._places for name in list_files(place, self._skip, known=self._taken))
        return [name for name in every if not name.lower().endswith(_TEMPORARY_ENDINGS)]

    def __iter__(self) -> Iterator[Entry]:
        _log.info(f"Watching {' and '.join(self._places)}; Ctrl-C stops.")
        arrivals: queue.Queue[Sequence[Entry] | BaseException | None] = queue.Queue(_READ_AHEAD)
        stop = threading.Event()
        threading.Thread(target=self._feed, args=(arrivals, stop), daemon=True).start()
        try:
            while True:
                try:
                    arrival = arrivals.get(timeout=POLL_S)  # without a timeout, Windows would not hear Ctrl-C
                except queue.Empty:
                    logging.getLogger("tfit.progress").debug("waiting for files")
                    continue
                if isinstance(arrival, BaseException):
                    raise arrival
                if arrival is None:
                    return
                yield from arrival
        except KeyboardInterrupt:
            return
        finally:
            stop.set()

    def _feed(self, arrivals: "queue.Queue[Any]", stop: threading.Event) -> None:
        def put(arrival: Any) -> None:
            while not stop.is_set():
                with suppress(queue.Full):
                    return arrivals.put(arrival, timeout=POLL_S)

        try:
            last_change = time.monotonic()
            while not stop.is_set():
                start = time.monotonic()
                self._look()
                pause_s = max(POLL_S, (time.monotonic() - start) / _BUSY_SHARE)
                if self._waiting:
                    for name in list(self._waiting):
                        if not stop.is_set() and (entries := self._take_if_whole(name)):
                            put(entries)
                    last_change = time.monotonic()
                elif not arrivals.empty():
                    last_change = time.monotonic()
                elif self._idle_s is not None and start - last_change > self._idle_s:
                    break
                stop.wait(pause_s)
            put(None)
        except BaseException as error:
            put(error)

    def _look(self) -> None:
        """Note which files are new or changed, and since when they have been as they are."""
        stamps = {name: stamp for name in self.list_files() if (stamp := _read_stamp(name))}
        waiting, now = {}, time.monotonic()
        for name, stamp in stamps.items():
            if name not in self._taken or self._taken[name].stamp != stamp:
                unchanged = name in self._waiting and self._waiting[name][0] == stamp
                waiting[name] = self._waiting[name] if unchanged else (stamp, now)
        self._waiting, self._gone = waiting, self._taken.keys() - stamps.keys()
        for name in () if waiting else self._gone:  # till now it may have been renamed
            del self._taken[name]

    def _take_if_whole(self, name: str) -> Sequence[Entry] | None:
        """A text file that is half written reads well, but has fewer points than the one before."""
        stamp, since = self._waiting[name]
        if (quiet_s := time.monotonic() - since) < QUIET_S:
            return None
        entries = open_item(name, self._reading)
        last = entries[len(entries) - 1] if len(entries) else None
        points = last.intensity.size if isinstance(last, Spectrum) else 0
        if points < max(self._points, 1) and quiet_s < PATIENCE_S:
            return None
        entries = list(entries) if len(entries) <= _MOST_HELD_FRAMES else entries
        former, digest = self._find_former_name(name, stamp), _digest_start(name, stamp.size)
        if _read_stamp(name) != stamp:  # it changed while it was read
            return None
        if name in self._taken and not former and name not in self._rewritten:
            self._rewritten.add(name)
            _log.info(f"{name} was written anew. Each version that stays for {2 * QUIET_S:g} s gets a row of its own.")
        self._gone.discard(former or "")
        self._taken.pop(former or "", None)
        self._taken[name], self._points = _Taken(stamp, digest), points or self._points
        return _Continued(entries, former) if former else entries

    def _find_former_name(self, name: str, stamp: _Stamp) -> str | None:
        """That under which the first part of this file, or all of it, was taken."""
        for former in (name, *self._gone):
            taken = self._taken.get(former)
            if taken and 0 < taken.stamp.size <= stamp.size and _digest_start(name, taken.stamp.size) == taken.digest:
                return former
        return None


class _Continued(Sequence[Entry]):
    def __init__(self, entries: Sequence[Entry], former: str) -> None:
        self._entries, self._former = entries, former

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(entry := self._entries[index], Spectrum):
            return entry
        return replace(entry, metadata={**entry.metadata, CONTINUES: self._former})


def _read_stamp(name: str) -> _Stamp | None:
    try:
        found = as_path(name).stat()
    except OSError:  # renamed since it was listed
        return None
    return _Stamp(found.st_size, found.st_mtime_ns)


def _digest_start(name: str, size: int) -> bytes:
    digest = hashlib.sha256()
    with suppress(OSError), as_path(name).open("rb") as file:
        while size and (block := file.read(min(size, 2**20))):
            digest.update(block)
            size -= len(block)
    return digest.digest()
