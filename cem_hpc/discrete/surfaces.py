"""Boundaries of any shape, as a list of faces of live cells. It lists ties inside cells too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..case.boundary import DIRICHLET
from ..case.regions import FIXED, LEAKY, WELL
from ..grid import Box, Grid
from .cells import GAUSS, corners

#: The `facing` of a well's connection, and of each cell of a region that stays in the medium.
INSIDE = -1


class Patch(NamedTuple):
    """The faces that have one kind and one entry in a load: a region, or one part of a side."""

    name: str  # of the side or region
    part: int  # its position among that one's parts
    kind: str


@dataclass(frozen=True, eq=False)
class Surfaces:
    """The arrays have an entry for each face of this rank's cells, and are sorted by patch."""

    patches: tuple[Patch, ...]  # alike on all ranks
    patch: np.ndarray
    cells: np.ndarray  # `(faces, d)`, in the whole grid's indices
    facing: np.ndarray  # `2 × axis + 1` for a cell's upper face, `2 × axis` for its lower one
    strength: np.ndarray  # `b` of a Robin face, a well's index, a leaky cell's conductance, or 0
    #: If any region is smooth, the share of each face's area that counts.
    shares: np.ndarray | None = None

    @classmethod
    def none(cls) -> Surfaces:
        return cls.of((), [], 0)

    @classmethod
    def of(cls, patches: Sequence[Patch], tables: Sequence[np.ndarray], dim: int) -> Surfaces:
        """From `table`s in any order. The result does not depend on that order."""
        width = max([3 + dim, *(table.shape[1] for table in tables)])
        wide = [np.hstack([t, np.ones((len(t), width - t.shape[1]))]) for t in tables]
        rows = np.concatenate([np.zeros((0, width)), *wide])
        rows = rows[np.lexsort(rows.T[::-1])]
        (patch, facing), cells = rows[:, :2].T.astype(int), rows[:, 2 : 2 + dim].astype(np.int64)
        return cls(tuple(patches), patch, cells, facing, *rows[:, 2 + dim :].T.copy())

    def table(self) -> np.ndarray:
        """A row for each face: its patch, its facing, its cell, its strength and any share."""
        columns = [self.patch, self.facing, self.cells, self.strength, self.shares]
        return np.column_stack([column for column in columns if column is not None])

    def __len__(self) -> int:
        return len(self.patch)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each patch's faces start, and then their total."""
        return self.patch.searchsorted(np.arange(len(self.patches) + 1))

    def of_kind(self, *kinds: str) -> np.ndarray:
        return np.array([patch.kind in kinds for patch in self.patches], bool)[self.patch]

    @cached_property
    def has_level(self) -> np.ndarray:
        """Whether a load's value there is a level, which acts. On a Robin face it is `q`."""
        return self.of_kind(DIRICHLET, WELL, FIXED) | (self.of_kind(LEAKY) & (self.strength > 0))

    def widths(self, grid: Grid) -> np.ndarray:
        """Of each face's cell, as `(faces, d)`."""
        return grid.widths_at(self.cells.reshape(len(self), grid.dim))

    def across(self, values: np.ndarray) -> np.ndarray:
        """From `(faces, d)` values, each one's value on the axis across its face."""
        return values[np.arange(len(self)), self.facing // 2]

    def areas(self, grid: Grid) -> np.ndarray:
        """Those on which the conditions act."""
        return self.whole_areas(grid) * (1.0 if self.shares is None else self.shares)

    def whole_areas(self, grid: Grid) -> np.ndarray:
        widths = self.widths(grid)
        return widths.prod(axis=1) / self.across(widths)

    def first_points(self, points: Box) -> np.ndarray:
        """The flat position of each cell's lowest corner in a box of `points`."""
        if not len(self):
            return np.zeros(0, int)
        return np.ravel_multi_index(tuple((self.cells - points.lo).T), points.shape)


def face_table(patch: Any, facing: Any, cells: np.ndarray, strength: Any) -> np.ndarray:
    """Rows for `Surfaces.of`. All but `cells` may be a single number."""
    patch, facing, strength = (np.broadcast_to(x, len(cells)) for x in (patch, facing, strength))
    return np.column_stack([patch, facing, cells, strength]).astype(float)


def face_indices(cells: np.ndarray, facing: np.ndarray, within: Sequence[float]) -> np.ndarray:
    """Points on faces, in units of cells, as `(faces, points, d)`.

    Along each axis of a face, the points lie at the shares `within` of the cell. So (0.5,) gives
    the centres, (0, 1) the corners, and `GAUSS` the Gauss points.
    """
    dim = cells.shape[1]
    plane = np.take(within, [c for c in corners(dim - 1) if max(c) < len(within)])
    choices = [np.insert(plane, face // 2, face % 2, axis=1) for face in range(2 * dim)]
    choices.append(np.full(choices[0].shape, 0.5))  # for `INSIDE`
    return cells[:, None] + np.array(choices, float)[facing]


def cells_outside(cells: np.ndarray, facing: np.ndarray) -> list[np.ndarray]:
    """For a map: the cell beyond each face, or a well's own, as `(faces, 1)` indices per axis."""
    steps = np.where(facing == INSIDE, 0, 2 * (facing % 2) - 1)
    return [(line + steps * (facing // 2 == a))[:, None] for a, line in enumerate(cells.T)]


def face_places(
    grid: Grid, cells: np.ndarray, facing: np.ndarray, within: Sequence[float] = tuple(GAUSS)
) -> list[np.ndarray]:
    """The coordinates of those points, as an array of shape `(faces, points)` for each axis."""
    return grid.places(cells, face_indices(cells, facing, within))
