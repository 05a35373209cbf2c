"""Solve with the Galerkin matrix `Ψᵀ A Ψ`: directly while its factor fits, iteratively beyond."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numpy as np

from .. import advice
from ..errors import ConvergenceError
from ..kernels import Replayed, in_lanes
from ..parallel.linear import LinearSolver, Shell, pinned, use_block_icc, use_cholesky
from ..parallel.options import has_options
from ..parallel.stack import PETSc
from ..solvers import choice, hierarchy
from ..solvers.aggregates import Aggregates
from ..solvers.blocks.blocks import Blocks
from ..solvers.blocks.shared import SharedMatrix
from ..solvers.cg import Iterate, conjugate_gradients
from ..solvers.coarse_solvers import COARSE_STAGE, BandSolver
from ..solvers.cycle import Hierarchy, cycle, solve_roughly
from ..solvers.stopping import ResidualFalls
from ..solvers.tuning import TUNING
from .basis.basis import Basis
from .basis.rough import packed

_TOLERANCE, _MOST_STEPS = 1e-12, 10_000


class GalerkinSolver:
    """`request` is one of `COARSE_SOLVERS`. All methods are collective."""

    def __init__(self, basis: Basis, request: str = "auto") -> None:
        operator, layout = basis.operator, basis.operator.layout
        self.matrix = basis.space.matrix.petsc
        self._levels: Hierarchy | None = None
        self._linear: LinearSolver | None = None
        self._band: BandSolver | None = None
        self._most_steps = 0
        with contextlib.ExitStack() as owned:
            if operator.is_singular and not operator.has_dead_cells:
                # Only the stabilized basis holds the constants exactly; the paper's nearly does.
                weight = 1.0 if basis.settings.kind.is_continuous else 1e-9
                self.matrix = pinned(self.matrix, _row_to_pin(basis), weight)
                owned.callback(self.matrix.destroy)
            modes, rings = basis.numbering.total / layout.coarse.box.size, 2 * basis.settings.reach
            way = choice.for_functions(request, layout.coarse.counts, modes, rings, layout.team)
            configure: Any = use_cholesky if way is choice.Way.FACTOR else use_block_icc
            if way is choice.Way.BAND:  # a shift would change the answer, as nothing iterates here
                shared, aggregates = _as_panels(self.matrix, basis)
                self._band, configure = BandSolver(shared, aggregates.centres(), shifts=[0.0]), None
            if way is choice.Way.LEVEL:
                self._levels = _levels_of(self.matrix, basis, max(rings, 1))
                owned.callback(self._levels.coarse_solver.destroy)
                configure = has_options(f"{choice.PREFIX}ksp_") and functools.partial(
                    _use_levels, self._levels, owned
                )
            if configure:
                self._linear = LinearSolver(self.matrix, choice.PREFIX, configure)
                owned.callback(self._linear.destroy)
                self._linear.set_up(COARSE_STAGE)
            self._owned = owned.pop_all()

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For the rows of `loads`, of shape `(count, local unknowns)`."""
        if self._linear:
            return self._linear.solve(loads, COARSE_STAGE)
        solve = self._band.solve if self._band else self._iterate
        return np.ascontiguousarray(in_lanes(solve, loads.T).T)

    def _iterate(self, loads: np.ndarray) -> np.ndarray:
        assert self._levels is not None
        precondition = Replayed(functools.partial(cycle, self._levels, 0))
        it = Iterate.from_zero(self._levels.levels[0].matrix, precondition, loads)
        history = conjugate_gradients(it, rule := ResidualFalls(_TOLERANCE, _MOST_STEPS))
        if not rule.has_fallen:
            raise ConvergenceError(
                f"{COARSE_STAGE} did not converge in {history.passes} iterations of "
                f"{self.describe()}; try {advice.option('coarse', 'direct')}, or lower the contrast"
            )
        self._most_steps = max(self._most_steps, history.passes)
        return it.x

    @property
    def most_iterations(self) -> int:
        return self._linear.most_iterations if self._linear else self._most_steps

    def describe(self) -> str:
        if self._band:
            return self._band.describe()
        if self._levels is None:
            assert self._linear is not None
            return self._linear.describe()
        method = self._linear.ksp.getType() if self._linear else "cg"
        return f"{method} + {hierarchy.describe(self._levels)}"

    def destroy(self) -> None:
        self._owned.close()


def _row_to_pin(basis: Basis) -> int:
    """The row of the constant mode on the element of the fine grid's spring."""
    layout, cells = basis.operator.layout, basis.operator.pieces.pins.cells
    rows = [basis.numbering.first_rows[layout.coarse.element_of(cell)] for cell in cells]
    return int(layout.team.max(max(rows, default=0)))


def _as_panels(matrix: Any, basis: Basis) -> tuple[SharedMatrix, Aggregates]:
    operator, team = basis.operator, basis.operator.team
    aggregates = Aggregates.of(packed(operator, basis.elements), operator.pinned_network())
    # An element's rows all have the same columns, so their transpose is the element's panel.
    pointers, columns, values = matrix.getValuesCSR()
    numbers = np.union1d(columns, np.arange(*matrix.getOwnershipRange())).astype(np.int64)
    rows, panels = [], []
    for first, count in zip(
        aggregates.modes.vectors.first_columns, aggregates.counts.flat, strict=True
    ):
        start, stop = pointers[first], pointers[first + count]
        rows.append(numbers.searchsorted(columns[start : start + (stop - start) // max(count, 1)]))
        panels.append(values[start:stop].reshape(count, len(rows[-1])).T)
    return SharedMatrix(Blocks.of(rows, panels, len(numbers)), numbers, team), aggregates


def _levels_of(matrix: Any, basis: Basis, rings: int) -> Hierarchy:
    (shared, aggregates), team = _as_panels(matrix, basis), basis.operator.team
    entries = team.sum(len(shared.panels.values)) / team.size
    band = max(TUNING.band_per_entry * entries, TUNING.small_band / 10)
    budget = hierarchy.Budget(band, 0.0, TUNING.below_functions)
    return hierarchy.coarse_levels(shared, aggregates, rings, budget, choice.AS_LEVEL)


def _use_levels(levels: Hierarchy, owned: contextlib.ExitStack, ksp: Any) -> None:
    """The user's options are for PETSc's KSP, so that iterates in place of our CG."""

    class Context:
        def apply(self, _: Any, load: Any, result: Any) -> None:
            result.array[:] = solve_roughly(levels, 0, load.array_r[:, None].copy())[:, 0]

    pc = PETSc.PC().createPython(Context(), comm=ksp.getComm())
    owned.callback(pc.destroy)
    owned.callback(Shell(pc).destroy)
    pc.setOptionsPrefix(choice.PREFIX)
    pc.setOperators(*ksp.getOperators())
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setPC(pc)
