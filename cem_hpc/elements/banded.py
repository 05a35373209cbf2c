"""Solve with a banded Cholesky factor for many right-hand sides."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

_MANY = 12  # right-hand sides; LAPACK takes them one at a time, at a tenth of the speed of BLAS 3
_STEP = 40  # unknowns


def solve_banded(factor: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """`(L Lᵀ)⁻¹ loads`, for `L` in lower band storage and `loads` of shape `(n, count)`."""
    if not loads.size:
        return loads
    if loads.shape[1] < _MANY:
        return lapack.dpbtrs(factor, loads, lower=True)[0]
    size, width = len(loads), len(factor) - 1
    # With zeros below the band, a change of strides shows `L` itself, near its diagonal.
    padded = np.zeros((size, width + _STEP + 1))
    padded[:, : width + 1] = factor.T
    lower = as_strided(padded, (size, size), (8, padded.strides[0] - 8), writeable=False)
    steps = [
        (slice(a, a + _STEP), slice(a + _STEP, a + _STEP + width)) for a in range(0, size, _STEP)
    ]
    values = np.array(loads, order="C")

    def divide(own: slice, *, transposed: bool) -> None:
        rows = values[own].T
        blas.dtrsm(
            1.0, lower[own, own], rows, side=1, lower=True, trans_a=not transposed, overwrite_b=True
        )

    for own, below in steps:
        divide(own, transposed=False)
        values[below] -= lower[below, own] @ values[own]
    for own, below in reversed(steps):
        values[own] -= lower[below, own].T @ values[below]
        divide(own, transposed=True)
    return values
