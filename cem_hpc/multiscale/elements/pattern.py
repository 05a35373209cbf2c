"""The sparsity pattern of an element's matrices, on some of its nodes and in their order."""

from __future__ import annotations

import numpy as np


class Pattern:
    """The part of the pattern `(rows, columns)` that lies between `nodes`, sorted by rows."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, nodes: np.ndarray) -> None:
        self.nodes = nodes
        self.size = len(nodes)
        position = np.full(rows[-1] + 1, -1)
        position[nodes] = np.arange(self.size)
        rows, columns = position[rows], position[columns]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        #: Where each entry lies in the whole pattern.
        self.entries = kept[np.argsort(rows[kept] * self.size + columns[kept], kind="stable")]
        self.rows, self.columns = rows[self.entries], columns[self.entries]
        self.pointers = np.searchsorted(self.rows, np.arange(self.size + 1))
        #: The diagonals below the main one.
        self.width = int((self.rows - self.columns).max(initial=0))
        lower = self.rows >= self.columns
        self._lower = self.entries[lower]
        self._in_band = (self.columns * self.width + self.rows)[lower]

    def band(self, values: np.ndarray) -> np.ndarray:
        """From values on the whole pattern: row `j` is column `j` from its diagonal down.

        Its transpose is LAPACK's lower band storage.
        """
        band = np.zeros(self.size * (self.width + 1))
        band[self._in_band] = values.take(self._lower)
        return band.reshape(self.size, self.width + 1)
