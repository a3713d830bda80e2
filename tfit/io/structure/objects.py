"""Spectra that are already in memory: arrays, pandas and xarray objects. Parquet files are read as DataFrames."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.io import units
from tfit.io.formats.containers import describe_array
from tfit.io.recording import Choices, Frame, Recording, check_size, import_library
from tfit.io.structure import layout
from tfit.io.structure.array import Array
from tfit.io.structure.arrays import read_arrays
from tfit.io.structure.camera import sum_frames
from tfit.io.structure.columns import interpret_table
from tfit.io.text import labels
from tfit.io.text.table import Table
from tfit.spectrum import to_real_array


def is_axis_first(given: Any) -> bool:
    """Whether this is (wavelengths, intensities) or (wavelengths, intensities, errors), and not a list of spectra."""
    if not isinstance(given, tuple | list) or len(given) not in (2, 3):
        return False
    try:
        x = to_real_array(given[0])
        if x.ndim != 1 or np.ndim(given[1]) == 0:
            return False
    except ValueError:
        return False
    # A pandas Series or a DataArray may be a spectrum that carries its own wavelengths.
    own = given[0].index if _is_pandas(given[0]) else next(iter(getattr(given[0], "indexes", {}).values()), None)
    return own is None or own.dtype.kind != "f" or layout.is_axis(x)


def find_carried_unit(x: Any) -> str | None:
    """The unit that an axis carries: as an Astropy or Pint quantity, in its attributes, or in its name."""
    attributes = getattr(x, "attrs", {})
    unit = attributes.get("units") or attributes.get("unit") or getattr(x, "unit", None) or getattr(x, "units", None)
    if unit is not None:
        return labels.find_unit(f"x ({str(unit).replace('centimeter', 'cm')})")
    name = getattr(x, "name", None)
    return labels.find_unit(name) if isinstance(name, str) and labels.guess_role(name) in layout.AXIS_ROLES else None


def make_recording(given: Any, choices: Choices) -> Recording | None:
    """None for anything but a pandas or xarray object, a matrix, or an axis with a matrix of frames."""
    if _is_pandas(given):
        return _from_frame(given.to_frame() if given.ndim == 1 else given, choices, type(given).__name__)
    if hasattr(given, "coords") and hasattr(given, "dims"):
        return _from_xarray(given, choices)
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return interpret_table(Table(to_real_array(given) if _needs_converting(given) else given), choices, "array")
    if is_axis_first(given) and np.ndim(given[1]) == 2:
        return sum_frames(_from_matrix(*given), choices.rows)
    return None


def from_mapping(given: Mapping[Any, Any], choices: Choices) -> Recording:
    return read_arrays({str(name): Array.of(to_real_array(array)) for name, array in given.items()}, choices, "arrays")


def read_parquet(path: Path, choices: Choices) -> Recording:
    parquet = import_library("pyarrow.parquet", "Parquet")
    with path.open("rb") as file:
        source = parquet.ParquetFile(file)
        check_size(8 * source.metadata.num_rows * source.metadata.num_columns)
        frame = source.read(use_threads=False).to_pandas(use_threads=False)
    if not len(frame) or not any(isinstance(cell, np.ndarray) for cell in frame.iloc[0]):
        return _from_frame(frame, choices, "Parquet")
    # A row for each spectrum, with lists in its cells.
    if any(len({np.shape(cell) for cell in column}) > 1 for _, column in frame.items()):
        raise InputError("the lists in its cells differ in length; save one table for each length")
    columns = {str(name): np.stack(column.to_list()) for name, column in frame.items()}
    arrays = {name: Array.of(values) for name, values in columns.items() if values.dtype.kind in "fiu"}
    return read_arrays(arrays, choices, "Parquet")


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "iloc") and hasattr(given, "to_numpy")


def _needs_converting(matrix: Any) -> bool:
    """A plain matrix of numbers is not copied."""
    return type(matrix) not in (np.ndarray, np.memmap) or matrix.dtype.kind != "f"


def _from_matrix(axis: Any, frames: Any, sigma: Any = None, clock: Any = None) -> Recording:
    x = to_real_array(axis, "wavelength")
    frames = frames if isinstance(frames, np.ndarray) and type(frames) is not np.matrix else to_real_array(frames)
    if x.size not in frames.shape:
        raise InputError(f"Neither side of the {frames.shape} array of frames matches the {x.size} wavelengths.")
    rows = frames if frames.shape[1] == x.size else frames.T
    errors = None if sigma is None else to_real_array(sigma, "sigma")
    if errors is not None:
        if errors.shape not in ((), x.shape, frames.shape):
            raise InputError(f"The errors have the shape {errors.shape}, and the frames {frames.shape}.")
        errors = np.broadcast_to(errors if rows is frames else errors.T, rows.shape)
    times, clock_name = (None, None) if clock is None else _convert_times(clock.to_numpy(), str(clock.name or "index"))
    kept = ~np.ma.getmaskarray(axis) if isinstance(axis, np.ma.MaskedArray) else slice(None)

    def frame(index: int) -> Frame:
        y, coordinate = to_real_array(rows[index], "intensity"), None if times is None else times[index]
        return Frame(x[kept], y[kept], None if errors is None else errors[index][kept], coordinate=coordinate)

    return Recording("array", len(rows), frame, find_carried_unit(axis), coordinate_name=clock_name)


def _convert_times(values: Any, name: str) -> tuple[Floats, str]:
    """Dates count in seconds from the first."""
    if values.dtype.kind not in "mM":
        return to_real_array(values), name
    return (values - values[0] if values.dtype.kind == "M" else values) / np.timedelta64(1, "s"), f"{name} (s)"


def _from_frame(frame: Any, choices: Choices, kind: str) -> Recording:
    """Read as a file would be; but where the column labels are the wavelengths, each row is a spectrum."""
    import pandas as pd

    if not frame.size:
        raise InputError(f"The {kind} is empty.")
    heads = pd.to_numeric(frame.columns.to_flat_index().to_series(), errors="coerce").to_numpy(float)
    if not all(dtype.kind in "fiu" for dtype in frame.dtypes):
        frame = frame.apply(lambda column: pd.to_numeric(column.astype(str), errors="coerce"))
    values, index = frame.to_numpy(float, na_value=np.nan), frame.index
    has_index = index.dtype.kind in "fiu" and not index.equals(pd.RangeIndex(len(index)))
    across = heads.size > 1 and np.isfinite(heads).all() and units.guess_unit(heads) == "nm"
    if across and not (has_index and _is_axis(index, heads)):
        timed = has_index or index.to_numpy().dtype.kind in "mM"
        return sum_frames(_from_matrix(heads, values, clock=index if timed else None), choices.rows)
    names = list(frame.columns) if not frame.columns.equals(pd.RangeIndex(heads.size)) else [None] * heads.size
    if heads.size == 1 or (index.name is not None and index.dtype.kind in "fiu") or index.dtype.kind == "f":
        x = pd.to_numeric(index.to_flat_index().to_series(), errors="coerce").to_numpy(float, na_value=np.nan)
        names, values = [index.name, *names], np.column_stack([x, values])
    labelled = {position: str(name) for position, name in enumerate(names) if name is not None}
    return interpret_table(Table(values, labelled), choices, kind)


def _is_axis(index: Any, heads: Floats) -> bool:
    """Times can look like wavelengths too: then the index's name decides, or else the longer side."""
    if (role := labels.guess_role(str(index.name or ""))) in ("wavelength", "coordinate"):
        return role == "wavelength"
    return units.guess_unit(index.to_numpy(float)) == "nm" and index.size >= heads.size


def _from_xarray(given: Any, choices: Choices) -> Recording:
    variables = dict(given.data_vars) if hasattr(given, "data_vars") else {given.name or "intensity": given}
    spectral = [
        coordinate.dims[0]
        for name, coordinate in given.coords.items()
        if coordinate.ndim == 1 and _is_spectral(name, coordinate)
    ]
    arrays = {}
    for name, data in (dict(given.coords) | variables).items():
        if data.dtype.kind in "mM" and data.ndim == 1:
            arrays[str(name)] = Array.of(_convert_times(data.values, "")[0], unit="s")
        elif data.dtype.kind in "fiu" and data.size:
            variable = data.variable.transpose(..., *spectral[:1], missing_dims="ignore")
            arrays[str(name)] = describe_array(variable, data.attrs, tuple(map(str, variable.dims)))
    return read_arrays(arrays, choices, "xarray")


def _is_spectral(name: Any, coordinate: Any) -> bool:
    return labels.guess_role(str(name)) in layout.AXIS_ROLES or find_carried_unit(coordinate) in (
        "nm",
        "angstrom",
        "cm-1",
    )
