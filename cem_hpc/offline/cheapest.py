"""The block and the threshold with which the spectral basis is quickest, set-up included.

Cubes of equal cells in a scalar medium need no search. Flat cells, thin grids and anisotropic media
do: a compact element may need ten times the modes of one that holds whole lines along the strong
axis, or the other way round. Each candidate is tried on a few elements, and its time is modelled.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ..case.definition import Definition
from ..case.method import ELEMENTS, VOLUMES, Method
from ..errors import ConvergenceError
from ..grid import Index
from ..multiscale.basis.settings import Settings
from ..parallel.partition import CoarseGrid
from ..parallel.team import Team
from ..solvers.cost import Census, cycle_cost
from ..solvers.modes import Selection
from ..solvers.trials import FEW, HOPELESS, MOST_MODES_ON_LINES, block_of_lines
from .samples import Sample, UnsoundSampleError

#: A first load, and then a batch of 16, which costs as much as two or four single ones.
_SOLVES = {ELEMENTS: 3.0, VOLUMES: 5.0}
_THRESHOLDS = {2: (0.1, 0.3, 1.0), 3: (0.05, 0.1, 0.2, 0.5)}
_ACROSS_LINES = {2: (8,), 3: (4, 6)}  # the cells across an element of whole lines
_NEAR_TIE = 0.95  # the usual threshold wins one, since it gains with every further load
_CELLS_PER_SAMPLE, _MOST_SAMPLES = 20_000, 24


def cheapest(problem: Definition, method: Method, usual: Settings, team: Team) -> Settings:
    """`usual` has a compact block. What `method` fixes is kept. Collective."""
    if method.block is not None or method.modes or _is_plain(problem, usual.block):
        return usual
    best = usual
    # The full check of the medium comes later, and names its faults better than a sample can.
    with team.together(), contextlib.suppress(UnsoundSampleError):
        if team.rank == 0:
            found = _candidates(problem, method, usual)
            best = min(found, key=lambda pair: pair[0], default=(0.0, usual))[1]
    block, threshold, most = team.share([best.block, best.threshold, best.max_modes])
    return dataclasses.replace(usual, block=tuple(block), threshold=threshold, max_modes=most)


def _is_plain(problem: Definition, block: Index) -> bool:
    grid, widths = problem.grid, problem.grid.median_widths
    is_cube = grid.has_equal_cells and widths.max() < 1.5 * widths.min()
    is_thin = min(CoarseGrid(grid, block).counts) == 1
    return not problem.components and is_cube and not is_thin


def _candidates(
    problem: Definition, method: Method, usual: Settings
) -> list[tuple[float, Settings]]:
    """Settings, each with its modelled time."""
    grid = problem.grid

    def sample(block: Index, count: int) -> Sample:
        return Sample(problem, CoarseGrid(grid, block), count, usual.discretization)

    count = int(np.clip(grid.box.size // _CELLS_PER_SAMPLE, FEW, _MOST_SAMPLES))
    compact = sample(usual.block, 2 * count)
    found = list(_timed(compact, method, usual))
    blocks = (block_of_lines(grid.cells, compact.shares, n) for n in _ACROSS_LINES[grid.dim])
    for block in dict.fromkeys(blocks):
        if block is None or block == usual.block:
            continue
        trial = list(_timed(sample(block, FEW), method, usual))
        if not _least_time(trial) <= HOPELESS * _least_time(found):
            break  # wider ones would need still more modes
        found += _timed(sample(block, count), method, usual) if count > FEW else trial
    return found


def _least_time(candidates: list[tuple[float, Settings]]) -> float:
    return min((seconds for seconds, _ in candidates), default=math.inf)


def _timed(sample: Sample, method: Method, usual: Settings) -> Iterator[tuple[float, Settings]]:
    """The sample's block, with each threshold."""
    lattice, thresholds = sample.lattices[0], _THRESHOLDS[len(usual.block)]
    most = MOST_MODES_ON_LINES if lattice.has_whole_lines else None
    most = usual.kind.most_modes(sample.coarse, method.max_modes or most)
    if method.threshold:
        thresholds = (method.threshold,)
    elif not lattice.has_whole_lines:
        thresholds = tuple(t for t in thresholds if t <= usual.threshold)
    with contextlib.suppress(ConvergenceError):
        sampled = sample.rough_modes(Selection(None, max(thresholds), most))
        for threshold in thresholds:
            seconds = cycle_cost(lattice, Census.of(sampled, threshold)).seconds(
                _SOLVES[usual.discretization]
            )
            seconds *= _NEAR_TIE if threshold == usual.threshold else 1.0
            keys = {"block": sample.coarse.block, "threshold": threshold, "max_modes": most}
            yield seconds, dataclasses.replace(usual, **keys)  # type: ignore[arg-type]
