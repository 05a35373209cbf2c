"""The conductances between terminals, from their unit responses. No field is kept.

The system remembers them, so that further loads with rates need no new responses. All functions
that take a system are collective.

A basis with correctors for the terminals gives them from its coarse system. A few random sums of
the responses are then iterated, which shows each terminal's error, and only those terminals whose
error is too large are iterated themselves.
"""

from __future__ import annotations

import dataclasses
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
_ROUNDING, _LEAST_TOLERANCE, _USUAL_TOLERANCE = 1e-15, 1e-10, 1e-6
#: The random sums of responses that test the basis's conductances. No more terminals than this are
#: simply iterated.
_TRIALS = 8
_CAUTION = 2.0  # a root mean square of so few trials is seldom too low by more than this


class _Column(NamedTuple):
    tolerance: float
    inflows: np.ndarray  # at all names
    stiffness: float


def conductance_matrix(
    system: LinearSystem, names: Sequence[str], tolerance: float, monitor: Monitor
) -> np.ndarray:
    """Entry `(i, j)` is the inflow at `i`, with `j` at the level 1 and all other data zero."""
    system.check_open()
    if tolerance != math.inf:
        check_tolerance(tolerance)
    elif not system.has_responses:  # as in a solve, a basis with no answer of its own iterates
        tolerance = _USUAL_TOLERANCE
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
    if tolerance < math.inf:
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

    def lacking() -> list[int]:
        return [k for k in numbers.tolist() if k not in known or known[k].tolerance > tolerance]

    new = np.array([k for k in numbers.tolist() if k not in known], int)
    if system.has_responses and len(new) and tolerance == math.inf:
        known.update(zip(new.tolist(), _from_basis(system, new, tolerance), strict=True))
    elif system.has_responses and len(some := np.array(lacking())) > _TRIALS:
        for k, column in zip(some.tolist(), _from_basis(system, some, tolerance), strict=True):
            if k not in known or column.tolerance < known[k].tolerance:
                known[k] = column
    if missing := lacking():
        with monitor.progress("terminals", len(missing), unit="terminals") as step:
            for part in system.batches(missing):
                known.update(zip(part, _columns(system, np.array(part), tolerance), strict=True))
                step(len(part))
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
    if not len(batch.fields) and system.multiscale and system.has_responses:
        batch.fields = system.multiscale.responses(1.0 * (numbers[:, None] == terminals))
    elif not len(batch.fields):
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


def _from_basis(system: LinearSystem, numbers: np.ndarray, tolerance: float) -> list[_Column]:
    """Each with its estimated error in place of a tolerance, unless that is infinite."""
    assert system.multiscale is not None
    terminals, own, groups = (
        system.terminals,
        (np.arange(len(numbers)), numbers),
        system.pieces.groups,
    )
    rows = np.zeros((len(numbers), len(terminals.names)))
    rows[:, terminals.all] = system.multiscale.conductances(terminals.all.searchsorted(numbers))
    rows *= groups[numbers, None] == groups
    rows[own] = 0.0
    rows[own] = -rows.sum(axis=1)
    errors = np.full(len(numbers), math.inf)
    if tolerance < math.inf:
        errors = _errors(system, numbers, rows[:, numbers], tolerance)
    return list(map(_Column, errors.tolist(), rows, _stiffness(system, numbers)))


def _errors(
    system: LinearSystem, numbers: np.ndarray, matrix: np.ndarray, tolerance: float
) -> np.ndarray:
    """Per row of `matrix`, the norm of its errors, each over `√(G_ii G_jj)`.

    Under levels of random signs, the flows that it misses have that root mean square.
    """
    assert system.multiscale is not None
    terminals, is_sound = system.terminals, matrix.diagonal() > 0
    scales = is_sound / np.sqrt(np.where(is_sound, matrix.diagonal(), 1.0))
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (_TRIALS, len(numbers)))
    squares, pulled = np.zeros(len(numbers)), np.ravel(terminals.pulls.sum(axis=1))
    for some in system.batches(list(signs * scales)):
        levels = np.zeros((len(some), len(terminals.names)))
        levels[:, numbers] = some
        batch = _at_levels(system, levels)
        batch.fields = system.multiscale.responses(levels[:, terminals.all])
        system.solve(batch, max(tolerance / 30, _LEAST_TOLERANCE), enough=math.inf)
        flows = inflows(system, batch, levels * pulled)[:, numbers]
        squares += np.square((flows - np.array(some) @ matrix.T) * scales).sum(axis=0)
    return np.where(is_sound, _CAUTION * np.sqrt(squares / _TRIALS), math.inf)


def _at_levels(system: LinearSystem, levels: np.ndarray) -> Batch:
    """The loads with these rows of levels, one for each name, and all other data zero."""
    terminals = system.terminals
    if anchors := terminals.unit_anchors(terminals.all):
        anchors = dataclasses.replace(anchors, levels=levels[:, terminals.all] @ anchors.levels)
    given = levels @ terminals.lifts[:, terminals.fixed_points]
    loads = np.ascontiguousarray(levels @ terminals.pulls)
    return Batch(["a test of the conductances"] * len(levels), loads, given, anchors)


def _stiffness(system: LinearSystem, numbers: np.ndarray) -> np.ndarray:
    terminals, network = system.terminals, system.operator.network
    stiff = terminals.ties[numbers]
    if terminals.has_lifts:
        counts = system.team.sum(np.diff(terminals.lifts.indptr)[numbers])
        for some in system.batches(np.flatnonzero(counts).tolist()):
            stiff[some] += network.energy_norms(terminals.lifts[numbers[some]].toarray()) ** 2
    return stiff


def _columns(system: LinearSystem, numbers: np.ndarray, tolerance: float) -> list[_Column]:
    """A strong tie magnifies a field's error in its flow, so go on until the flows balance."""
    terminals, own, goal = system.terminals, (np.arange(len(numbers)), numbers), tolerance
    stiff = _stiffness(system, numbers)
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
