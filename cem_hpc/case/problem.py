"""The operator: a box, a coefficient and the kinds of boundary condition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import is_list
from ..errors import InputError
from ..grid import Grid
from .boundary import parse_boundary
from .contacts import parse_contacts
from .definition import Definition, Sampled
from .domain import Domain
from .fields import CellArray, Function, is_cell_data
from .layers import Layers
from .regions import parse_regions


class Problem:
    """`-div(A grad u) = f` on a box of cells, without its data `f`, `g` and `q`.

    `coefficient` is an array of shape `cells`, `cells + (d,)` or `cells + (d, d)`, indexed
    `[x, y]` or `[x, y, z]`. With `cells` or `widths` it may be a number, formula or callable, or a
    list of `d` or `d × d` of them, sampled at the cell centres. `size` defaults to the unit box.
    `boundary` maps sides to kinds, as the case file's `[boundary]` table does.

    `widths` gives unequal cells, in place of `size` and `cells`. For each axis it has a list of
    widths, among which a dict such as `{"cells": 10, "width": 2.0, "growth": 1.3}` stands for a
    run of cells. `origin` is the lowest corner. `z_is_depth` draws and exports z downwards.

    `top` and `bottoms` give layers of varying thickness, with the first on top: elevations of the
    shapes `(nx, ny)` and `(nx, ny, layers)`, or numbers, formulas or callables of x and y, with one
    bottom for each layer in a list. `size`, `widths` and `origin` then have two entries.

    `regions` and `contacts` list dicts with the keys of `[[region]]` and `[[contact]]`.
    `capacity` is `c` in `c du/dt - div(A grad u) = f`: a number, formula, callable or array.
    """

    def __init__(
        self,
        coefficient: Any,
        size: Sequence[float] | None = None,
        boundary: Any = None,
        *,
        cells: Sequence[int] | None = None,
        widths: Sequence[Any] | None = None,
        origin: Sequence[float] | None = None,
        z_is_depth: bool = False,
        top: Any = None,
        bottoms: Any = None,
        regions: Sequence[Mapping[str, Any]] = (),
        contacts: Sequence[Mapping[str, Any]] = (),
        capacity: Any = None,
    ) -> None:
        keys: dict[str, Any] = {"size": size, "cells": cells, "widths": widths, "origin": origin}
        keys["z_is_depth"] = z_is_depth
        layers = None if top is None and bottoms is None else Layers(top, bottoms)
        domain = Domain.of(**(layers.with_z(keys) if layers else keys))
        counts = domain.cells
        functions, data = None, None
        if _is_pointwise(coefficient, counts):
            if counts is None:
                raise InputError("the medium is a number or a formula, so the domain needs cells")
            functions = _functions(coefficient, len(counts))
        else:
            known = is_cell_data(coefficient)
            data = coefficient if known else CellArray.of(coefficient, "the coefficient")
            counts = _cells_of(tuple(data.shape), domain)
        grid = layers.on(domain, counts) if layers else domain.grid(counts)
        medium = data if functions is None else Sampled(grid, functions)
        #: What the package works from. It is not part of the public surface.
        self.definition = Definition(
            grid,
            medium,
            parse_boundary(boundary, grid),
            parse_regions(regions, grid),
            parse_contacts(contacts, grid),
            None if capacity is None else parse_capacity(capacity, grid),
            surfaces=tuple(layers.sources) if layers else (),
        )

    @property
    def cells(self) -> tuple[int, ...]:
        return self.definition.grid.cells

    @property
    def size(self) -> tuple[float, ...]:
        return self.definition.grid.size

    @property
    def widths(self) -> tuple[np.ndarray, ...]:
        return self.definition.grid.axis_widths

    @property
    def origin(self) -> tuple[float, ...]:
        return self.definition.grid.origin

    def __repr__(self) -> str:
        return f"Problem(cells={self.cells}, size={self.size})"


def definition_of(problem: Any) -> Definition:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")
    return problem.definition


def parse_capacity(capacity: Any, grid: Grid) -> Any:
    if is_list(capacity):
        capacity = CellArray.of(capacity, "the capacity")
    if not is_cell_data(capacity):
        return Sampled(grid, np.array(Function(capacity, grid.dim, "the capacity"), object))
    if tuple(capacity.shape) != grid.cells:
        raise InputError(
            f"the capacity has shape {tuple(capacity.shape)}, but the grid has {grid.cells} cells"
        )
    return capacity


def _is_pointwise(coefficient: Any, cells: tuple[int, ...] | None) -> bool:
    """Whether `coefficient` is one value or tensor to sample, rather than data per cell."""
    if isinstance(coefficient, np.ndarray):
        if cells is None or coefficient.shape == cells:
            return False
        return coefficient.shape in ((), (len(cells),), (len(cells),) * 2)
    if is_cell_data(coefficient):
        return False
    if not is_list(coefficient):
        return True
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


def _cells_of(shape: tuple[int, ...], domain: Domain) -> tuple[int, ...]:
    """The cell counts that a coefficient of `shape` implies."""
    cells, size = domain.cells, domain.size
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
    if cells is not None and domain.widths is None and shape[:dim] != cells:
        raise InputError(f"the medium has shape {shape}, but cells is {cells}")
    return shape[:dim]
