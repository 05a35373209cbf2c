"""What sensitivities are taken of: the probes, and which load is read by which of them."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import advice
from ..checks import is_list, whole_number
from ..errors import InputError, suggestion
from ..grid import Grid, probe_label
from .definition import Definition
from .domain import check_points
from .probes import check_mean, is_mean

KEYS = ("probes", "pairs")
FLOW, LEVEL = "flow", "level"
Point = Any  # a `Place`


@dataclass(frozen=True)
class Probe:
    """The value at a place, that less the value at a second one, or a terminal's flow or level."""

    points: tuple[Point, ...] = ()
    reads: str = ""  # `FLOW` or `LEVEL`
    terminal: str = ""

    def as_given(self) -> Any:
        if self.reads:
            return {self.reads: self.terminal}
        return self.points if self.points[1:] else self.points[0]

    def __str__(self) -> str:
        return " - ".join(map(probe_label, self.points)) or f"{self.reads}({self.terminal})"


def check_table(table: Mapping[str, Any], problem: Definition, loads: Sequence[str]) -> None:
    try:
        probes = check_probes(table["probes"], problem.grid, problem.part_counts)
        check_pairs(table.get("pairs"), loads, len(probes))
    except InputError as error:
        raise InputError(f"[sensitivities]: {error}") from None


def check_probes(probes: Any, grid: Grid, names: Collection[str]) -> tuple[Probe, ...]:
    """`names` are those of the sides and regions."""
    if not is_list(probes) or not len(probes):
        raise InputError(f"the probes must be a list of at least one, not {probes!r}")
    return tuple(_probe(entry, grid, names, k) for k, entry in enumerate(probes))


def _probe(entry: Any, grid: Grid, names: Collection[str], position: int) -> Probe:
    what = f"probe {position}"
    if is_mean(entry):
        return Probe((check_mean(entry, position, grid, names),))
    if isinstance(entry, Mapping) and list(entry) in ([FLOW], [LEVEL]):
        ((reads, name),) = entry.items()
        if not isinstance(name, str) or name not in names:
            hint = suggestion(str(name), list(names))
            raise InputError(f"{what}: there is no side or region {name!r}; {hint}")
        return Probe((), reads, name)
    if is_list(entry) and not any(map(is_list, entry)):
        return Probe(check_points([entry], grid, what))
    if is_list(entry) and len(entry) == 2:
        return Probe(check_points(entry, grid, what))
    raise InputError(
        f"{what} must be a point, a list of two points, {advice.table(mean='NAME')}, "
        f"{advice.table(flow='NAME')} or "
        f"{advice.table(level='NAME')}, not {entry!r}"
    )


def check_pairs(pairs: Any, loads: Sequence[str], probes: int) -> np.ndarray:
    """The positions of each datum's load and probe. None is all probes of each load in turn."""
    if pairs is None:
        return np.indices((len(loads), probes)).reshape(2, -1).T
    if not is_list(pairs) or not len(pairs) or not all(is_list(p) and len(p) == 2 for p in pairs):
        raise InputError("pairs must list at least one pair of a load and a probe, as in [[0, 1]]")
    positions, checked = {_composed(name): k for k, name in enumerate(loads)}, []
    for k, (load, probe) in enumerate(pairs):
        if isinstance(load, str) and _composed(load) not in positions:
            raise InputError(f"pair {k}: there is no load '{load}'; {suggestion(load, loads)}")
        load = positions[_composed(load)] if isinstance(load, str) else load
        for what, position, count in (("load", load, len(loads)), ("probe", probe, probes)):
            if whole_number(position, f"the {what} of pair {k}", 0) >= count:
                raise InputError(
                    f"pair {k} names {what} {position}, but the {what}s count from 0 to {count - 1}"
                )
        checked.append((load, probe))
    return np.array(checked, int)


def _composed(name: str) -> str:
    """An accent may be typed as part of its letter, or after it."""
    return unicodedata.normalize("NFC", name)
