"""The forward model for users: a synthetic spectrum, or an lmfit.Model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError, make_unknown_error
from tfit.fitting.options import ModelOptions, refuse_unknown, show_options
from tfit.fitting.problem.parameters import SHIFT_RANGE_NM
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.settings import Settings
from tfit.fitting.values import check_number, check_positive, check_span, make_tuple
from tfit.radiation.apparatus import VARIANCE_PER_FWHM2
from tfit.radiation.components import BandSystem
from tfit.radiation.model import Model, Optics
from tfit.spectrum import MAX_POINTS, MEDIA, Spectrum

if TYPE_CHECKING:
    import lmfit

PerSystem = float | Sequence[float]  # one value for all the systems, or one for each
_SHAPE = ("gauss_nm", "lorentz_nm", "optical_depth")
_PEAK_POINTS = 2**14  # a few to the width of a bare line, across a usual window


def simulate(
    system: str | Iterable[str] | None = None,
    *,
    Tr: PerSystem,
    Tv: PerSystem | None = None,
    peaks: PerSystem = 1.0,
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
    noise: float = 0.0,
    seed: int = 0,
) -> Spectrum:
    """A synthetic spectrum whose peak is 1, of one band system or of a mixture.

    To plan a measurement, give it `noise` and fit it: the result has the errors that the measurement would give.

    Args:
        system: A band system such as "CN", or several.
        Tr: The rotational temperature in K: one for all the systems, or a list of one for each.
        Tv: The vibrational temperature in K, given likewise; by default Tr.
        peaks: In a mixture, the relative heights of the systems' tallest peaks in the window; by default equal.
        window: The ends of an even axis in nm; by default the first system's usual window.
        points: The number of points on that axis.
        wavelength_nm: Any other axis, instead.
        fwhm_nm: The FWHM of a Gaussian slit function. With neither this nor `instrument`, the lines are bare.
        instrument: A calibration, or the file that it was saved to.
        dataset: Another set of constants, or your own file or line list.
        shift_nm: The axis minus the true one.
        gauss_nm: The lines' Gaussian FWHM, besides their Doppler width at Tr.
        lorentz_nm: The lines' Lorentzian FWHM.
        optical_depth: The largest in the window, for a uniform slab. Each system absorbs only its own light.
        intensity: "photons" or "energy".
        medium: Of the wavelengths: "air" or "vacuum".
        line_shape: "voigt", or "approximate" for its empirical formula.
        reductions: Fewer lines: "spin", "weak" or "coalesce".
        noise: The standard deviation of white Gaussian noise, as a share of the peak; by default none.
        seed: Another whole number gives other noise.

    Returns:
        A Spectrum on a rising axis in nm.

    Raises:
        InputError: If a system has no lines in the window, or a list has not one value for each system.

    Example:
        >>> mixture = tfit.simulate(["CN", "N2"], Tr=[5000, 800], peaks=[1, 0.3], window=(376, 390), fwhm_nm=0.1)
        >>> float(mixture.wavelength_nm[mixture.intensity.argmax()].round(1))
        388.3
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
    if not (datasets := settings.datasets):
        raise InputError("Name one system or more, or a dataset, to simulate.")
    if wavelength_nm is None:
        if not isinstance(points, Integral) or not 2 <= points <= MAX_POINTS:
            raise InputError(f"A spectrum has from 2 to {MAX_POINTS:,} points, not {points!r}.")
        ends_nm = check_span("The window", datasets[0].windows_nm[0] if window is None else window)
        wavelength_nm = np.linspace(*ends_nm, points)
    axis_nm = Spectrum(wavelength_nm, wavelength_nm, medium=medium).wavelength_nm
    common = {"shift_nm": shift_nm, "gauss_nm": gauss_nm, "lorentz_nm": lorentz_nm, "optical_depth": optical_depth}
    own = {"Tr": Tr, "Tv": Tr if Tv is None else Tv, "peaks": peaks}
    total = np.zeros(axis_nm.size)
    for index, chosen in enumerate(datasets):
        values = _check_values(
            common | {name: _choose_own_value(name, value, index, len(datasets)) for name, value in own.items()}
        )
        if not len(
            load_fit_emitters(chosen, _check_medium(medium), settings).between(*(axis_nm[[0, -1]] - values["shift_nm"]))
        ):
            raise InputError(
                f"{chosen.system} has no lines in {axis_nm[0]:g}:{axis_nm[-1]:g} nm; "
                f"its bands are at {chosen._usual_windows}."
            )
        curve = _compute_curve(axis_nm, settings.but(datasets=(chosen,)), medium, values)
        total += values["peaks"] * curve / _measure_peak(curve, chosen.system)
    names = " + ".join(dataset.system for dataset in datasets)
    total = total / _measure_peak(total, names) + _draw_noise(noise, seed, total.size)
    return Spectrum(axis_nm, total, medium=medium, source=f"synthetic {names}")


def _draw_noise(size: float, seed: int, points: int) -> Floats:
    if check_number("noise", size) < 0:
        raise InputError("noise cannot be negative.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed!r:.60}.")
    return np.random.default_rng(seed).normal(0.0, float(size), points)


def _choose_own_value(name: str, given: Any, index: int, count: int) -> Any:
    """One system's value, of one for all or one for each."""
    values = make_tuple(given) or (given,)
    if len(values) not in (1, count):
        raise InputError(f"Give one value of {name}, or one for each of the {count} systems: not {len(values)}.")
    return values[index % len(values)]


@show_options(ModelOptions)
def model(system: str | None = None, *, medium: str = "air", **options: Unpack[ModelOptions]) -> lmfit.Model:
    """The forward model as an lmfit.Model of `wavelength_nm`, to combine with other models.

    Its parameters are Tv, Tr, shift_nm and scale, and, held at zero until you vary them, gauss_nm, lorentz_nm and
    optical_depth. `scale` is the height of the tallest peak in the system's usual window, so that the curve is the same
    on any axis.

    Args:
        system: A band system, such as "CN".
        medium: Of the wavelengths: "air" or "vacuum".

    Returns:
        A model that needs start values, and has neither tfit's flags nor its calibrated errors.

    Example:
        >>> band = tfit.model("CN", fwhm_nm=0.1)
        >>> band.eval(wavelength_nm=[388.3], Tr=5000, Tv=5000).round(1)
        array([1.])
    """
    import lmfit

    refuse_unknown(options, ModelOptions)
    settings = Settings.of(system, **options)
    dataset, medium = _get_only_dataset(settings), _check_medium(medium)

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
        asked_nm = np.asarray(wavelength_nm, float)
        values = {"Tv": Tv, "Tr": Tr, "shift_nm": shift_nm, "gauss_nm": gauss_nm, "lorentz_nm": lorentz_nm}
        values = _check_values(values | {"optical_depth": optical_depth})
        # The window sets the Doppler width and the optical depth, so it must not shrink with the axis.
        window_nm = min(dataset.windows_nm, key=lambda ends_nm: abs(sum(ends_nm) / 2 - asked_nm.mean()))
        axis_nm, order = np.unique(np.append(asked_nm, window_nm), return_inverse=True)
        curve = _compute_curve(axis_nm, settings, medium, values)[order[:-2]].reshape(asked_nm.shape)
        usual_nm = np.linspace(*check_span("The window", dataset.windows_nm[0]), _PEAK_POINTS)
        return (
            scale
            * curve
            / _measure_peak(_compute_curve(usual_nm, settings, medium, values | {"shift_nm": 0.0}), dataset.system)
        )

    result = lmfit.Model(emission, independent_vars=["wavelength_nm"])
    for name in ("Tv", "Tr"):
        result.set_param_hint(name, min=10.0)
    for name in _SHAPE:
        result.set_param_hint(name, min=0.0, vary=False)
    return result


def _get_only_dataset(settings: Settings) -> Any:
    if len(settings.datasets) != 1:
        raise InputError("Name one system, or one dataset, for a model.")
    return settings.datasets[0]


def _check_medium(medium: str) -> str:
    if not isinstance(medium, str) or medium not in MEDIA:
        raise make_unknown_error("medium", str(medium), MEDIA)
    return medium


def _check_values(values: dict[str, float]) -> dict[str, float]:
    values = {
        name: (check_positive if name in ("Tv", "Tr") else check_number)(name, value) for name, value in values.items()
    }
    for name in values.keys() & {*_SHAPE, "peaks"}:
        if values[name] < 0:
            raise InputError(f"{name} cannot be negative.")
    return values


def _compute_curve(axis_nm: Floats, settings: Settings, medium: str, values: dict[str, float]) -> Floats:
    """The spectrum on a rising axis, at unit amplitude."""
    dataset, instrument = settings.datasets[0], settings.instrument
    emitters = load_fit_emitters(dataset, medium, settings)
    response = instrument.response(axis_nm) if instrument else None
    optics = Optics(axis_nm, instrument, response, max(SHIFT_RANGE_NM, abs(values["shift_nm"])), settings.line_shape)
    doppler_nm = np.sqrt(emitters.doppler_variance_per_K(optics.centre_nm) * values["Tr"] / VARIANCE_PER_FWHM2)
    band = BandSystem(dataset.system, emitters, optical_depth="optical_depth" if values["optical_depth"] else None)
    return np.maximum(Model([band], optics, float(np.hypot(optics.fwhm_nm(values), doppler_nm)))(values).shapes[0], 0.0)


def _measure_peak(curve: Floats, system: str) -> float:
    if not curve.max() > 0:
        raise InputError(f"{system} emits nothing in this window at these temperatures.")
    return float(curve.max())
