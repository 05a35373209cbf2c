"""An element's stiffness and weighted mass matrix, as values on its shape's pattern."""

from __future__ import annotations

import numpy as np

from ...discrete.cells import diagonal_of
from ...discrete.fem import q1
from ...discrete.fem.operator import ElementOperator
from ...discrete.fem.subdomain import Subdomain
from ...grid import Box, Index
from .shapes import ElementShape, shape_of


def stiffness_values(subdomain: Subdomain, cells: Box) -> tuple[np.ndarray, bool]:
    """The element's `A` on its shape's pattern, and whether it has Robin terms."""
    matrices = subdomain.stiffness(cells)
    has_robin = False
    for _, touching, terms in subdomain.robin_terms(cells):
        matrices[touching.within(cells)] += terms
        has_robin = True
    return shape_of(cells.shape).assemble(matrices), has_robin


def element_springs(operator: ElementOperator) -> dict[Index, np.ndarray]:
    """Per element, the springs of the floating pieces on its nodes, as a row. Collective.

    Without dead cells there are none: the one piece is then held in the coarse system.
    """
    if not (operator.has_dead_cells and operator.is_singular):
        return {}
    layout, pins = operator.layout, operator.pieces.pins
    per_cell = np.zeros(layout.cells.shape)
    per_cell[tuple((pins.cells - layout.cells.lo).T)] = pins.strengths
    springs = {}
    for index in layout.elements:
        own = per_cell[layout.coarse.cells_of(index).within(layout.cells)]
        springs[index] = np.pad(own, (0, 1)).reshape(1, -1)
    return springs


def with_springs(shape: ElementShape, stiffness: np.ndarray, springs: np.ndarray) -> np.ndarray:
    if len(springs):
        stiffness = stiffness.copy()
        stiffness[shape.diagonal] += springs[0]
    return stiffness


def mass_values(subdomain: Subdomain, cells: Box, block: Index) -> np.ndarray:
    """The element's `S`: the mass matrix with weight `12 Σ A_aa / H_a²`."""
    masses = _cell_masses(subdomain, cells, block)
    return shape_of(cells.shape).assemble(np.outer(masses, q1.unit_mass(len(block))))


def _cell_masses(subdomain: Subdomain, cells: Box, block: Index) -> np.ndarray:
    """The weight times each cell's volume. `H_a` is `block[a]` times the cell's own width."""
    diagonal = diagonal_of(subdomain.on_unit_cells(cells), len(block))
    return diagonal @ (12 / np.square(block))
