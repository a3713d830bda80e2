"""How far a real spectrum departs from the ideal model: the prior of every small departure, in one place.

All are assumptions, which the page on the model's choice states. What is either there or not has its odds in
`choice/evidence.py`.
"""

from typing import NamedTuple

import numpy as np

from tfit.fitting.settings import Settings


class Ladder(NamedTuple):
    """The sizes (standard deviations) that a family of departures may have, and the chance of each."""

    sizes: tuple[float, ...]
    chances: tuple[float, ...] = (1.0,)

    @classmethod
    def between(cls, least: float, usual: float, most: float, rungs: int = 25) -> "Ladder":
        """For a size that may be of any order of magnitude, though one above the usual is rarer by its square."""
        sizes = np.geomspace(least, most, rungs)
        chances = 1 / (1 + (sizes / usual) ** 2)
        return cls(tuple(sizes.tolist()), tuple((chances / chances.sum()).tolist()))


# A vibrational level's population over its Boltzmann share, in logarithms. Most plasmas are Boltzmann to within the
# errors of the A values, and the others are far from it.
LEVELS = Ladder(
    (0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.9), (0.15, 0.35, 0.3, 0.05, 0.03, 0.03, 0.04, 0.04, 0.01)
)
# Times v², for each level besides. Without it the highest levels, whose A values are the least sure, would set Tv.
HIGH_LEVELS = Ladder((0.004,))
LEAST_FREE_LEVELS = 0.1  # from this size up they are parameters, and are reported
HELD_LEVELS = Ladder((0.02,))  # where the user has said that they are Boltzmann
ROTATION = Ladder((0.015, 0.035), (0.4, 0.6))  # the same, of each range of rotational energy
EXTRAPOLATED = Ladder((0.05, 0.5), (0.8, 0.2))  # of the light from levels beyond those that fixed the constants
CONSTANTS = Ladder((0.15,))  # of the difference from each of the dataset's alternatives
USERS_LIST = Ladder((0.15, 1.0), (0.7, 0.3))  # of its difference from tfit's own, since it may lack lines
RESPONSE_BOW = Ladder((0.01,))  # the Legendre coefficient of second degree, across a window
WIDTH_CHANGE = Ladder((0.02, 0.12), (0.7, 0.3))  # of the slit function, from a window's centre to its ends
# A given slit function's wings, width and skew are right, or else far off. Then they must be flagged, and not be
# made up for by other terms.
APPARATUS = Ladder((1e-4, 0.3), (0.999, 0.001))
CONTINUUM = Ladder.between(1e-4, 0.004, 3.0)  # its ripple over CONTINUUM_PERIOD_NM, as a share of the spectrum's height
WINDOW_OFFSETS = Ladder.between(1e-5, 0.004, 0.1)  # of a survey's windows from the one continuum, as the same share

CONTINUUM_PERIOD_NM = 20.0
CONTINUUM_SMOOTHNESS = 2.5  # the power of its period that a ripple's size follows; a cubic spline has 2
SHORTEST_PERIOD_NM, SHORTEST_PERIOD_FWHM = 6.0, 8.0  # a faster ripple would imitate bands

TAIL_SHARE = 0.12  # of a line's light, where the slit function has a tail at all
_RESPONSE_TILT, _TILT_PER_NM, _LARGEST_TILT = 0.05, 0.003, 0.2
_AXIS_BEND = 0.03  # of half the window: how far a stretch or a curvature moves its ends
_SURVEY_WIDTH_CHANGE = 0.4  # over a whole survey, in logarithms


def expect_level(v: int) -> float:
    """A level's departure, over the size of its family. The higher it lies, the less sure are its constants too."""
    return (2 + v) / 3


def name_levels(system: str) -> str:
    """The family of departures that a system's vibrational levels are."""
    return f"levels of {system}"


def name_apparatus(index: int) -> str:
    """The family of departures from the slit function that was given for a segment."""
    return f"apparatus {index}"


def expect_response_tilt(settings: Settings, span_nm: float) -> float:
    """From one end of a window to the other. A response that nobody measured changes more over a wide one."""
    if settings.response_curve or settings.intensity == "energy" or settings.model == "plain":
        return _RESPONSE_TILT
    return round(min(max(_RESPONSE_TILT, _TILT_PER_NM * span_nm), _LARGEST_TILT), 2)


def expect_optics(settings: Settings, span_nm: float, of_survey: bool) -> dict[str, float]:
    """The optical parameters that every real spectrum has, each with its standard deviation about zero.

    What the user has stated is held: an instrument gets no other shape, and a constrained axis no bend.
    """
    held = {*settings.fix, *settings.tie}
    sigmas = {"response_tilt": expect_response_tilt(settings, span_nm)}
    if not held & {"stretch", "curvature"}:
        sigmas |= {"stretch": _AXIS_BEND, "curvature": _AXIS_BEND / (span_nm / 2)}
    if settings.instrument is None and not held & {"slit_gauss_nm", "slit_lorentz_nm"}:
        sigmas |= {"skew": 0.7, "flat_top": 0.4} | (
            {"width_slope": _SURVEY_WIDTH_CHANGE / span_nm} if of_survey else {}
        )
    return sigmas
