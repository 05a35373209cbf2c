"""What the commands do with a case that has `[time]`."""

from __future__ import annotations

import contextlib
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..case.loads import CheckedLoad
from ..case.schedules import STEP, Timeline
from ..errors import InputError, InputWarning
from ..multiscale.basis.batches import HistorySizes
from ..online.pipeline import OnlineStage
from ..parallel.monitor import Monitor
from ..parallel.team import Team
from ..storage.solution_file import writing_solutions
from ..studies.transient.krylov import expected_vectors
from ..studies.transient.pipeline import Request, evolve
from .common import check_outputs, output_folder


def sizes_of(time: Mapping[str, Any], loads: Sequence[CheckedLoad]) -> HistorySizes:
    """It refuses a range of times that is too wide, and needs no basis to do so."""
    request = Request(**time)
    groups = [
        [part for load in own for part in load.by_schedule()] for own in request.groups(loads)
    ]
    schedules = [[load.schedule or STEP for load in group] for group in groups if group]
    reaches = [Timeline(own, request.times).reach for own in schedules or [[STEP]]]
    firsts, lasts = zip(*reaches, strict=True)
    return HistorySizes(
        total=max(len(groups), 1),
        times=len(request.times),
        inputs=max([1, *map(len, groups)]) + (request.initial is not None),
        vectors=expected_vectors(min(firsts), max(lasts), request.tolerance),
        rated=len({name for load in loads for name in load.rates}),
    )


def request_of(
    time: Mapping[str, Any], has_capacity: bool, loads: Sequence[CheckedLoad], arguments: Namespace
) -> Request | None:
    """What `time` and the flags ask for, checked; None for steady answers."""
    if not time:
        if arguments.compact:
            raise InputError("--compact saves histories, so it needs a [time] table")
        if has_capacity:
            warnings.warn(
                "the capacity is not applied, as these are steady answers: add a [time] table to "
                "the case or the loads file, or leave [capacity] out",
                InputWarning,
                stacklevel=1,
            )
        return None
    if not has_capacity:
        raise InputError("[time] needs a capacity: add [capacity] to the case, and build it again")
    if arguments.reference or not arguments.estimate:
        raise InputError(
            f"{'--reference' if arguments.reference else '--no-estimate'} is for steady answers. "
            "A history is solved on the fine grid, until its estimate meets --tolerance"
        )
    if arguments.tolerance is not None:
        time = {**time, "tolerance": arguments.tolerance}
    sizes_of(time, loads)
    return Request(**time)


@contextlib.contextmanager
def compact_files(
    folder: Path | None,
    request: Request | None,
    loads: Sequence[CheckedLoad],
    team: Team,
    others: Sequence[Path | None],
) -> Iterator[list[Path]]:
    """A file for each history's compact model, which is none of the `others`.

    They are numbered, since a load's name may be any text.
    """
    if folder is None or request is None:
        yield []
        return
    paths = [folder / f"history{k}.npz" for k in range(len(request.groups(loads)))]
    with output_folder(folder, team):
        check_outputs(team, paths, others)
        yield paths


def evolve_into(
    path: Path | None,
    models: Sequence[Path],
    stage: OnlineStage,
    loads: Sequence[CheckedLoad],
    request: Request,
    flux: bool,
    monitor: Monitor,
) -> list[dict[str, Any]]:
    """Write each field as it is made, and the compact `models`. Returns the report's `loads`."""
    team, count, times = stage.operator.team, len(request.groups(loads)), request.times
    entries: list[dict[str, Any]] = []
    with contextlib.ExitStack() as closing:
        writer = None
        if path is not None:
            with monitor.phase("write"):
                writing = writing_solutions(
                    path, stage.operator, count, error=False, flux=flux, times=times
                )
                writer = closing.enter_context(writing)
        step = closing.enter_context(monitor.progress("histories", count, unit="histories"))
        for evolution in evolve(
            stage.system_for(loads), loads, request, monitor, stage.basis.loads
        ):
            with monitor.phase("readings"):
                compact = evolution.compact(stage.basis.probes)
                entry = evolution.entry(compact)
            with monitor.phase("write"):
                with team.together():
                    if team.rank == 0 and models:
                        compact.save(models[len(entries)])
                if writer is not None:
                    with monitor.progress("fields", len(times), unit="times") as written:
                        writer.add_history(entry, evolution.answers(written))
            entries.append(entry)
            del evolution  # its fields would stay while the next batch is built
            step()
        if writer is not None:
            with monitor.phase("write"):
                writer.publish(stage.provenance)
    return entries
