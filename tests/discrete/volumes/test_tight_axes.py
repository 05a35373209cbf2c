"""Cells that conduct along some axes only, against the plain solver and exact solutions."""

import numpy as np
import pytest
from plain_volumes import PlainVolumes

import cem_hpc as cem
from cases import random_widths
from cem_hpc.parallel.stack import MPI

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

ENDS = {"xmin": "dirichlet", "xmax": "dirichlet"}
#: Four layers along x, which exchange nothing.
LAYERS = np.broadcast_to([[1.0, 0], [2, 0], [3, 0], [10, 0]], (8, 4, 2))


def volumes(problem, **keys):
    return cem.build(problem, discretization="volumes", **keys)


@pytest.mark.parametrize("cells", [(17, 13), (9, 8, 7)])
def test_the_plain_solver_agrees(cells):
    dim, random = len(cells), np.random.default_rng(1)
    kappa = 10 ** random.uniform(-2, 2, (*cells, dim))
    for axis in range(dim):  # never two in one cell, nor so many that a piece floats
        kappa[..., axis][np.indices(cells).sum(axis=0) % 7 == 2 * axis] = 0.0
    widths, source = random_widths(cells, (1.0,) * dim), random.normal(size=cells)
    sides = {
        (0, 0): ("xmin", "dirichlet", 0.0, lambda x, y, z=0: 1 + y),
        (0, 1): ("xmax", "robin", 3.0, lambda x, y, z=0: 2 - y),
        (1, 0): ("ymin", "neumann", 0.0, lambda x, y, z=0: x),
    }

    def outside(cell, axis, upper):
        return cell[axis] == upper * (cells[axis] - 1) and sides.get((axis, upper))

    plain = PlainVolumes(kappa, widths, (0,) * dim, outside)
    expected = plain.solve(source)
    kinds = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 3.0}}
    with (
        pytest.warns(cem.InputWarning, match="Robin side xmax .* do not conduct along x"),
        volumes(cem.Problem(kappa, boundary=kinds, widths=widths), block=4) as model,
    ):
        found = model.solve(
            source, {"xmin": "1 + y", "xmax": "2 - y", "ymin": "x"}, tolerance=1e-10
        )
        flows = found.side_fluxes()
        np.testing.assert_allclose(found.gather(), expected, atol=1e-7)
    assert flows == pytest.approx(dict.fromkeys(flows, 0.0) | plain.outflows(expected), abs=1e-7)


def test_each_layer_keeps_its_own_values_and_takes_an_inflow():
    with volumes(cem.Problem(LAYERS, (8, 4), ENDS)) as model:
        drop = model.solve(0, {"xmin": "floor(y)"}, tolerance=1e-10)
        assert drop.probe([(2, 0.9), (2, 1.1), (6, 4)]) == pytest.approx([0, 0.75, 0.75], abs=1e-8)
        assert drop.side_fluxes()["xmax"] == pytest.approx((2 + 6 + 30) / 8)
        assert drop.flux() == pytest.approx(
            (LAYERS * np.arange(4)[:, None] / 8)[drop.cells], abs=1e-8
        )
        rain = model.solve(0, {"ymax": 5}, tolerance=1e-10)
        assert rain.side_fluxes()["xmin"] == pytest.approx(20)
        assert rain.extremes()["ymax"][1] == pytest.approx(5 * 8**2 / 8 / 10)


def test_a_layer_that_no_level_reaches_floats():
    plate = {"name": "plate", "type": "dirichlet", "where": "x < 1 and y < 1"}
    with volumes(cem.Problem(LAYERS, (8, 4), "neumann", regions=[plate])) as model:
        u = model.solve(0, {"plate": 7}).gather()
        with pytest.raises(cem.InputError, match="does not balance in the conducting piece"):
            model.solve("y > 3")
    assert u[1:, 0] == pytest.approx(7) and np.isnan(u[:, 1:]).all()


def test_a_history_and_a_sensitivity_stay_in_their_layer():
    problem = cem.Problem(LAYERS, (8, 4), ENDS, capacity=1.0)
    load, points = cem.Load("abs(y - 1.5) < 0.5"), [(3.5, 1.2), (3.5, 2.2)]
    with volumes(problem) as model:
        (history,) = model.evolve([load], [1e3], probes=points)
        rows = np.indices((8, 4))[1][history[0].cells]
        slopes = model.sensitivities([load], points[:1])
    assert history.readings.probes[0] == pytest.approx([4, 0], abs=1e-3)
    # The value is inversely proportional to its own layer's conductivity.
    by_layer = MPI.COMM_WORLD.allreduce(np.bincount(rows.ravel(), slopes.ravel(), 4))
    assert by_layer == pytest.approx([0, -4, 0, 0], abs=1e-6)


def test_the_lower_bound_takes_them_and_the_upper_one_says_so():
    problem = cem.Problem(LAYERS, (8, 4))
    assert cem.bracket(problem, bound="lower").lower == pytest.approx([4, 0])
    with pytest.raises(cem.InputError, match=r'some axes only .* bracket\(bound="lower"\)'):
        cem.bracket(problem)


@pytest.mark.parametrize("keys", [{}, {"block": 4}, {"basis": "spectral"}])
def test_elements_name_volumes_as_the_remedy(keys):
    with pytest.raises(
        cem.InputError, match=r'some axes only in 32 cells.*discretization="volumes"'
    ):
        cem.build(cem.Problem(LAYERS, (8, 4), ENDS), **keys)


def test_a_level_that_cannot_act_is_named():
    problem = cem.Problem(LAYERS, (8, 4), ENDS | {"ymax": "dirichlet"})
    with pytest.warns(cem.InputWarning, match="ymax lies on cells that do not conduct along y"):
        volumes(problem).solve(0, {"ymax": 1})
    lid = {"name": "lid", "type": "dirichlet", "where": "y > 3"}
    with pytest.raises(cem.InputError, match="'lid' touches no cell that conducts towards it"):
        volumes(cem.Problem(LAYERS, (8, 4), ENDS, regions=[lid]))
