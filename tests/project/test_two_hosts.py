"""Runs that span the two hosts of scripts/two-hosts, against runs in one process."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import h5py
import numpy as np
import pytest

from cases import check_field_cases, write_field_cases
from cem_hpc.multiscale.basis.kinds import KINDS
from support import ENVIRONMENT, ROOT, distance, message_of, read_json, read_u

pytestmark = pytest.mark.slow

CEM = "python3 -m cem_hpc"


def run_on_hosts(commands):
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    kept = {name: value for name, value in ENVIRONMENT.items() if not name.startswith("OMPI_")}
    words = [ROOT / "scripts" / "two-hosts", "bash", "-ec", commands]
    return subprocess.run(
        words, env=kept | {"PATH": path}, capture_output=True, text=True, timeout=400
    )


@pytest.fixture
def hosts(case):
    """Run shell commands on the host "one", and check their status."""
    if (trial := run_on_hosts("true")).returncode:
        pytest.skip(f"the hosts cannot be made here: {trial.stderr}")

    def run(commands, status=0):
        result = run_on_hosts(commands)
        assert result.returncode == status, result.stdout + result.stderr
        return result

    return run


def write_script(text):
    Path("script.py").write_text(textwrap.dedent(text))


def check_against_one_process(cli):
    cli("offline", "case.toml", "-o", "serial.h5")
    cli("online", "serial.h5", "-o", "expected.h5", "--tolerance", 1e-9)
    cli("info", "solution.h5")  # the checksums
    assert distance(read_u("solution.h5"), read_u("expected.h5")) < 1e-7


def test_the_hosts_share_a_link_and_the_working_folder_only(hosts):
    hosts("""
        [[ $(mpirun -n 4 hostname | sort | xargs) == "one one two two" ]]
        touch /tmp/mark /dev/shm/mark mark
        on-host two "test ! -e /tmp/mark -a ! -e /dev/shm/mark -a -e $PWD/mark"
        for host in one two; do
          [[ $(on-host $host ip route | cut -d' ' -f1) == 192.0.2.0/30 ]]
        done
    """)


@pytest.mark.parametrize("way", ["auto", "turns"])
@pytest.mark.parametrize("basis", KINDS)
def test_both_stages(hosts, case, cli, basis, way):
    case.write_text(case.read_text().replace("layers = 1", f'basis = "{basis}"'))
    hosts(f"""
        export CEM_HPC_WRITE={way}
        mpirun -n 4 {CEM} offline case.toml
        mpirun -n 3 {CEM} online -o first.h5
        mpirun -n 3 {CEM} online --tolerance 1e-9 --report online.json
    """)
    assert read_json("online.json")["ranks"] == 3
    check_against_one_process(cli)
    cli("online", "serial.h5", "-o", "expected.h5")
    assert distance(read_u("first.h5"), read_u("expected.h5")) < 1e-4


def test_wells_and_time_span_the_hosts(hosts, case, cli):
    write_field_cases(case.parent)
    hosts(f"""
        for name in field history; do
            mpirun -n 4 {CEM} offline $name.toml
            mpirun -n 3 {CEM} online -o $name.h5
        done
    """)
    check_field_cases(cli, case.parent)


def test_a_medium_is_parsed_once_on_each_host_into_a_scratch_file(hosts, case):
    medium = np.random.default_rng(0).integers(1, 100, (96, 64))
    np.savetxt("k.txt", medium.ravel(), "%d")
    case.write_text(
        '[domain]\nsize = [1, 1]\n[medium]\nfile = "k.txt"\nshape = [96, 64]\n'
        'order = "x-slowest"\n[method]\nblock = 16\nlayers = 0\nmodes = 1\n[[load]]\nsource = 1'
    )
    write_script("""
        import socket, sys
        from cem_hpc.cli.main import main
        from cem_hpc.media.text import tables

        def noted(*arguments, **options):
            print(f"parsed:{socket.gethostname()} ")
            return parse(*arguments, **options)

        parse, tables.read_rows = tables.read_rows, noted
        sys.exit(main(["offline", "case.toml", "-q"]))
    """)
    printed = hosts("""
        mpirun -n 4 python3 script.py
        for host in one two; do on-host $host "find /tmp -maxdepth 1 -name '*.scratch'"; done
    """).stdout
    assert sorted(printed.split()) == ["parsed:one", "parsed:two"]
    with h5py.File("basis.h5", "r") as file:
        np.testing.assert_array_equal(file["medium"], medium)


def test_an_output_folder_that_is_not_shared_is_refused_before_the_work(hosts):
    result = hosts(f"mpirun -n 4 {CEM} offline case.toml -o /tmp/basis.h5", status=2)
    assert "use a folder that all hosts share" in message_of(result)
    assert "elements" not in result.stderr


def test_memory_is_shared_among_the_ranks_of_each_host(hosts):
    write_script("""
        import socket
        from cem_hpc.parallel.memory import memory_per_rank
        from cem_hpc.parallel.team import Team

        print(f"{socket.gethostname()}:{memory_per_rank(Team()) / 2**30:g} ")
    """)
    printed = hosts("mpirun -n 3 -x CEM_HPC_MEMORY_GB=6 python3 script.py").stdout
    assert sorted(printed.split()) == ["one:3", "one:3", "two:6"]


def test_one_host_resumes_after_the_ranks_of_the_other_were_killed(hosts, cli):
    write_script("""
        import os, socket, sys
        from cem_hpc.cli.main import main
        from cem_hpc.offline.checkpoint import Checkpoints

        save, done = Checkpoints.save, []

        def save_or_die(self, patches=(), *others):
            save(self, patches, *others)
            done.extend(patches)
            if len(done) == 2 and socket.gethostname() == "two":
                os.kill(os.getpid(), 9)

        Checkpoints.save = save_or_die
        main(["offline", "case.toml", "--checkpoint-interval", "1e-9"])
    """)
    hosts("mpirun -n 4 python3 script.py", status=128 + 9)
    assert not os.path.exists("basis.h5")
    printed = hosts(f"mpirun -n 2 --host one:2 {CEM} offline case.toml").stderr
    assert "resumed from" in printed and " 0 of 24" not in printed and "24 of 24" not in printed
    cli("online", "--tolerance", 1e-9)
    check_against_one_process(cli)


@pytest.mark.parametrize(("cache", "compilers"), [("$PWD/cache", 1), ("/tmp/cache", 2)])
def test_absent_kernels_are_compiled_once_for_each_cache(hosts, cli, cache, compilers):
    shutil.copytree(ROOT / "cem_hpc", "cem_hpc", ignore=shutil.ignore_patterns("*.so"))
    Path("cc").write_text('#!/bin/sh\nhostname >>"$0.log"\nexec cc "$@" -O0\n')
    Path("cc").chmod(0o755)
    cli("offline", "case.toml")
    launcher = f"mpirun -n 4 -x XDG_CACHE_HOME={cache} -x CC=$PWD/cc"
    libraries = hosts(f"""
        {launcher} {CEM} online -q --tolerance 1e-9
        {launcher} {CEM} online -q --tolerance 1e-9
        ls {cache}/cem_hpc/*.so
    """).stdout.split()
    assert len(Path("cc.log").read_text().split()) == compilers * len(libraries)
    check_against_one_process(cli)
