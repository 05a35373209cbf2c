"""Files are whole or absent, and those of format 1 keep opening."""

import fcntl
import os
import shutil

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from support import (
    ROOT,
    check_exports,
    command,
    distance,
    message_of,
    read_u,
    script,
    shows_a_field,
)

STORED = ROOT / "tests" / "format1"


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_basis_of_format_1_solves_as_it_did(tmp_path, ranks):
    command(
        "online", STORED / "basis.h5", "-o", tmp_path / "s.h5", "--tolerance", "inf", ranks=ranks
    )
    assert distance(read_u(tmp_path / "s.h5"), read_u(STORED / "solution.h5")) < 1e-9


def test_a_basis_of_format_1_takes_new_loads():
    load = {"source": "y", "boundary": {"xmin": "y", "xmax": 2}}
    with cem.load(STORED / "basis.h5") as model:
        u = model.solve(**load, tolerance=1e-8).u
    with cem.FineModel(cem.read_case(STORED / "case.toml").problem) as model:
        assert distance(u, model.solve(**load).u) < 1e-7


def test_a_solution_of_format_1_opens(tmp_path, cli):
    assert "solution, version 1" in cli("info", STORED / "solution.h5")
    check_exports(cli, STORED / "solution.h5", tmp_path)
    cli("plot", STORED / "solution.h5", "-o", tmp_path / "s.png")
    assert shows_a_field(tmp_path / "s.png")


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def overwrite(name):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            file[name][-1] += 1

    return spoil


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5


DAMAGE = {
    "truncated": (truncate, "is truncated"),
    "data": (overwrite("elements/data"), "fails its checksum"),
    "medium": (overwrite("medium"), "fails its checksum"),
    "modes": (overwrite("elements/modes"), "fail their checksum"),
    "header": (overwrite("header"), "fails its checksum"),
    "source": (overwrite("sources/1"), "fails its checksum"),
    "foreign": (lambda path: h5py.File(path, "w").close(), "from another program"),
    "solution": (lambda path: shutil.copy(STORED / "solution.h5", path), "it is a solution file"),
    "newer": (make_newer, "format version 5, newer"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_basis_is_refused_with_the_cause(tmp_path, cli, name):
    shutil.copy(STORED / "basis.h5", tmp_path)
    DAMAGE[name][0](tmp_path / "basis.h5")
    assert DAMAGE[name][1] in cli(
        "online", tmp_path / "basis.h5", "-o", tmp_path / "s.h5", status=2
    )
    assert os.listdir(tmp_path) == ["basis.h5"]


def test_damage_that_one_rank_sees_stops_all(tmp_path):
    shutil.copy(STORED / "basis.h5", tmp_path)
    overwrite("elements/data")(tmp_path / "basis.h5")
    assert "checksum" in message_of(command("online", cwd=tmp_path, ranks=3, status=2))


def offline_after(setup, case, **options):
    text = f"from cem_hpc.cli.main import main\n{setup}\nsys.exit(main(['offline', sys.argv[1]]))"
    return script(text, case, **options)


FULL_DISK = """
import resource, signal
from cem_hpc.parallel import stack
stack.start()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
"""
KILLED = """
import fcntl
import os
from cem_hpc.storage import hdf5
put = hdf5.put
hdf5.put = lambda *arguments: (put(*arguments), os.kill(os.getpid(), 9))
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_leaves_the_earlier_file(case, ranks):
    (case.parent / "basis.h5").write_text("earlier")
    result = offline_after(FULL_DISK, case, ranks=ranks, status=1)
    assert "cannot write basis.h5: file too large" in message_of(result)
    assert (case.parent / "basis.h5").read_text() == "earlier" and len(os.listdir()) == 2


def test_a_kill_in_mid_write_leaves_the_earlier_file(case):
    (case.parent / "basis.h5").write_text("earlier")
    offline_after(KILLED, case, status=-9)
    assert (case.parent / "basis.h5").read_text() == "earlier"


def test_an_unwritable_folder_is_found_before_the_work(case, cli):
    printed = cli("offline", case, "-o", "/proc/basis.h5", status=2)
    assert "cannot write" in printed and "elements" not in printed


@pytest.mark.parametrize("parallel", [True, False])
def test_small_chunks_and_idle_ranks_write_the_same_files(case, cli, parallel):
    text = f"""
        import types
        from cem_hpc.cli.main import main
        from cem_hpc.parallel import stack, team
        from cem_hpc.storage import hdf5

        team.CHUNK_BYTES, hdf5.CHUNK_BYTES = 1000, 500
        if not {parallel}:
            stack.h5py.get_config = lambda: types.SimpleNamespace(mpi=False)
        sys.exit(main(sys.argv[1:]))
    """
    arguments = ("run", case, "--flux", "--set", "method.block=[10, 22]")
    script(text, *arguments, ranks=4)
    cli(*arguments, "-o", "serial")
    cli("online", "results/basis.h5")
    assert distance(read_u("solution.h5"), read_u("serial/solution.h5")) < 1e-8
    with (
        h5py.File("results/solution.h5", "r") as found,
        h5py.File("serial/solution.h5", "r") as serial,
    ):
        assert all(distance(found[k][...], serial[k][...]) < 1e-7 for k in ("u", "flux", "medium"))


def test_a_refused_lock_is_avoided_or_comes_with_its_remedy(case, cli):
    cli("offline", case)
    with open("basis.h5") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        command("online")
        result = command("online", env={"HDF5_USE_FILE_LOCKING": "TRUE"}, status=2)
    assert "HDF5_USE_FILE_LOCKING=FALSE" in message_of(result)


@pytest.mark.collective
@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_a_saved_model_answers_as_the_built_one(common_path, basis):
    source = np.random.default_rng(0).random((9, 8, 7))
    problem = cem.Problem("1 + 1e4 * (x > y)", cells=(9, 8, 7))
    with cem.build(problem, basis=basis, loads=[cem.Load(source, "z")]) as model:
        model.save(common_path / "b.h5")
        expected = model.solve_many()[0].gather()
    with cem.load(common_path / "b.h5") as model:
        model.solve_many().save(common_path / "s.h5")
    assert distance(read_u(common_path / "s.h5")[0], expected) < 1e-12
