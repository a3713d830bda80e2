"""Writes the predicted levels and bands of datasets/co2-hot-bands.toml, from the ten levels of co2-rothman1992.

    python benchmarks/predict_co2_bands.py

The Fermi resonance mixes the levels of one l, v3 and 2 v1 + v2, with the element W sqrt(v1 ((v2 + 2)^2 - l^2)) / 2.
The diagonal is w1 v1 + w2 v2 + x22 v2^2 + g l^2. These five constants follow exactly from the tabulated levels at
v3 = 0 and at v3 = 1 (the B values of the Fermi pair give its mixing), and are taken as linear in v3.
"""

import itertools
import math
from functools import cache
from pathlib import Path

import numpy as np

from tfit.molecule.catalogue import find_dataset
from tfit.molecule.polyatomic import E, F

HIGHEST_LOWER_CM = 9000
TARGET = Path(__file__).parents[1] / "datasets" / "co2-hot-bands.toml"
MARK = "# Written by benchmarks/predict_co2_bands.py from here on.\n"
CO2 = find_dataset("CO2", "co2-rothman1992").constants
KNOWN = {level.name: level for level in CO2.levels}


def name_of(polyad: int, ell: int, v3: int, rank: int) -> str:
    """HITRAN's v1 v2 l v3 r; with a number above 9, the five are joined by underscores."""
    numbers = ((polyad - ell) // 2, ell, ell, v3, rank)
    return ("_" if max(numbers) > 9 else "").join(map(str, numbers))


def constants_at(v3: int) -> np.ndarray:
    """w1, w2, x22, g and W; then B, its change with v1 and with v2, and the l doubling q."""
    levels = [KNOWN[f"{stem[:3]}{v3}{stem[3]}"] for stem in ("0001", "0111", "0221", "1001", "1002")]
    _, pi, delta, high, low = (level.G_cm - levels[0].G_cm for level in levels)
    B, B_pi, B_delta, B_high, B_low = (level.series[E].rotation[0] for level in levels)
    B_stretch = B_high + B_low - B_delta
    bend = (B_low - B_stretch) / (B_delta - B_stretch)  # the share of the bending overtone in the lower level
    w1, overtone = bend * high + (1 - bend) * low, bend * low + (1 - bend) * high
    w2, x22, g = np.linalg.solve([[1, 1, 1], [2, 4, 4], [2, 4, 0]], [pi, delta, overtone])
    W, q = (high - low) * math.sqrt(bend * (1 - bend)), levels[1].series[F].rotation[0] - B_pi
    return np.array([w1, w2, x22, g, W, B, B_stretch - B, (B_delta - B) / 2, q])


@cache
def polyad_levels(polyad: int, ell: int, v3: int) -> np.ndarray:
    """G, B of e and B of f, a row a level by falling energy."""
    w1, w2, x22, g, W, B, by_v1, by_v2, q = constants_at(0) + v3 * (constants_at(1) - constants_at(0))
    v1 = np.arange((polyad - ell) // 2 + 1)
    v2 = polyad - 2 * v1
    stretch = v3 * KNOWN["00011"].G_cm + v3 * (v3 - 1) * (KNOWN["00021"].G_cm / 2 - KNOWN["00011"].G_cm)
    fermi = W / 2 * np.sqrt(v1[1:] * ((v2[1:] + 2) ** 2 - ell**2))
    G, vectors = np.linalg.eigh(np.diag(stretch + w1 * v1 + w2 * v2 + x22 * v2**2 + g * ell**2) + np.diag(fermi, -1))
    mean, doubling = (B + by_v1 * v1 + by_v2 * v2) @ vectors**2, (ell == 1) * q * (v2 + 1) / 2 @ vectors**2
    return np.column_stack([G, mean - doubling / 2, mean + doubling / 2])[::-1]


def level_rows(polyad: int, ell: int, v3: int, rank: int) -> list[str]:
    """Where a lower v3 of the same level is tabulated, the prediction starts from it, and keeps its D and H."""
    G, *Bs = polyad_levels(polyad, ell, v3)[rank - 1]
    below = [lower for lower in range(v3) if name_of(polyad, ell, lower, rank) in KNOWN]
    anchor = KNOWN[name_of(polyad, ell, below[-1], rank)] if below else None
    rows = []
    for kind, suffix, column in ((E, "e", 0), (F, "f", 1)) if ell == 1 or (ell and anchor) else ((E, "", 0),):
        shift, B, D, H = 0.0, Bs[column], KNOWN["00001"].series[E].rotation[1], 0.0
        if anchor:
            G_there, *Bs_there = polyad_levels(polyad, ell, below[-1])[rank - 1]
            B_known, D, H = anchor.series[kind].rotation
            shift, B = anchor.G_cm - G_there, B + B_known - Bs_there[column]
        numbers = f"{ell}, {(-1) ** (ell + v3)}, {G + shift:.3f}, {B:.7f}, {D:.4g}, {H:.3g}"
        rows.append(f"{name_of(polyad, ell, v3, rank)}{suffix} = [{numbers}]")
    return rows


def main() -> None:
    lowers = sorted(
        (G, polyad, ell, v3, rank)
        for polyad, v3 in itertools.product(range(20), range(6))
        for ell in range(polyad % 2, polyad + 1, 2)
        for rank, (G, *_) in enumerate(polyad_levels(polyad, ell, v3), 1)
        if G < HIGHEST_LOWER_CM
    )
    fundamental, tabulated = CO2.bands[0], {(CO2.levels[b.upper].name, CO2.levels[b.lower].name) for b in CO2.bands}
    levels, bands = {}, []
    for _, polyad, ell, v3, rank in lowers:
        ends = (polyad, ell, v3 + 1, rank), (polyad, ell, v3, rank)
        levels |= {end: level_rows(*end) for end in ends[::-1] if name_of(*end) not in KNOWN}
        if (names := tuple(name_of(*end) for end in ends)) not in tabulated:
            moment = fundamental.moment_debye * math.sqrt(v3 + 1)
            bands.append(f"{'-'.join(names)} = [{moment:.4f}, {fundamental.herman_wallis[0]:.3g}]")
    rows = ["[levels.predicted.rows]", *itertools.chain(*levels.values()), "", "[bands.predicted.rows]", *bands, ""]
    head = TARGET.read_text(encoding="utf-8").partition(MARK)[0]
    TARGET.write_text(head + MARK + "\n".join(rows), encoding="utf-8")


if __name__ == "__main__":
    main()
