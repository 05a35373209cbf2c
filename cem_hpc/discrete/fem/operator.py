"""The fine operator of Q1 elements. Its points are the nodes, and a Dirichlet node is fixed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...case.loads import CheckedLoad
from ...case.method import ELEMENTS
from ...grid import Box, Grid
from ...kernels import call
from ...parallel.cells import label_cells
from ...parallel.layout import Layout
from ...solvers.network.lattice import Discretization
from ..cells import at_corner, corners
from ..operator import FineOperator
from ..pieces import Labels
from ..points import Located, are_in, corner_weights, place
from ..share import Share
from . import q1
from .boundary_data import BoundaryData
from .boundary_nodes import BoundaryNodes
from .contacts import warn_of_contacts
from .derivatives import ElementDerivatives
from .edge_fluxes import edge_corrections
from .links import Q1Links
from .norms import l2_norms
from .point_wells import PointWells
from .subdomain import Subdomain


class ElementOperator(FineOperator):
    """A node is dead if all the cells that it touches are."""

    name = ELEMENTS
    subdomain: Subdomain

    def __init__(self, share: Share, layout: Layout) -> None:
        super().__init__(Subdomain.of(share), layout)
        self.boundary = BoundaryNodes(self.subdomain, layout, self.face_owners, len(self.kinds))
        self.fixed = self.boundary.fixed
        self._point_wells = PointWells(self.subdomain, layout)
        self.live = layout.sum_nodes(self.subdomain.live_nodes(layout.cells).ravel())

    @staticmethod
    def sampled(
        grid: Grid, cells: Box, read: Callable[[Box], np.ndarray]
    ) -> tuple[Discretization, np.ndarray]:
        subdomain = Subdomain(grid, cells, read(cells), {})
        return Q1Links(subdomain), subdomain.live_nodes(cells)

    @staticmethod
    def values_of(cells: Box) -> Box:
        return cells.nodes

    def places(self, values: Box) -> list[np.ndarray]:
        return self.grid.points(values)

    def links(self) -> Discretization:
        return Q1Links(self.subdomain)

    def number_pieces(self) -> tuple[np.ndarray, int]:
        """Cells are connected if they share a node."""
        subdomain, cells = self.subdomain, self.layout.cells
        of_cells, count = label_cells(subdomain.conducts, through_corners=True)
        labels = np.full(cells.nodes.shape, int(subdomain.conducts.all()), np.int32)
        for corner in corners(self.grid.dim) if not subdomain.conducts.all() else ():
            view = labels[at_corner(corner, cells.shape)]
            np.maximum(view, of_cells, out=view)
        # A node may be live through another rank's cells alone.
        labels = labels.ravel()
        borrowed = np.flatnonzero(self.live & (labels == 0))
        labels[borrowed] = count + 1 + np.arange(len(borrowed))
        return labels, count + len(borrowed)

    def label_points(self) -> Labels:
        subdomain, cells = self.subdomain, self.layout.cells
        leaky = self.boundary.pulls.indices[self.boundary.pulls.data > 0]

        def strengths(places: tuple[np.ndarray, ...]) -> np.ndarray:
            return subdomain.components(cells)[places] @ subdomain.unit_stiffness[:, 0, 0]

        return Labels(*self.piece_numbers, leaky, leaky[:0], strengths, q1.corner_sums)

    def boundary_values(self, load: CheckedLoad) -> BoundaryData:
        return BoundaryData(load, self, self.boundary)

    def add_source(self, vector: np.ndarray, values: np.ndarray) -> None:
        grid, cells = self.grid, self.layout.cells
        nodal = vector.reshape(cells.nodes.shape)
        if values.shape != cells.shape:
            nodal += q1.integrate(values, cells.shape, grid.widths(cells))
            return
        shares = grid.volumes(cells) / 2**grid.dim
        if shares.size > 1:  # the kernel takes one share for all cells
            values, shares = values * shares, np.ones(1)
        values = np.ascontiguousarray(values, float)
        call("add_to_corners", *(0, *cells.shape)[-3:], shares.ravel(), values, nodal)

    def locate(self, points: Sequence[Sequence[float]]) -> Located:
        found = place(points, self.subdomain.conducts if self.has_dead_cells else None, self.layout)
        ours = np.flatnonzero(found.conducts & are_in(found.cells, self.layout.cells))
        return Located(
            found.conducts,
            ours,
            *corner_weights(found.cells[ours], found.within[ours], self.layout),
        )

    def derivatives(
        self, points: Sequence[Sequence[float]], terminals: np.ndarray, corrected: np.ndarray
    ) -> ElementDerivatives:
        return ElementDerivatives(self, self.subdomain, self.boundary, points, terminals, corrected)

    def warn_of_medium(self) -> None:
        warn_of_contacts(self.subdomain.coefficient, self.layout)

    def warn_of_wells(self, loads: Sequence[CheckedLoad]) -> None:
        self._point_wells.warn(loads)

    def terminal_matrices(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        return self.boundary.lifts, self.boundary.pulls

    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        owners, nodes = self.boundary.surface_nodes
        return owners, nodes, field[nodes]

    def shared_outflows(self, field: np.ndarray) -> np.ndarray:
        return edge_corrections(field, self.boundary, self.subdomain, self.layout)

    def flux_readers(
        self, fields: np.ndarray, boundary: Sequence[Any]
    ) -> list[Callable[[], np.ndarray]]:
        return [functools.partial(self._flux, field) for field in fields]

    def _flux(self, field: np.ndarray) -> np.ndarray:
        cells = self.layout.cells
        if not cells.size:
            return np.zeros((*cells.shape, self.grid.dim))
        return q1.cell_flux(self.shown(field), self.subdomain.coefficient, self.grid.widths(cells))

    def l2_norms(
        self, fields: np.ndarray, hidden: np.ndarray | None = None, offsets: Any = 0.0
    ) -> np.ndarray:
        return l2_norms(self, fields, hidden, np.broadcast_to(offsets, len(fields)))

    def sprung_residual(self, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """The residual with the springs that a basis has in its elements, among dead cells."""
        residuals = self.residual(loads, fields)
        if self.has_dead_cells:
            pins = self.pieces.pins
            residuals[:, pins.nodes] -= pins.strengths * fields[:, pins.nodes]
        return residuals


def as_elements(operator: FineOperator) -> ElementOperator:
    """For what only finite elements have: the bases with patches, and overshoots."""
    assert isinstance(operator, ElementOperator)
    return operator
