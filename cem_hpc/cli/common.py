"""The steps that several commands share, and the time that their user waits."""

from __future__ import annotations

import contextlib
import math
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from .. import media
from ..case.case import Case
from ..case.reader import data_files, read_case
from ..errors import InputError
from ..grid import Grid
from ..multiscale.basis.basis import Basis
from ..output import report, summary
from ..parallel.memory import memory_per_rank
from ..parallel.monitor import Monitor
from ..parallel.stack import h5py
from ..parallel.team import Team
from ..storage import files

_ALWAYS_FITS = 2**26  # bytes
_SOLVER = "setting up the solver"
#: The stages, in the order in which the summary lists them.
_STAGES = ("starting", "reading", "offline", _SOLVER, "solving", "reference", "writing", "pictures")
#: The phases of a monitor that belong to one stage, wherever they occur.
_STAGE_OF_PHASE = {
    "read": "reading",
    "prepare": _SOLVER,
    "preconditioner": _SOLVER,
    "reference": "reference",
    "write": "writing",
}


class Wait:
    """A stopwatch on this rank's clock. Every second since `started` goes to exactly one stage."""

    def __init__(self, started: float) -> None:
        self._mark = started
        self._seconds: dict[str, float] = {}
        self.lap("starting")

    def lap(self, stage: str, monitor: Monitor | None = None) -> None:
        """Give `stage` the time since the last lap.

        The phases that `monitor` timed within this lap go to their own stages, if they have one.
        """
        now = time.perf_counter()
        rest, self._mark = now - self._mark, now
        for phase, seconds in monitor.own_seconds.items() if monitor else ():
            if phase in _STAGE_OF_PHASE:
                self._add(_STAGE_OF_PHASE[phase], seconds)
                rest -= seconds
        self._add(stage, rest)

    def _add(self, stage: str, seconds: float) -> None:
        self._seconds[stage] = self._seconds.get(stage, 0.0) + seconds

    def seconds(self) -> dict[str, float]:
        return {stage: self._seconds[stage] for stage in sorted(self._seconds, key=_STAGES.index)}


def begin(arguments: Namespace) -> tuple[Team, Monitor]:
    h5py.get_config()  # so that its import is not counted as the stage's time
    team = Team()
    return team, Monitor(team, not arguments.quiet)


def load_case(arguments: Namespace, team: Team, outputs: Sequence[Path | None]) -> Case:
    """Read the case, and refuse `outputs` that cannot be written or would replace its files."""
    with team.together():
        case = read_case(arguments.case, arguments.set)
    media.withdraw_scratch()
    check_outputs(team, outputs, [arguments.case, *data_files(case)])
    medium = case.problem.definition.medium
    # The offline stage has a fuller check, and a plan may be for a larger machine.
    if getattr(arguments, "command", None) not in ("run", "offline", "plan"):
        _check_room(math.prod(medium.shape), team)
    if isinstance(medium, media.CellView) and medium.files:
        line = _surveyed(medium, case.problem.definition.grid, team)
        if team.rank == 0 and not arguments.quiet:
            print(line, flush=True)
    return case


def _check_room(values: int, team: Team) -> None:
    needed, room = 8.0 * values / team.size, team.min(memory_per_rank(team))
    if needed > max(room, _ALWAYS_FITS):
        raise InputError(
            f"the medium alone needs {needed / 2**30:.3g} GiB of memory on each rank, but the "
            f"limit is {room / 2**30:.3g} GiB; use fewer cells, or more nodes"
        )


def _surveyed(medium: media.CellView, grid: Grid, team: Team) -> str:
    """Check all values of a medium file, a share on each rank, and say what it holds."""
    with team.together():
        low, high, zeros = medium.survey(team.rank, team.size)
    low, high, zeros = team.min(low), team.max(high), int(team.sum(zeros))
    facts = [f"{summary.times(grid.cells)} cells", f"size {summary.times(grid.size)}"]
    if high > 0:
        facts.append(f"values from {low:.6g} to {high:.6g}" if low < high else f"value {low:.6g}")
    if zeros:
        facts.append(f"inactive cells: {zeros:,} ({zeros / math.prod(grid.cells):.1%})")
    return f"read {medium.path} ({medium.format}): {', '.join(facts)}"


def protect(team: Team, outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """For `inputs` that come to light after the outputs were checked."""
    media.withdraw_scratch()
    with team.together():
        if team.rank == 0:
            files.check_distinct(outputs, inputs)


def finish(arguments: Namespace, team: Team, facts: dict[str, Any], lines: Iterable[str]) -> None:
    with team.together():
        if team.rank == 0 and arguments.report:
            report.write(arguments.report, facts)
    if team.rank == 0 and not arguments.quiet:
        for line in lines:
            print(line)


def check_outputs(
    team: Team, outputs: Sequence[Path | None], inputs: Sequence[Path | None]
) -> None:
    with team.together():
        if team.rank == 0:
            files.check_outputs(outputs, inputs)


@contextlib.contextmanager
def output_folder(folder: Path, team: Team) -> Iterator[None]:
    """Make the output folder, and take it away again if a failure leaves it empty."""
    made = [level for level in (folder, *folder.parents) if team.rank == 0 and not level.exists()]
    with team.together():
        try:
            if team.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {files.cause(error)}") from None
    try:
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            for level in made:
                level.rmdir()
        raise


def say_if_iterated(basis: Basis, what: str, monitor: Monitor) -> None:
    """For work that gains little or nothing from patches, where the basis has some."""
    if basis.settings.kind.has_patches:
        monitor.say(
            f"{what} iterated with the elements' modes, so the spectral basis would do in place "
            f"of the {basis.settings.basis} one, and is quicker to build"
        )
