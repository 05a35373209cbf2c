"""Numbers for the basis functions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..elements.modes import Modes
from ..grid import Box, Index, ranges
from ..parallel.layout import Layout


class CoarseNumbering:
    """Two numberings of the modes of all elements.

    `ids` follow the elements in C order, on any number of ranks. `rows` are PETSc's, rank after
    rank. These tables, of one entry per element, are all that a rank holds for the whole domain.
    """

    def __init__(self, layout: Layout, modes: np.ndarray) -> None:
        self.modes = modes
        self.total = int(modes.sum())
        self.local_size = self.count(layout.elements)
        self._first_id = _starts(modes)
        self.first_rows = np.zeros_like(self._first_id)
        start = 0
        for rank, box in enumerate(layout.boxes):
            if rank == layout.team.rank:
                self.first_row = start
            self.first_rows[box.slices] = start + _starts(modes[box.slices])
            start += self.count(box)

    @classmethod
    def of(cls, layout: Layout, elements: Mapping[Index, Modes]) -> CoarseNumbering:
        modes = np.zeros(layout.coarse.counts, np.int32)
        for index, element in elements.items():
            modes[index] = element.modes
        return cls(layout, layout.team.sum(modes))

    def count(self, box: Box) -> int:
        return int(self.modes[box.slices].sum())

    def ids(self, box: Box) -> np.ndarray:
        """The modes of the elements in `box`, ascending."""
        return self._expand(self._first_id, box)

    def rows(self, box: Box) -> np.ndarray:
        """The same modes as `ids` lists, in the same order."""
        return self._expand(self.first_rows, box)

    def _expand(self, first: np.ndarray, box: Box) -> np.ndarray:
        return ranges(first[box.slices].ravel(), self.modes[box.slices].ravel())


def _starts(counts: np.ndarray) -> np.ndarray:
    return counts.cumsum(dtype=np.int64).reshape(counts.shape) - counts
