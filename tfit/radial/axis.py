"""Where the plasma's axis lies, and the inversion about it."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting.diagnostics.registry import DETECTION_SIGMAS
from tfit.radial.inversion import Inversion
from tfit.radial.scan import Scan

_BRIGHTEST_END = 0.6  # of the peak: a scan that ends brighter may not have passed the axis at all
_GUIDING_SHAPES = 2  # the brightness and the temperature
_WIDEST_GAP = 1.0  # in steps of the scan, between a stated axis and the nearest end


def fit_inversion(scan: Scan, axis: float | None) -> tuple[Inversion, float]:
    """Also the standard deviation of the axis. One that the user states is taken to be known to a step of the scan."""
    positions, shapes = scan.positions, scan.shapes[:_GUIDING_SHAPES]
    profiles, variances = scan.counts @ shapes.T, scan.variance @ shapes.T**2
    _refuse_uniform(scan, profiles[:, 0], variances[:, 0])
    step = float(np.median(np.diff(np.unique(positions))))
    centre = _find_middle(scan) if axis is None else _check_axis(axis, positions, step)
    half_width = max(float(np.abs(positions - centre)[scan.brightness > 0.5].max()), step)
    start = Inversion(positions, scan.brightness, centre, half_width, half_width)
    found = Inversion.fit_to(start, profiles, variances, free_axis=axis is None)
    if axis is not None:
        return found, step / np.sqrt(12)

    def compute_deviance(place: float) -> float:
        return replace(found, axis=place).compute_deviance(profiles, variances)

    play = 0.05 * half_width
    best = optimize.minimize_scalar(
        compute_deviance, bounds=(found.axis - play, found.axis + play), options={"xatol": 1e-4 * play}
    )
    trials = half_width * np.logspace(-5, -0.5, 14)
    both_sides = [compute_deviance(best.x - offset) + compute_deviance(best.x + offset) for offset in trials]
    rises = np.array(both_sides) / 2 - best.fun
    past = int(np.argmax(rises >= 1)) if rises.max() >= 1 else -1
    return replace(found, axis=float(best.x)), float(trials[past] / np.sqrt(max(rises[past], 1.0)))


def _refuse_uniform(scan: Scan, profile: Floats, variance: Floats) -> None:
    """Noise alone has a first principal component, of a size that the Marchenko-Pastur law gives."""
    chords, pixels = scan.counts.shape
    size = np.sqrt(np.sum((profile - profile.mean()) ** 2) / variance.mean())
    if size < chords**0.5 + pixels**0.5 + DETECTION_SIGMAS:
        raise InputError("The spectra do not differ beyond their noise, so they are no scan across a plasma.")


def _find_middle(scan: Scan) -> float:
    """Halfway between the flanks."""
    positions, brightness = scan.positions, scan.brightness
    if (end := max(brightness[0], brightness[-1])) > _BRIGHTEST_END:
        raise InputError(
            "The glow does not fade towards both ends of the scan, so its axis cannot be found: "
            "for a scan of one side, give --abel-axis, the position of the axis."
        )
    level = (1 + end) / 2
    first, last = np.flatnonzero(brightness > level)[[0, -1]]
    flanks = ([first - 1, first], [last + 1, last])
    return float(np.mean([np.interp(level, brightness[flank], positions[flank]) for flank in flanks]))


def _check_axis(axis: float, positions: Floats, step: float) -> float:
    if not positions[0] - _WIDEST_GAP * step <= axis <= positions[-1] + _WIDEST_GAP * step:
        raise InputError(
            f"The axis at {axis:g} lies outside the scan, which runs from {positions[0]:g} to {positions[-1]:g}."
        )
    return axis
