"""The fine operator of two-point volumes. No point is fixed: given values act through ties."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import advice
from ...case.boundary import ROBIN
from ...case.loads import CheckedLoad
from ...case.method import VOLUMES
from ...errors import InputError
from ...grid import Box, Grid
from ...parallel.cells import label_cells
from ...parallel.layout import Layout
from ...solvers.network.lattice import Discretization, strides_of
from ...solvers.network.network import Anchors
from ..cells import diagonal_of
from ..operator import Connections, FineOperator
from ..pieces import Labels
from ..points import Located
from ..share import Share
from ..surfaces import INSIDE
from . import flux, probes
from .boundary import VolumeValues, find_outlets
from .derivatives import VolumeDerivatives
from .links import Transmissibilities


class VolumeOperator(FineOperator):
    name = VOLUMES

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
        self.outlets = outlets = find_outlets(share, list(self.kinds), layout)
        ties = np.zeros(layout.nodes.size)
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
        self.live = (diagonal_of(self.transmissibilities.coefficient, dim)[..., 0] > 0).ravel()
        self.fixed = np.zeros(layout.nodes.size, bool)
        # A sealing face can cut off a piece, as dead cells do.
        self._has_seals = factors is not None and self.team.any(not share.face_factors.all())  # type: ignore[union-attr]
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
        return Transmissibilities(grid, points, coefficient).split(), coefficient[..., 0] > 0

    @staticmethod
    def values_of(cells: Box) -> Box:
        return cells

    def places(self, values: Box) -> list[np.ndarray]:
        return self.grid.centres(values)

    def links(self) -> Discretization:
        return self.transmissibilities.split()

    def number_pieces(self) -> tuple[np.ndarray, int]:
        """Cells are connected if a face between them lets anything through."""
        nodes = self.layout.nodes
        if self._has_seals and nodes.size:
            labels, count = _label_by_links(self.transmissibilities.read(nodes)[0], self.live)
        elif self.has_dead_cells:
            labels, count = label_cells(self.live.reshape(nodes.shape))
        else:
            labels, count = self.live.astype(np.int32), int(nodes.size > 0)
        return labels.ravel(), count

    def label_points(self) -> Labels:
        outlets = self.outlets
        is_robin, is_tie = outlets.surfaces.of_kind(ROBIN), outlets.ties > 0

        def strengths(places: tuple[np.ndarray, ...]) -> np.ndarray:
            cells = np.transpose(places) + self.layout.cells.lo
            return sum(1 / self.transmissibilities.at(cells, a)[1] for a in range(self.grid.dim))  # type: ignore[return-value]

        def on_points(volumes: np.ndarray) -> np.ndarray:
            return np.pad(volumes, (0, 1)) if volumes.size else volumes

        leaky, held = (outlets.points[is_tie & mask] for mask in (is_robin, ~is_robin))
        return Labels(*self.piece_numbers, leaky, held, strengths, on_points)

    def boundary_values(self, load: CheckedLoad) -> VolumeValues:
        return VolumeValues(load, self, self.outlets)

    def add_source(self, vector: np.ndarray, values: np.ndarray) -> None:
        cells = self.layout.cells
        for axis in np.flatnonzero(np.greater(values.shape, cells.shape)):
            line = np.moveaxis(values, axis, 0)
            values = np.moveaxis((line[::2] + line[1::2]) / 2, 0, axis)
        self.shown(vector)[...] += values * self.grid.volumes(cells)

    def locate(self, points: Sequence[Sequence[float]]) -> Located:
        return probes.locate(points, self, self.transmissibilities)

    def beyond_points(
        self, field: np.ndarray, boundary: Any, points: Sequence[Sequence[float]]
    ) -> Any:
        rises = -boundary.face_outflows(field) / self.outlets.halves
        return probes.towards_faces(points, self, self.outlets) @ rises

    def derivatives(
        self, points: Sequence[Sequence[float]], terminals: np.ndarray, corrected: np.ndarray
    ) -> VolumeDerivatives:
        return VolumeDerivatives(self, self.transmissibilities, self.outlets, points, terminals)

    def terminal_matrices(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        shape, outlets = (len(self.kinds), self.layout.nodes.size), self.outlets
        return sp.csr_matrix(shape), sp.csr_matrix(
            (outlets.ties, (outlets.owners, outlets.points)), shape
        )

    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        outlets, faces = self.outlets, self.outlets.surfaces.facing != INSIDE
        values = field[outlets.points] - boundary.face_outflows(field) / outlets.halves
        return outlets.owners[faces], outlets.points[faces], values[faces]

    def connections(self, field: np.ndarray, boundary: Any) -> Connections:
        outlets, inflows = self.outlets, -boundary.face_outflows(field)
        arrays = (
            outlets.owners,
            outlets.surfaces.cells,
            outlets.ties,
            boundary.face_levels,
            inflows,
        )
        return Connections(*(array[outlets.surfaces.facing == INSIDE] for array in arrays))

    def flux_readers(
        self, fields: np.ndarray, boundary: Sequence[Any]
    ) -> list[Callable[[], np.ndarray]]:
        links, own = self.transmissibilities, self.layout.cells
        cells, flows = flux.flows_from_below(fields, links, self.layout)

        def read(k: int) -> np.ndarray:
            outflows = boundary[k].face_outflows(fields[k])
            return flux.own_flux(
                fields[k], links, self.outlets, outflows, (cells, flows[..., k]), own
            )

        return [functools.partial(read, k) for k in range(len(fields))]

    def l2_norms(
        self, fields: np.ndarray, hidden: np.ndarray | None = None, offsets: Any = 0.0
    ) -> np.ndarray:
        weights = np.zeros(self.layout.nodes.size)
        self.shown(weights)[...] = self.subdomain.conducts * self.grid.volumes(self.layout.cells)
        squares = np.zeros(len(fields))
        for k, offset in enumerate(np.broadcast_to(offsets, len(fields))):
            field = fields[k] + offset if offset else fields[k]
            shown = field if hidden is None else np.where(hidden[k], 0.0, field)
            squares[k] = np.einsum("i,i,i->", shown, shown, weights)
        return np.sqrt(self.team.sum(squares))

    def anchors(self, boundary: Sequence[Any], with_offsets: bool = False) -> Anchors:
        tied = np.flatnonzero(self.outlets.ties)
        levels = np.array([values.face_levels[tied] for values in boundary])
        if with_offsets:  # a Robin tie's energy is counted from zero, as with elements
            offsets = [[values.offset] for values in boundary]
            levels += np.multiply(offsets, ~self.outlets.surfaces.of_kind(ROBIN)[tied])
        return Anchors(self.outlets.points[tied], self.outlets.ties[tied], levels)

    def terminal_anchors(self, terminals: np.ndarray) -> Anchors:
        tied = np.flatnonzero(self.outlets.ties)
        levels = (self.outlets.owners[tied] == terminals[:, None]).astype(float)
        return Anchors(self.outlets.points[tied], self.outlets.ties[tied], levels)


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
