"""What drives one history: its loads and its initial state, as vectors of the system."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import advice
from ...case.loads import CheckedLoad
from ...case.schedules import STEP, Timeline
from ...discrete.loads import assemble_loads
from ...errors import InputError
from .initial import State
from .span import Span
from .system import TimeSystem

#: Of one span. Inputs that share a basis need fewer solves, but its work grows as their cube.
_MOST_INPUTS = 4


class Drive:
    """`loads` act together. Making it is collective."""

    def __init__(self, loads: Sequence[CheckedLoad], times: np.ndarray, system: TimeSystem) -> None:
        self.name = " + ".join(load.name for load in loads)
        loads = [part for load in loads for part in load.by_schedule()]
        self.loads, self.system, terminals = loads, system, system.terminals
        if len({load.name for load in loads}) < len(loads):
            raise InputError(f"in '{self.name}', a load is named like another's scheduled terminal")
        self.timeline = Timeline([load.schedule or STEP for load in loads], times)
        #: A terminal that has a rate in one load has the rate zero in those that do not name it.
        self.rates = np.zeros((len(loads), len(terminals.names)))
        rated: dict[str, int] = {}
        for row, load in zip(self.rates, loads, strict=True):
            numbers = terminals.with_rates(load)
            row[numbers] = list(load.rates.values())
            rated.update(zip(load.rates, numbers.tolist(), strict=True))
        for load in loads:
            if both := [n for n in rated if not all(part.is_zero for part in load.boundary[n])]:
                raise InputError(
                    f"'{both[0]}' has a level in load '{load.name}' and a rate in another, so "
                    "these cannot be summed: keep one kind of control throughout a history"
                )
        self.rated = np.array(sorted(rated.values()), int)
        if rated:
            system.check_rates(self.rated)
        #: The sides and regions that none of the loads names.
        self.unnamed = frozenset.intersection(*(load.unnamed for load in loads))

    def spans(self, initial: State | None, room: int) -> list[Span]:
        """They have the inputs of `Reduced` in turn, and `room` for this many vectors per input."""
        system, terminals, points = self.system, self.system.terminals, self.system.points
        batch = assemble_loads(self.loads, system.operator, system.pieces)
        self.boundary = batch.boundary
        self.hidden = None if batch.hidden is None else batch.hidden.all(axis=0)
        lifts, loads = system.zeros(len(self.loads) + 1), system.zeros(len(self.loads) + 1)
        # Time starts from a given state, so the offset of steady loads is put back.
        pulled, fixed = terminals.pulls.T @ np.ones(len(terminals.names)), terminals.fixed
        for k, data in enumerate(batch.boundary):
            lifts[k + 1, terminals.fixed_points] = data.dirichlet + data.offset
            loads[k + 1, :points] = batch.loads[k] + data.offset * pulled
        loads[1:, points:] = self.rates * (system.team.rank == 0)
        #: Per load, its own part of the outflow through each side and region.
        given = np.array([data.inflows() for data in batch.boundary], float)
        self.outflows = system.team.sum((terminals.lifts @ loads[1:, :points].T).T - given)
        self.outflows -= np.outer(batch.offsets, terminals.ties)

        self.usual, state, usual_load = np.zeros(len(self.loads)), system.zeros(0), None
        #: At time 0, the outflows of the terminals with a rate.
        self.first_outflows = np.zeros(len(self.rated))
        if initial is not None:
            self.first_outflows -= initial.inflows[self.rated]
            self.usual, state = self.timeline.factors[0], self._with_levels(initial)[None]
            lifts[0, :points] = terminals.lifts.T @ state[0, points:] - initial.field * fixed
            lifts[0] += self.usual @ lifts[1:]
            usual_load = self.usual @ loads[1:]
            loads[0] = usual_load - system.times(state)[0]
        used = np.flatnonzero(system.team.max(lifts.any(axis=1).astype(int)))
        loads[used] -= system.times(lifts[used])
        found = []
        for inputs in np.array_split(np.arange(len(loads)), -(-len(loads) // _MOST_INPUTS)):
            own = np.intersect1d(used, inputs)
            combinations = np.pad(1.0 * (own[:, None] == inputs), ((len(state), 0), (0, 0)))
            vectors, rows = np.concatenate([state, lifts[own]]), slice(inputs[0], inputs[-1] + 1)
            size = room * (np.count_nonzero(inputs) + len(state))
            found.append(
                Span(system, vectors, combinations, loads[rows], self.rated, size, usual_load)
            )
            state, usual_load = state[:0], None
        return found

    def _with_levels(self, initial: State) -> np.ndarray:
        """A terminal with a rate starts from the level at which the state's inflow passes."""
        system, terminals, field = self.system, self.system.terminals, initial.field
        vector = np.append(field, np.zeros(len(terminals.names)))
        lifts, pulls = terminals.lifts[self.rated], terminals.pulls[self.rated]
        ones = np.ones(len(field))
        lifted, points, pulled, ties = system.team.sum(
            [lifts @ field, lifts @ ones, pulls @ field, pulls @ ones]
        )
        totals = np.where(points > 0, lifted, pulled + initial.inflows[self.rated])
        vector[system.points + self.rated] = totals / np.where(points > 0, points, ties)
        for name, level in initial.levels.items():
            (number,) = terminals.numbers([name], "the initial levels")
            if not system.storages[number] or number not in self.rated:
                raise InputError(
                    f"'{name}' can have an initial level only if it is a well with storage, and "
                    f"has a rate in '{self.name}': for a slug test, give it {advice.table(rate=0)}"
                )
            vector[system.points + number] = level
        return vector
