"""A model of the solver's time, from the shape of the elements and the numbers of their modes.

It is fitted to one machine, and is good to a factor of about 2. It serves to compare one choice
of block and threshold with another, and the cycle with a solver that needs no modes. A plan shows
its time too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import GROUP
from .factors import factor_size
from .modes import ElementModes
from .network.lattice import Lattice
from .tuning import TUNING

_NANOSECOND = 1e-9
_ITERATED_SECONDS_PER_POINT = 2e-5  # of algebraic multigrid, to the fine solver's accuracy
_FACTOR_FLOPS = 1e10  # per second
_FACTOR_SECONDS_PER_POINT = 4e-6  # for the assembly and the ordering


class Cost(NamedTuple):
    """In seconds on one core, for the whole lattice."""

    modes: float
    levels: float
    step: float  # of one load alone
    steps: float  # to a tolerance of 1e-6

    def seconds(self, solves: float) -> float:
        return self.modes + self.levels + solves * self.steps * self.step


class Census(NamedTuple):
    """Means over all elements, or over a sample of them."""

    points: float  # that are live
    modes: float
    squares: float  # of the number of modes
    dropped: float  # the smallest eigenvalue that is left out; the least, not the mean

    @classmethod
    def of(cls, sampled: Sequence[ElementModes], threshold: float = math.inf) -> Census:
        """With one element in each of `sampled`, if it kept only its modes below `threshold`."""
        counts = np.array(
            [max(np.sum(m.eigenvalues < threshold), min(m.vectors.columns, 1)) for m in sampled]
        )
        points = np.mean([len(modes.weights) for modes in sampled])
        # Among all elements, some eigenvalue will lie just above the threshold if any is near it.
        dropped = min(modes.eigenvalues_of(0)[n] for modes, n in zip(sampled, counts, strict=True))
        return cls(float(points), counts.mean(), np.mean(counts**2), min(dropped, 2 * threshold))

    @classmethod
    def mean(cls, rows: np.ndarray) -> Census:
        """From the census of each element of a sample."""
        return cls._make([*rows[:, :-1].mean(axis=0), rows[:, -1].min()])


def cycle_cost(lattice: Lattice, census: Census) -> Cost:
    """Of the cycle on all elements of the `lattice.coarse`."""
    coarse, (points, modes, squares, dropped) = lattice.coarse, census
    sides = sorted(n + 1 for n in coarse.block)
    band, groups = math.prod(sides[:-1]) * points / math.prod(sides), (modes + 6.5) / GROUP
    entries = squares * math.prod(min(n, 3) for n in coarse.counts)  # of one element's panel
    members = math.prod(min(n, TUNING.box_members[lattice.cut_axes]) for n in coarse.counts)
    box = members * math.sqrt(squares)
    rows = points * math.prod(n / (n + 1) for n in coarse.block)
    links = 1.0 if lattice.discretization.has_diagonal_links and len(sides) == 3 else 0.4
    nanoseconds = (
        points * (100 + 0.03 * band**2 + groups * (2.5 * band + 35 * groups)),
        900 * links * rows
        + points * groups * (100 + 15 * modes)
        + entries * (25 + 0.07 * entries / max(modes, 1))
        + 0.1 * box**3 * (1 + box / 500) / members,
        70 * links * rows + 1.2 * points * modes + 3 * entries,
    )
    widths = lattice.cut_widths[np.isfinite(lattice.cut_widths)]
    steps = 6 + 0.38 * math.sqrt(np.mean(widths**2) / min(max(dropped, 1e-6), 1.0))
    if not lattice.discretization.has_diagonal_links:  # IC(0) is a weaker smoother there
        steps = 6 + (3.0 if lattice.has_whole_lines else 1.5) * (steps - 6)
    modes_time, levels, step = (x * _NANOSECOND * coarse.box.size for x in nanoseconds)
    return Cost(modes_time, levels, step, steps)


def cycle_pays(lattice: Lattice, census: Census) -> bool:
    """Whether the cycle should answer a few loads, or PETSc's solver on the fine grid.

    The cycle gains with every further load, so it is given up only where it is far behind.
    """
    seconds = cycle_cost(lattice, census)._replace(modes=0.0).seconds(1)
    return seconds < max(TUNING.fine_solver_lead * fine_solver_seconds(lattice), TUNING.patience)


def fine_solver_seconds(lattice: Lattice) -> float:
    """For PETSc's first answer on one core, by a factor or by multigrid."""
    shape = lattice.coarse.grid.box.nodes.shape
    factor = factor_size(shape, 1, 1)[1] / _FACTOR_FLOPS
    factor += _FACTOR_SECONDS_PER_POINT * math.prod(shape)
    return min(factor, _ITERATED_SECONDS_PER_POINT * math.prod(shape))
