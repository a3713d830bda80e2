"""The Boltzmann plot of a fit with free populations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tfit.errors import InputError
from tfit.fitting.records import Population
from tfit.radiation.emitters import KELVIN_PER_CM
from tfit.report import figures
from tfit.report.figures import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from tfit.fitting.result import Result

_DETECTED_SIGMAS = 2.0
_MARKERS = "os^Dv<>p"


def plot_populations(result: Result, ax: Axes | None = None) -> Axes:
    """Populations per state against energy. A level within 2σ of zero is drawn as an upper limit."""
    name, levels = _free_levels(result)
    ax = ax or figures.shown_figure().subplots()
    ax.set_yscale("log")
    if levels[0].N is None:
        _draw_levels(ax, levels, 0, "")
        for each in filter(_detected, levels):
            place = each.energy_cm, each.value + (each.sigma or 0)
            ax.annotate(f"v′ = {each.v}", place, (0, 4), textcoords="offset points", ha="center", fontsize="x-small")
    else:
        for index, v in enumerate(sorted({each.v for each in levels if _detected(each)})):
            _draw_levels(ax, [each for each in levels if each.v == v], index, f"v′ = {v}")
    if values := [each.value for each in levels if _detected(each)]:
        ax.set_ylim(min(values) / 3, max(values) * 2.5)
    if not all(map(_detected, levels)):
        ax.plot([], [], linestyle="", marker="$↓$", color=figures.GUIDE, label="upper limit (2σ)")
    if entries := len(ax.get_legend_handles_labels()[0]):
        ax.legend(frameon=False, fontsize="small", ncols=1 + entries // 7)
    energy = "Vibrational energy" if levels[0].N is None else "Energy"
    ax.set(xlabel=f"{energy} in the upper state (cm$^{{-1}}$)", ylabel="Relative population per state")
    ax.margins(x=0.06)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if _is_narrow(ax) and f"{y:e}"[0] in "25" else "")
    figures.frame(ax)
    figures.set_title(ax, f"{name} in {figures.short_name(result.spectrum)}")
    return ax


def _is_narrow(ax: Axes) -> bool:
    return bool(np.ptp(np.log10(ax.get_ylim())) < 2.5)


def _free_levels(result: Result) -> tuple[str, tuple[Population, ...]]:
    for name, system in result.systems.items():
        if system.populations:
            return name, system.populations
    if result.status == "failed":
        raise InputError(f"The fit failed, so it has no populations. {result.flags[0].message}")
    raise InputError('A Boltzmann plot needs a fit with populations="vibrational" or "rotational".')


def _detected(level: Population) -> bool:
    return level.sigma is not None and level.value > _DETECTED_SIGMAS * level.sigma


def _draw_levels(ax: Axes, levels: Sequence[Population], index: int, name: str) -> None:
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    energy_cm, value, sigma = np.array([(each.energy_cm, each.value, each.sigma) for each in levels], float).T
    seen = np.array([_detected(each) for each in levels])
    size = 4.5 if len(levels) < 20 else 3.0
    ax.errorbar(energy_cm[seen], value[seen], sigma[seen], fmt=marker, color=colour, ms=size, lw=0.8, label=name)
    limit = (value + _DETECTED_SIGMAS * sigma)[~seen]
    ax.plot(energy_cm[~seen], limit, linestyle="", marker="$↓$", color=colour, alpha=0.5, markeredgewidth=0)
    known = seen & (sigma > 0)
    if known.sum() >= 3 and not index:
        slope, offset = np.polyfit(energy_cm[known], np.log(value[known]), 1, w=value[known] / sigma[known])
        if slope < 0:
            ends = energy_cm[known][[0, -1]]
            label = f"straight line{name and f' through {name}'}: about {float(f'{-KELVIN_PER_CM / slope:.2g}'):.0f} K"
            ax.plot(ends, np.exp(offset + slope * ends), "--", color=figures.DATA, linewidth=0.8, label=label)
