"""What the multiscale model and the fine one have in common: loads in, solutions out."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..case.loads import CheckedLoad
from ..errors import CemError, InputError
from ..fem.load_vectors import LoadBatch, assemble_loads
from ..fem.operator import FineOperator
from ..parallel.monitor import Monitor
from .side_fluxes import SideFluxes
from .solution import Solution

_BATCH_VALUES = 2**25  # per rank, in each of the few work arrays of a batch
_MAX_BATCH = 64

_Self = TypeVar("_Self", bound="Solver")


class Solver(abc.ABC):
    def __init__(self, operator: FineOperator) -> None:
        self._operator = operator
        self._team = operator.team
        self._side_fluxes = SideFluxes(operator)
        self._closed = False

    @property
    def cells(self) -> tuple[int, ...]:
        return self._operator.grid.cells

    @property
    def size(self) -> tuple[float, ...]:
        return self._operator.grid.size

    def close(self) -> None:
        """Free the PETSc objects now. Collective."""
        if not self._closed:
            self._closed = True
            self._destroy()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        # Any other exception may be this rank's alone, and freeing would wait for the rest.
        if error is None or isinstance(error, CemError):
            self.close()

    @abc.abstractmethod
    def _destroy(self) -> None: ...

    @abc.abstractmethod
    def _improve(self, fields: np.ndarray, loads: np.ndarray, monitor: Monitor) -> None:
        """Turn lifts of Dirichlet data into solutions, in place, to three digits at least."""

    def _provenance(self) -> dict[str, Any]:
        """What a solution file records about the model."""
        return {"case": "", "summary": None, "probes": []}

    def _check_open(self) -> None:
        if self._closed:
            raise CemError("this model is closed")

    def _batches(self, loads: Sequence[CheckedLoad], monitor: Monitor) -> Iterator[LoadBatch]:
        self._check_open()
        if not loads:
            raise InputError("there is no load to solve")
        largest = int(self._team.max(self._operator.layout.nodes.size))
        most = min(max(_BATCH_VALUES // largest, 1), _MAX_BATCH)
        step = math.ceil(len(loads) / math.ceil(len(loads) / most))
        for start in range(0, len(loads), step):
            with monitor.phase("solve"):
                batch = assemble_loads(loads[start : start + step], self._operator)
            yield batch

    def _solutions(self, batch: LoadBatch, fields: np.ndarray, monitor: Monitor) -> list[Solution]:
        operator = self._operator
        offsets = np.array([data.offset for data in batch.boundary])
        with monitor.phase("norms"):
            whole = fields + offsets[:, None] if offsets.any() else fields
            energy = operator.energy_norms(whole if operator.has_robin else fields)
            l2 = operator.l2_norms(whole)
        return [
            Solution(self, name, fields[k], batch.vectors[k], batch.boundary[k], energy[k], l2[k])
            for k, name in enumerate(batch.names)
        ]
