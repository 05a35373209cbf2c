"""Closed reservoirs, wells, fluxes, probes and effective conductivities."""

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED, medium
from plain import Plain

pytestmark = pytest.mark.collective

DIPOLE = [{"at": (0.25, 0.25), "rate": 1.0}, {"at": (0.75, 0.5), "rate": -1.0}]


def trapezoid_mean(u):
    for _ in range(u.ndim):
        u = (u[1:] + u[:-1]).mean(axis=0) / 2
    return u


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
def test_a_closed_reservoir_gives_the_solution_of_zero_mean(basis):
    kappa = medium((16, 12))
    plain = Plain(kappa, (1, 1), lambda *_: "neumann", *[lambda *x: 0.0] * 4)
    load = np.zeros((17, 13))
    load[4, 3], load[12, 6] = 1.0, -1.0
    exact = plain.solve_on(np.arange(load.size) > 0, plain.whole[0], load.ravel())
    exact = exact.reshape(load.shape) - trapezoid_mean(exact.reshape(load.shape))
    with cem.build(cem.Problem(kappa, (1, 1), "neumann"), basis=basis, block=4) as model:
        rough = model.solve(wells=DIPOLE, reference=True, tolerance=np.inf)
        u = model.solve(wells=DIPOLE, tolerance=1e-8).gather()
    np.testing.assert_allclose(u, exact, atol=1e-7 * abs(exact).max())
    assert abs(trapezoid_mean(rough.gather())) < 1e-12
    assert 0.7 < rough.estimate / rough.error_energy < 1.5


def test_data_that_does_not_balance_is_refused_with_the_imbalance():
    with cem.build(cem.Problem(1.0, (2, 1), "neumann", cells=(12, 8))) as model:
        assert model.solve(1.0, {"xmin": -2.0}).energy_norm == pytest.approx((8 / 3) ** 0.5, 0.01)
        with pytest.raises(cem.InputError, match=r"balance.*0\.75"):
            model.solve(1.0, {"xmin": -1.25}, wells=DIPOLE)


@pytest.mark.parametrize("cells", [(12, 9), (6, 8, 7)])
def test_a_linear_field_has_its_exact_fluxes_and_probes(cells):
    dim = len(cells)
    tensor = np.array([[2, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 3]])[:dim, :dim]
    size, slope = np.array([2, 1, 0.5][:dim]), np.array([1, -2, 3][:dim])
    flux = -tensor @ slope
    data = {"xmin": lambda *x: 7 + np.tensordot(slope, x, 1), "ymin": flux[1], "ymax": -flux[1]}
    data |= {"xmax": data["xmin"], **({"zmin": flux[2], "zmax": -flux[2]} if dim == 3 else {})}
    problem = cem.Problem(tensor, size, {"xmin": "dirichlet", "xmax": "dirichlet"}, cells=cells)
    with cem.build(problem, basis="stabilized", block=3) as model:
        solution = model.solve(boundary=data, tolerance=1e-10)
        flows = solution.side_fluxes()
    np.testing.assert_allclose(solution.flux() - flux, 0, atol=1e-7)
    totals = np.outer(flux * size.prod() / size, [-1, 1]).ravel()
    np.testing.assert_allclose(list(flows.values()), totals, rtol=1e-8)
    points = np.vstack([np.random.default_rng(0).random((5, dim)) * size, size, 0 * size])
    np.testing.assert_allclose(solution.probe(points), 7 + points @ slope, atol=1e-8)


@pytest.mark.parametrize("cells", [(12, 9), (6, 8, 7)])
def test_dirichlet_sides_that_meet_each_get_their_own_flux(cells):
    with cem.build(cem.Problem(3.0, cells=cells)) as model:
        flows = model.solve(boundary="x - 2 * y", tolerance=1e-9).side_fluxes()
    assert list(flows.values()) == pytest.approx([3, -3, -6, 6, 0, 0][: len(flows)], abs=1e-7)


def test_a_robin_side_that_acts_as_a_penalty_gets_a_warning():
    problem = cem.Problem(1e-13, boundary={"xmin": {"type": "robin", "b": 1}}, cells=(8, 8))
    with pytest.warns(cem.InputWarning, match="Make it Dirichlet"):
        cem.build(problem).close()


def test_side_fluxes_balance_the_source_even_for_a_rough_answer():
    problem = cem.Problem(medium((20, 16), contrast=1e6), (1, 1), MIXED)
    load = {"source": "6 * x", "boundary": {"default": "y"}, "wells": DIPOLE[:1]}
    with cem.build(problem, block=4, modes=1, layers=0) as model:
        solution = model.solve(**load, tolerance=np.inf)
        assert solution.estimate > 0.01
        assert sum(solution.side_fluxes().values()) == pytest.approx(3 + 1, abs=1e-8)


@pytest.mark.parametrize("cells", [(24, 10), (6, 5, 16)])
def test_layered_media_have_their_harmonic_and_arithmetic_means(cells):
    across = int(np.argmax(cells))
    layers = 10 ** np.random.default_rng(0).uniform(-3, 3, max(cells))
    kappa = np.moveaxis(
        np.broadcast_to(layers, (*np.delete(cells, across), len(layers))), -1, across
    )
    expected = np.full(len(cells), layers.mean())
    expected[across] = 1 / np.mean(1 / layers)
    found = cem.upscale(cem.Problem(kappa, (3.0, 1.0, 2.0)[: len(cells)]))
    np.testing.assert_allclose(found, expected, rtol=1e-7)
