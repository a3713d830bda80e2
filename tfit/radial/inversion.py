"""The inverse Abel transform, by Gaussian-process regression (Rasmussen and Williams, 2006, chapters 2, 4 and 5).

The emission along the radius has a Matérn prior under a Gaussian envelope, and its chords are projected exactly, so
they may lie anywhere. Whatever is the same in all chords, such as an offset, has a flat prior and drops out. The
smoothness, the noise and the axis are those of the largest marginal likelihood.

A "profile" is one number a chord: a pixel, or any weighted sum of pixels.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from tfit.arrays import Floats

_NODES = 160
_REACH = 1.5  # of the farthest chord, since the glow may go on beyond it
_SIGNAL_TO_NOISE = np.logspace(-2, 12, 85)  # ratios of variance, among which the likelihood chooses
_DARK = 0.02  # the brightness at which a chord's noise stops falling
_SMOOTHEST = 2.5  # half widths of the glow; any smoother, and a Gaussian glow would rule out a change of temperature
_AXIS_PLAY = 0.2  # of the glow's half width


@dataclass(frozen=True, eq=False)
class Inversion:
    """
    Attributes:
        brightness: Of each chord, from 0 to 1.
        smoothness: The prior's correlation length.
        extent: The standard deviation of its envelope.
        noise_power: A chord's noise goes as this power of its brightness: 0 for read noise, 1 for flicker.
        signal_to_noise: The ratio of variances that sets how much is smoothed away.
    """

    positions: Floats
    brightness: Floats
    axis: float
    smoothness: float
    extent: float
    noise_power: float = 0.5
    signal_to_noise: float = 1.0

    @classmethod
    def fit_to(cls, start: "Inversion", profiles: Floats, variances: Floats, free_axis: bool) -> "Inversion":
        """The likeliest for these profiles (columns), whose noise has at least these variances."""
        width = start.extent

        def make_trial(x: Floats) -> Inversion:
            axis = start.axis + width * x[3] if free_axis else start.axis
            return replace(
                start, smoothness=width * np.exp(x[0]), extent=width * np.exp(x[1]), noise_power=x[2], axis=axis
            )

        limits = np.array([(-1.5, np.log(_SMOOTHEST)), (-1.0, 1.5), (0.0, 1.0), (-_AXIS_PLAY, _AXIS_PLAY)])[
            : 3 + free_axis
        ]
        first = np.array([0.0, 0.0, 0.5, 0.0])[: len(limits)]
        simplex = np.vstack([first, first + np.diag([0.5, 0.2, 0.2, 0.02][: len(limits)])])
        found = optimize.minimize(
            lambda x: make_trial(x).compute_deviance(profiles, variances),
            first,
            method="Nelder-Mead",
            bounds=limits,
            options={"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02, "maxfev": 300},
        )
        best = make_trial(found.x)
        shared = best._measure_deviances(profiles, variances)[0].sum(axis=1)
        return replace(best, signal_to_noise=float(_SIGNAL_TO_NOISE[shared.argmin()]))

    @cached_property
    def noise(self) -> Floats:
        """Of each chord, to a common factor."""
        return (self.brightness + _DARK) ** self.noise_power

    def compute_deviance(self, profiles: Floats, variances: Floats) -> float:
        """Minus twice the log of the marginal likelihood, with the strength and the noise of each profile free."""
        return float(self._measure_deviances(profiles, variances)[0].min(axis=0).sum())

    def compute_weights(self, radii: Floats | float, ratios: Floats | float = 1.0) -> Floats:
        """Of shape (radii, chords): what turns a profile into the emission at each radius, per unit of length.

        `ratios` multiply the signal-to-noise ratio, and give a row each where there is one radius.
        """
        strengths, modes = self._modes
        gains = 1 / (1 / (self.signal_to_noise * np.atleast_1d(ratios)[:, None]) + strengths)
        return self._compute_prior(np.atleast_1d(radii), self.nodes) @ self.projection.T @ modes.T * gains @ modes

    @cached_property
    def unexplained(self) -> Floats:
        """The matrix that gives what a round plasma leaves of a profile."""
        strengths, modes = self._modes
        return self.noise[:, None] ** 2 * (modes.T / (1 + self.signal_to_noise * strengths) @ modes)

    def estimate_strengths(self, profiles: Floats, variances: Floats) -> Floats:
        """The factor of the prior's variance that each profile shows, as a geometric mean over its likelihood."""
        deviances, scatters = self._measure_deviances(profiles, variances)
        likelihood = np.exp((deviances.min(axis=0) - deviances) / 2)
        return np.exp(np.average(np.log(scatters * _SIGNAL_TO_NOISE[:, None]), axis=0, weights=likelihood))

    def estimate_blur(self, radius: float, weights: Floats) -> Floats:
        """For each row of weights, the expected square of its bias at this radius, at a strength of one."""
        at, seen = np.array([radius]), weights @ self.projection
        across = seen @ self._compute_prior(at, self.nodes)[0]
        return np.maximum(
            np.sum(seen @ self._node_prior * seen, axis=1) - 2 * across + self._compute_prior(at, at)[0], 0.0
        )

    def _measure_deviances(self, profiles: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """For each signal-to-noise ratio and each profile: the deviance, and the likeliest factor of noise squared."""
        strengths, modes = self._modes
        spreads = 1 + _SIGNAL_TO_NOISE[:, None] * strengths
        squares = (1 / spreads) @ (modes @ profiles) ** 2
        least = variances.sum(axis=0) / np.sum(self.noise**2)
        scatters = np.maximum(squares / strengths.size, np.maximum(least, 1e-300))
        volume = np.log(spreads).sum(axis=1) + 2 * np.log(self.noise).sum() + np.log(np.sum(self.noise**-2))
        return squares / scatters + strengths.size * np.log(scatters) + volume[:, None], scatters

    @cached_property
    def nodes(self) -> Floats:
        return np.linspace(0, _REACH * np.abs(self.positions - self.axis).max(), _NODES)

    @cached_property
    def projection(self) -> Floats:
        return make_abel_matrix(np.abs(self.positions - self.axis), self.nodes)

    @cached_property
    def _node_prior(self) -> Floats:
        """The nodes are even, so `_compute_prior` need not work out each pair."""
        along, envelope = (
            self._compute_matern(self.nodes[1] * np.arange(2 * _NODES - 1)),
            self._compute_envelope(self.nodes),
        )
        mirrored = linalg.toeplitz(along[:_NODES]) + linalg.hankel(along[:_NODES], along[_NODES - 1 :])
        return mirrored * np.outer(envelope, envelope)

    def _compute_prior(self, radii: Floats, others: Floats) -> Floats:
        """The covariance of the emission. Its mirror image is added, so that it is smooth through the axis."""
        mirrored = self._compute_matern(np.abs(radii[:, None] - others)) + self._compute_matern(radii[:, None] + others)
        return mirrored * np.outer(self._compute_envelope(radii), self._compute_envelope(others))

    def _compute_matern(self, gaps: Floats) -> Floats:
        """Of order 5/2."""
        scaled = np.sqrt(5) * gaps / self.smoothness
        return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)

    def _compute_envelope(self, radii: Floats) -> Floats:
        return np.exp(-((radii / self.extent) ** 2) / 2) / self.extent

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """The strengths and weights of sums of chords that see no offset, and are independent in signal and noise."""
        contrasts = linalg.null_space(1 / self.noise[None]).T / self.noise
        seen = contrasts @ self.projection
        strengths, vectors = np.linalg.eigh(seen @ self._node_prior @ seen.T)
        return np.maximum(strengths, 0.0), vectors.T @ contrasts


def make_abel_matrix(distances: Floats, nodes: Floats) -> Floats:
    """Of shape (chords, nodes): the Abel transform of an emission that is linear between even nodes, from the axis."""
    step = nodes[1]
    y, r = distances[:, None], np.concatenate([[0.0], nodes, [nodes[-1] + step]])
    half_chord = np.sqrt(np.maximum(r**2 - y**2, 0.0))
    cones = r * half_chord - y**2 * np.arcsinh(half_chord / np.maximum(y, 1e-9 * step))
    return np.diff(cones, 2, axis=1) / step
