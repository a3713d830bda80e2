"""What a fit returns."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, make_unknown_error
from tfit.fitting.options import OPTIONS, OpenDatasets
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.deferred import Deferred, list_known
from tfit.fitting.result.records import (
    Atom,
    Band,
    Curves,
    Estimate,
    Flag,
    Outlier,
    SegmentResult,
    SystemResult,
    Variation,
)
from tfit.fitting.settings import Settings
from tfit.fitting.values import Span
from tfit.molecule.systems import is_same_system
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from tfit.report.plots.figures import Size


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `tfit.fit`. Read `status` and `flags` before the temperatures.

    Attributes:
        spectrum: The spectrum as it was given; the first, for a joint fit.
        systems: Temperatures and populations of the named systems, or with none named of all that were found, the
            strongest first; empty if the fit failed.
        companions: The same, of the systems that were found beside named ones.
        atoms: The atomic lines that were fitted.
        segments: The windows that were fitted, each with the temperatures that it gives by itself.
        added: What the data added to the plain model, in words.
        parameters: Every parameter of the model by name.
        correlations: Between the fitted parameters, as correlations[one][other].
        rms: The residual over the window's largest intensity.
        flags: What is wrong, each with what to try.
        notes: Choices that were made for you.
        outliers: What was left out as spikes or foreign lines.
        budget: What moves the temperatures. With no `budget=` in the call, it is worked out when first read or printed.
        tried: The systems that recognition considered, where none was named.
        citations: The sources of the constants used.
        versions: Of tfit and the libraries that computed this.

    Example:
        >>> result = tfit.fit(tfit.example("cn_synthetic.csv"), "CN")
        >>> result.status, round(result["CN"].Tr.value, -3)
        ('ok', 5000.0)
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
    budget: tuple[Variation, ...] = cast(Any, Deferred(()))
    tried: tuple[str, ...] = ()
    citations: tuple[str, ...] = ()
    companions: dict[str, SystemResult] = field(default_factory=dict)
    atoms: tuple[Atom, ...] = ()
    segments: tuple[SegmentResult, ...] = ()
    added: tuple[str, ...] = ()
    _others: tuple[tuple[Spectrum, Settings], ...] = ()  # the further files of a joint fit
    _terms: Terms | None = None  # from which a rerun arrives at the same answer
    _lmfit: Any = None
    _curves: Curves | None = None
    _bands: Callable[[], tuple[Band, ...]] | tuple[Band, ...] = ()

    @property
    def status(self) -> str:
        """One of "ok", "warning" (there are flags) and "failed" (there are no temperatures)."""
        return "failed" if not self.systems else "warning" if self.flags else "ok"

    @property
    def Tr(self) -> Estimate:
        """The rotational temperature, an Estimate in K. With several systems named, use result["CN"].Tr."""
        return self._only("Tr")

    @property
    def Tv(self) -> Estimate:
        """The vibrational temperature, an Estimate in K. With several systems named, use result["CN"].Tv."""
        return self._only("Tv")

    @property
    def shift_nm(self) -> Estimate:
        """The file's axis minus the true one, an Estimate in nm."""
        return self.parameters.get("shift_nm", Estimate(unit="nm"))

    @property
    def fwhm_nm(self) -> float | None:
        """The whole width of a line in the segment where the first system is brightest, without its Doppler part."""
        first = next(iter(self.systems), "")
        brightest = max(
            self.segments, key=lambda segment: getattr(segment.systems.get(first), "area", 0.0), default=None
        )
        return brightest.fwhm_nm if brightest else None

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that this fit was given, with the instrument that a lamp or a width made.

        What the data chose is not among them, nor how a file was read. For a joint fit they suit `tfit.fit_joint`.

        Example:
            >>> first = tfit.fit(tfit.example("cn_synthetic.csv"), "CN", thermal=True)
            >>> tfit.fit(first.spectrum, **first.settings).settings["thermal"]
            True
        """
        files = [self._settings, *(settings for _, settings in self._others)]
        listed = OpenDatasets if self._settings.open_constants else list
        found = {"dataset": listed(self._settings.datasets)} if self._settings.datasets else {}
        for name, option in OPTIONS.items():
            values = [getattr(settings, name) for settings in files] if option.check else []
            if name == "window":
                values = [tuple(window for windows in values for window in windows)]
            if any(value != option.default for value in values):
                found[name] = values if option.per_file and self._others else copy(values[0])
        return found

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        """The bands that make up the fitted spectrum, the strongest first. Each has its whole intensity as `area`."""
        return self._bands() if callable(self._bands) else self._bands

    @property
    def lmfit(self) -> Any:
        """lmfit's MinimizerResult of the last minimisation; None once saved or pickled."""
        return self._lmfit

    @property
    def input_sha256(self) -> str:
        """A hash of the spectrum's numbers: axis, intensities and errors, as little-endian doubles."""
        return hash_content(self.spectrum)

    @property
    def _corrected_nm(self) -> Floats | None:
        """The true wavelength of each pixel. A result from before these were kept has only each window's shift."""
        if self._curves is None or self.status == "failed":
            return None
        if self._curves.corrected_nm is not None:
            return self._curves.corrected_nm
        shifts_nm = np.array([window.shift_nm for window in self.segments] or [self.shift_nm.value or 0.0])
        return self._curves.wavelength_nm - shifts_nm[0 if self._curves.segment is None else self._curves.segment]

    def __getitem__(self, system: str) -> SystemResult:
        for name, found in (self.systems | self.companions).items():
            if is_same_system(name, str(system)):
                return found
        if not self.systems:
            raise InputError(f"The fit failed, so it has nothing for {system}. {self.flags[0].message}")
        raise make_unknown_error("system", str(system), self.systems | self.companions)

    def summary(self, verbose: bool = False) -> str:
        """The answer as text, which is also what `print(result)` shows.

        Args:
            verbose: Add the bands' intensities, atomic lines, populations, parameters, correlations, each systematic
                error, all notes and what to cite.

        Example:
            >>> "Cite:" in tfit.fit(tfit.example("cn_synthetic.csv"), "CN").summary(verbose=True)
            True
        """
        from tfit.report.text.answer import format_answer_for_python

        return format_answer_for_python(self, verbose)

    def methods(self) -> str:
        """A paragraph for a paper on how this fit was made and what it gave, followed by its references.

        Raises:
            InputError: If the fit failed.

        Example:
            >>> tfit.fit(tfit.example("cn_synthetic.csv"), "CN").methods()[:23]
            'The spectrum was fitted'
        """
        from tfit.report.text.methods import write_methods

        return write_methods(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `fit-spectrum --json` prints it: temperatures in K and wavelengths in nm."""
        from tfit.fitting.result.storage import summarise_result

        return summarise_result(self)

    def to_frame(self) -> pd.DataFrame:
        """The fitted curves, in the file's unit of intensity.

        Returns:
            One row a pixel: wavelength_nm, intensity, model, baseline, residual and used. Then come what each system
            adds to the baseline, under its name, the same for any atoms, and with several segments their number.
            Last, unless the fit failed, comes corrected_nm: the wavelength less the fitted error of the axis.

        Raises:
            InputError: If not even an attempt was fitted.

        Example:
            >>> list(tfit.fit(tfit.example("cn_synthetic.csv"), "CN").to_frame())[-4:]
            ['residual', 'used', 'CN', 'corrected_nm']
        """
        import pandas as pd

        if self._curves is None:
            raise InputError(f"Nothing was fitted. {self.flags[0].message}")
        curves = self._curves
        columns = {name: getattr(curves, name) for name in ("wavelength_nm", "intensity", "model", "baseline")}
        columns |= {"residual": curves.intensity - curves.model, "used": curves.used}
        last = {"segment": curves.segment, "corrected_nm": self._corrected_nm}
        return pd.DataFrame(
            columns | curves.parts | {name: column for name, column in last.items() if column is not None}
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds the spectrum, the settings and the outcome.

        Args:
            path: The file, which is replaced if it exists.

        Example:
            >>> tfit.fit(tfit.example("cn_synthetic.csv"), "CN").save("fit.json")
            >>> tfit.Result.load("fit.json").status
            'ok'
        """
        from tfit.fitting.result.storage import save

        _ = self.budget  # a file holds both errors, though nobody may have read them yet
        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Open a result that this or an earlier release saved.

        Args:
            path: A file from `Result.save` or `fit-spectrum --save`.

        Raises:
            InputError: If it is no whole result.
        """
        from tfit.fitting.result.storage import load

        return load(path)

    def rerun(self) -> Result:
        """Fit the same spectrum with the same settings and the same model again.

        Returns:
            A new result, from the installed release of tfit.
        """
        from tfit.fitting.fit import fit_all

        files = [(self.spectrum, self._settings), *self._others]
        again = fit_all(files, self._terms, budget_on_demand=bool(vars(self)["budget"]))
        _ = list_known(self)["budget"] and again.budget  # what this one shows, the new one does
        return again

    def plot(
        self,
        ax: Axes | None = None,
        *,
        size_cm: Size = None,
        style: str = "full",
        range_nm: Span | None = None,
        labels: bool = True,
    ) -> Axes:
        """Draw the data, the fit and its labelled components, on the wavelength axis as the fit corrected it.

        Args:
            ax: Where to draw. Without it, a new figure also has the residual, and a panel for each segment.
            size_cm: The width of a new figure in cm, or (width, height); by default 18.3 wide.
            style: "full", or "plain" to leave out the title and the status.
            range_nm: The part to draw, on the corrected axis; by default all that was fitted.
            labels: Name the band heads and the atomic lines.

        Returns:
            The axes of the spectrum; of several, the first.

        Example:
            >>> result = tfit.fit(tfit.example("cn_synthetic.csv"), "CN")
            >>> result.plot(size_cm=8.5, style="plain").figure.savefig("fit.pdf")
        """
        from tfit.report.plots.fit import plot_result

        return plot_result(self, ax, size_cm, style, range_nm, labels)

    def plot_populations(
        self, ax: Axes | None = None, *, size_cm: Size = None, style: str = "full", system: str | None = None
    ) -> Axes:
        """Draw the Boltzmann plot of a system with free populations, by default the first. See `plot` for the rest.

        Returns:
            The axes, with energy in cm⁻¹ along the bottom.

        Example:
            >>> result = tfit.fit(tfit.example("cn_synthetic.csv"), "CN", populations="vibrational")
            >>> result.plot_populations().get_yscale()
            'log'
        """
        from tfit.report.plots.boltzmann import plot_populations

        return plot_populations(self, ax, size_cm, style, system)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page.

        Args:
            path: The file, which is replaced if it exists.

        Example:
            >>> tfit.fit(tfit.example("cn_synthetic.csv"), "CN").report("fit.html")
        """
        from tfit.report.pages.fit_page import write_report

        write_report(self, path)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        found = "; ".join(f"{name}: Tr {system.Tr}, Tv {system.Tv}" for name, system in self.systems.items())
        flags = ", ".join(flag.code for flag in self.flags)
        return f"<Result {self.status}{f' ({flags})' if flags else ''}{f': {found}' if found else ''}>"

    def _repr_html_(self) -> str:
        from tfit.report.pages.display import render_result

        return render_result(self)

    def __getstate__(self) -> dict[str, Any]:
        return list_known(self) | {"_bands": self.bands, "_lmfit": None}

    def _only(self, name: str) -> Estimate:
        if len(self._settings.datasets) > 1 and self.systems:
            choices = " or ".join(f"result[{system!r}].{name}" for system in self.systems)
            raise InputError(f"The fit has several systems: ask for {choices}.")
        return next((getattr(system, name) for system in self.systems.values()), Estimate(unit="K"))


def hash_content(spectrum: Spectrum) -> str:
    arrays = (spectrum.wavelength_nm, spectrum.intensity, spectrum.sigma)
    return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays if array is not None)).hexdigest()
