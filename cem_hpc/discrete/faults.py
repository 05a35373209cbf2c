"""Name the first faulty cell, alike on any number of ranks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import Box
from ..parallel.layout import Layout


def refuse(bad: Any, cells: Box, layout: Layout, fault: str, remedy: str = "") -> None:
    """Raise if any rank's mask `bad`, which covers its `cells`, is true anywhere. Collective."""
    count = int(layout.team.sum(np.count_nonzero(bad)))
    if not count:
        return
    shape = layout.grid.cells
    first = math.prod(shape)
    if bad.any():
        first = int(np.ravel_multi_index(tuple(np.argwhere(bad)[0] + cells.lo), shape))
    index = tuple(int(i) for i in np.unravel_index(int(layout.team.min(first)), shape))
    place = f"cell {index}" if count == 1 else f"{count} cells, first in cell {index}"
    raise InputError(f"{fault} in {place}{remedy}")
