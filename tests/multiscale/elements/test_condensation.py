"""An element's condensation and its count of eigenvalues, against dense algebra."""

import contextlib

import numpy as np
import pytest
import scipy.linalg

from cases import medium
from cem_hpc.discrete.fem.links import Q1Links
from cem_hpc.discrete.fem.subdomain import Subdomain
from cem_hpc.grid import Box, Grid
from cem_hpc.kernels import library
from cem_hpc.multiscale.elements.condensation import Condensed
from cem_hpc.multiscale.elements.interior import Interior
from cem_hpc.multiscale.elements.pencil import Pencil
from cem_hpc.multiscale.elements.shapes import shape_of
from cem_hpc.multiscale.elements.stiffness_and_weight import ElementMatrices
from cem_hpc.parallel.partition import CoarseGrid
from cem_hpc.solvers.network.lattice import Lattice

SHAPES = [(1, 4), (2, 2), (2, 9), (7, 5), (2, 2, 2), (3, 6, 4)]


@pytest.fixture(autouse=True, params=["portable", "fastest"])
def build(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(library, "variant", lambda: "portable")


def matrices(cells):
    grid = Grid(cells, (1.0,) * len(cells))
    subdomain = Subdomain(grid, grid.box, medium(cells, 2, contrast=10), {})
    first, live = (0,) * len(cells), subdomain.live_nodes(grid.box)
    lattice = Lattice(Q1Links(subdomain), CoarseGrid(grid, cells), Box.at(first), live, 0)
    own = ElementMatrices(lattice)
    return shape_of(cells), own.plain(first), own.mass(first)


@pytest.mark.parametrize("cells", SHAPES)
def test_traces_have_the_energies_and_moments_of_their_extensions(cells):
    shape, stiffness, _ = matrices(cells)
    random, rim, inner = np.random.default_rng(0), shape.rim, shape.interior
    moments, traces = random.normal(size=(shape.size, 3)), random.normal(size=(5, len(rim) + 3))
    a, fields = shape.csr(stiffness).toarray(), np.zeros((shape.size, 5))
    fields[rim] = traces[:, :-3].T
    loads = a @ fields + moments @ traces[:, -3:].T
    fields[inner] = -np.linalg.solve(a[np.ix_(inner, inner)], loads[inner])
    found = Interior(shape, stiffness, "it").extend(moments, traces[0])
    np.testing.assert_allclose(found, fields[:, 0], atol=1e-10)

    condensed = Condensed.of(shape, stiffness, moments, "it")
    np.testing.assert_allclose(condensed.energies(traces), fields.T @ a @ fields, atol=1e-9)
    patch = a + moments @ moments.T
    across = patch[np.ix_(inner, rim)]
    schur = patch[np.ix_(rim, rim)] - across.T @ np.linalg.solve(
        patch[np.ix_(inner, inner)], across
    )
    np.testing.assert_allclose(condensed.patch_matrix, schur, atol=1e-10)


@pytest.mark.parametrize("cells", SHAPES)
def test_the_inertia_counts_the_eigenvalues_below_a_level(cells):
    shape, stiffness, mass = matrices(cells)
    values = scipy.linalg.eigvalsh(*(shape.csr(m).toarray() for m in (stiffness, mass)))
    with contextlib.ExitStack() as owned:
        pencil = Pencil(shape.narrow, stiffness, mass, "it", owned)
        counts = [pencil.count_below(level) for level in (values[1:] + values[:-1]) / 2]
    assert counts == list(range(1, len(values)))
