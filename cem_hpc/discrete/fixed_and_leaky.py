"""The cells of fixed, leaky and source regions, which stay in the medium."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..case.definition import Definition
from ..case.fields import FaceData
from ..case.regions import FIXED, STAYING, Region
from ..errors import InputError, warn
from ..parallel.layout import Layout
from .faults import refuse
from .surfaces import INSIDE, Surfaces, face_table

_LEAST_SHARE = 1e-3


def staying_cells(problem: Definition, conducts: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """A `face_table` for each such region, with a row for each live cell. Collective."""
    team, cells, tables = layout.team, layout.cells, []
    fixed = np.zeros(cells.shape, bool)
    for number, region in enumerate(problem.regions):
        if region.kind not in STAYING:
            continue
        what = f"region '{region.name}'"
        with team.together():
            named = region.select(problem, cells)
            strengths = region.conductances(layout.grid, cells, named)
        refuse(strengths < 0, cells, layout, f"the conductance of {what} is negative")
        if not team.any((own := named & conducts).any()):
            hint = "none of its cells conducts" if team.any(named.any()) else region.hint
            raise InputError(f"{what} holds no cell of the medium; {hint}")
        if region.kind == FIXED:
            refuse(own & fixed, cells, layout, f"{what} overlaps an earlier fixed region")
            fixed |= own
        _warn_of_dead_cells(region, strengths, conducts, layout)
        tables.append(face_table(number, INSIDE, np.argwhere(own) + cells.lo, strengths[own]))
    return tables


def _warn_of_dead_cells(
    region: Region, strengths: np.ndarray, conducts: np.ndarray, layout: Layout
) -> None:
    """A formula may well run across dead cells, but a map was made for these cells."""
    if region.conductance is None or not isinstance(region.conductance.definition, FaceData):
        return
    lost, whole = layout.team.sum([strengths.sum(where=~conducts), strengths.sum()])
    if lost > _LEAST_SHARE * whole:
        warn(
            f"{100 * lost / whole:.3g}% of {region.conductance.what} lies in cells that do not "
            "conduct or that regions have taken, and is dropped. Move it to live cells, or if "
            "that is meant, make it zero there"
        )


def for_pictures(
    problem: Definition, surfaces: Surfaces, owners: np.ndarray | None, layout: Layout
) -> tuple[dict[str, Any], ...]:
    """The regions' entries. Those that stay mark their cells in `owners`. Collective.

    Where they overlap, the one with fewer cells is shown, as a river is within the recharge.
    """
    entries = tuple(region.entry() for region in problem.regions)
    counts = layout.team.sum(np.diff(surfaces.bounds)) if entries else ()
    for number, entry in sorted(enumerate(entries), key=lambda pair: -counts[pair[0]]):
        if owners is not None and entry["type"] in STAYING:
            own = surfaces.cells[slice(*surfaces.bounds[number : number + 2])]
            owners[tuple((own - layout.cells.lo).T)] = number + 1
            entry["count"] = int(counts[number])
    return entries
