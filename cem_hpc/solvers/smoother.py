"""The fine matrix on a rank's rows, and its incomplete Cholesky factor IC(0)."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from ..fem.operator import FineOperator
from ..fem.stencil import offsets, slot_of
from ..kernels.calls import call

# A link to another rank is missing from the factor. Without a part of it on the diagonal, a
# conductor that the ranks cut in two would oscillate under the smoother instead of settling.
CUT_SHARE = 0.25


class FineRows:
    """What the cycle needs of the operator, in double precision. Making it is collective.

    Each rank factors the rows that it owns, with all ranks' parts of their entries.
    """

    def __init__(self, operator: FineOperator) -> None:
        self.layout, self.team, self._shared = operator.layout, operator.team, operator.shared_rows
        self.stencil = stencil = operator.pinned_stencil()
        #: The rows that other ranks have too, and of these the ones that others own.
        self.border = np.unique(np.concatenate([np.zeros(0, np.int32), *self._shared.values()]))
        self._on_border = {
            rank: self.border.searchsorted(rows) for rank, rows in self._shared.items()
        }
        owned = np.zeros(stencil.row_of.shape, bool)
        owned[self.layout.owned_nodes.within(self.layout.nodes)] = True
        owned = stencil.on_rows(owned.ravel())
        self.foreign = self.border[~owned[self.border]]
        self._free = stencil.on_rows(~operator.fixed)
        self.kept = owned & self._free
        #: How far a row's last neighbour may lie ahead of it.
        self.reach = int((stencil.near.max(axis=1) - np.arange(stencil.size)).max()) + 2
        self.own_diagonal = self.total(stencil.diagonal()) * self.kept

    def total(self, additive: np.ndarray) -> np.ndarray:
        """Make an array with the stencil's rows consistent, in place."""
        self.layout.add_rows(additive, self._shared, self._shared)
        return additive

    def total_on_border(self, additive: np.ndarray) -> np.ndarray:
        """The same for an array with only the `border` rows."""
        self.layout.add_rows(additive, self._on_border, self._on_border)
        return additive

    def factor(self, raised: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`E` and `D` of `M = (1 - E) D (1 - E)ᵀ`, and the rows that lost their pivot."""
        stencil = self.stencil
        whole = dataclasses.replace(stencil, weights=self.total(stencil.weights.copy()))
        pivots = self.own_diagonal * (1 + raised)
        if self._shared:
            # The sum has brought in links that lead out of this rank's box, past the end of a line.
            whole.weights[self.border[stencil.ends[self.border] & 1 == 0], 0::3] = 0.0
            whole.weights[self.border[stencil.ends[self.border] & 2 == 0], 2::3] = 0.0
            cut = self.total(stencil.link_sums(self._free)) - whole.link_sums(self.kept)
            pivots += CUT_SHARE * np.maximum(cut, 0.0)
        broken = np.zeros(stencil.size, np.uint8)
        flags = (stencil.ends, self.kept.view(np.uint8), _through(stencil.row_of.ndim))
        call("factor_stencil", *stencil.pattern, *flags, whole.weights, pivots, broken)
        return whole.weights, np.where(self.kept, pivots, math.inf), broken > 0


@functools.cache
def _through(dim: int) -> np.ndarray:
    return np.array([[slot_of(a - b) for b in offsets(dim)] for a in offsets(dim)], np.int64)
