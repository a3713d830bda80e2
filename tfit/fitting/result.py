"""What a fit returns."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tfit.errors import InputError, unknown
from tfit.fitting.descent import for_users
from tfit.fitting.records import Band, Curves, Estimate, Flag, Outlier, SystemResult, Variation
from tfit.fitting.settings import Settings
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `tfit.fit`. Read `status` and `flags` before the temperatures.

    Attributes:
        spectrum: The spectrum as it was given.
        systems: Temperatures and populations by system; empty if the fit failed.
        parameters: Every parameter of the model by name.
        correlations: Between the fitted parameters, as correlations[one][other].
        rms: The residual over the window's largest intensity.
        flags: What is wrong, each with what to try.
        notes: Choices that were made for you.
        outliers: What was left out as spikes or foreign lines.
        budget: What moves the temperatures, if it was asked for.
        tried: The systems that recognition considered, where none was named.
        citations: The sources of the constants used.
        versions: Of tfit and the libraries that computed this.
    """

    spectrum: Spectrum
    _settings: Settings
    versions: dict[str, str]
    systems: dict[str, SystemResult] = field(default_factory=dict)
    parameters: dict[str, Estimate] = field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    rms: float | None = None
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()
    outliers: tuple[Outlier, ...] = ()
    budget: tuple[Variation, ...] = ()
    tried: tuple[str, ...] = ()
    citations: tuple[str, ...] = ()
    _lmfit: Any = None
    _curves: Curves | None = None
    _bands: Callable[[], tuple[Band, ...]] | tuple[Band, ...] = ()

    @property
    def status(self) -> str:
        """One of "ok", "warning" (there are flags) and "failed" (there are no temperatures)."""
        return "failed" if not self.systems else "warning" if self.flags else "ok"

    @property
    def Tr(self) -> Estimate:
        """The rotational temperature. With several systems, use result["CN"].Tr."""
        return self._only("Tr")

    @property
    def Tv(self) -> Estimate:
        """The vibrational temperature. With several systems, use result["CN"].Tv."""
        return self._only("Tv")

    @property
    def shift_nm(self) -> Estimate:
        """The file's axis minus the true one."""
        return self.parameters.get("shift_nm", Estimate(unit="nm"))

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        """The bands that make up the fitted spectrum, the strongest first."""
        return self._bands() if callable(self._bands) else self._bands

    @cached_property
    def lmfit(self) -> Any:
        """lmfit's MinimizerResult of the last minimisation; None once saved or pickled."""
        return self._lmfit and for_users(self._lmfit)

    @property
    def input_sha256(self) -> str:
        """A hash of the spectrum's numbers: axis, intensities and errors, as little-endian doubles."""
        arrays = (self.spectrum.wavelength_nm, self.spectrum.intensity, self.spectrum.sigma)
        return hashlib.sha256(b"".join(each.astype("<f8").tobytes() for each in arrays if each is not None)).hexdigest()

    def __getitem__(self, system: str) -> SystemResult:
        for name, found in self.systems.items():
            if name.lower() == str(system).lower():
                return found
        if not self.systems:
            raise InputError(f"The fit failed, so it has nothing for {system}. {self.flags[0].message}")
        raise unknown("system", str(system), self.systems)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `fit-spectrum --json` prints it."""
        from tfit.fitting.storage import summary

        return summary(self)

    def to_frame(self) -> pd.DataFrame:
        """One row a pixel: wavelength_nm, intensity, model, baseline, residual and used."""
        import pandas as pd

        if self._curves is None:
            raise InputError(f"Nothing was fitted. {self.flags[0].message}")
        frame = pd.DataFrame(vars(self._curves))
        frame.insert(4, "residual", frame["intensity"] - frame["model"])
        return frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds the spectrum, the settings and the outcome."""
        from tfit.fitting.storage import save

        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        from tfit.fitting.storage import load

        return load(path)

    def rerun(self) -> Result:
        """Fit the same spectrum with the same settings again."""
        from tfit.fitting.fit import fit_with

        return fit_with(self.spectrum, self._settings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Data, fit and labelled bands on `ax`; without one, a new figure that shows the residual too."""
        from tfit.report.plots import plot_result

        return plot_result(self, ax)

    def plot_populations(self, ax: Axes | None = None) -> Axes:
        """The Boltzmann plot of a fit with free populations."""
        from tfit.report.plots import plot_populations

        return plot_populations(self, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from tfit.report.html import write_report

        write_report(self, path)

    def __str__(self) -> str:
        from tfit.report.text import result_text

        return result_text(self)

    def __repr__(self) -> str:
        found = "; ".join(f"{name}: Tr {each.Tr}, Tv {each.Tv}" for name, each in self.systems.items())
        flags = ", ".join(flag.code for flag in self.flags)
        return f"<Result {self.status}{f' ({flags})' if flags else ''}{f': {found}' if found else ''}>"

    def _repr_html_(self) -> str:
        from tfit.report.display import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bands": self.bands, "_lmfit": None, "lmfit": None}

    def _only(self, name: str) -> Estimate:
        if len(self.systems) > 1:
            choices = " or ".join(f"result[{system!r}].{name}" for system in self.systems)
            raise InputError(f"The fit has several systems: ask for {choices}.")
        return next((getattr(each, name) for each in self.systems.values()), Estimate(unit="K"))
