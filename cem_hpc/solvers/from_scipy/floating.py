"""The pieces of a matrix's graph that have no tie, and on which it is singular."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .entries import Entries, deficit_error


@dataclass(frozen=True, eq=False)
class FloatingPieces:
    rows: np.ndarray  # of all pieces, one piece after another, each with its best conductor first
    starts: np.ndarray  # of each piece in `rows`
    sizes: np.ndarray
    diagonal: np.ndarray  # on `rows`, in the network's unit

    @classmethod
    def of(cls, entries: Entries) -> FloatingPieces:
        ties, diagonal = entries.ties, entries.diagonal * entries.unit
        labels = connected_components(sp.csr_matrix(entries.links), directed=False)[1]
        # The ties' sum is the energy of the piece's constant, so it may not be negative.
        is_held = (np.bincount(labels, ties) > 0)[labels]
        for row in np.flatnonzero(~is_held & (ties < 0))[:1]:
            raise deficit_error(row, entries.diagonal[row], ties[row] / entries.unit)
        rows = np.flatnonzero(entries.free & ~is_held)
        rows = rows[np.lexsort((-diagonal[rows], labels[rows]))]
        _, starts, sizes = np.unique(labels[rows], return_index=True, return_counts=True)
        return cls(rows, starts, sizes, diagonal[rows])

    @property
    def springs(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of each piece, and a tie that pins it there."""
        return self.rows[self.starts], self.diagonal[self.starts]

    def sums(self, vector: np.ndarray) -> np.ndarray:
        """Over each piece."""
        return np.add.reduceat(vector[self.rows], self.starts)

    def balance(self, load: np.ndarray) -> None:
        """Give each piece the sum zero, mostly in its good conductors, where that changes least."""
        shares = self.sums(load) / np.add.reduceat(self.diagonal, self.starts)
        load[self.rows] -= shares.repeat(self.sizes) * self.diagonal

    def centre(self, vector: np.ndarray) -> None:
        """Give each piece the mean zero."""
        vector[self.rows] -= (self.sums(vector) / self.sizes).repeat(self.sizes)
