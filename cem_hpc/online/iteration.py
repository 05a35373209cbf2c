"""Who brings a load to its tolerance: the cycle, or PETSc's fine solver where that would not do."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

from ..discrete.batch import Batch
from ..discrete.operator import FineOperator
from ..errors import ConvergenceError, warn
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.cycle_modes import modes_for_cycle
from ..parallel.monitor import Monitor
from ..parallel.options import has_options
from ..solvers import choice, hierarchy
from ..solvers.aggregates import Aggregates
from ..solvers.cost import Census, cycle_pays
from ..solvers.modes import ElementModes
from ..solvers.network.network import Network
from ..solvers.solver import Estimate, Outcome, Solver
from .fine import FINE_GOAL, FineSolver

_INSTEAD = (
    "PETSc's fine solver takes its place, which is as accurate but gains little from a batch. "
    "If you set block, threshold or modes, leave them out"
)


class Iteration:
    """It has the `solve` and `estimate` of a `Solver`, for a batch. All methods are collective."""

    def __init__(
        self,
        operator: FineOperator,
        spaces: Callable[[bool], Aggregates] | None = None,
        request: str = "auto",
        fine: Callable[[FineOperator, Network], FineSolver] = FineSolver,
        network: Network | None = None,
    ) -> None:
        """`spaces(for_estimates)` gives the cycle's coarse spaces, and `fine` the fine solver.

        Without `spaces` there is no cycle. A `network` other than the operator's comes from `on`,
        and takes the way that is chosen already.
        """
        self._operator, self._network = operator, network or operator.pinned_network()
        self._spaces, self._request, self._make_fine = spaces, request, fine
        self._solver: Solver | None = None
        self._fine: FineSolver | None = None
        self.is_on_fine_grid = spaces is None
        self._is_chosen = spaces is None or network is not None

    @classmethod
    def of(cls, basis: Basis, own: ElementModes | None = None, request: str = "auto") -> Iteration:
        """For a basis. `own` are its modes, if it is spectral."""
        if own is not None and request == "auto" and has_options(choice.PREFIX):
            request = choice.BY_PETSC
        operator, settings = basis.operator, basis.settings

        def spaces(for_estimates: bool) -> Aggregates:
            modes = modes_for_cycle(operator, settings, own, for_estimates)
            return Aggregates.of(modes, operator.pinned_network())

        return cls(operator, spaces, request)

    def on(self, network: Network) -> Iteration:
        """After `prepare`: one for the operator's network with further ties, on the same modes."""
        spaces = None if self.is_on_fine_grid else lambda _: self.cycle().aggregates
        return Iteration(self._operator, spaces, self._request, network=network)

    def prepare(
        self, monitor: Monitor, phase: str = "preconditioner", for_estimates: bool = False
    ) -> None:
        """Set up the cycle or the fine solver, unless that is done.

        A cycle made `for_estimates` serves a tolerance too, with a few more steps.
        """
        if self._is_chosen:
            return
        assert self._spaces is not None
        with monitor.phase(phase), monitor.announce("setting up the solver"):
            try:
                modes = (spaces := self._spaces(for_estimates)).modes
                if self._is_asked_for() or cycle_pays(modes.lattice, self._census(modes)):
                    self._solver = Solver(self._network, spaces, self._request)
                    self._is_chosen = True
                    return
                reason = "the elements need so many modes that the cycle would be slow"
            except ConvergenceError as error:
                if self._is_asked_for() or not self._has_fine_solver():
                    raise
                reason = f"the cycle broke down ({str(error).split(':')[0]})"
            _ = self.fine
            self._go_to_the_fine_grid(reason)

    def cycle(self) -> Solver:
        """The solver with the cycle, even if it would not pay."""
        if self._solver is None:
            assert self._spaces is not None
            self._solver = Solver(self._network, self._spaces(False), self._request)
        return self._solver

    @property
    def fine(self) -> FineSolver:
        if self._fine is None:
            self._fine = self._make_fine(self._operator, self._network)
        return self._fine

    def solve(self, batch: Batch, tolerance: float) -> Outcome:
        if self.is_on_fine_grid:
            return self.fine.solve(batch, tolerance)
        outcome = self.cycle().solve(batch.fields, batch.loads, tolerance, batch.anchors)
        if outcome.accepted.all() or self._is_asked_for() or tolerance < FINE_GOAL:
            return outcome
        with contextlib.suppress(ConvergenceError):
            second = self.fine.solve(batch, tolerance)
            if second.accepted.all():
                self._go_to_the_fine_grid(f"the cycle stalled after {outcome.steps.max()} steps")
                return second._replace(steps=outcome.steps + second.steps)
        return outcome

    def estimate(self, batch: Batch, notable: Any) -> Estimate:
        if self.is_on_fine_grid:
            return self.fine.estimate(batch)
        return self.cycle().estimate(batch.fields, batch.loads, batch.anchors, notable)

    def describe(self) -> str:
        """How the coarse system is solved."""
        return "none" if self.is_on_fine_grid else hierarchy.describe(self.cycle().coarse)

    @property
    def coarse_iterations(self) -> int:
        """The most steps that an iterative coarse solve has taken. A cycle counts as one."""
        if self.is_on_fine_grid:
            return 0
        coarse = self.cycle().coarse
        return 1 if coarse.levels else coarse.coarse_solver.iterations

    def destroy(self) -> None:
        for solver in (self._solver, self._fine):
            if solver is not None:
                solver.destroy()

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
            return bool(self.fine)
        return False

    def _go_to_the_fine_grid(self, reason: str) -> None:
        self.is_on_fine_grid = self._is_chosen = True
        warn(f"{reason}. {_INSTEAD}")
