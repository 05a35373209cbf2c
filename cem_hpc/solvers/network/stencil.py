"""A rank's part of the matrix, in the form that the kernels read."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...grid import Box, Index
from ...kernels import GUARD, NOWHERE, WIDTHS, blank, call, lane_vector, zeros
from .lattice import Boxes, Lattice, offsets, slot_of, strides_of

_TILE_ROWS = 1200  # in one plane of a tile; three such planes of 16 lanes fill a quarter megabyte
_PIECE_CELLS = 2**16  # are assembled at a time


@dataclass(frozen=True, eq=False)
class Stencil:
    """`(A u)_i = ties_i u_i + Σ links_ij (u_i - u_j)`, with a row for each live point at least.

    Rows follow the lines of points along the last of `axes`. So a point's neighbours on another
    line are adjacent rows, and one number finds them: `near` has the middle row on each
    neighbouring line, or a guard row. A link is stored once, at the end that is later in the order
    of `axes`. *Fields* have the shape `(loads, points)`, with all points in C order.
    """

    axes: Index  # the lattice's axes, from the slowest to the fastest
    row_of: np.ndarray  # per point, or 0
    points: np.ndarray  # per row between the guards, its flat position
    near: np.ndarray  # `(rows, 2 × lines)`: on the earlier lines, then on the later ones
    ends: np.ndarray  # bits 0 and 1: whether the adjacent rows are adjacent points
    links: np.ndarray  # `(rows, slots)`
    ties: np.ndarray  # `(rows,)`
    reach: int  # no row's neighbour lies further ahead of it

    @property
    def size(self) -> int:
        return len(self.ties)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def has_diagonal_links(self) -> bool:
        return self.links.shape[1] > self.dim

    @property
    def pattern(self) -> tuple[int, int, int, np.ndarray]:
        """What the kernels call `STENCIL`."""
        return self.near.shape[1] // 2, self.links.shape[1], self.size, self.near

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (*self.pattern, self.links, self.ties)

    def untied(self) -> Stencil:
        return dataclasses.replace(self, ties=blank(self.size))

    def with_ties(self, points: np.ndarray, ties: np.ndarray) -> Stencil:
        """The same links, with further `ties` on some distinct flat `points`."""
        total, tied = blank(self.size), np.flatnonzero(self.ties)
        total[tied] = self.ties[tied]
        total[self.row_of.take(points)] += ties
        total[0] = 0.0  # the points without a row
        return dataclasses.replace(self, ties=total)

    def rows_before(self) -> np.ndarray:
        """Per row, the row one step back along the slowest axis, or a guard row."""
        return np.ascontiguousarray(self.near[:, int(self.near.shape[1] == 8)])

    def on_rows(self, values: np.ndarray) -> np.ndarray:
        """One value for each point, by row."""
        rows = np.zeros(self.size, values.dtype)
        rows[GUARD:-1] = values.reshape(-1)[self.points]
        return rows

    def to_rows(self, fields: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill the lane vector `out` from `fields`. Returns each lane's largest magnitude."""
        largest, fields = np.zeros(out.shape[1]), np.ascontiguousarray(fields)
        call("to_rows", *fields.shape, self.row_of, fields, self.size, out, largest)
        return largest

    def to_fields(self, rows: np.ndarray, out: np.ndarray) -> None:
        """The inverse, which leaves the points without a row alone."""
        call("to_fields", *out.shape, self.row_of, self.size, rows, out)

    def diagonal(self) -> np.ndarray:
        diagonal = self.ties.copy()
        call("sum_links", *self.pattern, self.links, diagonal)
        return diagonal

    def residual(self, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """`loads - A fields`"""
        residuals, every = np.zeros(loads.shape), np.ones(self.size, np.uint8)
        for part, rows in self._in_rows(fields):
            load = lane_vector(*rows.shape)
            self.to_rows(loads[part], load)
            call("residual", *self.arguments, every, load, rows, load)
            self.to_fields(load, residuals[part])
        return residuals

    def energies(self, fields: np.ndarray) -> np.ndarray:
        """`uᵀ A u` for each field."""
        squares = np.zeros(len(fields) + WIDTHS[-1])
        for part, rows in self._in_rows(fields):
            call("energy", *self.arguments, rows, squares[part.start :])
        return squares[: len(fields)]

    def _in_rows(self, fields: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        width = 1 if len(fields) < 3 else 4  # wider vectors would only cost memory here
        rows = lane_vector(self.size, width)
        for start in range(0, len(fields), width):
            part = slice(start, start + width)
            self.to_rows(fields[part], rows)
            yield part, rows

    def matrix(self) -> sp.csr_matrix:
        """The same matrix on all points."""
        rows, slots = np.nonzero(self.links)
        strides = strides_of(self.row_of.shape)[list(self.axes)]
        steps = offsets(self.dim, self.has_diagonal_links) @ strides
        later, size = self.points[rows - GUARD], (self.row_of.size,) * 2
        half = sp.csr_matrix((-self.links[rows, slots], (later, later + steps[slots])), size)
        diagonal = sp.csr_matrix((self.diagonal()[GUARD:-1], (self.points, self.points)), size)
        return sp.csr_matrix(half + half.T + diagonal)


def assemble(lattice: Lattice) -> Stencil:
    """The sum of the own matrices of boxes that tile the lattice."""
    stencil, cells = _empty_stencil(lattice), lattice.cells
    diagonal, axes = stencil.has_diagonal_links, list(stencil.axes)
    # In the stencil's order of the axes, a link's other end may be the later one and store it.
    steps = offsets(stencil.dim, diagonal)
    flipped = np.array([slot_of(step[axes], diagonal) < 0 for step in steps])
    slots = [slot_of(step[axes], diagonal) for step in np.where(flipped[:, None], -steps, steps)]
    for box in _pieces(cells):
        links, ties = lattice.discretization.own_matrices(Boxes.one(box))
        rows = np.ascontiguousarray(stencil.row_of[box.nodes.within(cells.nodes)])
        places = np.stack([flipped * (steps @ strides_of(rows.shape)), slots], axis=1)
        call("add_links", rows.size, len(steps), links, rows, places, stencil.size, stencil.links)
        tied = np.flatnonzero(ties)
        stencil.ties[rows.flat[tied]] += ties.flat[tied]
    return stencil


def _pieces(cells: Box) -> Iterator[Box]:
    """Boxes of whole lines that are small enough to stay in the cache."""
    if not cells.size:
        return
    across = max(round((_PIECE_CELLS / cells.shape[-1]) ** (1 / (len(cells.shape) - 1))), 1)
    for corner in itertools.product(*map(range, cells.lo[:-1], cells.hi[:-1], (across,) * 2)):
        yield cells & Box((*corner, cells.lo[-1]), (*(c + across for c in corner), cells.hi[-1]))


def _empty_stencil(lattice: Lattice) -> Stencil:
    """Incomplete Cholesky is nearly exact along the slowest axis, so that is the line axis."""
    live, dim = lattice.live, lattice.live.ndim
    if lattice.discretization.needs_all_rows:
        live = np.ones(live.shape, bool)
    elif lattice.has_whole_lines and lattice.discretization.has_diagonal_links:
        # It is so only if its pattern is alike in all planes. So a line has all its rows or none.
        live = np.broadcast_to(live.any(axis=lattice.line_axis, keepdims=True), live.shape)
    live = np.ascontiguousarray(live)
    axes = [lattice.line_axis, *(axis for axis in range(dim) if axis != lattice.line_axis)]
    counts = (1, *np.take(live.shape, axes).tolist())[-3:]
    box = (*counts, *(0, *strides_of(live.shape)[axes].tolist())[-3:])
    size = GUARD + np.count_nonzero(live) + 1
    row_of, points = zeros(live.shape, np.int32), np.empty(size - GUARD - 1, np.int32)
    order = _line_order(counts, size)
    call("number_rows", *box, live.view(np.uint8), order, row_of, size, points)

    steps = offsets(dim, lattice.discretization.has_diagonal_links)
    lines = np.pad(steps[(steps[:, -1] == 0), :-1], [(0, 0), (3 - dim, 0)])
    near, ends = np.full((size, 2 * len(lines)), NOWHERE, np.int32), zeros(size, np.uint8)
    call("connect_rows", *box, row_of, len(lines), lines, size, near, ends, reach := zeros(1, int))
    links, ties = zeros((size, len(steps))), blank(size)
    return Stencil(tuple(axes), row_of, points, near, ends, links, ties, int(reach[0]))


def _line_order(counts: Index, rows: int) -> np.ndarray:
    """The lines in narrow tiles, so that a row's neighbours are still in the cache.

    The tiles slant, which keeps each line after all its earlier neighbours. So the order changes
    no result but by rounding.
    """
    plane, line = np.indices(counts[:2]).reshape(2, -1)
    return np.argsort((plane + line) // max(_TILE_ROWS * len(line) // rows, 4), kind="stable")
