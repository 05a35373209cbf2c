"""The connected pieces of the conducting cells, and what ties each of them down.

A piece *floats* if it has no fixed point, and no tie to a level. It is *still* for a
load that drives no flow through it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import advice
from ..errors import InputError
from ..grid import Box
from ..parallel.components import Components
from ..parallel.layout import Layout
from ..solvers.network.floating import Floating
from ..solvers.network.lattice import strides_of
from ..solvers.network.network import Network
from .batch import Batch
from .terminals import Terminals

#: Of the total inflow and outflow. It leaves room for the quadrature error of smooth formulas.
BALANCE_TOLERANCE = 1e-6
_ROUNDING = 1e-14
_NO_TIES = np.zeros(0, bool)


class Pins(NamedTuple):
    """The springs on this rank. Each holds the lowest corner of its piece's best conducting cell,
    whatever the number of ranks, and belongs to that cell's matrix."""

    cells: np.ndarray  # `(pins, d)`, in the whole grid's indices
    nodes: np.ndarray  # flat and local
    strengths: np.ndarray


@dataclass(frozen=True, eq=False)
class Labels:
    """What a discretization tells of the pieces within one rank."""

    layout: Layout
    of_points: np.ndarray  # flat: the piece's local number, from 1; 0 for a dead point
    total: int
    is_whole: bool  # whether the medium is known to be one piece
    #: From some cells' local indices, the strengths of springs that suit them.
    strengths: Callable[[tuple[np.ndarray, ...]], np.ndarray]
    #: From a volume for each cell, a share for each point.
    on_points: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def components(self) -> Components:
        shared = {rank: self.of_points[own] for rank, own in self.layout.shared_nodes.items()}
        contacts = {rank: labels[labels > 0] for rank, labels in shared.items()}
        return Components(self.total + 1, contacts, self.layout.team)


class Pieces:
    """Each thing is found when it is first asked for, so all members are collective.

    `ties` mark the points with a tie to zero that is no terminal's, such as a mass in time.
    """

    def __init__(self, found: Labels, terminals: Terminals, ties: np.ndarray = _NO_TIES) -> None:
        self._found, self._terminals, self._ties = found, terminals, ties
        self._layout, self._conducts = found.layout, terminals.share.conducts
        self.labels, self.is_whole = found.of_points, found.is_whole

    def with_ties(self, ties: np.ndarray) -> Pieces:
        """The same pieces, of which none with a point where `ties` is positive floats."""
        return Pieces(self._found, self._terminals, ties > 0)

    @property
    def components(self) -> Components:
        return self._found.components

    def of_cells(self, box: Box) -> np.ndarray:
        """The local number of each cell's piece, or 0. It is not collective."""
        layout = self._layout
        corners = self.labels.reshape(layout.nodes.shape)[box.within(layout.nodes)]
        return corners * self._conducts[box.within(layout.cells)]

    def _touched(self, points: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels[points], minlength=self._found.total + 1) > 0

    @cached_property
    def _tied(self) -> np.ndarray:
        """Per piece: whether it leaks through a tie without a level, and whether it is held."""
        leaky, held = map(self._touched, self._terminals.tied_points())
        if len(self._ties):
            leaky |= self._touched(self._ties)
        leaky[0] = True  # the dead points neither float nor are still
        return np.asarray(self.components.max(np.transpose([leaky, held])).T > 0)

    # The floating ones.

    @cached_property
    def floating(self) -> Floating | None:
        """None if no piece floats, so that the matrix is definite."""
        team, ties = self._layout.team, self._ties
        if self.is_whole and (len(self._terminals.all) or team.any(ties.any())):
            return None
        floats, found, conducts = ~self._tied.any(axis=0), self._found, self._conducts
        if not team.any(floats.any()):
            return None

        def volumes() -> np.ndarray:  # equal ones cancel, and bytes take less room
            grid, cells, own = found.layout.grid, found.layout.cells, conducts.astype(np.uint8)
            return found.on_points(own if grid.has_equal_cells else own * grid.volumes(cells))

        return Floating(self.labels, floats, self.components, self.pins.nodes, volumes)

    @property
    def pins(self) -> Pins:
        return self._firmest[1]

    @cached_property
    def _firmest(self) -> tuple[np.ndarray, Pins]:
        """For each floating piece the flat number of the cell with its spring, and our springs."""
        layout, count = self._layout, self.components.count
        labels = self.of_cells(layout.cells)
        places = np.nonzero((~self._tied.any(axis=0))[labels])
        labels, cells = labels[places], np.transpose(places) + layout.cells.lo
        strengths = self._found.strengths(places)
        flat = np.ravel_multi_index(tuple(cells.T), layout.grid.cells)
        best = self.components.max(_largest(labels, strengths, count))
        rivals = strengths == best[labels]
        firmest = -self.components.max(_largest(labels[rivals], -flat[rivals], count))
        chosen = flat == firmest[labels]
        nodes = np.array([axis[chosen] for axis in places]).T @ strides_of(layout.nodes.shape)
        return firmest, Pins(cells[chosen], nodes, strengths[chosen])

    def pinned(self, network: Network) -> Network:
        """With the springs of the floating pieces, which make it definite."""
        if not self.floating:
            return network
        return network.with_springs(self.pins.nodes, self.pins.strengths)

    def balance(self, batch: Batch) -> None:
        """Refuse loads that have no solution, and remove the imbalance that rounding left.

        Among dead cells, this also hides those and each piece that floats without any load.
        """
        idle = np.zeros((len(batch), self._found.total + 1), bool)
        if floating := self.floating:
            net, gross = floating.balance_of(batch.loads)
            faulty = np.abs(net) > BALANCE_TOLERANCE * gross
            if (is_faulty := self._layout.team.max(faulty.any(axis=1).astype(int))).any():
                k = int(is_faulty.argmax())
                raise self._imbalance(batch.names[k], faulty[k], net[k], gross[k])
            # The springs can take what is only rounding, and a load of a few wells stays sparse.
            floating.drain(batch.loads, net * (np.abs(net) > _ROUNDING * gross))
            idle = floating.floats & (gross == 0)
        if not self.is_whole:
            idle[:, 0] = True
            batch.hidden = idle[:, self.labels]

    def _imbalance(
        self, name: str, faulty: np.ndarray, net: np.ndarray, gross: np.ndarray
    ) -> InputError:
        team, firmest = self._layout.team, self._firmest[0]
        first = team.min(firmest[faulty].min(initial=math.inf))
        total, scale = team.max([x[firmest == first].max(initial=-math.inf) for x in (net, gross)])
        amount = f"the imbalance is {total:.6g} ({100 * abs(total) / scale:.3g}% of all flow)"
        if self.is_whole:
            return InputError(
                f"{name} does not balance: with only Neumann sides, the source, wells and "
                f"boundary inflow must sum to zero, but {amount}"
            )
        cell = tuple(map(int, np.unravel_index(int(first), self._layout.grid.cells)))
        return InputError(
            f"{name} does not balance in the conducting piece that holds cell {cell}. No "
            "Dirichlet or Robin face ties that piece down, so what enters it must leave it, but "
            f"{amount}. Take the load off it, or let the dead cells leak with {advice.floor()}"
        )

    # The still ones.

    def constants(self, batch: Batch) -> np.ndarray:
        """As `(loads, pieces)`, the value of `u` on each still piece, and NaN on the others.

        Such a piece has no energy, so no iteration could find it to within a relative error.
        """
        if self.is_whole:
            return np.full((len(batch), 1), math.nan)
        fixed, anchors = self._terminals.fixed_points, batch.anchors
        held, levels = self.labels[fixed], batch.fields[:, fixed]
        if anchors is not None:
            held = np.append(held, self.labels[anchors.points])
            levels = np.hstack([levels, anchors.levels])
        driven = []
        for k, load in enumerate(batch.loads):
            driving = load != 0
            if anchors is not None:
                points, pulls = anchors.pulls(k)
                driving[points] = np.abs(load[points] - pulls) > _ROUNDING * np.abs(pulls)
            driving[fixed] = False
            driven.append(self._touched(driving))
        ends = _largest(held, np.vstack([levels, -levels]).T, self.components.count)
        found = self.components.max(np.hstack([np.transpose(driven), ends])).T
        is_driven, high, minus_low = np.split(found, 3)
        is_still = (is_driven == 0) & ~self._tied[0] & (high <= -minus_low)
        return np.where(is_still, np.where(np.isfinite(high), high, 0.0), math.nan)

    def settle(self, fields: np.ndarray, constants: np.ndarray) -> None:
        """Put those `constants` into the fields. It is not collective."""
        for field, own in zip(fields, constants, strict=True):
            if (is_still := ~np.isnan(own)).any():
                points = np.flatnonzero(is_still[self.labels])
                field[points] = own[self.labels[points]]

    # The terminals that they join.

    @property
    def groups(self) -> np.ndarray:
        """For each side and region a number, which is equal for terminals that pieces connect."""
        return self._graph[0]

    def closed_groups(self, rated: np.ndarray) -> np.ndarray:
        """The `groups` in which every terminal is among the `rated`, so none has a given level."""
        others = np.setdiff1d(self._terminals.all, rated)
        return np.setdiff1d(self.groups[rated], self.groups[others])

    def points_of(self, group: int) -> np.ndarray:
        """A flat mask of the pieces that a group's terminals touch."""
        return self.labels > 0 if self.is_whole else (self._graph[1] == group)[self.labels]

    @cached_property
    def _graph(self) -> tuple[np.ndarray, np.ndarray]:
        """The groups of the sides and regions, and those of this rank's pieces."""
        terminals, count = self._terminals, len(self._terminals.names)
        if self.is_whole:
            return np.zeros(count, int), np.zeros(0, int)
        from scipy.sparse.csgraph import connected_components

        ids, touches = self.components.numbers, (terminals.lifts + terminals.pulls).tocoo()
        own = np.unique(ids[self.labels[touches.col]] * count + touches.row)
        piece, terminal = np.divmod(
            terminals.team.concatenate(own.astype(float)).astype(int), count
        )
        touched, piece = np.unique(piece, return_inverse=True)
        edges = (np.ones(len(piece)), (terminal, count + piece))
        found = connected_components(sp.coo_matrix(edges, (count + len(touched),) * 2))[1]
        of_pieces = np.full(len(ids), -1)
        is_touched = np.isin(ids, touched)
        of_pieces[is_touched] = found[count + touched.searchsorted(ids[is_touched])]
        return found[:count], of_pieces


def _largest(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The largest of the `values` with each label, along their first axis."""
    largest = np.full((count, *values.shape[1:]), -math.inf)
    if len(labels) and labels.min() == labels.max():
        largest[labels[0]] = values.max(axis=0)
    elif len(labels):
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        largest[labels[order[starts]]] = np.maximum.reduceat(values[order], starts)
    return largest
