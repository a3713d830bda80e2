"""The block of numbers in lines of text, told apart from the header and footer around it."""

import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.io.disk import BLOCK_BYTES, DiskMatrix, Matrix, Scratch
from tfit.io.recording import join_names
from tfit.io.text import header, labels
from tfit.io.text.dialect import SPACES, Dialect, find_dialect, is_comment, is_number
from tfit.io.text.plain import find_body
from tfit.spectrum import MAX_POINTS

WIDE = 16  # from this many columns on, a table may hold its spectra in rows
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 3000, 1_000_000
_KEPT_LINES = 3000  # of a header or footer
_STRAY_ROWS = 3  # up to this many lines of numbers amid text belong to that text
_RECENT_LINES = 20  # that show how a whole line ends
_WITH_UNIT = re.compile(r"\W*?([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\W\d][^\d]{0,11}|cm-1|%)")

Cells = list[float | None]


class BrokenRow(InputError):
    """There is a table, and one of its rows is damaged."""


@dataclass(frozen=True)
class Table:
    """Numbers, with NaN for empty cells and for text, and the words around them."""

    values: Matrix
    labels: Mapping[int, str] = field(default_factory=dict)
    row_labels: Mapping[int, str] = field(default_factory=dict)
    above: Sequence[str] = ()
    below: Sequence[str] = ()
    notes: tuple[str, ...] = ()

    def transpose(self) -> "Table":
        return replace(self, values=self.values.T, labels=self.row_labels, row_labels=self.labels)


@dataclass(frozen=True)
class _Shape:
    """What a row of the data looks like: its number of cells, and which of them are numbers."""

    cells: int
    width: int
    numeric: tuple[int, ...]
    units: Mapping[int, str] = field(default_factory=dict)  # of the columns that repeat theirs in every cell


def parse_table(lines: Iterable[str]) -> Table:
    """The table in these lines. They are read once, and a large wide table goes to a temporary file."""
    if isinstance(lines, list) and (quick := _parse_plain(lines)):
        return quick
    lines = iter(lines)
    sample = list(_take_opening(lines))
    if not any(line.strip() for line in sample):
        raise InputError("it is empty")
    dialect = find_dialect(sample)
    collector = _Collector(dialect, _find_shape(sample, dialect))
    for number, line in enumerate(chain(sample, lines), start=1):
        collector.add(number, line)
    return collector.finish()


def _parse_plain(lines: list[str]) -> Table | None:
    """The body goes in at once; the header, the footer and the rows at its edges are sorted as in any file."""
    if (body := find_body(lines, WIDE - 1)) is None:
        return None
    dialect, start, values = body
    height, width = values.shape
    filled = [np.count_nonzero(np.isfinite(column)) for column in values.T]
    collector = _Collector(dialect, _Shape(width, width, tuple(i for i in range(width) if filled[i] >= height / 2)))
    top = _STRAY_ROWS + 1
    bottom = height - (1 if lines[start + height - 1].endswith("\n") else _RECENT_LINES)
    for number in range(start + top):
        collector.add(number + 1, lines[number])
    if collector.pending or collector.text:
        return None
    collector.extend(values[top:bottom])
    for number in range(start + bottom, len(lines)):
        collector.add(number + 1, lines[number])
    return collector.finish()


def report_too_many_rows() -> InputError:
    return InputError(f"it has over {MAX_POINTS:,} rows, the limit for a table; split it")


def _take_opening(lines: Iterator[str]) -> Iterator[str]:
    count = size = 0
    for line in lines:
        yield line
        count, size = count + bool(line.strip(" \t\n,;")), size + len(line)
        if count >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and count > 4):
            return


def _parse_cells(line: str, dialect: Dialect, units: Mapping[int, str]) -> Cells:
    if quick := dialect.parse_plain_line(line):
        return list(quick)
    cells = dialect.split(line)
    if units:
        cells = [cell.strip().removesuffix(units.get(i, "")) or cell for i, cell in enumerate(cells)]
    if len(cells) >= WIDE and '"' not in line:  # a long row of plain numbers after its label
        quick = dialect.parse_plain_line(dialect.separator.join(cells[4:]))
    return [*map(dialect.number, cells[:4] if quick else cells), *(quick or ())]


def _find_shape(sample: list[str], dialect: Dialect) -> _Shape:
    lines = [line for line in sample if not is_comment(line)]
    lines = lines[:: len(lines) // 200 + 1]
    units = _find_units_in_cells(lines, dialect)
    rows = [row for line in lines if any(map(is_number, row := _parse_cells(line, dialect, units)))]
    if not rows:
        raise InputError("it holds no table of numbers")

    def outline(row: Cells) -> tuple[int, bool]:
        return len(row), row[0] is None

    votes: Counter[tuple[int, bool]] = Counter()
    for row in rows:
        votes[outline(row)] += sum(map(is_number, row)) ** 2
    usual = votes.most_common(1)[0][0]
    filled = np.array([list(map(is_number, row)) for row in rows if outline(row) == usual])
    share = filled.mean(axis=0)
    last = int(np.flatnonzero(share)[-1]) + 1
    return _Shape(
        usual[0],
        last if last >= WIDE else min(usual[0], WIDE - 1),
        tuple(np.flatnonzero(share >= share.max() / 2).tolist()),
        units,
    )


def _find_units_in_cells(lines: list[str], dialect: Dialect) -> dict[int, str]:
    """The columns of a narrow table in which a unit follows each number, as in "5065 counts"."""
    if len(lines) < WIDE or len(cells := dialect.split(lines[len(lines) // 2])) >= WIDE:
        return {}
    units = {}
    for i, cell in enumerate(cells):
        if dialect.number(cell) is None and (match := _WITH_UNIT.fullmatch(cell.strip())):
            column = (row[i].strip() for row in map(dialect.split, lines) if i < len(row))
            alike = [cell for cell in column if cell.endswith(match[2]) and _WITH_UNIT.fullmatch(cell)]
            if len(alike) > 0.75 * len(lines) and len(set(alike)) > 1:
                units[i] = match[2]
    return units


class _Collector:
    """Sorts lines into header, rows of data and footer."""

    def __init__(self, dialect: Dialect, shape: _Shape) -> None:
        self.dialect, self.shape = dialect, shape
        self.wide = shape.width >= WIDE
        self.numeric = frozenset(shape.numeric)
        self.values, self.rows = array("d"), 0
        self.scratch: Scratch | None = None
        self.corner: dict[int, str] = {}
        self.row_labels: dict[int, str] = {}
        self.section = ""
        self.above: list[str] = []
        self.text: list[tuple[int, str]] = []  # the lines since the last row, or since the start
        self.pending: list[tuple[int, str, Cells]] = []  # rows after text, too few as yet to be trusted
        self.skipped: list[str] = []
        self.blocks: list[tuple[int, int, list[str]]] = []  # first row, its line, and the text before it
        self.recent: deque[tuple[int, str]] = deque(maxlen=_RECENT_LINES)

    def add(self, number: int, line: str) -> None:
        quick = self.dialect.parse_plain_line(line)
        if quick and len(quick) == self.shape.cells and self.rows and not self.text and not self.pending:
            self._store(number, line, quick[: self.shape.width])
            return
        if not line.strip(' \t\n,;|"\xa0') or (self.rows and is_comment(line)):
            return
        row = _parse_cells(line, self.dialect, self.shape.units)
        if self.dialect.separator == "\t" and len(row) > self.shape.cells and None not in row:
            squeezed = [cell for cell in row if is_number(cell)]  # a tab too many, typed to line a row up
            row = squeezed if len(squeezed) == self.shape.width == len(self.shape.numeric) else row
        if not is_comment(line) and self._fits(row):
            self.pending.append((number, line, row))
            if self.wide or len(self.pending) > _STRAY_ROWS or (self.rows and not self.text):
                self._accept_pending()
        elif self.pending and is_comment(line):
            return
        elif self._is_broken(line, row):
            raise self._report_fault(number, line)
        elif len(self.text) < _KEPT_LINES:
            self.text += [*((n, text) for n, text, _ in self.pending), (number, line)]
            self.pending = []

    def extend(self, rows: Floats) -> None:
        self.values.frombytes(rows.tobytes())
        self.rows += len(rows)
        if self.rows > MAX_POINTS:
            raise report_too_many_rows()

    def _fits(self, row: Cells) -> bool:
        shape, started = self.shape, bool(self.rows or self.pending)
        numbers = sum(map(is_number, row[: shape.width]))
        if not numbers or (len(row) > shape.cells and is_number(row[shape.cells]) and row[shape.cells - 1] is not None):
            return False
        texts = [i for i, cell in enumerate(row) if cell is None and i in self.numeric]
        if self.wide:  # the first row and column may mix names with numbers
            full = numbers >= len(shape.numeric) / 2 or (started and is_number(row[0]))
            return full and len(row) >= shape.width and all(i < (1 if started else 8) for i in texts)
        if len(row) <= shape.numeric[-1]:  # between spaces, there is no telling which cell is the missing one
            return (
                bool(self.rows)
                and not self.text
                and not texts
                and (self.dialect.separator != SPACES or shape.width == 2)
            )
        return not texts

    def _is_broken(self, line: str, row: Cells) -> bool:
        """Whether a line that does not fit is a damaged row, as it follows the data and starts as they do."""
        first = self.shape.numeric[0]
        setting = bool(row) and row[0] is None and sum(map(is_number, row)) <= 2 and len(row) < self.shape.cells
        if setting or (self.text and not self.pending):
            return False
        if first < len(row) and is_number(row[first]):
            return bool(self.rows) or (bool(self.pending) and len(row) == self.shape.cells)
        return (
            bool(self.rows)
            and self.shape.width > 1
            and bool(re.fullmatch(r"[-+\d.,;eE\s]+", line))
            and any(map(str.isdigit, line))
        )

    def _is_spoilt(self, line: str) -> bool:
        """Whether a line at the edge of the data would be a row, but for one cell such as "ca. 380"."""
        cells, row = self.dialect.split(line), _parse_cells(line, self.dialect, self.shape.units)
        if is_comment(line) or len(row) != self.shape.cells or len(self.numeric) < 2:
            return False
        first, bad = self.shape.numeric[0], [i for i in self.numeric if not is_number(row[i])]
        return len(bad) == 1 and bool(re.search(r"\d\d", cells[first])) and len(cells[first]) < 24

    def _report_fault(self, number: int, line: str) -> InputError:
        cells = self.dialect.split(line)
        for i in self.shape.numeric:
            if i < len(cells) and self.dialect.number(cells[i]) is None:
                return BrokenRow(f"line {number} has {cells[i].strip()[:40]!r} where the other lines have a number")
        ending = "" if line.endswith("\n") else "; it seems to be cut short"
        return BrokenRow(f"line {number} has {len(cells)} cells where the other lines have {self.shape.cells}{ending}")

    def _accept_pending(self) -> None:
        if not self.rows:
            while self.text and self._is_spoilt(self.text[-1][1]):
                self.skipped.insert(0, str(self.text.pop()[0]))
            self.above = [line for _, line in self.text]
        if self.wide and self.text and self.text[-1][1].rstrip().endswith(":"):
            self.section = self.text[-1][1].strip().rstrip(":")
        elif self.rows:
            self.skipped += [str(n) for n, line in self.text if line not in self.above[-4:]]
        if not self.wide and (self.text or not self.rows):
            self.blocks.append((self.rows, self.pending[0][0], [line for _, line in self.text[-50:]]))
        for number, line, row in self.pending:
            row = row[: self.shape.width]
            if None in row and (self.wide or self.rows < WIDE):  # only then can the rows turn out to be spectra
                cells = self.dialect.split(line)
                words = {i: cells[i].strip()[:80] for i, value in enumerate(row) if value is None}
                self.row_labels[self.rows] = " ".join(words.values())[:80]
                self.corner = words if self.wide and not self.rows else self.corner
            padding = [math.nan] * (self.shape.width - len(row))
            self._store(number, line, [math.nan if cell is None else cell for cell in row] + padding)
        self.text, self.pending = [], []

    def _store(self, number: int, line: str, row: list[float]) -> None:
        if self.section:
            self.row_labels.setdefault(self.rows, self.section)
        self.values.fromlist(row)
        self.rows += 1
        self.recent.append((number, line if not self.wide else line[-40:]))
        if self.rows > MAX_POINTS:
            raise report_too_many_rows()
        if self.wide and len(self.values) * 8 > BLOCK_BYTES:
            self.scratch = self.scratch or Scratch()
            self.scratch.file.write(self.values)
            self.values = array("d")

    def finish(self) -> Table:
        if self.pending and not self.rows:
            self._accept_pending()
        if not self.rows:
            raise InputError("it holds no table of numbers")
        self._refuse_cut_line()
        shape = self.rows, self.shape.width
        values: Matrix
        if self.scratch:
            self.scratch.file.write(self.values)
            values = DiskMatrix(self.scratch, 0, shape, float)
        else:
            values = self._keep_main_block(np.frombuffer(self.values).reshape(shape))
        names = header.find_column_labels(self.above, self.dialect, self.shape.width, self.shape.numeric[0])
        for i, unit in self.shape.units.items():
            if labels.find_unit(f"x ({unit})") and not labels.find_unit(names.get(i, "")):
                names[i] = f"{names.get(i, 'x')} ({unit})"
        below = [line for _, line in self.text] + [line for _, line, _ in self.pending]
        skipped = self.skipped + [str(number) for number, _, _ in self.pending if self.shape.width > 1]
        skipped += [str(number) for number, line in self.text[:1] if self._is_spoilt(line)]
        notes = (f"Left out as no part of the table: line {join_names(skipped)}.",) if skipped else ()
        return Table(values, self.corner | names, self.row_labels, self.above, below, notes)

    def _keep_main_block(self, values: Floats) -> Floats:
        """The rows without the small tables, such as lists of peaks, that text sets apart from them."""
        if len(self.blocks) < 2:
            return values
        edges = [*(row for row, _, _ in self.blocks), self.rows]
        main = int(np.argmax(np.diff(edges)))
        block, steps = values[edges[main] : edges[main + 1]], np.diff(values[:, self.shape.numeric[0]])
        if len(block) < 0.75 * self.rows or not ((steps > 0).any() and (steps < 0).any()):
            return values
        if main:
            self.above += self.blocks[main][2]
        self.skipped = [f"{line} and its block" for i, (_, line, _) in enumerate(self.blocks) if i != main]
        return block

    def _refuse_cut_line(self) -> None:
        """A last line with no line end is cut short if it stops before the place where all the others do."""
        *others, (number, last) = self.recent
        if last.endswith("\n") or len(others) < 8:
            return

        def ending(line: str) -> tuple[int, int]:
            cells = self.dialect.split(line.rstrip(" \t\n,;")) or [""]
            return 0 if self.wide else len(cells), len(cells[-1].strip().partition(self.dialect.decimal)[2])

        usual = {ending(line) for _, line in others}
        if ending(last)[0] < min(usual)[0] or (
            len(usual) == 1 and _has_fixed_decimals(others) and ending(last) < min(usual)
        ):
            raise InputError(f"it is cut short in the middle of line {number}")


def _has_fixed_decimals(lines: list[tuple[int, str]]) -> bool:
    """Whether numbers keep their trailing zeros, so that a shorter one cannot be just a rounder one."""
    return any(line.rstrip(" \t\n,;").endswith("0") or "e" in line[-8:].lower() for _, line in lines)
