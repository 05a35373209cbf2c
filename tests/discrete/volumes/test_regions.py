"""Regions, wells and sides that follow the live cells, with both discretizations."""

import math

import numpy as np
import pytest
from plain_volumes import PlainVolumes

import cem_hpc as cem
from cases import random_widths
from cem_hpc.parallel.stack import MPI
from support import ROOT, python

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("error::cem_hpc.InputWarning"),
    # These tests put a source on all cells, to show that the regions' cells take none.
    pytest.mark.filterwarnings("ignore:.*of the source falls on"),
]
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])

CELLS = (14, 11, 6)
KAPPA = 10 ** np.random.default_rng(5).uniform(-1, 1, (*CELLS, 1)) * [1, 2, 0.5]
WIDTHS = random_widths(CELLS, (1.4, 1.0, 0.6))
MASKS = {name: np.zeros(CELLS, bool) for name in ("river", "room", "heater")}
MASKS["river"][:, 2, 4:] = MASKS["room"][3:11, 6:9, 1:3] = MASKS["heater"][6:8, 3:5, :5] = True
REGIONS = [
    {"name": "river", "type": "dirichlet", "mask": MASKS["river"]},
    {"name": "room", "type": "robin", "b": 7.0, "mask": MASKS["room"]},
    {"name": "heater", "type": "neumann", "mask": MASKS["heater"]},
]
DATA = {"river": "1 + x", "room": {"ambient": -2}, "heater": "3 * z", "ymax": 0.5}


def three_regions():
    return cem.Problem(KAPPA, boundary={"ymax": "dirichlet"}, widths=WIDTHS, regions=REGIONS)


def test_regions_across_ranks_agree_with_the_plain_solver():
    kinds = {
        "river": ("dirichlet", 0.0, lambda x, y, z: 1 + x),
        "room": ("robin", 7.0, lambda x, y, z: -14.0),
        "heater": ("neumann", 0.0, lambda x, y, z: 3 * z),
    }

    def outside(cell, axis, upper):
        other = tuple(i + (2 * upper - 1) * (a == axis) for a, i in enumerate(cell))
        if not 0 <= other[axis] < CELLS[axis]:
            return (axis, upper) == (1, 1) and ("ymax", "dirichlet", 0.0, lambda x, y, z: 0.5)
        return next((name, *kinds[name]) for name, mask in MASKS.items() if mask[other])

    plain = PlainVolumes(
        KAPPA * ~sum(MASKS.values(), False).astype(bool)[..., None], WIDTHS, (0, 0, 0), outside
    )
    expected = plain.solve(np.full(CELLS, 2.0))
    with cem.build(three_regions(), discretization="volumes", block=4) as model:
        solution = model.solve(2.0, DATA, tolerance=1e-10)
        flows = solution.side_fluxes()
    np.testing.assert_allclose(solution.gather(), expected, atol=1e-7)
    assert flows == pytest.approx(dict.fromkeys(flows, 0.0) | plain.outflows(expected), abs=1e-7)


def test_elements_across_ranks_agree_with_one_rank():
    with cem.FineModel(three_regions(), comm=MPI.COMM_SELF) as fine:
        expected = fine.solve(2.0, DATA)
        flows = expected.side_fluxes()
    with cem.build(three_regions(), block=4) as model:
        solution = model.solve(2.0, DATA, tolerance=1e-10)
        assert solution.side_fluxes() == pytest.approx(flows, abs=1e-7)
    np.testing.assert_allclose(solution.gather(), expected.u, atol=1e-7)


def test_on_seven_ranks():
    if MPI.COMM_WORLD.size > 1:
        pytest.skip("it starts ranks of its own")
    tests = ("-q", "-x", "-p", "no:cacheprovider", __file__, "-k", "across_ranks")
    python("-m", "pytest", *tests, ranks=7, cwd=ROOT, timeout=300)


@both
def test_the_flows_balance_even_at_a_loose_tolerance(discretization):
    volumes = np.einsum("i,j,k->ijk", *WIDTHS)
    with cem.build(three_regions(), discretization=discretization) as model:
        flows = model.solve(2.0, DATA, tolerance=1e-3).side_fluxes()
    assert sum(flows.values()) == pytest.approx(2 * volumes[sum(MASKS.values()) == 0].sum(), 1e-10)


@both
def test_a_region_acts_as_the_side_that_it_stands_for(discretization):
    kappa = np.random.default_rng(2).uniform(1, 9, (12, 9))
    kinds = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 2.0}}
    data = {"xmin": "y", "xmax": {"ambient": 3}}
    regions = [
        {"name": "left", "type": "dirichlet", "where": "x < 0"},
        {"name": "right", "type": "robin", "b": 2.0, "where": "x > 12"},
    ]
    padded = np.pad(kappa, ((2, 1), (0, 0)), constant_values=1)
    inner = cem.Problem(padded, (15, 9), "neumann", origin=(-2, 0), regions=regions)
    with cem.FineModel(cem.Problem(kappa, (12, 9), kinds), discretization=discretization) as fine:
        expected = fine.solve(0.1, data).gather()
    with cem.build(inner, discretization=discretization) as model:
        found = model.solve(0.1, {"left": "y", "right": {"ambient": 3}}, tolerance=1e-10).gather()
    # On a region's faces, elements lump `b` onto the nodes.
    np.testing.assert_allclose(
        found[2:-1], expected, atol=1e-8 if discretization == "volumes" else 0.02
    )


@both
def test_iso_10211_case_4(discretization):
    """An iron bar through an insulating wall. The standard gives 0.540 W, and 0.805 at its end."""

    def run(length, cells, reverse=False):
        return {"cells": cells, "length": length, "growth": 1.25, "reverse": reverse}

    # A quarter of the wall, with the bar's axis at x = z = 0.
    widths = [
        [run(0.05, 9, True), run(0.45, 17)],
        [run(0.1, 10), run(0.1, 10, True), run(0.4, 16)],
        [run(0.025, 6, True), run(0.475, 17)],
    ]
    bar = "x < 0.05 and z < 0.025"
    air = {"name": "air", "type": "robin", "b": 10, "where": f"y > 0.2 and not ({bar})"}
    kinds = {key: {"type": "robin", "b": 10} for key in ("ymin", "ymax")}
    problem = cem.Problem(f"where({bar}, 50, 0.1)", boundary=kinds, widths=widths, regions=[air])
    with cem.build(problem, discretization=discretization) as model:
        solution = model.solve(0, {key: {"ambient": 1} for key in ("air", "ymax")})
        assert 4 * solution.side_fluxes()["ymin"] == pytest.approx(0.540, rel=0.01)
    assert solution.probe([(0, 0, 0)]) == pytest.approx([0.805], rel=0.01)


@pytest.mark.parametrize("skin", [0.0, 2.5])
def test_thiem_s_drawdown(skin):
    """In an anisotropic layer, the lines of equal head are ellipses."""
    kx, ky, thickness, radius = 4.0, 1.0, 6.0, 0.1
    well = {
        "name": "w",
        "type": "well",
        "path": [(0, 0, 0), (0, 0, 6)],
        "radius": radius,
        "skin": skin,
    }
    kinds = {"default": "dirichlet", "zmin": "neumann", "zmax": "neumann"}
    widths = [[10.0] * 41, [6.0] * 41, [1.0, 5.0]]
    problem = cem.Problem(
        [kx, ky, 0.1], boundary=kinds, widths=widths, origin=(-205, -123, 0), regions=[well]
    )
    # In the coordinates that make the layer isotropic, the well's mean radius is 3/4 of its own.
    head = f"log(hypot(x / 2, y) / {0.75 * radius}) + {skin}"
    with cem.build(problem) as model:
        solution = model.solve(0, dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), head) | {"w": 0})
        rate = solution.side_fluxes()["w"]
    assert rate == pytest.approx(2 * math.pi * math.sqrt(kx * ky) * thickness, rel=3e-3)


@both
def test_a_sphere_s_resistance_converges(discretization):
    """Held at 1, with `u = a / r` on the far sides, an eighth of it gives off `π a / 2`."""
    ball = {"name": "ball", "type": "dirichlet", "where": "x^2 + y^2 + z^2 < 0.25"}
    far, errors = ("xmax", "ymax", "zmax"), []
    for n in (8, 32):
        problem = cem.Problem(
            1.0, boundary=dict.fromkeys(far, "dirichlet"), cells=(n, n, n), regions=[ball]
        )
        with cem.build(problem, discretization=discretization) as model:
            data = dict.fromkeys(far, "0.5 / sqrt(x^2 + y^2 + z^2)") | {"ball": 1}
            errors.append(abs(model.solve(0, data).side_fluxes()["ball"] / (math.pi / 4) + 1))
    assert errors[1] < min(errors[0] / 2.5, 0.07)


@both
def test_recharge_follows_the_land_surface(discretization):
    kappa = np.ones((20, 10))
    kappa[10:, 7:] = kappa[4:6, 9:] = 0.0
    kinds = {"xmin": "dirichlet", "ymax": {"type": "neumann", "follow": True}}
    with cem.build(cem.Problem(kappa, (1000, 50), kinds), discretization=discretization) as model:
        flows = model.solve(0, {"ymax": 1.0}).side_fluxes()
    assert (flows["xmin"], flows["ymax"]) == pytest.approx((1000, -1000))


@both
def test_a_basis_file_keeps_its_regions(discretization, tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "basis.h5"
    with cem.build(three_regions(), discretization=discretization) as model:
        expected = model.solve(2.0, DATA).side_fluxes()
        model.save(path)
    with cem.load(path, comm=MPI.COMM_SELF) as model:
        assert model.solve(2.0, DATA).side_fluxes() == pytest.approx(expected, abs=1e-6)


def well(**keys):
    return {"name": "w", "type": "well", "path": [(0.3, 0.3)], "radius": 0.001, **keys}


def held(name="a", where="x < 0.2"):
    return {"name": name, "type": "dirichlet", "where": where}


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ([held(where="x > 2")], "region 'a' holds no cell"),
        ([held(), held("b", "y < 0.2")], "the regions 'a' and 'b' overlap"),
        ([held(), held(where="y < 0.2")], "two regions are named 'a'"),
        ([held("xmin")], "region 'xmin' has a name that is kept for the sides"),
        ([held(where="x > 0.9")], "region 'a' touches no cell that conducts"),
        ([well(path=[(1.5, 0.3)])], "the path of well 'w'.*outside"),
        ([well(path=[(0.9, 0.3)])], "well 'w' is open only in cells that do not conduct"),
        (
            [{"name": "w", "type": "well", "connections": [{"cell": (3, 3), "radius": 0.05}]}],
            "well 'w': its radius is too large for cell",
        ),
        ([well(skin=-9)], "well 'w': its radius, with its negative skin, acts as one of 8.1"),
    ],
)
def test_a_faulty_region_is_named(regions, message):
    with pytest.raises(cem.InputError, match=message):
        cem.build(cem.Problem("x < 0.7", cells=(10, 10), regions=regions))
