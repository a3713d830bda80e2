"""Which frames need the search for a second minimum, which costs several times as much as their fit.

A loose temperature may have one. But not if the model's own frame was like this one and about as loose, and had none.
"""

from collections.abc import Mapping, Sequence

from tfit.fitting.diagnostics import checks
from tfit.fitting.solver.solve import LOOSE
from tfit.fitting.uncertainty.covariance import Uncertainty

Looseness = Mapping[str, Sequence[float]]  # by temperature, its value in K and its sigma as a share of that

_LIKE_TEMPERATURE = 1.3  # a factor: a little more than that at which the solver takes two minima for one
_LOOSER = 1.5  # times the searched frame's sigma


def measure_looseness(uncertainty: Uncertainty) -> Looseness:
    """Of the temperatures that would get a value."""
    problem, values = uncertainty.solution.problem, uncertainty.solution.point.values
    return {
        name: (values[name], uncertainty.sigma_plain(name) / values[name])
        for system in problem.named or list(problem.roles)[:1]
        for role, name in problem.roles.get(system, {}).items()
        if name in problem.parameters.searched and not (role == "Tv" and checks.is_unconstrained(uncertainty, name))
    }


def may_have_rival(uncertainty: Uncertainty, unrivalled: Looseness) -> bool:
    """`unrivalled` is of a frame in which the search found no other minimum, or else empty."""
    own = measure_looseness(uncertainty)
    return any(share > LOOSE for _, share in own.values()) and not _vouches_for(own, unrivalled)


def is_unrivalled(uncertainty: Uncertainty) -> bool:
    """Whether other starts were tried, and all came back to this minimum."""
    rivals, own = uncertainty.solution.rivals, measure_looseness(uncertainty)
    return bool(rivals) and all(
        _is_like(rival.values[name], kelvin) for rival in rivals for name, (kelvin, _) in own.items()
    )


def _vouches_for(own: Looseness, known: Looseness) -> bool:
    return all(
        name in known and _is_like(kelvin, known[name][0]) and share < _LOOSER * known[name][1]
        for name, (kelvin, share) in own.items()
    )


def _is_like(one_K: float, other_K: float) -> bool:
    return 1 / _LIKE_TEMPERATURE < one_K / other_K < _LIKE_TEMPERATURE
