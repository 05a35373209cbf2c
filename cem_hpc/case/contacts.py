"""Resistances on faces inside the medium, such as a thermal contact or a fault."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import advice
from ..checks import is_list, number
from ..errors import InputError, check_keys
from ..grid import AXES, Grid, LayeredGrid, Side, coordinate_text
from .boundary import smooth_of
from .fields import Function
from .maps import map_on

_SELECTORS = ("between", "plane", "across")
KEYS = ("resistance", *_SELECTORS, "where", "smooth")
_ON_FACE = 1e-6  # of a cell's width


@dataclass(frozen=True)
class Contact:
    """The jump of `u` across its faces is `resistance` times the flux per area."""

    resistance: Function
    between: tuple[float, float] | None  # two labels of the medium
    plane: tuple[int, int] | None  # an axis, and the number of the cells below the plane
    where: Function | None
    across: int | None = None  # an axis, all of whose faces it has
    smooth: bool | None = None  # as for a region


def parse_contacts(tables: Any, grid: Grid) -> tuple[Contact, ...]:
    if not is_list(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(
            f"contacts must be a list of {advice.either('tables, written as [[contact]]', 'dicts')}"
        )
    return tuple(_contact(table, grid, f"contact {k}") for k, table in enumerate(tables, 1))


def _contact(table: Mapping[str, Any], grid: Grid, what: str) -> Contact:
    check_keys(table, KEYS, what)
    if "resistance" not in table or sum(key in table for key in _SELECTORS) != 1:
        raise InputError(
            f"{what} needs a resistance, and either two labels, as in "
            f"{advice.table(between=[1, 2])}, or a plane, as in {advice.table(plane={'x': 0.5})}, "
            f"or all faces across an axis, as in {advice.table(across='x')}"
        )
    plane = _plane(table["plane"], grid, what) if "plane" in table else None
    whose, side = f"the resistance of {what}", Side(plane[0], False) if plane else None
    if (smooth := smooth_of(table, what)) and "between" not in table:
        raise InputError(f"{what}: only a contact between two labels takes smooth")
    resistance = map_on(table["resistance"], grid, side, whose)
    is_sealed = isinstance(resistance, float) and resistance == math.inf
    return Contact(
        Function((lambda *_: math.inf) if is_sealed else resistance, grid.dim, whose),
        _labels(table["between"], what) if "between" in table else None,
        plane,
        Function(table["where"], grid.dim, f"'where' of {what}") if "where" in table else None,
        _axis(table["across"], grid, what) if "across" in table else None,
        smooth,
    )


def _axis(name: Any, grid: Grid, what: str) -> int:
    names = tuple(AXES[: grid.dim])
    if (axis := str(name).strip().lower()) not in names:
        raise InputError(f"'across' of {what} must be one of {', '.join(names)}, not {name!r}")
    return names.index(axis)


def _labels(labels: Any, what: str) -> tuple[float, float]:
    if not is_list(labels) or len(labels) != 2 or labels[0] == labels[1]:
        raise InputError(f"'between' of {what} must list two different labels, not {labels!r}")
    return number(labels[0], f"a label of {what}"), number(labels[1], f"a label of {what}")


def _plane(table: Any, grid: Grid, what: str) -> tuple[int, int]:
    if not isinstance(table, Mapping) or len(table) != 1:
        raise InputError(f"the plane of {what} must be a table such as {advice.table(x=0.5)}")
    check_keys(table, AXES[: grid.dim], f"the plane of {what}")
    ((name, value),) = table.items()
    axis, level = AXES.index(name), number(value, f"the plane of {what}")
    if axis == 2 and isinstance(grid, LayeredGrid):
        example = advice.table(across="z", where="layer == 0")
        raise InputError(
            f"{what}: layers have no plane of one z; for a layer's floor, use {example}"
        )
    edges = grid.edges(axis)
    if len(edges) < 3:
        raise InputError(f"{what}: there is only one cell along {name}, and so no face between two")
    nearest = 1 + int(np.abs(edges[1:-1] - level).argmin())
    if abs(edges[nearest] - level) > _ON_FACE * grid.widths_along(axis)[nearest]:
        raise InputError(
            f"{what}: no faces between cells lie at {name} = {coordinate_text(level)}; "
            f"the nearest are at {edges[nearest]:.12g}"
        )
    return axis, nearest
