"""Where the cells of a slice lie in its picture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..grid import Box, Grid, LayeredGrid


class Sheet(NamedTuple):
    """A mesh of quadrilaterals, whose first index runs to the right."""

    x: np.ndarray  # of the corners, with both indices
    y: np.ndarray
    #: A section through layers has a quadrilateral of no width for each step between two columns.
    is_stepped: bool

    @classmethod
    def of(cls, grid: Grid, cells: Box, plane: tuple[int, int]) -> Sheet:
        """`cells` are one cell thick, and `plane` has their other two axes."""
        x, y = (grid.edges(a)[cells.lo[a] : cells.hi[a] + 1] for a in plane)
        if not isinstance(grid, LayeredGrid) or plane[1] < 2:
            x, y = np.broadcast_arrays(x[:, None], y)
            return cls(x, y, False)
        heights = grid.surfaces.of(cells)[0][..., cells.lo[2] : cells.hi[2] + 1]
        y = heights.reshape(len(x) - 1, len(y)).repeat(2, axis=0)
        return cls(np.broadcast_to(x.repeat(2)[1:-1, None], y.shape), y, True)

    def laid(self, values: np.ndarray) -> np.ndarray:
        """From one value for each cell, one for each quadrilateral."""
        values = values.reshape(-1, self.x.shape[1] - 1)
        return values.repeat(2, axis=0)[:-1] if self.is_stepped else values
