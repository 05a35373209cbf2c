"""Time per phase, progress and memory."""

from __future__ import annotations

import contextlib
import resource
import sys
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

from .team import Team

_SECONDS_BETWEEN_LINES = 10.0


class Monitor:
    """Times phases, each without those nested in it. Rank 0 shows progress if `verbose`."""

    def __init__(self, team: Team, verbose: bool = False) -> None:
        self._team = team
        self._shown = verbose and team.rank == 0
        self._seconds: dict[str, float] = {}
        self._open: list[str] = []
        self._started = self._mark = time.perf_counter()
        self.work_seconds = 0.0  # processor time in the loops over this rank's elements

    def say(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr, flush=True)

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
            self._seconds[name] = self._seconds.get(name, 0.0) + now - self._mark
        self._mark = now

    @contextlib.contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        """A loop of `total` steps on this rank: a bar on a terminal, plain lines elsewhere."""
        started = last = time.perf_counter()
        processor = time.process_time()
        done = 0

        def plain_step() -> None:
            nonlocal done, last
            done += 1
            if time.perf_counter() - last > _SECONDS_BETWEEN_LINES:
                last = time.perf_counter()
                self.say(f"{label}: {done / total:.0%} after {last - started:.0f} s")

        if self._shown and sys.stderr.isatty():
            with tqdm(total=total, desc=label, unit=" elements", leave=False) as bar:
                yield bar.update
        else:
            yield plain_step
        self.work_seconds += time.process_time() - processor
        self.say(f"{label}: done in {time.perf_counter() - started:.1f} s")

    def seconds(self) -> dict[str, float]:
        """The slowest rank's time in each phase so far, and in total. Collective."""
        mine = {**self._seconds, "total": time.perf_counter() - self._started}
        return dict(zip(mine, self._team.max(list(mine.values())).tolist(), strict=True))


def peak_rss_mb() -> float:
    """The most memory that this process has held."""
    # Linux carries ru_maxrss over from the parent process, which may have been larger.
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        for line in status:
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
