"""Loads and given values, divided among the elements whose patches carry them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...discrete.boundary import BoundaryValues
from ...discrete.operator import FineOperator
from ...grid import Index
from ...parallel.layout import Layout


class Entries(NamedTuple):
    """What the correctors with these `ids` have at some `Places`. Entries at one place add up."""

    ids: np.ndarray
    places: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, ids: np.ndarray | int, places: np.ndarray, amounts: np.ndarray) -> Entries:
        kept = np.flatnonzero(amounts)
        return cls(np.broadcast_to(ids, len(places))[kept], places[kept], amounts[kept])


class Places:
    """Two numbers for each node of each of a rank's elements: for its load, and for its value."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self._edges = layout, [np.array(edge) for edge in layout.coarse.edges]
        #: An element has twice this many places, and those of the loads come first.
        self.width = math.prod(int(np.diff(edge).max()) + 1 for edge in self._edges)

    def of_loads(self, points: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """For flat `points`, on the elements of these `cells`, or else on their owners."""
        at = self._coordinates(points)
        lines = zip(self._edges, at if cells is None else cells.T, strict=True)
        return self._numbers([edge[:-1].searchsorted(x, "right") - 1 for edge, x in lines], at)

    def of_values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On all our elements that have one of the `points`: its position there, and its place."""
        which, at, own = np.arange(len(points)), self._coordinates(points), self.layout.elements
        elements = np.zeros((0, len(points)), int)
        for edge, line, lo, hi in zip(self._edges, at, own.lo, own.hi, strict=True):
            below, above = (
                np.clip(edge.searchsorted(line[which], side) - 1, lo, hi - 1)
                for side in ("left", "right")
            )
            twice = np.flatnonzero(below != above)
            which, elements = (
                np.append(which, which[twice]),
                np.hstack([elements, elements[:, twice]]),
            )
            elements = np.vstack([elements, np.append(below, above[twice])])
        return which, self._numbers(elements, at[:, which]) + self.width

    def elements(self, places: np.ndarray) -> np.ndarray:
        """Their positions among ours, in C order."""
        return places // (2 * self.width)

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        nodes = self.layout.nodes
        at = np.unravel_index(points, np.maximum(nodes.shape, 1).tolist())
        return np.array(at) + np.array(nodes.lo)[:, None]

    def _numbers(self, elements: Iterable[np.ndarray], at: np.ndarray) -> np.ndarray:
        own, (element, node) = self.layout.elements, np.zeros((2, at.shape[1]), int)
        for axis, (edge, i) in enumerate(zip(self._edges, elements, strict=True)):
            element = element * own.shape[axis] + i - own.lo[axis]
            node = node * (edge[i + 1] - edge[i] + 1) + at[axis] - edge[i]
        return 2 * self.width * element + node


class ElementLoads:
    """The data of some correctors, looked up by element."""

    def __init__(self, places: Places, parts: Sequence[Entries]) -> None:
        none = Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        ids, at, amounts = map(np.concatenate, zip(none, *parts, strict=True))
        order, own = np.argsort(places.elements(at), kind="stable"), places.layout.elements
        self._places, self._entries = places, Entries(ids[order], at[order], amounts[order])
        numbers, starts = np.unique(places.elements(at[order]), return_index=True)
        indices = (
            np.transpose(np.unravel_index(numbers, np.maximum(own.shape, 1).tolist())) + own.lo
        )
        spans = map(slice, starts, [*starts[1:], len(at)])
        #: Per element with any data, in C order, its part of the entries.
        self.spans: dict[Index, slice] = dict(zip(map(tuple, indices.tolist()), spans, strict=True))

    def on(self, index: Index) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ascending ids, and for each a row of loads and a row of values on the nodes."""
        ids, at, amounts = (part[self.spans[index]] for part in self._entries)
        width, size = self._places.width, self._places.layout.coarse.cells_of(index).nodes.size
        ids, rows = np.unique(ids, return_inverse=True)
        table = np.bincount(2 * width * rows + at % (2 * width), amounts, 2 * width * len(ids))
        loads, values = table.reshape(len(ids), 2, width)[..., :size].swapaxes(0, 1)
        return ids, loads, values


def boundary_entries(
    places: Places, operator: FineOperator, data: BoundaryValues, number: int, *, smooth: bool
) -> list[Entries]:
    """`q` on each element's own faces, and `g̃`. It is collective if that is to be `smooth`."""
    inlets = operator.terminals.inlets
    points, values = operator.terminals.fixed_points, data.dirichlet
    if smooth:
        points, values = np.arange(operator.live.size), data.smooth_lift() * operator.live
    which, at = places.of_values(points[values != 0])
    return [
        Entries.of(number, places.of_loads(inlets.points, inlets.cells), data.inlet_loads()),
        Entries.of(number, at, values[values != 0][which]),
    ]


def terminal_entries(places: Places, operator: FineOperator, first: int) -> list[Entries]:
    """The level 1 on each terminal, with the ids from `first` on. Collective."""
    terminals = operator.terminals
    inlets, lifts = terminals.inlets, terminals.lifts.tocoo()
    ids = first + terminals.all.searchsorted(np.arange(len(terminals.names)))
    which, at = places.of_values(lifts.col)
    return [
        Entries.of(ids[inlets.owners], places.of_loads(inlets.points, inlets.cells), inlets.ties),
        Entries.of(ids[lifts.row[which]], at, lifts.data[which]),
    ]


def source_entries(places: Places, source: np.ndarray, number: int) -> Entries:
    """Of an additive vector. Each point's load goes to the element that owns it. Collective."""
    layout = places.layout
    if layout.team.size > 1:
        source = layout.sum_nodes(source.copy())
        points = layout.owned[source[layout.owned] != 0]
    else:
        points = np.flatnonzero(source)
    return Entries.of(number, places.of_loads(points), source[points])
