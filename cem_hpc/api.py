"""The functions that a script starts from."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .case.loads import Load
from .case.method import Method
from .case.problem import Problem
from .errors import InputError, check_keys
from .grid import AXES
from .offline.pipeline import build_basis
from .online.model import Model, check_tolerance
from .parallel.monitor import Monitor
from .parallel.team import Team
from .storage.basis_file import read_basis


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
) -> Model:
    """Run the offline stage. Settings left at None are chosen from the problem.

    `loads` are kept with the model, and their boundary correctors are computed along with the
    basis. `comm` is an mpi4py or PETSc communicator, by default the world.
    """
    method = Method(basis, block, modes, layers, threshold, max_modes)
    monitor = Monitor(team := Team(comm), progress)
    return Model(build_basis(_checked(problem), method, loads, team, monitor), monitor)


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Model:
    """Open a basis file, on any number of ranks."""
    team = Team(comm)
    return Model(read_basis(path, team), Monitor(team))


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
    check_tolerance(tolerance)
    check_keys(method, [field.name for field in dataclasses.fields(Method)], "upscale")
    method["layers"] = method.get("layers") or 0
    conductivities = []
    for axis, length in zip(AXES, _checked(problem).size, strict=False):
        ends = {f"{axis}min": "dirichlet", f"{axis}max": "dirichlet"}
        loads = [Load(boundary={f"{axis}min": 1.0}, name=f"drop along {axis}")]
        sample = problem._with_boundary(ends)
        with build(sample, loads=loads, comm=comm, progress=progress, **method) as model:
            (solution,) = model.solve_many(tolerance=tolerance, estimate=False)
        conductivities.append(solution.energy_norm**2 * length**2 / math.prod(problem.size))
    return np.array(conductivities)


def _checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")
    return problem
