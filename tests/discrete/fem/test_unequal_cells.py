"""Cells of unequal widths in a box away from zero, against the plain solver and exact solutions.

tests/parallel/test_ranks.py compares each basis with the plain solver on 2 and 7 ranks too.
"""

import itertools

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair, random_widths
from plain import Plain
from support import distance

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning"),
]

SIZE, ORIGIN = (1.2, 0.8, 0.5), (-0.3, 0.25, 2.0)


def random_pair(kappa, dim):
    widths = random_widths(kappa.shape[:dim], SIZE[:dim])
    return mixed_pair(kappa, SIZE[:dim], widths=widths, origin=ORIGIN[:dim])


@pytest.mark.parametrize("basis", ["paper", "stabilized", "spectral"])
@pytest.mark.parametrize(("cells", "rank"), [((15, 12), 0), ((12, 9), 2), ((6, 6, 6), 1)])
def test_each_basis_agrees_with_the_plain_solver(cells, rank, basis):
    problem, plain = random_pair(medium(cells, rank), len(cells))
    if basis == "spectral":
        method, tolerance, expected = {}, 1e-9, plain.fine()
    else:
        method, tolerance = {"modes": 2, "layers": 1}, None
        edges = [list(range(0, n + 1, 3)) for n in cells]
        expected = plain.multiscale(basis, edges, (3,) * len(cells), 2, 1)
    with cem.build(problem, basis=basis, block=3, **method) as model:
        solution = model.solve(f, MIXED_DATA, tolerance=tolerance)
    assert plain.energy(solution.gather() - expected) < 1e-8 * plain.energy(expected)


@pytest.mark.parametrize("has_dead_cells", [False, True])
@pytest.mark.parametrize(("cells", "rank"), [((11, 8), 1), ((5, 4, 6), 2)])
def test_the_fine_model_and_its_readings_agree_with_the_plain_solver(cells, rank, has_dead_cells):
    kappa, dim = medium(cells, rank), len(cells)
    kappa[2, 1:3] *= not has_dead_cells
    problem, plain = random_pair(kappa, dim)
    points = np.array(ORIGIN[:dim]) + np.outer([0.0, 0.71, 0.93, 1.0], SIZE[:dim])
    values = np.array([plain.shapes_at(x)[0] for x in points])
    plain.whole[3][...] += 40 * values[1]
    with cem.FineModel(problem) as model:
        solution = model.solve(f, MIXED_DATA, wells=[{"at": points[1], "rate": 40}])
        outflow = sum(solution.side_fluxes().values())
    u = plain.fine()
    assert distance(solution.gather(), u) < 1e-8
    assert solution.energy_norm == pytest.approx(plain.energy(u), rel=1e-8)
    assert solution.l2_norm == pytest.approx(plain.l2_norm(u), rel=1e-8)
    assert solution.probe(points) == pytest.approx(values @ u.ravel(), rel=1e-8)
    assert outflow == pytest.approx(plain.whole[3].sum(), rel=1e-8)

    flux = np.zeros((*cells, dim))
    for index in np.ndindex(cells):
        corner, h, _ = plain.cell(index)
        tensor = kappa[index] if rank == 2 else np.diag(kappa[index])
        flux[index] = -tensor @ (u.ravel() @ plain.shapes_at(corner + h / 2)[1])
    np.testing.assert_allclose(solution.flux(), flux[solution.cells], atol=1e-7 * abs(flux).max())


@pytest.mark.parametrize("cells", [(12, 9), (6, 8, 7)])
def test_each_side_has_its_own_flux(cells):
    dim, slope = len(cells), np.array([1, -2, 3][: len(cells)])
    size, level = np.array(SIZE[:dim]), lambda *x: np.tensordot(slope, x, 1)
    sides = {"default": "dirichlet", "xmax": "neumann", "ymax": {"type": "robin", "b": 2}}
    data = {"default": level, "xmax": 3.0, "ymax": lambda *x: 2 * level(*x) - 6}
    problem = cem.Problem(3.0, None, sides, widths=random_widths(cells, size), origin=ORIGIN[:dim])
    with cem.FineModel(problem) as model:
        flows = model.solve(boundary=data).side_fluxes()
    exact = np.outer(3 * slope * size.prod() / size, [1, -1]).ravel()
    assert list(flows.values()) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
@pytest.mark.parametrize("has_dead_cells", [False, True])
def test_a_closed_medium_has_zero_mean_by_volume(basis, has_dead_cells):
    kappa, widths = medium((12, 9)), random_widths((12, 9), (1, 1))
    kappa[5, 3:6] *= not has_dead_cells
    volumes = np.outer(*widths) * (kappa > 0)
    source = np.random.default_rng(0).normal(size=kappa.shape)
    source -= np.average(source, weights=volumes)
    plain = Plain(kappa, widths, lambda *_: "neumann", *[lambda *x: 0.0] * 4)
    load, weights = np.zeros((2, plain.number.size))
    for index in np.ndindex(kappa.shape):
        load[plain.cell(index)[2]] += source[index] * volumes[index] / 4
        weights[plain.cell(index)[2]] += volumes[index]
    exact = plain.solve_on(np.arange(load.size) > 0, plain.whole[0], load)
    with cem.build(
        cem.Problem(kappa, None, "neumann", widths=widths), basis=basis, block=3
    ) as model:
        u = model.solve(source, tolerance=1e-9).gather()
    assert distance(u.ravel(), exact - np.average(exact, weights=weights)) < 1e-7


@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_elements_are_alike_only_if_their_widths_are(basis):
    """The medium is uniform, so the widths alone tell its elements apart.

    With a little noise no two elements are alike, and the eigenvalues must be the same.
    """
    widths, facts = [[0.1] * 6 + [0.02, 0.3, 0.28], [0.1, 0.25, 0.05] * 2], []
    for kappa in (np.ones((9, 6)), np.random.default_rng(0).uniform(1, 1 + 1e-9, (9, 6))):
        with cem.build(cem.Problem(kappa, widths=widths), basis=basis, block=3, modes=2) as model:
            facts.append([model.info[key] for key in ("lambda_kept_max", "lambda_dropped_min")])
    assert facts[0] == pytest.approx(facts[1], rel=1e-6)


@pytest.mark.parametrize(("dim", "counts"), [(2, (8, 16, 32)), (3, (8, 16))])
def test_second_order_on_a_graded_grid(dim, counts):
    def exact(*x):
        return np.exp(x[0]) * np.sin(2 * sum(x[1:]))

    def source(*x):
        return (4 * (dim - 1) - 1) * exact(*x)

    errors = []
    for n in counts:
        runs = [{"cells": n, "length": 1, "growth": 4 ** (s / n)} for s in (1, -1, 0.5)[:dim]]
        problem = cem.Problem(1.0, widths=runs, origin=ORIGIN[:dim])
        with cem.FineModel(problem) as model:
            u = model.solve(source, exact).gather()
        edges = [x + np.append(0, h.cumsum()) for x, h in zip(ORIGIN, problem.widths, strict=False)]
        errors.append(abs(u - exact(*np.meshgrid(*edges, indexing="ij"))).max())
    for coarse, fine in itertools.pairwise(errors):
        assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_a_map_origin_moves_the_answer_and_changes_nothing_else():
    kappa, widths = medium((8, 6)), [[0.1, 0.3] * 4, [0.2, 0.1, 0.1] * 2]
    kappa[4] = np.where(np.arange(6) < 3, 0, 1)
    found = []
    for x, y in ((0, 0), (512_345.7, 6_712_345.1)):
        problem = cem.Problem(kappa, None, {"xmin": "dirichlet"}, widths=widths, origin=(x, y))
        with cem.FineModel(problem) as model:
            solution = model.solve(f"(x - {x}) * (y - {y})", {"xmin": f"y - {y}"})
        # The first two lie on the faces of a dead cell, and the last on the far corner.
        found.append(solution.probe(np.add([x, y], [[0.8, 0.1], [0.9, 0.1], [1.6, 0.8]])))
    np.testing.assert_allclose(found[1], found[0], rtol=1e-6, equal_nan=False)
