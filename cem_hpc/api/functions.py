"""The functions that a script starts from."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..case.loads import Load
from ..case.method import Method
from ..case.problem import Problem, definition_of
from ..errors import check_keys
from ..grid import AXES
from ..offline.pipeline import build_basis
from ..online.pipeline import Demands, OnlineStage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.basis_file import read_basis
from .model import Model


def build(
    problem: Problem,
    *,
    basis: str | None = None,
    block: int | Sequence[int] | None = None,
    modes: int | None = None,
    layers: int | None = None,
    threshold: float | None = None,
    max_modes: int | None = None,
    loads: Iterable[Load] = (),
    comm: Any = None,
    progress: bool = False,
    coarse: str = "auto",
) -> Model:
    """Run the offline stage. Settings left at None are chosen from the problem.

    `loads` are kept with the model, and their boundary correctors are computed along with the
    basis. `comm` is an mpi4py or PETSc communicator, by default the world. `coarse` is
    "auto", "direct" or "iterative": how the coarse system is solved.
    """
    method = Method(basis, block, modes, layers, threshold, max_modes)
    monitor = Monitor(team := Team(comm), progress)
    built = build_basis(definition_of(problem), method, loads, team, monitor)
    return Model(OnlineStage(built, monitor, coarse))


def load(path: str | os.PathLike[str], *, comm: Any = None, coarse: str = "auto") -> Model:
    """Open a basis file, on any number of ranks."""
    team = Team(comm)
    return Model(OnlineStage(read_basis(path, team), Monitor(team), coarse))


def upscale(
    problem: Problem,
    *,
    tolerance: float = 1e-4,
    comm: Any = None,
    progress: bool = False,
    **method: Any,
) -> np.ndarray:
    """The effective conductivity along each axis, of shape `(d,)`.

    A unit drop is applied along the axis, with the other sides sealed; the problem's own boundary
    is not used. The result is too high by at most `tolerance²`, relatively. `method` takes the
    settings of `build`; `layers` defaults to 0, since each basis serves one load.
    """
    demands, team = Demands(tolerance, estimate=False), Team(comm)
    check_keys(method, [field.name for field in dataclasses.fields(Method)], "upscale")
    method["layers"] = method.get("layers") or 0
    conductivities = []
    for axis, length in zip(AXES, definition_of(problem).grid.size, strict=False):
        ends = {f"{axis}min": "dirichlet", f"{axis}max": "dirichlet"}
        loads = [Load(boundary={f"{axis}min": 1.0}, name=f"drop along {axis}")]
        sample = problem.definition.with_boundary(ends)
        monitor = Monitor(team, progress)
        basis = build_basis(sample, Method(**method), loads, team, monitor)
        with OnlineStage(basis, monitor) as stage:
            (solution,) = stage.solve(basis.loads, demands, monitor)
        conductivities.append(solution.energy_norm**2 * length**2 / math.prod(problem.size))
    return np.array(conductivities)
