"""The forward model for users: a synthetic spectrum, or an lmfit.Model."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, unknown
from tfit.fitting.settings import Settings, number, positive, span
from tfit.molecule.catalogue import load_lines
from tfit.radiation.emitters import emitters_of
from tfit.radiation.model import Component, Model, Optics
from tfit.radiation.slab import VARIANCE_PER_FWHM2
from tfit.spectrum import MAX_POINTS, MEDIA, Spectrum

if TYPE_CHECKING:
    import lmfit

_SHAPE = ("gauss_nm", "lorentz_nm", "optical_depth")


def simulate(
    system: str | None = None,
    *,
    Tr: float,
    Tv: float | None = None,
    window: tuple[float, float] | None = None,
    points: int = 1024,
    wavelength_nm: Any = None,
    fwhm_nm: float | None = None,
    instrument: Any = None,
    dataset: Any = None,
    shift_nm: float = 0.0,
    gauss_nm: float = 0.0,
    lorentz_nm: float = 0.0,
    optical_depth: float = 0.0,
    intensity: str = "photons",
    medium: str = "air",
    line_shape: str = "voigt",
    reductions: Iterable[str] = (),
) -> Spectrum:
    """A noise-free synthetic spectrum whose peak is 1.

    Args:
        Tr, Tv: In K; Tv is Tr if left out.
        window, points: An even axis in nm; by default the system's usual window. `wavelength_nm` gives any other.
        fwhm_nm, instrument: A Gaussian apparatus function, or a calibrated one. With neither, bare lines.
        shift_nm: The axis minus the true one.
        gauss_nm, lorentz_nm: FWHM of the lines, besides their Doppler width at Tr.
        optical_depth: The largest in the window, for a uniform slab.

    The other options are those of `tfit.fit`.
    """
    settings = Settings.of(
        system,
        dataset=dataset,
        fwhm_nm=fwhm_nm,
        instrument=instrument,
        intensity=intensity,
        line_shape=line_shape,
        reductions=reductions,
    )
    chosen = _one_dataset(settings)
    if wavelength_nm is None:
        if not isinstance(points, Integral) or not 2 <= points <= MAX_POINTS:
            raise InputError(f"A spectrum has from 2 to {MAX_POINTS:,} points, not {points!r}.")
        wavelength_nm = np.linspace(*span("The window", window or chosen.windows_nm[0]), points)
    axis_nm = Spectrum(wavelength_nm, wavelength_nm, medium=medium).wavelength_nm
    values = {"Tr": Tr, "Tv": Tr if Tv is None else Tv, "shift_nm": shift_nm}
    values |= {"gauss_nm": gauss_nm, "lorentz_nm": lorentz_nm, "optical_depth": optical_depth}
    return Spectrum(
        axis_nm, _curve(axis_nm, settings, medium, values), medium=medium, source=f"synthetic {chosen.system}"
    )


def model(system: str | None = None, *, medium: str = "air", **options: Any) -> lmfit.Model:
    """The forward model as an lmfit.Model of `wavelength_nm`, to combine with other models.

    Its parameters are Tv, Tr, shift_nm and scale (the peak's height), and, held at zero until you vary them, gauss_nm,
    lorentz_nm and optical_depth. The options are dataset, instrument, fwhm_nm, intensity, line_shape and reductions.
    """
    import lmfit

    allowed = ("dataset", "instrument", "fwhm_nm", "intensity", "line_shape", "reductions")
    for name in options.keys() - set(allowed):
        raise unknown("option", name, allowed)
    settings = Settings.of(system, **options)
    _one_dataset(settings)

    def emission(
        wavelength_nm: Any,
        Tv: float = 3000.0,
        Tr: float = 3000.0,
        shift_nm: float = 0.0,
        scale: float = 1.0,
        gauss_nm: float = 0.0,
        lorentz_nm: float = 0.0,
        optical_depth: float = 0.0,
    ) -> Floats:
        axis_nm, order = np.unique(np.asarray(wavelength_nm, float), return_inverse=True)
        values = {"Tv": Tv, "Tr": Tr, "shift_nm": shift_nm, "gauss_nm": gauss_nm, "lorentz_nm": lorentz_nm}
        return scale * _curve(axis_nm, settings, medium, values | {"optical_depth": optical_depth})[order]

    result = lmfit.Model(emission, independent_vars=["wavelength_nm"])
    for name in ("Tv", "Tr"):
        result.set_param_hint(name, min=10.0)
    for name in _SHAPE:
        result.set_param_hint(name, min=0.0, vary=False)
    return result


def _one_dataset(settings: Settings) -> Any:
    if len(settings.datasets) != 1:
        raise InputError("Name one system, or one dataset, to simulate.")
    return settings.datasets[0]


def _curve(axis_nm: Floats, settings: Settings, medium: str, values: dict[str, float]) -> Floats:
    """The spectrum on a rising axis, with its peak at 1."""
    if medium not in MEDIA:
        raise unknown("medium", medium, MEDIA)
    values = {name: (positive if name in ("Tv", "Tr") else number)(name, value) for name, value in values.items()}
    for name in _SHAPE:
        if values[name] < 0:
            raise InputError(f"{name} cannot be negative.")
    dataset, instrument = settings.datasets[0], settings.instrument
    emitters = emitters_of(load_lines(dataset, settings.reductions), medium, settings.intensity)
    if not len(emitters.between(axis_nm[0] - values["shift_nm"], axis_nm[-1] - values["shift_nm"])):
        raise InputError(
            f"{dataset.system} has no lines in {axis_nm[0]:g}:{axis_nm[-1]:g} nm; "
            f"its bands are at {dataset._usual_windows}."
        )
    response = instrument.response(axis_nm) if instrument else None
    optics = Optics(axis_nm, instrument, response, max(1.5, abs(values["shift_nm"])), settings.line_shape)
    doppler_nm = np.sqrt(emitters.doppler_variance_per_K(optics.centre_nm) * values["Tr"] / VARIANCE_PER_FWHM2)
    component = Component(dataset.system, emitters, optical_depth="optical_depth" if values["optical_depth"] else None)
    curve = Model([component], optics, float(np.hypot(optics.fwhm_nm(values), doppler_nm))).evaluate(values)[0, 0]
    if not curve.max() > 0:
        raise InputError(f"{dataset.system} emits nothing in this window at these temperatures.")
    return np.maximum(curve, 0.0) / curve.max()
