"""How finely the cells must be split for Q1 elements to keep the maximum principle.

Along one axis, a field whose shape across that axis is fixed obeys `-u'' + μ u = 0`. Linear
elements of width `h` give it a solution that changes sign from node to node if `μ h² > 6`, and
that is the overshoot. We take the shape from the overshoot itself. Then `μ h²` is a Rayleigh
quotient: its energy across the axis, Robin faces included, over its mass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...grid import Box
from ...parallel.layout import Layout
from ...solvers.network.lattice import strides_of
from ..cells import at_corner, corners, diagonal_of
from . import q1
from .subdomain import Subdomain

# A little above 6, since the wiggles that then remain are too small to get a warning.
_LARGEST_QUOTIENT = 6.6
_SPIKE_QUOTIENT = 3.0  # of a single shape function, for each axis across, on cubes


class Refinement(NamedTuple):
    factors: list[int]  # per axis, the parts into which each cell must be split
    is_flat: bool  # whether the cells are flat where the field overshoots


def least_refinement(
    excess: np.ndarray, margin: float, has_wells: bool, subdomain: Subdomain, layout: Layout
) -> Refinement:
    """`excess` is how far the field is out of bounds, on the local nodes. Collective.

    Only the nodes where it is above `margin` count, so padding far from them does not.
    """
    dim, is_out = layout.grid.dim, excess > margin
    sums = np.zeros((3, dim, layout.nodes.size))
    if is_out.any():
        _add_cells(sums, excess, is_out, subdomain, layout)
    layout.sum_nodes(sums.reshape(3 * dim, -1))
    energy, mass, conductance = sums[..., np.flatnonzero(is_out)]
    spike = _SPIKE_QUOTIENT * (conductance.sum(axis=0) / conductance - 1)
    own, spike = layout.team.max(np.max([energy / mass, spike], axis=-1, initial=0.0))
    # A well's peak sharpens as the cells shrink, until it is a spike at one node.
    quotients = np.maximum(own, spike) if has_wells else own
    factors = np.maximum(np.ceil(np.sqrt(quotients / _LARGEST_QUOTIENT)), 1)
    return Refinement([int(n) for n in factors], bool(spike.max() > _LARGEST_QUOTIENT))


def _add_cells(
    sums: np.ndarray, excess: np.ndarray, is_out: np.ndarray, subdomain: Subdomain, layout: Layout
) -> None:
    """For each axis, add up three things over our cells around each node that `is_out`.

    They are the energy of `excess` across the axis, its mass, and the conductance along the axis.
    """
    dim, own = layout.grid.dim, layout.cells
    steps = np.array(corners(dim))
    cells = np.argwhere(sum(is_out[at_corner(c, own.shape)] for c in corners(dim)))
    nodes = (cells[:, None] + steps) @ strides_of(layout.nodes.shape)
    values, cells = excess.flat[nodes], cells + own.lo
    box = Box(tuple(cells.min(axis=0).tolist()), tuple((cells.max(axis=0) + 1).tolist()))
    conductance = diagonal_of(subdomain.on_unit_cells(box), dim)[tuple((cells - box.lo).T)]

    def squares(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("...i,...ij,...j->...", values, matrices, values)

    along = conductance * np.transpose([squares(m) for m in q1.unit_stiffness([1.0] * dim, 1)])
    for side, touching, terms in subdomain.robin_terms(box):
        is_on = cells[:, side.axis] == touching.lo[side.axis]
        matrices = terms[tuple(((cells - touching.lo) * is_on[:, None]).T)]
        along[:, side.axis] += is_on * squares(matrices)
    across = along @ (1 - np.eye(dim))
    mass = conductance * squares(q1.unit_mass(dim))[:, None]
    for corner in nodes.T:
        sums[..., corner] += np.array([across.T, mass.T, conductance.T])
