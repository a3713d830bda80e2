"""A fitted spectrum, split into its bands."""

from collections import defaultdict

import numpy as np

from tfit.arrays import Floats, Ints
from tfit.fitting.records import Band
from tfit.fitting.solve import Solution
from tfit.radiation.emitters import Emitters

_V_PER_LABEL = 1000
_FAINTEST_SHARE = 0.002


def bands_of(solution: Solution) -> tuple[Band, ...]:
    point, model, x = solution.point, solution.objective.model, solution.problem.pixels.wavelength_nm
    curves: dict[tuple[str, int], Floats] = defaultdict(lambda: np.zeros(x.size))
    for index, component in enumerate(solution.problem.components):
        if not (scale := point.values[component.scale]):
            continue
        parts = model.parts(point.values, index, _band)
        # Self-absorption is shared out among the bands that overlap at each pixel.
        thin = np.sum(list(parts.values()), axis=0)
        escape = point.curves[index, 0] / np.maximum(thin, 1e-6 * thin.max()) if component.optical_depth else 1.0
        for label, part in parts.items():
            curves[component.system, label] += scale * part * escape
    total = point.signal.sum()
    bands = [
        Band(system, *divmod(label, _V_PER_LABEL), float(curve.sum() / total), float(x[curve.argmax()]), curve)
        for (system, label), curve in curves.items()
        if curve.sum() > _FAINTEST_SHARE * total
    ]
    return tuple(sorted(bands, key=lambda band: -band.share))


def _band(lines: Emitters) -> Ints:
    return lines.field("v_upper").astype(int) * _V_PER_LABEL + lines.field("v_lower")
