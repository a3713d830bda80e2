"""What a row needs of a frame that was not diagnosed by itself."""

from dataclasses import dataclass

from tfit.fitting.result.records import Flag
from tfit.fitting.uncertainty.covariance import Uncertainty


@dataclass(frozen=True)
class Brief:
    """
    Attributes:
        estimates: By parameter, its value, its sigma, and the part of that which differs from frame to frame.
        roles: By reported system, the parameter behind each temperature that gets a value.
        flags, added: Those of its anchor's result.
        uncertainty: Of a real frame, in the units of its anchor.
    """

    estimates: dict[str, tuple[float, float, float]]
    roles: dict[str, dict[str, str]]
    areas: dict[str, float]
    rms: float
    flags: tuple[Flag, ...] = ()
    added: tuple[str, ...] = ()
    uncertainty: Uncertainty | None = None
