"""A square sparse matrix whose rows are shared out, rank after rank."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .linear import finish_spd
from .stack import PETSc
from .team import Team


class SharedMatrix:
    """`local` has this rank's rows. Its columns are the same unknowns, then the `ghosts`.

    Making one is collective. Rows may only couple with those of the ranks in `neighbours`.
    """

    def __init__(self, rows: sp.csr_matrix, neighbours: Sequence[int], team: Team) -> None:
        """The columns of `rows` are in the global numbering."""
        self.team, self.neighbours = team, neighbours
        self.size = rows.shape[0]
        self.starts = starts = team.starts(self.size)
        columns = rows.indices - np.int32(starts[team.rank])
        foreign = np.flatnonzero((columns < 0) | (columns >= self.size))
        self.ghosts, places = np.unique(rows.indices[foreign], return_inverse=True)
        columns[foreign] = self.size + places
        shape = (self.size, self.size + len(self.ghosts))
        self.local = sp.csr_matrix((rows.data, columns, rows.indptr), shape)
        self._received = {
            r: slice(*self.ghosts.searchsorted(starts[r : r + 2])) for r in neighbours
        }
        asked = team.exchange(
            {rank: [self.ghosts[None, part]] for rank, part in self._received.items()}, neighbours
        )
        self._sent = {
            rank: asked[rank][0][0].astype(int) - starts[team.rank] for rank in neighbours
        }

    @classmethod
    def summed(
        cls,
        part: sp.csr_matrix,
        numbers: np.ndarray,
        size: int,
        neighbours: Sequence[int],
        team: Team,
    ) -> SharedMatrix:
        """The sum of all ranks' `part`s, whose unknowns have the global `numbers`.

        The first `size` of them are the rank's own, in order.
        """
        starts = team.starts(size)
        shape = (size, starts[-1])
        owners = starts.searchsorted(numbers, "right") - 1
        outgoing = {}
        for rank in neighbours:
            theirs = part[owners == rank].tocoo()
            rows = numbers[owners == rank][theirs.row] - starts[rank]
            outgoing[rank] = [np.array([theirs.data, rows, numbers[theirs.col]])]
        end = part.indptr[size]
        columns = numbers.astype(np.int32)[part.indices[:end]]
        total = sp.csr_matrix((part.data[:end], columns, part.indptr[: size + 1]), shape)
        if received := [entries for (entries,) in team.exchange(outgoing, neighbours).values()]:
            values, *places = np.hstack(received)
            total.sort_indices()
            total += sp.csr_matrix((values, np.array(places, int)), shape)
        return cls(total, neighbours, team)

    @property
    def total(self) -> int:
        return int(self.starts[-1])

    def global_rows(self) -> sp.csr_matrix:
        """This rank's rows, with the columns in the global numbering."""
        own = np.arange(self.size) + self.starts[self.team.rank]
        columns = np.append(own, self.ghosts).astype(np.int32)[self.local.indices]
        rows = sp.csr_matrix((self.local.data, columns, self.local.indptr), (self.size, self.total))
        return rows.sorted_indices()

    def petsc(self) -> Any:
        """A copy as AIJ."""
        rows, sizes = self.global_rows(), (self.size, self.total)
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self.team.comm)
        finish_spd(matrix)
        return matrix

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """An array with a row for each of our unknowns, continued on the ghosts."""
        if not self.neighbours:
            return values
        whole = np.empty((self.local.shape[1], *values.shape[1:]), values.dtype)
        whole[: self.size] = values
        self.team.swap(
            {rank: values[rows] for rank, rows in self._sent.items()},
            {rank: whole[self.size :][part] for rank, part in self._received.items()},
        )
        return whole

    def coarsened(self, prolongation: sp.csr_matrix) -> SharedMatrix:
        """`Pᵀ A P`, for a `P` that maps each rank's coarse unknowns to its own rows."""
        team, count = self.team, prolongation.shape[1]
        starts = team.starts(count)
        outgoing = {}
        for rank, rows in self._sent.items():
            theirs = prolongation[rows].tocoo()
            outgoing[rank] = [np.array([theirs.data, theirs.row, theirs.col + starts[team.rank]])]
        received = team.exchange(outgoing, self.neighbours)
        for rank, part in self._received.items():
            received[rank][0][1] += part.start
        values, rows, columns = np.hstack([np.zeros((3, 0)), *(x for (x,) in received.values())])
        others, columns = np.unique(columns.astype(int), return_inverse=True)
        halo = sp.csr_matrix((values, (rows.astype(int), columns)), (len(self.ghosts), len(others)))
        product = (
            sp.csr_matrix(prolongation.T) @ self.local @ sp.block_diag([prolongation, halo], "csr")
        )
        numbers = np.append(np.arange(count) + starts[team.rank], others).astype(np.int32)
        entries = (product.data, numbers[product.indices], product.indptr)
        return SharedMatrix(sp.csr_matrix(entries, (count, starts[-1])), self.neighbours, team)
