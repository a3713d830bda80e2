"""Where the model's choice begins in a window: the shift, the width, and the first systems and lines.

A mixture is not found by asking that one system stand alone. So at each shift and width that a matched filter
suggests, the templates of all the systems in range are solved together, with atomic lines for what is left.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np
from scipy import ndimage

from tfit.arrays import Bools, Floats
from tfit.features.noise import estimate_local_sigma, estimate_sigma, isolate_noise
from tfit.features.spikes import bridge_pixels
from tfit.fitting.choice.mixture import Mixture
from tfit.fitting.problem.pixels import Pixels, Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.problem import Problem
from tfit.fitting.problem.terms import Part, Terms
from tfit.fitting.settings import PLAIN_BASELINE
from tfit.fitting.solver.multistart import CLIP_QUANTILES
from tfit.fitting.solver.outliers import LONGEST_DARK_END, mark_dark_ends
from tfit.fitting.solver.search import Candidate, MatchedFilter, are_alike
from tfit.fitting.values import Span
from tfit.molecule.dataset import Dataset

_SEARCH_DEGREE = 4  # of the baseline, so that a continuum does not lead the search
_PIXELS_A_DEGREE = 8
_SPIKE_SIGMAS, _SPIKE_FLANK = 6.0, 0.2  # a line lifts its neighbours by more than this share of its height
_NOISE_PIXELS = 31
_MOST_SPIKES = 12  # or one in a hundred pixels; more such peaks are undersampled lines
_MOST_TRIALS = 12
_WEAKEST_TRIAL = 0.4  # of what the matched filter's best explains
_MOST_STARTS, _LIKE_WIDTHS = 4, 1.5
_LEAST_BAND_SHARE = 0.1  # of a window's light
_EXPECTED = 0.6  # on the cost, for the shift that the rest of the file leads one to expect


@dataclass(frozen=True)
class Start:
    terms: Terms
    cost: float  # as a share of that of a baseline alone
    band_share: float  # of the light; the rest is that of atomic lines

    @property
    def is_drowned(self) -> bool:
        """Among far brighter lines a band tells little and costs much."""
        return self.band_share < _LEAST_BAND_SHARE


def make_bare_terms(recording: Recording, window_nm: Span, datasets: Sequence[Dataset]) -> Terms:
    """These systems and nothing else, with no start values."""
    degree = PLAIN_BASELINE if recording.settings.baseline is None else recording.settings.baseline
    return Terms(tuple(datasets), (Part(0, window_nm, tuple(dataset.system for dataset in datasets), degree),))


def find_starts(
    recording: Recording, window_nm: Span, datasets: Sequence[Dataset], like: Mapping[str, float] | None = None
) -> list[Start]:
    """The best first. `datasets` are all that may be there, the named ones among them.

    `like` holds what is known from elsewhere in the file, by the parameters' keys: the widths, the temperatures, and a
    shift that is tried first.
    """
    bare = make_bare_terms(recording, window_nm, datasets)
    problem = pose([recording], _prepare_search(recording, bare, like), strict=False)
    pixels = recording.pixels(window_nm)
    spikes = (
        np.zeros_like(pixels.usable)
        if recording.settings.keep_outliers
        else _find_lone_spikes(pixels) | _find_dark_ends(pixels)
    )
    intensity = bridge_pixels(pixels.intensity, spikes)
    height = intensity - _fit_floor(problem, intensity)
    # As for shot noise, which also keeps one tall line from deciding.
    light = np.maximum(height, 0.0)
    weights = (pixels.usable & ~spikes) / np.sqrt(light + np.mean(light[pixels.usable]) + 1e-150)
    trials = enumerate(_list_trials(problem, height, knows_optics=bool(like)))
    mixtures = (
        (Mixture(problem, trial.values, weights), _EXPECTED if like and not rank else 1.0) for rank, trial in trials
    )
    starts = []
    for mixture, favour in heapq.nsmallest(_MOST_STARTS, mixtures, key=lambda pair: pair[0].misfit * pair[1]):
        mixture.drop_minor_systems()
        # The continuum takes over from the search's polynomial.
        terms = replace(mixture.terms(spikes).with_part(0, baseline=bare.parts[0].baseline), real=True)
        starts.append(Start(terms, mixture.cost * favour, mixture.band_share))
    return sorted(starts, key=lambda start: start.cost)


def _prepare_search(recording: Recording, bare: Terms, like: Mapping[str, float] | None) -> Terms:
    if like:
        return bare.with_values(None, like).with_values(0, like)
    if recording.settings.baseline is not None:
        return bare
    affordable = recording.pixels(bare.parts[0].window_nm).usable.sum() // _PIXELS_A_DEGREE - 1
    return bare.with_part(0, baseline=int(np.clip(affordable, PLAIN_BASELINE, _SEARCH_DEGREE)))


def _list_trials(problem: Problem, height: Floats, knows_optics: bool) -> list[Candidate]:
    """Distinct shifts and widths. The data are matched whole and with their tops cut, lest a tall line lead astray."""
    known = problem.parameters.complete({}) if knows_optics else None
    matched, rankings = MatchedFilter(problem, known), []
    for ceiling in (math.inf, *np.quantile(height[problem.usable], CLIP_QUANTILES)):
        found = matched.candidates(np.minimum(height, ceiling), 1 if known else _MOST_TRIALS // 2)
        rankings.append([trial for trial in found if trial.explained >= _WEAKEST_TRIAL * found[0].explained])
    trials = [Candidate(0.0, problem.segments[0].line_width_nm(known), known)] if known else []
    for trial in filter(None, chain.from_iterable(zip_longest(*rankings))):
        if len(trials) < _MOST_TRIALS and not any(are_alike(trial, other, _LIKE_WIDTHS) for other in trials):
            trials.append(trial)
    return trials


def _find_lone_spikes(pixels: Pixels) -> Bools:
    """Peaks and dips of one or two pixels whose neighbours do not follow.

    `features.spikes` needs the width of a line, which the search that these would mislead is yet to find.
    """
    y = pixels.intensity
    excess = y - ndimage.median_filter(y, 7, mode="mirror")
    scatter = estimate_local_sigma(np.diff(y, prepend=y[1]), _NOISE_PIXELS) / 2**0.5
    around = np.lib.stride_tricks.sliding_window_view(np.pad(excess, 2), 5).T * np.sign(excess)
    flank = np.minimum.reduce([np.maximum(around[left], around[right]) for left, right in ((1, 3), (0, 3), (1, 4))])
    marks = (np.abs(excess) > _SPIKE_SIGMAS * scatter) & (flank < _SPIKE_FLANK * np.abs(excess))
    marks = marks & pixels.usable & (scatter > 0)
    return marks & (np.count_nonzero(marks) <= max(_MOST_SPIKES, y.size / 100))


def _find_dark_ends(pixels: Pixels) -> Bools:
    """Ends that lie far below the floor of the stretch beside them. The fit takes them back if it can explain them."""
    y, marks = pixels.intensity[pixels.usable], np.zeros_like(pixels.usable)
    if (reach := int(LONGEST_DARK_END * y.size)) and (sigma := estimate_sigma(isolate_noise(y))):
        beside = y[reach : 2 * reach].min(), y[-2 * reach : -reach].min()
        marks[pixels.usable] = mark_dark_ends((y - np.where(np.arange(y.size) < y.size / 2, *beside)) / sigma)
    return marks


def _fit_floor(problem: Problem, intensity: Floats) -> Floats:
    """The baseline that passes under the peaks: asymmetric least squares (Eilers and Boelens 2005)."""
    polynomials, weights = np.array(list(problem.baseline.values())), problem.usable.astype(float)
    for _ in range(5):
        floor = np.linalg.lstsq((polynomials * weights).T, intensity * weights)[0] @ polynomials
        weights = problem.usable * np.where(intensity > floor, 0.15, 1.0)
    return floor
