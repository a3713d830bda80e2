"""What all figures share: colours, axes, and text that stays text."""

from __future__ import annotations

import os
import re
import textwrap
import zlib
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import font_manager, rc_context, rcParams
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, AutoMinorLocator

from tfit.arrays import Bools, Floats, Ints
from tfit.errors import InputError
from tfit.files import replacing
from tfit.fitting.problem.terms import name_suffix
from tfit.fitting.result.records import Estimate
from tfit.fitting.values import Span, check_span, make_choice_check
from tfit.molecule.catalogue import systems
from tfit.report.contents.facts import format_cell, strip_folders
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DATA, FIT, LEFT_OUT, GUIDE = "#404040", "#d55e00", "#0072b2", "#8c8c8c"
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b")  # colour-blind safe
# In the order of the bundled systems, so that the commonest get the colours that the colour-blind tell apart.
_SYSTEM_COLOURS = (
    *("#56b4e9", "#cc79a7", "#e69f00", "#009e73", "#0072b2", "#8c564b", "#bcbd22", "#17415f", "#e377c2"),
    *("#17becf", "#b5651d", "#637939", "#ad494a", "#74c476", "#6b6ecf", "#843c39", "#8c6d31", "#7b4173"),
)
WIDTH_IN = 7.2  # two journal columns
FORMATS = ("png", "svg", "pdf")
STYLES = ("full", "plain")
Size = float | tuple[float, float] | str | None  # in cm: the width, or width and height
_CM_PER_IN = 2.54
_SIDES_CM = (4, 100)  # any smaller has no room for its lettering, and any larger is a mistake of unit
_NARROW_IN = 4.7
_NARROW_FONT_PT = 8.0
_DPI = 300
_GAP_STEPS = 8
_LONGEST_NAME = 60
_SYMBOLS = {
    "T": "$T$",
    "T_slope": r"$T_\mathrm{slope}$",
    "Tr": r"$T_\mathrm{r}$",
    "Tv": r"$T_\mathrm{v}$",
    "Tr_hot": r"$T_\mathrm{r,hot}$",
    "hot_fraction": "hot fraction",
    "optical_depth": "optical depth",
}


@dataclass(frozen=True)
class Look:
    """The size and style of a figure. Without a height, the drawing chooses one."""

    width_in: float = WIDTH_IN
    height_in: float | None = None
    plain: bool = False
    range_nm: Span | None = None
    labels: bool = True

    @classmethod
    def of(cls, size_cm: Any = None, style: str | None = None, ax: Axes | None = None) -> Look:
        """From a width or (width, height) in cm, also as text such as "8.5x6"; or from the axes that the user gave."""
        plain = make_choice_check(*STYLES)("plot style", style or STYLES[0]) == "plain"
        if ax is not None:
            if size_cm is not None:
                raise InputError("A size is that of a new figure: give size_cm or ax, not both.")
            if not hasattr(ax, "bbox"):
                raise InputError(f"ax is a Matplotlib Axes, not {ax!r:.60}; .plot().figure.savefig(name) saves a file.")
            return cls(ax.bbox.width / ax.figure.dpi, None, plain)
        if size_cm is None:
            return cls(plain=plain)
        try:
            sides = np.array(re.split("[x×]", size_cm.lower()) if isinstance(size_cm, str) else size_cm, float).ravel()
        except (TypeError, ValueError):
            sides = np.array([])
        if sides.size not in (1, 2) or not all(_SIDES_CM[0] <= side <= _SIDES_CM[1] for side in sides):
            raise InputError(
                f"A plot's size is its width, or width and height, each {_SIDES_CM[0]} to {_SIDES_CM[1]} cm: "
                f"not {size_cm!r:.60}."
            )
        return cls(sides[0] / _CM_PER_IN, sides[1] / _CM_PER_IN if sides.size == 2 else None, plain)

    def choose_view(self, range_nm: Any, labels: bool) -> Look:
        return replace(
            self, range_nm=None if range_nm is None else check_span("A plot's range", range_nm), labels=labels
        )

    @property
    def narrow(self) -> bool:
        return self.width_in < _NARROW_IN

    def fonts(self, crowded: bool = False) -> AbstractContextManager[None]:
        """Within this, a narrow or crowded figure is lettered as a journal's column is.

        Make a shown figure before: the first one switches a notebook's display on, which leaving this would undo.
        """
        return rc_context({"font.size": min(rcParams["font.size"], _NARROW_FONT_PT)} if self.narrow or crowded else {})


_USUAL = Look()


def make_shown_figure(look: Look = _USUAL) -> Figure:
    """A figure that a notebook displays and plt.show() opens."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=_choose_size_in(look), layout="constrained")


def make_hidden_figure(look: Look = _USUAL) -> Figure:
    """A figure unknown to pyplot, for files and pages."""
    return Figure(figsize=_choose_size_in(look), layout="constrained")


def _choose_size_in(look: Look) -> tuple[float, float]:
    return look.width_in, look.height_in or min(4.0, 0.85 * look.width_in)


def choose_colour(system: str) -> str:
    """A system's colour, which is the same in every figure. It may be named as in a table's column: N2p for N2+."""
    if not system:
        return FIT
    bundled, key = [name_suffix(name) for name in systems()], name_suffix(system)
    index = bundled.index(key) if key in bundled else zlib.crc32(key.encode(errors="replace"))
    return _SYSTEM_COLOURS[index % len(_SYSTEM_COLOURS)]


def is_narrow(ax: Axes) -> bool:
    return bool(ax.bbox.width / ax.figure.dpi < _NARROW_IN)


def get_plot_format(path: str | os.PathLike[str]) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise InputError(f"A plot's name must end in .png, .svg or .pdf, not {os.fspath(path)!r}.")
    return ending


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft, rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(draft, format=get_plot_format(path), dpi=_DPI)


def style_frame(ax: Axes) -> None:
    ax.xaxis.set_minor_locator(AutoMinorLocator())
    ax.tick_params(which="both", direction="in", top=True, right=True)
    # Ticks are made as they are needed, by when a narrow figure's smaller font is no longer the default.
    ax.tick_params(labelsize=font_manager.FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points())
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            if isinstance(locator := axis.get_major_locator(), AutoLocator):
                locator.set_params(steps=[1, 2, 5, 10])  # steps of 2.5 need a further digit, and then collide
            ax.ticklabel_format(axis=axis.axis_name, useOffset=False, useMathText=True, scilimits=(-3, 6))  # type: ignore[arg-type]


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(make_drawable(text), fontsize="medium", parse_math=False, usetex=False)


def make_drawable(text: str) -> str:
    """With ? for the characters that the font lacks, each of which would raise a warning."""
    families = font_manager.FontProperties().get_family()
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in families
    ]
    return "".join(c if c.isprintable() and any(f.get_char_index(ord(c)) for f in fonts) else "?" for c in text)


def escape_mathtext(text: str) -> str:
    """A user's name, safe to stand beside mathtext."""
    return make_drawable(text).replace("$", r"\$")


def wrap_text(text: str, letters: int) -> list[str]:
    return textwrap.wrap(escape_mathtext(text), max(letters, 20), break_on_hyphens=False)


def shorten_name(name: str, letters: int) -> str:
    return name if len(name) <= letters else f"{name[: letters // 2]}…{name[-letters // 2 :]}"


def name_spectrum(spectrum: Spectrum) -> str:
    """The file without its folders, and the frame."""
    name = shorten_name(strip_folders(spectrum.source) or "Spectrum", _LONGEST_NAME)
    return name + (f", frame {spectrum.frame}" if spectrum.frame else "")


def label_axis(spectrum: Spectrum) -> str:
    if spectrum.x_unit == "nm":
        return f"Wavelength in {spectrum.medium} (nm)"
    return "Pixel" if spectrum.x_unit == "pixel" else "Wavelength (unit not stated)"


def label_file_axis(spectrum: Spectrum) -> str:
    """For a chart beside which windows, masks and warnings are given, as they are on the uncorrected axis."""
    return "Wavelength on the file's axis (nm)" if spectrum.x_unit == "nm" else label_axis(spectrum)


def format_formula(system: str) -> str:
    """N2+ as a chemist writes it; any other name as it is."""
    if not (match := re.fullmatch(r"([A-Z][A-Za-z]*)(\d)([+p]?)(-[A-Z])?", system)):
        return escape_mathtext(system)
    return f"{match[1]}$_{match[2]}{'^+' if match[3] else ''}${match[4] or ''}"


def format_symbol(role: str) -> str:
    return _SYMBOLS.get(role, role)


def format_equation(name: str, estimate: Estimate, name_errors: bool = True) -> str:
    if estimate.value is None:
        return f"{name} not determined"
    if not name_errors:
        return f"{name} = {format_cell(estimate)} {estimate.unit}"
    return f"{name} = {estimate}".replace("(systematic)", "(syst.)")


def find_gaps(x: Floats) -> Ints:
    """The indices of the points that follow a gap in the axis."""
    steps = np.diff(x)
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    beside = np.pad(steps, 1)  # a stretch of coarse pixels is no gap
    return np.flatnonzero(steps > _GAP_STEPS * np.maximum(np.maximum(beside[:-2], beside[2:]), usual)) + 1


def break_at_gaps(x: Floats, y: Floats | Bools) -> tuple[Floats, Floats]:
    """With NaN in the axis's gaps, so that no line is drawn across them."""
    after = find_gaps(x)
    return np.insert(x, after, np.nan), np.insert(np.asarray(y, float), after, np.nan)
