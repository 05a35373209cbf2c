"""What is read off the nodal fields of Q1 elements."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...case.boundary import DIRICHLET
from ...grid import Side
from ...kernels import call
from ..batch import Batch
from ..cells import are_in
from ..readings import Located, Points, Reader, corner_weights
from . import q1
from .boundary_nodes import BoundaryNodes


class ElementReader(Reader):
    terminals: BoundaryNodes

    def __init__(self, terminals: BoundaryNodes, has_dead_cells: bool) -> None:
        super().__init__(terminals.layout, terminals.share.conducts if has_dead_cells else None)
        self.terminals, self._share, self._grid = terminals, terminals.share, terminals.grid

    def locate(self, points: Points) -> Located:
        found = self.placed(points)
        ours = np.flatnonzero(found.conducts & are_in(found.cells, self.layout.cells))
        nodes, weights = corner_weights(found.cells[ours], found.within[ours], self.layout)
        return Located(found.conducts, ours, nodes, weights)

    def on_cells(self, mask: np.ndarray) -> np.ndarray:
        if not mask.size:
            return np.zeros(0)
        return q1.integrate(1.0 * mask, mask.shape, self._grid.widths(self.layout.cells)).ravel()

    def on_surface(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        terminals, weights = self.terminals, np.zeros(self.layout.nodes.size)
        if (own := terminals.owners == number).any():
            shares = self._share.surfaces.areas(self._grid)[own] / terminals.corners.shape[1]
            np.add.at(weights, terminals.corners[own], shares[:, None])
        for side, faces in list(self._share.faces.items())[number : number + 1]:
            if faces.cells.size:
                used, widths = 1.0 * (faces.part >= 0), self._grid.widths(faces.cells)
                weights[terminals.on_side(side)] += q1.integrate(
                    used, used.shape, widths, side.axis
                )
        return weights, np.zeros(0)

    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        owners, nodes = self.terminals.surface_nodes
        return owners, nodes, field[nodes]

    def shared_outflows(self, field: np.ndarray) -> np.ndarray:
        """They divide the flux where the Dirichlet faces of several sides meet, and sum to zero.

        The residual at such a node is the sides' sum, and `lifts` divides it by their numbers of
        faces. The gradients in the adjacent cells tell them apart better.
        """
        lifts, faces = self.terminals.lifts, self._share.faces
        edges = np.unique(lifts.indices[lifts.data < 1])
        own = np.zeros((lifts.shape[0], len(edges)))
        for k, side in enumerate(faces if len(edges) else ()):
            if faces[side].of_kind(DIRICHLET).any():
                nodes = self.terminals.on_side(side)
                _, ours, places = np.intersect1d(edges, nodes, True, return_indices=True)
                own[k, ours] = self._from_gradients(field, side).flat[places]
        spread = np.zeros(lifts.shape[1])
        spread[edges] = own.sum(axis=0)
        return own.sum(axis=1) - lifts @ spread

    def _from_gradients(self, field: np.ndarray, side: Side) -> np.ndarray:
        """Per node on `side`, `∫ -ν · A∇u N_i` over its Dirichlet faces."""
        faces, layout = self._share.faces[side], self.layout
        widths = self._grid.widths(faces.cells)
        nodal = field.reshape(layout.nodes.shape)[faces.cells.nodes.within(layout.nodes)]
        coefficient = self._share.coefficient[faces.cells.within(layout.cells)]
        normal = q1.cell_flux(nodal, coefficient, widths)[..., side.axis]
        normal *= faces.of_kind(DIRICHLET) * (1 if side.upper else -1)
        return q1.integrate(normal, normal.shape, widths, side.axis)

    def fluxes(self, batch: Batch) -> list[Callable[[], np.ndarray]]:
        return [functools.partial(self._flux, field) for field in batch.fields]

    def _flux(self, field: np.ndarray) -> np.ndarray:
        cells = self.layout.cells
        if not cells.size:
            return np.zeros((*cells.shape, self._grid.dim))
        nodal = field.reshape(cells.nodes.shape)
        return q1.cell_flux(nodal, self._share.coefficient, self._grid.widths(cells))

    def l2_norms(self, batch: Batch) -> np.ndarray:
        cells, squares, offsets = self.layout.cells, np.zeros(len(batch)), batch.offsets
        *across, along = (self._grid.widths_along(a)[part] for a, part in enumerate(cells.slices))
        areas = np.ascontiguousarray(functools.reduce(np.multiply.outer, across))
        for k, field in enumerate(np.ascontiguousarray(batch.fields) if cells.size else ()):
            counted, sums = self._share.conducts, np.zeros(len(along))
            if batch.hidden is not None:  # a conducting cell's nodes lie in one piece
                hidden = batch.hidden[k].reshape(cells.nodes.shape)
                counted = counted & ~hidden[cells.within(cells.nodes)]
            given = np.ascontiguousarray(counted).view(np.uint8), np.full(1, offsets[k], float)
            call("sum_squares", *(0, *cells.shape)[-3:], areas, *given, field, sums)
            squares[k] = sums @ along
        return np.sqrt(self.layout.team.sum(squares))
