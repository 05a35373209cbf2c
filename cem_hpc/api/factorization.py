"""The solver for a matrix that another package has assembled."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..checks import check_tolerance
from ..errors import InputError
from ..solvers.from_scipy.system import MatrixSystem
from .threads import exclusive


@exclusive
def factorize(
    matrix: Any, shape: Sequence[int] | None = None, *, tolerance: float = 1e-8
) -> Factorization:
    """Set up the solver for a SciPy matrix of diffusion, in this process alone.

    The rows are the points of a lattice of `shape` in C order, which is found if it is not given.
    The matrix must be symmetric and diagonally dominant, and may link only neighbours, with the
    sign opposite to its diagonal's. Rows may be empty, or replaced by the identity. Any other
    matrix raises `InputError`. `tolerance` is the relative error of each solution.
    """
    check_tolerance(tolerance)
    return Factorization(MatrixSystem(matrix, shape, float(tolerance)))


class Factorization:
    """Made by `cem_hpc.factorize`. It is freed when the last reference to it goes."""

    def __init__(self, system: MatrixSystem) -> None:
        self._system = system
        #: The lattice, as it was given or found.
        self.shape: tuple[int, ...] = system.placement.shape
        #: The steps that each right-hand side of the last `solve` took.
        self.iterations = np.zeros(0, int)
        weakref.finalize(self, exclusive(system.destroy)).atexit = False

    @exclusive
    def solve(self, b: Any, *, transposed: bool = False) -> np.ndarray:
        """The solution for `b`, of the shape `(n,)` or `(n, k)`. Columns go faster together.

        Where the matrix is singular, `b` must be consistent, and the solution has the mean zero.
        `transposed` solves with the matrix's transpose.
        """
        columns = self._checked(b)
        vectors = columns.reshape(len(columns), -1).T
        x, steps = self._system.solve(vectors.real, transposed)
        if np.iscomplexobj(vectors):
            imaginary, more = self._system.solve(vectors.imag, transposed)
            x, steps = x + 1j * imaginary, steps + more
        self.iterations = steps
        return x.T.reshape(columns.shape)

    @exclusive
    def preconditioner(self) -> LinearOperator:
        """One cycle, an approximate inverse of the matrix, for the `M` of SciPy's solvers."""
        matvec, rmatvec = (functools.partial(self._cycle, transposed=t) for t in (False, True))
        return LinearOperator((self._system.size,) * 2, matvec, rmatvec, dtype=float)

    @exclusive
    def _cycle(self, residual: np.ndarray, transposed: bool) -> np.ndarray:
        r = np.asarray(residual).ravel()
        z = self._system.precondition(r.real, transposed)
        return z + 1j * self._system.precondition(r.imag, transposed) if np.iscomplexobj(r) else z

    def _checked(self, b: Any) -> np.ndarray:
        columns, size = np.asarray(b.toarray() if sp.issparse(b) else b), self._system.size
        if columns.dtype.kind not in "biufc":
            raise InputError(f"the right-hand side must hold numbers, not {columns.dtype}")
        if columns.ndim not in (1, 2) or len(columns) != size:
            raise InputError(
                f"the right-hand side must have the shape ({size},) or ({size}, k), "
                f"not {columns.shape}"
            )
        if not np.isfinite(columns).all():
            place = tuple(np.argwhere(~np.isfinite(columns))[0].tolist())
            raise InputError(f"the right-hand side is {columns[place]} in row {place[0]}")
        return columns if columns.dtype.kind == "c" else columns.astype(float, copy=False)
