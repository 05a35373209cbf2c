"""The conductances between terminals, from their unit responses. No field is kept.

The system remembers them, so that further loads with rates need no new responses. All functions
that take a system are collective.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import check_tolerance, is_list
from ..discrete.batch import Batch
from ..errors import InputError, warn
from ..parallel.monitor import Monitor
from .system import LinearSystem

_IMBALANCE = 3.0  # of a response's flows, per terminal, over the tolerance times its own inflow
_ROUNDING, _LEAST_TOLERANCE = 1e-15, 1e-10


class _Column(NamedTuple):
    tolerance: float
    inflows: np.ndarray  # at all names
    stiffness: float


def conductance_matrix(
    system: LinearSystem, names: Sequence[str], tolerance: float, monitor: Monitor
) -> np.ndarray:
    """Entry `(i, j)` is the inflow at `i`, with `j` at the level 1 and all other data zero."""
    system.check_open()
    check_tolerance(tolerance)
    if not is_list(names) or not len(names):
        raise InputError("conductances needs a list of the names of sides, regions or wells")
    numbers = system.terminals.numbers(names, "conductances")
    if len(set(names)) < len(names):
        raise InputError(f"conductances: '{Counter(names).most_common(1)[0][0]}' is named twice")
    if touching := system.terminals.sharing_points(numbers):
        warn(
            f"'{touching[0]}' touches another Dirichlet side or region. The conductance "
            "between them grows without end as the grid is refined: leave a gap"
        )
    system.operator.warn_of_loads([])
    system.prepare(monitor)
    with monitor.phase("solve"):
        return conductance_rows(system, numbers, tolerance, monitor)[:, numbers]


def conductance_rows(
    system: LinearSystem, numbers: np.ndarray, tolerance: float, monitor: Monitor
) -> np.ndarray:
    """For each of some terminals at the level 1, the inflow at all names.

    A terminal's own inflow is a small difference of large flows where it sits in a good
    conductor. So it is taken as the sum of what leaves through the others.
    """
    known = system.conductances
    missing = [k for k in numbers.tolist() if k not in known or known[k].tolerance > tolerance]
    if missing:
        with monitor.progress("terminals", len(missing), unit="terminals") as step:
            for some in system.batches(missing):
                known.update(zip(some, _columns(system, np.array(some), tolerance), strict=True))
                step(len(some))
    rows = np.array([known[k].inflows for k in numbers.tolist()])
    own, groups = (np.arange(len(numbers)), numbers), system.pieces.groups
    rows *= groups[numbers, None] == groups
    rows[own] = 0.0
    # Each pair has two readings. The response with less flow in all has the smaller error.
    sizes = np.abs(rows).sum(axis=1) + _ROUNDING * stiffness(system, numbers)
    weighted = rows[:, numbers] / (1 + np.square(sizes[:, None] / sizes))
    rows[:, numbers] = weighted + weighted.T
    rows[own] = -rows.sum(axis=1)
    return rows + 0.0  # without negative zeros


def stiffness(system: LinearSystem, numbers: np.ndarray) -> np.ndarray:
    """Of terminals whose rows are known: the inflow at the level 1 while all else is at 0."""
    return np.array([system.conductances[k].stiffness for k in numbers.tolist()])


def respond(
    system: LinearSystem,
    batch: Batch,
    numbers: np.ndarray,
    tolerance: float,
    enough: float | None = None,
) -> None:
    """Solve a batch that has the level 1 on each of these terminals, as their `units` do."""
    groups, terminals = system.pieces.groups, system.terminals.all
    if not len(batch.fields):
        system.start(batch)
    # Where no other terminal takes the flow, there is none, and no error could be small.
    sizes = np.bincount(groups[terminals], minlength=len(groups))
    alone = np.isin(numbers, terminals) & (sizes[groups[numbers]] == 1)
    for k in np.flatnonzero(alone):
        batch.fields[k] = system.pieces.points_of(groups[numbers[k]])
    system.solve(batch, np.where(alone, math.inf, tolerance), enough=enough)


def inflows(system: LinearSystem, batch: Batch, added: np.ndarray) -> np.ndarray:
    """Into the medium, as `(loads, names)`. `added` is what each adds to this rank's load."""
    terminals = system.terminals
    flows = added - _products(terminals.pulls, batch.fields)
    if terminals.has_lifts:
        flows -= _products(terminals.lifts, system.operator.residual(batch.loads, batch.fields))
    return np.asarray(system.team.sum(flows))


def _products(matrix: Any, fields: np.ndarray) -> np.ndarray:
    """`fields @ matrix.T`, without the copy of all fields that SciPy would make."""
    return np.array([matrix @ field for field in fields])


def _columns(system: LinearSystem, numbers: np.ndarray, tolerance: float) -> list[_Column]:
    """A strong tie magnifies a field's error in its flow, so go on until the flows balance."""
    terminals, own, goal = system.terminals, (np.arange(len(numbers)), numbers), tolerance
    stiff, network = terminals.ties[numbers], system.operator.network
    if terminals.has_lifts:
        stiff += network.energy_norms(terminals.lifts[numbers].toarray()) ** 2
    respond(system, batch := terminals.units(numbers), numbers, tolerance)
    added = np.zeros((len(numbers), len(terminals.names)))
    added[own] = np.ravel(terminals.pulls[numbers].sum(axis=1))
    share = _IMBALANCE * tolerance * len(terminals.all)
    while True:
        flows = inflows(system, batch, added)
        allowed = share * np.abs(flows[own]) + _ROUNDING * stiff
        excess = float((np.abs(flows.sum(axis=1)) / allowed).max())
        if not excess > 1 or goal <= _LEAST_TOLERANCE:
            return [_Column(tolerance, *pair) for pair in zip(flows, stiff, strict=True)]
        goal = max(goal / excess / 10, _LEAST_TOLERANCE)
        respond(system, batch, numbers, goal, enough=math.inf)


def resistances(matrix: np.ndarray) -> np.ndarray:
    """Between each two terminals of a conductance matrix, while its others take no flow.

    Terminals that the matrix leaves out stay joined at the level 0. Without a path it is infinite.
    """
    from scipy.sparse.csgraph import connected_components

    count = len(matrix)
    to_ground = matrix.sum(axis=1)
    to_ground[np.abs(to_ground) <= 1e-13 * matrix.diagonal()] = 0.0
    whole = np.block([[matrix, -to_ground[:, None]], [-to_ground, to_ground.sum()]])
    groups = connected_components(whole != 0)[1]
    # One point of each group is held at zero, which changes no difference of levels.
    free = np.ones(count + 1, bool)
    free[np.unique(groups, return_index=True)[1]] = False
    inverse = np.zeros(whole.shape)
    inverse[np.ix_(free, free)] = np.linalg.inv(whole[np.ix_(free, free)])
    own = inverse.diagonal()
    found = np.where(groups[:, None] == groups, own[:, None] + own - inverse - inverse.T, np.inf)
    return found[:count, :count]
