"""From an element's matrices to its sharp modes and their moments, for a basis with patches."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import numpy as np

from ...grid import Index
from ...solvers.modes import Selection
from .condensation import Element, condense
from .eigenproblem import lowest_modes
from .shapes import shape_of
from .stiffness_and_weight import ElementMatrices


class Task(NamedTuple):
    """All that any rank needs to solve an element."""

    element: Index
    stiffness: np.ndarray
    mass: np.ndarray
    untied: np.ndarray | None  # the eigenproblem's stiffness, if that is another
    has_ties: bool
    springs: np.ndarray
    fixed: np.ndarray  # its interior nodes with a given value

    def packed(self) -> list[np.ndarray]:
        label = np.array([[self.has_ties, len(self.element), *self.element, *self.fixed]])
        forms = [form for form in (self.stiffness, self.mass, self.untied) if form is not None]
        return [label, np.array(forms), self.springs]

    @classmethod
    def unpacked(cls, label: np.ndarray, forms: np.ndarray, springs: np.ndarray) -> Task:
        has_ties, dim, *rest = label[0].astype(int).tolist()
        element, fixed = tuple(rest[:dim]), np.array(rest[dim:], int)
        untied = forms[2] if len(forms) > 2 else None
        return cls(element, forms[0], forms[1], untied, bool(has_ties), springs, fixed)


class ElementSolver:
    """Sharp modes from SLEPc, with their moments."""

    def __init__(self, matrices: ElementMatrices, selection: Selection) -> None:
        self._matrices, self._coarse, self._selection = matrices, matrices.coarse, selection

    def fingerprint(self, index: Index) -> bytes:
        """Equal for elements whose tasks are equal."""
        own = self._matrices
        digest = hashlib.sha256(np.array(self._coarse.shape(index)).tobytes())
        for array in (*own.sources(index), own.springs(index)):
            digest.update(array.tobytes())
        return digest.digest()

    def task(self, index: Index) -> Task:
        own = self._matrices
        forms = own.plain(index), own.mass(index), *own.for_modes(index)
        return Task(index, *forms, own.springs(index), own.fixed_inside(index))

    def solve(self, task: Task) -> Element:
        index, stiffness, mass, untied, has_ties, springs, fixed = task
        own = stiffness if untied is None else untied
        shape, name = shape_of(self._coarse.shape(index)), f"element {index}"
        spectrum = lowest_modes(
            shape, own, mass, self._selection, fixed, has_constant=not has_ties, name=name
        )
        return condense(shape, stiffness, mass, spectrum, name, springs, fixed)
