"""Which of a rank's nodes each side and region fixes, and how it ties the others."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...case.boundary import DIRICHLET
from ...grid import Box, Side
from ...parallel.layout import Layout
from ...solvers.network.lattice import strides_of
from ..cells import Entries, at_corner, corners, sparse
from ..share import face_nodes
from ..surfaces import face_indices
from ..terminals import Inlets, Terminals
from . import q1
from .subdomain import Subdomain


class BoundaryNodes(Terminals):
    """What of the elements' terminals does not depend on a load."""

    share: Subdomain

    def __init__(self, subdomain: Subdomain, layout: Layout) -> None:
        super().__init__(subdomain, layout)
        self._shape, owners = (len(self.names), layout.nodes.size), self.owners
        surfaces = subdomain.surfaces
        #: The flat nodes at the corners of each of the surfaces' faces.
        self.corners = np.zeros((0, 2 ** (layout.grid.dim - 1)), int)
        if len(surfaces):
            places = face_indices(surfaces.cells, surfaces.facing, (0, 1)).astype(int)
            self.corners = (places - layout.nodes.lo) @ strides_of(layout.nodes.shape)
        held = surfaces.of_kind(DIRICHLET)
        self._touches: list[Entries] = [(owners[held, None], self.corners[held], 1)]
        for k, (side, faces) in enumerate(subdomain.faces.items()):
            if faces.cells.size:
                counts = self.touching(side, faces.of_kind(DIRICHLET))
                self._touches.append((k, self.on_side(side), counts))
        #: Per node, the number of Dirichlet faces that touch it.
        self.dirichlet_faces = np.zeros(layout.nodes.size, np.int8)
        for _, nodes, counts in self._touches:
            np.add.at(self.dirichlet_faces, nodes, counts)
        self.fixed = layout.sum_nodes(self.dirichlet_faces) > 0

    def on_side(self, side: Side) -> np.ndarray:
        """The flat positions of our nodes on `side`, in the shape of their box."""
        return self._flat(face_nodes(side, self.share.faces[side].cells))

    def _flat(self, nodes: Box) -> np.ndarray:
        own = self.layout.nodes
        lines = np.ix_(*(np.arange(part.start, part.stop) for part in nodes.within(own)))
        return np.ravel_multi_index(lines, own.shape)

    def touching(self, side: Side, mask: np.ndarray) -> np.ndarray:
        """For each local node on `side`, how many of the faces in `mask` touch it."""
        counts = q1.integrate(mask.astype(float), mask.shape, [2.0] * mask.ndim, side.axis)
        return counts.astype(np.int8)

    @cached_property
    def lifts(self) -> sp.csr_matrix:
        """Each one's share of the Dirichlet faces at each node. Collective when first used."""
        counts, shared = sparse(self._touches, self._shape), self.layout.shared_nodes
        # The other ranks' faces count too, at the nodes that we share with them.
        parts = {rank: counts[:, nodes].tocoo() for rank, nodes in shared.items()}
        outgoing = {rank: [np.array([p.row, p.col, p.data])] for rank, p in parts.items()}
        for rank, ((rows, places, values),) in self.layout.team.exchange(outgoing, shared).items():
            theirs = rows.astype(int), shared[rank][places.astype(int)], values
            counts += sparse([theirs], self._shape)
        counts.data /= self.dirichlet_faces[counts.indices]
        return counts

    @cached_property
    def pulls(self) -> sp.csr_matrix:
        """Each one's `∫ b N_i` over this rank's faces."""
        subdomain, surfaces = self.share, self.share.surfaces
        ties = surfaces.strength * surfaces.areas(subdomain.grid) / self.corners.shape[1]
        entries: list[Entries] = [(self.owners[:, None], self.corners, ties[:, None])]
        for side, cells, terms in subdomain.robin_terms(self.layout.cells):
            nodes, number = self._flat(cells.nodes), list(subdomain.faces).index(side)
            for i, corner in enumerate(corners(len(cells.shape))):
                entries.append(
                    (number, nodes[at_corner(corner, cells.shape)], terms[..., i, :].sum(-1))
                )
        return sparse(entries, self._shape)

    @cached_property
    def inlets(self) -> Inlets:
        """The corners of the surfaces' faces, and then those of each side's faces."""
        share, count = self.share, self.corners.shape[1]
        ties = share.surfaces.strength * share.surfaces.areas(share.grid) / count
        cells, owners = [share.surfaces.cells.reshape(-1, share.grid.dim)], [self.owners]
        points, pulls = [self.corners.ravel()], [ties.repeat(count)]
        for k, (side, faces) in enumerate(share.faces.items()):
            if faces.cells.size:
                own = np.argwhere(np.ones(faces.cells.shape, bool)) + faces.cells.lo
                steps = np.array([c for c in corners(len(own.T)) if c[side.axis] == side.upper])
                places = own[:, None] + steps - self.layout.nodes.lo
                cells.append(own)
                owners.append(np.full(len(own), k))
                points.append((places @ strides_of(self.layout.nodes.shape)).ravel())
                pulls.append(self.at_inlets(side, faces.robin))
        of_faces = (np.concatenate(own).repeat(count, axis=0) for own in (cells, owners))
        return Inlets(next(of_faces), np.concatenate(points), next(of_faces), np.concatenate(pulls))

    def at_inlets(self, side: Side, values: np.ndarray) -> np.ndarray:
        """`∫ q N_i` at the corners of each face of a side, from `q` at the face's Gauss points."""
        areas = self.grid.face_areas(self.share.faces[side].cells, side.axis)
        shapes = q1.kron([q1.SHAPES_AT_GAUSS] * (self.grid.dim - 1))
        return np.ravel(values @ shapes * (areas[..., None] / len(shapes)))

    def tied_points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.pulls.indices[self.pulls.data > 0], self.fixed_points

    @cached_property
    def surface_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of sides and regions, and the flat nodes at the corners of their faces."""
        entries: list[Entries] = [(self.owners[:, None], self.corners, 1)]
        for k, (side, faces) in enumerate(self.share.faces.items()):
            if faces.cells.size:
                entries.append((k, self.on_side(side), self.touching(side, faces.part >= 0)))
        found = sparse(entries, self._shape).tocoo()
        return found.row, found.col

    @cached_property
    def robin_on_grid(self) -> dict[Side, np.ndarray]:
        """`b` on the grid of the faces' Gauss points, for each side where we have some."""
        faces = self.share.faces
        return {side: own.robin_on_grid(side) for side, own in faces.items() if own.robin.any()}
