"""Find the compiled kernels and load them.

Installing the package compiles them, and loading then writes nothing. Only where they are absent
or stale, as after an edit in a clone, are they compiled into the user's cache.
"""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import functools
import os
import tempfile
from pathlib import Path

from ..errors import CemError
from . import compiler

_BITS = {"portable": 128, "avx2": 256, "avx512": 512}


def runnable() -> list[str]:
    """The builds that this processor runs, from the slowest to the fastest."""
    widest = load("portable").widest_registers()
    return [name for name in compiler.VARIANTS if _BITS[name] <= widest]


@functools.cache
def variant() -> str:
    return runnable()[-1]


@functools.cache
def load(name: str) -> ctypes.CDLL:
    try:
        with contextlib.suppress(OSError):
            return ctypes.CDLL(str(compiler.FOLDER / compiler.library_name(name)))
        with contextlib.suppress(OSError):
            return _cached(name)
        with tempfile.TemporaryDirectory() as folder:  # there is no home to write to
            return ctypes.CDLL(str(compiler.compile_into(Path(folder), name)))
    except RuntimeError as error:
        raise CemError(str(error)) from None


def _cached(name: str) -> ctypes.CDLL:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "cem_hpc")
    path = folder / compiler.library_name(name)
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            with contextlib.suppress(OSError):  # without locks, each rank compiles for itself
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                compiler.compile_into(folder, name)
    return ctypes.CDLL(str(path))
