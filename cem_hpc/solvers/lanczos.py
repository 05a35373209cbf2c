"""What the coefficients of conjugate gradients tell about a preconditioned operator's spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack


def tridiagonal(lengths: Sequence[float], ratios: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The Lanczos matrix, from each step's length `α` and the ratio `β` that made its direction."""
    inverse, later = 1 / np.array(lengths), np.array(ratios[1:])
    return inverse + np.append(0.0, later * inverse[:-1]), -np.sqrt(later) * inverse[:-1]


def smallest_ritz_value(lengths: Sequence[float], ratios: Sequence[float]) -> float:
    diagonal, beside = tridiagonal(lengths, ratios)
    return float(lapack.dsterf(diagonal, beside)[0][0] if len(beside) else diagonal[0])
