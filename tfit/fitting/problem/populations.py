"""A band system as components for each of its upper levels, whose populations need not be Boltzmann."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tfit.constants import KELVIN_PER_CM
from tfit.errors import InputError
from tfit.fitting.problem.pixels import Pixels
from tfit.radiation.components import BandSystem
from tfit.radiation.emitters import Emitters, stack_exponents
from tfit.radiation.model import Model, Optics

_N_PER_V = 1000  # packs (v, N) into one label
_FAINTEST = 2e-3  # of the brightest level
_PIXELS_PER_LEVEL = 4
_MOST_LEVELS = 300
MOST_PIXELS = 20_000  # every level is a row over all the pixels; no spectrometer puts so many on one band
_HOT_TV_K = 8000.0  # levels are judged at least this hot, since overpopulated tails are what one looks for


@dataclass(frozen=True, eq=False)
class Level(BandSystem):
    """The lines of one upper level, whose own energy no longer enters their strength."""

    v: int = 0
    N: int | None = None
    energy_cm: float = 0.0


def refuse_too_many(pixels: Pixels) -> None:
    if pixels.usable.size > MOST_PIXELS:
        raise InputError(
            f"Free populations can be fitted to {MOST_PIXELS:,} points, not {pixels.usable.size:,}: narrow --window."
        )


def list_free_levels(
    whole: BandSystem,
    pixels: Pixels,
    optics: Optics,
    boltzmann: Mapping[str, float],
    by_rotation: bool,
    scale: Callable[[str], str],
) -> list[BandSystem]:
    """The levels that show at the Boltzmann fit's values, and one component for the rest.

    `scale` makes an amplitude whose name has the given ending.
    """
    lines = whole.lines(Model((), optics, max(optics.fwhm_nm(boltzmann), pixels.step_nm)).canvas)
    labels = lines.field("v_upper").astype(int) * _N_PER_V + (lines.field("N_upper") if by_rotation else 0)
    on_axis_nm = lines.wavelength_nm + boltzmann.get("shift_nm", 0.0)
    inside = (on_axis_nm >= pixels.wavelength_nm[0]) & (on_axis_nm <= pixels.wavelength_nm[-1])
    Tv, Tr = boltzmann[whole.Tv], boltzmann[whole.Tr]
    hotter = (2 * Tv, 2 * Tr) if by_rotation else (max(Tv, _HOT_TV_K), Tr)
    brightness = np.bincount(labels, lines.intensity(*hotter) * inside)
    brightest = np.argsort(-brightness)[: min(_MOST_LEVELS, np.count_nonzero(pixels.usable) // _PIXELS_PER_LEVEL)]
    chosen = np.sort(brightest[brightness[brightest] > _FAINTEST * brightness.max()])
    parts: list[BandSystem] = [
        _make_level(whole, lines[labels == label], int(label), by_rotation, scale) for label in chosen
    ]
    rest = ~np.isin(labels, chosen)
    return [*parts, replace(whole, emitters=lines[rest], amplitude=scale(""))] if (rest & inside).any() else parts


def _make_level(
    whole: BandSystem, lines: Emitters, label: int, by_rotation: bool, scale: Callable[[str], str]
) -> Level:
    v, N = divmod(label, _N_PER_V)
    zero = np.zeros(len(lines))
    energy_K = np.average(lines.vib_K + by_rotation * lines.rot_K, weights=lines.strength)
    return Level(
        whole.group,
        replace(lines, exponents=stack_exponents(lines.strength, zero, zero if by_rotation else lines.rot_K)),
        scale(f"_v{v}_N{N}" if by_rotation else f"_v{v}"),
        whole.Tv,
        whole.Tr,
        v=v,
        N=N if by_rotation else None,
        energy_cm=float(energy_K) / KELVIN_PER_CM,
    )
