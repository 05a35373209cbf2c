"""PETSc's solve on the fine grid: what errors are measured against, and the cycle's stand-in."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..discrete.batch import Batch
from ..discrete.operator import FineOperator
from ..errors import CemError
from ..parallel.ksp import LinearSolver, use_amg, use_cholesky
from ..solvers.factors import factor_fits
from ..solvers.network.network import Network
from ..solvers.solver import Estimate, Outcome

_STAGE = "the fine system"
#: Relative energy errors of an answer that passes for exact: sought, and accepted after a stall.
FINE_GOAL, FINE_ENOUGH = 1e-11, 1e-7
_MAX_REFINEMENTS = 30


class FineSolver:
    """PETSc's solve, refined with residuals that are free of cancellation."""

    def __init__(
        self,
        operator: FineOperator,
        network: Network,
        prefix: str = "fine_",
        may_factor: bool = True,
    ) -> None:
        """The user's PETSc options under `prefix` override the choice of factor or multigrid."""
        self._network, self._numbering = network, operator.numbering
        self._matrix = self._numbering.matrix(network)
        # PETSc's tests for zero pivots are absolute, so the units must go.
        diagonal = self._matrix.getDiagonal()
        self._scale = 1 / diagonal.min()[1]
        diagonal.destroy()
        self._matrix.scale(self._scale)
        grid = operator.grid
        direct = may_factor and factor_fits(grid.box.nodes.shape, 1, 1, operator.team, prefix)

        def iterative(ksp: Any) -> None:
            use_amg(ksp, grid.dim, two_point=not network.stencil.has_diagonal_links)
            ksp.setTolerances(rtol=1e-7)

        self._linear = LinearSolver(self._matrix, prefix, use_cholesky if direct else iterative)
        try:
            self._linear.set_up(_STAGE)
        except CemError:
            self.destroy()
            raise

    def estimate(self, batch: Batch) -> Estimate:
        """In place of `Solver.estimate`."""
        exact = dataclasses.replace(batch, fields=batch.fields.copy())
        found, moves = self.solve(exact, 1e-3), exact.fields - batch.fields
        errors = self._network.energy_norms(moves) / np.maximum(
            exact.energy_norms(self._network), 1e-300
        )
        unknown = np.full(len(batch), np.nan)
        return Estimate(np.where(found.accepted, errors, np.nan), dict(enumerate(moves)), unknown)

    def solve(self, batch: Batch, tolerance: float) -> Outcome:
        """Correct the fields until the corrections are within the tolerance, or no longer shrink.

        A correction is the error of the field before it, and so bounds what remains.
        """
        network, numbering, fields = self._network, self._numbering, batch.fields
        previous, rounds = np.full(len(fields), np.inf), 0
        while True:
            residuals = numbering.to_rows(network.stencil.residual(batch.loads, fields))
            steps = numbering.to_fields(self._linear.solve(residuals * self._scale, _STAGE))
            fields += steps
            rounds += 1
            norms = batch.energy_norms(network)
            if batch.anchors is not None:  # a constant field has no energy but that of its rounding
                norms = np.maximum(norms, 1e-9 * network.energy_norms(fields))
            sizes = network.energy_norms(steps) / np.maximum(norms, 1e-300)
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
