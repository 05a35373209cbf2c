"""The multiscale answer: a boundary corrector, and a Galerkin solve for the rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..discrete.batch import Batch
from ..parallel.monitor import Monitor
from .basis.basis import Basis
from .basis.matrix import BasisMatrix
from .basis.shell import BasisShell
from .basis.traces import TraceSpace
from .correctors import Correctors
from .galerkin import GalerkinSolver

# The coarse matrix is off by the contrast times `ε`. From here on that may show in the answer, so
# the system is solved once more for the fine residual, which has no such error.
_REFINE_FROM_CONTRAST = 1e8


class Multiscale:
    """Fields have shape `(loads, local nodes)`."""

    def __init__(self, basis: Basis, coarse: str) -> None:
        self._basis = basis
        self._numbering = basis.operator.numbering
        traces = TraceSpace(basis)
        blocks = BasisMatrix(basis, traces)
        self._solver = GalerkinSolver(basis, coarse)
        self.functions = BasisShell(basis, blocks.prolong, blocks.restrict)
        self._correctors = Correctors(basis, traces, self.functions)

    def answer(self, batch: Batch, monitor: Monitor) -> np.ndarray:
        """`u = z + Ψ c` with the boundary corrector `z`, and `c` from the Galerkin system."""
        found = enumerate(self._correctors.of(batch.boundary, monitor))
        correctors = [(k, corrector) for k, corrector in found if corrector is not None]
        alone = self._basis.operator.team.size == 1  # then all local nodes are owned
        loads = self.functions.restrict(
            batch.loads if alone else self._numbering.to_rows(batch.loads)
        )
        for k, corrector in correctors:
            loads[k] -= corrector.load
        rows = self.functions.prolong(self._solver.solve(loads))
        for k, corrector in correctors:
            rows[k] += corrector.field
        fields = rows if alone else self._numbering.to_fields(rows)
        if self._basis.operator.contrast >= _REFINE_FROM_CONTRAST:
            fields += self._solve(self._basis.element_operator.sprung_residual(batch.loads, fields))
        return fields

    def _solve(self, loads: np.ndarray) -> np.ndarray:
        """`Ψ (Ψᵀ A Ψ)⁻¹ Ψᵀ loads`"""
        coefficients = self._solver.solve(self.functions.restrict(self._numbering.to_rows(loads)))
        return self._numbering.to_fields(self.functions.prolong(coefficients))

    def coarse_matrix(self) -> Any:
        return self._basis.space.matrix.petsc.copy()

    def describe(self) -> str:
        return self._solver.describe()

    @property
    def coarse_iterations(self) -> int:
        return self._solver.most_iterations

    def destroy(self) -> None:
        self.functions.destroy()
        self._solver.destroy()
