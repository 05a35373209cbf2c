"""Galerkin products `Bᵀ A B` on one rank.

A product is a symmetric matrix of blocks with the columns of `B`. Each block lists ascending rows,
and has all the rows of its own diagonal block. Such blocks are called *panels*.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ...kernels import GROUP, call, lane_vector
from ..network.stencil import Stencil
from .blocks import Blocks


def with_stencil(blocks: Blocks, stencil: Stencil) -> Blocks:
    longest = int(blocks.lengths.max(initial=0))
    reach = min(3**stencil.dim * longest, blocks.height)
    given = (*stencil.arguments, longest, lane_vector(longest + 1, GROUP))
    return _product("stencil_product", blocks, given, reach, range(blocks.count))


def with_panels(blocks: Blocks, panels: Blocks, first: int, own: range) -> Blocks:
    """For the blocks `own`. Their rows are the columns of `panels`, counted from `first`."""
    matrix = (panels.count, panels.table, panels.rows, panels.values)
    given = (*matrix, first, panels.columns, panels.column_blocks())
    return _product("blocks_product", blocks, given, blocks.height, own)


def with_jumps(blocks: Blocks, weights: np.ndarray, box: np.ndarray, fixed: np.ndarray) -> Blocks:
    """`A` weighs each strip's distance from the mean of the strips on its row, in its block's box.

    Strips count with their `weights`, and on `fixed` rows the mean is zero.
    """
    given = (weights, box.astype(np.int32), fixed.view(np.uint8))
    return _product("jumps_product", blocks, given, 0, range(blocks.count))


def _product(kernel: str, blocks: Blocks, given: tuple[Any, ...], reach: int, own: range) -> Blocks:
    """The image of one block under `A` touches at most `reach` rows."""
    starts, pairs = np.zeros(blocks.height + 2, np.int32), np.empty(2 * len(blocks.rows), np.int32)
    call("index_strips", *blocks.arguments[:-1], starts, pairs)
    room = (
        reach + 1,
        np.zeros(blocks.height, np.int32),
        np.empty(reach + 1, np.int32),
        lane_vector(reach + 1, GROUP, sparse=True),
        np.zeros(blocks.count, np.uint8),
        np.empty(blocks.count, np.int32),
        lane_vector(blocks.columns, GROUP),
    )
    table = np.zeros_like(blocks.table)
    table[:, 1] = blocks.table[:, 1] - blocks.table[own.start, 1]
    # The first guess is a full ring of neighbours as wide as each block. Unused pages cost nothing.
    widths, position = blocks.widths[own.start : own.stop], np.array([own.start])
    rows, values = np.empty(32 * widths.sum(), np.int32), np.empty(32 * (widths @ widths))
    while True:
        result = (position, own.stop, table, len(rows), rows, len(values), values)
        call(kernel, *blocks.arguments, starts, pairs, *room, *result, *given)
        if position[0] == own.stop:
            break
        rows, values = (np.append(array, np.empty_like(array)) for array in (rows, values))
    rows.resize(table[own.stop, 0], refcheck=False)
    values.resize(table[own.stop, 2], refcheck=False)
    return Blocks(table[own.start : own.stop + 1], rows, values, blocks.columns)


def diagonal_places(panels: Blocks, first: int = 0) -> np.ndarray:
    """Where the diagonal entries lie in the values, if the first column has the row `first`."""
    blocks = panels.strip_blocks()
    within = panels.rows - first - panels.first_columns[blocks]
    strips = np.flatnonzero((within >= 0) & (within < panels.widths[blocks]))
    return panels.locate(strips, blocks[strips])[1] + within[strips]


def scaled(blocks: Blocks, factor: float, dtype: Any) -> Blocks:
    """`factor` times the blocks, in another precision."""
    values = np.multiply(blocks.values, factor, out=np.empty(blocks.values.shape, dtype))
    return dataclasses.replace(blocks, values=values)
