"""Finds datasets by system, name or path, and gives their lines."""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tfit.air import vacuum_to_air_nm
from tfit.errors import InputError, make_unknown_error
from tfit.files import as_path, read_text
from tfit.molecule import arguments
from tfit.molecule.cache import load_cached_lines, load_cached_object
from tfit.molecule.dataset import KINDS, Dataset, parse_dataset
from tfit.molecule.linelist import LineList
from tfit.molecule.reductions import REDUCTIONS, check_reductions, measure_spectrum_error
from tfit.molecule.systems import is_same_system, list_dataset_names, resolve_system_name, systems
from tfit.paths import find_data_folder

if TYPE_CHECKING:
    import pandas as pd

DatasetLike = str | os.PathLike[str] | Dataset

_LARGEST_FILE_BYTES = 10 * 1024**2


def find_dataset(system: str | None, dataset: DatasetLike | None = None) -> Dataset:
    """The constants of a band system, with their sources and limits.

    Args:
        system: A name such as "CN" or "Swan". It may be None where `dataset` is given.
        dataset: The name of a bundled dataset, or your own dataset file or line list (ExoMol, PGOPHER or Moose),
            which may be of a new system. By default it is the system's first.

    Returns:
        The dataset, which every function with a `dataset` argument takes.

    Example:
        >>> find_dataset("Swan").transition
        'C2 Swan, d3Πg - a3Πu'
    """
    if dataset is None:
        if system is None:
            raise InputError(f"Name a system ({', '.join(systems())}) or a dataset.")
        return _load_bundled(list_dataset_names(system)[0])
    found = dataset if isinstance(dataset, Dataset) else _load_by_name_or_path(system, dataset)
    if system is not None and not is_same_system(found.system, system):
        raise InputError(f"The dataset {found.name} is for {found.system}, not for {system}.")
    return found


def find_datasets(names: Sequence[str], datasets: Sequence[DatasetLike]) -> tuple[Dataset, ...]:
    """One dataset a system, in the order of the names. A dataset alone names its system."""
    chosen: list[Dataset] = []
    for given in datasets:
        unclaimed = [name for name in names if not any(is_same_system(name, dataset.system) for dataset in chosen)]
        chosen.append(_find_dataset_for(unclaimed, given))
    by_system = {resolve_system_name(dataset.system).lower(): dataset for dataset in chosen}
    if len(by_system) < len(chosen):
        raise InputError("Give one dataset a system; tfit.compare fits several in turn.")
    found = [by_system.get(resolve_system_name(name).lower()) or find_dataset(name) for name in names]
    for dataset in chosen:
        if found and dataset not in found:
            named = ", ".join(other.system for other in found)
            raise InputError(f"The dataset {dataset.name} describes {dataset.system}, not {named}.")
    return tuple(dict.fromkeys(found or chosen))


def _find_dataset_for(names: Sequence[str], given: DatasetLike) -> Dataset:
    """A line list that does not say which of the named systems it is takes a name: a new one before a bundled one."""
    with contextlib.suppress(InputError):
        own = find_dataset(None, given)
        if own.kind != "lines" or not names or any(is_same_system(name, own.system) for name in names):
            return own
    new = [name for name in names if resolve_system_name(name) not in systems()]
    if new:
        return find_dataset(new[0], given)
    return find_dataset(names[0] if len(names) == 1 else None, given)


def load_lines(dataset: Dataset, reductions: Iterable[str] = ()) -> LineList:
    """The lines of a dataset, as plain arrays. They are built once and shared, so the arrays are read-only.

    Args:
        dataset: What `find_dataset` returns.
        reductions: Any of "spin", "weak" and "coalesce", which save lines.

    Returns:
        One entry a line, by rising wavenumber (vacuum, cm⁻¹), with A in s⁻¹ and energies in cm⁻¹.

    Example:
        >>> len(load_lines(find_dataset("OH")).wavenumber_cm)
        3500
    """
    arguments.check_type("dataset", dataset, Dataset, "what find_dataset returns")
    return _load_lines(dataset, check_reductions(reductions))


def lines(
    system: str | None,
    *,
    dataset: DatasetLike | None = None,
    window: tuple[float, float] | None = None,
    reductions: Iterable[str] = (),
) -> "pd.DataFrame":
    """The lines of a band system, as a table.

    Args:
        system: A band system, such as "CN" or "Swan". It may be None where `dataset` is given.
        dataset: Another bundled set of constants, or your own file or line list.
        window: (low, high) in air nm; by default all lines.
        reductions: Any of "spin", "weak" and "coalesce", which save lines.

    Returns:
        One row a line, by rising wavenumber. Wavenumbers (vacuum) and energies are in cm⁻¹, and A is in s⁻¹.

    Example:
        >>> table = lines("CN", window=(388, 389))
        >>> round(float(table.query("v_upper == v_lower == 0").wavelength_air_nm.max()), 2)
        388.34
    """
    found = find_dataset(system, dataset)
    all_lines = load_lines(found, reductions)
    return (all_lines if window is None else _select_window(found, all_lines, _check_window(window))).to_frame()


def safe_reductions(
    system: str | None,
    *,
    fwhm_nm: float,
    temperature_K: float,
    dataset: DatasetLike | None = None,
    window: tuple[float, float] | None = None,
    tolerance: float = 0.005,
) -> tuple[str, ...]:
    """The reductions that, each alone, save lines and hardly change a thermal, optically thin spectrum.

    Args:
        system: A band system, such as "CN" or "Swan". It may be None where `dataset` is given.
        fwhm_nm: Of a Gaussian slit function.
        temperature_K: Both Tr and Tv.
        dataset: Another bundled set of constants, or your own file.
        window: (low, high) in air nm; by default the dataset's usual one.
        tolerance: The largest change allowed, as a share of the spectrum's peak.

    Returns:
        The names of those reductions.

    Example:
        >>> safe_reductions("OH", fwhm_nm=0.5, temperature_K=3000)
        ('coalesce',)
    """
    fwhm_nm, tolerance = (
        arguments.check_number("fwhm_nm", fwhm_nm, 1e-4),
        arguments.check_number("tolerance", tolerance, 0),
    )
    temperature_K = arguments.check_number("temperature_K", temperature_K, 1)
    found = find_dataset(system, dataset)
    full, window = load_lines(found), found.windows_nm[0] if window is None else _check_window(window)
    _select_window(found, full, window)
    reduced = {name: load_lines(found, (name,)) for name in REDUCTIONS}
    return tuple(
        name
        for name, fewer in reduced.items()
        if len(fewer) < len(full) and measure_spectrum_error(full, fewer, window, fwhm_nm, temperature_K) < tolerance
    )


def _check_window(window: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = sorted(map(float, () if isinstance(window, str | bytes) else window))
    except (TypeError, ValueError):
        raise InputError(f"A window is two wavelengths in nm, not {window!r:.60}.") from None
    return low, high


def _select_window(dataset: Dataset, all_lines: LineList, window: tuple[float, float]) -> LineList:
    low, high = window
    air_nm = vacuum_to_air_nm(1e7 / all_lines.wavenumber_cm)
    inside = (air_nm >= low) & (air_nm <= high)
    if not inside.any():
        usual = ", ".join(f"{first:g}-{last:g}" for first, last in dataset.windows_nm)
        raise InputError(f"{dataset.system} has no lines in {low:g}-{high:g} nm; its strong bands are at {usual} nm.")
    return all_lines.select(inside)


def _read_bundled_text(name: str) -> str:
    if name not in list_dataset_names():
        raise make_unknown_error("dataset", name, list_dataset_names())
    return (find_data_folder("datasets") / f"{name}.toml").read_text(encoding="utf-8")


@functools.cache
def _load_bundled(name: str) -> Dataset:
    """Through the cache, since a survey reads some thirty datasets, and to parse them takes a quarter of a second."""
    parse = functools.partial(parse_dataset, name, _read_bundled_text(name), _read_bundled_text)
    return load_cached_object(f"dataset {name} {_digest_bundled()}", parse)


@functools.cache
def _digest_bundled() -> str:
    """Of all the files, since one may be based on another."""
    return hashlib.sha256("".join(map(_read_bundled_text, list_dataset_names())).encode()).hexdigest()


def _load_by_name_or_path(system: str | None, given: object) -> Dataset:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A dataset is given by its name or its file, not by {given!r:.60}.")
    name, path = os.fsdecode(given), as_path(given)
    if name.lower() in list_dataset_names():
        return _load_bundled(name.lower())
    if not os.path.isfile(path) and path.name == name and path.suffix.lower() != ".toml":  # noqa: PTH113 (never raises)
        is_bundled = system is not None and resolve_system_name(system) in systems()
        raise make_unknown_error("dataset", name, list_dataset_names(system if is_bundled else None))
    if path.suffix.lower() == ".toml":
        return load_dataset_text(path.stem, read_text(path, "dataset", _LARGEST_FILE_BYTES))
    return _load_list_or_toml(system, path)


def _load_list_or_toml(system: str | None, path: Path) -> Dataset:
    from tfit.molecule.lists.convert import choose_reader, convert_list  # these import pandas

    if read := choose_reader(path):
        name = path.name.partition(".")[0] or path.name
        return load_dataset_text(name, convert_list(path, read, system, find_dataset))
    text = ""
    with contextlib.suppress(InputError):
        text = read_text(path, "dataset", _LARGEST_FILE_BYTES)
    if not re.search(r"\bformat\W?\s*=", text):
        raise InputError(f"{path} is neither a dataset file nor a line list of ExoMol, PGOPHER or Moose.")
    return load_dataset_text(path.stem, text)


@functools.lru_cache(maxsize=32)
def load_dataset_text(name: str, text: str) -> Dataset:
    return parse_dataset(name, text, _read_bundled_text)


@functools.lru_cache(maxsize=96)
def _load_lines(dataset: Dataset, reductions: tuple[str, ...]) -> LineList:
    build = functools.partial(KINDS[dataset.kind].build, dataset.constants, reductions)
    built = load_cached_lines(f"{dataset.digest} {reductions}", build)
    for array in built.arrays().values():
        array.flags.writeable = False
    return built
