"""The stabilized basis's boundary corrector on a few elements, where no such basis was built."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ...case.method import STABILIZED
from ...discrete.boundary import BoundaryValues
from ...discrete.operator import FineOperator
from ...grid import Box, Index
from ...parallel.monitor import Monitor
from ..basis.kinds import KINDS
from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..elements.condensation import Element
from ..elements.solver import ElementSolver
from ..elements.stiffness_and_weight import ElementMatrices
from .condensations import Condensations
from .loads import ElementLoads, Places, boundary_entries
from .localize import localize, owned_part
from .seeds import CorrectorSeeds


class OnElement(NamedTuple):
    """A function's owned trace, and the element that extends it to the interior."""

    trace: np.ndarray
    element: Element


class LocalCorrector:
    """For an operator on one rank. It solves only the elements and patches that it is asked about.

    The block and any count of `modes` are those of `settings`. The rest is automatic.
    """

    def __init__(self, operator: FineOperator, settings: Settings, data: BoundaryValues) -> None:
        kind, coarse, dim = KINDS[STABILIZED], operator.layout.coarse, operator.grid.dim
        self._operator, self._matrices = operator, ElementMatrices.of(operator)
        self._settings = dataclasses.replace(
            settings,
            basis=STABILIZED,
            layers=min(kind.layers[dim], max(coarse.counts)),
            threshold=kind.threshold[dim],
            max_modes=kind.most_modes(coarse),
        )
        self._solver = ElementSolver(self._matrices, self._settings.selection)
        self._elements: dict[Index, Element] = {}
        self._places = Places(operator.layout)
        self._entries = boundary_entries(self._places, operator, data, 0, smooth=False)

    def on(self, wanted: Box) -> dict[Index, OnElement]:
        """The corrector on the `wanted` elements. Those that it does not reach are left out."""
        operator, layout, layers = self._operator, self._operator.layout, self._settings.layers
        coarse, elements = layout.coarse, self._elements
        loads, near = ElementLoads(self._places, self._entries), wanted.grown(layers, coarse.counts)
        loads.spans = {index: span for index, span in loads.spans.items() if index in near}
        reached = {other for index in loads.spans for other in coarse.around(index, layers)}
        modes = np.zeros(coarse.counts, int)
        for index in reached:
            if index not in elements:
                elements[index] = self._solver.solve(self._solver.task(index))
            modes[index] = elements[index].modes
        traces = localize(
            layout,
            Condensations(operator, elements, layers, keep=False),
            CoarseNumbering(layout, modes, 0),
            layers,
            CorrectorSeeds(self._matrices, elements, loads),
            lambda _: np.arange(1),
            Monitor(layout.team),
        )
        return {
            index: OnElement(owned_part(layout, index, traces[index])[0], elements[index])
            for index in reached.intersection(wanted)
        }
