"""The multiscale answer: the load's correctors, and a Galerkin solve for the rest."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..discrete.batch import Batch
from ..kernels import chunks
from ..parallel.monitor import Monitor
from .basis.basis import Basis
from .basis.products import BasisMatrix
from .basis.shell import BasisShell
from .basis.traces import TraceSpace, lane_vectors
from .corrector_sums import Sum
from .correctors import Correctors
from .elements.stiffness_and_weight import sprung_residual
from .galerkin_solver import GalerkinSolver

# The coarse matrix is off by the contrast times `ε`. From here on that may show in the answer, so
# the system is solved once more for the fine residual, which has no such error.
_REFINE_FROM_CONTRAST = 1e8


class Multiscale:
    """Fields have shape `(loads, local nodes)`. All methods are collective."""

    def __init__(self, basis: Basis, coarse: str) -> None:
        self._basis, self._operator, self._traces = basis, basis.operator, TraceSpace(basis)
        self._blocks = BasisMatrix(basis, self._traces)
        self._solver = GalerkinSolver(basis, coarse)
        self.functions = BasisShell(basis, self._blocks.prolong, self._blocks.restrict)
        self._correctors = Correctors(basis, self._traces)
        #: Whether the terminals have correctors, which `responses` and `conductances` need.
        self.has_terminals = basis.correctors.energies is not None
        #: Whether any levels cost only a sum of those. The paper's `g̃` needs patches of its own.
        self.sums_levels = self.has_terminals and basis.settings.kind.is_continuous

    def answer(self, batch: Batch, monitor: Monitor, is_final: np.ndarray) -> np.ndarray:
        """`u = z + Ψ c` with the correctors `z`, and `c` from the Galerkin system.

        `is_final` says of each load whether no iteration will follow.
        """
        fields = self._fields(*self._correctors.of(batch, monitor, is_final), len(batch))
        return self._refined(fields, batch.loads)

    def responses(self, levels: np.ndarray) -> np.ndarray:
        """The answers for rows of `levels` on the terminals, with all other data zero."""
        terminals = self._operator.terminals
        fields = self._fields([self._correctors.of_levels(levels)], None, len(levels))
        return self._refined(fields, sp.csr_matrix(levels) @ terminals.pulls[terminals.all])

    def conductances(self, chosen: np.ndarray) -> np.ndarray:
        """Between the terminals at these positions and all, with no work on the fine grid.

        They are the energy products of the `responses`, so their error is the square of those
        fields'. With the coarse loads `R = Ψᵀ (f - A z)`, they are the correctors' own products
        less `Rᵀ (Ψᵀ A Ψ)⁻¹ R`.
        """
        energies, loads = self._basis.correctors.energies, self._terminal_loads
        assert energies is not None
        products = [
            (loads @ self._solver.solve(loads[chosen[part]].toarray()).T).T
            for part in chunks(len(chosen))
        ]
        return energies[chosen] - self._operator.team.sum(np.vstack(products))

    def tested(self, residuals: np.ndarray) -> np.ndarray:
        """The products of additive `residuals` with the terminals' correctors on the free points.

        A multiscale answer's inflow at each terminal is too high by that, up to second order.
        """
        traces, rows = self._traces, self._traces.nodes.to_rows(residuals)
        family, vectors = self._correctors.stored, traces.make_consistent(traces.condense(rows))
        products = family.bubbles @ rows.T
        for part, vector in zip(chunks(len(rows)), vectors, strict=True):
            vector[self._fixed_rows] = 0.0
            products[:, part] += family.traces @ vector[:, : part.stop - part.start]
        return np.asarray(
            self._operator.team.sum(products[self._basis.correctors.first_terminal :].T)
        )

    @cached_property
    def _fixed_rows(self) -> np.ndarray:
        rows = self._traces.row_of[self._operator.terminals.fixed_points]
        return rows[rows > 0]

    @cached_property
    def _terminal_loads(self) -> sp.csr_matrix:
        count, parts = len(self._operator.terminals.all), []
        for part in chunks(count):
            units = np.eye(part.stop - part.start, count, part.start)
            loads = self._coarse_loads([self._correctors.of_levels(units)], None, len(units))
            parts.append(sp.csr_matrix(loads))
        return sp.vstack(parts, "csr")

    def _coarse_loads(self, sums: list[Sum], rest: np.ndarray | None, count: int) -> np.ndarray:
        """`Ψᵀ (f - A z)`, where the correctors `z` carry all of `f` but the `rest`."""
        traces = self._traces
        if rest is None:
            vectors = lane_vectors(traces.size, count)
        else:  # on one rank, all local nodes are owned
            vectors = traces.condense(rest if self._is_alone else traces.nodes.to_rows(rest))
        for own in sums:
            own.add_defects(vectors)
        return self._blocks.from_traces(vectors, count)

    def _fields(self, sums: list[Sum], rest: np.ndarray | None, count: int) -> np.ndarray:
        traces = self._traces
        vectors = self._blocks.to_traces(self._solver.solve(self._coarse_loads(sums, rest, count)))
        for own in sums:
            own.add_traces(vectors)
        traces.extend(vectors, rows := np.empty((count, traces.nodes.sizes[0])))
        for own in sums:
            own.add_bubbles(rows)
        return rows if self._is_alone else traces.nodes.to_fields(rows)

    def _refined(self, fields: np.ndarray, loads: Any) -> np.ndarray:
        if self._operator.contrast >= _REFINE_FROM_CONTRAST:
            dense = loads.toarray() if sp.issparse(loads) else loads
            fields += self._fields([], sprung_residual(self._operator, dense, fields), len(fields))
        return fields

    @property
    def _is_alone(self) -> bool:
        return self._operator.team.size == 1

    def coarse_matrix(self) -> Any:
        return self._basis.space.matrix.petsc.copy()

    def describe(self) -> str:
        return self._solver.describe()

    @property
    def coarse_iterations(self) -> int:
        return self._solver.most_iterations

    def destroy(self) -> None:
        self.functions.destroy()
        self._solver.destroy()
