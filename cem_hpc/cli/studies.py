"""The commands `upscale`, `plan` and `reproduce`."""

from __future__ import annotations

from argparse import Namespace

from ..case.loads import resolve_loads
from ..case.method import Method
from ..errors import InputError
from ..offline.plan import make_plan
from ..output import report, summary
from ..output.bracket import bracket_lines, draw_bracket
from ..output.describe import aligned
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..studies.upscaling.bracket import report_of
from ..studies.upscaling.pipeline import Request, find_bracket
from .common import begin, check_outputs, finish, load_case, output_folder
from .histories import sizes_of


def upscale(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    if arguments.plot:
        from ..output.plots import check_format

        check_format(arguments.plot)
    case = load_case(arguments, team, [arguments.report, arguments.plot])
    problem, method = case.problem.definition, Method(**case.method)
    request = Request(arguments.sides, arguments.axes, arguments.bound, arguments.tolerance)
    bracket = find_bracket(problem, method, request, team, monitor)
    if team.rank == 0:
        print("\n".join(bracket_lines(bracket, request.bound)), flush=True)
    finish(arguments, team, report.collect(report_of(bracket), team, monitor), [])
    with team.together():
        if team.rank == 0 and arguments.plot:
            draw_bracket(bracket, arguments.plot)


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
