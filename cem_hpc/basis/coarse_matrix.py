"""The Galerkin matrix `Ψᵀ A Ψ`, as a distributed AIJ matrix."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..elements.condensed import Element
from ..fem.assembled import check_index_range
from ..grid import Box, Index
from ..parallel.layout import Layout
from ..parallel.linear import create_aij, finish_spd
from ..parallel.stack import PETSc
from .numbering import CoarseNumbering


class CoarseMatrix:
    """Basis functions that live within `reach` rings of their element couple within twice that."""

    def __init__(self, layout: Layout, numbering: CoarseNumbering, reach: int) -> None:
        self._layout = layout
        self._numbering = numbering
        self._reach = reach
        windows = [layout.coarse.around(index, 2 * reach) for index in layout.elements]
        modes = numbering.modes[layout.elements.slices].ravel()
        total = np.repeat([numbering.count(window) for window in windows], modes)
        ours = np.repeat([numbering.count(window & layout.elements) for window in windows], modes)
        check_coarse_entries(int(layout.team.max(int(total.sum()))))
        sizes = (numbering.local_size, numbering.total)
        self.petsc = create_aij(sizes, ours, total - ours, layout.team.comm)

    def assemble(
        self, elements: Mapping[Index, Element], traces: Mapping[Index, np.ndarray]
    ) -> None:
        """Sum the elements' shares. The first rows of `traces` are the basis functions'."""
        own = self._layout.elements
        for start in own.along(0, own.lo[0], own.lo[0] + 1) if own.size else ():
            self._add_line(Box.at(start).along(0, own.lo[0], own.hi[0]), elements, traces)
        finish_spd(self.petsc)

    def _add_line(
        self, line: Box, elements: Mapping[Index, Element], traces: Mapping[Index, np.ndarray]
    ) -> None:
        """Along the first axis the windows are contiguous, so their sum needs no indexing."""
        reach = self._reach
        window = line.grown(reach, self._layout.coarse.counts)
        count = window.shape[0]
        starts = np.cumsum(
            [0, *self._numbering.modes[window.slices].reshape(count, -1).sum(axis=1)]
        )

        def span(layer: int, rings: int) -> tuple[int, int]:
            return starts[max(layer - rings, 0)], starts[min(layer + rings + 1, count)]

        bands = [span(layer, 2 * reach) for layer in range(count)]
        sums = [np.zeros((starts[k + 1] - starts[k], b - a)) for k, (a, b) in enumerate(bands)]
        for index in line:
            centre = index[0] - window.lo[0]
            first, last = span(centre, reach)
            functions = traces[index][: last - first]
            share = functions @ elements[index].energy @ functions.T
            for k in range(max(centre - reach, 0), min(centre + reach + 1, count)):
                columns = slice(first - bands[k][0], last - bands[k][0])
                sums[k][:, columns] += share[starts[k] - first : starts[k + 1] - first]
        rows = self._rows(window)
        for k, (a, b) in enumerate(bands):
            self.petsc.setValues(rows[starts[k] : starts[k + 1]], rows[a:b], sums[k], addv=True)

    def rows_of(self, index: Index) -> np.ndarray:
        """The rows of one of our elements, on the columns of the elements it couples with."""
        return self.petsc.getValues(*self._block(index))

    def fill(self, blocks: Iterable[tuple[Index, np.ndarray]]) -> None:
        """Set all rows from what `rows_of` gave."""
        with self._layout.team.together():
            for index, values in blocks:
                self.petsc.setValues(*self._block(index), values)
        finish_spd(self.petsc)

    def _block(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        window = self._layout.coarse.around(index, 2 * self._reach)
        return self._rows(Box.at(index)), self._rows(window)

    def _rows(self, box: Box) -> np.ndarray:
        return self._numbering.rows(box).astype(PETSc.IntType)


def check_coarse_entries(count: int) -> None:
    remedy = "use more ranks, a larger block or fewer layers"
    check_index_range(count, "coarse matrix entries on one rank", remedy)
