"""The fine operator of two-point volumes."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ... import advice
from ...case.method import VOLUMES
from ...errors import InputError
from ...grid import Box, Grid
from ...parallel.cells import label_cells
from ...parallel.layout import Layout
from ...solvers.network.lattice import Discretization, strides_of
from ..cells import are_live, are_partly_tight, diagonal_of
from ..operator import FineOperator
from ..pieces import Labels
from ..readings import Points
from ..share import Share
from .boundary import VolumeTerminals
from .derivatives import VolumeDerivatives
from .links import Transmissibilities
from .readings import VolumeReader


class VolumeOperator(FineOperator):
    name = VOLUMES
    terminals: VolumeTerminals

    def __init__(self, share: Share, layout: Layout) -> None:
        super().__init__(share, layout)
        dim, coefficient = self.grid.dim, share.coefficient
        if coefficient.ndim == dim + 2:
            if self.team.any(coefficient[(..., *np.triu_indices(dim, 1))].any()):
                raise InputError(
                    "two-point volumes cannot follow a full tensor, whose flux does not point "
                    f"along the gradient: use {advice.setting('discretization', 'elements')}"
                )
            coefficient = diagonal_of(coefficient, dim)
        outlets, ties = self.terminals.outlets, np.zeros(layout.nodes.size)
        tied = np.flatnonzero(outlets.ties)
        np.add.at(ties, outlets.points[tied], outlets.ties[tied])
        factors = None if share.face_factors is None else self._on_points(share.face_factors)
        self.transmissibilities = Transmissibilities(
            self.grid,
            layout.nodes,
            self._on_points(coefficient),
            factors,
            layout.sum_nodes(ties).reshape(layout.nodes.shape),
        )
        self.live = are_live(self.transmissibilities.coefficient, dim).ravel()
        # A sealing face can cut off a piece, as dead cells do. A tight axis seals two faces.
        self._has_seals = self.team.any(
            are_partly_tight(coefficient, dim).any()
            or (share.face_factors is not None and not share.face_factors.all())
        )
        self.has_dead_cells |= self._has_seals

    def _on_points(self, values: np.ndarray) -> np.ndarray:
        """An array on our cells, continued on the layer of cells above them."""
        nodes, extra = self.layout.nodes, values.shape[self.grid.dim :]
        grown = np.zeros(nodes.shape + extra)
        grown[self.layout.cells.within(nodes)] = values
        self.layout.sum_nodes(grown.reshape(nodes.size, *extra).T)
        return grown

    @staticmethod
    def sampled(
        grid: Grid, cells: Box, read: Callable[[Box], np.ndarray]
    ) -> tuple[Discretization, np.ndarray]:
        points, known = cells.nodes, cells.nodes & grid.box
        coefficient = np.zeros((*points.shape, grid.dim))
        coefficient[known.within(points)] = diagonal_of(read(known), grid.dim)
        return Transmissibilities(grid, points, coefficient).split(), are_live(
            coefficient, grid.dim
        )

    @staticmethod
    def values_of(cells: Box) -> Box:
        return cells

    def places(self, values: Box) -> list[np.ndarray]:
        return self.grid.centres(values)

    def links(self) -> Discretization:
        return self.transmissibilities.split()

    def find_terminals(self) -> VolumeTerminals:
        return VolumeTerminals(self.subdomain, self.layout)

    def label_points(self) -> Labels:
        """Cells are connected if a face between them lets anything through."""
        layout, links = self.layout, self.transmissibilities
        if self._has_seals and layout.nodes.size:
            labels, count = _label_by_links(links.read(layout.nodes)[0], self.live)
        elif self.has_dead_cells:
            labels, count = label_cells(self.live.reshape(layout.nodes.shape))
        else:
            labels, count = self.live, int(layout.nodes.size > 0)
        labels = labels.ravel().astype(np.min_scalar_type(-1 - count))

        def strengths(places: tuple[np.ndarray, ...]) -> np.ndarray:
            cells = np.transpose(places) + layout.cells.lo
            return np.sum([1 / links.at(cells, a)[1] for a in range(layout.grid.dim)], axis=0)

        def on_points(volumes: np.ndarray) -> np.ndarray:
            return np.pad(volumes, (0, 1)) if volumes.size else volumes

        return Labels(layout, labels, count, not self.has_dead_cells, strengths, on_points)

    def add_source(self, vector: np.ndarray, values: np.ndarray) -> None:
        cells = self.layout.cells
        for axis in np.flatnonzero(np.greater(values.shape, cells.shape)):
            line = np.moveaxis(values, axis, 0)
            values = np.moveaxis((line[::2] + line[1::2]) / 2, 0, axis)
        self.shown(vector)[...] += values * self.grid.volumes(cells)

    @functools.cached_property
    def reader(self) -> VolumeReader:
        return VolumeReader(self.terminals, self.transmissibilities, self.pieces)

    def derivatives(
        self, points: Points, numbers: np.ndarray, corrected: np.ndarray
    ) -> VolumeDerivatives:
        return VolumeDerivatives(self.reader, points, numbers)


def _label_by_links(links: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, int]:
    from scipy.sparse.csgraph import connected_components

    later, axes = np.nonzero(links.reshape(len(live), -1))
    pairs = (later, later - strides_of(links.shape[:-1])[axes])
    graph = sp.coo_matrix((np.ones(len(later), bool), pairs), (len(live),) * 2)
    distinct, numbers = np.unique(
        connected_components(graph, directed=False)[1][live], return_inverse=True
    )
    labels = np.zeros(len(live), np.int32)
    labels[live] = 1 + numbers
    return labels, len(distinct)
