"""Choosing the shape of the slit function from a few lamp lines, and finding how uncertain it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tfit.arrays import Bools, Floats
from tfit.calibration.linefit import LOG_WIDTH, LineFit, Patch, differentiate_shape
from tfit.instrument.profile import Profile
from tfit.instrument.shape import LIMITS, Shape

# Where each candidate starts, and what it fits.
_CANDIDATES = (
    (Shape("gaussian"), ()),
    (Shape("voigt", lorentz=0.2), ("lorentz",)),
    (Shape("voigt", wing=0.1), ("wing",)),
    (Shape("trapezoid", ramp=0.6, rounding=0.15, wing=0.02), ("ramp", "rounding", "wing")),
    (Shape("asymmetric", lorentz=0.2), ("skew", "lorentz")),
    (Shape("asymmetric", wing=0.1), ("skew", "wing")),
    (Shape("asymmetric", wing=0.1), ("skew", "wing", "power")),
    (Shape("asymmetric", wing=0.1), ("skew", "wing", "power", "wing_skew")),
)
# The fall in chi-square that earns a parameter its place: little for what nearly every spectrometer has.
_PRICE = {"skew": 3.0, "wing": 2.0, "lorentz": 2.5, "power": 7.0, "wing_skew": 7.0, "ramp": 5.0, "rounding": 5.0}
_RIPPLE_PRICE = 5.0  # in log evidence
_RIPPLE_REACH = 2.4  # in widths
_DIRECTIONS = 3
_RESOLVED = 2.3  # pixels a width, below which the finer features of a shape cannot be told apart


def fit_shape(patches: tuple[Patch, ...], kind: str) -> LineFit:
    """The best fit of that kind of shape, or with "auto" of the kind that the evidence supports."""
    values = tuple(patch.prior_mean for patch in patches)
    start = free_shape(LineFit(patches, values, Shape(), (), gain=1e-4 * patches[0].height))
    start = start.solve()[0].fit_gain()[0].measure_floor().fit_gain()[0]
    sigma = start.compute_sigma()
    fits = []
    for shape, free in _CANDIDATES:
        if kind in ("auto", "tabulated", shape.kind) and (start.pixels_wide > _RESOLVED or "wing_skew" not in free):
            known = {name: getattr(start.shape, name) for name in free if name in start.free}
            fit, chi_square = replace(start, shape=replace(shape, **known), free=free).solve(sigma)
            fits.append((chi_square + sum(_PRICE[name] for name in free), fit))
    best = min(fits, key=lambda entry: entry[0])[1]
    if kind not in ("auto", "tabulated"):  # its misfit is not shot noise: so weighted, it would fit the wings alone
        return _refit_forced_shape(best)
    best, evidence = best.fit_gain()
    if kind == "tabulated" or (kind == "auto" and best.pixels_wide > _RESOLVED):
        rippled, gained = _add_ripple(best)
        if kind == "tabulated" or gained > evidence + _RIPPLE_PRICE:
            best = rippled.solve()[0].fit_gain()[0]
    return best.solve()[0]


def _refit_forced_shape(fit: LineFit) -> LineFit:
    """A forced shape, fitted with each pixel's variance raised by what the shape fails to describe."""
    excess = max(measure_misfit(fit) ** 2 - float(np.mean(fit.compute_sigma()[_mark_centres(fit, 1.5)] ** 2)), 0)
    patches = tuple(replace(patch, floor_variance=patch.floor_variance + excess) for patch in fit.patches)
    return replace(fit, patches=patches).solve()[0]


def free_shape(fit: LineFit) -> LineFit:
    """The fit, ready to find a skewed shape of its own."""
    shape, free = _CANDIDATES[-2]
    return replace(fit, shape=shape, free=free)


def _add_ripple(fit: LineFit) -> tuple[LineFit, float]:
    """The fit with a free-form correction, no finer than the pixels, of the size that has most evidence."""
    step = round(float(np.clip(1 / fit.pixels_wide, 0.2, 0.6)), 2)
    flat = (0.0,) * (2 * round(_RIPPLE_REACH / step) + 1)
    shape = replace(fit.shape, kind="tabulated", ripple_step=step, ripple=flat)
    trials = (replace(fit, shape=shape, ripple_size=size).fit_gain() for size in (0.005, 0.02, 0.07))
    return max(trials, key=lambda trial: trial[1])


def vary_profile(fit: LineFit, profile: Profile) -> tuple[Profile, ...]:
    """The profile moved by one sigma along the main directions of its shape's uncertainty, with the width following.

    Skew and wings count as uncertain even where the evidence did not ask for them.
    """
    implied = ("skew",) if "lorentz" in fit.free else ("skew", "wing")
    fit = replace(fit, free=tuple(dict.fromkeys(fit.free + implied)))
    covariance = fit.compute_covariance() * estimate_correlation_factor(fit)
    shared, widths = slice(fit.starts[-1], None), fit.starts[:-1] + LOG_WIDTH
    spread = np.linalg.cholesky(covariance[shared, shared])
    weight = 1 / covariance[widths, widths]
    stretch = np.linalg.solve(spread, covariance[shared][:, widths] @ weight / weight.sum())
    found = []
    for direction in _find_main_directions(fit, spread, stretch):
        step, log_stretch = spread @ direction, float(stretch @ direction)
        sign = 1 if _measure_overshoot(fit, step) <= _measure_overshoot(fit, -step) else -1
        shape = fit.with_shape_values(fit.list_shape_values() + sign * step)
        widening = float(np.exp(sign * log_stretch)) * shape.width / fit.shape.width
        found.append(Profile(profile.fwhm_nm * widening, shape))
    return tuple(found)


def _measure_overshoot(fit: LineFit, step: Floats) -> float:
    """How far a step would take the shape past its limits. A step back serves as well as one forward."""
    moved = zip(fit.free, fit.list_shape_values() + step, strict=False)
    return sum(float(abs(value - np.clip(value, *LIMITS[name]))) for name, value in moved)


def _find_main_directions(fit: LineFit, spread: Floats, stretch: Floats) -> Floats:
    """Unit combinations of the columns of `spread` that move most light furthest, which is what a spectrum feels."""
    u = 0.5 * np.sinh(np.linspace(-5, 5, 401))
    du, height = np.gradient(u), fit.shape(u)
    slope = np.gradient(height, u)
    change = differentiate_shape(fit.shape, u, fit.free, fit.ripple_size > 0) @ spread - np.outer(u * slope, stretch)
    change -= np.outer(height, du @ change / (du @ height))  # the area stays 1
    change -= np.outer(slope, (du * slope) @ change / (du @ slope**2))  # and a shift is fitted anyway
    return np.linalg.svd(np.cumsum(change * du[:, None], axis=0), full_matrices=False)[2][:_DIRECTIONS]


def estimate_correlation_factor(fit: LineFit) -> float:
    """How much a run of residuals of one sign near the lines' centres raises the variance of what is fitted."""
    scaled = (np.concatenate(fit.compute_residuals()) / fit.compute_sigma())[_mark_centres(fit, 2.0)]
    correlation = float(scaled[1:] @ scaled[:-1] / max(scaled @ scaled, 1e-30))
    correlation = min(correlation, 0.9) if correlation > 2 / np.sqrt(scaled.size) else 0.0
    return (1 + correlation) / (1 - correlation)


def measure_misfit(fit: LineFit) -> float:
    """The rms residual within a width and a half of the strongest line's centre, over its height."""
    residual = fit.compute_residuals()[0]
    return float(np.sqrt(np.mean(residual[_mark_centres(fit, 1.5)[: residual.size]] ** 2)))


def _mark_centres(fit: LineFit, widths: float) -> Bools:
    return np.concatenate([np.abs(patch.u) < widths for patch in fit.patches])
