"""From condensed elements to basis functions and correctors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...discrete.fem.boundary_data import BoundaryData
from ...discrete.fem.operator import ElementOperator
from ...grid import Index
from ...parallel.monitor import Monitor
from ..basis.basis import Space
from ..basis.coarse_matrix import CoarseMatrix
from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..elements.condensation import Element
from .condensations import Condensations
from .journal import Journal
from .localize import localize, owned_part
from .seeds import basis_seeds, corrector_seeds, joined


@dataclass(frozen=True, eq=False)
class FunctionBuilder:
    """Makes basis functions and correctors from condensed elements, offline or online."""

    operator: ElementOperator
    elements: Mapping[Index, Element]
    numbering: CoarseNumbering
    settings: Settings

    def space(
        self,
        monitor: Monitor,
        data: Sequence[BoundaryData] = (),
        journal: Journal | None = None,
    ) -> tuple[Space, dict[Index, np.ndarray]]:
        """The basis, and from the same factorizations the correctors of `data`."""
        operator, elements, numbering = self.operator, self.elements, self.numbering
        layout, kind, reach = operator.layout, self.settings.kind, self.settings.reach
        corrector_ids = numbering.total + np.arange(len(data))

        def ids_on(index: Index) -> np.ndarray:
            return np.append(numbering.ids(layout.coarse.around(index, reach)), corrector_ids)

        with monitor.phase("patches"):
            seeds = joined(
                basis_seeds(kind, operator, elements, numbering),
                corrector_seeds(kind, operator, elements, data, numbering.total),
            )
            layers = self.settings.layers
            condensed = Condensations(operator, elements, layers, keep=True)
            traces = localize(layout, condensed, numbering, layers, seeds, ids_on, monitor, journal)
        with monitor.phase("coarse_matrix"):
            matrix = CoarseMatrix(layout, numbering, reach)
            matrix.assemble(
                (index, condensed[index].energies(rows[: len(rows) - len(data)]))
                for index, rows in traces.items()
                if numbering.modes[index]
            )
            del condensed
            correctors = {}
            for index in elements:
                owned = owned_part(layout, index, traces[index])
                traces[index], correctors[index] = np.split(owned, [len(owned) - len(data)])
        return Space(reach, traces, matrix), correctors

    def correctors(self, monitor: Monitor, data: Sequence[BoundaryData]) -> dict[Index, np.ndarray]:
        """Correctors alone. Only the patches where `data` has a seed are solved."""
        operator, ids = self.operator, np.arange(len(data))
        seeds = corrector_seeds(self.settings.kind, operator, self.elements, data, 0)
        layout, layers = operator.layout, self.settings.layers
        condensed = Condensations(operator, self.elements, layers, keep=False)
        traces = localize(layout, condensed, self.numbering, layers, seeds, lambda _: ids, monitor)
        return {index: owned_part(layout, index, rows) for index, rows in traces.items()}
