"""Rates, levels and conductances, against networks of resistors that are solved by hand."""

import csv
import tracemalloc

import numpy as np
import pytest
from plain_volumes import PlainVolumes

import cem_hpc as cem
from cem_hpc.parallel.stack import MPI
from support import read_json, shows_a_field

pytestmark = [
    pytest.mark.filterwarnings("error::cem_hpc.InputWarning"),
    pytest.mark.filterwarnings("ignore:.*of the source falls on"),
]
collective = pytest.mark.collective
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])
LAYERS = np.repeat([2.0, 0.01, 50.0], 6)[:, None] * np.ones(10)
RESISTANCE = (1 / 2 + 1 / 0.01 + 1 / 50) / 3  # of those three layers in the unit square
ROBIN = {"type": "robin", "b": 0.5}


def rough(discretization, boundary="neumann"):
    """Three electrodes in a rough medium."""
    kappa = 10 ** np.random.default_rng(4).uniform(-2, 2, (24, 18))
    regions = [
        {"name": "a", "type": "dirichlet", "where": "hypot(x - 0.2, y - 0.3) < 0.1"},
        {"name": "b", "type": "robin", "b": 40, "where": "x > 0.7 and abs(y - 0.7) < 0.1"},
        {"name": "c", "type": "dirichlet", "where": "abs(x - 0.5) < 0.05 and y < 0.6"},
    ]
    problem = cem.Problem(kappa, boundary=boundary, regions=regions)
    return cem.build(problem, discretization=discretization, block=4)


@collective
@pytest.mark.parametrize("method", [{"basis": "stabilized"}, {"discretization": "volumes"}, None])
def test_a_rate_through_layers_needs_their_resistance(method):
    problem = cem.Problem(LAYERS, boundary={"xmin": "dirichlet", "xmax": ROBIN})
    loads = [
        cem.Load(0, {"xmin": {"rate": 3}, "xmax": {"ambient": 7}}),
        cem.Load(0, {"xmin": 7}),
        cem.Load(0, {"xmin": 7, "xmax": {"rate": -3}}),
    ]
    with cem.FineModel(problem) if method is None else cem.build(problem, **method) as model:
        first, plain, second = model.solve_many(loads)
        assert first.side_fluxes()["xmax"] == pytest.approx(3)
        assert model.conductances(["xmin"]) == pytest.approx(1 / (RESISTANCE + 2), rel=1e-5)
    assert first.levels() == pytest.approx({"xmin": 7 + 3 * (RESISTANCE + 2)})
    assert second.levels() == pytest.approx({"xmax": 7 - 3 * (RESISTANCE + 2)})
    assert first.extremes()["xmax"] == pytest.approx((13, 13), rel=1e-5) and plain.levels() == {}


@collective
@both
def test_conductances_are_the_flows_of_unit_levels(discretization):
    with rough(discretization, {"ymax": "dirichlet"}) as model:
        names, matrix = model.terminals, model.conductances()
        units = [{name: {"ambient": 1} if name == "b" else 1} for name in names]
        flows = [model.solve(0, unit, tolerance=1e-10).side_fluxes() for unit in units]
        part = model.conductances(["c", "a"])
    expected = -np.array([[own[name] for own in flows] for name in names])
    assert names == ["ymax", "a", "b", "c"]
    np.testing.assert_allclose(matrix, expected, atol=1e-5 * expected.max())
    np.testing.assert_allclose(part, expected[np.ix_([3, 1], [3, 1])], atol=1e-5 * expected.max())
    assert (matrix == matrix.T).all() and np.abs(matrix.sum(axis=1)).max() < 1e-14 * matrix.max()


@collective
@both
def test_rates_mix_with_levels_and_sources(discretization):
    data = {"a": {"rate": 2.0}, "b": {"rate": -0.5}, "c": "3 + y"}
    with rough(discretization) as model:
        solution = model.solve("x - y", data, reference=True)
        levels = solution.levels()
        data |= {"a": levels["a"], "b": {"ambient": levels["b"]}}
        again = model.solve("x - y", data, tolerance=1e-10)
        flows = again.side_fluxes()
    assert (flows["a"], flows["b"]) == pytest.approx((-2.0, 0.5), rel=1e-5)
    np.testing.assert_allclose(solution.gather(), again.gather(), atol=1e-4)
    assert solution.error_energy < 1e-6 and solution.estimate < 1e-6


@collective
@both
def test_a_closed_medium_takes_rates_alone(discretization):
    problem = cem.Problem(LAYERS, boundary={"xmin": "dirichlet", "xmax": "dirichlet"})
    with cem.build(problem, discretization=discretization, basis="spectral") as model:
        solution = model.solve(0, {"xmin": {"rate": 2}, "xmax": {"rate": -2}})
        drained = model.solve(1.5, {"xmin": {"rate": 0}, "xmax": {"rate": -1.5}})
        assert drained.side_fluxes()["xmin"] == pytest.approx(0, abs=1e-5)
        with pytest.raises(cem.InputError, match="rates of 'xmin', 'xmax' in load 'load0' cannot"):
            model.solve(0, {"xmin": {"rate": 2}, "xmax": {"rate": -1.9}})
    levels = solution.levels()
    assert levels["xmin"] - levels["xmax"] == pytest.approx(2 * RESISTANCE)
    profile = solution.probe([((i + 0.5) / 18, 0.5) for i in range(18)])
    assert abs(profile.mean()) < 1e-6 * RESISTANCE


def wells_at(places, kappa, size, boundary="neumann"):
    regions = [
        {"name": f"w{k}", "type": "well", "path": path, "radius": 1e-3}
        for k, path in enumerate(places)
    ]
    return cem.Problem(kappa, size, boundary, regions=regions)


@collective
def test_a_well_joins_pieces_and_pieces_part_wells():
    """Two sands with a dead layer between them. Only `w0` is open in both."""
    kappa = np.ones((10, 6, 3)) * [1.0, 0.0, 3.0]
    paths = [
        [(1.5, 2.5, 0), (1.5, 2.5, 3)],
        [(8.5, 2.5, 0), (8.5, 2.5, 1)],
        [(8.5, 2.5, 2), (8.5, 2.5, 3)],
    ]
    with cem.build(wells_at(paths, kappa, (10, 6, 3))) as model:
        wells = model.solve(0, {"w0": {"rate": 8}, "w1": 5, "w2": 5}).wells()
        crossflow = model.solve(
            0, {"w0": {"rate": 0}, "w1": {"rate": 1}, "w2": {"rate": -1}}
        ).wells()
        matrix = model.conductances(tolerance=1e-9)
        with pytest.raises(cem.InputError, match="'w0', 'w1', 'w2'"):
            model.solve(0, {name: {"rate": 1} for name in model.terminals})
    assert wells["w0"]["layers"] == [0, 2] and wells["w2"]["pressure"] == pytest.approx(5)
    assert [wells["w0"]["rate"], *wells["w0"]["layer_rates"]] == pytest.approx([8, 2, 6], rel=1e-5)
    assert wells["w0"]["pressure"] == pytest.approx(5 + 8 / matrix[0, 0], rel=1e-5)
    assert crossflow["w0"]["layer_rates"] == pytest.approx([-1, 1], rel=1e-5)
    assert abs(matrix[1, 2]) < 1e-7 and matrix[0, 2] == pytest.approx(3 * matrix[0, 1], rel=1e-5)


@collective
@pytest.mark.parametrize("contrast", [1e4, 1e8])
def test_wells_in_a_lens_that_hardly_reaches_the_side(contrast):
    kappa = np.full((20, 12), contrast)
    kappa[:5] = 1.0
    problem = wells_at([(10.5, 3.5), (17.5, 8.5)], kappa, (20, 12), {"xmin": "dirichlet"})
    with cem.build(problem) as model:
        solution = model.solve(0, {"w0": {"rate": 5}, "w1": {"rate": 1}}, reference=True)
    assert solution.error_energy < 1e-6
    assert solution.levels()["w1"] == pytest.approx(6 * 5 / 12, rel=20 / contrast + 1e-6)


def test_a_lone_terminal_has_no_conductance_and_takes_all_the_source():
    with cem.build(wells_at([(0.55, 0.55)], np.ones((10, 10)), (1, 1))) as model:
        assert model.conductances() == 0
        assert model.solve(2.0, {"w0": {"rate": -2}}).side_fluxes()["w0"] == pytest.approx(2)


def test_many_terminals_take_the_memory_of_few():
    def peak(count):
        places = [(1.5 + 3 * (k % 20), 1.5 + 3 * (k // 20)) for k in range(count)]
        with cem.build(wells_at(places, np.ones((160, 160)), (160, 160))) as model:
            tracemalloc.start()
            model.conductances(tolerance=1e-2)
            found = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return found

    assert peak(160) < 1.3 * peak(16)


@collective
def test_rates_are_stored_and_give_readings_without_fields(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    problem = cem.Problem(LAYERS, boundary={"xmin": "dirichlet", "xmax": "dirichlet"})
    cem.build(problem, loads=[cem.Load(0, {"xmin": {"rate": q}}) for q in (1, 2)]).save(path)
    with cem.load(path) as model:
        entries = model.readings(probes=[(0, 0.5)])
    for rate, entry in zip((1, 2), entries, strict=True):
        assert [entry["levels"]["xmin"], *entry["probes"]] == pytest.approx([rate * RESISTANCE] * 2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"ymin": {"rate": 1}}, "'ymin' has no level"),
        ({"default": {"rate": 1}}, "a rate stands alone, under the name of one side"),
        ({"xmin": {"rate": 1, "ambient": 2}}, "a rate stands alone"),
        ({"xmin": [{"rate": 1}]}, "lists a rate, which is for a whole side"),
        ({"xmin": {"rate": "x"}}, "the rate of 'xmin' in load 'load0'"),
        ({"xmim": {"rate": 1}}, "xmim"),
    ],
)
def test_a_faulty_rate_is_named(data, message):
    with pytest.raises(cem.InputError, match=message):
        cem.build(cem.Problem(LAYERS, boundary={"xmin": "dirichlet"}), loads=[cem.Load(0, data)])


def test_faulty_names_and_touching_sides():
    with cem.build(cem.Problem(LAYERS), basis="spectral") as model:
        for names, message in (("xmin", "a list"), (["xmin"] * 2, "twice"), (["w"], "no side")):
            with pytest.raises(cem.InputError, match=message):
                model.conductances(names)
        with pytest.warns(cem.InputWarning, match="'xmin' touches another Dirichlet side"):
            model.conductances(["xmin", "xmax"])


BAR = """
[domain]
size = [10, 1]
cells = [20, 4]
[medium]
value = 2
[boundary]
xmin = "dirichlet"
xmax = "dirichlet"
[[region]]
name = "=plate"
type = "dirichlet"
where = "abs(x - 3) < 1"
[[load]]
boundary = { "=plate" = { rate = 4 } }
"""


def test_the_commands_write_tables_and_no_fields(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := tmp_path)
    (folder / "bar.toml").write_text(BAR)
    cli("conductances", "bar.toml")
    tables = {}
    for name in ("conductances", "resistances"):
        head, *rows = csv.reader((folder / f"conductances/{name}.csv").read_text().splitlines())
        tables[name] = np.array([row[1:] for row in rows], float)
        assert head == ["terminal", "xmin", "xmax", "'=plate"]
    expected = [[1, 0, -1], [0, 1 / 3, -1 / 3], [-1, -1 / 3, 4 / 3]]
    np.testing.assert_allclose(tables["conductances"], expected, atol=1e-5)
    np.testing.assert_allclose(tables["resistances"], [[0, 4, 1], [4, 0, 3], [1, 3, 0]], atol=1e-4)
    assert shows_a_field(folder / "conductances/conductances.png")

    assert "level: =plate 3\n" in cli("run", "bar.toml", "--no-fields", "--csv", "t.csv")
    assert sorted(p.name for p in (folder / "results").iterdir()) == ["basis.h5", "report.json"]
    (row,) = csv.DictReader((folder / "t.csv").read_text().splitlines())
    assert [float(row[f"{key}_=plate"]) for key in ("flux", "level", "least")] == pytest.approx(
        [-4, 3, 3]
    )
    cli("online", "results/basis.h5", "--no-fields", "--report", "r.json")
    assert read_json("r.json")["loads"][0]["levels"] == pytest.approx({"=plate": 3})
    assert not (folder / "solution.h5").exists()


@collective
@pytest.mark.parametrize("seed", range(3))
def test_conductances_of_wells_in_good_conductors(seed):
    random, cells = np.random.default_rng(seed), [(1, 1), (2, 1), (7, 5), (3, 6)]
    kappa, at = np.where(random.random((10, 8)) < 0.3, 1e8, 1.0), tuple(np.transpose(cells))
    kappa[at] = 1e8, 1e8, 1e8, 1.0
    kappa *= random.uniform(0.5, 2, kappa.shape)
    wells = [
        {"name": f"w{i}", "type": "well", "path": [(i + 0.5, j + 0.5)], "radius": 0.01}
        for i, j in cells
    ]
    with cem.build(cem.Problem(kappa, boundary="neumann", size=(10, 8), regions=wells)) as model:
        found = model.conductances()
    plain = PlainVolumes(np.dstack([kappa] * 2), [np.ones(10), np.ones(8)], (0, 0), lambda *_: None)
    ties = 2 * np.pi * kappa[at] / np.log(0.14 * 2**0.5 / 0.01)
    expected = np.zeros((4, 4))
    for k in range(4):
        plain.outlets = [(i, cells[i], tie, tie * (i == k)) for i, tie in enumerate(ties)]
        expected[k] = -ties * plain.solve(0 * kappa)[at] * (np.arange(4) != k)
    expected -= np.diag(expected.sum(axis=1))
    scales = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((found - expected) / scales).max() < 1e-5
