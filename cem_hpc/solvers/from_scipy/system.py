"""Solve with a user's matrix: its given rows directly, and the free ones by the solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...errors import ConvergenceError, InputError
from ...grid import Grid
from ...kernels import WIDTHS, chunks
from ...parallel.components import Components
from ...parallel.layout import Layout
from ...parallel.stack import MPI
from ...parallel.team import Team
from ..aggregates import Aggregates
from ..modes import Selection, element_modes
from ..network.floating import Floating
from ..network.lattice import make_lattice, offsets
from ..network.network import Network, make_network
from ..network.split import SplitLinks
from ..solver import Outcome, Solver
from .elements import choose_elements
from .entries import Entries, deficit_error, read_entries

_MOST_REFINEMENTS = 8
_BREAKDOWN = "The matrix is not definite, or its contrast is too high for double precision"


class MatrixSystem:
    """`transposed` matters only where a given row has kept its column."""

    def __init__(self, matrix: Any, shape: Sequence[int] | None, tolerance: float) -> None:
        entries = read_entries(matrix, shape)
        self.placement, self.size, self._tolerance = entries.placement, len(entries.free), tolerance
        self._floating, self._unit = _floating_of(entries), entries.unit
        # A load's rounding is taken off mostly in the good conductors, where that changes least.
        self._shares = self._floating.shares(entries.diagonal)
        self._given = np.flatnonzero(~entries.free)
        self._coupling = entries.coupling[:, self._given].tocsc()
        diagonal = entries.diagonal[self._given]
        self._is_empty = diagonal == 0
        self._pivots = np.where(self._is_empty, np.inf, diagonal)
        self._solver: Solver | None = None
        if entries.free.any():
            network, selection = _network_of(entries, self._floating.springs)
            del entries
            self._solver = _solver_of(network, selection)

    def solve(self, b: np.ndarray, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
        """For `b` of the shape `(k, rows)`: the solutions, and the steps that each took."""
        x, steps = np.empty(b.shape), np.zeros(len(b), int)
        # All batches use the same two arrays, since fresh pages are slow.
        room = np.empty((2, min(len(b), WIDTHS[-1]), self.placement.cells.nodes.size))
        for part in chunks(len(b)):
            room.fill(0)
            numbers = np.arange(part.start, part.stop)
            (loads, fields), sizes = room[:, : len(numbers)], []
            for k, field in zip(numbers, loads, strict=True):
                load = self._free_load(b[k], transposed)
                sizes.append(size := np.abs(load).max())
                self._balance(load, size, k)
                self.placement.to_field(load / _scale_of(size), field)
            steps[part] = self._converge(fields, loads, numbers)
            for k, field, size in zip(numbers, fields, sizes, strict=True):
                x[k] = self.placement.to_rows(field) * (_scale_of(size) * self._unit)
                self._floating.centre([x[k]])
                self._check_empty_rows(self._set_given(x[k], b[k], transposed), size, k)
        return x, steps

    def precondition(self, residual: np.ndarray, transposed: bool) -> np.ndarray:
        """One cycle."""
        field = self.placement.to_field(self._free_load(residual, transposed))
        if self._solver:
            field = self._solver.precondition(field)
        x = self.placement.to_rows(field) * self._unit
        self._set_given(x, residual, transposed)
        return x

    def destroy(self) -> None:
        if self._solver:
            self._solver.destroy()

    def _free_load(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        """What is left for the free rows once the given values are known."""
        load = b.astype(float)
        if self._coupling.nnz and not transposed:
            load -= self._coupling @ (b[self._given] / self._pivots)
        load[self._given] = 0.0
        return load

    def _set_given(self, x: np.ndarray, b: np.ndarray, transposed: bool) -> np.ndarray:
        """Complete `x`. Returns what was left of `b` for the given rows."""
        rest = b[self._given] - (self._coupling.T @ x if transposed else 0.0)
        x[self._given] = rest / self._pivots
        return rest

    def _balance(self, load: np.ndarray, size: float, number: int) -> None:
        """A floating piece has a solution only if its load sums to zero."""
        (sums,), (magnitudes,) = self._floating.balance_of([load])
        if (is_off := np.abs(sums) > self._tolerance * (magnitudes + size)).any():
            piece = is_off.argmax()
            raise InputError(
                f"right-hand side {number} has no solution. The matrix is singular on the rows "
                f"that are linked to row {self._floating.springs[piece]}, so its entries there "
                f"must sum to zero, and not to {sums[piece]:.3g}. Subtract their mean, or replace "
                "one of these rows by the identity"
            )
        self._floating.drain(load[None], sums[None], self._shares)

    def _check_empty_rows(self, rest: np.ndarray, size: float, number: int) -> None:
        if (is_off := self._is_empty & (np.abs(rest) > self._tolerance * size)).any():
            k = is_off.argmax()
            raise InputError(
                f"right-hand side {number} has no solution: it is {rest[k]:.3g} in row "
                f"{self._given[k]}, which is empty in the matrix"
            )

    def _converge(self, fields: np.ndarray, loads: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Bring zero `fields` within the tolerance, in energy and at each point. Gives the steps.

        The energy norm hardly sees a poor conductor, and a huge tie, such as a penalty for
        Dirichlet data, hides everything else from it. So while a further step would still move
        some point, the residual is solved for in its turn, in the norm of that correction.
        """
        tolerance = self._tolerance
        if not self._solver:
            return np.zeros(len(loads), int)
        outcome = self._accepted(self._solver.solve(fields, loads, tolerance), numbers)
        steps, unrest = outcome.steps, outcome.unrest
        for _ in range(_MOST_REFINEMENTS):
            if not len(late := np.flatnonzero(~(unrest <= tolerance))):
                return steps
            residuals = self._solver.network.stencil.residual(loads[late], fields[late])
            changes = np.zeros(residuals.shape)
            goal = float(np.clip(0.3 * tolerance / unrest[late].max(), tolerance, 0.1))
            outcome = self._accepted(self._solver.solve(changes, residuals, goal), numbers[late])
            fields[late] += changes
            steps[late] += outcome.steps
            unrest[late] = outcome.unrest * np.ptp(changes, axis=1) / np.ptp(fields[late], axis=1)
        raise self._stall(numbers[unrest.argmax()], unrest.max())

    def _accepted(self, outcome: Outcome, numbers: np.ndarray) -> Outcome:
        if not outcome.accepted.all():
            k = outcome.accepted.argmin()
            raise self._stall(numbers[k], outcome.bound[k])
        return outcome

    def _stall(self, number: int, error: float) -> ConvergenceError:
        solve = f"the solve for right-hand side {number}"
        if not error < 1:
            return ConvergenceError(f"{solve} broke down. {_BREAKDOWN}")
        return ConvergenceError(
            f"{solve} stalled at an error of {error:.1e}, short of the tolerance "
            f"{self._tolerance:g}: give a larger tolerance, or lower the contrast"
        )


def _scale_of(size: float) -> float:
    """A power of two that brings a load near 1, where its squares neither overflow nor vanish."""
    return math.ldexp(0.5, math.frexp(size)[1])


def _solver_of(network: Network, selection: Selection) -> Solver:
    try:
        return Solver(network, Aggregates.of(element_modes(network.lattice, selection), network))
    except ConvergenceError as error:  # whose advice is meant for a case file
        raise ConvergenceError(f"the solver's set-up broke down. {_BREAKDOWN}") from error


def _floating_of(entries: Entries) -> Floating:
    """Its points are the rows. Piece `k` has the `k`th spring, and the last one all other rows."""
    ties, size = entries.ties, len(entries.ties)
    labels = connected_components(sp.csr_matrix(entries.links), directed=False)[1]
    # The ties' sum is the energy of the piece's constant, so it may not be negative.
    is_held = (np.bincount(labels, ties) > 0)[labels]
    if (is_short := ~is_held & (ties < 0)).any():
        row = int(is_short.argmax())
        raise deficit_error(row, entries.diagonal[row], ties[row] / entries.unit)
    rows = np.flatnonzero(entries.free & ~is_held)
    rows = rows[np.argsort(-np.abs(entries.diagonal[rows]), kind="stable")]  # best conductors first
    _, firsts, numbers = np.unique(labels[rows], return_index=True, return_inverse=True)
    labels = np.full(size, count := len(firsts))
    labels[rows] = numbers
    floats, components = (
        np.arange(count + 1) < count,
        Components(count + 1, {}, Team(MPI.COMM_SELF)),
    )
    return Floating(labels, floats, components, rows[firsts], lambda: np.ones(size))


def _network_of(entries: Entries, springs: np.ndarray) -> tuple[Network, Selection]:
    """The network of the free rows, and which modes its elements should keep."""
    placement = entries.placement
    cells, nodes, points = placement.cells.shape, placement.cells.nodes.shape, placement.points
    grid, is_diagonal = Grid(cells, (1.0,) * len(cells)), placement.has_diagonal_links
    links = np.zeros((*nodes, len(offsets(grid.dim, is_diagonal))))
    places = points[entries.links.col], placement.slots(entries.links)
    links.reshape(-1, links.shape[-1])[places] = entries.links.data
    # The elements' own matrices must be semidefinite, so negative ties go only into the whole one.
    ties = placement.to_field(np.maximum(entries.ties, 0.0)).reshape(nodes)
    # The springs are among the elements' ties, or each tiny floating piece would need a mode.
    ties.flat[points[springs]] = entries.diagonal[springs] * entries.unit
    live = placement.to_field(entries.free).reshape(nodes)
    split = SplitLinks(lambda box: (links[box.slices], ties[box.slices]), cells, is_diagonal)

    block, selection = choose_elements(split, grid, live)
    layout = Layout(grid, block, Team(MPI.COMM_SELF))
    network = make_network(make_lattice(split, layout, live), layout, np.zeros(live.size, bool))
    negative = np.flatnonzero(entries.ties < 0)
    return network.with_ties(points[negative], entries.ties[negative]), selection
