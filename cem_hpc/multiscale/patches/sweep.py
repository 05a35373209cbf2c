"""Solve the oversampled problems along lines of elements."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ...grid import Box, Index, replaced
from ...parallel.partition import CoarseGrid
from ..elements.condensation import uncouple
from .condensations import Condensations
from .dissection import Dissection, SlabKey
from .planes import PlaneSolver
from .slabs import Slab

Deposit = Callable[[Index, np.ndarray, np.ndarray], None]


class PatchSweep:
    """Solves patches one after another, and keeps the slabs that the next one may share.

    The solutions reach `deposit(element, ids, rim values)` when their slab is left behind, or at
    `flush`. Loads and values have a row for each function.
    """

    def __init__(
        self,
        coarse: CoarseGrid,
        elements: Box,
        layers: int,
        condensed: Condensations,
        deposit: Deposit,
    ) -> None:
        self._coarse = coarse
        self._layers = layers
        self._condensed = condensed
        self._held: dict[Index, np.ndarray] = {}
        self._deposit = deposit
        self._planes = PlaneSolver()
        self._dissection = functools.lru_cache(maxsize=16)(Dissection)
        #: The line's cross-section, and by their place along it, the slabs and their elements.
        self._section = Box((), ())
        self._slabs: dict[int, tuple[Slab, list[Index]]] = {}
        # Small planes make small patch systems, and long lines share the most slabs.
        self._axis = max(
            range(coarse.grid.dim),
            key=lambda a: (coarse.counts[a] > 1, coarse.block[a], elements.shape[a]),
        )
        #: The order in which to pass `elements` to `solve`.
        self.order = sorted(elements, key=lambda index: (replaced(index, self._axis, 0), index))
        #: Per patch, the elements that no later one covers.
        self._last_for: dict[Index, list[Index]] = {index: [] for index in elements}
        for index in elements.grown(layers, coarse.counts):
            last = (min(i + layers, end - 1) for i, end in zip(index, elements.hi, strict=True))
            self._last_for[tuple(last)].append(index)

    def solve(self, index: Index, ids: np.ndarray, rim_loads: np.ndarray) -> None:
        """Solve the patch around one element, for the rows of `rim_loads` on that element."""
        axis, patch = self._axis, self._coarse.around(index, self._layers)
        stage = f"the patch of element {index}"
        section, places = patch.along(axis, 0, 1), range(patch.lo[axis], patch.hi[axis])
        self.flush(keep=places if section == self._section else range(0))
        self._section = section
        for place in places:
            if place not in self._slabs:
                self._slabs[place] = self._slab(section.along(axis, place, place + 1), stage)
        slabs = [self._slabs[place][0] for place in places]
        home, members = self._slabs[index[axis]]
        rim_loads[:, self._held[index]] = 0.0
        loads = home.condense(ids, members.index(index), rim_loads.T)
        if len(slabs) > 1:
            planes = self._planes.solve(slabs, places.index(index[axis]), loads, stage)
            for below, above, values in zip(slabs, slabs[1:], planes, strict=False):
                below.collect(ids, values, upper=True)
                above.collect(ids, values, upper=False)

    def leave(self, index: Index) -> None:
        """Call this for each element in turn, whether its patch was solved or not."""
        for element in self._last_for.pop(index):
            self._condensed.release(element)
            self._held.pop(element, None)

    def flush(self, keep: range = range(0)) -> None:
        """Deposit what has been collected on the slabs outside `keep`, and drop them."""
        for place in [place for place in self._slabs if place not in keep]:
            slab, members = self._slabs.pop(place)
            ids, rims = slab.finish()
            for element, values in zip(members, rims, strict=True):
                self._deposit(element, ids, values.T)

    def close(self) -> None:
        self._planes.destroy()

    def _slab(self, box: Box, stage: str) -> tuple[Slab, list[Index]]:
        spans = list(zip(box.lo, box.hi, self._coarse.edges, strict=True))
        key = SlabKey(
            tuple(tuple(edge[i + 1] - edge[i] for i in range(a, b)) for a, b, edge in spans),
            tuple((a == 0, b == len(edge) - 1) for a, b, edge in spans),
            self._axis,
            self._layers > 0,
        )
        members = list(box)
        return Slab(self._dissection(key), list(map(self._matrix, members)), stage), members

    def _matrix(self, index: Index) -> np.ndarray:
        if index not in self._held:
            self._held[index] = np.flatnonzero(self._condensed.held(index))
        matrix, held = self._condensed[index].patch_matrix, self._held[index]
        return uncouple(matrix.copy(), held) if len(held) else matrix
