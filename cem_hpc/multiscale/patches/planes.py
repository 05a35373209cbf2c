"""A patch's system on the planes between its slabs, which is block tridiagonal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...parallel.failures import petsc_errors
from ...parallel.ksp import LinearSolver
from ...parallel.stack import PETSc
from .fronts import Front
from .slabs import Slab

_PREFIX = "patch_"


class PlaneSolver:
    """Eliminates the planes from both ends, and gives the one that is left to a PETSc KSP."""

    def __init__(self) -> None:
        self._last: _DenseSystem | None = None

    def solve(
        self, slabs: Sequence[Slab], home: int, loads: Sequence[np.ndarray], stage: str
    ) -> list[np.ndarray]:
        """The values on each plane, for `loads` on the two planes of the slab `home`."""
        count, shape = len(slabs) - 1, slabs[0].upper.shape
        last, system = min(home, count - 1), self._system(shape[0])
        diagonal = [
            system.matrix if p == last else np.empty(shape, order="F") for p in range(count)
        ]
        for p, block in enumerate(diagonal):
            np.add(slabs[p].upper, slabs[p + 1].lower, out=block)
        values = [np.zeros((shape[0], loads[0].shape[1])) for _ in range(count)]
        loaded = {p: load for p, load in enumerate(loads, home - 1) if 0 <= p < count}
        for p, load in loaded.items():
            values[p] += load

        steps = [(p, p + 1, slabs[p + 1].across) for p in range(last)]
        steps += [(p, p - 1, slabs[p].across.T) for p in range(count - 1, last, -1)]
        fronts = []
        for p, towards, coupling in steps:
            fronts.append(Front(diagonal[p], coupling.copy("F"), diagonal[towards], stage))
            if p in loaded:
                values[towards] -= fronts[-1].forward(values[p])
        values[last] = system.solve(values[last].T, stage).T
        for (p, towards, _), front in zip(steps[::-1], fronts[::-1], strict=True):
            front.backward(values[p], values[towards])
        return values

    def _system(self, size: int) -> _DenseSystem:
        """The planes along a line are all of one size, so the PETSc objects are used again."""
        if self._last is None or len(self._last.matrix) != size:
            self.destroy()
            self._last = _DenseSystem(size)
        return self._last

    def destroy(self) -> None:
        if self._last is not None:
            self._last.destroy()
        self._last = None


class _DenseSystem:
    """Solves with whatever the lower triangle of `matrix` holds at the time."""

    def __init__(self, size: int) -> None:
        self.matrix = np.zeros((size, size), order="F")
        self._dense = PETSc.Mat().createDense(
            (size, size), array=self.matrix.T.reshape(-1), comm=PETSc.COMM_SELF
        )
        self._dense.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = LinearSolver(self._dense, _PREFIX, _dense_cholesky)
        self._needs_both: bool | None = None  # triangles; known once the options are read

    def solve(self, loads: np.ndarray, stage: str) -> np.ndarray:
        ksp = self._solver.ksp
        with petsc_errors(stage, _PREFIX):
            if self._needs_both is None:
                ksp.setFromOptions()
                # Only LAPACK's Cholesky factorization is content with one triangle.
                self._needs_both = (ksp.getType(), ksp.getPC().getType()) != ("preonly", "cholesky")
            if self._needs_both:
                self.matrix[...] = np.tril(self.matrix) + np.tril(self.matrix, -1).T
            self._dense.assemble()
            ksp.setUp()
        return self._solver.solve(loads, stage)

    def destroy(self) -> None:
        self._solver.destroy()
        self._dense.destroy()


def _dense_cholesky(ksp: Any) -> None:
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")
