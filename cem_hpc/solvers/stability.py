"""Make an incomplete Cholesky factor `M` safe to smooth with.

Q1 matrices of flat cells or rotated tensors are no M-matrices, so IC(0) may lose a pivot, or come
close. `M⁻¹ A` then has eigenvalues above 2, the smoother makes errors grow, and the cycle is no
longer definite. A lost pivot also leaves `M` far too large in places, where errors then linger
unseen. Mostly such faults belong to a few small spots, where a larger diagonal cures them.

A monotone factor has its eigenvalues below 2, whatever the ties (Meijerink and van der Vorst). Only
the overlap between ranks can spoil that, so it is tested on several ranks alone, and only once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError
from ..kernels import Replayed, do
from .cg import CgRecord, Iterate, conjugate_gradients
from .cycle import Matrix, Smoother
from .stopping import ResidualFalls
from .tuning import TUNING

_SHORT_VECTOR = 2**17
#: Factors a matrix with its diagonal raised by a share per row, and says which rows lost a pivot.
Factorization = Callable[[np.ndarray], tuple[Smoother, np.ndarray]]


@dataclass
class Verdict:
    """It is kept for matrices that differ only in their ties and fixed points."""

    weight: float | None = None  # with which a monotone factor has passed its test


def stable_smoother(
    matrix: Matrix,
    factor: Factorization,
    weight: float | None = None,
    verdict: Verdict | None = None,
) -> Smoother:
    """Raise the diagonal where the factor is unstable, until it is not. Collective.

    The smoother is damped by `weight`, or else as its largest eigenvalue requires.
    """
    raised, verdict = np.zeros(len(matrix.diagonal)), verdict or Verdict()
    known = TUNING.monotone_weight if matrix.team.size == 1 else verdict.weight
    for attempt in range(1, TUNING.most_repairs + 1):
        smoother, lost = factor(raised)
        if matrix.team.any(lost.any()):
            spots = _with_neighbours(lost, matrix)  # the cause is a small pivot nearby
        elif (is_monotone := attempt == 1 and smoother.is_monotone) and known:
            return smoother.damped(known)
        else:
            largest, spots = _unstable_rows(matrix, smoother)
            if largest <= TUNING.unstable_eigenvalue:
                weight = weight or min(1.0, TUNING.largest_eigenvalue / largest)
                if is_monotone:  # other ties may bring the largest eigenvalue close to 2
                    weight = verdict.weight = min(weight, TUNING.monotone_weight)
                return smoother.damped(weight)
        del smoother
        raised[spots] = np.maximum(3 * raised[spots], 0.1)
        if attempt >= TUNING.local_repairs:
            raised = np.maximum(raised, 0.01 * 3.0 ** (attempt - TUNING.local_repairs))
    raise ConvergenceError("no stable incomplete Cholesky factor was found for the smoother")


def noise(matrix: Matrix) -> np.ndarray:
    """A random residual that stirs all rows alike."""
    values = np.random.default_rng(matrix.team.rank).uniform(-1, 1, len(matrix.diagonal))
    return matrix.vector(values * np.sqrt(matrix.diagonal))


def _with_neighbours(rows: np.ndarray, matrix: Matrix) -> np.ndarray:
    for _ in range(2):  # in a cube of Q1, nodes along an edge are not linked
        spots = noise(matrix) * rows[:, None]
        image = np.zeros_like(spots)
        matrix.residual(np.zeros_like(spots), spots, image)
        rows = rows | (image[:, 0] != 0)
    return rows


def _unstable_rows(matrix: Matrix, smoother: Smoother) -> tuple[float, np.ndarray]:
    """The largest eigenvalue of `M⁻¹ A`, from below, and the rows that carry those too large.

    A few steps of CG on noise are steps of Lanczos's method, whose vectors are the smoothed
    residuals. Long ones would set the solver's peak memory, so they are kept only in a second run,
    once the first has found the factor unstable.
    """
    vectors: list[np.ndarray] = []
    is_short = matrix.team.max(len(matrix.diagonal)) <= _SHORT_VECTOR

    def lanczos(keeps_vectors: bool) -> CgRecord:
        def precondition(r: np.ndarray, z: np.ndarray, _: np.ndarray) -> None:
            smoother.presmooth(r, z)
            if keeps_vectors:
                do(lambda: vectors.append(z[:, 0].copy()))

        with np.errstate(all="ignore"):  # a factor that has broken down may overflow
            iterate = Iterate.from_zero(matrix, Replayed(precondition), noise(matrix))
            return conjugate_gradients(iterate, ResidualFalls(1e-5, TUNING.lanczos_steps))

    history = lanczos(keeps_vectors=is_short)
    if not np.isfinite(history.product[0]):
        if not is_short:
            lanczos(keeps_vectors=True)
        return math.inf, ~(np.abs(vectors[-1]) < 1e15)
    unstable = np.zeros(len(matrix.diagonal), bool)
    if not history.steps[0]:
        return 1.0, unstable
    diagonal, beside = history.lanczos_matrix(0)
    values, weights = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    if values[-1] > TUNING.unstable_eigenvalue and not is_short:
        lanczos(keeps_vectors=True)
    scales = np.array([step.product for step in history.of_lane[0]]) ** -0.5
    for column in weights.T[values > TUNING.unstable_eigenvalue]:
        energy = sum(map(np.multiply, column * scales, vectors)) ** 2 * matrix.diagonal
        unstable |= energy > 1e-3 * matrix.team.max(energy.max(initial=0.0))
    return float(values[-1]), unstable
