"""A coarse element, condensed onto its rim.

With rim `R`, interior `I`, stiffness `A` and moments `P = S Φ U`, every function that the method
builds is known on an element from its *trace* `(u_R, μ)`: `u_I = H u_R - W μ`, where
`H = -A_II⁻¹ A_IR` and `W = A_II⁻¹ P_I`. The rotation `U` makes `P_Iᵀ W` diagonal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from .interior import Interior
from .modes import Modes
from .shapes import ElementShape
from .stiffness_and_weight import constrained


@dataclass(frozen=True, eq=False)
class Element(Modes):
    moments: np.ndarray  # `P`, `(nodes, modes)`; zero on the fixed nodes of the interior
    springs: np.ndarray  # on the nodes, as a row; there is no row unless some piece floats

    ARRAYS = (*Modes.ARRAYS, "moments", "springs")


def condense(
    shape: ElementShape,
    stiffness: np.ndarray,
    mass: np.ndarray,
    spectrum: tuple[np.ndarray, np.ndarray],
    name: str,
    springs: np.ndarray,
    fixed: np.ndarray,
) -> Element:
    """What is kept of an element. All else follows from this and its cells, at little cost."""
    eigenvalues, eigenvectors = spectrum
    factor = Interior(shape, constrained(shape, stiffness, springs, fixed), name).factor
    moments = shape.csr(mass) @ eigenvectors
    moments[fixed] = 0.0
    # `U` leaves `P Pᵀ` as it is. Without it, an inclusion that floats inside the element would
    # spread entries of the contrast's size over `P_Iᵀ W`, and rounding would grow as their square.
    inner = moments[shape.inside.nodes]
    moments = moments @ np.linalg.eigh(inner.T @ factor.solve(inner))[1]
    return Element(shape.cells, eigenvalues, eigenvectors, moments, springs)


@dataclass(frozen=True, eq=False)
class Condensed:
    """The forms on an element's traces. Functions are rows."""

    patch_matrix: np.ndarray  # `A + P Pᵀ` on the rim: `S + Q C Qᵀ`
    rim_moments: np.ndarray  # `Q = P_R + Hᵀ P_I`: the moments of each rim node's extension
    compliance: np.ndarray  # `G = P_Iᵀ W`
    relaxation: np.ndarray  # `C = (1 + G)⁻¹`

    @classmethod
    def of(
        cls, shape: ElementShape, stiffness: np.ndarray, moments: np.ndarray, name: str
    ) -> Condensed:
        interior, inner = Interior(shape, stiffness, name), moments[shape.inside.nodes]
        bubbles = interior.factor.solve(inner)
        compliance = inner.T @ bubbles
        compliance = (compliance + compliance.T) / 2
        relaxation = np.linalg.inv(np.eye(len(compliance)) + compliance)
        rim_moments = moments[shape.rim] - interior.reactions(bubbles)
        matrix = interior.rim_schur()
        if len(compliance):
            weighted = rim_moments @ relaxation
            blas.dgemm(1.0, weighted, rim_moments, 1.0, matrix.T, trans_b=True, overwrite_c=True)
        return cls(matrix, rim_moments, compliance, relaxation)

    def misfit(self, rim: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """`μ = C (Qᵀ u_R - τ)` for the rim values `u_R` and the targets `τ`."""
        return (rim @ self.rim_moments - targets) @ self.relaxation

    def images(self, traces: np.ndarray) -> np.ndarray:
        """`(S u_R, G μ)`, whose product with another trace is `a(u, v)`."""
        rim = len(self.patch_matrix)
        moments = traces[:, :rim] @ self.rim_moments
        images = np.empty(traces.shape)
        np.matmul(traces[:, :rim], self.patch_matrix, out=images[:, :rim])
        images[:, :rim] -= moments @ self.relaxation @ self.rim_moments.T
        images[:, rim:] = traces[:, rim:] @ self.compliance
        return images

    def energies(self, traces: np.ndarray) -> np.ndarray:
        """`a(u, v) = u_Rᵀ S v_R + μᵀ G ν` between all the functions with these traces."""
        return self.images(traces) @ traces.T


def uncouple(matrix: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Clear the rows and columns that `held` indexes, in place, but for a positive diagonal."""
    diagonal = matrix[held, held]
    matrix[held] = matrix[:, held] = 0.0
    matrix[held, held] = np.where(diagonal > 0, diagonal, 1.0)
    return matrix
