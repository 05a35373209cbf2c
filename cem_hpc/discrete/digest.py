"""Checksums of distributed arrays that do not depend on how they are distributed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..grid import Box
from ..parallel.team import Team
from .share import Share


class Hasher:
    """The sum, modulo 2⁶⁴, of a hash of each value's bits and its place, over one `box`.

    `shape` is the whole array's. Any change to a single value changes the sum, and the sums over
    the pieces of an array add up to that of the whole.
    """

    def __init__(self, box: Box, shape: Sequence[int]) -> None:
        lines = [
            *map(np.arange, box.lo, np.add(box.lo, box.shape)),
            *map(np.arange, shape[len(box.lo) :]),
        ]
        place = np.ravel_multi_index(np.ix_(*lines), shape).astype(np.uint64)
        self._salt = place * np.uint64(0x9E3779B97F4A7C15)
        self.size = place.size

    def __call__(self, values: np.ndarray) -> int:
        return int(_mixed(values, self._salt).sum(dtype=np.uint64))


def _mixed(values: np.ndarray, salt: np.ndarray) -> np.ndarray:
    mixed = np.ascontiguousarray(values, float).view(np.uint64) + salt
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed ^= mixed >> np.uint64(31)
        mixed *= np.uint64(multiplier)
    return mixed


def rows_digest(table: np.ndarray, team: Team) -> int:
    """The checksum of all ranks' rows, in any order."""
    hashes = np.ones(len(table), np.uint64)
    for column in table.T:
        hashes = _mixed(column, hashes)
    return total_of([int(hashes.sum(dtype=np.uint64))], team)[0]


def total_of(hashes: Sequence[int], team: Team) -> list[int]:
    """Each of `hashes`, summed over the ranks."""
    # Halves are summed apart, since MPI does not promise that a sum wraps around.
    halves = team.sum(np.array([divmod(value, 2**32) for value in hashes], np.int64))
    return [(high * 2**32 + low) % 2**64 for high, low in halves.tolist()]


def digest(values: np.ndarray, box: Box, cells: Sequence[int], team: Team) -> int:
    """The checksum of an array on `cells`, of which this rank's `values` cover `box`."""
    return total_of([Hasher(box, (*cells, *values.shape[len(cells) :]))(values)], team)[0]


def subdomain_digest(subdomain: Share, team: Team) -> list[Any]:
    """All that defines the operator, in a form that JSON can hold."""
    grid = subdomain.grid
    arrays = [(subdomain.coefficient, subdomain.cells)]
    for faces in subdomain.faces.values():
        arrays += [(faces.part, faces.cells), (faces.robin, faces.cells)]
    # Equal cells from zero add nothing, so that the digests in older files still hold.
    is_plain = grid.has_equal_cells and not any(grid.origin)
    extras: list[Any] = []
    if subdomain.surfaces.patches:
        extras += [
            [list(patch) for patch in subdomain.surfaces.patches],
            rows_digest(subdomain.surfaces.table(), team),
        ]
    for values in (
        subdomain.face_factors,
        subdomain.owners,
        subdomain.capacity,
        subdomain.elevations,
    ):
        if values is not None:
            extras.append(digest(values, subdomain.cells, grid.cells, team))
    return [
        list(grid.cells),
        list(grid.size),
        *(() if is_plain else (grid.header()[key] for key in ("origin", "widths"))),
        *extras,
        [list(faces.kinds) for faces in subdomain.faces.values()],
        [digest(values, box, grid.cells, team) for values, box in arrays],
    ]
