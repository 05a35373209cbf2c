"""The multigrid cycle, and what it asks of each level. All is collective.

A cycle is recorded and replayed, so all that it calls keeps the rules of `kernels/replay.py`.

Ye, Fu, Chung and Huang precondition finite volumes in a like way (arXiv 2403.19342).
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..kernels import call, combine, do, lane_vector
from ..parallel.team import Team
from .blocks.blocks import Blocks


class Matrix(Protocol):
    """A level's symmetric matrix `A`. It acts on lane vectors, in which each lane is one load."""

    @property
    def team(self) -> Team: ...

    @property
    def diagonal(self) -> np.ndarray:
        """It is zero on rows that are another rank's, or that have no unknown."""

    def residual(self, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """`out = b - A x`"""

    def new_direction(
        self, beta: np.ndarray, z: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """`p = z + beta p`, and then `q = A p`. Returns `pᵀ q`."""

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray: ...

    def correct(self, prolongation: Blocks, coefficients: np.ndarray, x: np.ndarray) -> None:
        """`x += P coefficients`"""

    def vector(self, values: np.ndarray) -> np.ndarray:
        """A vector of one lane, from a value for each row that is zero where `diagonal` is."""


class Smoother(Protocol):
    """An approximate factor `M` of a level's matrix `A`."""

    @property
    def is_monotone(self) -> bool:
        """Whether `M⁻¹` and `M - A` are known to have no negative entry."""

    def presmooth(self, b: np.ndarray, x: np.ndarray) -> None:
        """`x = M⁻¹ b`"""

    def postsmooth(self, b: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
        """`x += M⁻¹ (b - A x)`. It overwrites `work`."""

    def damped(self, weight: float) -> Smoother:
        """The smoother with `weight` times this `M⁻¹`."""


class CoarseSolver(Protocol):
    """An exact solver for the last level."""

    @property
    def iterations(self) -> int:
        """The most that any solve took; a direct one takes none."""

    def solve(self, b: np.ndarray) -> np.ndarray: ...
    def describe(self) -> str: ...
    def destroy(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Level:
    matrix: Matrix
    smoother: Smoother
    prolongation: Blocks  # from the next level to this one
    overcorrection: float  # the correction from the next level is multiplied by this
    #: One or two. The level is visited once for each, and the visit's result is multiplied by it.
    step_lengths: tuple[float, ...] = (1.0,)

    @property
    def dtype(self) -> Any:
        return self.prolongation.values.dtype


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Levels from the finest down, and the solver for what lies below the last of them."""

    levels: tuple[Level, ...]
    coarse_solver: CoarseSolver

    def below(self, level: Level) -> Hierarchy:
        return Hierarchy((level, *self.levels), self.coarse_solver)


def summed_products(a: np.ndarray, b: np.ndarray, counted: np.ndarray, team: Team) -> np.ndarray:
    """For each lane, `aᵀ b` over all ranks' `counted` rows."""
    products = np.empty(a.shape[1])
    do(products.fill, 0.0)
    call("dot", len(a), counted.view(np.uint8), a, b, products)
    return team.add_up(products)


def cycle(hierarchy: Hierarchy, depth: int, b: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
    """`x = B b`, for one visit `B` to the level at `depth`. It overwrites `work`."""
    _, correction = _descend(hierarchy, depth, b, x, work)
    _ascend(hierarchy.levels[depth], correction, b, x, work)


def half_cycle(
    hierarchy: Hierarchy, b: np.ndarray, x: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, Callable[[], None]]:
    """`bᵀ B b` on the finest level, and the call that completes `x = B b`.

    The way up mirrors the way down, so the product is known at the bottom.
    """
    level, (restricted, correction) = hierarchy.levels[0], _descend(hierarchy, 0, b, x, work)
    product = level.matrix.dot(x, b) + level.matrix.dot(x, work)
    product += level.matrix.team.sum(np.einsum("ij,ij->j", restricted, correction, dtype=float))
    return product, functools.partial(_ascend, level, correction, b, x, work)


def _descend(
    hierarchy: Hierarchy, depth: int, b: np.ndarray, x: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth into `x`, with its residual in `work`. Returns the next level's load and answer."""
    level = hierarchy.levels[depth]
    level.smoother.presmooth(b, x)
    level.matrix.residual(b, x, work)
    restricted = level.prolongation.restrict(work)
    return restricted, solve_roughly(hierarchy, depth + 1, restricted, level.overcorrection)


def _ascend(
    level: Level, correction: np.ndarray, b: np.ndarray, x: np.ndarray, work: np.ndarray
) -> None:
    level.matrix.correct(level.prolongation, correction, x)
    level.smoother.postsmooth(b, x, work)


def solve_roughly(
    hierarchy: Hierarchy, depth: int, b: np.ndarray, weight: float = 1.0
) -> np.ndarray:
    """`weight` times all visits to the level at `depth`. Below the last one the solve is exact."""
    is_last = depth == len(hierarchy.levels)
    if b.dtype != (dtype := np.float64 if is_last else hierarchy.levels[depth].dtype):
        return _cast(solve_roughly(hierarchy, depth, _cast(b, dtype), weight), b.dtype)
    if is_last:
        x = hierarchy.coarse_solver.solve(b)
        return combine(weight, x, 0.0, x, x)
    level = hierarchy.levels[depth]
    (first, *later), x, work = level.step_lengths, _like(b), _like(b)
    cycle(hierarchy, depth, b, x, work)
    if (factor := first if later else first * weight) != 1:
        combine(factor, x, 0.0, x, x)
    for length in later:
        residual, change = _like(b), _like(b)
        level.matrix.residual(b, x, residual)
        cycle(hierarchy, depth, residual, change, work)
        combine(weight, x, weight * length, change, x)
    return x


def _like(vector: np.ndarray, dtype: Any = None) -> np.ndarray:
    return lane_vector(len(vector), vector.shape[1], dtype or vector.dtype)


def _cast(vector: np.ndarray, dtype: Any) -> np.ndarray:
    do(np.copyto, result := _like(vector, dtype), vector)
    return result
