import os
import subprocess
import sys

KERNEL = """
import logging, numba
from tfit.jit import compiled
logging.basicConfig(level=logging.INFO)

@compiled((numba.float64,))
def double(x):
    return 2 * x

print(double(2.0), sum(double.stats.cache_hits.values()))
"""


def run(tmp_path, cache):
    script = tmp_path / "kernel.py"
    if not script.exists():
        script.write_text(KERNEL, encoding="utf-8")
    environment = os.environ | {"TFIT_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, check=True)


def test_the_cache_is_used_kept_out_of_the_install_and_rebuilt_when_damaged(tmp_path):
    first, second = run(tmp_path, tmp_path / "cache"), run(tmp_path, tmp_path / "cache")
    assert (first.stdout.split(), second.stdout.split()) == (["4.0", "0"], ["4.0", "1"])
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert not (tmp_path / "__pycache__").exists()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert run(tmp_path, tmp_path / "cache").stdout.split() == ["4.0", "0"]
    assert run(tmp_path, tmp_path / "cache").stdout.split() == ["4.0", "1"]


def test_a_cache_folder_that_cannot_be_made_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path, tmp_path / "file" / "cache").stdout.split() == ["4.0", "0"]
