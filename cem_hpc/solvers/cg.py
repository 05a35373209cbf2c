"""Preconditioned conjugate gradients, for a batch of loads in step. All is collective.

Each lane of the vectors is one load with a CG of its own, and all numbers here are per lane.
`r` is the residual and `z = B r` its image under the preconditioner. Two facts about their
*product* `rᵀz` tell the rules in `stopping.py` how large the error is:

- A step of length `α` lowers the squared energy error by exactly `α rᵀz`, its *gain*.
- The squared error is at most `rᵀz / λ`, with the smallest eigenvalue `λ` of `B A`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from ..kernels import Replayed, call, zeros
from .cycle import Matrix

#: Fills its second vector with `B` times its first, and may overwrite its third.
Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
#: The same, but it stops once it knows `rᵀz`. It returns that, and the call that finishes `z`.
Shortcut = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, Callable[[], None]]]


class Iterate(NamedTuple):
    """The vectors of a CG. They are in the matrix's precision, but `x` may be in double."""

    matrix: Matrix
    precondition: Preconditioner
    x: np.ndarray
    r: np.ndarray
    z: np.ndarray
    p: np.ndarray  # the direction; finite, even before the first step
    q: np.ndarray  # `A p`
    #: CG solves for `scale` times `x`, which keeps single precision far from its limits.
    scale: np.ndarray | float = 1.0
    #: Computes `r` anew from `x`, and returns the energy of `scale` times `x`.
    recompute_residual: Callable[[], np.ndarray] | None = None
    #: For a CG that will mostly end after one step, and whose last `z` is of no use.
    shortcut: Shortcut | None = None

    @classmethod
    def from_zero(cls, matrix: Matrix, precondition: Preconditioner, b: np.ndarray) -> Iterate:
        """It overwrites `b`."""
        return cls(matrix, precondition, zeros(b.shape), b, *zeros((3, *b.shape), b.dtype))


class Step(NamedTuple):
    product: float  # `rᵀz` before the step
    beta: float  # the share of the last direction in this one
    alpha: float  # the length


class CgRecord:
    """What a CG has seen so far."""

    def __init__(self, lanes: int) -> None:
        self.of_lane: list[list[Step]] = [[] for _ in range(lanes)]
        self.passes = 0  # the steps that any lane took
        self.gain = np.zeros(lanes)  # the sum of all steps' gains
        #: The present `rᵀz`. It is NaN where rounding has broken the preconditioner.
        self.product = np.zeros(lanes)
        #: Whether `r` was just computed from `x`, and not by CG's recurrence, which drifts.
        self.is_true = False
        self.energy = np.zeros(lanes)  # `xᵀ A x`, at the last true residual

    @property
    def steps(self) -> np.ndarray:
        return np.array([len(steps) for steps in self.of_lane])

    def lanczos_matrix(self, lane: int) -> tuple[np.ndarray, np.ndarray]:
        """Its diagonal and the entries beside that. Its eigenvalues are Ritz values of `B A`."""
        _, betas, alphas = np.transpose(self.of_lane[lane])
        carried = betas[1:] / alphas[:-1]
        return 1 / alphas + np.append(0.0, carried), -np.sqrt(carried / alphas[:-1])

    def smallest_ritz_value(self, lane: int) -> float:
        diagonal, beside = self.lanczos_matrix(lane)
        return float(lapack.dsterf(diagonal, beside)[0][0] if len(beside) else diagonal[0])


class Decision(NamedTuple):
    """What CG does next. It ends when no lane is `moving` and no residual is to be verified."""

    moving: np.ndarray  # the lanes that take a step
    verify: bool = False  # whether the true residual is computed after that step
    restart: np.ndarray | bool = False  # the lanes whose step forgets the last direction


class StoppingRule(Protocol):
    def decide(self, history: CgRecord) -> Decision:
        """It is called once for each new `rᵀz`."""


def conjugate_gradients(it: Iterate, rule: StoppingRule) -> CgRecord:
    """Improve `it.x` until the rule says stop. `it.r` then belongs to the final `x`.

    So does `it.z`, unless there is a `shortcut`.
    """
    history = CgRecord(it.x.shape[1])
    verify = it.recompute_residual is not None
    new_direction, beta = Replayed(it.matrix.new_direction), np.zeros(it.x.shape[1])
    previous = np.full(it.x.shape[1], np.inf)  # the last step's `rᵀz`; infinity makes `β` zero
    while True:
        if verify:
            assert it.recompute_residual is not None
            history.energy = it.recompute_residual()
        if it.shortcut and history.passes:
            product, finish = it.shortcut(it.r, it.z, it.q)
        else:
            it.precondition(it.r, it.z, it.q)
            product, finish = it.matrix.dot(it.r, it.z), lambda: None
        is_sound = (product >= 0) & (product < np.inf)
        history.product, history.is_true = np.where(is_sound, product, np.nan), verify
        moving, verify, restart = rule.decide(history)
        if not moving.any() and not verify:
            return history
        product = np.where(moving, product, 0.0)
        if moving.any():
            finish()
            beta[:] = np.where(restart, 0.0, product / previous)
            moving = _step(it, history, product, beta, new_direction(beta, it.z, it.p, it.q))
        previous = np.where(moving, product, np.inf)


def _step(
    it: Iterate, history: CgRecord, product: np.ndarray, beta: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Move the lanes whose `product` is not zero. Returns those that could move."""
    moved = (product > 0) & (curvature > 0) & (curvature < np.inf)
    alpha = np.divide(product, curvature, out=np.zeros(len(product)), where=moved)
    if it.x.dtype == np.float64:
        call("advance", len(it.x), alpha / it.scale, it.p, it.x, alpha, it.q, it.r)
    else:
        call("add_multiple", len(it.x), alpha / it.scale, it.p, it.x)
        call("add_multiple", len(it.r), -alpha, it.q, it.r)
    history.passes += 1
    history.gain = history.gain + alpha * product
    taken = map(Step, product.tolist(), beta.tolist(), alpha.tolist())
    for steps, step in itertools.compress(zip(history.of_lane, taken, strict=True), moved.tolist()):
        steps.append(step)
    return moved
