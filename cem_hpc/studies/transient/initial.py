"""The state from which a history starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ... import advice
from ...case.fields import CellArray, Function, is_cell_data
from ...case.loads import CheckedLoad
from ...case.schedules import split_levels
from ...checks import is_list
from ...discrete.batch import Batch
from ...discrete.operator import FineOperator
from ...discrete.solved_load import Answer, answers_of
from ...errors import InputError, suggestion
from ...online.accuracy_warnings import Doubts, value_ranges
from ...online.conductances import inflows
from ...online.steady import WELL_TOLERANCE, solve_loads
from ...online.system import LinearSystem
from ...parallel.monitor import Monitor

_WHAT = "the initial state"


class State(NamedTuple):
    field: np.ndarray  # flat
    inflows: np.ndarray  # at all names; zero where only a field is given
    levels: Mapping[str, float] = MappingProxyType({})  # of wells that start apart from the field


class InitialState:
    """All methods are collective.

    `initial` is a number, formula or callable; an array with the shape of `u`; a load, or
    `{"load": name}` for one of the `known`, whose steady answer is taken; or an answer. A table
    may also have the `levels` of wells with storage.
    """

    def __init__(
        self, initial: Any, known: Sequence[CheckedLoad], system: LinearSystem, monitor: Monitor
    ) -> None:
        initial, self._levels = split_levels(initial, _WHAT)
        if isinstance(initial, Mapping):
            initial = _named(initial, {load.name: load for load in known})
        if isinstance(initial, CheckedLoad) and initial.schedules:
            raise InputError(
                f"{_WHAT} is that of load '{initial.name}', in which '{min(initial.schedules)}' "
                "has a schedule of its own: give the flow before time 0 a load without schedules"
            )
        self._initial, self._system, self._monitor = initial, system, monitor
        self._last: tuple[list[str], State | None] | None = None

    def under(self, loads: Sequence[CheckedLoad]) -> State | None:
        """For the history that sums these `loads`. None stands for zero."""
        initial, shut = self._initial, self.shut(loads)
        if self._last is None or self._last[0] != shut:
            if isinstance(initial, CheckedLoad):
                rates, unnamed = initial.rates | dict.fromkeys(shut, 0.0), initial.unnamed
                load = replace(initial, rates=rates, unnamed=unnamed.difference(shut))
                initial = _steady_answer(load, self._system, self._monitor)
            state, operator = _state(initial, self._system), self._system.operator
            if self._levels:
                zero = np.zeros(operator.layout.nodes.size), np.zeros(len(operator.terminals.names))
                state = (state or State(*zero))._replace(levels=self._levels)
            self._last = shut, state
        return self._last[1]

    def shut(self, loads: Sequence[CheckedLoad]) -> list[str]:
        """The terminals that have a rate in the `loads`, and that the initial load leaves out.

        They get the rate zero, unless that leaves them without any level or other rate.
        """
        load, pieces, terminals = self._initial, self._system.pieces, self._system.terminals
        if not isinstance(load, CheckedLoad):
            return []
        rated = {name for other in loads for name in other.rates}.difference(load.rates)
        if load not in loads:  # else the level zero cannot hold, even if it is stated
            rated &= load.unnamed
        left = np.flatnonzero([name in rated for name in terminals.names])
        own = terminals.with_rates(load)
        closed = pieces.closed_groups(np.union1d(left, own))
        needed = np.setdiff1d(closed, pieces.groups[own])
        return [terminals.names[k] for k in left if pieces.groups[k] not in needed]


def _state(initial: Any, system: LinearSystem) -> State | None:
    operator, flows = system.operator, np.zeros(len(system.terminals.names))
    if isinstance(initial, Answer):
        if initial.operator is not operator:
            raise InputError(f"{_WHAT} is a solution of another model: pass its gather() instead")
        field, flows = initial.field.ravel() + initial.boundary.offset, _inflows(initial, system)
    else:
        with operator.team.together():
            values = _owned_values(0.0 if initial is None else initial, operator)
        field = operator.numbering.to_fields(values.reshape(1, -1))[0]
    field = field * operator.live
    return State(field, flows) if operator.team.any(field.any()) else None


def _inflows(answer: Answer, system: LinearSystem) -> np.ndarray:
    names = system.terminals.names
    if answer.outflows is not None:
        return -np.array([answer.outflows[name] for name in names])
    batch = Batch([answer.name], answer.load[None], fields=answer.field.reshape(1, -1))
    (flows,) = inflows(system, batch, answer.boundary.inflows()[None].astype(float))
    return np.array([answer.rates.get(*pair) for pair in zip(names, flows, strict=True)])


def try_initial(initial: Any, operator: FineOperator) -> None:
    """Refuse a formula or an array that gives no state, before any long work. Collective."""
    if initial is not None and not isinstance(initial, Mapping):
        with operator.team.together():
            _owned_values(initial, operator)


def _steady_answer(load: CheckedLoad, system: LinearSystem, monitor: Monitor) -> Answer:
    operator, doubts = system.operator, Doubts()
    operator.warn_of_loads([load])
    with monitor.phase("solve"):
        batch, _ = solve_loads(system, [load], WELL_TOLERANCE, monitor)
    answers = answers_of([load], batch, operator)
    doubts.examine(answers, value_ranges(operator, batch), [WELL_TOLERANCE])
    doubts.examine_controls(system, [load], batch)
    doubts.warn()
    return answers[0]


def _named(initial: Mapping[Any, Any], known: Mapping[str, CheckedLoad]) -> CheckedLoad:
    if list(initial) != ["load"] or not isinstance(initial["load"], str):
        example = advice.table(load="natural flow")
        raise InputError(f"as a table, {_WHAT} names a load, as in {example}")
    if (name := initial["load"]) not in known:
        raise InputError(f"{_WHAT} names the unknown load '{name}'; {suggestion(name, known)}")
    return known[name]


def _owned_values(initial: Any, operator: FineOperator) -> np.ndarray:
    grid, box = operator.grid, operator.numbering.box
    live = operator.live[operator.numbering.owned].reshape(box.shape)
    if is_list(initial):
        initial = CellArray.of(initial, _WHAT)
    if not is_cell_data(initial):
        function = Function(initial, grid.dim, _WHAT)
        return function(operator.places(box), live) if box.size else np.zeros(box.shape)
    if tuple(initial.shape) != (shape := operator.values_of(grid.box).shape):
        raise InputError(f"{_WHAT} has shape {tuple(initial.shape)}, but u has shape {shape}")
    values = np.where(live, initial.read(box.slices), 0.0) if box.size else np.zeros(box.shape)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0] + box.lo
        raise InputError(f"{_WHAT} is not finite at the index {tuple(index.tolist())}")
    return values
