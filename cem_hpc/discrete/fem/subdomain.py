"""The cell matrices of Q1 elements on a box of cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...grid import Box, Side
from ..cells import are_in
from ..share import Share
from . import q1


@dataclass(frozen=True, eq=False)
class Subdomain(Share):
    """A share with the cell matrices of Q1 elements."""

    @classmethod
    def of(cls, share: Share) -> Subdomain:
        return cls(*(getattr(share, field.name) for field in fields(Share)))

    @cached_property
    def unit_stiffness(self) -> np.ndarray:
        """The matrices that a cell's `components` multiply, of shape `(count, 2**d, 2**d)`."""
        grid, rank = self.grid, self.coefficient.ndim - self.grid.dim
        if grid.has_equal_cells:
            return q1.unit_stiffness([h.item() for h in grid.widths(self.cells)], rank)
        return q1.unit_stiffness([1.0] * grid.dim, max(rank, 1))

    def components(self, box: Box) -> np.ndarray:
        """All that sets one cell's matrices apart from another's, as `box.shape + (count,)`.

        On equal cells that is the coefficient itself. Otherwise it has the widths in it too.
        """
        if self.grid.has_equal_cells:
            values = self.coefficient[box.within(self.cells)]
        else:
            values = self.on_unit_cells(box)
        return values.reshape(*box.shape, len(self.unit_stiffness))

    def live_nodes(self, box: Box) -> np.ndarray:
        """Which nodes of `box` touch a conducting cell in it."""
        return q1.corner_sums(self.conducts[box.within(self.cells)])

    def robin_terms(self, box: Box) -> Iterator[tuple[Side, Box, np.ndarray]]:
        """Per side with `b > 0` in `box`: its cells, and `∫ b N_i N_j` as their cell matrices."""
        for side, unit in self._unit_robin.items():
            faces = self.faces[side]
            cells = faces.cells & box
            b = faces.robin[cells.within(faces.cells)]
            if b.any():
                areas = self.grid.face_areas(cells, side.axis)
                yield side, cells, np.tensordot(b * areas[..., None], unit, 1)

    def robin_faces(self, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The surfaces' faces with `b > 0` in `box`: their cells, their facing, and `b × area`."""
        cells, facing, strengths = self._robin_faces
        near = slice(*cells[:, 0].searchsorted([box.lo[0], box.hi[0]]))
        kept = near.start + np.flatnonzero(are_in(cells[near], box))
        return cells[kept], facing[kept], strengths[kept]

    @cached_property
    def _robin_faces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sorted along the first axis."""
        surfaces = self.surfaces
        if not len(surfaces):
            return np.zeros((0, self.grid.dim), int), surfaces.facing, surfaces.strength
        kept = np.flatnonzero(surfaces.strength)
        kept = kept[np.argsort(surfaces.cells[kept, 0], kind="stable")]
        strengths = surfaces.strength * surfaces.areas(self.grid)
        return surfaces.cells[kept], surfaces.facing[kept], strengths[kept]

    @cached_property
    def _unit_robin(self) -> dict[Side, np.ndarray]:
        """Per Robin side, the cell matrix for `b = 1` at each Gauss point of a unit face."""
        shapes = {s: q1.shapes_on(s, self.grid.dim) for s, f in self.faces.items() if f.robin.any()}
        return {side: np.einsum("pi,pj->pij", own, own) / len(own) for side, own in shapes.items()}
