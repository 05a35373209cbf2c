"""The bound from above: the energy of Q1 elements.

Any field with the right boundary values has at least the true solution's energy, so this is a
bound however early the iteration stops.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ...discrete.cells import diagonal_of
from ...discrete.operator import FineOperator
from ...discrete.share import Share
from ...grid import Side
from ...kernels import blank
from ...offline.checkpoint import Checkpoints
from ...offline.pipeline import compute_basis
from ...online.pipeline import Demands, OnlineStage
from ...parallel.cells import with_ring
from ...parallel.layout import Layout
from .drops import Drop, Drops, drop_along


class FiniteElements(Drops):
    """Its matrix is the whole tensor: `a(u_a, u_b)` per volume."""

    label = "upper bound"

    def _energies(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> np.ndarray:
        if self._settings.kind.has_patches:
            fields = self._with_patches(operator, axes, sides, tolerance)
        else:
            fields = [drop.field[0] for drop, _ in self._solved(operator, axes, sides, tolerance)]

        def energy(field: np.ndarray) -> float:
            return float(operator.energy_norms(field[None])[0]) ** 2

        products = np.diag([energy(field) for field in fields])
        for a, b in itertools.combinations(range(len(fields)), 2):
            difference = energy(fields[a] + fields[b]) - energy(fields[a] - fields[b])
            products[a, b] = products[b, a] = difference / 4
        return products

    def _linear(self, operator: FineOperator, axis: int, sides: Sequence[Side]) -> Drop:
        nodes = self._layout.nodes
        field = np.empty((1, nodes.size))
        field.reshape(nodes.shape)[...] = operator.grid.points(nodes)[axis]
        return Drop(field, blank(nodes.size)[None], None)

    def _with_patches(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> list[np.ndarray]:
        monitor, demands = self._monitor, Demands(tolerance, estimate=False, warn=False)
        loads = [drop_along(axis, sides) for axis in axes]
        basis = compute_basis(operator, self._settings, loads, monitor, Checkpoints())
        with OnlineStage(basis, monitor) as stage:
            return [answer.field.ravel() for answer in stage.solve(basis.loads, demands, monitor)]


def without_face_factors(medium: Share, layout: Layout) -> Share:
    """A medium that conducts at least as well, and that elements can take. Collective.

    A factor below 1 is a resistance on its face, and leaving one out can only raise the effective
    conductivity. A factor above 1 goes into both of the face's cells, along the face's axis.
    """
    factors, values, dim = medium.face_factors, medium.coefficient, medium.grid.dim
    if factors is not None and layout.team.any((factors > 1).any()):
        values = diagonal_of(values, dim).copy()
        for axis in range(dim):
            after = np.maximum(factors[..., axis], 1.0)
            before = tuple(slice(-2) if a == axis else slice(1, -1) for a in range(dim))
            values[..., axis] *= np.maximum(after, with_ring(after, layout, 1.0)[before])
    return dataclasses.replace(medium, coefficient=values, face_factors=None)
