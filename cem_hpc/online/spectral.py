"""The functions `χ` of a spectral basis, for users of `model.petsc`. The cycle has its own copy."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..multiscale.basis.basis import Basis
from ..multiscale.basis.rough import packed
from ..multiscale.basis.shell import BasisShell
from ..solvers.continuous import continuous_modes, galerkin_matrix


class SpectralFunctions:
    """All methods are collective."""

    def __init__(self, basis: Basis) -> None:
        self._operator = operator = basis.operator
        self._blocks = continuous_modes(packed(operator, basis.elements), operator.network)
        self._matrix = self._blocks.csr()[operator.network.stencil.row_of.ravel()]  # additive
        self.functions = BasisShell(basis, self._prolong, self._restrict)

    def _prolong(self, coefficients: np.ndarray, rows: np.ndarray) -> None:
        layout = self._operator.layout
        rows[...] = layout.sum_nodes((self._matrix @ coefficients.T).T)[
            :, self._operator.numbering.owned
        ]

    def _restrict(self, rows: np.ndarray, coefficients: np.ndarray) -> None:
        coefficients[...] = (self._matrix.T @ self._operator.numbering.to_fields(rows).T).T

    def coarse_matrix(self) -> Any:
        return galerkin_matrix(self._blocks, self._operator.network).petsc()

    def destroy(self) -> None:
        self.functions.destroy()
