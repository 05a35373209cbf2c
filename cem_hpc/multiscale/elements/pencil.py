"""An element's stiffness and mass matrix, as SLEPc's eigenproblem."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...errors import ConvergenceError
from ...kernels import call
from ...parallel.failures import reason_name
from ...parallel.options import has_options
from ...parallel.stack import PETSc, SLEPc
from .banded import BandFactor
from .pattern import Pattern

# The weight of `s` makes the eigenvalues free of units, so these can be absolute.
_SHIFT = -0.01  # `A` is singular, so the spectral transformation cannot sit at zero
_TOLERANCE = 1e-11
#: Options that can change which matrix is factored, or how.
_FACTOR_OPTIONS = ("eig_st_", "eig_eps_target", "eig_eps_type", "eig_eps_interval")


class Pencil:
    """`A` and `S`, given on the element's whole pattern, between the nodes of `pattern`.

    `owned` destroys the PETSc objects.
    """

    def __init__(
        self,
        pattern: Pattern,
        stiffness: np.ndarray,
        mass: np.ndarray,
        stage: str,
        owned: contextlib.ExitStack,
    ) -> None:
        self.size = pattern.size
        self._pattern = pattern
        self._values = stiffness, mass
        self._stage = stage
        self._owned = owned
        indices = [part.astype(PETSc.IntType) for part in (pattern.pointers, pattern.columns)]
        self._matrices = [
            self._matrix((*indices, values.take(pattern.entries))) for values in self._values
        ]
        self._vector = self._own(self._matrices[0].createVecRight())

    def _own(self, thing: Any) -> Any:
        self._owned.callback(thing.destroy)
        return thing

    def _matrix(self, arrays: tuple[np.ndarray, ...]) -> Any:
        matrix = PETSc.Mat().createAIJWithArrays((self.size,) * 2, arrays, comm=PETSc.COMM_SELF)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return self._own(matrix)

    def _band(self, level: float) -> np.ndarray:
        stiffness, mass = self._values
        return self._pattern.band(stiffness - level * mass)

    def count_below(self, level: float) -> int:
        """The number of eigenvalues below `level`: the negative pivots of `A - level S`."""
        count = np.zeros(1, np.int64)
        call("negative_pivots", self.size, self._pattern.width, self._band(level), count)
        return int(count[0])

    def _solver(self) -> Any:
        eps = self._own(SLEPc.EPS().create(PETSc.COMM_SELF))
        eps.setOptionsPrefix("eig_")
        eps.setOperators(*self._matrices)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        return eps

    def solve_dense(self, count: int) -> tuple[np.ndarray, Any]:
        """All eigenvalues, and a function that gives the first so many vectors."""
        eps = self._solver()
        eps.setType("lapack")
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        return self._solve(eps, count), functools.partial(self._vectors, eps)

    def solve_more(
        self, count: int, values: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The known eigenpairs and at least `count` more, in ascending order."""
        eps = self._solver()
        eps.setTarget(_SHIFT)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(_TOLERANCE)
        eps.setPurify(False)
        self._shift_and_invert(self._own(eps.getST()))
        # A start vector used before has no part along the copies that it missed.
        eps.setInitialSpace(self._wrap(probes(self.size, 1, len(values))[:, 0]))
        if len(values):
            eps.setDeflationSpace([self._wrap(vector) for vector in vectors.T])
        found = self._solve(eps, count)
        values = np.concatenate([values, found])
        order = np.argsort(values)
        return values[order], np.hstack([vectors, self._vectors(eps, len(found))])[:, order]

    def _shift_and_invert(self, transform: Any) -> None:
        transform.setType("sinvert")
        transform.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        ksp = self._own(transform.getKSP())
        ksp.setType("preonly")
        pc = self._own(ksp.getPC())
        if has_options(_FACTOR_OPTIONS):
            pc.setType("cholesky")
            pc.setFactorOrdering("natural")  # a narrow band costs less than finding an ordering
        else:
            transform.setMatMode(SLEPc.ST.MatMode.SHELL)
            pc.setType("python")
            pc.setPythonContext(self._inverse)

    @functools.cached_property
    def _inverse(self) -> _BandInverse:
        return _BandInverse(self._band(_SHIFT), self._stage)

    def _wrap(self, array: np.ndarray) -> Any:
        return self._own(PETSc.Vec().createWithArray(array.copy(), comm=PETSc.COMM_SELF))

    def _solve(self, eps: Any, count: int) -> np.ndarray:
        eps.setDimensions(count)
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() < count:
            reason = reason_name(SLEPc.EPS.ConvergedReason, eps.getConvergedReason())
            raise ConvergenceError(
                f"{self._stage} did not converge: {eps.getConverged()} of {count} eigenpairs "
                f"after {eps.getIterationNumber()} iterations ({reason}); see the -eig_ options"
            )
        return np.array([eps.getEigenvalue(i).real for i in range(eps.getConverged())])

    def _vectors(self, eps: Any, count: int) -> np.ndarray:
        vectors = np.empty((self.size, count))
        for i in range(count):
            eps.getEigenvector(i, self._vector)
            vectors[:, i] = self._vector.array_r
        return vectors


class _BandInverse:
    """A PC on LAPACK's banded Cholesky factor, which is made 15 times faster than PETSc's."""

    def __init__(self, band: np.ndarray, stage: str) -> None:
        self._factor = BandFactor(band, stage).band.T

    def apply(self, pc: Any, load: Any, solution: Any) -> None:
        load.copy(solution)
        lapack.dpbtrs(self._factor, solution.array, lower=True, overwrite_b=True)


@functools.lru_cache(maxsize=64)
def probes(size: int, count: int, seed: int = 0) -> np.ndarray:
    """Fixed vectors in general position. `RandomState` draws alike in every NumPy version."""
    return np.random.RandomState(seed).uniform(-1, 1, (count, size)).T
