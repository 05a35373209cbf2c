"""The kind of condition on each part of each side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import advice
from ..errors import InputError, check_keys, suggestion
from ..grid import Grid
from .fields import Function
from .maps import with_map

DIRICHLET, NEUMANN, ROBIN = KINDS = ("dirichlet", "neumann", "robin")
_MAX_PARTS = 100


@dataclass(frozen=True)
class Part:
    """The faces of a side where `where` is non-zero and that no earlier part has taken."""

    kind: str
    where: Function | None = None
    b: Function | None = None
    #: Whether the side acts on the first live face that is seen from it, and not on the box.
    follows: bool = False


def by_side(
    table: Any, grid: Grid, fallback: Any, what: str, regions: Sequence[str] = ()
) -> dict[str, Any]:
    """One entry per side, from a table that may say "default"; a bare value serves all sides.

    `regions` get entries too, but no default other than the `fallback`.
    """
    if not isinstance(table, Mapping):
        table = {"default": table}
    names = [side.name for side in grid.sides]
    for key in table:
        if key in ("zmin", "zmax") and key not in names:
            raise InputError(f"{what} names the side '{key}', but the domain is 2D")
    check_keys(table, [*names, *regions, "default"], what)
    sides = {name: table.get(name, table.get("default", fallback)) for name in names}
    return sides | {name: table.get(name, fallback) for name in regions}


def parse_boundary(table: Any, grid: Grid) -> dict[str, tuple[Part, ...]]:
    """The parts of every side. No table means Dirichlet; sides left out of one are Neumann."""
    what = advice.either("[boundary]", "boundary")
    sides = by_side(DIRICHLET if table is None else table, grid, NEUMANN, what)
    parsed = {}
    for name, entry in sides.items():
        entries = entry if isinstance(entry, list | tuple) else [entry]
        if not 0 < len(entries) <= _MAX_PARTS:
            raise InputError(f"boundary.{name} must have from 1 to {_MAX_PARTS} parts")
        parts = tuple(_parse_part(item, grid, name) for item in entries)
        if any(part.where is None for part in parts[:-1]):
            raise InputError(
                f"boundary.{name}: a part without 'where' takes all remaining faces, "
                "so it must come last"
            )
        parsed[name] = parts
    return parsed


def _parse_part(entry: Any, grid: Grid, side: str) -> Part:
    what = f"boundary.{side}"
    if not isinstance(entry, Mapping):
        entry = {"type": entry}
    if "ambient" in entry:
        example = advice.setting("boundary", {side: {"ambient": 20}})
        raise InputError(
            f"{what}: the ambient value belongs to a load, as in {example} "
            + advice.either("under [[load]]", "of solve or Load")
        )
    check_keys(entry, ("type", "where", "b", "follow"), what)
    if not isinstance(entry.get("type"), str):
        raise InputError(
            f"{what} needs a type, one of {', '.join(KINDS)}; its values belong to a load"
        )
    kind = entry["type"].strip().lower()
    if kind not in KINDS:
        raise InputError(f"{what}: unknown type '{entry['type']}'; {suggestion(kind, KINDS)}")
    if kind == ROBIN and "b" not in entry:
        raise InputError(f"{what}: a Robin side needs b, as in {advice.table(type=ROBIN, b=1.0)}")
    if kind != ROBIN and "b" in entry:
        raise InputError(f"{what}: only a Robin side takes b")
    if not isinstance(entry.get("follow", False), bool):
        raise InputError(f"{what}.follow must be true or false, not {entry['follow']!r}")
    return Part(
        kind,
        Function(entry["where"], grid.dim, f"{what}.where") if "where" in entry else None,
        parse_b(entry["b"], grid, side, f"{what}.b") if kind == ROBIN else None,
        entry.get("follow", False),
    )


def parse_b(value: Any, grid: Grid, name: str, what: str) -> Function:
    """The Robin coefficient of the side or region `name`."""
    return Function(with_map(value, grid, name, what), grid.dim, what, extra=["kappa"])


def smooth_of(table: Mapping[str, Any], what: str) -> bool | None:
    """The key `smooth` of a region or a contact."""
    if not isinstance(smooth := table.get("smooth"), bool | None):
        raise InputError(f"smooth of {what} must be true or false, not {smooth!r}")
    return smooth
