"""What an inversion adds to a fit's error, and the smoothing at which a temperature's error is least.

To first order a parameter answers linearly to the pixels, and so to one number of each chord: a profile. The errors of
inverting that profile are the parameter's. The fit's own residual shows only the noise that differs from pixel to
pixel, so the rest is added: the flicker between chords, the smoothing's bias, the axis and any lopsidedness.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.radial.inversion import Inversion
from tfit.radial.scan import Scan

_RATIOS = np.logspace(-4, 2, 25)  # of the signal-to-noise ratio, which the brightness sets and a temperature lacks
_USUAL_FALL = 0.5  # of a temperature, from the axis to the edge of the glow


@dataclass(frozen=True, eq=False)
class Radius:
    """`gain` restores the total emission that the further smoothing has moved, and is part of the `weights`."""

    radius: float
    ratio: float
    gain: float
    weights: Floats


@dataclass(frozen=True, eq=False)
class InversionErrors:
    """`odd` is half the difference between the scan's sides, of shape (chords, pixels)."""

    scan: Scan
    inversion: Inversion
    axis_sigma: float
    odd: Floats

    def choose_smoothing(self, radii: Floats, thermometer: Floats) -> Iterator[Radius]:
        """At each radius, the weights that give a temperature its least expected square error."""
        profiles, white = self._project_chords(thermometer[None])
        noise = (white + self._estimate_flicker(profiles, white))[:, 0]
        strength = self.inversion.estimate_strengths(profiles, white)[0]
        for radius in radii:
            trials = self.inversion.compute_weights(radius, _RATIOS)
            bias = np.maximum(
                strength * self.inversion.estimate_blur(radius, trials), self._estimate_usual_bias(radius, trials) ** 2
            )
            best = np.argmin(trials**2 @ noise + bias)
            sharp, smooth = np.vstack([self.inversion.compute_weights(radius), trials[best]]) @ self.scan.glow
            gain = sharp / smooth if sharp > 0 and smooth > 0 else 1.0
            yield Radius(float(radius), float(_RATIOS[best]), gain, gain * trials[best])

    def widen_uncertainty(self, uncertainty: Uncertainty, at: Radius) -> Uncertainty:
        influence, weights = find_pixel_influence(self.scan, uncertainty), at.weights
        profiles, white = self._project_chords(influence)
        values, parameters = uncertainty.solution.point.values, uncertainty.solution.problem.parameters
        temperatures = np.array([values[name] * (parameters[name].kind == "temperature") for name in uncertainty.names])
        usual = temperatures * self._estimate_usual_bias(at.radius, weights) / (weights @ self.scan.glow)
        blur = at.gain**2 * self.inversion.estimate_blur(at.radius, weights[None] / at.gain)
        moved = np.vstack(
            [at.gain * shifted.compute_weights(at.radius, at.ratio) - weights for shifted in self._off_axis]
        )
        sides = np.sign(self.scan.positions - self.inversion.axis)
        variances = (
            weights**2 @ self._estimate_flicker(profiles, white)
            + np.maximum(blur * self.inversion.estimate_strengths(profiles, white), usual**2)
            + np.mean((moved @ profiles) ** 2, axis=0)
            + (weights * sides @ self.odd @ influence.T) ** 2
        )
        return replace(uncertainty, widening=np.diag(variances))

    def _project_chords(self, spectra: Floats) -> tuple[Floats, Floats]:
        """The chords along each row of `spectra`, less the odd part, which is counted once; and their white noise."""
        return (self.scan.counts - self.odd) @ spectra.T, self.scan.variance @ spectra.T**2

    def _estimate_flicker(self, profiles: Floats, white: Floats) -> Floats:
        """The variance of the chords beyond `white`, as a multiple of their brightness squared: a moment estimate."""
        left, form = self.inversion.unexplained, self.scan.brightness[:, None] ** 2
        excess = (left @ profiles) ** 2 - left**2 @ white
        say = form / np.maximum(white / np.maximum(white.max(axis=0), 1e-300), 1e-6)
        return form * np.maximum(np.sum(say * excess, axis=0) / np.sum(say * (left**2 @ form), axis=0), 0.0)

    def _estimate_usual_bias(self, radius: float, weights: Floats) -> Floats:
        """The relative bias, times the emission, that weights would give a temperature that falls as in most plasmas.

        Noise that hides a gradient must not pass for a uniform plasma, in which smoothing does no harm.
        """
        nodes, emission = self.inversion.nodes, self._emission
        width = np.sqrt(np.average(nodes**2, weights=emission * nodes))
        fall = np.exp(-((nodes / width) ** 2)) - np.exp(-((radius / width) ** 2))
        return _USUAL_FALL * weights @ self.inversion.projection @ (emission * fall)

    @cached_property
    def _emission(self) -> Floats:
        return np.maximum(self.inversion.compute_weights(self.inversion.nodes) @ self.scan.glow, 1e-300)

    @cached_property
    def _off_axis(self) -> list[Inversion]:
        return [replace(self.inversion, axis=self.inversion.axis + side * self.axis_sigma) for side in (-1, 1)]


def find_pixel_influence(scan: Scan, uncertainty: Uncertainty) -> Floats:
    """How each parameter answers to each of the scan's usable pixels."""
    solution = uncertainty.solution
    fitted_nm = np.concatenate([segment.pixels.wavelength_nm for segment in solution.problem.segments])[solution.used]
    pixels = np.searchsorted(scan.template.wavelength_nm[scan.usable], fitted_nm)
    influence = np.zeros((scan.counts.shape[1], len(uncertainty.names)))
    np.add.at(influence, pixels, uncertainty.by_pixel.T)
    return influence.T
