"""A stretch of a well between two jumps of the medium, and the resistances to its cells.

The stretch is put in a uniform medium on the same cells, between the nearest walls. There the
exact value on its bore, less a cell's value, is the drop that the tie to that cell must carry.
Only the cells' sizes and ratios of conductivities enter, so that a tie stays proportional to the
conductivity of its own cell, as the derivatives assume.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...grid import Grid
from .line_source import CLOSED, FIXED, Room, on_bore, on_cells
from .paths import JUMP, NEGLIGIBLE, STEPS, Pieces, Surroundings, whole_along, widths_of

_SPREAD, _REACH = 3.0, 4.0  # a room's spread in widths of a cell, and its size in spreads
_AROUND_RING = 4.0  # its least spread, in radii of a ring
_MOST_CELLS, _MOST_IN_ALL = 600, 2**21  # in a room: each way from the pieces, and together
_PIECES_AT_ONCE = 32
_SIGHT = 32  # the cells through which a wall is looked for
# A tie cannot be negative. So where a cell's value would pass the bore's, as with a wide bore or a
# narrow cell, the flow enters on a ring around it. The first one's radius is in widths of the cell.
_FIRST_RING, _RING_GROWTH, _MOST_RINGS = 0.1, 1.25, 32
LEAST_RESISTANCE = 0.02
_MOST_NEGATIVE_SKIN = 50.0  # no room is wide enough for more, and it could overflow


class Ties(NamedTuple):
    """The index of each is `2π k L share / resistance`, with its piece's length `L`."""

    rows: np.ndarray  # of their pieces
    cells: np.ndarray
    shares: np.ndarray
    resistances: np.ndarray


def widened(radius: float, skin: float) -> float:
    """A negative skin acts as a wider bore."""
    return radius * math.exp(min(max(-skin, 0.0), _MOST_NEGATIVE_SKIN))


class Stretch:
    """Making it is collective, and nothing else is."""

    def __init__(
        self,
        pieces: Pieces,
        shares: np.ndarray,
        kappa: np.ndarray,
        goes_on: tuple[bool, bool],
        around: Surroundings,
        sides: np.ndarray,
    ) -> None:
        """`goes_on` is for the path beyond each end. `sides` has the walls of the whole grid."""
        self.pieces, self.shares, self.axis = pieces, shares, pieces.axis
        self._grid: Grid = around.grid
        logs = np.log(np.maximum(kappa, 1e-8 * kappa.max(axis=1, keepdims=True))).mean(axis=0)
        #: Lengths times these make the medium isotropic.
        self._scales = np.exp((logs.mean() - logs) / 2)
        widths = (pieces.widths * self._scales)[:, : self._grid.dim]
        self._widest = float(np.where(pieces.are_across[:, : self._grid.dim], widths, 0).max())
        #: Per axis, the first and the last cell between the walls, and the kinds of those.
        self._bounds = np.transpose([[0, 0, 0], np.subtract([*self._grid.cells, 1][:3], 1)])
        self.walls, self._touches = sides.copy(), np.zeros((3, 2), bool)
        for axis, upper in itertools.product(range(3), (0, 1)):
            self._find_wall(axis, upper, goes_on, around)
        #: Whether the flow is the same in each section, so that one piece stands for all.
        self._is_plane = self.axis is not None and bool(
            self._touches[self.axis].all() or not kappa[:, self.axis].any()
        )

    def _find_wall(
        self, axis: int, upper: int, goes_on: tuple[bool, bool], around: Surroundings
    ) -> None:
        pieces, sign = self.pieces, 2 * upper - 1
        reaches = sign * (pieces.cells + pieces.offsets)[:, axis] + abs(pieces.spans[:, axis]) / 2
        nearest = np.flatnonzero(reaches > reaches.max() - NEGLIGIBLE)
        row = nearest[len(nearest) // 2]
        cell, step = pieces.cells[row], sign * STEPS[axis]
        on_face = reaches[row] > sign * cell[axis] + 0.5 - 1e-6
        leaves = sign * pieces.spans[[0, -1], axis] * [-1, 1] > 0
        is_left = (leaves & goes_on & np.isin([0, len(pieces) - 1], nearest)).any()
        is_flat = 2 * pieces.widths[row, axis] * self._scales[axis] < self._widest
        if on_face and (is_left or pieces.cuts[row, axis] == sign):
            self._bounds[axis, upper] = cell[axis]
        elif (count := min(abs(self._bounds[axis, upper] - cell[axis]), _SIGHT)) and (
            is_flat or pieces.offsets[row, axis] or pieces.spans[:, axis].any()
        ):
            line = cell + np.outer(np.arange(count + 1), step)
            own, *others = around.kappa(line)[:, axis]
            is_sealed = around.factors(line[:-1], step) * JUMP < 1
            is_closed = is_sealed | (np.multiply(others, JUMP) <= own)
            if (is_wall := is_closed | (np.array(others) > JUMP * own)).any():
                self._bounds[axis, upper] = line[is_wall.argmax(), axis]
                self.walls[axis, upper] = CLOSED if is_closed[is_wall.argmax()] else FIXED
        if on_face and self._bounds[axis, upper] == cell[axis]:
            self.walls[axis, upper], self._touches[axis, upper] = CLOSED, True

    def shifts(self) -> np.ndarray:
        """Per piece and axis, in widths, how far from the path its flow enters.

        Beside a closed wall, the image makes up for that.
        """
        pieces, upper = self.pieces, (self.pieces.offsets > 0).astype(int)
        walls, bounds = self.walls[np.arange(3), upper], self._bounds[np.arange(3), upper]
        is_mirrored = (walls == CLOSED) & (bounds == pieces.cells)
        return np.asarray(-pieces.offsets * pieces.are_across * (self.shares == 0) * ~is_mirrored)

    def _radii(self, pieces: Pieces, radius: float, skin: float) -> np.ndarray:
        """The bore becomes an ellipse, which acts by its mean radius."""
        ways = pieces.spans * pieces.widths
        before, after = (
            np.eye(3) - np.einsum("ka,kb,k->kab", w, w, 1 / (w**2).sum(axis=1))
            for w in (ways, ways * self._scales)
        )
        halves = np.linalg.svd(after * self._scales @ before, compute_uv=False)
        return np.asarray(widened(radius, skin) * halves.sum(axis=1) / 2)

    def ties(self, radius: float, skin: float) -> Ties | None:
        """None if the bore is too wide for its room."""
        found = []
        for rows, pieces, shares in self._parts():
            if (ties := self._calibrated(pieces, shares, rows, radius, skin)) is None:
                return None
            found.append(ties)
        ties = Ties(*map(np.concatenate, zip(*found, strict=True)))
        # Where walls cut the bore, the whole flow passes the skin on the part that is left.
        parts = 2 ** np.count_nonzero(self.pieces.cuts[0])
        return ties._replace(resistances=ties.resistances + max(skin, 0) * parts)

    def _parts(self) -> Iterator[tuple[np.ndarray, Pieces, np.ndarray]]:
        """The rows that are calibrated together, and the pieces that flow meanwhile."""
        if not self._is_plane:
            for start in range(0, len(self.pieces), _PIECES_AT_ONCE):
                rows = np.arange(start, min(start + _PIECES_AT_ONCE, len(self.pieces)))
                yield rows, self.pieces, self.shares
            return
        assert self.axis is not None
        kinds = np.unique(self.shares, axis=0, return_inverse=True)[1].ravel()
        for rows in (np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)):
            yield rows, whole_along(self.pieces[rows[:1]], self.axis), self.shares[rows[:1]]

    def _calibrated(
        self, pieces: Pieces, shares: np.ndarray, rows: np.ndarray, radius: float, skin: float
    ) -> Ties | None:
        targets = np.zeros(1, int) if self._is_plane else rows
        radii = self._radii(pieces[targets], radius, skin)
        least = max(radii.max(), _FIRST_RING * self._widest)
        rings, longest = least * _RING_GROWTH ** np.arange(_MOST_RINGS), self._longest_across()
        for ring in (0.0, *rings[rings < longest]) if radii.max() < longest else ():
            ties = self._in_room(pieces, shares, targets, radii, ring)
            if ties.resistances.min() >= LEAST_RESISTANCE:
                break
        else:
            return None
        if not self._is_plane:
            return ties
        cells = (ties.cells - pieces.cells[0] + self.pieces.cells[rows, None]).reshape(-1, 3)
        return Ties(rows.repeat(len(ties.rows)), cells, *np.tile(ties[2:], len(rows)))

    def _longest_across(self) -> float:
        """No ring with a larger radius fits between the walls."""
        axes = np.flatnonzero(self.pieces.are_across.any(axis=0))
        return max(self._line(self.pieces.cells[0], a, *self._bounds[a]).sum() for a in axes) / 2

    def _line(self, cell: np.ndarray, axis: int, first: int, last: int) -> np.ndarray:
        """The scaled widths of some cells on a line through `cell`."""
        line = np.tile(cell, (last + 1 - first, 1))
        line[:, axis] = np.arange(first, last + 1)
        return np.asarray(widths_of(line, self._grid)[:, axis] * self._scales[axis])

    def _in_room(
        self,
        pieces: Pieces,
        shares: np.ndarray,
        targets: np.ndarray,
        radii: np.ndarray,
        ring: float,
    ) -> Ties:
        """For the `targets` among the `pieces`, whose flow enters on a `ring`, or on the path."""
        room, first = self._room(pieces.cells[targets], ring)
        shape = [len(edges) - 1 for edges in room.edges]
        rows = np.flatnonzero(((pieces.cells >= first) & (pieces.cells < first + shape)).all(1))
        pieces, shares, cells = pieces[rows], shares[rows], pieces.cells[rows] - first
        ends = (cells + 0.5 + pieces.offsets)[:, None] + [[-0.5], [0.5]] * pieces.spans[:, None]
        for axis, edges in enumerate(room.edges):
            ends[..., axis] = np.interp(ends[..., axis], np.arange(len(edges)), edges)
        if ring:
            owners, cells, shares = _on_ring(room, ends.mean(axis=1), pieces.are_across, ring)
        else:
            owners, cells, shares = _on_corners(cells, pieces.sides, shares)
        sources, lengths = np.zeros(shape), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        np.add.at(sources, tuple(cells.T), shares * lengths[owners])
        exact, is_target = np.zeros(len(rows)), np.isin(rows, targets)
        exact[is_target] = on_bore(room, _joined(ends), ends[is_target], radii)
        drops = exact[owners] - on_cells(room, sources)[tuple(cells.T)]
        kept = is_target[owners]
        return Ties(rows[owners[kept]], cells[kept] + first, shares[kept], 2 * np.pi * drops[kept])

    def _room(self, cells: np.ndarray, ring: float) -> tuple[Room, np.ndarray]:
        """The part of the stretch's room that lies around some `cells`, and its first cell."""
        axes = [axis for axis in range(3) if not (self._is_plane and axis == self.axis)]
        low, high, lines, spread = cells.min(axis=0), cells.max(axis=0), {}, _AROUND_RING * ring
        for axis in axes:
            start, stop = np.clip(
                [low[axis] - _MOST_CELLS, high[axis] + _MOST_CELLS], *self._bounds[axis]
            )
            widths = self._line(cells[len(cells) // 2], axis, start, stop)
            widest = widths[max(low[axis] - 2 - start, 0) : high[axis] + 3 - start].max()
            # A layer that is pinched out would drown the others' modes in rounding.
            edges = np.append(0.0, np.maximum(widths, 1e-4 * widest).cumsum())
            lines[axis], spread = (start, edges), max(spread, _SPREAD * widest)
        while True:
            parts, is_short = {}, False
            for axis, (start, edges) in lines.items():
                far = edges[[low[axis] - start, high[axis] + 1 - start]] + np.multiply(
                    [-_REACH, _REACH], spread
                )
                below, above = np.clip(edges.searchsorted(far) - [1, 0], 0, len(edges) - 1)
                parts[axis] = start + below, edges[below : above + 1] - edges[below]
                is_short |= far[0] < 0 and start > self._bounds[axis, 0]
                is_short |= far[1] > edges[-1] and start + len(edges) - 2 < self._bounds[axis, 1]
            if not is_short and math.prod(len(own) for _, own in parts.values()) <= _MOST_IN_ALL:
                break
            spread /= 1.3
        first, walls, planes = low.copy(), np.full((3, 2), CLOSED), [np.array([0.0, spread])] * 3
        for axis, (start, edges) in parts.items():
            first[axis], planes[axis] = start, edges
            is_wall = self._bounds[axis] == [start, start + len(edges) - 2]
            walls[axis, is_wall] = self.walls[axis, is_wall]
        if self._is_plane and all(len(planes[a]) == np.ptp(self._bounds[a]) + 2 for a in axes):
            # Between near walls the rest follows no power, so go on until it has died out.
            spread = max(spread, 2 * max(planes[axis][-1] for axis in axes))
            planes = [planes[a] if a in axes else np.array([0.0, spread]) for a in range(3)]
        return Room(planes, walls, spread), first


def _on_corners(
    cells: np.ndarray, sides: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share points out between their `cells` and the neighbours: the rows, cells and weights."""
    steps = np.array(list(itertools.product((0, 1), repeat=3)))
    weights = np.where(steps, shares[:, None], 1 - shares[:, None]).prod(axis=2)
    rows, corners = np.nonzero(weights > NEGLIGIBLE)
    return rows, cells[rows] + steps[corners] * sides[rows], weights[rows, corners]


def _on_ring(
    room: Room, middles: np.ndarray, are_across: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for a ring around each of the `middles`, which the walls fold back."""
    count = 4 * int(np.clip(3 * radius / min(np.diff(own).min() for own in room.edges), 4, 256))
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    circle = np.transpose([0 * angles, np.cos(angles), np.sin(angles)]) * radius
    points = (middles + circle[:, are_across.cumsum(axis=1) * are_across]).reshape(-1, 3)
    places = np.zeros(points.shape)
    for axis, edges in enumerate(room.edges):
        folded = edges[-1] - np.abs(points[:, axis] % (2 * edges[-1]) - edges[-1])
        between = np.interp(folded, (edges[1:] + edges[:-1]) / 2, np.arange(len(edges) - 1))
        own = edges[1:-1].searchsorted(folded)
        places[:, axis] = np.where(np.tile(are_across[:, axis], count), between, own)
    rows, cells, weights = _on_corners(places.astype(int), np.ones(places.shape, int), places % 1)
    keys, same = np.unique(
        np.column_stack([rows % len(middles), cells]), axis=0, return_inverse=True
    )
    return keys[:, 0], keys[:, 1:], np.bincount(same.ravel(), weights) / count


def _joined(ends: np.ndarray) -> np.ndarray:
    """Some straight pieces, with those that continue each other as one."""
    ways = ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(ways, axis=1, keepdims=True)
    gaps = np.hstack(
        [(ends[1:, 0] - ends[:-1, 1]) / lengths.max(), np.diff(ways / lengths, axis=0)]
    )
    breaks = np.flatnonzero(np.abs(gaps).max(axis=1) > 1e-9)
    return np.stack([ends[np.append(0, breaks + 1), 0], ends[np.append(breaks, -1), 1]], axis=1)
