"""The readings that all probes are made of, each with its adjoint field."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from ...case.survey import Point
from ...discrete.derivatives import State
from ...errors import ConvergenceError
from ...grid import point_text
from ...online.pipeline import OnlineStage, stall_message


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
    flow's has the level 1 on its terminal. All other data are zero. All methods are collective.
    """

    def __init__(
        self,
        stage: OnlineStage,
        points: Sequence[Point],
        flows: Sequence[Flow],
        means: Sequence[Mean],
    ) -> None:
        self._stage, self._operator = stage, (operator := stage.operator)
        self._terminals = terminals = stage.conductances.terminals
        self._readings: list[Point | Flow | Mean] = [*points, *flows, *means]
        #: The position of each reading.
        self.places = {reading: k for k, reading in enumerate(self._readings)}
        self._flows = slice(len(points), len(points) + len(flows))
        self._numbers = np.array([terminals.names.index(flow.name) for flow in flows], int)
        self._corrected = np.array([flow.is_corrected for flow in flows], bool)
        self.derivatives = operator.derivatives(points, self._numbers, self._corrected)
        volumes = (operator.point_volumes * terminals.points_of(mean.group) for mean in means)
        even = [sp.csr_matrix(own[None] / operator.team.sum(own.sum())) for own in volumes]
        #: Per reading and point, this rank's part of the adjoint's load.
        self.sources = sp.vstack([self.derivatives.sources, *even], "csr")
        self.fields = np.zeros(self.sources.shape)

    def solve(self, tolerance: float, step: Callable[[], object]) -> None:
        """Fill `fields`. `step` is called for each."""
        operator, first = self._operator, self._flows.start
        flows = [first + k for k in range(len(self._numbers)) if self._start_flow(k)]
        for _ in range(len(self._numbers) - len(flows)):
            step()
        others = [*range(first), *range(self._flows.stop, len(self.fields))]
        for rows in self._batches(others, flows):
            fields, loads, anchors = self.fields[rows], self.sources[rows].toarray(), None
            if rows[0] in flows:
                anchors = operator.terminal_anchors(self._numbers[np.subtract(rows, first)])
            elif operator.is_singular:  # a probe then reads `u` less its piece's mean
                operator.pieces.drain(loads)
            found = self._stage.to_tolerance(fields, loads, tolerance, anchors)
            for k in np.flatnonzero(~found.accepted)[:1]:
                name = f"adjoint of {_described(self._readings[rows[k]])}"
                raise ConvergenceError(
                    stall_message(name, tolerance, found.bound[k], found.steps[k])
                )
            if operator.is_singular:
                operator.pieces.centre(fields, [0.0] * len(rows))
            self.fields[rows] = fields
            for _ in rows:
                step()

    def _batches(self, *groups: list[int]) -> Iterator[Sequence[int]]:
        for rows in groups:
            while rows:
                size = self._stage.fields_at_once(len(rows))
                yield rows[:size]
                rows = rows[size:]

    def _start_flow(self, k: int) -> bool:
        """Put a flow's given values in its field. Returns whether it still needs a solve.

        On a piece that no other terminal touches, the field is 1. That has no energy, so no
        iteration could find it to within a relative error.
        """
        pieces, terminals, number = self._operator.pieces, self._terminals, self._numbers[k]
        touches = (terminals.lifts + terminals.pulls).tocoo()
        counts = np.zeros((pieces.components.count, 2))
        columns = (touches.row != number).astype(int)
        np.add.at(counts, (pieces.labels[touches.col], columns), touches.data > 0)
        own, others = (pieces.components.sum(counts) > 0).T
        field = self.fields[self._flows.start + k]
        field[:] = terminals.lifts[number].toarray()[0]
        field[(own & ~others)[pieces.labels]] = 1.0
        return self._operator.team.any((own & others).any())

    def are_point_sources(self) -> np.ndarray:
        """Per point, whether its adjoint is also the field of a load's unit well there."""
        weights = np.asarray(abs(self.derivatives.by_levels).sum(axis=1)).ravel()
        return np.asarray(self._operator.team.sum(weights) == 0)

    def combined(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of some fields, with weights. It is not collective."""
        if not len(rows) or not self.fields.size:
            return np.zeros(self.fields.shape[1])
        total = weights[0] * self.fields[rows[0]]
        for row, weight in zip(rows[1:], weights[1:], strict=True):
            total = daxpy(self.fields[row], total, a=weight)
        return np.asarray(total)

    def read(self, state: State, vector: np.ndarray) -> np.ndarray:
        """The points, less the offset, and the flows of a solved load with this `vector`."""
        values, field = np.zeros(len(self.fields)), state.field
        values[: self._flows.start] = self.derivatives.at_points(state)
        if len(self._numbers):
            flows = self._outflows(field, vector) - state.boundary.inflows()[self._numbers]
            if self._corrected.any():
                flows += self._corrected * np.take(
                    self._operator.shared_outflows(field), self._numbers
                )
            values[self._flows] = flows
        return np.asarray(self._operator.team.sum(values))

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
    if isinstance(reading, Mean):
        return "the mean"
    return reading.name if isinstance(reading, Flow) else point_text(reading)
