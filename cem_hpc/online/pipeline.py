"""The online stage, from loads to their answers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basis.basis import Basis
from ..case.loads import CheckedLoad, Load
from ..checks import number
from ..errors import ConvergenceError, InputError
from ..fem.answer import Answer, answers_of, centre
from ..fem.load_vectors import LoadBatch
from ..parallel.monitor import Monitor
from ..solvers.fine import FineSolver
from ..solvers.iteration import Estimate, estimate, refine
from ..solvers.preconditioner import Preconditioner
from .reference import note_errors
from .space import space_of
from .stage import Stage

# No basis of this kind resolves a well's peak, and the energy norm may hide that.
WELL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Demands:
    """What is asked of each answer."""

    tolerance: float | None = None  # infinity accepts any answer that the basis gives
    estimate: bool = True
    reference: bool = False

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if tolerance not in (None, math.inf) and not 0 < number(tolerance, "the tolerance") < 1:
            raise InputError(
                f"the tolerance is a relative error between 0 and 1, not {tolerance:g}"
            )

    def iterates(self, loads: Iterable[Load | CheckedLoad]) -> bool:
        """Whether all `loads` are solved to a tolerance, with any basis."""
        if self.tolerance is None:
            return all(len(load.wells) for load in loads)
        return self.tolerance < math.inf


class OnlineStage(Stage):
    """It takes over `basis`, and destroys it when closed."""

    def __init__(self, basis: Basis, monitor: Monitor, coarse: str = "auto") -> None:
        super().__init__(basis.operator)
        self.basis = self.own(basis)
        with monitor.phase("prepare"):
            self.space = self.own(space_of(basis, coarse))
        self.info = {
            **basis.summary(),
            "coarse_solver": self.space.describe(),
            "coarse_iterations": 0,
        }
        self.provenance = {"case": basis.case_text, "summary": self.info, "probes": basis.probes}
        self._preconditioner: Preconditioner | None = None

    def solve(
        self, loads: Sequence[CheckedLoad], demands: Demands, monitor: Monitor
    ) -> Iterator[Answer]:
        """The answers in the loads' order, computed a batch at a time."""
        for batch in self.batches(loads, monitor):
            with monitor.phase("solve"):
                fields = self.space.answer(batch, monitor)
                steps = self._iterate(fields, batch, demands, monitor)
                centre(batch, fields, self.operator)
            with monitor.phase("norms"):
                answers = answers_of(batch, fields, self.operator)
            for answer, count in zip(answers, steps.tolist(), strict=True):
                answer.iterations = count
            if demands.estimate:
                with monitor.phase("estimate"):
                    note_estimates(
                        answers, estimate(fields, batch.vectors, self.preconditioner(monitor))
                    )
            if demands.reference:
                with monitor.phase("reference"):
                    note_errors(answers, batch, fields, self._fine.solve(batch))
            self.info["coarse_iterations"] = self.space.coarse_iterations
            yield from answers

    def _iterate(
        self, fields: np.ndarray, batch: LoadBatch, demands: Demands, monitor: Monitor
    ) -> np.ndarray:
        """Bring the fields that have a tolerance within it. Returns the steps that each took."""
        steps, asked = np.zeros(len(fields), int), demands.tolerance
        tolerance = (asked if asked != math.inf else None) or self.basis.settings.kind.tolerance
        chosen = np.flatnonzero(
            [bool(tolerance) or demands.iterates([load]) for load in batch.loads]
        )
        if self.operator.has_dead_cells:
            self.operator.pieces.settle(fields, batch.vectors)
        if not len(chosen):
            return steps
        part: Any = slice(None) if len(chosen) == len(fields) else chosen
        some, tolerance = fields[part], tolerance or WELL_TOLERANCE
        outcome = refine(some, batch.vectors[part], tolerance, self.preconditioner(monitor))
        for k in np.flatnonzero(~outcome.converged)[:1]:
            raise ConvergenceError(
                f"load '{batch.names[chosen[k]]}' did not reach the tolerance {tolerance:g}: the "
                f"error stalls near {outcome.error[k]:.1e} after {outcome.steps[k]} iterations. "
                "Ask for a larger tolerance, or lower the contrast"
            )
        fields[part], steps[part] = some, outcome.steps
        return steps

    def preconditioner(self, monitor: Monitor | None = None) -> Preconditioner:
        self.check_open()
        if self._preconditioner is None:
            with (monitor or Monitor(self.operator.team)).phase("preconditioner"):
                self._preconditioner = self.own(self.space.make_preconditioner())
        return self._preconditioner

    @cached_property
    def _fine(self) -> FineSolver:
        return self.own(FineSolver(self.operator))

    def improve(self, fields: np.ndarray, loads: np.ndarray) -> None:
        if self.operator.has_dead_cells:
            self.operator.pieces.settle(fields, loads)
        # A flux is off by its field's error times this. A rough field's would vary with the ranks.
        tolerance = 1e-3 if self.basis.settings.kind.tolerance else 1e-7
        refine(fields, loads, tolerance, self.preconditioner())


def note_estimates(answers: Sequence[Answer], found: Estimate) -> None:
    for answer, error in zip(answers, found.errors.tolist(), strict=True):
        answer.estimate = error
