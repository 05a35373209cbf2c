"""Q1 shape functions on one cell, and quadrature on boxes of cells. Pure NumPy."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...grid import Index, Side, Widths
from ..cells import GAUSS as GAUSS

SHAPES_AT_GAUSS = np.stack([1 - GAUSS, GAUSS], axis=1)  # [point, node]

_MASS = np.array([[2.0, 1.0], [1.0, 2.0]]) / 6
_STIFFNESS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_SLOPE_TIMES_VALUE = np.array([[-0.5, -0.5], [0.5, 0.5]])


def corner_sums(values: np.ndarray) -> np.ndarray:
    """At each node, the sum of the values in the cells around it. No cells have no nodes."""
    for axis in range(values.ndim if values.size else 0):
        before = (slice(None),) * axis
        sums = np.zeros([n + (a == axis) for a, n in enumerate(values.shape)], values.dtype)
        sums[(*before, slice(-1))] = values
        sums[(*before, slice(1, None))] += values
        values = sums
    return values


def kron(factors: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.kron, factors)


@functools.cache
def unit_mass(dim: int) -> np.ndarray:
    """`∫ N_i N_j` over the unit cell."""
    return kron([_MASS] * dim)


def unit_stiffness(widths: Sequence[float], rank: int) -> np.ndarray:
    """One cell's matrices per component of a scalar (rank 0), diagonal (1) or full (2) `A`.

    The shape is `(d**rank, 2**d, 2**d)`; component `(a, b)` is `∫ ∂_a N_i ∂_b N_j`.
    """
    dim = len(widths)

    def factor(axis: int, a: int, b: int) -> np.ndarray:
        if axis == a:
            return _STIFFNESS / widths[axis] if a == b else _SLOPE_TIMES_VALUE
        return _SLOPE_TIMES_VALUE.T if axis == b else _MASS * widths[axis]

    full = np.array(
        [[kron(factor(axis, a, b) for axis in range(dim)) for b in range(dim)] for a in range(dim)]
    )
    diagonal = full[range(dim), range(dim)]
    return (diagonal.sum(axis=0), diagonal, full)[rank].reshape(-1, 2**dim, 2**dim)


def integrate(
    values: np.ndarray, cells: Index, widths: Sequence[Any], normal: int | None = None
) -> np.ndarray:
    """`∫ f N_i` on the nodes of a box of `cells`, or of its face across the axis `normal`.

    Along each axis `values` has one entry, one per cell, or one per Gauss point. Each entry of
    `widths` is a number, or has the cells' widths along its axis.
    """
    axes = [axis for axis in range(len(cells)) if axis != normal]
    scale = 1.0
    for axis in sorted(axes, key=lambda axis: -values.shape[axis]):
        line = np.moveaxis(values, axis, 0)
        if len(line) == 2 * cells[axis]:
            near, far = SHAPES_AT_GAUSS[0]
            lower, upper = near * line[::2] + far * line[1::2], far * line[::2] + near * line[1::2]
        else:
            lower = upper = line
        halves = np.reshape(widths[axis], (-1,) + (1,) * (line.ndim - 1)) / 2
        if halves.size == 1:
            scale *= halves.item()
        else:
            lower, upper = lower * halves, upper * halves
        shape = list(values.shape)
        shape[axis] = cells[axis] + 1
        values = np.empty(shape)
        nodal = np.moveaxis(values, axis, 0)
        nodal[:-1] = lower
        nodal[-1] = 0.0
        nodal[1:] += upper
    values *= scale
    return values


def at_centres(nodal: np.ndarray, skip: int | None = None) -> np.ndarray:
    """The means of neighbouring values along every axis but `skip`."""
    for axis in set(range(nodal.ndim)) - {skip}:
        line = np.moveaxis(nodal, axis, 0)
        nodal = np.moveaxis((line[1:] + line[:-1]) / 2, 0, axis)
    return nodal


def cell_flux(nodal: np.ndarray, coefficient: np.ndarray, widths: Widths) -> np.ndarray:
    """`-A ∇u` at the centres of the cells between the nodal values, of shape `cells + (d,)`."""
    dim = nodal.ndim
    slopes = [at_centres(np.diff(nodal, axis=a) / widths[a], skip=a) for a in range(dim)]
    gradient = np.stack(slopes, axis=-1)
    if coefficient.ndim == dim + 2:
        return -np.einsum("...ab,...b->...a", coefficient, gradient)
    return -(coefficient if coefficient.ndim > dim else coefficient[..., None]) * gradient


def shapes_on(side: Side, dim: int) -> np.ndarray:
    """The shape functions of a cell, at the Gauss points of its face on `side`."""
    on_side = np.array([[not side.upper, side.upper]], float)
    return kron(on_side if axis == side.axis else SHAPES_AT_GAUSS for axis in range(dim))
