"""Index arithmetic on boxes of cells, for any dimension."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

AXES = "xyz"
_SLAB_VALUES = 2**21
Index = tuple[int, ...]


@dataclass(frozen=True)
class Box:
    """The integer points `lo <= i < hi`: cells, nodes or coarse elements."""

    lo: Index
    hi: Index

    @classmethod
    def of(cls, shape: Sequence[int]) -> Box:
        return cls((0,) * len(shape), tuple(shape))

    @classmethod
    def at(cls, index: Index) -> Box:
        return cls(index, tuple(i + 1 for i in index))

    @cached_property
    def shape(self) -> Index:
        return tuple(max(b - a, 0) for a, b in zip(self.lo, self.hi, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(a, a + n) for a, n in zip(self.lo, self.shape, strict=True))

    @cached_property
    def nodes(self) -> Box:
        """The corners of these cells; none if there are no cells."""
        return Box(self.lo, tuple(b + 1 for b in self.hi)) if self.size else self

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.lo, self.hi))

    def __contains__(self, index: Index) -> bool:
        return all(a <= i < b for a, i, b in zip(self.lo, index, self.hi, strict=True))

    def __and__(self, other: Box) -> Box:
        return Box(tuple(map(max, self.lo, other.lo)), tuple(map(min, self.hi, other.hi)))

    def grown(self, rings: int, limits: Sequence[int]) -> Box:
        """This box and `rings` layers around it, within `0 <= i < limits`."""
        if not self.size:
            return self
        return Box(
            tuple(max(a - rings, 0) for a in self.lo),
            tuple(min(b + rings, n) for b, n in zip(self.hi, limits, strict=True)),
        )

    def along(self, axis: int, start: int, stop: int) -> Box:
        """This box with its range on one axis replaced."""
        return Box(replaced(self.lo, axis, start), replaced(self.hi, axis, stop))

    def within(self, outer: Box) -> tuple[slice, ...]:
        """Where this box lies in an array that covers `outer`."""
        return tuple(
            slice(a - o, a - o + n) for a, o, n in zip(self.lo, outer.lo, self.shape, strict=True)
        )


def replaced(index: Index, axis: int, value: int) -> Index:
    return (*index[:axis], value, *index[axis + 1 :])


@dataclass(frozen=True)
class Side:
    """One of the 2d sides of the domain."""

    axis: int
    upper: bool  # whether it is at the last index
    #: Whether the coordinate falls as the index rises, as that of layers does.
    is_turned: bool = False

    @property
    def name(self) -> str:
        return AXES[self.axis] + ("max" if self.upper != self.is_turned else "min")


def slabs(box: Box) -> Iterator[Box]:
    """Pieces of `box`, cut across its first axis, that are small enough to hold."""
    step = max(_SLAB_VALUES * box.shape[0] // box.size, 1)
    for start in range(box.lo[0], box.hi[0], step):
        yield box.along(0, start, min(start + step, box.hi[0]))


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`range(start, start + count)` for each pair, joined."""
    numbers = (starts + counts - counts.cumsum()).repeat(counts)
    return numbers + np.arange(len(numbers))


def split_evenly(length: int, width: int) -> list[int]:
    """The bounds of pieces of about `width`. They differ by at most one, so none is thin."""
    count = max((2 * length + width) // (2 * width), 1)
    return [i * length // count for i in range(count + 1)] if length else [0]
