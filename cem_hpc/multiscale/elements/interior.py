"""The interior of a coarse element, factored, and its coupling to the rim."""

from __future__ import annotations

import numpy as np

from ...kernels import WIDTHS, call, lane_vector
from .banded import BandFactor
from .shapes import ElementShape


class Interior:
    """Interior values are in the order of `shape.inside.nodes`."""

    def __init__(self, shape: ElementShape, stiffness: np.ndarray, name: str) -> None:
        self._shape = shape
        self._stiffness = stiffness
        band = shape.inside.band(stiffness)
        band[band[:, 0] == 0, 0] = 1.0  # dead and fixed nodes
        #: Of `A_II`.
        self.factor = BandFactor(band, f"the interior of {name}")
        #: `A_RI`, on `shape.links`.
        self.coupling = stiffness.take(shape.links.entries)

    def rim_schur(self) -> np.ndarray:
        """`S = A_RR - A_RI A_II⁻¹ A_IR`."""
        shape = self._shape
        schur, work = shape.rim_block(self._stiffness), lane_vector(shape.inside.size, WIDTHS[-1])
        call("rim_schur", *kernel_sizes(shape), self.factor.band, self.coupling, schur, work)
        return schur

    def reactions(self, inner: np.ndarray) -> np.ndarray:
        """`A_RI inner`, for columns of interior values."""
        shape = self._shape
        values = np.zeros((shape.size, inner.shape[1]))
        values[shape.inside.nodes] = inner
        return (shape.csr(self._stiffness) @ values)[shape.rim]

    def extend(self, moments: np.ndarray, trace: np.ndarray) -> np.ndarray:
        """The values on all nodes of the one function with the trace `(u_R, μ)`."""
        shape, values = self._shape, np.zeros(self._shape.size)
        values[shape.rim], misfit = np.split(trace, [len(shape.rim)])
        loads = shape.csr(self._stiffness) @ values + moments @ misfit
        values[shape.inside.nodes] = -self.factor.solve(loads[shape.inside.nodes])
        return values


def kernel_sizes(shape: ElementShape) -> tuple[int | np.ndarray, ...]:
    """The arguments that the kernels call `INTERIOR`."""
    inside, links = shape.inside, shape.links
    return inside.size, inside.width, len(shape.rim), len(links.entries), links.rim, links.interior
