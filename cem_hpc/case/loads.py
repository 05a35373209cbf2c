"""The data of one solve: source, wells and boundary values."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import advice
from ..checks import is_list, number
from ..errors import InputError, check_keys
from ..grid import Grid
from .boundary import NEUMANN, ROBIN, by_side
from .definition import Definition
from .domain import check_points
from .fields import CellArray, Function, is_cell_data
from .maps import FaceMap, with_map
from .regions import NOT_ONE_LINE
from .schedules import Schedule, read_schedule


@dataclass(frozen=True, eq=False)
class Load:
    """One right-hand side.

    `source` is a number, formula, callable or array with one value per cell. `boundary` maps
    sides (or "default") to `g` or `q`, by the side's kind, or to a list with one entry for each
    of its parts. On Robin faces, `{"ambient": value}` stands for `q = b × value`. On a well, or
    a Dirichlet or Robin side or region, `{"rate": Q}` gives the total inflow. A value may be an
    array, with an entry for each face of a side, or for a region each cell of the grid. `wells`
    lists point sources, as `{"at": (x, y), "rate": r}`. In time, `schedule` lists pairs
    `[t, factor]`: from each `t` on, all the data is times that factor. An entry of `boundary`
    may have a schedule of its own, as in `{"rate": Q, "schedule": ...}`, `{"level": P, ...}` or
    `{"value": q, ...}`. A schedule may also be `{"file": "q.csv", "name": column}`.
    """

    source: Any = 0.0
    boundary: Any = None
    wells: Any = ()
    name: str | None = None
    schedule: Any = field(default=None, kw_only=True)


class Ambient(Function):
    """The level beyond a Robin face, such as the air's temperature: `q` is `b` times it."""


class Level(Ambient):
    """The level of a terminal of any kind, which on a Robin face is the ambient value."""


class Inflow(Function):
    """What each cell of a leaky region gets whatever `u` is."""


class Floor(Function):
    """The least `u` for which a leaky region's law holds. It is only checked."""


#: What may follow the level of a leaky region in a load, by its key.
EXTRAS = {"inflow": Inflow, "floor": Floor}


@dataclass(frozen=True, eq=False)
class CheckedLoad:
    """A load that is known to fit a grid and its boundary parts."""

    name: str
    source: Any  # a Function, or data per cell
    boundary: dict[str, tuple[Function, ...]]  # per side, one function for each part
    wells: tuple[tuple[tuple[float, ...], float], ...]
    #: The total inflows of the terminals that have one. Their entries in `boundary` are zero.
    rates: dict[str, float] = field(default_factory=dict)
    schedule: Schedule | None = None
    #: The sides and regions that have the value 0 only because the load leaves them out.
    unnamed: frozenset[str] = frozenset()
    #: Of the sides and regions that have their own, which they follow in place of `schedule`.
    schedules: dict[str, Schedule] = field(default_factory=dict)
    files: tuple[Path, ...] = ()  # that the schedules came from

    @property
    def has_schedule(self) -> bool:
        return bool(self.schedule or self.schedules)

    def by_schedule(self) -> list[CheckedLoad]:
        """Loads that add up to it, each with one schedule. Those after the first have one name."""
        if not self.schedules:
            return [self]
        zero, own = Function(0.0, 0, f"load '{self.name}'"), self.schedules
        blank = {
            name: (zero,) * (len(f) - len(self.extras(name))) for name, f in self.boundary.items()
        }
        rest = replace(
            self,
            boundary=self.boundary | {name: blank[name] for name in own},
            rates={name: rate for name, rate in self.rates.items() if name not in own},
            unnamed=self.unnamed.union(own),
            schedules={},
        )
        return [rest] + [
            CheckedLoad(
                f"{self.name}: {name}",
                zero,
                blank | {name: self.boundary[name]},
                (),
                {name: self.rates[name]} if name in self.rates else {},
                schedule,
                frozenset(blank) - {name},
            )
            for name, schedule in own.items()
        ]

    def with_levels(
        self, levels: Mapping[str, float], kinds: Mapping[str, Sequence[str]], dim: int
    ) -> CheckedLoad:
        """The same with uniform `levels` in place of its rates."""

        def part(kind: str, level: float) -> Function:
            what = f"a level of load '{self.name}'"
            return (Ambient if kind == ROBIN else Function)(level * (kind != NEUMANN), dim, what)

        own = {name: tuple(part(kind, x) for kind in kinds[name]) for name, x in levels.items()}
        return replace(self, boundary=self.boundary | own, rates={})

    def extras(self, name: str) -> dict[str, Function]:
        parts = self.boundary[name][1:]
        return {key: f for f in parts for key, kind in EXTRAS.items() if isinstance(f, kind)}

    def plain_level(self, name: str) -> float:
        """The value of a side or region if that is one number, and else zero."""
        value = self.boundary[name][0].definition
        return value if isinstance(value, float) else 0.0

    @property
    def has_boundary_data(self) -> bool:
        return not all(part.is_zero for parts in self.boundary.values() for part in parts)

    @property
    def boundary_table(self) -> dict[str, Any]:
        def entry(part: Function) -> Any:
            key = "level" if isinstance(part, Level) else "ambient"
            return {key: part.definition} if isinstance(part, Ambient) else part.definition

        return {
            side: {"level": entry(parts[0])} | {key: entry(f) for key, f in extras.items()}
            if (extras := self.extras(side))
            else list(map(entry, parts))
            for side, parts in self.boundary.items()
        }

    @property
    def boundary_key(self) -> str | None:
        """Text that identifies the boundary data; None if it has a callable or a region's map."""
        values = (part.definition for parts in self.boundary.values() for part in parts)
        if any(callable(v) or (isinstance(v, FaceMap) and not v.checksum) for v in values):
            return None
        return json.dumps(self.boundary_table, default=lambda value: {"map": value.checksum})


def check_loads(loads: Iterable[Load], problem: Definition) -> tuple[Load, ...]:
    """Refuse loads that do not fit `problem`, and name those that have no name."""
    given = list(loads)
    checked = resolve_loads(given, problem.grid, problem.part_counts)
    return tuple(replace(load, name=entry.name) for load, entry in zip(given, checked, strict=True))


def resolve_loads(
    loads: Iterable[Load | Mapping[str, Any]], grid: Grid, part_counts: Mapping[str, int]
) -> list[CheckedLoad]:
    if isinstance(loads, Load | Mapping | str) or not isinstance(loads, Iterable):
        raise InputError("loads must be a list of Load objects")
    checked: dict[str, CheckedLoad] = {}
    for position, load in enumerate(loads):
        if isinstance(load, Mapping):
            check_keys(
                load, ("name", "source", "boundary", "wells", "schedule"), f"load {position}"
            )
            load = Load(**load)
        if not isinstance(load, Load):
            raise InputError(f"load {position} must be a Load, not {type(load).__name__}")
        name = f"load{position}" if load.name is None else load.name
        if not isinstance(name, str) or not name.strip() or NOT_ONE_LINE.search(name):
            raise InputError(f"the name of load {position} must be one line of text, not {name!r}")
        if name in checked:
            raise InputError(f"two loads are named '{name}'")
        what = f"load '{name}'"
        files: list[Path] = []
        table, schedules = _split_schedules(load.boundary, what, files)
        table, rates = _split_rates(table, what)
        checked[name] = CheckedLoad(
            name,
            _source(load.source, grid, f"the source of {what}"),
            _boundary(table, grid, part_counts, what),
            _wells(load.wells, grid, f"the wells of {what}"),
            rates,
            None
            if load.schedule is None
            else read_schedule(load.schedule, f"the schedule of {what}", files),
            _unnamed(table, grid, list(part_counts)),
            schedules,
            tuple(files),
        )
    return list(checked.values())


def _unnamed(table: Any, grid: Grid, names: Sequence[str]) -> frozenset[str]:
    if not isinstance(table, Mapping):
        table = {} if table is None else {"default": table}
    return frozenset(names[2 * grid.dim * ("default" in table) :]).difference(table)


def _source(source: Any, grid: Grid, what: str) -> Any:
    if is_list(source):
        source = CellArray.of(source, what)
    if not is_cell_data(source):
        return Function(0.0 if source is None else source, grid.dim, what)
    if tuple(source.shape) != grid.cells:
        raise InputError(f"{what} has shape {source.shape}, but the grid has {grid.cells} cells")
    return source


def _split_schedules(table: Any, what: str, files: list[Path]) -> tuple[Any, dict[str, Schedule]]:
    """A load's boundary table without its schedules, and those. `{value = x}` becomes `x`."""
    if not isinstance(table, Mapping):
        return table, {}
    plain, schedules = dict(table), {}
    for name, entry in table.items():
        if isinstance(entry, Mapping) and "schedule" in entry:
            if name == "default" or len(entry) == 1:
                example = advice.table(xmin={"rate": 5, "schedule": [[0, 1]]})
                raise InputError(
                    f"boundary.{name} of {what}: a schedule goes with the rate, level or value of "
                    f"one side or region, as in {example}"
                )
            whose = f"the schedule of '{name}' in {what}"
            schedules[name] = read_schedule(entry["schedule"], whose, files)
            plain[name] = {key: value for key, value in entry.items() if key != "schedule"}
        if isinstance(plain[name], Mapping) and list(plain[name]) == ["value"]:
            plain[name] = plain[name]["value"]
    return plain, schedules


def _split_rates(table: Any, what: str) -> tuple[Any, dict[str, float]]:
    """A load's boundary table with zero in place of each rate, and those rates."""
    rates = {}
    for name, entry in table.items() if isinstance(table, Mapping) else ():
        if any(
            isinstance(part, Mapping) and "rate" in part
            for part in (entry if is_list(entry) else ())
        ):
            raise InputError(f"boundary.{name} of {what} lists a rate, which is for a whole side")
        if isinstance(entry, Mapping) and "rate" in entry:
            if name == "default" or len(entry) > 1:
                raise InputError(
                    f"boundary.{name} of {what}: a rate stands alone, under the name of one side "
                    f"or region, as in {advice.table(xmin={'rate': 5})}"
                )
            rates[name] = number(entry["rate"], f"the rate of '{name}' in {what}")
    return ({**table, **dict.fromkeys(rates, 0.0)} if rates else table), rates


def _boundary(
    table: Any, grid: Grid, part_counts: Mapping[str, int], what: str
) -> dict[str, tuple[Function, ...]]:
    regions = list(part_counts)[2 * grid.dim :]
    sides = by_side({} if table is None else table, grid, 0.0, f"the boundary of {what}", regions)
    functions, zero = {}, Function(0.0, grid.dim, f"the boundary of {what}")
    for side, entry in sides.items():
        if isinstance(entry, float) and entry == 0:  # most of a thousand wells are left out
            functions[side] = (zero,) * part_counts[side]
            continue
        where = f"boundary.{side} of {what}"
        if isinstance(entry, Mapping) and set(entry) & set(EXTRAS):
            check_keys(entry, ("level", *EXTRAS), where)
            level = _side_value(entry.get("level", 0.0), grid, side, where)
            given = {key: with_map(entry[key], grid, side, where) for key in EXTRAS if key in entry}
            functions[side] = (level, *(EXTRAS[k](x, grid.dim, where) for k, x in given.items()))
            continue
        if not _is_by_part(entry, part_counts[side], grid):
            functions[side] = (_side_value(entry, grid, side, where),) * part_counts[side]
            continue
        entries = list(entry)
        if len(entries) != part_counts[side]:
            raise InputError(
                f"{where} lists {len(entries)} values, but the side has {part_counts[side]} "
                "part(s); data that varies along a side is a formula, a file or a NumPy array"
            )
        functions[side] = tuple(_side_value(item, grid, side, where) for item in entries)
    return functions


def _is_by_part(entry: Any, parts: int, grid: Grid) -> bool:
    """Whether `entry` lists one value for each part of a side. Any other array is a map."""
    if not isinstance(entry, np.ndarray):
        return is_list(entry)
    return entry.ndim == 1 and (len(entry) == parts or grid.dim == 3)


def _side_value(entry: Any, grid: Grid, side: str, where: str) -> Function:
    if not isinstance(entry, Mapping):
        return Function(with_map(entry, grid, side, where), grid.dim, where)
    if list(entry) not in (["ambient"], ["level"]):
        raise InputError(
            f"{where} must be a number, a formula, a file, a table such as "
            f"{advice.table(rate=5)}, or for a Robin side one such as {advice.table(ambient=20)}; "
            "the side's type and b "
            + advice.either("belong under [boundary]", "belong to the Problem's boundary")
        )
    ((key, value),) = entry.items()
    return (Level if key == "level" else Ambient)(
        with_map(value, grid, side, where), grid.dim, where
    )


def _wells(wells: Any, grid: Grid, what: str) -> tuple[tuple[tuple[float, ...], float], ...]:
    example = f"a list of tables such as {advice.table(at=[0.5, 0.5], rate=1.0)}"
    if not is_list(wells) or not all(isinstance(well, Mapping) for well in wells):
        raise InputError(f"{what} must be {example}")
    for well in wells:
        check_keys(well, ("at", "rate"), what)
        if len(well) != 2:
            raise InputError(f"each of {what} needs 'at' and 'rate'")
    places = check_points([well["at"] for well in wells], grid, what)
    rates = [number(well["rate"], f"a rate of {what}") for well in wells]
    return tuple(zip(places, rates, strict=True))


def well_entries(wells: Iterable[tuple[Sequence[float], float]]) -> list[dict[str, Any]]:
    """Checked point wells as a `Load` takes them, for reports and files."""
    return [{"at": list(at), "rate": rate} for at, rate in wells]
