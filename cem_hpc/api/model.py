"""The models that answer loads: the multiscale one, and the fine one."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..case.loads import Load
from ..case.problem import Problem, definition_of
from ..case.schedules import check_times
from ..discrete.solved_load import Answer, entry_of
from ..online.conductances import conductance_matrix
from ..online.pipeline import Demands, FineStage, OnlineStage, Stage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.basis_file import write_basis
from ..studies.sensitivity import influence, products
from ..studies.sensitivity.survey import TOLERANCE, Survey
from ..studies.transient.pipeline import Request, evolve
from .history import History
from .jacobian import Jacobian
from .petsc_view import PetscView
from .solution import Solution, Solutions
from .threads import exclusive

_Self = TypeVar("_Self", bound="_Closable")


class _Closable:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    @property
    def cells(self) -> tuple[int, ...]:
        return self._stage.operator.grid.cells

    @property
    def size(self) -> tuple[float, ...]:
        return self._stage.operator.grid.size

    @property
    def widths(self) -> tuple[np.ndarray, ...]:
        return self._stage.operator.grid.axis_widths

    @property
    def origin(self) -> tuple[float, ...]:
        return self._stage.operator.grid.origin

    @property
    def terminals(self) -> list[str]:
        """The names of the sides, regions and wells that have a level."""
        return self._stage.operator.terminals.with_level

    @exclusive
    def conductances(
        self, names: Sequence[str] | None = None, *, tolerance: float = 1e-6, progress: bool = False
    ) -> np.ndarray:
        """`G[i, j]`: the inflow at terminal `i`, with `j` at the level 1 and all other data zero.

        `names` are by default all `terminals`. No field is kept.
        """
        monitor = Monitor(self._stage.operator.team, progress)
        chosen = self.terminals if names is None else names
        return conductance_matrix(self._stage.system, chosen, tolerance, monitor)

    @exclusive
    def close(self) -> None:
        """Free the PETSc objects now. Collective."""
        self._stage.close()

    def __enter__(self: _Self) -> _Self:
        return self

    @exclusive
    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        self._stage.__exit__(kind, error, trace)

    def _collect(self, answers: Iterable[Answer], count: int, monitor: Monitor) -> Solutions:
        found = []
        with monitor.progress("loads", count, unit="loads") as step:
            for answer in answers:
                found.append(answer)
                step()
        return Solutions(self._stage, found, monitor.seconds())


class Model(_Closable):
    """Made by `cem_hpc.build` or `cem_hpc.load`. Its methods are collective."""

    _stage: OnlineStage

    def __init__(self, stage: OnlineStage) -> None:
        super().__init__(stage)
        #: The method, the sizes and the eigenvalue bounds, as in a report.
        self.info: dict[str, Any] = stage.info
        self._petsc: PetscView | None = None

    @exclusive
    def solve(
        self,
        source: Any = 0.0,
        boundary: Any = None,
        *,
        wells: Any = (),
        name: str | None = None,
        tolerance: float | None = None,
        estimate: bool = True,
        reference: bool = False,
    ) -> Solution:
        """Solve one load. `Load` describes the data, and `solve_many` the options."""
        loads = [Load(source, boundary, wells, name)]
        found = self.solve_many(loads, tolerance=tolerance, estimate=estimate, reference=reference)
        return found[0]

    @exclusive
    def solve_many(
        self,
        loads: Iterable[Load] | None = None,
        *,
        tolerance: float | None = None,
        estimate: bool = True,
        reference: bool = False,
        progress: bool = False,
    ) -> Solutions:
        """Solve `loads` in batches; by default, those that the model was built with.

        `tolerance` iterates until the relative energy error is below it, or raises
        `ConvergenceError`. `estimate` estimates that error; `reference` measures it with a
        solve on the fine grid. `progress` shows how far the loads have come.
        """
        stage, monitor = self._stage, Monitor(self._stage.operator.team, progress)
        checked = stage.basis.loads if loads is None else stage.resolve(loads)
        answers = stage.solve(checked, Demands(tolerance, estimate, reference), monitor)
        return self._collect(answers, len(checked), monitor)

    @exclusive
    def readings(
        self,
        loads: Iterable[Load] | None = None,
        probes: Sequence[Any] = (),
        *,
        tolerance: float | None = None,
        progress: bool = False,
    ) -> list[dict[str, Any]]:
        """As `solve_many`, but it keeps no field, and gives each load's entry of a report."""
        stage, monitor = self._stage, Monitor(self._stage.operator.team, progress)
        checked = stage.basis.loads if loads is None else stage.resolve(loads)
        points, entries = stage.operator.terminals.places(probes), []
        with monitor.progress("loads", len(checked), unit="loads") as step:
            for answer, readings in stage.read(checked, Demands(tolerance), points, monitor):
                entries.append(entry_of(answer, readings))
                del answer  # it would keep its whole batch alive while the next one is solved
                step()
        return entries

    @exclusive
    def evolve(
        self,
        loads: Iterable[Load] | None,
        times: Sequence[float],
        *,
        tolerance: float = 1e-3,
        initial: Any = None,
        together: bool = False,
        probes: Sequence[Any] = (),
        fields: bool = True,
        progress: bool = False,
    ) -> list[History]:
        """For each load, its solutions at `times`. None stands for the model's own loads.

        `initial` is a number, formula, callable, array or `Solution`, or a load whose steady answer
        it is. `together` sums the loads into one history. Without `fields`, a history keeps only
        its readings, with those at `probes`.
        """
        stage, monitor = self._stage, Monitor(self._stage.operator.team, progress)
        checked = stage.basis.loads if loads is None else stage.resolve(loads)
        points, histories = stage.operator.terminals.places(probes), []
        state = initial.as_initial_state() if isinstance(initial, Solution) else initial
        if isinstance(state, Load):
            stage.system_for(steady := stage.resolve([state]))
            (state,) = steady
        request = Request(check_times(times), tolerance, state, together)
        system = stage.system_for(checked)
        for evolution in evolve(system, checked, request, monitor, stage.basis.loads):
            histories.append(History(stage, evolution, points))
            if not fields:
                evolution.drop_fields()
        return histories

    @exclusive
    def sensitivities(
        self,
        loads: Iterable[Load],
        probes: Any,
        *,
        tolerance: float = TOLERANCE,
        progress: bool = False,
    ) -> np.ndarray:
        """`∂ probe / ∂ ln A` in each of this rank's cells, as `(loads, probes, *local cells)`.

        A probe is a point, two points for the first's value less the second's, `{"flow": name}`
        or `{"level": name}`. Each field is iterated to `tolerance`.
        """
        survey = self._survey(loads, probes, None)
        products.check_whole_fits(survey)
        survey.solve(tolerance, Monitor(survey.operator.team, progress))
        rows = products.whole(survey)
        return rows.reshape(len(survey.loads), len(survey.probes), *rows.shape[1:])

    @exclusive
    def jacobian(
        self,
        loads: Iterable[Load],
        probes: Any,
        pairs: Any = None,
        *,
        tolerance: float = TOLERANCE,
        progress: bool = False,
    ) -> Jacobian:
        """The same as an operator, for all or some `pairs` of a load's and a probe's position."""
        survey = self._survey(loads, probes, pairs)
        survey.solve(tolerance, Monitor(survey.operator.team, progress))
        return Jacobian(survey, self._stage.provenance)

    @exclusive
    def influence(
        self,
        probes: Any,
        times: Sequence[float] | None = None,
        *,
        rated: Sequence[str] | None = None,
        tolerance: float | None = None,
        progress: bool = False,
    ) -> np.ndarray:
        """`∂ probe / ∂ (a rate injected into each cell)`, as `(probes, *local cells)`.

        The probes are those of `sensitivities`, and for `{"flow": name}` this is the capture map.
        With `times` the rate starts at time 0, and the shape is `(probes, times, *local cells)`.
        `rated` names the terminals that keep their rates: by default those of the model's loads.
        """
        stage, monitor = self._stage, Monitor(self._stage.operator.team, progress)
        stage.check_open()
        loads = influence.reciprocal_loads(stage.operator, probes, rated, stage.basis.loads)
        if times is None:
            demands = Demands(influence.TOLERANCE if tolerance is None else tolerance)
            return np.array([*map(influence.per_cell, stage.solve(loads, demands, monitor))])
        request = Request(check_times(times), Request.tolerance if tolerance is None else tolerance)
        found = evolve(stage.system, loads, request, monitor)
        return np.array([[*map(influence.per_cell, own.answers())] for own in found])

    def _survey(self, loads: Iterable[Load], probes: Any, pairs: Any) -> Survey:
        checked = self._stage.resolve(loads)
        return Survey(self._stage.system_for(checked), checked, probes, pairs)

    @exclusive
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the basis file, which any number of ranks can `load`."""
        self._stage.check_open()
        write_basis(path, self._stage.basis)

    @property
    @exclusive
    def petsc(self) -> PetscView:
        """The fine matrix, the basis and the preconditioner as PETSc objects."""
        self._stage.check_open()
        self._petsc = self._petsc or PetscView(self._stage)
        return self._petsc


class FineModel(_Closable):
    """The plain fine solution of `problem`, with the `solve` of a multiscale model."""

    _stage: FineStage

    @exclusive
    def __init__(
        self, problem: Problem, *, discretization: str | None = None, comm: Any = None
    ) -> None:
        super().__init__(FineStage(definition_of(problem), Team(comm), discretization))

    @exclusive
    def solve(
        self, source: Any = 0.0, boundary: Any = None, *, wells: Any = (), name: str | None = None
    ) -> Solution:
        return self.solve_many([Load(source, boundary, wells, name)])[0]

    @exclusive
    def solve_many(self, loads: Iterable[Load], *, progress: bool = False) -> Solutions:
        stage, monitor = self._stage, Monitor(self._stage.operator.team, progress)
        checked = stage.resolve(loads)
        return self._collect(stage.solve(checked, monitor), len(checked), monitor)
