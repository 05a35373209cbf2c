"""Loads that are solved together, with all that a solve must know of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..solvers.network.network import Anchors, Network, part_of


class Sources(NamedTuple):
    """What some loads have besides their boundary data, as additive vectors."""

    spread: np.ndarray  # a row of `∫ f N_i` for each load
    has_spread: np.ndarray  # per load, alike on all ranks
    points: dict[int, np.ndarray]  # the point wells, for the loads that have any

    def total(self) -> np.ndarray:
        vectors = np.zeros(self.spread.shape)
        for k in np.flatnonzero(self.has_spread):
            vectors[k] = self.spread[k]
        for k, vector in self.points.items():
            vectors[k] += vector
        return vectors


@dataclass(eq=False)
class Batch:
    """Each array has a row for each load, and `loads` and `fields` a column for each flat point."""

    #: What an error calls each load, as in "load 'winter'" or "the response to 'xmin'".
    names: Sequence[str]
    loads: np.ndarray  # additive
    #: The values on the fixed points.
    given: Any = 0.0
    #: Where given values act through ties, the levels at their far ends.
    anchors: Anchors | None = None
    #: Consistent, and less the `offsets`. It has no rows until the batch has its first answers.
    fields: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))
    #: Users' loads have `BoundaryValues`. Those with equal data share one object.
    boundary: Sequence[Any] = ()
    #: With dead cells, the points where `u` has no meaning. The fields are finite there.
    hidden: np.ndarray | None = None
    #: If some loads have rates: for each load, the levels that stand in their place.
    levels: Sequence[dict[str, float]] = ()
    #: Until the first answers, for a basis that has correctors for them.
    sources: Sources | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def offsets(self) -> np.ndarray:
        return np.array([data.offset for data in self.boundary] or [0.0] * len(self))

    def energy_norms(self, network: Network) -> np.ndarray:
        """Of the fields. Collective."""
        return network.energy_norms(self.fields, self.anchors)

    def some(self, chosen: np.ndarray) -> Batch:
        """What a solver needs of the loads at these positions: a copy, unless they are all."""
        if len(chosen) == len(self):
            return self
        names, anchors = [self.names[k] for k in chosen], part_of(self.anchors, chosen)
        return Batch(names, self.loads[chosen], anchors=anchors, fields=self.fields[chosen])
