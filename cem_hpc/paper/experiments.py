"""The paper's three model problems, and the quantities that its tables list."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path

import numpy as np

from ..case.loads import Load
from ..case.method import PAPER, Method
from ..case.problem import Problem
from ..discrete.fem.boundary_data import BoundaryData
from ..discrete.operator import FineOperator
from ..media import open_cells
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.patches.basis_functions import FunctionBuilder
from ..offline.checkpoint import Checkpoints
from ..offline.element_stage import solve_elements
from ..offline.pipeline import build_basis, set_up
from ..online.pipeline import Demands, OnlineStage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from .correctors import global_corrector, local_corrector
from .published import Run

CELLS = (400, 400)
_CROSS = "max((abs(x-0.5) < 3/8) * (abs(y-0.5) < 1/8), (abs(x-0.5) < 1/8) * (abs(y-0.5) < 3/8))"
_INFLOW = {"xmin": -1.0, "xmax": 1.0, "ymin": "x < 0.5"}
_MODELS = {  # medium, boundary kinds, boundary data
    1: ("MediumA.npy", "dirichlet", "x^2 + exp(x*y)"),
    2: ("MediumC.npy", {"default": "neumann", "ymax": "dirichlet"}, _INFLOW),
    3: (
        "MediumC.npy",
        {"default": {"type": "robin", "b": "kappa"}},
        {**_INFLOW, "ymax": "-(x > 0.5)"},
    ),
}


class Experiments:
    """Runs on the authors' media in `folder`. Each is done once, however many tables list it."""

    def __init__(self, folder: Path, team: Team) -> None:
        self._folder = folder
        self._team = team
        self.errors = functools.cache(self._errors)
        self.corrector_errors = functools.cache(self._corrector_errors)
        self._unlocalized = functools.lru_cache(8)(self._global_corrector)
        self._fine: dict[tuple[int, float, int], np.ndarray] = {}
        for model in _MODELS:
            self._problem(Run(model, 1.0, 20))  # a missing file should show at once

    def _problem(self, run: Run) -> Problem:
        name, kinds, _ = _MODELS[run.model]
        table = {"file": name, "threshold": 2.0, "values": [1.0, run.contrast]}
        with self._team.together():
            medium = open_cells(table, self._folder, (1.0, 1.0), CELLS)
        return Problem(medium, (1.0, 1.0), kinds)

    def _errors(self, run: Run, basis: str) -> dict[str, float]:
        method, monitor = Method(basis, run.block, run.modes, run.layers), Monitor(self._team)
        loads = [Load(_CROSS, _MODELS[run.model][2])]
        built = build_basis(self._problem(run).definition, method, loads, self._team, monitor)
        key = (run.model, run.contrast, run.block)  # the block decides which nodes a rank has
        with OnlineStage(built, monitor) as stage:
            demands = Demands(estimate=False, reference=key not in self._fine, warn=False)
            (solution,) = stage.solve(built.loads, demands, monitor)
        if solution.error is not None:
            self._fine[key] = solution.u - solution.error
        found = _compared(built.operator, solution.u.ravel(), self._fine[key].ravel())
        return dict(zip(("error_energy", "energy", "error_l2", "l2"), found, strict=True))

    def _global_corrector(self, run: Run) -> tuple[FunctionBuilder, BoundaryData, np.ndarray]:
        """Correctors need the elements' modes, but no basis function and no coarse matrix."""
        method, monitor = Method(PAPER, run.block, run.modes, run.layers), Monitor(self._team)
        operator, settings = set_up(self._problem(run).definition, method, self._team, monitor)
        elements = solve_elements(operator, settings, monitor, Checkpoints())
        numbering = CoarseNumbering.of(
            operator.layout, elements, max(operator.layout.coarse.counts)
        )
        builder = FunctionBuilder(operator, elements, numbering, settings)
        loads = [Load(boundary=_MODELS[run.model][2])]
        (data,) = operator.terminals.values(operator.terminals.resolve(loads))
        return builder, data, global_corrector(builder, data) - data.smooth_lift()

    def _corrector_errors(self, run: Run) -> dict[str, float]:
        builder, data, exact = self._unlocalized(run._replace(layers=0))
        settings = dataclasses.replace(builder.settings, layers=run.layers)
        local = local_corrector(dataclasses.replace(builder, settings=settings), data)
        found = _compared(builder.operator, local - data.smooth_lift(), exact)
        keys = ("corrector_error_energy", "corrector_energy", "corrector_error_l2", "corrector_l2")
        kept = max((element.eigenvalues[-2] for element in builder.elements.values()), default=0.0)
        return {**dict(zip(keys, found, strict=True)), "lambda": float(self._team.max(kept))}

    def neumann_corrector(self, contrast: float) -> np.ndarray:
        """`N q` of model 2 without localization, whole, for the paper's figure."""
        builder, _, exact = self._unlocalized(Run(2, contrast, 20, layers=0))
        return builder.operator.layout.gather(exact)


def _compared(operator: FineOperator, field: np.ndarray, exact: np.ndarray) -> list[float]:
    """The relative error and the exact field's norm, in energy and then in the paper's L² norm.

    That norm is `h` times the Euclidean norm of the nodal values.
    """
    layout, fields = operator.layout, np.array([field - exact, exact])
    energy = operator.network.energy_norms(fields)
    nodal = np.sqrt(layout.team.sum(np.sum(fields[:, layout.owned] ** 2, axis=1))) / CELLS[0]
    return [float(value) for miss, norm in (energy, nodal) for value in (miss / norm, norm)]
