"""From the cells of an element to its condensed form."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import numpy as np

from ..fem.subdomain import Subdomain
from ..grid import Index
from ..parallel.partition import CoarseGrid
from .condensed import Element, condense
from .matrices import mass_values, stiffness_values
from .modes import Selection
from .shapes import shape_of
from .spectra import lowest_modes


class Task(NamedTuple):
    """All that any rank needs to solve an element."""

    element: Index
    stiffness: np.ndarray
    mass: np.ndarray
    has_robin: bool

    def packed(self) -> list[np.ndarray]:
        return [np.array([[self.has_robin, *self.element]]), np.array([self.stiffness, self.mass])]

    @classmethod
    def unpacked(cls, label: np.ndarray, matrices: np.ndarray) -> Task:
        has_robin, *element = label[0].astype(int).tolist()
        return cls(tuple(element), matrices[0], matrices[1], bool(has_robin))


class ElementSolver:
    def __init__(self, subdomain: Subdomain, coarse: CoarseGrid, selection: Selection) -> None:
        self._subdomain = subdomain
        self._coarse = coarse
        self._selection = selection

    def fingerprint(self, index: Index) -> bytes:
        """Equal for elements whose tasks are equal."""
        subdomain, cells = self._subdomain, self._coarse.cells_of(index)
        digest = hashlib.blake2b(np.array(cells.shape).tobytes())
        digest.update(subdomain.coefficient[cells.within(subdomain.cells)].tobytes())
        for side, _, terms in subdomain.robin_terms(cells):
            digest.update(side.name.encode() + terms.tobytes())
        return digest.digest()

    def task(self, index: Index) -> Task:
        cells = self._coarse.cells_of(index)
        stiffness, has_robin = stiffness_values(self._subdomain, cells)
        mass = mass_values(self._subdomain, cells, self._coarse.block)
        return Task(index, stiffness, mass, has_robin)

    def solve(self, task: Task) -> Element:
        index, stiffness, mass, has_robin = task
        shape, name = shape_of(self._coarse.shape(index)), f"element {index}"
        spectrum = lowest_modes(
            shape, stiffness, mass, self._selection, has_constant=not has_robin, name=name
        )
        return condense(shape, stiffness, mass, spectrum, name)
