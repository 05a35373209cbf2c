"""The kinds of basis. All that tells them apart is in this table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ...case.method import PAPER, SPECTRAL, STABILIZED
from ...parallel.partition import CoarseGrid


@dataclass(frozen=True)
class Kind:
    name: str
    #: Whether functions start from the modes made continuous, and correctors from data that is
    #: zero inside the box. They then hold the constants, and reach one ring beyond their patches.
    is_continuous: bool
    #: Whether the modes are condensed and grown into functions on patches, which answer a load
    #: in one Galerkin solve. Without patches they only precondition, so they may be rough.
    has_patches: bool
    #: The automatic settings, by dimension. docs/accuracy.md gives the errors that they reach.
    layers: Mapping[int, int]
    threshold: Mapping[int, float]
    max_modes: Mapping[int, int]
    #: An element keeps at most one mode for this many cells, or its modes would be dependent.
    cells_per_mode: int
    #: The cells of a block, from the grid's cells and dimension.
    block_cells: Callable[[int, int], float]
    #: How far a block's proportions follow the anisotropy: 1 is fully, and 0 leaves it a cube.
    shaping: float
    tolerance: float | None = None

    def most_modes(self, coarse: CoarseGrid, asked: int | None = None) -> int:
        """On any element."""
        room = math.prod(coarse.smallest) // self.cells_per_mode
        return min(asked or self.max_modes[coarse.grid.dim], max(room, 1))

    def describe(self, block: Sequence[int], layers: int, modes: object) -> str:
        """As in "paper basis, block 4 x 4, layers 2, modes 3"."""
        patches = f"layers {layers}, " if self.has_patches else ""
        return f"{self.name} basis, block {' x '.join(map(str, block))}, {patches}modes {modes}"


def _patch_block(cells: int, dim: int) -> float:
    """Larger grids get larger elements, which keeps the coarse system within a direct solver."""
    return min(max(cells**0.5 / 4, 16), 400) if dim == 2 else min(max(cells**0.5, 64), 600)


def _spectral_block(cells: int, dim: int) -> float:
    """Small elements save iterations, but each costs time to set up, which tells on huge grids."""
    return min(max(cells / 1e5, 64 if dim == 2 else 125), 512)


_STABILIZED = Kind(
    STABILIZED,
    is_continuous=True,
    has_patches=True,
    layers={2: 2, 3: 1},
    threshold={2: 1.0, 3: 0.4},
    max_modes={2: 16, 3: 32},
    cells_per_mode=4,
    block_cells=_patch_block,
    shaping=1.0,
)
_PAPER = dataclasses.replace(_STABILIZED, name=PAPER, is_continuous=False, layers={2: 4, 3: 3})
_SPECTRAL = Kind(
    SPECTRAL,
    is_continuous=True,
    has_patches=False,
    layers={2: 0, 3: 0},
    threshold={2: 1.0, 3: 0.1},
    max_modes={2: 64, 3: 64},
    cells_per_mode=2,
    block_cells=_spectral_block,
    shaping=0.3,  # the smoother cares for the cells across a block more than for their shape
    tolerance=1e-6,
)
KINDS = {kind.name: kind for kind in (_STABILIZED, _PAPER, _SPECTRAL)}
