"""The parameters of a fit, and their default ranges."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from tfit.arrays import Floats
from tfit.fitting.problem.ties import Tie, order_ties
from tfit.radiation.model import AXIS

TEMPERATURE_RANGE_K = (30.0, 50_000.0)
# A system that nobody named: any colder it could stand in for an atomic line, and any hotter for the continuum.
UNNAMED_RANGE_K = (150.0, 30_000.0)
SHIFT_RANGE_NM = 1.5
_LARGEST_STRETCH = 0.05  # and no higher term of the axis moves the window's ends by more than this does
_LEAST_GAUSS_NM = 1e-5  # a Gaussian width has no slope at zero
# `solver.descent.list_reaches` says how far a step may take each. The last two are linear.
Kind = Literal[
    "temperature",
    "shift",
    "position",
    "width",
    "length",
    "axis",
    "slope",
    "share",
    "level",
    "shape",
    "depth",
    "amplitude",
    "baseline",
]
OF_EACH_WINDOW = ("response_tilt",)  # the optical parameters that the windows of a survey never share
_UNITS = {"temperature": "K", "shift": "nm", "width": "nm", "position": "nm", "length": "nm"}


@dataclass(frozen=True)
class Parameter:
    """
    Attributes:
        key: What `Terms` calls it, among the values of `part`, or among the shared ones if that is None.
        kind: Says how far the descent may step it, and its unit.
        direct: Linear and unconstrained, so solved for and not searched.
        squared: The model is nearer to linear in its square, as in that of a Gaussian width.
        limited: Its bounds are the user's.
        prior: The standard deviation of its Gaussian prior about zero, if it has one.
    """

    name: str
    kind: Kind
    value: float = 0.0
    lo: float = -math.inf
    hi: float = math.inf
    key: str = ""
    part: int | None = None
    fixed: bool = False
    tie: Tie | None = None
    direct: bool = False
    squared: bool = False
    limited: bool = False
    prior: float | None = None

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "")

    def clip(self, value: float) -> float:
        return self.value if self.fixed else min(max(value, self.lo), self.hi)


@lru_cache(maxsize=64)
def list_optical_parameters(span_nm: float, lowest_nm: float) -> dict[str, Parameter]:
    """Those that describe a spectrometer and the width of its lines, for a window this wide and this far up."""
    reach_nm, widest_nm = SHIFT_RANGE_NM * max(1.0, lowest_nm / 1000), span_nm / 2
    bends = _LARGEST_STRETCH / widest_nm ** np.arange(len(AXIS) - 1)
    every = (
        Parameter("shift_nm", "shift", 0.0, -reach_nm, reach_nm),
        Parameter("slit_gauss_nm", "width", 0.0, _LEAST_GAUSS_NM, widest_nm, squared=True),
        Parameter("slit_lorentz_nm", "width", 0.0, 0.0, widest_nm),
        *(Parameter(name, "axis", 0.0, -most, most) for name, most in zip(AXIS[1:], bends.tolist(), strict=True)),
        Parameter("skew", "shape", 0.0, -3.0, 3.0),
        Parameter("flat_top", "shape", 0.0, 0.0, 0.8),  # any flatter, and the profile's edges fall between grid cells
        Parameter("tail", "share", 0.0, 0.0, 0.7),
        Parameter("tail_nm", "length", -span_nm / 50, -widest_nm, widest_nm),
        Parameter("width_slope", "slope", 0.0, -1.5 / span_nm, 1.5 / span_nm),
        Parameter("response_tilt", "shape", 0.0, -1.0, 1.0),
        Parameter("gauss_nm", "width", 0.0, _LEAST_GAUSS_NM, widest_nm, squared=True),
        Parameter("lorentz_nm", "width", 0.0, 0.0, widest_nm),
    )
    return {parameter.name: parameter for parameter in every}


SLIT = ("slit_gauss_nm", "slit_lorentz_nm")
OPTIONAL = tuple(name for name in list_optical_parameters(1.0, 1.0) if name not in ("shift_nm", *SLIT))


class Parameters(Mapping[str, Parameter]):
    """`searched` are found by iteration, `direct` by linear algebra, and `tied` follow from the others."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._all = {parameter.name: parameter for parameter in parameters}
        loose = [parameter for parameter in self._all.values() if not parameter.fixed]
        self.tied = tuple(parameter.name for parameter in loose if parameter.tie)
        self.direct = tuple(parameter.name for parameter in loose if parameter.direct)
        self.searched = tuple(parameter.name for parameter in loose if not parameter.tie and not parameter.direct)

    def __getitem__(self, name: str) -> Parameter:
        return self._all[name]

    def __contains__(self, name: object) -> bool:
        return name in self._all

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    def holding(self, values: Mapping[str, float]) -> "Parameters":
        return Parameters(
            replace(parameter, value=values[name], fixed=True, tie=None) if name in values else parameter
            for name, parameter in self._all.items()
        )

    def complete(self, values: Mapping[str, float]) -> dict[str, float]:
        """A value for every parameter that obeys the bounds and ties, as near to `values` as they allow."""
        return self.tie(
            {name: parameter.clip(values.get(name, parameter.value)) for name, parameter in self._all.items()}
        )

    def tie(self, values: dict[str, float]) -> dict[str, float]:
        if not self.tied:
            return values
        values = dict(values)
        for name, tie in self._ties:
            values[name] = self._all[name].clip(tie(values))
        return values

    def chain(self, values: dict[str, float]) -> Floats:
        """Derivatives of the tied parameters (columns) by the searched ones (rows); lmfit applies no chain rule."""
        slopes = np.zeros((len(self.searched), len(self.tied)))
        for row, name in enumerate(self.searched if self.tied else ()):
            step = 1e-6 * (abs(values[name]) or 1.0)
            up, down = (self.tie(values | {name: values[name] + sign * step}) for sign in (1, -1))
            slopes[row] = [(up[tied] - down[tied]) / (2 * step) for tied in self.tied]
        return slopes

    @cached_property
    def _ties(self) -> list[tuple[str, Tie]]:
        return order_ties({name: tie for name in self.tied if (tie := self._all[name].tie)})
