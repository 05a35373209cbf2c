"""Trials on a few elements, by which a block and a threshold are chosen for all of them.

Compact elements suit most networks. Flat cells and thin lattices may need elements that hold whole
lines along the strongest axis, and either kind may need ten times the modes of the other. Both are
tried, and `cost.py` models their time. The ranks share the trials, and choose as one rank would.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..grid import Box, Grid, Index
from ..parallel.partition import CoarseGrid
from ..parallel.team import Team
from .cost import Census, cycle_cost
from .modes import ElementModes, Selection, element_modes
from .network.lattice import Discretization, Lattice, axis_shares, line_axis

MOST_MODES_ON_LINES = 128
#: Long elements are costly to try. So this many first show whether their modelled time is within
#: `_HOPELESS` times the best one so far.
FEW, _HOPELESS = 3, 1.5
_MOST_CELLS = 2**14  # of one element
_NEAR_TIE = 0.95  # the usual threshold wins one, since it gains with every further load

#: Gives the links and the live points of some cells. It never communicates.
Reader = Callable[[Box], tuple[Discretization, np.ndarray]]


class Sample:
    """Random elements, the same on any number of ranks. Each rank reads its share. Collective."""

    def __init__(self, read: Reader, coarse: CoarseGrid, count: int, team: Team) -> None:
        self.coarse, self._team = coarse, team
        total = coarse.box.size
        numbers = np.random.default_rng(0).choice(total, min(total, count), replace=False)
        self._count, self._own = len(numbers), slice(team.rank, None, team.size)
        lines = np.unravel_index(numbers[self._own], coarse.counts)
        boxes = [Box.at(index) for index in zip(*(line.tolist() for line in lines), strict=True)]
        shares, parts = np.zeros((self._count, coarse.grid.dim)), []
        with team.together():
            for own, box in zip(shares[self._own], boxes, strict=True):
                parts.append(read(coarse.cells(box)))
                own[:] = axis_shares(parts[-1][0], coarse.cells(box))
        #: Per axis, about how many points conduct mostly along it.
        self.shares = team.sum(shares).sum(axis=0)
        axis = line_axis(self.shares, coarse)
        #: One for each of this rank's elements.
        self.lattices = [
            Lattice(links, coarse, box, live, axis)
            for box, (links, live) in zip(boxes, parts, strict=True)
        ]

    def modes(self, selection: Selection) -> list[ElementModes]:
        """Of this rank's elements. It never communicates."""
        return [element_modes(lattice, selection) for lattice in self.lattices]

    def seconds(
        self, thresholds: Sequence[float], most: int, solves: float, at_best: bool = False
    ) -> dict[float, float]:
        """The modelled time with each threshold; infinite if an element is singular to rounding.

        `at_best` assumes as few steps as any threshold could give.
        """
        team, rows = self._team, np.zeros((len(thresholds), self._count, 4))
        try:
            with team.together():
                sampled = self.modes(Selection(None, max(thresholds), most))
        except ConvergenceError:
            return dict.fromkeys(thresholds, math.inf)
        for own, threshold in zip(rows[:, self._own], thresholds, strict=True):
            own.flat = [x for modes in sampled for x in Census.of([modes], threshold)]
        censuses = [Census.mean(own) for own in team.sum(rows)]
        if at_best:
            censuses = [census._replace(dropped=math.inf) for census in censuses]
        times = np.zeros(len(thresholds))
        if team.rank == 0:  # the others may have no element
            times[:] = [cycle_cost(self.lattices[0], own).seconds(solves) for own in censuses]
        return dict(zip(thresholds, team.sum(times).tolist(), strict=True))


class Choice(NamedTuple):
    block: Index
    selection: Selection


class Search(NamedTuple):
    """What to try beside the usual choice, and for what use."""

    thresholds: Sequence[float]  # ascending, for compact elements
    line_thresholds: Sequence[float]  # the same for elements of whole lines
    across_lines: Sequence[int]  # the cells across those, ascending
    #: The most modes that an element may keep, given whether it holds whole lines.
    most_modes: Callable[[CoarseGrid, bool], int]
    samples: tuple[int, int]  # compact elements, and those of whole lines
    solves: float  # the expected work, counted in solves of a single load


def cheapest(read: Reader, grid: Grid, usual: Choice, search: Search, team: Team) -> Choice:
    """The choice with the least modelled time, set-up included. Collective."""
    found = [(math.inf, usual)]

    def sample(block: Index, count: int) -> Sample:
        return Sample(read, CoarseGrid(grid, block), count, team)

    def timed(
        some: Sample, thresholds: Sequence[float], at_best: bool = False
    ) -> list[tuple[float, Choice]]:
        most = search.most_modes(some.coarse, _has_lines(some))
        return [
            (
                seconds * (_NEAR_TIE if threshold == usual.selection.threshold else 1.0),
                Choice(some.coarse.block, Selection(None, threshold, most)),
            )
            for threshold, seconds in some.seconds(thresholds, most, search.solves, at_best).items()
        ]

    def hopeful(trials: list[tuple[float, Choice]]) -> list[float]:
        limit = _HOPELESS * min(seconds for seconds, _ in found)
        return [choice.selection.threshold for seconds, choice in trials if seconds <= limit]

    compact = sample(usual.block, search.samples[0])
    found += timed(compact, search.line_thresholds if _has_lines(compact) else search.thresholds)
    blocks = (_block_of_lines(grid.cells, compact.shares, n) for n in search.across_lines)
    for block in dict.fromkeys(blocks):
        if block is None or block == usual.block:
            continue
        few, thresholds = sample(block, FEW), search.line_thresholds
        # The lowest threshold is quick to try. Wider elements would need still more modes.
        if len(thresholds) > 1 and not hopeful(timed(few, thresholds[:1], at_best=True)):
            break
        if not (thresholds := hopeful(trials := timed(few, thresholds))):
            break
        more = search.samples[1] > FEW
        found += timed(sample(block, search.samples[1]), thresholds) if more else trials
    return min(found, key=lambda trial: trial[0])[1]


def _has_lines(sample: Sample) -> bool:
    return sample.coarse.counts[line_axis(sample.shares, sample.coarse)] == 1


def _block_of_lines(cells: Index, shares: np.ndarray, across: int) -> Index | None:
    """It holds whole lines along the axis with the largest share, or the shortest if none is clear.

    None if such a block would be too large.
    """
    axis = np.argmax(shares) if shares.max() > 2 * shares.min() else np.argmin(cells)
    block = tuple(n if a == axis else min(across, n) for a, n in enumerate(cells))
    return block if math.prod(block) <= _MOST_CELLS else None
