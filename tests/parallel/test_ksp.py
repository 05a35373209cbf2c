"""Our default options reach their own solver, and nothing else."""

import contextlib

import numpy as np
import pytest

import cem_hpc as cem
from cases import medium
from cem_hpc.parallel.ksp import (
    LinearSolver,
    default_options,
    finish_spd,
    use_amg,
    use_block_icc,
    use_cholesky,
)
from cem_hpc.parallel.stack import PETSc, has_package

pytestmark = pytest.mark.collective

SIZE, PREFIX = 30, "tried_"


@pytest.fixture(autouse=True)
def options_stay_as_they_were():
    before = PETSc.Options().getAll()
    yield
    assert PETSc.Options().getAll() == before


@contextlib.contextmanager
def solver_of(configure):
    """A solver for the matrix with the rows (-1, 2, -1)."""
    matrix = PETSc.Mat().createAIJ((SIZE, SIZE), nnz=(3, 2))
    for row in range(*matrix.getOwnershipRange()):
        for column in range(max(row - 1, 0), min(row + 2, SIZE)):
            matrix.setValue(row, column, 2.0 if column == row else -1.0)
    finish_spd(matrix)
    solver = LinearSolver(matrix, PREFIX, configure)
    try:
        yield solver
    finally:
        solver.destroy()
        matrix.destroy()


def solve_and_view(configure, folder):
    """Check a solve against the exact parabola, and return what PETSc says of its solver."""
    with solver_of(configure) as solver:
        solver.set_up("the test's system")
        rows = np.arange(*solver.ksp.getOperators()[0].getOwnershipRange())
        (found,) = solver.solve(np.ones((1, len(rows))), "the test's system")
        np.testing.assert_allclose(found, (rows + 1) * (SIZE - rows) / 2, rtol=1e-8)
        viewer = PETSc.Viewer().createASCII(str(folder / "view.txt"))
        solver.ksp.view(viewer)
        viewer.destroy()
    PETSc.COMM_WORLD.barrier()
    text = (folder / "view.txt").read_text()
    PETSc.COMM_WORLD.barrier()
    return text


def test_the_blocks_get_their_defaults(common_path):
    view = solve_and_view(use_block_icc, common_path)
    assert "type: icc" in view and "POSITIVE_DEFINITE" in view


def test_a_factorization_leaves_nothing_behind(common_path):
    assert "type: cholesky" in solve_and_view(use_cholesky, common_path)


def test_a_later_solver_inherits_nothing(common_path):
    if not has_package("hypre"):
        pytest.skip("PETSc has no hypre")
    assert "HMIS" in solve_and_view(lambda ksp: use_amg(ksp, 3), common_path)
    assert "HMIS" not in solve_and_view(lambda ksp: use_amg(ksp, 2), common_path)


def test_the_users_option_wins_and_stays(common_path):
    options = PETSc.Options(PREFIX)
    options["sub_pc_type"] = "sor"
    try:
        assert "type: sor" in solve_and_view(use_block_icc, common_path)
        assert options["sub_pc_type"] == "sor"
    finally:
        del options["sub_pc_type"]


def test_the_first_default_wins(common_path):
    def configure(ksp):
        default_options(ksp, sub_pc_type="sor")
        use_block_icc(ksp)

    assert "type: sor" in solve_and_view(configure, common_path)


def test_a_failed_set_up_leaves_nothing_behind():
    with (
        solver_of(lambda ksp: default_options(ksp, pc_type="nonsense")) as solver,
        pytest.raises(cem.InputError, match="nonsense"),
    ):
        solver.set_up("the test's system")


def test_a_failed_solve_leaves_nothing_behind():
    with solver_of(lambda ksp: default_options(ksp, pc_type="none", ksp_max_it=1)) as solver:
        solver.set_up("the test's system")
        size = solver.ksp.getOperators()[0].getLocalSize()[0]
        with pytest.raises(cem.ConvergenceError, match="after 1 iterations"):
            solver.solve(np.ones((1, size)), "the test's system")


@pytest.mark.filterwarnings("ignore::cem_hpc.InputWarning")
def test_an_open_model_has_left_no_option():
    before, problem = PETSc.Options().getAll(), cem.Problem(medium((6, 6, 6)))
    with cem.build(problem, basis="stabilized", block=3, layers=1) as model:
        model.solve(1.0, reference=True)
        cem.bracket(problem)
        assert PETSc.Options().getAll() == before
