"""The commands `offline`, `online` and `run`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..case.loads import CheckedLoad
from ..case.method import Method
from ..case.reader import Case, data_files, read_loads
from ..errors import InputError, InputWarning
from ..grid import Grid
from ..offline.basis import Basis
from ..offline.checkpoint import Checkpoints
from ..offline.pipeline import build_basis
from ..online.model import Model, check_tolerance
from ..output import report, summary
from ..output.table import write_csv
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.basis_file import read_basis, write_basis
from ..storage.solution_file import write_solutions
from .common import begin, check_outputs, finish, load_case, output_folder


def offline(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    case = load_case(arguments, team)
    check_outputs(team, [arguments.output, arguments.report], [arguments.case, *data_files(case)])
    basis, facts = _build(case, arguments.output, arguments, team, monitor)
    basis.destroy()
    finish(arguments, team, facts, [*summary.basis_lines(facts), f"wrote {arguments.output}"])


def online(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    check_tolerance(arguments.tolerance)
    outputs = [arguments.output, arguments.report, arguments.csv]
    check_outputs(team, outputs, [arguments.basis, arguments.loads])
    with monitor.phase("read"):
        basis = read_basis(arguments.basis, team)
        operator = basis.operator
        loads = _other_loads(arguments, operator.grid, operator.part_counts, team) or basis.loads
    check_outputs(team, outputs, data_files(None, loads))
    facts = _solve(basis, loads, arguments.output, arguments, monitor)
    finish(arguments, team, facts, [*summary.solution_lines(facts), f"wrote {arguments.output}"])


def run(arguments: Namespace) -> None:
    from ..output import plots, vtk

    team, monitor = begin(arguments)
    check_tolerance(arguments.tolerance)
    arguments.reference |= arguments.case is None
    case, folder = load_case(arguments, team), arguments.output
    loads = _other_loads(arguments, case.problem._grid, case.problem._part_counts, team)
    if not (loads or case.loads):
        raise InputError(_NO_LOADS)
    names = ("basis.h5", "solution.h5", "solution.png", "solution.vtkhdf", "report.json")
    basis_path, solution_path, picture, paraview, report_path = (folder / name for name in names)
    with output_folder(folder, team):
        outputs = [*(folder / name for name in names), arguments.csv]
        if arguments.report and arguments.report.resolve() != report_path.resolve():
            outputs.append(arguments.report)
        check_outputs(team, outputs, [arguments.case, arguments.loads, *data_files(case, loads)])
        basis, built = _build(case, basis_path, arguments, team, monitor, loads)
        monitor = Monitor(team, not arguments.quiet)
        facts = _solve(basis, loads or basis.loads, solution_path, arguments, monitor)
    facts["offline"] = built
    with team.together():
        if team.rank == 0:
            report.write(report_path, facts)
            vtk.export(solution_path, paraview)
            plots.draw(solution_path, picture)
    lines = [*summary.basis_lines(built), *summary.solution_lines(facts)]
    finish(
        arguments,
        team,
        facts,
        [
            *lines,
            f"wrote {picture}, and beside it {', '.join(n for n in names if n != picture.name)}",
        ],
    )


_NO_LOADS = "there is no load to solve: add a [[load]] table to the case, or pass --loads"


def _build(
    case: Case,
    path: Path,
    arguments: Namespace,
    team: Team,
    monitor: Monitor,
    later_loads: Sequence[CheckedLoad] = (),
) -> tuple[Basis, dict[str, Any]]:
    interval = arguments.checkpoint_interval
    if not interval >= 0:
        raise InputError(f"--checkpoint-interval must be 0 or more seconds, not {interval:g}")
    folder = path.with_name(f"{path.name}.checkpoint")
    checkpoints = Checkpoints(folder, interval) if interval else Checkpoints()
    with checkpoints.catching_signals():
        basis = build_basis(
            case.problem, Method(**case.method), case.loads, team, monitor, checkpoints, later_loads
        )
        basis.probes, basis.case_text = case.probes, case.text
        with monitor.phase("write"):
            write_basis(path, basis)
    checkpoints.remove()
    return basis, report.collect(basis.summary(), team, monitor)


def _other_loads(
    arguments: Namespace, grid: Grid, part_counts: Mapping[str, int], team: Team
) -> list[CheckedLoad]:
    with team.together():
        return read_loads(arguments.loads, grid, part_counts) if arguments.loads else []


def _solve(
    basis: Basis, loads: Sequence[CheckedLoad], path: Path, arguments: Namespace, monitor: Monitor
) -> dict[str, Any]:
    if not loads:
        raise InputError(_NO_LOADS)
    team = basis.operator.team
    with Model(basis, monitor) as model:
        solutions = model._solve(
            loads, monitor, arguments.tolerance, arguments.estimate, arguments.reference
        )
        with monitor.phase("readings"):
            readings = [
                {"side_fluxes": s.side_fluxes(), "probes": s.probe(basis.probes).tolist()}
                for s in solutions
            ]
    with monitor.phase("write"):
        write_solutions(path, solutions, flux=arguments.flux, readings=readings)
    facts = report.collect(model.info, team, monitor)
    facts["probes"] = basis.probes
    facts["loads"] = [{**s._summary(), **r} for s, r in zip(solutions, readings, strict=True)]
    with team.together():
        if team.rank == 0 and arguments.csv:
            write_csv(arguments.csv, facts["loads"], basis.probes)
    if advice := summary.accuracy_warning(facts, arguments.estimate):
        warnings.warn(advice, InputWarning, stacklevel=1)
    return facts
