"""The state from which a history starts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import advice
from ...case.fields import CellArray, Function, is_cell_data
from ...case.loads import CheckedLoad, Load
from ...checks import is_list
from ...discrete.answer import Answer
from ...discrete.operator import FineOperator
from ...errors import InputError, suggestion
from ...online.pipeline import WELL_TOLERANCE, Demands, OnlineStage
from ...parallel.monitor import Monitor

_WHAT = "the initial state"


def initial_field(
    initial: Any, loads: Sequence[CheckedLoad], stage: OnlineStage, monitor: Monitor
) -> np.ndarray | None:
    """A flat field, or None for zero. Collective.

    `initial` is a number, formula or callable; an array with the shape of `u`; a load, or
    `{"load": name}`, whose steady answer is taken; or an answer.
    """
    operator = stage.operator
    if isinstance(initial, Mapping | Load):
        load = dataclasses.replace(_load(initial, loads, stage), schedule=None)
        (initial,) = stage.solve([load], Demands(WELL_TOLERANCE, estimate=False), monitor)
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


def _load(initial: Any, loads: Sequence[CheckedLoad], stage: OnlineStage) -> CheckedLoad:
    if isinstance(initial, Load):
        return stage.resolve([initial])[0]
    known = {load.name: load for load in (*stage.basis.loads, *loads)}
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
    for index in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{_WHAT} is not finite at the index {tuple((index + box.lo).tolist())}")
    return values
