"""The fine operator on a rank's points, and what each discretization must add to it."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..case.loads import CheckedLoad
from ..grid import Box, Grid
from ..parallel.layout import Layout
from ..solvers.network.assembled import FineNumbering
from ..solvers.network.lattice import Discretization, Lattice, make_lattice
from ..solvers.network.network import Network, make_network
from ..solvers.network.stencil import Stencil
from .cells import diagonal_of
from .derivatives import Derivatives
from .dropped import DroppedData
from .pieces import Labels, Pieces
from .readings import Points, Reader
from .share import Share
from .terminals import Terminals


class Bulk(NamedTuple):
    """What is costly to find, and stays as it is when a side turns from Neumann to Dirichlet."""

    stencil: Stencil  # without ties
    labels: Labels


class FineOperator(abc.ABC):
    """`a(u, v)` as a network. All methods are collective, unless they say not.

    Fields have the shape `(loads, points)`, on the flat points of `layout.nodes`. Cells of zero
    conductivity are *dead*. Fields and loads are zero on the points that belong to no other cell,
    and faces of dead cells carry no boundary condition.

    Three parts do the rest, and none refers back to it. The `terminals` are the boundary, the
    `pieces` say what is connected to what, and the `reader` takes values and fluxes off a field.
    """

    #: The value of `discretization` that asks for it.
    name: ClassVar[str]
    #: Flat and consistent: the points that have a value.
    live: np.ndarray

    def __init__(self, subdomain: Share, layout: Layout) -> None:
        self.subdomain, self.layout = subdomain, layout
        self.terminals = terminals = self.find_terminals()
        self.grid, self.team, self.fixed = layout.grid, layout.team, terminals.fixed
        self.has_dead_cells = self.team.any(not subdomain.conducts.all())
        self._dropped = DroppedData(terminals)

    # What a discretization supplies.

    @staticmethod
    @abc.abstractmethod
    def sampled(
        grid: Grid, cells: Box, read: Callable[[Box], np.ndarray]
    ) -> tuple[Discretization, np.ndarray]:
        """The links and the live points of some `cells` without boundary. It is not collective."""

    @staticmethod
    @abc.abstractmethod
    def values_of(cells: Box) -> Box:
        """The points at which users get the values of `u`, for some `cells`."""

    @abc.abstractmethod
    def places(self, values: Box) -> list[np.ndarray]:
        """The coordinates of some of those points, as an open grid. It is not collective."""

    @abc.abstractmethod
    def links(self) -> Discretization: ...

    @abc.abstractmethod
    def find_terminals(self) -> Terminals: ...

    @abc.abstractmethod
    def label_points(self) -> Labels: ...

    @abc.abstractmethod
    def add_source(self, vector: np.ndarray, values: np.ndarray) -> None:
        """Along each axis, `values` has one entry, one per cell or one per Gauss point. Local."""

    @property
    @abc.abstractmethod
    def reader(self) -> Reader: ...

    @abc.abstractmethod
    def derivatives(
        self, points: Points, numbers: np.ndarray, corrected: np.ndarray
    ) -> Derivatives:
        """For the values at `points`, and the outflows through the sides or regions of `numbers`.

        Means come last among the `points`. Those that are `corrected` include `shared_outflows`.
        """

    def warn_of_medium(self) -> None:
        """Of what in the medium this discretization cannot follow."""
        return

    def warn_of_loads(self, loads: Sequence[CheckedLoad]) -> None:
        """Of data that is not applied, or that this discretization gets wrong."""
        if self.has_dead_cells:
            self._dropped.warn(loads)

    # What follows from that.

    @property
    def values(self) -> Box:
        return self.values_of(self.layout.cells)

    def shown(self, field: np.ndarray) -> np.ndarray:
        """A view of one flat field on `values`."""
        return field.reshape(self.layout.nodes.shape)[self.values.within(self.layout.nodes)]

    def lumped(self, values: np.ndarray) -> np.ndarray:
        """From a value per cell, its integral over the conducting cells, as an additive field."""
        vector = np.zeros(self.layout.nodes.size)
        if self.layout.cells.size:
            self.add_source(vector, values * self.subdomain.conducts)
        return vector

    @cached_property
    def point_volumes(self) -> np.ndarray:
        return self.lumped(np.ones(self.layout.cells.shape))

    @cached_property
    def contrast(self) -> float:
        """Of the `A_aa` of the conducting cells."""
        diagonal = self.subdomain.coefficient
        if diagonal.ndim > self.grid.dim:
            diagonal = diagonal_of(diagonal, self.grid.dim)
        least = self.team.min(diagonal.min(where=diagonal > 0, initial=math.inf))
        return float(self.team.max(diagonal.max(initial=0.0))) / float(least)

    @property
    def free(self) -> np.ndarray:
        """The points with an unknown."""
        return self.live & ~self.fixed

    @cached_property
    def _labels(self) -> Labels:
        return self.label_points()

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self._labels, self.terminals)

    @property
    def is_singular(self) -> bool:
        return self.pieces.floating is not None

    @cached_property
    def lattice(self) -> Lattice:
        return make_lattice(self.links(), self.layout, self.live)

    @cached_property
    def network(self) -> Network:
        """`A` itself, which is singular if a piece floats."""
        return make_network(self.lattice, self.layout, self.fixed)

    def pinned_network(self) -> Network:
        return self.pieces.pinned(self.network)

    @cached_property
    def numbering(self) -> FineNumbering:
        return FineNumbering(self.layout, self.free, self.values_of(self.grid.box))

    def residual(self, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """`loads - A fields`, additive if `loads` is. Fixed points hold the reactions."""
        return self.network.stencil.residual(loads, fields)

    def bulk(self) -> Bulk:
        return Bulk(self.network.stencil.untied(), self._labels)

    def adopt(self, bulk: Bulk) -> None:
        """Spare the work of finding it again, for a new operator of the same medium."""
        pulls = self.terminals.pulls
        points, places = np.unique(pulls.indices, return_inverse=True)
        stencil = bulk.stencil.with_ties(points, np.bincount(places, pulls.data, len(points)))
        self.network = make_network(self.lattice, self.layout, self.fixed, stencil)
        self._labels = bulk.labels
