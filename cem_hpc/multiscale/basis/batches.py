"""The memory that loads take while they are solved, and how many go together."""

from __future__ import annotations

from typing import NamedTuple

from ...kernels import WIDTHS, width_for

_MEMORY_SHARE = 0.8  # of what is free
# Beyond this many values in each array, a batch takes no more than one set of lanes.
_MOST_VALUES = 2**25
_FIELDS_BESIDE = 12


class LoadMemory(NamedTuple):
    """In bytes, on the largest rank."""

    nodes: int
    fields: float  # for each load
    lane: float  # for each lane of CG's vectors, which the solver keeps between batches

    @classmethod
    def of(cls, nodes: int, live: float, on_fine_grid: bool = False) -> LoadMemory:
        """`live` is the share of the `nodes` that touch a conducting cell.

        A load has its vector, its field and room for a correction. CG has two vectors in double
        precision and four in single. PETSc's fine solver works on seven further fields per load.
        """
        return cls(nodes, 8.0 * nodes * (3 + 7 * on_fine_grid), 32.0 * nodes * live)

    @property
    def beside(self) -> float:
        """What any batch needs too: the sides' weights, and room to check and write a field."""
        return 8.0 * self.nodes * _FIELDS_BESIDE

    def in_lanes(self, loads: int) -> float:
        return self.lane * width_for(min(loads, WIDTHS[-1])) if loads else 0.0

    def of_batch(self, loads: int) -> float:
        return self.fields * loads + self.in_lanes(loads)

    def batch_size(self, loads: int, most: int, free: float) -> int:
        """How many of these `loads` go together, if no more than `most` may.

        That is all of them, or else a number that fills the lanes. One load is always tried.
        """
        most = min(most, loads, max(_MOST_VALUES // self.nodes, WIDTHS[-1]))
        sizes = (loads, *WIDTHS, *range(WIDTHS[-1], most + 1, WIDTHS[-1]))
        room = _MEMORY_SHARE * (free - self.beside)
        return max((n for n in sizes if n <= most and self.of_batch(n) <= room), default=1)


def most_loads(has_patches: bool) -> int:
    """Only the products with a multiscale basis gain from more loads than there are lanes."""
    return WIDTHS[-1] * (4 if has_patches else 1)


class HistorySizes(NamedTuple):
    total: int  # histories
    times: int
    inputs: int  # of each history: its loads, and its initial state
    vectors: int  # of each input
    rated: int  # terminals

    def bytes_of(self, batch: int, nodes: int) -> float:
        """For a `batch` of histories, on a rank with these `nodes`.

        A shifted solver takes about as much as 40 fields, each terminal with a rate takes one, and
        each lane takes 12 while it is solved.
        """
        inputs = batch * self.inputs
        lanes = width_for(min(max(inputs, self.rated), WIDTHS[-1]))
        return 8.0 * nodes * (40 + self.rated + 12 * lanes + inputs * (self.vectors + 2))

    def batch_size(self, nodes: int, free: float) -> int:
        sizes = range(1, min(self.total, WIDTHS[-1] // self.inputs) + 1)
        return max((size for size in sizes if self.bytes_of(size, nodes) <= free), default=1)
