"""Named boundaries inside the box: cells that leave the medium, cells that stay, and wells."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import advice
from ..checks import is_list, number
from ..errors import InputError, check_keys, suggestion
from ..grid import Box, Grid
from .boundary import KINDS, NEUMANN, ROBIN, parse_b, smooth_of
from .fields import CellArray, Function, is_cell_data
from .maps import CellFile, with_map
from .wells import KEYS as _OF_A_WELL
from .wells import WELL, Well, parse_well

#: The kinds whose cells stay in the medium.
FIXED, LEAKY, SOURCE = STAYING = ("fixed", "leaky", "source")
SELECTORS = ("where", "label", "mask")
KEYS = ("name", "type", "b", "conductance", "smooth", *SELECTORS, *_OF_A_WELL, "storage")
_WIDTHS = ("dx", "dy", "dz")  # of a cell, in the formula of its conductance
_RESERVED = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax", "default")
NOT_ONE_LINE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True, eq=False)
class Region:
    """It has a `well`, or one of `where`, `labels` and `mask`. A leaky one may have none."""

    name: str
    kind: str
    b: Function | None = None
    where: Function | None = None
    labels: tuple[float, ...] = ()
    mask: Any = None  # data per cell
    well: Well | None = None
    conductance: Function | None = None  # of each cell of a leaky region
    storage: float = 0.0  # the volume that a well takes per unit rise of its level
    smooth: bool | None = None  # whether its cells stand for a curved surface, if that is stated

    @property
    def takes_cells(self) -> bool:
        return self.kind in KINDS

    @property
    def is_selected(self) -> bool:
        """Whether it names its cells. If not, they are those with a conductance."""
        return self.where is not None or bool(self.labels) or self.mask is not None

    def select(self, problem: Any, cells: Box) -> np.ndarray:
        """Which of some `cells` of the `Definition` are this region's."""
        if not cells.size:
            return np.zeros(cells.shape, bool)
        if self.where is not None:
            return np.broadcast_to(self.where(problem.grid.centres(cells)) != 0, cells.shape)
        if self.labels:
            return np.isin(problem.labels(cells, f"the label of region '{self.name}'"), self.labels)
        if self.mask is None:
            return self.conductances(problem.grid, cells) != 0
        values = self.mask.read(cells.slices)
        if np.isnan(values).any():
            raise InputError(f"the mask of region '{self.name}' holds NaN")
        return np.asarray(values != 0)

    def conductances(self, grid: Grid, cells: Box, where: np.ndarray | None = None) -> np.ndarray:
        """For some `cells`, and zero outside the mask `where`."""
        if self.conductance is None or not cells.size:
            return np.zeros(cells.shape)
        indices = np.ix_(*map(np.arange, cells.lo, cells.hi))
        widths = dict(zip(_WIDTHS, grid.widths(cells), strict=False))
        values = self.conductance(grid.centres(cells), where, indices, **widths)
        return np.broadcast_to(values, cells.shape)

    def entry(self) -> dict[str, Any]:
        """What a stored file's header says of it."""
        bore: dict[str, Any] = {}
        if (well := self.well) and well.connections:
            bore = {"path": well.path, "cells": [own.cell for own in well.connections]}
        elif well:
            bore = {"path": well.path, "radius": well.radius, "skin": well.skin}
        bore |= {"storage": self.storage} if self.storage else {}
        return {"name": self.name, "type": self.kind, **bore}

    @property
    def hint(self) -> str:
        """Why it may hold no cell."""
        if self.where is not None:
            return "'where' is tested at the centres of the cells"
        if not self.is_selected:
            return "its conductance is zero everywhere"
        return "no cell has its label as stored value" if self.labels else "its mask is all false"


def is_side(name: str) -> bool:
    return name in _RESERVED


def parse_regions(tables: Any, grid: Grid) -> tuple[Region, ...]:
    if not is_list(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(
            f"regions must be a list of {advice.either('tables, written as [[region]]', 'dicts')}"
        )
    regions: dict[str, Region] = {}
    for position, table in enumerate(tables, 1):
        name = table.get("name")
        if not isinstance(name, str) or not name.strip() or NOT_ONE_LINE.search(name):
            raise InputError(f"region {position} needs a name of one line, not {name!r}")
        if name in regions:
            raise InputError(f"two regions are named '{name}'")
        if name in _RESERVED:
            raise InputError(
                f"region '{name}' has a name that is kept for the sides: choose another"
            )
        regions[name] = _region(table, grid)
    return tuple(regions.values())


def _region(table: Mapping[str, Any], grid: Grid) -> Region:
    name, kinds = table["name"], (*KINDS, *STAYING, WELL)
    what = f"region '{name}'"
    check_keys(table, KEYS, what)
    kind = str(table.get("type", "")).strip().lower()
    if kind not in kinds:
        fault = f"has the unknown type '{table['type']}'" if "type" in table else "needs a type"
        raise InputError(f"{what} {fault}; {suggestion(kind, kinds)}")
    if ("b" in table) != (kind == ROBIN):
        raise InputError(f"{what}: a Robin region needs b, and no other takes it")
    if ("conductance" in table) != (kind == LEAKY):
        raise InputError(f"{what}: a leaky region needs a conductance, and no other takes it")
    if (smooth := smooth_of(table, what)) and kind not in (NEUMANN, ROBIN):
        raise InputError(
            f"{what}: only a Robin or Neumann region takes smooth, as no other depends on its area"
        )
    if foreign := [
        key for key in (SELECTORS if kind == WELL else (*_OF_A_WELL, "storage")) if key in table
    ]:
        raise InputError(f"{what} is of type '{kind}', so it takes no {foreign[0]}")
    if kind == WELL:
        if (storage := number(table.get("storage", 0.0), f"the storage of well '{name}'")) < 0:
            raise InputError(f"the storage of well '{name}' is negative")
        return Region(name, kind, well=parse_well(table, grid, f"well '{name}'"), storage=storage)
    conductance, selectors = None, sum(key in table for key in SELECTORS)
    if kind == LEAKY:
        whose = f"the conductance of {what}"
        value = with_map(table["conductance"], grid, name, whose)
        conductance = Function(value, grid.dim, whose, extra=_WIDTHS[: grid.dim])
    is_plain = conductance is None or isinstance(conductance.definition, float)
    if selectors > 1 or (is_plain and not selectors):
        raise InputError(f"{what} needs exactly one of where, label and mask, to name its cells")
    b = parse_b(table["b"], grid, name, f"b of {what}") if "b" in table else None
    return Region(
        name, kind, b, conductance=conductance, smooth=smooth, **selection(table, grid, what)
    )


def selection(table: Mapping[str, Any], grid: Grid, what: str) -> dict[str, Any]:
    """The fields of a `Region` that name its cells."""
    labels = table.get("label", ())
    labels = [number(x, f"the label of {what}") for x in (labels if is_list(labels) else [labels])]
    if "label" in table and not labels:
        raise InputError(f"the label of {what} is an empty list")
    where = Function(table["where"], grid.dim, f"'where' of {what}") if "where" in table else None
    mask = _mask(table["mask"], grid, f"the mask of {what}") if "mask" in table else None
    return {"where": where, "labels": tuple(labels), "mask": mask}


def _mask(mask: Any, grid: Grid, what: str) -> Any:
    if isinstance(mask, CellFile):
        mask = mask.open(grid, range(grid.dim))
    mask = mask if is_cell_data(mask) else CellArray.of(mask, what)
    if tuple(mask.shape) != grid.cells:
        raise InputError(f"{what} has shape {mask.shape}, but the grid has {grid.cells} cells")
    return mask
