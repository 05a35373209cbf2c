"""The offline stage, from a problem to its basis."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from ..case.loads import CheckedLoad, Load, resolve_loads
from ..case.method import Method
from ..case.problem import Problem
from ..errors import DependentBasisError
from ..fem.load_vectors import assemble_loads
from ..fem.operator import FineOperator
from ..fem.sampling import sample
from ..parallel.layout import Layout
from ..parallel.monitor import Monitor
from ..parallel.stack import PETSc
from ..parallel.team import Team
from .basis import Basis
from .checkpoint import Checkpoints
from .coarse_solver import check_independence
from .element_stage import solve_elements
from .functions import FunctionBuilder
from .numbering import CoarseNumbering
from .resources import check_resources
from .settings import choose_settings


def build_basis(
    problem: Problem,
    method: Method,
    loads: Iterable[Load],
    team: Team,
    monitor: Monitor,
    checkpoints: Checkpoints | None = None,
    later_loads: Iterable[CheckedLoad] = (),
) -> Basis:
    """The basis keeps `loads` and their correctors. `later_loads` are only checked."""
    PETSc.garbage_cleanup(team.comm)  # frees what earlier models left to Python's collector
    checkpoints = checkpoints or Checkpoints()
    with monitor.phase("setup"):
        settings = choose_settings(problem, method, team)
        layout = Layout(problem._grid, settings.block, team)
        check_resources(layout, settings, settings.modes or 1)
        operator = FineOperator(sample(problem, layout), layout)
        checked = resolve_loads(loads, layout.grid, operator.part_counts)
        # Assembling each load finds its faults now, not after the work.
        found = (assemble_loads([load], operator).boundary[0] for load in checked)
        data = {entry.key: entry for entry in found if entry.key and not entry.is_zero}
        for load in later_loads:
            assemble_loads([load], operator)

    while True:
        monitor.say(f"method: {settings}; {layout.coarse.box.size} elements")
        checkpoints.open(operator, settings, list(data), monitor)
        with monitor.phase("elements"):
            elements = solve_elements(operator, settings, monitor, checkpoints)
        numbering = CoarseNumbering.of(layout, elements)
        check_resources(layout, settings, numbering.total / layout.coarse.box.size)
        builder = FunctionBuilder(operator, elements, numbering, settings)
        space, correctors = builder.space(monitor, list(data.values()), checkpoints)
        try:
            with monitor.phase("coarse_matrix"):
                check_independence(space.matrix.petsc, operator, elements, numbering, settings)
        except DependentBasisError:
            # Between close Dirichlet sides, a mode may vanish on all the free nodes.
            most = int(numbering.modes.max())
            if settings.modes or most == 1:
                raise
            checkpoints.remove()
            settings = dataclasses.replace(settings, max_modes=most * 2 // 3)
        else:
            return Basis(
                operator, settings, elements, numbering, space, list(data), correctors, checked
            )
