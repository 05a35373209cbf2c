"""A slab: the cross-section of a patch, one element thick, condensed onto its two planes.

The patches along a line of elements are stacks of the same slabs, so each slab is eliminated
once for all `2 × layers + 1` patches that contain it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..elements.condensed import check_pivots
from ..elements.shapes import shape_of
from ..grid import Box, Index


class SlabKey(NamedTuple):
    """All that the numbering of a slab's nodes depends on."""

    widths: tuple[Index, ...]  # per axis, the cells of each element
    at_boundary: tuple[tuple[bool, bool], ...]  # per axis, whether each end is the domain's
    axis: int
    has_planes: bool  # False if patches are one element thick, and so vanish on the planes


class SlabNumbering:
    """Numbers the skeleton nodes of a slab: inner ones, the lower plane, the upper plane.

    Nodes where the patches vanish all get the number `size`.
    """

    def __init__(self, key: SlabKey) -> None:
        edges = [np.cumsum([0, *widths]) for widths in key.widths]
        lines = np.ix_(*(np.arange(edge[-1] + 1) for edge in edges))
        skeleton = cut = np.zeros([line.size for line in lines], bool)
        planes = []
        for axis, (line, edge) in enumerate(zip(lines, edges, strict=True)):
            skeleton = skeleton | np.isin(line, edge)
            for level, at_boundary in zip((0, edge[-1]), key.at_boundary[axis], strict=True):
                face = (line == level) & (not at_boundary)
                if axis == key.axis and key.has_planes:
                    planes.append(face)
                else:
                    cut = cut | face
        lower, upper = (face & ~cut for face in planes or (cut, cut))
        groups = (skeleton & ~cut & ~lower & ~upper, lower, upper)
        self.inner, self.lower, self.upper = (int(group.sum()) for group in groups)
        self.size = self.inner + self.lower + self.upper
        numbers = np.full(skeleton.shape, self.size)
        starts: Index = (0, self.inner, self.inner + self.lower)
        for group, start in zip(groups, starts, strict=True):
            numbers[group] = start + np.arange(np.count_nonzero(group))

        #: For each element, in C order, the numbers of its rim nodes.
        self.rims = []
        for ends in itertools.product(*map(itertools.pairwise, edges)):
            cells = Box(*zip(*ends, strict=True))
            self.rims.append(numbers[cells.nodes.slices].ravel()[shape_of(cells.shape).rim])
        self._entries = np.concatenate(
            [(rim[:, None] * (self.size + 1) + rim).ravel() for rim in self.rims]
        )

    def assemble(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        values = np.concatenate([matrix.ravel() for matrix in matrices])
        summed = np.bincount(self._entries, values, (self.size + 1) ** 2)
        return summed.reshape(self.size + 1, -1)[:-1, :-1]


class Slab:
    """The factored slab, and the patch solutions that have passed through it.

    Functions are rows. Their values on the planes are collected as the patches are solved, and
    those on the inner nodes are then recovered for all patches at once.
    """

    def __init__(self, numbering: SlabNumbering, matrices: Sequence[np.ndarray], name: str) -> None:
        self.numbering = numbering
        self._collected: list[tuple[np.ndarray, slice, np.ndarray]] = []
        inner = numbering.inner
        matrix = numbering.assemble(matrices) if numbering.size else np.zeros((0, 0))
        self._factor = matrix[:inner, :inner]
        if inner:
            self._factor, info = lapack.dpotrf(self._factor.T, lower=True, clean=False)
            check_pivots(info, name)
        self._coupling = self._divide(matrix[inner:, :inner], transposed=True)
        #: The Schur complement on the lower and the upper plane.
        self.schur = matrix[inner:, inner:] - self._coupling @ self._coupling.T

    def _divide(self, rows: np.ndarray, *, transposed: bool) -> np.ndarray:
        """`rows L⁻ᵀ` or `rows L⁻¹`, with the Cholesky factor `L` of the inner nodes."""
        if not rows.size:
            return np.zeros(rows.shape)
        return blas.dtrsm(1.0, self._factor, rows.T, lower=True, trans_a=not transposed).T

    def condense(self, ids: np.ndarray, position: int, rim_loads: np.ndarray) -> np.ndarray:
        """Take loads on the rim of the element at `position`; return them on the planes."""
        inner = self.numbering.inner
        loads = np.zeros((len(ids), self.numbering.size + 1))
        loads[:, self.numbering.rims[position]] = rim_loads
        halfway = self._divide(loads[:, :inner], transposed=True)
        self._collected.append((ids, slice(0, inner), halfway))
        return loads[:, inner:-1] - halfway @ self._coupling.T

    def collect(self, ids: np.ndarray, values: np.ndarray, *, from_lower: bool) -> None:
        """Note values on consecutive planes, beginning with the lower or with the upper one."""
        start = self.numbering.inner + (0 if from_lower else self.numbering.lower)
        self._collected.append((ids, slice(start, start + values.shape[1]), values))

    def finish(self) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """The functions collected, and their summed values on each element's rim."""
        inner = self.numbering.inner
        ids = np.unique(np.concatenate([entry[0] for entry in self._collected]))
        values = np.zeros((len(ids), self.numbering.size + 1))
        for some, nodes, part in self._collected:
            values[np.searchsorted(ids, some), nodes] += part
        remainder = values[:, :inner] - values[:, inner:-1] @ self._coupling
        values[:, :inner] = self._divide(remainder, transposed=False)
        return ids, (values.take(rim, axis=1) for rim in self.numbering.rims)
