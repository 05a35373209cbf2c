"""The rough eigensolver against SLEPc."""

import numpy as np
import pytest

from cases import medium
from cem_hpc.discrete.fem.links import Q1Links
from cem_hpc.discrete.fem.subdomain import Subdomain
from cem_hpc.grid import Box, Grid
from cem_hpc.multiscale.elements.solver import ElementSolver
from cem_hpc.multiscale.elements.stiffness_and_weight import ElementMatrices
from cem_hpc.parallel.partition import CoarseGrid
from cem_hpc.solvers.modes import Selection, element_modes
from cem_hpc.solvers.network.lattice import Lattice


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
    grid, selection = Grid(coefficient.shape[: len(size)], size), Selection(None, 0.1, 64)
    # The first of two elements along each axis, so that no axis is left out of the weight.
    doubled = Grid(tuple(2 * n for n in grid.cells), tuple(2 * x for x in size))
    own, coarse = Subdomain(doubled, grid.box, coefficient, {}), CoarseGrid(doubled, grid.cells)
    first = (0,) * grid.dim
    lattice = Lattice(Q1Links(own), coarse, Box.at(first), own.live_nodes(grid.box), 0)
    sharp = ElementSolver(ElementMatrices(lattice), selection)
    truth = sharp.solve(sharp.task(first))
    found = element_modes(lattice, selection)
    count = found.counts.item()
    assert truth.modes - 1 <= count <= 2 * truth.modes  # a lumped mass lowers eigenvalues

    # What the rough modes miss of a mode is no more than its own energy allows, however tiny.
    root = np.sqrt(truth.shape.csr(sharp.task(first).mass).sum(axis=1).A)
    basis, vectors = root * found.vectors_of(0, grid.box), root * truth.eigenvectors
    np.testing.assert_allclose(basis.T @ basis, np.eye(count), atol=1e-10)
    missed = np.sum((vectors - basis @ (basis.T @ vectors)) ** 2, axis=0)
    assert (missed <= truth.eigenvalues[:-1] / 0.1 + 1e-14).all()
