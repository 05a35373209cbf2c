"""What a discretization supplies: for any box of a lattice, the box's own matrix.

The unknowns are *points* of a lattice. A *link* of weight `w` joins two neighbouring points and
holds the energy `w (u_i - u_j)²`. A *tie* of weight `t` joins a point to ground and holds `t u_i²`.
A box is named by the cells between its points, so boxes that touch share a plane of points.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...grid import Box, Index, ranges
from ...parallel.layout import Layout
from ...parallel.partition import CoarseGrid

_SAMPLED_PLANES = 6
_WHOLE_BONUS = 8.0


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes that tile a larger one, between the `edges` along each axis.

    Arrays on them have the `shape` of the boxes pulled apart: a plane of points that two boxes
    share appears twice, once for each.
    """

    edges: Sequence[np.ndarray]

    @classmethod
    def one(cls, cells: Box) -> Boxes:
        return cls(list(np.transpose([cells.lo, cells.hi])))

    @property
    def cells(self) -> Box:
        return Box(*(tuple(int(edge[end]) for edge in self.edges) for end in (0, -1)))

    @functools.cached_property
    def points(self) -> list[np.ndarray]:
        """Per axis, the lattice index of each plane of the arrays."""
        return [ranges(edge[:-1], np.diff(edge) + 1) for edge in self.edges]

    @property
    def shape(self) -> Index:
        return tuple(map(len, self.points))

    def firsts(self, axis: int) -> np.ndarray:
        """The plane of the arrays at which each box starts, and then their length."""
        edge = self.edges[axis]
        return edge - edge[0] + np.arange(len(edge))


class Discretization(Protocol):
    """A producer of links and ties. It is asked only for boxes of its rank, and never communicates.

    A box's own matrix is positive semidefinite, and has no link that leaves the box or ends at a
    dead point. The own matrices of boxes that tile the lattice add up to the whole matrix.
    """

    @property
    def has_diagonal_links(self) -> bool:
        """Whether a point is linked to all `3^d - 1` points around it, or only along the axes."""

    @property
    def needs_all_rows(self) -> bool:
        """Whether a diagonal link may pass a dead point, in the box that its two ends span.

        The kernels reach a diagonal neighbour by way of that point's row, so it then needs one.
        """

    def own_matrices(self, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
        """The links, of shape `boxes.shape + (slots,)`, and the ties, of shape `boxes.shape`.

        A link is stored at its later point, in the slot that `offsets` gives it.
        """

    def conductances(self, boxes: Boxes, links: np.ndarray) -> np.ndarray:
        """Of shape `boxes.shape + (d,)`: each point's share of the conductance along each axis.

        They add up to the energy of the field that rises by 1 per plane along that axis, and the
        solver makes its weights from them. They may all be zero only at a point that has no link
        in the box. `links` are the boxes' own, for a discretization that derives them from those.
        """


@functools.cache
def offsets(dim: int, diagonal: bool) -> np.ndarray:
    """From a point to its earlier neighbours in C order, slot by slot."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=dim))[: 3**dim // 2])
    return steps if diagonal else steps[np.abs(steps).sum(axis=1) == 1]


def slot_of(offset: np.ndarray, diagonal: bool) -> int:
    """The slot of an offset, or -1 if it leads to no earlier neighbour."""
    found = np.flatnonzero((offsets(len(offset), diagonal) == offset).all(axis=1))
    return int(found[0]) if len(found) else -1


def strides_of(shape: Sequence[int]) -> np.ndarray:
    """How far a step along each axis moves in a flat array of this shape."""
    return np.cumprod([1, *shape[:0:-1]])[::-1]


@dataclass(frozen=True, eq=False)
class Lattice:
    """A discretization on a box of coarse `elements`, usually all that a rank has."""

    discretization: Discretization
    coarse: CoarseGrid
    elements: Box
    #: Per point of the elements, whether it has an unknown or a given value. If so it is *live*.
    live: np.ndarray
    #: The smoother solves almost exactly along this axis, so it should be the strongest.
    line_axis: int

    @property
    def cells(self) -> Box:
        return self.coarse.cells(self.elements)

    @property
    def has_whole_lines(self) -> bool:
        """Whether each element reaches from one end of the line axis to the other."""
        return self.coarse.counts[self.line_axis] == 1

    @property
    def cut_axes(self) -> int:
        """How many axes have more than one element."""
        return sum(n > 1 for n in self.coarse.counts)

    @property
    def cut_widths(self) -> np.ndarray:
        """Per axis, the cells across an element; infinite along whole lines, which are not cut."""
        widths = np.array(self.coarse.block, float)
        widths[self.line_axis] = np.inf if self.has_whole_lines else widths[self.line_axis]
        return widths


def make_lattice(discretization: Discretization, layout: Layout, live: np.ndarray) -> Lattice:
    """On this rank's elements. Collective."""
    shares = np.zeros(layout.grid.dim)
    for plane in np.unique(np.linspace(0, layout.grid.cells[0] - 1, _SAMPLED_PLANES).astype(int)):
        cells = layout.cells & layout.grid.box.along(0, plane, plane + 1)
        if cells.size:
            shares += axis_shares(discretization, cells)
    axis = line_axis(layout.team.sum(shares), layout.coarse)
    live = live.reshape(layout.nodes.shape)
    return Lattice(discretization, layout.coarse, layout.elements, live, axis)


def axis_shares(discretization: Discretization, cells: Box) -> np.ndarray:
    """Per axis, about how many points of `cells` conduct mostly along it."""
    box = Boxes.one(cells)
    along = discretization.conductances(box, discretization.own_matrices(box)[0])
    along = along.reshape(-1, along.shape[-1])
    totals = along @ np.ones(along.shape[1])
    shares = along[totals > 0] / totals[totals > 0, None]
    return np.einsum("pa,pa->a", shares**2, shares**2)


def line_axis(shares: np.ndarray, coarse: CoarseGrid) -> int:
    """The first axis that is about as strong as any. One that no element cuts goes first."""
    scores = shares * np.where(np.equal(coarse.counts, 1), _WHOLE_BONUS, 1)
    return int(np.argmax(scores >= 0.7 * scores.max()))
