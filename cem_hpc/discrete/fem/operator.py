"""The fine operator of Q1 elements. Its points are the nodes, and a Dirichlet node is fixed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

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
from ..readings import Points
from ..share import Share
from . import q1
from .boundary_data import ElementTerminals
from .contacts import warn_of_contacts
from .derivatives import ElementDerivatives
from .links import Q1Links
from .point_wells import PointWells
from .readings import ElementReader
from .subdomain import Subdomain


class ElementOperator(FineOperator):
    """A node is dead if all the cells that it touches are."""

    name = ELEMENTS
    subdomain: Subdomain
    terminals: ElementTerminals

    def __init__(self, share: Share, layout: Layout) -> None:
        super().__init__(Subdomain.of(share), layout)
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

    def find_terminals(self) -> ElementTerminals:
        return ElementTerminals(self.subdomain, self.layout)

    def label_points(self) -> Labels:
        """Cells are connected if they share a node."""
        subdomain, cells = self.subdomain, self.layout.cells
        labels, count = self.live.view(np.int8), int(cells.size > 0)
        if self.has_dead_cells:
            labels, count = self._label_by_corners()

        def strengths(places: tuple[np.ndarray, ...]) -> np.ndarray:
            return subdomain.components(cells)[places] @ subdomain.unit_stiffness[:, 0, 0]

        return Labels(
            self.layout, labels, count, not self.has_dead_cells, strengths, q1.corner_sums
        )

    def _label_by_corners(self) -> tuple[np.ndarray, int]:
        conducts, cells = self.subdomain.conducts, self.layout.cells
        of_cells, count = label_cells(conducts, through_corners=True)
        labels = np.full(cells.nodes.shape, int(conducts.all()), np.int32)
        for corner in corners(self.grid.dim) if not conducts.all() else ():
            view = labels[at_corner(corner, cells.shape)]
            np.maximum(view, of_cells, out=view)
        # A node may be live through another rank's cells alone.
        labels = labels.ravel()
        borrowed = np.flatnonzero(self.live & (labels == 0))
        labels[borrowed] = count + 1 + np.arange(len(borrowed))
        count += len(borrowed)
        return labels.astype(np.min_scalar_type(-1 - count)), count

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

    @functools.cached_property
    def reader(self) -> ElementReader:
        return ElementReader(self.terminals, self.has_dead_cells)

    def derivatives(
        self, points: Points, numbers: np.ndarray, corrected: np.ndarray
    ) -> ElementDerivatives:
        return ElementDerivatives(self.reader, points, numbers, corrected)

    def warn_of_medium(self) -> None:
        warn_of_contacts(self.subdomain.coefficient, self.layout)

    def warn_of_loads(self, loads: Sequence[CheckedLoad]) -> None:
        super().warn_of_loads(loads)
        self._point_wells.warn(loads)


def as_elements(operator: FineOperator) -> ElementOperator:
    """For what only finite elements have, such as overshoots."""
    assert isinstance(operator, ElementOperator)
    return operator
