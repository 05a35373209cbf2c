"""The boundary of the volumes: every face that carries a condition ties or feeds its cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...case.boundary import DIRICHLET, ROBIN
from ...case.loads import CheckedLoad
from ...case.regions import FIXED, LEAKY, WELL
from ...parallel.layout import Layout
from ...solvers.network.network import Anchors
from ..boundary import BoundaryValues, FaceValues, face_floors, face_values
from ..cells import diagonal_of
from ..share import Share
from ..surfaces import INSIDE, Patch, Surfaces, face_table
from ..terminals import Inlets, Terminals


@dataclass(frozen=True, eq=False)
class Outlets:
    """A rank's boundary faces and ties inside cells. The flow out through one is `tie u - load`.

    A Dirichlet face has the load `tie g`. On a Robin face `b` acts in series with half the cell,
    and only the share `passed` of an inflow `q` reaches the centre. A fixed cell has neither tie
    nor load, and is listed for its readings.
    """

    surfaces: Surfaces  # the sides' faces too
    owners: np.ndarray  # the position of each one's side or region
    points: np.ndarray  # flat
    areas: np.ndarray  # 1 inside a cell
    halves: np.ndarray  # the conductance from the cell's centre to the face
    ties: np.ndarray
    passed: np.ndarray


def find_outlets(share: Share, names: list[str], layout: Layout) -> Outlets:
    grid, patches = share.grid, list(share.surfaces.patches)
    tables = [share.surfaces.table()] if len(share.surfaces) else []
    for facing, (side, faces) in enumerate(share.faces.items()):
        used = np.nonzero(faces.part >= 0)
        cells, b = np.transpose(used) + faces.cells.lo, faces.robin[used].mean(axis=-1)
        tables.append(face_table(len(patches) + faces.part[used].astype(int), facing, cells, b))
        patches += [Patch(side.name, k, kind) for k, kind in enumerate(faces.kinds)]
    surfaces = Surfaces.of(patches, tables, grid.dim)
    areas, b = surfaces.areas(grid), surfaces.strength * surfaces.of_kind(ROBIN)
    diagonal = diagonal_of(share.coefficient, grid.dim)[tuple((surfaces.cells - share.cells.lo).T)]
    halves = 2 * surfaces.whole_areas(grid) * surfaces.across(diagonal / surfaces.widths(grid))
    passed = np.divide(halves, halves + b * areas, out=np.ones(len(b)), where=b > 0)
    kinds = [surfaces.of_kind(DIRICHLET), surfaces.of_kind(WELL, LEAKY)]
    ties = np.select(kinds, [halves, surfaces.strength], b * areas * passed)
    halves[halves == 0] = np.inf  # a cell that does not conduct towards a face has one value there
    halves[surfaces.facing == INSIDE], areas[surfaces.facing == INSIDE] = np.inf, 1.0
    places = {name: k for k, name in enumerate(names)}
    owners = np.array([places[patch.name] for patch in patches])[surfaces.patch]
    return Outlets(
        surfaces, owners, surfaces.first_points(layout.nodes), areas, halves, ties, passed
    )


def _fixed_cells(outlets: Outlets, layout: Layout) -> Surfaces:
    """Collective."""
    surfaces, nodes, tables = outlets.surfaces, layout.nodes, []
    if any(patch.kind == FIXED for patch in surfaces.patches):
        own, numbers = surfaces.of_kind(FIXED), np.zeros(nodes.size)
        numbers[outlets.points[own]] = surfaces.patch[own] + 1
        numbers = layout.sum_nodes(numbers).reshape(nodes.shape)
        tables = [face_table(numbers[numbers > 0] - 1, INSIDE, np.argwhere(numbers) + nodes.lo, 0)]
    return Surfaces.of(surfaces.patches, tables, layout.grid.dim)


class VolumeTerminals(Terminals):
    """Only the cells of fixed regions are fixed points. All other levels act through ties."""

    def __init__(self, share: Share, layout: Layout) -> None:
        super().__init__(share, layout)
        self.outlets = find_outlets(share, self.names, layout)
        self._tied = np.flatnonzero(self.outlets.ties)
        #: The fixed points, with those of the next ranks that we share.
        self.held = _fixed_cells(self.outlets, layout)
        self.fixed = np.zeros(layout.nodes.size, bool)
        self.fixed[self.held.first_points(layout.nodes)] = True

    @cached_property
    def lifts(self) -> sp.csr_matrix:
        held, nodes = self.held, self.layout.nodes
        owners = np.array([self._numbers[patch.name] for patch in held.patches], int)[held.patch]
        entries = np.ones(len(held)), (owners, held.first_points(nodes))
        return sp.csr_matrix(entries, (len(self.names), nodes.size))

    @cached_property
    def pulls(self) -> sp.csr_matrix:
        outlets = self.outlets
        return sp.csr_matrix((outlets.ties, (outlets.owners, outlets.points)), self.lifts.shape)

    @property
    def inlets(self) -> Inlets:
        outlets = self.outlets
        return Inlets(outlets.surfaces.cells, outlets.points, outlets.owners, outlets.ties)

    def tied_points(self) -> tuple[np.ndarray, np.ndarray]:
        points, is_robin = self.outlets.points[self._tied], self._are_robin()
        return points[is_robin], np.append(points[~is_robin], self.fixed_points)

    def evaluate(self, loads: Sequence[CheckedLoad]) -> list[VolumeValues]:
        with self.team.together():
            return [VolumeValues(load, self) for load in loads]

    def mixed(self, parts: Sequence[tuple[float, Any]], levels: np.ndarray) -> VolumeValues:
        outlets, mixture = self.outlets, VolumeValues(None, self)
        common = levels[outlets.owners] + sum(factor * data.offset for factor, data in parts)
        mixture.face_levels = common * outlets.surfaces.has_level
        mixture.face_loads = common * outlets.ties
        for factor, data in parts:
            mixture.face_levels += factor * data.face_levels
            mixture.face_loads += factor * data.face_loads
        return mixture

    def anchors(self, boundary: Sequence[Any], with_offsets: bool = False) -> Anchors:
        levels = np.array([values.face_levels[self._tied] for values in boundary])
        if with_offsets:  # a Robin tie's energy is counted from zero, as with elements
            levels += np.outer([values.offset for values in boundary], ~self._are_robin())
        return self._anchored(levels)

    def unit_anchors(self, numbers: np.ndarray) -> Anchors:
        return self._anchored((self.outlets.owners[self._tied] == numbers[:, None]).astype(float))

    def _anchored(self, levels: np.ndarray) -> Anchors:
        return Anchors(self.outlets.points[self._tied], self.outlets.ties[self._tied], levels)

    def _are_robin(self) -> np.ndarray:
        return self.outlets.surfaces.of_kind(ROBIN)[self._tied]


class VolumeValues(BoundaryValues):
    def __init__(self, load: CheckedLoad | None, terminals: VolumeTerminals) -> None:
        super().__init__(load, len(terminals.held), len(terminals.all) > 0)
        self._outlets, self._count = terminals.outlets, len(terminals.names)
        #: Per outlet, the level at the far end of its tie, and what it adds to its cell's load.
        self.face_levels = self.face_loads = self._fluxes = np.zeros(len(self._outlets.ties))
        self.floors = load and face_floors(load, self._outlets.surfaces, terminals.grid)
        if load is not None and not self.is_zero:
            self._take(face_values(load, self._outlets.surfaces, terminals.grid))
            order = terminals.held.first_points(terminals.layout.nodes).argsort()
            self.dirichlet = face_values(load, terminals.held, terminals.grid).levels[order]

    def _take(self, values: FaceValues) -> None:
        outlets, (self.face_levels, self._fluxes) = self._outlets, values
        self.face_loads = (
            outlets.ties * values.levels + outlets.passed * outlets.areas * values.fluxes
        )

    def given_levels(self) -> np.ndarray:
        return FaceValues(self.face_levels, self._fluxes).given_levels(self._outlets.surfaces)

    def subtract_offset(self, varies: bool) -> None:
        values = FaceValues(self.face_levels, self._fluxes)
        self._take(values.less(self.offset, varies, self._outlets.surfaces))
        self.dirichlet = (self.dirichlet - self.offset) * varies

    def add_load(self, vector: np.ndarray) -> None:
        loaded = np.flatnonzero(self.face_loads)
        np.add.at(vector, self._outlets.points[loaded], self.face_loads[loaded])

    def inlet_loads(self) -> np.ndarray:
        return self.face_loads

    def inflows(self) -> np.ndarray:
        return np.bincount(self._outlets.owners, self.face_loads, self._count)

    def face_outflows(self, field: np.ndarray) -> np.ndarray:
        """Through each outlet, for a flat field."""
        return self._outlets.ties * field[self._outlets.points] - self.face_loads
