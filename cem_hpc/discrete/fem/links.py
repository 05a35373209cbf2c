"""Q1 elements as a producer of links and ties. The points are the nodes."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ...grid import Box
from ...kernels import call
from ...solvers.network.lattice import Boxes, offsets, slot_of, strides_of
from ..cells import at_corner, corners, diagonal_of
from ..surfaces import face_indices
from . import q1
from .subdomain import Subdomain


@dataclass(frozen=True, eq=False)
class Q1Links:
    """A box's own matrix is the sum of its cells' matrices, with the Robin terms of their faces."""

    subdomain: Subdomain
    has_diagonal_links = True
    needs_all_rows = False  # all corners of a live cell are live

    def own_matrices(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        dim = len(boxes.shape)
        coefficient = _pulled_apart(self.subdomain.on_unit_cells(boxes.cells), boxes.cells, boxes)
        earlier, later, slots = _corner_pairs(dim)
        unit = -_unit_stiffness(dim, coefficient.ndim - dim)[:, earlier, later]
        links = _add_cells(coefficient, unit, later, slots, len(offsets(dim, True)))
        ties = np.zeros(boxes.shape)
        for side, cells, terms in self.subdomain.robin_terms(boxes.cells):
            terms = _pulled_apart(terms, cells, boxes, skip=side.axis)
            layer = (slice(None),) * side.axis + (slice(-2, None) if side.upper else slice(2),)
            places = [at_corner(corner, terms.shape[:dim]) for corner in corners(dim)]
            for i, j, slot in zip(earlier, later, slots, strict=True):
                links[layer][(*places[j], slot)] -= terms[..., i, j]
            for i, corner in enumerate(places):
                ties[layer][corner] += terms[..., i, :].sum(axis=-1)
        _add_surface_ties(ties, self.subdomain, boxes)
        return links, ties

    def conductances(self, boxes: Boxes, links: np.ndarray) -> np.ndarray:
        dim = len(boxes.shape)
        diagonal = diagonal_of(self.subdomain.on_unit_cells(boxes.cells), dim)
        corners, axes = np.divmod(np.arange(2**dim * dim), dim)
        unit = np.eye(dim)[:, axes] / 2**dim
        return _add_cells(_pulled_apart(diagonal, boxes.cells, boxes), unit, corners, axes, dim)

    def own_masses(self, boxes: Boxes, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`∫ w N_i N_j` as links and ties, where `w` sums the `A_aa` times these `factors`."""
        dim = len(boxes.shape)
        weights = diagonal_of(self.subdomain.on_unit_cells(boxes.cells), dim) @ factors
        weights = _pulled_apart(weights, boxes.cells, boxes)
        earlier, later, slots = _corner_pairs(dim)
        unit = -q1.unit_mass(dim)[None, earlier, later]
        links = _add_cells(weights, unit, later, slots, len(offsets(dim, True)))
        return links, q1.corner_sums(weights) / 2**dim

    def own_diagonals(self, boxes: Boxes) -> np.ndarray:
        """Of the own matrices, without the Robin terms."""
        dim, own = len(boxes.shape), np.arange(2 ** len(boxes.shape))
        coefficient = _pulled_apart(self.subdomain.on_unit_cells(boxes.cells), boxes.cells, boxes)
        unit = _unit_stiffness(dim, coefficient.ndim - dim)[:, own, own]
        return _add_cells(coefficient, unit, own, 0 * own, 1)[..., 0]


def _add_surface_ties(ties: np.ndarray, subdomain: Subdomain, boxes: Boxes) -> None:
    """A Robin face of a region ties each of its corners alike: its mass is lumped."""
    cells, facing, strengths = subdomain.robin_faces(boxes.cells)
    if len(cells):
        # A cell lies as much further on in the arrays as there are boxes before its own.
        before = [
            edge.searchsorted(line, "right") - 1
            for edge, line in zip(boxes.edges, cells.T, strict=True)
        ]
        corners = face_indices(cells - boxes.cells.lo + np.transpose(before), facing, (0, 1))
        np.add.at(
            ties,
            tuple(np.moveaxis(corners.astype(int), -1, 0)),
            strengths[:, None] / corners.shape[1],
        )


def _pulled_apart(values: np.ndarray, cells: Box, boxes: Boxes, skip: int = -1) -> np.ndarray:
    """An array on `cells`, with a layer of zeros between each two boxes, but not across `skip`."""
    for axis, points in reversed(list(enumerate(boxes.points))):
        if axis != skip and len(gaps := boxes.firsts(axis)[1:-1] - 1):
            values = values.take(points[:-1] - cells.lo[axis], axis)
            values[(slice(None),) * axis + (gaps,)] = 0.0
    return values


def _add_cells(
    coefficient: np.ndarray, unit: np.ndarray, ends: np.ndarray, slots: np.ndarray, depth: int
) -> np.ndarray:
    """Each cell adds its components times `unit` to the `slots` of its corners `ends`."""
    dim = int(ends.max()).bit_length()
    cells = coefficient.shape[:dim]
    nodal = np.zeros((*(n + 1 for n in cells), depth))
    places = (corners(dim) @ strides_of(nodal.shape[:dim]))[ends] * depth + slots
    terms = (len(places), places, np.ascontiguousarray(unit), depth, nodal)
    call("add_cells", *(0, *cells)[-3:], len(unit), np.ascontiguousarray(coefficient), *terms)
    return nodal


@functools.cache
def _unit_stiffness(dim: int, rank: int) -> np.ndarray:
    return q1.unit_stiffness((1.0,) * dim, rank)


@functools.cache
def _corner_pairs(dim: int) -> np.ndarray:
    """For each pair of a cell's corners: the earlier one, the later one, and their link's slot."""
    steps = np.array(corners(dim))
    pairs = itertools.combinations(range(len(steps)), 2)
    return np.array([(i, j, slot_of(steps[i] - steps[j], True)) for i, j in pairs]).T
