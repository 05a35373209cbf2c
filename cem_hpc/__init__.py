"""A parallel multiscale solver (CEM-GMsFEM) for -div(A grad u) = f in high-contrast media.

Importing the package neither starts MPI nor reads `sys.argv`. Names load on first use, so that
the commands can size the BLAS thread pool before NumPy creates it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import CemError, ConvergenceError, InputError, InputWarning

__version__ = "0.1.0"

__all__ = [
    "CemError",
    "ConvergenceError",
    "FineModel",
    "InputError",
    "InputWarning",
    "Load",
    "Model",
    "Problem",
    "Solution",
    "Solutions",
    "build",
    "load",
    "read_case",
    "upscale",
]

_HOMES = {
    "FineModel": "online.reference",
    "Load": "case.loads",
    "Model": "online.model",
    "Problem": "case.problem",
    "Solution": "online.solution",
    "Solutions": "online.solution",
    "build": "api",
    "load": "api",
    "read_case": "case.reader",
    "upscale": "api",
}

if TYPE_CHECKING:
    from .api import build, load, upscale
    from .case.loads import Load
    from .case.problem import Problem
    from .case.reader import read_case
    from .online.model import Model
    from .online.reference import FineModel
    from .online.solution import Solution, Solutions


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cem_hpc' has no attribute '{name}'")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
