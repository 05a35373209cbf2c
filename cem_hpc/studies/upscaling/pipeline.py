"""Upscaling, from a medium to its bracket."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...case.boundary import NEUMANN
from ...case.definition import Definition
from ...case.method import ELEMENTS, SPECTRAL, VOLUMES, Method
from ...checks import check_tolerance, is_list
from ...discrete.sampling import refuse_partly_tight, share_out
from ...discrete.share import Share
from ...errors import InputError, suggestion
from ...grid import AXES, Grid, Index, LayeredGrid
from ...multiscale.basis.kinds import KINDS
from ...multiscale.basis.memory_needs import BASE_BYTES, check_memory
from ...multiscale.basis.settings import Settings
from ...offline.pipeline import read_share
from ...parallel.layout import Layout
from ...parallel.monitor import Monitor
from ...parallel.team import Team
from . import cautions
from .bracket import BOUNDS, LINEAR, LOWER, SIDES, UPPER, Bracket
from .facts import conducting_clusters, facts_of, has_full_tensors, may_carry_flow
from .lower import FiniteVolumes, only_cells
from .upper import FiniteElements, OnPatches, without_face_factors

#: Bytes for each cell, and by dimension for each that conducts: a little below the measured peaks.
_BYTES = {ELEMENTS: (40, {2: 300, 3: 400}), VOLUMES: (50, {2: 150, 3: 150})}
_LARGEST_CUBE = 8  # beyond it, the modes and the further steps cost more than the set-up saves


class BracketRequest(NamedTuple):
    """What to compute, as the user gave it."""

    sides: str
    axes: Any  # letters, or None for all
    bound: str
    tolerance: float

    def checked(self, grid: Grid) -> BracketRequest:
        """The same with the numbers of the `axes`, in order."""
        for name, value, known in (("sides", self.sides, SIDES), ("bound", self.bound, BOUNDS)):
            if value not in known:
                raise InputError(f"unknown {name} {value!r}; {suggestion(value, known)}")
        check_tolerance(self.tolerance)
        names = list(AXES[: grid.dim])
        asked = names if self.axes is None else self.axes
        if isinstance(asked, str):
            asked = [letter for letter in asked.lower() if letter not in ", "]
        if not is_list(asked) or not len(asked) or any(name not in names for name in asked):
            raise InputError(
                f"axes must be one or more of the letters {', '.join(names)} of this "
                f"{grid.dim}D medium, as in x{names[-1]}, not {self.axes!r}"
            )
        return self._replace(axes=[axis for axis, name in enumerate(names) if name in asked])


def find_bracket(
    problem: Definition, method: Method, request: BracketRequest, team: Team, monitor: Monitor
) -> Bracket:
    """Collective."""
    if isinstance(problem.grid, LayeredGrid):
        raise InputError("upscaling needs a box, and cannot follow top and bottoms")
    request = request.checked(problem.grid)
    cautions.warn_of_unapplied(problem, method, request.bound)
    problem, tensor, upper, lower = problem.with_boundary(NEUMANN), None, None, None
    is_linear, needs_volumes, is_loose = request.sides == LINEAR, request.bound != UPPER, False
    upper_way, of_elements, of_volumes = _ways(method)
    if request.bound != LOWER:
        no_contacts = dataclasses.replace(problem, contacts=())
        medium, layout, settings = _read(no_contacts, of_elements, team, monitor)
        refuse_partly_tight(
            medium.coefficient, layout, f"for the lower bound, {cautions.alone(LOWER)}"
        )
        needs_volumes &= not has_full_tensors(medium, team)
        if is_loose := medium.face_factors is not None or bool(problem.contacts):
            cautions.warn_of_face_factors(problem.volume_keywords, bool(problem.contacts))
        if upper_way is FiniteElements:
            medium = _with_values_as(medium, np.float32, team)
        elements = upper_way(without_face_factors(medium, layout), layout, settings, monitor)
        tensor = elements.bounds(request.axes, is_linear, request.tolerance)
        upper = tensor.diagonal().copy()
        del elements  # what follows needs the room of its modes
        medium = _with_values_as(medium, np.float64, team)
    if needs_volumes:
        medium, layout, settings = _read(problem, of_volumes, team, monitor)
        if has_full_tensors(medium, team):
            raise InputError(
                "a medium of full tensors has no lower bound, since two-point volumes cannot "
                "follow its off-diagonal terms: ask for the upper bound"
            )
    with monitor.phase("setup"):
        clusters = conducting_clusters(medium, layout)
        facts = facts_of(medium, clusters, layout)
        held = layout.grid.sides if is_linear else ()
        flowing = may_carry_flow(clusters, request.axes, held) if needs_volumes else None
        del clusters
    if flowing is not None:
        volumes = FiniteVolumes(only_cells(medium, flowing), layout, settings, monitor)
        lower = volumes.bounds(request.axes, is_linear, request.tolerance).diagonal().copy()
        del volumes
        if upper is not None:
            lower = np.minimum(lower, upper)  # where both are exact, rounding could swap them
    names = "".join(AXES[axis] for axis in request.axes)
    tensor = tensor if is_linear else None
    bracket = Bracket(request.sides, upper, lower, tensor, *facts, axes=names)
    if not is_loose:
        cautions.warn_of_the_grid(bracket, medium, layout)
    return bracket


def _ways(method: Method) -> tuple[type[FiniteElements], Method, Method]:
    """How the upper bound is found, and the methods of the upper and of the lower one.

    Each basis serves few loads, so patches pay only for one who asks for them by name.
    """
    elements = dataclasses.replace(method, basis=method.basis or SPECTRAL, discretization=ELEMENTS)
    if KINDS[method.basis or SPECTRAL].has_patches:
        elements = dataclasses.replace(elements, layers=method.layers or 0)
        return OnPatches, elements, Method(discretization=VOLUMES)
    volumes = dataclasses.replace(method, layers=None, discretization=VOLUMES)
    return FiniteElements, dataclasses.replace(elements, layers=0), volumes


def _read(
    problem: Definition, method: Method, team: Team, monitor: Monitor
) -> tuple[Share, Layout, Settings]:
    """Each bound has settings of its own, and so a layout of its own."""
    # Both bounds are for one model, which has all that a deck states.
    medium, layout, settings = read_share(problem, method, team, monitor, read_as=VOLUMES)
    if method.block is None and settings.basis == SPECTRAL:
        settings = dataclasses.replace(
            settings, block=_block_for_pores(medium, settings.block, team)
        )
        if settings.block != layout.coarse.block:
            layout = Layout(problem.grid, settings.block, team)
        if team.any(layout.cells != medium.cells):
            with monitor.phase("setup"):
                medium, layout = share_out(problem, layout, VOLUMES)
    per_cell, per_conductor = _BYTES[settings.discretization]
    needed = BASE_BYTES + per_cell * layout.cells.size
    needed += per_conductor[layout.grid.dim] * int(np.count_nonzero(medium.conducts))
    remedy = (
        "use more nodes, crop it, or give cells that hardly conduct the value 0, at which they "
        "cost little"
    )
    check_memory(needed, team, "upscaling this medium", remedy)
    return medium, layout, settings


def _with_values_as(medium: Share, dtype: Any, team: Team) -> Share:
    """A scan's few values are mostly exact in single precision, and then take half the room.

    Only equal cells will do, since there each use multiplies them by factors in double precision.
    """
    if medium.face_factors is not None or not medium.grid.has_equal_cells:
        return medium
    with np.errstate(over="ignore"):
        values = medium.coefficient.astype(dtype, copy=False)
    is_exact = values.ndim == medium.grid.dim and np.array_equal(values, medium.coefficient)
    return medium if team.any(not is_exact) else dataclasses.replace(medium, coefficient=values)


def _block_for_pores(medium: Share, block: Index, team: Team) -> Index:
    """A small cube grows until it holds as many live cells as it would without dead ones.

    The set-up outweighs a few solves, and much of it is paid for each element, however empty.
    """
    if len(block) < 3 or len(set(block)) > 1:
        return block
    share = float(team.sum(np.count_nonzero(medium.conducts))) / medium.grid.box.size
    side = min(int(block[0] / share ** (1 / 3)), _LARGEST_CUBE, min(medium.grid.cells) // 2)
    return (max(side, block[0]),) * 3
