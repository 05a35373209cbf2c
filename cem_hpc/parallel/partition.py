"""Cut a grid into coarse elements, and the elements into one box per rank. No MPI is needed."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..grid import Box, Grid, Index


class CoarseGrid:
    """Elements of about `block` cells per axis. Widths differ by at most one, so none is thin."""

    def __init__(self, grid: Grid, block: Sequence[int]) -> None:
        self.grid = grid
        self.block = tuple(map(min, block, grid.cells))
        self.counts = tuple(
            (2 * n + b) // (2 * b) for n, b in zip(grid.cells, self.block, strict=True)
        )
        self.edges = [
            [i * n // count for i in range(count + 1)]
            for n, count in zip(grid.cells, self.counts, strict=True)
        ]
        self.box = Box.of(self.counts)

    def cells(self, elements: Box) -> Box:
        return Box(
            tuple(edge[i] for edge, i in zip(self.edges, elements.lo, strict=True)),
            tuple(edge[i] for edge, i in zip(self.edges, elements.hi, strict=True)),
        )

    def cells_of(self, element: Index) -> Box:
        return self.cells(Box.at(element))

    def shape(self, element: Index) -> Index:
        return tuple(edge[i + 1] - edge[i] for edge, i in zip(self.edges, element, strict=True))

    def is_last(self, element: Index) -> tuple[bool, ...]:
        """Per axis, whether the element touches the upper side of the domain."""
        return tuple(i + 1 == n for i, n in zip(element, self.counts, strict=True))

    def around(self, element: Index, rings: int) -> Box:
        return Box.at(element).grown(rings, self.counts)


def bisect(box: Box, ranks: int) -> list[Box]:
    """One box per rank, by recursive bisection. Ranks beyond the element count get empty ones."""
    used = min(ranks, box.size)
    empty = Box(box.lo, box.lo)
    if used == 1:
        return [box] + [empty] * (ranks - 1)
    axis, cut, lower_ranks = min(_cuts(box, used), key=lambda choice: choice[0])[1]
    lower = box.along(axis, box.lo[axis], box.lo[axis] + cut)
    upper = box.along(axis, box.lo[axis] + cut, box.hi[axis])
    return bisect(lower, lower_ranks) + bisect(upper, used - lower_ranks) + [empty] * (ranks - used)


def _cuts(box: Box, ranks: int) -> list[tuple[tuple[float, ...], tuple[int, int, int]]]:
    """Candidate cuts near the middle of the long axes, each with its cost."""
    candidates: list[tuple[tuple[float, ...], tuple[int, int, int]]] = []
    for axis, length in enumerate(box.shape):
        if length == 1 or 2 * length <= max(box.shape):
            continue
        for cut in range(math.ceil(length / 4), min(3 * length // 4 + 1, length)):
            lower = min(max(round(ranks * cut / length), 1), ranks - 1)
            heaviest = max(cut / lower, (length - cut) / (ranks - lower)) / length
            cost = (round(heaviest * ranks, 2), -length, abs(2 * cut - length))
            candidates.append((cost, (axis, cut, lower)))
    return candidates
