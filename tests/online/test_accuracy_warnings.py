"""Answers that may mislead get one warning, and its remedy works."""

import json
import re
import warnings

import numpy as np
import pytest

import cem_hpc as cem
from cases import WIDE_SPOT, write_case
from support import read_json

DROP = {"xmin": "dirichlet", "xmax": "dirichlet"}
ROBIN = {"type": "robin", "b": 0.5}
TIGHT = "where(abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25, 1e-6, 1)"
strict = pytest.mark.filterwarnings("error::cem_hpc.InputWarning")


def one_warning(call, *data, **options):
    with pytest.warns(cem.InputWarning) as caught:
        result = call(*data, **options)
    assert len(caught) == 1
    return result, str(caught[0].message)


@strict
@pytest.mark.collective
def test_a_hot_spot_that_the_energy_hides():
    problem = cem.Problem(TIGHT, boundary=DROP, cells=(32, 32))
    spot = WIDE_SPOT
    loads = [cem.Load(f"{k} * {spot}", {"xmin": 1}, name=f"spot {k}") for k in (0, 1, 0.8)]
    with cem.FineModel(problem) as fine:
        exact = fine.solve_many(loads)[1].gather()
    with cem.build(problem, block=8, modes=1) as model:
        rough, message = one_warning(model.solve_many, loads)
        assert rough[1].estimate < 0.05 and "The same goes for 1 more load" in message
        move = float(
            re.search(r"load 'spot 1', u at \(0.5625, 0.5625\) is off by about (\S+),", message)[1]
        )
        assert move == pytest.approx(abs(rough[1].gather() - exact).max(), rel=0.1)
        tolerance = float(re.search(r"tolerance=([\de.-]+\d)", message)[1])
        better = model.solve_many(loads, tolerance=tolerance)
    np.testing.assert_allclose(better[1].gather(), exact, atol=1e-3)


def test_a_well_is_iterated_or_else_its_probe_is_named(tmp_path, cli):
    (tmp_path / "c.toml").write_text(f"""
        domain = {{ size = [1, 1], cells = [64, 64] }}
        medium.value = "{TIGHT}"
        boundary = {{ xmin = "dirichlet", xmax = "dirichlet" }}
        output.probes = [[0.1, 0.1], [0.53125, 0.53125]]
        [[load]]
        boundary.xmin = 1
        wells = [{{ at = [0.53125, 0.53125], rate = 1e-6 }}]
    """)
    cli("offline", tmp_path / "c.toml", "-o", tmp_path / "b.h5")
    online = ("online", tmp_path / "b.h5", "-o", tmp_path / "s.h5")
    printed = cli(*online)
    assert "warning" not in printed and "u(0.53125, 0.53125) = 1.242" in printed
    printed = cli(*online, "--tolerance", "inf")  # the well has a corrector
    assert "warning" not in printed and "u(0.53125, 0.53125) = 1.24" in printed
    cli("offline", tmp_path / "c.toml", "--set", "method.basis=paper", "-o", tmp_path / "b.h5")
    printed = cli(*online, "--tolerance", "inf")
    assert printed.count("warning") == 1 and "the probe at (0.53125, 0.53125) is off" in printed


def test_a_well_in_3d():
    problem = cem.Problem(1.0, boundary=DROP, cells=(16, 16, 16))
    with cem.build(problem, layers=0) as model:
        solution = model.solve(0, {"xmin": 100}, wells=[{"at": [0.375] * 3, "rate": 1}])
    assert solution.probe([[0.375] * 3]) == pytest.approx(69.44, abs=5e-3)


def test_flat_cells_overshoot_until_refined(tmp_path, cli):
    kappa = np.exp(2 * np.random.default_rng(0).normal(size=(6, 6, 4)))
    sides = '[boundary]\nzmin = "dirichlet"\nzmax = "dirichlet"\n[[load]]\nboundary.zmin = 1'
    case = write_case(tmp_path, kappa, (48, 48, 4), sides)
    printed = cli("run", case, "--tolerance", 1e-6, "-o", tmp_path / "out")
    assert printed.count("warning") == 1 and "Flat cells cause this" in printed
    refine = re.search(r"refine = (\[.*?\])", printed)[1]
    assert json.loads(refine) == [6, 6, 1]
    finer = cem.read_case(case, [f"medium.refine={refine}"])
    with warnings.catch_warnings(), cem.build(finer.problem, basis="spectral") as model:
        warnings.simplefilter("error")
        u = model.solve_many(finer.loads)[0].u
    assert u.min() > -0.02 and u.max() < 1.02


@strict
@pytest.mark.collective
def test_the_range_follows_the_signs_of_the_load():
    kappa = np.exp(2 * np.random.default_rng(0).normal(size=(8, 6)))
    sides = {"ymin": "dirichlet", "ymax": ROBIN}
    level = {"ymin": 300, "ymax": {"ambient": 290}}
    with cem.FineModel(cem.Problem(kappa, (8, 6), sides)) as fine:
        assert fine.solve(50, level).gather().max() > 400
        assert fine.solve(0, {**level, "xmin": -50}).gather().min() < 280
        assert fine.solve("900 * (x - 4)", level).gather().min() < 0
    with cem.FineModel(cem.Problem(kappa, (800, 6), sides)) as fine:
        well = [{"at": (400, 3), "rate": 1e4}]
        solution, message = one_warning(fine.solve, 0, level, wells=well)
    assert "cannot go below 290." in message and solution.gather().min() < 289


@strict
def test_a_stiff_robin_side_overshoots_until_refined():
    def solve(cells):
        problem = cem.Problem(1.0, boundary={"xmin": {"type": "robin", "b": 60}}, cells=cells)
        with cem.FineModel(problem) as fine:
            return fine.solve(boundary={"xmin": {"ambient": "y > 0.5"}})

    _, message = one_warning(solve, (4, 4))
    assert "too large for this case" in message and "refine = [1, 3]" in message
    assert solve((4, 12)).u.max() < 1.02
    one_warning(solve, (4, 8))


@strict
@pytest.mark.collective
@pytest.mark.parametrize(("b", "least"), [(1e-7, 2), (1e-6, 5)])
@pytest.mark.parametrize("padding", [[], [5000.0]])
def test_the_advice_to_refine_names_the_least_that_works(b, least, padding):
    """A thin chip, heated in one corner. Its cells are 100 times wider than thick."""

    def solve(factor):
        plane = np.repeat(np.array([200.0] * 10 + padding) / factor, factor)
        sides = {side: {"type": "robin", "b": b} for side in ("zmin", "zmax")}
        with cem.FineModel(cem.Problem(1.3e-4, None, sides, widths=[plane, plane, [2, 2]])) as fine:
            return fine.solve("1e-7 * (x < 600 and y < 600)")

    _, message = one_warning(solve, 1)
    assert f"refine = [{least}, {least}, 1]" in message
    u = solve(least).gather()
    assert u.min() > -0.02 * u.max()
    one_warning(solve, least - 1)


CHANNELS = "1 + 1e6 * (sin(40 * y) > 0.5) * (abs(x - 0.5) < 0.4)"


@pytest.mark.parametrize(
    ("method", "advice", "changed"),
    [
        ({"basis": "paper", "layers": 1}, 'basis="stabilized"', {"layers": 1}),
        ({"modes": 1, "layers": 1}, "without modes", {"layers": 1}),
        ({"layers": 0}, "layers=1", {"layers": 1}),
    ],
)
@strict
def test_each_advice_on_a_poor_basis_works(method, advice, changed):
    problem = cem.Problem(CHANNELS, boundary=DROP, cells=(40, 40))
    load = {"source": 1.0, "boundary": {"xmin": "y"}, "reference": True}
    with cem.build(problem, block=8, **method) as model:
        poor, message = one_warning(model.solve, **load)
        assert advice in message and "Pass tolerance=1e-3" in message
        assert model.solve(**load, tolerance=1e-3).error_energy < 1e-3
    with cem.build(problem, block=8, **changed) as model:
        assert model.solve(**load).error_energy < poor.error_energy / 3


def test_flat_3d_gets_only_advice_that_works(tmp_path, cli):
    (tmp_path / "c.toml").write_text("""
        domain = { size = [2000, 2000, 10], cells = [20, 20, 8] }
        medium.generator = "lognormal"
        method.basis = "stabilized"
        boundary = { xmin = "dirichlet", xmax = "dirichlet" }
        load = [{ boundary.xmin = 1 }]
    """)
    run = ("run", tmp_path / "c.toml", "--reference", "-q", "-o", tmp_path)
    assert re.fullmatch(r".* estimated error of \d+%. Pass --tolerance 1e-3\n", cli(*run))
    assert cli(*run, "--tolerance", "1e-3") == ""
    assert read_json(tmp_path / "report.json")["loads"][0]["error_energy"] < 1e-3
