"""From the cells of an element to its sharp modes and their moments, for a basis with patches."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...discrete.fem.subdomain import Subdomain
from ...grid import Index
from ...parallel.partition import CoarseGrid
from ...solvers.modes import Selection
from .condensation import Element, condense
from .eigenproblem import lowest_modes
from .matrices import mass_values, stiffness_values
from .shapes import shape_of


class Task(NamedTuple):
    """All that any rank needs to solve an element."""

    element: Index
    stiffness: np.ndarray
    mass: np.ndarray
    has_robin: bool
    springs: np.ndarray

    def packed(self) -> list[np.ndarray]:
        label = np.array([[self.has_robin, *self.element]])
        return [label, self.stiffness[None], self.mass[None], self.springs]

    @classmethod
    def unpacked(
        cls, label: np.ndarray, stiffness: np.ndarray, mass: np.ndarray, springs: np.ndarray
    ) -> Task:
        has_robin, *element = label[0].astype(int).tolist()
        return cls(tuple(element), stiffness[0], mass[0], bool(has_robin), springs)


class ElementSolver:
    """Sharp modes from SLEPc, with their moments."""

    def __init__(
        self,
        subdomain: Subdomain,
        coarse: CoarseGrid,
        selection: Selection,
        springs: Mapping[Index, np.ndarray] | None = None,
    ) -> None:
        self._springs = springs or {}
        self._subdomain = subdomain
        self._coarse = coarse
        self._selection = selection

    def fingerprint(self, index: Index) -> bytes:
        """Equal for elements whose tasks are equal."""
        subdomain, cells = self._subdomain, self._coarse.cells_of(index)
        digest = hashlib.blake2b(np.array(cells.shape).tobytes())
        digest.update(subdomain.components(cells).tobytes())
        for side, _, terms in subdomain.robin_terms(cells):
            digest.update(side.name.encode() + terms.tobytes())
        if self._springs:
            digest.update(self._springs[index].tobytes())
        return digest.digest()

    def task(self, index: Index) -> Task:
        cells = self._coarse.cells_of(index)
        stiffness, has_robin = stiffness_values(self._subdomain, cells)
        mass = mass_values(self._subdomain, cells, self._coarse.block)
        springs = self._springs.get(index, np.zeros((0, cells.nodes.size)))
        return Task(index, stiffness, mass, has_robin, springs)

    def solve(self, task: Task) -> Element:
        index, stiffness, mass, has_robin, springs = task
        shape, name = shape_of(self._coarse.shape(index)), f"element {index}"
        spectrum = lowest_modes(
            shape, stiffness, mass, self._selection, has_constant=not has_robin, name=name
        )
        return condense(shape, stiffness, mass, spectrum, name, springs)
