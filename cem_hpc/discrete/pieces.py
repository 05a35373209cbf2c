"""The connected pieces of the conducting cells, and those of them that nothing ties down.

A piece *floats* if it has no Dirichlet face, no well and no face with `b > 0`. Its load must then
balance, and fixes `u` only up to a constant. To pick one, a solver adds a spring from one point to
zero. A balanced load leaves that spring slack, so it changes nothing but the constant, which
`centre` then replaces.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import advice
from ..errors import InputError
from ..grid import Box, Index
from ..parallel.components import Components
from ..parallel.layout import Layout
from ..solvers.network.lattice import strides_of
from ..solvers.network.network import Anchors
from .share import Share

#: Of the total inflow and outflow. It leaves room for the quadrature error of smooth formulas.
BALANCE_TOLERANCE = 1e-6
_ROUNDING = 1e-14


class Pins(NamedTuple):
    """The springs on this rank. Each holds the lowest corner of its piece's best conducting cell,
    whatever the number of ranks, and belongs to that cell's matrix."""

    cells: np.ndarray  # `(pins, d)`, in the whole grid's indices
    nodes: np.ndarray  # flat and local
    strengths: np.ndarray


class Labels(NamedTuple):
    """What a discretization tells of the pieces within one rank. Points are flat and local."""

    labels: np.ndarray  # per point, from 1; 0 if it is dead
    total: int
    leaky: np.ndarray  # the points with a Robin tie
    held: np.ndarray  # the points with a tie to a given value
    #: From some cells' local indices, the strengths of springs that suit them.
    strengths: Callable[[tuple[np.ndarray, ...]], np.ndarray]
    #: From a volume for each cell, a share for each point.
    on_points: Callable[[np.ndarray], np.ndarray]


class Pieces:
    """All methods are collective. Fields and loads have the shape `(loads, local nodes)`."""

    def __init__(
        self, found: Labels, subdomain: Share, layout: Layout, live: np.ndarray, fixed: np.ndarray
    ) -> None:
        self._found, self._subdomain, self._layout, self._fixed = found, subdomain, layout, fixed
        #: Per local point, its piece's local number, from 1. Dead points have 0.
        self.labels = found.labels
        contacts = {r: self.labels[nodes[live[nodes]]] for r, nodes in layout.shared_nodes.items()}
        self.components = Components(found.total + 1, contacts, layout.team)
        self._on_robin = self.components.max(self._count(found.leaky)) > 0
        is_held = self.components.max(self._count(fixed) + self._count(found.held)) > 0
        #: Per local number.
        self.floats = ~(self._on_robin | is_held)
        self.floats[0] = False
        self.any_floats = layout.team.any(self.floats.any())
        floating = self.floats[self.labels]
        self._nodes: Any = slice(None) if floating.all() else np.flatnonzero(floating)
        self._firmest, self.pins = self._find_pins()

    def of_cells(self, box: Box) -> np.ndarray:
        """The local number of each cell's piece, or 0."""
        layout = self._layout
        corners = self.labels.reshape(layout.nodes.shape)[box.within(layout.nodes)]
        return corners * self._subdomain.conducts[box.within(layout.cells)]

    def _count(self, mask: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels[mask], minlength=self.components.count)

    def _find_pins(self) -> tuple[np.ndarray, Pins]:
        layout, count = self._layout, self.components.count
        labels = self.of_cells(layout.cells)
        places = np.nonzero(self.floats[labels])
        labels, cells = labels[places], np.transpose(places) + layout.cells.lo
        strengths = self._found.strengths(places)
        flat = np.ravel_multi_index(tuple(cells.T), layout.grid.cells)
        best = self.components.max(_largest(labels, strengths, count))
        rivals = strengths == best[labels]
        firmest = -self.components.max(_largest(labels[rivals], -flat[rivals], count))
        chosen = flat == firmest[labels]
        nodes = np.array([axis[chosen] for axis in places]).T @ strides_of(layout.nodes.shape)
        return firmest, Pins(cells[chosen], nodes, strengths[chosen])

    @cached_property
    def _sums(self) -> sp.csr_matrix:
        """Adds up the values on the floating nodes, piece by piece."""
        labels = self.labels[self._nodes]
        entries = (np.ones(len(labels)), (labels, np.arange(len(labels))))
        return sp.csr_matrix(entries, (self.components.count, len(labels)))

    def _totals(self, rows: Iterable[np.ndarray]) -> np.ndarray:
        """From values on the floating nodes, their sums, of shape `(loads, pieces)`."""
        return self.components.sum(np.transpose([self._sums @ row for row in rows])).T

    @cached_property
    def _shares(self) -> np.ndarray:
        """Per floating node, `∫ N_i` over this rank's cells, divided by its piece's volume."""
        grid, volumes = self._layout.grid, self._subdomain.conducts.astype(np.uint8)
        if not grid.has_equal_cells:  # equal volumes cancel, and bytes take less room
            volumes = volumes * grid.volumes(self._layout.cells)
        own = self._found.on_points(volumes).ravel()[self._nodes].astype(float)
        return own / self._totals([own])[0, self.labels[self._nodes]]

    def balance(self, loads: np.ndarray, names: Sequence[str], is_whole: bool) -> np.ndarray:
        """Refuse loads that have no solution, and remove the imbalance that rounding left.

        Returns which pieces float without any load, as `(loads, pieces)`.
        """
        nodes, team = self._nodes, self._layout.team
        net = self._totals(load[nodes] for load in loads)
        gross = self._totals(np.abs(load[nodes]) for load in loads)
        faulty = np.abs(net) > BALANCE_TOLERANCE * gross
        for k in np.flatnonzero(team.max(faulty.any(axis=1).astype(int)))[:1]:
            first = team.min(self._firmest[faulty[k]].min(initial=math.inf))
            found = self._firmest == first
            imbalance, scale = (team.max(x[k, found].max(initial=-math.inf)) for x in (net, gross))
            cell = tuple(map(int, np.unravel_index(int(first), self._layout.grid.cells)))
            raise InputError(
                _imbalance_message(names[k], imbalance, scale, None if is_whole else cell)
            )
        labels, shares = self.labels[nodes], self._shares
        # The springs can take what is only rounding, and a load of a few wells then stays sparse.
        for load, excess in zip(loads, net * (np.abs(net) > _ROUNDING * gross), strict=True):
            if excess.any():
                load[nodes] -= excess.take(labels) * shares
        return self.floats & (gross == 0)

    def drain(self, loads: np.ndarray) -> None:
        """Balance any loads in place, with an even sink over each floating piece."""
        nodes, shares = self._nodes, self._shares
        for load, net in zip(loads, self._totals(load[nodes] for load in loads), strict=True):
            load[nodes] -= net.take(self.labels[nodes]) * shares

    def centre(self, fields: np.ndarray, means: Sequence[float]) -> None:
        """Give all floating pieces of each field its mean, in place."""
        shares = self._shares
        found = self._totals(field[self._nodes] * shares for field in fields)
        self._lower(fields, found - np.array(means)[:, None])

    def zero_at_pins(self, fields: np.ndarray) -> None:
        """Shift each floating piece to zero at its spring, in place."""
        levels = np.zeros((self.components.count, len(fields)))
        levels[self.labels[self.pins.nodes]] = fields[:, self.pins.nodes].T
        self._lower(fields, self.components.sum(levels).T)

    def _lower(self, fields: np.ndarray, levels: np.ndarray) -> None:
        labels = self.labels[self._nodes]
        for field, level in zip(fields, levels, strict=True):
            if level.any():
                field[self._nodes] -= level.take(labels)

    def settle(self, fields: np.ndarray, loads: np.ndarray, anchors: Anchors | None = None) -> None:
        """Where nothing drives a flow through a piece, put in its constant solution.

        Such a piece has no energy, so no iteration could find it to within a relative error.
        """
        parts, fixed = self.components, np.flatnonzero(self._fixed)
        held = self.labels[fixed if anchors is None else np.append(fixed, anchors.points)]
        for k, (field, load) in enumerate(zip(fields, loads, strict=True)):
            levels, driving = field[fixed], load != 0
            if anchors is not None:
                levels = np.append(levels, anchors.levels[k])
                points, pulls = anchors.pulls(k)
                driving[points] = np.abs(load[points] - pulls) > _ROUNDING * np.abs(pulls)
            driven = parts.max(self._count(driving)) > 0
            high, low = (s * parts.max(_largest(held, s * levels, parts.count)) for s in (1, -1))
            is_still = ~driven & ~self._on_robin & (high <= low)
            is_still[0] = False  # the dead points
            if is_still.any():
                nodes = np.flatnonzero(is_still[self.labels])
                field[nodes] = np.where(np.isfinite(high), high, 0.0)[self.labels[nodes]]


def _largest(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The largest of the `values` with each label."""
    largest = np.full(count, -math.inf)
    if len(labels) and labels.min() == labels.max():
        largest[labels[0]] = values.max()
    elif len(labels):
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        largest[labels[order[starts]]] = np.maximum.reduceat(values[order], starts)
    return largest


def _imbalance_message(name: str, net: float, gross: float, cell: Index | None) -> str:
    amount = f"the imbalance is {net:.6g} ({100 * abs(net) / gross:.3g}% of all flow)"
    if cell is None:
        return (
            f"load '{name}' does not balance: with only Neumann sides, the source, wells and "
            f"boundary inflow must sum to zero, but {amount}"
        )
    return (
        f"load '{name}' does not balance in the conducting piece that holds cell {cell}. No "
        "Dirichlet or Robin face ties that piece down, so what enters it must leave it, but "
        f"{amount}. Take the load off it, or let the dead cells leak with {advice.floor()}"
    )
