"""SLEPc's eigenpairs against dense solvers, where eigenvalues are multiple."""

import numpy as np
import pytest
import scipy.linalg

import cem_hpc as cem
from plain import Plain

COUNT = 12


def symmetric_element(dim, contrast):
    """A square or cube with an inclusion near each corner."""
    line = np.array([0, 1, 1, 0, 0, 0, 0, 1, 1, 0] if dim == 2 else [0, 1, 0, 0, 0, 1, 0])
    inside = np.prod(np.meshgrid(*[line] * dim), axis=0)
    return np.where(inside, contrast, 1.0)


def dense_eigenvalues(kappa):
    def nothing(*x):
        return 0.0

    plain = Plain(kappa, (1,) * kappa.ndim, lambda *_: "neumann", *[nothing] * 4)
    stiffness, _, mass, _, _ = plain.whole
    scale = np.outer(*[np.diag(mass) ** -0.5] * 2)
    return scipy.linalg.eigvalsh(stiffness * scale, mass * scale)


def element_of(kappa, **method):
    problem = cem.Problem(kappa, (1,) * kappa.ndim, "dirichlet")
    with cem.build(problem, block=kappa.shape, layers=0, **method) as model:
        (element,) = model._stage.basis.elements.values()
    return element


@pytest.mark.parametrize("contrast", [1.0, 1e2, 1e6, 1e10])
@pytest.mark.parametrize("dim", [2, 3])
def test_no_copy_of_an_eigenvalue_is_missed(dim, contrast):
    kappa = symmetric_element(dim, contrast)
    expected = dense_eigenvalues(kappa)
    assert np.isclose(expected[1], expected[2], rtol=1e-6, atol=1e-13)
    for modes in (2, 3, 5, COUNT):
        found = element_of(kappa, modes=modes).eigenvalues
        np.testing.assert_allclose(found, expected[: modes + 1], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(("max_modes", "kept"), [(2, 1), (3, 1), (4, 4), (6, 4), (7, 7), (30, 7)])
def test_the_threshold_and_its_cap_never_split_a_cluster(max_modes, kept):
    # The uniform cube's eigenvalues are near 0, π²/36 three times, and π²/18 three times.
    element = element_of(np.ones((6, 6, 6)), threshold=0.7, max_modes=max_modes)
    assert element.modes == kept
