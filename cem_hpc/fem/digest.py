"""Checksums of distributed arrays that do not depend on how they are distributed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..grid import Box
from ..parallel.team import Team
from .subdomain import Subdomain


def digest(values: np.ndarray, box: Box, cells: Sequence[int], team: Team) -> int:
    """The sum, modulo 2⁶⁴, of a hash of each value and its place. `values` covers `box`."""
    shape = (*cells, *values.shape[len(cells) :])
    lines = [
        *map(np.arange, box.lo, np.add(box.lo, box.shape)),
        *map(np.arange, shape[len(cells) :]),
    ]
    place = np.ravel_multi_index(np.ix_(*lines), shape).astype(np.uint64)
    mixed = np.ascontiguousarray(values, float).view(np.uint64) + place * np.uint64(
        0x9E3779B97F4A7C15
    )
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed ^= mixed >> np.uint64(31)
        mixed *= np.uint64(multiplier)
    # Halves are summed apart, since MPI does not promise that a sum wraps around.
    high, low = team.sum(np.array(divmod(int(mixed.sum(dtype=np.uint64)), 2**32), np.int64))
    return (int(high) * 2**32 + int(low)) % 2**64


def subdomain_digest(subdomain: Subdomain, team: Team) -> list[Any]:
    """All that defines the operator, in a form that JSON can hold."""
    grid = subdomain.grid
    arrays = [(subdomain.coefficient, subdomain.cells)]
    for faces in subdomain.faces.values():
        arrays += [(faces.part, faces.cells), (faces.robin, faces.cells)]
    return [
        list(grid.cells),
        list(grid.size),
        [list(faces.kinds) for faces in subdomain.faces.values()],
        [digest(values, box, grid.cells, team) for values, box in arrays],
    ]
