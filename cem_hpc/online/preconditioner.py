"""Two-level Schwarz on the skeleton, with the multiscale space as its coarse level."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.linalg import lapack

from ..basis.basis import Basis
from ..basis.traces import TraceSpace, stacked
from ..case.method import STABILIZED
from ..elements.banded import solve_banded
from ..elements.condensed import check_pivots, factor_interior, uncouple
from ..elements.matrices import stiffness_values
from ..elements.shapes import shared_rim
from ..grid import Index
from ..parallel.monitor import Monitor
from ..patches.functions import FunctionBuilder
from ..patches.localize import rim_nodes
from .galerkin import Galerkin

_SHIFT = 1e-13  # relative; keeps the local inverses finite where a closed box is one element


class TwoLevel:
    """Element interiors are solved exactly. On the skeleton, each element solves the assembled
    Schur complement on its own rim, which amounts to an overlap into all of its neighbours.
    """

    def __init__(self, basis: Basis, traces: TraceSpace, coarse: Galerkin) -> None:
        self.traces = traces
        self.coarse = coarse
        self._own_space = None
        operator, layout = basis.operator, traces.layout
        if not basis.settings.kind.is_continuous:
            # The paper's basis misses smooth functions when its patches are small, and then CG
            # would converge late and misjudge the error. This space has them, and needs no patches.
            settings = dataclasses.replace(basis.settings, basis=STABILIZED, layers=0)
            builder = FunctionBuilder(operator, basis.elements, basis.numbering, settings)
            self._own_space, _ = builder.space(Monitor(layout.team))
            self.coarse = Galerkin(basis, self._own_space, settings, traces)
        #: A cautious value for the preconditioned operator's smallest eigenvalue, which theory
        #: ties to the first eigenvalue that the elements dropped.
        self.smallest_eigenvalue = min(max(basis.spectral_bounds()[1], 1e-12), 1.0)

        schurs = layout.with_halo(
            {i: element.rim_schur for i, element in basis.elements.items()}, 1
        )
        self._local, self._factors = [], []
        with layout.team.together():
            for batch in traces.batches:
                inverses = [_local_inverse(basis, index, schurs) for index in batch.elements]
                self._local.append(stacked(inverses)[0])
                factors = [_interior_factor(basis, index) for index in batch.elements]
                self._factors.append(np.asfortranarray(np.hstack(factors)))

    def bubbles(self, packed: np.ndarray) -> np.ndarray:
        """`A_II⁻¹` on every element, for packed residuals."""
        solutions = np.zeros_like(packed)
        for batch, factor in zip(self.traces.batches, self._factors, strict=True):
            solutions[:, batch.interior] = solve_banded(factor, packed[:, batch.interior].T).T
        return solutions

    def stiffness(self, vectors: np.ndarray) -> np.ndarray:
        return self.traces.apply(self.traces.energy, vectors)

    def deflated(self, residuals: np.ndarray) -> np.ndarray:
        """Local solves, then a coarse solve of what they leave.

        This is symmetric for residuals that are orthogonal to the coarse space, as CG's stay
        once it has started from a Galerkin solution.
        """
        result = self.traces.apply(self._local, residuals)
        left = self.stiffness(result)
        result += self.coarse.solve(np.subtract(residuals, left, out=left))
        return result

    def balanced(self, residuals: np.ndarray) -> np.ndarray:
        """The symmetric form, for any additive fine residuals. It costs one more coarse solve."""
        packed = self.traces.pack(residuals)
        loads = self.traces.condense(packed, harmonic=True)
        start = self.coarse.solve(loads)
        traces = start + self.deflated(loads - self.stiffness(start))
        return self.traces.extend(traces, self.bubbles(packed))

    def destroy(self) -> None:
        if self._own_space is not None:
            self.coarse.solver.destroy()
            self._own_space.matrix.petsc.destroy()


def _local_inverse(basis: Basis, index: Index, schurs: dict[Index, np.ndarray]) -> np.ndarray:
    layout, element = basis.operator.layout, basis.elements[index]
    matrix = element.energy.copy()
    for other in layout.coarse.around(index, 1):
        if other != index:
            here, there = shared_rim(layout.coarse, index, other)
            matrix[here[:, None], here] += schurs[other][there[:, None], there]
    rim = len(element.shape.rim)
    uncouple(matrix[:rim, :rim], basis.operator.fixed[rim_nodes(layout, index)])
    diagonal = np.einsum("ii->i", matrix)
    diagonal[:rim] *= 1 + _SHIFT
    # A mode may hardly reach the interior, which makes its block nearly singular.
    diagonal[rim:] += 1e-10 * diagonal[rim:].max() or 1.0
    factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    check_pivots(info, f"the preconditioner of element {index}")
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return lower + np.tril(lower, -1).T


def _interior_factor(basis: Basis, index: Index) -> np.ndarray:
    cells = basis.operator.layout.coarse.cells_of(index)
    stiffness, _ = stiffness_values(basis.operator.subdomain, cells)
    return factor_interior(basis.elements[index].shape, stiffness, f"element {index}")
