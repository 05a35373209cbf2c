"""A slab: the cross-section of a patch, one element thick, condensed onto its two planes.

The patches along a line of elements are stacks of the same slabs, so each slab is eliminated
once for all `2 × layers + 1` patches that contain it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .dissection import Dissection
from .fronts import Front, sum_front


class Slab:
    """The factored slab, and the patch solutions that have passed through it.

    Functions are columns. Their values on the planes are collected as the patches are solved, and
    those on the inner nodes are then recovered for all patches at once.
    """

    def __init__(self, dissection: Dissection, matrices: Sequence[np.ndarray], name: str) -> None:
        self._dissection = dissection
        self._collected: list[tuple[np.ndarray, int, np.ndarray]] = []
        self._fronts = []
        waiting = dict(enumerate(matrix.T for matrix in matrices))
        for source, step in enumerate(dissection.steps, len(matrices)):
            pivot, coupling, waiting[source] = sum_front(
                step.inner.stop - step.inner.start,
                len(step.outer),
                [(waiting.pop(part.source), part.rows, part.places) for part in step.summands],
            )
            self._fronts.append(Front(pivot, coupling, waiting[source], name))
        (schur,), split = waiting.values(), dissection.lower
        #: The Schur complement's blocks on the lower and the upper plane, as lower triangles.
        self.lower, self.upper = schur[:split, :split], schur[split:, split:]
        #: Its rows for the upper plane and columns for the lower one.
        self.across = schur[split:, :split]

    def condense(
        self, ids: np.ndarray, position: int, rim_loads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take loads on the rim of the element at `position`; return them on the two planes."""
        dissection = self._dissection
        loads = np.zeros((dissection.size + 1, len(ids)))
        loads[dissection.rims[position]] = rim_loads
        for step, front in zip(dissection.steps, self._fronts, strict=True):
            if position in step.elements:
                loads[step.outer] -= front.forward(loads[step.inner])
        self._collected.append((ids, 0, loads[: dissection.inner]))
        planes = loads[dissection.inner : -1]
        return planes[: dissection.lower], planes[dissection.lower :]

    def collect(self, ids: np.ndarray, values: np.ndarray, *, upper: bool) -> None:
        """Note values on the upper or the lower plane."""
        dissection = self._dissection
        self._collected.append((ids, dissection.inner + upper * dissection.lower, values))

    def finish(self) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """The functions collected, and their summed values on each element's rim."""
        dissection = self._dissection
        ids = np.unique(np.concatenate([entry[0] for entry in self._collected]))
        values = np.zeros((dissection.size + 1, len(ids)))
        for some, start, part in self._collected:
            values[start : start + len(part), as_slice(ids.searchsorted(some))] += part
        for step, front in zip(dissection.steps[::-1], self._fronts[::-1], strict=True):
            front.backward(values[step.inner], values.take(step.outer, axis=0))
        return ids, (values.take(rim, axis=0) for rim in dissection.rims)


def as_slice(ascending: np.ndarray) -> slice | np.ndarray:
    """Consecutive positions as a slice, which is the faster index."""
    first, last = ascending[0], ascending[-1]
    return slice(first, last + 1) if last - first + 1 == len(ascending) else ascending
