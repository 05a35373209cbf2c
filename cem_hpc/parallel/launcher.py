"""What the environment says about how this process was started."""

from __future__ import annotations

import os
from collections.abc import Mapping

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)

# SLURM_NTASKS is absent on purpose: a serial run inside an allocation has it too.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_INDEPENDENT = "CEM_HPC_INDEPENDENT_TASKS"


def threads_are_set() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def use_one_thread() -> None:
    """Keep BLAS from starting a thread pool, if NumPy is not loaded yet and the user is silent."""
    if not threads_are_set():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def mismatch(world_size: int, environment: Mapping[str, str]) -> str | None:
    """A message if the launcher started several copies that MPI does not join."""
    if world_size > 1 or environment.get(_INDEPENDENT):
        return None
    name = next((name for name in _SIZE_VARIABLES if name in environment), None)
    if name is None or not environment[name].isdecimal() or int(environment[name]) <= 1:
        return None
    return (
        f"the launcher started {environment[name]} processes ({name}), but each is rank 0 of 1, "
        "so they would overwrite each other's files. Use the mpirun of the MPI that mpi4py was "
        f"built with, or srun --mpi=pmix. For separate serial runs, set {_INDEPENDENT}=1"
    )
