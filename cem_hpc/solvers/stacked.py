"""PETSc's CG with a level as its preconditioner, for up to 16 loads as one system.

The loads are scaled alike and stacked. The stack has the spectrum of one load's system, so it
takes as many steps, and each message and each pass over the matrix serves all of them.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.calls import in_lanes
from ..parallel.linear import LinearSolver, Shell
from ..parallel.stack import PETSc
from .levels import Level


class StackedSolver:
    """It takes over `level`. The options under `prefix` reach its KSP. All is collective."""

    def __init__(self, level: Level, prefix: str, stage: str) -> None:
        self._level, self._prefix = level, prefix
        self._owned = contextlib.ExitStack()
        self._owned.callback(level.destroy)
        self._solvers: dict[int, LinearSolver] = {}
        self._solver(1, stage)

    def _solver(self, lanes: int, stage: str) -> LinearSolver:
        if lanes not in self._solvers:
            shared, level = self._level.matrix, self._level
            sizes, comm = (shared.size * lanes, shared.total * lanes), shared.team.comm
            matrix = PETSc.Mat().createPython((sizes, sizes), _Context(level.multiply, lanes), comm)
            matrix.setUp()
            pc = PETSc.PC().createPython(_Context(level, lanes), comm=comm)
            pc.setOptionsPrefix(self._prefix)
            pc.setOperators(matrix)

            def configure(ksp: Any) -> None:
                ksp.setType("cg")
                ksp.setNormType(PETSc.KSP.NormType.NATURAL)
                ksp.setPC(pc)

            solver = self._solvers[lanes] = LinearSolver(matrix, self._prefix, configure)
            for thing in (matrix, Shell(matrix), pc, Shell(pc), solver):
                self._owned.callback(thing.destroy)
            solver.set_up(stage)
        return self._solvers[lanes]

    def solve(self, loads: np.ndarray, stage: str) -> np.ndarray:
        """Solve for the rows of `loads`, of shape `(count, local unknowns)`."""

        def stack(vector: np.ndarray) -> np.ndarray:
            sizes = np.ones(1)
            if vector.shape[1] > 1:  # in the norm that KSP goes by
                squares = np.sum(vector * self._level(vector), axis=0)
                sizes = np.sqrt(np.abs(self._level.matrix.team.sum(squares)))
            vector /= np.where(sizes > 0, sizes, 1.0)
            found = self._solver(vector.shape[1], stage).solve(vector.reshape(1, -1), stage)
            return found.reshape(vector.shape) * sizes

        return np.ascontiguousarray(in_lanes(stack, loads.T).T)

    @property
    def most_iterations(self) -> int:
        return max(solver.most_iterations for solver in self._solvers.values())

    def describe(self) -> str:
        return f"{self._solvers[1].ksp.getType()} + {self._level.describe()}"

    def destroy(self) -> None:
        self._owned.close()


class _Context:
    """What petsc4py calls, for a matrix or for a preconditioner."""

    def __init__(self, operation: Callable[[np.ndarray], np.ndarray], lanes: int) -> None:
        self._operation, self._lanes = operation, lanes

    def mult(self, _: Any, vector: Any, result: Any) -> None:
        result.array[:] = self._operation(vector.array_r.reshape(-1, self._lanes)).ravel()

    apply = mult
