"""Where `u` is read: at a point, or as its mean over a surface or over some cells."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .. import advice
from ..checks import is_list
from ..errors import InputError, check_keys, suggestion
from ..grid import Grid
from .domain import check_points
from .regions import SELECTORS, Region, selection

MEAN = "mean"


class Mean(dict[str, Any]):
    """As a dict, it is what files and reports say of it. It has `cells`, or else a `surface`."""

    def __init__(self, entry: Any, cells: Region | None = None) -> None:
        super().__init__({MEAN: entry})
        self.cells, self.surface = cells, "" if cells else entry

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(self))


Place = tuple[float, ...] | Mean


def is_mean(entry: Any) -> bool:
    return isinstance(entry, Mapping) and MEAN in entry


def check_places(places: Any, grid: Grid, names: Collection[str], what: str) -> tuple[Place, ...]:
    """`names` are those of the sides and regions."""
    if not is_list(places):
        raise InputError(f"{what} must be a list of points, not {places!r}")
    return tuple(
        check_mean(entry, k, grid, names)
        if is_mean(entry)
        else check_points([entry], grid, what)[0]
        for k, entry in enumerate(places)
    )


def check_mean(entry: Mapping[str, Any], position: int, grid: Grid, names: Collection[str]) -> Mean:
    if isinstance(entry, Mean):
        return entry
    what, given = f"probe {position}", entry[MEAN]
    check_keys(entry, [MEAN], what)
    if isinstance(given, str) and given in names:
        return Mean(given)
    if not isinstance(given, Mapping) or len(given) != 1:
        hint = f"; {suggestion(given, list(names))}" if isinstance(given, str) else ""
        raise InputError(
            f"the mean of {what} takes the name of a side or region, or one of where, label and "
            f"mask, as in {advice.table(mean={'where': 'x < 0.5'})}{hint}"
        )
    check_keys(given, SELECTORS, f"the mean of {what}")
    cells = Region(what, MEAN, **selection(given, grid, what))
    ((key, value),) = given.items()
    text = value if key == "where" and isinstance(value, str) else f"of {what}"
    return Mean({key: list(cells.labels) or text}, cells)


def as_stored(entries: Sequence[Any]) -> tuple[Any, ...]:
    """From the probes that JSON held, points as tuples again."""
    return tuple(entry if is_mean(entry) else tuple(entry) for entry in entries)


def points_among(places: Sequence[Any]) -> list[Any]:
    return [place for place in places if not is_mean(place)]
