"""The coefficient and the kinds of boundary on a box of cells, usually all that a rank has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..case.definition import Definition
from ..grid import Box, Grid, LayeredGrid, Side
from .cells import are_live, diagonal_of
from .surfaces import Surfaces


@dataclass(frozen=True, eq=False)
class Faces:
    """The cell faces of a subdomain on one side of the domain; there may be none."""

    kinds: tuple[str, ...]  # of the side's parts
    cells: Box
    #: Each face's part `k`, of shape `cells.shape`. It is `unapplied(k)` on a dead cell or on a
    #: side that follows, and -1 where a region has taken the cell of a Dirichlet or Robin face.
    part: np.ndarray
    robin: np.ndarray  # `b` at the Gauss points, of shape `cells.shape + (2**(d-1),)`

    def of_kind(self, kind: str) -> np.ndarray:
        return np.array([*(k == kind for k in self.kinds), False])[np.maximum(self.part, -1)]

    @staticmethod
    def unapplied(part: np.ndarray) -> np.ndarray:
        """The code of a part that is stated, but not applied. It is its own inverse."""
        return -2 - part

    @property
    def stated_part(self) -> np.ndarray:
        """Each face's part, applied or not, or -1."""
        return np.where(self.part < 0, self.unapplied(self.part), self.part)

    def robin_on_grid(self, side: Side) -> np.ndarray:
        """`b`, laid out as the grid of the faces' Gauss points."""
        dim, shape = self.part.ndim, self.cells.shape
        points = [1 if axis == side.axis else 2 for axis in range(dim)]
        order = [k for axis in range(dim) for k in (axis, dim + axis)]
        split = self.robin.reshape(*shape, *points)
        return split.transpose(order).reshape(np.multiply(shape, points))

    @staticmethod
    def robin_per_face(b: np.ndarray, side: Side, cells: Box) -> np.ndarray:
        """The inverse of `robin_on_grid`."""
        dim = b.ndim
        split = [n for a in range(dim) for n in (cells.shape[a], 1 if a == side.axis else 2)]
        order = [*range(0, 2 * dim, 2), *range(1, 2 * dim, 2)]
        return b.reshape(split).transpose(order).reshape(*cells.shape, 2 ** (dim - 1))


@dataclass(frozen=True)
class Laws:
    """How a share would change with the conductivity. It is alike on all ranks, and fits JSON."""

    #: Per side and region, the power of `kappa` in each part's `b`; None if `b` is no such power.
    robin_powers: dict[str, list[float | None]]
    #: What the face factors are made of. A multiplier scales a link, and a contact is in series.
    has_contacts: bool
    has_multipliers: bool
    #: Per well, the cells whose index or `kh` is stated, and so does not follow the conductivity.
    stated_cells: dict[str, list[list[int]]]
    #: Whether the factors leave each link the harmonic mean of its cells, times a constant.
    is_harmonic: bool = True

    @classmethod
    def of(cls, problem: Definition) -> Laws:
        formulas = {side: [part.b for part in parts] for side, parts in problem.parts.items()}
        formulas |= {region.name: [region.b] for region in problem.regions}
        powers = {
            name: [0.0 if b is None else b.power_of("kappa") for b in own]
            for name, own in formulas.items()
        }
        stated = {
            region.name: [
                list(map(int, c.cell))
                for c in region.well.connections
                if (c.index, c.kh) != (None, None)
            ]
            for region in problem.regions
            if region.well
        }
        has_multipliers = bool(set(problem.volume_keywords) - {"NTG"})
        is_harmonic = getattr(problem.medium, "is_harmonic", True)
        return cls(powers, bool(problem.contacts), has_multipliers, stated, is_harmonic)


@dataclass(frozen=True, eq=False)
class Share:
    """All that defines the operator on `cells`. Boxes are in the whole grid's indices."""

    grid: Grid
    cells: Box
    coefficient: np.ndarray  # zero in the cells that regions have taken
    faces: dict[Side, Faces]
    #: The boundaries that are no plain side: regions, wells, and sides that follow the live cells.
    surfaces: Surfaces = field(default_factory=Surfaces.none)
    #: For volumes, of shape `cells + (d,)`: the factor on the link to the next cell, per axis.
    face_factors: np.ndarray | None = None
    #: For files and pictures: each region's `entry`, and per cell its region from 1, or 0.
    regions: tuple[dict[str, Any], ...] = ()
    owners: np.ndarray | None = None
    #: The files that it came from, which no output may replace.
    inputs: tuple[Path, ...] = ()
    capacity: np.ndarray | None = None
    laws: Laws | None = None  # files of formats 1 and 2 have none
    #: As `Definition.labels`, for probes. A share that comes from a file has none.
    labels: Callable[[Box, str], np.ndarray] | None = None

    @cached_property
    def conducts(self) -> np.ndarray:
        """Per cell. The others are *dead*: all components of their coefficient are zero."""
        return are_live(self.coefficient, self.grid.dim)

    @property
    def elevations(self) -> np.ndarray | None:
        """With layers, each cell's top and bottom."""
        return self.grid.elevations(self.cells) if isinstance(self.grid, LayeredGrid) else None

    def on_unit_cells(self, box: Box) -> np.ndarray:
        """`A_ab |cell| / (h_a h_b)`: the coefficient that gives unit cells the same matrices.

        The shape is `box.shape + (d,)`, or `box.shape + (d, d)` for full tensors.
        """
        grid, values = self.grid, self.coefficient[box.within(self.cells)]
        is_full = values.ndim == grid.dim + 2
        if not is_full:
            values = diagonal_of(values, grid.dim)
        if grid.has_equal_cells:
            return values * (self._equal_factors if is_full else self._equal_factors.diagonal())
        scaled = np.empty(values.shape)
        for entry in np.ndindex(values.shape[grid.dim :]):
            part = (slice(None),) * grid.dim + entry
            np.multiply(values[part], grid.shape_factor(box, entry[0], entry[-1]), out=scaled[part])
        return scaled

    @cached_property
    def _equal_factors(self) -> np.ndarray:
        """`|cell| / (h_a h_b)` as a `(d, d)` array, where that is alike for all cells."""
        grid, axes = self.grid, range(self.grid.dim)
        return np.array([[grid.shape_factor(self.cells, a, b).item() for b in axes] for a in axes])


def face_nodes(side: Side, cells: Box) -> Box:
    """The nodes that `cells`, which touch `side`, have on it."""
    layer = cells.lo[side.axis] + side.upper
    return cells.nodes.along(side.axis, layer, layer + 1)


def face_cells(side: Side, cells: Box, points: int = 1) -> list[np.ndarray]:
    """For a map: the open-grid indices of `cells`, repeated for so many `points` along the side."""
    lines = (np.arange(part.start, part.stop) for part in cells.slices)
    return list(np.ix_(*(i if a == side.axis else i.repeat(points) for a, i in enumerate(lines))))


def per_gauss_point(values: np.ndarray, side: Side) -> np.ndarray:
    """One value per face of `side`, repeated at its Gauss points."""
    for axis in set(range(values.ndim)) - {side.axis}:
        values = np.repeat(values, 2, axis)
    return values
