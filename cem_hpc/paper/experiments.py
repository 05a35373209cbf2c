"""The paper's three model problems, and the quantities that its tables list."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..api import build
from ..case.loads import Load
from ..case.method import PAPER
from ..case.problem import Problem
from ..fem.load_vectors import boundary_data
from ..media import open_cells
from ..online.model import Model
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

    def _build(self, run: Run, basis: str) -> Model:
        loads = [Load(_CROSS, _MODELS[run.model][2])]
        method: dict[str, Any] = {
            "basis": basis,
            "block": run.block,
            "modes": run.modes,
            "layers": run.layers,
        }
        return build(self._problem(run), loads=loads, comm=self._team.comm, **method)

    def _errors(self, run: Run, basis: str) -> dict[str, float]:
        with self._build(run, basis) as model:
            (solution,) = model.solve_many(estimate=False, reference=True)
        error = solution._error
        assert error is not None
        exact = solution.u - error
        found = _compared(model, error.ravel(), exact.ravel())
        return dict(zip(("error_energy", "energy", "error_l2", "l2"), found, strict=True))

    def _corrector_errors(self, run: Run) -> dict[str, float]:
        with self._build(run, PAPER) as model:
            local, exact = _correctors(model)
        keys = ("corrector_error_energy", "corrector_energy", "corrector_error_l2", "corrector_l2")
        found = dict(zip(keys, _compared(model, local - exact, exact), strict=True))
        return {**found, "lambda": model.info["lambda_kept_max"]}

    def neumann_corrector(self, contrast: float) -> np.ndarray:
        """`N q` of model 2 without localization, whole, for the paper's figure."""
        with self._build(Run(2, contrast, 20, layers=0), PAPER) as model:
            return model._operator.layout.gather(_correctors(model)[1])


def _correctors(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """`N q - D g̃` on the model's patches, and on the whole domain."""
    (data,) = boundary_data(model._basis.loads, model._operator)
    (pair,) = model._correctors.of([data], Monitor(model._team))
    assert pair is not None
    lift = data.lift(smooth=True)
    local = model._traces.extend(pair[:1].T)[0]
    return local - lift, global_corrector(model._basis, data) - lift


def _compared(model: Model, error: np.ndarray, exact: np.ndarray) -> list[float]:
    """The relative error and the exact field's norm, in energy and then in the paper's L² norm.

    That norm is `h` times the Euclidean norm of the nodal values.
    """
    operator, layout = model._operator, model._operator.layout
    fields = np.array([error, exact])
    energy = operator.energy_norms(fields)
    nodal = np.sqrt(layout.team.sum(np.sum(fields[:, layout.owned] ** 2, axis=1))) / CELLS[0]
    return [float(value) for miss, norm in (energy, nodal) for value in (miss / norm, norm)]
