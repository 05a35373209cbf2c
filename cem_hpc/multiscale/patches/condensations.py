"""The condensed forms of the elements that a rank's patches cover, each made when first needed."""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Mapping

import numpy as np

from ...discrete.operator import FineOperator
from ...grid import Index
from ...parallel.layout import Layout
from ..elements.condensation import Condensed, Element
from ..elements.shapes import shape_of
from ..elements.stiffness_and_weight import ElementMatrices


class Condensations:
    """Making it is collective. Unless it is to `keep` them, our matrices in 3D go when released.

    In 2D, ranks that keep theirs send each other the results. Otherwise they send what an element
    is condensed from, which in 3D is a tenth of that.
    """

    def __init__(
        self,
        operator: FineOperator,
        elements: Mapping[Index, Element],
        layers: int,
        *,
        keep: bool,
    ) -> None:
        self._operator, self._elements = operator, elements
        self.matrices = ElementMatrices(operator.lattice, operator.fixed)
        self._is_held = ~operator.free
        self._made: dict[Index, Condensed] = {}
        self._alike: weakref.WeakValueDictionary[Element, Condensed] = weakref.WeakValueDictionary()
        layout = operator.layout
        self._releases = not keep and layout.grid.dim == 3
        self._sends_results = keep and layout.grid.dim == 2
        near = list(layout.neighbours(layers))
        with layout.team.together():
            for index in elements if keep else ():  # in this order they are assembled together
                self._made[index] = self._condense(index)
            sent = {index: self._message(index) for _, ours, _ in near for index in ours}
        received = layout.team.exchange(
            {rank: [part for index in ours for part in sent[index]] for rank, ours, _ in near},
            [rank for rank, _, _ in near],
        )
        self._halo = {}
        for rank, _, theirs in near:
            size = len(received[rank]) // theirs.size
            for k, index in enumerate(theirs):
                self._halo[index] = received[rank][size * k : size * (k + 1)]

    def _message(self, index: Index) -> list[np.ndarray]:
        if self._sends_results:
            return [self.held(index)[None], *vars(self[index]).values()]
        return [self.held(index)[None], self._stiffness(index)[None], self._elements[index].moments]

    def _stiffness(self, index: Index) -> np.ndarray:
        return self.matrices.stiffness(index, self._elements[index].springs)

    def __getitem__(self, index: Index) -> Condensed:
        if index not in self._made:
            self._made[index] = self._condense(index)
        return self._made[index]

    def whole(self, index: Index) -> Condensed:
        """One of ours, even if it has been released."""
        return self._condense(index) if self._releases else self[index]

    def _condense(self, index: Index) -> Condensed:
        shape, name = shape_of(self._operator.layout.coarse.shape(index)), f"element {index}"
        if index not in self._elements:
            _, first, *others = self._halo[index]
            if self._sends_results:
                return Condensed(first, *others)
            return Condensed.of(shape, first[0], others[0], name)
        element = self._elements[index]
        found = self._alike.get(element)
        if found is None:
            found = Condensed.of(shape, self._stiffness(index), element.moments, name)
            self._alike[element] = found
        return found

    def held(self, index: Index) -> np.ndarray:
        """Which rim nodes have no unknown."""
        if index not in self._elements:
            return self._halo[index][0][0] > 0
        return self._is_held[rim_nodes(self._operator.layout, index)]

    def release(self, index: Index) -> None:
        """No patch needs this element any more."""
        if index not in self._elements:
            self._made.pop(index, None)
        elif index in self._made and self._releases:
            self._made[index] = dataclasses.replace(self._made[index], patch_matrix=np.zeros(0))


def rim_nodes(layout: Layout, index: Index) -> np.ndarray:
    """The local numbers of an element's rim nodes."""
    cells = layout.coarse.cells_of(index)
    return layout.positions(cells.nodes)[shape_of(cells.shape).rim]
