import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run in two processes, whose linear algebra would otherwise fight over the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's spectra and tables, which is not part of the project."""
    folder = os.environ.get("TFIT_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference data: set TFIT_SHARED to its folder")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if plt := sys.modules.get("matplotlib.pyplot"):
        plt.close("all")
