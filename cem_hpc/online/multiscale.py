"""The multiscale answer: a boundary corrector, and a Galerkin solve for the rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..basis.basis import Basis
from ..basis.continuous import ContinuousModes, rough_modes
from ..basis.traces import TraceSpace
from ..fem.load_vectors import LoadBatch
from ..parallel.monitor import Monitor
from ..solvers.preconditioner import Preconditioner
from .correctors import Correctors
from .galerkin import Galerkin

_POOR_MODES = 0.03  # the smallest eigenvalue dropped


class Multiscale:
    """Fields have shape `(loads, local nodes)`, and coefficients `(loads, local modes)`."""

    def __init__(self, basis: Basis, coarse: str) -> None:
        self._basis = basis
        self.traces = TraceSpace(basis)
        self.galerkin = Galerkin(basis, self.traces, coarse)
        self.correctors = Correctors(basis, self.traces)

    def answer(self, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        """`u = z + Ψ c` with the boundary corrector `z`, and `c` from the Galerkin system."""
        correctors = self.correctors.of(batch.boundary, monitor)
        present = [(k, pair) for k, pair in enumerate(correctors) if pair is not None]
        packed = self.traces.pack(batch.vectors)
        loads = self.traces.condense(packed)
        for k, (_, load) in present:
            loads[:, k] -= load
        traces = self.galerkin.solve(loads)
        for k, (corrector, _) in present:
            traces[:, k] += corrector
        return self.traces.extend(traces, out=packed)

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """`Ψ c`, consistent."""
        return self.traces.extend(self.galerkin.functions.prolong(coefficients.T))

    def restrict(self, loads: np.ndarray) -> np.ndarray:
        """`Ψᵀ b`, for additive `b`."""
        return self.galerkin.functions.restrict(self.traces.condense(self.traces.pack(loads))).T

    def coarse_matrix(self) -> Any:
        return self._basis.space.matrix.petsc.copy()

    def describe(self) -> str:
        return self.galerkin.solver.describe()

    @property
    def coarse_iterations(self) -> int:
        return self.galerkin.solver.linear.most_iterations

    def make_preconditioner(self) -> Preconditioner:
        """From the basis's own modes, unless these miss a channel and would make CG crawl."""
        basis, elements = self._basis, self._basis.elements
        if basis.spectral_bounds()[1] < _POOR_MODES:
            elements = rough_modes(basis.operator)
        return Preconditioner(ContinuousModes(basis.operator, elements))

    def destroy(self) -> None:
        self.galerkin.solver.destroy()
