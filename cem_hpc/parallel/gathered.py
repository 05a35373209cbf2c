"""A system on fewer ranks than own it. A small factor on many ranks is slow, and may fail.

PETSc's telescope does the like, but takes one load at a time, and hides why its factor has failed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .ksp import LinearSolver, finish_spd
from .stack import PETSc
from .team import Team


class GatheredSolver:
    """It acts as a `LinearSolver`, whose KSP lives on `ranks` of the team. All is collective.

    The team is cut into that many runs of ranks, and the first rank of each takes the run's rows.
    """

    def __init__(
        self, matrix: Any, prefix: str, configure: Callable[[Any], None], ranks: int, team: Team
    ) -> None:
        self._team, self._owned = team, contextlib.ExitStack()
        runs = np.arange(team.size) * ranks // team.size
        members = np.flatnonzero(runs == runs[team.rank]).tolist()
        self._leader, self._members = members[0], members * (members[0] == team.rank)
        comm = team.part(np.unique(runs, return_index=True)[1].tolist())
        pointers, columns, values = matrix.getValuesCSR()
        ends = np.array([[0, 0, 0], [len(pointers) - 1, len(columns), len(values)]])
        (lengths, columns, values), starts = team.exchange_runs(
            (np.diff(pointers), columns, values), {self._leader: ends}, self._members
        )
        self._starts, self._linear = starts[:, 0], None
        if self._members:
            PETSc.garbage_cleanup(comm)  # frees what earlier models left to Python's collector
            sizes = (len(lengths), matrix.getSize()[0])
            csr = np.append(0, lengths.cumsum()).astype(PETSc.IntType), columns, values
            gathered = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
            self._owned.callback(gathered.destroy)
            finish_spd(gathered)
            self._linear = LinearSolver(gathered, prefix, configure)
            self._owned.callback(self._linear.destroy)
        self._description, self.most_iterations = "", 0

    def set_up(self, stage: str) -> None:
        with self._team.together():  # those who communicate in here fail all alike
            if self._linear:
                self._linear.set_up(stage)
        self._description = self._team.share(self._linear and self._linear.describe())

    def solve(self, loads: np.ndarray, stage: str) -> np.ndarray:
        team, own = self._team, np.ascontiguousarray(loads.T)
        whole = np.empty((self._starts[-1], len(loads)))
        parts = dict(zip(self._members, np.split(whole, self._starts[1:-1]), strict=False))
        team.swap({self._leader: own}, parts)
        with team.together():
            if self._linear:
                whole[:] = self._linear.solve(whole.T, stage).T
        team.swap(parts, {self._leader: (solutions := np.empty(own.shape))})
        self.most_iterations = int(team.max(self._linear.most_iterations if self._linear else 0))
        return np.ascontiguousarray(solutions.T)

    def describe(self) -> str:
        return self._description

    def destroy(self) -> None:
        self._owned.close()
