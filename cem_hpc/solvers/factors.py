"""Whether a sparse Cholesky factor is worth its memory and time."""

from __future__ import annotations

import functools
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..grid import Index, replaced
from ..parallel.gathered import GatheredSolver
from ..parallel.ksp import FACTORIZATIONS, LinearSolver, has_fast_cholesky, use_cholesky
from ..parallel.memory import free_per_rank, memory_per_rank
from ..parallel.options import given_options
from ..parallel.stack import PETSc, has_package
from ..parallel.team import Team
from .tuning import TUNING

_FACTOR_BYTES_PER_ENTRY = 14  # with the solver's working space
_SMALL_BYTES = 2**24  # iterating in place of such a factor would save nothing worth having
# Operations per rank that a factorization may take: some minutes, for a fast and a plain solver.
_FLOP_LIMITS = {True: 1e13, False: 2e11}
# CHOLMOD stored 1.2 to 1.5 times the entries that `factor_size` counts, on grids in 2D and 3D.
_PADDING = 1.6
#: A rank that gets fewer of a factor's operations, a fifth of a second's worth, mostly waits.
_FLOPS_PER_RANK = 8e9


class Couplings(NamedTuple):
    """Each point of a grid of `counts` has `unknowns`, coupled to the points within `rings`."""

    counts: Index
    unknowns: float
    rings: int


def factor_size(counts: Index, unknowns: float, width: int) -> tuple[float, float]:
    """Bytes and operations of a nested-dissection Cholesky factor, for these `Couplings`."""

    @functools.cache
    def dissect(shape: Index, borders: Index) -> tuple[float, float]:
        """`borders` counts, per axis, the ends of `shape` that face a separator."""
        axis = int(np.argmax(shape))
        size = unknowns * math.prod(shape)
        border = (
            unknowns * math.prod(n + width * k for n, k in zip(shape, borders, strict=True)) - size
        )
        entries = flops = 0.0
        if shape[axis] > width + 1:
            size *= width / shape[axis]
            rest = shape[axis] - width
            halves = [
                (rest // 2, 1 + (borders[axis] > 0)),
                (rest - rest // 2, 1 + (borders[axis] > 1)),
            ]
            for (length, ends), copies in Counter(halves).items():
                half = dissect(replaced(shape, axis, length), replaced(borders, axis, ends))
                entries, flops = entries + copies * half[0], flops + copies * half[1]
        return entries + size * (size / 2 + border), flops + ((size + border) ** 3 - border**3) / 3

    entries, flops = dissect(counts, (0,) * len(counts))
    return _FACTOR_BYTES_PER_ENTRY * entries, flops


def factor_share(
    counts: Index, unknowns: float, width: int, ranks: int, memory: float, free: float = math.inf
) -> float | None:
    """One rank's bytes of the factor, or None if it is too large, in time, memory or entries.

    It may take half of a rank's `memory`, which is the same on every run. What is `free` varies a
    little, so that decides only against a factor for which there is no room.
    """
    size, flops = factor_size(counts, unknowns, width)
    fast = has_fast_cholesky(ranks)
    sharing = ranks if fast else 1
    room = min(memory / 2, max(free, _SMALL_BYTES))
    fits = size / sharing <= room and flops / sharing <= _FLOP_LIMITS[fast]
    return size / sharing if fits and _can_index(size / _FACTOR_BYTES_PER_ENTRY, ranks) else None


def band_entries(size: float, width: int, layers: float) -> float:
    """For `size` unknowns in so many `layers`, each coupled to the layers within `width`."""
    return size**2 * min((width + 0.3) / layers, 1.0)


def band_pays(counts: Index, unknowns: float, width: int) -> bool:
    """Whether a banded factor is hardly larger than a sparse one, and large enough to matter.

    That is so where the couplings span much of the grid. Our kernel takes a batch through a band
    twice as fast as CHOLMOD takes it through as many entries.
    """
    entries = band_entries(unknowns * math.prod(counts), width, max(counts))
    sparse = factor_size(counts, unknowns, width)[0] / _FACTOR_BYTES_PER_ENTRY
    return TUNING.small_band < entries < min(_PADDING * sparse, TUNING.largest_band)


def _can_index(entries: float, ranks: int) -> bool:
    """CHOLMOD and PETSc's own solver count entries in PETSc's integers; MUMPS does in 64 bits."""
    uses_mumps = has_package("mumps") and (ranks > 1 or not has_package("suitesparse"))
    return uses_mumps or _PADDING * entries <= np.iinfo(PETSc.IntType).max


def factor_keeps_up(couplings: Couplings, ranks: int) -> bool:
    """Whether a factor is quick, or else has work for most ranks. If not, iterating is quicker."""
    busy = factor_size(*couplings)[1] / _FLOPS_PER_RANK
    return busy <= 0.5 or ranks <= 2 * math.ceil(busy)


def has_factor_options(prefix: str) -> bool:
    """Whether the user says more of this KSP than how it iterates and what it prints."""
    names = (name.removeprefix(prefix) for name in given_options() if name.startswith(prefix))
    return any(not name.startswith("ksp_") for name in names)


def factored(
    matrix: Any, prefix: str, couplings: Couplings, team: Team
) -> LinearSolver | GatheredSolver:
    """A Cholesky solver on as many ranks as have work, or as its memory needs. Collective.

    The user's options may name a parallel library, so with any of those it stays on all ranks.
    """
    ranks = team.size
    if ranks > 1 and not has_factor_options(prefix):
        size, flops = factor_size(*couplings)
        room = float(team.min(memory_per_rank(team))) / 4
        ranks = min(math.ceil(max(flops / _FLOPS_PER_RANK, size / room, 1)), ranks)
        ranks = ranks if has_package("mumps") else 1
    if ranks == team.size:
        return LinearSolver(matrix, prefix, use_cholesky)
    return GatheredSolver(matrix, prefix, use_cholesky, ranks, team)


def factor_fits(counts: Index, unknowns: float, width: int, team: Team, prefix: str) -> bool:
    """Whether a direct solver is the right default for the KSP with this `prefix`. Collective."""
    # Options that name only a preconditioner ask for an iteration, not for one sweep of it.
    named = PETSc.Options(prefix).getString("pc_type", "")
    if named:
        return named in FACTORIZATIONS
    memory, free = float(team.min(memory_per_rank(team))), free_per_rank(team)
    return factor_share(counts, unknowns, width, team.size, memory, free) is not None
