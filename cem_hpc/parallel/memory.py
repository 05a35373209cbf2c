"""How much memory a rank may use."""

from __future__ import annotations

import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

from ..errors import InputError
from .stack import MPI
from .team import Team

_OVERRIDE = "CEM_HPC_MEMORY_GB"


def memory_per_rank(team: Team) -> float:
    """This node's memory in bytes, shared among its ranks. Collective."""
    node = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = node.size
    node.Free()
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    share = node_memory() / ranks
    return share if own_limit == resource.RLIM_INFINITY else min(share, own_limit)


def node_memory() -> float:
    """The machine's memory, or less if a container or a batch system says so."""
    if _OVERRIDE in os.environ:
        try:
            return float(os.environ[_OVERRIDE]) * 2**30
        except ValueError:
            raise InputError(f"{_OVERRIDE} must be a number of GiB") from None
    return float(min([psutil.virtual_memory().total, *_cgroup_limits()]))


def _cgroup_limits() -> Iterator[int]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, group in (line.split(":", 2) for line in lines):
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for level in (Path(group), *Path(group).parents) if name else ():
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield int(Path(f"/sys/fs/cgroup/{controller}{level}/{name}").read_text())
