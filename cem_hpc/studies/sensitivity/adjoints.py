"""The readings that all probes are made of, each with its adjoint field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from ...case.survey import Point
from ...discrete.batch import Batch
from ...discrete.derivatives import State
from ...grid import point_text
from ...online.conductances import respond
from ...online.system import LinearSystem
from ...parallel.monitor import Step


@dataclass(frozen=True)
class Flow:
    """The outflow through a side or region."""

    name: str
    is_corrected: bool = False  # by `shared_outflows`


@dataclass(frozen=True)
class Mean:
    """The mean of `u` on the pieces that a group of terminals touches."""

    group: int


class Adjoints:
    """The readings are the values at some `points`, then some `flows`, and then some `means`.

    A point's adjoint is the field of a unit source there, and a mean's that of an even source. A
    flow's has the level 1 on its terminal. All other data are zero. All methods but `combined`
    and `read` are collective.
    """

    def __init__(
        self,
        system: LinearSystem,
        points: Sequence[Point],
        flows: Sequence[Flow],
        means: Sequence[Mean],
    ) -> None:
        self._system, self._operator = system, (operator := system.operator)
        self._terminals = terminals = system.terminals
        self._readings: list[Point | Flow | Mean] = [*points, *flows, *means]
        #: The position of each reading.
        self.places = {reading: k for k, reading in enumerate(self._readings)}
        self._flows = slice(len(points), len(points) + len(flows))
        self._numbers = np.array([terminals.names.index(flow.name) for flow in flows], int)
        self._corrected = np.array([flow.is_corrected for flow in flows], bool)
        self.derivatives = operator.derivatives(points, self._numbers, self._corrected)
        volumes = (operator.point_volumes * system.pieces.points_of(mean.group) for mean in means)
        even = [sp.csr_matrix(own[None] / operator.team.sum(own.sum())) for own in volumes]
        #: Per reading and point, this rank's part of the adjoint's load.
        self.sources = sp.vstack([self.derivatives.sources, *even], "csr")
        self.fields = np.zeros(self.sources.shape)

    def solve(self, tolerance: float, step: Step) -> None:
        """Fill `fields`, and count them with `step`."""
        system, flows = self._system, range(len(self.fields))[self._flows]
        for rows in system.batches([k for k in range(len(self.fields)) if k not in flows]):
            batch = Batch(self._names(rows), self.sources[rows].toarray())
            if floating := system.pieces.floating:  # a probe then reads `u` less its piece's mean
                floating.drain(batch.loads)
            system.solve(batch, tolerance)
            self.fields[rows] = batch.fields
            step(len(rows))
        for rows in system.batches(list(flows)):
            batch = self._terminals.units(numbers := self._numbers[np.subtract(rows, flows.start)])
            batch.names, batch.loads = self._names(rows), self.sources[rows].toarray()
            respond(system, batch, numbers, tolerance)
            self.fields[rows] = batch.fields
            step(len(rows))

    def _names(self, rows: Sequence[int]) -> list[str]:
        return [f"the adjoint of {_described(self._readings[k])}" for k in rows]

    def are_point_sources(self) -> np.ndarray:
        """Per point, whether its adjoint is also the field of a load's unit well there."""
        weights = np.asarray(abs(self.derivatives.by_levels).sum(axis=1)).ravel()
        return np.asarray(self._operator.team.sum(weights) == 0)

    def combined(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of some fields, with weights."""
        if not len(rows) or not self.fields.size:
            return np.zeros(self.fields.shape[1])
        total = weights[0] * self.fields[rows[0]]
        for row, weight in zip(rows[1:], weights[1:], strict=True):
            total = daxpy(self.fields[row], total, a=weight)
        return np.asarray(total)

    def read(self, state: State, vector: np.ndarray) -> np.ndarray:
        """Our part of the points, less the offset, and the flows of a load with this `vector`."""
        values, field = np.zeros(len(self.fields)), state.field
        values[: self._flows.start] = self.derivatives.at_points(state)
        if len(self._numbers):
            flows = self._outflows(field, vector) - state.boundary.inflows()[self._numbers]
            if self._corrected.any():
                flows += self._corrected * np.take(
                    self._operator.reader.shared_outflows(field), self._numbers
                )
            values[self._flows] = flows
        return values

    def by_levels(self) -> np.ndarray:
        """`∂ reading / ∂ level`, in the column of each terminal's flow without correction.

        By reciprocity that is the flow which a reading's adjoint sends out through the terminal.
        """
        slopes, flows = np.zeros((len(self.fields),) * 2), self._flows
        for k, field in enumerate(self.fields):
            slopes[k, flows] = self._outflows(field, self.sources[k].toarray()[0])
        slopes[: flows.start, flows] += self.derivatives.by_levels[:, self._numbers].toarray()
        slopes = self._operator.team.sum(slopes)
        is_own = self._numbers[:, None] == self._numbers
        slopes[flows, flows] -= is_own * self._terminals.ties[self._numbers]
        return np.asarray(slopes)

    def _outflows(self, field: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Less the terminals' own loads. Testing with the adjoints squares the field's error."""
        residual = self._operator.residual(load[None], field[None])[0]
        pulled = (self._terminals.pulls @ field)[self._numbers]
        return np.asarray(self.fields[self._flows] @ residual + pulled)


def _described(reading: Point | Flow | Mean) -> str:
    if isinstance(reading, Mean | dict):
        return "the mean"
    return reading.name if isinstance(reading, Flow) else point_text(reading)
