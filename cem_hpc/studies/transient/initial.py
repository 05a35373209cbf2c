"""The state from which a history starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import advice
from ...case.fields import CellArray, Function, is_cell_data
from ...case.loads import CheckedLoad
from ...checks import is_list
from ...discrete.answer import Answer, answers_of
from ...discrete.operator import FineOperator
from ...errors import InputError, suggestion
from ...online.doubts import Doubts, value_ranges
from ...online.steady import WELL_TOLERANCE, solve_loads
from ...online.system import LinearSystem
from ...parallel.monitor import Monitor

_WHAT = "the initial state"


def initial_field(
    initial: Any, known: Sequence[CheckedLoad], system: LinearSystem, monitor: Monitor
) -> np.ndarray | None:
    """A flat field, or None for zero. Collective.

    `initial` is a number, formula or callable; an array with the shape of `u`; a load, or
    `{"load": name}` for one of the `known`, whose steady answer is taken; or an answer.
    """
    operator = system.operator
    if isinstance(initial, Mapping):
        initial = _named(initial, {load.name: load for load in known})
    if isinstance(initial, CheckedLoad):
        initial = _steady_answer(initial, system, monitor)
    if isinstance(initial, Answer):
        if initial.operator is not operator:
            raise InputError(f"{_WHAT} is a solution of another model: pass its gather() instead")
        field = initial.field.ravel() + initial.boundary.offset
    else:
        with operator.team.together():
            values = _owned_values(0.0 if initial is None else initial, operator)
        field = operator.numbering.to_fields(values.reshape(1, -1))[0]
    field = field * operator.live
    return field if operator.team.any(field.any()) else None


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
