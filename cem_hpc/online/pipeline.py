"""The online stage, from loads to their answers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..case.loads import CheckedLoad
from ..case.method import COARSE_SOLVERS
from ..checks import check_tolerance
from ..discrete.answer import Answer, answers_of, centre
from ..discrete.loads import LoadBatch, assemble_loads
from ..errors import ConvergenceError, InputError, suggestion
from ..kernels import zeros
from ..multiscale.answer import Multiscale
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.batches import most_loads
from ..multiscale.basis.rough import PackedElements, packed
from ..parallel.monitor import Monitor
from ..solvers.network.network import Anchors, part_of
from ..solvers.solver import Estimate, Outcome
from .conductances import Conductances
from .doubts import Doubts, notable_moves, value_ranges
from .fine import FineSolver
from .iteration import Iteration
from .rates import hold_rates
from .reference import note_errors, note_errors_with_rates
from .spectral import SpectralFunctions
from .stage import Stage

_UNREST = 0.005  # of a field's range: a tenth of the move of a point that gets a warning
# No basis of this kind resolves a well's peak, and the energy norm may hide that.
WELL_TOLERANCE = 1e-6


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


class OnlineStage(Stage):
    """It takes over `basis`, and destroys it when closed."""

    def __init__(self, basis: Basis, monitor: Monitor, coarse: str = "auto") -> None:
        super().__init__(basis.operator)
        self.basis = self.own(basis)
        if coarse not in COARSE_SOLVERS:
            raise InputError(
                f"unknown coarse solver {coarse!r}; {suggestion(coarse, COARSE_SOLVERS)}"
            )
        #: It gives the first answers. Without it every load starts from its Dirichlet data.
        self._multiscale: Multiscale | None = None
        if basis.functions is None:
            with monitor.phase("prepare"):
                basis.elements = PackedElements(own := packed(self.operator, basis.elements))
            self.iteration = self.own(Iteration.of(basis, own, coarse, lambda: self._fine))
            self.iteration.prepare(monitor, "prepare")
        else:
            with monitor.phase("prepare"), monitor.announce("opening the basis"):
                self._multiscale = self.own(Multiscale(basis, coarse))
            # Its cycle is set up only when a load needs it.
            self.iteration = self.own(Iteration.of(basis, None, "auto", lambda: self._fine))
        described = (self._multiscale or self.iteration).describe()
        self.info = {**basis.summary(), "coarse_solver": described, "coarse_iterations": 0}
        self.provenance |= {"case": basis.case_text, "summary": self.info, "probes": basis.probes}

    @cached_property
    def space(self) -> Multiscale | SpectralFunctions:
        """The basis functions and their Galerkin matrix, for `model.petsc`."""
        return self._multiscale or self.own(SpectralFunctions(self.basis))

    def solve(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[Answer]:
        """The answers in the loads' order, computed a batch at a time."""
        doubts = Doubts(self.basis)
        if demands.warn:
            self.warn_of_loads(loads)
        for some in self._batches(loads, demands, monitor):
            yield from self._answers(some, demands, doubts, monitor)
        doubts.warn()

    def _batches(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[Sequence[CheckedLoad]]:
        """The solver takes its memory first, and the batches fit in what is left."""
        self.check_steady(loads)
        iterates = any(self._goal(demands, load) for load in loads)
        if demands.estimate or iterates:
            self.iteration.prepare(monitor, for_estimates=not iterates)
        if demands.reference:
            with monitor.phase("reference"):
                _ = self._fine
        on_fine_grid = demands.reference or self.iteration.is_on_fine_grid
        # A load with rates is iterated from the start, so it shares no batch with one that is not.
        for _, run in itertools.groupby(loads, lambda load: bool(self._multiscale and load.rates)):
            yield from self.in_batches(list(run), most_loads(bool(self._multiscale)), on_fine_grid)

    def _answers(
        self, loads: Sequence[CheckedLoad], demands: Demands, doubts: Doubts, monitor: Monitor
    ) -> list[Answer]:
        goals = [self._goal(demands, load) for load in loads]
        has_rates = any(load.rates for load in loads)
        with monitor.phase("solve"):
            if has_rates:
                tolerance = min(filter(None, goals))
                batch, fields, outcome, levels = hold_rates(
                    loads, self.conductances, tolerance, monitor
                )
                _check(outcome, batch.names, tolerance)
            else:
                batch, levels = assemble_loads(loads, self.operator), []
                fields = self._first_answers(batch, monitor)
                outcome = self._iterate(fields, batch, goals)
            centre(batch, fields, self.operator)
        with monitor.phase("norms"):
            ranges = value_ranges(self.operator, fields, batch.hidden)
        found = Estimate(outcome.estimate, {}, np.where(outcome.accepted, outcome.energy, np.nan))
        if demands.estimate:
            # An iterated load knows its error, unless some of its points are still on the move.
            doubtful = ~outcome.accepted | (outcome.unrest > _UNREST)
            with monitor.phase("estimate"):
                found = self._estimate(fields, batch, found, doubtful, notable_moves(ranges))
        with monitor.phase("norms"):
            answers = answers_of(batch, fields, self.operator, levels, found.energy)
        with monitor.phase("estimate" if demands.estimate else "norms"):
            for k, answer in enumerate(answers):
                answer.iterations = int(outcome.steps[k])
                answer.estimate = float(found.errors[k]) if demands.estimate else None
                if demands.warn:
                    doubts.examine(answer, ranges[k], found.corrections.get(k), goals[k])
            del found
        if demands.reference:
            with monitor.phase("reference"):
                if has_rates:
                    note_errors_with_rates(
                        answers, loads, batch, fields, self._fine_conductances, monitor
                    )
                else:
                    note_errors(answers, batch, fields, self._fine.solve(batch))
        used = self._multiscale or self.iteration  # the fine solver may have taken over by now
        self.info.update(coarse_solver=used.describe(), coarse_iterations=used.coarse_iterations)
        return answers

    def _goal(self, demands: Demands, load: CheckedLoad) -> float | None:
        """The tolerance that `load` is iterated to, if any."""
        asked = demands.tolerance if demands.tolerance != math.inf else None
        given = asked or self.basis.settings.kind.tolerance
        if load.rates:
            return given or WELL_TOLERANCE
        return given or (WELL_TOLERANCE if load.wells and demands.tolerance is None else None)

    def _first_answers(self, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        if self._multiscale:
            fields = self._multiscale.answer(batch, monitor)
        else:
            fields, fixed = zeros(batch.vectors.shape), np.flatnonzero(self.operator.fixed)
            fields[:, fixed] = [data.dirichlet for data in batch.boundary]
        self.operator.settle(fields, batch.vectors, batch.anchors)
        return fields

    def _iterate(self, fields: np.ndarray, batch: LoadBatch, goals: list[float | None]) -> Outcome:
        """Bring the fields that have a goal within it. The others count as not accepted."""
        outcome, chosen = Outcome.empty(len(fields)), [k for k, goal in enumerate(goals) if goal]
        if not chosen:
            return outcome
        part: Any = slice(None) if len(chosen) == len(fields) else chosen
        some, tolerance = fields[part], max(filter(None, goals))
        found = self.iteration.solve(
            some, batch.vectors[part], tolerance, part_of(batch.anchors, part)
        )
        _check(found, [batch.names[k] for k in chosen], tolerance)
        for whole, values in zip((fields, *outcome), (some, *found), strict=True):
            whole[part] = values
        # A mode may span several pieces, and so stirs even one through which nothing flows.
        self.operator.settle(fields, batch.vectors, batch.anchors)
        return outcome

    def _estimate(
        self, fields: np.ndarray, batch: LoadBatch, known: Estimate, doubtful: Any, notable: Any
    ) -> Estimate:
        """What is `known` of all loads, with a new estimate for the `doubtful` ones."""
        if not len(chosen := np.flatnonzero(doubtful)):
            return known
        part: Any = slice(None) if len(chosen) == len(fields) else chosen
        known.errors[part], corrections, known.energy[part] = self.iteration.estimate(
            fields[part], batch.vectors[part], part_of(batch.anchors, part), notable[part]
        )
        for k, correction in corrections.items():
            if self.operator.is_singular:
                self.operator.pieces.centre(correction[None], [0.0])
            known.corrections[int(chosen[k])] = correction.reshape(self.operator.layout.nodes.shape)
        return known

    @cached_property
    def _fine(self) -> FineSolver:
        return self.own(FineSolver(self.operator))

    @cached_property
    def _fine_conductances(self) -> Conductances:
        return self.conductances_by(self._fine.to_tolerance)

    @property
    def is_on_fine_grid(self) -> bool:
        return bool(self.iteration.is_on_fine_grid)

    def prepare(self, monitor: Monitor) -> None:
        self.iteration.prepare(monitor)

    def to_tolerance(
        self, fields: np.ndarray, loads: np.ndarray, tolerance: float, anchors: Anchors | None
    ) -> Outcome:
        return self.iteration.solve(fields, loads, tolerance, anchors)

    def improve(self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None) -> None:
        self.operator.settle(fields, loads, anchors)
        # A flux is off by the product of its field's error and this one. An answer that was not
        # iterated has a large error, so its flux needs a good weight to be alike on any ranks.
        tolerance = 1e-3 if self.basis.settings.kind.tolerance else 1e-7
        self.check_open()
        self.iteration.prepare(Monitor(self.operator.team))
        found = self.iteration.solve(fields, loads, tolerance, anchors)
        if not np.all(found.bound <= 1e-2):
            raise ConvergenceError(
                "the flows through the sides could not be found, as the solver stalls at an error "
                f"of {np.max(found.bound):.1e}: lower the contrast"
            )


def _check(outcome: Outcome, names: Sequence[str], tolerance: float) -> None:
    for k in np.flatnonzero(~outcome.accepted)[:1]:
        raise ConvergenceError(
            stall_message(names[k], tolerance, outcome.bound[k], outcome.steps[k])
        )


def stall_message(name: str, tolerance: float, error: float, steps: int) -> str:
    return (
        f"load '{name}' did not reach the tolerance {tolerance:g}: the error stalls near "
        f"{error:.1e} after {steps} iterations. Ask for a larger tolerance, or lower the contrast"
    )
