"""Conjugate gradients on the fine grid, for up to 16 loads in step.

A step of length `α` lowers the squared energy error by exactly `α rᵀz`, its *gain*. What
*remains* is at most `rᵀz / λ`, with the preconditioned operator's smallest eigenvalue `λ`.
"""

from __future__ import annotations

import numpy as np

from ..kernels.calls import call, width_for
from .cycle import product_on
from .lanczos import smallest_ritz_value
from .preconditioner import Preconditioner

_MAGNITUDE = 2.0**20  # of the data in single precision: products then stay far from both its limits


class Run:
    """Fields and true residuals are in double precision; all else is in the cycle's.

    Numbers are per lane, and squared errors in the problem's own units. All methods are collective.
    """

    def __init__(
        self, preconditioner: Preconditioner, fields: np.ndarray, loads: np.ndarray
    ) -> None:
        self._cycle, self._rows = cycle, rows = preconditioner.cycle, preconditioner.rows
        self.lanes = lanes = width_for(len(fields))
        self.x, self._b = (preconditioner.vector(name, lanes, float) for name in "xb")
        self._r, self._z, self._p, self._q = (
            preconditioner.vector(name, lanes, cycle.dtype) for name in "rzpq"
        )
        self._p[:] = self._q[:] = 0.0
        sizes = np.maximum(
            rows.stencil.to_rows(fields, self.x), rows.stencil.to_rows(loads, self._b) * cycle.unit
        )
        #: The cycle's fields are ours times this, and its residuals ours times this and its unit.
        self._scale = np.ones(lanes)
        if cycle.dtype == np.float32:
            self._scale = np.ldexp(_MAGNITUDE, -np.frexp(rows.team.max(sizes))[1])
        self._to_energy = 1 / (self._scale**2 * cycle.unit)
        self._owed_x, self._owed_r = np.zeros((2, lanes))  # steps that the next kernels will take
        self._product, self._previous = np.zeros(lanes), np.full(lanes, np.inf)
        self._smallest = np.full(lanes, preconditioner.ceiling)
        self._history: list[list[tuple[float, float]]] = [[] for _ in range(lanes)]
        self.steps = np.zeros(lanes, int)

    def refresh(self) -> np.ndarray:
        """Replace the recursive residual by the true one. Returns the fields' squared energies."""
        rows, stencil = self._rows, self._rows.stencil
        self.catch_up()
        scale, energy = self._scale * self._cycle.unit, np.zeros(self.lanes)
        pattern = (*stencil.arguments, self._b, self.x, scale, self._r, energy)
        call("defect", *pattern)
        parts = self._b[rows.border] - product_on(stencil.arguments, self.x, rows.border)
        self._r[rows.border] = rows.total_on_border(parts) * scale
        self._owed_r = np.zeros(self.lanes)
        return np.maximum(rows.team.sum(energy), 0.0)

    def catch_up(self) -> None:
        """Bring `x` up to date."""
        if self._owed_x.any():
            call("advance", len(self.x), self._owed_x, self._p, self.x)
            self._owed_x = np.zeros(self.lanes)

    def precondition(self) -> np.ndarray:
        """`rᵀz`. It is NaN where rounding has broken the cycle."""
        products = self._cycle.apply(self._owed_r, self._q, self._r, self._z) * self._to_energy
        self._product = np.where(products >= 0, products, np.nan)
        return self._product

    def forget(self, lanes: np.ndarray) -> None:
        """Start these lanes' next direction afresh."""
        self._previous[lanes] = np.inf

    def step(self, live: np.ndarray) -> np.ndarray:
        """Move the `live` lanes along their next direction. Returns the gains."""
        ratios = np.where(live, self._product, 0.0) / self._previous
        curvature = self._cycle.turn(self._owed_x, ratios, self._z, self._p, self.x, self._q)
        curvature *= self._to_energy
        live = live & (curvature > 0)
        lengths = np.divide(self._product, curvature, out=np.zeros(self.lanes), where=live)
        self._owed_r, self._owed_x = lengths, lengths / self._scale
        self._previous = np.where(live, self._product, np.inf)
        self.steps += live
        for lane in np.flatnonzero(live):
            self._history[lane].append((lengths[lane], ratios[lane]))
        return np.where(live, lengths * self._product, 0.0)

    def remains(self, products: np.ndarray) -> np.ndarray:
        """The bound on the squared error that `remains_below` last went by."""
        return products / self._smallest

    def remains_below(self, products: np.ndarray, goals: np.ndarray) -> np.ndarray:
        """Whether `rᵀz / λ` is within the goal, with `λ` at most half the smallest Ritz value."""
        for lane in np.flatnonzero(products <= goals * self._smallest):
            if self._history[lane]:
                ritz = smallest_ritz_value(*zip(*self._history[lane], strict=True))
                self._smallest[lane] = min(self._smallest[lane], max(ritz / 2, 1e-16))
        return products <= goals * self._smallest
