"""A load's `g` and `q` on this rank's nodes and faces."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...case.boundary import DIRICHLET
from ...case.fields import FaceData, Function
from ...case.loads import Ambient, CheckedLoad
from ...grid import Box, Side
from ...parallel.halo import Halo
from ..boundary import BoundaryValues, FaceValues, face_values
from ..cells import gauss_points
from ..share import face_cells, face_nodes, per_gauss_point
from ..surfaces import cells_outside, face_places
from . import q1
from .boundary_nodes import BoundaryNodes


class ElementTerminals(BoundaryNodes):
    def evaluate(self, loads: Sequence[CheckedLoad]) -> list[BoundaryData]:
        with self.team.together():
            found = [BoundaryData(load, self) for load in loads]
        if given := [data for data in found if not data.is_zero]:
            # Where Dirichlet parts with different values meet, a node takes their faces' mean.
            sums = self._fixed_halo.add(np.array([data.dirichlet for data in given]).T).T
            for data, own in zip(given, sums, strict=True):
                data.dirichlet = own / self.dirichlet_faces[self.fixed_points]
        return found

    def mixed(self, parts: Sequence[tuple[float, Any]], levels: np.ndarray) -> BoundaryData:
        """A field holds its boundary's values itself, so nothing is needed to read it."""
        return BoundaryData(None, self)

    @cached_property
    def _fixed_halo(self) -> Halo:
        shared = ((rank, own[self.fixed[own]]) for rank, own in self.layout.shared_nodes.items())
        return Halo(self.team, {rank: self.fixed_points.searchsorted(own) for rank, own in shared})


class BoundaryData(BoundaryValues):
    """When it is made, `dirichlet` has the sums of `g` over this rank's faces at each node."""

    def __init__(self, load: CheckedLoad | None, nodes: BoundaryNodes) -> None:
        super().__init__(load, len(nodes.fixed_points), len(nodes.all) > 0)
        #: `q - b offset` at the Gauss points of each side where it is not zero.
        self.natural: dict[Side, np.ndarray] = {}
        self._nodes = nodes
        self._on_surfaces = FaceValues(*np.zeros((2, len(nodes.share.surfaces))))
        self._prescribed: list[tuple[Side, Function]] = []
        if load is None or self.is_zero:
            return
        total = np.zeros(nodes.layout.nodes.size)
        for side, faces in nodes.share.faces.items():
            for index, function in enumerate(load.boundary[side.name]):
                if faces.kinds[index] == DIRICHLET:
                    self._prescribed.append((side, function))
                if not function.is_zero and (faces.part == index).any():
                    self._add_part(total, side, index, function)
        self._add_surfaces(total, load)
        self.dirichlet = total[nodes.fixed_points]

    def given_levels(self) -> np.ndarray:
        robin, surfaces = self._nodes.robin_on_grid.items(), self._nodes.share.surfaces
        ambient = (self.natural.get(side, 0 * b)[b > 0] / b[b > 0] for side, b in robin)
        return np.concatenate([self.dirichlet, *ambient, self._on_surfaces.given_levels(surfaces)])

    def subtract_offset(self, varies: bool) -> None:
        self.dirichlet = (self.dirichlet - self.offset) * varies
        for side, b in self._nodes.robin_on_grid.items():
            inflow = self.natural.get(side, 0.0) - self.offset * b
            self.natural[side] = inflow * (varies | (b == 0))
        self._on_surfaces = self._on_surfaces.less(self.offset, varies, self._nodes.share.surfaces)

    def _add_surfaces(self, total: np.ndarray, load: CheckedLoad) -> None:
        grid, surfaces = self._nodes.grid, self._nodes.share.surfaces
        self._on_surfaces = face_values(load, surfaces, grid)
        for number in np.flatnonzero(np.diff(surfaces.bounds)):
            name, part, kind = surfaces.patches[number]
            function, own = load.boundary[name][part], slice(*surfaces.bounds[number : number + 2])
            if kind == DIRICHLET and not function.is_zero:
                faces = surfaces.cells[own], surfaces.facing[own]
                values = function(face_places(grid, *faces, (0, 1)), cells=cells_outside(*faces))
                np.add.at(total, self._nodes.corners[own], values)

    def _add_part(self, total: np.ndarray, side: Side, index: int, function: Function) -> None:
        grid, faces = self._nodes.grid, self._nodes.share.faces[side]
        if faces.kinds[index] == DIRICHLET and isinstance(function.definition, FaceData):
            centres = grid.on_side(side, grid.centres(faces.cells))
            values = function(centres, faces.part == index, face_cells(side, faces.cells))
            # With the width 2, each face gives its whole value to each of its nodes.
            total[self._nodes.on_side(side)] += q1.integrate(
                values, values.shape, [2.0] * grid.dim, side.axis
            )
        elif faces.kinds[index] == DIRICHLET:
            count = self._nodes.touching(side, faces.part == index)
            values = function(grid.points(face_nodes(side, faces.cells)), count > 0)
            total[self._nodes.on_side(side)] += count * values
        else:
            points = grid.on_side(side, gauss_points(grid, faces.cells))
            own = per_gauss_point(faces.part == index, side)
            values = function(points, own, face_cells(side, faces.cells, 2))
            if isinstance(function, Ambient):
                values = values * faces.robin_on_grid(side)
            self.natural[side] = self.natural.get(side, 0.0) + values

    def add_natural(self, load: np.ndarray, box: Box) -> None:
        """Add `∫ q N_i` over the faces of the cells in `box` to `load`, on the box's nodes."""
        for side, values in self.natural.items():
            faces = self._nodes.share.faces[side]
            cells = faces.cells & box
            if cells.size:
                points = tuple(slice(2 * s.start, 2 * s.stop) for s in cells.within(faces.cells))
                load[face_nodes(side, cells).within(box.nodes)] += q1.integrate(
                    values[points], cells.shape, self._nodes.grid.widths(cells), side.axis
                )

    def face_inflows(self) -> np.ndarray:
        return self._on_surfaces.fluxes * self._nodes.share.surfaces.areas(self._nodes.grid)

    def add_load(self, vector: np.ndarray) -> None:
        cells, corners = self._nodes.layout.cells, self._nodes.corners
        self.add_natural(vector.reshape(cells.nodes.shape), cells)
        if len(corners):
            np.add.at(vector, corners, self.face_inflows()[:, None] / corners.shape[1])

    def inflows(self) -> np.ndarray:
        nodes, grid = self._nodes, self._nodes.grid
        totals = np.bincount(nodes.owners, self.face_inflows(), len(nodes.names)).astype(float)
        for side, values in self.natural.items():
            cells = nodes.share.faces[side].cells
            nodal = q1.integrate(values, cells.shape, grid.widths(cells), side.axis)
            totals[grid.sides.index(side)] += nodal.sum()
        return totals

    def inlet_loads(self) -> np.ndarray:
        nodes, count = self._nodes, self._nodes.corners.shape[1]
        loads = [(self.face_inflows() / count).repeat(count)]
        for side, faces in nodes.share.faces.items():
            if side in self.natural and faces.cells.size:
                values = faces.robin_per_face(self.natural[side], side, faces.cells)
                loads.append(nodes.at_inlets(side, values))
            else:
                loads.append(np.zeros(faces.cells.size * count))
        return np.concatenate(loads)

    def smooth_lift(self) -> np.ndarray:
        field = np.zeros(self._nodes.layout.nodes.size)
        if self._prescribed:
            field += self._smooth_extension().ravel() - self.offset
        field[self._nodes.fixed_points] = self.dirichlet
        return field

    def _smooth_extension(self) -> np.ndarray:
        """The one Dirichlet formula over the whole box, or else a blend of the sides' formulas."""
        team, grid, nodes = self._nodes.team, self._nodes.grid, self._nodes.layout.nodes
        points = grid.points(nodes)
        # A map gives each node the value of the face above it, or of the last one.
        cells = np.ix_(
            *(
                np.arange(a, b).clip(0, n - 1)
                for a, b, n in zip(nodes.lo, nodes.hi, grid.cells, strict=True)
            )
        )
        first = self._prescribed[0][1]
        if all(function.definition == first.definition for _, function in self._prescribed):
            with team.together():
                values = first.raw(points, cells)
            if not team.any(not np.isfinite(values).all()):
                return np.broadcast_to(values, nodes.shape)
        total, weights = np.zeros(nodes.shape), np.zeros(nodes.shape)
        with team.together():
            for side, function in self._prescribed:
                values = function.raw(grid.on_side(side, points), cells)
                distance = np.abs(points[side.axis] - grid.level(side)) / grid.size[side.axis]
                weight = 1 / (distance + 1e-12)
                total += weight * np.where(np.isfinite(values), values, self.offset)
                weights += weight
        return total / weights
