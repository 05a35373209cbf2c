"""Answers from the fine grid: on their own, or to measure other answers against."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..case.loads import CheckedLoad
from ..discrete.batch import Batch
from ..discrete.solved_load import Answer
from ..parallel.monitor import Monitor
from .fine import FINE_ENOUGH, FINE_GOAL
from .steady import solve_loads
from .system import LinearSystem

_GOAL_WITH_RATES = 1e-10


def solve_exactly(system: LinearSystem, loads: Sequence[CheckedLoad], monitor: Monitor) -> Batch:
    """On a system that has only PETSc's fine solver."""
    goal = _GOAL_WITH_RATES if any(load.rates for load in loads) else FINE_GOAL
    return solve_loads(system, loads, goal, monitor, FINE_ENOUGH)[0]


def note_errors(
    answers: Sequence[Answer],
    loads: Sequence[CheckedLoad],
    batch: Batch,
    reference: LinearSystem,
    monitor: Monitor,
) -> None:
    """Give each answer its true errors. As for the estimate, energies leave out the offset."""
    operator, terminals = reference.operator, reference.terminals
    exact = dataclasses.replace(batch, fields=np.zeros((0, 0)))
    if batch.levels:  # the fine solver finds its own levels, and with them its own offsets
        own = solve_exactly(reference, loads, monitor)
        exact.fields, exact.levels = own.fields, own.levels
        for field, change in zip(exact.fields, own.offsets - batch.offsets, strict=True):
            field += change * operator.live
    else:
        reference.solve(exact, FINE_GOAL, monitor, FINE_ENOUGH)
    errors = Batch(
        batch.names, batch.loads, fields=batch.fields - exact.fields, hidden=batch.hidden
    )
    squares = errors.energy_norms(operator.network) ** 2
    if batch.levels:  # a tie's error is that of `u` less that of its level
        pairs = zip(batch.levels, exact.levels, strict=True)
        moves = np.array(
            [[a.get(n, 0.0) - b.get(n, 0.0) for n in terminals.names] for a, b in pairs]
        )
        pulled = operator.team.sum([terminals.pulls @ field for field in errors.fields])
        squares += (moves * (terminals.ties * moves - 2 * pulled)).sum(axis=1)
    energy, scale = np.sqrt(np.maximum(squares, 0.0)), exact.energy_norms(operator.network)
    l2, l2_scale = operator.reader.l2_norms(errors), operator.reader.l2_norms(exact)
    for k, answer in enumerate(answers):
        answer.error_energy = float(energy[k] / (scale[k] or 1.0))
        answer.error_l2 = float(l2[k] / (l2_scale[k] or 1.0))
        answer.error = answer.shown(errors.fields[k].reshape(answer.field.shape))
