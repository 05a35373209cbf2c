"""A problem, checked, as the package passes it around."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import advice
from ..errors import InputError
from ..grid import Box, Grid, LayeredGrid
from .boundary import Part, parse_boundary
from .contacts import Contact
from .layers import through_pinches
from .method import ELEMENTS, VOLUMES
from .regions import STAYING, Region


@dataclass(frozen=True, eq=False)
class Definition:
    grid: Grid
    medium: Any  # has a `shape`, and can `read` the cells in a tuple of slices
    parts: dict[str, tuple[Part, ...]]  # of each side
    regions: tuple[Region, ...] = ()
    contacts: tuple[Contact, ...] = ()
    capacity: Any = None  # as `medium`, with one value per cell
    inputs: tuple[Path, ...] = ()  # the case file, and the files that it names
    surfaces: tuple[Any, ...] = ()  # what the elevations of its layers are read from

    @property
    def components(self) -> tuple[int, ...]:
        """The shape of the coefficient in one cell."""
        return tuple(self.medium.shape[self.grid.dim :])

    @property
    def part_counts(self) -> dict[str, int]:
        """Of each side, and then of each region."""
        sides = {side: len(parts) for side, parts in self.parts.items()}
        return sides | {region.name: 1 for region in self.regions}

    @property
    def has_surfaces(self) -> bool:
        """Whether any boundary lies inside the box."""
        return bool(self.regions) or any(p.follows for parts in self.parts.values() for p in parts)

    @property
    def volume_keywords(self) -> tuple[str, ...]:
        """Those of a deck's keywords that only finite volumes apply."""
        return tuple(getattr(self.medium, "volume_keywords", ()))

    def discretization(self, asked: str | None) -> tuple[str, str]:
        """The one to use, and the reason if that is not the default and was not `asked` for."""
        needs = [f"the well '{region.name}'" for region in self.regions if region.well]
        needs += [f"the {r.kind} region '{r.name}'" for r in self.regions if r.kind in STAYING]
        needs += ["a contact's resistance"] * bool(self.contacts)
        needs += ["a domain with top and bottoms"] * isinstance(self.grid, LayeredGrid)
        if needs and asked == ELEMENTS:
            raise InputError(
                f"{needs[0]} needs finite volumes: "
                f"set {advice.setting('discretization', VOLUMES)}, or leave it out"
            )
        if needs and asked is None:
            return VOLUMES, f"choosing finite volumes, which {needs[0]} needs"
        return asked or ELEMENTS, ""

    def warn_of_volume_keywords(self) -> None:
        """Finite elements leave them out. The medium warns only once."""
        if self.volume_keywords:
            self.medium.warn_of_volume_keywords()

    def net_to_gross(self, box: Box) -> np.ndarray | float:
        """Per cell and axis: a deck's NTG along the layers, and 1 across them."""
        return self.medium.net_to_gross(box.slices) if "NTG" in self.volume_keywords else 1.0

    def with_net_to_gross(self, coefficient: np.ndarray, box: Box) -> np.ndarray:
        """A deck's NTG thins the layers, and so lowers their conductance along the layers."""
        if "NTG" not in self.volume_keywords:
            return coefficient
        diagonal = coefficient if self.components else coefficient[..., None]
        return np.asarray(diagonal * self.net_to_gross(box))

    def labels(self, box: Box, what: str) -> np.ndarray:
        """What the medium's file stores, before any mapping; without a file, the medium itself."""
        if self.components:
            raise InputError(f"{what} needs a medium with one value per cell, not a tensor")
        return np.asarray(getattr(self.medium, "read_stored", self.medium.read)(box.slices))

    def owners(self, box: Box) -> np.ndarray:
        """For each cell, the number from 1 of the region that takes it, or 0; unchecked."""
        owners = np.zeros(box.shape, np.int32)
        for number, region in enumerate(self.regions, 1):
            if region.takes_cells:
                owners[region.select(self, box)] = number
        return owners

    def with_boundary(self, boundary: Any) -> Definition:
        """The same medium with other sides, and without regions."""
        return Definition(
            self.grid, self.medium, parse_boundary(boundary, self.grid), (), self.contacts
        )

    def read(self, box: Box) -> np.ndarray:
        """The coefficient on the cells of `box`, unchecked."""
        if isinstance(self.grid, LayeredGrid) and self.grid.has_pinches:
            return through_pinches(lambda cells: self.medium.read(cells.slices), self.grid, box)
        return self.medium.read(box.slices)


@dataclass(frozen=True, eq=False)
class Sampled:
    """A medium whose components are functions, taken at the cell centres."""

    grid: Grid
    functions: np.ndarray  # of shape `()`, `(d,)` or `(d, d)`

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.cells + self.functions.shape

    def read(self, part: tuple[slice, ...]) -> np.ndarray:
        box = Box(tuple(s.start for s in part), tuple(s.stop for s in part))
        values = np.empty(box.shape + self.functions.shape)
        centres = self.grid.centres(box)
        for index, function in np.ndenumerate(self.functions):
            values[(..., *index)] = function.raw(centres)
        return values
