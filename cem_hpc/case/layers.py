"""Layers of varying thickness, from the keys `top` and `bottoms`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..checks import is_list
from ..errors import InputError
from ..grid import Box, Grid, Index, LayeredGrid, slabs
from ..grid.layers import Surfaces, stand_ins
from .domain import Domain
from .fields import CellArray, Function, is_cell_data
from .maps import CellFile

KEYS = ("top", "bottoms")
#: The keys of the domain that have an entry for each axis. With layers they lack that for z.
PER_AXIS = ("size", "cells", "widths", "origin")
_ROUNDING = 1e-9  # of an elevation: surfaces that cross by less only touch
Reader = Callable[[Box], np.ndarray]


class Layers:
    """`bottoms` lists a surface for each layer, or is data of the shape `(nx, ny, layers)`."""

    def __init__(self, top: Any, bottoms: Any) -> None:
        if top is None or bottoms is None:
            raise InputError("layers need both top and bottoms")
        if isinstance(bottoms, CellFile):
            bottoms = bottoms.open_alone()
        if isinstance(bottoms, np.ndarray) and bottoms.ndim < 2:
            bottoms = np.ravel(bottoms).tolist()
        if is_list(bottoms) and not len(bottoms):
            raise InputError("bottoms must list at least one layer")
        if isinstance(bottoms, np.ndarray) or (
            is_list(bottoms) and all(isinstance(entry, list) for entry in bottoms)
        ):
            bottoms = CellArray.of(bottoms, "bottoms")
        if not (is_list(bottoms) or (is_cell_data(bottoms) and len(bottoms.shape) == 3)):
            bottoms = [bottoms]
        self._top, self._bottoms = top, bottoms
        #: The files and arrays that `on` has opened.
        self.sources: list[Any] = [] if is_list(bottoms) else [bottoms]
        self.count = len(bottoms) if is_list(bottoms) else bottoms.shape[2]

    def with_z(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The domain's keys for a plain grid with as many cells."""
        found, heights = dict(keys), [1.0] * self.count
        if found.get("z_is_depth"):
            raise InputError("top and bottoms are elevations, so z_is_depth cannot go with them")
        for key, entry in zip(PER_AXIS, (self.count, self.count, heights, 0.0), strict=True):
            if (given := found.get(key)) is None or not is_list(given):
                continue
            if len(given) == 2:
                found[key] = [*given, entry]
            elif key != "cells":
                raise InputError(f"with top and bottoms, {key} has 2 entries, for x and y")
        return found

    def on(self, domain: Domain, cells: Index) -> LayeredGrid:
        """For a medium with these `cells`. It checks all elevations, a slab at a time."""
        if cells[2:] != (self.count,):
            raise InputError(
                f"bottoms has {self.count} layer(s), so the medium needs the shape "
                f"{(*cells[:2], self.count)}, not {cells}"
            )
        grid = domain.grid(cells)
        plan = Grid(grid.cells[:2], grid.size[:2], grid.origin[:2], grid.unequal[:2])
        readers = [self._surface(self._top, plan, "top")]
        if is_list(self._bottoms):
            readers += [
                self._surface(entry, plan, f"the bottom of layer {k}")
                for k, entry in enumerate(self._bottoms)
            ]
        else:
            _check_shape(self._bottoms, grid.cells, "bottoms")
            readers.append(lambda box: self._bottoms.read((*box.slices, slice(0, self.count))))

        def read(columns: Box) -> np.ndarray:
            return _checked(np.dstack([reader(columns) for reader in readers]), columns)

        low, high, medians, has_pinches = np.inf, -np.inf, [], False
        for box in slabs(grid.box):
            elevations = read(Box(box.lo[:2], box.hi[:2]))
            is_real = stand_ins(elevations) == np.arange(self.count)
            has_pinches |= not is_real.all()
            if len(columns := elevations[is_real.any(axis=-1)]):
                low, high = min(low, float(columns.min())), max(high, float(columns.max()))
                medians.append(np.median(-np.diff(elevations)[is_real]))
        if not medians:
            raise InputError("the layers have no thickness anywhere: bottoms must lie below top")
        return LayeredGrid(
            grid.cells,
            (*plan.size, high - low),
            (*plan.origin, low),
            (*plan.unequal, None),
            surfaces=Surfaces(read, grid.cells),
            thickness=float(np.median(medians)),
            has_pinches=has_pinches,
        )

    def _surface(self, value: Any, plan: Grid, what: str) -> Reader:
        if isinstance(value, CellFile):
            try:
                value = value.open(plan, (0, 1))
            except InputError as error:
                raise InputError(f"{what}: {error}") from None
        data = CellArray.of(value, what) if is_list(value) else value
        if is_cell_data(data):
            _check_shape(data, plan.cells, what)
            self.sources.append(data)
            return lambda box: data.read(box.slices)
        function = Function(value, 2, what)
        return lambda box: np.broadcast_to(function.raw(plan.centres(box)), box.shape)


def _check_shape(data: Any, shape: tuple[int, ...], what: str) -> None:
    if tuple(data.shape) != shape:
        raise InputError(f"{what} has shape {tuple(data.shape)}, but needs {shape}")


def _checked(elevations: np.ndarray, columns: Box) -> np.ndarray:
    above, below = elevations[..., :-1], elevations[..., 1:]
    with np.errstate(invalid="ignore"):
        bad = ~(below - above <= _ROUNDING * np.abs(above)) | np.isinf(below - above)
    if bad.any():
        place = np.argwhere(bad)[0]
        cell, ends = tuple((place + np.append(columns.lo, 0)).tolist()), tuple(place)
        is_finite = np.isfinite(above[ends] + below[ends])
        raise InputError(
            f"the layers {'cross' if is_finite else 'are not finite'} in cell {cell}: its top is "
            f"at {above[ends]:.9g}, and its bottom at {below[ends]:.9g}. The first layer is the "
            "highest, and where a layer is absent its bottom equals its top"
        )
    return np.minimum.accumulate(elevations, axis=-1)


def through_pinches(read: Reader, grid: LayeredGrid, box: Box) -> np.ndarray:
    """A coefficient with which a cell that is pinched out only passes flow from layer to layer."""
    columns = box.along(2, 0, grid.cells[2])
    values, others = read(columns), stand_ins(grid.surfaces.of(box)[0])
    if values.ndim == 3:
        values = values[..., None].repeat(3, axis=-1)
    i, j, k = np.nonzero(others != np.arange(grid.cells[2]))
    last = (-1,) * (values.ndim - 3)
    vertical = np.where(others[i, j, k] < 0, 0.0, values[(i, j, others[i, j, k], *last)])
    values[i, j, k] = 0.0
    values[(i, j, k, *last)] = vertical
    return np.ascontiguousarray(values[:, :, box.slices[2]])


def are_pinched(grid: Grid, box: Box) -> np.ndarray | bool:
    if not (isinstance(grid, LayeredGrid) and grid.has_pinches):
        return False
    others = stand_ins(grid.surfaces.of(box)[0])
    return np.asarray(others != np.arange(grid.cells[2]))[..., box.slices[2]]
