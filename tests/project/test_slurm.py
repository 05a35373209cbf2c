"""The scripts of jobs/, on a real one-node SLURM."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ENVIRONMENT, ROOT, distance, read_json, read_u

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        os.geteuid() or not shutil.which("slurmctld"),
        reason="scripts/local-slurm needs root and SLURM",
    ),
    pytest.mark.parametrize("launcher", ["srun --mpi=pmix", "mpirun"]),
]


def on_slurm(commands, launcher):
    """Run shell `commands`, wait until the queue is empty, and return the jobs' output."""
    settings = {
        "CEM_HPC_LAUNCHER": launcher,
        "CEM_HPC_PYTHON": sys.executable,
        "PATH": f"{os.getcwd()}:{ROOT / 'jobs'}:{ENVIRONMENT['PATH']}",
    }
    text = f"""
        CEM_HPC_OFFLINE_RANKS=2 CEM_HPC_ONLINE_RANKS=2
        drain() {{ while [[ -n $(squeue -h) ]]; do sleep 1; done; }}
        {commands}
        drain
        cat slurm-*.out
    """
    words = [ROOT / "scripts" / "local-slurm", "timeout", "300", "bash", "-ec", text]
    result = subprocess.run(
        words, env=ENVIRONMENT | settings, capture_output=True, text=True, timeout=500
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_dependent_array_scaling_and_container_jobs(case, cli, launcher):
    for name in ("a", "b c"):
        (case.parent / f"{name}.toml").write_text(f'[[load]]\nname = "{name}"\nsource = 1')
    stand_in = case.parent / "apptainer"  # "exec IMAGE cem-hpc ARGS", without the container
    stand_in.write_text('#!/bin/sh\nshift 3\nexec "$CEM_HPC_PYTHON" -m cem_hpc "$@"\n')
    stand_in.chmod(0o755)
    printed = on_slurm(
        """
        submit both case.toml --report online.json
        drain
        submit array basis.h5 a.toml "b c.toml"
        submit scaling case.toml
        submit apptainer image.sif case.toml
        """,
        launcher,
    )
    cli("run", case, "-o", "serial")
    for name in ("solution.h5", "results/solution.h5"):
        assert distance(read_u(name), read_u("serial/solution.h5")) < 1e-8, printed
    assert read_json("online.json")["ranks"] == read_json("results/report.json")["ranks"] == 2
    assert [read_json(f"{name}.json")["loads"][0]["name"] for name in ("a", "b c")] == ["a", "b c"]
    assert "speed-up" in printed


def test_the_warning_signal_requeues_and_resumes(case, cli, launcher):
    printed = on_slurm(
        """
        job=$(submit offline --set 'domain.cells=[600, 600]')
        until grep -qs "elements: done" slurm-$job.out; do sleep 0.1; done
        scancel --batch --signal=USR1 $job
        """,
        launcher,
    )
    assert "interrupted by SIGUSR1" in printed and "resumed from" in printed
    cli("online", "--report", "online.json")
    assert read_json("online.json")["loads"][0]["estimate"] < 2e-3
