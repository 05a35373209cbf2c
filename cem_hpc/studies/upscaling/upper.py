"""The bound from above: the energy of Q1 elements.

Any field with the right boundary values has at least the true solution's energy, so this is a
bound however early the iteration stops.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ...discrete.batch import Batch
from ...discrete.cells import diagonal_of
from ...discrete.operator import FineOperator
from ...discrete.share import Share
from ...grid import AXES, Side
from ...kernels import blank
from ...offline.checkpoint import Checkpoints
from ...offline.pipeline import compute_basis
from ...online.steady import in_batches, solve_loads
from ...online.system import LinearSystem
from ...parallel.cells import with_ring
from ...parallel.layout import Layout
from .drops import Drops, drop_along


class FiniteElements(Drops):
    """Its matrix is the whole tensor: `a(u_a, u_b)` per volume."""

    label = "upper bound"

    def _energies(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> np.ndarray:
        fields = self._fields(operator, axes, sides, tolerance)

        def energy(field: np.ndarray) -> float:
            return float(operator.network.energy_norms(field[None])[0]) ** 2

        products = np.diag([energy(field) for field in fields])
        for a, b in itertools.combinations(range(len(fields)), 2):
            difference = energy(fields[a] + fields[b]) - energy(fields[a] - fields[b])
            products[a, b] = products[b, a] = difference / 4
        return products

    def _linear(self, operator: FineOperator, axis: int, sides: Sequence[Side]) -> Batch:
        nodes = self._layout.nodes
        field = np.empty((1, nodes.size))
        field.reshape(nodes.shape)[...] = operator.grid.points(nodes)[axis]
        return Batch([f"the drop along {AXES[axis]}"], blank(nodes.size)[None], fields=field)

    def _fields(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> list[np.ndarray]:
        return [drop.fields[0] for drop, _ in self._solved(operator, axes, sides, tolerance)]


class OnPatches(FiniteElements):
    """The same bound, iterated from the answers of a basis that is built for each operator."""

    def _fields(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> list[np.ndarray]:
        monitor, loads = self._monitor, [drop_along(axis, sides) for axis in axes]
        basis = compute_basis(operator, self._settings, loads, monitor, Checkpoints())
        fields: list[np.ndarray] = []
        with contextlib.ExitStack() as owned:
            owned.callback(basis.destroy)
            owned.callback((system := LinearSystem.of(basis, monitor)).close)
            system.prepare(monitor)
            for some in in_batches(system, basis.loads):
                fields.extend(solve_loads(system, some, tolerance, monitor)[0].fields)
        return fields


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
