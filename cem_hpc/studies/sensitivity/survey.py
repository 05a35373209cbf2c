"""Solve the loads of a survey and the adjoints of its probes, each distinct field once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import advice
from ...case.fields import Function
from ...case.loads import CheckedLoad
from ...case.probes import is_mean, points_among
from ...case.survey import FLOW, LEVEL, Point, check_pairs, check_probes
from ...checks import check_tolerance
from ...discrete.batch import Batch
from ...discrete.derivatives import State, check_laws
from ...discrete.findings import warn_of_worst
from ...discrete.loads import assemble_loads
from ...errors import InputError, warn
from ...kernels import WIDTHS
from ...online.steady import in_batches, solve_loads, warn_of_schedules
from ...online.system import LinearSystem
from ...online.unnamed_wells import idle_wells, steady_findings
from ...parallel.memory import free_per_rank, release_unused
from ...parallel.monitor import Monitor
from ...parallel.team import Team
from .adjoints import Adjoints, Flow, Mean

TOLERANCE = 1e-8
_ALWAYS_FITS = 2**22  # bytes


class Survey:
    """Each datum is one load, read by one probe. Making it and solving it are collective."""

    def __init__(
        self, system: LinearSystem, loads: Sequence[CheckedLoad], probes: Any, pairs: Any
    ) -> None:
        operator, terminals = system.operator, system.terminals
        self._system, self.operator, self.loads = system, operator, loads
        check_laws(operator.subdomain, terminals.has_robin)
        self.probes = check_probes(probes, operator.grid, terminals.kinds)
        self.pairs = check_pairs(pairs, [load.name for load in loads], len(self.probes))
        levels = [probe.terminal for probe in self.probes if probe.reads == LEVEL]
        terminals.numbers(levels, "the probes")
        read = np.unique(self.pairs[:, 0]).tolist()
        #: For each load that is read at all, the positions of its data.
        self.data_of = {k: np.flatnonzero(self.pairs[:, 0] == k) for k in read}
        self.data = np.zeros(len(self.pairs))
        #: Per load, a row for each of its data: its change for a change of each reading.
        self.weights: dict[int, sp.csr_matrix] = {}
        self._boundaries: dict[int, Any] = {}
        self._fields: dict[int, np.ndarray] = {}
        self._sharing = terminals.sharing_points(terminals.all)
        self._kept = {k: kept_readings(loads[k], system) for k in read}

    def solve(self, tolerance: float, monitor: Monitor) -> None:
        check_tolerance(tolerance)
        self.operator.warn_of_loads([self.loads[k] for k in self.data_of])
        points, (flows, means) = self._points(), self._flows_and_means()
        self._system.prepare(monitor)
        self._check_room(len(points) + len(flows) + len(means))
        self.adjoints = adjoints = Adjoints(self._system, points, flows, means)
        # The field of a load of wells alone is a sum of the adjoints at its wells.
        known = set(itertools.compress(points, adjoints.are_point_sources()))
        sums = [k for k in self.data_of if _are_wells_at(self.loads[k], known)]
        sums = [k for k in sums if not idle_wells(self.loads[k].unnamed, self._system.terminals)]
        idle = []
        others = sorted(set(self.data_of) - set(sums))
        self._check_room(count := len(adjoints.fields) + len(others))
        with monitor.phase("solve"), monitor.progress("solves", count, unit="fields") as step:
            adjoints.solve(tolerance, step)
            by_levels = adjoints.by_levels() if any(self._kept.values()) else np.zeros(0)
            self._read_sums(sums, by_levels)
            warn_of_schedules(self._system, loads := [self.loads[k] for k in others])
            for some in in_batches(self._system, loads):
                chosen, others = others[: len(some)], others[len(some) :]
                batch, _ = solve_loads(self._system, some, tolerance, monitor)
                self._fields.update(zip(chosen, batch.fields, strict=True))
                self._read(chosen, batch, by_levels)
                idle += steady_findings(self._system, some, batch)
                step(len(some))
                del batch  # its loads would stay while the next one is solved
        warn_of_worst(idle)
        self._warn_of_given_levels()

    def state(self, k: int) -> State:
        """Of a load that has data. It is not collective."""
        load, field = self.loads[k], self._fields.get(k)
        if field is None:
            places, rates = zip(*load.wells, strict=True)
            rows = [self.adjoints.places[at] for at in places]
            field = self.adjoints.combined(np.array(rows), np.array(rates))
        return State(load, field, self._boundaries[k])

    def _points(self) -> list[Point]:
        """The distinct ones that get an adjoint."""
        used = {k: self.probes[k] for k in np.unique(self.pairs[:, 1]).tolist()}
        points = dict.fromkeys(at for probe in used.values() for at in probe.points)
        loads = [self.loads[k] for k in self.data_of if _has_only_wells(self.loads[k])]
        wells = dict.fromkeys(at for load in loads for at, _ in load.wells if at not in points)
        places, means = points_among([*points, *wells]), list(filter(is_mean, points))
        live = {*means, *itertools.compress(places, self.operator.reader.locate(places).conducts)}
        for k, probe in used.items():
            if not live.issuperset(probe.points):
                raise InputError(
                    f"probe {k}, {probe}, lies in a cell that does not conduct: move it, or "
                    "leave it out"
                )
        # The wells get adjoints too if that takes fewer solves than their loads would.
        found = [at for at in places if at in live and (at in points or len(wells) < len(loads))]
        return found + means

    def _flows_and_means(self) -> tuple[list[Flow], list[Mean]]:
        pairs = ((k, self.probes[j]) for k, j in self.pairs.tolist())
        flows = [self._flow(k, probe.terminal) for k, probe in pairs if probe.reads == FLOW]
        flows += [Flow(name) for k in self.data_of for name in self.loads[k].rates]
        means = [x for kept in self._kept.values() for x in kept if isinstance(x, Mean)]
        return list(dict.fromkeys(flows)), list(dict.fromkeys(means))

    def _flow(self, k: int, name: str) -> Flow:
        """As `side_fluxes` reads it for load `k`."""
        return Flow(name, name in self._sharing and not self.loads[k].rates)

    def _check_room(self, fields: int) -> None:
        check_room(
            8.0 * fields * self.operator.layout.nodes.size,
            self.operator.team,
            f"the {fields:,} fields of this survey's loads and probes need",
            "take a part of the survey at a time, or use more nodes",
        )

    def _read_sums(self, chosen: list[int], by_levels: np.ndarray) -> None:
        """These loads need no solve, but are assembled, which also checks them."""
        for start in range(0, len(chosen), WIDTHS[1]):
            some = chosen[start : start + WIDTHS[1]]
            batch = assemble_loads([self.loads[k] for k in some], self.operator)
            # None of them has boundary data, so one object serves for all.
            batch.boundary = [self._boundaries.get(chosen[0], batch.boundary[0])] * len(some)
            self._read(some, batch, by_levels)

    def _read(self, chosen: list[int], batch: Batch, by_levels: np.ndarray) -> None:
        """Find the data of the loads in a batch, and their `weights`."""
        self._boundaries.update(zip(chosen, batch.boundary, strict=True))
        found = np.zeros((len(batch), 2, len(self.adjoints.fields)))
        for lane, k in enumerate(chosen):
            found[lane, 0] = self.adjoints.read(self.state(k), batch.loads[lane])
            if batch.hidden is not None:
                found[lane, 1] = abs(self.adjoints.sources) @ batch.hidden[lane]
        for lane, (values, touched) in enumerate(self.operator.team.sum(found)):
            levels = batch.levels[lane] if batch.levels else {}
            self._weigh(chosen[lane], values, touched, levels, by_levels)

    def _weigh(
        self,
        k: int,
        values: np.ndarray,
        touched: np.ndarray,
        levels: Mapping[str, float],
        by_levels: np.ndarray,
    ) -> None:
        """From the `values` of all readings for load `k`. Some have `touched` hidden points."""
        places, rates = self.adjoints.places, self.loads[k].rates
        probes = [self.probes[j] for j in self.pairs[self.data_of[k], 1]]
        weights, constants = np.zeros((len(probes), len(places))), np.zeros(len(probes))
        for row, probe in enumerate(probes):
            for at, sign in zip(probe.points, (1, -1), strict=False):
                weights[row, places[at]] += sign
            if len(probe.points) == 1:
                constants[row] = self._boundaries[k].offset
            elif probe.reads == FLOW:
                weights[row, places[self._flow(k, probe.terminal)]] = 1.0
            elif probe.reads == LEVEL:
                constants[row] = levels.get(probe.terminal, math.nan)
        if (is_hidden := abs(weights) @ touched > 0).any():
            raise InputError(
                f"the probe {probes[is_hidden.argmax()]} has no value for load "
                f"'{self.loads[k].name}', since it lies in a floating piece that this load does "
                "not reach: leave out that pair"
            )
        self.data[self.data_of[k]] = weights @ values + constants
        if rates:
            # The levels move so as to undo any change of the kept readings, and the data follow.
            kept = [places[reading] for reading in self._kept[k]]
            slopes = by_levels[:, [places[Flow(name)] for name in rates]]
            are_levels = [[p.reads == LEVEL and p.terminal == x for x in rates] for p in probes]
            weights[:, kept] -= np.linalg.solve(slopes[kept].T, (weights @ slopes + are_levels).T).T
        self.weights[k] = sp.csr_matrix(weights)

    def _warn_of_given_levels(self) -> None:
        if np.isnan(self.data).any():
            k, j = self.pairs[np.isnan(self.data).argmax()]
            name = self.probes[j].terminal
            warn(
                f"load '{self.loads[k].name}' gives '{name}' no rate, so no level is found there: "
                f"that datum is NaN, and its sensitivities are 0. To observe the level, give it "
                f"{advice.table(rate=0)} in the load's boundary"
            )


def kept_readings(load: CheckedLoad, system: LinearSystem) -> list[Flow | Mean]:
    """For each of a load's rates, a reading that its unknown levels keep as it is. Collective.

    That is the terminal's flow. But where a group of terminals has only rates, one of its flows
    follows from the others, and the mean of `u` is kept in its place.
    """
    if not load.rates:
        return []
    numbers = system.terminals.with_rates(load)
    kept: list[Flow | Mean] = [Flow(name) for name in load.rates]
    for group in system.pieces.closed_groups(numbers).tolist():
        kept[np.argmax(system.pieces.groups[numbers] == group)] = Mean(group)
    return kept


def check_room(size: float, team: Team, what: str, remedy: str) -> None:
    """Refuse, on all ranks, if one of them cannot take its `size` in bytes."""
    needed = float(team.max(size))
    if needed <= _ALWAYS_FITS or needed <= free_per_rank(team):
        return
    release_unused()
    if needed > (free := free_per_rank(team)):
        raise InputError(
            f"{what} {needed / 2**30:.3g} GiB of memory on each rank, but only "
            f"{free / 2**30:.3g} GiB are free: {remedy}"
        )


def _has_only_wells(load: CheckedLoad) -> bool:
    has_source = not (isinstance(load.source, Function) and load.source.is_zero)
    return bool(load.wells) and not (
        has_source or load.has_boundary_data or load.rates or load.has_schedule
    )


def _are_wells_at(load: CheckedLoad, points: set[Point]) -> bool:
    return _has_only_wells(load) and all(at in points for at, _ in load.wells)
