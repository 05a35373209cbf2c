"""Each well's cells and their indices, and warnings of what the cells cannot follow.

Listed connections have Peaceman's indices, as in a reservoir simulator. So has a path wherever
his assumptions hold. Elsewhere the indices come from `stretch.py`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ... import advice
from ...case.boundary import DIRICHLET
from ...case.definition import Definition
from ...case.regions import Region
from ...case.wells import Connection, Well
from ...errors import InputError
from ...grid import AXES, Box, Grid, point_text
from ...parallel.layout import Layout
from ..cells import are_in
from ..findings import Finding, warn_of_worst
from ..surfaces import INSIDE, face_table
from . import paths
from .line_source import CLOSED, FIXED
from .paths import Pieces, Surroundings
from .peaceman import connection_indices, equivalent_radius
from .stretch import LEAST_RESISTANCE, Stretch, Ties, widened

_AGREES = 0.02  # Peaceman's index stands if it is this near to the calibrated one
_NEAR = 3  # cells: those further from the well hardly change its index
_NOTABLE_SHIFT = 0.1  # of a cell's width
_DEAD_AT_ENDS, _DEAD_IN_ALL = 0.05, 0.5  # of the open length


def well_tables(
    problem: Definition, diagonal: np.ndarray, factors: np.ndarray | None, layout: Layout
) -> list[np.ndarray]:
    """A `face_table` for each well, with its live cells on this rank. Collective.

    `diagonal` is `A_aa` on our cells, and `factors` are those on their links.
    """
    wells = {k: region for k, region in enumerate(problem.regions) if region.well}
    if not wells:
        return []
    around, sides = Surroundings(diagonal, factors, layout), np.full((3, 2), CLOSED)
    for side in layout.grid.sides:
        if all(part.kind == DIRICHLET for part in problem.parts[side.name]):
            sides[side.axis, int(side.upper)] = FIXED
    is_deck = getattr(problem.medium, "deck_units", None) is not None
    courses = {k: _Course(region, around, sides, is_deck) for k, region in wells.items()}
    with layout.team.together():  # each stretch is the work of the rank that has its first cell
        found = [
            np.insert(t, 0, k, 1) for k, own in courses.items() for t in own.ties(layout.cells)
        ]
    ties = layout.team.concatenate(np.concatenate([np.zeros((0, 8)), *found]))
    ties = ties[are_in(ties[:, 1 : 1 + layout.grid.dim], layout.cells)]
    with layout.team.together():
        net = np.broadcast_to(problem.net_to_gross(layout.cells), diagonal.shape)
        tables = [
            face_table(k, INSIDE, *own.indices(ties[ties[:, 0] == k, 1:], diagonal, net, layout))
            for k, own in courses.items()
        ]
    for findings in (_Course.dead_lengths, _Course.shifts, _Course.shorts):
        warn_of_worst((found for own in courses.values() for found in findings(own)), "well")
    return tables


class _Course:
    """Making it is collective, and nothing else is."""

    def __init__(
        self, region: Region, around: Surroundings, sides: np.ndarray, is_deck: bool
    ) -> None:
        assert region.well is not None
        self._name, self._well, self._grid = region.name, region.well, around.grid
        self._stretches: list[Stretch] = []
        self._kappa: list[np.ndarray] = []
        self._sides, self._radius = sides, region.well.radius or 0.0
        if region.well.connections:
            return
        self._path = path = paths.pieces_of(np.array(region.well.path), around.grid)
        pieces = paths.split_on_faces(path, self._radius, around)
        kappa = around.kappa(pieces.cells)
        is_live = _conductances(pieces.lengths, kappa) > 0
        self._live, kappa = pieces[is_live], kappa[is_live]
        if _is_plain(path, self._well, around.grid, is_deck):
            return
        shares = paths.neighbours_shares(self._live, around)
        for rows in paths.stretches(self._live, around):
            own = self._live[rows]
            goes_on = own.order[0] > path.order[0], own.order[-1] < path.order[-1]
            self._stretches.append(Stretch(own, shares[rows], kappa[rows], goes_on, around, sides))
            self._kappa.append(kappa[rows])

    def ties(self, own: Box) -> Iterator[np.ndarray]:
        """For each stretch that starts among the cells `own`, a table with a row for each tie.

        A row has a cell, its piece's three lengths, and `index / (2π k L)`, or 0 for Peaceman's.
        """
        skin = self._well.skin
        for stretch, kappa in zip(self._stretches, self._kappa, strict=True):
            pieces = stretch.pieces
            if tuple(pieces.cells[0, : self._grid.dim]) not in own:
                continue
            if (ties := stretch.ties(self._radius, skin)) is None:
                raise InputError(
                    f"well '{self._name}': its radius{', with its negative skin,' * (skin < 0)} "
                    f"acts as one of {widened(self._radius, skin):.3g}, which leaves no room in "
                    "the medium around it. Check the radius and the skin, or make the domain larger"
                )
            if self._agrees(stretch, kappa, ties):
                yield _by_peaceman(pieces)
            else:
                factors = ties.shares / ties.resistances
                yield np.column_stack([ties.cells, pieces.lengths[ties.rows], factors])

    def indices(
        self, ties: np.ndarray, diagonal: np.ndarray, net: np.ndarray, layout: Layout
    ) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells and their indices, from its rows of all ranks' `ties`."""
        well, dim = self._well, self._grid.dim
        if not well.connections and not self._stretches:
            ties = _by_peaceman(self._live[are_in(self._live.cells[:, :dim], layout.cells)])
        cells, lengths, factors = ties[:, :dim].astype(int), ties[:, 3:6], ties[:, 6]
        kappa = paths.with_third(diagonal[tuple((cells - layout.cells.lo).T)])
        indices = 2 * np.pi * _conductances(lengths, kappa) * factors
        listed = well.connections or [
            Connection(tuple(cell), int(own.argmax()), well.radius, well.skin, length=own.max())
            for cell, own in zip(cells[factors == 0].tolist(), lengths[factors == 0], strict=True)
        ]
        others = connection_indices(self._name, listed, diagonal, net, layout)
        cells, indices = map(np.concatenate, zip((cells, indices), others, strict=True))
        cells, same = np.unique(cells[indices > 0], axis=0, return_inverse=True)
        return cells, np.bincount(same.ravel(), indices[indices > 0])

    def _agrees(self, stretch: Stretch, kappa: np.ndarray, ties: Ties) -> bool:
        """Whether Peaceman's indices are as good."""
        pieces, axis = stretch.pieces, stretch.axis
        if axis is None or len(ties.rows) > len(pieces):
            return False
        arrays = (np.delete(values, axis, axis=1).T for values in (pieces.widths, kappa))
        logs = np.log(equivalent_radius(*arrays) / self._radius)
        resistances, weights = logs + self._well.skin, _conductances(pieces.lengths, kappa)
        if min(logs.min(), resistances.min()) < LEAST_RESISTANCE:
            return False
        ratio = (weights / resistances).sum() / (weights[ties.rows] / ties.resistances).sum()
        return bool(abs(ratio - 1) < _AGREES)

    def dead_lengths(self) -> Iterator[Finding]:
        """A well may well cross a dead layer, but seldom is meant to end in one."""
        if self._well.connections or not len(self._live):
            return
        order, lengths = self._path.order, np.linalg.norm(self._path.lengths, axis=1)
        share = lengths[~np.isin(order, self._live.order)].sum() / lengths.sum()
        are_beyond = (order < self._live.order.min()) | (order > self._live.order.max())
        if share > _DEAD_IN_ALL or lengths[are_beyond].sum() > _DEAD_AT_ENDS * lengths.sum():
            yield Finding(
                self._name,
                share,
                f"{share:.0%} of the open length of well '{self._name}' lies in cells that do not "
                "conduct towards it or that regions have taken, and takes no flow. Check the "
                "path's coordinates. If that is meant, end the path in the live cells, or list "
                "the well's connections",
            )

    def shifts(self) -> Iterator[Finding]:
        """Of a well that cannot be shared out between the cells around it."""
        if not self._stretches:
            return
        parts = [
            (own.shifts(), own.pieces.widths, _conductances(own.pieces.lengths, kappa))
            for own, kappa in zip(self._stretches, self._kappa, strict=True)
        ]
        shifts, widths, weights = map(np.concatenate, zip(*parts, strict=True))
        if (size := np.abs(np.average(shifts, 0, weights)).max()) > _NOTABLE_SHIFT:
            move = np.average(shifts * widths, 0, weights)[: self._grid.dim]
            distance = float(np.linalg.norm(move))
            yield Finding(
                self._name,
                size,
                f"well '{self._name}' lies off its cells' centres, beside cells that conduct "
                "otherwise or a Dirichlet side, so it acts as if it were moved by "
                f"{point_text(move * self._grid.directions + 0.0)}. At a distance r, u is then off "
                f"by up to {distance:.3g} / r times Q / (2π k L). If that matters, choose "
                f"{advice.either('widths under [domain]', 'widths')} that put a cell's centre on "
                "the well; if not, move the well to the centre",
            )

    def shorts(self) -> Iterator[Finding]:
        """Of a bore that lies in a Dirichlet side."""
        for pieces in (stretch.pieces for stretch in self._stretches):
            for side in self._grid.sides:
                layer = (self._grid.cells[side.axis] - 1) * side.upper
                is_on = pieces.cuts[:, side.axis] == 2 * side.upper - 1
                is_on &= pieces.cells[:, side.axis] == layer
                if self._sides[side.axis, int(side.upper)] == FIXED and is_on.any():
                    yield Finding(
                        self._name,
                        1.0,
                        f"well '{self._name}' lies on the Dirichlet side {side.name}, so the flow "
                        "between them grows without end as the grid is refined. Move the well "
                        f"along {AXES[side.axis]}, or if the side is a plane of symmetry, make it "
                        "Neumann",
                    )


def _by_peaceman(pieces: Pieces) -> np.ndarray:
    return np.column_stack([pieces.cells, pieces.lengths, np.zeros(len(pieces))])


def _conductances(lengths: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """`k L` of straight pieces, from their `lengths` along the axes."""
    across = np.roll(kappa, 1, axis=1) * np.roll(kappa, 2, axis=1)
    return np.asarray(np.sqrt((lengths**2 * across).sum(axis=1)))


def _is_plain(pieces: Pieces, well: Well, grid: Grid, is_deck: bool) -> bool:
    """Whether a thin well runs through whole cells' centres, and needs no calibration.

    On a deck it then gets a simulator's indices. Elsewhere it must also cross the whole grid, far
    from the sides, among equal and squarish cells.
    """
    allowed = _NOTABLE_SHIFT * is_deck + 1e-6
    if (axis := pieces.axis) is None or np.abs(pieces.offsets).max() > allowed:
        return False
    counts, across = np.array([*grid.cells, 1][:3]), np.delete(paths.STEPS, axis, axis=0)
    near = pieces.cells[0] + np.arange(-_NEAR, _NEAR + 1)[:, None, None] * across
    widths = np.delete(paths.widths_of(near.reshape(-1, 3), grid), axis, axis=1)
    is_thin = 10 * widened(well.radius or 0.0, well.skin) <= np.hypot(*widths[2 * _NEAR])
    if not is_thin or (np.abs(pieces.spans[:, axis]) < 1 - 1e-6).any():
        return False
    is_free = len(pieces) == counts[axis] and ((near >= 0) & (near < counts)).all()
    are_equal = np.allclose(widths, widths[0], rtol=1e-3, atol=0)
    return is_deck or bool(is_free and are_equal and widths.max() <= 2 * widths.min())
