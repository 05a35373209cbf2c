"""The lowest eigenvectors of an element."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...grid import Index
from ...parallel.team import Team
from .shapes import ElementShape, shape_of


@dataclass(frozen=True, eq=False)
class Modes:
    cells: Index
    eigenvalues: np.ndarray  # `(modes + 1,)`: the last is the first one dropped
    eigenvectors: np.ndarray  # `Φ`, `(nodes, modes)`

    #: The fields after `cells`, which checkpoints and messages carry.
    ARRAYS: ClassVar[tuple[str, ...]] = ("eigenvalues", "eigenvectors")

    @property
    def shape(self) -> ElementShape:
        return shape_of(self.cells)

    @property
    def modes(self) -> int:
        return self.eigenvectors.shape[1]


def smallest_dropped(elements: Mapping[Index, Modes], team: Team) -> float:
    """The smallest eigenvalue that the modes leave out. Collective."""
    values = (element.eigenvalues[-1] for element in elements.values())
    return float(team.min(min(values, default=math.inf)))
