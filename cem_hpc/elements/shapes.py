"""Node numbering within a coarse element, shared by all elements of one shape."""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse as sp

from ..fem import q1
from ..grid import Box, Index
from ..parallel.partition import CoarseGrid


class ElementShape:
    """An element of `cells` cells. Its nodes are in C order; `rim` and `interior` index them."""

    def __init__(self, cells: Index) -> None:
        self.cells = cells
        self.index = np.arange(Box.of(cells).nodes.size).reshape([n + 1 for n in cells])
        self.size = self.index.size
        self.interior = self.index[(slice(1, -1),) * len(cells)].ravel()
        self.rim = np.setdiff1d(self.index, self.interior)
        self.rim_coordinates = np.array(np.unravel_index(self.rim, self.index.shape))

        nodes = np.stack([self.index[q1.at_corner(c, cells)] for c in q1.corners(len(cells))], -1)
        pairs = nodes[..., :, None] * self.size + nodes[..., None, :]
        entries, self._positions = np.unique(pairs.ravel(), return_inverse=True)
        #: The sparsity pattern: sparse matrices are passed around as their values on it.
        self.rows, self.columns = np.divmod(entries, self.size)
        self.pointers = np.searchsorted(self.rows, np.arange(self.size + 1))
        self.diagonal = np.flatnonzero(self.rows == self.columns)

    def assemble(self, cell_matrices: np.ndarray) -> np.ndarray:
        return np.bincount(self._positions, cell_matrices.ravel())

    def csr(self, values: np.ndarray) -> sp.csr_matrix:
        return sp.csr_matrix((values, self.columns, self.pointers), shape=(self.size,) * 2)

    def rim_rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The dense blocks `A_RR` and `A_RI`."""
        entries, rows, columns = self._rim_pattern
        dense = np.zeros((len(self.rim), self.size))
        dense[rows, columns] = values[entries]
        return dense[:, : len(self.rim)], dense[:, len(self.rim) :]

    def interior_band(self, values: np.ndarray) -> np.ndarray:
        """`A_II` in LAPACK's lower band storage."""
        entries, offsets, columns = self._band_pattern
        band = np.zeros((offsets.max(initial=0) + 1, len(self.interior)), order="F")
        band[offsets, columns] = values[entries]
        return band

    @functools.cached_property
    def _rim_first(self) -> tuple[np.ndarray, np.ndarray]:
        """The pattern, with the rim numbered before the interior."""
        position = np.argsort(np.concatenate([self.rim, self.interior]))
        return position[self.rows], position[self.columns]

    @functools.cached_property
    def _rim_pattern(self) -> tuple[np.ndarray, ...]:
        rows, columns = self._rim_first
        entries = np.flatnonzero(rows < len(self.rim))
        return entries, rows[entries], columns[entries]

    @functools.cached_property
    def _band_pattern(self) -> tuple[np.ndarray, ...]:
        rows, columns = self._rim_first
        entries = np.flatnonzero((columns >= len(self.rim)) & (rows >= columns))
        return entries, rows[entries] - columns[entries], columns[entries] - len(self.rim)


shape_of = functools.lru_cache(maxsize=32)(ElementShape)


@functools.lru_cache(maxsize=256)
def owned_rim(cells: Index, is_last: tuple[bool, ...]) -> np.ndarray:
    """Positions in the rim of the nodes that an element owns: all but a neighbour's lower faces."""
    limits = np.array(cells) + np.array(is_last)
    return np.flatnonzero((shape_of(cells).rim_coordinates < limits[:, None]).all(axis=0))


def shared_rim(coarse: CoarseGrid, element: Index, other: Index) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the nodes that two touching elements share, in the rim of each."""
    step = tuple(b - a for a, b in zip(element, other, strict=True))
    return _shared_rim(coarse.shape(element), coarse.shape(other), step)


@functools.lru_cache(maxsize=4096)
def _shared_rim(cells: Index, other: Index, step: Index) -> tuple[np.ndarray, np.ndarray]:
    def facing(shape: Index, direction: np.ndarray) -> np.ndarray:
        level = np.where(direction > 0, shape, 0)[:, None]
        matches = (shape_of(shape).rim_coordinates == level) | (direction == 0)[:, None]
        return np.flatnonzero(matches.all(axis=0))

    return facing(cells, np.array(step)), facing(other, -np.array(step))
