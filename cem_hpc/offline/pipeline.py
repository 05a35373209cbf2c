"""The offline stage, from a problem to its basis."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..case.loads import Load, resolve_loads
from ..case.method import Method
from ..case.problem import Problem
from ..fem.boundary_data import BoundaryData
from ..fem.load_vectors import assemble_loads
from ..fem.operator import FineOperator
from ..fem.sampling import sample
from ..fem.subdomain import Subdomain
from ..grid import Index
from ..parallel.layout import Layout
from ..parallel.monitor import Monitor
from ..parallel.stack import PETSc
from ..parallel.team import Team
from .basis import Basis, Space
from .checkpoint import Checkpoints
from .coarse_matrix import CoarseMatrix
from .coarse_solver import check_independence
from .element import Element, condense, mass_values, stiffness_values
from .localize import localize, owned_part
from .numbering import CoarseNumbering
from .resources import check_resources
from .seeds import basis_seeds, corrector_seeds, joined
from .settings import Settings, choose_settings
from .shapes import shape_of
from .spectra import lowest_modes


def build_basis(
    problem: Problem,
    method: Method,
    loads: Iterable[Load],
    team: Team,
    monitor: Monitor,
    checkpoints: Checkpoints | None = None,
) -> Basis:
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
        monitor.say(f"method: {settings}; {layout.coarse.box.size} elements")
        checkpoints.open(operator, settings, list(data), monitor)

    elements = _solve_elements(operator, settings, monitor, checkpoints)
    numbering = CoarseNumbering.of(layout, elements)
    check_resources(layout, settings, numbering.total / layout.coarse.box.size)
    builder = FunctionBuilder(operator, elements, numbering, settings)
    space, correctors = builder.space(monitor, list(data.values()), checkpoints)
    with monitor.phase("coarse_matrix"):
        check_independence(space.matrix.petsc, operator, elements, numbering, settings)
    return Basis(operator, settings, elements, numbering, space, list(data), correctors, checked)


def _solve_elements(
    operator: FineOperator, settings: Settings, monitor: Monitor, checkpoints: Checkpoints
) -> dict[Index, Element]:
    layout, team = operator.layout, operator.team
    solver = ElementSolver(operator.subdomain, layout, settings)
    with (
        monitor.phase("elements"),
        team.together(alarm=True),
        monitor.progress("elements", layout.elements.size) as step,
    ):
        elements = checkpoints.restored_elements()
        for index in layout.elements:
            team.poll()
            if index not in elements:
                elements[index] = solver.solve(index)
                checkpoints.note_element(index, elements[index])
            if checkpoints.is_due():
                checkpoints.save()
            step()
    return {index: elements[index] for index in layout.elements}


class ElementSolver:
    """Solves and condenses elements. Identical ones, common in two-phase media, are done once."""

    def __init__(self, subdomain: Subdomain, layout: Layout, settings: Settings) -> None:
        self._subdomain = subdomain
        self._coarse = layout.coarse
        self._settings = settings
        self._known: dict[tuple[Index, bytes], Element] = {}

    def solve(self, index: Index) -> Element:
        subdomain, cells = self._subdomain, self._coarse.cells_of(index)
        digest = hashlib.blake2b(subdomain.coefficient[cells.within(subdomain.cells)].tobytes())
        for side, _, terms in subdomain.robin_terms(cells):
            digest.update(side.name.encode() + terms.tobytes())
        key = (cells.shape, digest.digest())
        if key not in self._known:
            shape, name = shape_of(cells.shape), f"element {index}"
            stiffness, has_robin = stiffness_values(subdomain, cells)
            mass = mass_values(subdomain, cells, self._settings.block)
            spectrum = lowest_modes(
                shape, stiffness, mass, self._settings, has_constant=not has_robin, name=name
            )
            self._known[key] = condense(shape, stiffness, mass, spectrum, name)
        return self._known[key]


@dataclass(frozen=True, eq=False)
class FunctionBuilder:
    """Makes basis functions and correctors from condensed elements, offline or online."""

    operator: FineOperator
    elements: dict[Index, Element]
    numbering: CoarseNumbering
    settings: Settings

    def space(
        self,
        monitor: Monitor,
        data: Sequence[BoundaryData] = (),
        checkpoints: Checkpoints | None = None,
    ) -> tuple[Space, dict[Index, np.ndarray]]:
        """The basis, and from the same factorizations the correctors of `data`."""
        operator, elements, numbering = self.operator, self.elements, self.numbering
        layout, kind, reach = operator.layout, self.settings.basis, self.settings.reach
        corrector_ids = numbering.total + np.arange(len(data))

        def ids_on(index: Index) -> np.ndarray:
            return np.append(numbering.ids(layout.coarse.around(index, reach)), corrector_ids)

        with monitor.phase("patches"):
            seeds = joined(
                basis_seeds(kind, operator, elements, numbering),
                corrector_seeds(kind, operator, elements, data, numbering.total),
            )
            traces = localize(
                operator, elements, numbering, self.settings.layers, seeds, ids_on, monitor, checkpoints
            )
        with monitor.phase("coarse_matrix"):
            matrix = CoarseMatrix(layout, numbering, reach)
            matrix.assemble(elements, traces)
            correctors = {}
            for index in elements:
                owned = owned_part(layout, index, traces[index])
                traces[index], correctors[index] = np.split(owned, [len(owned) - len(data)])
        return Space(reach, traces, matrix), correctors

    def correctors(self, monitor: Monitor, data: Sequence[BoundaryData]) -> dict[Index, np.ndarray]:
        """Correctors alone. Only the patches where `data` has a seed are solved."""
        operator, ids = self.operator, np.arange(len(data))
        seeds = corrector_seeds(self.settings.basis, operator, self.elements, data, 0)
        traces = localize(
            operator, self.elements, self.numbering, self.settings.layers, seeds, lambda _: ids, monitor
        )
        return {index: owned_part(operator.layout, index, rows) for index, rows in traces.items()}
