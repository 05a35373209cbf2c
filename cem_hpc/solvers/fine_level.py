"""The finest level: a network's stencil, and its incomplete Cholesky factor IC(0).

Vectors have the stencil's rows and are consistent. Ranks overlap as on the coarse levels, by the
planes of points that they share anyway: the upper rank eliminates such a plane ahead of its own.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import GUARD, call, do
from ..parallel.team import Team
from .blocks.blocks import Blocks
from .cycle import summed_products
from .network.lattice import offsets, slot_of
from .network.network import Network

_ROUNDING = 1e-14  # in a cube of Q1, this is all that links the nodes along an edge


@dataclass(frozen=True, eq=False)
class FineMatrix:
    """`unit` times a network's matrix, in one precision. It is a `cycle.Matrix`."""

    network: Network
    unit: float
    links: np.ndarray
    ties: np.ndarray
    diagonal: np.ndarray
    counted: np.ndarray  # per row, whether it has an unknown that is this rank's own

    @property
    def team(self) -> Team:
        return self.network.team

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (*self.network.stencil.pattern, self.links, self.ties)

    def residual(self, b: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        call("residual", *self.arguments, self.counted.view(np.uint8), b, x, out)
        self.network.border.halo.add(out)

    def new_direction(
        self, beta: np.ndarray, z: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        curvature, reach = np.empty(len(beta)), self.network.stencil.reach
        do(curvature.fill, 0.0)
        call("new_direction", *self.arguments, reach, beta, z, p, q, curvature)
        self.network.border.halo.add(q)
        return self.team.add_up(curvature)

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return summed_products(a, b, self.counted, self.team)

    def correct(self, prolongation: Blocks, coefficients: np.ndarray, x: np.ndarray) -> None:
        # The sum over the ranks must count `x` once, so only a row's owner keeps it.
        call("clear_rows", len(foreign := self.network.border.foreign), foreign, x)
        prolongation.prolong(coefficients, x)
        self.network.border.halo.add(x)

    def vector(self, values: np.ndarray) -> np.ndarray:
        return self.network.border.halo.add(values.astype(self.ties.dtype)[:, None])


def fine_matrix(network: Network, dtype: Any) -> FineMatrix:
    """Collective."""
    stencil, border = network.stencil, network.border
    counted = stencil.on_rows(network.free)
    counted[border.foreign] = False
    diagonal = border.halo.add(stencil.diagonal()) * counted
    unit, links, ties = 1.0, stencil.links, stencil.ties
    if dtype == np.float32:
        # The entries are brought below 1 by a power of four, which costs no rounding.
        unit = 4.0 ** -math.ceil(math.log(float(network.team.max(diagonal.max())) or 1.0, 4))
        links, ties = (np.multiply(x, unit, out=np.empty(x.shape, dtype)) for x in (links, ties))
        diagonal *= unit
    return FineMatrix(network, unit, links, ties, diagonal, counted)


def border_residual(
    network: Network, matrix: tuple[Any, ...], counted: np.ndarray, b: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """On the border's rows, the sum over the ranks of `b - A x`, with `b` where it is `counted`."""
    rows = network.border.rows
    parts = np.empty((len(rows), x.shape[1]), x.dtype)
    if len(rows):
        call("residual_on", *matrix, counted.view(np.uint8), b, x, len(rows), rows, parts)
    return network.border.own_halo.add(parts)


@dataclass(frozen=True, eq=False)
class FineSmoother:
    """`M = (1 - E) D (1 - E)ᵀ`. It is a `cycle.Smoother`."""

    matrix: FineMatrix
    ratios: np.ndarray  # `E`, stored as the links are
    inverse: np.ndarray  # `D⁻¹`; zero on the rows that this rank does not count

    @property
    def is_monotone(self) -> bool:
        return not self.matrix.team.any(not self.ratios.min() > -_ROUNDING)

    def presmooth(self, b: np.ndarray, x: np.ndarray) -> None:
        network = self.matrix.network
        call("presmooth", *network.stencil.pattern, self.ratios, self.inverse, b, x)
        network.border.halo.add(x)

    def postsmooth(self, b: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
        network, matrix = self.matrix.network, self.matrix.arguments
        border = network.border
        residual = border_residual(network, matrix, self.matrix.counted, b, x)
        given = len(border.rows), border.rows, residual
        call("postsmooth", *matrix, self.ratios, self.inverse, *given, b, x, work)
        border.halo.add(x)  # on a foreign row, that adds our change to the owner's new value

    def damped(self, weight: float) -> FineSmoother:
        return dataclasses.replace(self, inverse=self.inverse * self.inverse.dtype.type(weight))


def factor_fine(matrix: FineMatrix, raised: np.ndarray) -> tuple[FineSmoother, np.ndarray]:
    """IC(0) with its diagonal `raised` by some share, and where a pivot was lost. Collective."""
    network, dtype = matrix.network, matrix.ties.dtype
    stencil, border = network.stencil, network.border
    on_border = len(border.rows), border.rows, border.own_halo.add(stencil.links[border.rows])
    pivots = matrix.diagonal / matrix.unit
    if network.team.any(raised.any()):
        pivots += raised * _across_lines(matrix)
    border.halo.add(pivots)
    free = stencil.on_rows(network.free).view(np.uint8)
    pattern = stencil.ends, free, _through(stencil.dim, stencil.has_diagonal_links)
    memory = 1 << stencil.reach.bit_length()
    recent = memory, np.empty((memory, stencil.links.shape[1]))
    ratios, lost = np.empty(stencil.links.shape, dtype), np.zeros(stencil.size, np.uint8)
    ratios[:GUARD] = ratios[-1] = 0.0
    given = (*stencil.pattern, stencil.links, *pattern, *on_border, *recent)
    call("factor_stencil", *given, ratios, pivots, lost)
    with np.errstate(over="ignore"):
        inverse = np.divide(1 / matrix.unit, pivots, np.zeros_like(pivots), where=matrix.counted)
        return FineSmoother(matrix, ratios, inverse.astype(dtype)), border.halo.add(lost > 0)


def _across_lines(matrix: FineMatrix) -> np.ndarray:
    """The diagonal without the links along the line axis. Collective.

    A repair raises only this part. In flat cells the whole diagonal is far larger, and raising it
    would leave the smoother blind to all that is constant along the lines.
    """
    stencil = matrix.network.stencil
    back = -np.eye(stencil.dim, dtype=int)[0]
    links = stencil.links[:, slot_of(back, stencil.has_diagonal_links)]
    along = links + np.bincount(stencil.rows_before(), links, stencil.size)
    diagonal = matrix.diagonal / matrix.unit
    return np.clip(diagonal - matrix.network.border.halo.add(along), 1e-12 * diagonal, diagonal)


@functools.cache
def _through(dim: int, diagonal: bool) -> np.ndarray:
    """For each two of a point's links, the slot of the link that joins their far ends, or -1."""
    steps = offsets(dim, diagonal)
    return np.array([[slot_of(a - b, diagonal) for b in steps] for a in steps], np.int64)
