"""The command `conductances`."""

from __future__ import annotations

from argparse import Namespace

from ..case.method import SPECTRAL, Method
from ..checks import check_tolerance
from ..errors import InputError
from ..offline.checkpoint import Checkpoints
from ..offline.pipeline import compute_basis, set_up
from ..online.conductances import conductance_matrix, resistances
from ..online.pipeline import OnlineStage
from ..output import report, summary
from ..output.conductances import draw_matrices
from ..output.table import write_matrix
from .common import begin, finish, load_case, output_folder
from .waiting import Wait

_FILES = ("conductances.csv", "resistances.csv", "conductances.png")


def conductances(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    wait, paths = Wait(arguments.started), [arguments.output / name for name in _FILES]
    check_tolerance(arguments.tolerance)
    with output_folder(arguments.output, team):
        case = load_case(arguments, team, [*paths, arguments.report])
        wait.lap("reading")
        # Every response is iterated, so patches would be built for nothing.
        method = Method(**{**case.method, "basis": SPECTRAL, "layers": None})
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
        f"wrote {paths[0]}, and beside it {' and '.join(_FILES[1:])}",
    ]
    finish(arguments, team, report.collect(facts, team, monitor), lines)
