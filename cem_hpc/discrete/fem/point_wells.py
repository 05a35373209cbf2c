"""Point wells whose value the finite elements get wrong, however well the system is solved."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import advice
from ...case.boundary import DIRICHLET
from ...case.domain import refine_remedy
from ...case.loads import CheckedLoad
from ...grid import point_text
from ...parallel.layout import Layout
from ..cells import are_in, at_corner, corners
from ..findings import Finding, warn_of_worst
from ..readings import place
from ..share import Share
from . import contacts

_TIGHTER = 50.0  # than its nodes feel
_BALANCED = 0.01  # of the rates in a cluster


class _Well(NamedTuple):
    load: str
    place: int  # among the distinct ones
    rate: float


class PointWells:
    """All methods are collective."""

    def __init__(self, share: Share, layout: Layout) -> None:
        self._share, self._layout = share, layout

    def warn(self, loads: Sequence[CheckedLoad]) -> None:
        places: dict[tuple[float, ...], int] = {}
        wells = [
            _Well(load.name, places.setdefault(at, len(places)), rate)
            for load in loads
            for at, rate in load.wells
            if rate
        ]
        if not wells:
            return
        points = list(places)
        # A well on a face between two cells counts as lying in the better conductor.
        found = place(points, self._values, self._layout)
        tightness = self._tightness(found.cells, found.within)
        warn_of_worst(self._tight(wells, points, tightness))
        warn_of_worst(self._behind_corners(wells, points, found.cells))

    @cached_property
    def _values(self) -> np.ndarray:
        return contacts.largest_entries(self._share.coefficient, self._share.grid.dim)

    def _tightness(self, cells: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The resistance of each well's cell over that which its nodes feel.

        A node feels the mean conductivity of the live cells around it.
        """
        own, dim = self._layout.cells, self._share.grid.dim
        around = cells[:, None] + list(itertools.product((-1, 0, 1), repeat=dim))
        ours, near = are_in(around, own), np.zeros(around.shape[:2])
        near[ours] = self._values[tuple((around[ours] - own.lo).T)]
        near = self._layout.team.max(near).reshape(len(cells), *(3,) * dim)
        centre, felt = near[(slice(None), *(1,) * dim)], np.zeros(len(cells))
        for corner in corners(dim):
            values = near[(slice(None), *at_corner(corner, (2,) * dim))].reshape(len(cells), -1)
            weights = np.where(corner, within, 1 - within).prod(axis=1)
            totals = np.where(centre > 0, values.sum(axis=1), 1.0)
            felt += weights * centre * np.count_nonzero(values, axis=1) / totals
        return np.divide(1.0, felt, out=np.zeros(len(cells)), where=felt > 0)

    def _tight(
        self, wells: Sequence[_Well], points: Sequence[Sequence[float]], tightness: np.ndarray
    ) -> Iterator[Finding]:
        remedy = refine_remedy(3)
        if self._share.coefficient.ndim < self._share.grid.dim + 2:
            volumes = advice.setting("discretization", "volumes")
            remedy = f"set {volumes}, which gives each cell its own value, or {remedy}"
        for well in (well for well in wells if tightness[well.place] > _TIGHTER):
            ratio = float(f"{tightness[well.place]:.2g}")
            yield Finding(
                well.load,
                ratio,
                f"in load '{well.load}', the well at {point_text(points[well.place])} lies in a "
                f"cell {ratio:,.0f} times tighter than the cells that share its nodes. The finite "
                f"elements let its flow bypass that cell, and miss the drop in it: {remedy}",
            )

    @cached_property
    def _hanging(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each seal: our flat cells that reach an outlet only through corners, and clusters."""
        share, own = self._share, self._layout.cells
        tied, surfaces = np.zeros(own.shape, bool), share.surfaces
        for faces in share.faces.values():
            if faces.cells.size:
                tied[faces.cells.within(own)] |= faces.of_kind(DIRICHLET) | faces.robin.any(axis=-1)
        if len(surfaces):
            cells = surfaces.cells[surfaces.of_kind(DIRICHLET) | (surfaces.strength > 0)]
            tied[tuple((cells - own.lo).T)] = True
        return list(contacts.hanging_clusters(self._values, tied, self._layout))

    def _behind_corners(
        self, wells: Sequence[_Well], points: Sequence[Sequence[float]], cells: np.ndarray
    ) -> Iterator[Finding]:
        own = self._layout.cells
        ours = np.flatnonzero(are_in(cells, own))
        flat = np.ravel_multi_index(
            tuple((cells[ours] - own.lo).T), np.maximum(own.shape, 1).tolist()
        )
        for members, names in self._hanging:
            clusters, inside = np.zeros(len(cells)), np.isin(flat, members)
            clusters[ours[inside]] = names[members.searchsorted(flat[inside])]
            clusters = self._layout.team.max(clusters)
            groups: dict[tuple[str, float], list[_Well]] = {}
            for well in (well for well in wells if clusters[well.place]):
                groups.setdefault((well.load, clusters[well.place]), []).append(well)
            for group in groups.values():
                net = abs(sum(well.rate for well in group))
                if net > _BALANCED * sum(abs(well.rate) for well in group):
                    well = max(group, key=lambda well: abs(well.rate))
                    yield Finding(
                        well.load,
                        net,
                        f"in load '{well.load}', the flow of the well at "
                        f"{point_text(points[well.place])} must pass a place where conductors "
                        "meet only at a corner or an edge, which only the finite elements "
                        f"conduct through. {contacts.remedy()}",
                    )
