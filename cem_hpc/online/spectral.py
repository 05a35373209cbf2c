"""The spectral basis online: it gives no answer of its own, only the preconditioner."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..basis.basis import Basis
from ..basis.continuous import ContinuousModes, modes_for_cycle
from ..basis.shell import BasisShell
from ..fem.assembled import FineNumbering
from ..fem.load_vectors import LoadBatch
from ..parallel.monitor import Monitor
from ..parallel.stack import PETSc
from ..solvers.preconditioner import Preconditioner


class Spectral:
    def __init__(self, basis: Basis, coarse: str) -> None:
        self._operator = basis.operator
        self._modes = ContinuousModes(basis.operator, basis.elements)
        if any(map(PETSc.Options("coarse_").hasName, ("ksp_type", "pc_type"))):
            coarse = "options"
        modes = self._modes
        elements = modes_for_cycle(basis.operator, basis.elements, basis.settings)
        if elements is not basis.elements:
            modes = ContinuousModes(basis.operator, elements)
        self._preconditioner = Preconditioner(modes, coarse)
        self.functions = BasisShell(basis, self._prolong, self._restrict)

    def answer(self, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        """The Dirichlet data, and zero elsewhere."""
        fields = np.zeros_like(batch.vectors)
        fixed = np.flatnonzero(self._operator.fixed)
        for field, data in zip(fields, batch.boundary, strict=True):
            field[fixed] = data.dirichlet
        return fields

    @cached_property
    def _functions(self) -> sp.csr_matrix:
        """`χ` on the local nodes; additive."""
        stencil = self._operator.stencil
        return self._modes.blocks().matrix(stencil.size)[stencil.row_of.ravel()]

    def _prolong(self, coefficients: np.ndarray, rows: np.ndarray) -> None:
        layout = self._operator.layout
        rows[...] = layout.sum_nodes((self._functions @ coefficients.T).T)[:, layout.owned]

    def _restrict(self, rows: np.ndarray, coefficients: np.ndarray) -> None:
        coefficients[...] = (self._functions.T @ FineNumbering(self._operator).to_fields(rows).T).T

    def coarse_matrix(self) -> Any:
        return self._modes.matrix(self._modes.blocks(), self._operator.stencil).petsc()

    def describe(self) -> str:
        return self._preconditioner.coarse.describe()

    @property
    def coarse_iterations(self) -> int:
        return self._preconditioner.coarse.iterations

    def make_preconditioner(self) -> Preconditioner:
        return self._preconditioner

    def destroy(self) -> None:
        self.functions.destroy()
        self._preconditioner.destroy()
