"""A symmetric matrix of panels whose unknowns are shared out, rank after rank.

Global numbers are 64-bit integers until they are handed to PETSc, in its own type.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...grid import ranges
from ...kernels import do
from ...parallel.halo import Halo, Indices
from ...parallel.ksp import finish_spd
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
        owners = np.flatnonzero(np.diff(bounds)).tolist()
        runs, askers = {r: bounds[r : r + 2, None] for r in owners}, self.team.senders(owners)
        (asked,), starts = self.team.exchange_runs([wanted.astype(np.int64)], runs, askers)
        ours = dict(zip(askers, np.split(asked - self.first, starts[1:-1, 0]), strict=False))
        return ours, {rank: np.arange(*run[:, 0]) for rank, run in runs.items()}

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

    def round_to_single(self) -> None:
        """From now on it only multiplies, and does so in single precision."""
        self.panels = products.scaled(self.panels, 1.0, np.float32)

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
    """Blocks on their way between ranks, with numbers that both ends understand."""

    blocks: Blocks  # their own rows mean nothing
    rows: np.ndarray  # per strip
    first_columns: np.ndarray  # per block
    ranks: np.ndarray  # per block and ascending: where it goes, or where it came from

    @property
    def columns(self) -> np.ndarray:
        return ranges(self.first_columns, self.blocks.widths)

    def traded(self, receivers: Iterable[int], senders: Iterable[int], team: Team) -> Parcel:
        """What the `senders` have for us, in return for ours. Collective."""
        blocks, sources = self.blocks, sorted(senders)
        places = np.column_stack([np.arange(blocks.count + 1), blocks.table[:, 0::2]])
        targets = np.array(list(receivers), int)
        runs = places[self.ranks.searchsorted(targets[:, None] + [0, 1])]
        heads = np.column_stack([blocks.lengths, blocks.widths, self.first_columns])
        (heads, rows, values), starts = team.exchange_runs(
            (heads.astype(np.int64), self.rows.astype(np.int64), blocks.values),
            dict(zip(targets.tolist(), runs, strict=True)),
            sources,
        )
        arrived = Blocks.sized(heads[:, 0], heads[:, 1], np.zeros(len(rows), np.int32), values, 1)
        return Parcel(
            arrived, rows, heads[:, 2], np.array(sources, int).repeat(np.diff(starts[:, 0]))
        )


def flattened(indices: Indices) -> tuple[np.ndarray, np.ndarray]:
    """All ranks' indices by ascending rank, and the rank of each."""
    ranks = sorted(indices)
    lists = [indices[rank] for rank in ranks]
    return np.concatenate([np.zeros(0, int), *lists]), np.repeat(
        np.array(ranks, int), np.array([len(own) for own in lists], int)
    )


class Neighbourhood(NamedTuple):
    """A rank's blocks, and those of other ranks as far as they reach its rows."""

    blocks: Blocks
    numbers: np.ndarray  # of their columns, global and ascending
    ranks: np.ndarray  # of each block
    neighbours: list[int]
    own: range


def with_neighbours(own: Blocks, sent: Indices, received: Indices, team: Team) -> Neighbourhood:
    """Our strips on the rows `sent` to a rank arrive on its rows `received`. Collective."""
    first = team.starts(own.columns)[team.rank]
    numbers, ranks = first + np.arange(own.columns), np.full(own.count, team.rank)
    if not sent and not received:
        return Neighbourhood(own, numbers, ranks, [], range(own.count))
    arrived = _strips_on(own, sent, first).traded(sent, received, team)
    rows, senders = flattened(received)
    places = senders.searchsorted(arrived.ranks).repeat(arrived.blocks.lengths) + arrived.rows
    others = arrived.blocks.on_rows(rows[places], own.height)
    lower = int(arrived.ranks.searchsorted(team.rank))
    return Neighbourhood(
        Blocks.joined([others.span(0, lower), own, others.span(lower, others.count)], own.height),
        np.insert(arrived.columns, others.table[lower, 1], numbers),
        np.insert(arrived.ranks, lower, ranks),
        sorted(received),
        range(lower, lower + own.count),
    )


def _strips_on(own: Blocks, sent: Indices, first: int) -> Parcel:
    """For each rank, the strips on its rows, which are numbered by their place in its list."""
    rows, ranks = flattened(sent)
    is_sent = np.zeros(own.height, bool)
    is_sent[rows] = True
    strips = np.flatnonzero(is_sent[own.rows] & (own.widths > 0).repeat(own.lengths))
    order = np.argsort(rows, kind="stable")
    ends = [rows[order].searchsorted(own.rows[strips], side) for side in ("left", "right")]
    entries, strips = order[ranges(ends[0], ends[1] - ends[0])], strips.repeat(ends[1] - ends[0])
    by_rank = np.argsort(ranks[entries], kind="stable")
    entries, strips = entries[by_rank], strips[by_rank]
    copies, receivers, originals = own.copies(strips, ranks[entries])
    places = entries - ranks.searchsorted(ranks[entries])
    return Parcel(copies, places, first + own.first_columns[originals], receivers)


def summed(part: Blocks, near: Neighbourhood, team: Team) -> SharedMatrix:
    """The sum of all ranks' `part`s, each of which has a panel for every block that is `near`."""
    if not near.neighbours:
        return SharedMatrix(part, near.numbers, team)
    foreign = np.flatnonzero(near.ranks != team.rank)
    theirs, firsts = part.take(foreign), near.numbers[part.first_columns[foreign]]
    parcel = Parcel(theirs, near.numbers[theirs.rows], firsts, near.ranks[foreign])
    blocks, rows, firsts, _ = parcel.traded(near.neighbours, near.neighbours, team)
    numbers = np.union1d(near.numbers, rows)
    own = part.span(near.own.start, near.own.stop)
    own = own.on_rows(numbers.searchsorted(near.numbers)[own.rows], len(numbers))
    others = blocks.on_rows(numbers.searchsorted(rows), len(numbers))
    # The columns before ours in `near` are the lower ranks'.
    first = np.append(near.numbers, 0)[part.table[near.own.start, 1]]
    targets = own.first_columns.searchsorted(firsts - first, "right") - 1
    return SharedMatrix(own.plus(others, targets), numbers, team)
