"""PETSc's solve on the fine grid: what errors are measured against, and the cycle's stand-in."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..discrete.answer import centre
from ..discrete.loads import LoadBatch
from ..discrete.operator import FineOperator
from ..errors import CemError, ConvergenceError
from ..parallel.linear import LinearSolver, use_amg, use_cholesky
from ..solvers.factors import factor_fits
from ..solvers.network.network import Anchors
from ..solvers.solver import Estimate, Outcome

_STAGE = "the fine system"
_GOAL, _LEAST = 1e-11, 1e-7  # relative energy errors: sought, and accepted where rounding stalls
_MAX_REFINEMENTS = 30


class FineSolver:
    """PETSc's solve, refined with residuals that are free of cancellation."""

    def __init__(
        self, operator: FineOperator, prefix: str = "fine_", may_factor: bool = True
    ) -> None:
        """The user's PETSc options under `prefix` override the choice of factor or multigrid."""
        self._operator = operator
        self._numbering = operator.numbering
        self._matrix = self._numbering.matrix(operator.pinned_network())
        # PETSc's tests for zero pivots are absolute, so the units must go.
        diagonal = self._matrix.getDiagonal()
        self._scale = 1 / diagonal.min()[1]
        diagonal.destroy()
        self._matrix.scale(self._scale)
        grid = operator.grid
        direct = may_factor and factor_fits(grid.box.nodes.shape, 1, 1, operator.team, prefix)

        def iterative(ksp: Any) -> None:
            use_amg(ksp, grid.dim, two_point=not operator.links().has_diagonal_links)
            ksp.setTolerances(rtol=1e-7)

        self._linear = LinearSolver(self._matrix, prefix, use_cholesky if direct else iterative)
        try:
            self._linear.set_up(_STAGE)
        except CemError:
            self.destroy()
            raise

    def solve(self, batch: LoadBatch) -> np.ndarray:
        fields = np.array([data.lift() for data in batch.boundary])
        self.improve(fields, batch.vectors, batch.anchors)
        centre(batch, fields, self._operator)
        return fields

    def improve(
        self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None = None
    ) -> None:
        """Turn fields with the right Dirichlet data into the solutions, in place."""
        self._operator.settle(fields, loads, anchors)
        self.check(self._refine(fields, loads, _GOAL, anchors))

    @staticmethod
    def check(found: Outcome) -> None:
        """Refuse what is too far off to pass for exact."""
        if not np.all(found.bound <= _LEAST):
            raise ConvergenceError(
                f"{_STAGE} did not converge: refinement stalls at a relative error of "
                f"{np.max(found.bound):.1e}; the contrast may be too high"
            )

    @staticmethod
    def may_reach(tolerance: float) -> bool:
        return tolerance >= _GOAL

    def to_tolerance(
        self,
        fields: np.ndarray,
        loads: np.ndarray,
        tolerance: float,
        anchors: Anchors | None = None,
    ) -> Outcome:
        """In place of `Solver.solve`."""
        return self._refine(fields, loads, tolerance, anchors)

    def estimate(
        self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None = None
    ) -> Estimate:
        """In place of `Solver.estimate`."""
        exact, norms = fields.copy(), self._operator.energy_norms
        accepted = self._refine(exact, loads, 1e-3, anchors).accepted
        errors = norms(exact - fields) / np.maximum(norms(exact, anchors), 1e-300)
        corrections, unknown = dict(enumerate(exact - fields)), np.full(len(fields), np.nan)
        return Estimate(np.where(accepted, errors, np.nan), corrections, unknown)

    def _refine(
        self, fields: np.ndarray, loads: np.ndarray, tolerance: float, anchors: Anchors | None
    ) -> Outcome:
        """Correct until the corrections are within the tolerance, or no longer shrink.

        A correction is the error of the field before it, and so bounds what remains.
        """
        operator, numbering = self._operator, self._numbering
        previous, rounds = np.full(len(fields), np.inf), 0
        while True:
            residuals = numbering.to_rows(operator.residual(loads, fields))
            steps = numbering.to_fields(self._linear.solve(residuals * self._scale, _STAGE))
            fields += steps
            rounds += 1
            norms = operator.energy_norms(fields, anchors)
            if anchors is not None:  # a constant field has no energy but that of its rounding
                norms = np.maximum(norms, 1e-9 * operator.energy_norms(fields))
            sizes = operator.energy_norms(steps) / np.maximum(norms, 1e-300)
            if (
                np.all((sizes <= tolerance) | (sizes > 0.7 * previous))
                or rounds == _MAX_REFINEMENTS
            ):
                counts = np.full(len(fields), rounds)
                return Outcome(counts, sizes <= tolerance, sizes, sizes, 0 * sizes, norms**2)
            previous = np.minimum(previous, sizes)

    def destroy(self) -> None:
        self._linear.destroy()
        self._matrix.destroy()


def on_demand(operator: FineOperator, owned: contextlib.ExitStack) -> Callable[[], FineSolver]:
    """A fine solver that is set up at the first call, and destroyed with `owned`."""

    @functools.cache
    def fine() -> FineSolver:
        solver = FineSolver(operator)
        owned.callback(solver.destroy)
        return solver

    return fine
