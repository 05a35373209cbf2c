"""How much memory a rank may use."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os

import psutil

from ..errors import InputError
from . import cgroups, ulimits
from .team import Team

_OVERRIDE = "CEM_HPC_MEMORY_GB"
_UNLIMITED = 2.0**62  # bytes: more than any machine has, and still a 64-bit integer


def memory_per_rank(team: Team) -> float:
    """The bytes that this rank may hold in all, with what it holds now. Finite, and collective.

    It is the rank's share of the node's memory, or less under `ulimit`, which also counts what the
    libraries have mapped without using it. So the ranks' values may differ.
    """
    ranks = team.on_this_node()
    with team.together():  # the hosts' environments may differ
        share = node_memory() / ranks
    return within_ulimit(share)


def within_ulimit(share: float) -> float:
    """A `share` of the node's bytes, or what `ulimit` lets this process hold, if that is less."""
    return min(share, _held() + ulimits.room())


def free_per_rank(team: Team) -> float:
    """The bytes that the tightest rank can still take, or 0. The same on all ranks; collective."""
    return max(float(team.min(memory_per_rank(team) - _held())), 0.0)


def release_unused() -> None:
    """Give freed memory back to the system. Until then it counts as held, though it can be used."""
    with contextlib.suppress(AttributeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)


def node_memory() -> float:
    """The machine's memory, or less if a container or a batch system says so."""
    if not (text := os.environ.get(_OVERRIDE, "").strip()):
        return float(min([psutil.virtual_memory().total, *cgroups.memory_limits()]))
    try:
        gibibytes = float(text)
    except ValueError:
        gibibytes = math.nan
    if not gibibytes > 0:
        raise InputError(
            f"{_OVERRIDE} must be a positive number of GiB, or inf for no limit, not {text!r}"
        )
    return min(gibibytes * 2**30, _UNLIMITED)


def _held() -> float:
    return float(psutil.Process().memory_info().rss)
