"""Reports, and the page of one fit."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Unpack

from tfit.errors import InputError
from tfit.files import write_text
from tfit.fitting.options import FileOptions
from tfit.fitting.result.result import Result
from tfit.fitting.result.storage import summarise_settings
from tfit.report.contents import facts, tables
from tfit.report.contents.peaks import name_band
from tfit.report.contents.trend import list_temperature_columns
from tfit.report.pages import charts, display
from tfit.report.pages.markup import Html, join_html, render_folded, render_list, render_sentence, render_table, tag
from tfit.report.pages.page import render_page, render_picture, render_section
from tfit.report.pages.provenance import render_citations, render_settings
from tfit.report.pages.refits import Refits
from tfit.report.pages.series_page import render_series_page
from tfit.report.plots import figures
from tfit.report.plots.boltzmann import plot_populations
from tfit.report.plots.calibration import draw_calibration

if TYPE_CHECKING:
    import pandas as pd

_ERRORS = "Each ± is one standard deviation. That of the fit allows for unequal and correlated noise and for the lamp."
_NO_BUDGET = "No systematic errors were worked out. They are often the larger part: ask for them with --budget."


def write_report(
    outcome: Result | pd.DataFrame, path: str | os.PathLike[str], spectra: Any = None, **options: Unpack[FileOptions]
) -> None:
    """Write one self-contained HTML page of a fit or of a series.

    In a series' page a click on a point shows that row's fit. A table keeps no curves, so up to 200 spectra are fitted
    again for the page, with the settings that the table records.

    Args:
        outcome: A result of `tfit.fit`, or a table of `tfit.fit_series`.
        path: The file, which is replaced if it exists.
        spectra: For a table, what `tfit.fit_series` was given; by default the files that the table names.
        **options: For a table, the options of `tfit.fit_series` that it records by name only or not at all: the
            instrument, lamp or fwhm_nm, a dark, background or response, your own dataset, and those of reading.

    Example:
        >>> table = tfit.fit_series([tfit.example("cn_synthetic.csv")] * 2, "CN", fwhm_nm=0.1)
        >>> tfit.write_report(table, "series.html", fwhm_nm=0.1)
    """
    if not isinstance(outcome, Result):
        list_temperature_columns(outcome)  # which refuses anything but a series' table
        return write_text(path, render_series_page(outcome, Refits.behind(outcome, spectra, options)))
    if spectra is not None or options:
        raise InputError("A result holds its spectrum and settings, so its report takes neither.")
    write_text(path, _render_fit_page(outcome))


def _render_fit_page(result: Result) -> str:
    failed, spectrum = result.status == "failed", result.spectrum
    name = figures.name_spectrum(spectrum)
    if result._others:
        name += f" and {len(result._others)} more"
    facts = [
        ["file", spectrum.source or "none"],
        *display.tabulate_spectrum(spectrum),
        ["SHA-256", result.input_sha256],
    ]
    facts += [["further file", other.source or "none"] for other, _ in result._others]
    return render_page(
        name,
        tag("h1", name, " ", display.render_badge(result.status)),
        display.render_temperatures(result),
        tag("p", "The fit failed, so there are no temperatures." if failed else _ERRORS, class_="aside"),
        display.render_explanation(result),
        render_section("Why it failed" if failed else "Read before using these numbers", display.render_flags(result)),
        render_section("Spectrum" if failed else "Fit and residual", *charts.render_fit_charts(result)),
        render_section("Windows", render_table(tables.tabulate_segments(result), header=True)),
        render_section("Each band's share of the fitted signal", _render_band_shares(result)),
        render_section("Band intensities", display.render_band_table(result)),
        render_section("Atomic lines", render_table(tables.tabulate_atoms(result), header=True)),
        render_section("Populations", *_render_populations(result)),
        render_section("Systematic errors", *([] if failed else _render_systematics(result))),
        render_section(
            "Details of the fit",
            display.render_parameters(result),
            _render_outliers(result),
            render_list(map(render_sentence, result.notes)),
        ),
        render_section("Methods", display.render_methods(result)),
        render_section("Calibration", *_render_apparatus(result)),
        render_section(
            "Input", render_table(facts), render_folded("File header", display.render_header(spectrum.metadata))
        ),
        render_settings(summarise_settings(result._settings), result.versions),
        render_citations(result.citations),
    )


def _render_band_shares(result: Result) -> Html:
    shown = facts.list_bands(result)[: charts.MOST_BANDS]
    items = [
        join_html(
            [
                charts.render_band_switch(result, rank, f"{band.system} {name_band(result, band)}"),
                tag("span", f"{band.share:.1%}"),
            ]
        )
        for rank, band in enumerate(shown)
    ]
    if shown and (rest := 1 - sum(band.share for band in shown)) >= 0.0005:
        items.append(join_html([tag("span", "fainter bands"), tag("span", f"{rest:.1%}")]))
    return render_list(items, class_="bands")


def _render_populations(result: Result) -> list[Html]:
    parts = []
    for name, system in facts.get_all_systems(result).items():
        if system.populations:
            figure = figures.make_hidden_figure()
            plot_populations(result, figure.subplots(), system=name)
            levels = render_table(tables.tabulate_populations(name, system), header=True)
            parts += [
                render_picture(figure, f"Boltzmann plot of {name}"),
                render_folded(f"Table of the levels of {name}", levels),
            ]
    return parts


def _render_systematics(result: Result) -> list[Html]:
    if not result.budget:
        return [
            tag("p", "There is no temperature to vary." if result._settings.budget else render_sentence(_NO_BUDGET))
        ]
    explained = tag("p", "How far each temperature moves when the fit is repeated with one change.", class_="aside")
    return [explained, render_table(tables.tabulate_systematics(result), header=True, class_="budget")]


def _render_outliers(result: Result) -> Html:
    rows = [
        [f"{outlier.lo_nm:.3f} to {outlier.hi_nm:.3f}", f"{outlier.peak_nm:.3f}", outlier.cause]
        for outlier in result.outliers
    ]
    return render_table([["Left out, nm", "Peak, nm", "Likely cause"], *rows], header=True)


def _render_apparatus(result: Result) -> list[Html]:
    instrument = result._settings.instrument
    if instrument is None:
        fitted = "No lamp or instrument was given, so the slit function was fitted."
        return [] if result.status == "failed" else [tag("p", fitted)]
    parts = [tag("p", tag("b", instrument.name)), display.render_calibration(instrument)]
    if instrument.lines or instrument.response_curve or instrument.anchors[0].profile.kind.lower() != "gaussian":
        figure = draw_calibration(instrument)
        figure.suptitle("")
        parts.append(render_picture(figure, "The lamp, the slit function and the wavelength axis"))
    return parts
