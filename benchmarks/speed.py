"""tfit and Moose side by side on the paper's three cases: python benchmarks/speed.py [PART ...]

The parts are real, warm, files and whole. `real` reads measured series from the folder that TFIT_SHARED names.

Both fit Tv, Tr, shift, scale and a straight baseline to the same synthetic spectra, with the Gaussian width given or
with two Voigt widths free. Moose starts 10 % from the truth, on the coarsest mesh that keeps its spectrum within
0.1 % of the peak of a much finer one's. tfit gets no start values, and works out its calibrated sigma and its flags.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, median

import Moose
import numpy as np
from peer import DATABASES, moose_fit, moose_lines
from synthetic import PAPER
from threadpoolctl import threadpool_limits

import tfit
from tfit.fitting.settings import Settings
from tfit.series.plan import Plan
from tfit.series.rows import RowMaker
from tfit.series.sources import Inputs
from tfit.series.workers import Workers

ROUNDS, FRAMES, PLASMAS, SPREAD = 3, 2000, 20, 0.15  # a series' temperatures lie within this share of the case's
FILES, LONG = 500, 1000
# The file, its system, and the frames that show a band, since Moose needs one.
REAL = (("oh_surfatron_series.csv", "OH", (0, 42)), ("c2_andor_100frames.sif", "C2", (0, 39)))
MOOSE_SCRIPT = """
import sys, lmfit, numpy, Moose
x, y = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=2, unpack=True)
model = lmfit.Model(Moose.model_for_fit, sim_db=Moose.query_DB("C2_swan", wl=(507, 519)), independent_vars=["x"])
params = lmfit.create_params(**Moose.default_params)
for name, value in dict(T_rot=4600, T_vib=3800, sigma=0.02, gamma=0.005, mu=0.03, resolution=400, wl_pad=2).items():
    params[name].value = value
print(model.fit(y / y.max(), params, x=x).fit_report())
"""


def time_process(words, **options):
    """Its processor time, in seconds."""
    start = sum(os.times()[2:4])
    subprocess.run(words, **options)
    return sum(os.times()[2:4]) - start


def cpu_seconds(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def frames_of(case, count):
    """Each with the case from which it was made."""
    factors = np.random.default_rng(0).uniform(1 - SPREAD, 1 + SPREAD, (PLASMAS, 2))
    plasmas = [case.but(Tv=case.Tv * Tv, Tr=case.Tr * Tr) for Tv, Tr in factors]
    return [(plasmas[seed % PLASMAS], plasmas[seed % PLASMAS].noisy(seed, "shot", 200)) for seed in range(count)]


def moose_on(case, x, y, fit_width, mesh):
    start = {case.system: (0.9 * case.Tv, 1.1 * case.Tr)}
    return moose_fit(x, y, start, case.fwhm_nm, case.shift_nm, fit_width=fit_width, mesh_per_fwhm=mesh)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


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
            frames, mesh = frames_of(case, FRAMES), sufficient_mesh(case)
            spectra, options = [each for _, each in frames], {"fwhm_nm": None if fit_width else case.fwhm_nm}
            tfit.fit_series(spectra[:2], case.system, **options)

            def moose_seconds(some, fit_width=fit_width, mesh=mesh):
                return [cpu_seconds(moose_on, own, s.wavelength_nm, s.intensity, fit_width, mesh) for own, s in some]

            # In turns, so that a machine whose speed drifts treats both alike.
            rounds = []
            for first in range(0, ROUNDS * PLASMAS, PLASMAS):  # new spectra each time, of which no cache knows
                some = spectra[first : first + PLASMAS]
                single = median(cpu_seconds(tfit.fit, each, case.system, **options) for each in some)
                moose = moose_seconds(frames[:5])
                series = cpu_seconds(tfit.fit_series, spectra, case.system, **options) / FRAMES
                rounds.append((median(moose + moose_seconds(frames[5:10])), single, series))
            moose, single, series = np.median(rounds, axis=0)
            cells = [text for ours in (single, series) for text in (f"{1e3 * ours:.2f}", f"{moose / ours:.0f}")]
            print_row(case.system, "fitted" if fit_width else "given", mesh, f"{1e3 * moose:.0f}", *cells)


def text_files():
    """Both programs read each file, and fit the widths."""
    print("\n| Case | Moose, ms | fit_series, ms | Ratio |\n" + "|---" * 4 + "|")
    for case in PAPER.values():
        frames, mesh = frames_of(case, FILES), sufficient_mesh(case)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"shot{number}.csv") for number in range(FILES)]
            for path, (_, each) in zip(paths, frames, strict=True):
                np.savetxt(
                    path, np.c_[each.wavelength_nm, each.intensity], "%.5f,%.1f", header="nm,counts", comments=""
                )

            def read_and_fit(own, path, mesh=mesh):
                moose_on(own, *np.loadtxt(path, delimiter=",", skiprows=1, unpack=True), True, mesh)

            tfit.fit_series(paths[:2], case.system)
            peer = [cpu_seconds(read_and_fit, own, path) for (own, _), path in zip(frames[:5], paths, strict=False)]
            ours = cpu_seconds(tfit.fit_series, folder, case.system) / FILES
            peer += [cpu_seconds(read_and_fit, frames[at][0], paths[at]) for at in range(5, 10)]
        print_row(case.system, f"{1e3 * median(peer):.0f}", f"{1e3 * ours:.1f}", f"{median(peer) / ours:.0f}")


def real_frames():
    """Moose gets the range, the systems and the baseline's degree of tfit's fit, and starts 10 % from its answer."""
    print("\n| File | Frames | Moose, ms | What tfit does | ms a frame | Ratio |\n" + "|---" * 6 + "|")
    for name, system, (first, last) in REAL:
        spectra = list(tfit.read_series(Path(os.environ["TFIT_SHARED"], "measured", name))[first : last + 1])
        tasks, fitter = [pose_for_moose(spectrum, system) for spectrum in spectra[4::8]], tfit.Fitter(system)
        repeats = [scale_frame(spectra[at % len(spectra)], 1 + 1e-6 * at) for at in range(LONG)]
        tfit.fit_series(spectra[:2], system)
        # Only once, since a second time the caches would know these frames; and Moose before, between and after.
        peer = list(map(cpu_seconds, tasks))
        ours = {"the whole series": cpu_seconds(tfit.fit_series, spectra, system) / len(spectra)}
        peer += map(cpu_seconds, tasks)
        ours[f"the same, repeated to {LONG:,} frames"] = cpu_seconds(tfit.fit_series, repeats, system) / LONG
        unseen = time_rows(spectra[::2], spectra[1::2], system) + time_rows(spectra[1::2], spectra[::2], system)
        ours |= {"an unseen frame's row, mean": fmean(unseen), "the same, median": median(unseen)}
        ours["a `Fitter`'s whole result, median"] = median(cpu_seconds(fitter.fit, spectrum) for spectrum in spectra)
        moose = median([*peer, *map(cpu_seconds, tasks)])
        for task, seconds in ours.items():
            print_row(name, len(spectra), f"{1e3 * moose:.0f}", task, f"{1e3 * seconds:.1f}", f"{moose / seconds:.0f}")


def scale_frame(spectrum, factor):
    """So that no cache knows it."""
    return replace(spectrum, intensity=factor * spectrum.intensity)


def time_rows(sample, others, system):
    """Of frames that had no part in the choice of the series' models and anchors."""
    plan = Plan.of(Inputs(sample, {}), Settings.of(system), (), Workers())
    rows = RowMaker(plan.make_frames(learning=False), None, plan.layout, None, {}, with_json=False)
    return [cpu_seconds(rows.make_outcome, spectrum) for spectrum in others]


def pose_for_moose(spectrum, system):
    result = tfit.fit(spectrum, system)
    curves, found = result.to_frame(), result.systems | result.companions
    starts = {key: (0.9 * (own.Tv.value or 3000), 1.1 * (own.Tr.value or 3000)) for key, own in found.items()}
    starts = {key: own for key, own in starts.items() if key in DATABASES}
    data = curves.wavelength_nm.to_numpy(), curves.intensity.to_numpy(), starts
    like = {"fit_width": True, "baseline": max(segment.baseline for segment in result.segments)}
    task = partial(moose_fit, *data, result.fwhm_nm, result.shift_nm.value, **like)
    task()  # which reads its lines from the database, as a script would once
    return task


def whole_processes():
    command, file = [sys.executable, "-m", "tfit"], str(tfit.example("c2_synthetic.csv"))
    fit = [*command, file, "--system", "C2"]
    with tempfile.TemporaryDirectory() as scratch:
        # Moose was compiled to bytecode when it was installed, and a checkout must not be kept from that.
        environment = os.environ | {"TFIT_CACHE_DIR": scratch, "PYTHONDONTWRITEBYTECODE": ""}
        options = {"check": True, "capture_output": True, "env": environment}
        first = time_process(fit, **options)
        print(f"\n| Process | Seconds |\n|---|---|\n| the very first fit | {first:.1f} |")
        runs = {
            "`fit-spectrum FILE --system C2`": fit,
            "the same with `--no-budget`": [*fit, "--no-budget"],
            "a minimal Moose script": [sys.executable, "-c", MOOSE_SCRIPT, file],
            "`fit-spectrum --help`": [*command, "--help"],
        }
        rounds = [[time_process(words, **options) for words in runs.values()] for _ in range(ROUNDS)]
        for name, times in zip(runs, zip(*rounds, strict=True), strict=True):
            print(f"| {name} | {median(times):.2f} |")


if __name__ == "__main__":
    parts = {"real": real_frames, "warm": warm_fits, "files": text_files, "whole": whole_processes}
    with threadpool_limits(1):
        for part in sys.argv[1:] or [each for each in parts if each != "real" or "TFIT_SHARED" in os.environ]:
            parts[part]()
