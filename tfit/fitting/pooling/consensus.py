"""The values of shared parameters: a joint fit of a sample of the series, holding one spectrum at a time in memory.

Each pass fits every spectrum with the shared values held and asks where it would move them. The weighted mean of those
moves is the Gauss-Newton step of the joint problem, with all the spectra's own parameters eliminated.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import optimize, special

from tfit.arrays import Floats
from tfit.errors import InputError, make_unknown_error
from tfit.fitting.frames.frames import Frames, find_systems
from tfit.fitting.pooling.held import NewtonStep, Shared, find_newton_step, invert_covariance
from tfit.fitting.problem.parameters import OPTIONAL, Parameter
from tfit.fitting.problem.problem import Problem
from tfit.fitting.result.records import Estimate
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solution import Solution
from tfit.spectrum import Spectrum

_FREE_FITS = 32
_MOST_PASSES = 8
_SETTLED_SIGMAS = 0.3
_LINEAR_SIGMAS = 0.3  # of a typical spectrum: a step so small needs no further pass
_OUTLYING_SIGMAS = 4.0
Mapper = Callable[[Callable[[Spectrum], Any], Iterable[Spectrum]], Iterable[Any]]


def free_shared_parameters(settings: Settings, given: Sequence[str]) -> Settings:
    """To share an optional parameter is to fit it."""
    return settings.but(free=tuple(dict.fromkeys([*settings.free, *(name for name in given if name in OPTIONAL)])))


def find_shared_values(
    sample: Callable[..., Iterable[Spectrum]], frames: Frames, given: Sequence[str], mapper: Mapper
) -> Shared:
    """`sample` gives the spectra, or as many as it is asked for, and `mapper` works like `map`."""
    parameters = _find_named_parameters(sample(), frames, given)
    names = [parameter.name for parameter in parameters]

    def fit_sample(held: dict[str, float], spectra: Iterable[Spectrum]) -> list[tuple[Floats, NewtonStep]]:
        return (
            list(filter(None, mapper(partial(_find_values_and_step, frames.holding(held), names), spectra)))
            or _refuse_blank_series()
        )

    values = np.median([own for own, _ in fit_sample({}, sample(_FREE_FITS))], axis=0)
    for _ in range(_MOST_PASSES):
        steps = [newton for _, newton in fit_sample(dict(zip(names, values.tolist(), strict=True)), sample())]
        step, noise, lamp = _pool_steps(steps)
        previous, values = values, _step_within_bounds(parameters, values, step, noise)
        moved = values - previous
        if moved @ invert_covariance(noise) @ moved < max(_SETTLED_SIGMAS**2, _LINEAR_SIGMAS**2 * len(steps) / 8):
            break
    else:
        raise InputError(f"The spectra do not settle on one {' and '.join(names)}: fit without --share.")
    sigmas = np.sqrt((noise + lamp).diagonal())
    estimates = {
        parameter.name: Estimate(float(value), float(sigma), unit=parameter.unit)
        for parameter, value, sigma in zip(parameters, values, sigmas, strict=True)
    }
    _refuse_undetermined(parameters, estimates)
    return Shared(estimates, noise.tolist())


def _refuse_blank_series() -> NoReturn:
    raise InputError("No spectrum shows a band from which to find the shared values: fit without --share to see why.")


def _find_named_parameters(spectra: Iterable[Spectrum], frames: Frames, given: Sequence[str]) -> list[Parameter]:
    """The parameters that the user's words stand for."""
    first = next(filter(None, (_fit_if_lit(spectrum, frames) for spectrum in spectra)), None) or _refuse_blank_series()
    parameters = first.problem.parameters
    candidates = [
        parameters[name] for name in parameters.searched if parameters[name].kind not in ("amplitude", "position")
    ]
    chosen: set[str] = set()
    for word in given:
        if not (found := {parameter.name for parameter in candidates if _is_name_of(word, parameter, first.problem)}):
            if word == "width":
                raise InputError(
                    "No width is fitted, so none can be shared; --share gauss_nm fits a common broadening."
                )
            if word in parameters:
                raise InputError(f"{word} cannot be shared: it is fixed, tied, or an amplitude.")
            raise make_unknown_error(
                "parameter to share", word, ["width", *(parameter.name for parameter in candidates), *OPTIONAL]
            )
        chosen |= found
    return [parameter for parameter in candidates if parameter.name in chosen]


def _is_name_of(word: str, parameter: Parameter, problem: Problem) -> bool:
    optical = any(parameter.name in segment.optical.values() for segment in problem.segments)
    return parameter.name in problem.aliases.get(word, [word]) or (
        optical and word in ("width", "shift") and word == parameter.kind
    )


def _fit_if_lit(spectrum: Spectrum, frames: Frames) -> Solution | None:
    try:
        uncertainty = frames.fit(spectrum).uncertainty
        return uncertainty.solution if uncertainty and find_systems(uncertainty) else None
    except Exception:  # it has no say here, and its row will give the reason
        return None


def _find_values_and_step(frames: Frames, names: Sequence[str], spectrum: Spectrum) -> tuple[Floats, NewtonStep] | None:
    if (solution := _fit_if_lit(spectrum, frames)) is None or not all(
        name in solution.problem.parameters for name in names
    ):
        return None
    newton, _ = find_newton_step(solution, names)
    usable = np.isfinite(newton.step).all() and np.isfinite(newton.noise).all() and (newton.noise.diagonal() > 0).all()
    return (np.array([solution.point.values[name] for name in names]), newton) if usable else None


def _pool_steps(newtons: Sequence[NewtonStep]) -> tuple[Floats, Floats, Floats]:
    """The step, its covariance from noise, and that from the lamp, with Huber's weights for spectra that stray."""
    steps, precisions = (
        np.array([newton.step for newton in newtons]),
        np.array([invert_covariance(newton.noise) for newton in newtons]),
    )
    trust = np.ones(len(newtons))
    for _ in range(30):
        weights = precisions * trust[:, None, None]
        covariance = invert_covariance(weights.sum(axis=0))
        step = covariance @ np.einsum("nij,nj->i", weights, steps)
        chi2 = np.einsum("ni,nij,nj->n", steps - step, precisions, steps - step)
        trust = _OUTLYING_SIGMAS / np.sqrt(np.maximum(chi2, _OUTLYING_SIGMAS**2))
    shares = np.einsum("ij,nji->n", covariance, weights) / step.size
    lamp = np.einsum("n,nij->ij", shares, [newton.calibration for newton in newtons])
    return step, covariance * _measure_inflation(float(trust @ chi2), step.size * (len(newtons) - 1), shares), lamp


def _measure_inflation(chi2: float, freedom: int, shares: Floats) -> float:
    """Spectra that scatter more than their errors allow widen the result, and so do those that scatter far less.

    The errors of the latter come from a misfit that they all have, which does not average out.
    """
    if not freedom:
        return 1.0
    common = max(0.0, 1 - 2 * chi2 / special.chdtri(freedom, 0.99))
    return max(chi2 / freedom, 1 + common * (1 / float(shares @ shares) - 1))


def _step_within_bounds(parameters: Sequence[Parameter], values: Floats, step: Floats, noise: Floats) -> Floats:
    """The best values within the bounds. The model is linear in a Gaussian width's square, so that is what steps."""
    power = np.array([2 if parameter.squared else 1 for parameter in parameters])
    slope, sigmas = power * values ** (power - 1), np.sqrt(noise.diagonal())
    lo, hi = (
        (np.array([getattr(parameter, end) for parameter in parameters]) ** power - values**power) / slope
        for end in ("lo", "hi")
    )
    root = np.linalg.cholesky(invert_covariance(noise)).T * sigmas
    best = optimize.lsq_linear(root, root @ (step / sigmas), (lo / sigmas, hi / sigmas), method="bvls").x * sigmas
    floor = np.array([parameter.lo for parameter in parameters]) ** power
    return np.maximum(values**power + slope * best, floor) ** (1 / power)


def _refuse_undetermined(parameters: Sequence[Parameter], estimates: dict[str, Estimate]) -> None:
    """A held temperature escapes the checks of each fit, and would stand in every row."""
    for parameter in parameters:
        value, sigma = estimates[parameter.name].value or 0.0, estimates[parameter.name].sigma or 0.0
        if parameter.kind == "temperature" and (
            sigma > value / 3 or not 1.001 * parameter.lo < value < 0.999 * parameter.hi
        ):
            raise InputError(
                f"Even together the spectra do not determine {parameter.name}: --fix it, or do not share it."
            )
