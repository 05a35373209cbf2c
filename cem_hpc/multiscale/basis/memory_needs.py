"""Predict what a run needs, and refuse one that cannot fit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ... import advice
from ...errors import InputError
from ...grid import Box
from ...parallel.layout import Layout
from ...parallel.memory import memory_per_rank
from ...parallel.partition import CoarseGrid
from ...parallel.team import Team
from ...solvers.network.assembled import check_index_range
from .galerkin_matrix import check_coarse_entries
from .settings import Settings

BASE_BYTES = 115 * 2**20  # Python and the libraries, before any data
_BYTES_PER_ELEMENT = 4000  # Python's objects around an element's arrays


@dataclass(frozen=True)
class Needs:
    """Sizes for the elements in one box, in bytes unless named otherwise."""

    coarse_entries: float
    offline: float
    online: float  # without the coarse factor and the loads
    cycle: float  # the part of `online` that is not needed if the fine solver takes over
    file: float


def needs(
    coarse: CoarseGrid, box: Box, settings: Settings, modes: float, live: float = 1.0
) -> Needs:
    """What a rank that owns `box` holds, with `modes` on the average element.

    `live` is the share of the nodes that touch a conducting cell.
    """
    if not box.size:
        return Needs(0, BASE_BYTES, BASE_BYTES, 0, 0)
    widths = np.divide(coarse.cells(box).shape, box.shape)
    cells, nodes, interior = widths.prod(), (widths + 1).prod(), (widths - 1).prod()
    if not settings.kind.has_patches:
        return _spectral_needs(coarse, settings, box.size, cells, nodes, modes, live)
    rim = nodes - interior
    trace, owned = rim + modes, cells - interior + modes

    def functions(where: Box, rings: int) -> float:
        """The modes within `rings` of an element, summed over the elements of `where`."""
        spans = (
            float(np.sum(np.minimum(i + rings + 1, n) - np.maximum(i - rings, 0)))
            for i, n in zip(map(np.arange, where.lo, where.hi), coarse.counts, strict=True)
        )
        return modes * math.prod(spans)

    halo = box.grown(settings.layers, coarse.counts)
    records = 8 * box.size * (2 * nodes * modes + cells)
    entries = modes * functions(box, 2 * settings.reach)
    basis = 8 * functions(box, settings.reach) * owned
    sums = 8 * functions(halo, settings.reach) * trace
    in_transit = 2 * (sums - 8 * functions(box, settings.reach) * trace)
    # In 2D the halo's matrices arrive whole. In 3D they are made as the patches reach them, and
    # dropped behind them.
    held = halo.size if len(widths) == 2 else box.size
    condensed = 8 * held * rim * trace
    passing = (halo.size - held) * min((2 * settings.layers + 1) / halo.shape[0], 1)
    sweep = 8 * passing * rim**2 + _sweep_bytes(coarse, widths, settings.layers)
    factors = 8 * box.size * interior * (interior / max(widths.max() - 1, 1) * 1.2 + modes + 4)
    common = BASE_BYTES + records + box.size * (_BYTES_PER_ELEMENT + 80 * cells)
    cycle = box.size * _cycle_bytes(coarse, settings, live * cells, modes)
    rough = box.size * _mode_bytes(live * nodes, modes)
    return Needs(
        entries,
        common + condensed + sums + max(sweep, in_transit, 24 * entries),
        common + basis + factors + 12 * entries + rough + cycle,
        cycle,
        records + basis + 8 * entries,
    )


def _spectral_needs(
    coarse: CoarseGrid,
    settings: Settings,
    elements: int,
    cells: float,
    nodes: float,
    modes: float,
    live: float,
) -> Needs:
    """`cells` and `nodes` are those of one element."""
    common = BASE_BYTES + elements * (40 * cells + _mode_bytes(live * nodes, modes))
    cycle = elements * _cycle_bytes(coarse, settings, live * cells, modes)
    file = 8 * elements * (nodes * modes + cells)
    return Needs(elements * _couplings(coarse, modes), common, common + cycle, cycle, file)


def _mode_bytes(nodes: float, modes: float) -> float:
    """An element's rough modes, their weights, and `χ` in both precisions; at their peak."""
    return nodes * (12 + 20 * modes)


def _cycle_bytes(coarse: CoarseGrid, settings: Settings, cells: float, modes: float) -> float:
    """An element's share of the stencil and of the coarse matrix, each with its factor."""
    return cells * (75 + 11 * settings.stencil_points) + 25 * _couplings(coarse, modes)


def _couplings(coarse: CoarseGrid, modes: float) -> float:
    """The entries of one element's rows in the cycle's coarse matrix."""
    return modes**2 * math.prod(min(n, 3) for n in coarse.counts)


def fine_solver_bytes(nodes: int, points: int, factor: float | None) -> float:
    """The stencil and PETSc's matrix, with a `factor` of so many bytes, or else with multigrid."""
    return 20 * nodes * points + max(factor or 0.0, 25 * nodes * points)


def _sweep_bytes(coarse: CoarseGrid, widths: np.ndarray, layers: int) -> float:
    """The slabs of one patch, and its dense system on the planes between them."""
    spans = np.minimum(2 * layers + 1, coarse.counts)
    axis = int(np.argmax(widths))
    plane = np.delete(spans * widths, axis).prod() if layers else 0.0
    return 8 * plane**2 * (8 * spans[axis] + 16)


def check_resources(layout: Layout, settings: Settings, modes: float) -> None:
    """Refuse an offline stage that cannot fit. Collective."""
    mine = needs(layout.coarse, layout.elements, settings, modes)
    check_index_range(int(modes * layout.coarse.box.size), "coarse unknowns", "use a larger block")
    _check_case_memory(mine.offline, settings, layout.team)
    check_coarse_entries(int(layout.team.max(mine.coarse_entries)))


def check_online_memory(layout: Layout, settings: Settings, modes: float, live: float) -> None:
    mine = needs(layout.coarse, layout.elements, settings, modes, live)
    _check_case_memory(mine.online, settings, layout.team)


def _check_case_memory(needed: float, settings: Settings, team: Team) -> None:
    lighter = f"{advice.setting('basis', 'spectral')} without layers, " * settings.kind.has_patches
    plan = advice.either("; cem-hpc plan compares the choices", "")
    remedy = f"use {lighter}more nodes or fewer cells{plan}"
    check_memory(needed, team, "this case", remedy)


def check_memory(needed: float, team: Team, what: str, remedy: str) -> None:
    """Refuse work of which some rank's bytes do not fit. Collective."""
    available = memory_per_rank(team)
    if team.any(needed > available):
        raise InputError(
            f"{what} needs about {team.max(float(needed)) / 2**30:.3g} GiB of memory per rank, "
            f"but {team.min(available) / 2**30:.3g} GiB is available: {remedy}"
        )
