"""What the multiscale solver and the fine one have in common: loads in, answers out."""

from __future__ import annotations

import abc
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .. import advice
from ..case.loads import CheckedLoad, Load, resolve_loads
from ..case.reader import data_files
from ..checks import check_tolerance, is_list
from ..discrete.answer import Answer
from ..discrete.dropped import DroppedData
from ..discrete.operator import FineOperator
from ..discrete.outflows import Outflows
from ..discrete.terminals import Terminals
from ..errors import CemError, InputError, InputWarning
from ..kernels import WIDTHS
from ..multiscale.basis.batches import LoadMemory
from ..parallel.memory import free_per_rank, release_unused
from ..parallel.monitor import Monitor
from ..solvers.network.network import Anchors, part_of
from ..solvers.solver import Outcome, Solve
from .conductances import Conductances

_Part = TypeVar("_Part")


class Stage(abc.ABC):
    """All methods are collective."""

    def __init__(self, operator: FineOperator) -> None:
        self.operator = operator
        #: The files that the problem and the loads so far came from.
        self.inputs = set(operator.subdomain.inputs)
        #: What a solution file records about the solver.
        self.provenance: dict[str, Any] = {"case": "", "summary": None, "probes": []}
        self.provenance["inputs"] = self.inputs
        self._dropped = DroppedData(operator)
        self._last_batch = 0  # its loads
        self._parts: list[Any] | None = []

    def own(self, part: _Part) -> _Part:
        """Have `close` destroy `part`, before the parts that were owned earlier."""
        self.check_open()
        assert self._parts is not None
        self._parts.append(part)
        return part

    def close(self) -> None:
        parts, self._parts = self._parts or [], None
        for part in reversed(parts):
            part.destroy()

    def __enter__(self: _Part) -> _Part:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        # Any other exception may be this rank's alone, and freeing would wait for the rest.
        if error is None or isinstance(error, CemError):
            self.close()

    def check_open(self) -> None:
        if self._parts is None:
            raise CemError("this model is closed")

    def resolve(self, loads: Iterable[Load]) -> list[CheckedLoad]:
        return resolve_loads(loads, self.operator.grid, self.operator.part_counts)

    def check_loads(self, loads: Sequence[CheckedLoad]) -> None:
        self.check_open()
        if not loads:
            raise InputError("there is no load to solve")
        self.inputs.update(path.resolve() for path in data_files(None, loads))

    def warn_of_loads(self, loads: Sequence[CheckedLoad]) -> None:
        """Of data that is not applied, and of point wells that the grid cannot follow."""
        self.check_open()
        self._dropped.warn(loads)
        self.operator.warn_of_wells(loads)

    def check_steady(self, loads: Sequence[CheckedLoad]) -> None:
        self.check_loads(loads)
        for load in [load for load in loads if load.schedule][:1]:
            self.operator.check_schedule(load)
            warnings.warn(
                f"the schedule of load '{load.name}' is not applied, as this is its steady answer: "
                "for a history, " + advice.either("add [time] to the case", "call evolve"),
                InputWarning,
                stacklevel=1,
            )

    def in_batches(
        self, loads: Sequence[CheckedLoad], most: int, on_fine_grid: bool = False
    ) -> Iterator[Sequence[CheckedLoad]]:
        """Up to `most` loads at a time, or as many as fit in the memory that is free by then.

        `on_fine_grid` says that PETSc's fine solver works on them.
        """
        self.check_loads(loads)
        while loads:
            self._last_batch = self._batch_size(len(loads), most, on_fine_grid)
            some, loads = loads[: self._last_batch], loads[self._last_batch :]
            yield some

    def _batch_size(self, loads: int, most: int, on_fine_grid: bool = False) -> int:
        if loads == 1:
            return 1
        team, live = self.operator.team, self.operator.live
        nodes, rows = team.max([live.size, np.count_nonzero(live)])
        memory = LoadMemory.of(int(nodes), rows / nodes, on_fine_grid)
        # The solver still has the last batch's vectors, and either uses them again or frees them.
        kept = 0.0 if on_fine_grid else memory.in_lanes(self._last_batch)
        size = memory.batch_size(loads, most, math.inf)
        if memory.batch_size(loads, most, free_per_rank(team) + kept) < size:
            release_unused()  # fresh pages are slow, so this is done only where memory is short
            size = memory.batch_size(loads, most, free_per_rank(team) + kept)
        return size

    def side_fluxes(self, answer: Answer) -> dict[str, float]:
        if answer.outflows is not None:
            return dict(answer.outflows)
        return self._outflows.of(
            answer.field.ravel(), answer.load, answer.boundary, bool(answer.levels)
        )

    @cached_property
    def _terminals(self) -> Terminals:
        return Terminals(self.operator)

    @cached_property
    def _outflows(self) -> Outflows:
        return Outflows(self._terminals, self._improve_in_batches)

    def conductance_matrix(
        self, names: Sequence[str], tolerance: float, monitor: Monitor
    ) -> np.ndarray:
        """Entry `(i, j)` is the inflow at `i`, with `j` at the level 1 and all other data zero."""
        self.check_open()
        check_tolerance(tolerance)
        terminals = self.conductances.terminals
        if not is_list(names) or not len(names):
            raise InputError("conductances needs a list of the names of sides, regions or wells")
        numbers = terminals.numbers(names, "conductances")
        if len(set(names)) < len(names):
            raise InputError(
                f"conductances: '{Counter(names).most_common(1)[0][0]}' is named twice"
            )
        if touching := terminals.sharing_points(numbers):
            warnings.warn(
                f"'{touching[0]}' touches another Dirichlet side or region. The conductance "
                "between them grows without end as the grid is refined: leave a gap",
                InputWarning,
                stacklevel=1,
            )
        self.warn_of_loads([])
        self.prepare(monitor)
        with monitor.phase("solve"):
            return self.conductances.rows(numbers, tolerance, monitor)[:, numbers]

    @cached_property
    def conductances(self) -> Conductances:
        """They are remembered, so that further loads with rates need no new responses."""
        return self.conductances_by(self.to_tolerance)

    def conductances_by(self, solve: Solve) -> Conductances:
        return Conductances(self._terminals, solve, self.fields_at_once)

    def fields_at_once(self, count: int) -> int:
        """How many of `count` fields should go through `to_tolerance` together."""
        return self._batch_size(count, WIDTHS[-1], self.is_on_fine_grid)

    @property
    def is_on_fine_grid(self) -> bool:
        """Whether PETSc's fine solver does the iterating."""
        return True

    def prepare(self, monitor: Monitor) -> None:
        """Set up what `to_tolerance` needs, unless that is done."""
        return

    @abc.abstractmethod
    def to_tolerance(
        self, fields: np.ndarray, loads: np.ndarray, tolerance: float, anchors: Anchors | None
    ) -> Outcome:
        """As `Solver.solve`."""

    def _improve_in_batches(
        self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None
    ) -> None:
        """The sides' few weights should not need wider vectors than the loads did."""
        step = self._batch_size(len(fields), max(self._last_batch, WIDTHS[1]))
        for start in range(0, len(fields), step):
            part = slice(start, start + step)
            self.improve(fields[part], loads[part], part_of(anchors, part))

    @abc.abstractmethod
    def improve(self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None) -> None:
        """Turn lifts of Dirichlet data into solutions, in place, to three digits at least."""
