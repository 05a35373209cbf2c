"""The model as PETSc objects, in a user's own solver."""

import gc
import weakref

import numpy as np
import pytest

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair, mixed_problem
from cem_hpc.parallel.stack import PETSc
from plain import Plain

pytestmark = pytest.mark.collective


@pytest.mark.parametrize("basis", ["paper", "stabilized"])
def test_the_preconditioner_works_in_a_users_ksp(basis):
    problem, plain = mixed_pair(medium((24, 20), contrast=1e5), (1.0, 1.0))
    with cem.build(problem, basis=basis, block=4, layers=1) as model:
        matrix, rhs, pc = (
            model.petsc.matrix(),
            model.petsc.rhs(f, MIXED_DATA),
            model.petsc.preconditioner(),
        )
        ksp, u = PETSc.KSP().create(), rhs.duplicate()
        ksp.setType("cg")
        ksp.setPC(pc)
        ksp.setOperators(matrix)
        ksp.setTolerances(rtol=1e-10, max_it=40)
        ksp.solve(rhs, u)
        assert ksp.getConvergedReason() > 0
        np.testing.assert_allclose(
            u.array, plain.fine()[model.petsc.owned_nodes].ravel(), atol=1e-7
        )
        for thing in (ksp, pc, matrix, rhs, u):
            thing.destroy()


def test_the_right_hand_side_holds_the_boundarys_level():
    kinds = {"xmin": "dirichlet", "ymax": {"type": "robin", "b": "1 + x"}}
    data = {"xmin": "300 + y", "ymax": "290 * (1 + x)"}
    with cem.build(cem.Problem(medium((9, 8)), (1, 1), kinds)) as model:
        matrix, rhs = model.petsc.matrix(), model.petsc.rhs(1.0, data)
        u, product = matrix.createVecs()
        whole = model.solve(1.0, data, tolerance=1e-10).gather()
        u.array[:] = whole[model.petsc.owned_nodes].ravel()
        matrix.mult(u, product)
        np.testing.assert_allclose(product.array, rhs.array, atol=1e-6)
    plain = Plain(
        medium((9, 8)),
        (1, 1),
        lambda side, x: {"xmin": "dirichlet", "ymax": "robin"}.get(side, "neumann"),
        lambda x, y: 1.0,
        lambda x, y: 300 + y,
        lambda x, y: 290 * (1 + x) * (y == 1),
        lambda x, kappa: 1 + x[0],
    )
    np.testing.assert_allclose(whole, plain.fine(), rtol=1e-9)


@pytest.mark.parametrize("cells", [(26, 17), (9, 6, 12)])
@pytest.mark.parametrize("batch_bytes", [0, 2**21])
def test_the_basis_matrix_gives_the_coarse_matrix(cells, batch_bytes, monkeypatch):
    monkeypatch.setattr("cem_hpc.multiscale.basis.traces._BATCH_BYTES", batch_bytes)
    problem = mixed_problem(medium(cells), (1.0,) * len(cells))
    with cem.build(problem, block=3, layers=1) as model:
        view = model.petsc
        shell, assembled = view.basis(), view.basis(assembled=True)
        fine, coarse = view.matrix(), view.coarse_matrix()
        product = fine.ptap(assembled)
        product.axpy(-1.0, coarse)
        assert product.norm() < 1e-10 * coarse.norm()

        (c, u), (back, other) = shell.createVecs(), shell.createVecs()
        c.array[:] = np.random.default_rng(0).normal(size=c.local_size)
        shell.mult(c, u)
        assembled.mult(c, other)
        other.axpy(-1.0, u)
        assert other.norm() < 1e-12 * u.norm()
        shell.multTranspose(u, back)
        assert back.dot(c) == pytest.approx(u.dot(u), rel=1e-12)
        for thing in (shell, assembled, fine, coarse, product, c, u, back, other):
            thing.destroy()


@pytest.mark.parametrize("count", [1, 3, 6, 17, 29])
@pytest.mark.parametrize("basis", ["stabilized", "spectral"])
def test_the_shell_takes_a_batch_in_one_product(basis, count):
    problem = mixed_problem(medium((7, 9, 11)), (1.0,) * 3)
    with cem.build(problem, basis=basis, block=(3, 4, 6), layers=0) as model:
        shell, assembled = model.petsc.basis(), model.petsc.basis(assembled=True)
        for sizes, method in zip(shell.getSizes(), ("transposeMatMult", "matMult"), strict=True):
            dense = PETSc.Mat().createDense((sizes, (None, count))).setUp()
            dense.setRandom()
            found, expected = (getattr(matrix, method)(dense) for matrix in (shell, assembled))
            difference = found.getDenseArray() - expected.getDenseArray()
            assert np.linalg.norm(difference) < 1e-12 * expected.norm()
            for thing in (dense, found, expected):
                thing.destroy()
        shell.destroy()
        assembled.destroy()
        assert model.solve(f).energy_norm > 0  # the model's own reference is still there


def test_a_forgotten_model_is_freed_unless_its_shell_is_out():
    problem = cem.Problem(medium((9, 8)), (1, 1), "dirichlet")
    forgotten = weakref.ref(cem.build(problem)._stage.system.multiscale.functions)
    shell = cem.build(problem).petsc.basis()
    gc.collect()
    assert forgotten() is None
    c, u = shell.createVecs()
    c.set(1.0)
    shell.mult(c, u)
    assert u.norm() > 0
    for thing in (shell, c, u):
        thing.destroy()
