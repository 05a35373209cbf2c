"""Arrays on boxes of cells: corners, Gauss points, coefficients, sources and sparse sums."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..case.fields import CellArray
from ..case.loads import CheckedLoad
from ..errors import InputError
from ..grid import Box, Grid, Index

Entries = tuple[Any, Any, Any]  # rows, columns and values, which broadcast
GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def corners(dim: int) -> list[Index]:
    return list(itertools.product((0, 1), repeat=dim))


def at_corner(corner: Index, cells: Index) -> tuple[slice, ...]:
    """The nodes that are the given corner of each cell."""
    return tuple(slice(c, c + n) for c, n in zip(corner, cells, strict=True))


def gauss_points(grid: Grid, cells: Box) -> list[np.ndarray]:
    """Open-grid coordinates of the Gauss points, two per cell along each axis."""
    return grid.spread(cells, tuple(GAUSS))


def are_in(cells: np.ndarray, box: Box) -> np.ndarray:
    return np.asarray(((cells >= box.lo) & (cells < box.hi)).all(axis=-1))


def diagonal_of(coefficient: np.ndarray, dim: int) -> np.ndarray:
    """`A_aa`, of shape `cells + (d,)`, for any kind of coefficient."""
    if coefficient.ndim == dim + 2:
        return np.einsum("...aa->...a", coefficient)
    if coefficient.ndim == dim + 1:
        return coefficient
    return np.broadcast_to(coefficient[..., None], (*coefficient.shape, dim))


def are_live(coefficient: np.ndarray, dim: int) -> np.ndarray:
    """Per cell, whether it conducts along any axis."""
    if coefficient.ndim == dim:
        return coefficient > 0
    return np.asarray(np.einsum("...a->...", diagonal_of(coefficient, dim)) > 0)


def are_partly_tight(coefficient: np.ndarray, dim: int) -> np.ndarray:
    """Per cell, whether it conducts along some axes only. A scalar medium gives a single False."""
    if coefficient.ndim == dim or coefficient.all():
        return np.zeros((1,) * dim, bool)
    return are_live(coefficient, dim) & ~diagonal_of(coefficient, dim).all(axis=-1)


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


def sparse(entries: Sequence[Entries], shape: tuple[int, ...]) -> sp.csr_matrix:
    """The sum of all `entries`."""
    rows, columns, values = joined(entries)
    return sp.csr_matrix((values, (rows, columns)), shape)


def joined(entries: Sequence[Entries]) -> Entries:
    """As three flat arrays, without the zeros."""
    none = np.zeros(0, int)
    flat = ([x.ravel() for x in np.broadcast_arrays(*own)] for own in [(none,) * 3, *entries])
    rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
    kept = values != 0
    return rows[kept], columns[kept], values[kept].astype(float)
