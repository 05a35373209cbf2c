"""A deck's wells on the domain's cells, and in the medium's units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...grid import AXES, replaced
from ..placement import Placement
from ..source import listed
from .schedule import Table
from .units import SYSTEMS, Units

_DEFAULT_RADIUS = 0.1524  # in metres, as in OPM


class WellPlacer:
    """`scale` is the factor on the deck's permeabilities, and `size` the domain's."""

    def __init__(
        self, place: Placement, units: Units, scale: float, size: Sequence[float] | None
    ) -> None:
        self._place, self._units, self._scale = place, units, scale
        self._findings: dict[str, dict[str, None]] = {}
        ratios = np.divide(size, place.size) if size and place.size else np.ones(1)
        self._is_distorted = np.ptp(np.log(ratios)) > 1e-3
        self._stretch = 1.0 if self._is_distorted else float(ratios[0])

    def wells(self, stored: Mapping[str, list[Table]]) -> dict[str, list[Table]]:
        """Those that keep a connection. Each one's connections stay in the deck's order."""
        found = {}
        for name, tables in stored.items():
            if placed := [part for table in tables for part in self._placed(name, table)]:
                found[name] = placed
                continue
            for others in self._findings.values():
                others.pop(name, None)
            self._note(
                "these wells have no open, active cell in the domain, and are left out", name
            )
        return found

    def notes(self) -> list[str]:
        """The warnings, once `wells` has been called."""
        notes = [f"{what}: {listed([*names])}" for what, names in self._findings.items() if names]
        if self._is_distorted:
            notes.append(
                "size is not in proportion to its grid, so its wells' diameters and connection "
                "factors keep the deck's unit of length; leave size out"
            )
        return notes

    def _note(self, what: str, name: str) -> None:
        self._findings.setdefault(what, {})[name] = None

    def _placed(self, name: str, given: Table) -> list[Table]:
        """After `refine`, a well runs through the middle of the deck's cell, or just past it."""
        place, stored = self._place, given["cell"]
        if (parent := place.cell_of(stored)) is None:
            self._note("crop or layer cuts connections off these wells", name)
            return []
        axes, direction = place.stored_axes, AXES.index(given["axis"])
        axis = axes.index(direction) if direction in axes else None  # None across a 2D domain
        middle = tuple(i * n + n // 2 for i, n in zip(parent, place.refine, strict=True))
        cells = [middle]
        if axis is not None:
            n = place.refine[axis]
            cells = [replaced(middle, axis, parent[axis] * n + k) for k in range(n)]
            cells = cells[:: place.signs[axis]]
        is_narrowed = math.prod(place.refine) > len(cells)
        if is_narrowed and given.keys() & {"index", "equivalent_radius"}:
            self._note(
                "these wells state connection factors or equivalent radii, which fit the deck's "
                "cells, and not the narrower ones that refine makes",
                name,
            )
        table = self._converted(name, given, len(cells))
        return [table | {"cell": cell, "axis": AXES[2 if axis is None else axis]} for cell in cells]

    def _converted(self, name: str, given: Table, parts: int) -> Table:
        """For one of several equal parts.

        An index gets the unit of a transmissibility, which is the medium's conductivity times the
        domain's length. In 2D, it and `kh` are per unit of thickness.
        """
        system = SYSTEMS[self._units.system]  # GRIDUNIT does not bear on the schedule
        length = system.length / self._units.length * self._stretch
        share = self._scale * length / parts
        if len(self._place.counts) == 2 and given.keys() & {"index", "kh"}:
            if (thickness := self._place.thickness) is None:
                raise InputError(
                    f"the well {name} states a connection factor or Kh, so a 2D domain needs the "
                    "thickness of its layer, which the deck does not give"
                )
            share /= thickness * self._stretch
        table = {"radius": _DEFAULT_RADIUS / system.length} | given
        factors = {"radius": length, "equivalent_radius": length}
        factors |= {"kh": share, "index": share / system.darcy}
        return table | {key: table[key] * x for key, x in factors.items() if key in table}
