"""An approximate inverse of a coarse matrix: IC(0), the next level, and IC(0) again."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..basis.blocks import Blocks
from ..kernels.calls import call
from ..parallel.sparse import SharedMatrix
from .grouping import Grouping
from .inverses import SHIFTS, BandInverse, Inverse, PetscInverse
from .stability import factor_safely

_WEAK = 1e-6  # beside its diagonal entries; such an entry is left out of the smoother
# Functions that end at their box are too stiff, so the correction from them falls short. It is
# weighted by up to the first, as far as the eigenvalues then stay below the second.
_OVERCORRECTION, _TOP = 1.5, 1.7
# Two visits are tuned to the eigenvalues from this share of the largest up: on the level above an
# exact solve, and on the others.
_LEAST_ON_LAST, _LEAST = 0.35, 0.2
_BAND_PER_ROW = 16  # entries of the last level's factor, over all visits to it
_CHEAP = 0.05  # of the fine matrix's entries: a first level with fewer is visited twice too
_SMALL_BAND = 1e6  # entries; a solve with this factor costs about as much as a level's messages
_DEEPEST_TWICE = 2  # below this, the ranks would mostly wait for each other's messages


def first_inverse(
    matrix: SharedMatrix, grouping: Grouping, rows: float, rings: int, *, as_level: bool
) -> Inverse:
    """For the coarse matrix of a cycle with so many fine `rows` per rank. Collective."""
    budget = max(_BAND_PER_ROW * rows, _SMALL_BAND)
    is_cheap = matrix.team.max(matrix.local.nnz) < _CHEAP * rows * 3 ** len(grouping.edges)
    # This level is quick to make, so a large factor is rather spent on the one below it.
    if not as_level and not _needs_level(matrix, grouping, _half(budget), rings, ()):
        return _last_inverse(matrix, grouping, _half(budget), rings)
    if is_cheap:
        return Twice(Level(matrix, grouping, _half(_half(budget)), rings))
    return Level(matrix, grouping, budget, rings)


def _next_inverse(
    matrix: SharedMatrix, grouping: Grouping, budget: float, rings: int, above: Sequence[int]
) -> Inverse:
    """A factor of at most `budget` entries if there is one; else a level, and so on.

    Unknowns couple with those up to `rings` boxes away. `above` counts those of the finer levels.
    """
    if not _needs_level(matrix, grouping, budget, rings, above):
        return _last_inverse(matrix, grouping, budget, rings)
    if len(above) <= _DEEPEST_TWICE:
        return Twice(Level(matrix, grouping, _half(budget), rings, above))
    return Level(matrix, grouping, budget, rings, above)


def _needs_level(
    matrix: SharedMatrix, grouping: Grouping, budget: float, rings: int, above: Sequence[int]
) -> bool:
    if _band_size(matrix, grouping, rings) <= budget:
        return False
    # Boxes do not cross ranks. Once each has a single one, further levels only thin it out.
    thins = 2 * matrix.team.size < matrix.total < min(above, default=math.inf) / 2
    return bool(matrix.team.max(grouping.counts.size) > 1) or thins


def _last_inverse(matrix: SharedMatrix, grouping: Grouping, budget: float, rings: int) -> Inverse:
    if _band_size(matrix, grouping, rings) <= budget:
        return BandInverse(matrix, grouping.places())
    return PetscInverse(matrix, tuple(np.ceil(_layers(grouping)).astype(int).tolist()), "bottom_")


def _half(budget: float) -> float:
    return max(budget / 2, min(budget, _SMALL_BAND))


def _band_size(matrix: SharedMatrix, grouping: Grouping, rings: int) -> float:
    return matrix.total**2 * min((rings + 0.3) / _layers(grouping).max(), 1.0)


def _layers(grouping: Grouping) -> np.ndarray:
    """The boxes across the domain, per axis."""
    widths = [np.diff(edges).mean() if len(edges) > 1 else math.inf for edges in grouping.edges]
    layout = grouping.modes.layout
    return layout.team.max(np.divide(layout.coarse.counts, widths))


class Level:
    """One cycle. Each rank factors the block of its own unknowns."""

    iterations = 1

    def __init__(
        self,
        matrix: SharedMatrix,
        grouping: Grouping,
        budget: float,
        rings: int,
        above: Sequence[int] = (),
    ) -> None:
        self.matrix, team = matrix, matrix.team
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
        self._next = _next_inverse(below, coarser, budget, -(-rings // 3), [*above, matrix.total])
        self._weight = min(_OVERCORRECTION, _TOP / self._next.top)
        self.is_last = isinstance(self._next, BandInverse | PetscInverse)
        self.top = self._weight * self._next.top

    def factor(self, raised: np.ndarray) -> np.ndarray:
        size = self.matrix.size
        lower = self._lower.copy()
        pivots, lost = self.diagonal * (1 + SHIFTS[0] + raised), np.zeros(size, np.uint8)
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
        if not self.matrix.team.any(lost.any()):
            self._triangles = [Blocks.transposed(t, self._counts) for t in (lower, lower.T.tocsr())]
            self._inverse = 1 / pivots[:, None]
        return lost > 0

    def _strong_lower(self) -> sp.csr_matrix:
        """The strictly lower triangle of the rank's block, without its weak entries."""
        local, size, root = self.matrix.local, self.matrix.size, np.sqrt(self.diagonal)
        rows = np.arange(size, dtype=np.int32).repeat(np.diff(local.indptr))
        kept = np.flatnonzero(local.indices < rows)
        rows, columns, values = rows[kept], local.indices[kept], local.data[kept]
        kept = np.abs(values) > _WEAK * root[rows] * root[columns]
        return sp.csr_matrix((values[kept], (rows[kept], columns[kept])), (size, size))

    def damp(self, weight: float) -> None:
        self._inverse *= weight

    def noise(self) -> np.ndarray:
        values = np.random.default_rng(self.matrix.team.rank).uniform(-1, 1, self.matrix.size)
        return (values * np.sqrt(self.diagonal))[:, None]

    def multiply(self, vector: np.ndarray) -> np.ndarray:
        return self._blocks.restrict(self.matrix.with_ghosts(vector))

    def smooth(self, residual: np.ndarray) -> np.ndarray:
        result = residual.copy()
        self._triangles[0].substitute(result, upper=False)
        result *= self._inverse
        self._triangles[1].substitute(result, upper=True)
        return result

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        values = self.smooth(loads)
        below = self._prolongation.restrict(loads - self.multiply(values))
        self._prolongation.prolong(self._weight * self._next(below), values)
        values += self.smooth(loads - self.multiply(values))
        return values

    def describe(self) -> str:
        return f"icc on {self.matrix.total:,}, {self._next.describe()}"

    def destroy(self) -> None:
        self._next.destroy()


class Twice:
    """Two visits to a level, weighted as in Chebyshev's iteration.

    Each further level of a plain V-cycle costs many steps; with these visits it costs few.
    """

    iterations = 1

    def __init__(self, level: Level) -> None:
        self._level = level
        least = _LEAST_ON_LAST if level.is_last else _LEAST
        middle, half = (level.top * (1 + sign * least) / 2 for sign in (1, -1))
        self._roots = middle + half / math.sqrt(2), middle - half / math.sqrt(2)
        self.top = 1 + 1 / (2 * (middle / half) ** 2 - 1)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        values = self._level(loads) / self._roots[0]
        return values + self._level(loads - self._level.multiply(values)) / self._roots[1]

    def describe(self) -> str:
        return f"twice {self._level.describe()}"

    def destroy(self) -> None:
        self._level.destroy()
