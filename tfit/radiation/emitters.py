"""A line list in the form that the kernels need."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import constants

from tfit.air import vacuum_to_air_nm
from tfit.arrays import Bools, Floats, Ints
from tfit.constants import KELVIN_PER_CM
from tfit.molecule.cache import Columns, load_cached_columns
from tfit.molecule.catalogue import load_lines
from tfit.molecule.dataset import Dataset
from tfit.molecule.linelist import LineList


@dataclass(frozen=True, eq=False)
class Emitters:
    """Some lines of a list, by rising wavelength. A line emits strength * exp(-vib_K / Tv - rot_K / Tr)."""

    dataset: Dataset
    reductions: tuple[str, ...]
    index: Ints  # of each line in `lines`
    wavelength_nm: Floats
    exponents: Floats  # the rows of `stack_exponents`

    def __len__(self) -> int:
        return self.index.size

    def __getitem__(self, which: Bools | Ints | slice) -> "Emitters":
        exponents = self.exponents[:, which]
        if not isinstance(which, slice):  # the kernels need each row in one piece
            exponents = np.ascontiguousarray(exponents)
        return Emitters(self.dataset, self.reductions, self.index[which], self.wavelength_nm[which], exponents)

    @property
    def strength(self) -> Floats:
        return np.exp(self.exponents[0])

    @property
    def vib_K(self) -> Floats:
        return self.exponents[1]

    @property
    def rot_K(self) -> Floats:
        return self.exponents[2]

    @property
    def lines(self) -> LineList:
        """The whole list with its quantum numbers, which is opened only when they are asked for."""
        return load_lines(self.dataset, self.reductions)

    def field(self, name: str) -> np.ndarray:
        """A column of the line list, for these lines."""
        return getattr(self.lines, name)[self.index]

    def intensity(self, Tv: float, Tr: float) -> Floats:
        return weigh_by_boltzmann(self.exponents, Tv, Tr)

    def between(self, lo_nm: float, hi_nm: float) -> "Emitters":
        return self[slice(*self.wavelength_nm.searchsorted((lo_nm, hi_nm)).tolist())]

    def doppler_variance_per_K(self, wavelength_nm: float) -> float:
        """Variance of the Doppler profile in nm², per kelvin."""
        return wavelength_nm**2 * constants.k / (self.dataset.mass_amu * constants.atomic_mass * constants.c**2)


def stack_exponents(strength: Floats, vib_K: Floats, rot_K: Floats) -> Floats:
    return np.array([np.log(strength + 1e-300), vib_K, rot_K])


def weigh_by_boltzmann(exponents: Floats, Tv: float, Tr: float) -> Floats:
    """The lines' intensities. NumPy's exponential is vectorised, and several times as quick as a kernel's."""
    found = np.array((1.0, -1 / Tv, -1 / Tr)) @ exponents
    return np.exp(found, out=found)


@lru_cache(maxsize=96)
def load_emitters(dataset: Dataset, medium: str, intensity: str, reductions: tuple[str, ...] = ()) -> Emitters:
    """All lines, on an axis in "air" or "vacuum", counted in "photons" or "energy".

    They are mapped from the cache, so a window loads only its own lines.
    """
    key = f"emitters {dataset.digest} {reductions} {medium} {intensity}"
    columns = load_cached_columns(key, lambda: _build_columns(load_lines(dataset, reductions), medium, intensity))
    return Emitters(dataset, reductions, **columns)


def _build_columns(lines: LineList, medium: str, intensity: str) -> Columns:
    index = np.arange(len(lines), dtype=np.int32)[::-1]
    wavenumber_cm = lines.wavenumber_cm[index]
    rate = lines.A[index] * (wavenumber_cm if intensity == "energy" else 1.0)
    energies_K = KELVIN_PER_CM * lines.E_vib_upper_cm[index], KELVIN_PER_CM * lines.E_rot_upper_cm[index]
    return {
        "wavelength_nm": vacuum_to_air_nm(1e7 / wavenumber_cm) if medium == "air" else 1e7 / wavenumber_cm,
        "exponents": stack_exponents(lines.g_upper[index] * rate / rate.max(), *energies_K),
        "index": index,
    }
