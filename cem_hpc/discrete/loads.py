"""Turn loads into vectors on the points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..case.fields import CellArray, Function
from ..case.loads import CheckedLoad
from ..errors import InputError
from ..grid import Box
from ..solvers.network.network import Anchors
from .boundary import BoundaryValues
from .cells import gauss_points
from .operator import FineOperator


@dataclass(frozen=True, eq=False)
class LoadBatch:
    """Loads that are solved together."""

    loads: Sequence[CheckedLoad]
    vectors: np.ndarray  # `∫ f N_i + ∫ q N_i` and wells: additive, `(loads, local nodes)`
    boundary: list[Any]  # `BoundaryValues`; loads with equal data share one object
    anchors: Anchors | None
    #: With dead cells, `(loads, local nodes)`: where `u` has no meaning.
    hidden: np.ndarray | None = None

    @property
    def names(self) -> list[str]:
        return [load.name for load in self.loads]

    @property
    def offsets(self) -> np.ndarray:
        return np.array([data.offset for data in self.boundary])


def assemble_loads(loads: Sequence[CheckedLoad], operator: FineOperator) -> LoadBatch:
    cells = operator.layout.cells
    boundary = boundary_data(loads, operator)
    vectors = np.zeros((len(loads), operator.layout.nodes.size))
    with operator.team.together():
        for vector, load, data in zip(vectors, loads, boundary, strict=True):
            if cells.size:
                _add_source(vector, load, operator)
                data.add_load(vector)
    names, anchors = [load.name for load in loads], operator.anchors(boundary)
    _add_wells(vectors, loads, operator)
    if not operator.has_dead_cells:
        if operator.is_singular:
            operator.pieces.balance(vectors, names, is_whole=True)
        return LoadBatch(loads, vectors, boundary, anchors)
    idle = operator.pieces.balance(vectors, names, is_whole=False)
    idle[:, 0] = True
    return LoadBatch(loads, vectors, boundary, anchors, idle[:, operator.pieces.labels])


def try_loads(loads: Sequence[CheckedLoad], operator: FineOperator) -> dict[str, Any]:
    """Find the loads' faults before any work. Returns their distinct, non-zero boundary data."""
    for load in loads:
        operator.check_schedule(load)
        operator.check_terminals(load.rates, f"the rates of load '{load.name}'")
    if (capacity := operator.subdomain.capacity) is not None:  # in time, a load need not balance
        operator = operator.with_storage(operator.lumped(capacity))
    found = (assemble_loads([load], operator).boundary[0] for load in loads)
    return {entry.key: entry for entry in found if entry.key and not entry.is_zero}


def boundary_data(loads: Sequence[CheckedLoad], operator: FineOperator) -> list[BoundaryValues]:
    """Each load's boundary data, evaluated once for each distinct table."""
    keys = [load.boundary_key or position for position, load in enumerate(loads)]
    distinct = dict(zip(reversed(keys), reversed(loads), strict=True))
    data = {key: operator.boundary_values(distinct[key]) for key in dict.fromkeys(keys)}
    return [data[key] for key in keys]


def read_source(load: CheckedLoad, cells: Box) -> np.ndarray:
    """The values of a source that is given per cell. They may be a view of the caller's."""
    if isinstance(load.source, CellArray):
        values = np.ascontiguousarray(load.source.values[cells.slices], float)
    else:
        values = load.source.read(cells.slices)
    if not math.isfinite(values.sum()) and not np.isfinite(values).all():
        index = tuple((np.argwhere(~np.isfinite(values))[0] + cells.lo).tolist())
        raise InputError(f"the source of load '{load.name}' is not finite in cell {index}")
    return values


def _add_source(vector: np.ndarray, load: CheckedLoad, operator: FineOperator) -> None:
    cells = operator.layout.cells
    if not isinstance(load.source, Function):
        values = read_source(load, cells)
    elif load.source.is_zero:
        return
    else:
        values = load.source(gauss_points(operator.grid, cells))
    if operator.has_dead_cells:
        conducts = operator.subdomain.conducts
        for axis in np.flatnonzero(np.greater(values.shape, cells.shape)):
            conducts = conducts.repeat(2, axis)
        values = values * conducts
    operator.add_source(vector, values)


def _add_wells(vectors: np.ndarray, loads: Sequence[CheckedLoad], operator: FineOperator) -> None:
    wells = [(k, *well) for k, load in enumerate(loads) for well in load.wells]
    if not wells:
        return
    owners, places, rates = map(np.array, zip(*wells, strict=True))
    found = operator.locate(places.tolist())
    for well in np.flatnonzero(~found.conducts)[:1]:
        position = well - np.argmax(owners == owners[well])
        raise InputError(
            f"well {position + 1} of load '{loads[owners[well]].name}', at {wells[well][1]}, "
            "lies in a cell that does not conduct: move it, or leave it out"
        )
    ours = found.ours[:, None]
    np.add.at(vectors, (owners[ours], found.nodes), rates[ours] * found.weights)
