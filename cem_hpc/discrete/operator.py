"""The fine operator on a rank's points, and what each discretization must add to it."""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import advice
from ..case.boundary import DIRICHLET
from ..case.loads import CheckedLoad
from ..case.regions import WELL
from ..errors import InputError, suggestion
from ..grid import Box, Grid
from ..parallel.layout import Layout
from ..solvers.network.assembled import FineNumbering
from ..solvers.network.lattice import Discretization, Lattice, make_lattice
from ..solvers.network.network import Anchors, Network, make_network
from ..solvers.network.stencil import Stencil
from .boundary import BoundaryValues
from .cells import diagonal_of
from .derivatives import Derivatives
from .pieces import Labels, Pieces
from .points import Located
from .share import Share


class Connections(NamedTuple):
    """The cells in which wells are open, on one rank."""

    owners: np.ndarray  # the well's place in `kinds`
    cells: np.ndarray
    ties: np.ndarray
    levels: np.ndarray  # the well's pressure, less the load's offset
    inflows: np.ndarray


class Interior(NamedTuple):
    """What is costly to find, and stays as it is when a side turns from Neumann to Dirichlet."""

    stencil: Stencil  # without ties
    piece_numbers: tuple[np.ndarray, int] | None  # only a medium with dead cells needs them


class FineOperator(abc.ABC):
    """`a(u, v)`, with the ties of the boundary. All methods are collective, unless they say not.

    Fields have the shape `(loads, points)`, on the flat points of `layout.nodes`. Cells of zero
    conductivity are *dead*. Fields and loads are zero on the points that belong to no other cell,
    and faces of dead cells carry no boundary condition. The live points fall into `pieces`, and
    those that no boundary ties down make the operator singular.

    A *terminal* is a side, region or well that ties `u` to a level.
    """

    #: The value of `discretization` that asks for it.
    name: ClassVar[str]
    #: Both are flat and consistent: the points that have a value, and those where it is given.
    live: np.ndarray
    fixed: np.ndarray
    stores: np.ndarray | None = None  # in time, the points that have a mass

    def __init__(self, subdomain: Share, layout: Layout) -> None:
        self.subdomain, self.layout = subdomain, layout
        self.grid, self.team = layout.grid, layout.team
        self.has_dead_cells = self.team.any(not subdomain.conducts.all())
        surfaces = subdomain.surfaces
        #: For each side and region, in the order of reports, the kinds of its parts.
        self.kinds = {side.name: faces.kinds for side, faces in subdomain.faces.items()}
        self.kinds |= {p.name: (p.kind,) for p in surfaces.patches if p.name not in self.kinds}
        #: The position of each of the surfaces' faces' side or region among those.
        places = {name: k for k, name in enumerate(self.kinds)}
        self.face_owners = np.array([places[p.name] for p in surfaces.patches], int)[surfaces.patch]
        held, leaky = np.zeros((2, len(places)), int)
        for k, faces in enumerate(subdomain.faces.values()):
            held[k], leaky[k] = faces.of_kind(DIRICHLET).any(), faces.robin.any()
        is_held = surfaces.of_kind(DIRICHLET, WELL)
        held[self.face_owners[is_held]] = leaky[
            self.face_owners[~is_held & (surfaces.strength > 0)]
        ] = 1
        held, leaky = self.team.max([held, leaky])
        self.terminals = [name for name, k in places.items() if held[k] or leaky[k]]
        self.has_robin = bool(leaky.any())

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
    def number_pieces(self) -> tuple[np.ndarray, int]:
        """Per flat point, its connected piece on this rank, from 1, or 0; and their count."""

    @abc.abstractmethod
    def label_points(self) -> Labels:
        """The `piece_numbers`, and what `Pieces` must know of those pieces."""

    @abc.abstractmethod
    def boundary_values(self, load: CheckedLoad) -> BoundaryValues: ...

    @abc.abstractmethod
    def add_source(self, vector: np.ndarray, values: np.ndarray) -> None:
        """Along each axis, `values` has one entry, one per cell or one per Gauss point. Local."""

    @abc.abstractmethod
    def locate(self, points: Sequence[Sequence[float]]) -> Located:
        """The weights with which a point reads a field, and with which a point source loads it."""

    def beyond_points(
        self, field: np.ndarray, boundary: Any, points: Sequence[Sequence[float]]
    ) -> Any:
        """This rank's part of what a boundary adds to the values that `locate` reads."""
        return 0.0

    @abc.abstractmethod
    def terminal_matrices(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """With a row for each of `kinds`, at the level 1: its fixed values, and its load."""

    @abc.abstractmethod
    def surface_values(
        self, field: np.ndarray, boundary: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On our boundary faces: places in `kinds`, points, and the field's values. Local."""

    def connections(self, field: np.ndarray, boundary: Any) -> Connections:
        """Only a discretization that has wells is asked for them. Local."""
        raise NotImplementedError

    def shared_outflows(self, field: np.ndarray) -> np.ndarray | float:
        """For each of `kinds`, our part of a correction where terminals share a point. Local."""
        return 0.0

    @abc.abstractmethod
    def flux_readers(
        self, fields: np.ndarray, boundary: Sequence[Any]
    ) -> list[Callable[[], np.ndarray]]:
        """For each field, a local function that gives `-A ∇u` at the centres of our cells."""

    @abc.abstractmethod
    def l2_norms(
        self, fields: np.ndarray, hidden: np.ndarray | None = None, offsets: Any = 0.0
    ) -> np.ndarray:
        """Of each field plus its offset, over the conducting cells, less its `hidden` points."""

    @abc.abstractmethod
    def derivatives(
        self, points: Sequence[Sequence[float]], terminals: np.ndarray, corrected: np.ndarray
    ) -> Derivatives:
        """For the values at `points`, and the outflows at some positions among `kinds`.

        Those that are `corrected` include `shared_outflows`.
        """

    def warn_of_medium(self) -> None:
        """Of what in the medium this discretization cannot follow."""
        return

    def warn_of_wells(self, loads: Sequence[CheckedLoad]) -> None:
        """Of the point wells whose values this discretization gets wrong."""
        return

    def anchors(self, boundary: Sequence[Any], with_offsets: bool = False) -> Anchors | None:
        """The ties with their levels, if given values act through ties and not on fixed points."""
        return None

    def terminal_anchors(self, terminals: np.ndarray) -> Anchors | None:
        """The same for the level 1 on each of some positions among `kinds`."""
        return None

    # What follows from that.

    @property
    def values(self) -> Box:
        return self.values_of(self.layout.cells)

    def shown(self, field: np.ndarray) -> np.ndarray:
        """A view of one flat field on `values`."""
        return field.reshape(self.layout.nodes.shape)[self.values.within(self.layout.nodes)]

    def check_schedule(self, load: CheckedLoad) -> None:
        if load.schedule and self.subdomain.capacity is None:
            raise InputError(
                f"load '{load.name}' has a schedule, but the problem has no capacity: "
                + advice.either("add [capacity] to the case", "pass capacity= to the Problem")
            )

    def with_storage(self, masses: np.ndarray) -> FineOperator:
        """The same, except that a piece with some mass does not float."""
        twin = copy.copy(self)
        twin.stores = masses > 0
        vars(twin).pop("pieces", None)
        return twin

    def shifted(self, ties: np.ndarray) -> FineOperator:
        """After `with_storage`: the operator `A + diag(ties)`, with a multiple of the masses."""
        points, twin = np.flatnonzero(ties), copy.copy(self)
        twin.network = self.network.with_ties(points, ties[points])
        return twin

    def interior(self) -> Interior:
        numbers = self.piece_numbers if self.has_dead_cells else None
        return Interior(self.network.stencil.untied(), numbers)

    def adopt(self, interior: Interior) -> None:
        """Spare the work of finding it again, for a new operator of the same medium."""
        pulls = self.terminal_matrices()[1]
        points, places = np.unique(pulls.indices, return_inverse=True)
        stencil = interior.stencil.with_ties(points, np.bincount(places, pulls.data, len(points)))
        self.network = make_network(self.lattice, self.layout, self.fixed, stencil)
        if interior.piece_numbers:
            self.piece_numbers = interior.piece_numbers

    def settle(self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None) -> None:
        """As `Pieces.settle`, wherever the medium may fall into pieces."""
        if self.has_dead_cells:
            self.pieces.settle(fields, loads, anchors)

    def check_terminals(self, names: Iterable[str], purpose: str) -> None:
        """It is not collective."""
        known = set(self.terminals)
        for name in names:
            if not isinstance(name, str) or name not in self.kinds:
                advice = suggestion(str(name), self.kinds)
                raise InputError(f"{purpose}: there is no side or region {name!r}; {advice}")
            if name not in known:
                raise InputError(
                    f"{purpose}: '{name}' has no level, as none of its faces is Dirichlet or has "
                    'b > 0. Make it "dirichlet"; or, to spread an inflow evenly, give it as q'
                )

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
    def piece_numbers(self) -> tuple[np.ndarray, int]:
        labels, count = self.number_pieces()
        return labels.astype(np.min_scalar_type(-1 - count)), count

    @cached_property
    def pieces(self) -> Pieces:
        found = self.label_points()
        if self.stores is not None:
            found = found._replace(leaky=np.append(found.leaky, np.flatnonzero(self.stores)))
        return Pieces(found, self.subdomain, self.layout, self.live, self.fixed)

    @property
    def is_singular(self) -> bool:
        if self.has_dead_cells:
            return self.pieces.any_floats
        return not self.terminals and self.stores is None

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

    @property
    def part_counts(self) -> dict[str, int]:
        return {name: len(kinds) for name, kinds in self.kinds.items()}

    @cached_property
    def lattice(self) -> Lattice:
        return make_lattice(self.links(), self.layout, self.live)

    @cached_property
    def network(self) -> Network:
        """`A` itself, which is singular if a piece floats."""
        return make_network(self.lattice, self.layout, self.fixed)

    def pinned_network(self) -> Network:
        """The same with the springs of the floating pieces, which make it definite."""
        if not self.is_singular:
            return self.network
        return self.network.with_springs(self.pieces.pins.nodes, self.pieces.pins.strengths)

    @cached_property
    def numbering(self) -> FineNumbering:
        return FineNumbering(self.layout, self.free, self.values_of(self.grid.box))

    def residual(self, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """`loads - A fields`, additive if `loads` is. Fixed points hold the reactions."""
        return self.network.stencil.residual(loads, fields)

    def energy_norms(self, fields: np.ndarray, anchors: Anchors | None = None) -> np.ndarray:
        """Of solutions, given their loads' `anchors`; of errors, without."""
        return self.network.energy_norms(fields, anchors)
