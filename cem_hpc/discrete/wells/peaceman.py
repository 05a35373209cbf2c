"""Peaceman's index, which ties a cell of two-point volumes to the well that passes through it.

Along an axis `a`, with the other axes `b` and `c`, an open length `L` has the index
`2π L √(k_b k_c) / (ln(r₀ / radius) + skin)`. The cell's value is that of the radial solution at
`r₀ = 0.28 √(h_b² k_c + h_c² k_b) / (√k_b + √k_c)` (Peaceman, 1983).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...case.wells import Connection
from ...errors import InputError
from ...parallel.layout import Layout
from .paths import padded, widths_of


def connection_indices(
    name: str, listed: Sequence[Connection], diagonal: np.ndarray, net: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's cells among those `listed`, and their indices, which are zero in dead ones.

    `diagonal` is `A_aa` on our cells, and includes the factors `net` that a deck's NTG gives.
    """
    grid, own = layout.grid, layout.cells
    ours = [c for c in listed if c.cell in own]
    cells = np.array([c.cell for c in ours], int).reshape(-1, grid.dim)
    local = tuple((cells - own.lo).T)
    # As in OPM, NTG makes the cell and the open length thinner, and leaves the permeabilities.
    arrays = diagonal[local] / net[local], widths_of(cells, grid), _thinning(net[local])
    indices = np.zeros(len(ours))
    for k, (c, kappa, *sizes) in enumerate(zip(ours, *(a.tolist() for a in arrays), strict=True)):
        if any(kappa):
            indices[k] = (c.index or _peaceman(name, c, kappa, *sizes)) * (c.multiplier or 1.0)
    return cells, indices


def equivalent_radius(widths: Any, kappa: Any) -> Any:
    """From the cell's two widths and conductivities across the well."""
    (h_b, h_c), (k_b, k_c) = widths, kappa
    return 0.28 * (h_b**2 * k_c + h_c**2 * k_b) ** 0.5 / (k_b**0.5 + k_c**0.5)


def _thinning(net: np.ndarray) -> np.ndarray:
    """From NTG along the layers and 1 across them, the reverse, for each of x, y and z."""
    # Two of the three axes run along the layers. The one that a 2D domain lacks may be either.
    net = padded(net, np.where(net[:, 0] == net[:, 1], 1.0, net[:, 0] * net[:, 1]))
    return np.asarray(np.sqrt(net.prod(axis=1, keepdims=True)) / net)


def _peaceman(
    name: str, given: Connection, kappa: list[float], widths: list[float], thinning: list[float]
) -> float:
    assert given.radius is not None
    across = (axis for axis in range(3) if axis != given.axis)
    (h_b, k_b), (h_c, k_c) = ((widths[axis] * thinning[axis], kappa[axis]) for axis in across)
    if not (k_b and k_c) and not (given.kh and given.equivalent_radius):
        return 0.0  # as in OPM, since no radial flow forms
    radius = given.equivalent_radius or equivalent_radius((h_b, h_c), (k_b, k_c))
    if radius <= given.radius or (resistance := math.log(radius / given.radius) + given.skin) <= 0:
        skin = "" if radius <= given.radius else ", with its negative skin,"
        raise InputError(
            f"well '{name}': its radius{skin} is too large for cell {given.cell}, whose equivalent "
            f"radius is {radius:.3g}. Use wider cells there, or give the well a path in place of "
            "its connections"
        )
    length = (given.length or widths[given.axis]) * thinning[given.axis]
    return 2 * math.pi * (given.kh or length * math.sqrt(k_b * k_c)) / resistance
