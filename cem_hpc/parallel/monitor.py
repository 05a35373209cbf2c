"""Time per phase, progress and memory."""

from __future__ import annotations

import contextlib
import resource
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from tqdm import tqdm

from . import notices
from .team import Team

_SECONDS_BETWEEN_LINES = 10.0
_SLOW_SECONDS = 1.0  # a quicker step ends without a word
_ELEMENTS = "elements"


class Step(Protocol):
    def __call__(self, n: int = 1, /) -> object: ...


class Monitor:
    """Times phases, each without those nested in it. Rank 0 shows progress if `verbose`."""

    def __init__(self, team: Team, verbose: bool = False) -> None:
        self._team = team
        notices.speak_if(team.rank == 0)
        self._shown = verbose and team.rank == 0
        #: The time that this rank has spent in each phase.
        self.own_seconds: dict[str, float] = {}
        self._open: list[str] = []
        self._started = self._mark = time.perf_counter()
        self.work_seconds = 0.0  # processor time in the loops over this rank's elements

    def say(self, text: str) -> None:
        if self._shown:
            print_above_bars(text)

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """All ranks must enter the same phases."""
        self._charge()
        self._open.append(name)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def _charge(self) -> None:
        now = time.perf_counter()
        if self._open:
            name = self._open[-1]
            self.own_seconds[name] = self.own_seconds.get(name, 0.0) + now - self._mark
        self._mark = now

    @contextlib.contextmanager
    def announce(self, label: str) -> Iterator[None]:
        """A long step without a count. Say that it begins, and how long it took if it was slow."""
        started = time.perf_counter()
        self.say(f"{label} ...")
        yield
        self._say_done(label, started)

    @contextlib.contextmanager
    def progress(self, label: str, total: int, unit: str = _ELEMENTS) -> Iterator[Step]:
        """A loop over `total` things on this rank: a bar on a terminal, plain lines elsewhere.

        `step(n)` says that `n` more are done. Only a loop over elements adds to `work_seconds`.
        """
        started = last = time.perf_counter()
        processor = time.process_time()
        done = 0

        def plain_step(n: int = 1) -> None:
            nonlocal done, last
            done += n
            if done < total and time.perf_counter() - last > _SECONDS_BETWEEN_LINES:
                last = time.perf_counter()
                self.say(f"{label}: {done:,} of {total:,} {unit} after {last - started:.0f} s")

        if self._shown and sys.stderr.isatty():
            # The loads of a batch finish together, and the bar must not stay at the first of them.
            pace = {} if unit == _ELEMENTS else {"mininterval": 0, "miniters": 1, "smoothing": 0}
            with tqdm(total=total, desc=label, unit=f" {unit}", leave=False, **pace) as bar:
                yield bar.update
        else:
            yield plain_step
        if unit == _ELEMENTS:
            self.work_seconds += time.process_time() - processor
        self._say_done(label, started)

    def _say_done(self, label: str, started: float) -> None:
        if (seconds := time.perf_counter() - started) >= _SLOW_SECONDS:
            self.say(f"{label}: done in {seconds:.1f} s")

    def seconds(self) -> dict[str, float]:
        """The slowest rank's time in each phase so far, and in total. Collective."""
        mine = {**self.own_seconds, "total": time.perf_counter() - self._started}
        return dict(zip(mine, self._team.max(list(mine.values())).tolist(), strict=True))


def print_above_bars(text: str) -> None:
    """Print a line to standard error, where a progress bar may be in the way."""
    with tqdm.external_write_mode(sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext():
        print(text, file=sys.stderr, flush=True)


def peak_rss_mb() -> float:
    """The most memory that this process has held."""
    # Linux carries ru_maxrss over from the parent process, which may have been larger.
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
