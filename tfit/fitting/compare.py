"""One spectrum, fitted with several sets of constants."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

from tfit.errors import InputError, make_unknown_error
from tfit.fitting.fit import fit_all, fit_with, prepare_input
from tfit.fitting.options import FileOptions, show_options
from tfit.fitting.result.result import Result
from tfit.fitting.values import make_tuple
from tfit.molecule.catalogue import DatasetLike, find_dataset
from tfit.molecule.dataset import Dataset

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_EDGE_NM = 1e-6  # so that a mask over a single pixel is not empty


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of `tfit.compare`.

    Attributes:
        system: The band system whose datasets were compared.
        results: Each dataset's Result, by name and in the order given; comparison[name] gives one.
    """

    system: str
    results: dict[str, Result]

    def __getitem__(self, dataset: str) -> Result:
        if dataset not in self.results:
            raise make_unknown_error("dataset", str(dataset), self.results)
        return self.results[dataset]

    def to_frame(self) -> pd.DataFrame:
        """One row a dataset: status, Tr, Tr_sigma, Tv, Tv_sigma, shift_nm, rms and flags."""
        import pandas as pd

        frame = pd.DataFrame(
            [self._row(result) for result in self.results.values()], pd.Index(self.results, name="dataset")
        )
        return frame.astype(dict.fromkeys(frame.columns.drop(["status", "flags"]), float))

    def plot(self, ax: Axes | None = None) -> Axes:
        """All the fits over the data on `ax`; without one, a new figure that shows each residual too."""
        from tfit.report.plots.comparison import plot_comparison

        return plot_comparison(self, ax)

    def __repr__(self) -> str:
        from tfit.report.text.answer import align_columns

        return "\n".join(align_columns(self._texts()))

    def _repr_html_(self) -> str:
        from tfit.report.pages.display import wrap_for_notebook
        from tfit.report.pages.markup import render_table

        return wrap_for_notebook(render_table(self._texts(), header=True))

    def _row(self, result: Result) -> dict[str, Any]:
        row: dict[str, Any] = {"status": result.status}
        for role in ("Tr", "Tv"):
            found = getattr(result.systems.get(self.system), role, None)
            row |= {role: found and found.value, f"{role}_sigma": found and found.sigma}
        flags = " ".join(dict.fromkeys(flag.code for flag in result.flags))
        return row | {"shift_nm": result.shift_nm.value, "rms": result.rms if result.systems else None, "flags": flags}

    def _texts(self) -> list[list[str]]:
        rows = [["dataset", "Tr", "Tv", "rms", "status", "flags"]]
        for name, result in self.results.items():
            found = result.systems.get(self.system)
            numbers = [str(found.Tr), str(found.Tv), f"{result.rms:.2%}"] if found else ["", "", ""]
            rows.append([name, *numbers, result.status, self._row(result)["flags"]])
        return rows


@show_options(FileOptions, without=["dataset"])
def compare(
    spectrum: Any,
    datasets: Iterable[DatasetLike],
    *,
    system: str | Iterable[str] | None = None,
    **options: Unpack[FileOptions],
) -> Comparison:
    """Fit a spectrum with each of several sets of constants for one band system.

    All are fitted to the same pixels with the same terms, which are those of the dataset that needs the fewest.

    Args:
        spectrum: As for `tfit.fit`.
        datasets: Bundled names, such as "cn-huber1979", or paths of your own files.
        system: Needed only to name other systems that are fitted alongside.

    Returns:
        The results by dataset, with a table and a plot of them.

    Example:
        >>> comparison = tfit.compare(tfit.example("cn_synthetic.csv"), ["cn-brooke2014", "cn-dunham"])
        >>> list(comparison.to_frame().index)
        ['cn-brooke2014', 'cn-dunham']
    """
    if "dataset" in options:
        raise InputError("tfit.compare takes its datasets as one list, and no dataset= besides.")
    chosen = _name_datasets(make_tuple(datasets))
    systems = list(dict.fromkeys(dataset.system for dataset in chosen.values()))
    if len(systems) != 1:
        raise InputError(f"Give the datasets of one band system to compare, not of {' and '.join(systems) or 'none'}.")
    results = {
        name: fit_with(*prepare_input(spectrum, system, {**options, "dataset": dataset}))
        for name, dataset in chosen.items()
    }
    plain = next(iter(results.values()))._settings.model == "plain"
    return Comparison(systems[0], _equalise_pixels(results) if plain else _equalise_terms(results, chosen))


def _equalise_terms(results: dict[str, Result], datasets: dict[str, Dataset]) -> dict[str, Result]:
    """A poor dataset would get atomic lines for the band heads that it misses, and so look better than it is."""
    fitted = [name for name, result in results.items() if result._terms]
    judge = min(fitted, key=lambda name: (len(results[name].parameters), results[name].rms), default=None)
    if judge is None or (terms := results[judge]._terms) is None:
        return results

    def again(name: str) -> Result:
        swapped = tuple(
            datasets[name] if dataset.system == datasets[name].system else dataset for dataset in terms.datasets
        )
        return fit_all([(results[name].spectrum, results[name]._settings)], replace(terms, datasets=swapped))

    return {name: result if name == judge else again(name) for name, result in results.items()}


def _equalise_pixels(results: dict[str, Result]) -> dict[str, Result]:
    """A poor dataset would drop the band heads that it misses as foreign lines, and so look better than it is."""
    widths_nm = {
        name: sum(o.hi_nm - o.lo_nm for o in result.outliers) for name, result in results.items() if result.systems
    }
    if not any(result.outliers for result in results.values()):
        return results
    judge = min(widths_nm, key=lambda name: (widths_nm[name], len(results[name].outliers)))
    spans = tuple((outlier.lo_nm - _EDGE_NM, outlier.hi_nm + _EDGE_NM) for outlier in results[judge].outliers)
    notes = (f"The outliers of the fit with {judge} were masked, so that all datasets have the same pixels.",)

    def again(first: Result) -> Result:
        result = fit_with(first.spectrum, first._settings.but(mask=first._settings.mask + spans, keep_outliers=True))
        return replace(result, notes=result.notes + notes) if spans else result

    return {name: result if name == judge else again(result) for name, result in results.items()}


def _name_datasets(given: Iterable[DatasetLike]) -> dict[str, Dataset]:
    """A file whose name is taken goes by its path."""
    chosen: dict[str, Dataset] = {}
    for source in given:
        if not isinstance(source, str | os.PathLike | Dataset):
            raise InputError(f"A dataset is a bundled name or the path of a file, not {source!r}.")
        dataset = find_dataset(None, source)
        is_taken = chosen.get(dataset.name, dataset) != dataset
        chosen[str(source) if is_taken else dataset.name] = dataset
    return chosen
