"""The derivatives of Q1 elements.

A cell's matrix is proportional to its conductivity. Beyond that, only a `b` that uses `kappa`
depends on it, and the way in which sides divide the flux where their Dirichlet faces meet.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...case.boundary import DIRICHLET
from ...solvers.network.lattice import strides_of
from ..cells import corners, sparse
from ..derivatives import Derivatives, Slopes, State, are_ambient, robin_powers
from ..gauges import Gauges
from ..readings import Points
from ..share import Faces
from ..surfaces import Patch
from . import q1
from .readings import ElementReader

#: A side or region, a cell, a node and a number. They broadcast.
Terms = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class ElementDerivatives(Derivatives):
    def __init__(
        self, reader: ElementReader, points: Points, terminals: np.ndarray, corrected: np.ndarray
    ) -> None:
        self._boundary = boundary = reader.terminals
        self._subdomain = subdomain = boundary.share
        self._terminals, self._layout, layout = terminals, reader.layout, reader.layout
        self._corners = np.array(corners(layout.grid.dim))
        self._steps = self._corners @ strides_of(layout.nodes.shape)
        components = np.zeros((len(subdomain.unit_stiffness), *layout.nodes.shape))
        own = np.moveaxis(subdomain.components(layout.cells), -1, 0)
        components[(slice(None), *layout.cells.within(layout.nodes))] = own
        self._components = components.reshape(len(components), layout.nodes.size)

        self._weights = Gauges(reader, points).weights
        self._shape = (len(boundary.names), layout.nodes.size)
        lifts, pulls = boundary.lifts, boundary.pulls
        self._edges = list(self._edge_terms(lifts)) if corrected.any() else []
        self._corrected = sparse(
            [(np.arange(len(terminals)), terminals, corrected)],
            (len(terminals), len(boundary.names)),
        )
        on_edges = sparse([(rows, nodes, x) for rows, _, nodes, x in self._edges], self._shape)
        self.sources = sp.vstack(
            [self._weights, pulls[terminals] + self._corrected @ on_edges], "csr"
        )
        self.by_levels = sp.csr_matrix((len(points), len(boundary.names)))

    def at_points(self, state: State) -> np.ndarray:
        return np.asarray(self._weights @ state.field)

    def of_equations(self, state: State) -> Slopes:
        """The bands hold each cell's matrix times the values at its corners."""
        field, steps = state.field, self._steps
        bands = np.zeros((len(steps), len(field)))
        count = max(len(field) - steps[-1], 0)
        rises = np.array([field[step : step + count] - field[:count] for step in steps[1:]])
        for unit, scale in zip(self._subdomain.unit_stiffness, self._components, strict=True):
            bands[:, :count] += unit[:, 1:] @ (rises * scale[:count])
        return Slopes(steps, bands, [terms[1:] for terms in self._robin_terms(state)])

    def of_readings(self, state: State) -> sp.csr_matrix:
        if not len(self._terminals):
            return sp.csr_matrix(self._weights.shape)
        edges = [(rows, cells, x * state.field[nodes]) for rows, cells, nodes, x in self._edges]
        leaks = [(rows, cells, x) for rows, cells, _, x in self._robin_terms(state)]
        of_flows = sparse(leaks, self._shape)[self._terminals]
        of_flows += self._corrected @ sparse(edges, self._shape)
        return sp.vstack([sp.csr_matrix(self._weights.shape), of_flows], "csr")

    def _side_nodes(self, faces: Faces, used: np.ndarray) -> np.ndarray:
        """All corners of the cells behind the `used` faces. The first one numbers the cell."""
        nodes = self._layout.nodes
        cells = np.argwhere(used) + faces.cells.lo - nodes.lo
        return np.asarray((cells @ strides_of(nodes.shape))[:, None] + self._steps)

    def _robin_terms(self, state: State) -> Iterator[Terms]:
        """The derivatives of `∫ (b u - q) N_i` over the faces whose `b` uses `kappa`."""
        share, data, grid = self._subdomain, state.boundary, self._layout.grid
        for number, (side, faces) in enumerate(share.faces.items()):
            patches = [Patch(side.name, k, kind) for k, kind in enumerate(faces.kinds)]
            powers = np.append(robin_powers(share, patches), 0.0)[faces.part]
            if not (used := powers != 0).any():
                continue
            nodes, shapes = self._side_nodes(faces, used), q1.shapes_on(side, grid.dim)
            b, q = faces.robin[used], np.zeros(faces.robin_on_grid(side).shape)
            q = Faces.robin_per_face(q + data.natural.get(side, 0.0), side, faces.cells)[used]
            # An ambient `q`, which has lost `b` times the offset, changes with `b`. Others stay.
            q = np.where(
                are_ambient(state.load, patches)[faces.part[used], None], q, -b * data.offset
            )
            weights = (powers * grid.face_areas(faces.cells, side.axis))[used, None] / len(shapes)
            values = (weights * (b * (state.field[nodes] @ shapes.T) - q)) @ shapes
            yield np.array(number), nodes[:, :1], nodes, values

        surfaces = share.surfaces
        powers = robin_powers(share, surfaces.patches)[surfaces.patch]
        if powers.any():
            nodes, ties = self._boundary.corners, surfaces.strength * surfaces.areas(grid)
            is_ambient = are_ambient(state.load, surfaces.patches)[surfaces.patch]
            inflows = np.where(is_ambient, data.face_inflows(), -ties * data.offset)
            values = ties[:, None] * state.field[nodes] - inflows[:, None]
            cells = surfaces.first_points(self._layout.nodes)
            values *= powers[:, None] / nodes.shape[1]
            yield self._boundary.owners[:, None], cells[:, None], nodes, values

    def _edge_terms(self, lifts: sp.csr_matrix) -> Iterator[Terms]:
        """The field's weights in `shared_outflows`, each proportional to its cell's `A`."""
        share, grid = self._subdomain, self._layout.grid
        is_shared = np.zeros(lifts.shape[1], bool)
        is_shared[lifts.indices[lifts.data < 1]] = True
        for number, (side, faces) in enumerate(share.faces.items() if is_shared.any() else ()):
            nodes = self._side_nodes(faces, faces.of_kind(DIRICHLET))
            counted = is_shared[nodes] & (self._corners[:, side.axis] == side.upper)
            nodes, counted = nodes[counted.any(axis=1)], counted[counted.any(axis=1)]
            if not len(nodes):
                continue
            local = np.unravel_index(nodes[:, 0], self._layout.nodes.shape)
            widths = grid.widths_at(np.transpose(local) + share.cells.lo)
            across = share.coefficient[local]
            if across.ndim == 3:
                across = across[:, side.axis]
            else:
                across = across.reshape(len(nodes), -1) * np.eye(grid.dim)[side.axis]
            # Each corner of a face gets an equal part of the outflow at the cell's centre.
            areas = widths.prod(axis=1) / widths[:, side.axis] * (-1 if side.upper else 1)
            outflows = (areas[:, None] * across / widths) @ (2 * self._corners.T - 1)
            outflows /= 4 ** (grid.dim - 1)
            touches = sparse(
                [(nodes, np.arange(len(nodes))[:, None], counted)], (len(is_shared), len(nodes))
            )
            yield np.array(number), nodes[:, :1], nodes, counted.sum(axis=1)[:, None] * outflows
            lost = (lifts @ touches).tocoo()
            own = nodes[lost.col]
            yield lost.row[:, None], own[:, :1], own, -lost.data[:, None] * outflows[lost.col]
