"""The basis `Ψ` as an operator between coarse vectors and traces."""

from __future__ import annotations

import numpy as np

from .basis import Basis, Space
from .traces import BlockSum, TraceSpace, stacked


class BasisMatrix:
    """Coarse vectors have shape `(local modes, loads)`, in the coarse matrix's order."""

    def __init__(self, basis: Basis, space: Space, traces: TraceSpace) -> None:
        self._traces = traces
        layout, numbering = traces.layout, basis.numbering
        # Our elements are reached by the functions of a halo; one spare row serves the padding.
        near = numbering.ids(layout.elements.grown(space.reach, layout.coarse.counts))
        self._size = len(near) + 1
        self._own = near.searchsorted(numbering.ids(layout.elements))
        self._ours, self._theirs = {}, {}
        for rank, ours, theirs in layout.neighbours(space.reach):
            self._ours[rank] = near.searchsorted(numbering.ids(ours))
            self._theirs[rank] = near.searchsorted(numbering.ids(theirs))

        self._blocks, self._columns = [], []
        for batch in traces.batches:
            block, views = stacked([space.traces[index] for index in batch.elements])
            space.traces.update(zip(batch.elements, views, strict=True))
            columns = np.full(block.shape[:2], len(near))
            for row, index in zip(columns, batch.elements, strict=True):
                ids = numbering.ids(layout.coarse.around(index, space.reach))
                row[: len(ids)] = near.searchsorted(ids)
            self._blocks.append(block)
            self._columns.append(columns)
        self._sum = BlockSum(self._columns, self._size)

    def restrict(self, loads: np.ndarray) -> np.ndarray:
        buffer, parts = self._sum.buffers(loads.shape[1])
        for batch, block, part in zip(self._traces.batches, self._blocks, parts, strict=True):
            np.matmul(block, batch.owned_of(loads), out=part)
        coarse = self._sum.total(buffer)
        self._traces.layout.add_rows(coarse, self._theirs, self._ours)
        return coarse[self._own]

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        traces = self._traces
        near = np.zeros((self._size, coefficients.shape[1]))
        near[self._own] = coefficients
        traces.layout.add_rows(near, self._ours, self._theirs)
        vectors = np.empty((traces.size, coefficients.shape[1]))
        vectors[traces.owned_size :] = 0.0
        for batch, block, columns in zip(traces.batches, self._blocks, self._columns, strict=True):
            np.matmul(block.swapaxes(1, 2), near.take(columns, axis=0), out=batch.owned_of(vectors))
        return traces.make_consistent(vectors)
