"""Solve with the coarse matrix: directly while the factor fits, iteratively beyond."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..basis.numbering import CoarseNumbering
from ..basis.settings import Settings
from ..fem.operator import FineOperator
from ..parallel.linear import LinearSolver, default_options, pinned, use_cholesky
from ..parallel.stack import PETSc
from .factors import factor_fits

_STAGE = "the coarse system"


class CoarseSolver:
    def __init__(
        self, matrix: Any, operator: FineOperator, numbering: CoarseNumbering, settings: Settings
    ) -> None:
        layout = operator.layout
        self.matrix = matrix
        self._pinned = None
        if operator.is_singular:
            # Only the stabilized basis holds the constants exactly; the paper's nearly does.
            weight = 1.0 if settings.kind.is_continuous else 1e-9
            self.matrix = self._pinned = pinned(
                matrix, _firmest_constant(operator, numbering), weight
            )
        modes = numbering.total / layout.coarse.box.size
        direct = factor_fits(
            layout.coarse.counts, modes, 2 * settings.reach, layout.team, "coarse_"
        )
        self.linear = LinearSolver(self.matrix, "coarse_", use_cholesky if direct else _use_cg)
        self.linear.set_up(_STAGE)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self.linear.solve(loads, _STAGE)

    def destroy(self) -> None:
        self.linear.destroy()
        if self._pinned is not None:
            self._pinned.destroy()


def _use_cg(ksp: Any) -> None:
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.getPC().setType("bjacobi")
    default_options(ksp, sub_pc_type="icc", sub_pc_factor_shift_type="positive_definite")


def _firmest_constant(operator: FineOperator, numbering: CoarseNumbering) -> int:
    """The row of the constant mode on the best conducting element, where a pin holds best."""
    layout, subdomain = operator.layout, operator.subdomain
    strength = {
        index: subdomain.coefficient[layout.coarse.cells_of(index).within(layout.cells)].max()
        for index in layout.elements
    }
    best = layout.team.max(max(strength.values(), default=0.0))
    counts = layout.coarse.counts
    flat = [np.ravel_multi_index(index, counts) for index in strength if strength[index] == best]
    first = int(layout.team.min(min(flat, default=layout.coarse.box.size)))
    index = tuple(int(i) for i in np.unravel_index(first, counts))
    return int(numbering.rows(layout.coarse.around(index, 0))[0])
