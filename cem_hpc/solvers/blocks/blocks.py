"""A sparse matrix made of dense blocks of columns, each on its own list of rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...grid import ranges
from ...kernels import call, lane_vector, zeros


@dataclass(frozen=True, eq=False)
class Blocks:
    """One row of one block is a *strip*. A block's strips lie one after another in `values`."""

    #: Per block, and once more for the ends: where its strips, its columns and its values start.
    table: np.ndarray
    rows: np.ndarray  # of each strip
    values: np.ndarray
    height: int

    @classmethod
    def sized(cls, lengths: Any, widths: Any, rows: Any, values: Any, height: int) -> Blocks:
        """From each block's numbers of strips and of columns."""
        table = np.zeros((len(lengths) + 1, 3), np.int64)
        sizes = np.array([lengths, widths, np.multiply(lengths, widths)], np.int64)
        np.cumsum(sizes.T, axis=0, out=table[1:])
        return cls(table, np.asarray(rows, np.int32), values, height)

    @classmethod
    def of(cls, rows: Sequence[np.ndarray], values: Sequence[np.ndarray], height: int) -> Blocks:
        """From each block's rows and its dense matrix."""
        lengths, widths = np.array([block.shape for block in values], int).reshape(-1, 2).T
        flat = np.concatenate([np.zeros(0), *(block.ravel() for block in values)])
        return cls.sized(lengths, widths, np.concatenate([lengths[:0], *rows]), flat, height)

    @classmethod
    def joined(cls, parts: Sequence[Blocks], height: int) -> Blocks:
        """The columns of all `parts`, side by side."""
        if len(parts) == 1:
            return dataclasses.replace(parts[0], height=height)
        parts = parts or [cls.of([], [], height)]
        arrays = zip(*((p.lengths, p.widths, p.rows, p.values) for p in parts), strict=True)
        lengths, widths, rows, values = map(np.concatenate, arrays)
        return cls.sized(lengths, widths, rows, values, height)

    @property
    def count(self) -> int:
        return len(self.table) - 1

    @property
    def columns(self) -> int:
        return int(self.table[-1, 1])

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.table[:, 0])

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.table[:, 1])

    @property
    def first_columns(self) -> np.ndarray:
        return self.table[:-1, 1]

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What the kernels call `BLOCKS`, and the values."""
        strips, columns, entries = self.table[-1].tolist()
        sizes = self.count, self.height, columns, strips, entries
        return *sizes, self.table, self.rows, self.values

    def block(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Views of one block's rows and of its dense matrix."""
        start, stop = self.table[number : number + 2].tolist()
        shape = stop[0] - start[0], stop[1] - start[1]
        return self.rows[start[0] : stop[0]], self.values[start[2] : stop[2]].reshape(shape)

    def strip_blocks(self) -> np.ndarray:
        return np.arange(self.count, dtype=np.int32).repeat(self.lengths)

    def column_blocks(self) -> np.ndarray:
        return np.arange(self.count, dtype=np.int32).repeat(self.widths)

    def locate(self, strips: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The widths of some `strips` of the given `blocks`, and where their values start."""
        widths = self.widths[blocks]
        return widths, self.table[blocks, 2] + (strips - self.table[blocks, 0]) * widths

    def on_rows(self, rows: np.ndarray, height: int) -> Blocks:
        """The same strips on other rows."""
        return dataclasses.replace(self, rows=np.asarray(rows, np.int32), height=height)

    def select(self, kept: np.ndarray) -> Blocks:
        """The same blocks, with only the strips that the mask `kept` names."""
        strips = np.flatnonzero(kept)
        lengths = np.diff(strips.searchsorted(self.table[:, 0]))
        widths, sources = self.locate(strips, np.arange(self.count).repeat(lengths))
        values = _gathered(self.values, sources, widths)
        return Blocks.sized(lengths, self.widths, self.rows[strips], values, self.height)

    def take(self, blocks: np.ndarray) -> Blocks:
        """Some of the blocks."""
        starts = self.table[blocks]
        lengths, widths, sizes = np.ascontiguousarray((self.table[blocks + 1] - starts).T)
        values = _gathered(self.values, np.ascontiguousarray(starts[:, 2]), sizes)
        rows = self.rows[ranges(starts[:, 0], lengths)]
        return Blocks.sized(lengths, widths, rows, values, self.height)

    def span(self, start: int, stop: int) -> Blocks:
        """A view of consecutive blocks."""
        table = self.table[start : stop + 1]
        rows, values = (
            self.rows[table[0, 0] : table[-1, 0]],
            self.values[table[0, 2] : table[-1, 2]],
        )
        return Blocks(table - table[0], rows, values, self.height)

    def copies(
        self, strips: np.ndarray, groups: np.ndarray
    ) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """Some `strips`, each for one of some ascending `groups`, and ascending within a group.

        Each group gets its own copy of a block. Returns them, their groups and their originals.
        """
        owners = self.table[:, 0].searchsorted(strips, "right") - 1
        firsts = np.flatnonzero(np.diff(groups * self.count + owners, prepend=-1))
        widths, sources = self.locate(strips, owners)
        lengths, values = (
            np.diff(firsts, append=len(strips)),
            _gathered(self.values, sources, widths),
        )
        copies = Blocks.sized(lengths, widths[firsts], self.rows[strips], values, self.height)
        return copies, groups[firsts], owners[firsts]

    def plus(self, other: Blocks, targets: np.ndarray) -> Blocks:
        """The sum with `other`, whose blocks add to our blocks `targets`. Its rows ascend."""
        owners = [self.strip_blocks(), other.strip_blocks()]
        keys = np.append(owners[0], targets[owners[1]]).astype(np.int64) * self.height
        keys += np.append(self.rows, other.rows)
        distinct = np.sort(keys, kind="stable")
        distinct = distinct[np.diff(distinct, prepend=-1) > 0]
        blocks, rows = np.divmod(distinct, max(self.height, 1))
        lengths = np.bincount(blocks, minlength=self.count)
        values = zeros(int(lengths @ self.widths))
        total = Blocks.sized(lengths, self.widths, rows, values, self.height)
        places = np.split(distinct.searchsorted(keys), [len(self.rows)])
        for part, own, strips in zip((self, other), owners, places, strict=True):
            widths, sources = part.locate(np.arange(len(own)), own)
            add_runs(widths, sources, part.values, total.locate(strips, blocks[strips])[1], values)
        return total

    def restrict(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`Bᵀ vector`, for a lane vector in the precision of the values."""
        if out is None:
            out = lane_vector(self.columns, vector.shape[1], vector.dtype)
        call("restrict", *self.arguments, vector, out)
        return out

    def prolong(self, coefficients: np.ndarray, vector: np.ndarray) -> None:
        """`vector += B coefficients`"""
        call("prolong", *self.arguments, coefficients, vector)

    def dense(self, blocks: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The part on some ascending `rows` and on the columns of some `blocks`."""
        starts, stops = self.table[blocks], self.table[blocks + 1]
        lengths, widths, _ = (stops - starts).T
        strips = ranges(starts[:, 0], lengths)
        places = rows.searchsorted(self.rows[strips])
        kept = np.flatnonzero(np.append(rows, -1)[places] == self.rows[strips])
        which = np.arange(len(blocks)).repeat(lengths)[kept]
        sources = starts[which, 2] + (strips[kept] - starts[which, 0]) * widths[which]
        matrix = np.zeros((len(rows), widths.sum()))
        targets = places[kept] * matrix.shape[1] + (widths.cumsum() - widths)[which]
        add_runs(widths[which], sources, self.values, targets, matrix)
        return matrix

    def csr(self) -> sp.csr_matrix:
        lengths = self.lengths
        widths = self.widths.repeat(lengths)
        places = self.rows.repeat(widths), ranges(self.first_columns.repeat(lengths), widths)
        return sp.csr_matrix((self.values, places), (self.height, self.columns))


def add_runs(
    lengths: np.ndarray, starts: np.ndarray, source: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """Add the runs of `source` that have these `lengths` and `starts` to `out`, at `places`."""
    for first, array in ((starts, source), (places, out)):
        if (first + lengths).max(initial=0) > array.size:
            raise ValueError("a run of values ends beyond its array")
    call("add_runs", len(lengths), lengths, starts, source, places, out)


def _gathered(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    out = zeros(int(lengths.sum()))
    add_runs(lengths, starts, values, lengths.cumsum() - lengths, out)
    return out
