"""The paper's three model problems, and the quantities that its tables list."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from ..case.loads import Load
from ..case.method import PAPER, Method
from ..case.problem import Problem
from ..fem.load_vectors import boundary_data
from ..media import open_cells
from ..offline.pipeline import build_basis
from ..online.multiscale import Multiscale
from ..online.pipeline import Demands, OnlineStage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from .global_corrector import global_corrector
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
        for model in _MODELS:
            self._problem(Run(model, 1.0, 20))  # a missing file should show at once

    def _problem(self, run: Run) -> Problem:
        name, kinds, _ = _MODELS[run.model]
        table = {"file": name, "threshold": 2.0, "values": [1.0, run.contrast]}
        with self._team.together():
            medium = open_cells(table, self._folder, (1.0, 1.0), CELLS)
        return Problem(medium, (1.0, 1.0), kinds)

    def _build(self, run: Run, basis: str) -> OnlineStage:
        loads = [Load(_CROSS, _MODELS[run.model][2])]
        method, monitor = Method(basis, run.block, run.modes, run.layers), Monitor(self._team)
        problem = self._problem(run).definition
        return OnlineStage(build_basis(problem, method, loads, self._team, monitor), monitor)

    def _errors(self, run: Run, basis: str) -> dict[str, float]:
        with self._build(run, basis) as stage:
            demands = Demands(estimate=False, reference=True)
            (solution,) = stage.solve(stage.basis.loads, demands, Monitor(self._team))
        error = solution.error
        assert error is not None
        exact = solution.u - error
        found = _compared(stage, error.ravel(), exact.ravel())
        return dict(zip(("error_energy", "energy", "error_l2", "l2"), found, strict=True))

    def _corrector_errors(self, run: Run) -> dict[str, float]:
        with self._build(run, PAPER) as stage:
            local, exact = _correctors(stage)
        keys = ("corrector_error_energy", "corrector_energy", "corrector_error_l2", "corrector_l2")
        found = dict(zip(keys, _compared(stage, local - exact, exact), strict=True))
        return {**found, "lambda": stage.info["lambda_kept_max"]}

    def neumann_corrector(self, contrast: float) -> np.ndarray:
        """`N q` of model 2 without localization, whole, for the paper's figure."""
        with self._build(Run(2, contrast, 20, layers=0), PAPER) as stage:
            return stage.operator.layout.gather(_correctors(stage)[1])


def _correctors(stage: OnlineStage) -> tuple[np.ndarray, np.ndarray]:
    """`N q - D g̃` on the model's patches, and on the whole domain."""
    (data,) = boundary_data(stage.basis.loads, stage.operator)
    assert isinstance(stage.space, Multiscale)
    (pair,) = stage.space.correctors.of([data], Monitor(stage.operator.team))
    assert pair is not None
    lift = data.lift(smooth=True)
    local = stage.space.traces.extend(pair[:1].T)[0]
    return local - lift, global_corrector(stage.basis, data) - lift


def _compared(stage: OnlineStage, error: np.ndarray, exact: np.ndarray) -> list[float]:
    """The relative error and the exact field's norm, in energy and then in the paper's L² norm.

    That norm is `h` times the Euclidean norm of the nodal values.
    """
    operator, layout = stage.operator, stage.operator.layout
    fields = np.array([error, exact])
    energy = operator.energy_norms(fields)
    nodal = np.sqrt(layout.team.sum(np.sum(fields[:, layout.owned] ** 2, axis=1))) / CELLS[0]
    return [float(value) for miss, norm in (energy, nodal) for value in (miss / norm, norm)]
