"""Look at single functions of a basis file, in one process and without loading the rest."""

from __future__ import annotations

import bisect
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..basis.numbering import CoarseNumbering
from ..elements.interior import Interior
from ..elements.matrices import stiffness_values, with_springs
from ..elements.shapes import owned_rim, shape_of
from ..errors import InputError
from ..fem.subdomain import Subdomain
from ..grid import Box, Index
from ..parallel.stack import MPI
from ..parallel.team import Team
from .basis_file import read_outline
from .records import Records


class StoredBasis:
    def __init__(self, file: Any, header: dict[str, Any]) -> None:
        self.settings, layout, modes = read_outline(file, header, Team(MPI.COMM_SELF))
        self._numbering = CoarseNumbering(layout, modes, 0)
        self.coarse = layout.coarse
        records = Records(layout, self._numbering, self.settings, header)
        self._record = functools.lru_cache(32)(functools.partial(records.read_one, file))
        self._file, self._header = file, header

    def eigenvalues(self) -> list[np.ndarray]:
        """Per element, those kept and the first one dropped."""
        return [self._record(index)["eigenvalues"].copy() for index in self.coarse.box]

    def central_element(self) -> Index:
        """The one nearest to the middle, of those that have modes."""
        places = np.argwhere(self._numbering.modes.values)
        distances = ((places - np.array(self.coarse.counts) // 2) ** 2).sum(axis=1)
        return tuple(places[distances.argmin()].tolist())

    def basis_function(self, element: Index, mode: int) -> Callable[[Box], np.ndarray]:
        """A function that gives the nodal values on a box of cells."""
        coarse, numbering = self.coarse, self._numbering
        if len(element) != len(coarse.counts) or element not in coarse.box:
            raise InputError(f"there is no element {element}: the counts are {coarse.counts}")
        if not numbering.modes[element]:
            raise InputError(f"element {element} has no modes, since none of its cells conducts")
        if not 0 <= mode < numbering.modes[element]:
            raise InputError(f"element {element} has modes 0 to {numbering.modes[element] - 1}")
        if not self.settings.kind.has_patches:
            return functools.partial(self._continuous_mode, element, mode)
        wanted = numbering.ids(Box.at(element))[mode]

        def trace(index: Index) -> np.ndarray:
            chosen = numbering.ids(coarse.around(index, self.settings.reach)) == wanted
            return chosen @ self._record(index)["traces"]

        return functools.partial(self._nodal, trace)

    def corrector(self, load: int) -> Callable[[Box], np.ndarray]:
        """The same for `g̃ - D g̃ + N q` of one of the stored loads, less its offset."""
        entry, keys = self._header["loads"][load], self._header["correctors"]
        if not self.settings.kind.has_patches:
            raise InputError(f"the {self.settings.basis} basis has no correctors")
        if json.dumps(entry["boundary"]) not in keys:
            raise InputError(f"load '{entry['name']}' has no boundary data, and so no corrector")
        row = keys.index(json.dumps(entry["boundary"]))
        return functools.partial(self._nodal, lambda index: self._record(index)["correctors"][row])

    def _continuous_mode(self, element: Index, mode: int, cells: Box) -> np.ndarray:
        """`χ`, before it is set to zero on Dirichlet nodes."""
        grid, own = self.coarse.grid, self.coarse.cells_of(element)
        near = own.grown(1, grid.cells)
        subdomain = Subdomain(grid, near, self._file["medium"][near.slices], {})
        total = subdomain.stiffness_diagonal(near)[own.nodes.within(near.nodes)]
        share = subdomain.stiffness_diagonal(own) / np.where(total > 0, total, 1.0)
        function = share * self._record(element)["eigenvectors"][:, mode].reshape(share.shape)
        values, common = np.zeros(cells.nodes.shape), own.nodes & cells.nodes
        values[common.within(cells.nodes)] = function[common.within(own.nodes)]
        return values

    def _nodal(self, trace_of: Callable[[Index], np.ndarray], cells: Box) -> np.ndarray:
        coarse = self.coarse
        spans = [
            (bisect.bisect_right(edges, a) - 1, bisect.bisect_left(edges, b))
            for edges, a, b in zip(coarse.edges, cells.lo, cells.hi, strict=True)
        ]
        elements = Box(*zip(*spans, strict=True))
        # An element's upper faces belong to its neighbours, so these are read first.
        owners = Box(elements.lo, elements.grown(1, coarse.counts).hi)
        nodes = coarse.cells(owners).nodes
        values = np.zeros(nodes.shape)
        for index in reversed(list(owners)):
            shape, trace = shape_of(coarse.shape(index)), trace_of(index)
            owned = shape.rim[owned_rim(shape.cells, coarse.is_last(index))]
            own = values[coarse.cells_of(index).nodes.within(nodes)]
            own.flat[owned] = trace[: len(owned)]
            whole = np.append(own.flat[shape.rim], trace[len(owned) :])
            if index in elements and whole.any():
                own.flat[:] = self._interior(index).extend(self._record(index)["moments"], whole)
        return values[cells.nodes.within(nodes)]

    def _interior(self, index: Index) -> Interior:
        """Robin terms are left out, since they touch the rim alone."""
        cells = self.coarse.cells_of(index)
        subdomain = Subdomain(self.coarse.grid, cells, self._file["medium"][cells.slices], {})
        shape, (plain, _) = shape_of(cells.shape), stiffness_values(subdomain, cells)
        stiffness = with_springs(shape, plain, self._record(index)["springs"])
        return Interior(shape, stiffness, f"element {index}")
