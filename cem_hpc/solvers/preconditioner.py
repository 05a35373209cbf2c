"""The one preconditioner of the package: the cycle, in the precision that suits the problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..basis.continuous import ContinuousModes
from ..kernels.calls import call, lane_vector
from .cycle import Cycle
from .grouping import Grouping
from .inverses import Inverse, PetscInverse
from .levels import first_inverse
from .smoother import FineRows

SINGLE_FROM_ROWS = 20_000  # per rank; below this, vectors stay in the cache anyway
# Rounding to single precision adds `ε² uᵀ diag(A) u` to a field's energy, with `ε² ≈ 4e-15`.
# That must be small beside `uᵀ A u`, so their least ratio may not fall below this.
SINGLE_FROM_RATIO = 1e-12


class Preconditioner:
    """`coarse` is one of `COARSE_SOLVERS`, or "options" for a user's KSP. All is collective."""

    def __init__(self, modes: ContinuousModes, coarse: str = "auto") -> None:
        self.operator = operator = modes.operator
        self.rows, self._modes = FineRows(operator), modes
        layout, team = operator.layout, operator.team
        blocks = modes.blocks()
        matrix, grouping = modes.matrix(blocks, self.rows.stencil), Grouping.of(modes)
        size = float(team.sum(self.rows.stencil.size)) / team.size
        self.coarse: Inverse
        if coarse in ("direct", "options"):
            self.coarse = PetscInverse(matrix, layout.coarse.counts, "coarse_", coarse == "direct")
        else:
            as_level = coarse == "iterative"
            self.coarse = first_inverse(matrix, grouping, size, modes.rings, as_level=as_level)
        del matrix
        dropped = modes.smallest_dropped()
        #: A cautious value for the smallest eigenvalue of the preconditioned operator. What the
        #: modes miss has at least `dropped × 12 d / block²` of the energy of its diagonal.
        self.ceiling = float(
            np.clip(dropped * 48 * layout.grid.dim / max(layout.coarse.block) ** 2, 1e-12, 0.2)
        )
        self._vectors: dict[str, np.ndarray] = {}
        dtype = np.float32 if size >= SINGLE_FROM_ROWS else np.float64
        self.cycle = Cycle(self.rows, blocks, self.coarse, dtype)
        del blocks
        if self.cycle.dtype == np.float32 and not self._least_ratio() >= SINGLE_FROM_RATIO:
            self.use_double()

    def use_double(self) -> Cycle:
        """Leave single precision for good."""
        if self.cycle.dtype != np.float64:
            del self.cycle
            self.cycle = Cycle(self.rows, self._modes.blocks(), self.coarse, np.float64)
        return self.cycle

    def _least_ratio(self) -> float:
        """Of `uᵀ A u` to `uᵀ diag(A) u`, roughly, by inverse iteration with the cycle."""
        rows, cycle, team = self.rows, self.cycle, self.rows.team
        diagonal = rows.own_diagonal[:, None] * cycle.unit
        field = np.random.default_rng(team.rank).uniform(0, 1, diagonal.shape)
        r, z, q = (lane_vector(len(field), 1, cycle.dtype) for _ in range(3))
        for _ in range(3):
            r[:] = diagonal * field / math.sqrt(team.sum(np.vdot(field, diagonal * field)) or 1.0)
            cycle.apply(np.zeros(1), q, rows.total(r), z)
            field = z.astype(float)
        energy = np.zeros(1)
        call("energy", *rows.stencil.arguments, field, energy)
        return float(
            team.sum(energy[0]) * cycle.unit / (team.sum(np.vdot(field, diagonal * field)) or 1.0)
        )

    def vector(self, name: str, lanes: int, dtype: Any) -> np.ndarray:
        """A lane vector that is kept for the next batch, since fresh pages are slow."""
        found = self._vectors.pop(name, None)
        if found is None or (found.shape[1], found.dtype) != (lanes, dtype):
            del found
            found = lane_vector(self.rows.stencil.size, lanes, dtype)
        self._vectors[name] = found
        return found

    def apply(self, residuals: np.ndarray) -> np.ndarray:
        """The cycle in double precision, from one additive field to a consistent one."""
        cycle, stencil = self.use_double(), self.rows.stencil
        r, z, q = (self.vector(name, 1, float) for name in "rzq")
        stencil.to_rows(residuals[None], r)
        q[:] = 0.0
        cycle.apply(np.zeros(1), q, self.rows.total(r), z)
        result = np.zeros((1, len(residuals)))
        stencil.to_fields(z, result)
        return result[0]

    def destroy(self) -> None:
        self._vectors.clear()
        self.coarse.destroy()
