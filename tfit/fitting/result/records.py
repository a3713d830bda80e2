"""The parts of a result."""

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from tfit.arrays import Bools, Floats, Ints
from tfit.fitting.result.deferred import Deferred, list_known


@dataclass(frozen=True, repr=False)
class Estimate:
    """A fitted number. `value` is None where the data do not determine it.

    Attributes:
        value: In `unit`, as the errors are.
        sigma: One standard deviation, allowing for unequal and correlated noise and for the lamp; 0 if fixed.
        sigma_plain: What plain least squares would report.
        systematic: The budget's total. With no `budget=` in the call, it is worked out when first read or printed.
        interval: The 68 % profile or MCMC interval, if one was asked for; None marks an open end.
        unit: "K", "nm", or "" for a pure number.

    Example:
        >>> Tr = tfit.fit(tfit.example("cn_synthetic.csv"), "CN").Tr
        >>> round(Tr.value, -3), Tr.unit
        (5000.0, 'K')
    """

    value: float | None = None
    sigma: float | None = None
    sigma_plain: float | None = None
    systematic: float | None = cast(Any, Deferred(None))
    interval: tuple[float | None, float | None] | None = None
    unit: str = ""

    def __repr__(self) -> str:
        if self.value is None:
            return "not determined"
        if not self.sigma:
            return f"{self.value:.6g} {self.unit}".strip() + (" (fixed)" if self.sigma == 0 else "")
        if self.systematic is None:
            return f"{self.rounded(self.value)} ± {self.rounded(self.sigma)} {self.unit}".strip()
        errors = f"± {self.rounded(self.sigma)} (fit) ± {self.rounded(self.systematic)} (systematic)"
        return f"{self.rounded(self.value)} {errors} {self.unit}".strip()

    def __eq__(self, other: object) -> bool:
        """The systematic errors are worked out only if all else is equal."""
        if not isinstance(other, Estimate):
            return False
        apart = {"systematic": None}
        return self is other or (vars(self) | apart == vars(other) | apart and self.systematic == other.systematic)

    def __hash__(self) -> int:
        return hash((self.value, self.sigma))

    def __getstate__(self) -> dict[str, Any]:
        return list_known(self)

    def __float__(self) -> float:
        return math.nan if self.value is None else self.value

    def __format__(self, spec: str) -> str:
        """A format such as .0f gives the value alone."""
        return format(float(self), spec) if spec[-1:] in tuple("eEfFgG") else format(repr(self), spec)

    def rounded(self, number: float) -> str:
        """A number to the place of the larger error's second digit, or of sigma's first if that is finer."""
        places = 0
        if self.sigma:
            larger = max(self.sigma, self.systematic or 0.0)
            places = max(1 - math.floor(math.log10(larger)), -math.floor(math.log10(self.sigma)))
        if abs(places) > 7:
            return f"{number:.4g}"
        return f"{round(number, places) + 0.0:.{max(places, 0)}f}"


@dataclass(frozen=True)
class Flag:
    """Something wrong with a fit.

    Attributes:
        code: Its kind, such as "poor_fit". A program should go by this.
        message: What is wrong and what to try, in words that may change.
    """

    code: str
    message: str


@dataclass(frozen=True)
class Population:
    """The fitted population of an upper level.

    Attributes:
        v: Its vibrational quantum number.
        N: Its rotational quantum number; None for a whole vibrational level.
        energy_cm: Its energy, in cm⁻¹.
        value: Molecules per quantum state, the largest being 1.
        sigma: One standard deviation of `value`.
    """

    v: int
    N: int | None
    energy_cm: float
    value: float
    sigma: float | None


@dataclass(frozen=True)
class SystemResult:
    """What was found for one band system.

    Attributes:
        dataset: The name of the constants used.
        Tr: The rotational temperature, in K.
        Tv: The vibrational temperature, in K.
        area: Its integral over the windows, in the file's unit × nm.
        Tr_hot: The second rotational temperature of two-Tr populations, in K.
        hot_fraction: The share of the molecules that have it.
        optical_depth: The largest in the window, where self-absorption was fitted.
        populations: Of each level, where they were free.
        T_slope: The temperature of the slope of their Boltzmann plot, in K.
        slope_scatter: How many times further the levels lie from that line than their errors explain (the Birge
            ratio). Where it is over 1, the sigma of `T_slope` is wider by as much.
    """

    dataset: str
    Tr: Estimate
    Tv: Estimate
    area: float
    Tr_hot: Estimate | None = None
    hot_fraction: Estimate | None = None
    optical_depth: Estimate | None = None
    populations: tuple[Population, ...] = ()
    T_slope: Estimate | None = None
    slope_scatter: float | None = None

    def estimates(self) -> dict[str, Estimate]:
        """Those of its estimates that the fit had, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Estimate)}


@dataclass(frozen=True)
class Atom:
    """An atomic line that was fitted along with the bands.

    Attributes:
        species: Such as "Fe I"; None if no table explains it.
        wavelength_nm: On the true axis, in the file's medium.
        area: In the file's unit × nm.
        width_nm: The FWHM of its own broadening; 0 if it has just the slit function's width.
    """

    species: str | None
    wavelength_nm: float
    area: float
    width_nm: float = 0.0


@dataclass(frozen=True)
class SegmentResult:
    """One window of a fit.

    Attributes:
        source: The file that it is cut from.
        window_nm: Its two ends, on the file's axis.
        shift_nm: The file's axis minus the true one, at the window's centre.
        fwhm_nm: The whole width of a line there, without its Doppler part.
        baseline: The degree of its baseline.
        rms: Its residual over its largest intensity.
        systems: What this window gives when it is fitted by itself.
    """

    source: str
    window_nm: tuple[float, float]
    shift_nm: float
    fwhm_nm: float
    baseline: int
    rms: float
    systems: dict[str, SystemResult]


@dataclass(frozen=True)
class Outlier:
    """Pixels that were left out of the fit.

    Attributes:
        lo_nm: Where they begin, on the file's axis.
        hi_nm: Where they end.
        peak_nm: Where they stand out most.
        cause: "spike", "dip", "dark end", "line", or its name, such as "Mg I 383.83".
    """

    lo_nm: float
    hi_nm: float
    peak_nm: float
    cause: str


@dataclass(frozen=True)
class Variation:
    """A row of the systematic budget, which is a refit with one change.

    Attributes:
        source: The kind of change, such as "constants" or "baseline".
        change: The change, in words.
        moves_K: How far each temperature moves, in K, as moves_K["CN"]["Tr"].
    """

    source: str
    change: str
    moves_K: dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False)
class Band:
    """One band's part of the fitted spectrum.

    Attributes:
        system: Its band system.
        v_upper: The vibrational quantum number of its upper level.
        v_lower: That of its lower level.
        share: Its part of the light of all the bands, from 0 to 1.
        peak_nm: Its maximum on the file's axis, which is its head if it has one.
        intensity: What it adds at each row of `Result.to_frame()`, in the file's unit.
        area: The intensity of the whole band, its lines beyond the window included, in the file's unit × nm. It is
            corrected for the response only if the fit was given one. Its sigma is that of the fit alone. It is not
            determined for a band under two sigma, one whose maximum lies outside the window, or a self-absorbed one.
    """

    system: str
    v_upper: int
    v_lower: int
    share: float
    peak_nm: float
    intensity: Floats
    area: Estimate = field(default_factory=Estimate)


@dataclass(frozen=True, eq=False)
class Curves:
    """The pixels of each segment in turn.

    Attributes:
        model: It includes `baseline`.
        used: False where masked, saturated or outlying.
        segment: Each pixel's place in the result's `segments`; None for a result of one.
        parts: What each system, and "atoms", adds to the baseline.
        corrected_nm: Each pixel's wavelength less the fitted error of the axis.
    """

    wavelength_nm: Floats
    intensity: Floats
    model: Floats
    baseline: Floats
    used: Bools
    segment: Ints | None = None
    parts: dict[str, Floats] = field(default_factory=dict)
    corrected_nm: Floats | None = None

    def at(self, pixels: Bools | Ints) -> "Curves":
        """Some of the pixels."""
        arrays = {name: array[pixels] for name, array in vars(self).items() if isinstance(array, np.ndarray)}
        return Curves(**arrays, parts={name: curve[pixels] for name, curve in self.parts.items()})
