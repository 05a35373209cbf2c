"""Two-point volumes, against a plain solver and exact solutions."""

import itertools

import h5py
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
    # These tests put data on dead cells too, to show that it has no effect.
    pytest.mark.filterwarnings("ignore:.*cells that do not conduct.* is dropped"),
]

SIZE, ORIGIN = (1.2, 0.8, 0.5), (-0.3, 0.25, 2.0)
KINDS = {"xmin": "dirichlet", "xmax": {"type": "robin", "b": 3.0}}
DATA = {"xmin": "1 + y", "xmax": "2 - y", "ymin": "x"}
SIDES = {
    (0, 0): ("xmin", "dirichlet", 0.0, lambda x, y, z=0: 1 + y),
    (0, 1): ("xmax", "robin", 3.0, lambda x, y, z=0: 2 - y),
    (1, 0): ("ymin", "neumann", 0.0, lambda x, y, z=0: x),
}


def volumes(problem, **keys):
    return cem.build(problem, discretization="volumes", **keys)


def rough_pair(cells, is_diagonal=True, has_dead=False):
    dim, random = len(cells), np.random.default_rng(3)
    kappa = 10 ** random.uniform(-2, 2, (*cells, dim if is_diagonal else 1)) * np.ones(dim)
    if has_dead:  # a wall with a door, and a notch in the Dirichlet side
        kappa[cells[0] // 2, 2:] = kappa[:2, 3:5] = 0.0
    widths = random_widths(cells, SIZE[:dim])
    medium = kappa if is_diagonal else kappa[..., 0]
    problem = cem.Problem(medium, boundary=KINDS, widths=widths, origin=ORIGIN[:dim])

    def outside(cell, axis, upper):
        return cell[axis] == upper * (cells[axis] - 1) and SIDES.get((axis, upper))

    plain = PlainVolumes(kappa, widths, ORIGIN[:dim], outside)
    return problem, plain, random.normal(size=cells)


@pytest.mark.parametrize(
    ("cells", "is_diagonal", "has_dead"),
    [((17, 13), False, False), ((16, 12), True, True), ((9, 8, 7), True, True)],
)
def test_the_plain_solver_agrees(cells, is_diagonal, has_dead):
    problem, plain, source = rough_pair(cells, is_diagonal, has_dead)
    expected = plain.solve(source)
    with volumes(problem, block=4) as model:
        found = [model.solve(source, DATA, tolerance=1e-10, reference=True)]
        with cem.FineModel(problem, discretization="volumes") as fine:
            found.append(fine.solve(source, DATA))
            flows = [solution.side_fluxes() for solution in found]
    assert found[0].error_energy < 1e-9 and model.info["fine_dofs"] == np.prod(cells)
    for solution, own in zip(found, flows, strict=True):
        np.testing.assert_allclose(solution.gather(), expected, atol=1e-7)
        np.testing.assert_allclose(solution.u, expected[solution.cells], atol=1e-7)
        assert own == pytest.approx(dict.fromkeys(own, 0.0) | plain.outflows(expected), abs=1e-7)


@pytest.mark.parametrize("ranks", [2, 7])
def test_on_further_rank_counts(ranks):
    if MPI.COMM_WORLD.size > 1:
        pytest.skip("it starts ranks of its own")
    tests = ("-q", "-x", "-p", "no:cacheprovider", __file__, "-k", "plain_solver and not cells0")
    python("-m", "pytest", *tests, ranks=ranks, cwd=ROOT, timeout=300)


def test_each_cell_balances():
    problem, plain, source = rough_pair((12, 9, 5), has_dead=True)
    plain.solve(source)
    with volumes(problem, block=4) as model:
        u = np.nan_to_num(model.solve(source, DATA, tolerance=1e-11).gather())
    residual = plain.matrix @ u.ravel() - plain.load
    assert np.abs(residual).max() < 1e-8 * np.abs(plain.load).max()


def test_the_estimate_is_near_the_true_error():
    problem, _, source = rough_pair((30, 26))
    with volumes(problem, block=5) as model:
        solution = model.solve(source, DATA, tolerance=1e-4, reference=True)
    assert solution.error_energy < 1e-4
    assert 0.3 < solution.estimate / solution.error_energy < 3


def test_a_tolerance_holds_behind_a_tight_layer():
    """The ties of a Dirichlet side dwarf the flow, so they must not set the error's scale."""
    kappa = np.random.default_rng(0).uniform(1, 9, (24, 20))
    kappa[11:13] = 1e-9 * kappa[11]
    problem = cem.Problem(kappa, boundary={"xmin": "dirichlet", "xmax": "dirichlet"})
    with volumes(problem) as model:
        solution = model.solve(0, {"xmin": 1.0}, tolerance=1e-6, reference=True)
        flow = solution.side_fluxes()["xmax"]
    assert solution.error_energy < 1e-6
    assert flow == pytest.approx(np.sum(1 / np.sum(1 / kappa[11:13], axis=0)) * 24 / 20, rel=1e-5)
    assert solution.energy_norm**2 == pytest.approx(flow, rel=1e-5)


def test_second_order_on_a_graded_grid():
    exact, errors = "sin(2 * x) * exp(y)", []
    for n in (32, 64, 128):
        edges = np.expm1(2 * np.linspace(0, 1, n + 1)) / np.expm1(2)
        widths = [np.diff(edges), np.diff(edges)[::-1]]
        kinds = {"default": "dirichlet", "ymax": {"type": "robin", "b": 2.0}, "xmin": "neumann"}
        data = dict.fromkeys(("xmax", "ymin"), exact) | {"ymax": f"3 * {exact}"}
        with volumes(cem.Problem(1.0, boundary=kinds, widths=widths)) as model:
            found = model.solve(f"3 * {exact}", data | {"xmin": "-2 * exp(y)"}, tolerance=1e-9)
        x, y = np.ix_(*(np.cumsum(w) - w / 2 for w in widths))
        errors.append(np.abs(found.gather() - np.sin(2 * x) * np.exp(y)).max())
    assert all(3.5 < coarse / fine < 4.5 for coarse, fine in itertools.pairwise(errors))


def test_uneven_layers_have_their_exact_means():
    thickness, values = np.array([0.1, 3.0, 0.02, 1.5, 0.7]), np.array([5.0, 1e-3, 80.0, 1.0, 0.2])
    kappa, widths = np.broadcast_to(values, (6, 4, 5)), [[2.0] * 6, [0.5] * 4, thickness]
    flows = {}
    for axis in "xz":
        kinds = {f"{axis}min": "dirichlet", f"{axis}max": "dirichlet"}
        with volumes(cem.Problem(kappa, boundary=kinds, widths=widths)) as model:
            solution = model.solve(0, {f"{axis}min": 1.0}, tolerance=1e-10)
            flows[axis] = solution.side_fluxes()[f"{axis}max"]
    resistances = np.cumsum([0, *(thickness / values)])
    assert flows["x"] == pytest.approx(thickness @ values * 2 / 12, rel=1e-9)
    assert flows["z"] == pytest.approx(24 / resistances[-1], rel=1e-9)
    # Probes and fluxes are exact in layers too, up to the sides.
    depths = np.linspace(0, thickness.sum(), 41)
    expected = 1 - np.interp(depths, np.cumsum([0, *thickness]), resistances) / resistances[-1]
    assert solution.probe([(0.3, 1.9, z) for z in depths]) == pytest.approx(expected, abs=1e-8)
    assert np.abs(solution.flux() - [0, 0, 1 / resistances[-1]]).max(initial=0) < 1e-10


def test_flat_cells_keep_the_maximum_principle():
    kappa = 10 ** np.random.default_rng(1).uniform(-3, 3, (12, 12, 6))
    problem = cem.Problem(kappa, (1200, 1200, 3), {"xmin": "dirichlet", "zmax": "dirichlet"})
    with volumes(problem) as model:
        u = model.solve(0, {"xmin": 1.0}, tolerance=1e-10).gather()
    assert u.min() > -1e-9 and u.max() < 1
    with pytest.warns(cem.InputWarning, match='Flat cells cause this: set discretization="vol'):
        cem.FineModel(problem).solve(0, {"xmin": 1.0})


def test_corners_do_not_conduct():
    kappa = np.where(np.eye(16), 0.0, 1.0)
    kinds = {"xmin": "dirichlet", "xmax": "dirichlet"}
    with volumes(cem.Problem(kappa, boundary=kinds)) as model:
        solution = model.solve(0, {"xmin": 1.0})
        assert solution.side_fluxes()["xmax"] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(solution.gather(), np.where(kappa, np.triu(kappa), np.nan))


def test_a_closed_box_has_the_mean_zero():
    widths = [np.geomspace(1, 4, 14), [1.0] * 9]
    wells = [{"at": (0.5, 4.5), "rate": 1.0}, {"at": (widths[0].sum() - 2, 4.5), "rate": -1.0}]
    with volumes(cem.Problem([1e-2, 1e6], boundary="neumann", widths=widths)) as model:
        u = model.solve(wells=wells, tolerance=1e-10).gather()
    assert abs(widths[0] @ u.sum(axis=1)) < 1e-6
    assert np.mean(u[0] - u[-1]) == pytest.approx((widths[0].sum() - 2.5) / 9e-2, rel=1e-8)


@pytest.mark.parametrize("contact", [{"between": [1, 4]}, {"plane": {"x": 0.6}}])
def test_a_contact_adds_its_resistance(contact):
    kappa = np.where(np.arange(10) < 6, 1.0, 4.0)[:, None] * np.ones(8)
    kinds = {"xmin": "dirichlet", "xmax": "dirichlet"}
    problem = cem.Problem(kappa, boundary=kinds, contacts=[{"resistance": 0.8, **contact}])
    with cem.build(problem) as model:
        solution = model.solve(0, {"xmin": 1.0}, tolerance=1e-10)
        assert solution.side_fluxes()["xmax"] == pytest.approx(1 / 1.5)
    sides = solution.probe([(0.6 - 1e-7, 0.5), (0.6 + 1e-7, 0.5)])
    assert sides[0] - sides[1] == pytest.approx(0.8 / 1.5, rel=1e-5)
    with pytest.raises(cem.InputError, match="a contact's resistance needs finite volumes"):
        cem.build(problem, discretization="elements")


def test_files_hold_cells(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    problem, plain, source = rough_pair((11, 9, 6), has_dead=True)
    with volumes(problem, loads=[cem.Load(source, DATA)]) as model:
        model.save(folder / "basis.h5")
    with cem.load(folder / "basis.h5") as model:
        model.solve_many(tolerance=1e-10, reference=True).save(folder / "u.h5", flux=True)
    with h5py.File(folder / "u.h5", "r", locking=False) as file:
        np.testing.assert_allclose(file["u"][...], plain.solve(source)[None], atol=1e-7)
        assert file["error"].shape == (1, 11, 9, 6)


def test_petsc_gets_the_seven_point_system():
    from petsc4py import PETSc

    problem, plain, source = rough_pair((10, 9, 6))
    with volumes(problem, block=4) as model:
        view = model.petsc
        matrix, load = view.matrix(), view.rhs(source, DATA)
        ksp, u = PETSc.KSP().create(), load.duplicate()
        ksp.setPC(view.preconditioner())
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-11, max_it=80)
        ksp.solve(load, u)
        assert matrix.getInfo()["nz_used"] == 7 * 540 - 2 * (90 + 54 + 60)
        assert view.basis(assembled=True).getSize() == (540, model.info["coarse_dofs"])
        assert u.array == pytest.approx(plain.solve(source)[view.owned_nodes].ravel(), abs=1e-7)


@pytest.mark.parametrize(
    ("value", "keys", "message"),
    [
        ([[2, 1], [1, 2]], {}, "cannot follow a full tensor"),
        (1.0, {"basis": "paper"}, "the paper's basis is for finite elements"),
    ],
)
def test_what_volumes_cannot_do_is_refused(value, keys, message):
    with pytest.raises(cem.InputError, match=message):
        volumes(cem.Problem(value, cells=(8, 8), boundary="dirichlet"), **keys)


def test_the_cycle_reduces_every_error_among_small_conductors():
    """Three cells in an L, at a high contrast, are what incomplete Cholesky gets most wrong."""
    kappa = np.full((40, 32), 1e-9)
    kappa[12:15, 20] = kappa[13, 21] = 1.0
    noise = np.random.default_rng(0).random(kappa.shape) < 0.08
    problem = cem.Problem(np.where(noise, 1.0, kappa), kappa.shape, {"xmin": "dirichlet"})
    with volumes(problem, comm=MPI.COMM_SELF) as model:
        matrix, cycle = model.petsc.matrix(), model.petsc.preconditioner()
        cycle.setOperators(matrix)
        right, left = matrix.createVecs()
        factor = np.linalg.cholesky(matrix.convert("dense").getDenseArray())
        images = []
        for column in factor.T:
            right.array[:] = column
            cycle.apply(right, left)
            images.append(left.array.copy())
    assert np.linalg.eigvalsh(np.array(images) @ factor)[0] > 0.15
