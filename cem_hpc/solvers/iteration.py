"""Iterate fields to a tolerance, and estimate their errors. Both are collective.

Fields and loads have the shape `(loads, local nodes)`; errors are relative, in the energy norm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.calls import chunks
from .cg import Run
from .preconditioner import Preconditioner

MAX_STEPS = {"float32": 150, "float64": 5000}
_REFRESH = (
    1e-6  # the recursive residual drifts, so it is replaced whenever `rᵀz` has fallen by this
)
_EXHAUSTED = 1e-24  # of the gain: below this the recursive residual is rounding noise
# An estimate is relative to the exact solution's norm, so a very poor field is first improved,
# on a copy, until it gives that norm to within this.
_NORM_ACCURACY = 0.1


class Outcome(NamedTuple):
    steps: np.ndarray
    converged: np.ndarray
    error: np.ndarray  # its bound; for the message about a stall


def refine(
    fields: np.ndarray, loads: np.ndarray, tolerance: float, preconditioner: Preconditioner
) -> Outcome:
    """Improve `fields` in place until each is shown to be within `tolerance`, or stalls.

    A field is accepted only from its true residual, so rounding in the recurrences cannot pass
    for convergence. What single precision does not finish goes on in double precision.
    """
    operator, count = preconditioner.operator, len(fields)
    if operator.is_singular:
        operator.pieces.slacken(fields)
    total = Outcome(np.zeros(count, int), np.zeros(count, bool), np.zeros(count))
    for part in chunks(count):
        while True:
            precision = np.dtype(preconditioner.cycle.dtype).name
            run = Run(preconditioner, fields[part], loads[part])
            found = Outcome(
                *(
                    x[: part.stop - part.start]
                    for x in _iterate(run, tolerance, MAX_STEPS[precision])
                )
            )
            if precision == "float64" or np.isfinite(found.error).all():
                preconditioner.rows.stencil.to_fields(run.x, fields[part])
            total.steps[part] += found.steps
            total.converged[part], total.error[part] = found.converged, found.error
            if precision == "float64" or found.converged.all():
                break
            del run
            preconditioner.use_double()
    return total


def _iterate(run: Run, tolerance: float, most: int) -> Outcome:
    share = (tolerance / (1 + tolerance)) ** 2  # the exact norm may be less than ours by the error
    best, last = np.full((2, run.lanes), np.inf)  # `rᵀz`: the least true one, and the one before
    strikes, live, step = np.zeros(run.lanes, int), np.ones(run.lanes, bool), 0
    while True:
        norms, products = run.refresh(), run.precondition()
        accepted = run.remains_below(products, share * norms)
        # The recurrence had promised progress that the true residual does not show.
        strikes += ((last < best / 4) | ~live) & (products >= best / 2)
        run.forget(products > 4 * last)
        best, start = np.minimum(best, products), products
        live = ~accepted & (strikes < 3) & (products > 0)
        if not live.any() or step >= most:
            errors = np.sqrt(run.remains(products) / np.where(norms > 0, norms, 1.0))
            return Outcome(run.steps, accepted, errors)
        gain = np.zeros(run.lanes)
        while True:
            gain += run.step(live)
            step += 1
            goals = share * np.maximum(norms, gain)
            # If this step should be the last, go straight to the true residual.
            expected = products * np.minimum(products / np.where(last > 0, last, 1.0), 1.0) / 2
            expected[np.isinf(last)] = np.inf
            last = products
            done = run.remains_below(expected, goals)
            if done[live].all() or (products < _REFRESH * start)[live].any() or step >= most:
                break
            products = run.precondition()
            live &= ~run.remains_below(products, goals) & (products > 0)
            if not live.any():
                last = products
                break


class Estimate(NamedTuple):
    errors: np.ndarray  # NaN where none could be found
    corrections: np.ndarray  # what the steps would add to each field


def estimate(fields: np.ndarray, loads: np.ndarray, preconditioner: Preconditioner) -> Estimate:
    """The gain of steps from `fields`, a lower bound, once what may remain is small beside it."""
    operator = preconditioner.operator
    if operator.is_singular:
        fields = fields.copy()
        operator.pieces.slacken(fields)
    gains, norms = np.zeros((2, len(fields)))
    corrections = np.zeros_like(fields)
    for part in chunks(len(fields)):
        while True:
            precision = np.dtype(preconditioner.cycle.dtype).name
            run = Run(preconditioner, fields[part], loads[part])
            norms[part], gains[part] = (
                x[: part.stop - part.start] for x in _gain(run, MAX_STEPS[precision])
            )
            if precision == "float64" or np.isfinite(gains[part]).all():
                break
            del run
            preconditioner.use_double()
        preconditioner.rows.stencil.to_fields(run.x, corrections[part])
    if len(poor := np.flatnonzero(gains > _NORM_ACCURACY**2 * norms)):
        better = fields[poor] + corrections[poor]
        found = refine(better, loads[poor], _NORM_ACCURACY, preconditioner).converged
        norms[poor] = np.where(found, operator.energy_norms(better) ** 2, np.nan)
        corrections[poor] = better - fields[poor]
        gains[poor] = np.maximum(gains[poor], operator.energy_norms(corrections[poor]) ** 2)
    return Estimate(np.sqrt(gains / np.where(norms == 0, 1.0, norms)), corrections)


def _gain(run: Run, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The fields' squared norms and errors. `run.x` ends as their corrections."""
    norms, gain = run.refresh(), np.zeros(run.lanes)
    run.x[:] = 0.0
    live = np.ones(run.lanes, bool)
    for _ in range(most):
        products = run.precondition()
        gain[live & np.isnan(products)] = np.nan
        live &= ~run.remains_below(products, gain / 2) & (products > _EXHAUSTED * gain)
        if not live.any():
            break
        gain += run.step(live)
    run.catch_up()
    return norms, np.where(live, np.nan, gain)
