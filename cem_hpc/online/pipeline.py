"""The online stage, from loads to their answers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..case.definition import Definition
from ..case.loads import CheckedLoad, Load
from ..case.method import Method
from ..case.reader import data_files
from ..checks import check_tolerance
from ..discrete.discretizations import OPERATORS
from ..discrete.sampling import sample
from ..discrete.solved_load import Answer, answers_of
from ..errors import CemError, InputError
from ..kernels import WIDTHS
from ..multiscale.basis.basis import Basis
from ..parallel.layout import Layout
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from .accuracy_warnings import Doubts, notable_moves, value_ranges
from .fine import FINE_ENOUGH, FINE_GOAL
from .iteration import Iteration
from .readings import Outflows, readings_of
from .reference import note_errors, solve_exactly
from .steady import WELL_TOLERANCE, in_batches, solve_loads, warn_of_schedules
from .system import LinearSystem

_Part = TypeVar("_Part")
_UNREST = 0.005  # of a field's range: a tenth of the move of a point that gets a warning


@dataclass(frozen=True)
class Demands:
    """What is asked of each answer."""

    tolerance: float | None = None  # infinity accepts any answer that the basis gives
    estimate: bool = True
    reference: bool = False
    warn: bool = True  # of answers that may mislead

    def __post_init__(self) -> None:
        if self.tolerance not in (None, math.inf):
            check_tolerance(self.tolerance)


class Stage:
    """What a model keeps between calls. It takes over `system`. All methods are collective.

    `weights` are the tolerance for the weights of `Outflows`, and the error that is enough.
    """

    def __init__(self, system: LinearSystem, weights: tuple[float, float]) -> None:
        self.system, self.operator, self._weights = system, system.operator, weights
        #: The files that the problem and the loads so far came from.
        self.inputs = set(self.operator.subdomain.inputs)
        #: What a solution file records about the solver.
        self.provenance: dict[str, Any] = {"case": "", "summary": None, "probes": []}
        self.provenance["inputs"] = self.inputs
        self._parts: list[Any] = []

    def own(self, part: _Part) -> _Part:
        """Have `close` destroy `part`, before the parts that were owned earlier."""
        self.check_open()
        self._parts.append(part)
        return part

    def close(self) -> None:
        self.system.close()
        while self._parts:
            self._parts.pop().destroy()

    def __enter__(self: _Part) -> _Part:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        # Any other exception may be this rank's alone, and freeing would wait for the rest.
        if error is None or isinstance(error, CemError):
            self.close()

    def check_open(self) -> None:
        self.system.check_open()

    def resolve(self, loads: Iterable[Load]) -> list[CheckedLoad]:
        return self.operator.terminals.resolve(loads)

    def system_for(self, loads: Sequence[CheckedLoad]) -> LinearSystem:
        """The system, once the files of these loads are among the `inputs`."""
        self.check_open()
        if not loads:
            raise InputError("there is no load to solve")
        self.inputs.update(path.resolve() for path in data_files(None, loads))
        return self.system

    def side_fluxes(self, answers: Sequence[Answer]) -> list[dict[str, float]]:
        """A history knows its own."""
        known = [dict(answer.outflows) for answer in answers if answer.outflows is not None]
        return known or self._outflows.of(answers)

    @cached_property
    def _outflows(self) -> Outflows:
        return Outflows(self.system, *self._weights)


class OnlineStage(Stage):
    """It takes over `basis`, and destroys it when closed."""

    def __init__(self, basis: Basis, monitor: Monitor, coarse: str = "auto") -> None:
        self._usual = basis.settings.kind.tolerance or math.inf
        # A flux is off by the product of its field's error and its weight's. An answer that was
        # not iterated has a large error, so its flux needs a good weight to be alike on any ranks.
        weights = 1e-3 if self._usual < math.inf else 1e-7
        super().__init__(LinearSystem.of(basis, monitor, coarse), (weights, 1e-2))
        self.basis = self.own(basis)
        self.info = {**basis.summary(), **self.system.describe(), "coarse_iterations": 0}
        self.provenance |= {"case": basis.case_text, "summary": self.info, "probes": basis.probes}

    def solve(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[Answer]:
        """The answers in the loads' order, computed a batch at a time."""
        return itertools.chain.from_iterable(self._solved(loads, demands, monitor))

    def read(
        self,
        loads: Sequence[CheckedLoad],
        demands: Demands,
        probes: Sequence[Sequence[float]],
        monitor: Monitor,
    ) -> Iterator[tuple[Answer, dict[str, Any]]]:
        """The same, each with its `readings_of`."""
        for answers in self._solved(loads, demands, monitor):
            with monitor.phase("readings"):
                readings = readings_of(answers, self.side_fluxes(answers), probes)
            yield from zip(answers, readings, strict=True)
            del answers  # they would stay while the next batch is solved

    def _solved(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[list[Answer]]:
        """The solvers take their memory first, and the batches fit in what is left."""
        system, doubts = self.system_for(loads), Doubts(self.basis)
        if demands.warn:
            self.operator.warn_of_loads(loads)
        warn_of_schedules(system, loads)
        iterates = any(self._goal(demands, load) < math.inf for load in loads)
        if demands.estimate or iterates:
            system.prepare(monitor, for_estimates=not iterates)
        if demands.reference:
            with monitor.phase("reference"):
                _ = system.reference
        for some in in_batches(system, loads, demands.reference):
            yield self._answers(some, demands, doubts, monitor)
        doubts.warn()

    def _answers(
        self, loads: Sequence[CheckedLoad], demands: Demands, doubts: Doubts, monitor: Monitor
    ) -> list[Answer]:
        system, goals = self.system, [self._goal(demands, load) for load in loads]
        with monitor.phase("solve"):
            batch, outcome = solve_loads(system, loads, goals, monitor)
        with monitor.phase("norms"):
            ranges = value_ranges(self.operator, batch)
        errors, energy = outcome.estimate, np.where(outcome.accepted, outcome.energy, np.nan)
        # An iterated load knows its error, unless some of its points are still on the move.
        doubtful, corrections = np.flatnonzero(~outcome.accepted | (outcome.unrest > _UNREST)), {}
        if demands.estimate and len(doubtful):
            with monitor.phase("estimate"):
                found = system.estimate(batch.some(doubtful), notable_moves(ranges)[doubtful])
            errors[doubtful], energy[doubtful] = found.errors, found.energy
            corrections = {int(doubtful[k]): move for k, move in found.corrections.items()}
            del found
        with monitor.phase("norms"):
            answers = answers_of(loads, batch, self.operator, energy)
        for answer, steps, error, goal in zip(answers, outcome.steps, errors, goals, strict=True):
            answer.iterations, answer.tolerance = int(steps), goal
            answer.estimate = float(error) if demands.estimate else None
        with monitor.phase("estimate" if demands.estimate else "norms"):
            if demands.warn:
                doubts.examine(answers, ranges, goals, corrections)
                doubts.examine_controls(system, loads, batch)
            del corrections
        if demands.reference:
            with monitor.phase("reference"):
                note_errors(answers, loads, batch, system.reference, monitor)
        self.info.update(system.describe())  # the fine solver may have taken over by now
        return answers

    def _goal(self, demands: Demands, load: CheckedLoad) -> float:
        """The tolerance that `load` is iterated to; infinity leaves it at the basis's answer."""
        if demands.tolerance is not None and demands.tolerance < math.inf:
            return demands.tolerance
        if demands.tolerance is None:
            has_peaks = bool(load.rates or load.wells)
        else:  # without correctors for the terminals, the basis has no answer for a rate
            has_peaks = bool(load.rates) and not self.system.has_responses
        return min(self._usual, WELL_TOLERANCE if has_peaks else math.inf)


class FineStage(Stage):
    """The same without a basis: each answer is PETSc's on the fine grid."""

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
                batch = solve_exactly(system, some, monitor)
            with monitor.phase("norms"):
                answers = answers_of(some, batch, self.operator)
                doubts.examine(answers, value_ranges(self.operator, batch), [FINE_GOAL] * len(some))
                doubts.examine_controls(system, some, batch)
            yield from answers
        doubts.warn()
