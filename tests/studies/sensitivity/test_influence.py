"""Influence maps against rates that are really injected, and probes that are means."""

import h5py
import numpy as np
import pytest

import cem_hpc as cem
from cases import random_widths
from cem_hpc.parallel.team import Team
from support import read_json, shows_a_field

pytestmark = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])
CELLS, RANDOM = (10, 8), np.random.default_rng(2)
KAPPA, WIDTHS = 10 ** RANDOM.uniform(-0.5, 0.5, CELLS), random_widths(CELLS, (1.0, 1.0))
VOLUMES, BLOCK, HOLE = np.outer(*WIDTHS), *np.zeros((2, *CELLS), bool)
BLOCK[2:7, 1:4] = HOLE[4:6, 5:7] = True
SIDES = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 2.0}}
PLACES = [(0.3, 0.2), (0.999, 0.5), {"mean": "xmax"}, {"mean": "hole"}, {"mean": {"mask": BLOCK}}]


def problem(kappa=KAPPA):
    regions = [{"name": "hole", "type": "robin", "b": 4.0, "mask": HOLE}]
    return cem.Problem(kappa, boundary=SIDES, widths=WIDTHS, regions=regions, capacity=3.0)


@pytest.mark.collective
@both
@pytest.mark.parametrize("times", [None, [0.05, 0.4]])
def test_the_maps_predict_any_injection(discretization, times):
    rates = np.random.default_rng(4).uniform(0, 1, CELLS) * ~HOLE
    load = cem.Load(rates / VOLUMES, {"xmax": {"rate": 0}})
    probes = [
        *PLACES,
        [PLACES[0], PLACES[1]],
        {"flow": "hole"},
        {"flow": "xmin"},
        {"level": "xmax"},
    ]
    with cem.build(problem(), discretization=discretization, block=4) as model:
        maps = model.influence(probes, times, rated=["xmax"], tolerance=1e-7)
        found = (
            model.evolve([load], times, tolerance=1e-7)[0] if times else model.solve_many([load])
        )
        expected = []
        for own in found:
            values, flows = own.probe(PLACES), own.side_fluxes()
            expected.append([*values, values[0] - values[1], flows["hole"], flows["xmin"]])
            expected[-1].append(own.levels()["xmax"])
        with pytest.raises(cem.InputError, match="'xmax' keeps its rate"):
            model.influence([{"flow": "xmax"}], rated=["xmax"])
    team = Team()
    predicted = team.sum((maps * rates[own.cells]).sum(axis=(-2, -1)))
    np.testing.assert_allclose(predicted.reshape(len(probes), -1).T, expected, rtol=1e-4)


@pytest.mark.collective
@both
def test_means_of_a_linear_field_and_their_sensitivities(discretization):
    sides = {"xmin": "dirichlet", "xmax": "dirichlet"}
    means = [{"mean": "xmax"}, {"mean": "ymin"}, {"mean": {"mask": BLOCK}}, {"mean": {"label": 2}}]
    with cem.FineModel(
        cem.Problem(2.0, boundary=sides, widths=WIDTHS), discretization=discretization
    ) as model:
        found = model.solve(boundary={"xmin": 7, "xmax": 8}).probe(means)
        with pytest.raises(cem.InputError, match=r"mean\(where x > 2\) covers no cell"):
            model.solve().probe([{"mean": {"where": "x > 2"}}])
        with pytest.raises(cem.InputError, match="did you mean 'xmax'"):
            model.solve().probe([{"mean": "xmaz"}])
    edges = np.append(0, np.cumsum(WIDTHS[0]))
    np.testing.assert_allclose(found, [8, 7.5, 7 + (edges[2] + edges[7]) / 2, 7.5])

    change, load = np.random.default_rng(1).normal(size=CELLS), cem.Load(boundary={"xmin": 1})

    def data(step):
        with cem.FineModel(
            problem(KAPPA * np.exp(step * change)), discretization=discretization
        ) as own:
            return own.solve_many([load])[0].probe(PLACES[::-1])

    with cem.build(problem(), discretization=discretization, block=4) as model:
        jacobian = model.jacobian([load], PLACES[::-1])
    np.testing.assert_allclose(jacobian.data, data(0.0), rtol=1e-6)
    slopes = (data(1e-4) - data(-1e-4)) / 2e-4
    np.testing.assert_allclose(jacobian.matvec(change[jacobian.cells]), slopes, rtol=1e-4)


CASE = """
domain = { size = [10, 4] }
medium = { file = "k.npy", labels = { 1 = 3.0, 2 = 3.0 } }
capacity.value = 1
boundary.xmin = "dirichlet"
region = [{ name = "lake", type = "fixed", where = "x > 9" }]
load = [{ boundary = { lake = 9.5 } }]
output.probes = [{ mean = { label = 2 } }, { mean = { mask = "k.npy" } }, [1, 1], { mean = "lake" }]
"""


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    np.save("k.npy", np.outer([1, 1, 2, 2, 1, 1, 1, 1, 1, 1], np.ones(4)))
    assert "mean(label [2.0]) = 3" in cli("run", "case.toml", "--csv", "means.csv")
    cli("online", "results/basis.h5", "--report", "r.json")
    assert read_json("r.json")["loads"][0]["probes"] == pytest.approx([3, 5, 1, 9.5], rel=1e-5)
    assert "mean(lake)" in (tmp_path / "means.csv").read_text()
    cli("run", "case.toml", "--set", "time.at=[1000]", "--compact", "models")
    readings = cem.load_compact("models/history0.npz").respond([1000])
    assert readings.probes[0] == pytest.approx([3, 5, 1, 9.5], rel=1e-3)
    for more in ((), ("--times", "500", "1000")):
        cli("influence", "case.toml", "--flow", "lake", "xmin", *more)
        with h5py.File("influence/influence.h5") as file:
            shares = file["u"][0].reshape(-1, 10, 4)[-1, :, 0]
        np.testing.assert_allclose(shares, (np.arange(10) + 0.5) / 9.5, rtol=1e-3)
        assert shows_a_field("influence/influence1.png")


def test_a_well_that_may_not_be_meant_to_keep_its_level_is_named():
    well = {"name": "P", "type": "well", "path": [0.55, 0.55], "radius": 1e-3}
    with cem.build(cem.Problem(1.0, cells=(10, 10), regions=[well])) as model:
        with pytest.warns(cem.InputWarning, match=r"pass rated=\['P'\]"):
            assert model.influence([{"flow": "xmin"}])[0, 5, 5] < 0.2
        assert model.influence([{"flow": "xmin"}], rated=["P"])[0, 5, 5] > 0.2
