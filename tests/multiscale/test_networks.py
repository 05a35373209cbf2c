"""The bases with patches on volumes and regions, with a corrector for every load."""

import math
import warnings

import numpy as np
import pytest
from plain_volumes import PlainVolumes

import cem_hpc as cem
from cem_hpc.multiscale.patches import case_loads
from cem_hpc.multiscale.patches.sweep import PatchSweep
from cem_hpc.solvers.solver import Solver

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")]
OWN = {"tolerance": math.inf, "reference": True}


def rough(cells, spread=2.0):
    return np.exp(spread * np.random.default_rng(0).normal(size=cells))


def well(name, *place):
    path = [place] if len(place) == 2 else [(*place[:2], 0.0), place]
    return {"name": name, "type": "well", "path": path, "radius": 1e-3}


def counted(monkeypatch, owner, name):
    """A list that grows with each call of a method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or method(*a, **k))
    return calls


@pytest.mark.parametrize("is_own", [True, False], ids=["own source", "new source"])
@pytest.mark.parametrize(("cells", "threshold"), [((20, 16), 1.0), ((12, 8, 8), 0.3)])
def test_volumes_agree_with_the_uncondensed_method(cells, threshold, is_own):
    dim, kappa, (hole, drain) = len(cells), rough(cells, 1.0), np.zeros((2, *cells), bool)
    kappa[4:8, 4:8] = kappa[1, 2] = 0.0
    hole[9:11, 1:3], drain[10, 6] = True, True
    sides = {"xmin": "dirichlet", "ymin": {"type": "robin", "b": 2.0}}
    regions = [
        {"name": "hole", "type": "dirichlet", "mask": hole},
        {"name": "drain", "type": "robin", "b": 3.0, "mask": drain},
    ]
    data = {"xmin": "y - 0.5", "ymin": 1.0, "xmax": 0.5, "hole": -2.0, "drain": 4.0}

    def outside(cell, axis, upper):
        other = tuple(i + (2 * upper - 1) * (a == axis) for a, i in enumerate(cell))
        if not 0 <= other[axis] < cells[axis]:
            return {
                (0, 0): ("xmin", "dirichlet", 0, lambda *x: x[1] - 0.5),
                (0, 1): ("xmax", "neumann", 0, lambda *x: 0.5),
                (1, 0): ("ymin", "robin", 2.0, lambda *x: 1.0),
            }.get((axis, upper))
        if hole[other]:
            return "hole", "dirichlet", 0, lambda *x: -2.0
        return ("drain", "robin", 3.0, lambda *x: 4.0) if drain[other] else None

    along = np.stack([kappa * ~hole * ~drain] * dim, axis=-1)
    plain = PlainVolumes(along, [np.full(n, 1 / n) for n in cells], (0,) * dim, outside)
    plain.solve(0 * kappa)
    boundary, source = plain.load, 30 * rough(cells, 0.5) * (kappa > 0)
    fine = plain.solve(source)
    expected = plain.multiscale((4,) * dim, threshold, 1, plain.load if is_own else boundary)
    problem = cem.Problem(kappa, (1,) * dim, sides, regions=regions)
    method = {"block": 4, "layers": 1, "threshold": threshold, "discretization": "volumes"}
    with cem.build(problem, loads=[cem.Load(source, data)] * is_own, **method) as model:
        u = model.solve(source, data).gather()
    assert np.nanmax(abs(expected - fine)) > 1e-5
    np.testing.assert_allclose(u, expected, atol=1e-9)


def porous(cells):
    """Many pieces: some with a tie and no link, and some in the plane between two elements."""
    return rough(cells) * (np.random.default_rng(1).random(cells) < 0.75 - 0.3 * (len(cells) - 2))


DISC = "hypot(x - 0.42, y - 0.55) < 0.17"
HOLES = [
    {"name": "a", "type": "dirichlet", "where": DISC},
    {"name": "b", "type": "robin", "b": 5.0, "where": "hypot(x - 0.8, y - 0.2) < 0.12"},
]
MODELS = {
    "holes, elements": ({"regions": HOLES}, {"a": "x", "b": "y"}, "elements"),
    "holes, volumes": ({"regions": HOLES}, {"a": "x", "b": "y"}, "volumes"),
    "follow": (
        {"boundary": {"xmin": "dirichlet", "ymax": {"type": "dirichlet", "follow": True}}},
        {"ymax": "2 * x"},
        "elements",
    ),
    "wells and a contact": (
        {"regions": [well("a", 0.26, 0.3), well("b", 0.82, 0.17), well("c", 0.92, 0.23)]}
        | {"contacts": [{"plane": {"x": 0.5}, "resistance": 2.0}]},
        {"a": 3.0, "b": {"rate": -1.0}},
        "volumes",
    ),
    "fixed and leaky cells": (
        {
            "regions": [
                {"name": "a", "type": "fixed", "where": "x > 0.45 and y > 0.4"},
                {
                    "name": "b",
                    "type": "leaky",
                    "conductance": 2.0,
                    "where": "abs(y - 0.5) < 0.05 and x < 0.45",
                },
            ]
        },
        {"a": "x * y", "b": "1 - x"},
        "volumes",
    ),
}


def model_named(name, cells=(20, 15)):
    keys, data, discretization = MODELS[name]
    kappa = rough(cells)
    kappa[:6, -3:] = 0.0
    problem = cem.Problem(kappa, (1, 1), **{"boundary": {"xmin": "dirichlet"}} | keys)
    return problem, {"xmin": "y"} | data, discretization


@pytest.mark.parametrize("name", MODELS)
def test_patches_that_cover_the_box_are_exact_for_every_load(name, common_path):
    problem, data, discretization = model_named(name)
    own = cem.Load("5 + 9 * x", data, [{"at": (0.12, 0.1), "rate": 1.0}])
    with cem.build(problem, block=5, layers=4, loads=[own], discretization=discretization) as model:
        model.save(common_path / "b.h5")
        assert model.solve_many(**OWN)[0].error_energy < 1e-8
    new = [
        cem.Load("-10 - 18 * x", data | {"xmin": "y^2"}),
        cem.Load(0.0, {"xmin": 1.0, "ymin": "x"}, [{"at": (0.25, 1 / 3), "rate": 2.0}]),
        cem.Load("50 * (abs(x - 0.6) < 0.04) * (abs(y - 0.1) < 0.04)", {"xmin": 2.0}),
    ]
    with cem.load(common_path / "b.h5") as model:
        for solution in model.solve_many([own, *new], **OWN):
            assert solution.iterations == 0 and solution.error_energy < 1e-8
        assert model.solve("sin(9 * y)", **OWN).error_energy > 1e-3  # new, and all over the box


@pytest.mark.parametrize("cells", [(20, 15), (10, 10, 5), (10, 15, 1)])
def test_volumes_are_exact_among_many_pieces(cells):
    problem = cem.Problem(
        porous(cells), (1,) * len(cells), {"xmin": "dirichlet", "ymax": "dirichlet"}
    )
    with cem.build(problem, block=5, layers=4, discretization="volumes") as model:
        assert model.info["method"]["basis"] == "stabilized"
        assert model.solve(0.0, {"xmin": "y", "ymax": "x^2"}, **OWN).error_energy < 1e-8


@pytest.mark.parametrize("name", ["holes, elements", "follow"])
def test_the_papers_basis_carries_the_data_of_regions_but_no_source(name):
    problem, data, _ = model_named(name)
    with cem.build(problem, basis="paper", block=5, layers=4, loads=[cem.Load(1.0)]) as model:
        assert model.solve(0.0, data, **OWN).error_energy < 1e-8
        assert model.solve(1.0, **OWN).error_energy > 1e-3
        rated = model.solve(0.0, data | {"xmin": {"rate": 1.0}}, **OWN)
        assert rated.iterations == 0 and rated.error_energy < 1e-8
        own, iterated = (model.conductances(tolerance=t) for t in (math.inf, 1e-10))
        assert scaled_error(own, iterated) < 1e-8


@pytest.mark.parametrize("discretization", ["elements", "volumes"])
def test_each_layer_gains_a_factor_whatever_the_contrast(discretization):
    channels = np.zeros((42, 42), bool)
    channels[3:39, 6::12] = channels[9::12, 2:5] = True  # some lie in the planes between elements
    for contrast in (1e2, 1e7):
        problem, errors = cem.Problem(np.where(channels, contrast, 1.0), (1, 1), "dirichlet"), []
        for layers in (1, 2, 3):
            keys = {"block": 6, "layers": layers, "discretization": discretization}
            with cem.build(problem, loads=[cem.Load(1.0)], **keys) as model:
                errors.append(model.solve_many(**OWN)[0].error_energy)
        assert errors[0] < 3e-2 and errors[1] < errors[0] / 8 and errors[2] < errors[1] / 8


@pytest.mark.parametrize("name", ["holes, elements", "fixed and leaky cells"])
def test_new_boundary_values_solve_no_patch_and_give_the_same_answer(name, monkeypatch):
    problem, data, discretization = model_named(name)
    loads = [cem.Load(0.0, data | {"xmin": f"sin({k} * y)", "ymin": f"x^{k}"}) for k in (1, 2, 3)]
    keys = {"block": 5, "layers": 1, "discretization": discretization}
    with cem.build(problem, loads=loads, **keys) as model:
        expected = [solution.gather() for solution in model.solve_many()]
    with cem.build(problem, **keys) as model:
        patches = counted(monkeypatch, PatchSweep, "solve")
        model.solve(0.0, {"xmin": 1.0, "a": 2.0})  # levels need only the terminals' correctors
        assert not patches
        found = [model.solve_many([load])[0].gather() for load in loads[:2]]
        patches.clear()
        found.append(model.solve_many(loads[2:])[0].gather())
    assert not patches
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_level_that_all_terminals_of_volumes_share_costs_no_accuracy():
    """Otherwise the strong wells' errors would swamp the flow from one in a tight cell."""
    kappa = rough((30, 30), 1.0)
    kappa[15, 15] = 1e-8
    wells = [well("a", 0.11, 0.21), well("b", 0.81, 0.71), well("tight", 0.51, 0.51)]
    with cem.build(cem.Problem(kappa, (1, 1), regions=wells), block=5, layers=1) as model:
        assert model.solve(0.0, {"tight": 1.0}, **OWN).error_energy < 1e-4


def test_sources_beyond_the_room_for_them_go_without_correctors(monkeypatch):
    monkeypatch.setattr(case_loads, "MOST_COVERS", 2)
    loads = [cem.Load(source) for source in ("x", "3 * x", "y", "x * y")]
    with cem.build(
        cem.Problem(rough((12, 12)), (1, 1), "dirichlet"), block=4, loads=loads
    ) as model:
        assert [s.error_energy < 1e-8 for s in model.solve_many(**OWN)] == [True] * 3 + [False]


def well_field(boundary="neumann"):
    places = np.random.default_rng(2).uniform(0.05, 0.95, (12, 2))
    wells = [well(f"w{k}", *place) for k, place in enumerate(places.tolist())]
    return cem.Problem(rough((36, 36), 1.0), (1, 1), boundary, regions=wells)


def scaled_error(found, exact):
    return (abs(found - exact) / np.sqrt(np.outer(*[exact.diagonal()] * 2))).max()


@pytest.mark.parametrize("name", MODELS)
def test_the_conductances_of_the_coarse_system_are_exact_with_such_patches(name, monkeypatch):
    problem, _, discretization = model_named(name)
    with cem.FineModel(problem, discretization=discretization) as fine:
        exact = fine.conductances(tolerance=1e-10)
    steps = counted(monkeypatch, Solver, "solve")
    with cem.build(problem, block=5, layers=4, discretization=discretization) as model:
        assert scaled_error(model.conductances(tolerance=math.inf), exact) < 1e-9
    assert not steps


def test_a_basis_without_patches_iterates_its_conductances_under_any_tolerance():
    with cem.build(well_field()) as model:
        found = model.conductances(tolerance=math.inf)
        assert scaled_error(found, model.conductances(tolerance=1e-10)) < 1e-5


def test_conductances_are_iterated_only_where_their_estimate_falls_short(monkeypatch):
    with cem.FineModel(well_field()) as fine:
        exact = fine.conductances(tolerance=1e-10)
    solves, iterated = counted(monkeypatch, Solver, "solve"), []
    for looser in (10, 0.5, 1e-3):
        with cem.build(well_field(), block=6, layers=1) as model:
            own = scaled_error(model.conductances(tolerance=math.inf), exact)
            solves.clear()
            assert scaled_error(model.conductances(tolerance=looser * own), exact) < looser * own
        iterated.append(sum(len(call[1]) for call in solves) - 8)
    assert 1e-6 < own < 1e-3
    assert iterated[0] == 0 < iterated[1] < 12 <= iterated[2]


@pytest.mark.parametrize("boundary", ["neumann", {"xmin": "dirichlet"}], ids=["closed", "open"])
def test_rates_flow_without_iteration_but_are_iterated_by_default(boundary, monkeypatch):
    rates = {f"w{k}": (-1.0) ** k for k in range(12)}
    data = {name: {"rate": rate} for name, rate in rates.items()}
    with cem.FineModel(well_field(boundary)) as fine:
        exact = fine.solve(0.0, data).levels()
    with cem.build(well_field(boundary), block=6, layers=2) as model, warnings.catch_warnings():
        warnings.simplefilter("error")
        steps = counted(monkeypatch, Solver, "solve")
        own = model.solve(0.0, data, **OWN)
        assert not steps and own.error_energy < 1e-3
        assert own.estimate == pytest.approx(own.error_energy, rel=0.5)
        assert own.levels() == pytest.approx(exact, abs=1e-5)
        flows = own.side_fluxes()
        assert {name: -flows[name] for name in rates} == pytest.approx(rates, rel=1e-6)
        assert model.solve(0.0, data, reference=True).error_energy < 1e-6
