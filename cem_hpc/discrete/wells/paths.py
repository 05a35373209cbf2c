"""A well's path, cut into one straight piece for each cell, and what lies around those pieces.

All arrays have three axes. A 2D domain is one cell thick along z, and its wells cross that cell.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid import Grid
from ...parallel.layout import Layout
from ..cells import are_in

NEGLIGIBLE = 1e-9  # of a cell's width
_CENTRED = 0.01  # of the same: a path this near to a centre runs through it
_ALIKE = 1.1  # the largest ratio of two conductivities between which a well may be shared out
JUMP = 10.0  # the least such ratio that acts as a wall
STEPS = np.eye(3, dtype=int)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The arrays have a row for each piece, and all but `order` a column for each axis."""

    order: np.ndarray  # the position along the path
    cells: np.ndarray
    offsets: np.ndarray  # of its middle from its cell's centre, in widths
    spans: np.ndarray  # from its start to its end, in widths
    widths: np.ndarray  # of its cell
    #: -1 or 1 if it lies on its cell's lower or upper face, which cuts the bore; else 0.
    cuts: np.ndarray

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, rows: Any) -> Pieces:
        return Pieces(*(values[rows] for values in vars(self).values()))

    @property
    def lengths(self) -> np.ndarray:
        return np.abs(self.spans) * self.widths

    @property
    def sides(self) -> np.ndarray:
        """-1 or 1, for the nearer of its cell's two faces."""
        return np.where(self.offsets > 0, 1, -1)

    @property
    def are_across(self) -> np.ndarray:
        """Whether an axis is not the one along which the piece passes most of its cell."""
        return np.asarray(np.arange(3) != np.abs(self.spans).argmax(axis=1)[:, None])

    @property
    def axis(self) -> int | None:
        """The axis along which all run in one line, if there is one."""
        moving = np.flatnonzero(self.spans.any(axis=0))
        places = np.delete(self.cells + self.offsets, moving, axis=1)
        return int(moving[0]) if len(moving) == 1 and np.ptp(places, axis=0).max() < 1e-6 else None


def padded(values: Any, along_z: Any) -> np.ndarray:
    """From a column for each axis of the grid, one for each of x, y and z."""
    return np.column_stack([values, np.broadcast_to(along_z, len(values))])[:, :3]


def with_third(kappa: np.ndarray) -> np.ndarray:
    """The same for conductivities."""
    return padded(kappa, np.sqrt(kappa[:, 0] * kappa[:, 1]))


def widths_of(cells: np.ndarray, grid: Grid) -> np.ndarray:
    """A cell beyond the grid has those of the nearest one."""
    return padded(grid.widths_at(cells[:, : grid.dim].clip(0, np.subtract(grid.cells, 1))), 1.0)


def pieces_of(path: np.ndarray, grid: Grid) -> Pieces:
    middles, steps = [path], [STEPS[2:]]
    if grid.dim == 3:
        middles, steps = [], []
        for start, stop in itertools.pairwise(path):
            step, shares = stop - start, grid.crossings(start, stop)
            middles.append(start + np.outer((shares[1:] + shares[:-1]) / 2, step))
            steps.append(np.outer(np.diff(shares), step * grid.directions))
    indices = grid.indices(np.concatenate(middles))
    cells = padded(np.clip((indices + NEGLIGIBLE).astype(int), 0, np.subtract(grid.cells, 1)), 0)
    offsets, widths = padded(indices, 0.5) - cells - 0.5, widths_of(cells, grid)
    spans = np.concatenate(steps) / widths
    spans[np.abs(spans) < NEGLIGIBLE] = 0.0
    offsets[(np.abs(offsets) < _CENTRED) & (spans == 0)] = 0.0
    kept = spans.any(axis=1)
    return Pieces(kept.cumsum(), cells, offsets.clip(-0.5, 0.5), spans, widths, 0 * cells)[kept]


def crossed_cells(path: np.ndarray, grid: Grid) -> np.ndarray:
    return np.unique(pieces_of(path, grid).cells[:, : grid.dim], axis=0)


class Surroundings:
    """The medium in any cells, for all ranks alike. All methods are collective."""

    def __init__(self, diagonal: np.ndarray, factors: np.ndarray | None, layout: Layout) -> None:
        self._diagonal, self._factors, self._layout = diagonal, factors, layout
        self.grid = layout.grid

    def _read(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        own, cells = self._layout.cells, cells[:, : self.grid.dim]
        ours, found = are_in(cells, own), np.zeros(cells.shape)
        found[ours] = values[tuple((cells[ours] - own.lo).T)]
        return np.asarray(self._layout.team.sum(found)) if len(cells) else found

    def kappa(self, cells: np.ndarray) -> np.ndarray:
        """`A_aa`, which is zero beyond the grid."""
        return with_third(self._read(self._diagonal, cells))

    def factors(self, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The least factor on the links from each cell along the axes of its `steps`."""
        least = np.ones(len(cells))
        if self._factors is not None:
            steps = np.broadcast_to(steps, cells.shape)
            for axis in np.flatnonzero(steps[:, : self.grid.dim].any(axis=0)):
                found = self._read(self._factors, cells + np.minimum(steps, 0) * STEPS[axis])
                least = np.minimum(least, np.where(steps[:, axis], found[:, axis], 1.0))
        return least

    def are_alike(self, cells: np.ndarray, steps: np.ndarray, ratio: float = _ALIKE) -> np.ndarray:
        """Whether the cell a step away conducts as well within `ratio`, and nothing parts them."""
        here, there = np.split(self.kappa(np.concatenate([cells, cells + steps])), 2)
        are_near = (np.maximum(here, there) <= ratio * np.minimum(here, there)).all(axis=1)
        return np.asarray(are_near & (self.factors(cells, steps) * ratio >= 1))


def split_on_faces(pieces: Pieces, radius: float, around: Surroundings) -> Pieces:
    """A bore that lies on a face between unlike cells becomes a half in each. Collective."""
    dim = around.grid.dim
    for axis in [*range(dim), *range(dim - 1)]:  # a new half may lie on another such face
        gaps = 0.5 - np.abs(pieces.offsets[:, axis])
        lies = gaps <= np.minimum(radius / pieces.widths[:, axis], 0.25) + NEGLIGIBLE
        rows = np.flatnonzero(lies & (pieces.spans[:, axis] == 0) & (pieces.cuts[:, axis] == 0))
        steps = pieces.sides[rows] * STEPS[axis]
        are_unlike = ~around.are_alike(pieces.cells[rows], steps)
        rows, steps, count = rows[are_unlike], steps[are_unlike], len(pieces)
        pieces = pieces[np.append(np.arange(count), rows)]
        pieces.cells[count:] += steps
        pieces.widths[count:] = widths_of(pieces.cells[count:], around.grid)
        pieces.cuts[rows, axis], pieces.cuts[count:, axis] = steps[:, axis], -steps[:, axis]
        cuts = pieces.cuts[:, axis]
        pieces.offsets[cuts != 0, axis] = cuts[cuts != 0] / 2
    return pieces


def neighbours_shares(pieces: Pieces, around: Surroundings) -> np.ndarray:
    """Per axis, the share of a piece's flow that goes to the nearer neighbour. Collective.

    It puts the flow's centre on the path. An unlike neighbour gets none, since the bore does not
    reach it, and a tie to it would bypass the cell's resistance.
    """
    shares, sides = np.zeros(pieces.cells.shape), pieces.sides
    are_off = pieces.are_across & (np.abs(pieces.offsets) >= _CENTRED) & (pieces.cuts == 0)
    for axis in range(around.grid.dim):
        rows = np.flatnonzero(are_off[:, axis])
        rows = rows[around.are_alike(pieces.cells[rows], sides[rows] * STEPS[axis])]
        own = pieces.widths[rows, axis]
        other = widths_of(pieces.cells[rows] + sides[rows] * STEPS[axis], around.grid)[:, axis]
        shares[rows, axis] = 2 * np.abs(pieces.offsets[rows, axis]) * own / (own + other)
    # The cell across the corner must be alike too, unless the path is on its edge.
    is_on_edge = (np.abs(pieces.offsets) > 0.5 - _CENTRED).sum(axis=1) == 2
    rows = np.flatnonzero((np.count_nonzero(shares, axis=1) == 2) & ~is_on_edge)
    rows = rows[~around.are_alike(pieces.cells[rows], sides[rows] * (shares[rows] > 0), _ALIKE**2)]
    shares[rows] *= np.arange(3) == shares[rows].argmax(axis=1)[:, None]
    return shares


def stretches(pieces: Pieces, around: Surroundings) -> Iterator[np.ndarray]:
    """The rows of each run of pieces between two jumps of the medium. Collective."""
    rows = np.lexsort([pieces.order, *pieces.cuts.T])
    own = pieces[rows]
    goes_on = (np.diff(own.order) == 1) & ~np.diff(own.cuts, axis=0).any(axis=1)
    goes_on &= around.are_alike(own.cells[:-1], np.diff(own.cells, axis=0), JUMP)
    yield from np.split(rows, 1 + np.flatnonzero(~goes_on)) if len(rows) else ()


def whole_along(piece: Pieces, axis: int) -> Pieces:
    """The same, running through the whole of its cell."""
    offsets = piece.offsets * (1 - STEPS[axis])
    return dataclasses.replace(piece, offsets=offsets, spans=STEPS[[axis]].astype(float))
