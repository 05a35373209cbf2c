"""Choose the settings that the user left open."""

from __future__ import annotations

import math

import numpy as np

from ..basis.kinds import KINDS
from ..basis.settings import Settings
from ..case.definition import Definition
from ..case.method import STABILIZED, Method
from ..errors import InputError
from ..fem import q1
from ..fem.sampling import read_coefficient
from ..grid import Grid, Index
from ..parallel.layout import Layout
from ..parallel.partition import CoarseGrid
from ..parallel.team import Team


def choose_settings(problem: Definition, method: Method, team: Team) -> Settings:
    grid = problem.grid
    block = method.block_per_axis(grid.dim)
    if block is None:
        block = choose_block(grid, _axis_conductivities(problem, team), method.modes or 1)
    coarse = CoarseGrid(grid, block)
    smallest = [n // count for n, count in zip(grid.cells, coarse.counts, strict=True)]
    # An element's share of the nodes is its cell count; more modes than that cannot be independent.
    room = math.prod(smallest)
    if method.modes and method.modes > room:
        raise InputError(
            f"modes = {method.modes} is too many for a block of {' x '.join(map(str, smallest))} "
            "cells: use fewer modes or a larger block"
        )
    kind = KINDS[method.basis or STABILIZED]
    layers = kind.layers[grid.dim] if method.layers is None else method.layers
    return Settings(
        kind.name,
        coarse.block,
        min(layers, max(coarse.counts)),
        method.modes,
        method.threshold or kind.threshold[grid.dim],
        min(method.max_modes or kind.max_modes[grid.dim], max(room // 4, 1)),
    )


def choose_block(grid: Grid, conductivities: np.ndarray, modes: int) -> Index:
    """Cells per element along each axis, such that `A_aa / H_a²` is alike across the axes."""
    count = math.prod(grid.cells)
    # Larger grids get larger elements, which keeps the coarse system within a direct solver.
    if grid.dim == 2:
        volume = min(max(count**0.5 / 4, 16), 400)
    else:
        volume = min(max(count**0.5, 64), 600)
    volume = max(volume, 4 * modes)
    proportions = np.sqrt(conductivities) / grid.spacing
    proportions /= proportions.max()
    cells = np.array(grid.cells)
    for scale in np.geomspace(2, 1e8, 4000):
        block = np.clip(scale * proportions, np.minimum(3, cells), cells)
        if block.prod() >= volume * (1 - 1e-2):
            break
    return tuple(np.rint(block).astype(int).tolist())


def _axis_conductivities(problem: Definition, team: Team) -> np.ndarray:
    """The relative means of `A_aa`. Arithmetic means favour the cells that carry the flow."""
    grid = problem.grid
    if not problem.components:
        return np.ones(grid.dim)
    diagonal = q1.diagonal_of(
        read_coefficient(problem, Layout(grid, (1,) * grid.dim, team)), grid.dim
    )
    means = team.sum(diagonal.reshape(-1, grid.dim).sum(axis=0))
    # Single precision hides the order of summation, which depends on the number of ranks.
    return (means / means.max()).astype(np.float32).astype(float)
