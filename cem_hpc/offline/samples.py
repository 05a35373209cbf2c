"""A few random elements of a problem, by which the whole is judged before it is read."""

from __future__ import annotations

import functools

import numpy as np

from ..case.definition import Definition
from ..case.method import ELEMENTS
from ..discrete.cells import diagonal_of
from ..discrete.discretizations import OPERATORS
from ..discrete.fem.subdomain import Subdomain
from ..errors import InputError
from ..grid import Box
from ..multiscale.basis.settings import Settings
from ..multiscale.elements.solver import ElementSolver
from ..parallel.partition import CoarseGrid
from ..solvers.modes import ElementModes, Selection, element_modes
from ..solvers.network.lattice import Lattice, axis_shares, line_axis
from ..solvers.trials import drawn

_FOR_A_PLAN = 40


class Sample:
    """The same elements are drawn on any number of ranks. Nothing here communicates."""

    def __init__(
        self,
        problem: Definition,
        coarse: CoarseGrid,
        count: int = _FOR_A_PLAN,
        discretization: str = ELEMENTS,
    ) -> None:
        self.coarse = coarse
        self._cells = {index: coarse.cells_of(index) for index in drawn(coarse, count)}
        self._read = functools.partial(_read, problem)
        sampled = OPERATORS[discretization].sampled
        parts = {i: sampled(coarse.grid, cells, self._read) for i, cells in self._cells.items()}
        #: Per axis, about how many points conduct mostly along it.
        self.shares = np.sum([axis_shares(parts[i][0], c) for i, c in self._cells.items()], axis=0)
        axis = line_axis(self.shares, coarse)
        self.lattices = [
            Lattice(links, coarse, Box.at(index), live, axis)
            for index, (links, live) in parts.items()
        ]

    @property
    def live_share(self) -> float:
        return float(np.mean([lattice.live.mean() for lattice in self.lattices]))

    def rough_modes(self, selection: Selection) -> list[ElementModes]:
        return [element_modes(lattice, selection) for lattice in self.lattices]

    def mode_counts(self, settings: Settings) -> list[int]:
        """Of the basis with these `settings`."""
        if settings.modes:
            return [settings.modes] * len(self._cells)
        if not settings.kind.has_patches:
            return [modes.vectors.columns for modes in self.rough_modes(settings.selection)]
        counts = []
        for index, cells in self._cells.items():
            part = Subdomain(self.coarse.grid, cells, self._read(cells), {})
            solver = ElementSolver(part, self.coarse, settings.selection)
            counts.append(solver.solve(solver.task(index)).modes)
        return counts


def _read(problem: Definition, cells: Box) -> np.ndarray:
    values = problem.read(cells)
    if not (np.isfinite(values).all() and (diagonal_of(values, problem.grid.dim) >= 0).all()):
        raise UnsoundSampleError(
            f"the coefficient is negative or not finite in the cells from {cells.lo}"
        )
    if problem.regions:  # their cells leave the medium
        values = (values.T * (problem.owners(cells) == 0).T).T
    return np.ascontiguousarray(values)


class UnsoundSampleError(InputError):
    """Reading the whole medium would name the faulty cell."""
