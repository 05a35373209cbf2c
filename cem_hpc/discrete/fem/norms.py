"""The L² norm of nodal fields."""

from __future__ import annotations

import functools

import numpy as np

from ...kernels import call
from ..operator import FineOperator


def l2_norms(
    operator: FineOperator, fields: np.ndarray, hidden: np.ndarray | None, offsets: np.ndarray
) -> np.ndarray:
    """Of each field plus its offset, over the conducting cells whose nodes are not `hidden`."""
    cells, squares = operator.layout.cells, np.zeros(len(fields))
    *across, along = (operator.grid.widths_along(a)[part] for a, part in enumerate(cells.slices))
    areas = np.ascontiguousarray(functools.reduce(np.multiply.outer, across))
    conducts, first_corners = operator.subdomain.conducts, cells.within(cells.nodes)
    for k, field in enumerate(fields if cells.size else ()):
        counted, sums = conducts, np.zeros(len(along))
        if hidden is not None:  # a conducting cell's nodes lie in one piece, so one speaks for all
            counted = conducts & ~hidden[k].reshape(cells.nodes.shape)[first_corners]
        given = np.ascontiguousarray(counted).view(np.uint8), np.full(1, offsets[k], float)
        call(
            "sum_squares", *(0, *cells.shape)[-3:], areas, *given, np.ascontiguousarray(field), sums
        )
        squares[k] = sums @ along
    return np.sqrt(operator.team.sum(squares))
