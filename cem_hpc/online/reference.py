"""Answers from the fine grid: on their own, or to measure other answers against."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..case.definition import Definition
from ..case.loads import CheckedLoad
from ..case.method import Method
from ..discrete.answer import Answer, answers_of
from ..discrete.batch import Batch
from ..discrete.discretizations import OPERATORS
from ..discrete.sampling import sample
from ..kernels import WIDTHS
from ..parallel.layout import Layout
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from .doubts import Doubts, value_ranges
from .fine import FINE_ENOUGH, FINE_GOAL
from .iteration import Iteration
from .stage import Stage
from .steady import solve_loads, warn_of_schedules
from .system import LinearSystem

_GOAL_WITH_RATES = 1e-10


class FineStage(Stage):
    def __init__(self, problem: Definition, team: Team, discretization: str | None = None) -> None:
        layout = Layout(problem.grid, (1,) * problem.grid.dim, team)
        name = problem.discretization(Method(discretization=discretization).discretization)[0]
        operator = OPERATORS[name](sample(problem, layout, name), layout)
        operator.warn_of_medium()
        _ = (iteration := Iteration(operator)).fine  # it takes its memory before any batch
        super().__init__(LinearSystem(operator, iteration), (FINE_GOAL, FINE_ENOUGH))

    def solve(self, loads: Sequence[CheckedLoad], monitor: Monitor) -> Iterator[Answer]:
        system, doubts = self.system_for(loads), Doubts()
        warn_of_schedules(system, loads)
        self.operator.warn_of_loads(loads)
        for some in system.batches(loads, 4 * WIDTHS[-1]):
            with monitor.phase("solve"):
                batch = _exactly(system, some, monitor)
            with monitor.phase("norms"):
                answers = answers_of(some, batch, self.operator)
                doubts.examine(answers, value_ranges(self.operator, batch), [FINE_GOAL] * len(some))
            yield from answers
        doubts.warn()


def _exactly(system: LinearSystem, loads: Sequence[CheckedLoad], monitor: Monitor) -> Batch:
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
        own = _exactly(reference, loads, monitor)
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
