"""The lowest modes of each coarse element, roughly: enough for a preconditioner.

A mode solves `A φ = λ W φ`, with the element's own matrix `A` and a diagonal `W` of weights. A
point's weight is `12 Σ c_a / n_a²`, from its conductance `c_a` along each axis and the `n_a` cells
across the element. That is the paper's weight with a lumped mass.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import advice
from ..errors import ConvergenceError
from ..grid import Box, Index
from ..kernels import GROUP, call, lane_vector, lapack_address
from .blocks.blocks import Blocks
from .network.lattice import Boxes, Lattice, offsets, slot_of, strides_of
from .tuning import TUNING

# Along whole lines the weight leaves the line axis out. It keeps this share of that conductance, so
# that the shift is not lost to rounding.
_LEAST_WEIGHT = 1e-8


class Selection(NamedTuple):
    modes: int | None  # None: the eigenvalues below `threshold`, at most `max_modes` of them
    threshold: float
    max_modes: int


@dataclass(frozen=True, eq=False)
class ElementModes:
    """The modes of the lattice's elements, or of a batch of them, with the elements in C order."""

    lattice: Lattice
    #: A block for each element, with a strip for each live point. Rows are the lattice's points.
    vectors: Blocks
    weights: np.ndarray  # per strip
    line_links: np.ndarray  # per strip, back along a whole line; empty if the lines are cut
    eigenvalues: np.ndarray  # per column
    dropped: np.ndarray  # per element, the first eigenvalue that is left out

    @classmethod
    def joined(cls, lattice: Lattice, parts: Sequence[ElementModes]) -> ElementModes:
        names = ("weights", "line_links", "eigenvalues", "dropped")
        arrays = (np.concatenate([np.zeros(0), *(getattr(p, x) for p in parts)]) for x in names)
        return cls(lattice, Blocks.joined([p.vectors for p in parts], lattice.live.size), *arrays)

    @property
    def counts(self) -> np.ndarray:
        """The modes of each element."""
        return self.vectors.widths.reshape(self.lattice.elements.shape)

    def eigenvalues_of(self, number: int) -> np.ndarray:
        """Those that one element keeps, and the first one that it drops."""
        first, last = self.vectors.table[number : number + 2, 1]
        return np.append(self.eigenvalues[first:last], self.dropped[number])

    def vectors_of(self, number: int, cells: Box) -> np.ndarray:
        """One element's modes as columns, on all the points of its `cells`."""
        points, values = self.vectors.block(number)
        vectors = np.zeros((cells.nodes.size, values.shape[1]))
        vectors[_places_in(cells, points, self.lattice)] = values
        return vectors


def element_modes(
    lattice: Lattice, selection: Selection, known: Mapping[Index, Any] | None = None
) -> ElementModes:
    """`known` elements have `eigenvalues` and `eigenvectors` already. This never communicates."""
    parts = [batch_modes(lattice, box, selection, known or {}) for box in batches(lattice)]
    return ElementModes.joined(lattice, parts)


def batches(lattice: Lattice) -> Iterator[Box]:
    """Boxes of elements that follow each other in C order."""
    most = TUNING.batch_points // math.prod(n + 1 for n in lattice.coarse.block)

    def cut(box: Box, axis: int) -> Iterator[Box]:
        step = max(most * box.shape[axis] // box.size, 1)
        for start in range(box.lo[axis], box.hi[axis], step):
            part = box & box.along(axis, start, start + step)
            yield from [part] if part.size <= max(most, 1) else cut(part, axis + 1)

    return cut(lattice.elements, 0) if lattice.elements.size else iter(())


def batch_modes(
    lattice: Lattice, elements: Box, selection: Selection, known: Mapping[Index, Any]
) -> ElementModes:
    """The modes of one of the `batches`. They are computed unless all of them are `known`."""
    edges = zip(lattice.coarse.edges, elements.lo, elements.hi, strict=True)
    boxes = Boxes([np.array(edge[start : stop + 1]) for edge, start, stop in edges])
    listing = _list_points(lattice, boxes)
    links, ties = lattice.discretization.own_matrices(boxes)
    weights = _weights(lattice, lattice.discretization.conductances(boxes, links))
    if np.count_nonzero(weights) != np.count_nonzero(weights.take(listing.places)):
        raise ValueError("the discretization has a link that ends at a dead point")
    if all(index in known for index in elements):
        vectors, eigenvalues, dropped = _given(lattice, elements, listing, known)
    else:
        found = _computed(lattice, boxes, listing, (links, ties, weights), selection)
        vectors, eigenvalues, dropped = found
    line_links = np.zeros(0)
    if lattice.has_whole_lines:
        back = -np.eye(len(boxes.shape), dtype=int)[lattice.line_axis]
        along = links[..., slot_of(back, lattice.discretization.has_diagonal_links)]
        line_links = np.maximum(along.take(listing.places), 0.0)
    weights = weights.take(listing.places)
    return ElementModes(lattice, vectors, weights, line_links, eigenvalues, dropped)


def _weights(lattice: Lattice, conductances: np.ndarray) -> np.ndarray:
    factors = np.maximum(12 / lattice.cut_widths**2, _LEAST_WEIGHT)
    return conductances.reshape(-1, len(factors)) @ factors


class _Listing(NamedTuple):
    """The live points of a batch, element after element."""

    lengths: np.ndarray  # per element
    places: np.ndarray  # flat, in the arrays on the batch's boxes
    points: np.ndarray  # flat, in the lattice
    sides: np.ndarray  # the points along each axis of the largest element, in the listed order


def _list_points(lattice: Lattice, boxes: Boxes) -> _Listing:
    widths = tuple(tuple(np.diff(edge).tolist()) for edge in boxes.edges)
    lengths, places, points, sides = _all_points(widths, lattice.coarse.block, lattice.live.shape)
    points = points + np.int32(_first_point(boxes.cells, lattice))
    listed = np.flatnonzero(lattice.live.take(points))
    lengths = np.diff(listed.searchsorted(lengths.cumsum()), prepend=0)
    return _Listing(lengths, places.take(listed), points.take(listed), sides)


@functools.lru_cache(maxsize=16)
def _all_points(widths: tuple[Index, ...], block: Index, within: Index) -> _Listing:
    """For elements of these `widths` along each axis, at the start of a lattice that is all live.

    In each element the longest axis goes slowest, which makes its matrix's band narrowest.
    """
    boxes = Boxes([np.cumsum([0, *line]) for line in widths])
    dim, order = len(block), np.argsort(np.negative(block), kind="stable")
    strides = strides_of(boxes.shape), strides_of(within)
    places, points = np.zeros((2, 1), np.int32)
    exists, sides = np.ones(1, bool), []
    for position, axis in enumerate(order):
        firsts = boxes.firsts(axis)
        planes = firsts[:-1, None] + np.arange(np.diff(firsts).max())
        shape = [1] * 2 * dim
        shape[axis], shape[dim + position] = planes.shape
        exists = exists & (planes < firsts[1:, None]).reshape(shape)
        planes = np.minimum(planes, firsts[-1] - 1).reshape(shape)
        places = places + (planes * strides[0][axis]).astype(np.int32)
        points = points + (boxes.points[axis][planes] * strides[1][axis]).astype(np.int32)
        sides.append(shape[dim + position])
    lengths = np.count_nonzero(exists.reshape(-1, math.prod(sides)), axis=1)
    return _Listing(lengths, places[exists], points[exists], np.array(sides))


def _first_point(cells: Box, lattice: Lattice) -> int:
    return int(np.subtract(cells.lo, lattice.cells.lo) @ strides_of(lattice.live.shape))


def _computed(
    lattice: Lattice,
    boxes: Boxes,
    listing: _Listing,
    arrays: tuple[np.ndarray, ...],
    selection: Selection,
) -> tuple[Blocks, np.ndarray, np.ndarray]:
    """`arrays` are the links, ties and weights on the boxes."""
    lengths, places, points, sides = listing
    steps = offsets(len(sides), lattice.discretization.has_diagonal_links)
    longest, widest = int(sides.prod()), int(np.abs(steps @ strides_of(sides.tolist())).max())
    least, most = selection.modes or 1, selection.modes or selection.max_modes
    values, eigenvalues = np.empty(len(places) * most), np.empty(len(lengths) * most)
    table = Blocks.sized(lengths, 0 * lengths, places, values, 0).table
    dropped, done, size = np.empty(len(lengths)), np.zeros(1, np.int64), math.prod(boxes.shape)
    call(
        "element_modes",
        *(len(lengths), table, len(places), places),
        *(size, len(steps), steps @ strides_of(boxes.shape), *arrays),
        *search_arguments(longest, selection.threshold, TUNING.mode_shift, least, most),
        *(widest, np.empty(longest * (widest + GROUP + 1) + GROUP)),
        *(np.empty(size, np.int32), np.empty(2 * longest), values, eigenvalues, dropped, done),
    )
    if done[0] < len(lengths):
        point = np.unravel_index(points[table[done[0], 0]], lattice.live.shape)
        raise ConvergenceError(
            f"the element at cell {tuple(np.add(point, lattice.cells.lo).tolist())} is singular to "
            "rounding: the contrast is too high for double precision; raise the smallest values "
            f"with {advice.floor()}"
        )
    vectors = Blocks(table, points, values[: table[-1, 2]].copy(), lattice.live.size)
    return vectors, eigenvalues[: vectors.columns].copy(), dropped


def _given(
    lattice: Lattice, elements: Box, listing: _Listing, known: Mapping[Index, Any]
) -> tuple[Blocks, np.ndarray, np.ndarray]:
    rows = np.split(listing.points, listing.lengths.cumsum()[:-1])
    values = [
        known[index].eigenvectors[_places_in(lattice.coarse.cells_of(index), points, lattice)]
        for index, points in zip(elements, rows, strict=True)
    ]
    spectra = [known[index].eigenvalues for index in elements]
    kept, dropped = np.concatenate([s[:-1] for s in spectra]), np.array([s[-1] for s in spectra])
    return Blocks.of(rows, values, lattice.live.size), kept, dropped


def _places_in(cells: Box, points: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Where some flat points of the lattice lie among those of `cells`, in C order."""
    first = _first_point(cells, lattice)
    return _box_points(cells.nodes.shape, lattice.live.shape).searchsorted(points - first)


@functools.lru_cache(maxsize=64)
def _box_points(box: Index, within: Index) -> np.ndarray:
    return strides_of(within) @ np.indices(box).reshape(len(box), -1)


def search_arguments(
    longest: int, threshold: float, shift: float, least: int, most: int
) -> tuple[Any, ...]:
    """What the kernels call `SEARCH`, for matrices of up to `longest` rows."""
    span = -(-min(most + TUNING.spare_modes, longest) // GROUP) * GROUP
    return (
        *(np.array([threshold, shift]), least, most, TUNING.spare_modes, TUNING.mode_sweeps),
        *(span, longest, _start_vectors(1 << (longest + span).bit_length())),
        *(lane_vector(longest * span // GROUP, GROUP, sparse=True) for _ in range(2)),
        *(np.zeros(span * (2 * span + 8)), lapack_address("dsyev")),
    )


@functools.lru_cache(maxsize=8)
def _start_vectors(rows: int) -> np.ndarray:
    """Fixed vectors in general position. `RandomState` draws alike in every NumPy version."""
    return np.random.RandomState(0).uniform(-1, 1, (rows, GROUP))
