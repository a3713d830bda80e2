"""The verdict on a fit in words: what is wrong, and what to try."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tfit.fitting import checks, omissions
from tfit.fitting.noise import correlation_sigmas
from tfit.fitting.records import Flag, Outlier
from tfit.fitting.solve import Solution
from tfit.fitting.uncertainty import Uncertainty

_HOPELESS_MISFIT = 1.0
_FEWEST_WIDTHS = 25  # line widths that identify a stretch of a band
_MOST_OUTLIERS = 0.25  # of the pixels
_MOST_EXTRAPOLATED = 2 / 3
_ADVICE = "look at --plot; then try another --system for overlapping bands, a narrower --window or a higher --baseline"


def no_signal(systems: Sequence[str]) -> Flag:
    return Flag(
        "no_signal",
        f"No band of {', '.join(systems)} can be told from the noise and from other structure: "
        "check --system, --window and the wavelength axis, or add up more exposures.",
    )


def _no_match(systems: Sequence[str]) -> Flag:
    return Flag(
        "no_signal",
        f"The spectrum has structure, but none that matches a band of {', '.join(systems)}: check --system, "
        "the apparatus function and any constraints; --mask foreign features; for an axis over 1.5 nm off, give "
        "--bound shift_nm=-5:5.",
    )


def failure(solution: Solution, detected: Sequence[str]) -> Flag | None:
    """Why the fit gives no temperatures at all, if so."""
    if not detected or checks.no_band(solution):
        systems = [each.system for each in solution.problem.datasets]
        # Bright structure that the model misses calls for other advice than noise does.
        bright = correlation_sigmas(solution.point.weighted[solution.used]) > 0.9 * math.sqrt(solution.used.sum())
        return _no_match(systems) if detected or bright else no_signal(systems)
    if checks.poor_misfit(solution) > _HOPELESS_MISFIT:
        return Flag("poor_fit", f"The model explains less than half of the spectrum's structure: {_ADVICE}.")
    if not solution.converged:
        return Flag("not_converged", f"The fit did not converge: fix or bound a parameter, or {_ADVICE}.")
    return None


def of_data(solution: Solution, outliers: Sequence[Outlier]) -> Iterator[Flag]:
    pixels, instrument = solution.problem.pixels, solution.problem.settings.instrument
    if count := np.count_nonzero(pixels.saturated):
        yield Flag(
            "saturated",
            f"{count} saturated pixels were left out, and their neighbours may be nonlinear: take a shorter exposure.",
        )
    elif checks.clipped_top(solution):
        yield Flag(
            "saturated",
            "The tallest peak is flat, as if clipped: give --saturation a level just under it, or expose for less.",
        )
    if pixels.missing:
        yield Flag("missing_data", f"{pixels.missing} points are NaN or infinite and were left out: check the export.")
    if outliers:
        listed = ", ".join(f"{each.peak_nm:.2f} nm ({each.cause})" for each in outliers[:6])
        more = f" and {len(outliers) - 6} more" if len(outliers) > 6 else ""
        yield Flag(
            "outliers",
            f"Left out as spikes or foreign lines: {listed}{more}. Check them in --plot; --mask removes a range for "
            "good, and --keep-outliers fits them all.",
        )
    for warning in instrument.warnings(*pixels.wavelength_nm[[0, -1]]) if instrument else ():
        yield Flag("instrument", warning)


def of_model(solution: Solution, uncertainty: Uncertainty, detected: Sequence[str]) -> Iterator[Flag]:
    problem = solution.problem
    if share := checks.poor_misfit(solution):
        yield Flag("poor_fit", f"The model misses the spectrum by {share:.0%} of the signal's rms: {_ADVICE}.")
    elif (share := np.count_nonzero(solution.outliers) / solution.outliers.size) > _MOST_OUTLIERS:
        yield Flag("poor_fit", f"{share:.0%} of the window had to be left out as foreign: {_ADVICE}.")
    if omissions.wrong_apparatus(solution, uncertainty):
        yield Flag(
            "instrument",
            "The lines do not have the width or shape of the apparatus function given, and that moves the "
            "temperatures: calibrate with a lamp at this setting, or give none and --free skew.",
        )
    shift, span_nm = problem.parameters["shift_nm"], problem.pixels.span_nm
    if not shift.fixed and span_nm < min((shift.hi - shift.lo) / 2, _FEWEST_WIDTHS * solution.objective.model.fwhm_nm):
        yield Flag(
            "narrow_window",
            "The window is so narrow that another part of the band could match it: widen it, or --fix shift_nm=NM.",
        )
    if checks.on_bound(solution, "shift_nm"):
        yield Flag("at_bound", "The shift ended on its bound: calibrate the axis, or give --bound shift_nm=LO:HI.")
    for position, dataset in enumerate(problem.datasets):
        system = dataset.system
        if system not in detected:
            yield no_signal([system])
            continue
        if position or problem.settings.populations == "boltzmann":
            yield from _of_populations(solution, uncertainty, system)
        if (share := checks.extrapolated_share(solution, system)) > _MOST_EXTRAPOLATED:
            yield Flag(
                "extrapolated",
                f"{share:.0%} of the {system} emission comes from levels beyond those on which {dataset.name} was "
                "determined: compare another --dataset, or fit a window nearer to the first band head.",
            )


def of_temperature(solution: Solution, uncertainty: Uncertainty, system: str, role: str, name: str) -> Iterator[Flag]:
    """Why this temperature gets no value, if so."""
    if checks.on_bound(solution, name):
        yield Flag(
            "at_bound",
            f"{role} of {system} ended on its bound of {solution.point.values[name]:.0f} K, so it has no value: "
            f"widen --bound {name}=LO:HI, or see whether the populations are Boltzmann at all (--populations).",
        )
    if checks.unconstrained(solution, uncertainty, name):
        remedy = (
            "take a window with more bands, or give --thermal" if role == "Tv" else "take a wider window or less noise"
        )
        yield Flag(
            "unconstrained",
            f"The data do not determine {role} of {system}: {remedy}; --intervals profile gives a limit, and "
            f"--fix {name}=K holds it.",
        )
    elif rival_K := checks.rival_value(solution, uncertainty, name):
        yield Flag(
            "unconstrained",
            f"{role} of {system} fits about as well at {solution.point.values[name]:.0f} K as at {rival_K:.0f} K: take "
            f"a better resolved or less noisy spectrum, or choose with --bound {name}=LO:HI.",
        )


def one_temperature_suffices(system: str) -> Flag:
    return Flag(
        "unconstrained", f"The data do not show two rotational temperatures of {system}: fit without --populations."
    )


def short_chain() -> Flag:
    return Flag("not_converged", "The MCMC chain mixes too slowly to give intervals: try --intervals profile.")


def _of_populations(solution: Solution, uncertainty: Uncertainty, system: str) -> Iterator[Flag]:
    if kind := omissions.non_boltzmann(solution, uncertainty, system):
        yield _non_boltzmann(solution, system, kind)
    if omissions.self_absorbed(solution, uncertainty, system):
        yield Flag(
            "self_absorption",
            f"The strongest lines of {system} are too weak, as in a plasma that absorbs its own light, which makes the "
            "temperatures too high: try --self-absorption. A nonlinear detector or a wrong line width can look alike.",
        )


def _non_boltzmann(solution: Solution, system: str, kind: str) -> Flag:
    settings = solution.problem.settings
    remedy = "--populations vibrational" if kind == "vibrational" else "--populations two-Tr or rotational"
    if settings.thermal:
        remedy = f"a fit without --thermal, or {remedy}"
    mimics = (
        "an overlapping band or an uneven response"
        if settings.self_absorption
        else ("self-absorption (--self-absorption), an overlapping band or an uneven response")
    )
    return Flag(
        "non_boltzmann",
        f"No single temperature describes the {kind} populations of {system}: try {remedy}. "
        f"The same look comes from {mimics}.",
    )
