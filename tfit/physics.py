"""The line-by-line physics beneath the fit, for use on its own."""

from tfit.molecule.catalogue import find_dataset, load_lines, safe_reductions
from tfit.molecule.dunham import refit_dunham
from tfit.molecule.perturbations import find_crossings
from tfit.molecule.strengths import honl_london

__all__ = [
    "find_crossings",
    "find_dataset",
    "honl_london",
    "load_lines",
    "refit_dunham",
    "safe_reductions",
]
