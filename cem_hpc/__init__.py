"""A parallel multiscale solver (CEM-GMsFEM) for -div(A grad u) = f in high-contrast media.

Importing the package neither starts MPI nor reads `sys.argv`. Names load on first use, so that
the commands can size the BLAS thread pool before NumPy creates it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import CemError, ConvergenceError, InputError, InputWarning
from .parallel import debian as _debian
from .parallel import notices as _notices
from .version import __version__ as __version__

__all__ = [
    "Bracket",
    "CemError",
    "CompactModel",
    "ConvergenceError",
    "Factorization",
    "FineModel",
    "History",
    "InputError",
    "InputWarning",
    "Jacobian",
    "Load",
    "Model",
    "Problem",
    "PymatSolver",
    "Solution",
    "Solutions",
    "bracket",
    "build",
    "deck_wells",
    "factorize",
    "load",
    "load_compact",
    "read_case",
    "read_modflow",
    "upscale",
    "write_heads",
]

_HOMES = {
    "Bracket": "studies.upscaling.bracket",
    "CompactModel": "studies.transient.compact",
    "Factorization": "api.factorization",
    "FineModel": "api.model",
    "History": "api.history",
    "Jacobian": "api.jacobian",
    "Load": "case.loads",
    "Model": "api.model",
    "Problem": "case.problem",
    "PymatSolver": "api.pymat",
    "Solution": "api.solution",
    "Solutions": "api.solution",
    "bracket": "api.functions",
    "build": "api.functions",
    "deck_wells": "case.wells",
    "factorize": "api.factorization",
    "load": "api.functions",
    "load_compact": "studies.transient.compact",
    "read_case": "case.reader",
    "read_modflow": "case.modflow",
    "upscale": "api.functions",
    "write_heads": "output.modflow",
}

_debian.add_bindings()
_notices.install()

if TYPE_CHECKING:
    from .api.factorization import Factorization, factorize
    from .api.functions import bracket, build, upscale
    from .api.history import History
    from .api.jacobian import Jacobian
    from .api.model import FineModel, Model
    from .api.pymat import PymatSolver
    from .api.solution import Solution, Solutions
    from .case.loads import Load
    from .case.modflow import read_modflow
    from .case.problem import Problem
    from .case.reader import read_case
    from .case.wells import deck_wells
    from .output.modflow import write_heads
    from .studies.transient.compact import CompactModel, load_compact
    from .studies.upscaling.bracket import Bracket


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cem_hpc' has no attribute '{name}'")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
