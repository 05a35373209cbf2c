"""Some correctors as sparse matrices, so that any sum of them costs a product."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..grid import Index
from ..kernels import chunks
from .basis.stored_correctors import Part
from .basis.traces import TraceSpace


@dataclass(eq=False)
class Family:
    """Each matrix has a row for each corrector of all ranks, and holds this rank's entries."""

    traces: sp.csr_matrix  # on the owned rows of a trace vector
    defects: sp.csr_matrix  # on all its rows, additive
    bubbles: sp.csr_matrix  # on the owned nodes

    @classmethod
    def of(cls, parts: Mapping[Index, Part], count: int, space: TraceSpace) -> Family:
        own, shape = parts.items(), (count, space.size)
        return cls(
            _summed(((p.ids, space.owned_rows(at), p.traces) for at, p in own), shape),
            _summed(((p.ids, space.rows(at), p.defects) for at, p in own if len(p.defects)), shape),
            _summed(
                ((p.bubble_ids, space.interior(at), p.bubbles) for at, p in own if p.bubbles.size),
                (count, space.layout.owned_nodes.size),
            ),
        )


def _summed(
    blocks: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> sp.csr_matrix:
    rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
    for ids, places, block in blocks:
        rows.append(ids.astype(np.int32).repeat(len(places)))
        columns.append(np.broadcast_to(places.astype(np.int32), block.shape).ravel())
        values.append(block.ravel())
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    matrix = sp.csr_matrix(entries, shape)
    matrix.eliminate_zeros()
    return matrix


class Sum(NamedTuple):
    """For each load of a batch, a sum of one family's correctors."""

    family: Family
    weights: np.ndarray  # `(loads, correctors)`, alike on all ranks

    def add_traces(self, vectors: list[np.ndarray]) -> None:
        self._add(self.family.traces, vectors)

    def add_defects(self, vectors: list[np.ndarray]) -> None:
        self._add(self.family.defects, vectors)

    def add_bubbles(self, fields: np.ndarray) -> None:
        if self.family.bubbles.nnz:
            for field, weights in zip(fields, self.weights, strict=True):
                sums = sp.csr_matrix(weights) @ self.family.bubbles
                field[sums.indices] += sums.data

    def _add(self, matrix: sp.csr_matrix, vectors: list[np.ndarray]) -> None:
        for part, vector in zip(chunks(len(self.weights)), vectors, strict=True):
            weights = self.weights[part]
            if len(used := np.flatnonzero(weights.any(axis=0))):
                rows, own = (matrix, weights)
                if 2 * len(used) < matrix.shape[0]:
                    rows, own = matrix[used], weights[:, used]
                vector[:, : len(own)] += rows.T @ own.T
