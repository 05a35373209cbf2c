"""Functions on the skeleton, and the dense products that lead to and from the fine grid.

A *trace vector* has a row for each local skeleton node and each mode, and a column for each load.
It is consistent between ranks. Elements of one shape are stacked into batches, so that an operator
is a few calls of `matmul`.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..elements.shapes import owned_rim, shape_of
from ..grid import Index
from .basis import Basis

_BATCH_BYTES = 2**22


@dataclass(eq=False)
class Batch:
    """Elements of one shape, with their modes padded to one count."""

    elements: list[Index]
    owned: slice  # the rows of a trace vector that they own, element after element
    interior: slice  # their interior nodes in a packed field
    rows: np.ndarray  # `(elements, rim + modes)`: all rows that they touch

    def __len__(self) -> int:
        return len(self.elements)

    def owned_of(self, vectors: np.ndarray) -> np.ndarray:
        """A view of shape `(elements, owned trace, loads)`."""
        return vectors[self.owned].reshape(len(self), -1, vectors.shape[1])

    def interior_of(self, packed: np.ndarray) -> np.ndarray:
        """A view of shape `(elements, loads, interior)`."""
        count = (self.interior.stop - self.interior.start) // len(self)
        return packed[:, self.interior].reshape(len(packed), len(self), count).swapaxes(0, 1)


class TraceSpace:
    """Takes over the element arrays of `basis`, which afterwards views the stacked copies."""

    def __init__(self, basis: Basis) -> None:
        self.layout = layout = basis.operator.layout
        self.batches: list[Batch] = []
        row_of = np.full(layout.nodes.size, -1)
        rims, interiors = [], []
        row = node = 0
        for group in _groups(basis):
            cells = layout.coarse.shape(group[0])
            shape, mine = shape_of(cells), owned_rim(cells, layout.coarse.is_last(group[0]))
            boxes = (layout.coarse.cells_of(index).nodes.within(layout.nodes) for index in group)
            nodes = np.array([layout.node_index[box].ravel() for box in boxes])
            width = len(mine) + max(basis.elements[index].modes for index in group)
            rows = row + np.arange(len(group) * width).reshape(-1, width)
            row_of[nodes[:, shape.rim[mine]]] = rows[:, : len(mine)]
            rims.append(nodes[:, shape.rim])
            interiors.append(nodes[:, shape.interior].ravel())
            owned, interior = slice(row, row + rows.size), slice(node, node + len(interiors[-1]))
            self.batches.append(Batch(group, owned, interior, rows[:, len(mine) :]))
            row, node = owned.stop, interior.stop

        skeleton = np.unique(_joined(rims))
        ghosts = skeleton[row_of[skeleton] < 0]
        row_of[ghosts] = row + np.arange(len(ghosts))
        for batch, rim in zip(self.batches, rims, strict=True):
            batch.rows = np.hstack([row_of[rim], batch.rows])
        self.owned_size, self.size = row, row + len(ghosts)
        self._interior_size = node
        self._skeleton_rows = row_of[skeleton]
        self._mode_rows = np.setdiff1d(np.arange(self.size), self._skeleton_rows)
        self._packing = _joined([*interiors, skeleton])
        self._unpacking = np.argsort(self._packing)
        self._fixed_rows = row_of[basis.operator.fixed]
        self._shared_rows = {rank: row_of[nodes] for rank, nodes in layout.shared_nodes.items()}
        self._sum = BlockSum([batch.rows for batch in self.batches], self.size)
        self.energy: list[np.ndarray] = []
        self._extension: list[np.ndarray] = []
        for batch in self.batches:
            self._adopt(basis, batch)

    def _adopt(self, basis: Basis, batch: Batch) -> None:
        elements = [basis.elements[index] for index in batch.elements]
        # Transposed, the rows are long, and memory streams them faster.
        extension, extensions = stacked([element.extension.T for element in elements])
        energy, energies = stacked([element.energy for element in elements])
        self._extension.append(extension.swapaxes(1, 2))
        self.energy.append(energy)
        for k, index in enumerate(batch.elements):
            basis.elements[index] = dataclasses.replace(
                elements[k], extension=extensions[k].T, energy=energies[k]
            )

    def pack(self, fields: np.ndarray) -> np.ndarray:
        """Fields `(loads, local nodes)` reordered: interiors batch by batch, then the skeleton."""
        return fields.take(self._packing, axis=1)

    def condense(self, packed: np.ndarray, *, harmonic: bool = False) -> np.ndarray:
        """The transpose of `extend`: additive packed loads, as loads on the free traces.

        With `harmonic` the modes get no load, as after an exact solve in the interiors.
        """
        buffer, parts = self._sum.buffers(len(packed))
        for batch, extension, part in zip(self.batches, self._extension, parts, strict=True):
            np.matmul(extension.swapaxes(1, 2), batch.interior_of(packed).swapaxes(1, 2), out=part)
        loads = self._sum.total(buffer)
        loads[self._skeleton_rows] += packed[:, self._interior_size :].T
        if harmonic:
            loads[self._mode_rows] = 0.0
        return self._finish(loads)

    def extend(
        self,
        vectors: np.ndarray,
        bubbles: np.ndarray | None = None,
        *,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Fields with these traces. Packed `bubbles`, if given, take the place of `-W μ`."""
        if bubbles is not None:
            vectors = vectors.copy()
            vectors[self._mode_rows] = 0.0
        packed = np.empty((vectors.shape[1], len(self._packing))) if out is None else out
        # Backwards, to start with the blocks that `condense` left in the cache.
        for batch, extension in zip(self.batches[::-1], self._extension[::-1], strict=True):
            traces = vectors.take(batch.rows, axis=0).swapaxes(1, 2)
            np.matmul(traces, extension.swapaxes(1, 2), out=batch.interior_of(packed))
        packed[:, self._interior_size :] = vectors[self._skeleton_rows].T
        if bubbles is not None:
            packed += bubbles
        for field in packed:  # one at a time stays in the cache, and needs no fresh pages
            field[:] = field.take(self._unpacking)
        return packed

    def apply(self, blocks: Sequence[np.ndarray], vectors: np.ndarray) -> np.ndarray:
        """The sum of one matrix per element, stacked per batch, on the free traces."""
        buffer, parts = self._sum.buffers(vectors.shape[1])
        for batch, block, part in zip(self.batches, blocks, parts, strict=True):
            np.matmul(block, vectors.take(batch.rows, axis=0), out=part)
        return self._finish(self._sum.total(buffer))

    def _finish(self, additive: np.ndarray) -> np.ndarray:
        additive[self._fixed_rows] = 0.0
        return self.make_consistent(additive)

    def make_consistent(self, additive: np.ndarray) -> np.ndarray:
        self.layout.add_rows(additive, self._shared_rows, self._shared_rows)
        return additive

    def dot(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        owned = slice(self.owned_size)
        return self.layout.team.sum(np.einsum("ij,ij->j", left[owned], right[owned]))

    def from_rows(self, rows: dict[Index, np.ndarray], count: int) -> np.ndarray:
        """A trace vector from `count` rows of owned trace on each element."""
        vectors = np.zeros((self.size, count))
        for batch in self.batches if count else ():
            for part, index in zip(batch.owned_of(vectors), batch.elements, strict=True):
                part[: rows[index].shape[1]] = rows[index].T
        return self.make_consistent(vectors)


class BlockSum:
    """Adds up stacked per-element results, each row into the row that `rows` names."""

    def __init__(self, rows: Sequence[np.ndarray], size: int) -> None:
        self._shapes = [block.shape for block in rows]
        targets = _joined(rows)
        entries = (np.ones(len(targets)), (targets, np.arange(len(targets))))
        self._matrix = sp.csr_matrix(entries, shape=(size, len(targets)))

    def buffers(self, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Room for `count` columns of results, whole and as one view per batch."""
        buffer = np.empty((self._matrix.shape[1], count))
        ends = itertools.accumulate((n * width for n, width in self._shapes), initial=0)
        spans = zip(itertools.pairwise(ends), self._shapes, strict=True)
        return buffer, [buffer[a:b].reshape(*shape, count) for (a, b), shape in spans]

    def total(self, buffer: np.ndarray) -> np.ndarray:
        return self._matrix @ buffer


def stacked(matrices: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The matrices in one array, padded with zeros, and a view of each in it."""
    stack = np.zeros((len(matrices), *np.max([matrix.shape for matrix in matrices], axis=0)))
    views = [layer[: len(m), : m.shape[1]] for layer, m in zip(stack, matrices, strict=True)]
    for view, matrix in zip(views, matrices, strict=True):
        view[...] = matrix
    return stack, views


def _joined(indices: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(block.ravel() for block in indices)])


def _groups(basis: Basis) -> list[list[Index]]:
    """Batches of elements that are alike, so that little padding is needed."""
    coarse = basis.operator.layout.coarse
    kinds: dict[tuple[Index, tuple[bool, ...]], list[Index]] = {}
    for index in sorted(basis.elements, key=lambda index: len(basis.space.traces[index])):
        kinds.setdefault((coarse.shape(index), coarse.is_last(index)), []).append(index)
    groups = []
    for members in kinds.values():
        element = basis.elements[members[0]]
        step = max(_BATCH_BYTES // (element.extension.nbytes + element.energy.nbytes), 1)
        groups += [members[start : start + step] for start in range(0, len(members), step)]
    return groups
