"""Make the levels of a cycle. All is collective."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from . import choice
from .aggregates import Aggregates
from .blocks import products
from .blocks.blocks import Blocks
from .blocks.shared import SharedMatrix
from .choice import Way
from .coarse_level import CoarseMatrix, CoarseSmoother, coarse_factorization
from .coarse_solvers import BandSolver, PetscSolver
from .continuous import galerkin_matrix
from .cycle import CoarseSolver, Hierarchy, Level, solve_roughly
from .fine_level import factor_fine, fine_matrix
from .network.network import Network
from .stability import Verdict, noise, stable_smoother
from .tuning import TUNING, Weighting


def fine_level(network: Network, functions: Blocks, dtype: Any, verdict: Verdict) -> Level:
    """In the precision `dtype`, above the coarse space of these `functions`."""
    matrix = fine_matrix(network, dtype)
    if dtype != functions.values.dtype:
        # The functions take up the matrix's scale, so that the coarse matrix stays as it is.
        functions = products.scaled(functions, matrix.unit**-0.5, dtype)
    if network.lattice.discretization.has_diagonal_links:
        weight, overcorrection = None, TUNING.fine_overcorrection
    else:
        weight, overcorrection = TUNING.monotone_weight, TUNING.two_point_overcorrection
    smoother = stable_smoother(matrix, functools.partial(factor_fine, matrix), weight, verdict)
    return Level(matrix, smoother, functions, overcorrection)


class Budget(NamedTuple):
    """What the coarse levels may cost, on one rank and in one cycle."""

    band: float  # the entries of the last level's factor, times the visits to it
    cheap: float  # a first level with fewer entries than this is visited twice
    weighting: Weighting


def below_fine(
    network: Network, functions: Blocks, aggregates: Aggregates, request: str
) -> Hierarchy:
    """The levels from the coarse space of these `functions` down."""
    stencil, coarse = network.stencil, network.layout.coarse
    rows = float(network.team.sum(stencil.size)) / network.team.size
    budget = Budget(
        float(np.clip(TUNING.band_per_row * rows, TUNING.small_band, TUNING.largest_band)),
        TUNING.cheap_level * rows * (2 * stencil.links.shape[1] + 1),
        TUNING.below_modes if stencil.has_diagonal_links else TUNING.below_two_point_modes,
    )
    # Modes also couple across an element that is one cell thick.
    pairs = zip(coarse.grid.cells, coarse.counts, strict=True)
    rings = 1 + any(count > 2 and cells < 2 * count for cells, count in pairs)
    return coarse_levels(galerkin_matrix(functions, network), aggregates, rings, budget, request)


def coarse_levels(
    matrix: SharedMatrix, aggregates: Aggregates, rings: int, budget: Budget, request: str
) -> Hierarchy:
    """From `matrix` down. Its unknowns are `aggregates`, and couple over `rings` elements."""
    stack: list[tuple[CoarseMatrix, Blocks, int]] = []  # each level's prolongation and visits
    band = budget.band
    while True:
        # The first level is quick to make, so a large factor is rather spent on the one below it.
        room = band if stack else _halved(band)
        sizes = [level.shared.total for level, _, _ in stack]
        way, prefix = choice.for_level(request, matrix, aggregates, rings, room, sizes)
        if way is not Way.LEVEL:
            break
        if stack:
            twice = len(stack) < TUNING.deepest_visited_twice
        else:
            twice = bool(matrix.team.max(len(matrix.panels.values)) < budget.cheap)
        with matrix.team.together():
            aggregates = aggregates.coarser(matrix)
        stack.append((CoarseMatrix.of(matrix), aggregates.prolongations[-1], 1 + twice))
        matrix = matrix.coarsened(aggregates.prolongations[-1])
        rings, band = -(-rings // 3), _halved(band) if twice else band
    levels = _weighted_levels(stack, budget.weighting)
    solver: CoarseSolver
    if way is Way.BAND:
        solver = BandSolver(matrix, aggregates.centres())
    else:
        couplings = choice.couplings_of(matrix, aggregates) if way is Way.FACTOR else None
        solver = PetscSolver(matrix, prefix, couplings)
    return Hierarchy(levels, solver)


def _halved(band: float) -> float:
    return max(band / 2, min(band, TUNING.small_band))


def _weighted_levels(
    stack: list[tuple[CoarseMatrix, Blocks, int]], weighting: Weighting
) -> tuple[Level, ...]:
    """Go up from the exact solve, and keep each level's largest eigenvalue, `top`, safely below 2.

    Each further level of a plain V-cycle costs many iterations. It costs few if it is visited
    twice, with the step lengths of Chebyshev's iteration.
    """
    levels: list[Level] = []
    top = 1.0
    for matrix, prolongation, visits in reversed(stack):
        overcorrection = min(weighting.overcorrection, TUNING.largest_eigenvalue / top)
        top *= overcorrection
        lengths: tuple[float, ...] = (1.0,)
        share = weighting.lowest_share if levels else weighting.lowest_share_on_last
        if visits == 2 and share:
            middle, half = top * (1 + share) / 2, top * (1 - share) / 2
            lengths = tuple(1 / (middle + sign * half / math.sqrt(2)) for sign in (1, -1))
            top = 1 + 1 / (2 * (middle / half) ** 2 - 1)
        smoother = stable_smoother(matrix, coarse_factorization(matrix))
        levels.append(Level(matrix, smoother, prolongation, overcorrection, lengths))
    return tuple(reversed(levels))


def in_single(hierarchy: Hierarchy) -> Hierarchy:
    """Coarse levels in single precision, but for the last. It uses up the `hierarchy`."""
    levels = []
    for level in hierarchy.levels:
        assert isinstance(level.smoother, CoarseSmoother)
        level.smoother.matrix.shared.round_to_single()
        prolongation = products.scaled(level.prolongation, 1.0, np.float32)
        smoother = level.smoother.in_single()
        levels.append(dataclasses.replace(level, smoother=smoother, prolongation=prolongation))
    return Hierarchy(tuple(levels), hierarchy.coarse_solver)


def least_ratio(hierarchy: Hierarchy) -> float:
    """Of `xᵀ A x` to `xᵀ diag(A) x` on the first level, by inverse iteration; 0 without a level."""
    if not hierarchy.levels:
        return 0.0
    matrix = hierarchy.levels[0].matrix
    load = noise(matrix)
    for _ in range(2):
        x = solve_roughly(hierarchy, 0, last := load)
        load = x * matrix.diagonal[:, None]
    # The cycle is nearly exact for the lowest vectors, so `A x` is nearly the last load.
    energy, weighted = matrix.team.sum([np.vdot(x, last), np.vdot(x, load)])
    return float(energy / weighted) if weighted else 0.0


def describe(hierarchy: Hierarchy) -> str:
    """Coarse levels in a few words, as in "twice icc on 9,000, cholesky on 800"."""
    words = [
        f"{'twice ' * (len(level.step_lengths) > 1)}icc on {level.matrix.shared.total:,}"
        for level in hierarchy.levels
        if isinstance(level.matrix, CoarseMatrix)
    ]
    return ", ".join([*words, hierarchy.coarse_solver.describe()])
