"""Lay a matrix's rows on a lattice, so that each link joins two neighbours.

The rows are the cells of a grid in C order, and each stands at its cell's lowest corner. So the
solver's lattice has one more plane along each axis, and that plane is dead.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...checks import is_list, whole_number
from ...errors import InputError
from ...grid import Box, Index
from ..network.lattice import offsets, strides_of

_MOST_TRIALS = 16  # of shapes, each against all links


@dataclass(frozen=True, eq=False)
class RowPoints:
    shape: Index  # as it was given or found
    has_diagonal_links: bool

    @cached_property
    def cells(self) -> Box:
        """The solver needs 2 or 3 axes, and an axis of one point would only cost it memory."""
        counts = [n for n in self.shape if n > 1]
        return Box.of([1] * (2 - len(counts)) + counts)

    @property
    def points(self) -> np.ndarray:
        """Per row, its flat position in the lattice."""
        return self.to_rows(np.arange(self.cells.nodes.size))

    def slots(self, links: sp.coo_matrix) -> np.ndarray:
        """Each link's slot at its later point, or -1 if it joins no neighbours.

        Thanks to the dead planes, a step across a side of the lattice is unlike any step inside it.
        """
        shape, points = self.cells.nodes.shape, self.points
        distances = -offsets(len(shape), self.has_diagonal_links) @ strides_of(shape)
        table = np.full(distances.max() + 2, -1, np.int8)
        table[distances] = np.arange(len(distances))
        return table.take(points[links.col] - points[links.row], mode="clip")

    def to_field(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From a value for each row to one for each point. The dead planes of `out` are kept."""
        cells = self.cells
        out = np.zeros(cells.nodes.size, vector.dtype) if out is None else out
        out.reshape(cells.nodes.shape)[cells.slices] = vector.reshape(cells.shape)
        return out

    def to_rows(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self.cells.nodes.shape)[self.cells.slices].ravel()


def place_links(links: sp.coo_matrix, shape: Sequence[int] | None) -> RowPoints:
    """The simplest placement of the `links`, which lie above the diagonal in the rows' order."""
    size = links.shape[0]
    shapes = _shapes_of(size) if shape is None else [_checked(shape, size)]
    placements = [RowPoints(s, d) for s, d in itertools.product(shapes, (False, True))]
    # A link whose distance from the diagonal is wrong cannot fit, which ranks them all at once.
    counts = np.bincount(links.col - links.row, minlength=2 * size + 1)
    ranked = sorted(
        placements,
        key=lambda p: (-counts[_distances(p)].sum(), p.has_diagonal_links, len(p.shape)),
    )
    failures = []
    for placement in ranked[:_MOST_TRIALS]:
        misfits = placement.slots(links) < 0
        if not misfits.any():
            return placement
        failures.append((misfits.sum(), misfits.argmax(), placement.shape))
    _, first, best = min(failures, key=lambda failure: failure[0])
    raise _misfit_error(links.row[first], links.col[first], best, shape is not None)


def _checked(shape: Sequence[int], size: int) -> Index:
    if not is_list(shape) or not 1 <= len(shape) <= 3:
        raise InputError(f"shape must list the points along 1, 2 or 3 axes, not {shape!r}")
    counts = tuple(whole_number(count, "each count in shape", 1) for count in shape)
    if math.prod(counts) != size:
        raise InputError(
            f"the shape {counts} has {math.prod(counts):,} points, but the matrix has {size:,} rows"
        )
    return counts


def _shapes_of(size: int) -> Iterator[Index]:
    """All with `size` points on up to three axes."""
    small = [n for n in range(2, math.isqrt(size) + 1) if size % n == 0]
    divisors = sorted({*small, *(size // n for n in small)})
    yield (size,)
    yield from ((size // line, line) for line in divisors)
    for line, plane in itertools.combinations(divisors, 2):
        if plane % line == 0:
            yield size // plane, plane // line, line


def _distances(placement: RowPoints) -> np.ndarray:
    """How far from the diagonal its links lie in the matrix."""
    shape = placement.cells.shape
    return np.unique(np.abs(offsets(len(shape), placement.has_diagonal_links) @ strides_of(shape)))


def _misfit_error(row: int, column: int, shape: Index, is_given: bool) -> InputError:
    one, other = (tuple(map(int, np.unravel_index(i, shape))) for i in (row, column))
    lattice = f"a lattice of the shape {shape}" + ("" if is_given else ", which fits best")
    advice = (
        "The last axis of shape goes fastest; leave shape out to have it found"
        if is_given
        else "Periodic sides, trees and unstructured meshes do not fit. If inactive cells were "
        "left out, give each an empty row"
    )
    return InputError(
        f"the entry ({row}, {column}) joins the points {one} and {other}, which are no neighbours "
        f"on {lattice}. {advice}"
    )
