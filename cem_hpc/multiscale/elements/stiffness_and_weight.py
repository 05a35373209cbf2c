"""An element's stiffness and weighted mass matrix, from the links and ties of any network."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...discrete.operator import FineOperator
from ...grid import Index
from ...solvers.network.lattice import Boxes, Discretization, Lattice, offsets
from ...solvers.network.split import SplitLinks
from .shapes import ElementShape, shape_of

_RUN_POINTS = 2**12  # of the elements along the last axis that are assembled together


@runtime_checkable
class HasMasses(Protocol):
    """A discretization with a mass matrix of its own. Any other gets a lumped one."""

    def own_masses(self, boxes: Boxes, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `own_matrices`, for the weight that sums the conductances times these `factors`."""

    def own_diagonals(self, boxes: Boxes) -> np.ndarray:
        """Of the own matrices, without what the boundary adds."""


class ElementMatrices:
    """Matrices are values on the pattern of the element's shape. Nothing here communicates.

    `fixed` marks the lattice's points with a given value, and `springs` are as `element_springs`
    gives them.
    """

    def __init__(
        self,
        lattice: Lattice,
        fixed: np.ndarray | None = None,
        springs: Mapping[Index, np.ndarray] | None = None,
    ) -> None:
        self.coarse, self._lattice, self._springs = lattice.coarse, lattice, springs or {}
        self._fixed = np.zeros(lattice.live.shape, bool) if fixed is None else fixed
        self._fixed = self._fixed.reshape(lattice.live.shape)
        self._fixes_inside = bool(self._fixed[(slice(1, -1),) * self._fixed.ndim].any())
        self._nodes = lattice.cells.nodes
        self._length = max(_RUN_POINTS // shape_of(self.coarse.block).size, 1)
        make = functools.partial(_Run.starting_at, lattice, self._fixed, self._length)
        self._run: Callable[[Index], _Run] = functools.lru_cache(maxsize=8)(make)

    @classmethod
    def of(cls, operator: FineOperator) -> ElementMatrices:
        """Collective."""
        return cls(operator.lattice, operator.fixed, element_springs(operator))

    def plain(self, index: Index) -> np.ndarray:
        """`A`, with its ties but without springs."""
        run, part = self._find(index)
        return self._on_pattern(index, run.stiffness[..., part, :])

    def mass(self, index: Index) -> np.ndarray:
        """`S`, with the weight `12 Σ A_aa / H_a²`."""
        run, part = self._find(index)
        return self._on_pattern(index, run.mass[..., part, :])

    def for_modes(self, index: Index) -> tuple[np.ndarray | None, bool]:
        """The `A` of the eigenproblem if it is not the `plain` one, and whether it has ties.

        With a lumped mass it has only the links between free points. Every piece then keeps its
        constant, so a level that all terminals share costs no accuracy.
        """
        run, part = self._find(index)
        if run.masses:
            return None, bool(run.own[1][..., part].any())
        return self._on_pattern(index, run.untied[..., part, :]), False

    def sources(self, index: Index) -> list[np.ndarray]:
        """The arrays from which its matrices follow, but for the springs."""
        run, part = self._find(index)
        return [run.own[0][..., part, :], run.own[1][..., part], run.fixed[..., part]]

    def strengths(self, index: Index) -> np.ndarray:
        """On its nodes, what decides its share of a node that other elements have too."""
        run, part = self._find(index)
        return run.strengths[..., part]

    def springs(self, index: Index) -> np.ndarray:
        size = shape_of(self.coarse.shape(index)).size
        return self._springs.get(index, np.zeros((0, size)))

    def fixed_inside(self, index: Index) -> np.ndarray:
        """Its interior nodes with a given value, as a Dirichlet region has them."""
        if not self._fixes_inside:
            return np.zeros(0, int)
        cells = self.coarse.cells_of(index)
        interior = shape_of(cells.shape).interior
        return interior[self._fixed[cells.nodes.within(self._nodes)].flat[interior]]

    def stiffness(self, index: Index, springs: np.ndarray) -> np.ndarray:
        """`A` as the patches have it."""
        shape = shape_of(self.coarse.shape(index))
        return constrained(shape, self.plain(index), springs, self.fixed_inside(index))

    def _find(self, index: Index) -> tuple[_Run, slice]:
        place = (index[-1] - self._lattice.elements.lo[-1]) % self._length
        run = self._run((*index[:-1], index[-1] - place))
        return run, slice(*run.firsts[place : place + 2])

    def _on_pattern(self, index: Index, table: np.ndarray) -> np.ndarray:
        has_diagonals = self._lattice.discretization.has_diagonal_links
        return table.take(shape_of(self.coarse.shape(index)).from_table(has_diagonals))


class _Run:
    """The arrays of some elements in a row, pulled apart. Each is made when it is first needed."""

    def __init__(
        self, links: Discretization, boxes: Boxes, block: Index, fixed: np.ndarray
    ) -> None:
        self.fixed = fixed
        self._links, self._boxes, self._factors = links, boxes, 12 / np.square(block)
        self.firsts = boxes.firsts(len(block) - 1).tolist()

    @classmethod
    def starting_at(cls, lattice: Lattice, fixed: np.ndarray, length: int, first: Index) -> _Run:
        last = min(first[-1] + length, lattice.elements.hi[-1])
        ends = (*(i + 1 for i in first[:-1]), last)
        spans = zip(lattice.coarse.edges, first, ends, strict=True)
        boxes = Boxes([np.array(edge[start : stop + 1]) for edge, start, stop in spans])
        own = fixed[boxes.cells.nodes.within(lattice.cells.nodes)]
        own = own.take(boxes.points[-1] - boxes.points[-1][0], -1)
        return cls(lattice.discretization, boxes, lattice.coarse.block, own)

    @functools.cached_property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        links, ties = self._links.own_matrices(self._boxes)
        if isinstance(self._links, SplitLinks):
            return _with_whole_planes(links, ties, self._boxes, self._links)
        return links, ties

    @functools.cached_property
    def untied(self) -> np.ndarray:
        return self._table(self._free_links, np.zeros(self.fixed.shape))

    @functools.cached_property
    def stiffness(self) -> np.ndarray:
        return self._table(*self.own)

    @functools.cached_property
    def mass(self) -> np.ndarray:
        if self.masses:
            return self._table(*self.masses.own_masses(self._boxes, self._factors))
        return self._table(np.zeros(self.own[0].shape), self._conductances @ self._factors)

    @functools.cached_property
    def strengths(self) -> np.ndarray:
        if self.masses:
            return self.masses.own_diagonals(self._boxes)
        return self._conductances.sum(axis=-1)

    @functools.cached_property
    def masses(self) -> HasMasses | None:
        return self._links if isinstance(self._links, HasMasses) else None

    @functools.cached_property
    def _conductances(self) -> np.ndarray:
        return self._links.conductances(self._boxes, self._free_links)

    @functools.cached_property
    def _free_links(self) -> np.ndarray:
        links = self.own[0]
        if self.fixed.any():
            links = links * ~self.fixed[..., None]
            for slot, earlier, later in self._ends():
                links[(*later, slot)] *= ~self.fixed[earlier]
        return links

    def _ends(self) -> Iterator[tuple[int, Any, Any]]:
        """Each slot, with the points at the earlier and at the later ends of its links."""
        steps = offsets(self.fixed.ndim, self._links.has_diagonal_links).tolist()
        for slot, step in enumerate(steps):
            earlier = tuple(slice(int(s > 0), -1 if s < 0 else None) for s in step)
            yield slot, earlier, tuple(slice(int(s < 0), -1 if s > 0 else None) for s in step)

    def _table(self, links: np.ndarray, ties: np.ndarray) -> np.ndarray:
        """Per point: the matrix's entry for each slot, then its diagonal, and a zero."""
        table = np.zeros((*ties.shape, links.shape[-1] + 2))
        np.negative(links, out=table[..., :-2])
        diagonal = ties + links @ np.ones(links.shape[-1])
        for slot, earlier, later in self._ends():
            diagonal[earlier] += links[(*later, slot)]
        table[..., -2] = diagonal
        return table


def _with_whole_planes(
    links: np.ndarray, ties: np.ndarray, boxes: Boxes, split: SplitLinks
) -> tuple[np.ndarray, np.ndarray]:
    """Give all that lies in a shared plane to the element above it, which owns those points.

    With halves, a thin channel in that plane would give both elements the same mode, and the
    basis functions would be linearly dependent.
    """
    steps = offsets(ties.ndim, split.has_diagonal_links)
    for axis, planes in enumerate(boxes.points):
        firsts, factors = boxes.firsts(axis), np.ones(len(planes))
        factors[firsts[:-1]], factors[firsts[1:] - 1] = 2.0, 0.0
        factors[(planes == 0) | (planes == split.cells[axis])] = 1.0
        factors = factors.reshape(-1, *(1,) * (ties.ndim - 1 - axis))
        links, ties = links * np.where(steps[:, axis], 1.0, factors[..., None]), ties * factors
    return links, ties


def constrained(
    shape: ElementShape, stiffness: np.ndarray, springs: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """With the `springs`, and without the rows and columns of the `fixed` nodes."""
    if len(springs):
        stiffness = stiffness.copy()
        stiffness[shape.diagonal] += springs[0]
    if len(fixed):
        is_free = np.ones(shape.size, bool)
        is_free[fixed] = False
        stiffness = stiffness * (is_free[shape.rows] & is_free[shape.columns])
    return stiffness


def element_springs(operator: FineOperator) -> dict[Index, np.ndarray]:
    """Per element, the springs of the floating pieces on its nodes, as a row. Collective.

    Without dead cells there are none: the one piece is then held in the coarse system.
    """
    if not (operator.has_dead_cells and operator.is_singular):
        return {}
    layout, pins = operator.layout, operator.pieces.pins
    per_cell = np.zeros(layout.cells.shape)
    per_cell[tuple((pins.cells - layout.cells.lo).T)] = pins.strengths
    springs = {}
    for index in layout.elements:
        own = per_cell[layout.coarse.cells_of(index).within(layout.cells)]
        springs[index] = np.pad(own, (0, 1)).reshape(1, -1)
    return springs


def sprung_residual(operator: FineOperator, loads: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The fine residual, with those springs. Collective."""
    residuals = operator.residual(loads, fields)
    if operator.has_dead_cells:
        pins = operator.pieces.pins
        residuals[:, pins.nodes] -= pins.strengths * fields[:, pins.nodes]
    return residuals
