"""How spectra, instruments and results look in a notebook. The report is built of the same parts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tfit.advice import explain_options
from tfit.report.pages.markup import Html, join_html, render_folded, render_list, render_sentence, render_table, tag

if TYPE_CHECKING:
    from tfit.fitting.result.records import Estimate
    from tfit.fitting.result.result import Result
    from tfit.instrument.instrument import Instrument
    from tfit.spectrum import Spectrum

_SKETCH_COLUMNS = 480
_LONGEST_VALUE = 400
_MOST_FIELDS = 200
_NAMES = {"Tr": ("T", "r"), "Tv": ("T", "v"), "Tr_hot": ("T", "r,hot"), "T_slope": ("T", "slope"), "T": ("T", "")}
_STATUS_COLOURS = {"ok": "#1b7f4b", "warning": "#a85d00", "failed": "#b3261e"}
_STYLE = Html(
    "<style>.tfit table{margin:.4em 0;table-layout:auto}.tfit td,.tfit th{text-align:left!important;max-width:none}"
    ".tfit summary{cursor:pointer}.tfit td>small{display:block}</style>"
)


def render_spectrum(spectrum: Spectrum) -> str:
    return wrap_for_notebook(
        tag("b", spectrum.source or "Spectrum"),
        _sketch_spectrum(spectrum),
        render_table(tabulate_spectrum(spectrum)),
        render_list(spectrum.notes),
        render_keywords(*spectrum.notes),
        render_folded("File header", render_header(spectrum.metadata)),
    )


def render_instrument(instrument: Instrument) -> str:
    return wrap_for_notebook(
        tag("b", f"Instrument {instrument.name}"),
        render_calibration(instrument),
        render_keywords(*instrument.cautions, *instrument.notes),
    )


def render_result(result: Result) -> str:
    from tfit.report.contents import facts, tables

    windows = render_table(tables.tabulate_segments(result), header=True)
    return wrap_for_notebook(
        tag("p", tag("b", facts.name_result(result)), " ", render_badge(result.status)),
        render_temperatures(result),
        render_folded("Each window alone", windows) if facts.is_survey(result) else windows,
        render_explanation(result),
        render_flags(result),
        render_list(map(render_sentence, result.notes)),
        render_keywords(*(flag.message for flag in result.flags), *result.notes),
        render_folded("Atomic lines", render_table(tables.tabulate_atoms(result), header=True)),
        render_folded("Band intensities", render_band_table(result)),
        render_folded("Systematic errors", render_table(tables.tabulate_systematics(result), header=True)),
        render_folded(
            "Populations",
            *(
                render_table(tables.tabulate_populations(*pair), header=True)
                for pair in facts.get_all_systems(result).items()
            ),
        ),
        render_folded("Details of the fit", render_parameters(result)),
        render_folded("What to cite", render_list(result.citations)),
    )


def wrap_for_notebook(*content: object) -> str:
    # These two classes keep Jupyter from reading $...$ in a file name as a formula.
    return str(tag("div", _STYLE, *content, class_="tfit tex2jax_ignore mathjax_ignore"))


def render_keywords(*messages: str) -> Html:
    """Python's spelling of the options that the messages name."""
    keywords = explain_options(*messages)
    return tag("p", tag("small", keywords)) if keywords else Html("")


def render_badge(status: str) -> Html:
    style = f"background:{_STATUS_COLOURS.get(status, '#555')};color:#fff;border-radius:1em;padding:.1em .7em"
    return tag("span", status, class_="status", style=style)


def _render_quantity(role: str) -> Html:
    letter, index = _NAMES.get(role, ("", ""))
    return join_html([tag("i", letter), tag("sub", index)] if letter else [role.replace("_", " ")])


def render_temperatures(result: Result) -> Html:
    from tfit.report.contents import facts, sentences

    rows: list[list[object]] = []
    for name, system in facts.get_all_systems(result).items():
        about = f"{system.dataset}, found beside the named" if name in result.companions else system.dataset
        heading = join_html([facts.get_dataset(result, name).transition, tag("small", about)])
        found = [
            tag(
                "div",
                _render_quantity(role),
                *_state_estimate(estimate),
                " ",
                tag("small", sentences.write_remark(system, role)),
            )
            for role, estimate in facts.list_quantities(result, system).items()
        ]
        rows.append([heading, join_html(found)])
    return render_table(rows, class_="temperatures")


def _state_estimate(estimate: Estimate) -> list[object]:
    value, space, errors = str(estimate).partition(" ")
    return [" not determined"] if estimate.value is None else [" = ", tag("b", value), space, errors]


def render_explanation(result: Result) -> Html:
    from tfit.report.contents import sentences

    return join_html(tag("p", words) for words in sentences.explain_fit(result))


def render_band_table(result: Result) -> Html:
    from tfit.report.contents import peaks

    rows = peaks.tabulate_bands(result)
    return join_html([render_table(rows, header=True), tag("p", peaks.explain_band_areas(result))] if rows else [])


def render_methods(result: Result) -> Html:
    return join_html(tag("p", words) for words in (result.methods().split("\n\n") if result.systems else ()))


def render_flags(result: Result) -> Html:
    return render_list(
        (join_html([tag("b", flag.code), ": ", render_sentence(flag.message)]) for flag in result.flags), class_="flags"
    )


def render_parameters(result: Result) -> Html:
    from tfit.report.contents import tables

    pairs = [[f"correlation of {one} and {other}", f"{r:+.2f}"] for one, other, r in tables.list_correlations(result)]
    return render_table(tables.tabulate_parameters(result) + pairs)


def tabulate_spectrum(spectrum: Spectrum) -> list[list[str]]:
    x, finite = spectrum.wavelength_nm, spectrum.intensity[np.isfinite(spectrum.intensity)]
    unit = {"nm": f"nm in {spectrum.medium}", "pixel": "pixels", "unknown": "(unit not stated)"}[spectrum.x_unit]
    rows = {
        "axis": f"{x[0]:.6g} to {x[-1]:.6g} {unit}, {x.size} points",
        "intensity": finite.size and f"{finite.min():.5g} to {finite.max():.5g}",
        "errors": spectrum.sigma is not None and "given for each point",
        "missing points": x.size - finite.size,
        "saturated points": spectrum.saturation is not None and int(spectrum.saturation.sum()),
        "column": spectrum.column,
        "frame": spectrum.frame,
    }
    place = (
        [] if spectrum.coordinate is None else [[spectrum.coordinate_name or "coordinate", f"{spectrum.coordinate:g}"]]
    )
    return [[name, str(value)] for name, value in rows.items() if value] + place


def render_header(metadata: Mapping[str, Any]) -> Html:
    def cut(value: object) -> str:
        text = str(value)
        return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"

    rows = [[cut(key), cut(value)] for key, value in list(metadata.items())[:_MOST_FIELDS]]
    if len(metadata) > len(rows):
        rows.append(["…", f"and {len(metadata) - len(rows)} more fields"])
    return render_table(rows)


def render_calibration(instrument: Instrument) -> Html:
    shapes = [
        [
            f"slit function at {anchor.wavelength_nm:.1f} nm" if instrument.lines else "slit function",
            f"{anchor.profile.kind}, FWHM {float(instrument.fwhm_nm(anchor.wavelength_nm)):.3g} nm"
            + (f", misses the lamp by {anchor.misfit:.1%} of its peak" if instrument.lines else ""),
        ]
        for anchor in instrument.anchors
    ]
    response = instrument.response_curve
    shapes.append(["response", "{:.1f} to {:.1f} nm".format(*response.range_nm) if response else "not calibrated"])
    doubts = list(instrument.cautions)
    if instrument.nominal:
        doubts.append("This instrument is nominal, not measured.")
    return join_html(
        [
            render_table(shapes),
            render_list((join_html([tag("b", "Warning: "), doubt]) for doubt in doubts), class_="flags"),
            render_list(map(render_sentence, instrument.notes)),
            render_folded(f"Lamp lines ({len(instrument.lines)})", render_lamp_lines(instrument)),
        ]
    )


def render_lamp_lines(instrument: Instrument) -> Html:
    rows = [
        [
            f"{line.element} {line.reference_nm:.3f}",
            f"{line.position:.3f}",
            f"{line.residual_nm:+.4f}",
            "" if line.fwhm_nm is None else f"{line.fwhm_nm:.4f} ± {line.fwhm_sigma_nm or 0:.4f}",
            ", ".join(word for word, applies in (("saturated", line.saturated), ("blend", line.blended)) if applies),
        ]
        for line in instrument.lines
    ]
    return render_table([["Line, nm (air)", "Seen at", "Residual, nm", "FWHM, nm", ""], *rows], header=True)


def _sketch_spectrum(spectrum: Spectrum) -> Html:
    """The outline as a small drawing, without the wait for matplotlib."""
    known = np.isfinite(spectrum.intensity)
    x, y = spectrum.wavelength_nm[known], spectrum.intensity[known]
    if x.size < 2 or not np.ptp(x):
        return Html("")
    columns, starts = np.unique(((x - x[0]) / np.ptp(x) * _SKETCH_COLUMNS).astype(int), return_index=True)
    y = 98 - 96 * (y - y.min()) / (np.ptp(y) or 1.0)
    ends = zip(columns, np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts), strict=True)
    points = " ".join(f"{column},{low:.1f} {column},{high:.1f}" for column, low, high in ends)
    line = tag("polyline", points=points, fill="none", stroke="currentColor", stroke_width=0.8)
    return tag("svg", line, width=_SKETCH_COLUMNS, height=100, style="display:block;margin:.4em 0")
