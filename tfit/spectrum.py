"""One measured spectrum: an axis, intensities, and what its file said about them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tfit.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from tfit.arrays import Bools, Floats

MEDIA = ("air", "vacuum")
X_UNITS = ("nm", "pixel", "unknown")
LOGARITHMIC = "The intensities are headed as decibels or logarithms; a fit needs them on a linear scale."
MAX_POINTS = 5_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spectrum:
    """Intensity against wavelength. The arrays are read-only copies, sorted by rising wavelength.

    Attributes:
        wavelength_nm: The axis; in nm where `x_unit` is "nm", otherwise the file's own numbers.
        intensity: One value a point, in any unit. NaN marks a missing one.
        sigma: The standard deviation of each intensity, or None.
        medium: "air" or "vacuum", the medium of the wavelengths.
        x_unit: "nm"; "pixel" where there are no wavelengths; "unknown" where the file names no unit.
        source: The file that it came from.
        frame: Its place in that file, from 0.
        column: The name of the intensity column, if it had one.
        coordinate: The frame's time or position, where the file has one; `coordinate_name` says which.
        saturation: True at the points that the file itself shows to be clipped, or None.
        notes: Sentences on the choices made in reading it.
        metadata: The file's header fields.
    """

    wavelength_nm: Floats
    intensity: Floats
    sigma: Floats | None = None
    medium: str = "air"
    x_unit: str = "nm"
    source: str = ""
    frame: int = 0
    column: str | None = None
    coordinate: float | None = None
    coordinate_name: str | None = None
    saturation: Bools | None = None
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __init__(
        self,
        wavelength_nm: ArrayLike,
        intensity: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        medium: str = "air",
        x_unit: str = "nm",
        source: str = "",
        frame: int = 0,
        column: str | None = None,
        coordinate: float | None = None,
        coordinate_name: str | None = None,
        saturation: ArrayLike | None = None,
        notes: Sequence[str] = (),
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        if medium not in MEDIA:
            raise unknown("medium", str(medium), MEDIA)
        if x_unit not in X_UNITS:
            raise unknown("x_unit", str(x_unit), X_UNITS)
        axis = _axis(wavelength_nm)
        order = slice(None) if (axis[1:] >= axis[:-1]).all() else np.argsort(axis, kind="stable")

        def along_axis(values: Any, name: str, dtype: type = np.float64) -> Any:
            array = _numbers(values, name)
            if array.shape != axis.shape:
                raise InputError(f"A spectrum needs one {name} a wavelength: got {_count(array)} for {axis.size}.")
            array = array[order].astype(dtype)
            array.flags.writeable = False
            return array

        if sigma is not None:
            sigma = _numbers(sigma, "sigma")
            if (sigma < 0).any():
                raise InputError("The errors (sigma) of a spectrum cannot be negative.")
            sigma = along_axis(np.broadcast_to(sigma, axis.shape) if sigma.ndim == 0 else sigma, "sigma")
        vars(self).update(
            wavelength_nm=along_axis(axis, "wavelength"),
            intensity=along_axis(intensity, "intensity"),
            sigma=sigma,
            medium=medium,
            x_unit=x_unit,
            source=str(source),
            frame=int(frame),
            column=column,
            coordinate=None if coordinate is None else float(coordinate),
            coordinate_name=coordinate_name,
            saturation=None if saturation is None else along_axis(saturation, "saturation mark", bool),
            notes=tuple(notes),
            metadata=dict(metadata or {}),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():  # pickle forgets that an array was read-only
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def __repr__(self) -> str:
        unit = {"nm": f"nm in {self.medium}", "pixel": "pixels", "unknown": "(unit not stated)"}[self.x_unit]
        origin = f", from {self.source}" if self.source else ""
        frame = f", frame {self.frame}" if self.frame else ""
        axis = self.wavelength_nm
        return f"<Spectrum: {axis.size} points, {axis[0]:.6g}-{axis[-1]:.6g} {unit}{origin}{frame}>"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw intensity against wavelength, on `ax` or on a new figure."""
        from tfit.report.plots import plot_spectrum

        return plot_spectrum(self, ax)

    def _repr_html_(self) -> str:
        from tfit.report.display import spectrum_html

        return spectrum_html(self)


def _numbers(values: Any, name: str) -> Floats:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Each {name} of a spectrum must be a real number.") from None


def _axis(values: Any) -> Floats:
    axis = _numbers(values, "wavelength")
    if axis.ndim != 1 or axis.size < 2:
        raise InputError(f"A spectrum needs a plain list of at least two wavelengths: got {_count(axis)}.")
    if axis.size > MAX_POINTS:
        raise InputError(f"A spectrum may have up to {MAX_POINTS:,} points: got {axis.size:,}.")
    if not np.isfinite(axis).all():
        raise InputError(f"The wavelength of point {np.argmin(np.isfinite(axis))} is NaN or infinite.")
    return axis


def _count(array: Floats) -> str:
    return str(array.size) if array.ndim <= 1 else f"an array of shape {array.shape}"
