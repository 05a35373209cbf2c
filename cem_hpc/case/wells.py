"""Where a well is open: along a path, or in listed cells, such as those that a deck gives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .. import advice, media
from ..checks import is_list, number, whole_number
from ..errors import InputError, check_keys, suggestion
from ..grid import AXES, Box, Grid, Index
from .domain import check_points

WELL = "well"
KEYS = ("path", "connections", "radius", "skin")
_STATED = ("index", "kh", "equivalent_radius", "multiplier")
_CONNECTION_KEYS = ("cell", "axis", "radius", "skin", *_STATED)


@dataclass(frozen=True)
class Connection:
    """A well runs through a `cell` along one `axis`. None is a value that is not stated.

    The fields are the keys of a connection's table, but for `length`, which only a path gives.
    """

    cell: Index
    axis: int
    radius: float | None  # a stated `index` needs none
    skin: float
    index: float | None = None
    kh: float | None = None
    equivalent_radius: float | None = None
    multiplier: float | None = None
    length: float | None = None  # by default, the whole width of the cell


class Well(NamedTuple):
    """With `connections`, the `path` joins their cells' centres, and serves only for pictures."""

    path: tuple[tuple[float, ...], ...]  # the points of its open length
    radius: float | None
    skin: float
    connections: tuple[Connection, ...] = ()


def parse_well(table: Mapping[str, Any], grid: Grid, what: str) -> Well:
    radius, skin = _positive(table, "radius", what), _skin(table, what)
    if "connections" in table:
        if "path" in table:
            raise InputError(f"{what} takes a path or connections, not both")
        found = _connections(table, grid, what)
        centres = (tuple(float(x.item()) for x in grid.centres(Box.at(c.cell))) for c in found)
        return Well(tuple(centres), radius, skin, found)
    if "path" not in table or radius is None:
        raise InputError(f"{what} needs a path and a radius, or connections")
    path = table["path"]
    if is_list(path) and len(path) and not is_list(path[0]):
        path = [path]
    points = check_points(path, grid, f"the path of {what}")
    if grid.dim == 2 and len(points) != 1:
        raise InputError(f"{what} runs across a 2D domain, so its path is one point")
    if grid.dim == 3 and len(set(points)) < 2:
        raise InputError(
            f"the path of {what} needs two different points, the ends of its open length"
        )
    return Well(points, radius, skin)


def _skin(table: Mapping[str, Any], what: str) -> float:
    return number(table.get("skin", 0.0), f"the skin of {what}")


def _positive(table: Mapping[str, Any], key: str, what: str) -> float | None:
    if key not in table:
        return None
    if (value := number(table[key], f"the {key} of {what}")) <= 0:
        raise InputError(f"the {key} of {what} must be positive, not {value:g}")
    return value


def _connections(well: Mapping[str, Any], grid: Grid, what: str) -> tuple[Connection, ...]:
    tables = well["connections"]
    if not is_list(tables) or not len(tables) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(
            f"the connections of {what} must be a list of tables such as "
            + advice.table(cell=[0] * grid.dim, radius=0.1)
        )
    shared = {key: well[key] for key in ("radius", "skin") if key in well}
    found: dict[Index, Connection] = {}
    for position, table in enumerate(tables, 1):
        entry = _connection({**shared, **table}, grid, f"connection {position} of {what}")
        if found.setdefault(entry.cell, entry) is not entry:
            raise InputError(f"{what} has two connections in cell {entry.cell}")
    return tuple(found.values())


def _connection(table: Mapping[str, Any], grid: Grid, what: str) -> Connection:
    check_keys(table, _CONNECTION_KEYS, what)
    if not is_list(table.get("cell")) or len(table["cell"]) != grid.dim:
        raise InputError(f"{what} needs a cell, as {grid.dim} indices that count from 0")
    cell = tuple(whole_number(i, f"each index of the cell of {what}", 0) for i in table["cell"])
    if cell not in grid.box:
        raise InputError(
            f"{what} lies in cell {cell}, outside the {grid.cells} cells; indices count from 0"
        )
    if (axis := str(table.get("axis", "z")).strip().lower()) not in tuple(AXES):
        raise InputError(f'the axis of {what} must be "x", "y" or "z", not {table["axis"]!r}')
    if "index" not in table and "radius" not in table:
        raise InputError(f"{what} needs a radius or an index")
    if "index" not in table and grid.dim == 2 and axis != "z":
        raise InputError(
            f"{what} runs within a 2D domain, where Peaceman's formula has no third width: "
            "state its index (a deck's connection factor), or solve in 3D"
        )
    stated = (_positive(table, key, what) for key in _STATED)
    radius = _positive(table, "radius", what)
    return Connection(cell, AXES.index(axis), radius, _skin(table, what), *stated)


def deck_wells(path: str | os.PathLike[str], **keys: Any) -> list[dict[str, Any]]:
    """The wells of an Eclipse deck, as entries for `Problem(regions=...)`.

    `keys` are those of `[medium]`: `crop` and its kin move the wells with their cells, and `scale`
    multiplies the stated connection factors. Lengths keep the deck's unit.
    """
    view = media.open_cells({**keys, "file": os.fspath(path)}, Path(), None, None, volumes=True)
    return regions_of_deck(view, None, True)


def regions_of_deck(
    view: media.CellView, size: Sequence[float] | None, wanted: Any
) -> list[dict[str, Any]]:
    """`wanted` is the value of the key `deck_wells`: true, false, or the names of some wells."""
    if isinstance(wanted, bool):
        wells = view.deck_wells(size) if wanted else {}
        wanted = list(wells)
    elif is_list(wanted) and all(isinstance(name, str) for name in wanted):
        wells = view.deck_wells(size)
    else:
        raise InputError(f"deck_wells must be true, false or a list of names, not {wanted!r}")
    if unknown := [name for name in wanted if name not in wells]:
        hint = f"; {suggestion(unknown[0], list(wells))}" if wells else ""
        raise InputError(
            f"deck_wells names '{unknown[0]}', which is no open well of the deck{hint}"
        )
    return [{"name": name, "type": WELL, "connections": wells[name]} for name in wanted]
