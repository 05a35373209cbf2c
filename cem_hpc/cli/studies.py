"""The commands `upscale`, `plan` and `reproduce`."""

from __future__ import annotations

from argparse import Namespace

from ..api import functions
from ..case.method import Method
from ..errors import InputError
from ..grid import AXES
from ..offline.plan import make_plan
from ..output import report, summary
from ..output.describe import aligned
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from .common import begin, check_outputs, finish, load_case, output_folder


def upscale(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    case = load_case(arguments, team, [arguments.report])
    values = functions.upscale(
        case.problem, tolerance=arguments.tolerance, progress=not arguments.quiet, **case.method
    )
    found = dict(zip(AXES, values.tolist(), strict=False))
    facts = report.collect({"effective_conductivity": found}, team, monitor)
    lines = [f"effective conductivity along {axis}: {value:.7g}" for axis, value in found.items()]
    finish(arguments, team, facts, lines)


def plan(arguments: Namespace) -> None:
    team, _ = begin(arguments)
    if not 1 <= arguments.ranks <= 1_000_000:
        raise InputError(f"-n must be from 1 to a million, not {arguments.ranks}")
    case = load_case(arguments, team, [arguments.report])
    facts = make_plan(case.problem.definition, Method(**case.method), arguments.ranks, team)
    rows = [
        ("method", summary.method_line(facts)),
        ("elements", summary.times(facts["elements"])),
        ("unknowns", f"{facts['fine_dofs']:,} fine, about {facts['coarse_dofs']:,} coarse"),
        (
            "ranks",
            f"{facts['ranks']}; the busiest has {facts['imbalance']:.2f} times the mean work",
        ),
        ("offline memory", f"{facts['offline_mb_per_rank']:,.0f} MB per rank"),
        ("online memory", f"{facts['online_mb_per_rank']:,.0f} MB per rank"),
        ("each load adds", f"{facts['mb_per_load']:,.1f} MB per rank"),
        ("coarse solver", facts["coarse_solver"]),
        ("basis file", f"{facts['file_mb']:,.0f} MB"),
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
