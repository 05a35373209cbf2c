"""A coarse element, condensed onto its rim.

With rim `R`, interior `I`, stiffness `A` and moments `P = S Φ U`, every function that the method
builds is known on an element from its *trace* `(u_R, μ)`: `u_I = H u_R - W μ`, where
`H = -A_II⁻¹ A_IR` and `W = A_II⁻¹ P_I`. The rotation `U` makes `P_Iᵀ W` diagonal.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..errors import ConvergenceError
from .banded import solve_banded
from .modes import Modes
from .shapes import ElementShape


@dataclass(frozen=True, eq=False)
class Element(Modes):
    moments: np.ndarray  # `P`, `(nodes, modes)`
    extension: np.ndarray  # `[H, -W]`, `(interior, rim + modes)`
    energy: np.ndarray  # `a` on traces: `diag(A_RR + A_RI H, P_Iᵀ W)`, `(rim + modes,) * 2`

    ARRAYS = (*Modes.ARRAYS, "moments", "extension", "energy")

    @property
    def rim_schur(self) -> np.ndarray:
        return self.energy[: -self.modes, : -self.modes]

    @cached_property
    def rim_moments(self) -> np.ndarray:
        """`Q = P_R + Hᵀ P_I`: the moments of each rim node's harmonic extension."""
        harmonic = self.extension[:, : -self.modes]
        return self.moments[self.shape.rim] + harmonic.T @ self.moments[self.shape.interior]

    @cached_property
    def relaxation(self) -> np.ndarray:
        """`C = (1 + P_Iᵀ W)⁻¹`."""
        return np.linalg.inv(np.eye(self.modes) + self.energy[-self.modes :, -self.modes :])

    def misfit(self, rim: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """`μ = C (Qᵀ u_R - τ)` for functions given as rows of rim values and of targets `τ`."""
        return (rim @ self.rim_moments - targets) @ self.relaxation

    def patch_matrix(self, fixed: np.ndarray) -> np.ndarray:
        """`A + P Pᵀ` condensed onto the rim, with the `fixed` rim nodes uncoupled."""
        matrix = self.rim_schur + self.rim_moments @ self.relaxation @ self.rim_moments.T
        return uncouple(matrix, fixed)


def uncouple(matrix: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Clear the rows and columns in the mask `fixed`, in place, except on the diagonal."""
    if fixed.any():
        diagonal = matrix[fixed, fixed]
        matrix[fixed] = matrix[:, fixed] = 0.0
        matrix[fixed, fixed] = diagonal
    return matrix


def factor_interior(shape: ElementShape, stiffness: np.ndarray, name: str) -> np.ndarray:
    """The banded Cholesky factor of `A_II`."""
    band = shape.interior_band(stiffness)
    if band.size:
        band, info = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        check_pivots(info, f"the interior of {name}")
    return band


def check_pivots(info: int, stage: str) -> None:
    if info:
        raise ConvergenceError(
            f"{stage} is singular to rounding: the contrast is too high for double precision; "
            "raise the smallest values with floor"
        )


def condense(
    shape: ElementShape,
    stiffness: np.ndarray,
    mass: np.ndarray,
    spectrum: tuple[np.ndarray, np.ndarray],
    name: str,
) -> Element:
    eigenvalues, eigenvectors = spectrum
    factor = factor_interior(shape, stiffness, name)
    moments = shape.csr(mass) @ eigenvectors
    # `U` leaves `P Pᵀ` as it is. Without it, an inclusion that floats inside the element would
    # spread entries of the contrast's size over `P_Iᵀ W`, and rounding would grow as their square.
    inner = moments[shape.interior]
    moments = moments @ np.linalg.eigh(inner.T @ solve_banded(factor, inner))[1]
    rim = len(shape.rim)
    rim_rim, rim_interior = shape.rim_rows(stiffness)
    loads = -np.vstack([rim_interior, moments[shape.interior].T])
    extension = solve_banded(factor, loads.T)
    energy = np.zeros((len(loads),) * 2)
    energy[:rim, :rim] = rim_rim + rim_interior @ extension[:, :rim]
    energy[rim:, rim:] = loads[rim:] @ extension[:, rim:]
    energy = (energy + energy.T) / 2
    return Element(
        shape.cells, eigenvalues, eigenvectors, moments, np.ascontiguousarray(extension), energy
    )
