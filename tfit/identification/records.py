"""What `tfit.identify` returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from tfit.fitting.result.result import Result
from tfit.fitting.result.storage import make_plain
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1


@dataclass(frozen=True)
class Head:
    """A band's maximum, on the file's axis. `band` is such as "0-0"; None outside the windows that were fitted."""

    observed_nm: float
    band: str | None
    height: float


@dataclass(frozen=True)
class System:
    """The evidence for a band system.

    Attributes:
        sure: Whether it was fitted, stands clear of the residual, and has shape enough to give a temperature.
        heads: The tallest first.
        windows_nm: Where it was fitted; empty if only the pattern of its heads was recognised.
        contrast: Its tallest peak over the rms of the fit's residual where it is bright; None if it was not fitted.
    """

    sure: bool
    heads: tuple[Head, ...]
    windows_nm: tuple[tuple[float, float], ...] = ()
    contrast: float | None = None


@dataclass(frozen=True)
class Line:
    """A peak that belongs to no band.

    Attributes:
        species: Such as "Fe I"; None if no table surely explains it.
        wavelength_nm: On the true axis as far as that is known, in the file's medium.
        area: In the file's unit × nm.
        observed_nm: On the file's axis.
        table_nm: The strongest of the species' lines beneath it, in the file's medium.
    """

    species: str | None
    wavelength_nm: float
    area: float
    observed_nm: float
    height: float
    fwhm_nm: float
    table_nm: float | None = None


@dataclass(frozen=True)
class Element:
    """The evidence for an atom or ion.

    Attributes:
        lines_nm: The table's wavelengths of the lines that were seen, the largest first.
        missing_nm: Those that should have shown beside them and did not.
        log10_odds: For it, against chance coincidences, once the axis is right.
    """

    lines_nm: tuple[float, ...]
    missing_nm: tuple[float, ...]
    log10_odds: float


@dataclass(frozen=True)
class Feature:
    """A ghost or an absorption band of a system or species, at its extreme on the file's axis.

    `first_order_nm` is the wavelength of the light itself, which for a ghost is half of that at which it appears.
    """

    name: str
    observed_nm: float
    first_order_nm: float
    height: float


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The outcome of `tfit.identify`.

    Attributes:
        spectrum: On an axis in nm, less any dark and background.
        systems: The band systems in emission, by name, the strongest first.
        elements: The atoms and ions, by name, the surest first.
        atoms: Every peak outside the bands, named or not, by wavelength.
        ghosts: Bands and lines that the grating's second order puts at twice their wavelength.
        absorption: The bands that are in absorption.
        shift_nm: The file's axis minus the true one, typically; None if nothing tells.
        fwhm_nm: The usual width of a line; None without peaks.
        fit: The fit behind `systems`, with their temperatures and its flags; None without bands.
    """

    spectrum: Spectrum
    systems: dict[str, System]
    elements: dict[str, Element]
    atoms: tuple[Line, ...]
    ghosts: tuple[Feature, ...]
    absorption: tuple[Feature, ...]
    shift_nm: float | None
    fwhm_nm: float | None
    fit: Result | None
    notes: tuple[str, ...]

    @property
    def unexplained(self) -> tuple[Line, ...]:
        """The peaks without a name, the tallest first."""
        return tuple(sorted((line for line in self.atoms if not line.species), key=lambda line: -line.height))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `fit-spectrum identify --json` prints it."""
        fitted = self.fit.to_dict() if self.fit else {"systems": {}, "flags": []}
        lists = {name: getattr(self, name) for name in ("atoms", "unexplained", "ghosts", "absorption")}
        return make_plain(
            {
                "format": FORMAT,
                "source": self.spectrum.source,
                "frame": self.spectrum.frame,
                "medium": self.spectrum.medium,
                "systems": {
                    name: fitted["systems"].get(name, {}) | asdict(system) for name, system in self.systems.items()
                },
                "elements": {name: asdict(element) for name, element in self.elements.items()},
                **{name: [asdict(record) for record in listed] for name, listed in lists.items()},
                "shift_nm": {"value": self.shift_nm},
                "fwhm_nm": self.fwhm_nm,
                "flags": fitted["flags"],
                "notes": self.notes,
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The labelled spectrum on `ax`; without one, a new figure, with a logarithmic panel if that shows more."""
        from tfit.report.plots.identification import plot_identification

        return plot_identification(self, ax)

    def __str__(self) -> str:
        from tfit.report.text.identification import format_identification

        return format_identification(self)

    def __repr__(self) -> str:
        names = ", ".join((*self.systems, *self.elements)) or "nothing named"
        counts = {"ghost": self.ghosts, "absorption band": self.absorption, "unexplained peak": self.unexplained}
        more = "".join(f"; {len(items)} {word}{'s' * (len(items) > 1)}" for word, items in counts.items() if items)
        return f"<Identification: {names}{more}>"

    def _repr_html_(self) -> str:
        from tfit.report.text.identification import render_identification

        return render_identification(self)
