"""The command `influence`."""

from __future__ import annotations

from argparse import Namespace

from ..case.loads import resolve_loads
from ..case.method import SPECTRAL, Method
from ..case.schedules import check_times
from ..errors import InputError
from ..offline.checkpoint import Checkpoints
from ..offline.pipeline import compute_basis, set_up
from ..online.pipeline import Demands, OnlineStage
from ..output import plots, report, summary, vtk
from ..output.panels import views
from ..storage.solution_file import writing_solutions
from ..studies.sensitivity.influence import TOLERANCE, reciprocal_loads
from ..studies.transient.pipeline import Request
from .common import Wait, begin, check_outputs, finish, load_case, output_folder
from .histories import evolve_into


def influence(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    wait, folder = Wait(arguments.started), arguments.output
    path, paraview = folder / "influence.h5", folder / "influence.vtkhdf"
    given = {} if arguments.tolerance is None else {"tolerance": arguments.tolerance}
    request = Request(check_times(arguments.times), **given) if arguments.times else None
    demands = Demands(given.get("tolerance", TOLERANCE))
    with output_folder(folder, team):
        case = load_case(arguments, team, [path, paraview, arguments.report])
        problem = case.problem.definition
        probes = [{"flow": name} for name in arguments.flow or ()] or case.sensitivities["probes"]
        if not probes:
            raise InputError("give --flow NAME, or probes under [sensitivities] or [output]")
        pictures = [folder / f"influence{k}.png" for k in range(len(probes))]
        check_outputs(team, pictures, problem.inputs)
        views(problem.grid.box, arguments.slice)
        wait.lap("reading")
        # Every answer is iterated, so patches would be built for nothing.
        method = Method(**{**case.method, "basis": SPECTRAL, "layers": None})
        operator, settings = set_up(problem, method, team, monitor)
        own = resolve_loads(case.loads, problem.grid, problem.part_counts)
        loads = reciprocal_loads(operator, probes, None, own)
        basis = compute_basis(operator, settings, (), monitor, Checkpoints())
        basis.case_text = case.text
        wait.lap("offline")
        with OnlineStage(basis, monitor) as stage:
            stage.provenance["is_influence"] = True
            if request:
                evolve_into(path, (), stage, loads, request, False, monitor)
            else:
                with writing_solutions(path, operator, len(loads), error=False, flux=False) as file:
                    for answer in stage.solve(loads, demands, monitor):
                        file.add(answer)
                    file.publish(stage.provenance)
        wait.lap("solving")
        with team.together():
            if team.rank == 0:
                vtk.export(path, paraview)
                for load, picture in zip(loads, pictures, strict=True):
                    plots.draw(path, picture, plots.Request("solution", load.name, arguments.slice))
        wait.lap("pictures")
    lines = [f"wrote {own}: {load.name}" for load, own in zip(loads, pictures, strict=True)]
    lines += [summary.time_line(wait.seconds()), f"wrote {path}, and beside it {paraview.name}"]
    finish(arguments, team, report.collect(stage.info, team, monitor), lines)
