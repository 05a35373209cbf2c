"""The order in which a slab's nodes are eliminated: nested dissection of its elements."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...grid import Box, Index
from ..elements.shapes import shape_of

_SPLIT_ABOVE = 600  # nodes; smaller parts cost less in one front than in several


class SlabKey(NamedTuple):
    """All that the numbering of a slab's nodes depends on."""

    widths: tuple[Index, ...]  # per axis, the cells of each element
    at_boundary: tuple[tuple[bool, bool], ...]  # per axis, whether each end is the domain's
    axis: int
    has_planes: bool  # False if patches are one element thick, and so vanish on the planes


class Summand(NamedTuple):
    """A symmetric matrix that goes into a front."""

    source: int  # an element's position in the slab, or their count plus an earlier step's
    rows: np.ndarray  # those of its rows that take part
    places: np.ndarray  # their rows in the front, ascending


class Step(NamedTuple):
    """A front, which sums some elements and earlier fronts."""

    inner: slice  # the nodes that it eliminates
    outer: np.ndarray  # the nodes that it leaves, ascending
    summands: list[Summand]
    elements: set[int]  # the positions of all elements that have gone into it


class Dissection:
    """Numbers the skeleton nodes of a slab: inner ones step by step, the lower plane, the upper.

    Nodes where the patches vanish all get the number `size`.
    """

    def __init__(self, key: SlabKey) -> None:
        edges = [np.cumsum([0, *widths]) for widths in key.widths]
        inner, lower, upper = _classify(key, edges)
        self.inner, self.lower, self.upper = (int(mask.sum()) for mask in (inner, lower, upper))
        self.size = self.inner + self.lower + self.upper
        flat = np.arange(inner.size).reshape(inner.shape)
        boxes = (
            Box(*zip(*ends, strict=True))
            for ends in itertools.product(*map(itertools.pairwise, edges))
        )
        rims = [flat[cells.nodes.slices].ravel()[shape_of(cells.shape).rim] for cells in boxes]

        def touches(elements: np.ndarray) -> np.ndarray:
            return np.bincount(np.concatenate([rims[k] for k in elements.flat]), None, flat.size)

        positions = np.arange(len(rims)).reshape([len(widths) for widths in key.widths])
        everywhere, is_used = touches(positions), (inner | lower | upper).ravel()
        numbers = np.full(flat.size, self.size)
        numbers[lower.ravel()] = self.inner + np.arange(self.lower)
        numbers[upper.ravel()] = self.inner + self.lower + np.arange(self.upper)
        plans: list[tuple[slice, list[int], np.ndarray]] = []

        def dissect(elements: np.ndarray) -> int:
            """Plan the fronts of a box of elements, and return the last one as a source."""
            here = touches(elements)
            sources = elements.ravel().tolist()
            if elements.size > 2 and np.count_nonzero(here[is_used]) > _SPLIT_ABOVE:
                halves = np.array_split(elements, 2, int(np.argmax(elements.shape)))
                sources = [dissect(half) if half.size > 1 else half.item() for half in halves]
            done = inner.ravel() & (here == everywhere) & (numbers == self.size)
            start = plans[-1][0].stop if plans else 0
            span = slice(start, start + int(done.sum()))
            numbers[done] = np.arange(span.start, span.stop)
            plans.append((span, sources, elements))
            return len(rims) + len(plans) - 1

        dissect(positions)
        #: For each element, in C order, the numbers of its rim nodes.
        self.rims = [numbers[rim] for rim in rims]
        #: The last one leaves the planes.
        self.steps: list[Step] = []
        for plan in plans:
            self.steps.append(self._step(*plan))

    def _step(self, inner: slice, sources: list[int], elements: np.ndarray) -> Step:
        known = [*self.rims, *(step.outer for step in self.steps)]
        nodes = np.setdiff1d(np.concatenate([known[k] for k in sources]), [self.size])
        summands = []
        for source in sources:
            rows = np.argsort(known[source])[: np.count_nonzero(known[source] < self.size)]
            summands.append(Summand(source, rows, nodes.searchsorted(known[source][rows])))
        return Step(inner, nodes[inner.stop - inner.start :], summands, set(elements.flat))


def _classify(key: SlabKey, edges: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks of the inner skeleton nodes and of the two planes, without those where patches end."""
    lines = np.ix_(*(np.arange(edge[-1] + 1) for edge in edges))
    skeleton = cut = np.zeros([line.size for line in lines], bool)
    planes = []
    for axis, (line, edge) in enumerate(zip(lines, edges, strict=True)):
        skeleton = skeleton | np.isin(line, edge)
        for level, at_boundary in zip((0, edge[-1]), key.at_boundary[axis], strict=True):
            face = (line == level) & (not at_boundary)
            if axis == key.axis and key.has_planes:
                planes.append(face)
            else:
                cut = cut | face
    lower, upper = (face & ~cut for face in planes or (cut, cut))
    return skeleton & ~cut & ~lower & ~upper, lower, upper
