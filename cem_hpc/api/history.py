"""The answer to a load in time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import overload

from ..online.pipeline import Stage
from ..storage.solution_file import writing_solutions
from ..studies.transient.compact import CompactModel
from ..studies.transient.evolution import Evolution
from .solution import Solution
from .threads import exclusive


class History(Sequence[Solution]):
    """A `Solution` for each of `times`. Each is made when it is asked for, which is collective."""

    def __init__(
        self, stage: Stage, evolution: Evolution, probes: Sequence[Sequence[float]]
    ) -> None:
        self._stage, self._evolution, self._compact = stage, evolution, evolution.compact(probes)
        self.name, self.times = evolution.name, evolution.times
        #: The probes, flows and levels at all times.
        self.readings = self._compact.readings(self.times, evolution.course)
        #: The largest estimated error.
        self.estimate = float(self.readings.estimates.max())
        #: The fields that it is made of. Each took about one solve.
        self.basis_size = evolution.basis_size

    def __len__(self) -> int:
        return len(self.times)

    @overload
    def __getitem__(self, position: int) -> Solution: ...
    @overload
    def __getitem__(self, position: slice) -> list[Solution]: ...
    @exclusive
    def __getitem__(self, position: int | slice) -> Solution | list[Solution]:
        if isinstance(position, slice):
            return [self[k] for k in range(len(self))[position]]
        return Solution(self._stage, self._evolution.answer(range(len(self))[position]))

    @exclusive
    def compact(self, probes: Sequence[Sequence[float]] | None = None) -> CompactModel:
        """A model of its readings. With other `probes` than `evolve` had, this is collective."""
        if probes is None:
            return self._compact
        return self._evolution.compact(self._stage.operator.terminals.places(probes))

    @exclusive
    def save(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Write a solution file, one field at a time; with `flux`, the flux too. Collective."""
        stage, evolution = self._stage, self._evolution
        with writing_solutions(
            Path(path), stage.operator, 1, error=False, flux=flux, times=self.times
        ) as writer:
            writer.add_history(evolution.entry(self._compact), evolution.answers())
            writer.publish(stage.provenance | {"probes": self._compact.probes})

    def __repr__(self) -> str:
        return f"History(name={self.name!r}, times={len(self)}, estimate={self.estimate:.2g})"
