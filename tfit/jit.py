"""Numba compilation with an on-disk cache that needs no writable install and heals itself."""

import hashlib
import inspect
import logging
import os
import shutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from tfit import __version__
from tfit.paths import cache_dir

_OPTIONS: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}
VECTOR = numba.types.Array(numba.float64, 1, "C", readonly=True)
MATRIX = numba.types.Array(numba.float64, 2, "C", readonly=True)


def compiled(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a kernel now, for this one signature, or load it from the cache."""

    def decorate(kernel: Callable[..., Any]) -> Callable[..., Any]:
        folder = _folder(kernel)
        if not os.path.exists(folder):  # noqa: PTH110 (Path.exists raises in a folder that cannot be entered)
            _announce()
        for _attempt in range(2):
            try:
                return _compile_into(folder, kernel, signature)
            except Exception:  # a damaged cache fails in many ways; a fault of the kernel surfaces below
                shutil.rmtree(folder, ignore_errors=True)
        return numba.njit(signature, **_OPTIONS)(kernel)

    return decorate


@cache
def _announce() -> None:
    logging.getLogger("tfit").info("Compiling the numerical kernels; this takes a few seconds, once.")


def _folder(kernel: Callable[..., Any]) -> Path:
    source = Path(inspect.getfile(kernel)).read_bytes()
    key = hashlib.sha256(source + f"{__version__} {numba.__version__} {sys.version}".encode()).hexdigest()[:16]
    return cache_dir() / "kernels" / key / kernel.__name__


def _compile_into(folder: Path, kernel: Callable[..., Any], signature: Any) -> Callable[..., Any]:
    folder.mkdir(parents=True, exist_ok=True)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(kernel)
    finally:
        config.CACHE_DIR = users_folder
