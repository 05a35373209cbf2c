"""Boxes' own matrices for a discretization that knows only its links and ties, such as volumes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...grid import Box, Index
from .lattice import Boxes, offsets


@dataclass(frozen=True, eq=False)
class SplitLinks:
    """A `Discretization` in which the boxes that share a link or a tie get equal parts of it.

    Each part is semidefinite only if no link and no tie is negative.
    """

    #: The whole links and ties on a box of points, of shapes `box + (slots,)` and `box`. Links
    #: that come from outside that box are ignored.
    read: Callable[[Box], tuple[np.ndarray, np.ndarray]]
    cells: Index  # between the points of the whole lattice
    has_diagonal_links: bool = False

    @property
    def needs_all_rows(self) -> bool:
        return self.has_diagonal_links

    def own_matrices(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        points = boxes.cells.nodes
        links, ties = self.read(points)
        steps, dim = offsets(len(self.cells), self.has_diagonal_links), len(self.cells)
        for axis in reversed(range(dim)):
            if len(boxes.edges[axis]) > 2:
                planes = boxes.points[axis] - points.lo[axis]
                links, ties = links.take(planes, axis), ties.take(planes, axis)
        link_share, tie_share = np.ones(len(steps)), np.ones(())
        for axis in range(dim):
            share = self._shares(boxes, axis)
            link_share = link_share[..., None, :] * share[:, steps[:, axis] + 1]
            tie_share = tie_share[..., None] * share[:, 1]
        return links * link_share, ties * tie_share

    def _shares(self, boxes: Boxes, axis: int) -> np.ndarray:
        """Per plane, a box's share of the links that lead back, stay in the plane, and lead on."""
        firsts, planes = boxes.firsts(axis), boxes.points[axis]
        shares = np.ones((len(planes), 3))
        shares[firsts[:-1], 0] = shares[firsts[1:] - 1, 2] = 0.0
        is_face = shares.min(axis=1) == 0
        shares[is_face & (planes > 0) & (planes < self.cells[axis]), 1] = 0.5
        return shares

    def conductances(self, boxes: Boxes, links: np.ndarray) -> np.ndarray:
        """Each end of a link has half of it, along each axis that the link steps along."""
        dim = len(self.cells)
        halves = np.zeros((*boxes.shape, dim))
        for slot, step in enumerate(offsets(dim, self.has_diagonal_links)):
            half = 0.5 * np.abs(links[..., slot])
            later = tuple(slice(int(s < 0), -1 if s > 0 else None) for s in step)
            earlier = tuple(slice(int(s > 0), -1 if s < 0 else None) for s in step)
            for axis in np.flatnonzero(step):
                halves[..., axis] += half
                halves[(*earlier, axis)] += half[later]
        return halves
