"""The fine system as a distributed PETSc matrix, for the reference solve and users' solvers."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...grid import Box
from ...parallel.ksp import create_aij, finish_spd
from ...parallel.layout import Layout
from ...parallel.stack import PETSc
from .network import Network


class FineNumbering:
    """Each rank's owned points among `whole`, in C order, one rank after another."""

    def __init__(self, layout: Layout, free: np.ndarray, whole: Box) -> None:
        self._layout, self._free, self._whole = layout, free, whole
        counts = [(layout.nodes_owned_by(rank) & whole).size for rank in range(layout.team.size)]
        self._start = sum(counts[: layout.team.rank])
        self.box = layout.owned_nodes & whole
        self.sizes = (self.box.size, sum(counts))

    @cached_property
    def owned(self) -> np.ndarray:
        """The flat positions of those points."""
        return self._layout.positions(self.box)

    def to_rows(self, additive: np.ndarray) -> np.ndarray:
        """Additive fields `(loads, local nodes)` as rows of vectors, zero off the free nodes."""
        summed = self._layout.sum_nodes(additive * self._free)
        return self._owned_part(summed).reshape(len(summed), -1)

    def scattered(self, rows: np.ndarray) -> np.ndarray:
        """Rows of vectors `(loads, owned nodes)` as additive fields."""
        fields = np.zeros((len(rows), self._layout.nodes.size), rows.dtype)
        self._owned_part(fields)[...] = rows.reshape(len(rows), *self.box.shape)
        return fields

    def _owned_part(self, fields: np.ndarray) -> np.ndarray:
        nodes, owned = self._layout.nodes, self.box
        return fields.reshape(len(fields), *nodes.shape)[(slice(None), *owned.within(nodes))]

    def to_fields(self, rows: np.ndarray) -> np.ndarray:
        return self._layout.sum_nodes(self.scattered(rows))

    def numbers(self) -> np.ndarray:
        """The global number of each local point, or -1, which PETSc passes over. Collective."""
        numbers = self.to_fields(self._start + 1 + np.arange(self.sizes[0])[None])[0] - 1
        return numbers.astype(PETSc.IntType)

    def matrix(self, network: Network) -> Any:
        """`A` as AIJ. A fixed point keeps only its diagonal; a dead one gets a large one."""
        local = network.stencil.matrix()
        check_index_range(
            int(self._layout.team.max(local.nnz)),
            "fine matrix entries on one rank",
            "use more ranks",
        )
        check_index_range(self.sizes[1], "nodes", "use a coarser grid")
        alone = self.diagonal(network) * ~self._free
        if len(alone):
            free = sp.diags(self._free.astype(float))
            local = sp.csr_matrix(free @ local @ free + sp.diags(alone))
        comm = self._layout.team.comm
        matrix = create_aij(self.sizes, *self._row_lengths(), comm)
        rows = PETSc.LGMap().create(self.numbers(), comm=comm)
        matrix.setLGMap(rows, rows)
        rows.destroy()
        if local.nnz:
            pointers, columns = (a.astype(PETSc.IntType) for a in (local.indptr, local.indices))
            matrix.setValuesLocalCSR(pointers, columns, local.data, addv=True)
        finish_spd(matrix)
        return matrix

    def diagonal(self, network: Network) -> np.ndarray:
        """That of `matrix`, as an additive field. Collective."""
        stencil = network.stencil
        own = stencil.diagonal()
        diagonal = np.full(self._layout.nodes.size, self._layout.team.max(own.max()))
        live = network.lattice.live.ravel()
        diagonal[live] = own[stencil.row_of.ravel()[live]]
        return diagonal

    def _row_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Entries per owned row, in this rank's columns and in the others'."""
        owned = self.box
        near = ours = np.ones((), int)
        for line, part, last in zip(
            np.ix_(*map(np.arange, owned.lo, owned.hi)),
            owned.slices,
            np.subtract(self._whole.hi, 1),
            strict=True,
        ):
            near = near * (1 + (line > 0) + (line < last))
            ours = ours * (1 + (line > part.start) + (line < part.stop - 1))
        return ours.ravel(), (near - ours).ravel()


def check_index_range(count: int, what: str, remedy: str) -> None:
    limit = np.iinfo(PETSc.IntType).max
    if count > limit:
        raise InputError(
            f"{count:.3g} {what} exceed PETSc's index type (at most {limit:.3g}): "
            f"{remedy}, or build PETSc with --with-64-bit-indices"
        )
