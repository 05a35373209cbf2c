"""The rules for when CG stops. They see only its `CgRecord`, so a test needs no matrix.

Errors here are squared, and in the energy norm.
"""

from __future__ import annotations

import numpy as np

from .cg import CgRecord, Decision

# The recursive residual drifts, so the true one replaces it whenever `rᵀz` has fallen by this.
_DRIFT = 1e-6
_MOST_SETBACKS = 3
_MOST_IDLE_CHECKS = 30  # true residuals in a row, within which `rᵀz` must halve
_NOISE = 1e-24  # of the gain: a recursive `rᵀz` below this is rounding
_LOOK_BACK = 100  # the error that remains is extrapolated from a fall of `rᵀz` by this factor


class ErrorBound:
    """The bound `rᵀz / λ`, with a cautious value for the smallest eigenvalue `λ`.

    `λ` is the lesser of a given `ceiling` and half the smallest Ritz value. Ritz values approach
    `λ` from above, so the ceiling covers the first steps, in which they are still far too high.
    """

    def __init__(self, lanes: int, ceiling: float) -> None:
        self.eigenvalue = np.full(lanes, ceiling)
        self._seen = np.zeros(lanes, int)  # the steps that its Ritz value has taken in

    def is_within(self, products: np.ndarray, goals: np.ndarray, history: CgRecord) -> np.ndarray:
        # A Ritz value can only lower `λ`, so it is computed only for the lanes that would pass.
        steps = history.steps
        for lane in np.flatnonzero((products <= goals * self.eigenvalue) & (steps > self._seen)):
            self._seen[lane] = steps[lane]
            cautious = max(history.smallest_ritz_value(lane) / 2, 1e-16)
            self.eigenvalue[lane] = min(self.eigenvalue[lane], cautious)
        return products <= goals * self.eigenvalue


class ToTolerance:
    """Accept a load when the bound from its **true** residual is within the relative tolerance.

    The recursive residual only says when to look: a lane that seems done waits, and once all wait,
    the true residual judges them. A lane that fails goes on. If the true residual has not fallen
    as the recursive one promised, that is a setback, and after three of them the lane has stalled.
    It has also if many true residuals in a row hardly fall, as they do at the level of rounding.
    """

    def __init__(self, lanes: int, tolerance: float, ceiling: float, most_steps: int) -> None:
        self.accepted = np.zeros(lanes, bool)
        self.bound = ErrorBound(lanes, ceiling)
        # The exact solution's norm may be less than the field's, by the error.
        self._share = (tolerance / (1 + tolerance)) ** 2
        self._most_steps = most_steps
        self._moving = np.ones(lanes, bool)
        self._setbacks = np.zeros(lanes, int)
        #: Values of `rᵀz`: the one before the present one, the last true one, the least true one.
        self._previous, self._verified, self._best = np.full((3, lanes), np.inf)
        self._verified_gain = np.zeros(lanes)
        #: The true `rᵀz` when it last halved, and the true residuals since then.
        self._mark, self._idle = np.full(lanes, np.inf), np.zeros(lanes, int)

    def decide(self, history: CgRecord) -> Decision:
        decision = self._judge(history) if history.is_true else self._watch(history)
        self._previous = history.product
        return decision

    def _judge(self, history: CgRecord) -> Decision:
        product = history.product
        self.accepted = self.bound.is_within(product, self._share * history.energy, history)
        promised = ~self._moving | (self._previous < self._best / 4)
        self._setbacks += promised & (product >= self._best / 2)
        self._best, self._verified = np.minimum(self._best, product), product
        self._verified_gain = history.gain
        halved = product < self._mark / 2
        self._mark, self._idle = np.where(halved, product, self._mark), (self._idle + 1) * ~halved
        has_stalled = (self._setbacks >= _MOST_SETBACKS) | (self._idle >= _MOST_IDLE_CHECKS)
        self._moving = ~self.accepted & ~has_stalled & (product > 0)
        if history.passes >= self._most_steps or not self._moving.any():
            return Decision(np.zeros_like(self._moving))
        # Where the true residual is far above the recursive one, the old direction misleads.
        restart = product > 4 * self._previous
        return Decision(self._moving, self._should_verify(history), restart)

    def _watch(self, history: CgRecord) -> Decision:
        seems_done = self.bound.is_within(history.product, self._goals(history), history)
        self._moving = self._moving & ~seems_done & (history.product > 0)
        return Decision(self._moving, not self._moving.any() or self._should_verify(history))

    def _goals(self, history: CgRecord) -> np.ndarray:
        """From a zero field, the gain is all that is known of the solution's energy."""
        return self._share * np.maximum(history.energy, history.gain - self._verified_gain)

    def _should_verify(self, history: CgRecord) -> bool:
        """After this step: if it should be the last, which saves a cycle, or if drift may show."""
        product, moving = history.product, self._moving
        has_rate = np.isfinite(self._previous) & (self._previous > 0)
        rate = np.minimum(product / np.where(has_rate, self._previous, 1.0), 1.0)
        expected = np.where(has_rate, product * rate / 2, np.inf)
        return bool(
            self.bound.is_within(expected, self._goals(history), history)[moving].all()
            or (product < _DRIFT * self._verified)[moving].any()
            or history.passes + 1 >= self._most_steps
        )


def error_per_product(history: CgRecord) -> np.ndarray:
    """An estimate of the error that remains, divided by the present `rᵀz`.

    That ratio changes little from step to step. Over the last few steps the error fell by their
    gains, and `rᵀz` by a known amount, and the quotient of the two is the ratio.
    """
    ratios = np.ones(len(history.product))
    for lane, steps in enumerate(history.of_lane):
        high = [
            k for k, step in enumerate(steps) if step.product > _LOOK_BACK * history.product[lane]
        ]
        if recent := steps[max(high, default=0) :]:
            fall = max(recent[0].product - history.product[lane], recent[0].product / 2)
            ratios[lane] = sum(step.alpha * step.product for step in recent) / fall
    return ratios


class UntilEstimated:
    """Step until the error that may remain is under half the gain.

    The gain is then an estimate of the first field's error: it is too low, by at most a third.
    """

    def __init__(self, lanes: int, ceiling: float, most_steps: int) -> None:
        self.failed = np.zeros(lanes, bool)
        self._bound, self._most_steps = ErrorBound(lanes, ceiling), most_steps
        self._moving = np.ones(lanes, bool)

    def decide(self, history: CgRecord) -> Decision:
        product, gain = history.product, history.gain
        self.failed |= self._moving & np.isnan(product)
        is_known = self._bound.is_within(product, gain / 2, history)
        self._moving = self._moving & ~is_known & (product > _NOISE * gain)
        if history.passes >= self._most_steps:
            self.failed |= self._moving
            return Decision(np.zeros_like(self._moving))
        return Decision(self._moving)


class ResidualFalls:
    """Step until the recursive residual has fallen by a factor, in the preconditioner's norm."""

    def __init__(self, factor: float, most_steps: int) -> None:
        self.has_fallen = False
        self._factor, self._most_steps = factor, most_steps
        self._goals: np.ndarray | None = None

    def decide(self, history: CgRecord) -> Decision:
        if self._goals is None:
            self._goals = self._factor**2 * history.product
        self.has_fallen = bool((history.product <= self._goals).all())
        return Decision((history.product > self._goals) & (history.passes < self._most_steps))
