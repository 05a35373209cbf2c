"""Node numbering within a coarse element, shared by all elements of one shape."""

from __future__ import annotations

import copy
import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...discrete.cells import at_corner, corners
from ...grid import Box, Index
from ...parallel.partition import CoarseGrid
from ...solvers.network.lattice import offsets
from .pattern import Pattern


class Links(NamedTuple):
    """The entries of `A_RI` on an element's pattern, sorted by their rows."""

    entries: np.ndarray
    rim: np.ndarray  # positions in `rim`
    interior: np.ndarray  # positions in `inside.nodes`


class ElementShape:
    """An element of `cells` cells. Its nodes are in C order; `rim` and `interior` index them."""

    def __init__(self, cells: Index) -> None:
        self.cells = cells
        self.index = np.arange(Box.of(cells).nodes.size).reshape([n + 1 for n in cells])
        self.size = self.index.size
        self.interior = self.index[(slice(1, -1),) * len(cells)].ravel()
        self.rim = np.setdiff1d(self.index, self.interior)
        self.rim_coordinates = np.array(np.unravel_index(self.rim, self.index.shape))

        nodes = np.stack([self.index[at_corner(c, cells)] for c in corners(len(cells))], -1)
        pairs = nodes[..., :, None] * self.size + nodes[..., None, :]
        entries = np.unique(pairs.ravel())
        #: The sparsity pattern: sparse matrices are passed around as their values on it.
        self.rows, self.columns = np.divmod(entries, self.size)
        self.pointers = np.searchsorted(self.rows, np.arange(self.size + 1))
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self._from_table: dict[bool, np.ndarray] = {}

    def from_table(self, has_diagonal_links: bool) -> np.ndarray:
        """Where each entry lies in a table of each node's slots, its diagonal and a zero."""
        if has_diagonal_links not in self._from_table:
            steps = offsets(len(self.cells), has_diagonal_links)
            slots = np.full((3,) * len(self.cells), len(steps) + 1)
            slots[tuple(steps.T)], slots.flat[0] = np.arange(len(steps)), len(steps)
            later = np.maximum(self.rows, self.columns)
            step = self._coordinates(self.rows + self.columns - later) - self._coordinates(later)
            self._from_table[has_diagonal_links] = later * (len(steps) + 2) + slots[tuple(step)]
        return self._from_table[has_diagonal_links]

    @functools.cached_property
    def along_axes(self) -> np.ndarray:
        """The entries that join neighbours along an axis, outside the upper faces."""
        ends = self._coordinates(self.rows), self._coordinates(self.columns)
        is_below = (self.cells > np.minimum(*ends).T).all(axis=1)
        return np.flatnonzero((np.abs(ends[0] - ends[1]).sum(axis=0) == 1) & is_below)

    def telling(self, is_lumped: bool) -> np.ndarray:
        """Modes that are independent on these nodes of each element give an independent basis.

        They are the interior ones. With a lumped mass they are all but the upper faces.
        """
        return self.index[(slice(-1),) * len(self.cells)].ravel() if is_lumped else self.interior

    def _coordinates(self, nodes: np.ndarray) -> np.ndarray:
        return np.array(np.unravel_index(nodes, self.index.shape))

    def csr(self, values: np.ndarray) -> sp.csr_matrix:
        matrix = copy.copy(self._csr)  # a new one would check the pattern all over again
        matrix.data = values
        return matrix

    @functools.cached_property
    def _csr(self) -> sp.csr_matrix:
        arrays = (np.ones(len(self.rows)), self.columns, self.pointers)
        return sp.csr_matrix(arrays, shape=(self.size,) * 2)

    @functools.cached_property
    def narrow(self) -> Pattern:
        """The pattern with the longest axis slowest, which makes its band narrowest."""
        order = np.argsort([-n for n in self.cells], kind="stable")
        return Pattern(self.rows, self.columns, self.index.transpose(order).ravel())

    @functools.cached_property
    def inside(self) -> Pattern:
        """The same between the interior nodes."""
        nodes = self.narrow.nodes
        return Pattern(self.rows, self.columns, nodes[np.isin(nodes, self.interior)])

    @functools.cached_property
    def links(self) -> Links:
        place = np.argsort(np.concatenate([self.rim, self.inside.nodes]))
        rows, columns = place[self.rows], place[self.columns] - len(self.rim)
        entries = np.flatnonzero((rows < len(self.rim)) & (columns >= 0))
        return Links(entries, rows[entries], columns[entries])

    def rim_block(self, values: np.ndarray) -> np.ndarray:
        """`A_RR`, dense."""
        pattern = self._on_rim
        dense = np.zeros((pattern.size,) * 2)
        dense[pattern.rows, pattern.columns] = values.take(pattern.entries)
        return dense

    @functools.cached_property
    def _on_rim(self) -> Pattern:
        return Pattern(self.rows, self.columns, self.rim)


shape_of = functools.lru_cache(maxsize=32)(ElementShape)


@functools.lru_cache(maxsize=256)
def owned_rim(cells: Index, is_last: tuple[bool, ...]) -> np.ndarray:
    """Positions in the rim of the nodes that an element owns: all but a neighbour's lower faces."""
    limits = np.array(cells) + np.array(is_last)
    return np.flatnonzero((shape_of(cells).rim_coordinates < limits[:, None]).all(axis=0))


def shared_rims(coarse: CoarseGrid, element: Index) -> list[tuple[np.ndarray, np.ndarray]]:
    """Per element within one ring, the positions of the shared nodes in our rim and in its own."""
    lines = (
        tuple(
            (j - i, edge[j + 1] - edge[j]) for j in range(max(i - 1, 0), min(i + 2, len(edge) - 1))
        )
        for i, edge in zip(element, coarse.edges, strict=True)
    )
    return _shared_rims(coarse.shape(element), tuple(lines))


@functools.lru_cache(maxsize=1024)
def _shared_rims(
    cells: Index, lines: tuple[tuple[tuple[int, int], ...], ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """`lines` has, per axis, the step to each neighbour and its width."""
    neighbours = (tuple(zip(*pairs, strict=True)) for pairs in itertools.product(*lines))
    return [_shared_rim(cells, other, step) for step, other in neighbours]


@functools.lru_cache(maxsize=4096)
def _shared_rim(cells: Index, other: Index, step: Index) -> tuple[np.ndarray, np.ndarray]:
    def facing(shape: Index, direction: np.ndarray) -> np.ndarray:
        level = np.where(direction > 0, shape, 0)[:, None]
        matches = (shape_of(shape).rim_coordinates == level) | (direction == 0)[:, None]
        return np.flatnonzero(matches.all(axis=0))

    return facing(cells, np.array(step)), facing(other, -np.array(step))
