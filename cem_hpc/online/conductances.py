"""The conductances between terminals, from their unit responses. No field is kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..discrete.terminals import Terminals
from ..errors import ConvergenceError
from ..parallel.monitor import Monitor
from ..solvers.network.network import Anchors
from ..solvers.solver import Solve

_IMBALANCE = 3.0  # of a response's flows, per terminal, over the tolerance times its own inflow
_ROUNDING, _LEAST_TOLERANCE = 1e-15, 1e-10


class _Column(NamedTuple):
    tolerance: float
    inflows: np.ndarray  # at all names
    stiffness: float


class Conductances:
    """`batch_size` says how many of some fields fit at once. All methods are collective."""

    def __init__(
        self, terminals: Terminals, solve: Solve, batch_size: Callable[[int], int]
    ) -> None:
        self.terminals, self.solve, self._batch_size = terminals, solve, batch_size
        self._columns: dict[int, _Column] = {}

    def rows(self, numbers: np.ndarray, tolerance: float, monitor: Monitor) -> np.ndarray:
        """For each of some terminals at the level 1, the inflow at all names.

        A terminal's own inflow is a small difference of large flows where it sits in a good
        conductor. So it is taken as the sum of what leaves through the others.
        """
        known = self._columns
        missing = [k for k in numbers.tolist() if k not in known or known[k].tolerance > tolerance]
        if missing:
            with monitor.progress("terminals", len(missing), unit="terminals") as step:
                while missing:
                    size = self._batch_size(len(missing))
                    self._find(np.array(missing[:size]), tolerance)
                    step(len(missing[:size]))
                    missing = missing[size:]
        rows = np.array([known[k].inflows for k in numbers.tolist()])
        own, groups = (np.arange(len(numbers)), numbers), self.terminals.groups
        rows *= groups[numbers, None] == groups
        rows[own] = 0.0
        # Each pair has two readings. The response with less flow in all has the smaller error.
        sizes = np.abs(rows).sum(axis=1) + _ROUNDING * self.stiffness(numbers)
        weighted = rows[:, numbers] / (1 + np.square(sizes[:, None] / sizes))
        rows[:, numbers] = weighted + weighted.T
        rows[own] = -rows.sum(axis=1)
        return rows + 0.0  # without negative zeros

    def stiffness(self, numbers: np.ndarray) -> np.ndarray:
        """Of terminals that `rows` has seen: the inflow at the level 1 while all else is at 0."""
        return np.array([self._columns[k].stiffness for k in numbers.tolist()])

    def _find(self, numbers: np.ndarray, tolerance: float) -> None:
        terminals, operator = self.terminals, self.terminals.operator
        fields, loads = (m[numbers].toarray() for m in (terminals.lifts, terminals.pulls))
        anchors, stiffness = operator.terminal_anchors(numbers), terminals.ties[numbers]
        if operator.team.any(terminals.lifts[numbers].nnz):
            stiffness = stiffness + operator.energy_norms(fields) ** 2
        # Where no other terminal takes the flow, there is none, and no error could be small.
        sizes = np.bincount(terminals.groups[terminals.all])
        alone = sizes[terminals.groups[numbers]] == 1
        for k in np.flatnonzero(alone):
            fields[k] = terminals.points_of(terminals.groups[numbers[k]])
        operator.settle(fields, loads, anchors)
        found = self.solve(fields, loads, tolerance, anchors)
        for k in np.flatnonzero(~found.accepted & ~alone)[:1]:
            raise ConvergenceError(
                f"the response to '{terminals.names[numbers[k]]}' did not reach the tolerance "
                f"{tolerance:g}: the error stalls near {found.bound[k]:.1e}. Ask for a larger "
                "tolerance, or lower the contrast"
            )
        flows = self._balanced_flows(numbers, fields, loads, anchors, stiffness, tolerance)
        for k, number in enumerate(numbers.tolist()):
            self._columns[number] = _Column(tolerance, flows[k], float(stiffness[k]))

    def _balanced_flows(
        self,
        numbers: np.ndarray,
        fields: np.ndarray,
        loads: np.ndarray,
        anchors: Anchors | None,
        stiffness: np.ndarray,
        tolerance: float,
    ) -> np.ndarray:
        """A strong tie magnifies a field's error in its flow, so go on until the flows balance."""
        terminals, own, goal = self.terminals, (np.arange(len(numbers)), numbers), tolerance
        given = np.zeros((len(numbers), len(terminals.names)))
        given[own] = terminals.ties[numbers]
        share = _IMBALANCE * tolerance * len(terminals.all)
        while True:
            flows = terminals.inflows(fields, loads, given)
            allowed = share * np.abs(flows[own]) + _ROUNDING * stiffness
            excess = float((np.abs(flows.sum(axis=1)) / allowed).max())
            if not excess > 1 or goal <= _LEAST_TOLERANCE:
                return flows
            goal = max(goal / excess / 10, _LEAST_TOLERANCE)
            self.solve(fields, loads, goal, anchors)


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
