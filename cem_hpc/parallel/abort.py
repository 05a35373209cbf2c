"""End every rank, with one message, when an exception escapes on any of them."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

_GRACE_SECONDS = 2.0
_comm: Any = None


def install(comm: Any) -> None:
    """Take over `sys.excepthook`. `comm` spans all ranks and serves nothing else."""
    global _comm
    _comm = comm
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail(lambda: previous(kind, error, trace), 1)

    sys.excepthook = hook


def fail(report: Callable[[], object], status: int) -> None:
    """Call `report` on one failing rank. Return if all ranks fail; otherwise abort them all."""
    if _comm is None:
        report()
        return
    everyone = _comm.Ibarrier()
    # Higher ranks wait longer, so the lowest one that failed speaks and ends the others.
    deadline = time.monotonic() + _GRACE_SECONDS * (1 + 2 * _comm.rank / _comm.size)
    while not everyone.Test():
        if time.monotonic() > deadline:
            try:
                print(f"rank {_comm.rank} of {_comm.size} failed:", file=sys.stderr)
                report()
                _flush()
            finally:
                _comm.Abort(status)
        time.sleep(0.01)
    if _comm.rank == 0:
        report()
        _flush()
    _comm.Barrier()  # a launcher may kill rank 0 as soon as another rank exits


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
