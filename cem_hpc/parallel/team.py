"""The ranks of a communicator: reductions, messages and agreement on errors."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import time
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import errors
from ..kernels import do, is_recording
from .stack import MPI

CHUNK_BYTES = 2**30  # MPI counts are 32-bit, so longer messages go in pieces
_DATA, _ALARM = 1, 2
_Message = tuple[int, np.ndarray]  # the other rank, and the array
_SECONDS_BETWEEN_POLLS = 0.1  # a probe looks at each rank of the node, and may give up the core


class _AlarmError(Exception):
    """Another rank has failed, so this one leaves its work."""


class Team:
    """A private copy of a communicator. All methods but `poll` are collective."""

    def __init__(self, comm: Any = None) -> None:
        if comm is None:
            comm = MPI.COMM_WORLD
        elif hasattr(comm, "tompi4py"):
            comm = comm.tompi4py()
        if not isinstance(comm, MPI.Intracomm):
            raise errors.InputError(f"comm must be an MPI communicator, not {comm!r}")
        # One copy per communicator, freed with it: MPI has only a few thousand to give.
        self.comm = comm.Get_attr(_copy_key())
        if self.comm is None:
            self.comm = comm.Dup()
            comm.Set_attr(_copy_key(), self.comm)
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        #: This rank's traffic so far: to single ranks, and in calls that involve all.
        self.bytes_sent = self.messages = self.collectives = 0
        self._polled = -math.inf

    def on_this_node(self) -> int:
        """How many of the ranks share this one's memory."""
        if (count := self.comm.Get_attr(_node_key())) is None:
            node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
            self.comm.Set_attr(_node_key(), count := node.size)
            node.Free()
        return int(count)

    def part(self, ranks: Sequence[int]) -> Any:
        """A communicator of some `ranks`, or None on the others. It is freed with the team's."""
        if (parts := self.comm.Get_attr(_parts_key())) is None:
            self.comm.Set_attr(_parts_key(), parts := {})
        if (key := tuple(ranks)) not in parts:
            parts[key] = self.comm.Split(0 if self.rank in key else MPI.UNDEFINED, self.rank)
        return parts[key] or None

    def sum(self, values: Any) -> Any:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Any) -> Any:
        return self._reduce(values, MPI.MAX)

    def min(self, values: Any) -> Any:
        return self._reduce(values, MPI.MIN)

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(flag)))

    def _reduce(self, values: Any, operation: Any) -> Any:
        # Python's numbers go as floats: one rank's 0 may meet another's 0.5.
        result = np.array(
            values, getattr(values, "dtype", float) if np.ndim(values) else float, order="C"
        )
        if self.size > 1 and result.size:
            self._in_place(result.reshape(-1), operation)
        return result[()]

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """The sum of a contiguous array in its own place. Unlike `sum`, this can be replayed."""
        if self.size > 1 and values.size:
            do(self._in_place, values.reshape(-1), MPI.SUM)
        return values

    def _in_place(self, values: np.ndarray, operation: Any) -> None:
        self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        self.bytes_sent += values.nbytes
        self.collectives += 1

    def starts(self, count: int) -> np.ndarray:
        """Where each rank's `count` things begin if they are laid in a row, and their total."""
        counts = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([count], np.int64), counts)
        return np.append(0, counts.cumsum())

    def senders(self, targets: Iterable[int]) -> list[int]:
        """The ranks that have this one among their `targets`."""
        flags = np.zeros(self.size, np.uint8)
        flags[list(targets)] = 1
        self.comm.Alltoall(MPI.IN_PLACE, flags)
        return np.flatnonzero(flags).tolist()

    def sum_below(self, values: np.ndarray) -> np.ndarray:
        """The sum of the arrays of the ranks before this one."""
        result = np.zeros_like(values)
        self.comm.Exscan(values, result)
        return result * (self.rank > 0)

    def concatenate(self, values: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        """All ranks' arrays, joined along the first axis. `starts` saves finding their lengths."""
        if self.size == 1:
            return values
        starts = self.starts(len(values)) if starts is None else starts
        whole = np.empty((starts[-1], *values.shape[1:]), values.dtype)
        counts = np.diff(starts) * math.prod(values.shape[1:])
        do(self._gather, np.ascontiguousarray(values).reshape(-1), whole.reshape(-1), counts)
        return whole

    def _gather(self, values: np.ndarray, whole: np.ndarray, counts: np.ndarray) -> None:
        self.comm.Allgatherv(values, [whole, counts])
        self.bytes_sent += values.nbytes
        self.collectives += 1

    def share(self, value: Any, root: int = 0) -> Any:
        """The value that `root` has, which must be expressible in JSON."""
        text = json.dumps(value).encode() if self.rank == root else b""
        length = int(self.max(len(text)))
        buffer = bytearray(text.ljust(length))
        self.comm.Bcast([buffer, MPI.BYTE], root)
        return json.loads(buffer)

    def swap(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        """Send contiguous arrays to some ranks, and fill contiguous arrays from some."""
        self._swap(list(outgoing.items()), list(incoming.items()))

    def _swap(self, outgoing: list[_Message], incoming: list[_Message]) -> None:
        """For a replay the requests are persistent, so that one call posts them all again."""
        comm, lasts = self.comm, is_recording()
        posts = (comm.Recv_init, comm.Send_init) if lasts else (comm.Irecv, comm.Isend)
        requests = [
            post([piece, MPI.BYTE], rank, _DATA)
            for post, arrays in zip(posts, (incoming, outgoing), strict=True)
            for rank, array in arrays
            for piece in ((array,) if 0 < array.nbytes <= CHUNK_BYTES else _pieces(array))
        ]
        sizes = [array.nbytes for _, array in outgoing if array.nbytes]
        if requests:
            owners = lasts and _Persistent(requests, incoming + outgoing)
            do(self._complete, requests, lasts, sum(sizes), len(sizes), owners=owners)

    def _complete(self, requests: list[Any], starts: bool, sent: int, messages: int) -> None:
        if starts:
            MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
        self.bytes_sent += sent
        self.messages += messages

    def exchange(
        self, outgoing: Mapping[int, Sequence[np.ndarray]], sources: Iterable[int]
    ) -> dict[int, list[np.ndarray]]:
        """Send lists of float matrices, whose shapes the receivers need not know."""
        packed = {rank: _pack(matrices) for rank, matrices in outgoing.items()}
        lengths = {rank: np.empty(1, np.int64) for rank in sources}
        self.swap({rank: np.array([len(data)], np.int64) for rank, data in packed.items()}, lengths)
        received = {rank: np.empty(length[0]) for rank, length in lengths.items()}
        self.swap(packed, received)
        return {rank: _unpack(data) for rank, data in received.items()}

    def exchange_runs(
        self, arrays: Sequence[np.ndarray], runs: Mapping[int, np.ndarray], sources: Sequence[int]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Send each rank a run of rows from each of some contiguous `arrays`.

        `runs[rank]` has the first row in each array, and below that the ends. Returns the rows from
        all `sources`, one after another, and where each one's start, as `(sources + 1, arrays)`.
        """
        starts = np.zeros((len(sources) + 1, len(arrays)), np.int64)
        lengths = {rank: ends - firsts for rank, (firsts, ends) in runs.items()}
        self.swap(lengths, dict(zip(sources, starts[1:], strict=True)))
        edges = np.cumsum(starts, axis=0, out=starts).tolist()
        found = [
            np.empty((n, *a.shape[1:]), a.dtype) for n, a in zip(edges[-1], arrays, strict=True)
        ]

        def pieces(whole: Sequence[np.ndarray], *ends: list[int]) -> list[np.ndarray]:
            return [array[start:stop] for array, start, stop in zip(whole, *ends, strict=True)]

        self._swap(
            [(rank, x) for rank, own in runs.items() for x in pieces(arrays, *own.tolist())],
            [(rank, x) for k, rank in enumerate(sources) for x in pieces(found, *edges[k : k + 2])],
        )
        return found, starts

    @contextlib.contextmanager
    def together(self, *, alarm: bool = False) -> Iterator[None]:
        """Run code that does not communicate; if it fails on any rank, fail on all.

        With `alarm`, a failure cuts the other ranks' work short at their next `poll`.
        """
        failure: Exception | None = None
        try:
            yield
        except _AlarmError:
            pass
        except Exception as error:
            failure = error
        if self.size > 1:
            failure = self._agree(failure, alarm)
        if failure is not None:
            raise failure

    def poll(self) -> None:
        """Call this now and then inside `together(alarm=True)`."""
        if self.size > 1 and time.monotonic() - self._polled > _SECONDS_BETWEEN_POLLS:
            self._polled = time.monotonic()
            # The first probe may only fetch the message.
            if any(self.comm.Iprobe(MPI.ANY_SOURCE, _ALARM) for _ in range(2)):
                raise _AlarmError

    def _agree(self, failure: Exception | None, alarm: bool) -> Exception | None:
        empty = [bytearray(), MPI.BYTE]
        notices = []
        if alarm and failure is not None:
            notices = [self.comm.Isend(empty, rank, _ALARM) for rank in range(self.size)]
        count = int(self.sum(int(failure is not None)))
        if not count:
            return None
        for _ in range(count if alarm else 0):
            self.comm.Recv(empty, MPI.ANY_SOURCE, _ALARM)
        MPI.Request.Waitall(notices)
        first = int(self.min(self.size if failure is None else self.rank))
        kinds = [kind.__name__ for kind in type(failure).__mro__]
        name = next((kind for kind in kinds if hasattr(errors, kind)), kinds[0])
        kind, message = self.share([name, str(failure)], first)
        if self.rank == first:
            return failure
        known = getattr(errors, kind, None)
        return known(message) if known else errors.CemError(f"{kind} on rank {first}: {message}")


class _Persistent:
    """Keeps the arrays of some persistent requests, and frees those when it is dropped."""

    def __init__(self, requests: list[Any], messages: list[_Message]) -> None:
        self._messages = messages
        weakref.finalize(self, _free, requests).atexit = False


def _free(requests: list[Any]) -> None:
    if not MPI.Is_finalized():
        for request in requests:
            request.Free()


@functools.cache
def _parts_key() -> int:
    def free(comm: Any, key: int, parts: dict[Any, Any]) -> None:
        for part in filter(None, parts.values()):
            part.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


@functools.cache
def _node_key() -> int:
    return MPI.Comm.Create_keyval()


@functools.cache
def _copy_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    data = array.reshape(-1).view(np.uint8)
    return [data[start : start + CHUNK_BYTES] for start in range(0, data.size, CHUNK_BYTES)]


def _pack(matrices: Sequence[np.ndarray]) -> np.ndarray:
    header = [len(matrices), *(n for matrix in matrices for n in matrix.shape)]
    return np.concatenate([np.array(header, float), *(matrix.ravel() for matrix in matrices)])


def _unpack(data: np.ndarray) -> list[np.ndarray]:
    start = 1 + 2 * int(data[0])
    matrices = []
    for shape in data[1:start].astype(int).reshape(-1, 2):
        matrices.append(data[start : start + math.prod(shape)].reshape(shape))
        start += math.prod(shape)
    return matrices
