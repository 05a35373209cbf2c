"""Solutions are written as they come, and damage to them is refused."""

import json
import os
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
from conftest import SMALL_CASE

import cem_hpc as cem
from cem_hpc.cli.main import main
from cem_hpc.discrete.solved_load import Answer
from cem_hpc.errors import ConvergenceError
from cem_hpc.online import readings, steady
from cem_hpc.storage import solution_file, stored
from support import distance, read_json, read_u, script

READERS = (("info",), ("export",), ("export", "-o", "s.csv"), ("plot",))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "case.toml").write_text(SMALL_CASE.replace('"well"', '"Brunnen ü"'), "utf-8")
    assert main(["offline", f"{folder}/case.toml", "-q", "-o", f"{folder}/basis.h5"]) == 0
    options = ["--flux", "--reference", "-q", "-o", f"{folder}/solution.h5"]
    assert main(["online", f"{folder}/basis.h5", *options]) == 0
    return folder


@pytest.fixture
def copied(results, tmp_path, monkeypatch):
    shutil.copytree(results, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def flip_last_value(path, name):
    with h5py.File(path, "r") as file:
        dataset = file[name]
        offset = dataset.id.get_offset() + (dataset.size - 1) * dataset.dtype.itemsize
    flip(path, offset)


@pytest.mark.parametrize("name", ["u", "error", "flux", "medium", "names", "header"])
def test_a_flipped_bit_in_any_dataset_is_refused(copied, cli, name):
    flip_last_value(copied / "solution.h5", name)
    before = sorted(os.listdir())
    for action, *options in READERS:
        printed = cli(action, "solution.h5", *options, status=2)
        assert f"is corrupted: {'its ' if name == 'header' else '/'}{name} " in printed
    assert sorted(os.listdir()) == before


def test_a_flipped_bit_in_the_medium_of_a_basis_is_refused(copied, cli):
    flip_last_value(copied / "basis.h5", "medium")
    for action in ("info", "plot"):
        assert "/medium fails its checksum" in cli(action, "basis.h5", status=2)


def test_a_damaged_element_is_not_drawn(copied, cli):
    flip_last_value(copied / "basis.h5", "elements/data")
    assert "element (5, 3) fails its checksum" in cli("plot", "basis.h5", status=2)


@pytest.mark.parametrize("kind", ["basis", "solution"])
def test_a_flipped_bit_in_hdf5s_own_records_is_refused(copied, cli, kind):
    path = copied / f"{kind}.h5"
    flip(path, path.read_bytes().index(f"cem_hpc {kind}".encode()))
    assert "checksum" in cli("info", path, status=2)


def test_a_picture_of_a_large_file_checks_what_it_draws(copied, cli, monkeypatch):
    monkeypatch.setattr(stored, "_SMALL_BYTES", 0)
    flip_last_value(copied / "solution.h5", "u")
    cli("plot", "--what", "solution", "--load", "first")
    for action, *options in (*READERS[:3], ("plot", "--load", "Brunnen ü")):
        assert "/u of load 'Brunnen ü' fails" in cli(action, "solution.h5", *options, status=2)


def test_the_checksums_are_as_documented(results):
    def mix(x):
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            x = (x ^ x >> 31) * factor % 2**64
        return x

    with h5py.File(results / "solution.h5", "r") as file:
        header, bits = json.loads(file["header"][...].tobytes()), file["flux"][1].view("<u8")
    terms = (mix((int(b) + 0x9E3779B97F4A7C15 * k) % 2**64) for k, b in enumerate(bits.flat))
    assert sum(terms) % 2**64 == header["checksums"]["flux"][1]


def test_nothing_has_a_variable_length(copied, cli):
    cli("export")
    for name in ("basis.h5", "solution.h5", "solution.vtkhdf"):
        assert b"GCOL" not in (copied / name).read_bytes()  # the heap that would hold it
    with h5py.File("solution.h5", "r") as file:
        assert file["names"].asstr()[...].tolist() == ["first", "Brunnen ü"]


def test_nodes_without_meaning_pass_every_reader(case, cli, monkeypatch):
    with cem.build(cem.Problem(1.0, cells=(8, 8))) as model:
        solution = model.solve(1.0)
        u = solution.u.copy()
        u[:2] = np.nan
        monkeypatch.setattr(Answer, "u", u)
        solution.save("solution.h5")
    assert f"u from 0 to {np.nanmax(u):.6g} (18 NaN)" in cli("info", "solution.h5")
    cli("plot")
    cli("export")
    with h5py.File("solution.vtkhdf", "r") as file:
        np.testing.assert_array_equal(file["VTKHDF/PointData/u"][...].T, u)
        flux = file["VTKHDF/CellData/flux"][...]
    assert not flux[:, :2].any() and flux[:, 2:, 0].all() and np.isfinite(flux).all()


def test_the_contrast_leaves_zeros_aside(case, cli):
    case.write_text('[domain]\nsize = [1, 1]\n[medium]\nfile = "k.npy"\n')
    np.save("k.npy", [[0.0, 2.0], [50.0, 4.0]])
    printed = cli("info", case)
    assert "from 0 to 50" in printed and "25, zeros aside" in printed


def write_loads(count):
    with open("loads.toml", "w") as file:
        file.writelines(f"[[load]]\nsource = {k + 1}\n" for k in range(count))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(steady, "most_loads", lambda has_patches: 4)
    monkeypatch.setattr(solution_file, "_WAITING_VALUES", 3 * 61 * 61)


@pytest.mark.long
def test_memory_does_not_grow_by_a_field_per_load(case, cli, small_batches):
    cli("offline", case, "--set", "domain.cells=[60, 60]", "--set", "method.block=10")
    peaks = []
    for count in (10, 110):
        write_loads(count)
        tracemalloc.start()
        cli("online", "--loads", "loads.toml", "--no-estimate", "--report", "r.json")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    u = read_u("solution.h5")
    assert (peaks[1] - peaks[0]) / 100 < u[0].nbytes / 4
    assert distance(u / np.arange(1, 111)[:, None, None], u[0]) < 1e-9
    assert len(read_json("r.json")["loads"]) == 110 and "load109" in cli("info", "solution.h5")


def test_a_failure_in_a_late_batch_leaves_the_earlier_file(copied, cli, monkeypatch, small_batches):
    def fail_late(answers, points):
        if any(answer.name == "load8" for answer in answers):
            raise ConvergenceError("too hard")
        return np.zeros((len(answers), len(points)))

    monkeypatch.setattr(solution_file, "_WAITING_VALUES", 1)
    monkeypatch.setattr(readings, "values_at", fail_late)
    write_loads(10)
    before = {path: path.read_bytes() for path in copied.iterdir()}
    assert "too hard" in cli("online", "--loads", "loads.toml", status=1)
    assert {path: path.read_bytes() for path in copied.iterdir()} == before


def test_a_terminated_run_takes_its_draft_along(copied):
    text = """
        import os
        from cem_hpc.cli.main import main
        from cem_hpc.online import readings

        readings.values_at = lambda *_: os.kill(os.getpid(), 15)
        main(["online", "-o", "new.h5"])
    """
    before = sorted(os.listdir())
    script(text, status=-15)
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("way", ["auto", "turns"])
def test_ranks_write_in_steps_what_one_rank_checks(copied, cli, way):
    text = """
        from cem_hpc.cli.main import main
        from cem_hpc.storage import solution_file

        solution_file._WAITING_VALUES = 2500
        sys.exit(main(sys.argv[1:]))
    """
    write_loads(7)
    arguments = ("online", "--loads", "loads.toml", "--flux", "--reference", "-o")
    script(text, *arguments, "three.h5", ranks=3, env={"CEM_HPC_WRITE": way})
    cli(*arguments, "one.h5")
    cli("info", "three.h5")
    with h5py.File("three.h5", "r") as three, h5py.File("one.h5", "r") as one:
        assert all(distance(three[k][...], one[k][...]) < 1e-4 for k in ("u", "flux", "error"))
        sums = [json.loads(f["header"][...].tobytes())["checksums"]["medium"] for f in (three, one)]
    assert sums[0] == sums[1]
