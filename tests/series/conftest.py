from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from synthetic import PAPER

from tfit.cli.main import main

CASE = PAPER["CN"].but(points=256, window=(385.0, 389.0))


@dataclass
class Scan:
    """Six synthetic frames of a cooling plasma, of which the third is blank."""

    path: Path
    spectra: list
    Tr: np.ndarray
    x: np.ndarray
    counts: np.ndarray


@pytest.fixture(scope="session")
def case():
    return CASE


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    Tr = np.linspace(6000, 3500, 6)
    spectra = [CASE.but(Tr=each).noisy(seed, peak_snr=300) for seed, each in enumerate(Tr)]
    x, counts = spectra[0].wavelength_nm, np.array([each.intensity for each in spectra])
    counts[2] = np.random.default_rng(2).normal(200, 10, x.size)
    path = tmp_path_factory.mktemp("scan") / "scan.npz"
    np.savez(path, wavelength_nm=x, counts=counts, time_s=0.5 * np.arange(6))
    return Scan(path, [(x, y) for y in counts], Tr, x, counts)


@pytest.fixture
def write_spectrum(scan):
    def write(path, frame=0):
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, np.column_stack(scan.spectra[frame]), delimiter=",", header="nm,counts", comments="")
        return path

    return write


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs fit-spectrum in an empty folder, and gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run
