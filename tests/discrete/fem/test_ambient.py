"""Robin sides that take an ambient value."""

import numpy as np
import pytest

import cem_hpc as cem
from support import read_json


@pytest.mark.collective
@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_it_equals_its_inflow(basis):
    parts = [{"type": "robin", "b": "1 + y", "where": "y < 0.5"}, {"type": "neumann"}]
    sides = {"xmin": parts, "xmax": {"type": "robin", "b": "2 * kappa"}}
    ambient = {"xmin": [{"ambient": "sin(y)"}, 0.5], "xmax": {"ambient": lambda x, y: 3 * y}}
    inflow = {"xmin": ["(1 + y) * sin(y)", 0.5], "xmax": "2 * 4 * 3 * y"}
    problem = cem.Problem("1 + 3 * (x > 0.5)", boundary=sides, cells=(12, 10))
    with cem.build(problem, basis=basis) as model:
        first, second = model.solve_many([cem.Load(1, ambient), cem.Load(1, inflow)])
        np.testing.assert_allclose(first.gather(), second.gather(), rtol=1e-9, equal_nan=False)
        with pytest.raises(cem.InputError, match=r"not Neumann ones.* an entry for each part"):
            model.solve(0, {"xmin": {"ambient": 1}})
        with pytest.raises(cem.InputError, match="a table such as"):
            model.solve(0, {"xmax": {"ambient": 1, "b": 2}})


def test_a_wall_between_two_rooms_through_the_files(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.toml").write_text("""
        domain = { size = [0.2, 1], cells = [8, 8] }
        medium.value = 0.8
        boundary = { xmin = { type = "robin", b = 8 }, xmax = { type = "robin", b = 25 } }
        load = [{ boundary = { xmin = { ambient = 20 }, xmax = { ambient = -5 } } }]
    """)
    (tmp_path / "l.toml").write_text("""
        [[load]]
        boundary = { xmin.ambient = 20, xmax.ambient = "10" }
        [[load]]
        boundary = { xmin = 20, xmax = "10" }
    """)
    cli("offline", "c.toml")
    resistance = 1 / 8 + 0.2 / 0.8 + 1 / 25
    for flags, drops in (((), [25]), (("--loads", "l.toml"), [10, 20 / 8 - 10 / 25])):
        cli("online", "--tolerance", 1e-8, "--report", "r.json", *flags)
        flows = [load["side_fluxes"]["xmax"] for load in read_json("r.json")["loads"]]
        assert flows == pytest.approx(np.divide(drops, resistance))
