"""The boundary of the volumes: every face that carries a condition ties or feeds its cell."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...case.boundary import DIRICHLET, ROBIN
from ...case.loads import CheckedLoad
from ...case.regions import WELL
from ...parallel.layout import Layout
from ..boundary import BoundaryValues, face_values
from ..cells import diagonal_of
from ..operator import FineOperator
from ..share import Share
from ..surfaces import Patch, Surfaces, face_table


@dataclass(frozen=True, eq=False)
class Outlets:
    """A rank's boundary faces and well connections. The flow out through one is `tie u - load`.

    A Dirichlet face has the load `tie g`. On a Robin face `b` acts in series with half the cell,
    and only the share `passed` of an inflow `q` reaches the centre.
    """

    surfaces: Surfaces  # the sides' faces too
    owners: np.ndarray  # the position of each one's side or region
    points: np.ndarray  # flat
    areas: np.ndarray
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
    halves = 2 * areas * surfaces.across(diagonal / surfaces.widths(grid))
    passed = halves / (halves + b * areas)
    kinds = [surfaces.of_kind(DIRICHLET), surfaces.of_kind(WELL)]
    ties = np.select(kinds, [halves, surfaces.strength], b * areas * passed)
    places = {name: k for k, name in enumerate(names)}
    owners = np.array([places[patch.name] for patch in patches])[surfaces.patch]
    return Outlets(
        surfaces, owners, surfaces.first_points(layout.nodes), areas, halves, ties, passed
    )


class VolumeValues(BoundaryValues):
    """Making it is collective."""

    def __init__(self, load: CheckedLoad, operator: FineOperator, outlets: Outlets) -> None:
        super().__init__(load, operator.kinds, operator.fixed, bool(operator.terminals))
        self._outlets, self._count, surfaces = outlets, len(operator.kinds), outlets.surfaces
        with operator.team.together():
            values = face_values(load, surfaces, operator.grid)
        if operator.terminals and not self.is_zero:
            varies = self.choose_offset(
                values.given_levels(surfaces), operator.has_robin, operator.team
            )
            values = values.less(self.offset, varies, surfaces)
        #: Per outlet, the level at the far end of its tie, and what it adds to its cell's load.
        self.face_levels = values.levels
        self.face_loads = (
            outlets.ties * values.levels + outlets.passed * outlets.areas * values.fluxes
        )

    def add_load(self, vector: np.ndarray) -> None:
        loaded = np.flatnonzero(self.face_loads)
        np.add.at(vector, self._outlets.points[loaded], self.face_loads[loaded])

    def inflows(self) -> np.ndarray:
        return np.bincount(self._outlets.owners, self.face_loads, self._count)

    def mixed(self, parts: Sequence[tuple[float, Any]], levels: np.ndarray) -> VolumeValues:
        outlets, mixture = self._outlets, copy.copy(self)
        common = levels[outlets.owners] + sum(factor * data.offset for factor, data in parts)
        mixture.face_levels = common * outlets.surfaces.of_kind(DIRICHLET, WELL)
        mixture.face_loads = common * outlets.ties
        for factor, data in parts:
            mixture.face_levels += factor * data.face_levels
            mixture.face_loads += factor * data.face_loads
        return mixture

    def face_outflows(self, field: np.ndarray) -> np.ndarray:
        """Through each outlet, for a flat field."""
        return self._outlets.ties * field[self._outlets.points] - self.face_loads
