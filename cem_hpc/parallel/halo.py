"""The rows that a rank trades with its neighbours, packed so that a message costs little."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels import call, is_lane_vector
from .team import Team

Indices = Mapping[int, np.ndarray]  # per neighbouring rank, rows of a local array


class Halo:
    """Our rows `sent` to each neighbour arrive at its rows `received`.

    Trading is collective. That of lane vectors can be replayed.
    """

    def __init__(self, team: Team, sent: Indices, received: Indices | None = None) -> None:
        self._team, self._sent = team, _Rows(sent)
        self._received = self._sent if received is None else _Rows(received)
        self._buffers: weakref.WeakValueDictionary[Any, np.ndarray] = weakref.WeakValueDictionary()

    @property
    def arriving(self) -> int:
        """The number of rows that `fetch` gives."""
        return len(self._received.rows)

    def fetch(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The rows that the neighbours send, one rank after another."""
        out = np.empty((self.arriving, *values.shape[1:]), values.dtype) if out is None else out
        self.fetch_to(values, self._received.split(out))
        return out

    def fetch_to(self, values: np.ndarray, places: Mapping[int, np.ndarray]) -> None:
        """The same, into a contiguous array for each neighbour."""
        packed = self._buffer("sent", self._sent, values)
        self._sent.take(values, packed)
        self._team.swap(self._sent.split(packed), places)

    def add(self, values: np.ndarray) -> np.ndarray:
        """Add those to our rows, in place."""
        if self._sent.parts or self._received.parts:
            arrived = self.fetch(values, self._buffer("received", self._received, values))
            self._received.add(arrived, values)
        return values

    def add_back(self, fetched: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The transpose of `fetch`: each row goes home, and is added to `values` there."""
        arrived = self._buffer("sent", self._sent, values)
        self._team.swap(self._received.split(fetched), self._sent.split(arrived))
        self._sent.add(arrived, values)
        return values

    def _buffer(self, name: str, rows: _Rows, like: np.ndarray) -> np.ndarray:
        """Recorded trades keep their buffers alive, so those of one width share them."""
        key = name, (len(rows.rows), *like.shape[1:]), like.dtype
        found = self._buffers.get(key)
        if found is None:
            found = self._buffers[key] = np.empty(*key[1:])
        return found


class _Rows:
    def __init__(self, indices: Indices) -> None:
        lists = {rank: indices[rank] for rank in sorted(indices) if len(indices[rank])}
        self.rows = np.concatenate([np.zeros(0, np.int64), *lists.values()], dtype=np.int64)
        ends = itertools.pairwise(itertools.accumulate(map(len, lists.values()), initial=0))
        self.parts = {rank: slice(*pair) for rank, pair in zip(lists, ends, strict=True)}

    def split(self, packed: np.ndarray) -> dict[int, np.ndarray]:
        return {rank: packed[part] for rank, part in self.parts.items()}

    def take(self, values: np.ndarray, packed: np.ndarray) -> None:
        if not is_lane_vector(values):
            packed[...] = values[self.rows]
        elif self.parts:
            call("take_rows", len(self.rows), self.rows, packed, values)

    def add(self, packed: np.ndarray, values: np.ndarray) -> None:
        if not is_lane_vector(values):
            for part in self.parts.values():  # a row may come from several ranks
                values[self.rows[part]] += packed[part]
        elif self.parts:
            call("add_rows", len(self.rows), self.rows, packed, values)
