"""Run commands and scripts the way users do, alone or under mpirun."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Taken at import: a process that has started MPI leaves variables that confuse a child mpirun.
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def start(*args, ranks=1, cwd=None, env=None):
    """Start `python ARGS` on `ranks` ranks; one rank runs without a launcher."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, args)],
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=120):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # mpirun passes this on to its ranks
        out, err = process.communicate(timeout=30)
        pytest.fail(f"no end after {timeout} s: {process.args}\n{out}\n{err}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(*args, status=0, timeout=120, **options):
    """Run `python ARGS` to its end and check its exit status (None accepts any)."""
    result = finish(start(*args, **options), timeout)
    assert status in (None, result.returncode), f"{result.stdout}\n{result.stderr}"
    return result


def command(*args, **options):
    """Run `cem-hpc ARGS`."""
    return python("-m", "cem_hpc", *args, **options)
