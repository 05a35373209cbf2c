"""Cells that do not conduct, and the pieces that they cut off."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

import cem_hpc as cem
from cases import MIXED_DATA, medium, mixed_pair

pytestmark = pytest.mark.collective

SOLVERS = ["fine", "spectral"]
DROP = {"xmin": "dirichlet", "xmax": "dirichlet"}


def model_of(problem, solver):
    return cem.FineModel(problem) if solver == "fine" else cem.build(problem, basis=solver, block=4)


def solve(model, *data, **more):
    options = {"tolerance": 1e-9} if isinstance(model, cem.Model) else {}
    return model.solve(*data, **more, **options)


def channel_and_islands():
    """Unit cells: a channel along x, an island across elements, and one inside an element."""
    kappa = np.zeros((16, 12))
    kappa[:, :2], kappa[3:13, 5], kappa[5:7, 9:11] = 2.0, 0.5, 1.0
    return cem.Problem(kappa, (16, 12), DROP)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("cells", "share", "rank"), [((20, 16), 0.4, 2), ((8, 7, 9), 0.08, 1)])
def test_agrees_with_the_plain_solver(cells, share, rank, solver):
    conducts = np.random.default_rng(3).random(cells) < share
    coefficient = (medium(cells, rank).T * conducts.T).T
    problem, plain = mixed_pair(coefficient, (1.0,) * len(cells), source=lambda *x: 0.0)
    matrix, robin = plain.whole[:2]
    # The plain solver gets only the nodes whose piece is tied down, and no inflow on the others.
    labels = connected_components(matrix != 0)[1]
    tied = np.isin(labels, labels[plain.fixed | robin.any(axis=1)])
    data = {"xmin": MIXED_DATA["xmin"], "ymin": [MIXED_DATA["xmin"], 0]}
    data |= dict.fromkeys(["xmax", "ymax"], MIXED_DATA["default"])
    kinds = plain.kind
    plain.kind = lambda side, x: kinds(side, x).replace("neumann", "sealed")
    natural = plain.assemble([0] * len(cells), cells, plain.cells)[4]
    lift = plain.g * plain.fixed
    exact = lift + plain.solve_on(tied & ~plain.fixed, matrix, natural - matrix @ lift)
    assert (np.diag(matrix)[~tied] > 0).any()
    with model_of(problem, solver) as model:
        solution = solve(model, boundary=data)
    u = solution.gather().ravel()
    assert (np.isnan(u) == ~tied).all()
    assert plain.energy(np.where(tied, u - exact, 0)) < 1e-8 * plain.energy(exact)
    assert solution.energy_norm == pytest.approx(plain.energy(exact), rel=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_floating_piece_is_nan_without_a_load_and_of_zero_mean_with_one(solver):
    wells = [{"at": (3, 5.5), "rate": 1.0}, {"at": (13, 5.5), "rate": -1.0}]
    with model_of(channel_and_islands(), solver) as model:
        solution = solve(model, boundary={"xmin": 116, "xmax": 100, "ymax": 5}, wells=wells)
        flows = solution.side_fluxes()
    u, x = solution.gather(), np.arange(17.0)
    expected = np.full((17, 13), np.nan)
    expected[:, :3], expected[3:14, 5:7] = 116 - x[:, None], 2 * (8 - x[3:14, None])
    np.testing.assert_allclose(u, expected, atol=1e-6)
    assert list(flows.values()) == pytest.approx([-4, 4, 0, 0], abs=1e-6)
    assert solution.l2_norm**2 == pytest.approx(2 * (116**3 - 100**3) / 3 + 1000 / 3, rel=1e-8)
    probes = solution.probe([(4, 2), (4, 2.5), (6, 10), (4.5, 6)])
    np.testing.assert_allclose(probes, [112, np.nan, np.nan, 7], atol=1e-6)
    flux = np.zeros((16, 12, 2))
    flux[:, :2, 0], flux[3:13, 5, 0] = 2, 1
    np.testing.assert_allclose(solution.flux(), flux[solution.cells], atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_loads_without_a_solution_are_refused_with_their_place(solver):
    with model_of(channel_and_islands(), solver) as model:
        with pytest.raises(cem.InputError, match=r"piece that holds cell \(3, 5\).* is 10 "):
            model.solve(1.0)
        wells = [{"at": (1, 1), "rate": 1}, {"at": (8, 3.5), "rate": 1}]
        with pytest.raises(cem.InputError, match=r"well 2 of load 'a', at \(8.0, 3.5\)"):
            model.solve(wells=wells, name="a")
        assert sum(solve(model, "y < 4").side_fluxes().values()) == pytest.approx(32)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sealed_wall_stops_the_flow(solver):
    kappa = medium((12, 9))
    kappa[5] = 0
    with model_of(cem.Problem(kappa, (1, 1), DROP), solver) as model:
        solution = solve(model, boundary={"xmin": 3, "xmax": 1})
        assert set(solution.side_fluxes().values()) == {0}
    u = solution.gather()
    assert (u[:6] == 3).all() and (u[6:] == 1).all() and solution.energy_norm == 0
    assert np.isnan(solution.probe([(5.5 / 12, 0.5)])).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_dead_cells_are_the_limit_of_poor_ones(solver):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 12, 12)), 1)
    pores = noise > np.quantile(noise, 0.7)

    def outflow(kappa, solver):
        with model_of(cem.Problem(kappa, (1, 1, 1), DROP), solver) as model:
            return solve(model, boundary={"xmin": 1}).side_fluxes()["xmax"]

    assert outflow(1.0 * pores, solver) == pytest.approx(outflow(pores + 1e-9, "fine"), rel=1e-6)
