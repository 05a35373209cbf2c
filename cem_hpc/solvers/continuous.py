"""The modes made continuous, `χ`: the first coarse space of the cycle.

A point on the faces of several elements takes a mean of their modes, in which each element counts
with its weight at that point. On fixed points `χ` is zero.

Where elements hold whole lines, such a mean would vary along a line with the weights, and in flat
cells that would cost much energy. So there the mean is taken a line at a time: `χ = T⁻¹ T_K φ`,
where the tridiagonal `T_K` has the element's weights and its links along the line, and `T` is the
sum of all `T_K`. In domain decomposition this is known as deluxe scaling.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..kernels import call
from .blocks import products
from .blocks.blocks import Blocks
from .blocks.shared import SharedMatrix, summed, with_neighbours
from .modes import ElementModes
from .network.network import Network

_HELD_SHARE = 0.8  # of the diagonal; a tie through half a cell has at most 2/3 in a uniform medium


def continuous_modes(modes: ElementModes, network: Network) -> Blocks:
    """`χ` of this rank's elements, on the rows of the stencil. Collective."""
    stencil = network.stencil
    blocks = modes.vectors.on_rows(stencil.row_of.take(modes.vectors.rows), stencil.size)

    def total(per_strip: np.ndarray) -> np.ndarray:
        sums = np.bincount(blocks.rows, per_strip, stencil.size).astype(float, copy=False)
        return network.border.halo.add(sums)

    totals, values = total(modes.weights), np.empty(len(blocks.values))
    totals[stencil.row_of.ravel()[network.fixed]] = math.inf
    if modes.lattice is not network.lattice:
        totals[_held_by_ties(network)] = math.inf
    given = (*blocks.arguments, modes.weights, totals)
    if modes.lattice.has_whole_lines:
        lines = (modes.line_links, total(modes.line_links), stencil.rows_before())
        room = np.zeros(stencil.size, np.int32), np.empty(len(blocks.rows))
        call("share_by_lines", *given, *lines, *room, values)
    else:
        call("share_by_points", *given, values)
    return dataclasses.replace(blocks, values=values)


def _held_by_ties(network: Network) -> np.ndarray:
    """Per row, whether its tie far outweighs its links, so that it is as good as fixed. Collective.

    Modes that were found without that tie do not vanish there. The tie would give them so much
    energy that a floating conductor nearby would lose its mode, and CG would not notice.
    """
    stencil = network.stencil
    return network.border.halo.add(stencil.ties - _HELD_SHARE * stencil.diagonal()) > 0


def galerkin_matrix(functions: Blocks, network: Network) -> SharedMatrix:
    """`χᵀ A χ`, from each rank's `functions`. Collective."""
    shared, team = network.border.shared, network.team
    near = with_neighbours(functions, shared, shared, team)
    return summed(products.with_stencil(near.blocks, network.stencil), near, team)
