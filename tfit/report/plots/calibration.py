"""A calibration in a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tfit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from tfit.arrays import Floats
    from tfit.instrument.instrument import Instrument
    from tfit.instrument.response import Response

_MAX_LABELS = 24


def plot_instrument(instrument: Instrument, ax: Axes | None = None) -> Axes:
    """The slit function on `ax`, or every panel on a new figure, whose slit-function axes are returned."""
    if ax is not None:
        if not hasattr(ax, "set_yscale"):
            raise InputError(f"An instrument is drawn on Matplotlib's axes: got {ax!r:.40}.")
        _draw_shapes(instrument, ax)
        return ax
    import matplotlib.pyplot as plt  # only so that a notebook or a script can show the figure

    return _draw_all(instrument, plt.figure(layout="constrained"))


def draw_calibration(instrument: Instrument) -> Figure:
    """The figure to judge a calibration by, unknown to pyplot."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    _draw_all(instrument, figure)
    return figure


def draw_calibration_panels(instrument: Instrument) -> dict[str, Figure]:
    """The same panels under their captions, each small enough to be read on a phone."""
    from matplotlib.figure import Figure

    figures = {}

    def panel(caption: str, *heights: float) -> list[Axes]:
        figures[caption] = figure = Figure(figsize=(4.4, 3.3), layout="constrained")
        return list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])

    if instrument.traces:
        _draw_lamp(instrument, panel("The lamp, with a tick on each named line", 1)[0], spacing=0.035)
    for caption, wings in (("The slit function", False), ("Its wings", True)):
        above, *below = panel(caption, *((3, 1) if instrument.traces else (1,)))
        _draw_shapes(instrument, above, wings=wings)
        for ax in below:
            _draw_misfit(instrument, ax, above)
    if instrument.lines:
        _draw_axis(instrument, *panel("Each line's miss on the fitted axis", 1))
        _draw_widths(instrument, *panel("The widths, and the curve that fits use", 1))
    if instrument.response_curve is not None:
        draw_response(instrument.response_curve, *panel("The response", 1))
    return figures


def draw_response(response: Response, ax: Axes) -> None:
    ax.plot(response.wavelength_nm, response.counts_per_photon)
    ax.set(xlabel="Wavelength (nm)", ylabel="Counts per photon (relative)", ylim=(0, 1.05))


def _draw_all(instrument: Instrument, figure: Figure) -> Axes:
    rows = [["shape", "wings"]]
    if instrument.traces:
        rows = [["lamp", "lamp"], *rows, ["misfit", "wing misfit"]]
    if instrument.lines:
        rows.append(["axis", "width"])
    if instrument.response_curve is not None:
        rows.append(["response", "response"])
    heights = [1.4 if row[0] == "misfit" else 3.0 for row in rows]
    figure.set_size_inches(10, sum(heights) + 0.5)
    figure.suptitle(instrument.name, parse_math=False)
    panels = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    _draw_shapes(instrument, panels["shape"])
    _draw_shapes(instrument, panels["wings"], wings=True)
    if instrument.traces:
        _draw_lamp(instrument, panels["lamp"])
        _draw_misfit(instrument, panels["misfit"], panels["shape"])
        _draw_misfit(instrument, panels["wing misfit"], panels["wings"])
    if instrument.lines:
        _draw_axis(instrument, panels["axis"])
        _draw_widths(instrument, panels["width"])
    if (response := instrument.response_curve) is not None:
        draw_response(response, panels["response"])
    return panels["shape"]


def _list_cores(instrument: Instrument) -> list[tuple[str, Floats, Floats, Floats]]:
    """The pixels of the lines that gave a shape, in their anchor's colour."""
    anchors_nm = np.array([anchor.wavelength_nm for anchor in instrument.anchors])
    return [
        (f"C{np.abs(anchors_nm - reference_nm).argmin()}", offsets, counts, fitted)
        for trace in instrument.traces
        for reference_nm, offsets, counts, fitted in trace.cores
    ]


def _draw_shapes(instrument: Instrument, ax: Axes, *, wings: bool = False) -> None:
    reach = 8 if wings else 2.5
    u = np.linspace(-reach, reach, 801)
    for number, anchor in enumerate(instrument.anchors):
        profile = instrument.profile(anchor.wavelength_nm)
        place = f"{anchor.wavelength_nm:.1f} nm: " if instrument.lines else ""
        label = f"{place}{profile.kind}, {profile.fwhm_nm:.3g} nm"
        ax.plot(u, profile.shape(u * profile.shape.width), color=f"C{number}", lw=1, label=label)
    for colour, offsets, counts, _ in _list_cores(instrument):
        ax.plot(offsets, counts, ".", color=colour, ms=3)
    ax.set(xlim=(-reach, reach), xlabel="Offset from the line (FWHM)", ylabel="Relative height")
    if wings:
        ax.set(yscale="log", ylim=(1e-4, 2))
    else:
        ax.legend(fontsize="x-small", frameon=False, loc="upper left", handlelength=1)


def _draw_misfit(instrument: Instrument, ax: Axes, above: Axes) -> None:
    for colour, offsets, counts, fitted in _list_cores(instrument):
        ax.plot(offsets, 100 * (counts - fitted), ".", color=colour, ms=3)
    ax.axhline(0, color="0.5", lw=0.5)
    ax.set(xlim=above.get_xlim(), xlabel=above.get_xlabel(), ylabel="Residual (%)")
    above.set_xlabel("")


def _draw_lamp(instrument: Instrument, ax: Axes, spacing: float = 0.014) -> None:
    tallest = max(line.height for line in instrument.lines)
    for trace in instrument.traces:
        counts = trace.counts - np.nanpercentile(trace.counts, 25)
        ax.plot(trace.wavelength_nm, np.maximum(counts, 1e-4 * tallest), color="0.3", lw=0.5)
        if trace.saturated.any():
            ax.plot(trace.wavelength_nm[trace.saturated], counts[trace.saturated], "r.", ms=4, label="saturated")
    ax.set(yscale="log", ylim=(2e-4 * tallest, 30 * tallest), xlabel="Wavelength (nm)", ylabel="Counts")
    ax.margins(x=0)
    labelled: list[float] = []
    for line in sorted(instrument.lines, key=lambda line: -line.height):
        ax.plot(line.reference_nm, 1.4 * line.height, "|", color="C0")
        room = all(abs(line.reference_nm - other) > spacing * np.ptp(ax.get_xlim()) for other in labelled)
        if room and len(labelled) < _MAX_LABELS:
            labelled.append(line.reference_nm)
            text = f"{line.reference_nm:.2f}"
            ax.text(line.reference_nm, 2.2 * line.height, text, rotation=90, ha="center", fontsize="x-small")
    if handles := ax.get_legend_handles_labels()[0]:
        ax.legend(handles=handles[:1], fontsize="x-small", loc="lower right")


def _draw_axis(instrument: Instrument, ax: Axes) -> None:
    for saturated, style, label in ((False, "C0o", None), (True, "rx", "saturated")):
        if lines := [line for line in instrument.lines if line.saturated == saturated]:
            ax.plot([x.reference_nm for x in lines], [x.residual_nm for x in lines], style, ms=4, label=label)
    ax.axhline(0, color="0.5", lw=0.5)
    reach = 1.2 * max(0.05 * min(instrument.widths.fwhm_nm), *(abs(line.residual_nm) for line in instrument.lines))
    ax.set(xlabel="Wavelength (nm)", ylabel="Axis residual (nm)", ylim=(-reach, reach))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="x-small")


def _draw_widths(instrument: Instrument, ax: Axes) -> None:
    sized = [(x.reference_nm, x.fwhm_nm, x.fwhm_sigma_nm or 0) for x in instrument.lines if x.fwhm_nm is not None]
    reference_nm, fwhm_nm, sigma_nm = np.array(sized).reshape(-1, 3).T
    ax.errorbar(reference_nm, fwhm_nm, sigma_nm, fmt="o", ms=4, lw=1)
    wavelength_nm = np.linspace(instrument.lines[0].reference_nm - 2, instrument.lines[-1].reference_nm + 2, 300)
    curve = instrument.fwhm_nm(wavelength_nm)
    sigma = np.interp(wavelength_nm, instrument.widths.wavelength_nm, instrument.widths.relative_sigma)
    ax.plot(wavelength_nm, curve, "k", lw=1)
    ax.fill_between(wavelength_nm, curve * (1 - sigma), curve * (1 + sigma), color="0.85", zorder=0)
    ax.set(xlabel="Wavelength (nm)", ylabel="FWHM (nm)", ylim=(0.7 * curve.min(), 1.3 * curve.max()))
