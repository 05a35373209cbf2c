"""What the offline stage makes and the online stage starts from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from ...case.loads import CheckedLoad
from ...discrete.operator import FineOperator
from ...grid import Index
from ..elements.modes import Modes, smallest_dropped
from .galerkin_matrix import GalerkinMatrix
from .numbering import CoarseNumbering
from .settings import Settings
from .stored_correctors import StoredCorrectors

_Element = TypeVar("_Element", bound=Modes)


@dataclass(eq=False)
class Space:
    """Basis functions, as traces on this rank's elements, and their Galerkin matrix."""

    reach: int
    #: Per element, a row for each function within `reach`, on the trace that the element owns.
    traces: dict[Index, np.ndarray]
    matrix: GalerkinMatrix


@dataclass(eq=False)
class Basis(Generic[_Element]):
    """This rank's share of a multiscale basis, with the case that it was built for."""

    operator: FineOperator
    settings: Settings
    elements: Mapping[Index, _Element]
    numbering: CoarseNumbering
    functions: Space | None  # None for a basis without patches
    correctors: StoredCorrectors
    loads: list[CheckedLoad]
    probes: tuple[Any, ...] = ()
    case_text: str = ""
    time: dict[str, Any] = field(default_factory=dict)  # as `Case.time`

    @property
    def space(self) -> Space:
        assert self.functions is not None
        return self.functions

    def summary(self) -> dict[str, Any]:
        """The method and the sizes, as reports and files give them. Collective."""
        layout = self.operator.layout
        last = (element.eigenvalues[-2] for element in self.elements.values() if element.modes)
        kept = float(layout.team.max(max(last, default=0.0)))
        dropped = smallest_dropped(self.elements, layout.team)
        return {
            "method": self.settings.table(),
            "elements": list(layout.coarse.counts),
            "modes_min": self.numbering.fewest,
            "modes_max": self.numbering.most,
            "fine_dofs": self.operator.values_of(layout.grid.box).size,
            "coarse_dofs": self.numbering.total,
            "lambda_kept_max": kept,
            "lambda_dropped_min": dropped if math.isfinite(dropped) else None,
        }

    def destroy(self) -> None:
        if self.functions is not None:
            self.functions.matrix.petsc.destroy()
