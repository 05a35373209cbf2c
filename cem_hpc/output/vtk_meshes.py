"""The kinds of VTKHDF mesh that a grid becomes, and how each lays out its arrays.

ParaView draws z upwards. So where the last axis is a depth, the mesh is mirrored: that coordinate
becomes the elevation, which is minus the depth, and vectors and tensors are mirrored with it.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..grid import Box, Grid, LayeredGrid, slabs
from ..parallel.stack import h5py

POINTS, CELLS = "PointData", "CellData"
_VTK_QUAD, _VTK_HEXAHEDRON = 9, 12
_ROUND_A_FACE = [(0, 0), (1, 0), (1, 1), (0, 1)]  # VTK's order of the corners


class Step(NamedTuple):
    position: int
    total: int


_ONLY = Step(0, 1)


class Mesh(abc.ABC):
    #: The room that the mesh itself takes, in values of 8 bytes.
    VALUES_PER_NODE: ClassVar[int]

    def __init__(self, file: Any, grid: Grid, times: Sequence[float] = ()) -> None:
        """With `times` it is a series, whose steps all share the one mesh."""
        self._root, self._grid, self._steps = file.create_group("VTKHDF"), grid, len(times)
        self._root.attrs["Version"] = np.array([2 if times else 1, 0], np.int64)
        if times:
            self._root["Steps/Values"] = times
            self._root["Steps"].attrs["NSteps"] = len(times)
        self._signs = np.ones(3)
        self._signs[grid.dim - 1] = -1 if grid.z_is_depth else 1
        for group in (POINTS, CELLS):
            self._root.create_group(group)

    @abc.abstractmethod
    def describe(self) -> None:
        """Write where the points and cells are."""

    @abc.abstractmethod
    def _put(self, path: str, whole: Box, box: Box, values: np.ndarray, step: Step = _ONLY) -> None:
        """Write the `values` on one slab, `box`, of an array that covers `whole`."""

    @abc.abstractmethod
    def _stride(self, whole: Box) -> int:
        """How far apart the steps of an array that covers `whole` lie, along its first axis."""

    def copy(self, group: str, name: str, *reads: Callable[[Box], np.ndarray]) -> None:
        """Write an array on the `POINTS` or the `CELLS`, a box at a time.

        There is one of `reads` for each time, or a single one for an array that never changes.
        """
        whole = self._grid.box.nodes if group == POINTS else self._grid.box
        for position, read in enumerate(reads):
            for box in slabs(whole):
                values = self._in_space(read(box), name == "medium")
                self._put(f"{group}/{name}", whole, box, values, Step(position, len(reads)))
        self._per_step(f"{group}Offsets/{name}", np.arange(len(reads)) * self._stride(whole))

    def _per_step(self, path: str, values: Any, shape: tuple[int, ...] = ()) -> None:
        """In a series, write one of the tables that say where each step's data lies."""
        if self._steps:
            self._root[f"Steps/{path}"] = np.broadcast_to(values, (self._steps, *shape)).astype(
                "<i8"
            )

    def add_texts(self, name: str, texts: Sequence[str]) -> None:
        """Write an array of field data. VTK takes UTF-8, but only where it is labelled as ASCII."""
        values = np.array([text.encode() for text in texts], h5py.string_dtype("ascii"))
        self._root[f"FieldData/{name}"] = values
        self._per_step(f"FieldDataOffsets/{name}", 0)
        self._per_step(f"FieldDataSizes/{name}", [1, len(texts)], (2,))

    def _in_space(self, values: np.ndarray, is_coefficient: bool = False) -> np.ndarray:
        """VTK wants vectors with three components, and tensors with nine in one axis."""
        dim = self._grid.dim
        shape, rank = values.shape[:dim], values.ndim - dim
        if not rank:
            return values
        values = np.pad(values, [(0, 0)] * dim + [(0, 3 - dim)] * rank)
        if rank == 2:
            values *= np.outer(self._signs, self._signs)
        elif not is_coefficient:  # a diagonal coefficient has three components, but is no vector
            values *= self._signs
        return values.reshape(*shape, 3**rank)


class Image(Mesh):
    """For equal cells. Its arrays have the axes z, y and x, in that order."""

    VALUES_PER_NODE = 0

    def describe(self) -> None:
        grid, attributes = self._grid, self._root.attrs
        flat, widths = 3 - grid.dim, [h.item() for h in grid.widths(grid.box)]
        origin = [*grid.origin, *[0.0] * flat]
        if grid.z_is_depth:
            origin[grid.dim - 1] = -grid.level(grid.sides[-1])
        attributes["Type"] = np.bytes_("ImageData")  # VTK reads only fixed-length ASCII here
        attributes["WholeExtent"] = np.array([(0, n) for n in grid.cells + (0,) * flat]).ravel()
        attributes["Origin"] = np.array(origin)
        attributes["Spacing"] = np.array(widths + [min(widths)] * flat)
        attributes["Direction"] = np.eye(3).ravel()

    def _stride(self, whole: Box) -> int:
        return 1

    def _put(self, path: str, whole: Box, box: Box, values: np.ndarray, step: Step = _ONLY) -> None:
        dim = self._grid.dim
        if self._grid.z_is_depth:  # a slab holds all layers, so it can be turned over by itself
            values = np.flip(values, dim - 1)
        shape = whole.shape[::-1] + values.shape[dim:]
        place: tuple[Any, ...] = box.slices[::-1]
        if self._steps:
            shape, place = (step.total, *shape), (step.position, *place)
        dataset = self._root.require_dataset(path, shape, values.dtype)
        dataset[place] = values.transpose(*reversed(range(dim)), *range(dim, values.ndim))


class Hexahedra(Mesh):
    """For unequal cells: an unstructured grid, which in 2D has quadrilaterals.

    The VTKHDF that released ParaViews read has no rectilinear grid. Arrays are flat, in C order.
    """

    VALUES_PER_NODE = 13

    @property
    def _nodes(self) -> Box:
        return self._grid.box.nodes

    def _places(self, nodes: Box) -> list[np.ndarray]:
        return self._grid.points(nodes)

    def _first_nodes(self, cells: Box) -> list[np.ndarray]:
        return list(map(np.arange, cells.lo, cells.hi))

    def describe(self) -> None:
        grid, root = self._grid, self._root
        cells, nodes, corners = grid.box, self._nodes, 2**grid.dim
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        root["NumberOfPoints"], root["NumberOfCells"] = [nodes.size], [cells.size]
        root["NumberOfConnectivityIds"] = [corners * cells.size]
        self._per_step("NumberOfParts", 1)
        for name in ("Part", "Point", "Cell", "ConnectivityId"):
            self._per_step(f"{name}Offsets", 0)
        for box in slabs(nodes):
            points = np.stack(np.broadcast_arrays(*self._places(box)), axis=-1)
            self._put("Points", nodes, box, self._in_space(points))
        kind = np.uint8(_VTK_QUAD if grid.dim == 2 else _VTK_HEXAHEDRON)
        offsets = root.create_dataset("Offsets", (cells.size + 1,), "<i8", fillvalue=0)
        connectivity = root.create_dataset("Connectivity", (corners * cells.size,), "<i8")
        for box in slabs(cells):
            self._put("Types", cells, box, np.full(box.shape, kind))
            start, stop = _flat_range(cells, box)
            offsets[start : stop + 1] = corners * np.arange(start, stop + 1)
            connectivity[corners * start : corners * stop] = self._corner_nodes(box).ravel()

    def _corner_nodes(self, box: Box) -> np.ndarray:
        """Per cell, the numbers of its nodes: round its bottom face, and then round its top."""
        grid, corners = self._grid, np.array(_ROUND_A_FACE)
        if grid.dim == 3:
            corners = np.array([(*corner, z) for z in (0, 1) for corner in _ROUND_A_FACE])
        if grid.z_is_depth or grid.directions[-1] < 0:  # mirrored cells would be inside out
            corners[:, -1] = 1 - corners[:, -1]
        shape = self._nodes.shape
        lowest = np.ravel_multi_index(np.ix_(*self._first_nodes(box)), shape)
        return lowest[..., None] + np.ravel_multi_index(tuple(corners.T), shape)

    def _stride(self, whole: Box) -> int:
        return whole.size

    def _put(self, path: str, whole: Box, box: Box, values: np.ndarray, step: Step = _ONLY) -> None:
        components = values.shape[self._grid.dim :]
        dataset = self._root.require_dataset(
            path, (step.total * whole.size, *components), values.dtype
        )
        start, stop = np.add(_flat_range(whole, box), step.position * whole.size)
        dataset[start:stop] = values.reshape(box.size, *components)


class Columns(Hexahedra):
    """For layers. Each column has nodes of its own, since its cells' tops and bottoms are level."""

    VALUES_PER_NODE = 22
    _grid: LayeredGrid

    @property
    def _nodes(self) -> Box:
        nx, ny, layers = self._grid.cells
        return Box.of((2 * nx, 2 * ny, layers + 1))

    def _places(self, nodes: Box) -> list[np.ndarray]:
        grid, (i, j) = self._grid, map(np.arange, nodes.lo[:2], nodes.hi[:2])
        columns = Box((int(i[0]) // 2, 0), (int(i[-1]) // 2 + 1, grid.cells[1]))
        heights = grid.surfaces.of(columns)[0][np.ix_(i // 2 - columns.lo[0], j // 2)]
        x, y = np.ix_(grid.edges(0)[(i + 1) // 2], grid.edges(1)[(j + 1) // 2])
        return [x[..., None], y[..., None], heights]

    def _first_nodes(self, cells: Box) -> list[np.ndarray]:
        i, j, k = super()._first_nodes(cells)
        return [2 * i, 2 * j, k]


def _flat_range(whole: Box, slab: Box) -> tuple[int, int]:
    """Where a slab starts and stops in the C order of `whole`."""
    start = slab.lo[0] * math.prod(whole.shape[1:])
    return start, start + slab.size
