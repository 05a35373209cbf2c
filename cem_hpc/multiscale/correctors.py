"""Boundary correctors: those stored offline, and new ones on demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..discrete.fem.boundary_data import BoundaryData
from ..grid import Index
from ..parallel.monitor import Monitor
from .basis.basis import Basis
from .basis.shell import BasisShell
from .basis.traces import TraceSpace
from .patches.functions import FunctionBuilder

_REMEMBERED = 16  # sets of boundary data


class Corrector(NamedTuple):
    field: np.ndarray  # `z = g̃ - D g̃ + N q` on the owned nodes
    load: np.ndarray  # `Ψᵀ A z`


class Correctors:
    def __init__(self, basis: Basis, traces: TraceSpace, functions: BasisShell) -> None:
        self._basis = basis
        self._traces = traces
        self._functions = functions
        self._stored = {key: row for row, key in enumerate(basis.corrector_keys)}
        self._recent: dict[str, Corrector] = {}

    def of(self, data: Sequence[BoundaryData], monitor: Monitor) -> list[Corrector | None]:
        """One for each entry of `data`, or None where `z` is zero."""
        basis, recent = self._basis, self._recent
        needed = [entry for entry in dict.fromkeys(data) if not entry.is_zero]
        found = {entry: recent[entry.key] for entry in needed if entry.key in recent}
        if stored := {
            e: self._stored[e.key] for e in needed if e.key in self._stored and e not in found
        }:
            rows = {index: own[list(stored.values())] for index, own in basis.correctors.items()}
            found.update(zip(stored, self._extended(rows, len(stored)), strict=True))
        if new := [entry for entry in needed if entry not in found]:
            builder = FunctionBuilder(
                basis.element_operator, basis.elements, basis.numbering, basis.settings
            )
            rows = builder.correctors(monitor, new)
            found.update(zip(new, self._extended(rows, len(new)), strict=True))
        for entry in needed:
            if entry.key:
                recent.pop(entry.key, None)
                recent[entry.key] = found[entry]
        self._recent = dict(list(recent.items())[-_REMEMBERED:])
        return [found.get(entry) for entry in data]

    def _extended(self, rows: Mapping[Index, np.ndarray], count: int) -> list[Corrector]:
        """From `count` rows of owned trace on each element."""
        operator = self._basis.element_operator
        numbering = operator.numbering
        owned = np.empty((count, numbering.sizes[0]))
        self._traces.extend(self._traces.from_rows(rows, count), owned)
        fields = numbering.to_fields(owned)
        images = -operator.sprung_residual(np.zeros(fields.shape), fields)
        loads = self._functions.restrict(numbering.to_rows(images))
        return [Corrector(field.copy(), load) for field, load in zip(owned, loads, strict=True)]
