"""What a discretization reads off a field: values at points and on faces, fluxes and norms."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..parallel.layout import Layout
from .batch import Batch
from .cells import are_in, corners
from .terminals import Terminals

_ON_FACE = 1e-9  # cell widths
Points = Sequence[Sequence[float]]


class Located(NamedTuple):
    conducts: np.ndarray  # per point, on every rank: whether it lies in or on a conducting cell
    ours: np.ndarray  # the points that this rank reads
    nodes: np.ndarray  # `(ours, 2**d)`, flat and local
    weights: np.ndarray  # `(ours, 2**d)`


class Placed(NamedTuple):
    """Of each point, on every rank."""

    conducts: np.ndarray
    cells: np.ndarray  # `(points, d)`
    within: np.ndarray  # `(points, d)`: its place in that cell, from 0 to 1


class Connections(NamedTuple):
    """The cells in which wells are open, on one rank."""

    owners: np.ndarray  # the well's number
    cells: np.ndarray
    ties: np.ndarray
    levels: np.ndarray  # the well's pressure, less the load's offset
    inflows: np.ndarray


class Reader(abc.ABC):
    """A `field` is flat, and `boundary` is its load's. Methods are local, unless they say not."""

    terminals: Terminals

    def __init__(self, layout: Layout, preferred: np.ndarray | None) -> None:
        """A point on a face lies in the cell where `preferred` is largest, as `place` has it."""
        self.layout, self._preferred = layout, preferred
        self._last: tuple[Any, Placed] | None = None

    def placed(self, points: Points) -> Placed:
        """It is collective for other points than the last, which load after load asks for."""
        key = tuple(map(tuple, points))
        if self._last is None or self._last[0] != key:
            self._last = key, place(points, self._preferred, self.layout)
        return self._last[1]

    @abc.abstractmethod
    def locate(self, points: Points) -> Located:
        """The weights with which a point reads a field, and a point source loads it. Collective."""

    @abc.abstractmethod
    def on_cells(self, mask: np.ndarray) -> np.ndarray:
        """The additive weights of the points in the integral of `u` over some of our cells."""

    @abc.abstractmethod
    def on_surface(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The same over a side or region, and then the weights of the `rises`."""

    # Where the boundary has values of its own, which no point holds.

    def towards_faces(self, points: Points) -> sp.csr_matrix:
        """Per point and face, the weight of that face's rise in the point's value."""
        return sp.csr_matrix((len(points), 0))

    def rises(self, field: np.ndarray, boundary: Any) -> np.ndarray:
        """Per face, its value less that of its cell."""
        return np.zeros(0)

    def of_faces(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From weights on the rises, those on the points and on the terminals' levels."""
        return np.zeros(self.layout.nodes.size), np.zeros(len(self.terminals.names))

    @abc.abstractmethod
    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On our boundary faces: the numbers of their sides or regions, points, and values."""

    def connections(self, field: np.ndarray, boundary: Any) -> Connections:
        """Only a discretization that has wells is asked for them."""
        raise NotImplementedError

    def shared_outflows(self, field: np.ndarray) -> np.ndarray | float:
        """For each side and region, our part of a correction where terminals share a point."""
        return 0.0

    @abc.abstractmethod
    def fluxes(self, batch: Batch) -> list[Callable[[], np.ndarray]]:
        """Collective. For each field, a local function that gives `-A ∇u` at our cells' centres."""

    @abc.abstractmethod
    def l2_norms(self, batch: Batch) -> np.ndarray:
        """Of each field plus its offset, over the cells where it has a meaning. Collective."""


def place(points: Points, conducts: np.ndarray | None, layout: Layout) -> Placed:
    """Give each point one cell. Collective.

    On a face between cells, that is the one where `conducts`, a mask or a conductivity, is largest.
    """
    grid, own = layout.grid, layout.cells
    if not grid.is_known:
        with layout.team.together():
            for point in points:
                if fault := grid.outside(point):
                    raise InputError(f"{tuple(point)} {fault}")
    signs, last = 1 - 2 * np.array(corners(grid.dim)), np.array(grid.cells) - 1
    scaled = _indices(points, layout)
    cells, found = np.clip(scaled.astype(int), 0, last), np.ones(len(scaled), bool)
    if conducts is not None:
        # Far from zero, the rounding of a coordinate can be more than `_ON_FACE` of a cell.
        places = np.reshape(points, (-1, 1, grid.dim))
        nudged = _indices(places + 4 * np.spacing(np.abs(places)) * signs, layout)
        rivals = np.clip((nudged.reshape(-1, *signs.shape) + _ON_FACE * signs).astype(int), 0, last)
        ours, good = are_in(rivals, own), np.zeros(rivals.shape[:2])
        good[ours] = conducts[tuple((rivals[ours] - own.lo).T)]
        good = layout.team.max(good)
        cells, found = rivals[np.arange(len(good)), good.argmax(axis=1)], good.any(axis=1)
    return Placed(found, cells, np.clip(scaled - cells, 0, 1))


def _indices(points: Any, layout: Layout) -> np.ndarray:
    """Of layers that come from a basis file, a rank knows only its own columns. Collective."""
    indices = layout.grid.indices(points)
    if not layout.grid.is_known:
        indices = layout.team.max(np.nan_to_num(indices, nan=-1.0))
    return indices


def corner_weights(
    first: np.ndarray, within: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """The flat points at the corners of some lattice cells, and their multilinear weights."""
    steps = np.array(corners(layout.grid.dim))
    nodes = np.moveaxis(first[:, None] - layout.cells.lo + steps, -1, 0)
    weights = np.where(steps, within[:, None], 1 - within[:, None]).prod(axis=-1)
    return np.ravel_multi_index(tuple(nodes), np.maximum(layout.nodes.shape, 1).tolist()), weights
