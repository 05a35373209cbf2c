"""The operator: a box, a coefficient and the kinds of boundary condition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import cell_counts, is_list, number
from ..errors import InputError
from ..grid import Grid
from .boundary import parse_boundary
from .definition import Definition, Sampled
from .fields import CellArray, Function, is_cell_data


class Problem:
    """`-div(A grad u) = f` on a box of equal cells, without its data `f`, `g` and `q`.

    `coefficient` is an array of shape `cells`, `cells + (d,)` or `cells + (d, d)`, indexed
    `[x, y]` or `[x, y, z]`. With `cells` it may be a number, formula or callable, or a list of
    `d` or `d × d` of them, sampled at the cell centres. `size` defaults to the unit box.
    `boundary` maps sides to kinds, as the case file's `[boundary]` table does.
    """

    def __init__(
        self,
        coefficient: Any,
        size: Sequence[float] | None = None,
        boundary: Any = None,
        *,
        cells: Sequence[int] | None = None,
    ) -> None:
        lengths, counts = checked_box(size, cells)
        functions, data = None, None
        if _is_pointwise(coefficient, counts):
            if counts is None:
                raise InputError("the medium is a number or a formula, so the domain needs cells")
            functions = _functions(coefficient, len(counts))
        else:
            known = is_cell_data(coefficient)
            data = coefficient if known else CellArray.of(coefficient, "the coefficient")
            counts = _cells_of(tuple(data.shape), counts, lengths)
        grid = Grid(counts, lengths or (1.0,) * len(counts))
        medium = data if functions is None else Sampled(grid, functions)
        #: What the package works from. It is not part of the public surface.
        self.definition = Definition(grid, medium, parse_boundary(boundary, grid))

    @property
    def cells(self) -> tuple[int, ...]:
        return self.definition.grid.cells

    @property
    def size(self) -> tuple[float, ...]:
        return self.definition.grid.size

    def __repr__(self) -> str:
        return f"Problem(cells={self.cells}, size={self.size})"


def definition_of(problem: Any) -> Definition:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")
    return problem.definition


def check_points(points: Any, grid: Grid, what: str) -> tuple[tuple[float, ...], ...]:
    """`points` as tuples of coordinates, each inside the domain."""
    if not is_list(points):
        raise InputError(f"{what} must be a list of points, not {points!r}")
    checked = []
    for point in points:
        if not is_list(point) or len(point) != grid.dim:
            raise InputError(f"{what}: a point needs {grid.dim} coordinates, not {point!r}")
        place = tuple(number(x, f"a coordinate in {what}") for x in point)
        if any(not -1e-12 <= x / s <= 1 + 1e-12 for x, s in zip(place, grid.size, strict=True)):
            raise InputError(f"{what}: {place} lies outside the domain, of size {grid.size}")
        checked.append(place)
    return tuple(checked)


def checked_box(size: Any, cells: Any) -> tuple[tuple[float, ...] | None, tuple[int, ...] | None]:
    lengths = None if size is None else _lengths(size)
    counts = None if cells is None else cell_counts(cells, "cells")
    if counts and lengths and len(counts) != len(lengths):
        raise InputError(f"size has {len(lengths)} entries, but cells has {len(counts)}")
    return lengths, counts


def _lengths(size: Any) -> tuple[float, ...]:
    if not is_list(size) or len(size) not in (2, 3):
        raise InputError(f"size must list 2 or 3 lengths, not {size!r}")
    lengths = tuple(number(length, "each size") for length in size)
    if min(lengths) <= 0:
        raise InputError(f"each size must be positive, not {min(lengths):g}")
    return lengths


def _is_pointwise(coefficient: Any, cells: tuple[int, ...] | None) -> bool:
    """Whether `coefficient` is one value or tensor to sample, rather than data per cell."""
    if is_cell_data(coefficient) or (isinstance(coefficient, np.ndarray) and cells is None):
        return False
    if not is_list(coefficient):
        return True
    if isinstance(coefficient, np.ndarray):
        return coefficient.ndim <= 2 and coefficient.size <= 9 and coefficient.shape != cells
    shape = np.array(coefficient, dtype=object).shape
    return len(shape) <= 2 and max(shape) <= 3


def _functions(coefficient: Any, dim: int) -> np.ndarray:
    entries = np.array(coefficient, dtype=object)
    if entries.shape not in ((), (dim,), (dim, dim)):
        raise InputError(
            f"the medium's value must be one entry, {dim} or {dim} × {dim}, "
            f"not of shape {entries.shape}"
        )
    for index, entry in np.ndenumerate(entries):
        entries[index] = Function(entry, dim, "the medium's value")
    return entries


def _cells_of(
    shape: tuple[int, ...], cells: tuple[int, ...] | None, size: tuple[float, ...] | None
) -> tuple[int, ...]:
    """The cell counts that a coefficient of `shape` implies."""
    if cells is None and size is None and (len(shape) > 3 or shape[2:] == (2,)):
        raise InputError(f"a coefficient of shape {shape} could be 2D or 3D: give size")
    dim = len(cells or size or shape)
    fits = dim in (2, 3) and len(shape) >= dim and shape[dim:] in ((), (dim,), (dim, dim))
    if not fits or 0 in shape:
        dim = max(dim, 2)
        raise InputError(
            f"the medium has shape {shape}, but a {dim}D domain needs {dim} cell counts, "
            f"alone or followed by ({dim},) or ({dim}, {dim})"
        )
    if cells is not None and shape[:dim] != cells:
        raise InputError(f"the medium has shape {shape}, but cells is {cells}")
    return shape[:dim]
