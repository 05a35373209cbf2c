"""Turn loads into nodal vectors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..case.fields import Function
from ..case.loads import CheckedLoad
from ..errors import InputError
from ..grid import Box
from . import q1
from .boundary_data import BoundaryData
from .operator import FineOperator

# Of the total inflow and outflow. It leaves room for the quadrature error of smooth formulas.
_BALANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class LoadBatch:
    """Loads that are solved together."""

    names: list[str]
    vectors: np.ndarray  # `∫ f N_i + ∫ q N_i` and wells: additive, `(loads, local nodes)`
    boundary: list[BoundaryData]  # loads with equal data share one object


def assemble_loads(loads: Sequence[CheckedLoad], operator: FineOperator) -> LoadBatch:
    cells = operator.layout.cells
    boundary = boundary_data(loads, operator)
    vectors = np.zeros((len(loads), operator.layout.nodes.size))
    with operator.team.together():
        for vector, load, data in zip(vectors, loads, boundary, strict=True):
            if cells.size:
                nodal = vector.reshape(cells.nodes.shape)
                _add_source(nodal, load, operator)
                data.add_natural(nodal, cells)
    names = [load.name for load in loads]
    if operator.is_singular:
        _balance(vectors, names, operator)
    return LoadBatch(names, vectors, boundary)


def try_loads(loads: Sequence[CheckedLoad], operator: FineOperator) -> dict[str, BoundaryData]:
    """Find the loads' faults before any work. Returns their distinct, non-zero boundary data."""
    found = (assemble_loads([load], operator).boundary[0] for load in loads)
    return {entry.key: entry for entry in found if entry.key and not entry.is_zero}


def boundary_data(loads: Sequence[CheckedLoad], operator: FineOperator) -> list[BoundaryData]:
    """Each load's boundary data, evaluated once for each distinct table."""
    keys = [load.boundary_key or position for position, load in enumerate(loads)]
    distinct = dict(zip(reversed(keys), reversed(loads), strict=True))
    data = {key: BoundaryData(distinct[key], operator) for key in dict.fromkeys(keys)}
    return [data[key] for key in keys]


def read_source(load: CheckedLoad, cells: Box) -> np.ndarray:
    """The values of a source that is given per cell."""
    values = load.source.read(cells.slices)
    if not math.isfinite(values.sum()) and not np.isfinite(values).all():
        index = tuple((np.argwhere(~np.isfinite(values))[0] + cells.lo).tolist())
        raise InputError(f"the source of load '{load.name}' is not finite in cell {index}")
    return values


def _add_source(nodal: np.ndarray, load: CheckedLoad, operator: FineOperator) -> None:
    grid, cells = operator.grid, operator.layout.cells
    if not isinstance(load.source, Function):
        nodal += q1.integrate(read_source(load, cells), cells.shape, grid.spacing)
    elif not load.source.is_zero:
        nodal += q1.integrate(load.source(q1.gauss_points(grid, cells)), cells.shape, grid.spacing)
    for point, rate in load.wells:
        cell, weights = q1.locate(grid, point)
        if cell in cells:
            nodal[Box.at(cell).nodes.within(cells.nodes)] += rate * weights


def _balance(vectors: np.ndarray, names: Sequence[str], operator: FineOperator) -> None:
    """Refuse data that has no solution in a closed domain, and remove what rounding left."""
    net = operator.team.sum(vectors.sum(axis=1))
    gross = operator.team.sum(np.abs(vectors).sum(axis=1))
    for name, imbalance, scale in zip(names, net, gross, strict=True):
        if abs(imbalance) > _BALANCE_TOLERANCE * scale:
            raise InputError(
                f"load '{name}' does not balance: with only Neumann sides, the source, wells and "
                f"boundary inflow must sum to zero, but the imbalance is {imbalance:.6g} "
                f"({100 * abs(imbalance) / scale:.3g}% of all flow)"
            )
    vectors -= np.outer(net, operator.volume_shares)
