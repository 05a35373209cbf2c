"""The quick eigensolver against SLEPc."""

import numpy as np
import pytest

from cases import medium
from cem_hpc.elements.modes import Selection
from cem_hpc.elements.solver import ElementSolver, QuickSolver
from cem_hpc.fem.subdomain import Subdomain
from cem_hpc.grid import Grid
from cem_hpc.parallel.partition import CoarseGrid


def specks(cells, contrast, background=1.0):
    """Many separate conductors, so that the block of vectors must widen."""
    kappa = np.full(cells, background)
    kappa[(slice(1, None, 3),) * len(cells)] = contrast
    return kappa


MEDIA = {
    "rough": (medium((12, 9), 2), (1, 1)),
    "flat cells": (np.exp(3 * np.random.default_rng(0).normal(size=(4, 6, 10, 3))), (80, 60, 20)),
    "25 specks": (specks((15, 15), 1e8), (1, 1)),
    "specks in 3d": (specks((9, 6, 6), 1e10), (1.5, 1, 1)),
    "dead cells": (specks((12, 9), 1.0, 0.0), (1, 1)),
}


@pytest.mark.parametrize("name", MEDIA)
def test_it_spans_the_low_modes_of_slepc(name):
    coefficient, size = MEDIA[name]
    grid = Grid(coefficient.shape[: len(size)], size)
    given = Subdomain(grid, grid.box, coefficient, {}), CoarseGrid(grid, grid.cells)
    sharp, quick = (kind(*given, Selection(None, 0.1, 64)) for kind in (ElementSolver, QuickSolver))
    task = sharp.task((0,) * grid.dim)
    truth, found = sharp.solve(task), quick.solve(quick.task(task.element))
    assert truth.modes - 1 <= found.modes <= 2 * truth.modes  # a lumped mass lowers eigenvalues

    # What the quick modes miss of a mode is no more than its own energy allows, however tiny.
    root = np.sqrt(quick.task(task.element).mass)[:, None]
    basis, vectors = root * found.eigenvectors, root * truth.eigenvectors
    np.testing.assert_allclose(basis.T @ basis, np.eye(found.modes), atol=1e-10)
    missed = np.sum((vectors - basis @ (basis.T @ vectors)) ** 2, axis=0)
    assert (missed <= truth.eigenvalues[:-1] / 0.1 + 1e-14).all()
