"""Refit the catalogue's spectra that are in a folder, with tfit and with Moose: python benchmarks/validate.py FOLDER"""

import sys
import tomllib
from pathlib import Path

from peer import DATABASES, moose_fit

import tfit
from tfit.paths import find_data_folder

HEADER = ("File", "System", "Tr, K", "Tv, K", "Moose's Tr", "Reported Tr", "Flags")


def catalogue():
    return tomllib.loads((find_data_folder("measured") / "catalogue.toml").read_text(encoding="utf-8"))["spectrum"]


def refit(entry, folder, **options):
    return tfit.fit(folder / entry["file"], **entry.get("options", {}) | options)


def peer_Tr(entry, result, system):
    """Moose in the window where the system is strongest, with those of tfit's systems that it knows."""
    index = max(
        range(len(result.segments)), key=lambda index: getattr(result.segments[index].systems.get(system), "area", 0)
    )
    segment, table = result.segments[index], result.to_frame()
    table = table[table.wavelength_nm.between(*segment.window_nm) & table.used]
    known = [name for name in segment.systems if name in DATABASES and name in result.systems]
    if system not in known:
        return "–"
    try:
        peer = moose_fit(
            table.wavelength_nm.to_numpy(),
            (table.intensity - table.get("atoms", 0)).to_numpy(),
            {name: (result[name].Tv.value or 3000, result[name].Tr.value or 3000) for name in known},
            segment.fwhm_nm,
            segment.shift_nm,
            fit_width=True,
            baseline=segment.baseline,
            energy=entry.get("options", {}).get("intensity") == "energy",
        )
    except ValueError:  # its model ran into NaN
        return "–"
    return f"{peer.params[f'Tr{known.index(system)}'].value:.0f}"


def rows(entry, folder):
    result = refit(entry, folder, budget=True)
    file, flags = entry["file"], ", ".join(dict.fromkeys(flag.code for flag in result.flags))
    if not result.systems:
        yield file, "none", "", "", "", "", flags
    for system, found in result.systems.items():
        ours = (
            str(each).replace(" (fit)", "").removesuffix(" (systematic) K") if each.value else "–"
            for each in (found.Tr, found.Tv)
        )
        reported = entry.get("reported", {}).get(system, {}).get("Tr", "–")
        yield file, system, *ours, peer_Tr(entry, result, system), str(reported), flags
        file = flags = ""


def main(folder):
    found = [entry for entry in catalogue() if (folder / entry["file"]).is_file()]
    if not found:
        sys.exit(f"None of the files of measured/catalogue.toml is in {folder}.")
    print("|", " | ".join(HEADER), "|\n" + "|---" * len(HEADER) + "|")
    for entry in found:
        for cells in rows(entry, folder):
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
