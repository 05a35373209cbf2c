"""Cut the elements into one box per rank by their work, which dead cells make unequal."""

from __future__ import annotations

import numpy as np

from ..grid import Box
from .layout import Layout

_DEAD_CELL = 0.12  # its work beside a live one's, since fields and loads have room for it
_TOLERATED = 1.15  # the busiest rank's work over the mean; less does not pay for reading again


def balanced(layout: Layout, coefficient: np.ndarray) -> Layout:
    """A layout that shares the work evenly, or `layout` itself if it nearly does. Collective.

    `coefficient` is that of this rank's cells in `layout`.
    """
    team = layout.team
    if team.size == 1:
        return layout
    is_live = coefficient.any(axis=tuple(range(layout.grid.dim, coefficient.ndim)))
    if not team.any(not is_live.all()):
        return layout
    work = _per_element(_DEAD_CELL + (1 - _DEAD_CELL) * is_live, layout)
    shares = team.concatenate(np.array([work.sum()]))
    if shares.max() <= _TOLERATED * shares.mean():
        return layout
    parts = [(layout.coarse.box, team.size)]
    while any(ranks > 1 for _, ranks in parts):
        profiles = _profiles([box for box, _ in parts], work, layout)
        parts = [half for part in zip(parts, profiles, strict=True) for half in _halves(*part)]
    boxes = [box for box, _ in parts]
    if _TOLERATED**0.5 * _profiles(boxes, work, layout)[:, 0].sum(axis=1).max() > shares.max():
        return layout
    return Layout(layout.grid, layout.coarse.block, team, boxes)


def _per_element(cells: np.ndarray, layout: Layout) -> np.ndarray:
    if not cells.size:
        return np.zeros(layout.elements.shape)
    for axis, own in enumerate(layout.elements.slices):
        edges = layout.coarse.edges[axis]
        cells = np.add.reduceat(cells, np.subtract(edges[own], edges[own.start]), axis)
    return cells


def _profiles(boxes: list[Box], work: np.ndarray, layout: Layout) -> np.ndarray:
    """For each box and axis, the work in each of its layers. So no rank needs all elements."""
    axes, own = range(work.ndim), layout.elements
    profiles = np.zeros((len(boxes), len(axes), max(max(box.shape) for box in boxes)))
    for profile, box in zip(profiles, boxes, strict=True):
        if (ours := box & own).size:
            for axis, layers in enumerate(ours.within(box)):
                others = tuple(other for other in axes if other != axis)
                profile[axis, layers] = work[ours.within(own)].sum(others)
    return np.asarray(layout.team.sum(profiles))


def _halves(part: tuple[Box, int], profiles: np.ndarray) -> list[tuple[Box, int]]:
    """Cut a box with its ranks, so that the busier half and the work along the cut are least."""
    box, ranks = part
    if ranks == 1:
        return [part]
    if box.size <= 1:
        return [(box, 1), (Box(box.lo, box.lo), ranks - 1)]
    total = profiles[0].sum()
    below = profiles.cumsum(axis=1)[:, :-1] / total
    lower = np.rint(below * ranks).clip(max(ranks // 3, 1), ranks - max(ranks // 3, 1))
    costs = ranks * np.maximum(below / lower, (1 - below) / (ranks - lower))
    costs += (profiles[:, :-1] + profiles[:, 1:]) / (2 * total)
    costs[np.arange(1, profiles.shape[1]) >= np.array(box.shape)[:, None]] = np.inf
    axis, layer = map(int, np.unravel_index(np.argmin(costs), costs.shape))
    cut, count = box.lo[axis] + layer + 1, int(lower[axis, layer])
    return [
        (box.along(axis, box.lo[axis], cut), count),
        (box.along(axis, cut, box.hi[axis]), ranks - count),
    ]
