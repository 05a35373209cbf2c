"""What the online stage asks of a basis, whatever its kind."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..basis.basis import Basis
from ..basis.shell import BasisShell
from ..case.method import COARSE_SOLVERS
from ..errors import InputError, suggestion
from ..fem.load_vectors import LoadBatch
from ..parallel.monitor import Monitor
from ..solvers.preconditioner import Preconditioner
from .multiscale import Multiscale
from .spectral import Spectral


class CoarseSpace(Protocol):
    """Fields have shape `(loads, local nodes)`."""

    def answer(self, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        """The best fields that the basis gives without iterating."""

    def make_preconditioner(self) -> Preconditioner: ...

    @property
    def functions(self) -> BasisShell:
        """`Ψ`."""

    def coarse_matrix(self) -> Any:
        """`Ψᵀ A Ψ`, as a new AIJ matrix."""

    def describe(self) -> str:
        """How the coarse system is solved."""

    @property
    def coarse_iterations(self) -> int:
        """The most steps that an iterative coarse solve has taken."""

    def destroy(self) -> None: ...


def space_of(basis: Basis, coarse: str) -> CoarseSpace:
    if coarse not in COARSE_SOLVERS:
        raise InputError(f"unknown coarse solver {coarse!r}; {suggestion(coarse, COARSE_SOLVERS)}")
    return (Multiscale if basis.settings.kind.has_patches else Spectral)(basis, coarse)
