"""Functions on the skeleton, and the way through the elements' interiors to and from the nodes.

A *trace vector* has a row for each local skeleton node and each mode, and a lane for each load.
It is additive between ranks, until it is made consistent.
*Fields* have a row for each load, on the nodes that a rank owns.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid import Index
from ...kernels import call, chunks, lane_vector, width_for
from ...parallel.halo import Halo
from ...solvers.network.assembled import FineNumbering
from ..elements.condensation import Element
from ..elements.interior import Interior, kernel_sizes
from ..elements.shapes import owned_rim, shape_of
from ..elements.stiffness_and_weight import ElementMatrices
from .basis import Basis

_BATCH_BYTES = 2**21  # of factors, which stay in the cache while the loads pass in groups


@dataclass(eq=False)
class ShapeGroup:
    """Elements of one shape."""

    elements: list[Index]
    owned: slice  # the rows of a trace vector that they own, element after element
    #: `(elements, rim + modes)`: all rows that they touch. The modes are padded with a spare row.
    rows: np.ndarray


class TraceSpace:
    """Its methods take and give a list of trace vectors, one for each of the loads' `chunks`."""

    def __init__(self, basis: Basis[Element]) -> None:
        self.layout = layout = basis.operator.layout
        #: The owned nodes, on which fields are given.
        self.nodes = FineNumbering(layout, basis.operator.free, layout.grid.box.nodes)
        self._elements = basis.elements
        self.batches: list[ShapeGroup] = []
        #: Per local node, its row if it is on the skeleton.
        self.row_of = row_of = np.full(layout.nodes.size, -1)
        rims, row = [], 1  # row 0 is the spare one, and stays zero
        for group in _groups(basis):
            cells = layout.coarse.shape(group[0])
            rim, mine = shape_of(cells).rim, owned_rim(cells, layout.coarse.is_last(group[0]))
            boxes = (layout.coarse.cells_of(index).nodes for index in group)
            rims.append(np.array([layout.positions(box)[rim] for box in boxes]))
            widths = len(mine) + np.array([[basis.elements[index].modes] for index in group])
            places = np.arange(widths.max())
            rows = (row + widths.cumsum(axis=0) - widths + places) * (places < widths)
            row_of[rims[-1][:, mine]] = rows[:, : len(mine)]
            owned = slice(row, row := row + int(widths.sum()))
            self.batches.append(ShapeGroup(group, owned, rows[:, len(mine) :]))

        ghosts = np.setdiff1d(np.arange(layout.nodes.size), layout.owned, assume_unique=True)
        row_of[ghosts] = row + np.arange(len(ghosts))
        for batch, rim in zip(self.batches, rims, strict=True):
            batch.rows = np.hstack([row_of[rim], batch.rows])
        self._rows = {
            at: own for b in self.batches for at, own in zip(b.elements, b.rows, strict=True)
        }
        self.size = row + len(ghosts)
        self._halo = Halo(layout.team, {r: row_of[own] for r, own in layout.shared_nodes.items()})
        matrices = ElementMatrices.of(basis.operator)
        with layout.team.together():
            self._stacks = [_stack(basis, matrices, batch) for batch in self.batches]

    def condense(self, fields: np.ndarray) -> list[np.ndarray]:
        """The transpose of `extend`."""
        vectors = lane_vectors(self.size, len(fields))
        self._pass("condense", np.ascontiguousarray(fields), vectors)
        return vectors

    def extend(self, vectors: list[np.ndarray], fields: np.ndarray) -> None:
        """Fill `fields` with the functions that have these traces."""
        self._pass("extend", fields, self.make_consistent(vectors))

    def _pass(self, kernel: str, fields: np.ndarray, vectors: list[np.ndarray]) -> None:
        room = max((rows for rows, _ in self._stacks), default=0)
        parts = list(
            zip(chunks(len(fields)), vectors, lane_vectors(room, len(fields)), strict=True)
        )
        for _, stack in self._stacks:
            for part, vector, work in parts:
                call(kernel, *stack, *fields[part].shape, fields[part], vector, work)

    def make_consistent(self, additive: list[np.ndarray]) -> list[np.ndarray]:
        return [self._halo.add(vector) for vector in additive]

    def rows(self, index: Index) -> np.ndarray:
        """Those of an element's trace."""
        element = self._elements[index]
        return self._rows[index][: len(element.shape.rim) + element.modes]

    def owned_rows(self, index: Index) -> np.ndarray:
        shape, rows = self._elements[index].shape, self.rows(index)
        own = owned_rim(shape.cells, self.layout.coarse.is_last(index))
        return np.concatenate([rows[own], rows[len(shape.rim) :]])

    def interior(self, index: Index) -> np.ndarray:
        """Where an element's interior nodes lie in a field, in C order."""
        cells, box = self.layout.coarse.cells_of(index), self.nodes.box
        lines = (np.arange(part.start + 1, part.stop) for part in cells.within(box))
        return np.ravel_multi_index(np.ix_(*lines), box.shape).ravel()


def lane_vectors(rows: int, loads: int) -> list[np.ndarray]:
    """Zeros, for each of the loads' `chunks`."""
    return [lane_vector(rows, width_for(part.stop - part.start)) for part in chunks(loads)]


def _stack(
    basis: Basis[Element], matrices: ElementMatrices, batch: ShapeGroup
) -> tuple[int, tuple[Any, ...]]:
    """The rows of work space that the kernels need, and the arguments that describe the batch."""
    layout, first = basis.operator.layout, batch.elements[0]
    coarse, count = layout.coarse, len(batch.elements)
    shape = basis.elements[first].shape
    inside, mine = shape.inside, owned_rim(shape.cells, coarse.is_last(first))
    modes = batch.rows.shape[1] - len(shape.rim)
    factors = np.empty((count, inside.size, inside.width + 1))
    couplings = np.empty((count, len(shape.links.entries)))
    moments = np.zeros((count, modes, inside.size))
    alike: dict[Element, Interior] = {}
    for k, index in enumerate(batch.elements):
        element = basis.elements[index]
        if element not in alike:
            stiffness = matrices.stiffness(index, element.springs)
            alike[element] = Interior(shape, stiffness, f"element {index}")
        factors[k], couplings[k] = alike[element].factor.band, alike[element].coupling
        moments[k, : element.modes] = element.moments[inside.nodes].T

    box = layout.owned_nodes
    nodes = np.unravel_index(np.append(inside.nodes, shape.rim[mine]), shape.index.shape)
    starts = np.array([coarse.cells_of(index).lo for index in batch.elements]) - box.lo
    offsets, corners = (np.ravel_multi_index(tuple(at), box.shape) for at in (nodes, starts.T))
    places = (count, modes, len(mine), mine, offsets, corners, batch.rows)
    arguments = (*kernel_sizes(shape), *places, factors, couplings, moments)
    return inside.size + batch.rows.shape[1], arguments


def _groups(basis: Basis[Element]) -> list[list[Index]]:
    """Batches of elements of one shape. Neighbours follow each other, as they share cache lines."""
    coarse = basis.operator.layout.coarse
    kinds: dict[tuple[Index, tuple[bool, ...]], list[Index]] = {}
    for index in sorted(basis.elements):
        kinds.setdefault((coarse.shape(index), coarse.is_last(index)), []).append(index)
    groups = []
    for (cells, _), members in kinds.items():
        shape = shape_of(cells)
        step = max(_BATCH_BYTES // (8 * shape.size * (shape.inside.width + 1)), 1)
        groups += [members[start : start + step] for start in range(0, len(members), step)]
    return groups
