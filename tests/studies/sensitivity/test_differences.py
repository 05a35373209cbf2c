"""Sensitivities against central differences of what the fine solver gives on one rank."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import random_widths
from cem_hpc.parallel.stack import MPI
from cem_hpc.parallel.team import Team

collective = pytest.mark.collective
both = pytest.mark.parametrize("discretization", ["elements", "volumes"])

CELLS = (9, 7, 4)
WIDTHS = random_widths(CELLS, (1.4, 1.0, 0.6))
STEP = 1e-3


def medium(cells, rank=0):
    random, dim = np.random.default_rng(3), len(cells)
    scale = 10 ** random.uniform(-1, 1, (*cells, *[1] * rank))
    if rank < 2:
        return scale * random.uniform(0.5, 2, (*cells, *[dim] * rank))
    roots = random.normal(size=(*cells, dim, dim))
    return scale * (roots @ roots.swapaxes(-1, -2) + np.eye(dim))


def read(solution, probe):
    if isinstance(probe, dict):
        ((kind, name),) = probe.items()
        return (solution.side_fluxes() if kind == "flow" else solution.levels())[name]
    values = solution.probe(np.atleast_2d(probe))
    return values[0] - values[1:].sum()


def check(problem_of, kappa, loads, probes, discretization="volumes", **method):
    """Along a random change of all cells, which no wrong entry can hide in."""

    def data(change):
        scaled = (kappa.T * np.exp(change).T).T
        with cem.FineModel(
            problem_of(scaled), discretization=discretization, comm=MPI.COMM_SELF
        ) as fine:
            return np.array([[read(s, probe) for probe in probes] for s in fine.solve_many(loads)])

    method = {"block": 3, "basis": "spectral"} | method
    with cem.build(problem_of(kappa), discretization=discretization, **method) as model:
        found = model.sensitivities(loads, probes)
        jacobian, cells = model.jacobian(loads, probes), model.cells
    assert found.shape == (len(loads), len(probes), *np.zeros(cells)[jacobian.cells].shape)
    values = data(np.zeros(cells))
    floor = 1e-7 * abs(values).max()  # for data that do not depend on the medium
    np.testing.assert_allclose(jacobian.data, values.ravel(), rtol=1e-6, atol=floor)
    found = found.reshape(jacobian.shape)
    change = np.random.default_rng(4).uniform(-1, 1, cells)
    expected = (data(STEP * change) - data(-STEP * change)).ravel() / (2 * STEP)
    own = change[jacobian.cells]
    for product in (Team().sum(found @ own.ravel()), jacobian.matvec(own)):
        np.testing.assert_allclose(product, expected, rtol=1e-4, atol=floor)
    assert abs(expected).max() > 1e4 * floor
    factors = np.random.default_rng(5).normal(size=len(found))
    np.testing.assert_allclose(
        jacobian.rmatvec(factors).ravel(), factors @ found, atol=1e-4 * floor
    )


def well(*at, rate=1.0):
    return {"at": at, "rate": rate}


SIDES = {
    "xmin": "dirichlet",
    "ymin": [{"type": "dirichlet", "where": "x < 0.7"}, {"type": "robin", "b": "2 * kappa"}],
    "xmax": {"type": "robin", "b": "3 + y"},
    "ymax": {"type": "robin", "b": "(1 + x) * sqrt(kappa)"},
}
LOADS = [
    cem.Load(
        "1 + x", {"xmin": "y", "ymin": [2, 1], "xmax": 3, "ymax": {"ambient": "x"}, "zmax": 2}
    ),
    cem.Load(
        boundary={
            "xmin": 100,
            "ymin": [101, {"ambient": 100}],
            "xmax": 330,
            "ymax": {"ambient": 99},
        }
    ),
    cem.Load(wells=[well(0.31, 0.52, 0.27), well(1.03, 0.23, 0.6, rate=-2.0)]),
    cem.Load(wells=[well(1.39, 0.99, 0.33)]),
]
PROBES = [
    (0.31, 0.52, 0.27),
    (1.39, 0.99, 0.33),  # between a centre and two Robin faces
    (0.01, 0.41, 0.13),
    ((1.03, 0.23, 0.6), (1.21, 0.01, 0.41)),
    *({"flow": side} for side in ("xmin", "ymin", "xmax", "ymax", "zmax")),
]


@pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
@pytest.mark.parametrize(
    ("discretization", "rank", "method"),
    [
        ("volumes", 0, {}),
        pytest.param("volumes", 1, {}, marks=collective),
        ("elements", 0, {"basis": "stabilized", "layers": 1}),
        ("elements", 1, {}),
        pytest.param("elements", 2, {}, marks=collective),
    ],
)
def test_all_kinds_of_side_on_unequal_cells(discretization, rank, method):
    def problem_of(kappa):
        return cem.Problem(kappa, boundary=SIDES, widths=WIDTHS)

    check(problem_of, medium(CELLS, rank), LOADS, PROBES, discretization, **method)


@both
@collective
def test_regions_dead_cells_and_a_floating_piece(discretization):
    kappa = medium((14, 9))
    kappa[9], kappa[2:4, 7:], kappa[12, 3] = 0, 0, 0
    regions = [
        {"name": "river", "type": "dirichlet", "where": "abs(x - 1.5) < 1 and y < 2"},
        {"name": "room", "type": "robin", "b": "kappa / 2", "where": "hypot(x - 6, y - 4) < 1"},
    ]
    sides = {"xmin": "dirichlet", "ymax": {"type": "neumann", "follow": True}}
    pair = [well(10.7, 1.2), well(12.9, 7.7, rate=-1.0)]
    loads = [
        cem.Load(
            "abs(x - 4) < 1 and y < 3",
            {"river": "x", "room": {"ambient": 3}, "ymax": "x < 9"},
            pair,
        ),
        cem.Load(boundary={"river": 50, "xmin": 51, "room": 40}, wells=pair),
        cem.Load(wells=[*pair, well(4.2, 6.9)]),
    ]
    points = [(4.2, 6.9), (10.7, 1.2), (12.9, 7.7), (11.8, 4.3), (5.2, 2.9), (2.6, 6.8)]
    probes = [*points, {"flow": "river"}, {"flow": "room"}, {"flow": "xmin"}]
    check(
        lambda k: cem.Problem(k, (14, 9), sides, regions=regions),
        kappa,
        loads,
        probes,
        discretization,
    )


@both
@pytest.mark.parametrize(
    "sides", ["neumann", {"xmax": "dirichlet"}, {"xmax": {"type": "robin", "b": 2}}]
)
def test_at_most_one_terminal(discretization, sides):
    """Loads with fewer wells than they number are sums of the wells' fields."""
    places = [(0.13, 0.21), (0.52, 0.77), (0.81, 0.34)]
    loads = [
        cem.Load(wells=[well(*a), well(*b, rate=-1.0)]) for a in places for b in places if a != b
    ]
    probes = [places[0], (0.4, 0.43), {"flow": "xmax"}]
    check(
        lambda k: cem.Problem(k, boundary=sides), medium((4, 5), 0), loads, probes, discretization
    )


WELLS = [
    {"name": "I", "type": "well", "path": [[0.2, 0.2, 0.0], [0.5, 0.4, 0.6]], "radius": 1e-3},
    {
        "name": "P",
        "type": "well",
        "path": [[1.2, 0.8, 0.1], [1.2, 0.8, 0.5]],
        "radius": 1e-3,
        "skin": 2,
    },
]


@collective
def test_wells_and_contacts():
    plane = {"x": float(np.cumsum(WIDTHS[0])[2])}
    contacts = [{"resistance": "0.3 + y", "plane": plane}]
    near = (plane["x"] + 0.01, 0.47, 0.33)
    loads = [cem.Load(boundary={"I": 5, "P": 1, "ymax": 2}), cem.Load(1.0, wells=[well(*near)])]
    probes = [near, (0.3, 0.27, 0.2), {"flow": "I"}, {"flow": "P"}, {"flow": "D"}]
    stated = [{"index": 0.2}, {"kh": 0.1}, {"equivalent_radius": 0.02}]
    connections = [{"cell": (6, 1, k), **keys} for k, keys in enumerate(stated)]
    wells = [*WELLS, {"name": "D", "type": "well", "radius": 1e-3, "connections": connections}]

    def problem_of(kappa):
        return cem.Problem(
            kappa, boundary={"ymax": "dirichlet"}, widths=WIDTHS, regions=wells, contacts=contacts
        )

    check(problem_of, medium(CELLS, 1), loads, probes)


@collective
def test_wells_that_are_tied_to_several_cells():
    """The first is shared out between alike cells, and the second has a ring."""
    wells = [
        {"name": "a", "type": "well", "path": [2.8, 2.3], "radius": 0.01},
        {"name": "b", "type": "well", "path": [5.5, 4.5], "radius": 0.1, "skin": -2},
    ]
    kappa = np.random.default_rng(0).uniform(1, 1.05, (9, 8))
    loads = [cem.Load(boundary={"a": {"rate": 2}, "b": 1})]

    def problem_of(values):
        return cem.Problem(values, (9, 8), {"xmin": "dirichlet"}, regions=wells)

    check(problem_of, kappa, loads, [(3.2, 3.1), {"level": "a"}, {"flow": "b"}])


@collective
def test_wells_at_rates_with_and_without_a_given_level():
    shut = {"rate": 0}
    loads = [
        cem.Load(boundary={"I": {"rate": 2}, "P": shut, "ymax": 3}),
        cem.Load(boundary={"I": {"rate": 2}, "P": {"rate": -1.5}, "ymax": {"rate": -0.5}}),
        cem.Load(boundary={"I": shut, "P": 7, "ymax": shut}, wells=[well(0.7, 0.6, 0.1)]),
    ]
    probes = [{"level": "I"}, {"flow": "P"}, {"flow": "ymax"}, (0.6, 0.99, 0.3), (0.3, 0.27, 0.2)]

    def problem_of(kappa):
        return cem.Problem(kappa, boundary={"ymax": "dirichlet"}, widths=WIDTHS, regions=WELLS)

    check(problem_of, medium(CELLS), loads, probes)


@both
@collective
def test_sides_at_rates_on_two_pieces(discretization):
    """`xmin` meets another Dirichlet side, and the piece beyond the wall has only rates."""
    kappa = medium((12, 6))
    kappa[7] = 0
    robin = {"type": "robin", "b": "kappa * (1 + y)"}
    left = [{"type": "dirichlet", "where": "x < 4"}, "neumann"]
    right = [{"type": "dirichlet", "where": "x > 8 and x < 11"}, "neumann"]
    sides = {"xmin": "dirichlet", "ymin": left, "ymax": right, "xmax": robin}
    beyond = {"xmax": {"rate": 1}, "ymax": {"rate": -1}}
    loads = [
        cem.Load(boundary={"xmin": {"rate": 3}, "ymin": ["x", 0], **beyond}),
        cem.Load("x < 7", {"xmin": 1, "xmax": {"rate": 2}, "ymax": [4, 0]}),
    ]
    probes = [{"level": "xmax"}, {"flow": "ymin"}, (0.2, 4.3), (11.9, 2.2), (9.3, 1.4)]
    # With two blocks, a third rank has no cells.
    check(lambda k: cem.Problem(k, (12, 6), sides), kappa, loads, probes, discretization, block=6)
