"""Refit the catalogue's spectra that are in a folder, with tfit and with Moose: python benchmarks/validate.py FOLDER"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from peer import DATABASES, moose_fit

import tfit
from tfit.paths import data_dir

VKI_SEQUENCES_NM = {"+1": (462, 480), "0": (490, 522), "-1": (535, 570)}


def catalogue():
    return tomllib.loads((data_dir("measured") / "catalogue.toml").read_text(encoding="utf-8"))["spectrum"]


def refit(entry, folder, **changes):
    return tfit.fit(tfit.read(folder / entry["file"], **entry.get("read", {})), **entry["fit"] | changes)


def peer_fit(entry, result):
    """Moose on all of the same window, started from tfit's answer; None where it has no list or there is no answer."""
    if not result.systems or not set(result.systems) <= set(DATABASES):
        return None
    table, options, found = result.to_frame(), entry["fit"], result.parameters
    return moose_fit(
        table.wavelength_nm.to_numpy(),
        table.intensity.to_numpy(),
        {name: (each.Tv.value or 3000, each.Tr.value or 3000) for name, each in result.systems.items()},
        found["slit_gauss_nm"].value + found["slit_lorentz_nm"].value / 2,
        result.shift_nm.value,
        fit_width=True,
        thermal=options.get("thermal", False),
        baseline=options.get("baseline", 1),
        energy=options.get("intensity") == "energy",
    )


def rows(entry, folder):
    result = refit(entry, folder, budget=True)
    peer, table = peer_fit(entry, result), result.to_frame()
    rms = np.sqrt(np.mean(table.residual**2)) / table.intensity.max()
    residuals = f"{rms:.1%} / " + (f"{np.sqrt(np.mean(peer.residual**2)):.1%}" if peer else "–")
    first = [entry["file"], residuals, ", ".join(dict.fromkeys(flag.code for flag in result.flags))]
    if not result.systems:
        yield first[0], "", "failed", "", "", "", first[2]
    for index, (system, found) in enumerate(result.systems.items()):
        for name in ("Tr",) if entry["fit"].get("thermal") else ("Tr", "Tv"):
            ours = str(getattr(found, name)).replace(" (fit)", "").removesuffix(" (systematic) K")
            theirs = f"{peer.params[f'{name}{index}'].value:.0f}" if peer else "–"
            reported = entry.get("reported", {}).get(system, {}).get(name, "–")
            yield first[0], f"{system} {name}", ours, theirs, str(reported), *first[1:]
            first = [""] * 3


def sequence_rows(entry, folder):
    for name, window in VKI_SEQUENCES_NM.items():
        result = refit(entry, folder, window=window, baseline=1, budget=True)
        yield (
            entry["file"],
            name,
            f"{window[0]}-{window[1]}",
            str(result.Tr),
            ", ".join(flag.code for flag in result.flags),
        )


def print_table(header, body):
    for cells in (header, ["---"] * len(header), *body):
        print("|", " | ".join(cells), "|")
    print()


def main(folder):
    found = [entry for entry in catalogue() if (folder / entry["file"]).is_file()]
    if not found:
        sys.exit(f"None of the files of measured/catalogue.toml is in {folder}.")
    header = [
        "File",
        "Quantity",
        "tfit ± fit ± systematic, K",
        "Moose, K",
        "Reported, K",
        "Residual, tfit / Moose",
        "Flags",
    ]
    print_table(header, [row for entry in found for row in rows(entry, folder)])
    if vki := [entry for entry in found if "vki" in entry["file"] and "C2" in entry["fit"]["system"]]:
        print_table(
            ["File", "Δv", "Window, nm", "T", "Flags"], [row for entry in vki for row in sequence_rows(entry, folder)]
        )


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
