"""Estimate the error of fields, and iterate them to a tolerance, a batch of loads at once.

Every exact step of length `α` along a search direction lowers the squared energy error by
`α rᵀz`. So the steps' *gain* is a lower bound of the squared error at the start, and `rᵀz / λ`,
with the preconditioned operator's smallest eigenvalue `λ`, bounds what *remains*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..fem.operator import FineOperator
from .preconditioner import TwoLevel

_MAX_STEPS = 1000
_EXHAUSTED = 1e-24  # of the gain: below this the recursive residual is rounding noise


@dataclass(frozen=True, eq=False)
class Outcome:
    """Per load. Errors are relative to the energy norm of the final field."""

    first_error: np.ndarray  # estimate for the field that was passed in
    last_error: np.ndarray  # estimate for the final field
    steps: np.ndarray
    converged: np.ndarray


def refine(
    fields: np.ndarray,
    loads: np.ndarray,
    tolerance: float,
    operator: FineOperator,
    preconditioner: TwoLevel,
    *,
    sharp: bool,
) -> Outcome:
    """Improve `fields` in place until each is shown to be within `tolerance`, or stalls.

    A field is accepted only by a cycle that starts from its true residual and finds little to
    gain, so rounding in the recurrences cannot pass for convergence. With `sharp`, that cycle
    runs on until its gain is also a good estimate.
    """
    count = len(fields)
    gains, last, norms = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    steps, converged = np.zeros(count, int), np.zeros(count, bool)
    live = np.arange(count)
    while len(live):
        norms[live] = operator.energy_norms(fields[live])
        # A field with no energy has no scale yet: its own gain then sets the goal.
        goals = (tolerance * norms[live]) ** 2
        cycle = _Cycle(preconditioner, operator.residual(loads[live], fields[live]), goals, sharp)
        bound = cycle.gain + cycle.remainder
        accepted = bound <= goals
        progress = (cycle.gain < last[live] / 2) & (steps[live] < _MAX_STEPS) & np.isfinite(bound)
        gains[live] += cycle.gain
        last[live] = cycle.gain
        converged[live] = accepted
        going = ~accepted & progress
        live = live[going]
        if len(live):
            fields[live] += cycle.corrections(going)
            steps[live] += np.maximum(cycle.steps[going], 1)
    scale = np.where(norms > 0, norms, 1.0)
    return Outcome(np.sqrt(gains) / scale, np.sqrt(last) / scale, steps, converged)


class _Cycle:
    """One run of deflated CG on the skeleton, from fine residuals. `goals` are squared errors."""

    def __init__(
        self, preconditioner: TwoLevel, residuals: np.ndarray, goals: np.ndarray, sharp: bool
    ) -> None:
        self._traces = traces = preconditioner.traces
        team = traces.layout.team
        packed = traces.pack(residuals)
        self._bubbles = preconditioner.bubbles(packed)
        residual = traces.condense(packed, harmonic=True)
        self._solution = solution = preconditioner.coarse.solve(residual)
        self.gain = team.sum(np.einsum("ij,ij->i", packed, self._bubbles))
        self.gain += np.abs(traces.dot(residual, solution))
        self.remainder = np.zeros_like(self.gain)
        self.steps = np.zeros(len(goals), int)
        del packed, residuals
        residual -= preconditioner.stiffness(solution)

        live = np.arange(len(goals))
        lanczos = _Lanczos(len(goals), preconditioner.smallest_eigenvalue)
        direction, previous = np.zeros_like(residual), np.ones(len(goals))
        for step in range(_MAX_STEPS + 1):
            smoothed = preconditioner.deflated(residual)
            product = traces.dot(residual, smoothed)
            self.remainder[live] = np.abs(product) / team.min(lanczos.smallest(live))
            self.steps[live] = step
            going = (product > 0) & ~_enough(
                self.gain[live], self.remainder[live], goals[live], sharp
            )
            if not going.all() or step == _MAX_STEPS:
                self._solution[:, live] = solution
                if not going.any() or step == _MAX_STEPS:
                    return
                live, product, previous = live[going], product[going], previous[going]
                solution, residual, direction, smoothed = (
                    vectors.compress(going, axis=1)
                    for vectors in (solution, residual, direction, smoothed)
                )
            ratio = product / previous
            direction *= ratio
            direction += smoothed
            image = preconditioner.stiffness(direction)
            length = product / np.maximum(np.abs(traces.dot(direction, image)), 1e-300)
            solution += np.multiply(direction, length, out=smoothed)
            residual -= np.multiply(image, length, out=image)
            self.gain[live] += length * product
            lanczos.note(live, length, ratio)
            previous = product

    def corrections(self, chosen: np.ndarray) -> np.ndarray:
        return self._traces.extend(self._solution.compress(chosen, axis=1), self._bubbles[chosen])


def _enough(gain: np.ndarray, remainder: np.ndarray, goal: np.ndarray, sharp: bool) -> np.ndarray:
    """Whether the starting field is judged, and if it fails, the corrected one should pass."""
    goal = np.where(goal > 0, goal, gain / 100)
    settled = remainder <= np.maximum(np.minimum(gain, goal) / 2, _EXHAUSTED * gain)
    return settled if sharp else settled | (gain + remainder <= goal)


class _Lanczos:
    """The smallest Ritz value of each load's CG run, never above a known cautious value."""

    def __init__(self, count: int, ceiling: float) -> None:
        self._coefficients: list[list[tuple[float, float]]] = [[] for _ in range(count)]
        self._ceiling = ceiling

    def note(self, loads: np.ndarray, lengths: np.ndarray, ratios: np.ndarray) -> None:
        for load, length, ratio in zip(loads, lengths, ratios, strict=True):
            self._coefficients[load].append((length, ratio))

    def smallest(self, loads: np.ndarray) -> np.ndarray:
        return np.array([self._smallest(np.array(self._coefficients[load])) for load in loads])

    def _smallest(self, coefficients: np.ndarray) -> float:
        if len(coefficients) < 2 or not np.isfinite(coefficients).all():
            return self._ceiling
        lengths, ratios = coefficients[:, 0], coefficients[1:, 1]
        diagonal = 1 / lengths + np.append(0.0, ratios / lengths[:-1])
        beside = np.sqrt(ratios) / lengths[:-1]
        ritz = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        # Ritz values approach the smallest eigenvalue from above.
        return min(self._ceiling, max(ritz / 2, 1e-16))
