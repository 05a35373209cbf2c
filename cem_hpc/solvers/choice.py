"""How each coarse system is solved. Every such choice is made here, and is alike on all ranks.

A *request* is the user's `coarse` setting: "auto", "direct" or "iterative". PETSc options that
start with `-coarse_` overrule it.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

import numpy as np

from ..parallel.memory import memory_per_rank
from ..parallel.stack import PETSc
from ..parallel.team import Team
from .aggregates import Aggregates
from .blocks.shared import SharedMatrix
from .factors import (
    Couplings,
    band_entries,
    band_pays,
    factor_fits,
    factor_keeps_up,
    has_factor_options,
)
from .tuning import TUNING

PREFIX, BOTTOM_PREFIX = "coarse_", "bottom_"
#: The request for a matrix that is to be smoothed whatever the options say.
AS_LEVEL = "level"
#: The request for a matrix that PETSc is to solve with, since the user has options for that.
BY_PETSC = "petsc"


class Way(enum.Enum):
    BAND = "our own banded factor, on every rank"
    FACTOR = "PETSc's sparse Cholesky factor"
    KRYLOV = "PETSc's CG with block IC(0), or whatever the options name"
    LEVEL = "a smoother, and a further level below it"


def for_functions(request: str, couplings: Couplings, team: Team) -> list[Way]:
    """For `Ψᵀ A Ψ` of a multiscale basis: the way to try first, and those to fall back on."""
    if request == "direct":
        return [Way.FACTOR]
    is_named = PETSc.Options(PREFIX).hasName("pc_type")
    iteration = Way.KRYLOV if is_named else Way.LEVEL
    if request != "auto" or not factor_fits(*couplings, team, PREFIX):
        return [iteration]
    if has_factor_options(PREFIX):
        return [Way.FACTOR]
    if team.size == 1:
        return [Way.BAND if band_pays(*couplings) else Way.FACTOR, iteration]
    ways = [Way.FACTOR, iteration]
    return ways if factor_keeps_up(couplings, team.size) else ways[::-1]


def couplings_of(matrix: SharedMatrix, aggregates: Aggregates) -> Couplings:
    counts = tuple(np.ceil(matrix.team.max(aggregates.boxes_across())).astype(int).tolist())
    return Couplings(counts, matrix.total / math.prod(counts), 1)


def for_level(
    request: str,
    matrix: SharedMatrix,
    aggregates: Aggregates,
    rings: int,
    room: float,
    above: Sequence[int],
) -> tuple[Way, str]:
    """For one level of a hierarchy; and the prefix of PETSc's options for it.

    Its boxes couple with those up to `rings` away, a banded factor may have `room` entries, and
    `above` has the sizes of the coarse levels above it. The request counts only on the first level.
    """
    team = matrix.team
    across = team.max(aggregates.boxes_across())

    def by_petsc(prefix: str) -> tuple[Way, str]:
        fits = factor_fits(*couplings_of(matrix, aggregates), team, prefix)
        return Way.FACTOR if fits else Way.KRYLOV, prefix

    if not above and request != AS_LEVEL:
        if request == BY_PETSC or any(map(PETSc.Options(PREFIX).hasName, ("ksp_type", "pc_type"))):
            return by_petsc(PREFIX)
        if request == "direct":
            return Way.FACTOR, PREFIX
    if not above and request != "auto":
        return Way.LEVEL, ""
    band = band_entries(matrix.total, rings, across.max())
    if band <= room:
        return Way.BAND, ""
    # Boxes do not cross ranks. Once each rank has a single one, a further level only thins it out.
    still_thins = 2 * team.size < matrix.total < min(above, default=math.inf) / 2
    if team.max(aggregates.counts.size) > 1 or still_thins:
        return Way.LEVEL, ""
    memory = team.min(memory_per_rank(team)) * TUNING.band_memory_share
    return (
        (Way.BAND, "") if band <= min(TUNING.largest_band, memory / 8) else by_petsc(BOTTOM_PREFIX)
    )
