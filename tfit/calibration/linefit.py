"""Least squares for lamp lines that share a shape, each with its own baseline, width and neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from tfit.arrays import Floats, Ints
from tfit.features.noise import estimate_sigma
from tfit.instrument.shape import LIMITS, Shape

LOG_WIDTH, CENTRE = 2, 3  # places among a patch's parameters; the baseline's level and slope come first
# (mean, sigma): wide enough to matter only where the pixels say nothing
_PRIORS = {
    "skew": (0.0, 0.4),
    "wing": (0.1, 0.4),
    "wing_skew": (0.0, 0.6),
    "power": (2.0, 1.0),
    "lorentz": (0.3, 0.4),
    "ramp": (0.5, 0.4),
    "rounding": (0.15, 0.2),
}
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Patch:
    """The pixels around one line, in units of its rough width and height and centred on it.

    Peak 0 is the line itself. Each component sits `offset` from its peak `host`; component 0 is the line again.
    Parameters: baseline level and slope, ln(width), the peaks' centres, the components' heights.
    """

    u: Floats
    counts: Floats
    floor_variance: Floats  # of the counts where there is no light
    height: float  # in the lamp's own counts
    host: Ints
    offset: Floats
    prior_mean: Floats
    prior_sigma: Floats

    @property
    def heights(self) -> slice:
        return slice(self.prior_mean.size - self.host.size, None)

    def draw_baseline(self, values: Floats) -> Floats:
        return values[0] + values[1] * self.u

    def compute_offsets(self, values: Floats) -> Floats:
        """(pixel, component) distances in widths."""
        return (self.u[:, None] - values[CENTRE + self.host] - self.offset) * np.exp(-values[LOG_WIDTH])

    def draw_light(self, values: Floats, shape: Shape) -> Floats:
        return shape(self.compute_offsets(values)) @ values[self.heights]

    def compute_jacobian(
        self, values: Floats, shape: Shape, free: Sequence[str], with_ripple: bool
    ) -> tuple[Floats, Floats]:
        """Derivatives by the patch's own parameters and by the shape's."""
        offsets, heights = self.compute_offsets(values), values[self.heights]
        lines = shape(offsets)
        slope = (shape(offsets + _STEP) - lines) * (heights / _STEP)
        by_centre = -np.exp(-values[LOG_WIDTH]) * slope @ (self.host[:, None] == np.arange(self.host.max() + 1))
        own = np.column_stack([np.ones_like(self.u), self.u, -(slope * offsets).sum(axis=1), by_centre, lines])
        return own, np.einsum("pck,c->pk", differentiate_shape(shape, offsets, free, with_ripple), heights)


def differentiate_shape(shape: Shape, offsets: Floats, free: Sequence[str], with_ripple: bool) -> Floats:
    """By each free parameter and then each bump of the ripple, along a new last axis."""
    smooth = replace(shape, ripple=()) if free else shape
    here = smooth(offsets) if free else 0.0
    columns = [np.empty((*offsets.shape, 0))]
    for name in free:
        step = _STEP if getattr(shape, name) < np.mean(LIMITS[name]) else -_STEP
        columns.append(((replace(smooth, **{name: getattr(shape, name) + step})(offsets) - here) / step)[..., None])
    return np.concatenate([*columns, shape.draw_bumps(offsets)] if with_ripple else columns, axis=-1)


@dataclass(frozen=True, eq=False)
class LineFit:
    """Patches, a shape and their current values.

    A pixel's variance is its floor plus `gain` times its light, in the lamp's own counts. The gain is estimated from
    the residuals, so it holds what the shape fails to describe as well as shot noise. The ripple is fitted where
    `ripple_size`, its expected height, is above zero.
    """

    patches: tuple[Patch, ...]
    values: tuple[Floats, ...]
    shape: Shape
    free: tuple[str, ...]
    gain: float
    ripple_size: float = 0.0

    def list_shape_values(self) -> Floats:
        return np.array([*(getattr(self.shape, name) for name in self.free), *self.shape.ripple[: self._bumps]])

    def with_shape_values(self, values: Floats) -> Shape:
        named = {name: float(np.clip(value, *LIMITS[name])) for name, value in zip(self.free, values, strict=False)}
        ripple = tuple(values[len(self.free) :].tolist()) if self.ripple_size else self.shape.ripple
        return replace(self.shape, ripple=ripple, **named)  # type: ignore[arg-type]

    @property
    def _bumps(self) -> int:
        return len(self.shape.ripple) if self.ripple_size else 0

    @property
    def starts(self) -> Ints:
        """Where each patch's parameters begin among all; the last entry is where the shape's do."""
        return np.cumsum([0, *(values.size for values in self.values)])

    @property
    def pixels_wide(self) -> float:
        """The first line's rough width in pixels."""
        return 1 / float(np.median(np.diff(self.patches[0].u)))

    def pack_values(self) -> Floats:
        return np.concatenate([*self.values, self.list_shape_values()])

    def _unpack_values(self, vector: Floats) -> LineFit:
        *values, shape_values = np.split(vector, self.starts[1:])
        return replace(self, values=tuple(values), shape=self.with_shape_values(shape_values))

    def list_priors(self) -> tuple[Floats, Floats]:
        named = np.array([_PRIORS[name] for name in self.free]).reshape(-1, 2)
        envelope = np.sqrt(replace(self.shape, ripple=())(self.shape.bump_offsets[: self._bumps]) + 0.005)
        mean = np.concatenate([*(patch.prior_mean for patch in self.patches), named[:, 0], 0 * envelope])
        sigma = [*(patch.prior_sigma for patch in self.patches), named[:, 1], self.ripple_size * envelope]
        return mean, np.concatenate(sigma)

    def compute_residuals(self) -> list[Floats]:
        pairs = zip(self.patches, self.values, strict=True)
        return [
            patch.counts - patch.draw_baseline(values) - patch.draw_light(values, self.shape) for patch, values in pairs
        ]

    def split_variance(self) -> tuple[Floats, Floats]:
        """Each pixel's floor, and its variance per unit of gain."""
        pairs = zip(self.patches, self.values, strict=True)
        shot = [np.maximum(patch.draw_light(values, self.shape), 0) / patch.height for patch, values in pairs]
        return np.concatenate([patch.floor_variance for patch in self.patches]), np.concatenate(shot)

    def compute_sigma(self) -> Floats:
        floor, shot = self.split_variance()
        return np.sqrt(floor + self.gain * shot)

    def compute_jacobian(self) -> Floats:
        pairs = zip(self.patches, self.values, strict=True)
        parts = [patch.compute_jacobian(values, self.shape, self.free, self.ripple_size > 0) for patch, values in pairs]
        return np.hstack([block_diag(*(own for own, _ in parts)), np.vstack([shared for _, shared in parts])])

    def solve(self, sigma: Floats | None = None) -> tuple[LineFit, float]:
        """The best values and their chi-square. Fits to be compared must be given the same `sigma`."""
        weight = 1 / (self.compute_sigma() if sigma is None else sigma)
        mean, prior_sigma = self.list_priors()
        low, high = np.full((2, mean.size), [[-np.inf], [np.inf]])
        for index, name in enumerate(self.free, self.starts[-1]):
            low[index], high[index] = LIMITS[name][0] + 1e-4, LIMITS[name][1]
        if "power" in self.free:  # a line a few pixels wide is blurred by them, and cannot come to a point
            low[self.starts[-1] + self.free.index("power")] = np.interp(self.pixels_wide, (3, 8), (2, 1))
        low[self.starts[:-1] + LOG_WIDTH], high[self.starts[:-1] + LOG_WIDTH] = -2, 2
        low[self.starts[:-1] + [patch.heights.start for patch in self.patches]] = 0.02
        low[self.starts[:-1] + CENTRE], high[self.starts[:-1] + CENTRE] = -1, 1  # a line may not wander to a neighbour
        result = least_squares(
            lambda p: np.concatenate(
                [-weight * np.concatenate(self._unpack_values(p).compute_residuals()), (p - mean) / prior_sigma]
            ),
            np.clip(self.pack_values(), low + 1e-3, high - 1e-3),
            lambda p: np.vstack(
                [weight[:, None] * self._unpack_values(p).compute_jacobian(), np.diag(1 / prior_sigma)]
            ),
            bounds=(low, high),
            x_scale="jac",
            ftol=2e-4,
            max_nfev=30,
        )
        return self._unpack_values(result.x), 2 * float(result.cost)

    def compute_covariance(self) -> Floats:
        weighted = self.compute_jacobian() / self.compute_sigma()[:, None]
        return np.linalg.inv(weighted.T @ weighted + np.diag(self.list_priors()[1] ** -2.0))

    def fit_gain(self) -> tuple[LineFit, float]:
        """The gain that the residuals call for, and the log evidence of this model, linearised at its values.

        The gain is an average over its posterior, not the likeliest value: few pixels then mean larger errors.
        """
        (floor, shot), (mean, prior_sigma) = self.split_variance(), self.list_priors()
        design, pull = self.compute_jacobian() * prior_sigma, (mean - self.pack_values()) / prior_sigma
        residual = np.concatenate(self.compute_residuals()) - design @ pull
        if not shot.any():  # the shape puts no light on these pixels, so they say nothing of the gain
            return self, _compute_log_evidence(design, residual, floor)
        quiet = float(np.median(floor[shot > 0.5 * shot.max()]))

        def log_evidence(log_variances: Floats) -> Floats:
            gains = (np.exp(log_variances) - quiet) / shot.max()
            return np.array([_compute_log_evidence(design, residual, floor + gain * shot) for gain in gains])

        # The unknown is the logarithm of the variance at the peak: a coarse scan, then a fine one where it matters.
        coarse = np.linspace(np.log(1.1 * quiet), np.log(max(0.1, 30 * quiet)), 13)
        evidence = log_evidence(coarse)
        first, last = np.flatnonzero(evidence > evidence.max() - 4)[[0, -1]]
        fine, step = np.linspace(coarse[max(first - 1, 0)], coarse[min(last + 1, 12)], 15, retstep=True)
        evidence = log_evidence(fine)
        weight = np.exp(evidence - evidence.max())
        gain = (np.average(np.exp(fine / 2), weights=weight) ** 2 - quiet) / shot.max()
        return replace(self, gain=float(gain)), float(evidence.max() + np.log(weight.sum() * step))

    def measure_floor(self) -> LineFit:
        """Take each floor from the residuals far from the line, and give little weight to what stands out there."""
        patches = []
        for patch, values, residual in zip(self.patches, self.values, self.compute_residuals(), strict=True):
            far = np.abs(patch.compute_offsets(values)[:, 0]) > 2.2
            shot = self.gain * np.maximum(patch.draw_light(values, self.shape), 0) / patch.height
            floor = patch.floor_variance
            if far.sum() >= 8:
                excess = estimate_sigma(residual[far] / np.sqrt(floor + shot)[far]) ** 2
                floor = floor * (excess if excess > 1 + 5 / np.sqrt(far.sum()) else 1)
            stands_out = far & (residual**2 > 12 * (floor + shot))
            patches.append(replace(patch, floor_variance=np.where(stands_out, floor + residual**2, floor)))
        return replace(self, patches=tuple(patches))


def _compute_log_evidence(design: Floats, residual: Floats, variance: Floats) -> float:
    """Of a linear model whose coefficients have standard normal priors."""
    weighted = design.T / variance
    precision = weighted @ design + np.eye(design.shape[1])
    step = np.linalg.solve(precision, weighted @ residual)
    chi_square = ((residual - design @ step) ** 2 / variance).sum() + step @ step
    return -0.5 * float(chi_square + np.log(variance).sum() + np.linalg.slogdet(precision)[1])
