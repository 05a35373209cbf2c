"""What both bounds do: hold `u = x_a` on some sides, and solve, with one set of links and modes."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from ...case.boundary import DIRICHLET
from ...case.loads import Load
from ...discrete.batch import Batch
from ...discrete.discretizations import OPERATORS
from ...discrete.operator import Bulk, FineOperator
from ...discrete.share import Share
from ...grid import AXES, Side
from ...multiscale.basis.cycle_modes import modes_for_cycle
from ...multiscale.basis.settings import Settings
from ...offline.checkpoint import Checkpoints
from ...offline.spectral_stage import rough_elements
from ...online.iteration import Iteration
from ...online.system import LinearSystem
from ...parallel.layout import Layout
from ...parallel.memory import release_unused
from ...parallel.monitor import Monitor
from ...solvers.aggregates import Aggregates
from ...solvers.modes import ElementModes

_MILD_CONTRAST = 100.0


class Drops(abc.ABC):
    """`sealed` is the medium with Neumann sides. All methods are collective."""

    #: For progress lines, and with an underscore for the phase of a report.
    label: ClassVar[str]

    def __init__(self, sealed: Share, layout: Layout, settings: Settings, monitor: Monitor) -> None:
        # The sides hold `u = x`, where a far origin would cost digits.
        self._layout = Layout(layout.grid.at_zero(), layout.coarse.block, layout.team, layout.boxes)
        self._sealed = dataclasses.replace(sealed, grid=self._layout.grid)
        self._settings, self._monitor = settings, monitor
        self._aggregates: Aggregates | None = None
        self._bulk: Bulk | None = None
        self._is_last = True  # whether no other operator will follow the present one

    def bounds(self, axes: Sequence[int], is_linear: bool, tolerance: float) -> np.ndarray:
        """A `(d, d)` matrix with the bounds on its diagonal, and NaN where nothing is computed.

        If `is_linear`, all sides hold `u`, and all axes have one operator. Otherwise only the two
        sides across an axis do.
        """
        grid, groups = self._layout.grid, [axes] if is_linear else [[axis] for axis in axes]
        matrix = np.full((grid.dim, grid.dim), np.nan)
        for k, group in enumerate(groups, 1):
            started, self._is_last = time.perf_counter(), k == len(groups)
            sides = [side for side in grid.sides if is_linear or side.axis in group]
            matrix[np.ix_(group, group)] = self._per_volume(group, sides, tolerance)
            release_unused()
            names, seconds = ", ".join(AXES[a] for a in group), time.perf_counter() - started
            self._monitor.say(f"{self.label} along {names}: done in {seconds:.1f} s")
        return matrix

    def _per_volume(
        self, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> np.ndarray:
        faces = {
            side: dataclasses.replace(own, kinds=(DIRICHLET,)) if side in sides else own
            for side, own in self._sealed.faces.items()
        }
        with self._monitor.phase(self.label.replace(" ", "_")):
            held = dataclasses.replace(self._sealed, faces=faces)
            operator = OPERATORS[self._settings.discretization](held, self._layout)
            if self._bulk is not None:
                operator.adopt(self._bulk)
            energies = self._energies(operator, axes, sides, tolerance)
            self._bulk = None if self._is_last else operator.bulk()
        return energies / operator.grid.volume

    @abc.abstractmethod
    def _energies(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> np.ndarray:
        """The part of that matrix for `u = x_a` on `sides`, times the volume."""

    @abc.abstractmethod
    def _linear(self, operator: FineOperator, axis: int, sides: Sequence[Side]) -> Batch:
        """The experiment as a batch of one, which starts from the field `x_axis`."""

    def _for_all_axes(self, operator: FineOperator) -> FineOperator | None:
        """An operator whose modes serve the other axes too, if there is one.

        Sides that only fix points leave the lattice as the sealed medium has it.
        """
        return operator

    def _solved(
        self, operator: FineOperator, axes: Sequence[int], sides: Sequence[Side], tolerance: float
    ) -> Iterator[tuple[Batch, float]]:
        """Each experiment, solved, with the bound on its relative error.

        They come one at a time, since a scan leaves no room for a batch.
        """
        needs_room = operator.links().has_diagonal_links
        with contextlib.closing(LinearSystem(operator, self._iteration(operator))) as system:
            for axis in axes:
                system.solve(drop := self._linear(operator, axis, sides), math.inf)
                if not drop.energy_norms(operator.network)[0] > 0:  # nothing flows
                    yield drop, 0.0
                    continue
                if needs_room:  # the set-up of so many links has the peak of all memory
                    del drop
                    system.prepare(self._monitor)
                    release_unused()
                    drop, needs_room = self._linear(operator, axis, sides), False
                yield drop, float(system.solve(drop, tolerance, self._monitor).bound[0])

    def _iteration(self, operator: FineOperator) -> Iteration:
        return Iteration(operator, lambda _: self._coarse_spaces(operator))

    def _coarse_spaces(self, operator: FineOperator) -> Aggregates:
        """They are those of the sealed medium where it can be, so that all axes share them."""
        if self._aggregates is not None:
            # The levels below the modes leave out what the first axis's sides tie down. Where a
            # conductor can nearly float, another axis would miss it, and CG would stop short.
            if _may_nearly_float(operator):
                return _spaces_of(self._aggregates.modes, operator)
            return self._aggregates
        monitor, settings = self._monitor, self._settings
        shared = None if self._is_last else self._for_all_axes(operator)
        monitor.say(f"method: {settings}; {self._layout.coarse.box.size} elements")
        with monitor.phase("elements"):
            own = rough_elements(shared or operator, settings, monitor, Checkpoints()).packed
            modes = modes_for_cycle(shared or operator, settings, own)
        spaces = _spaces_of(modes, operator)
        self._aggregates = spaces if shared else None
        return spaces


def _spaces_of(modes: ElementModes, operator: FineOperator) -> Aggregates:
    unfixed = dataclasses.replace(operator.pinned_network(), fixed=np.zeros_like(operator.fixed))
    return Aggregates.of(modes, unfixed)


def _may_nearly_float(operator: FineOperator) -> bool:
    """Whether some links may be far weaker than others. Those of dead cells do not count."""
    is_plain = operator.grid.has_equal_cells and operator.subdomain.face_factors is None
    return not is_plain or operator.contrast > _MILD_CONTRAST


def drop_along(axis: int, sides: Sequence[Side]) -> Load:
    return Load(0.0, {side.name: AXES[axis] for side in sides}, name=f"drop along {AXES[axis]}")
