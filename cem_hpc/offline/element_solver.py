"""From the cells of an element to its condensed form."""

from __future__ import annotations

import hashlib

from ..fem.subdomain import Subdomain
from ..grid import Index
from ..parallel.partition import CoarseGrid
from .element import Element, condense, mass_values, stiffness_values
from .settings import Settings
from .shapes import shape_of
from .spectra import lowest_modes


class ElementSolver:
    """Solves and condenses elements. Identical ones, common in two-phase media, are done once."""

    def __init__(self, subdomain: Subdomain, coarse: CoarseGrid, settings: Settings) -> None:
        self._subdomain = subdomain
        self._coarse = coarse
        self._settings = settings
        self._known: dict[tuple[Index, bytes], Element] = {}

    def solve(self, index: Index) -> Element:
        subdomain, cells = self._subdomain, self._coarse.cells_of(index)
        digest = hashlib.blake2b(subdomain.coefficient[cells.within(subdomain.cells)].tobytes())
        for side, _, terms in subdomain.robin_terms(cells):
            digest.update(side.name.encode() + terms.tobytes())
        key = (cells.shape, digest.digest())
        if key not in self._known:
            shape, name = shape_of(cells.shape), f"element {index}"
            stiffness, has_robin = stiffness_values(subdomain, cells)
            mass = mass_values(subdomain, cells, self._settings.block)
            spectrum = lowest_modes(
                shape, stiffness, mass, self._settings, has_constant=not has_robin, name=name
            )
            self._known[key] = condense(shape, stiffness, mass, spectrum, name)
        return self._known[key]
