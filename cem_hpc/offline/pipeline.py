"""The offline stage, from a problem to its basis."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from .. import advice
from ..case.definition import Definition
from ..case.loads import CheckedLoad, Load
from ..case.method import SPECTRAL, Method
from ..discrete.boundary import BoundaryValues
from ..discrete.discretizations import OPERATORS
from ..discrete.loads import try_loads
from ..discrete.operator import FineOperator
from ..discrete.sampling import share_out
from ..discrete.share import Share
from ..errors import InputError
from ..grid import Index
from ..multiscale.basis.basis import Basis
from ..multiscale.basis.memory_needs import check_resources
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.basis.settings import Settings
from ..multiscale.basis.stored_correctors import StoredCorrectors
from ..multiscale.patches.basis_functions import FunctionBuilder
from ..multiscale.patches.case_loads import case_loads
from ..parallel.layout import Layout
from ..parallel.memory import memory_per_rank
from ..parallel.monitor import Monitor
from ..parallel.stack import PETSc
from ..parallel.team import Team
from .checkpoint import Checkpoints
from .choice import Room, choose_settings
from .element_stage import solve_elements
from .independence import is_independent
from .spectral_stage import rough_elements


def build_basis(
    problem: Definition,
    method: Method,
    loads: Iterable[Load],
    team: Team,
    monitor: Monitor,
    checkpoints: Checkpoints | None = None,
) -> Basis:
    """Both steps below. The basis keeps `loads` and their correctors."""
    operator, settings = set_up(problem, method, team, monitor)
    return compute_basis(operator, settings, loads, monitor, checkpoints or Checkpoints())


def set_up(
    problem: Definition, method: Method, team: Team, monitor: Monitor
) -> tuple[FineOperator, Settings]:
    """Choose the settings, share out the elements, and read this rank's part of the medium."""
    medium, layout, settings = read_share(problem, method, team, monitor)
    with monitor.phase("setup"):
        operator = OPERATORS[settings.discretization](medium, layout)
        operator.warn_of_medium()
        return operator, settings


def read_share(
    problem: Definition, method: Method, team: Team, monitor: Monitor, read_as: str | None = None
) -> tuple[Share, Layout, Settings]:
    """`read_as` names another discretization than the method's, whose share is wanted."""
    PETSc.garbage_cleanup(team.comm)  # frees what earlier models left to Python's collector
    with monitor.phase("setup"):
        room = Room(team.size, float(team.min(memory_per_rank(team))))
        settings, reason = choose_settings(problem, method, team, room)
        if reason:
            monitor.say(reason)
        layout = Layout(problem.grid, settings.block, team)
        check_resources(layout, settings, settings.modes or 1)
        return *share_out(problem, layout, read_as or settings.discretization), settings


def compute_basis(
    operator: FineOperator,
    settings: Settings,
    loads: Iterable[Load],
    monitor: Monitor,
    checkpoints: Checkpoints,
) -> Basis:
    with monitor.phase("setup"):
        checked = operator.terminals.resolve(loads)
        data = try_loads(checked, operator)
    if settings.kind.has_patches and not operator.team.any(operator.free.any()):
        settings = _without_patches(settings, "the grid has no free node", monitor)
    while True:
        basis = _attempt(operator, settings, checked, data, monitor, checkpoints)
        with monitor.phase("coarse_matrix"):
            if basis.functions is None or is_independent(basis):
                return basis
        basis.destroy()
        settings = _with_fewer_modes(basis, monitor)
        checkpoints.remove()


def _attempt(
    operator: FineOperator,
    settings: Settings,
    loads: list[CheckedLoad],
    data: Mapping[str, BoundaryValues],
    monitor: Monitor,
    checkpoints: Checkpoints,
) -> Basis:
    """The elements' modes, then the patches and the coarse matrix."""
    layout = operator.layout
    monitor.say(f"method: {settings}; {layout.coarse.box.size} elements")
    stored, carried, keys = StoredCorrectors(), None, list(data)
    if settings.kind.has_patches:
        with monitor.phase("setup"):
            stored, carried = case_loads(settings.kind, operator, loads, data)
        keys += [f"{stored.count}", *(f"{x:.5e}" for mark in stored.sources for x in mark)]
    checkpoints.open(operator, settings, keys, monitor)
    with monitor.phase("elements"):
        find = solve_elements if settings.kind.has_patches else rough_elements
        elements: Mapping[Index, Any] = find(operator, settings, monitor, checkpoints)
    numbering = CoarseNumbering.of(layout, elements, 2 * settings.reach)
    check_resources(layout, settings, numbering.total / layout.coarse.box.size)
    builder = FunctionBuilder(operator, elements, numbering, settings)
    space = None if carried is None else builder.space(monitor, stored, carried, checkpoints)
    return Basis(operator, settings, elements, numbering, space, stored, loads)


def _with_fewer_modes(basis: Basis, monitor: Monitor) -> Settings:
    """Between close Dirichlet sides, a mode may vanish on all the free nodes."""
    settings, most = basis.settings, basis.numbering.most
    if settings.modes:
        block = " x ".join(map(str, settings.block))
        raise InputError(
            f"the basis functions are linearly dependent: a block of {block} cells has too few "
            f"free nodes for {advice.setting('modes', settings.modes)}; leave modes out"
        )
    if most == 1:
        return _without_patches(settings, "some blocks have too few free nodes for a mode", monitor)
    return dataclasses.replace(settings, max_modes=most * 2 // 3)


def _without_patches(settings: Settings, reason: str, monitor: Monitor) -> Settings:
    """Modes that only precondition need not be independent."""
    monitor.say(f"choosing the spectral basis: {reason}")
    return dataclasses.replace(settings, basis=SPECTRAL, layers=0)
