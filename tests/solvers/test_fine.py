"""The reference solver, against exact solutions and the plain solver."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair

pytestmark = pytest.mark.collective

TENSOR = np.array([[2.0, 0.6, -0.3], [0.6, 1.5, 0.4], [-0.3, 0.4, 1.0]])
WAVE = np.array([1.3, 2.1, -1.7])


def manufactured_error(cells, size):
    """`u = sin(k·x + 1)`: the root mean square of the error at the nodes."""
    dim = len(size)
    tensor, wave = TENSOR[:dim, :dim], WAVE[:dim]

    def u(*x, shift=0.0):
        return np.sin(sum(k * c for k, c in zip(wave, x, strict=True)) + 1 + shift)

    def inflow(axis, sign, b=0.0):
        return lambda *x: sign * (tensor @ wave)[axis] * u(*x, shift=np.pi / 2) + b * u(*x)

    kinds = {
        "xmin": "dirichlet",
        "xmax": {"type": "robin", "b": 3.0},
        "ymin": [{"type": "dirichlet", "where": "x < 0.5"}, {"type": "neumann"}],
    }
    data = {"xmin": u, "xmax": inflow(0, 1, 3.0), "ymin": [u, inflow(1, -1)], "ymax": inflow(1, 1)}
    if dim == 3:
        data |= {"zmin": inflow(2, -1), "zmax": inflow(2, 1)}
    with cem.FineModel(cem.Problem(tensor, size, kinds, cells=cells)) as model:
        solution = model.solve(lambda *x: wave @ tensor @ wave * u(*x), data)
    nodes = np.ix_(*(np.linspace(0, s, n + 1) for s, n in zip(size, cells, strict=True)))
    return np.sqrt(np.mean((solution.gather() - u(*nodes)) ** 2))


@pytest.mark.parametrize(("cells", "size"), [((16, 12), (1, 0.6)), ((8, 6, 4), (1, 0.6, 0.5))])
def test_converges_at_second_order(cells, size):
    coarse, fine = (manufactured_error(np.multiply(cells, k), size) for k in (3, 6))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("cells", "rank"), [((13, 9), 0), ((9, 7), 2), ((5, 4, 6), 1)])
def test_agrees_with_the_plain_solver(cells, rank):
    problem, plain = mixed_pair(medium(cells, rank), (1.0, 0.7, 0.4)[: len(cells)])
    with cem.FineModel(problem) as model:
        u = model.solve(f, MIXED_DATA).gather()
    assert plain.energy(u - plain.fine()) < 1e-10 * plain.energy(u)


def test_is_exact_to_rounding_on_layers_of_contrast_1e6():
    kappa = np.where(np.random.default_rng(0).random(200) < 0.4, 1e6, 1.0)
    problem = cem.Problem(np.tile(kappa[:, None], 40), (1, 1), {"xmin": "dirichlet"})
    with cem.FineModel(problem) as model:
        u = model.solve(boundary={"xmax": 1.0}).gather()
    slopes = np.diff(u, axis=0) * 200
    error = np.sqrt(np.mean(kappa[:, None] * (slopes - 1 / kappa[:, None]) ** 2))
    assert error < 1e-9 * np.sqrt(np.mean(1 / kappa))
