"""The online stage, from loads to their answers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.basis import Basis
from ..case.loads import CheckedLoad
from ..checks import number
from ..errors import ConvergenceError, InputError
from ..fem.answer import Answer, answers_of
from ..fem.load_vectors import LoadBatch
from ..parallel.monitor import Monitor
from ..solvers.fine import FineSolver
from .iteration import refine
from .multiscale import Multiscale
from .preconditioner import TwoLevel
from .reference import note_errors
from .stage import Stage

# An estimate is relative to the exact solution's norm, so a very poor field is first improved,
# on a copy, until it gives that norm to within this.
_NORM_ACCURACY = 0.1


@dataclass(frozen=True)
class Demands:
    """What is asked of each answer."""

    tolerance: float | None = None
    estimate: bool = True
    reference: bool = False

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if tolerance is not None and not 0 < number(tolerance, "the tolerance") < 1:
            raise InputError(
                f"the tolerance is a relative error between 0 and 1, not {tolerance:g}"
            )


class OnlineStage(Stage):
    """It takes over `basis`, and destroys it when closed."""

    def __init__(self, basis: Basis, monitor: Monitor) -> None:
        super().__init__(basis.operator)
        self.basis = self.own(basis)
        with monitor.phase("prepare"):
            self.space = self.own(Multiscale(basis))
        self.info = {**basis.summary(), "coarse_solver": self.space.describe()}
        self.provenance = {"case": basis.case_text, "summary": self.info, "probes": basis.probes}
        self._two_level: TwoLevel | None = None

    def solve(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[Answer]:
        """The answers in the loads' order, computed a batch at a time."""
        for batch in self.batches(loads, monitor):
            errors, steps = None, np.zeros(len(batch.names), int)
            with monitor.phase("solve"):
                fields = self.space.answer(batch, monitor)
                if demands.tolerance is not None:
                    errors, steps = self._iterate(fields, batch, demands, monitor)
                if self.operator.is_singular:
                    self.operator.remove_means(fields)
            if demands.estimate and errors is None:
                with monitor.phase("estimate"):
                    errors = self._estimate(fields, batch, monitor)
            with monitor.phase("norms"):
                answers = answers_of(batch, fields, self.operator)
            for k, answer in enumerate(answers):
                answer.iterations = int(steps[k])
                if demands.estimate and errors is not None:
                    answer.estimate = float(errors[k])
            if demands.reference:
                with monitor.phase("reference"):
                    note_errors(answers, batch, fields, self._fine.solve(batch))
            yield from answers

    def preconditioner(self, monitor: Monitor | None = None) -> TwoLevel:
        self.check_open()
        if self._two_level is None:
            with (monitor or Monitor(self.operator.team)).phase("preconditioner"):
                self._two_level = self.own(
                    TwoLevel(self.basis, self.space.traces, self.space.galerkin)
                )
        return self._two_level

    @cached_property
    def _fine(self) -> FineSolver:
        return self.own(FineSolver(self.operator))

    def _iterate(
        self, fields: np.ndarray, batch: LoadBatch, demands: Demands, monitor: Monitor
    ) -> tuple[np.ndarray, np.ndarray]:
        two_level, tolerance = self.preconditioner(monitor), demands.tolerance
        assert tolerance is not None
        outcome = refine(
            fields, batch.vectors, tolerance, self.operator, two_level, sharp=demands.estimate
        )
        for k in np.flatnonzero(~outcome.converged)[:1]:
            raise ConvergenceError(
                f"load '{batch.names[k]}' did not reach the tolerance {tolerance:g}: the error "
                f"stalls near {outcome.last_error[k]:.1e} after {outcome.steps[k]} iterations. "
                "Ask for less, lower the contrast, or use more modes"
            )
        return outcome.last_error, outcome.steps

    def _estimate(self, fields: np.ndarray, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        two_level = self.preconditioner(monitor)
        outcome = refine(
            fields.copy(), batch.vectors, _NORM_ACCURACY, self.operator, two_level, sharp=True
        )
        return np.where(outcome.converged, outcome.first_error, math.nan)

    def improve(self, fields: np.ndarray, loads: np.ndarray) -> None:
        refine(fields, loads, 1e-3, self.operator, self.preconditioner(), sharp=False)
