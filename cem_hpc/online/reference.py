"""Answers from the fine grid: on their own, or to measure other answers against."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..case.definition import Definition
from ..case.loads import CheckedLoad
from ..case.method import Method
from ..discrete.answer import Answer, answers_of, centre
from ..discrete.discretizations import OPERATORS
from ..discrete.loads import LoadBatch, assemble_loads
from ..discrete.sampling import sample
from ..kernels import WIDTHS
from ..parallel.layout import Layout
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..solvers.network.network import Anchors
from ..solvers.solver import Outcome
from .conductances import Conductances
from .doubts import Doubts, value_ranges
from .fine import FineSolver
from .rates import hold_rates
from .stage import Stage

_GOAL_WITH_RATES = 1e-10


class FineStage(Stage):
    def __init__(self, problem: Definition, team: Team, discretization: str | None = None) -> None:
        layout = Layout(problem.grid, (1,) * problem.grid.dim, team)
        name = problem.discretization(Method(discretization=discretization).discretization)[0]
        super().__init__(OPERATORS[name](sample(problem, layout, name), layout))
        self.operator.warn_of_medium()
        self._fine = self.own(FineSolver(self.operator))

    def solve(self, loads: Sequence[CheckedLoad], monitor: Monitor) -> Iterator[Answer]:
        self.check_steady(loads)
        doubts = Doubts()
        self.warn_of_loads(loads)
        for some in self.in_batches(loads, 4 * WIDTHS[-1], on_fine_grid=True):
            with monitor.phase("solve"):
                if any(load.rates for load in some):
                    batch, fields, levels = hold_exactly(some, self.conductances, monitor)
                else:
                    batch, levels = assemble_loads(some, self.operator), []
                    fields = self._fine.solve(batch)
            with monitor.phase("norms"):
                answers = answers_of(batch, fields, self.operator, levels)
                ranges = value_ranges(self.operator, fields, batch.hidden)
                for answer, ends in zip(answers, ranges, strict=True):
                    doubts.examine(answer, ends)
            yield from answers
        doubts.warn()

    def to_tolerance(
        self, fields: np.ndarray, loads: np.ndarray, tolerance: float, anchors: Anchors | None
    ) -> Outcome:
        return self._fine.to_tolerance(fields, loads, tolerance, anchors)

    def improve(self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None) -> None:
        self.check_open()
        self._fine.improve(fields, loads, anchors)


def hold_exactly(
    loads: Sequence[CheckedLoad], conductances: Conductances, monitor: Monitor
) -> tuple[LoadBatch, np.ndarray, list[dict[str, float]]]:
    """As `FineSolver.solve` does it, for loads with rates. Gives their levels too."""
    batch, fields, outcome, levels = hold_rates(loads, conductances, _GOAL_WITH_RATES, monitor)
    FineSolver.check(outcome)
    centre(batch, fields, conductances.terminals.operator)
    return batch, fields, levels


def note_errors(
    answers: Sequence[Answer], batch: LoadBatch, fields: np.ndarray, exact: np.ndarray
) -> None:
    """Give each answer its true errors. As for the estimate, energies leave out the offset."""
    operator, errors = answers[0].operator, fields - exact
    energy, energy_scale = (
        operator.energy_norms(errors),
        operator.energy_norms(exact, batch.anchors),
    )
    l2 = operator.l2_norms(errors, batch.hidden)
    l2_scale = operator.l2_norms(exact, batch.hidden, batch.offsets)
    for k, answer in enumerate(answers):
        answer.error_energy = float(energy[k] / (energy_scale[k] or 1.0))
        answer.error_l2 = float(l2[k] / (l2_scale[k] or 1.0))
        answer.error = answer.shown(errors[k].reshape(answer.field.shape))


def note_errors_with_rates(
    answers: Sequence[Answer],
    loads: Sequence[CheckedLoad],
    batch: LoadBatch,
    fields: np.ndarray,
    fine: Conductances,
    monitor: Monitor,
) -> None:
    """The fine solver finds its own levels. A tie's error is that of `u` less that of its level."""
    terminals, operator = fine.terminals, fine.terminals.operator
    own, exact, levels = hold_exactly(loads, fine, monitor)
    for field, theirs, ours in zip(exact, own.boundary, batch.boundary, strict=True):
        field += (theirs.offset - ours.offset) * operator.live
    note_errors(answers, batch, fields, exact)
    scales = operator.energy_norms(exact, batch.anchors)
    for answer, errors, found, scale in zip(answers, fields - exact, levels, scales, strict=True):
        moves = np.array([answer.levels.get(n, 0.0) - found.get(n, 0.0) for n in terminals.names])
        change = moves @ (terminals.ties * moves - 2 * operator.team.sum(terminals.pulls @ errors))
        answer.error_energy = math.sqrt(
            max((answer.error_energy or 0) ** 2 + change / (scale or 1) ** 2, 0)
        )
