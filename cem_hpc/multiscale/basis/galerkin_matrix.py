"""The Galerkin matrix `Ψᵀ A Ψ`, as a distributed AIJ matrix."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...grid import Box, Index
from ...kernels import call
from ...parallel.ksp import create_aij, finish_spd
from ...parallel.layout import Layout
from ...parallel.stack import PETSc
from ...solvers.network.assembled import check_index_range
from .numbering import CoarseNumbering


class GalerkinMatrix:
    """Basis functions that live within `reach` rings of their element couple within twice that."""

    def __init__(self, layout: Layout, numbering: CoarseNumbering, reach: int) -> None:
        self._layout = layout
        self._numbering = numbering
        self._reach = reach
        windows = [layout.coarse.around(index, 2 * reach) for index in layout.elements]
        modes = numbering.modes.on(layout.elements).ravel()
        total = np.repeat([numbering.count(window) for window in windows], modes)
        ours = np.repeat([numbering.count(window & layout.elements) for window in windows], modes)
        check_coarse_entries(int(layout.team.max(int(total.sum()))))
        sizes = (numbering.local_size, numbering.total)
        self.petsc = create_aij(sizes, ours, total - ours, layout.team.comm)

    def assemble(self, shares: Iterable[tuple[Index, np.ndarray]]) -> None:
        """Sum our elements' energies, each between the functions within its reach.

        The sums are made here, since PETSc would search for each entry of each share.
        """
        coarse, numbering, reach = self._layout.coarse, self._numbering, self._reach
        near = self._layout.elements.grown(reach, coarse.counts)
        windows = [numbering.ids(coarse.around(index, 2 * reach) & near) for index in near]
        modes = numbering.modes.on(near).ravel()
        widths = np.array([len(window) for window in windows], int)
        table = np.zeros((near.size + 1, 3), np.int64)
        table[:-1, 0], table[1:, 1], table[1:, 2] = (
            modes,
            widths.cumsum(),
            (modes * widths).cumsum(),
        )
        columns, values = np.concatenate([widths[:0], *windows]), np.zeros(table[-1, 2])
        positions = np.arange(near.size).reshape(near.shape)
        for index, share in shares:
            box = coarse.around(index, reach)
            ids, members = numbering.ids_around(index, reach), positions[box.within(near)].ravel()
            sums = (table, columns, values, np.empty_like(ids))
            call("add_share", len(ids), ids, share, len(members), members, *sums)

        ids, rows = numbering.ids(near), self._rows(near)
        firsts = modes.cumsum() - modes
        for k in np.flatnonzero(modes):
            own, block = (
                rows[firsts[k] : firsts[k] + modes[k]],
                values[table[k, 2] : table[k + 1, 2]],
            )
            self.petsc.setValues(own, rows[ids.searchsorted(windows[k])], block, addv=True)
        finish_spd(self.petsc)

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
