"""`factorize` against SciPy's direct solvers and against exact solutions."""

import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import cem_hpc as cem
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.solver import Solver
from cem_hpc.solvers.tuning import TUNING
from stencils import closed, grounded, loads_for, rough, with_entries
from support import distance

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def agrees(matrix, shape=None, steps=30):
    """Check the solver against SuperLU, and return it."""
    factors, b = cem.factorize(matrix, shape), loads_for(matrix)
    assert distance(factors.solve(b), spsolve(sp.csc_matrix(matrix, dtype=float), b)) < 2e-8
    assert factors.iterations.max() <= steps
    return factors


def with_identity_rows(matrix, rows, value=1.0):
    replaced = np.isin(np.arange(matrix.shape[0]), rows)
    return sp.diags(1.0 * ~replaced) @ matrix + sp.diags(value * replaced)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    "shape", [(90,), (37, 29), (60, 3), (2, 45), (13, 11, 12), (3, 17, 19), (21, 2, 9), (40, 3, 3)]
)
def test_it_finds_the_lattice_and_agrees_with_superlu(shape, diagonal):
    assert agrees(grounded(rough(shape), diagonal=diagonal)).shape == shape


@pytest.mark.parametrize("shape", [(1, 1, 1), (2,), (1, 30), (12, 1, 14), (20, 9, 1), (8, 9, 2)])
def test_a_given_shape_may_have_thin_axes(shape):
    assert agrees(grounded(rough(shape)), shape).shape == shape


def test_lines_that_are_not_linked_to_each_other_fit_too():
    agrees(grounded(rough((12, 10, 9)), strengths=(1, 0, 0)))


def test_trilinear_elements_on_cubes_fit_despite_their_rounding():
    """Their links along the axes are zero in theory, and here just below it."""
    stiffness, mass = (
        [sp.diags(line, [-1, 0, 1], (n, n)) for n in (9, 10, 11)]
        for line in ([-1 / 0.3, 2 / 0.3, -1 / 0.3], [0.3 / 6, 0.2 - 1e-16, 0.3 / 6])
    )
    factors = ([stiffness[a] if a == axis else mass[a] for a in range(3)] for axis in range(3))
    matrix = sum(sp.kron(sp.kron(x, y), z) for x, y, z in factors).tocsr()
    assert sp.triu(matrix, 1).max() > 0
    agrees(matrix, steps=15)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_flat_cells_get_elements_of_whole_lines(axis, monkeypatch):
    lattices, plain = [], Solver.__init__
    monkeypatch.setattr(Solver, "__init__", lambda *a: lattices.append(a[1].lattice) or plain(*a))
    agrees(grounded(rough((16, 17, 18), 10), strengths=np.where(np.arange(3) == axis, 1e3, 1)))
    assert lattices[0].has_whole_lines and lattices[0].line_axis == axis


@pytest.mark.parametrize(
    "convert",
    [
        sp.csc_matrix,
        sp.coo_array,
        sp.lil_matrix,
        sp.dia_matrix,
        sp.bsr_matrix,
        sp.csr_matrix.toarray,
    ],
)
@pytest.mark.parametrize("dtype", [int, np.float32])
def test_any_format_and_type(convert, dtype):
    agrees(convert(grounded(np.ceil(rough((7, 9), 10))).astype(dtype)))


def test_the_users_arrays_are_neither_changed_nor_kept():
    whole = grounded(rough((9, 8)))
    # Each entry is stored as two halves.
    arrays = [whole.data.repeat(2) / 2, whole.indices.repeat(2), 2 * whole.indptr]
    matrix, b = sp.csr_matrix(tuple(a.copy() for a in arrays)), loads_for(whole, 1)
    factors = cem.factorize(matrix)
    assert all(map(np.array_equal, arrays, (matrix.data, matrix.indices, matrix.indptr)))
    matrix.data[:] = 0.0
    assert distance(factors.solve(b)[:, 0], spsolve(whole, b)) < 2e-8
    assert (b == loads_for(whole, 1)).all()


@pytest.mark.parametrize("single_from_rows", [0, 10**9])
def test_right_hand_sides_of_any_shape_type_and_size(single_from_rows, monkeypatch):
    monkeypatch.setattr(TUNING, "single_from_rows", single_from_rows)
    matrix = grounded(rough((14, 15)))
    factors, inverse = cem.factorize(matrix), np.linalg.inv(matrix.toarray())
    b = loads_for(matrix, 19) * np.logspace(-250, 250, 19)
    assert max(map(distance, factors.solve(b).T, (inverse @ b).T)) < 2e-8
    assert factors.iterations.shape == (19,)
    unit = np.eye(210, 1, dtype=int)
    for given in (unit, unit[:, 0], unit[:, 0].tolist(), 2j * unit + b[:, 9:10], sp.eye(210, 3)):
        exact = inverse @ given
        assert (x := factors.solve(given)).shape == exact.shape and distance(x, exact) < 2e-8
    assert not factors.solve(np.zeros(210)).any() and factors.solve(b[:, :0]).shape == (210, 0)


@pytest.mark.parametrize("factor", [-1.0, 1e-200, -1e200])
def test_either_sign_and_any_unit(factor):
    agrees(factor * grounded(rough((9, 10, 11))))


@pytest.mark.parametrize(("sign", "value"), [(1, 1.0), (-1, 1.0), (1, -3e5)])
@pytest.mark.parametrize("rows", [[0], [*range(110), 555, *range(880, 990)]])
def test_rows_replaced_by_the_identity(sign, value, rows):
    matrix = with_identity_rows(sign * closed(rough((9, 10, 11), 100)), rows, value)
    factors, b = agrees(matrix), loads_for(matrix)
    assert factors.shape == (9, 10, 11)
    assert distance(factors.solve(b, transposed=True), spsolve(matrix.T.tocsc(), b)) < 2e-8


@pytest.mark.parametrize("shape", [(30, 25), (9, 10, 11)])
def test_diagonal_links_may_pass_between_replaced_rows(shape):
    matrix = closed(rough(shape, 100), diagonal=True)
    agrees(with_identity_rows(matrix, np.flatnonzero(rough(shape, dead=0.3) == 0)))


@pytest.mark.parametrize("rows", [range(35), range(0, 35, 2)])
def test_no_link_may_be_left(rows):
    agrees(with_identity_rows(grounded(rough((5, 7))), rows), steps=3)


def test_a_penalty_does_not_hide_the_error_of_the_other_rows():
    """In the energy norm, a field that is right on the two sides alone is right to 1e-15."""
    shape = (21, 9, 8)
    exact = np.broadcast_to(np.linspace(1, 2, 21)[:, None, None], shape).ravel()
    penalty = 1e30 * np.isin(exact, (1, 2))
    x = cem.factorize(closed(np.ones(shape)) + sp.diags(penalty)).solve(penalty * exact)
    assert distance(x, exact) < 2e-8


def test_a_very_poor_conductor_is_solved_as_well_as_the_rest():
    kappa = rough((30, 24), 10)
    kappa[15:] *= 1e-14
    matrix, exact = grounded(kappa), np.random.default_rng(2).normal(size=kappa.size)
    assert distance(cem.factorize(matrix).solve(matrix @ exact), exact) < 2e-8


@pytest.mark.parametrize(
    "matrix",
    [
        closed(rough((8, 7, 6), 100)),
        -closed(rough((19, 17), 100, dead=0.4), diagonal=True),
        closed(rough((8, 7, 6), 100, dead=0.55)),
        grounded(rough((19, 17), 100, dead=0.4)),
    ],
    ids=["closed", "nine points", "pieces", "some pieces grounded"],
)
def test_a_singular_matrix_gives_the_solution_of_least_norm(matrix):
    b = matrix @ loads_for(matrix)
    exact = np.linalg.pinv(matrix.toarray(), 1e-12, hermitian=True) @ b
    assert distance(cem.factorize(matrix).solve(b), exact) < 2e-8


def test_rounding_is_no_leak_in_a_good_conductor():
    """The flow through a row of resistors, of which the middle ones conduct 1e13 times better."""
    kappa = np.ones((30, 6))
    kappa[10:20] = 1e13 * rough((10, 6), 1)
    b = np.zeros(kappa.shape)
    b[-1] = 1.0
    x = cem.factorize(grounded(kappa)).solve(b.ravel()).reshape(kappa.shape)
    exact = np.r_[1:11, [11] * 10, 12:22]
    assert distance(x, exact[:, None]) < 2e-8


def test_row_sums_slightly_below_zero_stay_in_the_matrix():
    matrix = grounded(rough((20, 18), 100))
    lowered = matrix - 1e-7 * sp.diags(matrix.diagonal())
    assert distance(agrees(lowered).solve(np.ones(360)), spsolve(matrix, np.ones(360))) > 1e-4


def test_the_tolerance_bounds_the_error_in_energy():
    matrix = grounded(rough((14, 13, 12)))
    exact, steps = loads_for(matrix, 1)[:, 0], []
    for tolerance in (1e-2, 1e-6, 1e-11):
        factors = cem.factorize(matrix, tolerance=tolerance)
        miss = factors.solve(matrix @ exact) - exact
        assert miss @ matrix @ miss < tolerance**2 * (exact @ matrix @ exact)
        steps += factors.iterations.tolist()
    assert steps[0] < steps[1] < steps[2]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("assemble", [grounded, closed])
def test_the_preconditioner_serves_scipy(sign, assemble):
    matrix = sign * assemble(rough((13, 12, 11), 1e6, dead=0.1))
    cycle, steps = cem.factorize(matrix).preconditioner(), []
    u, v = loads_for(matrix).T
    assert u @ (cycle @ v) == pytest.approx(v @ (cycle @ u), rel=1e-6)
    x, status = sp.linalg.cg(matrix, matrix @ u, M=cycle, atol=0.0, callback=steps.append)
    assert status == 0 and len(steps) < 15 and distance(matrix @ x, matrix @ u) < 1e-4


def test_the_preconditioner_follows_rows_that_kept_their_columns():
    matrix = with_identity_rows(closed(rough((9, 8), 10)), range(8))
    cycle = cem.factorize(matrix).preconditioner()
    dense = cycle @ np.eye(72)
    assert distance(cycle.T @ np.eye(72), dense.T) < 1e-10
    assert distance(cycle @ (1j * np.eye(72)), 1j * dense) < 1e-10
    assert abs(np.linalg.eigvals(dense @ matrix) - 1).max() < 0.7


def test_it_is_freed_with_its_last_reference(monkeypatch):
    destroyed = []
    monkeypatch.setattr(Solver, "destroy", lambda solver: destroyed.append(weakref.ref(solver)))
    cycle = cem.factorize(grounded(rough((9, 8)))).preconditioner()
    assert not destroyed
    del cycle
    assert [solver() for solver in destroyed] == [None]


@pytest.mark.collective
def test_each_rank_solves_its_own_matrix():
    agrees(with_entries(closed(rough((11 + Team().rank, 12), 100)), {(0, 0): 1e3}))


def test_a_load_s_rounding_is_not_spread_over_the_poor_conductors():
    steps = sp.diags([-1.0, 1.0], [0, 1], (39, 40))
    matrix = steps.T @ sp.diags(np.where(np.arange(39) < 20, 1.0, 1e-10)) @ steps
    exact = np.minimum(np.arange(40), 20.0)
    b = matrix @ exact
    b[0] += 1e-9
    found = cem.factorize(matrix, (40,)).solve(b)
    np.testing.assert_allclose(found, exact - exact.mean(), atol=1e-5)
