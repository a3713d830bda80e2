"""The files that the page offers, written by the same functions as the command's."""

import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path

import tfit
from tfit.app.session import Outcome
from tfit.errors import InputError
from tfit.files import write_text
from tfit.fitting.options import FileOptions, list_declared
from tfit.fitting.values import Span
from tfit.io.workbook import write_workbook
from tfit.report.curves import write_curves
from tfit.report.plots.figures import FORMATS
from tfit.report.plots.fit import save_plot

_OF_RESULT = (*(f"figure.{ending}" for ending in FORMATS), "curves.csv", "curves.xlsx", "report.html", "methods.txt")
_OF_SERIES = (*(f"trend.{ending}" for ending in FORMATS), "table.xlsx", "series.html")
_drawing = threading.Lock()  # Matplotlib's settings are common to all threads


def build_download(outcome: Outcome, folder: Path, name: str, look: Mapping[str, str], view_nm: Span | None) -> bytes:
    """`folder` is that of the dropped spectra, `look` holds a figure's size and labels, and `view_nm` its range."""
    with _drawing, tempfile.TemporaryDirectory() as scratch:
        if name in _OF_RESULT and outcome.result is not None and not outcome.error:
            _write_result(outcome.result, Path(scratch, name), look, view_nm)
        elif name in _OF_SERIES and outcome.table is not None:
            _write_series(outcome, folder, Path(scratch, name), look)
        else:
            raise InputError(f"There is no {name} to download.")
        return Path(scratch, name).read_bytes()


def _write_result(result: tfit.Result, path: Path, look: Mapping[str, str], view_nm: Span | None) -> None:
    if path.stem == "figure":
        shift_nm = result.shift_nm.value or 0.0  # the chart is on the file's axis, and the figure on the corrected one
        range_nm = view_nm and (view_nm[0] - shift_nm, view_nm[1] - shift_nm)
        save_plot(result, path, look.get("size"), "plain", range_nm, labels=look.get("labels") != "no")
    elif path.stem == "curves":
        write_curves(result, path)
    elif path.stem == "report":
        result.report(path)
    else:
        write_text(path, result.methods() + "\n")


def _write_series(outcome: Outcome, folder: Path, path: Path, look: Mapping[str, str]) -> None:
    table, choices = outcome.table, outcome.choices
    assert table is not None
    if path.stem == "trend":
        save_plot(table, path, look.get("size"))
    elif path.stem == "table":
        write_workbook(path, list(table), table.itertuples(index=False))
    else:
        keywords = {
            name: value for name, value in choices.build_keywords(True).items() if name in list_declared(FileOptions)
        }
        keywords |= {name: folder / value for name, value in keywords.items() if value in choices.helpers.values()}
        tfit.write_report(table, path, [folder / name for name in choices.spectra], **keywords)
