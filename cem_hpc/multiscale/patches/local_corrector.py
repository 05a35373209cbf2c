"""The stabilized basis's boundary corrector on a few elements, where no such basis was built."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ...case.method import STABILIZED
from ...discrete.fem.boundary_data import BoundaryData
from ...discrete.fem.operator import ElementOperator
from ...grid import Box, Index
from ...parallel.monitor import Monitor
from ..basis.kinds import KINDS
from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..elements.condensation import Element
from ..elements.matrices import element_springs
from ..elements.solver import ElementSolver
from .condensations import Condensations
from .localize import localize, owned_part
from .seeds import corrector_seeds


class OnElement(NamedTuple):
    """A function's owned trace, and the element that extends it to the interior."""

    trace: np.ndarray
    element: Element


class LocalCorrector:
    """For an operator on one rank. It solves only the elements and patches that it is asked about.

    The block and any count of `modes` are those of `settings`. The rest is automatic.
    """

    def __init__(self, operator: ElementOperator, settings: Settings, data: BoundaryData) -> None:
        kind, coarse, dim = KINDS[STABILIZED], operator.layout.coarse, operator.grid.dim
        self._operator, self._data = operator, data
        self._settings = dataclasses.replace(
            settings,
            basis=STABILIZED,
            layers=min(kind.layers[dim], max(coarse.counts)),
            threshold=kind.threshold[dim],
            max_modes=kind.most_modes(coarse),
        )
        self._solver = ElementSolver(
            operator.subdomain, coarse, self._settings.selection, element_springs(operator)
        )
        self._elements: dict[Index, Element] = {}
        natural = np.zeros(operator.layout.nodes.shape)
        data.add_natural(natural, operator.layout.cells)
        self._has_data = (natural != 0) | (data.lift().reshape(natural.shape) != 0)

    def on(self, wanted: Box) -> dict[Index, OnElement]:
        """The corrector on the `wanted` elements. Those that it does not reach are left out."""
        operator, layout, layers = self._operator, self._operator.layout, self._settings.layers
        coarse, elements = layout.coarse, self._elements
        seeded = {
            index
            for index in wanted.grown(layers, coarse.counts)
            if self._has_data[coarse.cells_of(index).nodes.slices].any()
        }
        reached = {other for index in seeded for other in coarse.around(index, layers)}
        modes = np.zeros(coarse.counts, int)
        for index in reached:
            if index not in elements:
                elements[index] = self._solver.solve(self._solver.task(index))
            modes[index] = elements[index].modes
        seeds = corrector_seeds(self._settings.kind, operator, elements, [self._data], 0)
        traces = localize(
            layout,
            Condensations(operator, elements, layers, keep=False),
            CoarseNumbering(layout, modes, 0),
            layers,
            lambda index: seeds(index) if index in seeded else None,
            lambda _: np.arange(1),
            Monitor(layout.team),
        )
        return {
            index: OnElement(owned_part(layout, index, traces[index])[0], elements[index])
            for index in reached.intersection(wanted)
        }
