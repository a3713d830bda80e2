"""tfit and Moose side by side on the paper's three cases: python benchmarks/speed.py

Both fit Tv, Tr, shift, scale and a straight baseline to the same synthetic spectra, with the Gaussian width given or
with two Voigt widths free. Moose starts 10 % from the truth, on the coarsest mesh that keeps its spectrum within
0.1 % of the peak of a much finer one's. tfit gets no start values, and works out its calibrated sigma and its flags.
"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

import Moose
import numpy as np
from peer import moose_fit, moose_lines
from synthetic import PAPER
from threadpoolctl import threadpool_limits

import tfit

ROUNDS, BATCH = 11, 100
MOOSE_SCRIPT = """
import sys, lmfit, numpy, Moose
x, y = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=2, unpack=True)
model = lmfit.Model(Moose.model_for_fit, sim_db=Moose.query_DB("C2_swan", wl=(507, 519)), independent_vars=["x"])
params = lmfit.create_params(**Moose.default_params)
for name, value in dict(T_rot=4600, T_vib=3800, sigma=0.02, gamma=0.005, mu=0.03, resolution=400, wl_pad=2).items():
    params[name].value = value
print(model.fit(y / y.max(), params, x=x).fit_report())
"""


def seconds(function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def sufficient_mesh(case):
    x, lines = case.clean.wavelength_nm, moose_lines(case.system, case.window[0] - 1, case.window[1] + 1)

    def spectrum(per_fwhm):
        mesh = {"resolution": round(per_fwhm / case.fwhm_nm), "wl_pad": 1, "sim_db": lines}
        return Moose.model_for_fit(x, case.fwhm_nm / 2.3548, 0, 0, case.Tr, case.Tv, **mesh)

    finest = spectrum(2000)
    return next((n for n in (5, 10, 15, 20, 30, 40, 60) if np.abs(spectrum(n) - finest).max() < 1e-3), 60)


def warm_fits():
    print("| Case | Width | Moose's mesh | Moose, ms | tfit.fit, ms | Ratio | fit_series, ms | Ratio |")
    print("|---" * 8 + "|")
    for fit_width in (False, True):
        for case in PAPER.values():
            spectra, mesh = [case.noisy(seed, "shot", 200) for seed in range(ROUNDS * BATCH)], sufficient_mesh(case)
            start = {case.system: (0.9 * case.Tv, 1.1 * case.Tr)}
            peer = {"fwhm_nm": case.fwhm_nm, "shift_nm": case.shift_nm, "fit_width": fit_width, "mesh_per_fwhm": mesh}
            options = {"fwhm_nm": None if fit_width else case.fwhm_nm}
            tfit.fit_series(spectra[:2], case.system, **options)
            # In turns, so that a machine whose speed drifts treats both alike.
            rounds = [
                (
                    seconds(moose_fit, batch[0].wavelength_nm, batch[0].intensity, start, **peer),
                    median(seconds(tfit.fit, each, case.system, **options) for each in batch[:9]),
                    seconds(tfit.fit_series, batch, case.system, **options) / BATCH,
                )
                for batch in (spectra[first : first + BATCH] for first in range(0, len(spectra), BATCH))
            ]
            moose, single, series = np.median(rounds, axis=0)
            cells = [case.system, "fitted" if fit_width else "given", mesh, f"{1e3 * moose:.0f}"]
            cells += [text for ours in (single, series) for text in (f"{1e3 * ours:.1f}", f"{moose / ours:.0f}")]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def whole_processes():
    command, file = [sys.executable, "-m", "tfit"], str(tfit.example("c2_synthetic.csv"))
    fit = [*command, file, "--system", "C2"]
    with tempfile.TemporaryDirectory() as scratch:
        options = {"check": True, "capture_output": True, "env": os.environ | {"TFIT_CACHE_DIR": scratch}}
        first = seconds(subprocess.run, fit, **options)
        print(f"\n| Process | Seconds |\n|---|---|\n| the very first fit | {first:.1f} |")
        runs = {
            "`fit-spectrum FILE --system C2`": fit,
            "the same with `--no-budget`": [*fit, "--no-budget"],
            "a minimal Moose script": [sys.executable, "-c", MOOSE_SCRIPT, file],
            "`fit-spectrum --help`": [*command, "--help"],
        }
        rounds = [[seconds(subprocess.run, words, **options) for words in runs.values()] for _ in range(7)]
        for name, times in zip(runs, zip(*rounds, strict=True), strict=True):
            print(f"| {name} | {median(times):.2f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        warm_fits()
    whole_processes()
