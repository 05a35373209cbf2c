"""What is read off the fields of two-point volumes.

Along each axis, `u` falls from a centre to the next in proportion to the resistance passed, which
is exact in layers. Towards a boundary face it goes on to that face's own value.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...case.regions import WELL
from ..batch import Batch
from ..cells import are_in, are_partly_tight, diagonal_of
from ..pieces import Pieces
from ..readings import Connections, Located, Points, Reader, corner_weights
from ..surfaces import INSIDE
from . import flux
from .boundary import VolumeTerminals
from .links import Transmissibilities


class VolumeReader(Reader):
    terminals: VolumeTerminals

    def __init__(
        self, terminals: VolumeTerminals, links: Transmissibilities, pieces: Pieces
    ) -> None:
        # Where materials meet, `u` varies least in the best conductor, so that one's cell is read.
        diagonal = diagonal_of(terminals.share.coefficient, terminals.grid.dim)
        best = diagonal[..., 0]
        if are_partly_tight(terminals.share.coefficient, terminals.grid.dim).any():
            best = np.where(best > 0, best, diagonal.max(axis=-1))
        super().__init__(terminals.layout, best)
        self.terminals, self.outlets = terminals, terminals.outlets
        self.links, self._pieces = links, pieces

    def locate(self, points: Points) -> Located:
        """A point is read by the rank that has all the centres around it."""
        return self.interpolation(points)[0]

    def interpolation(
        self, points: Points
    ) -> tuple[Located, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The same, and for our points: their cells, their first centres, and the shares below."""
        layout, found = self.layout, self.placed(points)
        first = np.maximum(found.cells - (found.within < 0.5), 0)
        ours = np.flatnonzero(found.conducts & are_in(first, layout.cells))
        first, cells, offsets = first[ours], found.cells[ours], found.within[ours] - 0.5
        shares = (cells - first).astype(float)  # of the way from the first centre to the next
        for axis in range(layout.grid.dim) if len(ours) else ():
            pair = cells.copy()
            pair[:, axis] = first[:, axis]
            link, lower, upper = self.links.at(pair, axis)
            is_second, offset = shares[:, axis] > 0, offsets[:, axis]
            is_joined = (is_second | (offset > 0)) & (link > 0)
            half = np.where(is_joined, np.where(is_second, upper, lower), 0.0)
            shares[:, axis] += 2 * offset * link * half
        nodes, weights = corner_weights(first, shares, layout)
        # A cell across a corner may be dead or cut off, though our cell's neighbours are not.
        own = nodes[
            np.arange(len(ours)), (cells - first) @ 2 ** np.arange(layout.grid.dim)[::-1], None
        ]
        labels = self._pieces.labels
        pieces = np.arange(2) if self._pieces.is_whole else self._pieces.components.numbers
        weights *= pieces[labels[nodes].astype(int)] == pieces[labels[own].astype(int)]
        nodes = np.where(weights > 0, nodes, own)
        weights /= weights.sum(axis=1, keepdims=True)
        return Located(found.conducts, ours, nodes, weights), (cells, first, shares)

    def towards_faces(self, points: Points) -> sp.csr_matrix:
        """Per point and outlet, the point's share of the way from its centre to it."""
        layout, found = self.layout, self.placed(points)
        shape, dim = (len(found.cells), len(self.outlets.points)), layout.grid.dim
        ours = np.flatnonzero(found.conducts & are_in(found.cells, layout.cells))
        faces = np.flatnonzero(self.outlets.surfaces.facing != INSIDE)
        if not len(ours) or not len(faces):
            return sp.csr_matrix(shape)
        offsets = found.within[ours] - 0.5
        flat = np.ravel_multi_index(
            tuple((found.cells[ours] - layout.cells.lo).T), layout.nodes.shape
        )
        wanted = flat[:, None] * 2 * dim + 2 * np.arange(dim) + (offsets > 0)
        keys = self.outlets.points[faces] * 2 * dim + self.outlets.surfaces.facing[faces]
        order = np.argsort(keys)
        places = order[np.minimum(keys.searchsorted(wanted, sorter=order), len(keys) - 1)]
        rows, axes = np.nonzero(keys[places] == wanted)
        return sp.csr_matrix(
            (2 * np.abs(offsets[rows, axes]), (ours[rows], faces[places[rows, axes]])), shape
        )

    def rises(self, field: np.ndarray, boundary: Any) -> np.ndarray:
        return np.asarray(-boundary.face_outflows(field) / self.outlets.halves)

    def of_faces(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outlets, shares = self.outlets, weights * self.outlets.ties / self.outlets.halves
        on_points = np.bincount(outlets.points, -shares, self.layout.nodes.size)
        return on_points, np.bincount(outlets.owners, shares, len(self.terminals.names)) * 1.0

    def on_cells(self, mask: np.ndarray) -> np.ndarray:
        layout, weights = self.layout, np.zeros(self.layout.nodes.shape)
        weights[layout.cells.within(layout.nodes)] = mask * layout.grid.volumes(layout.cells)
        return weights.ravel()

    def on_surface(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A well, and a region whose cells stay, has its cells' volumes in place of areas."""
        outlets, surfaces = self.outlets, self.outlets.surfaces
        volumes = surfaces.widths(self.layout.grid).prod(axis=1)
        sizes = np.where(surfaces.facing == INSIDE, volumes, outlets.areas)
        sizes *= outlets.owners == number
        return np.bincount(outlets.points, sizes, self.layout.nodes.size), sizes

    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        outlets, faces = self.outlets, ~self.outlets.surfaces.of_kind(WELL)
        values = field[outlets.points] - boundary.face_outflows(field) / outlets.halves
        return outlets.owners[faces], outlets.points[faces], values[faces]

    def connections(self, field: np.ndarray, boundary: Any) -> Connections:
        outlets, inflows = self.outlets, -boundary.face_outflows(field)
        arrays = outlets.owners, outlets.surfaces.cells, outlets.ties, boundary.face_levels, inflows
        return Connections(*(array[outlets.surfaces.of_kind(WELL)] for array in arrays))

    def fluxes(self, batch: Batch) -> list[Callable[[], np.ndarray]]:
        fields, boundary, own = batch.fields, batch.boundary, self.layout.cells
        cells, flows = flux.flows_from_below(fields, self.links, self.layout)

        def read(k: int) -> np.ndarray:
            outflows, below = boundary[k].face_outflows(fields[k]), (cells, flows[..., k])
            return flux.own_flux(fields[k], self.links, self.outlets, outflows, below, own)

        return [functools.partial(read, k) for k in range(len(batch))]

    def l2_norms(self, batch: Batch) -> np.ndarray:
        cells, nodes, squares = self.layout.cells, self.layout.nodes, np.zeros(len(batch))
        weights = np.zeros(nodes.shape)
        weights[cells.within(nodes)] = self.terminals.share.conducts * self.layout.grid.volumes(
            cells
        )
        for k, offset in enumerate(batch.offsets):
            field = batch.fields[k] + offset if offset else batch.fields[k]
            shown = field if batch.hidden is None else np.where(batch.hidden[k], 0.0, field)
            squares[k] = np.einsum("i,i,i->", shown, shown, weights.ravel())
        return np.sqrt(self.layout.team.sum(squares))
