"""What there is to say of a result in words."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from tfit.fitting.result.records import Estimate, SystemResult
from tfit.fitting.result.result import Result
from tfit.report.contents import facts

_DIFFERENT_SIGMAS = 2.0  # between two systems' Tr, with both errors of each
_LARGE_SHIFT = 0.5  # of a line's width, from which a peak lies visibly beside its listed wavelength
_REMARKS = {
    "Tr_hot": "of the hot group; Tr is that of the cold one",
    "hot_fraction": "of the molecules are in the hot group",
    "optical_depth": "at the strongest line (self-absorption)",
}
_SOURCES = {
    "constants": "other molecular constants",
    "baseline": "another baseline",
    "window": "a shorter range",
    "apparatus": "another slit function",
    "axis": "another wavelength axis",
    "response": "another response",
    "other systems": "a further band system",
    "plasma": "another model",
    "lines": "an atomic line more or less",
    "noise": "another model of the noise",
}


def join_words(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def name_source(source: str) -> str:
    """A kind of systematic error, as the thing that a refit was made with."""
    return _SOURCES.get(source, f"another choice of {source}")


def write_remark(system: SystemResult, role: str) -> str:
    """What a reader needs beside the number."""
    if role == "T":
        return format_interval(system.Tr) or "Tr = Tv"
    if role == "T_slope" or (role == "Tv" and system.populations and system.Tv.value is not None):
        levels = "vibrational" if system.populations[0].N is None else "rotational"
        remark = f"of the Boltzmann plot of the {levels} levels"
        return f"{remark}, which is not straight" if facts.is_bent(system) else remark
    return format_interval(system.estimates()[role]) or _REMARKS.get(role, "")


def format_interval(estimate: Estimate) -> str:
    if estimate.interval is None:
        return ""
    lo, hi = (None if end is None else estimate.rounded(end) for end in estimate.interval)
    if lo and hi:
        return f"68 % interval {lo} to {hi} {estimate.unit}"
    if lo:
        return f"1σ limit: above {lo} {estimate.unit}"
    return f"1σ limit: below {hi} {estimate.unit}" if hi else "no limit"


def format_widths(result: Result) -> str:
    """The FWHM in nm, or its range over the windows."""
    widths = sorted({f"{window.fwhm_nm:#.3g}" for window in result.segments}, key=float)
    return " to ".join(dict.fromkeys((*widths[:1], *widths[-1:])))


def _describe_quality(result: Result) -> str:
    """The width of a line, and how well the model fits."""
    if result.status == "failed" or result._curves is None:
        return ""
    width = f"Line width (FWHM) {format_widths(result)} nm; " if result.segments else ""
    x, windows = result._curves.wavelength_nm, len(result.segments)
    where = f"{windows} windows" if windows > 1 else f"{x[0]:.1f}–{x[-1]:.1f} nm"
    words = f"{width}residual {100 * (result.rms or 0):.2g} % of the peak over {where}."
    return words[0].upper() + words[1:]


def explain_fit(result: Result) -> list[str]:
    """The sentences that follow the temperatures."""
    sentences = (
        _name_elements(result),
        _describe_quality(result),
        _describe_shift(result),
        f"Also fitted: {'; '.join(result.added)}." if result.added else "",
        _describe_largest_systematic(result),
        _compare_systems(result),
    )
    return list(filter(None, sentences))


def _name_elements(result: Result) -> str:
    if not facts.has_only_atoms(result):
        return ""
    counts = Counter(atom.species for atom in result.atoms)
    unknown = counts.pop(None, 0)
    named = [f"{species} ({count} line{'s' * (count > 1)})" for species, count in counts.most_common()]
    if unknown:
        named.append(f"{unknown} unidentified")
    return f"Atomic lines: {join_words(named)}."


def _describe_shift(result: Result) -> str:
    shift_nm = result.shift_nm.value
    if result.status == "failed" or not shift_nm or abs(shift_nm) < _LARGE_SHIFT * (result.fwhm_nm or math.inf):
        return ""
    return (
        f"The file's wavelengths are {abs(shift_nm):#.2g} nm too {'long' if shift_nm > 0 else 'short'}. "
        "Saved figures have the corrected axis; windows, masks and warnings go by the file's."
    )


def _compare_systems(result: Result) -> str:
    """On the two systems whose Tr differ most surely, if that is by more than their errors."""
    found = {name: system.Tr for name, system in facts.get_all_systems(result).items() if system.Tr.sigma}

    def count_sigmas(pair: tuple[str, str]) -> float:
        one, other = found[pair[0]], found[pair[1]]
        errors = (one.sigma, one.systematic, other.sigma, other.systematic)
        return abs(float(one) - float(other)) / math.hypot(*filter(None, errors))

    pair = max(combinations(found, 2), key=count_sigmas, default=None)
    misfit = any(flag.code == "poor_fit" for flag in result.flags)  # which is the likelier cause
    if pair is None or count_sigmas(pair) < _DIFFERENT_SIGMAS or misfit:
        return ""
    return (
        f"The Tr of {pair[0]} and {pair[1]} differ by more than their errors, so they cannot both be the gas "
        "temperature. Usually the two shine from different places, or one is formed hot and radiates before it cools."
    )


def _describe_largest_systematic(result: Result) -> str:
    """The row of the budget that moves each temperature of the first system most."""
    if not result.budget:
        return ""
    name = next(iter(result.systems))
    found: dict[tuple[str, str], list[str]] = {}
    for role, estimate in facts.list_quantities(result, result.systems[name]).items():
        key = "Tr" if role == "T" else role
        if estimate.systematic and key in result.budget[0].moves_K.get(name, {}):
            row = max(result.budget, key=lambda row: abs(row.moves_K[name][key]))
            found.setdefault((row.source, row.change), []).append(f"{role} by {row.moves_K[name][key]:+.0f} K")
    phrases = [
        f"{name_source(source)} ({change}) would move {' and '.join(moves)}"
        for (source, change), moves in found.items()
    ]
    whose = f" of {name}" if len(result.systems) > 1 else ""
    return f"Largest systematic error{whose}: {'; '.join(phrases)}." if phrases else ""
