"""The solver's rough modes: the content of a spectral basis, and the cycle's coarse space."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...case.method import SPECTRAL
from ...discrete.operator import FineOperator
from ...grid import Index
from ...parallel.partition import CoarseGrid
from ...solvers.modes import ElementModes, Selection, element_modes
from ...solvers.solver import sufficient_eigenvalue
from ..elements.modes import Modes
from .kinds import KINDS
from .settings import Settings

_POOR = 0.03  # the smallest eigenvalue dropped; below this, a channel is missing and CG would crawl
_SLACK, _LEAST_THRESHOLD = 1.5, 0.1  # for the modes of a cycle that only estimates


@dataclass(frozen=True, eq=False)
class PackedElements(Mapping[Index, Any]):
    """Packed modes that read as a `Modes` for each element, which is how files hold them."""

    packed: ElementModes

    def __getitem__(self, index: Index) -> PackedElement:
        box, number = self.packed.lattice.elements, 0
        for i, start, stop in zip(index, box.lo, box.hi, strict=True):
            if not start <= i < stop:
                raise KeyError(index)
            number = number * (stop - start) + i - start
        return PackedElement(self.packed, number, index)

    def __iter__(self) -> Iterator[Index]:
        return iter(self.packed.lattice.elements)

    def __len__(self) -> int:
        return self.packed.lattice.elements.size


@dataclass(eq=False)
class PackedElement:
    """It has the members of a `Modes`, and unpacks each when it is asked for."""

    packed: ElementModes
    number: int  # of its block
    index: Index

    ARRAYS = Modes.ARRAYS

    @property
    def modes(self) -> int:
        table = self.packed.vectors.table
        return int(table[self.number + 1, 1] - table[self.number, 1])

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.packed.eigenvalues_of(self.number)

    @property
    def eigenvectors(self) -> np.ndarray:
        return self.packed.vectors_of(self.number, self.packed.lattice.coarse.cells_of(self.index))


def packed(operator: FineOperator, elements: Mapping[Index, Modes]) -> ElementModes:
    """The modes of all this rank's `elements`, as the solver takes them. Collective."""
    if isinstance(elements, PackedElements):
        return elements.packed
    return _modes(operator, Selection(None, 0.0, 0), elements)


def modes_for_cycle(
    operator: FineOperator,
    settings: Settings,
    own: ElementModes | None = None,
    for_estimates: bool = False,
) -> ElementModes:
    """A spectral basis's `own` modes, unless a count has cut off a channel. Collective.

    Then, and for the other bases, they are computed with the automatic settings.
    """
    dropped = None if own is None else float(operator.team.min(own.dropped.min(initial=math.inf)))
    if selection := selection_for_cycle(operator.layout.coarse, settings, dropped, for_estimates):
        return _modes(operator, selection, {})
    assert own is not None
    return own


def selection_for_cycle(
    coarse: CoarseGrid, settings: Settings, dropped: float | None, for_estimates: bool = False
) -> Selection | None:
    """The modes that the cycle must compute, or None if a spectral basis's own will do.

    Only such a basis gives `dropped`, the smallest eigenvalue that it leaves out. A cycle that is
    only `for_estimates` takes a step or two, so modes that hasten the later steps do not pay.
    """
    most = KINDS[SPECTRAL].most_modes(coarse)
    is_uncut = not settings.modes and settings.max_modes >= most
    if dropped is not None and (is_uncut or dropped >= _POOR):
        return None
    dim = coarse.grid.dim
    threshold = settings.kind.threshold[dim]
    if for_estimates:
        enough = _SLACK * sufficient_eigenvalue(max(coarse.block), dim)
        threshold = min(threshold, max(enough, _LEAST_THRESHOLD))
    return Selection(None, threshold, most)


def _modes(
    operator: FineOperator, selection: Selection, known: Mapping[Index, Modes]
) -> ElementModes:
    lattice = operator.lattice
    with operator.team.together():
        return element_modes(lattice, selection, known)
