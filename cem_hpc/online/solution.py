"""The answer to a load, and what can be read off it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ..case.problem import check_points
from ..fem import q1
from ..fem.boundary_data import BoundaryData
from ..grid import Box
from ..parallel.monitor import Monitor
from ..storage.solution_file import write_solutions

if TYPE_CHECKING:
    from .solver import Solver


class Solution:
    """One field, distributed over the ranks.

    The attributes are the same on every rank, except `u`, `nodes` and `cells`, which are the
    rank's own part. `flux` is local too; the other methods are collective.
    """

    def __init__(
        self,
        solver: Solver,
        name: str,
        field: np.ndarray,
        load: np.ndarray,
        boundary: BoundaryData,
        energy_norm: float,
        l2_norm: float,
    ) -> None:
        self.name = name
        self.energy_norm = float(energy_norm)
        self.l2_norm = float(l2_norm)
        #: The relative energy error, estimated; None if that was turned off.
        self.estimate: float | None = None
        self.iterations = 0
        #: The true relative errors; None without a reference solve.
        self.error_energy: float | None = None
        self.error_l2: float | None = None
        self._solver = solver
        self._operator = solver._operator
        self._layout = solver._operator.layout
        self._field = field.reshape(self._layout.nodes.shape)  # without the boundary's offset
        self._load = load
        self._boundary = boundary
        self._error: np.ndarray | None = None

    @property
    def u(self) -> np.ndarray:
        """This rank's nodal values, `gather()[nodes]`; on one rank, the whole field."""
        offset = self._boundary.offset
        return self._field + offset if offset else self._field

    @property
    def nodes(self) -> tuple[slice, ...]:
        return self._layout.nodes.slices

    @property
    def cells(self) -> tuple[slice, ...]:
        return self._layout.cells.slices

    def flux(self) -> np.ndarray:
        """`-A ∇u` at the centres of this rank's `cells`, of shape `cells + (d,)`."""
        grid = self._layout.grid
        if not self._field.size:
            return np.zeros((*self._layout.cells.shape, grid.dim))
        return q1.cell_flux(self._field, self._operator.subdomain.coefficient, grid.spacing)

    def side_fluxes(self) -> dict[str, float]:
        """The outflow through each side. Together they equal the source and wells."""
        solver = self._solver
        monitor = Monitor(self._layout.team)
        solver._side_fluxes.prepare(lambda lifts, loads: solver._improve(lifts, loads, monitor))
        return solver._side_fluxes.outflows(self._field.ravel(), self._load, self._boundary)

    def probe(self, points: Sequence[Sequence[float]]) -> np.ndarray:
        """The values at a list of points."""
        layout = self._layout
        values = []
        for point in check_points(points, layout.grid, "probes"):
            cell, weights = q1.locate(layout.grid, point)
            corners = Box.at(cell).nodes.within(layout.nodes)
            values.append(np.vdot(weights, self._field[corners]) if cell in layout.cells else 0.0)
        return layout.team.sum(values) + self._boundary.offset

    def gather(self) -> np.ndarray:
        """The whole field on every rank. It must fit in each one's memory; `save` need not."""
        return self._layout.gather(self.u)

    def save(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Write a solution file; with `flux`, the flux per cell too."""
        write_solutions(path, [self], flux=flux)

    def _summary(self) -> dict[str, Any]:
        """The entry of a report's `loads`."""
        keys = ["name", "energy_norm", "l2_norm", "estimate", "iterations"]
        if self.error_energy is not None:
            keys += ["error_energy", "error_l2"]
        values = {key: getattr(self, key) for key in keys}
        return {
            k: None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in values.items()
        }

    def __repr__(self) -> str:
        return (
            f"Solution({', '.join(f'{key}={value!r}' for key, value in self._summary().items())})"
        )


class Solutions(Sequence[Solution]):
    """The solutions of a list of loads, in its order. `seconds` is the time of each phase."""

    def __init__(self, solutions: list[Solution], seconds: dict[str, float]) -> None:
        self._solutions = solutions
        self.seconds = seconds

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, position: int) -> Solution: ...
    @overload
    def __getitem__(self, position: slice) -> list[Solution]: ...
    def __getitem__(self, position: int | slice) -> Solution | list[Solution]:
        return self._solutions[position]

    def save(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Write all of them to one solution file. Collective."""
        write_solutions(path, self._solutions, flux=flux)
