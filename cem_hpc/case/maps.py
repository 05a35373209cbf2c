"""Boundary data from a file or an array: one value per face of a side, or per cell of a region."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import media
from ..checks import is_list
from ..errors import InputError
from ..grid import AXES, Box, Grid, Side, replaced
from .fields import CellArray, FaceData, is_cell_data


class CellFile:
    """A table with the keys of a medium. It is opened once the cells that it must fit are known."""

    def __init__(self, table: Mapping[str, Any], base: Path) -> None:
        self.table, self.base = table, base
        self._views: dict[tuple[Grid, tuple[int, ...]], media.CellView] = {}

    def open(self, grid: Grid, axes: Sequence[int]) -> media.CellView:
        """A value of any sign for each cell along some `axes`. One axis gives a column."""
        key = grid, tuple(axes)
        if key not in self._views:
            size, cells = tuple(grid.size[a] for a in axes), tuple(grid.cells[a] for a in axes)
            widths = list(map(grid.widths_along, axes))
            if len(axes) == 1:
                size, cells = (*size, size[0] / cells[0]), (*cells, 1)
            self._views[key] = media.open_cells(
                self.table, self.base, size, cells, widths=widths, signed=True
            )
        return self._views[key]

    def open_alone(self) -> media.CellView:
        """With three axes, and the shape that the file itself has."""
        return media.open_cells(self.table, self.base, None, None, signed=True, dim=3)


@dataclass(frozen=True, eq=False)
class FaceMap(FaceData):
    """A side's map has a value for each line of cells across the side, so it serves `follow` too.

    A region's has a value for each cell of the grid, and a face takes that of the region's cell.
    """

    data: Any  # data per cell. That of a side lacks the side's axis, and may end in an axis of 1.
    side: Side | None
    #: Of a side's values. A region's have none, since no rank may read all of a fine array.
    checksum: str | None = None

    def read(self, box: Box) -> np.ndarray:
        """The values on `box`. For a side they have the length 1 along its axis."""
        if self.side is None:
            return np.asarray(self.data.read(box.slices))
        parts = [part for axis, part in enumerate(box.slices) if axis != self.side.axis]
        values = self.data.read((*parts, slice(0, 1))[: len(self.data.shape)])
        return np.reshape(values, replaced(box.shape, self.side.axis, 1))

    def at(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        shape = np.broadcast_shapes(*(line.shape for line in cells))
        if 0 in shape:
            return np.zeros(shape)
        lines = list(cells)
        if self.side is not None:
            lines[self.side.axis] = np.zeros((1,) * len(shape), int)
        box = Box(tuple(int(i.min()) for i in lines), tuple(int(i.max()) + 1 for i in lines))
        return self.read(box)[tuple(i - lo for i, lo in zip(lines, box.lo, strict=True))]


def with_map(value: Any, grid: Grid, name: str, what: str) -> Any:
    """A file or an array for the side or region `name` as a `FaceMap`, and else `value` itself."""
    return map_on(value, grid, next((s for s in grid.sides if s.name == name), None), what)


def map_on(value: Any, grid: Grid, side: Side | None, what: str) -> Any:
    """The same for the faces of a plane like `side`, or without one for the cells."""
    if not (is_list(value) or is_cell_data(value) or isinstance(value, CellFile)):
        return value
    axes = [axis for axis in range(grid.dim) if side is None or axis != side.axis]
    shape = tuple(grid.cells[axis] for axis in axes)
    data: Any
    if isinstance(value, CellFile):
        try:
            data = value.open(grid, axes)
        except InputError as error:
            raise InputError(f"{what} needs {_layout(side, axes, shape)}: {error}") from None
    else:
        data = value if is_cell_data(value) else CellArray.of(value, what)
    if tuple(data.shape) not in (shape, (*shape, 1) if len(shape) == 1 else shape):
        raise InputError(f"{what} has shape {data.shape}, but needs {_layout(side, axes, shape)}")
    if side is None:
        return FaceMap(data, None)
    if isinstance(data, CellArray):  # the checksum must hold even if the caller's array changes
        data = CellArray(data.values.astype(float))
    found = FaceMap(data, side)
    checksum = hashlib.sha256(found.read(grid.box).astype("<f8").tobytes()).hexdigest()
    return dataclasses.replace(found, checksum=checksum)


def _layout(side: Side | None, axes: Sequence[int], shape: tuple[int, ...]) -> str:
    counts, order = " × ".join(map(str, shape)), ", ".join(AXES[axis] for axis in axes)
    each = "cell of the grid" if side is None else "face"
    return f"{counts} values, one for each {each}, indexed [{order}]"


def with_files(entry: Any, base: Path) -> Any:
    """Part of a case, in which each table that names a file or a generator is a `CellFile`."""
    if isinstance(entry, list):
        return [with_files(item, base) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if {"file", "generator"} & set(entry) and not {"type", "ambient"} & set(entry):
        return CellFile(entry, base)
    return {key: with_files(item, base) for key, item in entry.items()}
