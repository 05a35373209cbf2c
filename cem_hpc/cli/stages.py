"""The commands `offline`, `online` and `run`."""

from __future__ import annotations

import contextlib
import dataclasses
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..case.case import Case
from ..case.loads import CheckedLoad, resolve_loads
from ..case.method import Method
from ..case.modflow import ModflowCase
from ..case.reader import data_files, read_loads
from ..case.time_tables import method_in_time
from ..discrete.loads import try_loads
from ..discrete.solved_load import entry_of
from ..errors import InputError
from ..grid import Grid
from ..multiscale.basis.basis import Basis
from ..offline.checkpoint import Checkpoints
from ..offline.pipeline import compute_basis, set_up
from ..online.pipeline import Demands, OnlineStage
from ..output import report, summary
from ..output.table import write_readings
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.basis_file import read_basis, write_basis
from ..storage.draft import try_writing
from ..storage.solution_file import writing_solutions
from ..studies.transient.initial import try_initial
from ..studies.transient.pipeline import Request
from .common import (
    Wait,
    begin,
    check_outputs,
    finish,
    load_case,
    output_folder,
    protect,
    say_if_iterated,
)
from .histories import compact_files, evolve_into, request_of, sizes_of


def offline(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    wait = Wait(arguments.started)
    case = load_case(arguments, team, [arguments.output, arguments.report])
    if case.time:
        sizes_of(case.time, _own_loads(case))
    wait.lap("reading")
    basis, facts = _build(case, arguments.output, arguments, team, monitor)
    basis.destroy()
    wait.lap("offline", monitor)
    lines = [*summary.basis_lines(facts), summary.time_line(wait.seconds())]
    finish(arguments, team, facts, [*lines, f"wrote {arguments.output}"])


def online(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    wait = Wait(arguments.started)
    demands = Demands(arguments.tolerance, arguments.estimate, arguments.reference)
    output = _with_fields(arguments.output, arguments)
    outputs = [output, arguments.report, arguments.csv]
    check_outputs(team, outputs, [arguments.basis, arguments.loads])
    if output is not None:
        with monitor.phase("write"):
            try_writing(output, team)
    with monitor.phase("read"):
        basis = read_basis(arguments.basis, team)
        operator = basis.operator
        loads, time = _other_loads(
            arguments,
            operator.grid,
            operator.terminals.part_counts,
            operator.name,
            basis.loads,
            team,
        )
    loads, time = loads or basis.loads, time or basis.time
    inputs = [*operator.subdomain.inputs, *data_files(None, loads, time)]
    protect(team, outputs, inputs)
    request = request_of(time, operator.subdomain.capacity is not None, loads, arguments)
    others = [*outputs, *inputs, arguments.basis, arguments.loads]
    with compact_files(arguments.compact, request, loads, team, others) as models:
        facts = _solve(basis, loads, request or demands, output, models, arguments, monitor)
    wait.lap("solving", monitor)
    lines = [*summary.solution_lines(facts), summary.time_line(wait.seconds())]
    written = output or arguments.csv or arguments.report or arguments.compact
    finish(arguments, team, facts, [*lines, *[f"wrote {written}"] * bool(written)])


def run(arguments: Namespace) -> None:
    from ..output import modflow, plots, vtk

    team, monitor = begin(arguments)
    wait = Wait(arguments.started)
    reference = arguments.reference or arguments.case is None
    demands, folder = Demands(arguments.tolerance, arguments.estimate, reference), arguments.output
    names = ("basis.h5", "solution.h5", "solution.png", "solution.vtkhdf", "report.json")
    basis_path, solution_path, picture, paraview, report_path = (folder / name for name in names)
    fields_path = _with_fields(solution_path, arguments)
    curves, heads = folder / "history.png", folder / "heads.hds"
    with output_folder(folder, team), contextlib.ExitStack() as closing:
        outputs = [*(folder / name for name in names), arguments.csv]
        if arguments.report and arguments.report.resolve() != report_path.resolve():
            outputs.append(arguments.report)
        case = load_case(arguments, team, outputs)
        problem = case.problem.definition
        own, (kind, _) = _own_loads(case), problem.discretization(case.method.get("discretization"))
        loads, time = _other_loads(arguments, problem.grid, problem.part_counts, kind, own, team)
        if not (loads or case.loads):
            raise InputError(_NO_LOADS)
        request = request_of(
            time or case.time, problem.capacity is not None, loads or own, arguments
        )
        inputs = [arguments.loads, *problem.inputs, *data_files(None, loads, time)]
        if request:
            case = dataclasses.replace(case, method=method_in_time(case.method))
            check_outputs(team, [curves], inputs)
            outputs.append(curves)
        # Other loads or times have no stress periods.
        has_heads = isinstance(case, ModflowCase) and fields_path and not (loads or time)
        if has_heads:
            check_outputs(team, [heads], inputs)
            outputs.append(heads)
        protect(team, outputs, inputs)
        models = closing.enter_context(
            compact_files(arguments.compact, request, loads or own, team, [*outputs, *inputs])
        )
        wait.lap("reading")
        basis, built = _build(
            case, basis_path, arguments, team, monitor, loads, time.get("initial")
        )
        wait.lap("offline", monitor)
        monitor = Monitor(team, not arguments.quiet)
        facts = _solve(
            basis, loads or basis.loads, request or demands, fields_path, models, arguments, monitor
        )
        wait.lap("solving", monitor)
    facts["offline"] = built
    with team.together(), monitor.announce("making the pictures"):
        if team.rank == 0 and has_heads:
            assert isinstance(case, ModflowCase)
            facts["head_match"] = modflow.export_heads(case, solution_path, heads)
        if team.rank == 0:
            report.write(report_path, facts)
        if team.rank == 0 and fields_path:
            vtk.export(solution_path, paraview)
            wait.lap("writing")
            plots.draw(solution_path, picture)
            wait.lap("pictures")
        if team.rank == 0 and request:
            plots.draw_curves(facts, curves)
            wait.lap("pictures")
    lines = [*summary.basis_lines(built), *summary.solution_lines(facts)]
    finish(
        arguments,
        team,
        facts,
        [
            *lines,
            *modflow.match_lines(facts.get("head_match", ())),
            summary.time_line(wait.seconds()),
            f"wrote {picture}, and beside it {', '.join(n for n in names if n != picture.name)}"
            if fields_path
            else f"wrote {report_path}, and beside it {basis_path.name}",
            *[f"wrote {curves}, with the readings against time"] * bool(request),
            *[f"wrote {heads}, a head file for FloPy"] * bool(has_heads),
        ],
    )


_NO_LOADS = "there is no load to solve: add a [[load]] table to the case, or pass --loads"


def _with_fields(path: Path, arguments: Namespace) -> Path | None:
    """The solution file, unless only the readings are wanted."""
    if arguments.flux and not arguments.fields:
        raise InputError("--flux stores a field, so it cannot go with --no-fields")
    return path if arguments.fields else None


def _build(
    case: Case,
    path: Path,
    arguments: Namespace,
    team: Team,
    monitor: Monitor,
    later_loads: Sequence[CheckedLoad] = (),
    later_initial: Any = None,
) -> tuple[Basis, dict[str, Any]]:
    interval = arguments.checkpoint_interval
    if not interval >= 0:
        raise InputError(f"--checkpoint-interval must be 0 or more seconds, not {interval:g}")
    folder = path.with_name(f"{path.name}.checkpoint")
    checkpoints = Checkpoints(folder, interval) if interval else Checkpoints()
    with checkpoints.catching_signals():
        with monitor.phase("write"):
            try_writing(path, team)
        operator, settings = set_up(case.problem.definition, Method(**case.method), team, monitor)
        with monitor.phase("setup"):
            try_loads(later_loads, operator)
            for initial in (case.time.get("initial"), later_initial):
                try_initial(initial, operator)
        basis = compute_basis(operator, settings, case.loads, monitor, checkpoints)
        basis.probes, basis.case_text, basis.time = case.probes, case.text, case.time
        with monitor.phase("write"):
            write_basis(path, basis)
    checkpoints.remove()
    facts = report.collect(basis.summary(), team, monitor)
    facts["seconds"].setdefault("patches", 0.0)  # a report has the same keys with any basis
    return basis, facts


def _own_loads(case: Case) -> list[CheckedLoad]:
    problem = case.problem.definition
    return resolve_loads(case.loads, problem.grid, problem.part_counts)


def _other_loads(
    arguments: Namespace,
    grid: Grid,
    part_counts: Mapping[str, int],
    discretization: str,
    own: Sequence[CheckedLoad],
    team: Team,
) -> tuple[list[CheckedLoad], dict[str, Any]]:
    """Those of `--loads`, and that file's `[time]`."""
    if not arguments.loads:
        return [], {}
    with team.together():
        names = [load.name for load in own]
        return read_loads(arguments.loads, grid, part_counts, discretization, names)


def _solve(
    basis: Basis,
    loads: Sequence[CheckedLoad],
    demands: Demands | Request,
    path: Path | None,
    models: Sequence[Path],
    arguments: Namespace,
    monitor: Monitor,
) -> dict[str, Any]:
    if not loads:
        raise InputError(_NO_LOADS)
    team = basis.operator.team
    with OnlineStage(basis, monitor, arguments.coarse) as stage:
        stage.inputs.update([arguments.loads] if arguments.loads else [])
        if isinstance(demands, Request):
            say_if_iterated(basis, "a history is", monitor)
            entries = evolve_into(path, models, stage, loads, demands, arguments.flux, monitor)
        else:
            entries = _solve_into(path, stage, loads, demands, arguments.flux, monitor)
    facts = report.collect(stage.info, team, monitor)
    facts["seconds"].setdefault("preconditioner", 0.0)
    facts["probes"], facts["loads"] = basis.probes, entries
    if isinstance(demands, Request):
        facts["times"], facts["tolerance"] = demands.times.tolist(), demands.tolerance
    with monitor.phase("write"), team.together():
        if team.rank == 0 and arguments.csv:
            write_readings(arguments.csv, facts)
    return facts


def _solve_into(
    path: Path | None,
    stage: OnlineStage,
    loads: Sequence[CheckedLoad],
    demands: Demands,
    flux: bool,
    monitor: Monitor,
) -> list[dict[str, Any]]:
    """Write the answers as they come, so that few are held. Returns the report's `loads`."""
    with contextlib.ExitStack() as closing:
        writer, entries = None, []
        if path is not None:
            with monitor.phase("write"):
                writing = writing_solutions(
                    path, stage.operator, len(loads), error=demands.reference, flux=flux
                )
                writer = closing.enter_context(writing)
        step = closing.enter_context(monitor.progress("loads", len(loads), unit="loads"))
        for answer, readings in stage.read(loads, demands, stage.basis.probes, monitor):
            entries.append(entry_of(answer, readings))
            if writer is not None:
                with monitor.phase("write"):
                    writer.add(answer, readings)
            del answer  # it would keep its whole batch alive while the next one is solved
            step()
        if writer is not None:
            with monitor.phase("write"):
                writer.publish(stage.provenance)
    return entries
