"""The tables `[capacity]` and `[time]` of a case file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import media
from ..checks import number, whole_number
from ..errors import InputError, check_keys, suggestion
from ..grid import Grid
from .fields import Function
from .maps import CellFile
from .method import SPECTRAL, VOLUMES
from .schedules import check_history_tolerance, check_times, split_levels

CAPACITY_KEYS = ("value", *media.KEYS, "compressibility")
TIME_KEYS = ("at", "initial", "together", "tolerance")
_SPACINGS: dict[str, Any] = {"even": np.linspace, "log": np.geomspace}
_MOST_TIMES = 100_000  # in one run
#: The keys of `[medium]` that turn stored numbers into conductivities.
_CONVERSIONS = ("threshold", "values", "labels", "log", "scale", "floor")


def capacity_of(table: dict[str, Any], medium: dict[str, Any], grid: Grid, base: Path) -> Any:
    """The `capacity` of a `Problem`. A table that only maps values maps the medium's own file."""
    if "value" in table:
        if others := set(table) - {"value"}:
            raise InputError(f"[capacity] has a value, so it cannot have {min(others)}")
        if isinstance(table["value"], list | dict):
            raise InputError("the value under [capacity] must be one number or formula")
        return table["value"]
    if not {"file", "generator"} & set(table):
        if "file" not in medium or not {"labels", "threshold", "compressibility"} & set(table):
            raise InputError(
                "[capacity] needs a value, a file or a generator; or, if [medium] has a file, "
                "labels or a threshold for that file, or a compressibility for that deck"
            )
        table = {k: v for k, v in medium.items() if k not in _CONVERSIONS} | table
    try:
        if "compressibility" in table:
            table = _of_deck(table, grid, base)
        return CellFile(table, base).open(grid, range(grid.dim))
    except InputError as error:
        raise InputError(f"[capacity]: {error}") from None


def _of_deck(table: dict[str, Any], grid: Grid, base: Path) -> dict[str, Any]:
    """The keys that give the porosity times the compressibility, in the deck's unit of volume."""
    keys = {key: value for key, value in table.items() if key != "compressibility"}
    if (compressibility := number(table["compressibility"], "compressibility")) <= 0:
        raise InputError(f"compressibility must be positive, not {compressibility:g}")
    keys["name"] = "porosity"
    hint = "compressibility needs an Eclipse deck with a porosity"
    try:
        units = CellFile(keys, base).open(grid, range(grid.dim)).deck_units
    except InputError as error:
        raise InputError(f"{hint}: {error}") from None
    if units is None:
        raise InputError(f"{hint}; for another file of porosities, give it as scale")
    scale = number(keys.get("scale", 1.0), "scale") * units.length**3 / units.volume
    return keys | {"scale": compressibility * scale}


def time_of(
    table: dict[str, Any], grid: Grid, discretization: str, loads: Collection[str], base: Path
) -> dict[str, Any]:
    """Keyword arguments of `evolve`. `loads` are the names that the initial state may use."""
    if "at" not in table:
        raise InputError("[time] needs at, the times to report, as in at = [1, 10, 100]")
    found: dict[str, Any] = {"times": check_times(_listed(table["at"]), "the times in time.at")}
    if "tolerance" in table:
        check_history_tolerance(table["tolerance"])
        found["tolerance"] = table["tolerance"]
    if "together" in table:
        if not isinstance(table["together"], bool):
            raise InputError(f"time.together must be true or false, not {table['together']!r}")
        found["together"] = table["together"]
    if "initial" in table:
        found["initial"] = _initial(table["initial"], grid, discretization, loads, base)
    return found


def method_in_time(method: Mapping[str, Any]) -> dict[str, Any]:
    """A history uses only the elements' modes, so patches are built only on request."""
    return dict(method) if "layers" in method else {"basis": SPECTRAL, **method}


def _listed(at: Any) -> list[Any]:
    """The times, with each run written out. A run may start where the one before it ends."""
    times: list[Any] = []
    for entry in at if isinstance(at, list) else [at]:
        if isinstance(entry, dict):
            run = _run(entry)
            times += run[times[-1:] == run[:1] :]
        else:
            times.append(entry)
    return times


def _run(table: dict[str, Any]) -> list[float]:
    what = "a run of time.at"
    check_keys(table, ("from", "to", "count", "spacing", "after"), what)
    if not {"from", "to", "count"} <= set(table):
        raise InputError(f"{what} needs three keys, as in {{ from = 0, to = 10, count = 11 }}")
    first, last, after = (
        number(table.get(k, 0), f"{k} in {what}") for k in ("from", "to", "after")
    )
    if (count := whole_number(table["count"], f"count in {what}", 2)) > _MOST_TIMES:
        raise InputError(f"count in {what} may be at most {_MOST_TIMES:,}, not {count:,}")
    if (spacing := str(table.get("spacing", "even")).strip().lower()) not in _SPACINGS:
        raise InputError(f"unknown spacing '{spacing}' in {what}; {suggestion(spacing, _SPACINGS)}")
    if spacing == "log" and min(first, last) <= 0:
        raise InputError(f"with logarithmic spacing, from and to in {what} must be positive")
    # The rounding makes 0.30000000000000004 the 0.3 that was meant.
    return [float(f"{time:.15g}") for time in after + _SPACINGS[spacing](first, last, count)]


def _initial(
    entry: Any, grid: Grid, discretization: str, loads: Collection[str], base: Path
) -> Any:
    what = "time.initial"
    if isinstance(entry, list):
        raise InputError(
            f'{what} must be a number, a formula, {{ file = "u.npy" }} or {{ load = "name" }}'
        )
    if not isinstance(entry, dict):
        Function(entry, grid.dim, what)
        return entry
    if "levels" in entry:
        if rest := split_levels(entry, what)[0]:
            check_keys(rest, ["load"], f"{what}, which has levels,")
            _initial(rest, grid, discretization, loads, base)
        return entry
    if "load" in entry:
        if len(entry) > 1 or not isinstance(name := entry["load"], str):
            raise InputError(f'{what} names a load alone, as in {{ load = "natural flow" }}')
        if name not in loads:
            raise InputError(f"{what} names the unknown load '{name}'; {suggestion(name, loads)}")
        return entry
    try:
        if discretization == VOLUMES:
            return CellFile(entry, base).open(grid, range(grid.dim))
        # The loader knows only cells, so each node stands for one.
        nodes = grid.box.nodes.shape
        size = np.multiply(grid.size, np.divide(nodes, grid.cells))
        return media.open_cells(entry, base, tuple(size.tolist()), nodes, signed=True)
    except InputError as error:
        hint = " needs a value at each node, or with finite volumes in each cell"
        raise InputError(f"{what}{hint * (discretization != VOLUMES)}: {error}") from None
