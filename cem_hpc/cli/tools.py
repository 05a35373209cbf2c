"""The commands that look at files or write small ones. Under mpirun, rank 0 does the work."""

from __future__ import annotations

import functools
from argparse import Namespace
from collections.abc import Callable

from ..case.reader import is_case
from ..case.template import starter
from ..errors import InputError
from ..output import vtk
from ..output.describe import describe
from ..output.table import export_data, write_readings
from ..parallel.team import Team
from ..storage import files, hdf5, inputs, sensitivity_file
from ..storage.stored import StoredFields

Command = Callable[[Namespace], None]


def _on_one_rank(command: Command) -> Command:
    @functools.wraps(command)
    def wrapped(arguments: Namespace) -> None:
        team = Team()
        with team.together():
            if team.rank == 0:
                command(arguments)

    return wrapped


@_on_one_rank
def init(arguments: Namespace) -> None:
    if arguments.path.exists():
        raise InputError(f"{arguments.path} exists already; give another name")
    with files.replacing(arguments.path) as draft:
        draft.write_text(starter(arguments.dim), encoding="utf-8")
    print(f"wrote {arguments.path}; edit it, then solve it with cem-hpc run")


@_on_one_rank
def info(arguments: Namespace) -> None:
    print(describe(arguments.file, arguments.set))


@_on_one_rank
def plot(arguments: Namespace) -> None:
    from ..output import plots

    target = arguments.output or arguments.file.with_suffix(".png")
    if arguments.output is None and is_case(arguments.file):
        target = target.with_stem(f"{target.stem}-medium")  # the medium itself may be case.png
    files.check_outputs([target], [arguments.file])
    options = (arguments.what, arguments.load, arguments.slice, arguments.element, arguments.mode)
    plots.draw(
        arguments.file, target, plots.Request(*options, time=arguments.time, probe=arguments.probe)
    )
    print(f"wrote {target}")


@_on_one_rank
def export(arguments: Namespace) -> None:
    target = arguments.output or arguments.file.with_suffix(".vtkhdf")
    files.check_outputs([target], [arguments.file])
    if target.suffix.lower() in (".vtkhdf", ".hdf"):
        vtk.export(arguments.file, target)
    elif target.suffix.lower() == ".csv" and hdf5.kind_of(arguments.file) == sensitivity_file.KIND:
        export_data(arguments.file, target)
    elif target.suffix.lower() == ".csv":
        with hdf5.reading(arguments.file, "solution") as (file, header):
            inputs.protect(header, arguments.file, target)
            StoredFields(file, header).check_all()
        if "side_fluxes" not in header["loads"][0]:
            raise InputError(f"{arguments.file} was saved from Python, and holds no side fluxes")
        write_readings(target, header)
    else:
        raise InputError(f"cannot export to {target}: its name must end in .vtkhdf, .hdf or .csv")
    print(f"wrote {target}")
