"""Solve the oversampled problems along lines of elements, with a PETSc KSP for each patch."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..grid import Box, Index, replaced
from ..parallel.linear import LinearSolver
from ..parallel.partition import CoarseGrid
from ..parallel.stack import PETSc
from .slabs import Slab, SlabKey, SlabNumbering

Deposit = Callable[[Index, np.ndarray, np.ndarray], None]


class PatchSweep:
    """Solves patches one after another, and keeps the slabs that the next one may share.

    `matrices` holds the condensed matrix of every element in the patches. The solutions reach
    `deposit(element, ids, rim values)` when their slab is left behind, or at `flush`.
    """

    def __init__(
        self,
        coarse: CoarseGrid,
        elements: Box,
        layers: int,
        matrices: Mapping[Index, np.ndarray],
        deposit: Deposit,
    ) -> None:
        self._coarse = coarse
        self._layers = layers
        self._matrices = matrices
        self._deposit = deposit
        self._slabs: dict[Box, Slab] = {}
        self._numbering = functools.lru_cache(maxsize=16)(SlabNumbering)
        # Small planes make small patch systems, and long lines share the most slabs.
        self._axis = max(
            range(coarse.grid.dim),
            key=lambda a: (coarse.counts[a] > 1, coarse.block[a], elements.shape[a]),
        )
        #: The order in which to pass `elements` to `solve`.
        self.order = sorted(elements, key=lambda index: (replaced(index, self._axis, 0), index))

    def solve(self, index: Index, ids: np.ndarray, rim_loads: np.ndarray) -> None:
        """Solve the patch around one element, for the rows of `rim_loads` on that element."""
        axis, patch = self._axis, self._coarse.around(index, self._layers)
        stage = f"the patch of element {index}"
        boxes = [patch.along(axis, i, i + 1) for i in range(patch.lo[axis], patch.hi[axis])]
        self.flush(keep=boxes)
        slabs = [self._slab(box, stage) for box in boxes]
        home = index[axis] - patch.lo[axis]
        plane_loads = slabs[home].condense(ids, list(boxes[home]).index(index), rim_loads)
        if len(slabs) == 1:
            return

        # The unknowns are the planes between the slabs. A slab couples the two that it touches.
        plane = slabs[0].numbering.upper
        size = plane * (len(slabs) - 1)
        matrix, loads = np.zeros((size, size)), np.zeros((len(ids), size))
        spans = [
            slice(max(k - 1, 0) * plane, min((k + 1) * plane, size)) for k in range(len(slabs))
        ]
        for k, (slab, span) in enumerate(zip(slabs, spans, strict=True)):
            start = 0 if k else slab.numbering.lower
            own = slice(start, start + span.stop - span.start)
            matrix[span, span] += slab.schur[own, own]
            if k == home:
                loads[:, span] = plane_loads[:, own]
        values = _solve_planes(matrix, loads, stage)
        for k, (slab, span) in enumerate(zip(slabs, spans, strict=True)):
            slab.collect(ids, values[:, span], from_lower=k > 0)

    def flush(self, keep: list[Box] | None = None) -> None:
        """Deposit what has been collected on the slabs outside `keep`, and drop them."""
        for box in [box for box in self._slabs if box not in (keep or ())]:
            ids, rims = self._slabs.pop(box).finish()
            for element, values in zip(box, rims, strict=True):
                self._deposit(element, ids, values)

    def _slab(self, box: Box, stage: str) -> Slab:
        if box not in self._slabs:
            coarse = self._coarse
            spans = list(zip(box.lo, box.hi, coarse.edges, strict=True))
            key = SlabKey(
                tuple(tuple(edge[i + 1] - edge[i] for i in range(a, b)) for a, b, edge in spans),
                tuple((a == 0, b == len(edge) - 1) for a, b, edge in spans),
                self._axis,
                self._layers > 0,
            )
            matrices = [self._matrices[element] for element in box]
            self._slabs[box] = Slab(self._numbering(key), matrices, stage)
        return self._slabs[box]


def _solve_planes(matrix: np.ndarray, loads: np.ndarray, stage: str) -> np.ndarray:
    dense = PETSc.Mat().createDense(matrix.shape, array=matrix.reshape(-1), comm=PETSc.COMM_SELF)
    dense.assemble()
    dense.setOption(PETSc.Mat.Option.SPD, True)
    solver = LinearSolver(dense, "patch_", _dense_cholesky)
    try:
        solver.set_up(stage)
        return solver.solve(loads, stage)
    finally:
        solver.destroy()
        dense.destroy()


def _dense_cholesky(ksp: Any) -> None:
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")
