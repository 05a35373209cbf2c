"""A coarse level: a matrix of panels, and its incomplete Cholesky factor on ranks that overlap.

A rank puts the lower ranks' unknowns that it is coupled with before its own, and factors that block
as `L D Lᵀ`. Its own rows of `L⁻¹` are then nearly those of the whole matrix's factor. All ranks'
rows make up a triangle `G`, and so the smoother `Gᵀ D⁻¹ G` is definite.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ..kernels import GROUP, call, combine, do, lane_vector
from ..parallel.halo import Halo
from ..parallel.team import Team
from .blocks.blocks import Blocks
from .blocks.products import scaled
from .blocks.shared import Parcel, SharedMatrix, flattened
from .coarse_solvers import SHIFTS, filled_diagonal
from .cycle import summed_products
from .stability import Factorization
from .tuning import TUNING


@dataclass(frozen=True, eq=False)
class CoarseMatrix:
    """A `cycle.Matrix` whose vectors have only this rank's own unknowns."""

    shared: SharedMatrix
    diagonal: np.ndarray

    @classmethod
    def of(cls, shared: SharedMatrix) -> CoarseMatrix:
        return cls(shared, filled_diagonal(shared.diagonal, shared.team))

    @property
    def team(self) -> Team:
        return self.shared.team

    def residual(self, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        self.shared.multiply(x, out)
        combine(1.0, b, -1.0, out, out)

    def new_direction(
        self, beta: np.ndarray, z: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        do(np.multiply, p, beta, p)
        self.shared.multiply(combine(1.0, z, 1.0, p, p), q)
        return self.dot(p, q)

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return summed_products(a, b, np.ones(len(a), bool), self.team)

    def correct(self, prolongation: Blocks, coefficients: np.ndarray, x: np.ndarray) -> None:
        prolongation.prolong(coefficients, x)

    def vector(self, values: np.ndarray) -> np.ndarray:
        return values.astype(float)[:, None]


@dataclass(frozen=True, eq=False)
class CoarseSmoother:
    """A `cycle.Smoother`, on the unknowns that `overlap` borrows and then on our own."""

    matrix: CoarseMatrix
    overlap: Halo
    factor: Blocks  # `L`, transposed
    inverse: np.ndarray  # `D⁻¹`; zero on the borrowed unknowns
    is_monotone = False

    def presmooth(self, b: np.ndarray, x: np.ndarray) -> None:
        values = lane_vector(self.factor.columns, b.shape[1], b.dtype)
        borrowed, own = np.split(values, [self.overlap.arriving])
        self.overlap.fetch(b, borrowed)
        combine(1.0, b, 0.0, b, own)
        widest = int(self.factor.widths.max(initial=0))
        room = widest, np.empty((widest, b.shape[1]), b.dtype)
        call("solve_blocks", *self.factor.arguments, self.inverse, values, *room)
        combine(1.0, self.overlap.add_back(borrowed, own), 0.0, own, x)

    def postsmooth(self, b: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
        self.matrix.residual(b, x, work)
        self.presmooth(work, work)
        combine(1.0, x, 1.0, work, x)

    def damped(self, weight: float) -> CoarseSmoother:
        return dataclasses.replace(self, inverse=self.inverse * weight)

    def in_single(self) -> CoarseSmoother:
        factor, inverse = scaled(self.factor, 1.0, np.float32), self.inverse.astype(np.float32)
        return dataclasses.replace(self, factor=factor, inverse=inverse)


def coarse_factorization(matrix: CoarseMatrix) -> Factorization:
    """IC(0), whose overlap is found once for all attempts. Collective."""
    return functools.partial(_factor, matrix, *_overlapped(matrix))


def _factor(
    matrix: CoarseMatrix, overlap: Halo, lower: Blocks, raised: np.ndarray
) -> tuple[CoarseSmoother, np.ndarray]:
    factor = dataclasses.replace(lower, values=lower.values.copy())
    own = matrix.diagonal * (1 + SHIFTS[0] + raised)
    pivots, lost = np.concatenate([overlap.fetch(own), own]), np.zeros(factor.columns, np.uint8)
    work = lane_vector(factor.columns, GROUP)
    call("factor_blocks", *factor.arguments, factor.column_blocks(), pivots, lost, work)
    borrowed, inverse = len(pivots) - len(own), 1 / pivots
    inverse[:borrowed] = 0.0
    smoother = CoarseSmoother(matrix, overlap, factor, inverse)
    return smoother, overlap.add_back(*np.split(lost > 0, [borrowed]))


def _overlapped(matrix: CoarseMatrix) -> tuple[Halo, Blocks]:
    """The halo that borrows unknowns, and the lower triangle on those and on our own."""
    shared, team = matrix.shared, matrix.team
    lower, coupled = _strong_lower(matrix)
    sent, received = shared.ask_for(coupled)
    wanted, askers = flattened(sent)
    pairs = np.unique(askers * lower.count + lower.column_blocks()[wanted])
    askers, blocks = np.divmod(pairs, max(lower.count, 1))
    part, firsts = lower.take(blocks), shared.first + lower.first_columns[blocks]
    arrived = Parcel(part, shared.numbers[part.rows], firsts, askers).traded(sent, received, team)
    borrowed = arrived.columns
    overlap = Halo(team, *shared.ask_for(borrowed))
    if not shared.offset:
        return overlap, lower.on_rows(lower.rows, shared.size)

    numbers = np.append(borrowed, shared.first + np.arange(shared.size))
    rows = np.append(arrived.rows, shared.numbers[lower.rows])
    places = numbers.searchsorted(rows)
    whole = Blocks.joined([arrived.blocks, lower], len(numbers))
    return overlap, whole.on_rows(places, len(numbers)).select(numbers.take(places) == rows)


def _strong_lower(matrix: CoarseMatrix) -> tuple[Blocks, np.ndarray]:
    """Our panels down to their diagonal blocks, without weak strips, and the ghosts to borrow."""
    shared, panels, scales = matrix.shared, matrix.shared.panels, matrix.diagonal**-0.5
    sizes = np.empty(len(panels.rows))
    call("strip_sizes", *panels.arguments, shared.with_ghosts(scales), scales, sizes)
    bounds = (panels.table[:, 1] + shared.offset).astype(np.int32)
    first, stop = (ends.repeat(panels.lengths) for ends in (bounds[:-1], bounds[1:]))
    kept = (panels.rows < stop) & ((panels.rows >= first) | (sizes > TUNING.weak_entry))
    coupled = np.unique(panels.rows[(panels.rows < shared.offset) & (sizes > TUNING.overlap_entry)])
    return panels.select(kept), shared.numbers[coupled]
