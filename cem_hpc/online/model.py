"""The multiscale model: a basis, ready to answer loads."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..case.fields import number
from ..case.loads import CheckedLoad, Load, resolve_loads
from ..errors import ConvergenceError, InputError
from ..fem.load_vectors import LoadBatch
from ..offline.basis import Basis
from ..parallel.monitor import Monitor
from ..storage.basis_file import write_basis
from .coarse_space import CoarseSpace
from .correctors import Correctors
from .iteration import refine
from .petsc_view import PetscView, Shells
from .preconditioner import TwoLevel
from .reference import FineSolver
from .solution import Solution, Solutions
from .solver import Solver
from .traces import TraceSpace

# An estimate is relative to the exact solution's norm, so a very poor field is first improved,
# on a copy, until it gives that norm to within this.
_NORM_ACCURACY = 0.1


class Model(Solver):
    """Made by `cem_hpc.build` or `cem_hpc.load`. Its methods are collective."""

    def __init__(self, basis: Basis, monitor: Monitor) -> None:
        super().__init__(basis.operator)
        self._basis = basis
        self._two_level: TwoLevel | None = None
        self._fine: FineSolver | None = None
        self._shells = Shells()
        with monitor.phase("prepare"):
            self._traces = TraceSpace(basis)
            self._coarse = CoarseSpace(basis, basis.space, basis.settings, self._traces)
            self._correctors = Correctors(basis, self._traces)
        #: The method, the sizes and the eigenvalue bounds, as in a report.
        self.info: dict[str, Any] = {
            **basis.summary(),
            "coarse_solver": self._coarse.solver.linear.describe(),
        }

    def solve(
        self,
        source: Any = 0.0,
        boundary: Any = None,
        *,
        wells: Any = (),
        name: str | None = None,
        tolerance: float | None = None,
        estimate: bool = True,
        reference: bool = False,
    ) -> Solution:
        """Solve one load. `Load` describes the data, and `solve_many` the options."""
        loads = [Load(source, boundary, wells, name)]
        return self.solve_many(loads, tolerance=tolerance, estimate=estimate, reference=reference)[
            0
        ]

    def solve_many(
        self,
        loads: Iterable[Load] | None = None,
        *,
        tolerance: float | None = None,
        estimate: bool = True,
        reference: bool = False,
    ) -> Solutions:
        """Solve `loads` in batches; by default, those that the model was built with.

        `tolerance` iterates until the relative energy error is below it, or raises
        `ConvergenceError`. `estimate` estimates that error; `reference` measures it with a
        solve on the fine grid.
        """
        monitor = Monitor(self._team)
        solutions = self._solve(self._resolve(loads), monitor, tolerance, estimate, reference)
        return Solutions(solutions, monitor.seconds())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the basis file, which any number of ranks can `load`."""
        self._check_open()
        write_basis(path, self._basis)

    @property
    def petsc(self) -> PetscView:
        """The fine matrix, the basis and the preconditioner as PETSc objects."""
        self._check_open()
        return PetscView(self)

    def _provenance(self) -> dict[str, Any]:
        return {"case": self._basis.case_text, "summary": self.info, "probes": self._basis.probes}

    def _resolve(self, loads: Iterable[Load] | None) -> list[CheckedLoad]:
        if loads is None:
            return self._basis.loads
        return resolve_loads(loads, self._operator.grid, self._operator.part_counts)

    def _solve(
        self,
        loads: Sequence[CheckedLoad],
        monitor: Monitor,
        tolerance: float | None,
        estimate: bool,
        reference: bool,
    ) -> list[Solution]:
        check_tolerance(tolerance)
        solutions = []
        for batch in self._batches(loads, monitor):
            errors, steps = None, np.zeros(len(batch.names), int)
            with monitor.phase("solve"):
                fields = self._multiscale(batch, monitor)
                if tolerance is not None:
                    errors, steps = self._iterate(fields, batch, tolerance, estimate, monitor)
                if self._operator.is_singular:
                    self._operator.remove_means(fields)
            if estimate and errors is None:
                with monitor.phase("estimate"):
                    errors = self._estimate(fields, batch, monitor)
            answers = self._solutions(batch, fields, monitor)
            for k, answer in enumerate(answers):
                answer.iterations = int(steps[k])
                answer.estimate = float(errors[k]) if estimate and errors is not None else None
            if reference:
                with monitor.phase("reference"):
                    self._compare(answers, fields, batch, monitor)
            solutions += answers
        return solutions

    def _multiscale(self, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        """`u = z + Ψ c` with the boundary corrector `z`, and `c` from the Galerkin system."""
        correctors = self._correctors.of(batch.boundary, monitor)
        present = [(k, pair) for k, pair in enumerate(correctors) if pair is not None]
        packed = self._traces.pack(batch.vectors)
        loads = self._traces.condense(packed)
        for k, (_, load) in present:
            loads[:, k] -= load
        traces = self._coarse.solve(loads)
        for k, (corrector, _) in present:
            traces[:, k] += corrector
        return self._traces.extend(traces, out=packed)

    def _preconditioner(self, monitor: Monitor) -> TwoLevel:
        self._check_open()
        if self._two_level is None:
            with monitor.phase("preconditioner"):
                self._two_level = TwoLevel(self._basis, self._traces, self._coarse)
        return self._two_level

    def _iterate(
        self, fields: np.ndarray, batch: LoadBatch, tolerance: float, sharp: bool, monitor: Monitor
    ) -> tuple[np.ndarray, np.ndarray]:
        two_level = self._preconditioner(monitor)
        outcome = refine(fields, batch.vectors, tolerance, self._operator, two_level, sharp=sharp)
        for k in np.flatnonzero(~outcome.converged)[:1]:
            raise ConvergenceError(
                f"load '{batch.names[k]}' did not reach the tolerance {tolerance:g}: the error "
                f"stalls near {outcome.last_error[k]:.1e} after {outcome.steps[k]} iterations. "
                "Ask for less, lower the contrast, or use more modes"
            )
        return outcome.last_error, outcome.steps

    def _estimate(self, fields: np.ndarray, batch: LoadBatch, monitor: Monitor) -> np.ndarray:
        two_level = self._preconditioner(monitor)
        outcome = refine(
            fields.copy(), batch.vectors, _NORM_ACCURACY, self._operator, two_level, sharp=True
        )
        return np.where(outcome.converged, outcome.first_error, math.nan)

    def _compare(
        self, answers: list[Solution], fields: np.ndarray, batch: LoadBatch, monitor: Monitor
    ) -> None:
        self._fine = self._fine or FineSolver(self._operator)
        exact = self._fine.solve(batch)
        errors = fields - exact
        energy, l2 = self._operator.energy_norms(errors), self._operator.l2_norms(errors)
        scale = self._operator.energy_norms(exact)  # without the offset, as for the estimate
        for k, truth in enumerate(self._solutions(batch, exact, monitor)):
            answers[k].error_energy = float(energy[k] / (scale[k] or 1.0))
            answers[k].error_l2 = float(l2[k]) / (truth.l2_norm or 1.0)
            answers[k]._error = errors[k].reshape(truth.u.shape)

    def _improve(self, fields: np.ndarray, loads: np.ndarray, monitor: Monitor) -> None:
        refine(fields, loads, 1e-3, self._operator, self._preconditioner(monitor), sharp=False)

    def _destroy(self) -> None:
        for owner in (self._shells, self._two_level, self._fine, self._coarse.solver, self._basis):
            if owner is not None:
                owner.destroy()


def check_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not 0 < number(tolerance, "the tolerance") < 1:
        raise InputError(f"the tolerance is a relative error between 0 and 1, not {tolerance:g}")
