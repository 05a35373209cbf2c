"""Histories from case files: the keys, the commands and their files."""

import csv

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.output.curves import is_logarithmic
from cem_hpc.parallel.team import Team
from support import command, distance, read_json, read_u, shows_a_field

CASE = """
[domain]
size = [1.0, 0.5]
cells = [12, 6]
[medium]
value = 2
[capacity]
value = 4
[boundary]
xmin = "dirichlet"
xmax = "dirichlet"
default = "neumann"
[[load]]
name = "=../rest"
[[load]]
name = "drop"
boundary.xmin = 1
schedule = [[0, 1], [0.15, 0]]
[time]
at = [0, 0.1, 0.2]
[output]
probes = [[0.5, 0.25]]
"""
TIMES = np.array([0, 0.1, 0.2])
STEADY = CASE.replace("[time]\nat = [0, 0.1, 0.2]", "").replace("schedule", "# schedule")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


def sets(*overrides):
    return [word for override in overrides for word in ("--set", override)]


def columns(path):
    with open(path, newline="") as file:
        head, *rows = csv.reader(file)
    return dict(zip(head, np.transpose(rows), strict=True))


def sine(discretization):
    """The slowest mode of the case's grid, and its exact rate of decay there."""
    x = np.arange(13) / 12 if discretization == "elements" else (np.arange(12) + 0.5) / 12
    return np.outer(np.sin(np.pi * x), np.ones(len(x) - 6)), 0.5 * (24 * np.sin(np.pi / 24)) ** 2


def test_a_run_without_fields_draws_the_curves(folder, cli):
    assert "warning" not in cli("run", "case.toml", "--no-fields")
    written = {path.name for path in (folder / "results").iterdir()}
    assert written == {"basis.h5", "history.png", "report.json"}


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_both_stages_from_an_initial_file(folder, cli, discretization, monkeypatch):
    monkeypatch.setattr("cem_hpc.storage.solution_file._WAITING_VALUES", 500)
    mode, rate = sine(discretization)
    np.save("u0.npy", mode)
    keys = sets(f"method.discretization={discretization}", 'time.initial={ file = "u0.npy" }')
    assert "spectral basis" in cli("offline", "case.toml", *keys)
    assert "an input" in cli("online", "--csv", "u0.npy", status=2)
    (folder / "u0.npy").unlink()
    cli("online", "--flux", "--csv", "a.csv", "--tolerance", 1e-6, "--compact", "models")
    with h5py.File("solution.h5") as file:
        u, flux = file["u"][...], file["flux"][...]
        assert file["times"][...].tolist() == TIMES.tolist()
    assert distance(u[0], np.exp(-rate * TIMES)[:, None, None] * mode) < 1e-5
    assert sorted(p.name for p in (folder / "models").iterdir()) == ["history0.npz", "history1.npz"]
    table = columns("a.csv")
    assert table["load"].tolist() == ["'=../rest"] * 3 + ["drop"] * 3
    middle = u[:, :, 6, 3] if discretization == "elements" else u[:, :, 5:7, 3].mean(axis=-1)
    assert np.allclose(table["u(0.5 0.25)"].astype(float), middle.ravel(), atol=1e-6)
    cli("export", "-o", "b.csv")
    assert (folder / "a.csv").read_text() == (folder / "b.csv").read_text()

    cli("online", "--tolerance", 1e-6)  # without /flux, so that the export must find it
    cli("export")
    with h5py.File("solution.vtkhdf") as file:
        root = file["VTKHDF"]
        assert root["Steps/Values"][...].tolist() == TIMES.tolist()
        group = "PointData" if discretization == "elements" else "CellData"
        assert np.allclose(root[f"{group}/u_drop"][2].squeeze().T, u[1, 2])
        assert np.allclose(root["CellData/flux_drop"][1][..., 0].squeeze().T, flux[1, 1, ..., 0])
    assert "3 times from 0 to 0.2" in cli("info", "solution.h5")
    with h5py.File("solution.h5", "r+") as file:
        file["u"][1, 2, 3, 3] += 1
    assert "/u of load 'drop' fails its checksum" in cli("info", "solution.h5", status=2)


def test_three_ranks_read_and_write_the_same(folder, cli):
    np.save("u0.npy", sine("elements")[0])
    cli("offline", "case.toml", *sets('time.initial={ file = "u0.npy" }', "method.block=3"))
    cli("online", "--tolerance", 1e-6)
    command("online", "-o", "three.h5", "--tolerance", 1e-6, "--compact", "m", ranks=3, cwd=folder)
    assert distance(read_u("three.h5"), read_u("solution.h5")) < 1e-5
    cli("info", "three.h5")


def test_a_loads_file_brings_its_own_time(folder, cli):
    (folder / "case.toml").write_text(STEADY)
    (folder / "t.toml").write_text('[time]\nat = 0.5\ntogether = true\ninitial.load = "drop"')
    cli("offline", "case.toml")
    assert "the capacity is not applied" in cli("online")
    assert "is steady" in cli("plot", "--time", 1, status=2)
    assert "warning" not in cli("online", "--loads", "t.toml", "--report", "r.json")
    (history,) = read_json("r.json")["loads"]
    assert history["side_fluxes"]["xmax"] == pytest.approx([1.0], rel=1e-3)  # it stays steady
    assert history["stored"] == pytest.approx([1.0], rel=1e-3)
    cli("plot", "--time", 0.5)
    assert shows_a_field("solution.png")
    assert "this solution has time 0.5" in cli("plot", "--time", 2, status=2)


@pytest.mark.collective
def test_a_history_is_saved_from_python(common_path):
    if Team().rank == 0:
        (common_path / "case.toml").write_text(CASE)
    Team().comm.Barrier()
    case = cem.read_case(common_path / "case.toml")
    with cem.build(case.problem, **case.method) as model:
        history = model.evolve(case.loads, **case.time)[1]
        history.save(common_path / "h.h5")
        np.testing.assert_array_equal(read_u(common_path / "h.h5"), [[s.gather() for s in history]])


def test_runs_of_times(folder):
    runs = '{from=0, to=0.3, count=4}, {from=0.3, to=30, count=3, spacing="log"}, 40'
    case = cem.read_case("case.toml", [f"time.at=[{runs}, {{from=1, to=2, count=2, after=50}}]"])
    assert case.time["times"].tolist() == [0, 0.1, 0.2, 0.3, 3, 30, 40, 51, 52]
    assert is_logarithmic(np.geomspace(1, 100, 9)) and not is_logarithmic(np.linspace(0, 9, 99))


@pytest.mark.parametrize(("system", "factor"), [("METRIC", 1), ("FIELD", 1728 / 9702)])
def test_a_deck_gives_the_capacity(folder, system, factor):
    grid = "DX\n8*1 /\nDY\n8*1 /\nDZ\n8*1 /\nPERMX\n8*5 /\nPORO\n4*0.1 4*0.3 /\n"
    (folder / "a.data").write_text(f"RUNSPEC\nDIMENS\n2 2 2 /\n{system}\nGRID\n{grid}")
    medium = '[medium]\nfile = "a.data"\nscale = 7\nflip = "z"\n'
    (folder / "deck.toml").write_text(f"{medium}[capacity]\ncompressibility = 1e-4")
    capacity = cem.read_case("deck.toml").problem.definition.capacity.read((slice(0, 2),) * 3)
    assert capacity[0, 0] == pytest.approx(np.array([0.3e-4, 0.1e-4]) * factor)


def test_the_capacity_maps_the_labels_of_the_medium(folder):
    np.save("labels.npy", np.array([[1, 2], [2, 2]]))
    medium = 'medium={ file = "labels.npy", labels = { 1 = 5, 2 = 6 } }'
    keys = ["domain.cells=[2, 2]", medium, "capacity={ labels = { 1 = 0, 2 = 3 } }"]
    capacity = cem.read_case("case.toml", keys).problem.definition.capacity
    assert capacity.read((slice(0, 2),) * 2).tolist() == [[0, 3], [3, 3]]


def test_plan_counts_the_histories(folder, cli):
    keys = sets("time.at={ from = 0.01, to = 0.1, count = 200 }")
    cli("plan", "case.toml", *keys, "--report", "plan.json")
    cli("offline", "case.toml", *keys)
    cli("online", "--report", "r.json")
    plan, fields = read_json("plan.json"), read_json("r.json")["loads"][1]["basis_size"]
    assert 0.7 < plan["solution_mb"] * 2**20 / (folder / "solution.h5").stat().st_size <= 1
    assert 1 <= plan["mb_per_load"] * 2**20 / (8 * 91 * fields) < 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (sets("time.at=[-1, 2]"), "must not be negative"),
        (sets("time.at=[2, 1]"), "must increase"),
        (sets("time.at=[1, inf]"), "must be finite"),
        (sets("time.at=[]"), "one or more"),
        (sets("time.at=[1e-15, 1]"), "too wide"),
        ([*sets("time.at=[1e-9, 1]"), "--tolerance", 1e-8], "too wide"),
        (sets('time.at={ from = 0, to = 1, count = 3, spacing = "log" }'), "must be positive"),
        (sets("time.at={ to = 1 }"), "needs three keys"),
        (sets("time.tolerance=1e-12"), "1e-08 or more"),
        (sets("time.together=1"), "true or false"),
        (sets('time.initial={ load = "drip" }'), "unknown load 'drip'"),
        (sets('time.initial="1 / x"'), "the initial state"),
        (sets('time.initial={ file = "c.npy" }'), "a value at each node"),
        (sets('capacity={ file = "c.npy" }'), "the capacity is negative"),
        ([*sets('capacity={ file = "c.npy" }'), "--csv", "c.npy"], "an input"),
        (sets("capacity.value=-1"), "the capacity is negative"),
        (sets("capacity={ compressibility = 1 }"), "for that deck"),
        (sets('capacity={ file = "c.npy", compressibility = 1 }'), "needs an Eclipse deck"),
        (["--reference"], "is for steady answers"),
        (["--compact", "m", "--csv", "m/history0.npz"], "m/history0.npz"),
    ],
)
def test_bad_input_is_refused_before_the_basis(folder, cli, words, message):
    np.save("c.npy", -np.ones((12, 6)))
    assert message in cli("run", "case.toml", *words, status=2)
    assert not (folder / "results").exists()


def test_time_and_schedules_need_a_capacity(folder, cli):
    text = CASE.replace("[capacity]\nvalue = 4", "")
    (folder / "case.toml").write_text(text)
    assert "[time] needs a [capacity]" in cli("offline", "case.toml", status=2)
    (folder / "case.toml").write_text(text.replace("[time]\nat = [0, 0.1, 0.2]", ""))
    assert "capacity" in cli("offline", "case.toml", status=2)
    assert "needs a [time]" in cli("run", "case.toml", "--compact", "m", status=2)


def test_a_history_says_that_it_has_no_use_for_patches(tmp_path, cli):
    (tmp_path / "c.toml").write_text(CASE)
    cli("offline", tmp_path / "c.toml", "--set", "method.layers=1", "-o", tmp_path / "b.h5")
    said = cli("online", tmp_path / "b.h5", "-o", tmp_path / "h.h5")
    assert "a history is iterated with the elements' modes" in said
