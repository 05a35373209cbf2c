"""One step of a multifrontal Cholesky factorization, on dense blocks in LAPACK's layout."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack

from ...kernels.calls import call
from ..elements.banded import check_pivots


def sum_front(
    inner: int, outer: int, summands: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> list[np.ndarray]:
    """The blocks of a `Front`. A summand is a matrix, some of its rows, and their places."""
    # In C order, these are the transposes of the blocks.
    blocks = [np.zeros(shape) for shape in ((inner, inner), (inner, outer), (outer, outer))]
    for matrix, rows, places in summands:
        call("add_to_front", len(rows), rows, places, len(matrix), matrix.T, inner, outer, *blocks)
    return [block.T for block in blocks]


class Front:
    """Eliminates the inner unknowns of `[[pivot, couplingᵀ], [coupling, remainder]]`.

    The three blocks are in Fortran order, and are overwritten: `remainder` by the Schur
    complement. Of the symmetric ones only the lower triangle counts. Loads and values are in C
    order, with a row for each unknown and a column for each function.
    """

    def __init__(
        self, pivot: np.ndarray, coupling: np.ndarray, remainder: np.ndarray, name: str
    ) -> None:
        self._factor, self._coupling = pivot, coupling
        if pivot.size:
            check_pivots(lapack.dpotrf(pivot, lower=True, clean=False, overwrite_a=True)[1], name)
        if coupling.size:
            self._divide(coupling, transposed=True)
            blas.dsyrk(-1.0, coupling, 1.0, remainder, lower=True, overwrite_c=True)

    def forward(self, loads: np.ndarray) -> np.ndarray:
        """Take the inner `loads` halfway, in place; return what the outer loads lose."""
        self._divide(loads.T, transposed=True)
        return self._coupling @ loads

    def backward(self, halfway: np.ndarray, outer: np.ndarray) -> None:
        """Turn what `forward` left into the inner values, given the `outer` ones."""
        halfway -= self._coupling.T @ outer
        self._divide(halfway.T, transposed=False)

    def _divide(self, rows: np.ndarray, *, transposed: bool) -> None:
        if rows.size:
            blas.dtrsm(
                1.0, self._factor, rows, side=1, lower=True, trans_a=transposed, overwrite_b=True
            )
