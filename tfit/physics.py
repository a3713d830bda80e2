"""The line-by-line physics beneath the fit, for use on its own."""

from tfit.molecule.catalogue import find_dataset, load_lines, safe_reductions
from tfit.molecule.curves import franck_condon, potential
from tfit.molecule.dunham import refit_dunham
from tfit.molecule.partition import partition_function
from tfit.molecule.perturbations import find_crossings
from tfit.molecule.strengths import honl_london
from tfit.molecule.wavefunctions import wavefunctions
from tfit.radiation.absolute import coefficients, planck
from tfit.radiation.shapes import approximate_voigt, voigt
from tfit.report.potentials import plot_potentials

__all__ = [
    "approximate_voigt",
    "coefficients",
    "find_crossings",
    "find_dataset",
    "franck_condon",
    "honl_london",
    "load_lines",
    "partition_function",
    "planck",
    "plot_potentials",
    "potential",
    "refit_dunham",
    "safe_reductions",
    "voigt",
    "wavefunctions",
]
