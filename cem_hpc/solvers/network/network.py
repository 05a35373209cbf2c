"""A rank's share of the system that the solver solves."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...parallel.halo import Halo, Indices
from ...parallel.layout import Layout
from ...parallel.team import Team
from .lattice import Lattice
from .stencil import Stencil, assemble


@dataclass(frozen=True, eq=False)
class Border:
    """The rows of a stencil that other ranks have too.

    A vector is *consistent* if all ranks that have a row hold its value, and *additive* if their
    entries add up to it. Of those ranks, the lowest one counts the row as its own, since the
    smoother eliminates in the order of the ranks. (For files and PETSc, `Layout` gives such a point
    to the highest.)
    """

    shared: Indices  # per neighbouring rank, in an order common to both
    rows: np.ndarray  # all of them, ascending
    foreign: np.ndarray  # those that are another rank's
    halo: Halo  # for arrays with all the stencil's rows
    own_halo: Halo  # for arrays with only `rows`


@dataclass(frozen=True, eq=False)
class Anchors:
    """All of a network's ties but its springs, with a level at the far end of each, per load.

    Such a tie adds `tie × level` to the load and holds the energy `tie (u - level)²`. The form
    `uᵀ A u` counts `tie u²` instead, which can be far more, so errors are not measured against it.
    """

    points: np.ndarray  # flat; a point may have several
    ties: np.ndarray
    levels: np.ndarray  # `(loads, ties)`

    def __getitem__(self, loads: Any) -> Anchors:
        return Anchors(self.points, self.ties, self.levels[loads])

    def energies(self, values: np.ndarray) -> np.ndarray:
        """From each load's values at the `points`."""
        return (values - self.levels) ** 2 @ self.ties

    def pulls(self, load: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct points, and what their ties add to one load."""
        points, places = np.unique(self.points, return_inverse=True)
        return points, np.bincount(places, self.ties * self.levels[load], len(points))


def part_of(anchors: Anchors | None, loads: Any) -> Anchors | None:
    return None if anchors is None else anchors[loads]


@dataclass(frozen=True, eq=False)
class Network:
    """The whole matrix is the sum of all ranks' stencils. It is definite on the free points."""

    layout: Layout
    lattice: Lattice
    stencil: Stencil
    border: Border
    fixed: np.ndarray  # flat, per point: whether its value is given
    springs: np.ndarray  # the flat points whose tie only pins a floating piece

    @property
    def team(self) -> Team:
        return self.layout.team

    @property
    def free(self) -> np.ndarray:
        """Flat, per point: whether it has an unknown."""
        return self.lattice.live.ravel() & ~self.fixed

    def with_ties(self, points: np.ndarray, ties: np.ndarray) -> Network:
        """The same links, with further additive `ties` on some distinct flat `points`."""
        ties = ties * self.lattice.live.take(points)
        return dataclasses.replace(self, stencil=self.stencil.with_ties(points, ties))

    def with_springs(self, points: np.ndarray, strengths: np.ndarray) -> Network:
        """The same with a tie on one point of each floating piece, which makes it definite."""
        springs = np.append(self.springs, points)
        return dataclasses.replace(self.with_ties(points, strengths), springs=springs)

    def energy_norms(self, fields: np.ndarray, anchors: Anchors | None = None) -> np.ndarray:
        """Of consistent fields. Collective."""
        if anchors is None:
            squares = self.stencil.energies(fields)
        else:
            squares = self.stencil.untied().energies(fields) + anchors.energies(
                fields[:, anchors.points]
            )
        return np.sqrt(np.maximum(self.team.sum(squares), 0.0))


def make_network(
    lattice: Lattice, layout: Layout, fixed: np.ndarray, stencil: Stencil | None = None
) -> Network:
    """`lattice.live` and `fixed` must be consistent. A given `stencil` spares the assembly."""
    stencil, team = stencil or assemble(lattice), layout.team
    row_of = stencil.row_of.ravel()
    shared = {rank: row_of[own][row_of[own] > 0] for rank, own in layout.shared_nodes.items()}
    rows = np.unique(np.concatenate([row_of[:0], *shared.values()]))
    planes = (stencil.row_of.take(0, axis) for axis in np.flatnonzero(layout.nodes.lo))
    foreign = np.concatenate([row_of[:0], *(plane[plane > 0] for plane in planes if rows.size)])
    own_halo = Halo(team, {rank: rows.searchsorted(own) for rank, own in shared.items()})
    border = Border(shared, rows, np.unique(foreign), Halo(team, shared), own_halo)
    return Network(layout, lattice, stencil, border, fixed, np.zeros(0, int))
