"""Write the demo's synthetic spectra and lamps into measured/: python benchmarks/write_demo_spectra.py"""

import numpy as np
from synthetic import PAPER

import tfit
from tfit.examples import CASES
from tfit.paths import data_dir

LAMP_WINDOWS_NM = {"CN": (401.75, 410.25), "C2": (541.8, 550.3), "N2+": (401.75, 410.25)}
HG_LINES = {404.6565: 1.0, 407.7837: 0.1, 546.0750: 1.0}  # air nm, as in datasets/lamps; the heights are arbitrary
PEAK_COUNTS, OFFSET_COUNTS, READ_NOISE_COUNTS = 40_000, 600, 5


def apparatus(offset_nm, fwhm_nm):
    """A pseudo-Voigt, a fifth Lorentzian, whose red side is wider than its blue."""
    z = 2 * offset_nm / (fwhm_nm * (1 + 0.15 * np.sign(offset_nm)))
    return 0.8 * 0.5 ** (z * z) + 0.2 / (1 + z * z)


def write(name, comment, x, clean, rng):
    counts = rng.poisson(PEAK_COUNTS * clean / clean.max()) + rng.normal(OFFSET_COUNTS, READ_NOISE_COUNTS, x.size)
    header = f"# Synthetic, not measured. {comment}\nwavelength_nm,counts"
    np.savetxt(data_dir("measured") / name, np.c_[x, counts], "%.5f,%.0f", header=header, comments="")


def main():
    rng = np.random.default_rng(1)
    for system, stem, Tv, Tr, fwhm_nm in CASES:
        offsets_nm = np.linspace(-40, 40, 4001) * fwhm_nm
        slit = tfit.Instrument.from_slit((offsets_nm, apparatus(offsets_nm, fwhm_nm)), unit="nm")
        plasma = tfit.simulate(system, Tv=Tv, Tr=Tr, window=PAPER[system].window, instrument=slit, shift_nm=0.03)
        comment = f"{system}: Tv {Tv} K, Tr {Tr} K, FWHM {fwhm_nm} nm, axis 0.03 nm high."
        write(f"{stem}.csv", comment, plasma.wavelength_nm, plasma.intensity, rng)
        x = np.linspace(*LAMP_WINDOWS_NM[system], 1024)
        lamp = sum(height * apparatus(x - line_nm, fwhm_nm) for line_nm, height in HG_LINES.items())
        write(f"{stem}_hg.csv", f"A Hg lamp on the spectrometer of {stem}.csv.", x, lamp, rng)


if __name__ == "__main__":
    main()
