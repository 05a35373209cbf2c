"""An approximate inverse of a coarse matrix: IC(0), the next level, and IC(0) again."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..basis.blocks import Blocks
from ..errors import ConvergenceError
from ..grid import Index
from ..kernels.calls import call
from ..parallel.linear import LinearSolver, use_block_icc, use_cholesky
from ..parallel.sparse import SharedMatrix
from ..parallel.stack import PETSc
from .factors import factor_fits
from .grouping import Grouping
from .stability import factor_safely

# Relative shifts of the diagonal. The least hides rounding where the functions are dependent.
_SHIFTS = (2e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
_WEAK = 1e-6  # beside its diagonal entries; such an entry is left out of the smoother
# Functions that end at their box are too stiff, so the correction from them falls short.
_OVERCORRECTION = 1.5
COARSE_STAGE = "the coarse system"


class Inverse(Protocol):
    """A symmetric positive definite operator on lane vectors of this rank's unknowns."""

    @property
    def iterations(self) -> int:
        """The most that any solve took; a direct one takes none."""

    def __call__(self, loads: np.ndarray) -> np.ndarray: ...
    def describe(self) -> str: ...
    def destroy(self) -> None: ...


def inverse_of(
    matrix: SharedMatrix, grouping: Grouping, budget: float, rings: int, above: float = math.inf
) -> Inverse:
    """A factor of at most `budget` entries if there is one; else a level, and so on. Collective.

    Unknowns couple with those up to `rings` boxes away. The level before had `above` of them.
    """
    team = matrix.team
    layers = team.max(np.array(grouping.modes.layout.coarse.counts) / _widths(grouping))
    if matrix.total**2 * min((rings + 0.3) / layers.max(), 1.0) <= budget:
        return BandInverse(matrix, grouping.places())
    # Boxes do not cross ranks. Once each has a single one, further levels only thin it out.
    if team.max(grouping.counts.size) > 1 or (
        matrix.total > 2 * team.size and matrix.total < above / 2
    ):
        return Level(matrix, grouping, budget, rings)
    return PetscInverse(matrix, tuple(np.ceil(layers).astype(int).tolist()), "bottom_")


def _widths(grouping: Grouping) -> np.ndarray:
    """Of this rank's boxes, on average, in elements."""
    return np.array([np.diff(e).mean() if len(e) > 1 else math.inf for e in grouping.edges])


class Level:
    """One V-cycle. Each rank factors the block of its own unknowns."""

    iterations = 1

    def __init__(self, matrix: SharedMatrix, grouping: Grouping, budget: float, rings: int) -> None:
        self._matrix, team = matrix, matrix.team
        diagonal = matrix.local.diagonal()
        self.diagonal = np.where(diagonal > 0, diagonal, team.max(diagonal.max(initial=0.0)) or 1.0)
        self._counts = grouping.counts.ravel()
        self._blocks = Blocks.transposed(matrix.local, self._counts)
        self._lower = self._strong_lower()
        factor_safely(self, team)
        del self._lower
        with team.together():
            coarser, self._prolongation = grouping.coarser(matrix.local)
        below = matrix.coarsened(self._prolongation.matrix(matrix.size))
        self._next = inverse_of(below, coarser, budget, -(-rings // 3), matrix.total)

    def factor(self, raised: np.ndarray) -> np.ndarray:
        size = self._matrix.size
        lower = self._lower.copy()
        pivots, lost = self.diagonal * (1 + _SHIFTS[0] + raised), np.zeros(size, np.uint8)
        call(
            "factor_sparse",
            size,
            lower.indptr,
            lower.indices,
            lower.data,
            pivots,
            lost,
            np.zeros(size),
        )
        if not self._matrix.team.any(lost.any()):
            self._triangles = [Blocks.transposed(t, self._counts) for t in (lower, lower.T.tocsr())]
            self._inverse = 1 / pivots[:, None]
        return lost > 0

    def _strong_lower(self) -> sp.csr_matrix:
        """The strictly lower triangle of the rank's block, without its weak entries."""
        local, size, root = self._matrix.local, self._matrix.size, np.sqrt(self.diagonal)
        rows = np.arange(size, dtype=np.int32).repeat(np.diff(local.indptr))
        kept = np.flatnonzero(local.indices < rows)
        rows, columns, values = rows[kept], local.indices[kept], local.data[kept]
        kept = np.abs(values) > _WEAK * root[rows] * root[columns]
        return sp.csr_matrix((values[kept], (rows[kept], columns[kept])), (size, size))

    def damp(self, weight: float) -> None:
        self._inverse *= weight

    def noise(self) -> np.ndarray:
        values = np.random.default_rng(self._matrix.team.rank).uniform(-1, 1, self._matrix.size)
        return (values * np.sqrt(self.diagonal))[:, None]

    def multiply(self, vector: np.ndarray) -> np.ndarray:
        return self._blocks.restrict(self._matrix.with_ghosts(vector))

    def smooth(self, residual: np.ndarray) -> np.ndarray:
        result = residual.copy()
        self._triangles[0].substitute(result, upper=False)
        result *= self._inverse
        self._triangles[1].substitute(result, upper=True)
        return result

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        values = self.smooth(loads)
        below = self._prolongation.restrict(loads - self.multiply(values))
        self._prolongation.prolong(_OVERCORRECTION * self._next(below), values)
        values += self.smooth(loads - self.multiply(values))
        return values

    def describe(self) -> str:
        return f"icc on {self._matrix.total:,}, {self._next.describe()}"

    def destroy(self) -> None:
        self._next.destroy()


class BandInverse:
    """A small matrix, factored whole on every rank. A solve then takes one collective call."""

    iterations = 0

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
    for shift in _SHIFTS:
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

    def __init__(
        self, matrix: SharedMatrix, counts: Index, prefix: str, direct: bool = False
    ) -> None:
        self._matrix = matrix.petsc()
        diagonal = self._matrix.getDiagonal()
        diagonal.array[:] = np.where(
            diagonal.array > 0, diagonal.array * (1 + _SHIFTS[1]), diagonal.max()[1] or 1.0
        )
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        direct = direct or factor_fits(
            counts, matrix.total / math.prod(counts), 1, matrix.team, prefix
        )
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
