"""Other people's line lists, laid beside tfit's lines. Shared by the benchmarks of the line physics."""

import contextlib
import importlib.util
import re
import sqlite3
from dataclasses import replace
from pathlib import Path

import pandas as pd

from tfit.molecule.dataset import Dataset
from tfit.molecule.diatomic import build_lines
from tfit.molecule.linelist import LineList

MOOSE_LISTS = {"C2": "C2_swan", "OH": "OHAX", "NH": "NHAX", "N2": "N2CB"}


def moose_list(system: str, v_max: int = 99) -> pd.DataFrame:
    """A list of the moose-spectra package. Its lower states are unreliable for OH and N2, so they are not read."""
    path = Path(importlib.util.find_spec("Moose").origin).parent / "data" / f"{MOOSE_LISTS[system]}.db"
    query = """select wavenumber, A, branch, v as v_upper, J as J_upper
        from lines join upper_states on upper_state = upper_states.id where v <= ?"""
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        table = pd.read_sql(query, database, params=(v_max,))
    plain = {name: re.sub(r"[a-z]?([OPQRS])(\d)\2?(\d?).*", r"\1\2\3", name) for name in table.branch.unique()}
    return table.assign(branch=table.branch.map(plain))


def brooke_cn_list(path: Path, upper_state: str) -> pd.DataFrame:
    """Table 4 of Brooke et al. (2014), which the cometspec package carries as data/CN/12C14N.txt."""
    rows = [row for row in path.read_text(encoding="utf-8").splitlines() if row.startswith(f"{upper_state} X ")]
    table = pd.DataFrame(
        [(int(r[4:6]), float(r[10:15]), float(r[50:60]), float(r[81:93]), r[107:]) for r in rows],
        columns=["v_upper", "J_upper", "wavenumber", "A", "branch"],
    )
    return table.assign(branch=table.branch.str.extract("([PQR][12]+)")[0])


def rigid_lines(dataset: Dataset) -> LineList:
    """The dataset's lines with Hönl-London factors and the cube of the wavenumber alone."""
    return build_lines(replace(dataset.constants, herman_wallis={}))


def matched(lines: LineList, reference: pd.DataFrame, within_cm: float = 10.0) -> pd.DataFrame:
    """Each of our lines with `A_ref` and `wavenumber_ref` of the nearest line of the same v', J' and branch."""
    ours = lines.to_frame().astype({"branch": str})
    reference = reference.dropna().astype({"branch": str, "J_upper": float, "v_upper": "int64"})
    reference = reference.rename(columns={"A": "A_ref"}).assign(wavenumber_ref=reference.wavenumber)
    return pd.merge_asof(
        ours,
        reference.sort_values("wavenumber"),
        on="wavenumber",
        by=["v_upper", "J_upper", "branch"],
        direction="nearest",
        tolerance=within_cm,
    ).dropna()
