"""The Galerkin solve in a space of functions that are given as traces."""

from __future__ import annotations

import numpy as np

from ..basis.basis import Basis, Space
from ..basis.matrix import BasisMatrix
from ..basis.settings import Settings
from ..basis.traces import TraceSpace
from ..solvers.coarse import CoarseSolver


class Galerkin:
    def __init__(self, basis: Basis, space: Space, settings: Settings, traces: TraceSpace) -> None:
        self.functions = BasisMatrix(basis, space, traces)
        self.solver = CoarseSolver(space.matrix.petsc, basis.operator, basis.numbering, settings)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """`Ψ (Ψᵀ A Ψ)⁻¹ Ψᵀ loads`, from traces to traces."""
        return self.functions.prolong(self.solver.solve(self.functions.restrict(loads).T).T)
