"""A symmetric matrix of panels whose unknowns are shared out, rank after rank.

Global numbers are 64-bit integers until they are handed to PETSc, in its own type.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...grid import ranges
from ...kernels import do
from ...parallel.halo import Halo, Indices
from ...parallel.linear import finish_spd
from ...parallel.stack import PETSc
from ...parallel.team import Team
from ..network.assembled import check_index_range
from . import products
from .blocks import Blocks


class SharedMatrix:
    """This rank has the `panels` of its own unknowns. All methods are collective.

    Their rows stand for the ascending global `numbers`: the *ghosts* of lower ranks, all our own
    unknowns, and the ghosts of higher ranks. Lane vectors have only our own unknowns.
    """

    def __init__(self, panels: Blocks, numbers: np.ndarray, team: Team) -> None:
        self.panels, self.numbers, self.team = panels, numbers, team
        self.size = panels.columns
        self.starts = team.starts(self.size)
        self.first, self.total = int(self.starts[team.rank]), int(self.starts[-1] - self.starts[0])
        #: The row of our first unknown.
        self.offset = int(numbers.searchsorted(self.first))
        ghosts = np.delete(numbers, slice(self.offset, self.offset + self.size))
        self._sent, self._received = self.ask_for(ghosts)
        self._halo = Halo(team, self._sent, self._received)
        bounds = numbers.searchsorted(self.starts).tolist()
        self._ghosts = {rank: slice(*bounds[rank : rank + 2]) for rank in self._received}

    def ask_for(self, wanted: np.ndarray) -> tuple[Indices, Indices]:
        """Per other rank, our unknowns that it wants, and its places in our ascending `wanted`."""
        bounds = wanted.searchsorted(self.starts)
        places = {
            r: np.arange(*bounds[r : r + 2]) for r in np.flatnonzero(np.diff(bounds)).tolist()
        }
        asked = self.team.exchange(
            {rank: [wanted[None, own]] for rank, own in places.items()}, self.team.senders(places)
        )
        return {r: found[0].astype(np.int64) - self.first for r, (found,) in asked.items()}, places

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """An array with a row for each of our unknowns, continued on the ghosts."""
        if self.team.size == 1:
            return values
        whole = np.empty((len(self.numbers), *values.shape[1:]), values.dtype)
        self._halo.fetch_to(values, {rank: whole[part] for rank, part in self._ghosts.items()})
        do(np.copyto, whole[self.offset : self.offset + self.size], values)
        return whole

    def multiply(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self.panels.restrict(self.with_ghosts(vector), out)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.panels.values[products.diagonal_places(self.panels, self.offset)]

    def coarsened(self, prolongation: Blocks) -> SharedMatrix:
        """`Pᵀ A P`, for a `P` that maps each rank's coarse unknowns to its own fine ones."""
        own = prolongation.on_rows(prolongation.rows + self.offset, len(self.numbers))
        sent = {rank: rows + self.offset for rank, rows in self._sent.items()}
        received = {
            rank: places + self.size * (rank > self.team.rank)
            for rank, places in self._received.items()
        }
        near = with_neighbours(own, sent, received, self.team)
        panels = products.with_panels(near.blocks, self.panels, self.offset, near.own)
        return SharedMatrix(panels, near.numbers, self.team)

    def petsc(self) -> Any:
        """A copy as AIJ."""
        check_index_range(self.total, "coarse unknowns", "use a larger block")
        rows, sizes = self.panels.csr().T.tocsr(), (self.size, self.total)
        indices = (
            array.astype(PETSc.IntType) for array in (rows.indptr, self.numbers[rows.indices])
        )
        matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), csr=(*indices, rows.data), comm=self.team.comm
        )
        finish_spd(matrix)
        return matrix


class Parcel(NamedTuple):
    """Blocks on their way to another rank, with numbers that both ranks understand."""

    blocks: Blocks  # their own rows mean nothing
    rows: np.ndarray
    first_columns: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        return ranges(self.first_columns, self.blocks.widths)


def trade(parcels: Mapping[int, Parcel], senders: Iterable[int], team: Team) -> dict[int, Parcel]:
    """Send each parcel to its rank. Returns those from `senders`, by ascending rank."""
    outgoing = {
        rank: [np.array([blocks.lengths, blocks.widths, firsts]), rows[None], blocks.values[None]]
        for rank, (blocks, rows, firsts) in parcels.items()
    }
    arrived = {}
    for rank, (sizes, (rows,), (values,)) in sorted(team.exchange(outgoing, senders).items()):
        lengths, widths, firsts = sizes.astype(np.int64)
        blocks = Blocks.sized(lengths, widths, np.zeros(len(rows)), values, 1)
        arrived[rank] = Parcel(blocks, rows.astype(np.int64), firsts)
    return arrived


class Neighbourhood(NamedTuple):
    """A rank's blocks, and those of other ranks as far as they reach its rows."""

    blocks: Blocks
    numbers: np.ndarray  # of their columns, global and ascending
    ranges: dict[int, range]  # per rank, its blocks
    own: range


def with_neighbours(own: Blocks, sent: Indices, received: Indices, team: Team) -> Neighbourhood:
    """Our strips on the rows `sent` to a rank arrive on its rows `received`. Collective."""
    first = team.starts(own.columns)[team.rank]
    parcels, place = {}, np.full(own.height if sent else 0, -1, np.int32)
    for rank, rows in sent.items():
        place[rows] = np.arange(len(rows))
        part = own.select(place[own.rows] >= 0)
        used = np.flatnonzero(part.lengths * part.widths)
        part = part.take(used)
        parcels[rank] = Parcel(part, place[part.rows], first + own.first_columns[used])
        place[rows] = -1
    parts = {
        rank: (parcel.blocks.on_rows(received[rank][parcel.rows], own.height), parcel.columns)
        for rank, parcel in trade(parcels, received, team).items()
    }
    parts[team.rank] = own, first + np.arange(own.columns)
    blocks, numbers = zip(*(parts[rank] for rank in sorted(parts)), strict=True)
    ends = np.cumsum([0, *(part.count for part in blocks)]).tolist()
    spans = dict(zip(sorted(parts), map(range, ends, ends[1:]), strict=False))
    whole = Blocks.joined(blocks, own.height)
    return Neighbourhood(whole, np.concatenate(numbers), spans, spans[team.rank])


def summed(part: Blocks, near: Neighbourhood, team: Team) -> SharedMatrix:
    """The sum of all ranks' `part`s, each of which has a panel for every block that is `near`."""
    parcels = {}
    for rank, span in near.ranges.items():
        if rank != team.rank:
            theirs = part.take(np.array(span, int))
            firsts = near.numbers[part.first_columns[span.start : span.stop]]
            parcels[rank] = Parcel(theirs, near.numbers[theirs.rows], firsts)
    arrived = trade(parcels, parcels, team).values()
    if not arrived:
        return SharedMatrix(part, near.numbers, team)
    blocks, rows, firsts = zip(*arrived, strict=True)
    numbers = np.unique(np.concatenate([near.numbers, *rows]))
    own = part.take(np.array(near.own, int))
    own = own.on_rows(numbers.searchsorted(near.numbers)[own.rows], len(numbers))
    others = Blocks.joined(blocks, 1).on_rows(
        numbers.searchsorted(np.concatenate(rows)), len(numbers)
    )
    # The columns before ours in `near` are the lower ranks'.
    first = np.append(near.numbers, 0)[part.table[near.own.start, 1]]
    targets = own.first_columns.searchsorted(np.concatenate(firsts) - first, "right") - 1
    return SharedMatrix(own.plus(others, targets), numbers, team)
