"""The field that answers one load, and what can be read off it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..case.domain import check_points
from ..case.loads import well_entries
from .boundary import BoundaryValues
from .loads import LoadBatch
from .operator import FineOperator


@dataclass(eq=False)
class Answer:
    """Arrays are this rank's part, of shape `layout.nodes.shape`; numbers are alike on all."""

    operator: FineOperator
    name: str
    field: np.ndarray  # `u` less the boundary's offset
    load: np.ndarray  # the flat, additive load vector
    boundary: BoundaryValues
    energy_norm: float
    l2_norm: float
    flux: Callable[[], np.ndarray]  # `-A ∇u` at the centres of this rank's cells
    hidden: np.ndarray | None = None  # the nodes where `u` has no meaning; `field` is finite there
    estimate: float | None = None
    iterations: int = 0
    error: np.ndarray | None = None  # `u` less the fine solution, as `shown`
    error_energy: float | None = None
    error_l2: float | None = None
    wells: Sequence[tuple[Sequence[float], float]] = ()  # places and rates
    levels: dict[str, float] = dataclasses.field(default_factory=dict)  # found for the rates
    #: In a history, which knows the flows through the boundary itself.
    time: float | None = None
    outflows: dict[str, float] | None = None

    @property
    def u(self) -> np.ndarray:
        offset = self.boundary.offset
        return self.shown(self.field + offset if offset else self.field)

    def masked(self, nodal: np.ndarray) -> np.ndarray:
        return nodal if self.hidden is None else np.where(self.hidden, math.nan, nodal)

    def shown(self, nodal: np.ndarray) -> np.ndarray:
        """A field as users get it: on `operator.values`, and NaN where it has no meaning."""
        return self.operator.shown(self.masked(nodal))

    def probe(self, points: Sequence[Sequence[float]]) -> np.ndarray:
        """The values at a list of points; NaN where there is none. Collective."""
        operator, checked = self.operator, check_points(points, self.operator.grid, "probes")
        beyond = operator.beyond_points(self.field.ravel(), self.boundary, checked)
        return self.at_points(self.field, checked, beyond) + self.boundary.offset

    def at_points(
        self, nodal: np.ndarray, points: Sequence[Sequence[float]], added: Any = 0.0
    ) -> np.ndarray:
        found = self.operator.locate(points)
        corners = nodal.flat[found.nodes]
        if self.hidden is not None:
            corners[self.hidden.flat[found.nodes]] = math.nan
        values = np.where(found.conducts, 0.0, math.nan)
        values[found.ours] = (corners * found.weights).sum(axis=1)
        return self.operator.team.sum(values + added)

    def summary(self) -> dict[str, Any]:
        """The entry of a report's `loads`."""
        keys = ["name", "energy_norm", "l2_norm", "estimate", "iterations"]
        if self.error_energy is not None:
            keys += ["error_energy", "error_l2"]
        values = {key: getattr(self, key) for key in keys}
        return {
            k: None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in values.items()
        }


def entry_of(answer: Answer, readings: Mapping[str, Any]) -> dict[str, Any]:
    """A load's entry in a report or a file's header."""
    return {**answer.summary(), "wells": well_entries(answer.wells), **readings}


def answers_of(
    batch: LoadBatch,
    fields: np.ndarray,
    operator: FineOperator,
    levels: Sequence[dict[str, float]] = (),
    energies: Any = math.nan,
) -> list[Answer]:
    """The answers with these `fields`, of shape `(loads, local nodes)`. Collective.

    `energies` are the values of `uᵀ A u` that a solver has found already, with NaN for the others.
    """
    energy = _energy_norms(batch, fields, operator, np.full(len(fields), energies)).tolist()
    l2 = operator.l2_norms(fields, batch.hidden, batch.offsets).tolist()
    shape = operator.layout.nodes.shape
    fluxes = operator.flux_readers(fields, batch.boundary)
    answers = [
        Answer(
            operator,
            name,
            fields[k].reshape(shape),
            batch.vectors[k],
            data,
            energy[k],
            l2[k],
            fluxes[k],
        )
        for k, (name, data) in enumerate(zip(batch.names, batch.boundary, strict=True))
    ]
    for answer, load in zip(answers, batch.loads, strict=True):
        answer.wells = load.wells
    for answer, own in zip(answers, levels, strict=False):
        answer.levels = own
    for answer, hidden in zip(answers, () if batch.hidden is None else batch.hidden, strict=False):
        answer.hidden = hidden.reshape(shape)
    return answers


def _energy_norms(
    batch: LoadBatch, fields: np.ndarray, operator: FineOperator, known: np.ndarray
) -> np.ndarray:
    """A constant has energy only on Robin faces, so only with those does the offset count."""
    if operator.has_robin and batch.offsets.any():
        anchors = operator.anchors(batch.boundary, with_offsets=True)
        return operator.energy_norms(fields + batch.offsets[:, None], anchors)
    if batch.anchors is not None or np.isnan(known).any():
        return operator.energy_norms(fields, batch.anchors)
    return np.sqrt(np.maximum(known, 0.0))


def centre(batch: LoadBatch, fields: np.ndarray, operator: FineOperator) -> None:
    """Give `u` the mean zero on each floating piece, in place. Collective."""
    if operator.is_singular:
        operator.pieces.centre(fields, [-data.offset for data in batch.boundary])
