"""The fine operator on a rank's nodes, applied without assembling it."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..case.boundary import DIRICHLET
from ..grid import Side
from ..parallel.layout import Layout
from . import q1
from .subdomain import Subdomain, face_nodes


class FineOperator:
    """`a(u, v)`, Robin terms included. Fields have shape `(loads, local nodes)`.

    The stiffness part is applied as `Σ w_ij (u_i - u_j)` over pairs of nodes. A plain product
    loses `contrast × ε` to cancellation wherever `u` is nearly constant; the differences do not.
    """

    def __init__(self, subdomain: Subdomain, layout: Layout) -> None:
        self.subdomain = subdomain
        self.layout = layout
        self.grid = layout.grid
        self.team = layout.team
        #: Per node, the number of Dirichlet faces that touch it.
        self.dirichlet_faces = np.zeros(layout.nodes.size)
        for side, faces in subdomain.faces.items():
            if faces.cells.size:
                self.add_on_side(
                    self.dirichlet_faces, side, self.touching(side, faces.of_kind(DIRICHLET))
                )
        self.fixed = layout.sum_nodes(self.dirichlet_faces) > 0
        #: The sides that tie the level of `u`, through a Dirichlet part or `b > 0`.
        ties = self.team.max(
            [
                [int(faces.of_kind(DIRICHLET).any()), int(faces.robin.any())]
                for faces in subdomain.faces.values()
            ]
        )
        self.tied_sides = [
            side for side, tie in zip(subdomain.faces, ties, strict=True) if tie.any()
        ]
        self.has_robin = bool(ties[:, 1].any())
        self.is_singular = not self.tied_sides

    @property
    def part_counts(self) -> dict[str, int]:
        return {side.name: len(faces.kinds) for side, faces in self.subdomain.faces.items()}

    def touching(self, side: Side, mask: np.ndarray) -> np.ndarray:
        """For each local node on `side`, how many of the faces in `mask` touch it."""
        return q1.integrate(mask.astype(float), mask.shape, [2.0] * self.grid.dim, side.axis)

    def add_on_side(self, field: np.ndarray, side: Side, values: np.ndarray) -> None:
        """Add `values`, given on the local nodes of `side`, to one flat field."""
        nodes = face_nodes(side, self.subdomain.faces[side].cells)
        field.reshape(self.layout.nodes.shape)[nodes.within(self.layout.nodes)] += values

    @cached_property
    def _links(self) -> dict[int, np.ndarray]:
        """`w` between the flat nodes `i` and `i + stride`, for each stride."""
        cells, index = self.layout.cells, self.layout.node_index
        weights: dict[int, np.ndarray] = {}
        pairs = itertools.combinations(enumerate(q1.corners(self.grid.dim)), 2)
        for (i, start), (j, end) in pairs if cells.size else ():
            weight = weights.setdefault(int(index[end] - index[start]), np.zeros(index.shape))
            weight[q1.at_corner(start, cells.shape)] -= self.subdomain.stiffness_entry(cells, i, j)
        return {stride: weight.ravel()[:-stride] for stride, weight in weights.items()}

    @cached_property
    def robin(self) -> dict[Side, sp.coo_matrix]:
        """`∫ b N_i N_j` over this rank's faces, per side."""
        layout = self.layout
        matrices = {}
        for side, cells, terms in self.subdomain.robin_terms(layout.cells):
            index = layout.node_index[cells.nodes.within(layout.nodes)]
            nodes = np.stack(
                [index[q1.at_corner(c, cells.shape)] for c in q1.corners(index.ndim)], -1
            )
            rows, columns = np.broadcast_arrays(nodes[..., :, None], nodes[..., None, :])
            entries = (terms.ravel(), (rows.ravel(), columns.ravel()))
            matrices[side] = sp.coo_matrix(entries, shape=(layout.nodes.size,) * 2)
        return matrices

    @cached_property
    def robin_on_grid(self) -> dict[Side, np.ndarray]:
        """`b` on the grid of the faces' Gauss points, for each side in `robin`."""
        return {side: self.subdomain.faces[side].robin_on_grid(side) for side in self.robin}

    def residual(self, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """`loads - A fields`, additive if `loads` is. Dirichlet nodes hold the reactions."""
        residuals = loads.copy()
        for residual, field in zip(residuals, fields, strict=True):
            for stride, weight in self._links.items():
                flow = field[:-stride] - field[stride:]
                flow *= weight
                residual[:-stride] -= flow
                residual[stride:] += flow
            for matrix in self.robin.values():
                residual -= matrix @ field
        return residuals

    def energy_norms(self, fields: np.ndarray) -> np.ndarray:
        squares = np.zeros(len(fields))
        for k, field in enumerate(fields):
            for stride, weight in self._links.items():
                jump = field[:-stride] - field[stride:]
                jump *= jump
                squares[k] += jump @ weight
            squares[k] += sum(m.data @ (field[m.row] * field[m.col]) for m in self.robin.values())
        return np.sqrt(np.maximum(self.team.sum(squares), 0.0))

    def l2_norms(self, fields: np.ndarray) -> np.ndarray:
        nodes = self.layout.nodes
        squares = [
            q1.square_integral(field.reshape(nodes.shape), self.grid.spacing) if nodes.size else 0.0
            for field in fields
        ]
        return np.sqrt(self.team.sum(squares))

    @cached_property
    def volume_shares(self) -> np.ndarray:
        """`∫ N_i` over this rank's cells, divided by the domain's volume."""
        share = np.full((1,) * self.grid.dim, 1 / math.prod(self.grid.size))
        cells = self.layout.cells
        if not cells.size:
            return np.zeros(0)
        return q1.integrate(share, cells.shape, self.grid.spacing).ravel()

    def remove_means(self, fields: np.ndarray) -> None:
        fields -= self.team.sum(fields @ self.volume_shares)[:, None]

    def local_diagonal(self) -> np.ndarray:
        """The diagonal of `local_matrix`."""
        diagonal = self.subdomain.stiffness_diagonal(self.layout.cells).ravel()
        return diagonal + sum(matrix.diagonal() for matrix in self.robin.values())

    def local_matrix(self) -> sp.csr_matrix:
        """The matrix assembled over this rank's cells, before the Dirichlet conditions."""
        size = self.layout.nodes.size
        if not size:
            return sp.csr_matrix((0, 0))
        upper = sp.diags([-w for w in self._links.values()], list(self._links), format="csr")
        diagonal = sp.diags(self.subdomain.stiffness_diagonal(self.layout.cells).ravel())
        return sp.csr_matrix(sum(self.robin.values(), upper + upper.T + diagonal))
