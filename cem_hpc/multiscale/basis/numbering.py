"""Numbers for the basis functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...grid import Box, Index, ranges
from ...parallel.layout import Layout
from ..elements.modes import Modes


@dataclass(frozen=True, eq=False)
class Table:
    """A number for each element of a box, looked up by the whole grid's indices."""

    box: Box
    values: np.ndarray

    def __getitem__(self, index: Index) -> int:
        places = tuple(i - lo for i, lo in zip(index, self.box.lo, strict=True))
        assert min(places) >= 0, f"element {index} is beyond this rank's reach"
        return int(self.values[places])

    def on(self, box: Box) -> np.ndarray:
        spans = zip(box.lo, box.hi, self.box.lo, self.box.hi, strict=True)
        slices = [slice(a - lo, b - lo) for a, b, lo, hi in spans if lo <= a and b <= hi]
        if len(slices) < len(box.lo):
            assert not box.size, f"{box} is beyond this rank's reach"
            return self.values[box.within(self.box)]
        return self.values[tuple(slices)]


class CoarseNumbering:
    """Two numberings of the modes, known for a rank's elements and for `rings` around them.

    `ids` follow all elements in C order, on any number of ranks. `rows` are PETSc's, rank after
    rank. Making it is collective.
    """

    def __init__(self, layout: Layout, modes: np.ndarray, rings: int) -> None:
        """`modes` counts them on the rank's own elements."""
        team, modes = layout.team, modes.astype(np.int64)
        self._coarse, self._around = layout.coarse, dict[tuple[Index, int], np.ndarray]()
        self.local_size = int(modes.sum())
        self.first_row = int(team.starts(self.local_size)[team.rank])
        self.fewest = int(team.min(modes.min(initial=np.iinfo(np.int32).max)))
        self.most = int(team.max(modes.max(initial=0)))
        ids, self.total = layout.starts_in_order(modes)
        rows = self.first_row + modes.cumsum().reshape(modes.shape) - modes
        window = layout.elements.grown(rings, layout.coarse.counts)
        known = layout.with_rings(np.stack([modes, ids, rows], axis=-1), rings)
        self.modes, self._first_ids, self.first_rows = (
            Table(window, known[..., k]) for k in range(3)
        )

    @classmethod
    def of(cls, layout: Layout, elements: Mapping[Index, Modes], rings: int) -> CoarseNumbering:
        modes = np.array([elements[index].modes for index in layout.elements])
        return cls(layout, modes.reshape(layout.elements.shape), rings)

    def count(self, box: Box) -> int:
        return int(self.modes.on(box).sum())

    def ids(self, box: Box) -> np.ndarray:
        """The modes of the elements in `box`, ascending."""
        return ranges(self._first_ids.on(box).ravel(), self.modes.on(box).ravel())

    def ids_around(self, index: Index, rings: int) -> np.ndarray:
        """Those within `rings` of an element. They are remembered, as several stages ask."""
        if (index, rings) not in self._around:
            self._around[index, rings] = self.ids(self._coarse.around(index, rings))
        return self._around[index, rings]

    def rows(self, box: Box) -> np.ndarray:
        """The same modes as `ids` lists, in the same order."""
        return ranges(self.first_rows.on(box).ravel(), self.modes.on(box).ravel())
