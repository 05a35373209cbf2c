"""MPI, PETSc, SLEPc and h5py, started on first use and in the right order.

h5py is here because its parallel build starts MPI when it is imported.
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import functools
import importlib
import os
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import CemError
from . import abort, launcher, ulimits


class _Lazy:
    """Stands for a module that must not be imported before `start`."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        start()
        value = getattr(importlib.import_module(self._module), name)
        setattr(self, name, value)
        return value


MPI: Any = _Lazy("mpi4py.MPI")
PETSc: Any = _Lazy("petsc4py.PETSc")
SLEPc: Any = _Lazy("slepc4py.SLEPc")
h5py: Any = _Lazy("h5py")

#: The libraries are not thread-safe, so a thread holds this while it uses them. It is re-entrant,
#: because public calls use each other, and a user's callable may use them too.
LOCK = threading.RLock()

_started = False


def start(options: Sequence[str] = ()) -> None:
    """Start the stack with PETSc's command-line `options`, and refuse a broken one."""
    global _started
    if _started:
        return
    with LOCK:
        if _started:  # by another thread, while this one waited
            return
        # From here on, a library that fails to load on one rank ends the others too.
        if (world := _load_mpi()).size > 1:
            abort.install(world.Dup())
        load(options)
        if faults := launch_faults():
            raise CemError(faults[0])
        _started = True


def load(options: Sequence[str] = ()) -> None:
    """Import and initialize the libraries, without judging them."""
    if _load_mpi().size > 1:
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # Debian's h5py does not know srun
    with _explaining_failure():
        if "petsc4py.PETSc" not in sys.modules:
            # PETSc's handler would turn a closed pipe into a crash report.
            importlib.import_module("petsc4py").init(["cem-hpc", "-no_signal_handler", *options])
        importlib.import_module("petsc4py.PETSc")
        importlib.import_module("slepc4py.SLEPc")
    if not launcher.threads_are_set():
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


@functools.cache
def _load_mpi() -> Any:
    """Start MPI, and return its world."""
    ulimits.prepare()
    with _explaining_failure():
        return importlib.import_module("mpi4py.MPI").COMM_WORLD


@contextlib.contextmanager
def _explaining_failure() -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError, ValueError) as error:  # the last from a mismatched NumPy
        raise CemError(
            f"MPI, PETSc or SLEPc could not be loaded ({error}). {_remedy(error)}"
        ) from error


def _remedy(error: Exception) -> str:
    if ulimits.is_cause_of(error):
        return ulimits.advice()
    if "numpy" in str(error).lower():
        return (
            "They need the NumPy that they were compiled against: if pip has put another over it, "
            "run pip uninstall numpy"
        )
    return (
        "On Debian and Ubuntu, run sudo apt-get install python3-slepc4py-real python3-h5py-mpi, "
        "and use an environment made by /usr/bin/python3 -m venv --system-site-packages. "
        "Elsewhere, install mpi4py, petsc4py and slepc4py with conda, Spack or pip"
    )


def launch_faults() -> list[str]:
    """What would make this run hang, or compute or write the wrong thing."""
    size = sys.modules["mpi4py.MPI"].COMM_WORLD.size
    petsc = sys.modules["petsc4py.PETSc"]
    faults = []
    if mismatch := launcher.mismatch(size):
        faults.append(mismatch)
    if petsc.COMM_WORLD.getSize() == 1 < size:
        faults.append(
            f"MPI has {size} ranks, but PETSc sees 1: it was built without MPI or with another "
            "one. Rebuild PETSc with this MPI's mpicc on the PATH"
        )
    if petsc.ScalarType(0).dtype != "float64":
        faults.append("PETSc must be built for real numbers in double precision")
    if shortage := ulimits.claim_blas_buffers():
        faults.append(shortage)
    return faults


def has_package(name: str) -> bool:
    """Whether PETSc was built with the external package `name`."""
    return bool(PETSc.Sys.hasExternalPackage(name))


@functools.cache
def library() -> Any:
    """PETSc's C functions, for those that older bindings lack. Their module leads to them."""
    return ctypes.PyDLL(str(importlib.import_module("petsc4py.PETSc").__file__))


class InUseError(PermissionError):
    """HDF5 refuses a file that may well be sound."""


_IN_USE = "another program has it open for writing, or ended without closing it; close it there"
_LOCKED = "another program has locked it; close it there, or set HDF5_USE_FILE_LOCKING=FALSE"


def open_unlocked(path: Path, mode: str, **options: Any) -> Any:
    """Files are never changed once they have their name, so they need no lock.

    If this process has the file open already, HDF5 opens it again only with the same flags. They
    cannot be asked for, so each set is tried in turn.
    """
    locks: list[dict[str, Any]] = [{}]
    if "HDF5_USE_FILE_LOCKING" not in os.environ and h5py.version.hdf5_version_tuple >= (1, 10, 7):
        locks = [{"locking": False}, {}, {"locking": True}, {"locking": "best-effort"}]
    for flags in (lock | swmr for swmr in ({}, {"swmr": True}) for lock in locks):
        try:
            return h5py.File(path, mode, **flags, **options)
        except (TypeError, ValueError):  # h5py before 3.5 and HDF5 1.12.0 know no such flags
            if not flags:
                raise
        except OSError as error:
            if "already open for write" in str(error):
                raise InUseError(errno.EBUSY, _IN_USE) from None
            if re.search(f"unable to lock.*errno = {errno.EAGAIN},", str(error)):
                raise InUseError(errno.EBUSY, _LOCKED) from None
            if not re.search("flag values don't match|flag not the same", str(error)):
                raise
    return h5py.File(path, mode, **options)
