"""Cholesky factors of banded matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ... import advice
from ...errors import ConvergenceError


def check_pivots(info: int, stage: str) -> None:
    if info:
        raise ConvergenceError(
            f"{stage} is singular to rounding: the contrast is too high for double precision; "
            f"raise the smallest values with {advice.floor()}"
        )


class BandFactor:
    """The Cholesky factor of a band as `Pattern.band` gives it, which it overwrites."""

    def __init__(self, band: np.ndarray, name: str) -> None:
        self.band = band
        if band.size:
            check_pivots(lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)[1], name)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return lapack.dpbtrs(self.band.T, loads, lower=True)[0] if loads.size else loads
