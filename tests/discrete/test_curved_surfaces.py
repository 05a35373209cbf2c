"""Staircases of cells that stand for a pipe, a sphere or a slanted plane."""

import math

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.parallel.stack import MPI

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

both = pytest.mark.parametrize("discretization", ["elements", "volumes"])
FAR = ("xmax", "ymax", "zmax")


def body(cells, where="hypot(x, y) < 0.5", kind="robin", **keys):
    """The sides at zero are planes of symmetry."""
    region = (
        {"name": "r", "type": kind, "where": where} | ({"b": 1} if kind == "robin" else {}) | keys
    )
    sides = dict.fromkeys(FAR[: len(cells)], "dirichlet")
    return cem.Problem(1.0, boundary=sides, cells=cells, regions=[region])


def inflow(model, value, far=0):
    data = dict.fromkeys(FAR[: len(model.cells)], far) | {"r": value}
    return -model.solve(0, data).side_fluxes()["r"]


@both
def test_a_pipe_loses_what_its_true_area_does(discretization):
    """`u = -ln(2 r) / 2` is zero on the pipe, and draws 1 per area from the ambient value 1."""
    errors = []
    for n in (20, 80):
        with cem.build(body((n, n), smooth=True), discretization=discretization) as model:
            found = inflow(model, {"ambient": 1}, "-log(2 * hypot(x, y)) / 2")
        errors.append(abs(found / (math.pi / 4) - 1))
    assert errors[0] < 0.02 and errors[1] < 0.005


def test_a_sphere_keeps_its_true_area_in_a_file(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    problem = body((20, 20, 30), "x^2 + y^2 + z^2 < 0.25", smooth=True)
    with cem.build(problem, discretization="volumes") as model:
        model.save(path)
    with cem.load(path) as model:
        for value in (1, {"ambient": 1}):
            found = inflow(model, value, "0.25 / sqrt(x^2 + y^2 + z^2) - 0.5")
            assert found == pytest.approx(math.pi / 8, rel=0.02)


@both
@pytest.mark.parametrize(("slope", "rows"), [(0.1, 80), (0.6, 40), (0.6, 120)])
def test_an_inflow_through_a_slanted_plane(discretization, slope, rows):
    problem = body((80, rows), f"y < 0.2 + {slope} * x", "neumann", smooth=True)
    with cem.build(problem, discretization=discretization) as model:
        assert inflow(model, 1) == pytest.approx(math.hypot(1, slope), rel=0.02)


def coated(**keys):
    """A core with a coat, in a medium that conducts far better than that."""
    contact = {"between": [1e3, 2e3], "resistance": 1} | keys
    core = {"name": "r", "type": "dirichlet", "where": "hypot(x, y) < 0.2"}
    kappa, sides = "where(hypot(x, y) < 0.5, 1e3, 2e3)", dict.fromkeys(FAR[:2], "dirichlet")
    problem = cem.Problem(kappa, None, sides, cells=(60, 60), regions=[core], contacts=[contact])
    return cem.build(problem)


def test_a_contact_around_a_core():
    with coated(smooth=True) as model:
        assert inflow(model, 1) == pytest.approx(math.pi / 4, rel=0.01)
    with pytest.warns(cem.InputWarning, match="contact 1 is a staircase .* about 2.% more area"):
        coated().close()
    with coated(smooth=False) as model:
        assert inflow(model, 1) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("resistance", [math.inf, "1 / (x > 2)"])
def test_an_infinite_resistance_seals(resistance):
    with coated(resistance=resistance) as model:
        solution = model.solve(0, {"r": 1})
        assert solution.probe([(0.4, 0.1), (0.7, 0.1)]) == pytest.approx([1, 0])


def test_a_staircase_is_named_where_its_area_matters():
    named = "region 'r' is a staircase of cells, with about 2.% more area"
    with pytest.warns(cem.InputWarning, match=named):
        cem.build(body((40, 40)), basis="spectral").close()
    cem.build(body((40, 40), smooth=False), basis="spectral").close()
    with cem.build(body((40, 40), kind="neumann"), basis="spectral") as model:
        model.solve(0, {"xmax": 1})
        with pytest.warns(cem.InputWarning, match=named):
            assert inflow(model, 1) == pytest.approx(1)


@pytest.mark.parametrize(
    "where",
    ["abs(x - 0.5) < 0.1 and abs(y - 0.5) < 0.1", "y < 0.2 or (y < 0.6 and floor(10 * x) % 2)"],
)
def test_a_box_and_fins_are_no_staircases(where):
    with cem.build(body((10, 10), where, "neumann"), basis="spectral") as model:
        assert inflow(model, 1) == pytest.approx(0.8 if "abs" in where else 1 + 9 * 0.4)


def test_smooth_where_it_has_no_meaning():
    with pytest.raises(cem.InputError, match="smooth of region 'r' must be true or false"):
        body((8, 8), smooth="yes")
    with pytest.raises(cem.InputError, match="only a Robin or Neumann region takes smooth"):
        body((8, 8), kind="dirichlet", smooth=True)
    with pytest.raises(cem.InputError, match="only a contact between two labels takes smooth"):
        cem.Problem(1, cells=(8, 8), contacts=[{"across": "x", "resistance": 1, "smooth": True}])


def test_an_inflow_that_falls_on_a_region_gets_a_remedy_that_works():
    def model(kind):
        river = {"name": "river", "type": kind, "where": "x < 3 and y > 3"}
        problem = cem.Problem(np.ones((10, 4)), (10, 4), "neumann", regions=[river])
        return cem.build(problem, discretization="volumes")

    with model("dirichlet") as taken, pytest.warns(cem.InputWarning, match='"fixed"') as caught:
        taken.solve(0, {"ymax": 1})
    assert "follow" not in str(caught[0].message)
    with model("fixed") as kept:
        assert kept.solve(0, {"ymax": 1}).side_fluxes()["ymax"] == pytest.approx(-10)
