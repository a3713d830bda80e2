"""Which spectra have rows already, and which rows are of files that have changed since.

A row is known by its file and its frame, not by its place, so that files may come, go and be sorted otherwise.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from tfit.errors import InputError
from tfit.files import as_path
from tfit.fitting.result.result import hash_content
from tfit.series.averaging import AVERAGED
from tfit.series.sources import Entry, Inputs, Item, Unreadable
from tfit.series.spool import Spool
from tfit.series.table import HASH_DIGITS, Row, Stub, to_one_line
from tfit.series.watch import CONTINUES
from tfit.spectrum import Spectrum

Witness = Callable[[int, Entry], None]  # is shown each entry that has its row, with that row's number


@dataclass
class Backlog:
    """What a resumed series has yet to fit. `changed` holds an entry for each of `numbers`, the rows to replace."""

    fresh: Iterable[Item] = ()
    numbers: list[int] = field(default_factory=list)
    changed: Spool = field(default_factory=Spool)


class Ledger:
    def __init__(self, rows: Iterable[Row], witness: Witness | None = None) -> None:
        self.count, self._witness = 0, witness or (lambda *_: None)
        self._by_place: dict[tuple[str, int], list[Stub]] = defaultdict(list)  # by the file and the frame
        self._by_hash: dict[str, list[Stub]] = defaultdict(list)
        for row in rows:
            self.record(row)
        self._unseen = set(range(1, self.count + 1))  # the rows from before this run whose spectra have not come yet

    def record(self, row: Row, replaces: Stub | None = None) -> None:
        if replaces:
            self._by_place[_locate(replaces.source), replaces.frame].remove(replaces)
            self._by_hash[replaces.input_hash].remove(replaces)
        else:
            self.count += 1
        stub = Stub.of(replaces.number if replaces else self.count, row)
        self._by_place[_locate(stub.source), stub.frame].append(stub)
        self._by_hash[stub.input_hash].append(stub)

    def find_backlog(self, inputs: Inputs, name: object) -> Backlog:
        """Read the inputs as far as the last that has a row, and refuse them if they are not the series' own."""
        backlog, fresh, items, files = Backlog(), Spool(), iter(inputs), set()
        entries: Iterator[Entry] = iter(())
        replaced = 0  # the last row of this file that is replaced
        while self._unseen or replaced:
            if (entry := next(entries, None)) is None:
                replaced = 0
                if not self._unseen or (item := next(items, None)) is None:
                    break
                entries = iter(inputs.open(item))
                continue
            files.add(_locate(entry.source))
            if stub := self._claim_same(entry):
                replaced = 0
                continue
            stub = next(
                (stub for stub in self._list_rows(entry.source, entry.frame) if stub.number in self._unseen), None
            )
            if stub and not (_is_file(entry.source) or not stub.input_hash or _has_grown(stub, entry)):
                raise _refuse(name, stub, "is not from the spectrum now in that place")
            if replaced := stub.number if stub else replaced:  # a file may have more frames than it had rows
                self._unseen.discard(replaced)
                backlog.numbers.append(replaced)
                backlog.changed.add(entry)
            else:
                fresh.add(entry)
        self._refuse_missing(files, name)
        backlog.fresh = chain(fresh, entries, items)
        return backlog

    def place_arrival(self, entry: Entry) -> tuple[bool, Stub | None]:
        """Whether a watched file's spectrum needs a row, and which row that replaces.

        A file that was completed or renamed replaces its row. One that was written anew gets another, unless that
        happened while nobody watched, when it cannot be told from one that was completed.
        """
        former = entry.metadata.get(CONTINUES) if isinstance(entry, Spectrum) else None
        rows = self._list_rows(former or entry.source, entry.frame)
        if not rows:
            return not self._claim_same(entry), None
        last, was_unseen = rows[-1], rows[-1].number in self._unseen
        self._unseen -= {stub.number for stub in rows}
        if last.input_hash == _hash_entry(entry) and former in (None, entry.source):
            self._witness(last.number, entry)
            return False, None
        is_completed = former or not last.input_hash or (was_unseen and len(rows) == 1 and isinstance(entry, Spectrum))
        return True, last if is_completed else None

    def _list_rows(self, source: str, frame: int) -> list[Stub]:
        return self._by_place.get((_locate(source), frame), [])

    def _claim_same(self, entry: Entry) -> Stub | None:
        """The unseen row of this very spectrum: from its file, or from one that has been moved or renamed since."""
        digest = _hash_entry(entry)
        name = _get_file_name(entry.source)  # an unreadable file has no hash to be known by
        like = (stub for stub in self._by_hash.get(digest, ()) if digest or _get_file_name(stub.source) == name)
        moved = (stub for stub in like if stub.number in self._unseen and stub.source and not _is_file(stub.source))
        for stub in chain(reversed(self._list_rows(entry.source, entry.frame)), moved):
            if stub.number in self._unseen and stub.input_hash == digest and stub.frame == entry.frame:
                self._unseen.remove(stub.number)
                self._witness(stub.number, entry)
                return stub
        return None

    def _refuse_missing(self, files: set[str], name: object) -> None:
        """The row of a file that is gone stays. That of a file which is there, and not given, tells of a mistake."""
        none_seen = len(self._unseen) == self.count
        for stub in sorted(stub for rows in self._by_place.values() for stub in rows if stub.number in self._unseen):
            if none_seen or not stub.source or (_is_file(stub.source) and _locate(stub.source) not in files):
                raise _refuse(name, stub, "is from none of the spectra given")


def _refuse(name: object, stub: Stub, fault: str) -> InputError:
    return InputError(
        f"Cannot resume {name}: its row {stub.number:,} ({stub.source or 'no file'}, frame {stub.frame}) {fault}. "
        "Give the same inputs, or --overwrite to start again."
    )


def _has_grown(stub: Stub, entry: Entry) -> bool:
    """Whether the row is of a mean that the end of the series cut short, and that has more frames now."""
    return isinstance(entry, Spectrum) and entry.metadata.get(AVERAGED, 0) > stub.averaged


def _hash_entry(entry: Entry) -> str:
    return "" if isinstance(entry, Unreadable) else hash_content(entry)[:HASH_DIGITS]


def _get_file_name(source: str) -> str:
    return to_one_line(source).replace("\\", "/").rpartition("/")[2]


def _is_file(source: str) -> bool:
    return bool(source) and os.path.isfile(_locate(source))  # noqa: PTH113 (never raises)


def _locate(source: str) -> str:
    return _resolve(os.getcwd(), to_one_line(source)) if source else ""  # noqa: PTH109


@lru_cache(maxsize=256)
def _resolve(folder: str, source: str) -> str:
    return os.path.realpath(os.path.join(folder, as_path(source)))  # noqa: PTH118
