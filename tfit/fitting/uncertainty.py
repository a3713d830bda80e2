"""The covariance of the fitted parameters, for noise that is unequal and correlated and a lamp that is uncertain."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from tfit.arrays import Floats
from tfit.fitting import noise
from tfit.fitting.objective import pseudoinverse
from tfit.fitting.solve import Solution

_LONGEST_MEMORY = 24  # pixels
_ORDER_PENALTY = 3.0  # in chi-square, for each further autoregressive term


@dataclass(frozen=True, eq=False)
class Scatter:
    """Noise as a standard deviation at each pixel times a stationary autoregressive process."""

    deviation: Floats
    power: Floats  # of that process, at the frequencies of a padded real FFT

    def covariance(self, rows: Floats) -> Floats:
        """The covariance of rows @ noise."""
        spectra = _spectra(rows * self.deviation, self.power.size).view(float)
        return (spectra * np.repeat(self.power, 2)) @ spectra.T


@dataclass(frozen=True, eq=False)
class Uncertainty:
    names: tuple[str, ...]
    covariance: Floats
    plain: Floats  # what least squares reports if the weighted noise is white
    calibration: Floats  # the part of `covariance` that the lamp contributes
    scatter: Scatter
    influence: Floats  # how each parameter answers to each used pixel's weighted residual
    basis: Floats  # orthonormal rows that span what the fit can absorb, on the used pixels

    def sigma(self, name: str) -> float:
        return self._root(self.covariance, name)

    def sigma_plain(self, name: str) -> float:
        return self._root(self.plain, name)

    def _root(self, matrix: Floats, name: str) -> float:
        index = self.names.index(name)
        return float(np.sqrt(max(matrix[index, index], 0.0)))


def unit_cost(solution: Solution, uncertainty: Uncertainty, name: str) -> float:
    """The rise in cost that stands for one in chi-square along a parameter, given the noise's correlation."""
    freedom = max(solution.used.sum().item() - len(uncertainty.basis), 1)
    return solution.point.cost / freedom * (uncertainty.sigma(name) / uncertainty.sigma_plain(name)) ** 2


def estimate(solution: Solution) -> Uncertainty:
    """The sandwich estimate, over all fitted parameters, scales and baseline included, and those tied to them."""
    problem, point, used = solution.problem, solution.point, solution.used
    parameters, weights = problem.parameters, solution.objective.weights
    linear = {
        each.scale: curves[0] for each, curves in zip(problem.components, point.curves, strict=True)
    } | problem.baseline
    jacobian = (np.vstack([point.slopes, *(linear[name] for name in parameters.direct)]) * weights)[:, used]
    influence, basis = pseudoinverse(jacobian)
    if parameters.tied:
        tied = parameters.chain(point.values).T @ influence[: len(parameters.searched)]
        influence = np.vstack([influence, tied])

    scatter = scatter_of(point.weighted[used], point.signal[used], basis)
    moves = _calibration_changes(solution)[:, used] @ influence.T
    plain = influence @ influence.T * point.cost / max(jacobian.shape[1] - len(basis), 1)
    names = parameters.searched + parameters.direct + parameters.tied
    return Uncertainty(
        names, scatter.covariance(influence) + moves.T @ moves, plain, moves.T @ moves, scatter, influence, basis
    )


def scatter_of(residual: Floats, signal: Floats, basis: Floats) -> Scatter:
    """The noise behind a residual. The fit took out the noise along `basis`, and that is put back."""
    count = residual.size
    deviation = np.sqrt(noise.variance_of(residual, signal, np.ones(count, bool)))
    terms = fft.next_fast_len(count // 2 + max(count // 4, 64), real=True) + 1
    spectra = np.abs(_spectra(np.vstack([residual / deviation, basis]), terms)) ** 2
    periodogram, absorbed = spectra[0], spectra[1:]
    power, order = _autoregression(periodogram / count, count, None)
    for _ in range(1 if count > 100 * len(basis) else 3):
        power, _ = _autoregression((periodogram + (absorbed @ power) @ absorbed) / count, count, order)
    # A variance judged from few independent points is itself uncertain, as in Student's t.
    dof = max(count - len(basis), 3) / (1 + 2 * order)
    return Scatter(deviation, power * (1 + 2 / dof))


def _spectra(rows: Floats, terms: int) -> np.ndarray:
    """Padded Fourier transforms, scaled so that their squares add up to those of the rows."""
    spectra = fft.rfft(rows, 2 * terms - 2) / np.sqrt(terms - 1)
    spectra[:, :: terms - 1] /= np.sqrt(2)
    return spectra


def _autoregression(periodogram: Floats, count: int, order: int | None) -> tuple[Floats, int]:
    """The power spectrum of the Yule-Walker fit, and its order, which is chosen if not given."""
    size = 2 * periodogram.size - 2
    lags = (order or max(1, min(_LONGEST_MEMORY, count // 12))) + 1
    symmetric = periodogram * (size / 2)
    symmetric[:: periodogram.size - 1] *= 2
    autocovariance = fft.irfft(symmetric)[:lags]
    autocovariance[0] = autocovariance[0] * (1 + 1e-9) + 1e-100
    factor = np.linalg.cholesky(autocovariance[np.abs(np.arange(lags)[:, None] - np.arange(lags))])
    if order is None:
        # The diagonal holds the prediction error of each order.
        order = 1 + int(np.argmin((2 * count * np.log(factor.diagonal()) + _ORDER_PENALTY * np.arange(lags))[1:]))
    whitening = linalg.lapack.dtrtri(factor[: order + 1, : order + 1], lower=1)[0][-1]
    return np.abs(fft.rfft(whitening, size)) ** -2, order


def _calibration_changes(solution: Solution) -> Floats:
    """How the weighted model changes as the apparatus function moves by one sigma in each of its directions."""
    optics, point = solution.problem.optics, solution.point
    variants = optics.instrument.profile_variants(optics.centre_nm) if optics.instrument else ()
    if not variants:
        return np.zeros((0, point.signal.size))
    return (solution.objective.model.total(point.values, variants) - point.signal) * solution.objective.weights
