"""Make an incomplete Cholesky factor `M` safe to smooth with.

Q1 matrices of flat cells or rotated tensors are no M-matrices, so IC(0) may lose a pivot, or come
close. `M⁻¹ A` then has eigenvalues above 2, the smoother makes errors grow, and the cycle is no
longer definite. A lost pivot also leaves `M` far too large in places, where errors then linger
unseen. Mostly such faults belong to a few small spots, where a larger diagonal cures them.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..errors import ConvergenceError
from ..parallel.team import Team
from .lanczos import tridiagonal

_SAFE = 1.7  # the smoother is damped until its largest eigenvalue is this
_TOLERATED = 2.1  # beyond this, damping would cost more iterations than a new factor
_LANCZOS_STEPS = 10
_LOCAL_ROUNDS = 5  # after these, the whole diagonal is raised
_ROUNDS = 14


class Smoother(Protocol):
    """Vectors have the shape `(rows, 1)`. All methods are collective."""

    @property
    def diagonal(self) -> np.ndarray:
        """Of `A`; zero on rows that are another rank's, or no unknown."""

    def factor(self, raised: np.ndarray) -> np.ndarray:
        """Factor with the diagonal times `1 + raised`. Returns where a pivot was lost."""

    def noise(self) -> np.ndarray:
        """A random residual that stirs all rows alike."""

    def smooth(self, residual: np.ndarray) -> np.ndarray: ...
    def multiply(self, vector: np.ndarray) -> np.ndarray: ...
    def damp(self, weight: float) -> None: ...


def factor_safely(smoother: Smoother, team: Team) -> int:
    """Returns the number of factorizations that it took."""
    raised = np.zeros(len(smoother.diagonal))
    for attempt in range(_ROUNDS):
        lost = smoother.factor(raised)
        if team.any(lost.any()):
            spots = _with_neighbours(lost, smoother)  # the cause is a small pivot nearby
        else:
            largest, spots = _unstable_rows(smoother, team)
            if largest <= _TOLERATED:
                smoother.damp(min(1.0, _SAFE / largest))
                return attempt + 1
        raised[spots] = np.maximum(3 * raised[spots], 0.1)
        if attempt + 1 >= _LOCAL_ROUNDS:
            raised = np.maximum(raised, 0.01 * 3.0 ** (attempt + 1 - _LOCAL_ROUNDS))
    raise ConvergenceError("no stable incomplete Cholesky factor was found for the smoother")


def _with_neighbours(rows: np.ndarray, smoother: Smoother) -> np.ndarray:
    for _ in range(2):  # in a cube of Q1, nodes along an edge are not linked
        rows = rows | (smoother.multiply(smoother.noise() * rows[:, None])[:, 0] != 0)
    return rows


def _unstable_rows(smoother: Smoother, team: Team) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of `M⁻¹ A`, from below, and the rows that carry those too large."""
    own = smoother.diagonal[:, None] > 0

    def dot(left: np.ndarray, right: np.ndarray) -> float:
        return float(team.sum(np.sum(left * right, where=own, dtype=float)))

    lengths, ratios, vectors, residual = [], [], [], smoother.noise()
    direction, previous, first = np.zeros_like(residual), math.inf, 0.0
    with np.errstate(all="ignore"):  # a factor that has broken down may overflow
        for _ in range(_LANCZOS_STEPS):
            smoothed = smoother.smooth(residual)
            product = dot(residual, smoothed)
            first = first or product
            direction = smoothed + (product / previous) * direction
            image = smoother.multiply(direction)
            curvature = dot(direction, image)
            if not math.isfinite(product + curvature):
                return math.inf, ~(np.abs(smoothed[:, 0]) < 1e15)
            if product <= 1e-10 * first or curvature <= 0:
                break
            lengths.append(product / curvature)
            ratios.append(product / previous)
            vectors.append(smoothed[:, 0] / math.sqrt(product))
            residual, previous = residual - lengths[-1] * image, product
    unstable = np.zeros(len(residual), bool)
    if not lengths:
        return 1.0, unstable
    diagonal, beside = tridiagonal(lengths, ratios)
    values, weights = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    for column in weights.T[values > _TOLERATED]:
        energy = sum(map(np.multiply, column, vectors)) ** 2 * smoother.diagonal
        unstable |= energy > 1e-3 * team.max(energy.max(initial=0.0))
    return float(values[-1]), unstable
