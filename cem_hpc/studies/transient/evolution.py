"""One history, once its basis is built: its readings, and its field at each time."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...case.loads import well_entries
from ...case.schedules import STEP
from ...discrete.batch import Batch
from ...discrete.findings import Finding
from ...discrete.gauges import Gauges
from ...discrete.readings import Points
from ...discrete.solved_load import Answer, answers_of
from ...errors import CemError
from ...online import leaky_floors as floors
from ...online import unnamed_wells as idle
from .cautions import level_beside_inflows
from .compact import CompactModel, Outputs
from .drive import Drive
from .reduced import Reduced


class Evolution:
    """All methods are collective."""

    def __init__(
        self,
        drive: Drive,
        vectors: np.ndarray,
        reduced: Reduced,
        reach: tuple[float, float],
        tolerance: float,
    ) -> None:
        self._drive, self._system, self._reader = drive, drive.system, drive.system.operator.reader
        self._vectors: np.ndarray | None = vectors
        self._reduced, self._reach, self._tolerance = reduced, reach, tolerance
        self.name, self.times = drive.name, drive.timeline.times
        self.course, self.basis_size = reduced.follow(drive.timeline), len(vectors)
        self._flows = self._flow_outputs()
        self._readings = self.compact(()).readings(self.times, self.course)

    def drop_fields(self) -> None:
        self._vectors = None

    @property
    def vectors(self) -> np.ndarray:
        if self._vectors is None:
            raise CemError("this history has kept no fields: evolve it with fields=True")
        return self._vectors

    def compact(self, probes: Points) -> CompactModel:
        drive, names = self._drive, self._system.terminals.names
        read, kinds = self._probe_outputs(probes), self._system.terminals.kinds
        mixed = ((load.name, level_beside_inflows(load, kinds)) for load in drive.loads)
        return CompactModel(
            {load.name: load.schedule or STEP for load in drive.loads},
            tuple(probes),
            tuple(names),
            tuple(names[k] for k in drive.rated),
            self._reach,
            self._tolerance,
            self._reduced,
            Outputs(*(np.hstack(pair) for pair in zip(read, self._flows, strict=True))),
            tuple(drive.first_outflows.tolist()),
            {name: terminal for name, terminal in mixed if terminal},
        )

    def idle_findings(self) -> Iterator[Finding]:
        """Of wells that no load names. It is not collective."""
        terminals, flows = self._system.terminals, self._readings.side_fluxes
        numbers = idle.idle_wells(self._drive.unnamed, terminals)
        inflows = -np.transpose([flows[name] for name in terminals.names])
        return idle.findings(f"load '{self.name}'", numbers, inflows, terminals)

    def floor_findings(self) -> Iterator[Finding]:
        def read(points: np.ndarray) -> np.ndarray:
            return np.asarray(self.course.coefficients @ self.vectors[:, points])

        return floors.findings(self.name, self._drive.boundary, read, self._system.terminals)

    def answer(self, position: int) -> Answer:
        drive, terminals, readings = self._drive, self._system.terminals, self._readings
        vector = self.course.coefficients[position] @ self.vectors
        fields, levels = np.split(vector, [self._system.points])
        parts = list(zip(self.course.factors[position], drive.boundary, strict=True))
        boundary = [terminals.mixed(parts, levels)]
        wells = tuple(well for load in drive.loads for well in load.wells)
        load = dataclasses.replace(drive.loads[0], name=self.name, wells=wells)
        hidden = None if drive.hidden is None else drive.hidden[None]
        batch = Batch([self.name], np.zeros((1, 0)), fields=fields[None], boundary=boundary)
        batch.anchors, batch.hidden = terminals.anchors(boundary), hidden
        (answer,) = answers_of([load], batch, self._system.operator)
        answer.time = float(self.times[position])
        answer.estimate = float(readings.estimates[position])
        answer.levels = {name: float(own[position]) for name, own in readings.levels.items()}
        answer.outflows = {name: float(own[position]) for name, own in readings.side_fluxes.items()}
        return answer

    def answers(self, done: Callable[[], object] = lambda: None) -> Iterator[Answer]:
        """One after another, so that they need not all be held."""
        for position in range(len(self.times)):
            yield self.answer(position)
            done()

    def entry(self, compact: CompactModel) -> dict[str, Any]:
        """Its entry in a report or a file's header, with the readings of its `compact` model."""
        found, loads = compact.readings(self.times, self.course), self._drive.loads

        def listed(values: np.ndarray) -> Any:
            return np.where(np.isfinite(values), values + 0.0, np.array(None)).tolist()

        return {
            "name": self.name,
            "estimate": float(found.estimates.max()),
            "basis_size": self.basis_size,
            "wells": well_entries(well for load in loads for well in load.wells),
            "switches": self._drive.timeline.starts[1:].tolist(),
            "estimates": listed(found.estimates),
            "side_fluxes": {name: listed(own) for name, own in found.side_fluxes.items()},
            "levels": {name: listed(own) for name, own in found.levels.items()},
            "probes": listed(found.probes),
            "stored": listed(found.stored),
        }

    def _flow_outputs(self) -> Outputs:
        """The outflows, the levels and the stored amount."""
        system, drive, terminals = self._system, self._drive, self._system.terminals
        fields, levels = np.split(self.vectors, [system.points], axis=1)
        flows = np.zeros(levels.shape)
        for own, field, vector in zip(flows, fields, self.vectors, strict=True):
            own += terminals.pulls @ field
            if terminals.has_lifts:
                own -= terminals.lifts @ system.times(vector[None])[0, : system.points]
                own += 0.0 if len(drive.rated) else self._reader.shared_outflows(field)
        flows, given = system.team.sum(flows), drive.outflows.copy()
        flows[:, drive.rated], given[:, drive.rated] = 0.0, -drive.rates[:, drive.rated]
        stored = system.team.sum(self.vectors @ system.mass)
        of_vectors = np.column_stack([flows, levels[:, drive.rated], stored])
        return Outputs(of_vectors, np.pad(given, ((0, 0), (0, len(drive.rated) + 1))))

    def _probe_outputs(self, probes: Points) -> Outputs:
        drive, reader, terminals = self._drive, self._reader, self._system.terminals
        fields, levels = np.split(self.vectors, [self._system.points], axis=1)
        of_vectors = np.zeros((len(fields), len(probes)))
        of_loads = np.zeros((len(drive.loads), len(probes)))
        if not len(probes):
            return Outputs(of_vectors, of_loads)
        gauges, zero = Gauges(reader, probes), np.zeros(self._system.points)
        for row, field, own in zip(of_vectors, fields, levels, strict=True):
            row += gauges.weights @ field
            row += gauges.beyond(field, terminals.mixed([], own)) if gauges.faces.nnz else 0.0
        for row, data in zip(of_loads, drive.boundary, strict=True):
            row += gauges.beyond(zero, terminals.mixed([(1.0, data)], np.zeros(levels.shape[1])))
        of_loads += gauges.gaps(drive.hidden)
        return Outputs(terminals.team.sum(of_vectors), terminals.team.sum(of_loads))
