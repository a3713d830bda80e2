"""Fitting one spectrum, or one plasma in several."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product
from typing import Any, Unpack

from tfit.errors import InputError
from tfit.fitting.choice.choose import choose_model
from tfit.fitting.conclusion.conclude import conclude, make_blank_result
from tfit.fitting.options import FileOptions, list_declared, refuse_unknown, show_options, split_reading
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import pose
from tfit.fitting.problem.terms import Terms
from tfit.fitting.result.result import Result, hash_content
from tfit.fitting.settings import Settings
from tfit.fitting.solver.solve import solve
from tfit.fitting.uncertainty.covariance import Uncertainty
from tfit.fitting.values import check_spans, is_list
from tfit.io.read import as_spectrum, open_spectrum
from tfit.spectrum import Spectrum

MOST_FILES = 50  # of a joint fit, whose matrices hold every parameter of every file; more make a series


@show_options(FileOptions)
def fit(spectrum: Any, system: str | Iterable[str] | None = None, **options: Unpack[FileOptions]) -> Result:
    """Fit temperatures to a spectrum. No start values are needed.

    Args:
        spectrum: A Spectrum, a path, a (wavelength_nm, intensity) pair, or a pandas DataFrame or Series.
        system: "CN", "C2", "N2+", ..., or several. Left out, the systems are recognised.

    Returns:
        The temperatures in K with their errors, and the flags. A spectrum without a signal is no error: the result's
        status is then "failed".

    Raises:
        InputError: For input that cannot be fitted.

    Example:
        >>> result = tfit.fit(tfit.example("cn_synthetic.csv"), "CN")
        >>> round(result.Tr.value, -3)
        5000.0
    """
    return fit_all([prepare_input(spectrum, system, dict(options))], budget_on_demand=options.get("budget") is None)


@show_options(FileOptions)
def fit_joint(
    spectra: Iterable[Any], system: str | Iterable[str] | None = None, **options: Unpack[FileOptions]
) -> Result:
    """Fit one plasma in several spectra, as from different gratings.

    The temperatures are shared, and each spectrum has its own scale, axis, slit function and baseline. An option
    that belongs to a file, such as `lamp`, `fwhm_nm`, `dark` or `column`, takes one value for all or a list of one for
    each, in which None leaves it out. Each window is fitted in the files that hold it.

    Args:
        spectra: Each as for `tfit.fit`.
        system: As for `tfit.fit`. A system is fitted in each spectrum where it has lines.

    Returns:
        One result. Its `segments` hold the temperatures that each window gives by itself.

    Example:
        >>> files = [tfit.example("cn_synthetic.csv"), tfit.example("c2_synthetic.csv")]
        >>> list(tfit.fit_joint(files, ["CN", "C2"]).systems)
        ['CN', 'C2']
    """
    if not is_list(spectra):
        raise InputError(f"A joint fit takes a list of spectra, not {spectra!r:.60}.")
    refuse_too_many(len(given := list(spectra)))
    refuse_unknown(options, FileOptions)
    own_options = split_options_by_file(dict(options), len(given))
    files = [prepare_input(spectrum, system, own) for spectrum, own in zip(given, own_options, strict=True)]
    files = assign_windows(files, check_spans("window", options.get("window")))
    return fit_all(files, budget_on_demand=options.get("budget") is None)


def refuse_too_many(files: int) -> None:
    if not 1 <= files <= MOST_FILES:
        raise InputError(f"A joint fit takes 1 to {MOST_FILES} spectra, not {files}; a series can --share parameters.")


def prepare_input(spectrum: Any, system: Any, options: dict[str, Any]) -> tuple[Spectrum, Settings]:
    """A spectrum and its settings, from what a user gives."""
    options, reading = split_reading(options)
    refuse_unknown(options, FileOptions)
    return load_spectrum(spectrum, reading), Settings.of(system, **options)


def load_spectrum(given: Any, reading: Mapping[str, Any]) -> Spectrum:
    if reading and not isinstance(given, str | os.PathLike):
        raise InputError(f"{next(iter(reading))} says how a file is read, so it needs a path; see tfit.Spectrum.")
    return open_spectrum(given, **reading) if reading else as_spectrum(given)


def split_options_by_file(options: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """The options of each file of a joint fit, all but the windows."""
    by_file: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, value in options.items():
        may_be_listed = list_declared(FileOptions)[name].per_file and isinstance(value, list | tuple)
        listed = may_be_listed and not _is_one_value(name, value)
        if listed and len(value) not in (1, count):
            raise InputError(f"Give one {name} for all the files, or one for each of the {count}: not {len(value)}.")
        for index, own in enumerate(by_file):
            own[name] = None if name == "window" else value[index % len(value)] if listed else value
    return by_file


def _is_one_value(name: str, value: Sequence[Any]) -> bool:
    """A curve or a spectrum as a list of two columns of numbers, or a range of rows."""
    if name == "rows":
        return all(isinstance(row, int) for row in value)
    return len(value) == 2 and all(
        is_list(column) and not hasattr(column, "columns") and not any(map(is_list, column)) for column in value
    )


def assign_windows(
    files: Sequence[tuple[Spectrum, Settings]], windows: Sequence[tuple[float, float]]
) -> list[tuple[Spectrum, Settings]]:
    """As many windows as files go one to each, if each file holds its own; otherwise each goes to all that hold it."""
    if not windows:
        return list(files)
    ranges = [Recording.of(*file).range_nm for file in files]
    held = [[(lo, hi) for lo, hi in windows if lo < last_nm and first_nm < hi] for first_nm, last_nm in ranges]
    if len(windows) == len(files) and all(window in own for window, own in zip(windows, held, strict=True)):
        held = [[window] for window in windows]
    for lo_nm, hi_nm in set(windows) - {window for own in held for window in own}:
        raise InputError(f"The window {lo_nm:g}:{hi_nm:g} nm lies in none of the files.")
    return [
        (spectrum, settings.but(window=tuple(own)).checked())
        for (spectrum, settings), own in zip(files, held, strict=True)
    ]


def fit_with(spectrum: Spectrum, settings: Settings) -> Result:
    return fit_all([(spectrum, settings)])


def fit_all(
    files: Sequence[tuple[Spectrum, Settings]], terms: Terms | None = None, budget_on_demand: bool = False
) -> Result:
    """With `terms`, the model is not chosen but taken as it stands."""
    recordings = [Recording.of(*file) for file in files]
    if terms is None:
        _refuse_repeats(recordings)
    solution = solve(pose(recordings, terms)) if terms else choose_model(recordings)
    return conclude(make_blank_result(files, recordings), Uncertainty.of(solution), budget_on_demand=budget_on_demand)


def _refuse_repeats(recordings: Sequence[Recording]) -> None:
    """The same pixels twice would narrow the bars and add nothing."""
    for one, other in combinations(recordings, 2):
        windows = product(one.settings.window or [one.range_nm], other.settings.window or [other.range_nm])
        overlap = any(lo < other_hi and other_lo < hi for (lo, hi), (other_lo, other_hi) in windows)
        if overlap and hash_content(one.spectrum) == hash_content(other.spectrum):
            names = " and ".join(dict.fromkeys(recording.spectrum.source or "a spectrum" for recording in (one, other)))
            raise InputError(
                f"The joint fit holds the same data twice ({names}), which would make its bars too narrow."
            )
