"""Look at single functions of a basis file, in one process and without loading the rest."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..case.loads import Load
from ..case.method import ELEMENTS
from ..discrete.discretizations import OPERATORS
from ..discrete.fem.links import Q1Links
from ..discrete.fem.subdomain import Subdomain
from ..discrete.operator import FineOperator
from ..errors import InputError
from ..grid import Box, Index
from ..multiscale.basis.numbering import CoarseNumbering
from ..multiscale.elements.condensation import Element
from ..multiscale.elements.interior import Interior
from ..multiscale.elements.modes import Modes
from ..multiscale.elements.shapes import owned_rim
from ..multiscale.elements.stiffness_and_weight import ElementMatrices
from ..multiscale.patches.local_corrector import LocalCorrector, OnElement
from ..parallel.layout import Layout
from ..parallel.stack import MPI
from ..parallel.team import Team
from ..solvers.continuous import continuous_modes
from ..solvers.modes import element_modes
from ..solvers.network.lattice import make_lattice
from ..solvers.network.network import make_network
from .basis_file import read_outline
from .records import Records, part_of, read_carried
from .share_file import read_share


class StoredBasis:
    def __init__(self, file: Any, header: dict[str, Any]) -> None:
        self.settings, layout, modes = read_outline(file, header, Team(MPI.COMM_SELF))
        self._numbering = CoarseNumbering(layout, modes, 0)
        self._layout, self.coarse = layout, layout.coarse
        carried = read_carried(file, header, layout.elements)
        records = Records(layout, self._numbering, self.settings, header, carried)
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
        """A function that gives the values on a box of cells; with elements, at its nodes."""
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

        return functools.partial(self._stored, trace)

    def corrector(self, load: int) -> Callable[[Box], np.ndarray]:
        """The same for `g̃ - D g̃ + N q` of one of the stored loads, less its offset.

        A basis without patches stores none, so the stabilized basis's is computed.
        """
        entry, keys = self._header["loads"][load], self._header["correctors"]
        if self.settings.discretization != ELEMENTS or "patches" in self._header:
            raise InputError("correctors are drawn only for finite elements without regions")
        if not self.settings.kind.has_patches:
            operator, loads = self._operator(self.coarse.box), [Load(0.0, entry["boundary"])]
            (checked,) = operator.terminals.resolve(loads)
            if checked.has_boundary_data:
                (data,) = operator.terminals.values([checked])
                local = LocalCorrector(operator, self.settings, data)
                return functools.partial(self._computed, local)
        elif (key := json.dumps(entry["boundary"])) in keys:

            def trace(index: Index) -> np.ndarray:
                part = part_of(self._record(index))
                return (part.ids == keys.index(key)) @ part.traces

            return functools.partial(self._stored, trace)
        raise InputError(f"load '{entry['name']}' has no boundary data, and so no corrector")

    def _operator(self, elements: Box) -> FineOperator:
        """On these elements alone, as a rank without neighbours would have it."""
        grid, file = self.coarse.grid, self._file
        layout = Layout(grid, self.settings.block, self._layout.team, [elements])
        share = read_share(file, self._header, grid, layout.cells)
        return OPERATORS[self.settings.discretization](share, layout)

    def _continuous_mode(self, element: Index, mode: int, cells: Box) -> np.ndarray:
        """`χ`, made as the solver makes it, from the element and its neighbours."""
        # An element of volumes reaches one cell into the next, so its neighbours need theirs.
        near = self.coarse.around(element, 1 if self.settings.discretization == ELEMENTS else 2)
        operator = self._operator(near)
        lattice = dataclasses.replace(operator.lattice, line_axis=self._line_axis())
        known = {index: Modes(self.coarse.shape(index), **self._record(index)) for index in near}
        network = make_network(lattice, operator.layout, operator.fixed)
        functions = continuous_modes(
            element_modes(lattice, self.settings.selection, known), network
        )
        column = self._numbering.ids(near) == self._numbering.ids(Box.at(element))[mode]
        function, nodes = (functions.csr() @ column)[network.stencil.row_of], operator.layout.nodes
        values, common = np.zeros(cells.nodes.shape), nodes & cells.nodes
        values[common.within(cells.nodes)] = function[common.within(nodes)]
        return values[operator.values_of(cells).within(cells.nodes)]

    def _line_axis(self) -> int:
        if "line_axis" in self._header:
            return int(self._header["line_axis"])
        # Format 2 does not record it. It is chosen from a few planes, and only those are read.
        grid = self.coarse.grid
        whole = Q1Links(Subdomain(grid, grid.box, self._file["medium"], {}))
        live = np.broadcast_to(True, grid.box.nodes.size)
        return make_lattice(whole, self._layout, live).line_axis

    def _stored(self, trace_of: Callable[[Index], np.ndarray], cells: Box) -> np.ndarray:
        def part_on(index: Index) -> OnElement:
            arrays = (self._record(index)[name] for name in Element.ARRAYS)
            return OnElement(trace_of(index), Element(self.coarse.shape(index), *arrays))

        return self._nodal(part_on, cells)

    def _computed(self, corrector: LocalCorrector, cells: Box) -> np.ndarray:
        return self._nodal(corrector.on(self._elements_at(cells)[1]).get, cells)

    def _elements_at(self, cells: Box) -> tuple[Box, Box]:
        """The elements that hold `cells`; and with them, the owners of their upper faces."""
        spans = [
            (bisect.bisect_right(edges, a) - 1, bisect.bisect_left(edges, b))
            for edges, a, b in zip(self.coarse.edges, cells.lo, cells.hi, strict=True)
        ]
        elements = Box(*zip(*spans, strict=True))
        return elements, Box(elements.lo, elements.grown(1, self.coarse.counts).hi)

    def _nodal(self, part_on: Callable[[Index], OnElement | None], cells: Box) -> np.ndarray:
        """The values on `cells` of a function that is zero wherever it has no part."""
        coarse, (elements, owners) = self.coarse, self._elements_at(cells)
        nodes = coarse.cells(owners).nodes
        values, operator = np.zeros(nodes.shape), self._operator(owners)
        matrices = ElementMatrices(operator.lattice, operator.fixed)
        # An element's upper faces belong to its neighbours, so these are read first.
        for index in reversed(list(owners)):
            if (part := part_on(index)) is None:
                continue
            shape, (trace, element) = part.element.shape, part
            owned = shape.rim[owned_rim(shape.cells, coarse.is_last(index))]
            own = values[coarse.cells_of(index).nodes.within(nodes)]
            own.flat[owned] = trace[: len(owned)]
            whole = np.append(own.flat[shape.rim], trace[len(owned) :])
            if index in elements and whole.any():
                interior = Interior(shape, matrices.stiffness(index, element.springs), str(index))
                own.flat[:] = interior.extend(element.moments, whole)
        return values[operator.values_of(cells).within(nodes)]
