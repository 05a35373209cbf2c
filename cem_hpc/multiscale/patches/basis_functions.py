"""From condensed elements to basis functions and correctors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...discrete.operator import FineOperator
from ...grid import Index
from ...parallel.monitor import Monitor
from ..basis.basis import Space
from ..basis.galerkin_matrix import GalerkinMatrix
from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..basis.stored_correctors import Part, StoredCorrectors
from ..elements.condensation import Condensed, Element
from .condensations import Condensations
from .journal import Journal
from .loads import ElementLoads
from .localize import localize, owned_part
from .seeds import CorrectorSeeds, basis_seeds, joined

_NONE = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class FunctionBuilder:
    """Makes basis functions and correctors, offline or online. Its methods are collective."""

    operator: FineOperator
    elements: Mapping[Index, Element]
    numbering: CoarseNumbering
    settings: Settings

    def space(
        self,
        monitor: Monitor,
        stored: StoredCorrectors,
        loads: ElementLoads,
        journal: Journal | None = None,
    ) -> Space:
        """The basis. From the same factorizations, `stored` gets the correctors of its `loads`."""
        operator, elements, numbering = self.operator, self.elements, self.numbering
        layout, reach, layers = operator.layout, self.settings.reach, self.settings.layers

        def ids_on(index: Index) -> np.ndarray:
            own, others = numbering.ids_around(index, reach), reaching(index)
            return np.append(own, numbering.total + others) if len(others) else own

        with monitor.phase("patches"):
            condensed = Condensations(operator, elements, layers, keep=True)
            carried, reaching = self._seeds(condensed, loads, numbering.total)
            own = basis_seeds(self.settings.kind, operator, elements, numbering, condensed.matrices)
            seeds = joined(own, carried)
            traces = localize(layout, condensed, numbering, layers, seeds, ids_on, monitor, journal)
            sums = np.zeros((stored.count - stored.first_terminal,) * 2)
            for index in elements:
                if len(ids := reaching(index)):
                    traces[index], rows = np.split(traces[index], [-len(ids)])
                    stored.parts[index] = self._part(index, ids, rows, condensed[index], carried)
                    _add_energies(sums, stored, index, rows, carried)
            if stored.energies is not None:
                stored.energies = stored.energies - layout.team.sum(sums + sums.T) / 2
        with monitor.phase("coarse_matrix"):
            matrix = GalerkinMatrix(layout, numbering, reach)
            matrix.assemble(
                (index, condensed[index].energies(rows))
                for index, rows in traces.items()
                if numbering.modes[index]
            )
            del condensed, carried, seeds, own
            for index in elements:
                width = len(elements[index].shape.rim) + elements[index].modes
                traces[index] = owned_part(layout, index, traces.get(index, np.zeros((0, width))))
        return Space(reach, traces, matrix)

    def correctors(self, monitor: Monitor, loads: ElementLoads) -> dict[Index, Part]:
        """Correctors alone. Only the patches of the elements with `loads` are solved."""
        layout, layers = self.operator.layout, self.settings.layers
        condensed = Condensations(self.operator, self.elements, layers, keep=False)
        seeds, reaching = self._seeds(condensed, loads, 0)
        traces = localize(layout, condensed, self.numbering, layers, seeds, reaching, monitor)
        with layout.team.together():
            return {
                index: self._part(index, reaching(index), rows, condensed.whole(index), seeds)
                for index, rows in traces.items()
            }

    def _seeds(
        self, condensed: Condensations, loads: ElementLoads, first_id: int
    ) -> tuple[CorrectorSeeds, Callable[[Index], np.ndarray]]:
        """And for each element within the layers of ours, the correctors that reach it."""
        layout, layers = self.operator.layout, self.settings.layers
        with layout.team.together():
            seeds = CorrectorSeeds(condensed.matrices, self.elements, loads, first_id)
        starting = {index: start.ids[None] for index, start in seeds.starts.items()}
        if layout.team.size > 1:
            ours = {index: starting.get(index, _NONE[None]) for index in layout.elements}
            starting = layout.with_halo(ours, 2 * layers)
        lists: dict[Index, set[int]] = defaultdict(set)
        for index, (ids,) in starting.items():
            if own := ids.astype(int).tolist():
                for other in layout.coarse.around(index, layers):
                    lists[other].update(own)
        reaching = {index: np.array(sorted(own)) for index, own in lists.items()}
        return seeds, lambda index: reaching.get(index, _NONE)

    def _part(
        self,
        index: Index,
        ids: np.ndarray,
        rows: np.ndarray,
        form: Condensed,
        seeds: CorrectorSeeds,
    ) -> Part:
        defects = -form.images(rows)
        bubble_ids, bubbles = _NONE, np.zeros((0, len(self.elements[index].shape.interior)))
        if start := seeds.starts.get(index):
            defects[ids.searchsorted(start.ids), : start.natural.shape[1]] += start.natural
            has_bubble = start.bubbles.any(axis=1)
            bubble_ids, bubbles = start.ids[has_bubble], start.bubbles[has_bubble]
        return Part(
            ids, owned_part(self.operator.layout, index, rows), defects, bubble_ids, bubbles
        )


def _add_energies(
    sums: np.ndarray,
    stored: StoredCorrectors,
    index: Index,
    rows: np.ndarray,
    seeds: CorrectorSeeds,
) -> None:
    """Add an element's `f_i(z_j) + f_j(z_i) - a(z_i, z_j)` between the terminals' correctors."""
    part, first = stored.parts[index], stored.first_terminal
    own = slice(part.ids.searchsorted(first), None)
    numbers, rows = part.ids[own] - first, rows[own]
    sums[numbers[:, None], numbers] += part.defects[own] @ rows.T
    if start := seeds.starts.get(index):
        own = slice(start.ids.searchsorted(first), None)
        loaded, natural = start.ids[own] - first, start.natural[own]
        sums[numbers[:, None], loaded] += rows[:, : natural.shape[1]] @ natural.T
        sums[loaded[:, None], loaded] += start.energies[own, own]
