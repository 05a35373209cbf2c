"""Conductors that meet only at corners or edges, across a seal.

Such cells share a node, so Q1 elements let a current through where the medium lets none. Every
scan has a few of them, which do no harm. They count when much of the medium hangs on them: either
conductors that no face joins to their neighbours, or a long seal that is itself in pieces.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ... import advice
from ...errors import warn
from ...grid import point_text, slabs
from ...parallel.cells import Clusters, with_ring
from ...parallel.layout import Layout
from ..cells import at_corner, corners, diagonal_of

_GAP = 9  # powers of two without any value, which set a seal apart: a contrast of 1000 has them
_MOST_GAPS = 3
_LOCAL_GAP = 8  # the same among the cells around one contact, where other values fill the gap
_CONDUCTOR_SHARE = 0.05
_SEAL_SHARE, _SEAL_AREA = 0.25, 0.25  # of the seal's cells, and of a section through the grid

RESHAPING = (
    "thicken the seal until its cells share faces; or, if the conductors should touch, give them "
    "a face in common"
)


def remedy() -> str:
    volumes = advice.setting("discretization", "volumes")
    return f"Set {volumes}, which conducts through faces alone; or {RESHAPING}"


def warn_of_contacts(coefficient: np.ndarray, layout: Layout) -> None:
    """Collective."""
    if found := describe_contacts(coefficient, layout):
        warn(f"{found}. {remedy()}")


def describe_contacts(coefficient: np.ndarray, layout: Layout) -> str | None:
    """Say where the contacts are, if they count. Collective."""
    grid = layout.grid
    for conducts, nodes, count in _seals(largest_entries(coefficient, grid.dim), layout):
        hanging, total = _hanging_cells(conducts, nodes, layout)
        if hanging <= _CONDUCTOR_SHARE * total:
            hanging, total = _hanging_cells(~conducts, nodes, layout)
            section = grid.box.size / max(grid.cells)
            if hanging <= max(_SEAL_SHARE * total, _SEAL_AREA * section, 2):
                continue
        place = point_text(layout.first_point(nodes))
        return (
            f"conductors meet only at corners{' or edges' * (grid.dim == 3)} across a seal, at "
            f"{count:,} node(s) from {place} on, and the finite elements conduct through these"
        )
    return None


def largest_entries(coefficient: np.ndarray, dim: int) -> np.ndarray:
    """Each cell's largest `A_aa`."""
    if coefficient.ndim == dim:
        return coefficient
    return functools.reduce(np.maximum, np.moveaxis(diagonal_of(coefficient, dim), -1, 0))


def hanging_clusters(
    values: np.ndarray, tied: np.ndarray, layout: Layout
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The conductors that have no `tied` cell, and meet better-drained ones only at corners.

    For each seal it gives our flat cells in such clusters, and for each cell a positive number that
    names its cluster on all ranks. Collective.
    """
    for conducts, nodes, _ in _seals(values, layout):
        clusters = Clusters(conducts, layout)
        parts, labels = clusters.components, clusters.labels.ravel()
        is_tied = parts.max(np.bincount(labels[tied.ravel()], minlength=parts.count)) > 0
        # Flow leaves by a tied cluster, or else is taken to end in the largest one.
        order = _order(clusters, layout) + is_tied * float(layout.grid.box.size)
        order[0] = 0
        # A dead seal lets nothing through, so there the flow also passes smaller clusters.
        has_outlet, leaks = map(layout.team.any, (is_tied[1:].any(), values[~conducts].any()))
        hangs = _hangs(clusters, order, nodes, layout, has_outlet and not leaks) & ~is_tied
        names = 1 + parts.min(_first_cells(clusters.labels, parts.count, layout))
        members = np.flatnonzero(hangs[labels])
        yield members, names[labels[members]]


def _seals(values: np.ndarray, layout: Layout) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """For each seal with contacts: our conductors, our nodes at contacts, and all ranks' count."""
    for level, sharp in _seal_levels(values, layout):
        conducts = values > level
        nodes = _pinched_nodes(conducts, layout)
        count = int(layout.team.sum((nodes < layout.owned_nodes.shape).all(axis=1).sum()))
        if count and sharp >= count / 2:
            yield conducts, nodes, count


def _seal_levels(values: np.ndarray, layout: Layout) -> Iterator[tuple[float, float]]:
    """Conductivities that part seals from conductors, and at how many contacts they do so sharply.

    First come zero and the wide gaps among all `values`, then the level that most contacts share.
    """
    exponents = np.empty(values.shape, np.int16)  # their bits, which are 0 for a zero
    present = np.zeros(2048, np.int32)
    for box in slabs(layout.cells) if values.size else ():
        part = box.within(layout.cells)
        exponents[part] = (values[part].view(np.int64) >> 52) & 2047
        present[exponents[part]] = 1
    found = np.flatnonzero(layout.team.max(present))
    gaps = np.diff(found)
    widest = [k for k in np.argsort(-gaps, kind="stable")[:_MOST_GAPS] if gaps[k] >= _GAP]
    for k in widest:
        yield math.ldexp(1.0, int(found[k]) - 1022), math.inf
    found = found[found > 0]
    if len(found) > 2 and found[-1] - found[0] >= _LOCAL_GAP:
        votes = layout.team.sum(_sharp_contacts(with_ring(exponents, layout)))
        if votes[1:].any():
            best = 1 + int(votes[1:].argmax())
            yield math.ldexp(1.0, best - 1022), votes[best]


def _sharp_contacts(near: np.ndarray) -> np.ndarray:
    """Per exponent: the pairs of cells far above it, with only cells up to it between them.

    `near` has the exponents of our cells and their ring. A pair belongs to its box's first cell.
    """
    dim, steps = near.ndim, np.zeros(2049)
    first, shape = near[(slice(1, None),) * dim], tuple(n - 2 for n in near.shape)
    for reach in (corner for corner in corners(dim) if sum(corner) > 1):
        passed = itertools.product(*(range(n + 1) for n in reach))
        cells = [first[at_corner(corner, shape)] for corner in passed]
        for k in range(len(cells) // 2):
            pair = np.minimum(cells[k], cells[-1 - k])
            others = (c for j, c in enumerate(cells) if j not in (k, len(cells) - 1 - k))
            between = functools.reduce(np.maximum, others)
            sharp = (pair - between >= _LOCAL_GAP) & (between > 0)
            steps += np.bincount(between[sharp], minlength=len(steps))
            steps -= np.bincount(pair[sharp], minlength=len(steps))
    return steps.cumsum()


@functools.cache
def _is_pinched(dim: int) -> np.ndarray:
    """For each set of the cells around a node, as bits, whether faces fail to join them all."""
    table = np.zeros(2**2**dim, bool)
    for bits in range(1, len(table)):
        cells = {k for k in range(2**dim) if bits >> k & 1}
        reached = {min(cells)}
        for _ in cells:
            reached |= {k ^ (1 << axis) for k in reached for axis in range(dim)} & cells
        table[bits] = reached != cells
    return table


def _pinched_nodes(conducts: np.ndarray, layout: Layout) -> np.ndarray:
    """The nodes where conductors touch without a face, as `(nodes, d)` local indices."""
    near, dim = with_ring(conducts, layout).view(np.uint8), layout.grid.dim
    if not conducts.size:
        return np.zeros((0, dim), int)
    bits = np.zeros(layout.nodes.shape, np.uint8)
    for k, corner in enumerate(corners(dim)):
        bits |= near[at_corner(corner, bits.shape)] * np.uint8(1 << k)
    return np.argwhere(_is_pinched(dim)[bits])


def _hanging_cells(mask: np.ndarray, nodes: np.ndarray, layout: Layout) -> tuple[int, int]:
    """The cells of the clusters that meet a larger one at one of `nodes`, and all in `mask`."""
    clusters, team = Clusters(mask, layout), layout.team
    own = np.bincount(clusters.labels.ravel(), minlength=clusters.components.count)
    own[0] = 0
    hangs = _hangs(clusters, _order(clusters, layout), nodes, layout)
    return int(team.sum(own[hangs].sum())), int(team.sum(own.sum()))


def _order(clusters: Clusters, layout: Layout) -> np.ndarray:
    """Each cluster's size. The one that starts last wins a tie, whatever the ranks."""
    parts, labels = clusters.components, clusters.labels
    order = parts.sum(np.bincount(labels.ravel(), minlength=parts.count))
    order = order + parts.min(_first_cells(labels, parts.count, layout))
    order[0] = 0
    return order


def _hangs(
    clusters: Clusters, order: np.ndarray, nodes: np.ndarray, layout: Layout, on_any: bool = False
) -> np.ndarray:
    """Whether each cluster meets, at one of `nodes`, one of a higher `order`, or any other."""
    labels = clusters.labels
    around = tuple(np.moveaxis(nodes[:, None] + corners(layout.grid.dim), -1, 0))
    orders = with_ring(order[labels], layout)[around]
    meets = (orders > 0) & (orders < orders.max(axis=1, keepdims=True))
    if on_any:
        meets |= meets.any(axis=1, keepdims=True)
    hangs = np.zeros(clusters.components.count)
    hangs[np.pad(labels, 1)[around][meets]] = 1
    hangs[0] = 0
    return np.asarray(clusters.components.max(hangs) > 0)


def _first_cells(labels: np.ndarray, count: int, layout: Layout) -> np.ndarray:
    """Where each label first occurs, from 0 to 1 along the whole grid. Labels come in order."""
    flat = np.maximum.accumulate(labels.ravel()).searchsorted(np.arange(1, count, dtype=np.int32))
    if not len(flat):
        return np.zeros(count)
    cells = np.transpose(np.unravel_index(flat, labels.shape)) + layout.cells.lo
    whole = layout.grid.box
    return np.append(0, np.ravel_multi_index(tuple(cells.T), whole.shape) / whole.size)
