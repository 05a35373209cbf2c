"""Divide the flux at the nodes where the Dirichlet faces of several sides meet."""

from __future__ import annotations

import numpy as np

from ...case.boundary import DIRICHLET
from ...grid import Side
from ...parallel.layout import Layout
from . import q1
from .boundary_nodes import BoundaryNodes
from .subdomain import Subdomain


def edge_corrections(
    field: np.ndarray, boundary: BoundaryNodes, subdomain: Subdomain, layout: Layout
) -> np.ndarray:
    """What to add to the outflow of each side and region. These add up to zero.

    The residual at such a node is the sides' sum, and `lifts` divides it by their numbers of faces.
    The gradients in the adjacent cells tell them apart better.
    """
    lifts = boundary.lifts
    edges = np.unique(lifts.indices[lifts.data < 1])
    own = np.zeros((lifts.shape[0], len(edges)))
    for k, side in enumerate(subdomain.faces if len(edges) else ()):
        if subdomain.faces[side].of_kind(DIRICHLET).any():
            _, ours, places = np.intersect1d(
                edges, boundary.on_side(side), True, return_indices=True
            )
            own[k, ours] = _from_gradients(field, side, subdomain, layout).flat[places]
    spread = np.zeros(lifts.shape[1])
    spread[edges] = own.sum(axis=0)
    return own.sum(axis=1) - lifts @ spread


def _from_gradients(
    field: np.ndarray, side: Side, subdomain: Subdomain, layout: Layout
) -> np.ndarray:
    """Per node on `side`, `∫ -ν · A∇u N_i` over its Dirichlet faces."""
    faces = subdomain.faces[side]
    widths = layout.grid.widths(faces.cells)
    nodal = field.reshape(layout.nodes.shape)[faces.cells.nodes.within(layout.nodes)]
    coefficient = subdomain.coefficient[faces.cells.within(layout.cells)]
    normal = q1.cell_flux(nodal, coefficient, widths)[..., side.axis]
    normal *= faces.of_kind(DIRICHLET) * (1 if side.upper else -1)
    return q1.integrate(normal, normal.shape, widths, side.axis)
