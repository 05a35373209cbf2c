"""Turn loads into vectors on the points."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import advice
from ..case.fields import Function
from ..case.loads import CheckedLoad
from ..errors import InputError
from ..grid import Index
from ..kernels import chunks
from .batch import Batch, Sources
from .cells import gauss_points, read_source
from .operator import FineOperator
from .pieces import Pieces


@dataclass(frozen=True, eq=False)
class SourceVector:
    """A source that is assembled already. As data per cell it has nothing to add."""

    shape: Index
    vector: np.ndarray  # flat and additive

    def read(self, box: tuple[slice, ...]) -> np.ndarray:
        return np.zeros([part.stop - part.start for part in box])


def assemble_loads(
    loads: Sequence[CheckedLoad], operator: FineOperator, pieces: Pieces | None = None
) -> Batch:
    """`pieces` say where a load must balance, if they are not the operator's own. Collective."""
    return with_boundaries(sources_of(loads, operator), loads, operator, pieces)


def sources_of(loads: Sequence[CheckedLoad], operator: FineOperator) -> np.ndarray:
    """`∫ f N_i` and the point wells, as additive vectors. Collective."""
    vectors = np.zeros((len(loads), operator.layout.nodes.size))
    with operator.team.together():
        for vector, load in zip(vectors, loads, strict=True):
            if operator.layout.cells.size:
                _add_source(vector, load, operator)
    _add_wells(vectors, loads, operator)
    return vectors


def split_sources(loads: Sequence[CheckedLoad], operator: FineOperator) -> Sources:
    """The same, with the point wells apart. Collective."""
    spread = sources_of([dataclasses.replace(load, wells=()) for load in loads], operator)
    is_zero = [isinstance(load.source, Function) and load.source.is_zero for load in loads]
    with_wells = [k for k, load in enumerate(loads) if load.wells]
    points = np.zeros((len(with_wells), spread.shape[1]))
    _add_wells(points, [loads[k] for k in with_wells], operator)
    return Sources(spread, np.logical_not(is_zero), dict(zip(with_wells, points, strict=True)))


def with_boundaries(
    sources: np.ndarray,
    loads: Sequence[CheckedLoad],
    operator: FineOperator,
    pieces: Pieces | None = None,
) -> Batch:
    """The batch of these loads, which takes over their `sources`. Collective."""
    boundary = operator.terminals.values(loads)
    for vector, data in zip(sources, boundary, strict=True):
        if operator.layout.cells.size:
            data.add_load(vector)
    names, given = [f"load '{load.name}'" for load in loads], [data.dirichlet for data in boundary]
    batch = Batch(names, sources, given, operator.terminals.anchors(boundary), boundary=boundary)
    (pieces or operator.pieces).balance(batch)
    return batch


def try_loads(loads: Sequence[CheckedLoad], operator: FineOperator) -> dict[str, Any]:
    """Find the loads' faults before any work. Returns their distinct, non-zero boundary data."""
    for load in loads:
        check_schedule(load, operator)
        operator.terminals.with_rates(load)
    pieces = operator.pieces
    if (capacity := operator.subdomain.capacity) is not None:  # in time, a load need not balance
        pieces = pieces.with_ties(operator.lumped(capacity))
    found: dict[str, Any] = {}
    for part in chunks(len(loads)):
        boundary = assemble_loads(loads[part], operator, pieces).boundary
        found |= {data.key: data for data in boundary if data.key and not data.is_zero}
    return found


def check_schedule(load: CheckedLoad, operator: FineOperator) -> None:
    if load.has_schedule and operator.subdomain.capacity is None:
        raise InputError(
            f"load '{load.name}' has a schedule, but the problem has no capacity: "
            + advice.either("add [capacity] to the case", "pass capacity= to the Problem")
        )


def _add_source(vector: np.ndarray, load: CheckedLoad, operator: FineOperator) -> None:
    cells = operator.layout.cells
    if isinstance(load.source, SourceVector):
        vector += load.source.vector
        return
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
    found = operator.reader.locate(places.tolist())
    if not found.conducts.all():
        well = found.conducts.argmin()
        position = well - np.argmax(owners == owners[well])
        raise InputError(
            f"well {position + 1} of load '{loads[owners[well]].name}', at {wells[well][1]}, "
            "lies in a cell that does not conduct: move it, or leave it out"
        )
    ours = found.ours[:, None]
    np.add.at(vectors, (owners[ours], found.nodes), rates[ours] * found.weights)
