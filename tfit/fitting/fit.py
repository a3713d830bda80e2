"""Fitting one spectrum."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from tfit.fitting import flags
from tfit.fitting.conclude import conclude, versions
from tfit.fitting.pipeline import solved
from tfit.fitting.recognise import recognise
from tfit.fitting.result import Result
from tfit.fitting.selection import corrected, select
from tfit.fitting.settings import Settings
from tfit.instrument.instrument import Instrument
from tfit.io.read import as_spectrum
from tfit.spectrum import Spectrum

PathLike = str | os.PathLike[str]
Span = tuple[float, float]


def fit(
    spectrum: Any,
    system: str | Iterable[str] | None = None,
    *,
    dataset: PathLike | Iterable[PathLike] | None = None,
    instrument: Instrument | PathLike | None = None,
    fwhm_nm: float | None = None,
    response: Any = None,
    dark: Any = None,
    background: Any = None,
    window: Span | None = None,
    mask: Span | Iterable[Span] = (),
    thermal: bool = False,
    baseline: int = 1,
    intensity: str = "photons",
    populations: str = "boltzmann",
    self_absorption: bool = False,
    free: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    tie: Mapping[str, str] | None = None,
    line_shape: str = "voigt",
    reductions: Iterable[str] = (),
    saturation: float | None = None,
    keep_outliers: bool = False,
    budget: bool = False,
    intervals: str | None = None,
) -> Result:
    """Fit temperatures to a spectrum. No start values are needed.

    Args:
        spectrum: A Spectrum, a path, a (wavelength_nm, intensity) pair, or a pandas DataFrame or Series.
        system: "CN", "C2", "N2+", ..., or several. Left out, the systems are recognised.
        dataset: Another set of constants, by name or path; one for each system that needs it.
        instrument: From `tfit.calibrate`, or its saved file.
        fwhm_nm: A fixed Gaussian apparatus function instead. With neither, Voigt widths are fitted.
        response: A curve of counts per photon, as a path or an (nm, value) pair; it multiplies the model.
        dark, background: Spectra on the same pixels; each is subtracted as it stands.
        window: The (low, high) range to fit, in nm on the file's axis.
        mask: Ranges to leave out.
        thermal: Tv = Tr.
        baseline: The degree of the polynomial under the spectrum.
        intensity: "photons" for detector counts, "energy" for calibrated radiance.
        populations: Of the first system: "boltzmann", "two-Tr", "vibrational" or "rotational" (state by state).
        self_absorption: Fit the optical depth of a uniform slab.
        free: Optional parameters to fit: "stretch", "skew", "gauss_nm", "lorentz_nm".
        fix, bounds, tie: By parameter name, such as {"Tv": 3000}, {"Tr": (300, 900)}, {"Tr_N2": "Tr_CN"}.
        line_shape: "voigt", or "approximate" for its empirical formula.
        reductions: Any of "spin", "weak" and "coalesce", to compute fewer lines.
        saturation: The raw counts from which pixels are left out. Flat tops are found without it.
        keep_outliers: Fit spikes and foreign lines too, instead of leaving them out.
        budget: Also work out the systematic errors, which takes about a dozen more fits.
        intervals: "profile" or "mcmc", for 68 % intervals that may be lopsided.

    Raises:
        InputError: For input that cannot be fitted. A spectrum without a signal is no error: its status is "failed".
    """
    options = dict(locals())
    return fit_with(as_spectrum(options.pop("spectrum")), Settings.of(**options))


def fit_with(spectrum: Spectrum, settings: Settings) -> Result:
    blank = Result(spectrum, settings, dict(versions()))
    datasets = settings.datasets
    ready = corrected(spectrum, settings)
    if not datasets:
        found = recognise(ready, settings)
        blank = replace(blank, tried=found.tried, notes=found.notes)
        if found.pixels is None:
            return replace(blank, flags=(flags.no_signal(found.tried),), notes=(*ready.notes, *blank.notes))
        return conclude(blank, solved(found.pixels, settings, found.present))
    return conclude(blank, solved(select(ready, settings, datasets), settings, datasets))
