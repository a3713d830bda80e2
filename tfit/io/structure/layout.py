"""Where a table has its spectral axis, and how its spectra lie along it."""

import re
from dataclasses import replace

import numpy as np

from tfit.arrays import Floats, Ints
from tfit.errors import InputError
from tfit.io.disk import prepend_row
from tfit.io.recording import report_cut_short
from tfit.io.text import labels
from tfit.io.text.table import WIDE, Table
from tfit.io.units import guess_unit, is_counter

_LOOKED_AT = 8  # an axis with no name is among the first few columns
_PROBE = 8192  # and shows itself within this many points
_STRAYS = 4
_COMMAS = "its first column repeats whole numbers, as if commas stood both between and inside the numbers"
_FEW_DIGITS = "its wavelengths repeat or jump about; were they saved with too few digits?"
# A wavelength as the heading of a column: "I_200", "381.25 nm", R's "X381.25" or MATLAB's "x381_25".
_HEADING = re.compile(
    r"(?:[ixvws]|int|intensity|counts?|wl|wave(?:length)?|lambda|λ|nm)?[\s_=@(\[]*(\d+)(?:[._,p](\d+))?[\s_]*(nm)?[)\]]?",
    re.IGNORECASE,
)
AXIS_ROLES = ("wavelength", "wavenumber", "Raman shift")


def orient_table(table: Table) -> tuple[Table, int | None]:
    """The table with its spectra in columns, and the column of their axis; None if there is no axis."""
    height, width = table.values.shape
    down = _find_axis(table)
    if width >= 8 and (across := _find_axis(turned := table.transpose())) and (not down or across[1] > down[1]):
        return replace(turned, notes=(*table.notes, "The spectra were read along the rows.")), across[0]
    if width >= WIDE and not _is_spectral(table, down) and (headed := _turn_under_headings(table)):
        return headed, 0
    first = table.values[:_PROBE, :1].ravel()
    if down and (width < WIDE or height >= 8):
        return table, down[0]
    if height > width and width > 1 and _is_coarse(first):
        raise InputError(_COMMAS if width > 2 and np.all(first == np.round(first)) else _FEW_DIGITS)
    numeric = np.isfinite(table.values[:_PROBE, :WIDE]).any(axis=0).sum()
    if width >= WIDE and (width >= 4 * WIDE or height == 1):
        note = "No row or column is a wavelength axis: each row was read as a spectrum in pixels."
        return replace(table.transpose(), notes=(*table.notes, note)), None
    if numeric == 1 and height >= WIDE and not table.row_labels:
        return table, None
    if min(height, width) < 2:
        raise InputError("it holds too few numbers to be a spectrum")
    if width > 2 and np.all(first == np.round(first)) and first[0] != first[-1] and _measure_steadiness(first) == 1:
        raise InputError(_COMMAS)
    raise InputError("none of its first columns or rows runs steadily up or down, as a wavelength axis does")


def _is_coarse(x: Floats) -> bool:
    """Whether these are wavelengths that were rounded until many are equal."""
    return bool(
        x.size >= WIDE
        and np.isfinite(x).all()
        and rate_as_wavelengths(x)
        and np.ptp(x) > 0
        and _measure_steadiness(x) == 1
    )


def _is_spectral(table: Table, found: tuple[int, tuple[bool, int, int]] | None) -> bool:
    """Whether the axis found down the table is one of wavelengths or pixels, and not of times or samples."""
    if not found or _HEADING.fullmatch(label := table.labels.get(found[0], "")):
        return False  # one pixel's intensity may well fall steadily from frame to frame
    role, (is_long, like_wavelengths, _) = labels.guess_role(label), found[1]
    return bool(labels.find_unit(label) or role in AXIS_ROLES or (role == "intensity" and is_long and like_wavelengths))


def _turn_under_headings(table: Table) -> Table | None:
    """The table turned, with an axis made of the wavelengths in the headings of its columns."""
    width = table.values.shape[1]
    x = np.full(width, np.nan)
    for i, label in table.labels.items():
        if match := _HEADING.fullmatch(label):
            x[i] = float(f"{match[1]}.{match[2] or 0}")
    known = x[np.isfinite(x)]
    if known.size < max(WIDE, width - _LOOKED_AT) or not (is_axis(known) and rate_as_wavelengths(known) == 2):
        return None
    first = int(np.argmax(np.isfinite(x)))
    names = {row + 1: name for row, name in table.row_labels.items()}
    names[0] = "wavelength (nm)" if guess_unit(known) == "nm" else "wavelength"
    note = f"The spectra were read along the rows, with the wavelengths in headings such as {table.labels[first]!r}."
    beside = {i: label for i, label in table.labels.items() if not np.isfinite(x[i])}
    return replace(
        table, values=prepend_row(x, table.values).T, labels=names, row_labels=beside, notes=(*table.notes, note)
    )


def _find_axis(table: Table) -> tuple[int, tuple[bool, int, int]] | None:
    """The column that is most like a wavelength axis, and a rank by which to compare it with the best row."""
    height, width = table.values.shape
    if width > WIDE and labels.guess_role(table.labels.get(width - 1, "")) == "wavelength" != labels.guess_role(
        table.labels.get(0, "")
    ):
        last = table.values[:_PROBE, width - 1 :].ravel()
        if is_axis(last := last[find_axis_rows(last)]) and rate_as_wavelengths(last):
            return width - 1, (last.size >= 8, rate_as_wavelengths(last), height)
    corner = table.values[:_PROBE, :WIDE].T
    roles = [labels.guess_role(table.labels.get(i, "")) for i in range(len(corner))]
    filled = [i for i, column in enumerate(corner) if np.isfinite(column).sum() > 1]
    if height < 2 or (len(filled) < 2 and width <= WIDE):
        return None
    columns = {i: corner[i][find_axis_rows(corner[i])] for i in filled[:1]}
    if (
        columns
        and len(filled) == width == 2
        and roles[1] == "intensity"
        and rate_as_wavelengths(x := columns[0])
        and is_axis(x)
    ):
        return 0, (x.size >= 8, rate_as_wavelengths(x), height)  # the usual file, whose intensities need no look
    columns |= {i: corner[i][find_axis_rows(corner[i])] for i in filled[1:]}
    named = [i for role in AXIS_ROLES for i in filled if roles[i] == role and np.ptp(columns[i]) > 0]
    # A corner cell that says "wavelength" may be the name of the row or of the column: the numbers must agree.
    if agreeing := [i for i in named if is_axis(columns[i])]:
        return agreeing[0], (columns[agreeing[0]].size >= 8, rate_as_wavelengths(columns[agreeing[0]]), height)
    steady = [i for i in filled[:_LOOKED_AT] if is_axis(columns[i])]
    if named and height > WIDE > width and not any(rate_as_wavelengths(columns[i]) for i in steady if i < named[0]):
        raise InputError(_FEW_DIGITS)
    # Of two columns, a second one that happens to be steady is still the intensity.
    spectral = [
        i
        for i in steady
        if rate_as_wavelengths(columns[i]) and roles[i] == "intensity" and not (i == filled[-1] and steady[0] < i)
    ]
    if len(spectral) > 1 and _is_cropped_pixels(columns[spectral[0]], columns[spectral[1]]):
        spectral.pop(0)
    others = [i for i in steady if roles[i] == "counter" or i in filled[:2]]
    if len(others) > 1 and len(filled) > 2 and is_counter(columns[others[0]]) and roles[others[1]] != "coordinate":
        others.pop(0)  # a script's row numbers
    if not (candidates := spectral or others):
        return None
    best = candidates[0]
    return best, (columns[best].size >= 8, rate_as_wavelengths(columns[best]), height)


def _is_cropped_pixels(first: Floats, second: Floats) -> bool:
    """Whether whole numbers that count up from anywhere stand before a column of nearly even wavelengths."""
    steps = np.diff(second)
    counting = np.all(first == np.round(first)) and np.all(np.diff(first) == 1)
    return bool(
        counting
        and first.size >= 32
        and rate_as_wavelengths(second) == 2
        and np.ptp(steps) < 0.5 * abs(np.median(steps))
    )


def rate_as_wavelengths(x: Floats) -> int:
    """2 for numbers of the size of wavelengths or wavenumbers, 1 if they would have to be µm, else 0."""
    low, high = x.min(), x.max()
    if low <= 0 or high > 12 * low:
        return 0
    return 2 if (low >= 100 and high <= 1e5) or guess_unit(x) == "m" else int(guess_unit(x) == "um")


def _measure_steadiness(x: Floats) -> float:
    """The share of the steps that go the commoner way, of those that go anywhere."""
    steps = np.diff(x)
    return max((steps > 0).sum(), (steps < 0).sum()) / max(1, np.count_nonzero(steps))


def _is_strict(x: Floats) -> bool:
    return bool((x[1:] > x[:-1]).all() or (x[1:] < x[:-1]).all())


def is_axis(x: Floats) -> bool:
    if x.size < 2:
        return False
    if _is_strict(x):
        return True
    x = x[:: _count_repeats(x)]
    steps = np.diff(x)
    # Rounding can make neighbouring wavelengths equal, but whole numbers that repeat are not wavelengths.
    if (steps == 0).mean() > (0.02 if np.all(x == np.round(x)) else 0.45):
        return False
    if _measure_steadiness(x) >= (0.9 if x.size > 12 else 1):
        return True
    gaps = np.diff(np.sort(x))  # an axis whose rows were shuffled is still evenly spaced
    return x.size >= WIDE and bool(np.mean(np.abs(np.diff(gaps)) < 0.3 * gaps[1:]) > 0.9)


def _count_repeats(x: Floats) -> int:
    """k, where every value stands exactly k times in a row; else 1."""
    changes = np.flatnonzero(np.diff(x)) + 1
    return int(changes[0]) if changes.size >= 7 and np.all(np.diff(changes) == changes[0]) else 1


def find_axis_rows(x: Floats) -> Ints:
    """The rows that have a place on the axis: not those with no value, nor a header's or footer's at its ends."""
    if x.size >= 3 * _STRAYS and x[0] and x[-1] and _is_strict(x) and _has_even_ends(x):
        return np.arange(x.size)
    rows = np.flatnonzero(np.isfinite(x))
    if rows.size < 3 * _STRAYS:
        return rows
    nonzero = np.flatnonzero(x[rows])
    if nonzero.size >= 8 and rate_as_wavelengths(x[rows[nonzero]]) == 2:
        rows = rows[nonzero[0] : nonzero[-1] + 1]  # unused pixels are given a wavelength of 0
    for _ in range(2):
        values = x[rows[:_PROBE]]
        body = values[_STRAYS : values.size - _STRAYS]
        if body.size >= 4 and _measure_steadiness(body) >= 0.9:
            # A stray is far from the rest, by their steps and by the size of the numbers.
            reach = max(20 * np.median(np.abs(np.diff(body))), 0.2 * abs(body[0]))
            jumps = np.flatnonzero(np.abs(np.diff(values[: _STRAYS + 1])) > reach)
            rows = rows[jumps[-1] + 1 :] if jumps.size else rows
        rows = rows[::-1]
    return rows


def _has_even_ends(x: Floats) -> bool:
    """Whether the ends are too close to their neighbours for either to be a stray."""
    return all(abs(x[i] - x[j]) < 0.19 * abs(x[j]) for i, j in ((0, _STRAYS), (-1, -1 - _STRAYS)))


def split_scans(table: Table, x: Floats) -> tuple[Ints, str | None]:
    """Positions in `x`, one row for each spectrum that is stacked in it, and a note if there is anything to say.

    A spectrum that lacks some points repeats its last position.
    """
    everything = np.arange(x.size)
    if _is_strict(x):
        return everything[None], None
    if (repeats := _count_repeats(x)) > 1:
        if table.values.shape[1] > 2 and len(table.labels) < 3 and np.all(x == np.round(x)):
            raise InputError(_COMMAS)
        if table.values.shape[1] < 3 or x.size % repeats:  # with no column to tell frames apart, this is rounding
            raise InputError(f"each of its wavelengths stands {repeats} times; were they saved with too few digits?")
        return everything.reshape(-1, repeats).T, None
    steps = np.diff(x)
    backwards = np.flatnonzero(steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0) + 1
    if backwards.size == 0:
        return everything[None], None
    length = int(backwards[0])
    if length >= 8 and np.array_equal(backwards, np.arange(length, x.size, length)):
        drift = np.abs(x[length:] - x[:-length]).max()
        if drift <= 0.02 * np.ptp(x[:length]):
            if x.size % length:
                raise InputError(f"it is cut short: its last spectrum has {x.size % length} of {length} points")
            return everything.reshape(-1, length), None
    pieces = np.split(everything, backwards)
    lengths, ends = [piece.size for piece in pieces], np.array([x[piece[[0, -1]]] for piece in pieces[:1000]])
    if min(lengths) >= max(8, 0.8 * max(lengths)) and np.ptp(ends, axis=0).max() <= 0.05 * np.ptp(x):
        padded = np.array([np.pad(piece, (0, max(lengths) - piece.size), "edge") for piece in pieces])
        return padded, f"Its stacked spectra have from {min(lengths)} to {max(lengths)} points."
    return everything[None], f"The axis turns back {backwards.size} time(s): the points were sorted into one spectrum."


def find_counted_rows(table: Table, y: Floats) -> Ints:
    """The rows of a lone column of intensities, without the count that may stand at its head."""
    if any(line.startswith("GDBGMNUP") for line in table.above) and y.size - 2 < y[1]:  # the mark of a DOAS .std file
        raise report_cut_short(y.size - 2, int(y[1]), "points")
    start = next((i + 1 for i in range(3) if y[i] == y.size - i - 1), 0)
    return np.arange(start, y.size)
