"""The commands `upscale`, `conductances`, `sensitivities`, `plan` and `reproduce`."""

from __future__ import annotations

import dataclasses
import math
import warnings
from argparse import Namespace

from ..case.loads import resolve_loads
from ..case.method import SPECTRAL, Method
from ..checks import check_tolerance
from ..errors import InputError, InputWarning
from ..offline.checkpoint import Checkpoints
from ..offline.pipeline import build_basis, compute_basis, set_up
from ..offline.plan import make_plan
from ..online.conductances import conductance_matrix, resistances
from ..online.pipeline import OnlineStage
from ..output import report, summary
from ..output.bracket import bracket_lines, draw_bracket
from ..output.conductances import draw_matrices
from ..output.describe import aligned
from ..output.table import write_matrix
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.draft import try_writing
from ..studies.sensitivity.products import write_survey
from ..studies.sensitivity.survey import TOLERANCE, Survey
from ..studies.upscaling.bracket import report_of
from ..studies.upscaling.pipeline import BracketRequest, find_bracket
from .common import Wait, begin, check_outputs, finish, load_case, output_folder, say_if_iterated
from .histories import sizes_of

_CONDUCTANCE_FILES = ("conductances.csv", "resistances.csv", "conductances.png")


def upscale(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    if arguments.plot:
        from ..output.plots import check_format

        check_format(arguments.plot)
    case = load_case(arguments, team, [arguments.report, arguments.plot])
    problem, method = case.problem.definition, Method(**case.method)
    request = BracketRequest(arguments.sides, arguments.axes, arguments.bound, arguments.tolerance)
    bracket = find_bracket(problem, method, request, team, monitor)
    if team.rank == 0:
        print("\n".join(bracket_lines(bracket, request.bound)), flush=True)
    finish(arguments, team, report.collect(report_of(bracket), team, monitor), [])
    with team.together():
        if team.rank == 0 and arguments.plot:
            draw_bracket(bracket, arguments.plot)


def _for_conductances(method: Method) -> Method:
    """Patches pay only for many terminals, so they are built only on request."""
    if method.basis != SPECTRAL and (method.basis or method.layers):
        return method
    return dataclasses.replace(method, basis=SPECTRAL, layers=None)


def conductances(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    wait, paths = Wait(arguments.started), [arguments.output / name for name in _CONDUCTANCE_FILES]
    if arguments.tolerance != math.inf:
        check_tolerance(arguments.tolerance)
    with output_folder(arguments.output, team):
        case = load_case(arguments, team, [*paths, arguments.report])
        wait.lap("reading")
        method = _for_conductances(Method(**case.method))
        operator, settings = set_up(case.problem.definition, method, team, monitor)
        names = arguments.names or operator.terminals.with_level
        if not names:
            raise InputError("no side or region has a level: make two of them Dirichlet or Robin")
        operator.terminals.numbers(names, "--names")
        basis = compute_basis(operator, settings, (), monitor, Checkpoints())
        wait.lap("offline")
        with OnlineStage(basis, monitor) as stage:
            matrix = conductance_matrix(stage.system, names, arguments.tolerance, monitor)
        wait.lap("solving")
        with team.together():
            if team.rank == 0:
                pairwise = resistances(matrix)
                write_matrix(paths[0], names, matrix)
                write_matrix(paths[1], names, pairwise)
                draw_matrices(paths[2], names, matrix, pairwise)
        wait.lap("writing")
    facts = {**stage.info, "terminals": names, "conductances": matrix.tolist()}
    lines = [
        f"conductances between {len(names)} terminal(s)",
        summary.time_line(wait.seconds()),
        f"wrote {paths[0]}, and beside it {' and '.join(_CONDUCTANCE_FILES[1:])}",
    ]
    finish(arguments, team, report.collect(facts, team, monitor), lines)


def sensitivities(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    tolerance = TOLERANCE if arguments.tolerance is None else arguments.tolerance
    check_tolerance(tolerance)
    case = load_case(arguments, team, [arguments.output, arguments.report])
    probes = case.sensitivities["probes"]
    if not case.loads or not probes:
        raise InputError(
            "sensitivities need a [[load]] table in the case, and probes under [sensitivities] "
            "or [output]"
        )
    if case.time:
        warnings.warn(
            "[time] is not applied: these are steady sensitivities, so leave it out",
            InputWarning,
            stacklevel=1,
        )
    try_writing(arguments.output, team)
    method = Method(**case.method)
    basis = build_basis(case.problem.definition, method, case.loads, team, monitor)
    basis.case_text = case.text
    say_if_iterated(basis, "sensitivities are", monitor)
    with OnlineStage(basis, monitor) as stage:
        survey = Survey(
            stage.system_for(basis.loads), basis.loads, probes, case.sensitivities.get("pairs")
        )
        survey.solve(tolerance, monitor)
    with monitor.phase("write"), monitor.announce(f"writing {arguments.output}"):
        facts = write_survey(arguments.output, survey, stage.provenance)
    size = f"{len(survey.pairs):,} data on {summary.times(survey.operator.grid.cells)} cells"
    facts = report.collect({**stage.info, **facts}, team, monitor)
    finish(arguments, team, facts, [f"wrote {arguments.output}: the sensitivities of {size}"])


def plan(arguments: Namespace) -> None:
    team, _ = begin(arguments)
    if not 1 <= arguments.ranks <= 1_000_000:
        raise InputError(f"-n must be from 1 to a million, not {arguments.ranks}")
    case = load_case(arguments, team, [arguments.report])
    problem, method = case.problem.definition, Method(**case.method)
    loads = resolve_loads(case.loads, problem.grid, problem.part_counts)
    histories = sizes_of(case.time, loads) if case.time else None
    facts = make_plan(problem, method, arguments.ranks, team, len(loads), histories)
    online, seconds = facts["online_mb_per_rank"], facts["first_answer_seconds"]
    unknown = "in time" if histories else "for this basis"
    rows = [
        ("method", summary.method_line(facts)),
        ("elements", summary.times(facts["elements"])),
        ("unknowns", f"{facts['fine_dofs']:,} fine, about {facts['coarse_dofs']:,} coarse"),
        (
            "ranks",
            f"{facts['ranks']}; the busiest has {facts['imbalance']:.2f} times the mean work",
        ),
        ("offline memory", f"{facts['offline_mb_per_rank']:,.0f} MB per rank"),
        ("online memory", f"{online:,.0f} MB per rank, with {facts['batch']} load(s) at a time"),
        ("each load adds", f"{facts['mb_per_load']:,.1f} MB per rank"),
        ("coarse solver", facts["coarse_solver"]),
        ("first answer", f"about {seconds:,.1f} s" if seconds else f"not predicted {unknown}"),
        ("basis file", f"{facts['file_mb']:,.0f} MB"),
        ("solution file", f"{facts['solution_mb']:,.0f} MB"),
        *(("warning", text) for text in facts["warnings"]),
    ]
    finish(arguments, team, facts, [aligned(rows)])


def reproduce(arguments: Namespace) -> None:
    from ..paper.report import reproduce_paper

    team = Team()
    with output_folder(arguments.output, team):
        check_outputs(team, [arguments.output / "tables.md"], [])
        tables = arguments.tables or range(1, 8)
        reproduce_paper(arguments.media, arguments.output, tables, team, Monitor(team, True))
