"""The bundled spectra: the paper's three cases and their lamps, all synthetic."""

from pathlib import Path
from typing import NamedTuple

from tfit.errors import unknown
from tfit.paths import data_dir


class Case(NamedTuple):
    system: str
    stem: str
    Tv: float
    Tr: float
    fwhm_nm: float


CASES = (
    Case("CN", "cn_synthetic", 10800, 4900, 0.100),
    Case("C2", "c2_synthetic", 4200, 4200, 0.055),
    Case("N2+", "n2p_synthetic", 4000, 2600, 0.033),
)
NAMES = tuple(f"{case.stem}{ending}.csv" for case in CASES for ending in ("", "_hg"))


def example(name: str) -> Path:
    """The path of a bundled synthetic spectrum: "cn_synthetic.csv", "c2_synthetic.csv" or "n2p_synthetic.csv".

    Each has a synthetic Hg lamp on the same spectrometer, such as "cn_synthetic_hg.csv".
    """
    if name not in NAMES:
        raise unknown("example", str(name), NAMES)
    return data_dir("measured") / name
