"""The links between neighbouring cells: the transmissibilities of their faces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...grid import Box, Grid
from ...solvers.network.split import SplitLinks
from ..cells import diagonal_of


@dataclass(frozen=True, eq=False)
class Transmissibilities:
    """A face's link is `factor / (r₁ + r₂)`, with the resistance `r` from each centre to it."""

    grid: Grid
    points: Box  # that the arrays cover; beyond the grid's cells they are zero
    coefficient: np.ndarray
    factors: np.ndarray | None = None  # per cell and axis, for the face to the next cell
    ties: np.ndarray | None = None

    def resistances(self, cells: Box, axis: int) -> np.ndarray:
        """Of half of each of some `cells`, along one axis. It is infinite in a dead cell."""
        values = diagonal_of(self.coefficient[cells.within(self.points)], self.grid.dim)
        with np.errstate(divide="ignore"):
            return 0.5 / self.grid.shape_factor(cells, axis, axis) / values[..., axis]

    def between(self, cells: Box, axis: int) -> np.ndarray:
        """The links between some `cells` along one axis, where there is one fewer than cells."""
        halves, before = self.resistances(cells, axis), (slice(None),) * axis
        lower, upper = (*before, slice(-1)), (*before, slice(1, None))
        factors: float | np.ndarray = 1.0
        if self.factors is not None:
            factors = self.factors[cells.within(self.points)][..., axis][lower]
        return factors / (halves[lower] + halves[upper])

    def read(self, points: Box) -> tuple[np.ndarray, np.ndarray]:
        """The links that lead to each of some `points` from the one before, and their ties."""
        cells, links = points & self.grid.box, np.zeros((*points.shape, self.grid.dim))
        for axis in range(self.grid.dim):
            later = cells.along(axis, cells.lo[axis] + 1, cells.hi[axis])
            links[(*later.within(points), axis)] = self.between(cells, axis)
        ties = (
            np.zeros(points.shape) if self.ties is None else self.ties[points.within(self.points)]
        )
        return links, ties

    def split(self) -> SplitLinks:
        return SplitLinks(self.read, self.grid.cells)

    def at(self, cells: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a list of `cells`: the link to the next along an axis, and both half resistances."""
        last, halves = np.array(self.grid.cells) - 1, []
        for own in (cells, cells + np.eye(self.grid.dim, dtype=int)[axis]):
            widths = self.grid.widths_at(np.minimum(own, last)).T
            values = diagonal_of(self.coefficient, self.grid.dim)[(*(own - self.points.lo).T, axis)]
            with np.errstate(divide="ignore"):
                halves.append(0.5 * widths[axis] ** 2 / widths.prod(axis=0) / values)
        factors = 1.0 if self.factors is None else self.factors[(*(cells - self.points.lo).T, axis)]
        return factors / (halves[0] + halves[1]), halves[0], halves[1]
