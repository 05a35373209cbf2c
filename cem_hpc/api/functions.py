"""The functions that a script starts from."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..case.loads import Load
from ..case.method import Method
from ..case.problem import Problem, definition_of
from ..errors import check_keys
from ..offline.pipeline import build_basis
from ..online.pipeline import OnlineStage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.basis_file import read_basis
from ..studies.upscaling.bracket import BOTH, SEALED, UPPER, Bracket
from ..studies.upscaling.pipeline import BracketRequest, find_bracket
from .model import Model
from .threads import exclusive


@exclusive
def build(
    problem: Problem,
    *,
    basis: str | None = None,
    block: int | Sequence[int] | None = None,
    modes: int | None = None,
    layers: int | None = None,
    threshold: float | None = None,
    max_modes: int | None = None,
    discretization: str | None = None,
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
    method = Method(basis, block, modes, layers, threshold, max_modes, discretization)
    monitor = Monitor(team := Team(comm), progress)
    built = build_basis(definition_of(problem), method, loads, team, monitor)
    return Model(OnlineStage(built, monitor, coarse))


@exclusive
def load(
    path: str | os.PathLike[str], *, comm: Any = None, coarse: str = "auto", progress: bool = False
) -> Model:
    """Open a basis file, on any number of ranks."""
    monitor = Monitor(team := Team(comm), progress)
    with monitor.announce(f"reading {path}"):
        basis = read_basis(path, team)
    return Model(OnlineStage(basis, monitor, coarse))


@exclusive
def upscale(
    problem: Problem,
    *,
    axes: str | Sequence[str] | None = None,
    tolerance: float = 1e-4,
    comm: Any = None,
    progress: bool = False,
    **method: Any,
) -> np.ndarray:
    """The effective conductivity along each axis, of shape `(d,)`.

    A unit drop is applied along the axis, with the other sides sealed; the problem's own boundary
    is not used. This is the finite elements' value, too high by at most `tolerance²`, relatively.
    It bounds the medium's true value from above; `bracket` adds the bound from below. `method`
    takes the settings of `build`, and the basis is spectral unless it names another. With `axes`,
    such as "xz", only those are computed, and the others are NaN.
    """
    monitor = Monitor(team := Team(comm), progress)
    chosen, request = _method(method, "upscale"), BracketRequest(SEALED, axes, UPPER, tolerance)
    upper = find_bracket(definition_of(problem), chosen, request, team, monitor).upper
    assert upper is not None
    return upper


@exclusive
def bracket(
    problem: Problem,
    *,
    sides: str = SEALED,
    axes: str | Sequence[str] | None = None,
    bound: str = BOTH,
    tolerance: float = 1e-4,
    comm: Any = None,
    progress: bool = False,
    **method: Any,
) -> Bracket:
    """Both bounds on the effective conductivity, and what follows from them.

    `sides` is "sealed", as in `upscale`, or "linear": `u = x_a` on all sides, which gives a tensor.
    `axes`, such as "xz", and `bound`, "lower" or "upper", limit what is computed.
    """
    monitor = Monitor(team := Team(comm), progress)
    chosen, request = _method(method, "bracket"), BracketRequest(sides, axes, bound, tolerance)
    return find_bracket(definition_of(problem), chosen, request, team, monitor)


def _method(keys: dict[str, Any], where: str) -> Method:
    check_keys(keys, [field.name for field in dataclasses.fields(Method)], where)
    return Method(**keys)
