"""The Galerkin solve in a space of functions that are given as traces."""

from __future__ import annotations

import numpy as np

from ..basis.basis import Basis
from ..basis.matrix import BasisMatrix
from ..basis.traces import TraceSpace
from ..solvers.coarse import CoarseSolver


class Galerkin:
    def __init__(self, basis: Basis, traces: TraceSpace, coarse: str) -> None:
        self.functions = BasisMatrix(basis, basis.space, traces)
        self.solver = CoarseSolver(basis, coarse)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """`Ψ (Ψᵀ A Ψ)⁻¹ Ψᵀ loads`, from traces to traces."""
        return self.functions.prolong(self.solver.solve(self.functions.restrict(loads).T).T)
