"""The coarse elements with which a matrix is solved soonest, set-up included."""

from __future__ import annotations

import math

import numpy as np

from ...errors import ConvergenceError
from ...grid import Box, Grid, Index
from ...parallel.partition import CoarseGrid
from ..cost import Census, cycle_cost
from ..modes import Selection, element_modes
from ..network.lattice import Discretization, Lattice, axis_shares, line_axis
from ..trials import FEW, HOPELESS, MOST_MODES_ON_LINES, block_of_lines, drawn

# By dimension: the cells across an element, and the threshold of its modes.
_COMPACT = {2: (8, 1.0), 3: (5, 0.1)}
_OF_LINES = {2: (8, 1.0), 3: (4, 0.5)}
_SOLVES = 8.0  # four batches of 16 loads, as in a survey; a batch costs as much as two single ones
_SAMPLED_SHARE, _MOST_SAMPLES = 0.02, 40


def choose_elements(links: Discretization, grid: Grid, live: np.ndarray) -> tuple[Index, Selection]:
    """The block, and which modes to keep. `live` has the shape of the grid's nodes."""
    across, threshold = _COMPACT[grid.dim]
    compact = CoarseGrid(grid, (across,) * grid.dim)
    usual = Selection(None, threshold, MOST_MODES_ON_LINES)
    shares = np.sum([axis_shares(links, compact.cells(box)) for box in _drawn(compact)], axis=0)

    def seconds(coarse: CoarseGrid, selection: Selection, most: int | None = None) -> float:
        axis = line_axis(shares, coarse)
        lattices = [
            Lattice(links, coarse, box, live[coarse.cells(box).nodes.slices], axis)
            for box in _drawn(coarse)[:most]
        ]
        try:
            sampled = [element_modes(lattice, selection) for lattice in lattices]
        except ConvergenceError:  # an element is singular to rounding
            return math.inf
        return cycle_cost(lattices[0], Census.of(sampled, selection.threshold)).seconds(_SOLVES)

    across, threshold = _OF_LINES[grid.dim]
    if block := block_of_lines(grid.cells, shares, across):
        lines, own = CoarseGrid(grid, block), usual._replace(threshold=threshold)
        best = seconds(compact, usual)
        if seconds(lines, own, FEW) <= HOPELESS * best and seconds(lines, own) < best:
            return lines.block, own
    return compact.block, usual


def _drawn(coarse: CoarseGrid) -> list[Box]:
    count = int(np.clip(_SAMPLED_SHARE * coarse.box.size, FEW, _MOST_SAMPLES))
    return [Box.at(index) for index in drawn(coarse, count)]
