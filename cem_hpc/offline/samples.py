"""A few random elements of a problem, by which the whole is judged before it is read."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..case.definition import Definition
from ..case.method import ELEMENTS, VOLUMES, Method
from ..discrete.cells import diagonal_of
from ..discrete.discretizations import OPERATORS
from ..errors import InputError
from ..grid import Box, Index
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.solver import ElementSolver
from ..multiscale.elements.stiffness_and_weight import ElementMatrices
from ..parallel.partition import CoarseGrid
from ..parallel.team import Team
from ..solvers.trials import FEW, MOST_MODES_ON_LINES, Choice, Reader, Sample, Search, cheapest

_FOR_A_PLAN = 40
#: A first load, and then a batch of 16, which costs as much as two or four single ones.
_SOLVES = {ELEMENTS: 3.0, VOLUMES: 5.0}
_THRESHOLDS = {2: (0.1, 0.3, 1.0), 3: (0.05, 0.1, 0.2, 0.5)}
_ACROSS_LINES = {2: (8,), 3: (4, 6)}  # the cells across an element of whole lines
_CELLS_PER_SAMPLE, _MOST_SAMPLES = 20_000, 24


def sample_of(problem: Definition, settings: Settings, team: Team) -> Sample:
    """Collective."""
    coarse = CoarseGrid(problem.grid, settings.block)
    return Sample(_reader(problem, settings), coarse, _FOR_A_PLAN, team)


def mode_counts(sample: Sample, settings: Settings) -> list[int]:
    """On this rank's sampled elements, for the basis with these `settings`."""
    if settings.modes:
        return [settings.modes] * len(sample.lattices)
    if not settings.kind.has_patches:
        return [modes.vectors.columns for modes in sample.modes(settings.selection)]
    counts = []
    for lattice in sample.lattices:
        solver = ElementSolver(ElementMatrices(lattice), settings.selection)
        counts.append(solver.solve(solver.task(lattice.elements.lo)).modes)
    return counts


def cheapest_settings(problem: Definition, method: Method, usual: Settings, team: Team) -> Settings:
    """The block and threshold with which the spectral basis is quickest. Collective.

    `usual` has a compact block, and what `method` fixes is kept.
    """
    grid = problem.grid
    if method.block is not None or method.modes or _is_plain(problem, usual.block):
        return usual

    def most_modes(coarse: CoarseGrid, has_lines: bool) -> int:
        return usual.kind.most_modes(coarse, method.max_modes or MOST_MODES_ON_LINES * has_lines)

    thresholds = (method.threshold,) if method.threshold else _THRESHOLDS[grid.dim]
    count = int(np.clip(grid.box.size // _CELLS_PER_SAMPLE, FEW, _MOST_SAMPLES))
    search = Search(
        [threshold for threshold in thresholds if threshold <= usual.threshold],
        thresholds,
        _ACROSS_LINES[grid.dim],
        most_modes,
        (2 * count, count),
        _SOLVES[usual.discretization],
    )
    first = Choice(usual.block, usual.selection)
    try:
        block, (_, threshold, most) = cheapest(_reader(problem, usual), grid, first, search, team)
    except InputError:  # the full check of the medium names its faults better than a sample can
        return usual
    return dataclasses.replace(usual, block=block, threshold=threshold, max_modes=most)


def _is_plain(problem: Definition, block: Index) -> bool:
    """Cubes of equal cells in a scalar medium need no search."""
    grid, widths = problem.grid, problem.grid.median_widths
    is_cube = grid.has_equal_cells and widths.max() < 1.5 * widths.min()
    is_thin = min(CoarseGrid(grid, block).counts) == 1
    return not problem.components and is_cube and not is_thin


def _reader(problem: Definition, settings: Settings) -> Reader:
    sampled = OPERATORS[settings.discretization].sampled
    return lambda cells: sampled(problem.grid, cells, functools.partial(_read, problem))


def _read(problem: Definition, cells: Box) -> np.ndarray:
    values = problem.read(cells)
    if not (np.isfinite(values).all() and (diagonal_of(values, problem.grid.dim) >= 0).all()):
        raise InputError(f"the coefficient is negative or not finite in the cells from {cells.lo}")
    if problem.regions:  # their cells leave the medium
        values = (values.T * (problem.owners(cells) == 0).T).T
    return np.ascontiguousarray(values)
