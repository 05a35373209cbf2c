"""The next level below a coarse matrix, from boxes of elements.

In each box the modes are made continuous within the box alone, and the lowest eigenvectors of
the box's own stiffness in their span are kept. The modes are orthonormal, so the mass is the
identity. Each further level does the same with boxes of boxes, in the span of the level above.

Every inclusion has a tiny eigenvalue, in boxes of any size. Once it lies within one member of a
box, the smoother settles it, and it is left behind: the levels would otherwise never shrink.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..basis.blocks import Blocks
from ..basis.continuous import ContinuousModes
from ..grid import Box, Index, ranges, split_evenly

_ACROSS = {2: 4, 3: 3}  # by dimension, the members of a box along each axis
# Eigenvectors below the threshold are all kept: without them, channels would be lost. Those up to
# ten times higher, such as the box's slopes, are kept while the level stays small.
_THRESHOLD, _WELCOME, _SHRINKING = 0.03, 10, 7
_SETTLED = 0.1  # a function's energy in the box, over the sum of its members' own energies


@dataclass(frozen=True, eq=False)
class Grouping:
    """This rank's unknowns on one level. They belong to boxes of elements, in C order."""

    modes: ContinuousModes
    edges: list[np.ndarray]  # per axis, the boxes' bounds in elements
    counts: np.ndarray  # of unknowns, per box
    span: sp.csr_matrix | None  # the unknowns in terms of the modes; None if they are the modes
    threshold: float  # for the level below

    @classmethod
    def of(cls, modes: ContinuousModes) -> Grouping:
        own = modes.layout.elements
        edges = [np.arange(a, a + n + 1) for a, n in zip(own.lo, own.shape, strict=True)]
        return cls(modes, edges, modes.numbering.modes.on(own), None, _THRESHOLD)

    def places(self) -> np.ndarray:
        """The centre of each unknown's box, as `(unknowns, d)`."""
        centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in self.edges), indexing="ij")
        return (
            np.stack(centres, -1).reshape(-1, len(self.edges)).repeat(self.counts.ravel(), axis=0)
        )

    def coarser(self, local: sp.csr_matrix) -> tuple[Grouping, Blocks]:
        """The next level and the prolongation from it, for this rank's rows of the matrix."""
        across, modes = _ACROSS[len(self.edges)], self.modes
        cuts = [split_evenly(n, across) for n in self.counts.shape]
        edges = [edge[cut] for edge, cut in zip(self.edges, cuts, strict=True)]
        counts = np.zeros([len(cut) - 1 for cut in cuts], int)
        first = self.counts.cumsum().reshape(self.counts.shape) - self.counts
        start = modes.numbering.first_row
        rows, vectors = [], []
        for index in Box.of(counts.shape):
            members, box = _piece(cuts, index), _piece(edges, index)
            own = ranges(first[members.slices].ravel(), self.counts[members.slices].ravel())
            if not len(own):
                continue
            matrix = modes.neumann_matrix(box)
            if self.span is not None:
                span = self.span[modes.numbering.rows(box) - start][:, own]
                matrix = span.T @ (matrix @ span)
            stiffness = matrix.toarray()
            lowest = _lowest(stiffness, self.threshold)
            if lowest.shape[1] > max(len(own) // _SHRINKING, 1):
                lowest = _unsettled(lowest, stiffness, local[own][:, own].toarray())
            rows.append(own)
            vectors.append(lowest)
            counts[index] = lowest.shape[1]
        blocks = Blocks.of(rows, vectors)
        step = blocks.matrix(int(self.counts.sum()))
        span = step if self.span is None else self.span @ step
        return Grouping(modes, edges, counts, span, self.threshold / across**2), blocks


def _piece(bounds: Sequence[Any], index: Index) -> Box:
    ends = [(int(edge[i]), int(edge[i + 1])) for edge, i in zip(bounds, index, strict=True)]
    return Box(*zip(*ends, strict=True))


def _lowest(matrix: np.ndarray, threshold: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    needed, welcome = values.searchsorted([threshold, _WELCOME * threshold])
    return vectors[:, : max(needed, min(welcome, len(values) // _SHRINKING), 1)].copy()


def _unsettled(vectors: np.ndarray, stiffness: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The part of the span of `vectors` whose energy is small beside that of its diagonal.

    `matrix` is the level's own, which also knows of a conductor that leaves the box. The result
    makes it diagonal, so that the next level sees each inclusion apart from such conductors.
    """
    diagonal = matrix.diagonal() + stiffness.diagonal()
    diagonal += 1e-13 * diagonal.max() or 1.0
    pencil = (vectors.T @ stiffness @ vectors, vectors.T * diagonal @ vectors)
    shares, weights = scipy.linalg.eigh(*pencil, check_finite=False)
    kept = vectors @ np.linalg.qr(weights[:, : max(shares.searchsorted(_SETTLED), 1)])[0]
    return kept @ np.linalg.eigh(kept.T @ matrix @ kept)[1]
