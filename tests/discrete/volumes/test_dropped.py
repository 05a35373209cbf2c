"""Data that is not applied gets a warning, and the remedy that it names gives the right value."""

import warnings

import numpy as np
import pytest

import cem_hpc as cem
from cem_hpc.parallel.stack import MPI

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])


def told(problem, *loads, **method):
    """The warnings that some loads get, and their solutions."""
    with cem.build(problem, **{"basis": "spectral", "block": 4, **method}) as model:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", cem.InputWarning)
            solutions = model.solve_many(loads, tolerance=1e-9)
        flows = solutions[0].side_fluxes()
    return [str(warning.message) for warning in caught], solutions[0], flows


def terrace(follow):
    kappa = np.full((20, 4, 4), 5.0)
    kappa[10:, :, 3] = 0.0
    kinds = {"xmin": "dirichlet", "zmax": {"type": "neumann", "follow": follow}}
    return cem.Problem(kappa, (1000, 1000, 40), kinds)


@both
def test_recharge_on_a_dead_top(discretization):
    load = cem.Load(boundary={"xmin": 10, "zmax": 1e-3}, name="rain")
    (text,), _, flows = told(terrace(False), load, discretization=discretization)
    assert "load 'rain', 50% of the inflow through zmax" in text and '"follow": True' in text
    assert flows["xmin"] == pytest.approx(500)
    texts, solution, flows = told(terrace(True), load, discretization=discretization)
    assert (texts, flows["xmin"]) == ([], pytest.approx(1000))
    # Dupuit's head at the far end is 10 + 375 / 200 + 125 / 150, and the step adds a little.
    assert solution.probe([(1000, 500, 5)]) == pytest.approx([12.73], abs=0.03)


def test_many_loads_get_one_warning_with_the_worst_share(tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    inflows = [1, "x", "x < 500", "where(x < 500, 1, -1)"]
    with cem.build(terrace(False), loads=[cem.Load(0, {"zmax": q}) for q in inflows]) as model:
        model.save(path)
    with cem.load(path) as model, pytest.warns(cem.InputWarning) as caught:
        model.solve_many()
    (text,) = (str(warning.message) for warning in caught)
    assert "load 'load1', 75% of" in text and text.endswith("2 more load(s)")


@both
def test_a_source_on_dead_cells_and_in_a_region(discretization):
    pond = {"name": "pond", "type": "dirichlet", "where": "x < 1"}
    problem = cem.Problem(
        "x < 7", widths=[[1, 2, 2, 2, 3], [1] * 9], boundary="neumann", regions=[pond]
    )
    for source in (2.0, np.full((5, 9), 2.0)):
        (text,), _, flows = told(problem, cem.Load(source), discretization=discretization)
        assert "40% of the source falls on cells that do not conduct or that regions" in text
        assert flows["pond"] == pytest.approx(0.6 * 180)
    assert told(problem, cem.Load("x > 1 and x < 7"), discretization=discretization)[0] == []


def test_only_the_faces_of_its_own_part_count():
    kinds = {"ymin": "dirichlet", "ymax": [{"type": "dirichlet", "where": "x < 0.5"}, "neumann"]}
    problem = cem.Problem("y < 0.9 or abs(x - 0.5) < 0.4", cells=(10, 10), boundary=kinds)
    (text,), *_ = told(problem, cem.Load(boundary={"ymax": [0, 3]}))
    assert "20% of the inflow through ymax" in text


@both
def test_the_air_of_iso_10211_case_4_is_no_dead_cell(discretization):
    """test_regions.py has the standard's values, on a finer grid."""
    bar = "abs(x - 0.5) < 0.05 and abs(z - 0.5) < 0.025"
    across = [[0.2, 0.25, 0.1, 0.25, 0.2], [0.1] * 6, [0.275, 0.2, 0.05, 0.2, 0.275]]
    kinds = {side: {"type": "robin", "b": 10} for side in ("ymin", "ymax")}
    medium, flows = f"where({bar}, 50, where(y < 0.2, 0.1, 0))", []
    air = {"name": "air", "type": "robin", "b": 10, "where": f"y > 0.2 and not ({bar})"}
    for regions, expected in (([], 1), ([air], 0)):
        problem = cem.Problem(medium, boundary=kinds, widths=across, regions=regions)
        data = {name: {"ambient": 1} for name in ["ymax", "air"][: 1 + len(regions)]}
        texts, _, found = told(problem, cem.Load(0, data), discretization=discretization)
        texts = [text for text in texts if "maximum principle" not in text]
        assert len(texts) == expected
        assert all("99.5% of the Robin side ymax" in t and "a region of type" in t for t in texts)
        flows.append(found["ymin"])
    assert flows[1] > 10 * flows[0]


@both
def test_a_drop_across_a_rock_is_quiet(discretization):
    pores = np.zeros((12, 12, 12))
    pores[:, 2:4, 2:4] = pores[:2, 8, 8] = pores[5, 9, 9] = 1.0
    problem = cem.Problem(pores, boundary={"xmin": "dirichlet", "xmax": "dirichlet"})
    texts, _, flows = told(problem, cem.Load(0, {"xmin": 1}), discretization=discretization)
    assert (texts, flows["xmax"]) == ([], pytest.approx(4 / 144))


def test_a_dirichlet_side_that_is_wholly_lost():
    kinds, load = {"xmin": "dirichlet", "xmax": "dirichlet"}, cem.Load(0, {"xmax": 1})
    (text,), *_ = told(cem.Problem("x < 0.8", cells=(10, 8), boundary=kinds), load)
    assert "100% of the Dirichlet side xmax" in text
    sea = [{"name": "sea", "type": "dirichlet", "where": "x > 0.8"}]
    (text,), *_ = told(cem.Problem(1, cells=(10, 8), boundary=kinds, regions=sea), load)
    assert "all of the Dirichlet side xmax" in text
    kinds["xmax"] = {"type": "dirichlet", "follow": True}
    texts, _, flows = told(cem.Problem("x < 0.8", cells=(10, 8), boundary=kinds), load)
    assert (texts, flows["xmin"]) == ([], pytest.approx(1 / 0.8))


def test_what_a_side_that_follows_still_loses():
    kinds = {"ymin": "dirichlet", "ymax": {"type": "neumann", "follow": True}}
    clipped = cem.Problem("x < 0.8 and y < 0.7", cells=(10, 10), boundary=kinds)
    assert told(clipped, cem.Load(0, {"ymax": 1}))[0] == []
    (text,), *_ = told(clipped, cem.Load(0, {"ymax": np.ones(10)}))
    assert "20% of the inflow" in text and '"follow": True' not in text
    river = [{"name": "river", "type": "dirichlet", "where": "x < 0.1 and y > 0.9"}]
    problem = cem.Problem(1, cells=(10, 10), boundary=kinds, regions=river)
    (text,), _, flows = told(problem, cem.Load(0, {"ymax": 1}))
    assert "10% of the inflow" in text and flows["ymax"] == pytest.approx(-0.9)


def test_a_well_in_a_clay_layer():
    kappa = np.full((11, 11, 3), 10.0)
    kappa[:, :, 1] = 1e-4
    kinds = {"default": "dirichlet", "zmin": "neumann", "zmax": "neumann"}
    problem = cem.Problem(kappa, (1100, 1100, 30), kinds)
    inside, on_top = (cem.Load(wells=[{"at": (550, 550, z), "rate": -500}]) for z in (15, 20))
    (text,) = (text for text in told(problem, inside, on_top)[0] if "tighter" in text)
    assert "50,000 times tighter" in text and ': set discretization="volumes"' in text
    assert "more load" not in text
    texts, solution, _ = told(problem, inside, discretization="volumes")
    assert (texts, solution.gather()[5, 5, 1]) == ([], pytest.approx(-1239, abs=0.5))


@pytest.mark.parametrize("seal", [0.0, 1e-6])
def test_a_well_behind_a_corner(seal):
    kappa = np.full((24, 24), seal)
    kappa[:18, :18] = kappa[18:20, 18:20] = 1.0
    problem = cem.Problem(kappa, (24, 24), {"xmin": "dirichlet"})

    def corner_warnings(*wells):
        load = cem.Load(wells=[{"at": (x, x), "rate": rate} for x, rate in wells])
        return [text for text in told(problem, load)[0] if "must pass" in text]

    (text,) = corner_warnings((5, 3), (19, 1))
    assert "the well at (19, 19)" in text and 'discretization="volumes"' in text
    assert corner_warnings((5, 1)) == corner_warnings((18.5, 1), (19.5, -1)) == []
