"""Solve with the coarse matrix: directly while the factor fits, iteratively beyond."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..case.method import STABILIZED
from ..errors import ConvergenceError, DependentBasisError
from ..fem.operator import FineOperator
from ..grid import Index
from ..parallel.linear import LinearSolver, default_options, use_cholesky
from ..parallel.stack import PETSc
from .element import Element
from .numbering import CoarseNumbering
from .resources import factor_fits
from .settings import Settings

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
            weight = 1.0 if settings.basis == STABILIZED else 1e-9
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


def pinned(matrix: Any, row: int, weight: float = 1.0) -> Any:
    """A copy with one diagonal entry raised, which picks one solution of a singular system."""
    copy = matrix.copy()
    if row in range(*copy.getOwnershipRange()):
        copy.setValue(row, row, (1 + weight) * matrix.getValue(row, row) or 1.0)
    copy.assemble()
    copy.setOption(PETSc.Mat.Option.SPD, True)
    return copy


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


def check_independence(
    matrix: Any,
    operator: FineOperator,
    elements: Mapping[Index, Element],
    numbering: CoarseNumbering,
    settings: Settings,
) -> None:
    """Refuse a basis whose functions are linearly dependent, and destroy its `matrix`.

    Modes that are independent on each element's interior nodes give an independent basis. Where
    they are not, the coarse solver must recover a random vector from its product with the matrix.
    """
    team = operator.team
    if not team.any(not all(map(_independent_inside, set(elements.values())))):
        return
    solver = None
    try:
        solver = CoarseSolver(matrix, operator, numbering, settings)
        known, product = solver.matrix.createVecs()
        known.array[:] = np.random.default_rng(team.rank).normal(size=numbering.local_size)
        solver.matrix.mult(known, product)
        miss = team.sum(np.sum((solver.solve(product.array_r[None]) - known.array_r) ** 2))
        known.destroy()
        product.destroy()
    except ConvergenceError:
        miss = np.inf
    if solver is not None:
        solver.destroy()
    if not miss < 1e-4:
        matrix.destroy()
        block = " x ".join(map(str, settings.block))
        raise DependentBasisError(
            f"the basis functions are linearly dependent: a block of {block} cells has too few "
            "free nodes for its modes; use fewer modes or a larger block"
        )


def _independent_inside(element: Element) -> bool:
    inside = element.shape.interior
    if len(inside) < element.modes:
        return False
    inner_moments = element.eigenvectors[inside].T @ element.moments[inside]
    return bool(np.linalg.svd(inner_moments, compute_uv=False)[-1] > 1e-6)
