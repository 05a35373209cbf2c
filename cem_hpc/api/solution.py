"""The answer to a load, and what can be read off it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from ..discrete.solved_load import Answer
from ..online.pipeline import Stage
from ..online.readings import extremes_of, values_at, wells_of
from ..storage.solution_file import write_solutions
from .threads import exclusive


class Solution:
    """One field, distributed over the ranks.

    The attributes are the same on every rank, except `u`, `nodes` and `cells`, which are the
    rank's own part. `flux` is local too; the other methods are collective.
    """

    def __init__(self, stage: Stage, answer: Answer) -> None:
        self._stage, self._answer, self._layout = stage, answer, stage.operator.layout
        self.name = answer.name
        self.energy_norm, self.l2_norm = answer.energy_norm, answer.l2_norm
        #: The relative energy error, estimated; None if that was turned off.
        self.estimate = answer.estimate
        #: In a history, its time; else None.
        self.time = answer.time
        self.iterations = answer.iterations
        #: The true relative errors; None without a reference solve.
        self.error_energy, self.error_l2 = answer.error_energy, answer.error_l2

    @property
    def u(self) -> np.ndarray:
        """This rank's values, `gather()[nodes]`; on one rank, the whole field.

        Elements have a value at each node. Volumes have one in each cell, and `nodes` is `cells`.
        """
        return self._answer.u

    @property
    def nodes(self) -> tuple[slice, ...]:
        return self._stage.operator.values.slices

    @property
    def cells(self) -> tuple[slice, ...]:
        return self._layout.cells.slices

    @exclusive
    def flux(self) -> np.ndarray:
        """`-A ∇u` at the centres of this rank's `cells`, of shape `cells + (d,)`."""
        return self._answer.flux()

    @exclusive
    def side_fluxes(self) -> dict[str, float]:
        """The outflow through each side and region. Together they equal the source and wells."""
        return self._stage.side_fluxes([self._answer])[0]

    @exclusive
    def levels(self) -> dict[str, float]:
        """The level that was found for each terminal with a rate, such as a well's pressure."""
        return dict(self._answer.levels)

    @exclusive
    def extremes(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest `u` on the surface of each side and region."""
        return extremes_of([self._answer])[0]

    @exclusive
    def wells(self) -> dict[str, dict[str, Any]]:
        """For each well region: its `pressure`, `rate`, `layers` and `layer_rates`."""
        return wells_of([self._answer], [self.side_fluxes()])[0]

    @exclusive
    def probe(self, points: Sequence[Any]) -> np.ndarray:
        """The values at a list of points, or of means such as `{"mean": "xmin"}`."""
        return values_at([self._answer], points)[0]

    @exclusive
    def gather(self) -> np.ndarray:
        """The whole field on every rank. It must fit in each one's memory; `save` need not."""
        operator = self._stage.operator
        whole, owned = np.zeros(operator.values_of(operator.grid.box).shape), operator.numbering.box
        whole[owned.slices] = self.u[owned.within(operator.values)]
        return operator.team.sum(whole)

    @exclusive
    def save(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Write a solution file; with `flux`, the flux per cell too."""
        write_solutions(path, [self._answer], self._stage.provenance, flux=flux)

    @exclusive
    def as_initial_state(self) -> Any:
        """What `evolve` makes of it. It is not part of the public surface."""
        return self._answer

    def __repr__(self) -> str:
        entries = (f"{key}={value!r}" for key, value in self._answer.summary().items())
        return f"Solution({', '.join(entries)})"


class Solutions(Sequence[Solution]):
    """The solutions of a list of loads, in its order. `seconds` is the time of each phase."""

    def __init__(self, stage: Stage, answers: list[Answer], seconds: dict[str, float]) -> None:
        self._stage, self._answers = stage, answers
        self._solutions = [Solution(stage, answer) for answer in answers]
        self.seconds = seconds

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, position: int) -> Solution: ...
    @overload
    def __getitem__(self, position: slice) -> list[Solution]: ...
    def __getitem__(self, position: int | slice) -> Solution | list[Solution]:
        return self._solutions[position]

    @exclusive
    def save(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Write all of them to one solution file. Collective."""
        write_solutions(path, self._answers, self._stage.provenance, flux=flux)
