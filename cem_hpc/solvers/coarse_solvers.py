"""The two exact solvers for a last level. Both are a `cycle.CoarseSolver`, and collective."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .. import advice
from ..errors import ConvergenceError
from ..grid import ranges
from ..kernels import call, do, lane_vector, zeros
from ..parallel.ksp import LinearSolver, use_block_icc
from ..parallel.stack import PETSc
from ..parallel.team import Team
from .blocks.blocks import add_runs
from .blocks.shared import SharedMatrix
from .factors import Couplings, factored

#: Relative shifts of the diagonal. The least hides rounding where the functions are dependent.
SHIFTS = (2e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
COARSE_STAGE = "the coarse system"


def filled_diagonal(diagonal: np.ndarray, team: Team | None = None) -> np.ndarray:
    """A mode may vanish on all free points. Its row is empty then, and any pivot will do for it."""
    largest = diagonal.max(initial=0.0)
    return np.where(diagonal > 0, diagonal, (team.max(largest) if team else largest) or 1.0)


class BandSolver:
    """A small matrix, factored whole on every rank. A solve then takes one collective call."""

    iterations = 0

    def __init__(
        self, matrix: SharedMatrix, centres: np.ndarray, shifts: Sequence[float] = SHIFTS
    ) -> None:
        """`centres` has the place of each of our panels, by which they are put in order.

        The diagonal is raised by the first of `shifts` with which the factor exists.
        """
        self._team, self._starts = matrix.team, matrix.starts
        self._order = _narrow_order(matrix, centres)
        position = np.argsort(self._order)
        self._own = position[matrix.first : matrix.first + matrix.size]
        *places, values = map(matrix.team.concatenate, _lower_runs(matrix, position))
        width = int((places[1] + places[2] - 1).max(initial=0))
        # On many ranks, each one's columns of `L⁻¹` are far smaller than `L`. Keeping only those
        # shares out the work of a solve, as in Tufo and Fischer's XXᵀ (PETSc's PCTFS).
        self._is_spread = 2 * np.diff(matrix.starts).max() < width
        with matrix.team.together():
            self._factor = _factor_band(places, values, (matrix.total, width + 1), shifts)
            if self._is_spread:
                self._factor = _columns_of_inverse(self._factor, self._own)

    def solve(self, b: np.ndarray) -> np.ndarray:
        whole, x = lane_vector(len(self._order), b.shape[1]), lane_vector(len(b), b.shape[1])
        if self._is_spread:
            do(np.dot, self._factor, b, whole)
            do(np.dot, self._factor.T, self._team.add_up(whole), x)
            return x
        call("take_rows", len(whole), self._order, whole, self._team.concatenate(b, self._starts))
        call("band_solve", len(whole), self._factor.shape[1] - 1, self._factor, whole)
        call("take_rows", len(x), self._own, x, whole)
        return x

    def describe(self) -> str:
        return f"cholesky on {len(self._order):,}"

    def destroy(self) -> None:
        """It holds no PETSc object."""


def _narrow_order(matrix: SharedMatrix, centres: np.ndarray) -> np.ndarray:
    """All unknowns, panel after panel. The axis with the most layers of panels goes slowest."""
    centres, widths = map(matrix.team.concatenate, (centres, matrix.panels.widths))
    axes = np.argsort([len(np.unique(line)) for line in centres.T], kind="stable")
    order = np.lexsort(centres.T[axes])
    return ranges((widths.cumsum() - widths)[order], widths[order])


def _lower_runs(matrix: SharedMatrix, position: np.ndarray) -> tuple[np.ndarray, ...]:
    """Our entries of the reordered lower triangle, as runs down its columns.

    Returns each run's column, its distance below the diagonal and its length, and all the values.
    """
    panels = matrix.panels
    blocks = panels.strip_blocks()
    columns = position[matrix.numbers][panels.rows]
    firsts = position[matrix.first + panels.first_columns[blocks]]
    strips = np.flatnonzero(columns < firsts + panels.widths[blocks])
    columns, firsts = columns[strips], firsts[strips]
    widths, starts = panels.locate(strips, blocks[strips])
    above = np.maximum(columns - firsts, 0)  # a diagonal block's entries above the diagonal
    lengths, values = widths - above, zeros(int((widths - above).sum()))
    add_runs(lengths, starts + above, panels.values, lengths.cumsum() - lengths, values)
    return columns, firsts + above - columns, lengths, values


def _factor_band(
    runs: list[np.ndarray], values: np.ndarray, shape: tuple[int, int], shifts: Sequence[float]
) -> np.ndarray:
    columns, below, lengths = runs
    for shift in shifts:
        band = zeros(shape)
        add_runs(lengths, lengths.cumsum() - lengths, values, columns * shape[1] + below, band)
        band[:, 0] = filled_diagonal(band[:, 0] * (1 + shift))
        if not len(band) or not lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[1]:
            return band
    raise ConvergenceError(
        f"{COARSE_STAGE} is not positive definite: the contrast is too high for double precision; "
        f"raise the smallest values with {advice.floor()}"
    )


def _columns_of_inverse(band: np.ndarray, columns: np.ndarray) -> np.ndarray:
    units = np.zeros((len(band), len(columns)), order="F")
    units[columns, np.arange(len(columns))] = 1.0
    return lapack.dtbtrs(band.T, units, uplo="L", overwrite_b=True)[0] if units.size else units


class PetscSolver:
    """A solve by PETSc's KSP. Its options have the `prefix`. Without `couplings` it iterates."""

    def __init__(self, matrix: SharedMatrix, prefix: str, couplings: Couplings | None) -> None:
        with contextlib.ExitStack() as owned:
            shifted = matrix.petsc()
            owned.callback(shifted.destroy)
            diagonal = shifted.getDiagonal()
            diagonal.array[:] = filled_diagonal(diagonal.array * (1 + SHIFTS[1]), matrix.team)
            shifted.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            shifted.setDiagonal(diagonal)
            diagonal.destroy()
            self._linear = (
                factored(shifted, prefix, couplings, matrix.team)
                if couplings
                else LinearSolver(shifted, prefix, use_block_icc)
            )
            owned.callback(self._linear.destroy)
            self._linear.set_up(COARSE_STAGE)
            self._owned = owned.pop_all()

    @property
    def iterations(self) -> int:
        return self._linear.most_iterations

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.empty(b.shape)
        do(lambda: np.copyto(x, self._linear.solve(b.T, COARSE_STAGE).T))
        return x

    def describe(self) -> str:
        return self._linear.describe()

    def destroy(self) -> None:
        self._owned.close()
