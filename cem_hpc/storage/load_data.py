"""The loads and times in a basis file: their header entries and arrays. See docs/formats.md."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..case.fields import Function, is_cell_data
from ..case.loads import CheckedLoad, Load, well_entries
from ..case.maps import FaceMap
from ..case.probes import MEAN, Mean, as_stored, check_mean, is_mean
from ..case.regions import Region
from ..discrete.cells import read_source
from ..discrete.digest import digest
from ..discrete.gauges import Selector
from ..discrete.operator import FineOperator
from ..discrete.share import Share
from ..errors import InputError
from ..grid import Box, Index, Side, replaced
from ..parallel.layout import Layout
from . import hdf5


class LoadWriter:
    """Making it is collective."""

    def __init__(self, loads: Sequence[CheckedLoad], layout: Layout) -> None:
        self._layout = layout
        self.datasets: dict[str, Any] = {}
        self._arrays: dict[str, tuple[Box, Callable[[Box], np.ndarray]]] = {}
        self._maps = 0
        self.entries = [self._entry(position, load) for position, load in enumerate(loads)]

    def write(self, file: Any) -> None:
        for name, (box, read) in self._arrays.items():
            if box.size:
                hdf5.put(file[name], box.lo, read(box))

    def time_entry(self, time: Mapping[str, Any], operator: FineOperator) -> dict[str, Any]:
        """The header's entry for `Case.time`. An initial array joins the datasets. Collective."""
        entry = {**time, "times": time["times"].tolist()} if time else {}
        if is_cell_data(initial := time.get("initial", 0.0)):
            extent = initial.shape, operator.numbering.box
            checksum = self._declare("initial", *extent, lambda box: initial.read(box.slices))
            entry["initial"] = {"digest": checksum}
        return entry

    def _entry(self, position: int, load: CheckedLoad) -> dict[str, Any]:
        def stored(value: Any) -> dict[str, Any]:
            if not isinstance(value, FaceMap):
                raise InputError(
                    f"load '{load.name}' has a Python callable, which a file cannot hold: "
                    "write it as a formula, or pass it to solve instead of build"
                )
            number, self._maps = self._maps, self._maps + 1
            return {"map": number, "digest": self._add(f"maps/{number}", value.side, value.read)}

        if isinstance(load.source, Function):
            source: Any = load.source.definition
        else:
            source = {"digest": self._add(f"sources/{position}", None, partial(read_source, load))}
        boundary = load.boundary_table | {name: {"rate": rate} for name, rate in load.rates.items()}
        for name, schedule in load.schedules.items():
            given = (
                boundary[name] if isinstance(boundary[name], dict) else {"value": boundary[name]}
            )
            boundary[name] = given | {"schedule": schedule}
        entry = {
            "name": load.name,
            "source": source,
            "boundary": boundary,
            "unnamed": sorted(load.unnamed),
            "wells": well_entries(load.wells),
            "schedule": load.schedule,
        }
        return dict(json.loads(json.dumps(entry, default=stored)))

    def probe_entries(self, probes: Sequence[Any], share: Share) -> list[Any]:
        """For the header. A mean's label or mask joins the datasets, as a mask. Collective."""

        def stored(position: int, probe: Any) -> Any:
            if not (isinstance(probe, Mean) and probe.cells) or probe.cells.where:
                return probe
            read = partial(probe.cells.select, Selector(share))
            return {**probe, "digest": self._add(f"probes/{position}", None, read)}

        return [stored(*pair) for pair in enumerate(probes)]

    def _add(self, name: str, side: Side | None, read: Callable[[Box], np.ndarray]) -> int:
        """Declare an array on the cells, or on a `side`. Returns its checksum."""
        return self._declare(name, *_extent(side, self._layout), read)

    def _declare(self, name: str, shape: Index, box: Box, read: Callable[[Box], np.ndarray]) -> int:
        self.datasets[name], self._arrays[name] = (shape, "<f8"), (box, read)
        with self._layout.team.together():
            values = read(box) if box.size else np.zeros(box.shape)
        return digest(values, box, shape, self._layout.team)


def _extent(side: Side | None, layout: Layout) -> tuple[Index, Box]:
    """The shape of an array's dataset, and the part of it that is this rank's to write."""
    if side is None:
        return layout.grid.cells, layout.cells
    own = layout.grid.cells_at(side, layout.cells)
    return replaced(layout.grid.cells, side.axis, 1), own.along(side.axis, 0, own.shape[side.axis])


def read_load(path: Path, position: int, entry: dict[str, Any], layout: Layout) -> Load:
    """Collective."""
    sides = {side.name: side for side in layout.grid.sides}

    def array(dataset: str, checksum: int, side: Side | None, what: str) -> Any:
        shape, own = _extent(side, layout)
        # A face takes the value of the region's cell beyond it, which may be another rank's.
        box = Box.of(shape) if side else own.grown(1, shape) if own.size else own
        with layout.team.together(), hdf5.reading(path, "basis") as (file, _):
            values = file[dataset][box.slices]
        ours = values[own.within(box)] if own.size else np.zeros(own.shape)
        if digest(ours, own, shape, layout.team) != checksum:
            raise hdf5.corrupted(path, f"{what} of load '{entry['name']}' fails its checksum")
        return values.squeeze(side.axis) if side else _NearCells(shape, box, values)

    def restored(value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [restored(item, name) for item in value]
        if isinstance(value, dict) and "map" in value:
            dataset = f"maps/{value['map']}"
            return array(dataset, value["digest"], sides.get(name), f"boundary.{name}")
        if isinstance(value, dict):
            return {key: restored(item, name) for key, item in value.items()}
        return value

    source = entry["source"]
    if isinstance(source, dict):
        source = array(f"sources/{position}", source["digest"], None, "the source")
    unnamed, table = set(entry.get("unnamed", ())), entry["boundary"].items()
    boundary = {name: restored(value, name) for name, value in table if name not in unnamed}
    return Load(source, boundary, entry["wells"], entry["name"], schedule=entry.get("schedule"))


def read_probes(path: Path, entries: Sequence[Any], operator: FineOperator) -> tuple[Any, ...]:
    """What `probe_entries` stored. Collective."""
    grid, cells, found = operator.grid, operator.layout.cells, list(as_stored(entries))
    for k, entry in enumerate(entries):
        if is_mean(entry) and "digest" in entry:
            with operator.team.together(), hdf5.reading(path, "basis") as (file, _):
                mask = file[f"probes/{k}"][cells.slices]
            if digest(mask, cells, grid.cells, operator.team) != entry["digest"]:
                raise hdf5.corrupted(path, f"the mask of probe {k} fails its checksum")
            region = Region(f"probe {k}", MEAN, mask=_NearCells(grid.cells, cells, mask))
            found[k] = Mean(entry[MEAN], region)
        elif is_mean(entry):
            found[k] = check_mean(entry, k, grid, operator.terminals.names)
    return tuple(found)


def read_time(path: Path, entry: dict[str, Any], operator: FineOperator) -> dict[str, Any]:
    """What `time_entry` stored. Collective."""
    time = {**entry, "times": np.array(entry["times"])} if entry else {}
    if isinstance(initial := time.get("initial"), dict) and "digest" in initial:
        shape, box = operator.values_of(operator.grid.box).shape, operator.numbering.box
        with operator.team.together(), hdf5.reading(path, "basis") as (file, _):
            values = file["initial"][box.slices] if box.size else np.zeros(box.shape)
        if digest(values, box, shape, operator.team) != initial["digest"]:
            raise hdf5.corrupted(path, "the initial state fails its checksum")
        time["initial"] = _NearCells(shape, box, values)
    return time


@dataclass(frozen=True, eq=False)
class _NearCells:
    """Per-cell data of which a rank has, and is asked for, only its own cells and their ring."""

    shape: Index
    box: Box
    values: np.ndarray

    def read(self, part: tuple[slice, ...]) -> np.ndarray:
        wanted = Box(tuple(s.start for s in part), tuple(s.stop for s in part))
        return np.ascontiguousarray(self.values[wanted.within(self.box)])
