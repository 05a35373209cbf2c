"""Peaceman's index, which ties a cell of two-point volumes to the well that passes through it.

Along an axis `a`, with the other axes `b` and `c`, an open length `L` has the index
`2π L √(k_b k_c) / (ln(r₀ / radius) + skin)`. The cell's value is that of the radial solution at
`r₀ = 0.28 √(h_b² k_c + h_c² k_b) / (√k_b + √k_c)` (Peaceman, 1983). A slanted well takes the root
of the sum of the squares of its three projections' indices, as reservoir simulators do.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..case.regions import Region
from ..case.wells import Connection, Well
from ..errors import InputError
from ..grid import Box, Grid, Index

_NEGLIGIBLE = 1e-9  # of a cell's width


def well_indices(
    region: Region, diagonal: np.ndarray, net: np.ndarray, own: Box, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The well's live cells among `own`, and their indices.

    `diagonal` is `A_aa` on `own`, and includes the factors `net` that a deck's NTG gives.
    """
    assert region.well is not None
    ours = [c for c in region.well.connections or _of_path(region.well, grid) if c.cell in own]
    cells = np.array([c.cell for c in ours], int).reshape(-1, grid.dim)
    local = tuple((cells - own.lo).T)
    # As in OPM, NTG makes the cell and the open length thinner, and leaves the permeabilities.
    arrays = diagonal[local] / net[local], _in_3d(grid.widths_at(cells), 1.0), _thinning(net[local])
    found: dict[Index, float] = {}
    for c, kappa, widths, thinning in zip(ours, *(a.tolist() for a in arrays), strict=True):
        if any(kappa) and (index := c.index or _peaceman(region.name, c, kappa, widths, thinning)):
            found[c.cell] = math.hypot(found.get(c.cell, 0.0), index * (c.multiplier or 1.0))
    return np.array(list(found), int).reshape(-1, grid.dim), np.array(list(found.values()))


def _of_path(well: Well, grid: Grid) -> list[Connection]:
    """One for each of the path's projections in each of its cells."""
    cells, lengths = open_lengths(np.array(well.path), grid)
    return [
        Connection(tuple(cells[k].tolist()), axis, well.radius, well.skin, length=lengths[k, axis])
        for k, axis in np.argwhere(lengths).tolist()
    ]


def _in_3d(values: np.ndarray, along_z: Any) -> np.ndarray:
    """From a column for each axis of the grid, one for each of x, y and z."""
    return np.column_stack([values, np.broadcast_to(along_z, len(values))])[:, :3]


def _thinning(net: np.ndarray) -> np.ndarray:
    """From NTG along the layers and 1 across them, the reverse, for each of x, y and z."""
    # Two of the three axes run along the layers. The one that a 2D domain lacks may be either.
    net = _in_3d(net, np.where(net[:, 0] == net[:, 1], 1.0, net[:, 0] * net[:, 1]))
    return np.asarray(np.sqrt(net.prod(axis=1, keepdims=True)) / net)


def _peaceman(
    name: str, given: Connection, kappa: list[float], widths: list[float], thinning: list[float]
) -> float:
    assert given.radius is not None
    across = (axis for axis in range(3) if axis != given.axis)
    (h_b, k_b), (h_c, k_c) = ((widths[axis] * thinning[axis], kappa[axis]) for axis in across)
    if not (k_b and k_c) and not (given.kh and given.equivalent_radius):
        return 0.0  # as in OPM, since no radial flow forms
    radius = given.equivalent_radius or (
        0.28 * math.sqrt(h_b**2 * k_c + h_c**2 * k_b) / (math.sqrt(k_b) + math.sqrt(k_c))
    )
    if radius <= given.radius or (resistance := math.log(radius / given.radius) + given.skin) <= 0:
        skin = "" if radius <= given.radius else ", with its negative skin,"
        raise InputError(
            f"well '{name}': its radius{skin} is too large for cell {given.cell}, whose equivalent "
            f"radius is {radius:.3g}. Use wider cells there, or describe the well by its cells, as "
            'a region of type "dirichlet"'
        )
    length = (given.length or widths[given.axis]) * thinning[given.axis]
    return 2 * math.pi * (given.kh or length * math.sqrt(k_b * k_c)) / resistance


def open_lengths(path: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The cells that a path crosses, and its length in each along x, y and z.

    In 2D the path is a point, and the well has the length 1 along z.
    """
    last = np.array(grid.cells) - 1
    if grid.dim == 2:
        return np.minimum(grid.indices(path).astype(int), last), np.array([[0.0, 0.0, 1.0]])
    middles, lengths = [], []
    for start, stop in itertools.pairwise(path):
        step, shares = stop - start, grid.crossings(start, stop)
        middles.append(start + np.outer((shares[1:] + shares[:-1]) / 2, step))
        lengths.append(np.outer(np.diff(shares), np.abs(step)))
    pieces = np.clip((grid.indices(np.concatenate(middles)) + _NEGLIGIBLE).astype(int), 0, last)
    cells, owners = np.unique(pieces, axis=0, return_inverse=True)
    totals = np.zeros(cells.shape)
    np.add.at(totals, owners.ravel(), np.concatenate(lengths))
    widths = grid.widths_at(cells)
    totals[totals < _NEGLIGIBLE * widths] = 0.0
    return cells[totals.any(axis=1)], totals[totals.any(axis=1)]
