"""Find the faces of regions, of sides that follow the live cells, and the connections of wells."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..case.boundary import NEUMANN, ROBIN, Part
from ..case.definition import Definition
from ..case.regions import WELL, Region
from ..errors import InputError
from ..grid import Side, point_text
from ..parallel.cells import with_ring
from ..parallel.layout import Layout
from .cells import are_live, diagonal_of
from .fixed_and_leaky import staying_cells
from .surfaces import Patch, Surfaces, cells_outside, face_places, face_table
from .wells.indices import well_tables


def take_regions(problem: Definition, coefficient: np.ndarray, layout: Layout) -> np.ndarray:
    """Zero the regions' `coefficient`. Returns each cell's region, from 1. Collective."""
    team, cells = layout.team, layout.cells
    owners = np.zeros(cells.shape, np.int32)
    for number, region in enumerate(problem.regions, 1):
        if not region.takes_cells:
            continue
        with team.together():
            mask = region.select(problem, cells)
        if not team.any(mask.any()):
            raise InputError(f"region '{region.name}' holds no cell; {region.hint}")
        if other := int(team.max(owners[mask].max(initial=0))):
            place = layout.first_point(np.argwhere(mask & (owners == other)))
            raise InputError(
                f"the regions '{problem.regions[other - 1].name}' and '{region.name}' overlap, "
                f"from {point_text(place)} on: a cell can belong to only one"
            )
        owners[mask] = number
        coefficient[mask] = 0.0
    return owners


def find_surfaces(
    problem: Definition,
    coefficient: np.ndarray,
    owners: np.ndarray | None,
    factors: np.ndarray | None,
    layout: Layout,
) -> Surfaces:
    """`owners` is what `take_regions` gave, and `factors` are the links'. Collective."""
    grid, team = layout.grid, layout.team
    diagonal = diagonal_of(coefficient, grid.dim)
    following = [side for side in grid.sides if any(p.follows for p in problem.parts[side.name])]
    if owners is None and not following:
        return Surfaces.none()
    conducts = are_live(coefficient, grid.dim)
    near = with_ring(np.zeros(conducts.shape, np.int32) if owners is None else owners, layout)
    patches = [Patch(region.name, 0, region.kind) for region in problem.regions]
    seen = {side: _first_live(conducts, side, layout) for side in following}
    with team.together():
        tables = list(_region_faces(problem.regions, diagonal, conducts, near, layout))
        for side, first in seen.items():
            parts = problem.parts[side.name]
            # A face that lies against a region's cell is the region's.
            cells = np.argwhere(first & (_beyond(near, side) == 0))
            tables += _side_faces(parts, len(patches), side, cells, diagonal, layout)
            patches += [Patch(side.name, k, part.kind) for k, part in enumerate(parts)]
    tables = [_that_act(table, patches, diagonal, layout) for table in tables]
    tables += well_tables(problem, diagonal, factors, layout)
    surfaces = Surfaces.of(patches, tables + staying_cells(problem, conducts, layout), grid.dim)
    _check(surfaces, problem.regions, layout)
    return surfaces


def _that_act(
    table: np.ndarray, patches: Sequence[Patch], diagonal: np.ndarray, layout: Layout
) -> np.ndarray:
    """An inflow enters any live cell, but a level acts only on one that conducts towards it."""
    numbers, facing, *cells = table[:, :-1].astype(int).T
    is_free = np.array([patch.kind == NEUMANN for patch in patches])[numbers]
    local = np.subtract(cells, np.array(layout.cells.lo)[:, None])
    return table[is_free | (diagonal[(*local, facing // 2)] > 0)]


def _beyond(near: np.ndarray, side: Side) -> np.ndarray:
    """From values on our cells and their ring, each cell's neighbour towards `side`."""
    inner = [slice(1, -1)] * near.ndim
    inner[side.axis] = slice(2, None) if side.upper else slice(-2)
    return near[tuple(inner)]


def _first_live(conducts: np.ndarray, side: Side, layout: Layout) -> np.ndarray:
    """Which of our cells are the first live ones on their line, seen from `side`. Collective."""
    cells, whole, axis = layout.cells, layout.grid.box, side.axis
    depths = np.ix_(*map(np.arange, cells.lo, np.add(cells.lo, cells.shape)))[axis]
    depths = np.where(conducts, -depths if side.upper else depths, math.inf)
    least = np.full(whole.along(axis, 0, 1).shape, math.inf)
    ours = cells.along(axis, 0, min(cells.shape[axis], 1)).slices
    if cells.size:
        least[ours] = depths.min(axis, keepdims=True)
    return conducts & (depths == layout.team.min(least)[ours])


def _region_faces(
    regions: Sequence[Region],
    diagonal: np.ndarray,
    conducts: np.ndarray,
    near: np.ndarray,
    layout: Layout,
) -> Iterator[np.ndarray]:
    for facing, side in enumerate(layout.grid.sides):
        beyond = _beyond(near, side) * conducts
        cells = np.argwhere(beyond)
        numbers = beyond[tuple(cells.T)] - 1
        strengths = np.zeros(len(cells))
        for number in np.unique(numbers):
            own = numbers == number
            strengths[own] = _robin(regions[number], facing, cells[own], diagonal, layout)
        yield face_table(numbers, facing, cells + layout.cells.lo, strengths)


def _side_faces(
    parts: Sequence[Part],
    first: int,
    side: Side,
    cells: np.ndarray,
    diagonal: np.ndarray,
    layout: Layout,
) -> Iterator[np.ndarray]:
    """The `parts` take the faces of the local `cells` in turn. Their patches start at `first`."""
    facing, start = 2 * side.axis + side.upper, layout.cells.lo
    for number, part in enumerate(parts, first):
        taken = np.ones(len(cells), bool)
        if part.where is not None:
            centres = face_places(layout.grid, cells + start, np.full(len(cells), facing), (0.5,))
            taken = np.broadcast_to(part.where(centres) != 0, centres[0].shape)[:, 0]
        own, cells = cells[taken], cells[~taken]
        yield face_table(number, facing, own + start, _robin(part, facing, own, diagonal, layout))
    if len(cells):
        raise InputError(
            f"boundary.{side.name} has no type on some of the faces that it follows; "
            "end it with a part without 'where'"
        )


def _robin(
    owner: Part | Region, facing: int, cells: np.ndarray, diagonal: np.ndarray, layout: Layout
) -> np.ndarray:
    """The mean of `b` on one face of each of the local `cells`."""
    if owner.kind != ROBIN or owner.b is None:
        return np.zeros(len(cells))
    faces = cells + layout.cells.lo, np.full(len(cells), facing)
    points = face_places(layout.grid, *faces)
    kappa = diagonal[(*cells.T, facing // 2)][:, None]
    b = np.broadcast_to(owner.b(points, cells=cells_outside(*faces), kappa=kappa), points[0].shape)
    if (b < 0).any():
        raise InputError(f"{owner.b.what} is negative")
    return b.mean(axis=1)


def _check(surfaces: Surfaces, regions: Sequence[Region], layout: Layout) -> None:
    counts = layout.team.sum(np.diff(surfaces.bounds))
    if not counts.all():
        number = counts.argmin()
        name, part, kind = surfaces.patches[number]
        if number >= len(regions):
            raise InputError(
                f"part {part + 1} of boundary.{name} covers no face of a live cell; "
                "'where' is tested at the centres of the faces that the side follows"
            )
        if kind == WELL:
            raise InputError(f"well '{name}' is open only in cells that do not conduct: move it")
        raise InputError(
            f"region '{name}' touches no cell that conducts towards it, so it would do nothing"
        )
