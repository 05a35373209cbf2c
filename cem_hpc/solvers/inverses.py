"""What a level asks of the one below, and the two ways to solve the last one exactly."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from ..errors import ConvergenceError
from ..grid import Index
from ..kernels.calls import call
from ..parallel.linear import LinearSolver, use_block_icc, use_cholesky
from ..parallel.sparse import SharedMatrix
from ..parallel.stack import PETSc
from .factors import factor_fits

#: Relative shifts of the diagonal. The least hides rounding where the functions are dependent.
SHIFTS = (2e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
COARSE_STAGE = "the coarse system"


class Inverse(Protocol):
    """A symmetric positive definite operator on lane vectors of this rank's unknowns."""

    #: A bound on the eigenvalues of its product with the matrix.
    top: float

    @property
    def iterations(self) -> int:
        """The most that any solve took; a direct one takes none."""

    def __call__(self, loads: np.ndarray) -> np.ndarray: ...
    def describe(self) -> str: ...
    def destroy(self) -> None: ...


class BandInverse:
    """A small matrix, factored whole on every rank. A solve then takes one collective call."""

    iterations, top = 0, 1.0

    def __init__(self, matrix: SharedMatrix, places: np.ndarray) -> None:
        self._team = team = matrix.team
        self._starts = starts = matrix.starts
        places = team.concatenate(places, starts)
        axes = np.argsort([len(np.unique(line)) for line in places.T], kind="stable")
        self._order = np.lexsort(places.T[axes])  # the axis with the most layers goes slowest
        position = np.argsort(self._order)
        self._own = position[starts[team.rank] : starts[team.rank + 1]]
        entries = matrix.global_rows().tocoo()
        rows, columns = self._own[entries.row], position[entries.col]
        lower = rows >= columns
        values, below, columns = (
            team.concatenate(x[lower]) for x in (entries.data, rows - columns, columns)
        )
        with team.together():
            self._band = _factor_band(values, below, columns, matrix.total)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        whole = self._team.concatenate(loads, self._starts)[self._order]
        call("band_solve", len(whole), self._band.shape[1] - 1, self._band, whole)
        return whole[self._own]

    def describe(self) -> str:
        return f"cholesky on {len(self._band):,}"

    def destroy(self) -> None:
        """It holds no PETSc object."""


def _factor_band(
    values: np.ndarray, below: np.ndarray, columns: np.ndarray, size: int
) -> np.ndarray:
    for shift in SHIFTS:
        band = np.zeros((size, below.max(initial=0) + 1))
        band[columns, below] = values
        diagonal = band[:, 0]
        diagonal[:] = np.where(
            diagonal > 0, diagonal * (1 + shift), diagonal.max(initial=0.0) or 1.0
        )
        if not size or not lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[1]:
            return band
    raise ConvergenceError("the coarse system is not positive definite")


class PetscInverse:
    """A solve by PETSc's KSP, under the options of `prefix`."""

    top = 1.0

    def __init__(
        self, matrix: SharedMatrix, counts: Index, prefix: str, direct: bool = False
    ) -> None:
        self._matrix = matrix.petsc()
        diagonal = self._matrix.getDiagonal()
        diagonal.array[:] = np.where(
            diagonal.array > 0, diagonal.array * (1 + SHIFTS[1]), diagonal.max()[1] or 1.0
        )
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        unknowns = matrix.total / math.prod(counts)
        direct = direct or factor_fits(counts, unknowns, 1, matrix.team, prefix)
        self.linear = LinearSolver(self._matrix, prefix, use_cholesky if direct else use_block_icc)
        self.linear.set_up(COARSE_STAGE)

    @property
    def iterations(self) -> int:
        return self.linear.most_iterations

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.linear.solve(loads.T, COARSE_STAGE).T)

    def describe(self) -> str:
        return self.linear.describe()

    def destroy(self) -> None:
        self.linear.destroy()
        self._matrix.destroy()
