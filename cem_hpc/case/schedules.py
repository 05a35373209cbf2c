"""The times at which a history is reported, and the schedules of its loads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import check_tolerance, is_list, number
from ..errors import InputError
from ..media.text.series import read_series
from .maps import CellFile

#: Pairs of a time and the factor that holds from then on. Before the first time it is zero,
#: and of two pairs with one time the later counts.
Schedule = tuple[tuple[float, float], ...]
STEP: Schedule = ((0.0, 1.0),)
_SAME_TIME = 1e-12  # relative
LEAST_TOLERANCE = 1e-8


def check_history_tolerance(value: Any) -> None:
    check_tolerance(value)
    if value < LEAST_TOLERANCE:
        raise InputError(f"a history's tolerance must be {LEAST_TOLERANCE:g} or more")


def check_times(times: Any, what: str = "the times") -> np.ndarray:
    """A time may be repeated, as in the readings of two instruments."""
    if not is_list(times) or not len(times):
        raise InputError(f"{what} must be a list of one or more numbers, not {times!r}")
    values = np.array([number(time, f"each of {what}") for time in times])
    if values.min() < 0:
        raise InputError(f"{what} must not be negative, but one is {values.min():g}")
    if not (rises := np.diff(values) >= 0).all():
        k = rises.argmin()
        raise InputError(f"{what} must increase, but {values[k + 1]:g} follows {values[k]:g}")
    return values


def check_schedule(entries: Any, what: str) -> Schedule:
    if not is_list(entries) or not all(is_list(pair) and len(pair) == 2 for pair in entries):
        raise InputError(f"{what} must list pairs of a time and a factor, as in [[0, 1], [5, 0]]")
    times = check_times([pair[0] for pair in entries], f"the times in {what}")
    factors = [number(pair[1], f"a factor in {what}") for pair in entries]
    return tuple(zip(times.tolist(), factors, strict=True))


def read_schedule(entries: Any, what: str, files: list[Path]) -> Schedule:
    """Also from a table that names a file, which then joins the `files`."""
    if isinstance(entries, Mapping):
        entries = CellFile(entries, Path())
    if isinstance(entries, CellFile):
        try:
            path, entries = read_series(entries.table, entries.base)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        files.append(path)
        what = f"{what}, from {path},"
    return check_schedule(entries, what)


def split_levels(initial: Any, what: str) -> tuple[Any, dict[str, float]]:
    """An initial state without the `levels` of its wells, and those."""
    if not isinstance(initial, Mapping) or "levels" not in initial:
        return initial, {}
    if not isinstance(levels := initial["levels"], Mapping):
        raise InputError(f"the levels of {what} must be a table of wells' names and numbers")
    rest = {key: value for key, value in initial.items() if key != "levels"}
    return rest or None, {n: number(x, f"the level of '{n}' in {what}") for n, x in levels.items()}


class Timeline:
    """Some schedules, cut into phases in which all their factors are constant.

    A reported time on a switch ends the phase before it, since the switch has not yet acted.
    """

    def __init__(self, schedules: Sequence[Schedule], times: np.ndarray) -> None:
        starts = np.unique([0.0, *(time for schedule in schedules for time, _ in schedule)])
        factors = np.zeros((len(starts), len(schedules)))
        for column, schedule in zip(factors.T, schedules, strict=True):
            own, values = np.transpose(schedule)
            column[:] = np.append(0.0, values)[own.searchsorted(starts, "right")]
        kept = np.append(True, np.diff(factors, axis=0).any(axis=1))
        kept[1:] &= starts[1:] < times[-1] * (1 - _SAME_TIME)
        #: Each phase's start, and its factors.
        self.starts, self.factors = starts[kept], factors[kept]
        #: Each reported time's phase, and how long that has lasted by then.
        self.phases = np.maximum(self.starts.searchsorted(times * (1 - _SAME_TIME)) - 1, 0)
        self.times, self.lags = times, times - self.starts[self.phases]

    @property
    def reach(self) -> tuple[float, float]:
        """The shortest and the longest time for which a response to a switch must be right."""
        last = float(self.times[-1]) or 1.0
        return float(self.lags.min(where=self.lags > 0, initial=last)), last
