"""Who owns what, and the exchanges between neighbours."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..grid import Box, Grid, Index
from .halo import Halo, Indices
from .partition import CoarseGrid, bisect
from .team import Team


class Layout:
    """This rank's box of elements, with their cells and nodes.

    A node between two ranks is held by both and owned by the upper one. An array of nodal values
    is *consistent* if all holders have the value, and *additive* if their entries sum to it.
    """

    def __init__(
        self, grid: Grid, block: Sequence[int], team: Team, boxes: list[Box] | None = None
    ) -> None:
        """`boxes` has each rank's elements. By default all ranks get about equally many."""
        self.grid = grid
        self.team = team
        self.coarse = CoarseGrid(grid, block)
        self.boxes = boxes or bisect(self.coarse.box, team.size)
        self.elements = self.boxes[team.rank]
        self.cells = self.coarse.cells(self.elements)
        self.nodes = self.cells.nodes
        self.owned_nodes = self.nodes_owned_by(team.rank)

    def nodes_owned_by(self, rank: int) -> Box:
        cells = self.coarse.cells(self.boxes[rank])
        ends = zip(cells.hi, self.grid.cells, strict=True)
        return Box(cells.lo, tuple(b + (b == n) for b, n in ends))

    def neighbours(self, rings: int) -> list[tuple[int, Box, Box]]:
        """Each rank within `rings` elements, our elements near it, and its elements near us."""
        counts = self.coarse.counts
        near = self.elements.grown(rings, counts)
        lo, hi = self._bounds
        ranks = np.flatnonzero((np.maximum(lo, near.lo) < np.minimum(hi, near.hi)).all(axis=1))
        boxes = {rank: self.boxes[rank] for rank in ranks.tolist() if rank != self.team.rank}
        return [
            (r, box.grown(rings, counts) & self.elements, near & box) for r, box in boxes.items()
        ]

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([(box.lo, box.hi) for box in self.boxes]).swapaxes(0, 1)

    def with_rings(self, table: np.ndarray, rings: int) -> np.ndarray:
        """An array with an entry for each of our elements, continued for `rings` around them."""
        own = self.elements
        window = own.grown(rings, self.coarse.counts)
        near, entry = self.neighbours(rings), table.shape[len(own.shape) :]
        outgoing = {rank: np.ascontiguousarray(table[ours.within(own)]) for rank, ours, _ in near}
        incoming = {rank: np.empty(theirs.shape + entry, table.dtype) for rank, _, theirs in near}
        self.team.swap(outgoing, incoming)
        whole = np.empty(window.shape + entry, table.dtype)
        whole[own.within(window)] = table
        for rank, _, theirs in near:
            whole[theirs.within(window)] = incoming[rank]
        return whole

    def starts_in_order(self, counts: np.ndarray) -> tuple[np.ndarray, int]:
        """If all elements' `counts` are laid in a row, in C order: where ours start, and the total.

        Along a line of elements the ranks ascend, so only the lines' totals need to go round.
        """
        lines, own = np.zeros(self.coarse.counts[:-1], np.int64), self.elements.slices[:-1]
        lines[own] = counts.sum(axis=-1)
        before, totals = self.team.sum_below(lines), self.team.sum(lines)
        before += totals.cumsum().reshape(totals.shape) - totals
        return before[own][..., None] + counts.cumsum(axis=-1, dtype=np.int64) - counts, int(
            totals.sum()
        )

    def with_halo(self, own: Mapping[Index, np.ndarray], rings: int) -> dict[Index, np.ndarray]:
        """One matrix per element, for our elements and those within `rings` of them."""
        near = self.neighbours(rings)
        received = self.team.exchange(
            {rank: [own[element] for element in ours] for rank, ours, _ in near},
            [rank for rank, _, _ in near],
        )
        matrices = dict(own)
        for rank, _, theirs in near:
            matrices.update(zip(theirs, received[rank], strict=True))
        return matrices

    def to_owners(
        self, take: Callable[[Index], np.ndarray], rings: int
    ) -> Iterator[tuple[Index, np.ndarray]]:
        """Send `take(element)` for each halo element to its owner; list what arrives here."""
        near = self.neighbours(rings)
        received = self.team.exchange(
            {rank: [take(element) for element in theirs] for rank, _, theirs in near},
            [rank for rank, _, _ in near],
        )
        return (pair for rank, ours, _ in near for pair in zip(ours, received[rank], strict=True))

    def positions(self, nodes: Box) -> np.ndarray:
        """Where a box of our nodes lies in a flat array."""
        flat = np.zeros(1, np.int32)
        for part, length in zip(nodes.within(self.nodes), self.nodes.shape, strict=True):
            flat = np.add.outer(flat * length, np.arange(part.start, part.stop, dtype=np.int32))
        return flat.ravel()

    @cached_property
    def owned(self) -> np.ndarray:
        """The flat positions of the owned nodes."""
        return self.positions(self.owned_nodes)

    @cached_property
    def shared_nodes(self) -> Indices:
        return {
            rank: self.positions(self.nodes & self.coarse.cells(theirs).nodes)
            for rank, _, theirs in self.neighbours(1)
        }

    @cached_property
    def _node_halo(self) -> Halo:
        return Halo(self.team, self.shared_nodes)

    def sum_nodes(self, values: np.ndarray) -> np.ndarray:
        """Make additive `values`, of shape `(..., local nodes)`, consistent in place."""
        self._node_halo.add(values.T)
        return values

    def first_point(self, nodes: np.ndarray) -> list[float]:
        """Where the first of all ranks' `nodes` lies. They are local indices, as `(nodes, d)`."""
        whole = self.grid.box.nodes
        flat = np.ravel_multi_index(tuple((nodes + self.nodes.lo).T), whole.shape)
        first = np.unravel_index(int(self.team.min(flat.min(initial=whole.size - 1))), whole.shape)
        cell = np.minimum([first], np.subtract(self.grid.cells, 1))
        if tuple(cell[0]) in self.cells:
            place = np.ravel(self.grid.places(cell, np.array([[first]], float)))
        else:  # of layers, a rank may know only its own elevations
            place = np.full(self.grid.dim, -np.inf)
        return list(self.team.max(place).tolist())

    def gather(self, field: np.ndarray) -> np.ndarray:
        """One consistent field, whole, on every rank. The solver itself never does this."""
        whole = np.zeros(self.grid.box.nodes.shape)
        whole[self.owned_nodes.slices] = field.flat[self.owned].reshape(self.owned_nodes.shape)
        return self.team.sum(whole)
