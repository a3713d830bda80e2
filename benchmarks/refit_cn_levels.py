"""Prints the refitted rows of datasets/cn-brooke2014-refit.toml, from the published per-level constants.

    python benchmarks/refit_cn_levels.py

Most levels were measured only to J of about 20, which does not determine D or H, and some are perturbed there. So D and
H are computed from the RKR curve, and T, B and gamma are refitted to the published term values over the measured range.
In a perturbed level B and gamma follow the regular levels, and only T is refitted.
"""

from dataclasses import replace

import numpy as np
from rotating_well import rkr_curve, solve

from tfit.molecule.catalogue import find_dataset
from tfit.molecule.constants import Level, State
from tfit.molecule.dunham import refit_dunham
from tfit.molecule.levels import build_ladder

PERTURBED = {"upper": (5, 7, 9, 10, 12, 15), "lower": (11, 12, 13, 14, 15)}  # their published D or gamma is anomalous
FIRST_REFITTED = {"upper": 1, "lower": 6}  # the levels below were measured far enough
DEGREES = {"upper": (6, 4), "lower": (3, 2)}  # of T and B in v


def distortion(state: State, side: str, reduced_mass_amu: float) -> list[dict[str, float]]:
    """D and H of each v."""
    unperturbed = [level for level in state.levels if level.v not in PERTURBED[side] or level.v == 15]
    curve = rkr_curve(refit_dunham(unperturbed, DEGREES[side]), reduced_mass_amu, v_top=16)
    N = np.arange(0, 81, 5)
    energies = [solve(curve, reduced_mass_amu, n)[0][: len(state.levels)] for n in N]
    return [{"D": -D, "H": H} for _, _, D, H, _ in np.polynomial.polynomial.polyfit(N * (N + 1.0), energies, 4).T]


def refit(state: State, level: Level, held: dict[str, float]) -> tuple[Level, float]:
    """The level with the constants that are not held refitted, and the rms misfit."""
    ladder = build_ladder(state, level)
    at = np.nonzero(np.isfinite(ladder.energy_cm) & (ladder.J[:, None, None] <= level.J_fit))
    J, x = ladder.J[at[0]], ladder.N[at] * (ladder.N[at] + 1.0)
    terms = {"T": np.ones_like(x), "B": x, "D": -(x**2), "H": x**3, "gamma": (J * (J + 1) - x - 0.75) / 2}
    target = ladder.energy_cm[at] - sum(value * terms.pop(name) for name, value in held.items())
    design = np.column_stack(list(terms.values()))
    solution = np.linalg.lstsq(design, target)[0]
    refitted = replace(level, constants=held | dict(zip(terms, solution, strict=True)))
    return refitted, float(np.std(target - design @ solution))


def refitted_rows(side: str) -> list[str]:
    molecule = find_dataset("CN", "cn-brooke2014").constants
    state = getattr(molecule, side)
    held = distortion(state, side, molecule.reduced_mass_amu)
    regular = [refit(state, level, held[level.v])[0] for level in state.levels if level.v not in PERTURBED[side]]
    smooth, gamma = refit_dunham(regular, DEGREES[side]), float(np.median([level["gamma"] for level in regular]))
    rows = []
    for level in state.levels[FIRST_REFITTED[side] :]:
        following = {"B": smooth.coefficients(level.v)[1], "gamma": gamma} if level.v in PERTURBED[side] else {}
        new, rms = refit(state, level, held[level.v] | following)
        numbers = f"{new['T']:.4f}, {new['B']:.7f}, {new['D']:.3e}, {new['H']:.2e}, {new['gamma']:.5f}"
        rows.append(f"  [{level.v}, {numbers}, {level.J_fit}],  # rms {rms:.3f}")
    return rows


if __name__ == "__main__":
    for side in PERTURBED:
        print(f"# {side}: v, T, B, D, H, gamma, J_fit", *refitted_rows(side), sep="\n")
