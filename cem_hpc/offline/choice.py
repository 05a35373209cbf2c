"""Choose the settings that the user left open."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import advice
from ..case.definition import Definition
from ..case.method import PAPER, SPECTRAL, STABILIZED, VOLUMES, Method
from ..discrete.cells import diagonal_of
from ..discrete.sampling import read_coefficient
from ..errors import InputError
from ..grid import Grid, Index
from ..multiscale.basis.kinds import KINDS, Kind
from ..multiscale.basis.memory_needs import needs
from ..multiscale.basis.settings import Settings
from ..parallel.layout import Layout
from ..parallel.options import given_options
from ..parallel.partition import CoarseGrid, bisect
from ..parallel.team import Team
from .samples import cheapest_settings, mode_counts, sample_of


class Room(NamedTuple):
    ranks: int
    memory: float  # bytes per rank


def choose_settings(
    problem: Definition, method: Method, team: Team, room: Room
) -> tuple[Settings, str]:
    """The settings, and the reason if the basis is not the one that a user would expect.

    The usual basis is the stabilized one in 2D, and the spectral one in 3D.
    """
    conductivities = functools.cache(lambda: _axis_conductivities(problem, team))
    discretization, reason = problem.discretization(method.discretization)

    def settings_of(name: str) -> Settings:
        usual = _complete(problem.grid, method, KINDS[name], conductivities)
        usual = dataclasses.replace(usual, discretization=discretization)
        return cheapest_settings(problem, method, usual, team) if name == SPECTRAL else usual

    if discretization == VOLUMES and method.basis == PAPER:
        raise InputError(
            "the paper's basis is for finite elements, as it was published: with finite volumes, "
            f"use {advice.setting('basis', 'stabilized')}"
        )
    if discretization == VOLUMES or problem.has_surfaces:
        return settings_of(method.basis or (STABILIZED if method.layers else SPECTRAL)), reason
    if method.basis or method.layers is not None:
        return settings_of(method.basis or STABILIZED), ""
    if problem.grid.dim == 3:
        if not (option := team.share(_option_for_patches())):
            return settings_of(SPECTRAL), ""
        reason = f"choosing the stabilized basis: the spectral one has no use for -{option}"
    settings = settings_of(STABILIZED)
    coarse = CoarseGrid(problem.grid, settings.block)
    box = max(bisect(coarse.box, room.ranks), key=lambda box: box.size)

    def fits(modes: float) -> bool:
        needed = needs(coarse, box, settings, modes)
        return max(needed.offline, needed.online) <= room.memory / 2

    if fits(settings.modes or settings.max_modes):
        return settings, reason
    if not settings.modes and fits(1):
        sample = sample_of(problem, settings, team)
        with team.together():
            counts = mode_counts(sample, settings)
        if fits(team.sum(sum(counts)) / team.sum(len(counts))):
            return settings, reason
    reason = "choosing the spectral basis: the stabilized one would take over half the memory"
    return settings_of(SPECTRAL), reason


def _option_for_patches() -> str:
    """One of the user's PETSc options that only a basis with patches reads, if there is any."""
    return next((name for name in given_options() if name.startswith(("eig_", "patch_"))), "")


def _complete(
    grid: Grid, method: Method, kind: Kind, conductivities: Callable[[], np.ndarray]
) -> Settings:
    if method.layers and not kind.has_patches:
        raise InputError(f"the {kind.name} basis has no patches, so leave layers out")
    block = method.block_per_axis(grid.dim)
    if block is None:
        block = choose_block(grid, conductivities(), kind, method.modes or 1)
    coarse = CoarseGrid(grid, block)
    # An element's share of the nodes is its cell count; more modes than that cannot be independent.
    if method.modes and method.modes > math.prod(coarse.smallest):
        raise InputError(
            f"{advice.setting('modes', method.modes)} is too many for a block of "
            f"{' x '.join(map(str, coarse.smallest))} cells: use fewer modes or a larger block"
        )
    layers = kind.layers[grid.dim] if method.layers is None else method.layers
    return Settings(
        kind.name,
        coarse.block,
        min(layers, max(coarse.counts)),
        method.modes,
        method.threshold or kind.threshold[grid.dim],
        kind.most_modes(coarse, method.max_modes),
    )


def choose_block(grid: Grid, conductivities: np.ndarray, kind: Kind, modes: int) -> Index:
    """Cells per element along each axis, such that `A_aa / H_a²` is alike across the axes."""
    volume = max(kind.block_cells(math.prod(grid.cells), grid.dim), 4 * modes)
    proportions = (np.sqrt(conductivities) / grid.median_widths) ** kind.shaping
    proportions /= proportions.max()
    cells = np.array(grid.cells)
    blocks = np.clip(np.geomspace(2, 1e8, 4000)[:, None] * proportions, np.minimum(3, cells), cells)
    first = min(blocks.prod(axis=1).searchsorted(volume * (1 - 1e-2)), len(blocks) - 1)
    return tuple(np.rint(blocks[first]).astype(int).tolist())


def _axis_conductivities(problem: Definition, team: Team) -> np.ndarray:
    """The relative means of `A_aa`. Arithmetic means favour the cells that carry the flow."""
    grid = problem.grid
    if not problem.components:
        return np.ones(grid.dim)
    diagonal = diagonal_of(read_coefficient(problem, Layout(grid, (1,) * grid.dim, team)), grid.dim)
    means = team.sum(diagonal.reshape(-1, grid.dim).sum(axis=0))
    # Single precision hides the order of summation, which depends on the number of ranks.
    return (means / means.max()).astype(np.float32).astype(float)
