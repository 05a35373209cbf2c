"""A case's regions and wells, alike from the case itself and from a stored file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..case.definition import Definition
from ..case.regions import STAYING
from ..discrete.cells import are_in, are_live
from ..discrete.wells.paths import crossed_cells
from ..grid import Box, Grid, slabs
from ..storage.stored import StoredFields


@dataclass(frozen=True, eq=False)
class RegionMap:
    """Regions are numbered from 1, in the order of the case; wells count among them."""

    grid: Grid
    #: Each one's `name` and `type`, and a well's `path`, with `radius` and `skin` or `cells`.
    entries: Sequence[Mapping[str, Any]]
    #: For a box of cells, the number of the smallest region that holds each, or 0. Wells hold none.
    owners: Callable[[Box], np.ndarray]

    @classmethod
    def of_case(cls, problem: Definition) -> RegionMap:
        entries = [region.entry() for region in problem.regions]
        staying = {k: own for k, own in enumerate(problem.regions, 1) if own.kind in STAYING}

        def held(cells: Box) -> dict[int, np.ndarray]:
            free = are_live(problem.read(cells), problem.grid.dim) & (problem.owners(cells) == 0)
            return {k: free & region.select(problem, cells) for k, region in staying.items()}

        def owners(cells: Box) -> np.ndarray:
            numbers = problem.owners(cells)
            masks = held(cells) if staying else {}
            for number in sorted(masks, key=lambda k: -entries[k - 1]["count"]):
                numbers[masks[number]] = number
            return numbers

        for box in slabs(problem.grid.box) if staying else ():
            for number, mask in held(box).items():
                entry = entries[number - 1]
                entry["count"] = entry.get("count", 0) + int(mask.sum())
        return cls(problem.grid, entries, owners)

    @classmethod
    def of_file(cls, stored: StoredFields) -> RegionMap:
        return cls(stored.grid, stored.regions, stored.owners)

    @cached_property
    def well_cells(self) -> dict[int, np.ndarray]:
        """By each well's number, the indices of the cells that its path crosses."""
        return {
            number: np.array(entry["cells"])
            if "cells" in entry
            else crossed_cells(np.array(entry["path"]), self.grid)
            for number, entry in enumerate(self.entries, 1)
            if "path" in entry
        }

    def with_wells(self, cells: Box) -> np.ndarray:
        """The `owners`, with each well's number in the other cells on its path."""
        numbers = self.owners(cells).astype(np.int32)
        for number, crossed in self.well_cells.items():
            places = tuple((crossed[are_in(crossed, cells)] - cells.lo).T)
            numbers[places] = np.where(numbers[places], numbers[places], number)
        return numbers

    def cell_counts(self) -> list[int]:
        """For each entry, the cells that it holds, or that its path crosses."""
        counts = np.zeros(len(self.entries) + 1, int)
        for box in slabs(self.grid.box) if len(self.well_cells) < len(self.entries) else ():
            counts += np.bincount(self.owners(box).ravel(), minlength=len(counts))
        for number, crossed in self.well_cells.items():
            counts[number] = len(crossed)
        pairs = zip(self.entries, counts[1:].tolist(), strict=True)
        return [entry.get("count", count) for entry, count in pairs]  # some may overlap
