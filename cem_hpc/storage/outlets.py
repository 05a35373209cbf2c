"""The flows through the boundary of finite volumes, in a solution file. See docs/formats.md.

Volumes have no value on the boundary, so these flows cannot be worked out from `/u` alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..discrete.digest import Hasher
from ..discrete.volumes.operator import VolumeOperator
from ..grid import Box
from . import hdf5


class OutletRows:
    """This rank's rows of `/outlets`, and its columns of `/outflows`. Making it is collective."""

    def __init__(self, operator: VolumeOperator) -> None:
        surfaces, team = operator.outlets.surfaces, operator.team
        self._table = np.column_stack([surfaces.facing, surfaces.cells]).astype("<i4")
        starts = team.starts(len(surfaces)).tolist()
        self.rows, self.total = Box((starts[team.rank],), (starts[team.rank + 1],)), starts[-1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.total, self._table.shape[1]

    def checksum(self) -> int:
        return Hasher(self.rows, self.shape)(self._table)

    def write(self, file: Any) -> None:
        hdf5.put(file["outlets"], (*self.rows.lo, 0), self._table)
