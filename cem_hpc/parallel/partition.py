"""Cut a grid into coarse elements, and the elements into one box per rank. No MPI is needed."""

from __future__ import annotations

import functools
import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ..grid import Box, Grid, Index, replaced, split_evenly


class CoarseGrid:
    """Elements of about `block` cells per axis. Widths differ by at most one, so none is thin."""

    def __init__(self, grid: Grid, block: Sequence[int]) -> None:
        self.grid = grid
        self.block = tuple(map(min, block, grid.cells))
        self.edges = list(map(split_evenly, grid.cells, self.block))
        self.counts = tuple(len(edge) - 1 for edge in self.edges)
        self.box = Box.of(self.counts)
        #: The cells of the smallest element, per axis.
        self.smallest = tuple(n // count for n, count in zip(grid.cells, self.counts, strict=True))

    def cells(self, elements: Box) -> Box:
        return Box(
            tuple(edge[i] for edge, i in zip(self.edges, elements.lo, strict=True)),
            tuple(edge[i] for edge, i in zip(self.edges, elements.hi, strict=True)),
        )

    def cells_of(self, element: Index) -> Box:
        ends = [edge[i : i + 2] for edge, i in zip(self.edges, element, strict=True)]
        return Box(*zip(*ends, strict=True))

    def shape(self, element: Index) -> Index:
        return tuple(edge[i + 1] - edge[i] for edge, i in zip(self.edges, element, strict=True))

    def element_of(self, cell: Sequence[int]) -> Index:
        return tuple(bisect_right(edge, i) - 1 for edge, i in zip(self.edges, cell, strict=True))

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
    axes = sorted(range(len(box.shape)), key=lambda axis: -box.shape[axis])
    place, cut, lower_ranks = _best_cut(_longest_first(box.shape), used)[1]
    axis = axes[place]
    lower = box.along(axis, box.lo[axis], box.lo[axis] + cut)
    upper = box.along(axis, box.lo[axis] + cut, box.hi[axis])
    return bisect(lower, lower_ranks) + bisect(upper, used - lower_ranks) + [empty] * (ranks - used)


#: With more elements than this for each rank, looking ahead would gain too little.
_FINE_GRAINED = 4000
_EVEN_ENOUGH = 1.02  # the largest box over the mean
Cut = tuple[int, int, int]  # the axis, the elements below the cut along it, and their ranks


def _longest_first(shape: Index) -> Index:
    """Boxes that differ only by a turn then share one search."""
    return tuple(sorted(shape, reverse=True))


@functools.lru_cache(maxsize=2**14)
def _best_cut(shape: Index, ranks: int) -> tuple[int, Cut]:
    """The largest box in the end, and the first cut towards it. The last few cuts look ahead."""
    ranks = min(ranks, math.prod(shape))
    if ranks == 1:
        return math.prod(shape), (0, 0, 0)

    def largest(axis: int, cut: int, lower: int) -> int:
        halves = ((cut, lower), (shape[axis] - cut, ranks - lower))
        return max(_best_cut(_longest_first(replaced(shape, axis, n)), k)[0] for n, k in halves)

    choices = _cuts(shape, ranks)[: 3 if ranks <= 64 else 1]
    if math.prod(shape) > _FINE_GRAINED * ranks:
        return -(-math.prod(shape) // ranks), choices[0]
    found = []
    for cut in choices:
        found.append((largest(*cut), cut))
        if found[-1][0] <= math.ceil(_EVEN_ENOUGH * math.prod(shape) / ranks):
            break
    return min(found, key=lambda choice: choice[0])


def _cuts(shape: Index, ranks: int) -> list[Cut]:
    """Cuts near the middle of the long axes, the most even first."""
    costs = {}
    for axis, length in enumerate(shape):
        if length == 1 or 2 * length <= max(shape) or length in shape[:axis]:
            continue
        even = length * (ranks // 2) // ranks
        for cut in range(max(math.ceil(length / 4), even - 12), min(even + 1, length // 2) + 1):
            lower = min(max(round(ranks * cut / length), 1), ranks - 1)
            heaviest = max(cut / lower, (length - cut) / (ranks - lower)) / length
            costs[axis, cut, lower] = (round(heaviest * ranks, 2), -length, -cut)
    return sorted(costs, key=costs.__getitem__)


def transfers(counts: np.ndarray, rank: int) -> tuple[dict[int, int], dict[int, int]]:
    """To even out `counts` of tasks: how many `rank` gives to others, and takes from them."""
    excess = counts - math.ceil(counts.mean())
    # The spare tasks and the free places are each laid in a row, and matched by position.
    spare, free = (np.append(0, np.maximum(n, 0).cumsum()) for n in (excess, -excess))

    def overlaps(own: np.ndarray, others: np.ndarray) -> dict[int, int]:
        shared = np.diff(others.clip(own[rank], own[rank + 1]))
        return {other: int(shared[other]) for other in np.flatnonzero(shared).tolist()}

    return overlaps(spare, free), overlaps(free, spare)
