"""The products with the basis `Ψ`: a dense block of traces on each element, then its interior."""

from __future__ import annotations

import numpy as np

from ...kernels import call, chunks
from ...parallel.halo import Halo
from ...solvers.blocks.blocks import Blocks
from .basis import Basis
from .traces import TraceSpace, lane_vectors


class BasisMatrix:
    """Takes over the traces of `basis`, which afterwards views the packed copies.

    Coefficients have the shape `(loads, local modes)`, and fields are rows of the operator's
    `numbering`. Trace vectors are additive.
    """

    def __init__(self, basis: Basis, traces: TraceSpace) -> None:
        self._traces, self._shown = traces, basis.operator.numbering.box
        layout, numbering, space = traces.layout, basis.numbering, basis.space
        # Our elements are reached by the functions of a halo.
        near = numbering.ids(layout.elements.grown(space.reach, layout.coarse.counts))
        self._size = len(near)
        self._own = near.searchsorted(numbering.ids(layout.elements))
        own, others = {}, {}
        for rank, ours, theirs in layout.neighbours(space.reach):
            own[rank] = near.searchsorted(numbering.ids(ours))
            others[rank] = near.searchsorted(numbering.ids(theirs))
        self._outward, self._homeward = (
            Halo(layout.team, own, others),
            Halo(layout.team, others, own),
        )
        #: Per batch, a block for each element: its rows are functions, and its columns the trace.
        self._blocks: list[tuple[slice, Blocks]] = []
        for batch in traces.batches:
            ids = (numbering.ids_around(index, space.reach) for index in batch.elements)
            rows = list(map(near.searchsorted, ids))
            blocks = Blocks.of(rows, [space.traces[index] for index in batch.elements], len(near))
            space.traces.update((at, blocks.block(k)[1]) for k, at in enumerate(batch.elements))
            self._blocks.append((batch.owned, blocks))

    def restrict(self, fields: np.ndarray, coefficients: np.ndarray) -> None:
        """Fill `coefficients` with `Ψᵀ fields`."""
        if fields.shape[1] != self._traces.nodes.sizes[0]:
            given, fields = fields, np.zeros((len(fields), self._traces.nodes.sizes[0]))
            self._on_shown(fields)[...] = given.reshape(len(given), *self._shown.shape)
        coefficients[...] = self.from_traces(self._traces.condense(fields), len(fields))

    def prolong(self, coefficients: np.ndarray, fields: np.ndarray) -> None:
        """Fill `fields` with `Ψ coefficients`."""
        size = self._traces.nodes.sizes[0]
        whole = fields if fields.shape[1] == size else np.empty((len(fields), size))
        self._traces.extend(self.to_traces(coefficients), whole)
        if whole is not fields:
            fields[...] = self._on_shown(whole).reshape(fields.shape)

    def _on_shown(self, fields: np.ndarray) -> np.ndarray:
        """The lattice of volumes ends in a plane of dead points, which has no rows in PETSc."""
        box = self._traces.nodes.box
        return fields.reshape(len(fields), *box.shape)[(slice(None), *self._shown.within(box))]

    def from_traces(self, vectors: list[np.ndarray], count: int) -> np.ndarray:
        """The transpose of `to_traces`, for `count` loads."""
        vectors, sums = self._traces.make_consistent(vectors), lane_vectors(self._size, count)
        for owned, blocks in self._blocks:
            for vector, near in zip(vectors, sums, strict=True):
                blocks.prolong(vector[owned], near)
        coefficients = np.empty((count, len(self._own)))
        for part, near in zip(chunks(count), sums, strict=True):
            coefficients[part] = self._homeward.add(near)[self._own, : part.stop - part.start].T
        return coefficients

    def to_traces(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Those of `Ψ coefficients`."""
        traces, count = self._traces, len(coefficients)
        vectors, factors = lane_vectors(traces.size, count), lane_vectors(self._size, count)
        for part, near in zip(chunks(count), factors, strict=True):
            near[self._own, : part.stop - part.start] = coefficients[part].T
            self._outward.add(near)
        for owned, blocks in self._blocks:
            for vector, near in zip(vectors, factors, strict=True):
                call("restrict", *blocks.arguments, near, vector[owned])
        return vectors
