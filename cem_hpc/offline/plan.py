"""What a case would need on some number of ranks, found without building it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import psutil

from ..case.definition import Definition
from ..case.method import Method
from ..discrete.discretizations import OPERATORS
from ..errors import InputError
from ..multiscale.basis.batches import HistorySizes, LoadMemory, most_loads
from ..multiscale.basis.cycle_modes import selection_for_cycle
from ..multiscale.basis.galerkin_matrix import check_coarse_entries
from ..multiscale.basis.memory_needs import Needs, fine_solver_bytes, needs
from ..multiscale.basis.settings import Settings
from ..parallel.memory import node_memory, within_ulimit
from ..parallel.partition import CoarseGrid, bisect
from ..parallel.stack import MPI
from ..parallel.team import Team
from ..solvers.cost import Census, cycle_cost, cycle_pays, fine_solver_seconds
from ..solvers.factors import Couplings, factor_keeps_up, factor_share
from ..solvers.network.lattice import Lattice
from ..solvers.trials import Sample
from .choice import Room, choose_settings
from .samples import mode_counts, sample_of

# The iterative coarse solver holds the matrix twice more, and its incomplete factor.
_ITERATIVE_BYTES_PER_ENTRY = 30
_SECONDS_PER_NODE = 1.5e-6  # for all but the solver: the medium, its pieces and the load
_FINE_SOLVER = (
    "the elements need so many modes that PETSc's fine solver will probably take the cycle's "
    "place. If you set block, threshold or modes, leave them out"
)


def make_plan(
    problem: Definition,
    method: Method,
    ranks: int,
    team: Team,
    loads: int = 1,
    histories: HistorySizes | None = None,
) -> dict[str, Any]:
    """The memory limit assumed is this machine's, shared by as many ranks as it has cores."""
    share = node_memory() / min(ranks, psutil.cpu_count(logical=False) or 1)
    memory = float(team.min(within_ulimit(share)))
    settings, _ = choose_settings(problem, method, team, Room(ranks, memory))
    coarse, has_patches = CoarseGrid(problem.grid, settings.block), settings.kind.has_patches
    with team.together():
        sample = sample_of(problem, settings, Team(MPI.COMM_SELF))
        counts = mode_counts(sample, settings)
        live = float(np.mean([lattice.live.mean() for lattice in sample.lattices]))
        census = _census_of_cycle(sample, settings)
    modes, lattice = float(np.mean(counts)), sample.lattices[0]
    on_fine_grid = not cycle_pays(lattice, census)
    boxes = bisect(coarse.box, ranks)
    imbalance = max(box.size for box in boxes) * ranks / coarse.box.size
    each = [needs(coarse, box, settings, modes, live) for box in boxes]
    busiest = max(each, key=lambda entry: entry.online)
    nodes = max(coarse.cells(box).nodes.size for box in boxes)

    offline, online = max(entry.offline for entry in each), busiest.online
    solver = "none" if on_fine_grid else "cycle"
    if has_patches:
        solver, extra = _coarse_solver(coarse, settings, modes, busiest, Room(ranks, memory))
        online += extra
    if on_fine_grid:
        online -= busiest.cycle
        factor = factor_share(coarse.grid.box.nodes.shape, 1, 1, ranks, memory, memory - online)
        online += fine_solver_bytes(nodes, settings.stencil_points, factor)
    if histories is None:
        load = LoadMemory.of(nodes, live, on_fine_grid)
        batch = load.batch_size(max(loads, 1), most_loads(has_patches), memory - online)
        online += load.beside + load.of_batch(batch)
        fields, per_load = loads, load.of_batch(1)
    else:
        batch = histories.batch_size(nodes, memory - online)
        online += histories.bytes_of(batch, nodes)
        fields = histories.total * histories.times
        per_load = histories.bytes_of(2, nodes) - histories.bytes_of(1, nodes)
    is_timed = not has_patches and histories is None
    seconds = _first_answer(lattice, census) * imbalance / ranks if is_timed else None
    unknowns = OPERATORS[settings.discretization].values_of(coarse.grid.box).size

    warnings = [_FINE_SOLVER] * on_fine_grid
    if max(offline, online) > memory:
        warnings.append(f"a rank would have only {memory / 2**20:,.0f} MB on a machine like this")
    try:
        check_coarse_entries(int(max(entry.coarse_entries for entry in each)))
    except InputError as error:
        warnings.append(str(error))
    return {
        "ranks": ranks,
        "method": settings.table(),
        "elements": list(coarse.counts),
        "modes_min": min(counts),
        "modes_max": max(counts),
        "fine_dofs": unknowns,
        "coarse_dofs": round(modes * coarse.box.size),
        "imbalance": imbalance,
        "offline_mb_per_rank": offline / 2**20,
        "online_mb_per_rank": online / 2**20,
        "mb_per_load": per_load / 2**20,
        "batch": batch,
        "coarse_solver": solver,
        "fine_solver": on_fine_grid,
        "first_answer_seconds": seconds,
        "file_mb": math.fsum(entry.file for entry in each) / 2**20,
        "solution_mb": 8 * (fields * unknowns + math.prod(problem.medium.shape)) / 2**20,
        "warnings": warnings,
    }


def _census_of_cycle(sample: Sample, settings: Settings) -> Census:
    """Of the modes that the online stage would give the cycle."""
    own = [] if settings.kind.has_patches else sample.modes(settings.selection)
    dropped = Census.of(own).dropped if own else None
    selection = selection_for_cycle(sample.coarse, settings, dropped, for_estimates=not own)
    return Census.of(sample.modes(selection) if selection else own)


def _coarse_solver(
    coarse: CoarseGrid, settings: Settings, modes: float, busiest: Needs, room: Room
) -> tuple[str, float]:
    """How the Galerkin system of a basis with patches is solved, and the bytes for that."""
    free = room.memory - (busiest.online - busiest.cycle)  # the cycle is set up later
    couplings = Couplings(coarse.counts, modes, 2 * settings.reach)
    factor = factor_share(*couplings, *room, free)
    if factor is None or not factor_keeps_up(couplings, room.ranks):
        return "iterative", _ITERATIVE_BYTES_PER_ENTRY * busiest.coarse_entries
    return "direct", factor


def _first_answer(lattice: Lattice, census: Census) -> float:
    """The seconds that one core takes to build a spectral basis and solve one load."""
    cost = cycle_cost(lattice, census)
    around = _SECONDS_PER_NODE * lattice.coarse.grid.box.nodes.size
    if cycle_pays(lattice, census):
        return around + cost.seconds(1)
    return around + cost.modes + fine_solver_seconds(lattice)
