"""A corrector for each point of the boundary, which makes new boundary values a product."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..discrete.boundary import BoundaryValues
from ..parallel.memory import free_per_rank
from .basis.basis import Basis
from .corrector_sums import Family, Sum
from .patches.loads import Entries, Places

_BYTES_PER_VALUE = 64  # of a trace, while a family is made
_MEMORY_SHARE = 0.25  # of what is free


class InletCorrectors:
    """A *slot* is a node of an element that the boundary loads or fixes. Each has a corrector.

    Those of an element are made together, when some data first touch it. `make` solves their
    patches, given their entries and their count. The methods are collective.
    """

    def __init__(self, basis: Basis, make: Callable[[list[Entries], int], Family]) -> None:
        operator, self._make = basis.operator, make
        self._team, places, inlets = (
            operator.team,
            Places(operator.layout),
            operator.terminals.inlets,
        )
        self._loading = np.flatnonzero(operator.free[inlets.points])
        loaded = places.of_loads(inlets.points, inlets.cells)[self._loading]
        loaded, self._slot_of_inlet = np.unique(loaded, return_inverse=True)
        self._fixing, fixed = places.of_values(operator.terminals.fixed_points)
        self._slots = np.append(loaded, fixed)
        self._elements = places.elements(self._slots)
        self._is_made = np.zeros(len(self._slots), bool)
        #: Each family, with our slots in it and their rows.
        self._families: list[tuple[Family, np.ndarray, np.ndarray]] = []
        block, layers = np.array(basis.settings.block), basis.settings.layers
        rim = (block + 1).prod() - (block - 1).prod() + basis.numbering.most
        self._bytes_per_slot = _BYTES_PER_VALUE * rim * (2 * layers + 1) ** len(block)

    def sums(self, data: Sequence[BoundaryValues], may_grow: bool) -> list[Sum] | None:
        """With a row of weights for each of `data`; or None, if correctors are missing."""
        amounts = np.array([self._amounts(own) for own in data])
        touched = self._elements[amounts.any(axis=0) & ~self._is_made]
        missing = np.flatnonzero(np.isin(self._elements, touched))
        if most := int(self._team.max(len(missing))):
            needed = most * self._bytes_per_slot
            if not may_grow or self._team.any(needed > _MEMORY_SHARE * free_per_rank(self._team)):
                return None
            self._grow(missing)
        sums = []
        for family, slots, rows in self._families:
            weights = np.zeros((len(data), family.traces.shape[0]))
            weights[:, rows] = amounts[:, slots]
            sums.append(Sum(family, self._team.sum(weights)))
        return sums

    def _amounts(self, data: BoundaryValues) -> np.ndarray:
        loads = np.bincount(self._slot_of_inlet, data.inlet_loads()[self._loading])
        return np.append(loads, data.dirichlet[self._fixing])

    def _grow(self, slots: np.ndarray) -> None:
        rows = self._team.starts(len(slots))[self._team.rank] + np.arange(len(slots))
        entries = Entries(rows, self._slots[slots], np.ones(len(slots)))
        self._families.append((self._make([entries], int(self._team.sum(len(slots)))), slots, rows))
        self._is_made[slots] = True
