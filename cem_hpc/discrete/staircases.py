"""Cells that stand for a curved or slanted surface, whose faces have more area than it has.

A face across the axis `a` is the shadow of a piece of the surface with the normal `n`. If it counts
`|n_a|` times its area, the faces of any piece add up to its true area. The normal is the gradient
of the blurred body.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import advice
from ..case.boundary import NEUMANN, ROBIN
from ..case.definition import Definition
from ..errors import warn
from ..grid import Box
from ..parallel.layout import Layout
from .surfaces import Surfaces

_BLUR, _MARGIN = 1.5, 6  # in cells: the Gaussian's deviation, and all that it reaches
_LEAST_SHARE = 1e-3
#: A staircase has at least so many steps, which have this share of its area.
_LEAST_STEPS, _STEPS_SHARE = 4, 0.02


class Staircase:
    """The faces of one body. `body` gives 1 for its cells in any box, and less for the others."""

    def __init__(self, body: Callable[[Box], np.ndarray], smooth: bool | None, layout: Layout):
        self._body, self._smooth, self._layout = body, smooth, layout
        self._sums = np.zeros(4)  # the steps, their area, all faces' area, and the true area

    def shares(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """The share of its area that counts, for the upper face of each of some `cells`."""
        if not len(cells) or self._smooth is False:
            return np.ones(len(cells))
        grid, step = self._layout.grid, np.eye(cells.shape[1], dtype=int)[axis]
        around = Box(tuple(cells.min(axis=0).tolist()), tuple((cells.max(axis=0) + 2).tolist()))
        box = around.grown(_MARGIN, grid.cells)
        body, local = np.asarray(self._body(box), np.float32), cells - box.lo
        widths = (grid.widths_at(cells) + grid.widths_at(cells + step)) / 2
        shares = _slants(body, local, axis, widths)
        areas, are_steps = widths.prod(axis=1) / widths[:, axis], _are_steps(body, local, axis)
        self._sums += are_steps.sum(), areas @ are_steps, areas.sum(), areas @ shares
        return shares if self._smooth else np.ones(len(cells))

    def excess(self) -> float:
        """How much too large its faces are, if it has steps and is not smooth. Collective."""
        steps, in_steps, whole, true = self._layout.team.sum(self._sums)
        if self._smooth is not None or steps < _LEAST_STEPS or in_steps < _STEPS_SHARE * whole:
            return 0.0
        return round(float(whole / true) - 1, 3)


def _slants(body: np.ndarray, cells: np.ndarray, axis: int, widths: np.ndarray) -> np.ndarray:
    """`|n_a|`; it is 1 where the body is too ragged to have a normal."""
    from scipy.ndimage import gaussian_filter

    steps, slopes = np.eye(body.ndim, dtype=int), []
    for order in steps.tolist():
        own = gaussian_filter(body, _BLUR, order, mode="nearest", truncate=(_MARGIN - 1) / _BLUR)
        slopes.append(own[tuple(cells.T)] + own[tuple((cells + steps[axis]).T)])
    normals = np.transpose(slopes) / widths
    is_known = np.abs(slopes).max(axis=0) > _LEAST_SHARE
    sizes = np.where(is_known, np.linalg.norm(normals, axis=1), 1.0)
    return np.where(is_known, np.maximum(np.abs(normals[:, axis]) / sizes, _LEAST_SHARE), 1.0)


def _are_steps(body: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
    """Whether a face is one cell high, between an inner and an outer corner. A box has none."""
    steps, last = np.eye(body.ndim, dtype=int), np.subtract(body.shape, 1)

    def pair(move: np.ndarray) -> np.ndarray:
        both = (np.clip(cells + move + k * steps[axis], 0, last) for k in (0, 1))
        return np.sum([body[tuple(own.T)] == 1 for own in both], axis=0)

    others = np.delete(steps, axis, axis=0)
    return np.asarray(np.any([abs(pair(step) - pair(-step)) == 2 for step in others], axis=0))


def excess_text(what: str, excess: float) -> str:
    yes, no = (advice.either(f"smooth = {x}".lower(), f'"smooth": {x}') for x in (True, False))
    return (
        f"{what} is a staircase of cells, with about {excess:.0%} more area than the smooth "
        f"surface that it may stand for, however fine the grid. For the true area, give it {yes}; "
        f"if the steps are real, {no}"
    )


def with_true_areas(
    problem: Definition, surfaces: Surfaces, entries: tuple[dict[str, Any], ...], layout: Layout
) -> Surfaces:
    """For the smooth regions. The other staircases get a warning. Collective.

    A Neumann region's area matters only if it has an inflow, so its entry just keeps the excess.
    """
    shares, steps = np.ones(len(surfaces)), np.eye(layout.grid.dim, dtype=int)
    for number, region in enumerate(problem.regions):
        if region.kind not in (NEUMANN, ROBIN):
            continue
        faces = Staircase(functools.partial(region.select, problem), region.smooth, layout)
        with layout.team.together():
            for axis in range(layout.grid.dim):
                own = (surfaces.patch == number) & (surfaces.facing // 2 == axis)
                lower = surfaces.cells[own] - np.outer(surfaces.facing[own] % 2 == 0, steps[axis])
                shares[own] = faces.shares(lower, axis)
        if (excess := faces.excess()) and region.kind == ROBIN:
            warn(excess_text(f"the surface of region '{region.name}'", excess))
        elif excess:
            entries[number]["staircase"] = excess
    is_smooth = any(region.smooth for region in problem.regions)
    return dataclasses.replace(surfaces, shares=shares) if is_smooth else surfaces
