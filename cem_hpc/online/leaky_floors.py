"""Warn where `u` falls below the floor of a leaky region, which then no longer leaks linearly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import advice
from ..discrete.findings import Finding
from ..discrete.solved_load import Answer
from ..discrete.terminals import Terminals
from ..discrete.volumes.boundary import VolumeTerminals

_ROUNDING = 1e-9


def of_answer(answer: Answer) -> Iterator[Finding]:
    def read(points: np.ndarray) -> np.ndarray:
        return answer.field.flat[points] + answer.boundary.offset

    return findings(answer.name, [answer.boundary], read, answer.operator.terminals)


def findings(
    name: str, boundary: Sequence[Any], read: Callable[[np.ndarray], Any], terminals: Terminals
) -> Iterator[Finding]:
    """`read` gives `u` at some flat points, with a row for each time. Collective."""
    if not isinstance(terminals, VolumeTerminals):
        return
    if not (given := [data.floors for data in boundary if data.floors is not None]):
        return
    outlets, floors = terminals.outlets, np.max(given, axis=0)
    own = np.flatnonzero(floors > -np.inf)
    depths = floors[own] - np.atleast_2d(read(outlets.points[own])).min(axis=0)
    depths *= depths > _ROUNDING * np.abs(floors[own])
    weights = depths > 0, depths * outlets.ties[own]
    counts, leaks = terminals.team.sum(
        np.array(
            [np.bincount(outlets.owners[own], x, len(terminals.names)) for x in weights], float
        )
    )
    for k in np.flatnonzero(counts):
        heads = advice.either("--set modflow.heads=FILE.hds", "heads=")
        yield Finding(
            name,
            leaks[k],
            f"in load '{name}', u falls below the floor of '{terminals.names[k]}' in "
            f"{counts[k]:.0f} cell(s), as beneath a river that loses contact. Its leak goes on "
            f"rising here, and is too high by up to {leaks[k]:.3g} in all. Give those cells an "
            f"inflow in place of a conductance; for a MODFLOW model, pass its heads with {heads}",
        )
