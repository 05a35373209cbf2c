"""A load's `g` and `q` on this rank's nodes and faces."""

from __future__ import annotations

import numpy as np

from ...case.boundary import DIRICHLET
from ...case.fields import FaceData, Function
from ...case.loads import Ambient, CheckedLoad
from ...grid import Box, Side
from ..boundary import BoundaryValues, FaceValues, face_values
from ..cells import gauss_points
from ..operator import FineOperator
from ..share import face_cells, face_nodes, face_points, per_gauss_point
from ..surfaces import cells_outside, face_places
from . import q1
from .boundary_nodes import BoundaryNodes


class BoundaryData(BoundaryValues):
    """Making it is collective."""

    def __init__(self, load: CheckedLoad, operator: FineOperator, nodes: BoundaryNodes) -> None:
        super().__init__(load, operator.kinds, operator.fixed, bool(operator.terminals))
        #: `q - b offset` at the Gauss points of each side where it is not zero.
        self.natural: dict[Side, np.ndarray] = {}
        self._operator, self._nodes = operator, nodes
        self._on_surfaces = FaceValues(*np.zeros((2, len(operator.subdomain.surfaces))))
        self._prescribed = [
            (side, function)
            for side, faces in operator.subdomain.faces.items()
            for kind, function in zip(faces.kinds, load.boundary[side.name], strict=True)
            if kind == DIRICHLET
        ]
        if not self.is_zero:
            self._evaluate(load)

    def _evaluate(self, load: CheckedLoad) -> None:
        operator, team = self._operator, self._operator.team
        total = np.zeros(operator.layout.nodes.size)
        with team.together():
            for side, faces in operator.subdomain.faces.items():
                for index, function in enumerate(load.boundary[side.name]):
                    if not function.is_zero and (faces.part == index).any():
                        self._add_part(total, side, index, function)
            self._add_surfaces(total, load)
        # Where Dirichlet parts with different values meet, a node takes their faces' mean.
        fixed = operator.fixed
        self.dirichlet = (
            operator.layout.sum_nodes(total)[fixed] / self._nodes.dirichlet_faces[fixed]
        )
        if operator.terminals:
            self._take_offset()

    def _take_offset(self) -> None:
        operator, robin = self._operator, self._nodes.robin_on_grid
        surfaces = operator.subdomain.surfaces
        inflows = {side: self.natural.get(side, 0 * b) for side, b in robin.items()}
        ambient = (inflows[side][b > 0] / b[b > 0] for side, b in robin.items())
        levels = np.concatenate(
            [self.dirichlet, *ambient, self._on_surfaces.given_levels(surfaces)]
        )
        varies = self.choose_offset(levels, operator.has_robin, operator.team)
        self.dirichlet = (self.dirichlet - self.offset) * varies
        for side, b in robin.items():
            self.natural[side] = (inflows[side] - self.offset * b) * (varies | (b == 0))
        self._on_surfaces = self._on_surfaces.less(self.offset, varies, surfaces)

    def _add_surfaces(self, total: np.ndarray, load: CheckedLoad) -> None:
        grid, surfaces = self._operator.grid, self._operator.subdomain.surfaces
        self._on_surfaces = face_values(load, surfaces, grid)
        for number in np.flatnonzero(np.diff(surfaces.bounds)):
            name, part, kind = surfaces.patches[number]
            function, own = load.boundary[name][part], slice(*surfaces.bounds[number : number + 2])
            if kind == DIRICHLET and not function.is_zero:
                faces = surfaces.cells[own], surfaces.facing[own]
                values = function(face_places(grid, *faces, (0, 1)), cells=cells_outside(*faces))
                np.add.at(total, self._nodes.corners[own], values)

    def _add_part(self, total: np.ndarray, side: Side, index: int, function: Function) -> None:
        operator, grid = self._operator, self._operator.grid
        faces = operator.subdomain.faces[side]
        if faces.kinds[index] == DIRICHLET and isinstance(function.definition, FaceData):
            centres = face_points(grid, side, grid.centres(faces.cells))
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
            points = face_points(grid, side, gauss_points(grid, faces.cells))
            own = per_gauss_point(faces.part == index, side)
            values = function(points, own, face_cells(side, faces.cells, 2))
            if isinstance(function, Ambient):
                values = values * faces.robin_on_grid(side)
            self.natural[side] = self.natural.get(side, 0.0) + values

    def add_natural(self, load: np.ndarray, box: Box) -> None:
        """Add `∫ q N_i` over the faces of the cells in `box` to `load`, on the box's nodes."""
        for side, values in self.natural.items():
            faces = self._operator.subdomain.faces[side]
            cells = faces.cells & box
            if cells.size:
                points = tuple(slice(2 * s.start, 2 * s.stop) for s in cells.within(faces.cells))
                load[face_nodes(side, cells).within(box.nodes)] += q1.integrate(
                    values[points], cells.shape, self._operator.grid.widths(cells), side.axis
                )

    def face_inflows(self) -> np.ndarray:
        return self._on_surfaces.fluxes * self._operator.subdomain.surfaces.areas(
            self._operator.grid
        )

    def add_load(self, vector: np.ndarray) -> None:
        cells, corners = self._operator.layout.cells, self._nodes.corners
        self.add_natural(vector.reshape(cells.nodes.shape), cells)
        if len(corners):
            np.add.at(vector, corners, self.face_inflows()[:, None] / corners.shape[1])

    def inflows(self) -> np.ndarray:
        operator, sides = self._operator, self._operator.grid.sides
        totals = np.bincount(operator.face_owners, self.face_inflows(), len(operator.kinds)).astype(
            float
        )
        for side, values in self.natural.items():
            cells = operator.subdomain.faces[side].cells
            nodal = q1.integrate(values, cells.shape, operator.grid.widths(cells), side.axis)
            totals[sides.index(side)] += nodal.sum()
        return totals

    def lift(self, smooth: bool = False) -> np.ndarray:
        """Between the Dirichlet nodes it is zero, or `smooth`."""
        field = super().lift()
        if smooth and self._prescribed and not self.is_zero:
            field += (self._smooth_extension().ravel() - self.offset) * ~self._operator.fixed
        return field

    def _smooth_extension(self) -> np.ndarray:
        """The one Dirichlet formula over the whole box, or else a blend of the sides' formulas."""
        operator, grid = self._operator, self._operator.grid
        nodes = operator.layout.nodes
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
            with operator.team.together():
                values = first.raw(points, cells)
            if not operator.team.any(not np.isfinite(values).all()):
                return np.broadcast_to(values, nodes.shape)
        total, weights = np.zeros(nodes.shape), np.zeros(nodes.shape)
        with operator.team.together():
            for side, function in self._prescribed:
                values = function.raw(face_points(grid, side, points), cells)
                distance = np.abs(points[side.axis] - grid.level(side)) / grid.size[side.axis]
                weight = 1 / (distance + 1e-12)
                total += weight * np.where(np.isfinite(values), values, self.offset)
                weights += weight
        return total / weights
