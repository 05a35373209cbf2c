"""A grid whose layers vary in thickness. Each cell is a box, and the first layer is on top."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .boxes import Box, Side
from .geometry import Grid, Widths, coordinate_text

#: A cell is *pinched out* if it is thinner than this share of its column's thickest. It then counts
#: as this share of the nearest other cell, so that the flow across the layers passes through it.
PINCHED = 1e-6


class Surfaces:
    """The top and the bottoms, which are read a box of columns at a time. The largest is kept."""

    def __init__(self, read: Callable[[Box], np.ndarray], cells: Sequence[int]) -> None:
        """`read` gives the shape `(*columns.shape, layers + 1)`."""
        self._read: Callable[[Box], np.ndarray] | None = read
        self._cells = tuple(cells)
        self._forget()

    @property
    def is_detached(self) -> bool:
        return self._read is None

    def _forget(self) -> None:
        self._keep(Box((0, 0), (0, 0)), np.zeros((0, 0, self._cells[2] + 1)))

    def _keep(self, columns: Box, elevations: np.ndarray) -> None:
        self._columns, self._kept = columns, (elevations, _thicknesses(elevations))

    def of(self, cells: Box) -> tuple[np.ndarray, np.ndarray]:
        """For the whole columns of some `cells`: the elevations, and the thicknesses."""
        columns = Box(cells.lo[:2], cells.hi[:2])
        if not columns.size:
            return (none := np.ones((*columns.shape, self._cells[2] + 1))), none[..., 1:]
        if columns & self._columns != columns:
            assert self._read is not None
            if columns.size < self._columns.size:
                return (elevations := self._read(columns)), _thicknesses(elevations)
            around = columns.grown(1, self._cells[:2])
            self._keep(around, self._read(around))
        part = columns.within(self._columns)
        return self._kept[0][part], self._kept[1][part]

    def under(self, columns: np.ndarray) -> np.ndarray:
        """The elevations for a list of columns. They are NaN where this rank cannot know them."""
        found = np.full((len(columns), self._cells[2] + 1), np.nan)
        for row, column in zip(found, map(tuple, columns.tolist()), strict=True):
            if not self.is_detached or column in self._columns:
                row[:] = self.of(Box.at(column))[0][0, 0]
        return found

    def detach(self, cells: Box) -> None:
        """Keep the columns in and around `cells`, and read no more."""
        self._forget()
        self.of(cells)
        self._read = None


def stand_ins(elevations: np.ndarray) -> np.ndarray:
    """Per cell, its own layer, or if it is pinched out the nearest other one above, or else below.

    In a column without any thickness it is -1.
    """
    heights = -np.diff(elevations)
    is_real, layers = (
        heights > PINCHED * heights.max(-1, keepdims=True),
        np.arange(heights.shape[2]),
    )
    above = np.maximum.accumulate(np.where(is_real, layers, -1), axis=-1)
    first = np.where(is_real.any(axis=-1), is_real.argmax(axis=-1), -1)
    return np.where(above < 0, first[..., None], above)


def _thicknesses(elevations: np.ndarray) -> np.ndarray:
    others = stand_ins(elevations)
    heights = np.where(others < 0, 1.0, np.take_along_axis(-np.diff(elevations), others, -1))
    return np.where(others == np.arange(others.shape[2]), heights, PINCHED * heights)


class InLayers(list[np.ndarray]):
    """The coordinates of some points, with the `layer` that each lies in."""

    def __init__(self, coordinates: Sequence[np.ndarray], layer: np.ndarray) -> None:
        super().__init__(coordinates)
        self.layer = layer


@dataclass(frozen=True, eq=False)
class LayeredGrid(Grid):
    """The last index counts downwards, and z is an elevation. `origin` and `size` bound it all.

    Only methods that are told the columns give true elevations. Those that take one axis alone,
    such as `edges`, serve x and y.
    """

    surfaces: Surfaces = field(kw_only=True)
    thickness: float = field(kw_only=True)  # of a typical cell
    has_pinches: bool = field(kw_only=True)

    @classmethod
    def of_file(cls, grid: Grid, facts: dict[str, Any], elevations: Any) -> LayeredGrid:
        """`facts` are the header's `layered`. `elevations` has each cell's top and bottom."""

        def read(columns: Box) -> np.ndarray:
            values = elevations[columns.slices]
            return np.concatenate([values[..., 0], values[:, :, -1:, 1]], axis=-1)

        surfaces = Surfaces(read, grid.cells)
        return cls(grid.cells, grid.size, grid.origin, grid.unequal, surfaces=surfaces, **facts)

    def header(self) -> dict[str, Any]:
        facts = {"thickness": self.thickness, "has_pinches": self.has_pinches}
        return super().header() | {"layered": facts}

    def elevations(self, box: Box) -> np.ndarray:
        """Each cell's top and bottom, of shape `box.shape + (2,)`."""
        surfaces, layers = self.surfaces.of(box)[0], box.slices[2]
        return np.stack([surfaces[..., :-1][..., layers], surfaces[..., 1:][..., layers]], axis=-1)

    @property
    def sides(self) -> tuple[Side, ...]:
        return (*super().sides[:4], Side(2, False, True), Side(2, True, True))

    @property
    def is_known(self) -> bool:
        return not self.surfaces.is_detached

    @property
    def directions(self) -> np.ndarray:
        return np.array([1.0, 1.0, -1.0])

    @cached_property
    def has_equal_cells(self) -> bool:
        return False

    @property
    def axis_widths(self) -> tuple[np.ndarray, ...]:
        return super().axis_widths[:2]

    @cached_property
    def median_widths(self) -> np.ndarray:
        return np.array([*map(np.median, self.axis_widths), self.thickness])

    def widths(self, box: Box) -> Widths:
        return [*super().widths(box)[:2], self.surfaces.of(box)[1][..., box.slices[2]]]

    def widths_at(self, cells: np.ndarray) -> np.ndarray:
        widths = super().widths_at(cells)
        widths[:, 2] = self._at(cells, 1)
        return widths

    def _at(self, cells: np.ndarray, which: int) -> np.ndarray:
        """The tops (0) or the thicknesses (1) of a list of cells."""
        if not len(cells):
            return np.zeros(0)
        box = Box(tuple(cells.min(axis=0).tolist()), tuple((cells.max(axis=0) + 1).tolist()))
        return self.surfaces.of(box)[which][(*(cells - box.lo).T[:2], cells[:, 2])]

    def points(self, box: Box, offset: float | Sequence[float] = 0.0) -> list[np.ndarray]:
        """For a box of cells. The elevations have its whole shape."""
        tops, thicknesses = (values[..., box.slices[2]] for values in self.surfaces.of(box))
        heights = tops - np.broadcast_to(offset, 3)[2] * thicknesses
        return InLayers([*super().points(box, offset)[:2], heights], _layers(box, 1))

    def spread(self, box: Box, within: Sequence[float]) -> list[np.ndarray]:
        count = len(within)
        heights = np.stack([self.points(box, share)[2] for share in within], axis=-1)
        heights = heights.reshape(*box.shape[:2], box.shape[2] * count)
        lines = Grid(self.cells, self.size, self.origin, self.unequal).spread(box, within)[:2]
        return InLayers([*lines, heights.repeat(count, 0).repeat(count, 1)], _layers(box, count))

    def places(self, cells: np.ndarray, indices: np.ndarray) -> list[np.ndarray]:
        tops, thicknesses = (self._at(cells, which)[:, None] for which in (0, 1))
        heights = tops - (indices[..., 2] - cells[:, 2:]) * thicknesses
        return InLayers([*super().places(cells, indices)[:2], heights], cells[:, 2:])

    def on_side(self, side: Side, points: list[np.ndarray]) -> list[np.ndarray]:
        assert isinstance(points, InLayers)
        if side.axis < 2:
            moved = super().on_side(side, points)
            return InLayers([*moved[:2], points[2].take([0], side.axis)], points.layer)
        i, j = (self.edges(a).searchsorted(points[a].ravel()) - 1 for a in (0, 1))
        surfaces = self.surfaces.of(Box((int(i[0]), int(j[0])), (i[-1] + 1, j[-1] + 1)))[0]
        heights = surfaces[..., -1 if side.upper else 0][np.ix_(i - i[0], j - j[0])]
        return InLayers([*points[:2], heights[..., None]], points.layer[..., :1])

    def _under(self, indices: np.ndarray) -> np.ndarray:
        columns = np.clip(indices[:, :2].astype(int), 0, np.subtract(self.cells[:2], 1))
        return self.surfaces.under(columns)

    def indices(self, points: Any) -> np.ndarray:
        """A point beyond its column is moved onto it. Where that is not known, the index is NaN."""
        indices, layers = super().indices(points), np.arange(self.cells[2] + 1.0)
        depths = -np.reshape(points, (-1, 3))[:, 2]
        for row, depth, column in zip(indices, depths, self._under(indices), strict=True):
            row[2] = np.nan if np.isnan(column[0]) else np.interp(depth, -column, layers)
        return indices

    def outside(self, point: Sequence[float]) -> str:
        if not self.contains([*point[:2], self.origin[2]]):
            return super().outside(point)
        top, *_, bottom = self._under(super().indices([point]))[0]
        slack = 1e-9 * self.size[2]
        if not (point[2] > top + slack or point[2] < bottom - slack):  # also if they are not known
            return ""
        ends = coordinate_text(bottom), coordinate_text(top)
        return f"lies outside the layers, which there run from z = {ends[0]} up to {ends[1]}"

    def crossings(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        step = stop - start
        shares = super().crossings(start, np.append(stop[:2], start[2]))
        if not step[2]:
            return shares
        middles = start + np.outer((shares[1:] + shares[:-1]) / 2, step)
        columns = self._under(super().indices(middles))
        pieces = zip(itertools.pairwise(shares), columns, strict=True)
        cuts = [np.clip((column - start[2]) / step[2], *ends) for ends, column in pieces]
        return np.unique(np.concatenate([shares, *cuts]))


def _layers(box: Box, count: int) -> np.ndarray:
    return np.arange(box.lo[2], box.lo[2] + box.shape[2]).repeat(count)[None, None]


def grid_of(header: Mapping[str, Any], file: Any) -> Grid:
    """That of a stored file, which must stay open for its elevations."""
    grid = Grid.of_header(header)
    if "layered" not in header:
        return grid
    return LayeredGrid.of_file(grid, header["layered"], file["elevations"])
