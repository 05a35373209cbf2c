"""Solve with the Galerkin matrix `Ψᵀ A Ψ`: directly while its factor fits, iteratively beyond."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numpy as np

from .. import advice
from ..errors import CemError, ConvergenceError, InputError
from ..kernels import Replayed, in_lanes
from ..parallel.gathered import GatheredSolver
from ..parallel.ksp import LinearSolver, OwnPreconditioner, pinned, use_block_icc
from ..parallel.stack import PETSc
from ..solvers import choice, hierarchy
from ..solvers.aggregates import Aggregates
from ..solvers.blocks.blocks import Blocks
from ..solvers.blocks.shared import SharedMatrix
from ..solvers.cg import Iterate, conjugate_gradients
from ..solvers.choice import Way
from ..solvers.coarse_solvers import COARSE_STAGE, BandSolver
from ..solvers.cycle import Hierarchy, cycle, solve_roughly
from ..solvers.factors import Couplings, factored
from ..solvers.stopping import ResidualFalls
from ..solvers.tuning import TUNING
from .basis.basis import Basis
from .basis.cycle_modes import packed

_TOLERANCE, _MOST_STEPS, _STEPS_BEFORE_A_FACTOR = 1e-12, 10_000, 200


class GalerkinSolver:
    """Every solve goes through PETSc's KSP. `request` is one of `COARSE_SOLVERS`. Collective.

    With "auto", a factor that fails gives way to the iteration, and the other way round.
    """

    def __init__(self, basis: Basis, request: str = "auto") -> None:
        operator, layout = basis.operator, basis.operator.layout
        self._basis, self.matrix = basis, basis.space.matrix.petsc
        self._owned, self._method = contextlib.ExitStack(), contextlib.ExitStack()
        if operator.is_singular and not operator.has_dead_cells:
            # Only the stabilized basis holds the constants exactly; the paper's nearly does.
            weight = 1.0 if basis.settings.kind.is_continuous else 1e-9
            self.matrix = pinned(self.matrix, _row_to_pin(basis), weight)
            self._owned.callback(self.matrix.destroy)
        self._owned.callback(self._method.close)
        modes, rings = basis.numbering.total / layout.coarse.box.size, 2 * basis.settings.reach
        self._couplings = Couplings(layout.coarse.counts, modes, rings)
        self._ways = choice.for_functions(request, self._couplings, layout.team)
        self._most_steps = 0
        self._failures: list[CemError] = []
        try:
            self._set_up()
        except CemError:
            self.destroy()
            raise

    def _set_up(self) -> None:
        """Take the first of the ways that are left, or the next if that fails."""
        while True:
            self._method.close()
            try:
                self._linear = self._solver(self._ways.pop(0))
                self._method.callback(self._linear.destroy)
                self._linear.set_up(COARSE_STAGE)
                return
            except CemError as error:
                self._give_up_on(error)

    def _give_up_on(self, error: CemError) -> None:
        """Without another way, raise the first failure: later ones mostly follow from its cause."""
        if isinstance(error, InputError):
            raise error
        if not self._ways:
            raise (self._failures or [error])[0] from None
        self._failures.append(error)

    def _solver(self, way: Way) -> LinearSolver | GatheredSolver:
        self._own: OwnPreconditioner | None = None
        self._levels: Hierarchy | None = None
        self._band: BandSolver | None = None
        if way is Way.FACTOR:
            return factored(self.matrix, choice.PREFIX, self._couplings, self._basis.operator.team)
        if way is Way.KRYLOV:
            return LinearSolver(self.matrix, choice.PREFIX, use_block_icc)
        shared, aggregates = _as_panels(self.matrix, self._basis)
        if way is Way.BAND:  # a shift would change the answer, as nothing iterates here
            self._band = BandSolver(shared, aggregates.centres(), shifts=[0.0])
            self._own = OwnPreconditioner(functools.partial(in_lanes, self._band.solve), True)
        else:
            self._levels = _levels_of(shared, aggregates, max(self._couplings.rings, 1))
            self._method.callback(self._levels.coarse_solver.destroy)
            # If the user names a Krylov method, that iterates in place of our CG.
            is_ours = not PETSc.Options(choice.PREFIX).hasName("ksp_type")
            solve = self._iterate if is_ours else functools.partial(solve_roughly, self._levels, 0)
            self._own = OwnPreconditioner(functools.partial(in_lanes, solve), is_ours)
        self._method.callback(self._own.destroy)
        return LinearSolver(self.matrix, choice.PREFIX, self._own.configure)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For the rows of `loads`, of shape `(count, local unknowns)`."""
        try:
            solutions = self._linear.solve(loads, COARSE_STAGE)
            if self._own and (failure := self._own.failure):
                self._own.failure = None
                raise failure
        except ConvergenceError as error:
            self._give_up_on(error)
            self._set_up()
            return self.solve(loads)
        return solutions

    def _iterate(self, loads: np.ndarray) -> np.ndarray:
        assert self._levels is not None
        precondition = Replayed(functools.partial(cycle, self._levels, 0))
        it = Iterate.from_zero(self._levels.levels[0].matrix, precondition, loads)
        most = _STEPS_BEFORE_A_FACTOR if self._ways else _MOST_STEPS
        history = conjugate_gradients(it, rule := ResidualFalls(_TOLERANCE, most))
        if not rule.has_fallen:
            raise ConvergenceError(
                f"{COARSE_STAGE} did not converge in {history.passes} iterations of "
                f"{self.describe()}; try {advice.option('coarse', 'direct')}, or lower the contrast"
            )
        self._most_steps = max(self._most_steps, history.passes)
        return it.x

    @property
    def most_iterations(self) -> int:
        return max(self._linear.most_iterations, self._most_steps)

    def describe(self) -> str:
        if self._band:
            return self._band.describe()
        if self._levels is None:
            return self._linear.describe()
        method = self._linear.describe().split()[0].replace("preonly", "cg")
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


def _levels_of(shared: SharedMatrix, aggregates: Aggregates, rings: int) -> Hierarchy:
    team = shared.team
    entries = team.sum(len(shared.panels.values)) / team.size
    band = max(TUNING.band_per_entry * entries, TUNING.small_band / 10)
    budget = hierarchy.Budget(band, 0.0, TUNING.below_functions)
    return hierarchy.coarse_levels(shared, aggregates, rings, budget, choice.AS_LEVEL)
