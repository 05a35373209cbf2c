"""The bound from below: the energy of two-point finite volumes.

Their fluxes balance in every cell, so the principle of least complementary energy applies. An
iterate's energy exceeds the network's least one by the square of its error, so the bound on that
error, by which the solver accepted it, is taken off.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ...discrete.batch import Batch
from ...discrete.operator import FineOperator
from ...discrete.share import Share
from ...discrete.volumes.operator import VolumeOperator
from ...grid import AXES, Side
from ...kernels import blank, zeros
from ...online.fine import FineSolver
from ...online.iteration import Iteration
from ...parallel.options import has_options
from .drops import Drops, drop_along

_PREFIX = "volumes_"


class FiniteVolumes(Drops):
    """Its matrix is diagonal."""

    label = "lower bound"

    def _energies(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> np.ndarray:
        return np.diag(
            [
                drop.energy_norms(operator.network)[0] ** 2 * (1 - error**2)
                for drop, error in self._solved(operator, axes, sides, tolerance)
            ]
        )

    def _linear(self, operator: FineOperator, axis: int, sides: Sequence[Side]) -> Batch:
        grid, nodes, terminals = operator.grid, self._layout.nodes, operator.terminals
        (values,) = terminals.values(terminals.resolve([drop_along(axis, sides)]))
        field, load = zeros((1, nodes.size)), blank(nodes.size)[None]
        if nodes.size:
            cells = nodes & grid.box  # ours, and the layer above them
            centres = grid.centres(cells)[axis] - values.offset
            field.reshape(nodes.shape)[cells.within(nodes)] = centres
            values.add_load(load[0])
        name, anchors = f"the drop along {AXES[axis]}", terminals.anchors([values])
        return Batch([name], load, anchors=anchors, fields=field)

    def _for_all_axes(self, operator: FineOperator) -> FineOperator | None:
        """The weights of modes on whole lines are too small to stand for ties that they lack."""
        if operator.lattice.has_whole_lines:
            return None
        return VolumeOperator(self._sealed, self._layout)

    def _iteration(self, operator: FineOperator) -> Iteration:
        """A user who gives PETSc options for these volumes wants PETSc's solver."""
        if not operator.team.any(has_options(_PREFIX)):
            return super()._iteration(operator)
        fine = functools.partial(FineSolver, prefix=_PREFIX, may_factor=False)
        return Iteration(operator, fine=fine)


def only_cells(medium: Share, kept: np.ndarray) -> Share:
    """The medium in which all other cells are dead."""
    values, faces = medium.coefficient, {}
    for side, own in medium.faces.items():
        part = np.where(kept[own.cells.within(medium.cells)], own.part, np.int8(-1))
        faces[side] = dataclasses.replace(own, part=part)
    values = values * kept.reshape(kept.shape + (1,) * (values.ndim - kept.ndim))
    return dataclasses.replace(medium, coefficient=values, faces=faces)
