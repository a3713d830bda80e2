"""Pixels and settings to a solution, whatever the populations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from tfit.fitting.populations import freed
from tfit.fitting.problem import pose
from tfit.fitting.selection import Pixels
from tfit.fitting.settings import Settings
from tfit.fitting.solve import Solution, solve
from tfit.molecule.dataset import Dataset


def solved(
    pixels: Pixels,
    settings: Settings,
    datasets: Sequence[Dataset],
    start: Mapping[str, float] | None = None,
) -> Solution:
    """Other populations start from the Boltzmann fit, which finds the shift and the widths."""
    if settings.populations == "boltzmann":
        return solve(pose(pixels, settings, datasets), start)
    boltzmann = solve(pose(pixels, _without_later_parameters(settings), datasets), start)
    if not boltzmann.point.signal.any():
        return boltzmann
    solution = solve(*freed(boltzmann, settings))
    cold, hot, values = (
        solution.problem.components[0].Tr,
        solution.problem.components[0].Tr + "_hot",
        solution.point.values,
    )
    if values.get(hot, math.inf) < values[cold]:
        return solve(solution.problem, values | {cold: values[hot], hot: values[cold]})
    return solution


def _without_later_parameters(settings: Settings) -> Settings:
    """Constraints may name parameters, such as Tr_hot or scale_v1, that the Boltzmann fit does not have."""

    def early(text: object) -> bool:
        return "_hot" not in str(text) and "scale" not in str(text)

    constraints = {
        kind: {name: value for name, value in getattr(settings, kind).items() if early(name) and early(value)}
        for kind in ("fix", "bounds", "tie")
    }
    return replace(settings, **constraints)  # type: ignore[arg-type]
