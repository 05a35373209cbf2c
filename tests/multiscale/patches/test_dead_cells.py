"""The bases with patches, where some cells do not conduct."""

import numpy as np
import pytest
from scipy import ndimage

import cem_hpc as cem
from cases import MIXED_DATA, f, medium, mixed_pair
from cem_hpc.grid import Box
from cem_hpc.storage import hdf5
from cem_hpc.storage.stored_basis import StoredBasis
from plain import Plain

pytestmark = pytest.mark.collective
both_bases = pytest.mark.parametrize("basis", ["paper", "stabilized"])


def walled(cells):
    """Blocks of 4 cells hold a dead element, a wall that cuts elements in two, and small holes."""
    conducts = np.ones(cells, bool)
    conducts[4:8, 4:8] = conducts[9, 1:] = conducts[1, 2] = conducts[:2, -2:] = False
    return medium(cells) * conducts


def porous(cells, seed=0):
    """Many pieces, most of which float: single cells, some inside an element, some across ranks."""
    conducts = np.random.default_rng(seed).random(cells) < (0.33 if len(cells) == 2 else 0.1)
    return medium(cells, contrast=100) * conducts


def fine_on_tied_pieces(plain):
    """The plain solution where the boundary ties it down, and NaN elsewhere."""
    a, robin, _, source, natural = plain.whole
    labels, _ = ndimage.label(plain.coefficient > 0, np.ones((3,) * plain.dim))
    of_nodes = ndimage.maximum_filter(np.pad(labels, (0, 1)), 2, mode="constant").ravel()
    tied = np.isin(of_nodes, of_nodes[plain.fixed | robin.any(axis=1)])
    lift = plain.g * plain.fixed
    u = lift + plain.solve_on(tied & ~plain.fixed, a, source + natural - a @ lift)
    return np.where(tied, u, np.nan).reshape(plain.number.shape)


@both_bases
@pytest.mark.parametrize(("cells", "layers"), [((16, 12), 1), ((16, 12), 0), ((12, 12, 4), 1)])
def test_agrees_with_the_uncondensed_method(cells, layers, basis):
    problem, plain = mixed_pair(walled(cells), (1.0,) * len(cells))
    block, edges = (4,) * len(cells), [list(range(0, n + 1, 4)) for n in cells]
    expected = plain.multiscale(basis, edges, block, 0.3, layers)
    with cem.build(problem, basis=basis, block=block, threshold=0.3, layers=layers) as model:
        u = model.solve(f, MIXED_DATA).gather()
        assert model.info["modes_min"] == 0
    assert np.array_equal(np.isnan(u).ravel(), np.diag(plain.whole[0]) == 0)
    assert plain.energy(np.nan_to_num(u) - expected) < 1e-8 * plain.energy(expected)


@both_bases
@pytest.mark.parametrize("method", [{}, {"modes": 1}, {"modes": 6}, {"max_modes": 1}], ids=str)
@pytest.mark.parametrize("cells", [(20, 15), (10, 9, 5)])
def test_global_patches_give_the_fine_solution_among_floating_pieces(cells, method, basis):
    kappa, zero = porous(cells), lambda *x: 0.0
    kinds = {"xmin": "dirichlet", "ymax": "dirichlet"}
    plain = Plain(
        kappa, (1,) * len(cells), lambda side, x: kinds.get(side, "neumann"), zero, f, zero, zero
    )
    problem, expected = cem.Problem(kappa, (1,) * len(cells), kinds), fine_on_tied_pieces(plain)
    with cem.build(problem, basis=basis, block=5, layers=4, **method) as model:
        u = model.solve(boundary=dict.fromkeys(kinds, f)).gather()
    assert (np.isnan(expected).ravel() & (np.diag(plain.whole[0]) > 0)).any()
    np.testing.assert_allclose(u, expected, atol=1e-9)


@both_bases
def test_a_balanced_load_on_a_floating_piece_gets_its_zero_mean_solution(basis):
    kappa = medium((16, 12), contrast=10)
    kappa[:, 6] = 0  # the cells above and those below form two pieces, and both float
    problem = cem.Problem(kappa, (1, 1), "neumann")
    zero, inflow = (
        lambda *x: 0.0,
        lambda x, y: (np.isclose(x, 0) - 1.0 * np.isclose(x, 1)) * (1 + y),
    )
    plain = Plain(kappa, (1, 1), lambda *_: "neumann", zero, zero, inflow, zero)
    expected = np.linalg.lstsq(plain.whole[0], plain.whole[4], rcond=1e-12)[0].reshape(17, 13)
    for piece in (expected[:, :7], expected[:, 7:]):
        piece -= ((piece[1:] + piece[:-1])[:, 1:] + (piece[1:] + piece[:-1])[:, :-1]).mean() / 4
    data = {"xmin": "1 + y", "xmax": "-1 - y"}
    for layers, bound in ((4, 1e-9), (2, 0.05)):
        with cem.build(problem, basis=basis, block=4, layers=layers) as model:
            u = model.solve(boundary=data).gather()
        assert abs(u - expected).max() < bound * abs(expected).max()


def test_every_piece_of_an_element_keeps_its_constant():
    kappa = np.ones((9, 9))
    kappa[1::2] = kappa[:, 4] = 0
    with cem.build(cem.Problem(kappa, (1, 1), "dirichlet"), block=9, modes=2) as model:
        assert model.info["modes_min"] == 10 and model.info["lambda_kept_max"] == 0
        assert model.info["lambda_dropped_min"] > 1


@both_bases
def test_a_stored_basis_answers_and_draws_as_the_built_one(common_path, basis):
    problem = cem.Problem(porous((20, 15)), (1, 1), {"xmin": "dirichlet", "ymax": "dirichlet"})
    with cem.build(
        problem, basis=basis, block=5, layers=1, loads=[cem.Load(boundary={"xmin": "y"})]
    ) as model:
        model.save(common_path / "b.h5")
        expected = model.solve_many()[0].gather()
        shell, rows = model.petsc.basis(), model._stage.basis.numbering.rows(Box.of((4, 3)))
        c, u = shell.createVecs()
        c.array[:] = np.arange(*c.owner_range) == rows[-1]
        shell.mult(c, u)
        last, owned = u.array.copy(), model.petsc.owned_nodes
        for thing in (shell, c, u):
            thing.destroy()
    assert np.nanmax(expected) > 0.5
    with cem.load(common_path / "b.h5") as model:
        np.testing.assert_allclose(model.solve_many()[0].gather(), expected, atol=1e-12)
    with hdf5.reading(common_path / "b.h5", "basis") as (file, header):
        stored = StoredBasis(file, header)
        mode = len(stored.eigenvalues()[-1]) - 2
        drawn = stored.basis_function((3, 2), mode)(Box.of((20, 15)))
    assert drawn.any()
    np.testing.assert_allclose(
        drawn[owned].ravel(), last, atol=1e-12 * abs(drawn).max(), equal_nan=False
    )
