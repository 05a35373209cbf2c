"""An element's eigenproblem `A φ = λ S φ`, solved by SLEPc."""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Any

import numpy as np
import scipy.linalg

from ..errors import ConvergenceError
from ..parallel.linear import petsc_errors, reason_name
from ..parallel.stack import PETSc, SLEPc
from .modes import Selection
from .shapes import ElementShape

# The weight of `s` makes the eigenvalues free of units, so these can be absolute.
_SHIFT = -0.01  # `A` is singular, so the spectral transformation cannot sit at zero
_CLUSTER_RELATIVE, _CLUSTER_ABSOLUTE = 1e-6, 1e-11
_TOLERANCE = 1e-11
_DENSE_UP_TO = 40  # nodes; below this SLEPc's LAPACK solver is the faster one


def lowest_modes(
    shape: ElementShape,
    stiffness: np.ndarray,
    mass: np.ndarray,
    selection: Selection,
    *,
    has_constant: bool,
    name: str,
) -> tuple[np.ndarray, np.ndarray]:
    """The kept eigenvalues and the first dropped one, and the kept `S`-orthonormal vectors.

    A Krylov method can miss copies of a multiple eigenvalue. So the number found is checked
    against Sylvester's inertia count, and the search goes on, deflated, until the two agree.
    The result depends on the element alone, not on what was solved before.
    """
    # With a unit diagonal in `S` the pencil is well conditioned at any contrast.
    scale = mass[shape.diagonal] ** -0.5
    entry_scale = scale[shape.rows] * scale[shape.columns]
    stage = f"the eigenproblem of {name}"
    with petsc_errors(stage, "eig_"), contextlib.ExitStack() as owned:
        pencil = _Pencil(shape, stiffness * entry_scale, mass * entry_scale, stage, owned)
        values, vectors, kept = _search(pencil, selection)

    vectors = vectors * scale[:, None]
    weight = shape.csr(mass)
    vectors = _canonical(values, vectors, weight, kept)
    if has_constant:
        vectors = _with_exact_constant(vectors, weight)
        values[0] = 0.0
    return np.append(np.maximum(values, 0.0), math.inf)[: kept + 1], vectors


def _search(pencil: _Pencil, selection: Selection) -> tuple[np.ndarray, np.ndarray, int]:
    """Eigenpairs up to the end of the last kept cluster and one more, and how many to keep."""
    wanted = selection.modes or min(pencil.count_below(selection.threshold), selection.max_modes)
    wanted = min(max(wanted, 1), pencil.size)
    values, vectors = np.zeros(0), np.zeros((pencil.size, 0))
    missing = wanted + 1
    while missing:
        if len(values) + 2 * missing + 8 > pencil.size or pencil.size <= _DENSE_UP_TO:
            values, vectors = pencil.solve_dense(wanted)
            break
        values, vectors = pencil.solve_more(missing, values, vectors)
        end = _cluster(values, wanted - 1).stop
        missing = 1
        if end < len(values):
            missing = max(pencil.count_below((values[end - 1] + values[end]) / 2) - end, 0)
    if selection.modes:
        return values, vectors, wanted
    last = _cluster(values, wanted - 1)
    kept = last.stop if last.stop <= selection.max_modes else last.start or wanted
    return values, vectors, kept


class _Pencil:
    """`A` and `S` as PETSc matrices, which `owned` destroys."""

    def __init__(
        self,
        shape: ElementShape,
        stiffness: np.ndarray,
        mass: np.ndarray,
        stage: str,
        owned: contextlib.ExitStack,
    ) -> None:
        self.size = shape.size
        self._pattern = (shape.pointers.astype(PETSc.IntType), shape.columns.astype(PETSc.IntType))
        self._values = stiffness, mass
        self._stage = stage
        self._owned = owned
        self._matrices = self._matrix(stiffness), self._matrix(mass)
        self._vector = self._own(self._matrices[0].createVecRight())

    def _own(self, thing: Any) -> Any:
        self._owned.callback(thing.destroy)
        return thing

    def _matrix(self, values: np.ndarray) -> Any:
        arrays = (*self._pattern, values)
        matrix = PETSc.Mat().createAIJWithArrays((self.size,) * 2, arrays, comm=PETSc.COMM_SELF)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return self._own(matrix)

    def count_below(self, level: float) -> int:
        """The number of eigenvalues below `level`: the negative pivots of `A - level S`."""
        stiffness, mass = self._values
        pc = self._own(PETSc.PC().create(PETSc.COMM_SELF))
        # The nudge keeps a round level off the round eigenvalues of uniform elements.
        pc.setOperators(self._matrix(stiffness - level * (1 + 1e-8) * mass))
        _use_native_cholesky(pc)
        pc.setFactorPivot(zeropivot=0.0)
        pc.setUp()
        return int(self._own(pc.getFactorMatrix()).getInertia()[0])

    def _solver(self) -> Any:
        eps = self._own(SLEPc.EPS().create(PETSc.COMM_SELF))
        eps.setOptionsPrefix("eig_")
        eps.setOperators(*self._matrices)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        return eps

    def solve_dense(self, wanted: int) -> tuple[np.ndarray, np.ndarray]:
        eps = self._solver()
        eps.setType("lapack")
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        values = self._solve(eps, min(wanted + 1, self.size))
        return values, self._vectors(eps, _cluster(values, wanted - 1).stop)

    def solve_more(
        self, count: int, values: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The known eigenpairs and at least `count` more, in ascending order."""
        eps = self._solver()
        eps.setTarget(_SHIFT)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(_TOLERANCE)
        eps.setPurify(False)
        transform = self._own(eps.getST())
        transform.setType("sinvert")
        transform.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        ksp = self._own(transform.getKSP())
        ksp.setType("preonly")
        _use_native_cholesky(self._own(ksp.getPC()))
        # A start vector used before has no part along the copies that it missed.
        eps.setInitialSpace(self._wrap(_probes(self.size, 1, len(values))[:, 0]))
        if len(values):
            eps.setDeflationSpace([self._wrap(vector) for vector in vectors.T])
        found = self._solve(eps, count)
        values = np.concatenate([values, found])
        order = np.argsort(values)
        return values[order], np.hstack([vectors, self._vectors(eps, len(found))])[:, order]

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


def _use_native_cholesky(pc: Any) -> None:
    pc.setType("cholesky")
    pc.setFactorOrdering("natural")  # a band this narrow costs less than finding an ordering


def _cluster(values: np.ndarray, position: int) -> range:
    """The positions of the ascending `values` that count as equal to the one at `position`."""
    gaps = np.diff(values) > _CLUSTER_RELATIVE * np.abs(values[1:]) + _CLUSTER_ABSOLUTE
    bounds = [0, *(np.flatnonzero(gaps) + 1).tolist(), len(values)]
    after = np.searchsorted(bounds, position, side="right")
    return range(bounds[after - 1], bounds[after])


@functools.lru_cache(maxsize=64)
def _probes(size: int, count: int, seed: int = 0) -> np.ndarray:
    """Fixed vectors in general position. `RandomState` draws alike in every NumPy version."""
    return np.random.RandomState(seed).uniform(-1, 1, (count, size)).T


def _canonical(values: np.ndarray, vectors: np.ndarray, weight: Any, kept: int) -> np.ndarray:
    """The first `kept` vectors, with the signs and each cluster's rotation fixed by the probes."""
    end = _cluster(values, kept - 1).stop
    vectors = vectors[:, :end]
    weighted = weight @ vectors
    overlaps = weighted.T @ _probes(len(vectors), end, seed=1)
    overlaps[:, 0] = weighted.sum(axis=0)  # the constant leads its cluster
    rotation = np.diag(np.copysign(1.0, overlaps.diagonal()))
    start = 0
    while start < end:
        part = slice(start, _cluster(values, start).stop)
        if part.stop - start > 1:
            q, r = np.linalg.qr(overlaps[part, part])
            rotation[part, part] = q * np.copysign(1.0, r.diagonal())
        start = part.stop
    norms = np.sqrt(np.einsum("ij,ij->j", vectors, weighted))
    return (vectors / norms) @ rotation[:, :kept]


def _with_exact_constant(vectors: np.ndarray, weight: Any) -> np.ndarray:
    """Make the first vector constant to the last bit, so that constants are reproduced."""
    vectors[:, 0] = np.abs(vectors[:, 0]).max()
    factor = np.linalg.cholesky(vectors.T @ (weight @ vectors))
    return vectors @ scipy.linalg.lapack.dtrtri(factor, lower=True)[0].T
