"""Who brings a load to its tolerance: the cycle, or PETSc's fine solver where that would not do."""

from __future__ import annotations

import contextlib
import copy
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..discrete.operator import FineOperator
from ..errors import ConvergenceError, InputWarning
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.rough import modes_for_cycle
from ..parallel.monitor import Monitor
from ..parallel.options import has_options
from ..solvers import choice, hierarchy
from ..solvers.aggregates import Aggregates
from ..solvers.cost import Census, cycle_pays
from ..solvers.modes import ElementModes
from ..solvers.network.network import Anchors
from ..solvers.solver import Estimate, Outcome, Solver
from .fine import FineSolver

TOO_MANY_MODES = "the elements need so many modes that the cycle would be slow"
_INSTEAD = (
    "PETSc's fine solver takes its place, which is as accurate but gains little from a batch. "
    "If you set block, threshold or modes, leave them out"
)


class Iteration:
    """It has the `solve` and `estimate` of a `Solver`. All methods are collective.

    Fields may have any constant on a floating piece, and so have the results. Energies leave out
    the springs.
    """

    def __init__(
        self,
        operator: FineOperator,
        spaces: Callable[[bool], Aggregates],
        request: str,
        fine: Callable[[], FineSolver],
    ) -> None:
        """`spaces(for_estimates)` gives the cycle's coarse spaces, and `fine` the fine solver."""
        self._operator, self._spaces, self._request, self._fine = operator, spaces, request, fine
        self._solver: Solver | None = None
        self._is_on_fine_grid: bool | None = None  # not known before `prepare`

    @classmethod
    def of(
        cls, basis: Basis, own: ElementModes | None, request: str, fine: Callable[[], FineSolver]
    ) -> Iteration:
        """For a basis. `own` are its modes, if it is spectral."""
        if own is not None and request == "auto" and has_options(choice.PREFIX):
            request = choice.BY_PETSC
        operator, settings = basis.operator, basis.settings

        def spaces(for_estimates: bool) -> Aggregates:
            modes = modes_for_cycle(operator, settings, own, for_estimates)
            return Aggregates.of(modes, operator.pinned_network())

        return cls(operator, spaces, request, fine)

    def prepare(
        self, monitor: Monitor, phase: str = "preconditioner", for_estimates: bool = False
    ) -> None:
        """Set up the cycle or the fine solver, unless that is done.

        A cycle made `for_estimates` serves a tolerance too, with a few more steps.
        """
        if self._is_on_fine_grid is not None:
            return
        with monitor.phase(phase), monitor.announce("setting up the solver"):
            try:
                modes = (spaces := self._spaces(for_estimates)).modes
                if self._is_asked_for() or cycle_pays(modes.lattice, self._census(modes)):
                    self._solver, self._is_on_fine_grid = self._made(spaces), False
                    return
                reason = TOO_MANY_MODES
            except ConvergenceError as error:
                if self._is_asked_for() or not self._has_fine_solver():
                    raise
                reason = f"the cycle broke down ({str(error).split(':')[0]})"
            self._fine()
            self._go_to_the_fine_grid(reason)

    @property
    def is_on_fine_grid(self) -> bool:
        return bool(self._is_on_fine_grid)

    def cycle(self) -> Solver:
        """The solver with the cycle, even if it would not pay."""
        if self._solver is None:
            self._solver = self._made(self._spaces(False))
        return self._solver

    def solve(
        self,
        fields: np.ndarray,
        loads: np.ndarray,
        tolerance: float,
        anchors: Anchors | None = None,
    ) -> Outcome:
        if self._operator.is_singular:  # the solvers have a spring on each floating piece
            self._operator.pieces.zero_at_pins(fields)
        if self._is_on_fine_grid:
            return self._fine().to_tolerance(fields, loads, tolerance, anchors)
        outcome = self.cycle().solve(fields, loads, tolerance, anchors)
        outcome = outcome._replace(energy=outcome.energy - self._in_springs(fields))
        if outcome.accepted.all() or self._is_asked_for() or not FineSolver.may_reach(tolerance):
            return outcome
        with contextlib.suppress(ConvergenceError):
            second = self._fine().to_tolerance(fields, loads, tolerance, anchors)
            if second.accepted.all():
                self._go_to_the_fine_grid(f"the cycle stalled after {outcome.steps.max()} steps")
                return second._replace(steps=outcome.steps + second.steps)
        return outcome

    def estimate(
        self,
        fields: np.ndarray,
        loads: np.ndarray,
        anchors: Anchors | None = None,
        notable: Any = 0.0,
    ) -> Estimate:
        if self._operator.is_singular:
            self._operator.pieces.zero_at_pins(fields := fields.copy())
        if self._is_on_fine_grid:
            return self._fine().estimate(fields, loads, anchors)
        return self.cycle().estimate(fields, loads, anchors, notable)

    def on(self, operator: FineOperator, fine: Callable[[], FineSolver]) -> Iteration:
        """After `prepare`: the same for an operator with further ties, on the same modes."""
        twin = copy.copy(self)
        twin.move_to(operator, fine)
        return twin

    def move_to(self, operator: FineOperator, fine: Callable[[], FineSolver]) -> None:
        """For a copy, which leaves the original's solver to it."""
        aggregates = None if self._is_on_fine_grid else self.cycle().aggregates
        self._operator, self._fine, self._solver = operator, fine, None
        if aggregates is not None:
            self._solver = Solver(operator.pinned_network(), aggregates, self._request)

    def describe(self) -> str:
        """How the coarse system is solved."""
        return "none" if self._is_on_fine_grid else hierarchy.describe(self.cycle().coarse)

    @property
    def coarse_iterations(self) -> int:
        """The most steps that an iterative coarse solve has taken. A cycle counts as one."""
        if self._is_on_fine_grid:
            return 0
        coarse = self.cycle().coarse
        return 1 if coarse.levels else coarse.coarse_solver.iterations

    def destroy(self) -> None:
        if self._solver is not None:
            self._solver.destroy()

    def _made(self, spaces: Aggregates) -> Solver:
        return Solver(self._operator.pinned_network(), spaces, self._request)

    def _in_springs(self, fields: np.ndarray) -> np.ndarray | float:
        """The energy that the solvers' springs hold."""
        if not self._operator.is_singular:
            return 0.0
        pins = self._operator.pieces.pins
        return self._operator.team.sum(fields[:, pins.nodes] ** 2 @ pins.strengths)

    def _is_asked_for(self) -> bool:
        """A user who says how the cycle's coarse system is solved wants the cycle."""
        return self._request != "auto"

    def _census(self, modes: ElementModes) -> Census:
        team, counts = self._operator.team, modes.vectors.widths
        totals = team.sum([len(modes.weights), counts.sum(), counts @ counts])
        points, mean, squares = (totals / modes.lattice.coarse.box.size).tolist()
        return Census(points, mean, squares, float(team.min(modes.dropped.min(initial=math.inf))))

    def _has_fine_solver(self) -> bool:
        with contextlib.suppress(ConvergenceError):
            return bool(self._fine())
        return False

    def _go_to_the_fine_grid(self, reason: str) -> None:
        self._is_on_fine_grid = True
        warnings.warn(f"{reason}. {_INSTEAD}", InputWarning, stacklevel=1)
