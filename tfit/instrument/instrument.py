"""A spectrometer: its slit function, wavelength axis and response."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.instrument import storage
from tfit.instrument.axis import Axis, get_own_axis
from tfit.instrument.profile import Profile
from tfit.instrument.records import Anchor, LampLine, Trace, Widths
from tfit.instrument.response import Response
from tfit.instrument.slit import read_slit_profile
from tfit.instrument.tables import check_numbers_nm, check_positive, name_source
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAR = 0.12  # of the wavelength: about 50 nm in the violet
_POOR_MISFIT = 0.04
_BEYOND = 0.2  # of the lines' span: a polynomial is then several times less sure than at its outermost line


def _check_wavelength(value: Any) -> float:
    numbers = check_numbers_nm(value)
    if numbers.size != 1 or np.isnan(numbers).any():
        raise InputError(f"One wavelength in nm is needed: got {value!r:.40}.")
    return float(numbers.item())


@dataclass(frozen=True, repr=False)
class Instrument:
    """What a spectrometer does to light: its slit function, wavelength axis and response.

    Make one with `tfit.calibrate`, `Instrument.load`, `Instrument.gaussian` or `Instrument.from_slit`, and give it to
    `tfit.fit` as `instrument`. It cannot be changed. Its wavelengths are in nm, in air.

    Attributes:
        name: Its name in results.
        anchors: The slit function at the wavelengths where it was measured.
        widths: Its full width at half maximum (FWHM) at every wavelength.
        axes: A wavelength axis for each grid on which a lamp was taken.
        lines: The lamp's identified lines, each with `element`, `reference_nm`, `position`, `residual_nm`, `height`,
            `fwhm_nm`, `saturated` and `blended`.
        response_curve: Its sensitivity, if known.
        saturation_counts: The raw counts from which a pixel is not to be trusted, if the user gave them.
        nominal: True for a stated width that nobody measured.
        notes: Sentences on how it was made.
        cautions: Doubts from its calibration, which every fit repeats.
        traces: The lamp's spectra, for the plot. They are not saved.

    Example:
        >>> import tfit
        >>> instrument = tfit.calibrate(tfit.example("cn_synthetic_hg.csv"))
        >>> profile = instrument.profile(388.0)
        >>> profile.kind, round(profile.fwhm_nm, 2)
        ('asymmetric', 0.1)
    """

    name: str
    anchors: tuple[Anchor, ...] = field(hash=False)
    widths: Widths
    axes: tuple[Axis, ...] = ()
    lines: tuple[LampLine, ...] = field(default=(), hash=False)
    response_curve: Response | None = None
    saturation_counts: float | None = None
    nominal: bool = False
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    traces: tuple[Trace, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if not self.anchors:
            raise InputError("An instrument needs at least one slit function.")

    @classmethod
    def gaussian(cls, fwhm_nm: float) -> Instrument:
        """An exact Gaussian of the same width everywhere.

        Args:
            fwhm_nm: Its full width at half maximum, in nm.

        Returns:
            An instrument with no axis and no response.

        Example:
            >>> Instrument.gaussian(0.1)
            <Instrument Gaussian, FWHM 0.1 nm: gaussian, FWHM 0.1 nm>
        """
        fwhm_nm = check_positive(fwhm_nm, "The width (FWHM)", "nm")
        return cls._make_uniform(f"Gaussian, FWHM {fwhm_nm:g} nm", Profile(fwhm_nm))

    @classmethod
    def from_slit(cls, table: Any, *, unit: str | None = None, step_nm: float | None = None) -> Instrument:
        """A tabulated slit function, the same at every wavelength.

        Args:
            table: A file of two columns, or a pair of arrays: the offset from the line, and the height in any unit.
            unit: The offsets' unit, if the file names none: "nm", "angstrom", or with `step_nm` "pixel".
            step_nm: The spectrum's pixel step in nm, which settles the unit where nothing names it. With neither
                argument the unit is nm.

        Returns:
            An instrument with no axis and no response.

        Example:
            >>> triangle = Instrument.from_slit(([-0.2, 0.0, 0.2], [0.0, 1.0, 0.0]))
            >>> float(triangle.fwhm_nm(400))
            0.2
        """
        if not isinstance(unit, str | None):
            raise InputError(f'The unit must be a word such as "nm": got {unit!r:.40}.')
        step_nm = None if step_nm is None else check_positive(step_nm, "The pixel step", "nm")
        profile, notes = read_slit_profile(table, unit, step_nm)
        return replace(cls._make_uniform(name_source(table) or "tabulated slit", profile), notes=notes)

    @classmethod
    def _make_uniform(cls, name: str, profile: Profile) -> Instrument:
        return cls(name, (Anchor(0.0, profile),), Widths((0.0,), (profile.fwhm_nm,), (0.0,)))

    def fwhm_nm(self, wavelength_nm: ArrayLike) -> Floats:
        """The full width at half maximum, which is held constant beyond the outermost lamp lines.

        Args:
            wavelength_nm: One wavelength or an array of them, in nm.

        Returns:
            The widths in nm, in the same shape.
        """
        return np.interp(check_numbers_nm(wavelength_nm), self.widths.wavelength_nm, self.widths.fwhm_nm)

    def profile(self, wavelength_nm: float) -> Profile:
        """The slit function: the shape measured nearest, at this wavelength's width.

        Args:
            wavelength_nm: One wavelength, in nm.

        Returns:
            A function of offsets from the line in nm, which gives a density per nm of unit area. It has the
            attributes `kind` and `fwhm_nm`.

        Example:
            >>> Instrument.gaussian(0.1).profile(388.0)([0.0, 0.05]).round(2)
            array([9.39, 4.7 ])
        """
        wavelength_nm = _check_wavelength(wavelength_nm)
        return Profile(float(self.fwhm_nm(wavelength_nm)), self._find_nearest_anchor(wavelength_nm).profile.shape)

    def profile_variants(self, wavelength_nm: float) -> tuple[Profile, ...]:
        """The profile moved by one sigma along each independent direction of its uncertainty.

        The changes that they make to any result add in quadrature to its error from the calibration.

        Args:
            wavelength_nm: One wavelength, in nm.

        Returns:
            Up to five profiles, or none for an exact instrument.
        """
        wavelength_nm = _check_wavelength(wavelength_nm)
        anchor, profile, widths = self._find_nearest_anchor(wavelength_nm), self.profile(wavelength_nm), self.widths
        variants = [variant.scaled(profile.fwhm_nm / anchor.profile.fwhm_nm) for variant in anchor.variants]
        beyond_nm = max(widths.wavelength_nm[0] - wavelength_nm, wavelength_nm - widths.wavelength_nm[-1], 0.0)
        sigma = float(np.interp(wavelength_nm, widths.wavelength_nm, widths.relative_sigma))
        if sigma := math.hypot(sigma, min(beyond_nm * widths.relative_sigma_per_nm, 0.5)):
            variants.append(profile.scaled(1 + sigma))
        return (*variants, *self._find_next_anchor(wavelength_nm, anchor, profile))

    def _find_nearest_anchor(self, wavelength_nm: float) -> Anchor:
        return min(self.anchors, key=lambda anchor: abs(anchor.wavelength_nm - wavelength_nm))

    def _find_next_anchor(self, wavelength_nm: float, anchor: Anchor, profile: Profile) -> tuple[Profile, ...]:
        """Away from an anchor the shape is uncertain by as much as it changes on the way to the next."""
        others = [other for other in self.anchors if other is not anchor]
        if not others:
            return ()
        other = min(others, key=lambda other: abs(other.wavelength_nm - wavelength_nm))
        share = min(abs(wavelength_nm - anchor.wavelength_nm) / abs(other.wavelength_nm - anchor.wavelength_nm), 0.5)
        return (profile.mixed(Profile(profile.fwhm_nm, other.profile.shape), share),) if share > 0.05 else ()

    def response(self, wavelength_nm: ArrayLike) -> Floats | None:
        """The sensitivity, to multiply into a model in photons.

        Args:
            wavelength_nm: One wavelength or an array of them, in nm.

        Returns:
            Relative counts per photon, at most 1, in the same shape; or None if the response is not known.

        Raises:
            InputError: If a wavelength lies outside the range in which it is known.
        """
        wavelength_nm = check_numbers_nm(wavelength_nm)
        return None if self.response_curve is None else self.response_curve(wavelength_nm)

    def apply_axis(self, spectrum: Spectrum) -> Spectrum:
        """Put a spectrum on the lamp's wavelengths. `tfit.fit` does this by itself.

        Args:
            spectrum: A spectrum in nm or in pixels, as `tfit.read` gives it.

        Returns:
            A copy with wavelengths in nm in air if it shares a lamp's grid, and otherwise the spectrum itself.

        Raises:
            InputError: If it is in pixels, and not exactly one of the lamps had as many.
        """
        if not isinstance(spectrum, Spectrum):
            raise InputError(f"An axis is applied to a Spectrum, as tfit.read gives it: got {spectrum!r:.40}.")
        axes = [axis for axis in self.axes if axis.suits(spectrum)]
        if spectrum.x_unit == "pixel" and len(axes) != 1:
            raise InputError(self._explain_no_axis(spectrum))
        if not axes:
            return spectrum
        wavelength_nm = axes[0].wavelengths_nm(spectrum)
        if spectrum.x_unit == "pixel":
            detail = "which holds only if the grating has not moved since"
        else:
            detail = f"which moves the file's by {np.mean(wavelength_nm - get_own_axis(spectrum)):+.4f} nm on average"
        notes = (*spectrum.notes, f"The wavelengths are those of the lamp calibration {self.name}, {detail}.")
        return replace(spectrum, wavelength_nm=wavelength_nm, x_unit="nm", medium="air", notes=notes)

    def _explain_no_axis(self, spectrum: Spectrum) -> str:
        sizes = " and ".join(str(axis.points) for axis in self.axes if axis.unit == "pixel")
        return (
            f"{spectrum.source or 'The spectrum'} has {spectrum.intensity.size} pixels and no wavelengths, and the "
            f"instrument {self.name} has {f'axes for {sizes} pixels' if sizes else 'no axis for bare pixels'}: "
            "calibrate with one lamp taken and saved in the same way."
        )

    def warnings(self, lo_nm: float, hi_nm: float) -> list[str]:
        """Why this instrument may not describe a spectrum in a range.

        Args:
            lo_nm: The range's shortest wavelength, in nm.
            hi_nm: Its longest.

        Returns:
            A sentence for each doubt; none in the ordinary case.
        """
        lo_nm, hi_nm = _check_wavelength(lo_nm), _check_wavelength(hi_nm)
        found = list(self.cautions)
        if self.nominal:
            found.append(f"The instrument {self.name} is nominal, not measured: calibrate yours with --lamp.")
        measured_nm = np.array([line.reference_nm for line in self.lines if line.fwhm_nm is not None])
        if not measured_nm.size:
            return found
        middle_nm = (lo_nm + hi_nm) / 2
        gaps_nm = np.maximum(lo_nm - measured_nm, measured_nm - hi_nm)
        if gaps_nm.min() > _FAR * middle_nm:
            found.append(
                f"The nearest usable lamp line, {measured_nm[gaps_nm.argmin()]:.2f} nm, is {gaps_nm.min():.0f} nm from "
                "the band, where the slit function may differ: take a lamp with a line nearer to it."
            )
        spans_nm = [np.sort(axis(axis.line_span)) for axis in self.axes if axis.unit == "pixel"]
        if spans_nm and all(max(low - middle_nm, middle_nm - high) > _BEYOND * (high - low) for low, high in spans_nm):
            found.append(
                "The band lies well outside the lamp's lines ({:.0f} to {:.0f} nm), where an axis from bare pixels is "
                "only extrapolated: take a lamp with lines on both sides of it.".format(*spans_nm[0])
            )
        anchor = self._find_nearest_anchor(middle_nm)
        if anchor.misfit > _POOR_MISFIT:
            found.append(
                f"The slit function misses the lamp near {anchor.wavelength_nm:.0f} nm by {anchor.misfit:.0%} of "
                "its peak: look at the calibration's plot, or take a longer exposure."
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        """The instrument as plain data.

        Returns:
            Numbers, text, lists and dictionaries for JSON, with the keys of the instrument file.
        """
        return storage.to_dict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Instrument:
        """The inverse of `to_dict`.

        Args:
            data: What `to_dict` gave, in this release or an earlier one.

        Returns:
            An equal instrument.
        """
        return storage.from_dict(cls, data, "The instrument")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file that `load` reads back to an equal instrument.

        Args:
            path: The file to write. One that exists is replaced only once the new one is whole.
        """
        storage.write_instrument(self.to_dict(), path)

    @classmethod
    def load(cls, path_or_name: str | os.PathLike[str]) -> Instrument:
        """Open a saved or a bundled instrument.

        Args:
            path_or_name: A TOML file in UTF-8, UTF-16 or Windows-1252; or "paper-cn", "paper-c2" or "paper-n2p".

        Returns:
            The instrument.

        Raises:
            InputError: If the file is missing, damaged, or of a later format.

        Example:
            >>> Instrument.load("paper-cn")
            <Instrument paper-cn: gaussian, FWHM 0.1 nm>
        """
        return storage.from_dict(cls, storage.read_instrument(path_or_name), str(path_or_name))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the calibration.

        Args:
            ax: Axes for the slit function alone. Without them, a new figure shows all the panels.

        Returns:
            The axes of the slit function.
        """
        from tfit.report.plots.calibration import plot_instrument

        return plot_instrument(self, ax)

    def __repr__(self) -> str:
        low, high = (f"{width:.3g}" for width in (min(self.widths.fwhm_nm), max(self.widths.fwhm_nm)))
        kinds = ", ".join(dict.fromkeys(anchor.profile.kind for anchor in self.anchors))
        return f"<Instrument {self.name}: {kinds}, FWHM {low if low == high else f'{low}-{high}'} nm>"

    def _repr_html_(self) -> str:
        from tfit.report.pages.display import render_instrument

        return render_instrument(self)
