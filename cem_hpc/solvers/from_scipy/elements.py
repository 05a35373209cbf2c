"""The coarse elements with which a matrix is solved soonest, set-up included."""

from __future__ import annotations

import numpy as np

from ...grid import Grid
from ...parallel.partition import CoarseGrid
from ...parallel.stack import MPI
from ...parallel.team import Team
from ..modes import Selection
from ..network.lattice import Discretization
from ..trials import FEW, MOST_MODES_ON_LINES, Choice, Search, cheapest

# By dimension: the cells across an element, and the threshold of its modes.
_COMPACT = {2: (8, 1.0), 3: (5, 0.1)}
_OF_LINES = {2: (8, 1.0), 3: (4, 0.5)}
_SOLVES = 8.0  # four batches of 16 loads, as in a survey; a batch costs as much as two single ones
_SAMPLED_SHARE, _MOST_SAMPLES = 0.02, 40


def choose_elements(links: Discretization, grid: Grid, live: np.ndarray) -> Choice:
    """`live` has the shape of the grid's nodes."""
    (across, threshold), (across_lines, on_lines) = _COMPACT[grid.dim], _OF_LINES[grid.dim]
    compact = CoarseGrid(grid, (across,) * grid.dim)
    usual = Choice(compact.block, Selection(None, threshold, MOST_MODES_ON_LINES))
    lines = grid.box.size / max(grid.cells[-1] * across_lines ** (grid.dim - 1), 1)
    counts = (_samples(compact.box.size), _samples(lines))
    most = MOST_MODES_ON_LINES
    search = Search([threshold], [on_lines], [across_lines], lambda *_: most, counts, _SOLVES)
    team = Team(MPI.COMM_SELF)
    return cheapest(lambda cells: (links, live[cells.nodes.slices]), grid, usual, search, team)


def _samples(elements: float) -> int:
    return int(np.clip(_SAMPLED_SHARE * elements, FEW, _MOST_SAMPLES))
