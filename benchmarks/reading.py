"""Time and peak memory of reading synthetic series of growing length. Each case runs in a process of its own.

python benchmarks/reading.py [FRAMES ...]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PIXELS = 256
X = np.linspace(380, 390, PIXELS)
READER = """
import sys, time
from tfit.io.read import read_series
start = time.perf_counter()
series = read_series(sys.argv[1])
opened = time.perf_counter()
count = sum(1 for _ in series)
each = (time.perf_counter() - opened) / count
try:
    peak = next(int(line.split()[1]) / 1024 for line in open("/proc/self/status") if line.startswith("VmHWM"))
except OSError:
    peak = float("nan")
print(f"{count:>9} {opened - start:8.2f} {each * 1e6:10.0f} {peak:8.0f}")
"""


def write_cases(folder: Path, count: int) -> list[Path]:
    frames = np.random.default_rng(0).integers(500, 4000, (count, PIXELS)).astype("f4")
    table = np.vstack([X.astype("f4"), frames])
    np.save(folder / "rows.npy", table)
    np.save(folder / "columns.npy", np.ascontiguousarray(table.T))
    np.savez(folder / "named.npz", wavelength_nm=X, counts=frames)
    np.savetxt(folder / "rows.csv", table, "%g", ",")
    np.savetxt(folder / "columns.csv", table.T, "%g", ",")
    return sorted(folder.iterdir())


def main() -> None:
    print(f"{'file':<12} {'frames':>9} {'open s':>8} {'us/frame':>10} {'peak MB':>8}")
    for count in map(int, sys.argv[1:] or (10_000, 100_000)):
        with tempfile.TemporaryDirectory() as folder:
            for path in write_cases(Path(folder), count):
                run = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, text=True, check=True)
                print(f"{path.name:<12} {run.stdout}", end="", flush=True)


if __name__ == "__main__":
    main()
