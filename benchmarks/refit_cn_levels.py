"""Prints the refitted rows of datasets/cn-brooke2014-refit.toml, from the published per-level constants.

    python benchmarks/refit_cn_levels.py

Most levels were measured only to J of about 20, which does not determine D, and some are perturbed there. So D follows
a smooth curve in v through the regular levels, and T, B and gamma are refitted to the published term values over the
measured range. In a perturbed level B and gamma follow the regular levels too, and only T is refitted.
"""

import numpy as np
from numpy.polynomial import Polynomial

from tfit.molecule.catalogue import find_dataset
from tfit.molecule.constants import Level, State
from tfit.molecule.levels import build_ladder

# The levels whose published D or gamma is anomalous.
PERTURBED = {"upper": (5, 7, 9, 10, 12, 15), "lower": (11, 12, 13, 14, 15)}
FIRST_REFITTED = {"upper": 1, "lower": 11}
B_DEGREE = {"upper": 4, "lower": 2}


def smooth(levels: list[Level], name: str, degree: int) -> Polynomial:
    """Weighted by the measured range, with which the precision of B and D grows."""
    v, values, weights = zip(*((level.v, level[name], level.J_fit**2) for level in levels), strict=True)
    return Polynomial.fit(v, values, degree, w=weights)


def refit(state: State, level: Level, held: dict[str, float]) -> tuple[dict[str, float], float]:
    """T, B, D and gamma, and the rms misfit."""
    ladder = build_ladder(state, level)
    at = np.nonzero(np.isfinite(ladder.energy_cm) & (ladder.J[:, None, None] <= level.J_fit))
    J, x = ladder.J[at[0]], ladder.N[at] * (ladder.N[at] + 1.0)
    terms = {"T": np.ones_like(x), "B": x, "D": -(x**2), "gamma": (J * (J + 1) - x - 0.75) / 2}
    target = ladder.energy_cm[at] - sum(value * terms.pop(name) for name, value in held.items())
    design = np.column_stack(list(terms.values()))
    solution = np.linalg.lstsq(design, target)[0]
    return held | dict(zip(terms, solution, strict=True)), float(np.std(target - design @ solution))


def refitted_rows(side: str) -> list[str]:
    state = getattr(find_dataset("CN", "cn-brooke2014").constants, side)
    regular = [level for level in state.levels if level.v not in PERTURBED[side]]
    B, D = smooth(regular, "B", B_DEGREE[side]), smooth(regular, "D", 2)
    gamma = float(np.median([level["gamma"] for level in regular]))
    rows = []
    for level in state.levels[FIRST_REFITTED[side] :]:
        held = {"D": D(level.v)} | ({"B": B(level.v), "gamma": gamma} if level.v in PERTURBED[side] else {})
        new, rms = refit(state, level, held)
        numbers = f"{new['T']:.4f}, {new['B']:.7f}, {new['D']:.4e}, {new['gamma']:.5f}"
        rows.append(f"  [{level.v}, {numbers}, {level.J_fit}],  # rms {rms:.3f}")
    return rows


if __name__ == "__main__":
    for side in PERTURBED:
        print(f"# {side}: v, T, B, D, gamma, J_fit", *refitted_rows(side), sep="\n")
