"""A sparse matrix made of dense blocks of columns, each on its own list of rows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..fem.stencil import Stencil
from ..grid import ranges
from ..kernels.calls import call

_GROUP, _WIDEST = 4, 64  # as in kernels/setup.h


@dataclass(frozen=True, eq=False)
class Blocks:
    #: Per block, and once more for the ends: where its rows, its columns and its values start.
    table: np.ndarray
    rows: np.ndarray
    values: np.ndarray  # each block in C order

    @classmethod
    def of(cls, rows: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> Blocks:
        sizes = [(0, 0, 0), *((*block.shape, block.size) for block in values)]
        return cls(
            np.cumsum(sizes, axis=0, dtype=np.int64),
            np.concatenate([np.zeros(0, np.int32), *rows], dtype=np.int32),
            np.concatenate([np.zeros(0), *(block.ravel() for block in values)]),
        )

    @classmethod
    def transposed(cls, matrix: sp.csr_matrix, counts: np.ndarray) -> Blocks:
        """The transpose of a matrix whose rows come in groups of `counts` with alike patterns."""
        bounds = np.append(0, counts.cumsum())
        starts = np.union1d(
            bounds, ranges(bounds[:-1], counts)[ranges(0 * counts, counts) % _WIDEST == 0]
        )
        table = np.zeros((len(starts), 3), np.int64)
        table[:, 1] = starts
        given = (matrix.indptr, matrix.indices, matrix.data, len(table) - 1, table)
        scratch, place = np.zeros((2, matrix.shape[1]), np.int32)
        call("pack_rows", *given, 0, scratch, np.zeros(0), place)
        blocks = cls(table, np.empty(table[-1, 0], np.int32), np.zeros(table[-1, 2]))
        call("pack_rows", *given, 1, blocks.rows, blocks.values, place)
        return blocks

    def substitute(self, vector: np.ndarray, *, upper: bool) -> None:
        """`vector = (1 + T)⁻¹ vector`, if these are the `transposed` of a strict triangle `T`."""
        call("substitute", *self._arguments, upper, vector)

    def split(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The inverse of `of`."""
        ends = list(itertools.pairwise(self.table.tolist()))
        values = [self.values[a[2] : b[2]].reshape(b[0] - a[0], b[1] - a[1]) for a, b in ends]
        return [self.rows[a[0] : b[0]] for a, b in ends], values

    @property
    def columns(self) -> int:
        return int(self.table[-1, 1])

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return len(self.table) - 1, self.table, self.rows, self.values

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """`Bᵀ vector` in double precision, for a lane vector in the precision of the values."""
        coefficients = np.empty((self.columns, vector.shape[1]))
        call("restrict", *self._arguments, vector, coefficients)
        return coefficients

    def prolong(self, coefficients: np.ndarray, vector: np.ndarray) -> None:
        """`vector += B coefficients`"""
        call("prolong", *self._arguments, coefficients, vector)

    def matrix(self, height: int) -> sp.csr_matrix:
        heights, widths, _ = np.diff(self.table, axis=0).T
        per_row = widths.repeat(heights)
        columns = ranges(self.table[:-1, 1].repeat(heights), per_row)
        return sp.csr_matrix(
            (self.values, (self.rows.repeat(per_row), columns)), (height, self.columns)
        )

    def galerkin(self, stencil: Stencil, neighbours: int) -> sp.csr_matrix:
        """`Bᵀ A B`, where no block couples with more than `neighbours` blocks, itself included."""
        heights, widths, _ = np.diff(self.table, axis=0).T
        order = np.argsort(self.rows, kind="stable").astype(np.int32)
        entries = np.stack(
            [np.arange(len(heights), dtype=np.int32).repeat(heights)[order], order], 1
        )
        starts = np.append(0, np.bincount(self.rows, minlength=stencil.size).cumsum()).astype(
            np.int32
        )
        around = min(27 * heights.max(initial=0), stencil.size) + 1
        room = (
            np.zeros(stencil.size, np.int32),
            np.zeros(len(heights), np.uint8),
            np.empty(around, np.int32),
            np.empty((around, _GROUP)),
            np.empty(len(heights), np.int32),
            np.zeros((self.columns, _GROUP)),
        )
        # A generous bound: the pages that stay untouched cost nothing.
        most = self.columns * int(np.sort(widths)[-neighbours:].sum())
        pointers = np.zeros(self.columns + 1, np.int64)
        columns, values = np.empty(most, np.int32), np.empty(most)
        matrix = (*stencil.pattern, stencil.weights, stencil.diagonal())
        call(
            "galerkin", *matrix, *self._arguments, starts, entries, *room, pointers, columns, values
        )
        for array in (columns, values):
            array.resize(pointers[-1], refcheck=False)
        return sp.csr_matrix((values, columns, pointers), (self.columns,) * 2)
