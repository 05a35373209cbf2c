"""`cem-hpc doctor`: the libraries in use, and what is wrong with them."""

from __future__ import annotations

import importlib
import os
import shutil
import subprocess
import sys
from argparse import Namespace

from ..errors import CemError
from ..parallel import launcher, stack
from ..version import __version__

_MPI_FAMILIES = {"Open MPI": ("Open MPI", "OpenRTE"), "MPICH": ("HYDRA",), "Intel MPI": ("Intel",)}
_LIBRARIES = ("numpy", "scipy", "matplotlib", "h5py")


def doctor(_: Namespace) -> int:
    """Status 1 means a fault that stops runs. Notes only cost speed."""
    lines = [f"cem_hpc  {__version__}, Python {sys.version.split()[0]} ({sys.executable})"]
    faults: list[str] = []
    notes: list[str] = []
    try:
        stack.load()
    except CemError as error:
        faults.append(str(error))
    else:
        faults += stack.launch_faults()
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
        except ImportError as error:
            faults.append(f"{name} cannot be imported: {error}")
    if {"slepc4py.SLEPc", *_LIBRARIES} <= set(sys.modules):
        lines += _parallel_lines(faults, notes) + _serial_lines(notes)
        lines += _kernel_lines(faults, notes)
    lines += [f"note: {note}" for note in notes] + [f"FAULT: {fault}" for fault in faults]
    if launcher.is_first():
        print("\n".join(lines if faults else [*lines, "No faults found."]), flush=True)
    return int(bool(faults))


def _parallel_lines(faults: list[str], notes: list[str]) -> list[str]:
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc

    vendor, version = MPI.get_vendor()
    mpirun = shutil.which("mpirun") or shutil.which("mpiexec")
    if mpirun is None:
        notes.append("no mpirun on the PATH: only serial runs and srun will work")
    elif not _launcher_matches(mpirun, vendor):
        faults.append(f"{mpirun} is not the launcher of {vendor}, which mpi4py uses")
    petsc, slepc = PETSc.Sys.getVersion(), SLEPc.Sys.getVersion()
    if petsc[:2] != slepc[:2]:
        faults.append("PETSc and SLEPc are of different releases")
    packages = [
        name for name in ("mumps", "suitesparse", "hypre") if PETSc.Sys.hasExternalPackage(name)
    ]
    if "mumps" not in packages:
        notes.append(
            "PETSc has no MUMPS: large coarse systems are solved by iteration, more slowly"
        )
    if "hypre" not in packages:
        notes.append("PETSc has no hypre: a large --reference uses GAMG, more slowly")
    if _petsc_lacks_mpi():
        faults.append("PETSc was built without MPI: rebuild it with mpicc on the PATH")
    return [
        f"MPI      {vendor} {_dotted(version)}, {MPI.COMM_WORLD.size} rank(s), launcher {mpirun}",
        f"PETSc    {_dotted(petsc)}, {np.iinfo(PETSc.IntType).bits}-bit indices, "
        f"with {', '.join(packages) or 'no external solvers'}",
        f"SLEPc    {_dotted(slepc)}",
    ]


def _petsc_lacks_mpi() -> bool:
    import petsc4py

    config = petsc4py.get_config()
    folder = os.path.join(config.get("PETSC_DIR", ""), config.get("PETSC_ARCH", ""))
    try:
        with open(os.path.join(folder, "include", "petscconf.h")) as header:
            return "define PETSC_HAVE_MPIUNI" in header.read()
    except OSError:  # distributions ship the headers apart
        return False


def _serial_lines(notes: list[str]) -> list[str]:
    import h5py
    import numpy
    import scipy
    from threadpoolctl import threadpool_info

    parallel = h5py.get_config().mpi
    if not parallel and launcher.size() > 1:
        notes.append("h5py has no MPI: the ranks write files in turn")
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    if not pools:
        notes.append("no optimized BLAS was found: install OpenBLAS, for ten times the speed")
    if any(pool["num_threads"] > 1 for pool in pools):
        notes.append("BLAS has several threads, as you set: keep ranks × threads within the cores")
    blas = {f"{p['internal_api']} {p['version']} with {p['num_threads']} thread(s)" for p in pools}
    return [
        f"HDF5     {h5py.version.hdf5_version}, h5py {h5py.__version__}, "
        + ("with MPI" if parallel else "serial in this run"),
        f"NumPy    {numpy.__version__}, SciPy {scipy.__version__}",
        f"BLAS     {'; '.join(sorted(blas)) or 'reference'}",
    ]


def _kernel_lines(faults: list[str], notes: list[str]) -> list[str]:
    from ..kernels import compiler, library

    try:
        variant = library.variant()
        library.load(variant)
    except CemError as error:
        faults.append(str(error))
        return []
    if (compiler.FOLDER / compiler.library_name(variant)).exists():
        return [f"kernels  {variant}, installed"]
    notes.append(
        "the installed kernels are absent or stale, so each user's first run needs a C compiler: "
        "install the package again"
    )
    return [f"kernels  {variant}, compiled on first use"]


def _launcher_matches(mpirun: str, vendor: str) -> bool:
    try:
        run = subprocess.run([mpirun, "--version"], capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return vendor not in _MPI_FAMILIES or any(mark in run.stdout for mark in _MPI_FAMILIES[vendor])


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
