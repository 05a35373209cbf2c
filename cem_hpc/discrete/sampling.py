"""Read and check each rank's share of a problem."""

from __future__ import annotations

import itertools
import warnings

import numpy as np

from .. import advice
from ..case.boundary import NEUMANN, Part
from ..case.definition import Definition
from ..case.layers import are_pinched
from ..case.method import ELEMENTS, VOLUMES
from ..errors import InputError, InputWarning
from ..grid import Box, Grid, Side
from ..parallel.balance import balanced
from ..parallel.layout import Layout
from .cells import are_live, are_partly_tight, diagonal_of, gauss_points
from .face_factors import face_factors
from .faults import refuse
from .fixed_and_leaky import for_pictures
from .regions import find_surfaces, take_regions
from .share import Faces, Laws, Share, face_cells, per_gauss_point
from .staircases import with_true_areas

_STIFF_ROBIN = 1e4
_STIFF_ADVICE = (
    f"b times the domain's length is over {_STIFF_ROBIN:g} times the conductivity. This side then "
    "dominates the energy norm, and a small error says little about the interior and the fluxes. "
    "Make it Dirichlet, with the value q / b, or ask for a much smaller tolerance"
)


def sample(problem: Definition, layout: Layout, discretization: str = ELEMENTS) -> Share:
    """This rank's share. Faults are reported alike for any number of ranks."""
    return _share(problem, layout, discretization, *_read_cells(problem, layout))


def share_out(problem: Definition, even: Layout, discretization: str) -> tuple[Share, Layout]:
    """The same, on a layout that is cut anew if dead cells leave the `even` one unequal work."""
    coefficient, owners = _read_cells(problem, even)
    layout = balanced(even, coefficient)
    if layout is not even:
        del coefficient, owners
        coefficient, owners = _read_cells(problem, layout)
    return _share(problem, layout, discretization, coefficient, owners), layout


def _read_cells(problem: Definition, layout: Layout) -> tuple[np.ndarray, np.ndarray | None]:
    """The coefficient, and each cell's region if there are any."""
    coefficient = read_coefficient(problem, layout)
    owners = take_regions(problem, coefficient, layout) if problem.regions else None
    if owners is not None and not layout.team.any(coefficient.any()):
        raise InputError("no cell conducts: the regions have taken all those that did")
    return coefficient, owners


def _share(
    problem: Definition,
    layout: Layout,
    discretization: str,
    coefficient: np.ndarray,
    owners: np.ndarray | None,
) -> Share:
    team, factors = layout.team, None
    if discretization == VOLUMES:
        with team.together():
            coefficient = problem.with_net_to_gross(coefficient, layout.cells)
        factors = face_factors(problem, coefficient, layout)
    else:
        refuse_partly_tight(coefficient, layout, f"set {advice.setting('discretization', VOLUMES)}")
        problem.warn_of_volume_keywords()
    faces = _side_faces(problem, coefficient, owners, layout)
    surfaces = find_surfaces(problem, coefficient, owners, factors, layout)
    capacity = None if problem.capacity is None else _read_capacity(problem, coefficient, layout)
    regions = for_pictures(problem, surfaces, owners, layout)
    surfaces = with_true_areas(problem, surfaces, regions, layout)
    return Share(
        layout.grid,
        layout.cells,
        coefficient,
        faces,
        surfaces,
        factors,
        regions,
        owners,
        problem.inputs,
        capacity,
        Laws.of(problem),
        problem.labels,
    )


def refuse_partly_tight(coefficient: np.ndarray, layout: Layout, remedy: str) -> None:
    """For finite elements, whose pieces follow from the live cells alone. Collective."""
    refuse(
        are_partly_tight(coefficient, layout.grid.dim),
        layout.cells,
        layout,
        "the coefficient is zero along some axes only",
        f", which only finite volumes can follow: {remedy}, or raise these zeros with "
        + advice.floor(),
    )


def _read_capacity(problem: Definition, coefficient: np.ndarray, layout: Layout) -> np.ndarray:
    """What it is in cells that do not conduct has no effect."""
    with layout.team.together():
        values = problem.capacity.read(layout.cells.slices)
    values = np.where(are_live(coefficient, layout.grid.dim), values, 0.0)
    values[are_pinched(layout.grid, layout.cells)] = 0.0
    refuse(~np.isfinite(values), layout.cells, layout, "the capacity is not finite")
    refuse(values < 0, layout.cells, layout, "the capacity is negative")
    if not layout.team.any(values.any()):
        raise InputError("the capacity is zero in every cell that conducts: leave it out")
    return values


def _side_faces(
    problem: Definition, coefficient: np.ndarray, owners: np.ndarray | None, layout: Layout
) -> dict[Side, Faces]:
    grid, team, faces = layout.grid, layout.team, {}
    faults: dict[Side, tuple[np.ndarray, ...]] = {}
    with team.together():
        for side in grid.sides:
            parts = problem.parts[side.name]
            cells, kinds = grid.cells_at(side, layout.cells), tuple(part.kind for part in parts)
            part = _assign_parts(parts, grid, side, cells)
            if any(entry.follows for entry in parts):  # all its faces are among the surfaces
                robin = np.zeros((*cells.shape, 2 ** (grid.dim - 1)))
                faces[side] = Faces(kinds, cells, Faces.unapplied(part), robin)
                continue
            normal = diagonal_of(coefficient, grid.dim)[cells.within(layout.cells)]
            across = normal[..., side.axis]
            robin = _sample_robin(parts, part, across, grid, side, cells)
            stiff = robin.max(axis=-1) * grid.size[side.axis] > _STIFF_ROBIN * across
            used = (part == k for k in range(len(parts)))
            faults[side] = (part < 0, (robin < 0).any(axis=-1), stiff, *used)
            sets_level = np.array([kind != NEUMANN for kind in kinds])[part]
            # An inflow enters any live cell, but a level acts only on one that conducts towards it.
            dead = np.where(sets_level, across == 0, ~normal.any(axis=-1))
            if owners is not None:
                part[sets_level & (owners[cells.within(layout.cells)] > 0)] = -1
            part[dead] = Faces.unapplied(part[dead])
            faces[side] = Faces(kinds, cells, part, robin)
    counts = iter(team.sum([np.count_nonzero(mask) for own in faults.values() for mask in own]))
    for side, masks in faults.items():
        where, cells = f"boundary.{side.name}", faces[side].cells
        untyped, negative, is_stiff, *covered = itertools.islice(counts, len(masks))
        if untyped:
            remedy = "; end it with a part without 'where'"
            refuse(masks[0], cells, layout, f"{where} has no type", remedy)
        if negative:
            refuse(masks[1], cells, layout, f"{where}.b is negative")
        if is_stiff:
            warnings.warn(f"{where}: {_STIFF_ADVICE}", InputWarning, stacklevel=1)
        if not all(covered):
            raise InputError(
                f"part {np.argmin(covered) + 1} of {where} covers no cell face; "
                "'where' is tested at the centres of the faces"
            )
    return faces


def read_coefficient(problem: Definition, layout: Layout) -> np.ndarray:
    """The coefficient on this rank's cells: symmetric, and definite on its nonzero axes."""
    dim, cells = layout.grid.dim, layout.cells
    with layout.team.together():
        values = problem.read(cells)
    components = tuple(range(dim, values.ndim))
    diagonal = diagonal_of(values, dim)
    is_unsound = not (np.isfinite(values).all() and diagonal.min(initial=0.0) >= 0)
    is_unsound, conducts = layout.team.max([is_unsound, values.any()])
    if is_unsound:
        refuse(np.isnan(values).any(axis=components), cells, layout, "the coefficient is NaN")
        refuse(np.isinf(values).any(axis=components), cells, layout, "the coefficient is infinite")
        refuse((diagonal < 0).any(axis=-1), cells, layout, "the coefficient is negative")
    if not conducts:
        raise InputError("no cell conducts: the coefficient is zero everywhere")
    if len(components) == 2:
        root = np.sqrt(diagonal + (diagonal == 0))
        scaled = values / root[..., :, None] / root[..., None, :]
        skew = np.abs(scaled - scaled.swapaxes(-1, -2)).max(axis=components) > 1e-6
        refuse(skew, cells, layout, "the coefficient is not symmetric")
        is_tight = (diagonal == 0)[..., None]
        indefinite = np.linalg.eigvalsh(scaled + is_tight * np.eye(dim))[..., 0] <= 0
        indefinite |= (is_tight & (values != 0)).any(axis=components)
        refuse(indefinite, cells, layout, "the coefficient is not positive definite")
        values = (values + values.swapaxes(-1, -2)) / 2
    return values


def _assign_parts(parts: tuple[Part, ...], grid: Grid, side: Side, cells: Box) -> np.ndarray:
    assigned = np.full(cells.shape, -1, np.int8)
    if cells.size:
        centres = grid.on_side(side, grid.centres(cells))
        for index, part in enumerate(parts):
            taken = True if part.where is None else part.where(centres) != 0
            assigned[(assigned < 0) & taken] = index
    return assigned


def _sample_robin(
    parts: tuple[Part, ...], part: np.ndarray, kappa: np.ndarray, grid: Grid, side: Side, cells: Box
) -> np.ndarray:
    """`b` at each face's Gauss points. `kappa` is the cell's conductivity across the side."""
    count = 2 ** (grid.dim - 1)
    if not cells.size:
        return np.zeros((*cells.shape, count))
    points = grid.on_side(side, gauss_points(grid, cells))
    owner = per_gauss_point(part, side)
    b, kappa = np.zeros(owner.shape), per_gauss_point(kappa, side)
    for index, entry in enumerate(parts):
        if entry.b is not None:
            b += entry.b(
                points, (owner == index) & (kappa > 0), face_cells(side, cells, 2), kappa=kappa
            )
    return Faces.robin_per_face(b, side, cells)
