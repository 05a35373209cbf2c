"""Writing works on file systems that lack something, or fails before the work with a remedy."""

import errno
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from cem_hpc.storage import files
from support import ENVIRONMENT, command, distance, message_of, read_u, script, skip_if_quick


@pytest.mark.parametrize("ranks", [1, 2])
def test_both_stages_write_where_there_is_no_fallocate(case, cli, ranks):
    """ramfs lacks it, as NFS 3 does. The mount is seen by no other process."""
    skip_if_quick()
    os.mkdir("ram")
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else []), "sh", "-ec"]
    mount = "mount -t ramfs none ram"
    if not shutil.which("unshare") or subprocess.run([*private, mount], check=False).returncode:
        pytest.skip("ramfs cannot be mounted here")
    launcher = f"mpirun -n {ranks}" if ranks > 1 else ""
    steps = f"""
        {mount}
        if fallocate -l 1 ram/probe; then exit 9; fi
        {launcher} {shlex.quote(sys.executable)} -m cem_hpc run case.toml -o ram/results
        cp ram/results/solution.h5 found.h5
    """
    subprocess.run([*private, steps], env=ENVIRONMENT, timeout=120, check=True)
    cli("offline", case)
    cli("online")
    assert distance(read_u("found.h5"), read_u("solution.h5")) < 1e-8


def test_without_fallocate_a_full_disk_still_shows_first(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_allocate", lambda *_: False)
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        files.reserve(tmp_path / "large", 2 * shutil.disk_usage(tmp_path).total)


def test_broken_mpi_io_shows_before_the_work_and_the_remedy_works(case):
    if "Open MPI" not in script("from mpi4py import MPI; print(MPI.get_vendor())").stdout:
        pytest.skip("only Open MPI lets MPI-IO be taken away")
    broken = {"OMPI_MCA_io": "^ompio,romio321,romio341"}
    result = command("offline", case, ranks=2, env=broken, status=None)
    if result.returncode == 0 and "False" in script(HAS_MPI_IO, ranks=2).stdout:
        pytest.skip("this h5py has no MPI-IO")
    assert "set CEM_HPC_WRITE=turns" in message_of(result) and "elements" not in result.stderr
    assert os.listdir() == ["case.toml"]
    command("offline", case, ranks=2, env={**broken, "CEM_HPC_WRITE": "turns"})


HAS_MPI_IO = "from cem_hpc.parallel.stack import h5py; print(h5py.get_config().mpi)"


def test_an_unknown_way_of_writing_is_refused(case, cli, monkeypatch):
    monkeypatch.setenv("CEM_HPC_WRITE", "serial")
    assert "must be auto or turns, not 'serial'" in cli("offline", case, status=2)
