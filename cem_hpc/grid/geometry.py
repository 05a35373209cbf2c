"""Where the cells lie and how large they are. Only `Grid` turns indices into lengths."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .boxes import Box, Index, Side

#: The widths of a box's cells: per axis, an array that broadcasts against the box's shape.
Widths = Sequence[np.ndarray]

_EQUAL = 1e-9  # widths that differ by this share are equal, as those from rounded edges are
_ON_SIDE = 1e-12  # a point that is outside by this share of the box lies on its side


@dataclass(frozen=True, eq=False)
class Grid:
    """A box from `origin` to `origin + size`, cut by planes into `cells` along each axis.

    An axis of equal cells stores no widths. What the methods return then has the length 1 along
    that axis and broadcasts, so that code for unequal cells costs equal ones nothing.
    """

    cells: Index
    size: tuple[float, ...]
    #: The lowest corner. It defaults to zero.
    origin: tuple[float, ...] = ()
    #: Per axis, the widths of its cells, or None if they are equal. `of_widths` fills this in.
    unequal: tuple[np.ndarray | None, ...] = ()
    #: Whether the last axis points down, as z does in a reservoir deck, and y in a 2D section of
    #: one. Only pictures and exports depend on it.
    z_is_depth: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.origin or (0.0,) * self.dim)
        object.__setattr__(self, "unequal", self.unequal or (None,) * self.dim)

    @classmethod
    def of_widths(
        cls, widths: Sequence[np.ndarray], origin: tuple[float, ...] = (), z_is_depth: bool = False
    ) -> Grid:
        """The grid with these positive widths, one array for each axis."""
        unequal = tuple(
            None if np.ptp(line) <= _EQUAL * line.min() else _frozen(line) for line in widths
        )
        cells, size = tuple(map(len, widths)), tuple(map(math.fsum, widths))
        return cls(cells, size, origin, unequal, z_is_depth)

    @classmethod
    def of_header(cls, header: Mapping[str, Any]) -> Grid:
        """The inverse of `header`. Files of older formats have only `cells` and `size`."""
        return cls(
            tuple(header["cells"]),
            tuple(header["size"]),
            tuple(header.get("origin", ())),
            tuple(None if line is None else _frozen(line) for line in header.get("widths", ())),
            header.get("z_is_depth", False),
        )

    def header(self) -> dict[str, Any]:
        """The entries of a stored file's header that describe the grid."""
        return {
            "cells": list(self.cells),
            "size": list(self.size),
            "origin": list(self.origin),
            "widths": [None if line is None else line.tolist() for line in self.unequal],
            "z_is_depth": self.z_is_depth,
        }

    def at_zero(self) -> Grid:
        """The same cells, moved so that the origin is zero."""
        return replace(self, origin=())

    @property
    def dim(self) -> int:
        return len(self.cells)

    @property
    def box(self) -> Box:
        return Box.of(self.cells)

    @property
    def sides(self) -> tuple[Side, ...]:
        return tuple(Side(axis, upper) for axis in range(self.dim) for upper in (False, True))

    @property
    def is_known(self) -> bool:
        """Whether this rank can tell where any cell lies, and not only its own."""
        return True

    @property
    def directions(self) -> np.ndarray:
        """Per axis, 1 if the coordinate rises with the index, and else -1."""
        return np.ones(self.dim)

    def cells_at(self, side: Side, box: Box) -> Box:
        """The cells of `box` that touch `side`."""
        layer = self.cells[side.axis] - 1 if side.upper else 0
        return box & self.box.along(side.axis, layer, layer + 1)

    @cached_property
    def has_equal_cells(self) -> bool:
        return all(line is None for line in self.unequal)

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    def widths_along(self, axis: int) -> np.ndarray:
        """The width of each cell along one axis, as a read-only array."""
        return np.broadcast_to(self._widths[axis].ravel(), self.cells[axis])

    @property
    def axis_widths(self) -> tuple[np.ndarray, ...]:
        """The same for each axis that has such a list."""
        return tuple(map(self.widths_along, range(self.dim)))

    @cached_property
    def median_widths(self) -> np.ndarray:
        """Per axis, the width of a typical cell. Unlike the mean, it ignores a few of padding."""
        return np.array([np.median(line) for line in self._widths])

    def widths(self, box: Box) -> Widths:
        """The widths of the cells in `box`, as an open grid."""
        if self.has_equal_cells:
            return self._widths
        return [
            line if own is None else line[(slice(None),) * axis + (box.slices[axis],)]
            for axis, (line, own) in enumerate(zip(self._widths, self.unequal, strict=True))
        ]

    def widths_at(self, cells: np.ndarray) -> np.ndarray:
        """The widths of a list of cells. Both arrays have the shape `(cells, d)`."""
        return np.stack(
            [self.widths_along(axis)[line] for axis, line in enumerate(cells.T)], axis=1
        )

    def volumes(self, box: Box) -> np.ndarray:
        """The volumes of the cells in `box`, or in 2D their areas. They broadcast to its shape."""
        return functools.reduce(np.multiply, self.widths(box))

    def face_areas(self, box: Box, normal: int) -> np.ndarray:
        """The same for the cells' faces across the axis `normal`."""
        others = (h for axis, h in enumerate(self.widths(box)) if axis != normal)
        return functools.reduce(np.multiply, others)

    def shape_factor(self, box: Box, a: int, b: int) -> np.ndarray:
        """`|cell| / (h_a h_b)` for the cells in `box`. It broadcasts to the box's shape.

        For `a = b` this is the area of a cell's face over the cell's width across that face.
        """
        powers = [h ** (1 - (axis == a) - (axis == b)) for axis, h in enumerate(self.widths(box))]
        return functools.reduce(np.multiply, powers)

    @cached_property
    def _widths(self) -> Widths:
        lines = zip(self.unequal, self.size, self.cells, strict=True)
        return np.ix_(*(_frozen([s / n]) if own is None else own for own, s, n in lines))

    def edges(self, axis: int) -> np.ndarray:
        """The coordinates of the planes across one axis, from its lower side to its upper one."""
        return self.coordinates(axis, np.arange(self.cells[axis] + 1))

    def level(self, side: Side) -> float:
        """The coordinate that all points of `side` share."""
        return self.origin[side.axis] + self.size[side.axis] * side.upper

    def points(self, box: Box, offset: float | Sequence[float] = 0.0) -> list[np.ndarray]:
        """Open-grid coordinates of the indices in `box`, moved by `offset` cells."""
        shifts = np.broadcast_to(offset, self.dim)
        lines = [
            self.coordinates(axis, np.arange(part.start, part.stop) + shift)
            for axis, (part, shift) in enumerate(zip(box.slices, shifts, strict=True))
        ]
        return list(np.ix_(*lines))

    def centres(self, box: Box) -> list[np.ndarray]:
        """Open-grid coordinates of the centres of the cells in `box`."""
        return self.points(box, 0.5)

    def spread(self, box: Box, within: Sequence[float]) -> list[np.ndarray]:
        """Open-grid coordinates of the points at some shares `within` each cell of `box`."""
        lines = zip(*(self.points(box, share) for share in within), strict=True)
        return list(np.ix_(*(np.stack([a.ravel() for a in own], axis=1).ravel() for own in lines)))

    def on_side(self, side: Side, points: list[np.ndarray]) -> list[np.ndarray]:
        """Open-grid `points` in the cells that touch `side`, moved onto it."""
        level = np.full((1,) * self.dim, self.level(side))
        return [level if axis == side.axis else line for axis, line in enumerate(points)]

    def places(self, cells: np.ndarray, indices: np.ndarray) -> list[np.ndarray]:
        """Per axis, where `indices` of shape `(cells, points, d)` lie, each in or on its cell."""
        return [self.coordinates(axis, indices[..., axis]) for axis in range(self.dim)]

    def coordinates(self, axis: int, indices: Any) -> np.ndarray:
        """Where `indices` lie along one axis. The index 2.5 is the centre of cell 2."""
        if (table := self._tables[axis]) is None:
            return self.origin[axis] + np.divide(indices, self.cells[axis]) * self.size[axis]
        return self.origin[axis] + np.interp(indices, *table)

    def indices(self, points: Any) -> np.ndarray:
        """The inverse, for a list of points in the box. The result has the shape `(points, d)`.

        The whole part of an index is the point's cell, and the rest is its place in that cell.
        """
        distances = np.reshape(points, (-1, self.dim)) - self.origin
        indices = distances / self.size * self.cells
        for axis, table in enumerate(self._tables):
            if table is not None:
                indices[:, axis] = np.interp(distances[:, axis], *table[::-1])
        return indices

    def contains(self, point: Sequence[float]) -> bool:
        """Whether `point` lies in the box or, to within rounding, on its sides."""
        slack = _ON_SIDE * np.array(self.size) + 4 * np.spacing(np.abs(self.origin))
        distances = np.subtract(point, self.origin)
        return bool(((distances >= -slack) & (distances <= self.size + slack)).all())

    def outside(self, point: Sequence[float]) -> str:
        """What is wrong with a point that lies in no cell; else nothing."""
        if self.contains(point):
            return ""
        ends = point_text(self.origin), point_text(np.add(self.origin, self.size))
        return f"lies outside the domain, which runs from {ends[0]} to {ends[1]}"

    def crossings(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The shares of a straight way at which it meets the cells' faces, with 0 and 1."""
        step = stop - start
        cuts = [(self.edges(a) - start[a]) / step[a] for a in np.flatnonzero(step)]
        return np.unique(np.clip(np.concatenate([[0.0, 1.0], *cuts]), 0, 1))

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray] | None]:
        """For each axis of unequal cells, the planes' indices and their distances from `origin`."""
        tables: list[tuple[np.ndarray, np.ndarray] | None] = [None] * self.dim
        for axis, line in enumerate(self.unequal):
            if line is not None:
                # Long doubles keep the rounding of many sums out of the edges.
                inner = line[:-1].cumsum(dtype=np.longdouble).astype(float)
                tables[axis] = np.arange(len(line) + 1.0), np.r_[0.0, inner, self.size[axis]]
        return tables


def _frozen(values: Any) -> np.ndarray:
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def coordinate_text(x: float) -> str:
    """Large coordinates get more digits, since those of a map differ only in their last ones."""
    return f"{x:g}" if abs(x) < 1e4 else f"{x:.9g}"


def probe_text(probe: Any) -> str:
    """The same as `probe_label`, in running text."""
    return probe_label(probe) if isinstance(probe, Mapping) else f"u{point_text(probe)}"


def probe_label(point: Any) -> str:
    """As in "u(0.5 2)" or "mean(top)": the name of what a probe reads, in tables and files."""
    if isinstance(point, Mapping):
        over = point["mean"]
        words = next(iter(over.items())) if isinstance(over, Mapping) else [over]
        return f"mean({' '.join(map(str, words))})"
    return "u(" + " ".join(f"{x:.10g}" for x in point) + ")"


def point_text(coordinates: Iterable[float]) -> str:
    return f"({', '.join(map(coordinate_text, coordinates))})"
