"""Values between the centres of cells.

Along each axis, `u` falls from a centre to the next in proportion to the resistance passed, which
is exact in layers. Towards a boundary face it goes on to that face's own value.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..cells import diagonal_of
from ..operator import FineOperator
from ..points import Located, Placed, are_in, corner_weights, place
from ..surfaces import INSIDE
from .boundary import Outlets
from .links import Transmissibilities


def _placed(points: Sequence[Sequence[float]], operator: FineOperator) -> Placed:
    """Where materials meet, `u` varies least in the best conductor, so that one's cell is read."""
    diagonal = diagonal_of(operator.subdomain.coefficient, operator.grid.dim)
    return place(points, diagonal[..., 0], operator.layout)


def locate(
    points: Sequence[Sequence[float]], operator: FineOperator, links: Transmissibilities
) -> Located:
    """A point is read by the rank that has all the centres around it. Collective."""
    return interpolation(points, operator, links)[0]


def interpolation(
    points: Sequence[Sequence[float]], operator: FineOperator, links: Transmissibilities
) -> tuple[Located, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The same, and for our points: their cells, their first centres, and the shares below."""
    layout, found = operator.layout, _placed(points, operator)
    first = np.maximum(found.cells - (found.within < 0.5), 0)
    ours = np.flatnonzero(found.conducts & are_in(first, layout.cells))
    first, cells, offsets = first[ours], found.cells[ours], found.within[ours] - 0.5
    shares = (cells - first).astype(float)  # of the way from the first centre to the next
    for axis in range(layout.grid.dim) if len(ours) else ():
        pair = cells.copy()
        pair[:, axis] = first[:, axis]
        link, lower, upper = links.at(pair, axis)
        is_second, offset = shares[:, axis] > 0, offsets[:, axis]
        has_neighbour = is_second | (offset > 0)
        shares[:, axis] += 2 * offset * link * np.where(is_second, upper, lower) * has_neighbour
    nodes, weights = corner_weights(first, shares, layout)
    # A cell across a corner may be dead or cut off, though both of our cell's neighbours are not.
    own = nodes[np.arange(len(ours)), (cells - first) @ 2 ** np.arange(layout.grid.dim)[::-1], None]
    labels = operator.pieces.labels if operator.has_dead_cells else operator.live
    pieces = operator.pieces.components.numbers if operator.has_dead_cells else np.arange(2)
    weights *= pieces[labels[nodes].astype(int)] == pieces[labels[own].astype(int)]
    nodes = np.where(weights > 0, nodes, own)
    weights /= weights.sum(axis=1, keepdims=True)
    return Located(found.conducts, ours, nodes, weights), (cells, first, shares)


def towards_faces(
    points: Sequence[Sequence[float]], operator: FineOperator, outlets: Outlets
) -> sp.csr_matrix:
    """Per point and outlet, the point's share of the way from its centre to it. Collective."""
    layout, found = operator.layout, _placed(points, operator)
    shape, dim = (len(found.cells), len(outlets.points)), layout.grid.dim
    ours = np.flatnonzero(found.conducts & are_in(found.cells, layout.cells))
    faces = np.flatnonzero(outlets.surfaces.facing != INSIDE)
    if not len(ours) or not len(faces):
        return sp.csr_matrix(shape)
    offsets = found.within[ours] - 0.5
    flat = np.ravel_multi_index(tuple((found.cells[ours] - layout.cells.lo).T), layout.nodes.shape)
    wanted = flat[:, None] * 2 * dim + 2 * np.arange(dim) + (offsets > 0)
    keys = outlets.points[faces] * 2 * dim + outlets.surfaces.facing[faces]
    order = np.argsort(keys)
    places = order[np.minimum(keys.searchsorted(wanted, sorter=order), len(keys) - 1)]
    rows, axes = np.nonzero(keys[places] == wanted)
    return sp.csr_matrix(
        (2 * np.abs(offsets[rows, axes]), (ours[rows], faces[places[rows, axes]])), shape
    )
