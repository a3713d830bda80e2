"""Two workers against one on real frames, with a process pool and with Dask.

    TFIT_SHARED=../shared python benchmarks/series_workers.py [FRAMES]

The lit frames of a measured series are repeated, each scaled a little so that no two are the same. Each case is a whole
`fit-spectrum` process, its start included; the Dask cluster is running already. Run it on an idle machine. Beside the
clock's figure stands the one that the processor times imply for two idle cores, which other work disturbs less.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import psutil
from distributed import LocalCluster

import tfit

NAME, SYSTEM, LIT = "oh_surfatron_series.csv", "OH", slice(0, 36)
NO_TRIMMING = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}  # see docs/series.md


def write_frames(path, count):
    spectra = tfit.read_series(Path(os.environ["TFIT_SHARED"], "measured", NAME))[LIT]
    counts = [spectra[at % len(spectra)].intensity * (1 + 1e-6 * at) for at in range(count)]
    np.savez(path, wavelength_nm=spectra[0].wavelength_nm, counts=counts)


def measure(scan, *options):
    """Seconds on the clock; and of processor time, the command's before its first row, and everybody's."""
    output = scan.with_suffix(".csv")
    output.unlink(missing_ok=True)
    words = [sys.executable, "-m", "tfit", scan, "--system", SYSTEM, "-o", output, *options]
    before, start, alone = read_times(), time.perf_counter(), 0.0
    latest = dict(before)
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            latest |= read_times()
            alone = alone if output.exists() else latest.get(process.pid, 0.0)
            time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{words} failed")
    return time.perf_counter() - start, alone, sum(latest.values()) - sum(before.values())


def read_times():
    times = {}
    for each in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            times[each.pid] = sum(each.cpu_times()[:2])
    return times


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        write_frames(scan := Path(folder, "scan.npz"), count)
        measure(scan, "--frame", "0:9")  # fills the caches
        runs = {"one process": measure(scan), "a pool of two": measure(scan, "--jobs", "2")}
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        for name, config in {"two Dask workers, with the page's setting": NO_TRIMMING, "without it": {}}.items():
            with dask.config.set(config), LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
                runs[name] = measure(scan, "--scheduler", cluster.scheduler_address)
    print(f"| {count:,} frames | Seconds | Speed | Processor seconds | Implied speed |\n" + "|---" * 5 + "|")
    one_s, _, one_cpu_s = runs["one process"]
    for name, (clock_s, alone_s, cpu_s) in runs.items():
        implied = 1.0 if name == "one process" else one_cpu_s / max(cpu_s / 2, alone_s + (one_cpu_s - alone_s) / 2)
        print(f"| {name} | {clock_s:.0f} | {one_s / clock_s:.2f} | {cpu_s:.0f} | {implied:.2f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8000)
