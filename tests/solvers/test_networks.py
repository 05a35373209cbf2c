"""The solver on networks that are no finite elements, against SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from cem_hpc.parallel.team import Team
from cem_hpc.solvers import aggregates as boxes
from cem_hpc.solvers.aggregates import Aggregates
from cem_hpc.solvers.coarse_level import CoarseMatrix, coarse_factorization
from cem_hpc.solvers.continuous import continuous_modes, galerkin_matrix
from cem_hpc.solvers.cycle import cycle, half_cycle
from cem_hpc.solvers.modes import Selection, element_modes
from cem_hpc.solvers.solver import Solver
from networks import random_network

pytestmark = pytest.mark.collective


def coarse_spaces(network):
    return Aggregates.of(element_modes(network.lattice, Selection(None, 0.3, 32)), network)


def error_and_outcome(solver, whole):
    layout, live = solver.network.layout, whole.diagonal() > 0
    load = np.random.default_rng(1).normal(size=live.size) * live
    exact = spsolve((whole + sp.diags(1.0 * ~live)).tocsc(), load)
    own, field = np.zeros((2, 1, layout.nodes.size))
    own[0, layout.owned] = load.reshape(layout.grid.box.nodes.shape)[
        layout.owned_nodes.slices
    ].ravel()
    outcome = solver.solve(field, own, 1e-7)
    miss = layout.gather(field[0]).ravel() - exact
    return np.sqrt(miss @ whole @ miss / (exact @ load)), outcome


@pytest.mark.parametrize("request_", ["auto", "direct", "iterative"])
@pytest.mark.parametrize(
    ("cells", "block", "options"),
    [
        ((41, 30), (5, 4), {}),
        ((14, 11, 12), (3, 3, 3), {"dead": 0.2}),
        ((15, 13, 9), (4, 4, 9), {"dead": 0.2, "strong": 2}),
    ],
)
def test_it_agrees_with_scipy(cells, block, options, request_):
    network, whole = random_network(cells, block, **options)
    solver = Solver(network, coarse_spaces(network), request_)
    error, outcome = error_and_outcome(solver, whole)
    solver.destroy()
    assert outcome.accepted and outcome.steps < 30
    assert error < outcome.bound < 1e-7 and 0.7 < outcome.estimate / error < 1.5


def test_levels_are_remade_for_other_ties_on_the_same_coarse_spaces(monkeypatch):
    network, whole = random_network((24, 20, 12), (3, 3, 3))
    shared = coarse_spaces(network)
    first = Solver(network, shared, "iterative")
    monkeypatch.delattr(boxes, "_coarsen")
    tied = network.with_ties(network.layout.owned, 5.0)
    error, outcome = error_and_outcome(
        Solver(tied, shared, "iterative"), whole + 5 * sp.eye(whole.shape[0])
    )
    assert error < 1e-7 and outcome.steps < 20
    assert error_and_outcome(first, whole)[0] < 1e-7


@pytest.mark.parametrize("request_", ["direct", "iterative"])
def test_half_a_cycle_knows_the_product_of_the_whole(request_):
    network, _ = random_network((14, 11, 12), (3, 3, 3), dead=0.2)
    solver = Solver(network, coarse_spaces(network), request_)
    levels = solver._hierarchy(np.float64)
    matrix, random = levels.levels[0].matrix, np.random.default_rng(network.team.rank)
    r = matrix.vector(random.normal(size=network.stencil.size) * matrix.counted)
    whole, z, work = np.zeros((3, *r.shape))
    cycle(levels, 0, r, whole, work)
    product, finish = half_cycle(levels, r, z, work)
    finish()
    solver.destroy()
    assert product == pytest.approx(matrix.dot(r, whole), rel=1e-9) and (z == whole).all()


def test_the_modes_made_continuous_hold_the_constant():
    for block, strong in (((4, 4, 3), None), ((4, 4, 9), 2)):
        network, _ = random_network((15, 13, 9), block, strong=strong, ties=0.0)
        modes = coarse_spaces(network).modes
        assert modes.lattice.has_whole_lines == (strong is not None)
        ones = np.zeros((modes.vectors.columns, 1))
        for number, (start, first, _) in enumerate(modes.vectors.table[:-1]):
            values = modes.vectors.block(number)[1]
            ones[first : first + values.shape[1], 0] = modes.weights[start:][: len(values)] @ values
        field = np.zeros((network.stencil.size, 1))
        continuous_modes(modes, network).prolong(ones, field)
        total = network.border.halo.add(field)[network.stencil.row_of.ravel()]
        np.testing.assert_allclose(total, 1.0, atol=1e-6)


def test_global_numbers_may_lie_beyond_32_bits(monkeypatch):
    network, _ = random_network((24, 20), (3, 3))

    def results():
        spaces = coarse_spaces(network)
        matrix = galerkin_matrix(continuous_modes(spaces.modes, network), network)
        below = matrix.coarsened(spaces.coarser(matrix).prolongations[0])
        smoother, _ = coarse_factorization(CoarseMatrix.of(matrix))(np.zeros(matrix.size))
        smoother.presmooth(np.ones((matrix.size, 1)), smoothed := np.zeros((matrix.size, 1)))
        return below.numbers, matrix.multiply(smoothed), below.multiply(np.ones((below.size, 1)))

    numbers, *expected = results()
    starts = Team.starts
    monkeypatch.setattr(Team, "starts", lambda team, count: starts(team, count) + 2**31 - 5)
    shifted, *found = results()
    assert (shifted == numbers + 2**31 - 5).all() and network.team.max(shifted.max()) > 2**31
    for values, truth in zip(found, expected, strict=True):
        assert values.size and (values == truth).all()
