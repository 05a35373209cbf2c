"""The one way from a batch of loads to fields that are known to be accurate."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..case.method import COARSE_SOLVERS
from ..discrete.batch import Batch
from ..discrete.operator import FineOperator
from ..discrete.pieces import Pieces
from ..errors import CemError, ConvergenceError, InputError, suggestion
from ..kernels import WIDTHS, zeros
from ..multiscale.answer import Multiscale
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.batches import LoadMemory
from ..multiscale.basis.cycle_modes import PackedElements, packed
from ..parallel.memory import free_per_rank, release_unused
from ..parallel.monitor import Monitor
from ..solvers.solver import Estimate, Outcome, Solver
from .iteration import Iteration

_Item = TypeVar("_Item")


class LinearSystem:
    """`A u = load` on the fine grid. All methods are collective.

    It takes over `iteration`, which brings fields to a tolerance, and `multiscale`, which gives
    first answers. `pieces` stand in for the operator's own where `A` has further ties.
    """

    def __init__(
        self,
        operator: FineOperator,
        iteration: Iteration,
        multiscale: Multiscale | None = None,
        pieces: Pieces | None = None,
    ) -> None:
        self.operator, self.terminals, self.team = operator, operator.terminals, operator.team
        self.pieces, self.multiscale = pieces or operator.pieces, multiscale
        #: What `conductances.py` has found so far, by the terminals' numbers.
        self.conductances: dict[int, Any] = {}
        #: The loads of the last solve, whose vectors the solver still has.
        self.last_batch = 0
        self._iteration, self._is_open = iteration, True

    @classmethod
    def of(cls, basis: Basis, monitor: Monitor, coarse: str = "auto") -> LinearSystem:
        """A basis with patches gives first answers, and one without is the cycle's coarse space."""
        if coarse not in COARSE_SOLVERS:
            raise InputError(
                f"unknown coarse solver {coarse!r}; {suggestion(coarse, COARSE_SOLVERS)}"
            )
        with monitor.phase("prepare"):
            if basis.functions is not None:  # its cycle is set up only when a load needs it
                with monitor.announce("opening the basis"):
                    return cls(basis.operator, Iteration.of(basis), Multiscale(basis, coarse))
            basis.elements = PackedElements(own := packed(basis.operator, basis.elements))
            iteration = Iteration.of(basis, own, coarse)
        iteration.prepare(monitor, "prepare")
        return cls(basis.operator, iteration)

    def shifted(self, ties: np.ndarray) -> contextlib.AbstractContextManager[LinearSystem]:
        """After `prepare`: `A + diag(ties)` on the same modes, for loads without boundary data."""
        points, pieces = np.flatnonzero(ties), self.pieces.with_ties(ties)
        network = pieces.pinned(self.operator.network.with_ties(points, ties[points]))
        shifted = LinearSystem(self.operator, self._iteration.on(network), pieces=pieces)
        return contextlib.closing(shifted)

    @cached_property
    def reference(self) -> LinearSystem:
        """The same, solved by PETSc's fine solver alone. It needs no closing of its own."""
        fine = self._iteration.fine
        return LinearSystem(self.operator, Iteration(self.operator, fine=lambda *_: fine))

    @property
    def has_responses(self) -> bool:
        """Whether the basis answers for any levels of the terminals, by their correctors."""
        return self.multiscale is not None and self.multiscale.has_terminals

    # Solving.

    def prepare(self, monitor: Monitor, for_estimates: bool = False) -> None:
        """Set up the iteration now, unless that is done, so that batches fit in what it leaves."""
        self.check_open()
        self._iteration.prepare(monitor, for_estimates=for_estimates)

    def start(self, batch: Batch, monitor: Monitor | None = None, is_final: Any = False) -> None:
        """Give a batch its first answers: the basis's if it has some, or else the given values.

        An answer that `is_final` will not be iterated, so it is worth a new corrector.
        """
        own, is_final = self.multiscale, np.broadcast_to(is_final, len(batch))
        if own and batch.boundary and (own.sums_levels or is_final.any() or not batch.levels):
            batch.fields = own.answer(batch, monitor or Monitor(self.team), is_final)
        else:
            batch.fields = zeros(batch.loads.shape)
            batch.fields[:, self.terminals.fixed_points] = batch.given

    def solve(
        self,
        batch: Batch,
        tolerance: Any,
        monitor: Monitor | None = None,
        enough: float | None = None,
    ) -> Outcome:
        """Bring the batch's fields within `tolerance`, or raise `ConvergenceError`.

        It goes on from the fields that the batch has, or else from `start`. Each load may have its
        own tolerance, and infinity leaves it at its first answer, which counts as not accepted.
        A load that stalls within an error of `enough` passes too. Afterwards `u` is exact on each
        still piece, and has the mean zero on each floating one.
        """
        self.check_open()
        if not len(batch.fields):
            self.start(batch, monitor, np.isinf(tolerance))
        self.last_batch, outcome = len(batch), Outcome.empty(len(batch))
        self.pieces.settle(batch.fields, constants := self.pieces.constants(batch))
        goals = np.broadcast_to(tolerance, len(batch))
        if len(chosen := np.flatnonzero(goals < math.inf)):
            self.prepare(monitor or Monitor(self.team))
            some, goal = batch.some(chosen), float(goals.min())
            found = self._iterate(some, goal)
            check(some.names, found, goal, enough)
            if some is not batch:
                batch.fields[chosen] = some.fields
            for whole, values in zip(outcome, found, strict=True):
                whole[chosen] = values
            # A mode may span several pieces, and so stirs even one through which nothing flows.
            self.pieces.settle(batch.fields, constants)
        if floating := self.pieces.floating:
            floating.centre(batch.fields, -batch.offsets)
        return outcome

    def _iterate(self, batch: Batch, tolerance: float) -> Outcome:
        """The iteration has a spring on each floating piece, whose energy does not count."""
        if not (floating := self.pieces.floating):
            return self._iteration.solve(batch, tolerance)
        floating.zero_at_springs(batch.fields)
        found, pins = self._iteration.solve(batch, tolerance), self.pieces.pins
        in_springs = self.team.sum(batch.fields[:, pins.nodes] ** 2 @ pins.strengths)
        return found._replace(energy=found.energy - in_springs)

    def estimate(self, batch: Batch, notable: Any = 0.0) -> Estimate:
        """The errors of a batch's fields, as `Solver.estimate` gives them."""
        if not (floating := self.pieces.floating):
            return self._iteration.estimate(batch, notable)
        batch = Batch(batch.names, batch.loads, anchors=batch.anchors, fields=batch.fields.copy())
        floating.zero_at_springs(batch.fields)
        found = self._iteration.estimate(batch, notable)
        if found.corrections:
            floating.centre(list(found.corrections.values()))
        return found

    def cycle(self) -> Solver:
        """For users who want the preconditioner, even where it would not pay."""
        self.check_open()
        return self._iteration.cycle()

    def describe(self) -> dict[str, Any]:
        """How the coarse system is solved, for a report. A solve may change it."""
        used = self.multiscale or self._iteration
        return {"coarse_solver": used.describe(), "coarse_iterations": used.coarse_iterations}

    # Memory.

    def batches(
        self, items: Sequence[_Item], most: int = WIDTHS[-1], with_reference: bool = False
    ) -> Iterator[Sequence[_Item]]:
        """Up to `most` items at a time, or as many as have room for their loads by then."""
        while len(items):
            size = self._batch_size(len(items), most, with_reference)
            some, items = items[:size], items[size:]
            yield some

    def _batch_size(self, loads: int, most: int, with_reference: bool) -> int:
        if loads == 1:
            return 1
        team, live = self.team, self.operator.live
        on_fine_grid = with_reference or self._iteration.is_on_fine_grid
        nodes, rows = team.max([live.size, np.count_nonzero(live)])
        memory = LoadMemory.of(int(nodes), rows / nodes, on_fine_grid)
        # The solver either uses the last batch's vectors again, or frees them.
        kept = 0.0 if on_fine_grid else memory.in_lanes(self.last_batch)
        size = memory.batch_size(loads, most, math.inf)
        if memory.batch_size(loads, most, free_per_rank(team) + kept) < size:
            release_unused()  # fresh pages are slow, so this is done only where memory is short
            size = memory.batch_size(loads, most, free_per_rank(team) + kept)
        return size

    def check_open(self) -> None:
        if not self._is_open:
            raise CemError("this model is closed")

    def close(self) -> None:
        """Free the PETSc objects."""
        was_open, self._is_open = self._is_open, False
        if was_open:
            self._iteration.destroy()
        if was_open and self.multiscale:
            self.multiscale.destroy()


def check(
    names: Sequence[str], outcome: Outcome, tolerance: float, enough: float | None = None
) -> None:
    """Refuse the loads that were not accepted, unless their error is within `enough`."""
    failed = ~outcome.accepted
    if enough is not None:
        failed &= np.where(np.isnan(outcome.bound), math.inf, outcome.bound) > enough
    if not failed.any():
        return
    k = int(failed.argmax())
    stall = f"the error stalls near {outcome.bound[k]:.1e} after {outcome.steps[k]} iterations"
    if enough is not None:  # the tolerance is not the user's
        raise ConvergenceError(f"{names[k]} did not converge: {stall}. Lower the contrast")
    raise ConvergenceError(
        f"{names[k]} did not reach the tolerance {tolerance:g}: {stall}. Ask for a larger "
        "tolerance, or lower the contrast"
    )
