"""The field that answers one load, and what can be read off it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..case.loads import CheckedLoad, well_entries
from .batch import Batch
from .boundary import BoundaryValues
from .operator import FineOperator
from .readings import Located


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
    tolerance: float = 0.0  # that it was iterated to; zero for the fine solver's answer
    error: np.ndarray | None = None  # `u` less the fine solution, as `shown`
    error_energy: float | None = None
    error_l2: float | None = None
    wells: Sequence[tuple[Sequence[float], float]] = ()  # places and rates
    rates: dict[str, float] = dataclasses.field(default_factory=dict)  # that the load prescribes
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

    def own_values(self, nodal: np.ndarray, found: Located) -> np.ndarray:
        """This rank's part of a field's values at some points; NaN where there is none."""
        corners = nodal.flat[found.nodes]
        if self.hidden is not None:
            corners[self.hidden.flat[found.nodes]] = math.nan
        values = np.where(found.conducts, 0.0, math.nan)
        values[found.ours] = (corners * found.weights).sum(axis=1)
        return values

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
    loads: Sequence[CheckedLoad], batch: Batch, operator: FineOperator, energies: Any = math.nan
) -> list[Answer]:
    """Of the solved `batch` of these `loads`. Collective.

    `energies` are the values of `uᵀ A u` that a solver has found already, with NaN for the others.
    """
    energy = _energy_norms(batch, operator, np.full(len(batch), energies)).tolist()
    l2, fluxes = operator.reader.l2_norms(batch).tolist(), operator.reader.fluxes(batch)
    shape = operator.layout.nodes.shape
    return [
        Answer(
            operator,
            load.name,
            batch.fields[k].reshape(shape),
            batch.loads[k],
            batch.boundary[k],
            energy[k],
            l2[k],
            fluxes[k],
            None if batch.hidden is None else batch.hidden[k].reshape(shape),
            wells=load.wells,
            rates=load.rates,
            levels=batch.levels[k] if batch.levels else {},
        )
        for k, load in enumerate(loads)
    ]


def _energy_norms(batch: Batch, operator: FineOperator, known: np.ndarray) -> np.ndarray:
    """A constant has energy only on Robin faces, so only with those does the offset count."""
    if operator.terminals.has_robin and batch.offsets.any():
        anchors = operator.terminals.anchors(batch.boundary, with_offsets=True)
        return operator.network.energy_norms(batch.fields + batch.offsets[:, None], anchors)
    if batch.anchors is not None or np.isnan(known).any():
        return batch.energy_norms(operator.network)
    return np.sqrt(np.maximum(known, 0.0))
