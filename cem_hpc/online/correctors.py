"""Boundary correctors: those stored offline, and new ones on demand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basis.basis import Basis
from ..basis.traces import TraceSpace
from ..fem.boundary_data import BoundaryData
from ..grid import Index
from ..parallel.monitor import Monitor
from ..patches.functions import FunctionBuilder

_REMEMBERED = 16  # sets of new boundary data


class Correctors:
    """For each set of boundary data, the trace `z` of `g̃ - D g̃ + N q` and its load `A z`."""

    def __init__(self, basis: Basis, traces: TraceSpace) -> None:
        self._basis = basis
        self._traces = traces
        pairs = self._pairs(basis.correctors, len(basis.corrector_keys))
        self._stored = dict(zip(basis.corrector_keys, pairs, strict=True))
        self._recent: dict[str, np.ndarray] = {}

    def _pairs(self, rows: dict[Index, np.ndarray], count: int) -> list[np.ndarray]:
        if not count:
            return []
        values = self._traces.from_rows(rows, count)
        loads = self._traces.apply(self._traces.energy, values)
        return [np.array(pair) for pair in zip(values.T, loads.T, strict=True)]

    def of(self, data: Sequence[BoundaryData], monitor: Monitor) -> list[np.ndarray | None]:
        """Per entry of `data`, an array with the rows `z` and `A z`, or None where `z` is zero."""
        known = {**self._recent, **self._stored}
        needed = [entry for entry in dict.fromkeys(data) if not entry.is_zero]
        found = {entry: known[entry.key] for entry in needed if entry.key in known}
        new = [entry for entry in needed if entry not in found]
        if new:
            basis = self._basis
            builder = FunctionBuilder(
                basis.operator, basis.elements, basis.numbering, basis.settings
            )
            pairs = self._pairs(builder.correctors(monitor, new), len(new))
            found.update(zip(new, pairs, strict=True))
            self._recent.update({entry.key: found[entry] for entry in new if entry.key})
            self._recent = dict(list(self._recent.items())[-_REMEMBERED:])
        return [found.get(entry) for entry in data]
