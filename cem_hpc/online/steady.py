"""Steady loads, from their data to a solved batch. All functions are collective.

A load may hold some terminals at a rate, and then needs the levels at which those rates flow.
Controls never change the operator. Such a load is solved with a guess of its levels, the
conductances turn the rates that are still missing into better levels, and the solve goes on.

The energy norm cannot tell when to stop. A small rate has little of the energy, and a Robin face's
is counted from the offset, which may be thousands of times what the flow dissipates. So the flows
themselves are checked, against the rates and against the sources.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import advice
from ..case.loads import CheckedLoad
from ..discrete.batch import Batch
from ..discrete.loads import (
    assemble_loads,
    check_schedule,
    sources_of,
    split_sources,
    with_boundaries,
)
from ..discrete.pieces import BALANCE_TOLERANCE
from ..errors import ConvergenceError, InputError, warn
from ..multiscale.basis.batches import most_loads
from ..parallel.monitor import Monitor
from ..solvers.solver import Outcome
from .conductances import conductance_rows, inflows, stiffness
from .system import LinearSystem, check

#: Wells are iterated to this, as no basis resolves their peaks, and the energy norm may hide that.
WELL_TOLERANCE = 1e-6
_MOST_ROUNDS = 10
_TOLERANCES = (1e-6, 1e-9, 1e-11)  # for the conductances, tried in turn
_ROUNDING = 1e-14
#: A flow is off in proportion to the field's error, and may be so by this many tolerances.
FLOW_SLACK = 10.0
_WEIGHT_ERROR = 1e-3  # of the weights by which `Outflows` reads a side's flow


def warn_of_schedules(system: LinearSystem, loads: Sequence[CheckedLoad]) -> None:
    if load := next((load for load in loads if load.has_schedule), None):
        check_schedule(load, system.operator)
        warn(
            f"the schedule of load '{load.name}' is not applied, as this is its steady answer: "
            "for a history, " + advice.either("add [time] to the case", "call evolve")
        )


def in_batches(
    system: LinearSystem, loads: Sequence[CheckedLoad], with_reference: bool = False
) -> Iterator[Sequence[CheckedLoad]]:
    """On a basis with patches, loads with rates are iterated where others are not: part them."""
    has_answers = system.multiscale is not None
    for _, run in itertools.groupby(loads, lambda load: has_answers and bool(load.rates)):
        yield from system.batches(list(run), most_loads(has_answers), with_reference)


def solve_loads(
    system: LinearSystem,
    loads: Sequence[CheckedLoad],
    tolerance: Any,
    monitor: Monitor,
    enough: float | None = None,
) -> tuple[Batch, Outcome]:
    """As `LinearSystem.solve`, for one batch of users' loads."""
    if any(load.rates for load in loads):
        if np.min(tolerance) == math.inf:
            return _rates_from_basis(system, loads, monitor)
        return _hold_rates(system, loads, float(np.min(tolerance)), monitor, enough)
    if system.multiscale:
        sources = split_sources(loads, system.operator)
        batch = with_boundaries(sources.total(), loads, system.operator)
        batch.sources = sources
    else:
        batch = assemble_loads(loads, system.operator)
    return batch, system.solve(batch, tolerance, monitor, enough)


class _Control:
    """One load's terminals with a rate, and the small system that gives their levels."""

    def __init__(
        self,
        load: CheckedLoad,
        system: LinearSystem,
        monitor: Monitor,
        tolerances: Sequence[float] = _TOLERANCES,
    ) -> None:
        self.load, self.numbers = load, system.terminals.with_rates(load)
        self.rates = np.array(list(load.rates.values()))
        self.groups = groups = system.pieces.groups[self.numbers]
        #: The groups in which no terminal has a given level. One of each keeps its first guess.
        self.closed = system.pieces.closed_groups(self.numbers)
        self._free = np.ones(len(groups), bool)
        self._free[[np.argmax(groups == group) for group in self.closed]] = False
        #: How many times a field's error may grow on its way into the levels.
        self.growth, self.levels = 1.0, np.zeros(len(groups))
        self._inverse, self.stiffness = np.zeros((0, 0)), np.zeros(len(groups))
        self._root_of_ties = math.sqrt(system.terminals.ties.sum())
        if len(groups):
            self._invert(system, monitor, tolerances)

    def _invert(self, system: LinearSystem, monitor: Monitor, tolerances: Sequence[float]) -> None:
        free, floor = self.numbers[self._free], 0.0
        for tolerance in tolerances:
            try:
                rows = conductance_rows(system, self.numbers, max(tolerance, floor), monitor)
            except ConvergenceError:
                if tolerance == tolerances[0]:
                    raise
                break  # the looser ones may do, and the rates that flow are checked anyway
            self.stiffness = stiffness(system, self.numbers)
            scale = np.outer(*[self.stiffness[self._free] ** -0.5] * 2)
            values, vectors = np.linalg.eigh(rows[self._free][:, free] * scale)
            least = values.min(initial=1.0)
            if least > tolerance:
                break
            # Rounding a response near a strong tie costs this much of its small energy.
            own = rows[self._free, free] / self.stiffness[self._free]
            floor = _ROUNDING / 10 / math.sqrt(max(own.min(), _ROUNDING))
        if not least > _ROUNDING:
            raise ConvergenceError(
                f"the levels of load '{self.load.name}' are lost in rounding, since its terminals "
                "with a rate hardly reach one with a level: lower the contrast"
            )
        self.growth, self._inverse = least**-0.5, (vectors / values) @ vectors.T * scale
        self._roots = np.sqrt(np.abs(rows[:, self.numbers].diagonal()))
        # The first guess knows of the other terminals' levels, where those are plain numbers.
        given = np.array([self.load.plain_level(name) for name in system.terminals.names])
        self.levels = self.change(self.rates - rows @ given)

    def change(self, missing: np.ndarray) -> np.ndarray:
        """Of the levels, to make up for the rates that are `missing`."""
        change = np.zeros(len(missing))
        change[self._free] = self._inverse @ missing[self._free]
        return change

    def miss(self, flows: np.ndarray, supplied: np.ndarray, error: float) -> float:
        """How far a rate or the balance may be off, relatively, beyond what rounding leaves.

        `flows` are the inflows at all names, and `supplied` the sums of the sources and of their
        magnitudes. The balance and a rate of zero are measured against all that flows. The field's
        absolute `error` may hide a flow of itself times the root of a terminal's conductance.
        """
        if not self.rates.any():  # then nothing may flow at all, and no error would be small
            return 0.0
        gross = max((np.abs(flows).sum() + supplied[1]) / 2, np.abs(self.rates).max())
        noise = _ROUNDING / 10 * self.stiffness * np.abs(self.levels)
        missing = np.maximum(np.abs(self.rates - flows[self.numbers]), error * self._roots)
        imbalance = max(abs(flows.sum() + supplied[0]), error * _WEIGHT_ERROR * self._root_of_ties)
        shares = (missing - noise) / np.where(self.rates != 0, np.abs(self.rates), gross)
        return float(max(shares.max(), (imbalance - noise.sum()) / gross, 0.0))

    def named_levels(self) -> dict[str, float]:
        return dict(zip(self.load.rates, self.levels.tolist(), strict=True))


def _hold_rates(
    system: LinearSystem,
    loads: Sequence[CheckedLoad],
    tolerance: float,
    monitor: Monitor,
    enough: float | None,
) -> tuple[Batch, Outcome]:
    """The fields' and the levels' errors together come within `tolerance`, and the rates flow."""
    # All responses are found first, so that they fill the lanes.
    wanted = np.unique(np.concatenate([system.terminals.with_rates(load) for load in loads]))
    conductance_rows(system, wanted, _TOLERANCES[0], monitor)
    controls = [_Control(load, system, monitor) for load in loads]
    growth = max(control.growth for control in controls)
    inner = min(max(tolerance / 2 / growth, _ROUNDING * growth), tolerance)
    sources, steps = sources_of(loads, system.operator), np.zeros(len(loads), int)
    batch = _levelled(system, controls, sources.copy())
    _check_balance(system, controls, batch)
    supplied = system.team.sum([[own.sum(), np.abs(own).sum()] for own in sources])
    last_miss = math.inf  # in the round before, if that had the same `inner`
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        found = system.solve(batch, inner, monitor, enough=math.inf)
        steps += found.steps
        flows = inflows(system, batch, np.array([data.inflows() for data in batch.boundary], float))
        norms = batch.energy_norms(system.operator.network)
        changes, errors = _missing(controls, flows, norms)
        misses = np.array([*map(_Control.miss, controls, flows, supplied, found.estimate * norms)])
        # A field that has stalled still gets levels that are as good as itself.
        is_off = errors > np.where(found.bound <= tolerance, tolerance / 2, found.bound)
        is_missed, worst = misses > FLOW_SLACK * tolerance, misses.max()
        if not rounds_left or not (is_off.any() or (is_missed.any() and worst < last_miss / 2)):
            break
        last_miss = math.inf if is_off.any() else worst
        if not is_off.any() and found.accepted.all() and inner > _ROUNDING:
            reached = found.bound[misses.argmax()]
            inner, last_miss = max(reached * tolerance / worst, _ROUNDING), math.inf
        for k in np.flatnonzero(is_off | is_missed):
            controls[k].levels += changes[k]
        batch.loads[...] = sources
        batch = _levelled(system, controls, batch.loads, batch)
    if any(len(control.closed) for control in controls):
        _centre(system, controls, batch)
        batch = _levelled(system, controls, sources, batch)
    bound = np.hypot(found.bound, errors)
    estimate, energy = np.hypot(found.estimate, errors), np.full(len(loads), np.nan)
    outcome = Outcome(steps, bound <= tolerance, bound, estimate, 0 * bound, energy)
    check(batch.names, outcome, tolerance, enough)
    return batch, outcome


def _rates_from_basis(
    system: LinearSystem, loads: Sequence[CheckedLoad], monitor: Monitor
) -> tuple[Batch, Outcome]:
    """The multiscale answers, with no iteration.

    Their flows are the same energy products as the basis's conductances, so one change of the
    levels makes the rates flow.
    """
    multiscale, terminals, operator = system.multiscale, system.terminals, system.operator
    assert multiscale is not None
    wanted = np.unique(np.concatenate([terminals.with_rates(load) for load in loads]))
    conductance_rows(system, wanted, math.inf, monitor)
    controls = [_Control(load, system, monitor, [math.inf]) for load in loads]
    sources = split_sources(loads, operator)
    vectors = sources.total()
    batch = _levelled(system, controls, vectors.copy())
    _check_balance(system, controls, batch)
    batch.sources = sources
    system.start(batch, monitor, is_final=True)
    flows = inflows(system, batch, np.array([data.inflows() for data in batch.boundary], float))
    flows[:, terminals.all] -= multiscale.tested(operator.residual(batch.loads, batch.fields))
    changes = np.zeros(flows.shape)
    for control, own, change in zip(controls, flows, changes, strict=True):
        change[control.numbers] = control.change(control.rates - own[control.numbers])
        control.levels += change[control.numbers]
    batch.fields += multiscale.responses(changes[:, terminals.all])
    batch = _levelled(system, controls, vectors.copy(), batch)
    outcome = system.solve(batch, math.inf)
    if any(len(control.closed) for control in controls):
        _centre(system, controls, batch)
        batch = _levelled(system, controls, vectors, batch)
    return batch, outcome


def _levelled(
    system: LinearSystem,
    controls: Sequence[_Control],
    sources: np.ndarray,
    old: Batch | None = None,
) -> Batch:
    """The loads with their present levels. They take over the `sources`, and the `old` fields."""
    operator, terminals = system.operator, system.terminals
    loads = [
        c.load.with_levels(c.named_levels(), terminals.kinds, operator.grid.dim) for c in controls
    ]
    batch = with_boundaries(sources, loads, operator)
    batch.levels = [control.named_levels() for control in controls]
    if old is not None:
        batch.fields = old.fields
        for field, change in zip(batch.fields, old.offsets - batch.offsets, strict=True):
            field += change * operator.live
        batch.fields[:, terminals.fixed_points] = batch.given
    return batch


def _missing(
    controls: Sequence[_Control], flows: np.ndarray, norms: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The changes that the levels still need, and the relative errors that these stand for."""
    changes, errors = [], []
    for control, own, energy in zip(controls, flows, norms**2, strict=True):
        missing = control.rates - own[control.numbers]
        changes.append(control.change(missing))
        noise = (_ROUNDING * control.growth) ** 2 * (control.stiffness @ control.levels**2)
        excess = max(missing @ changes[-1] - noise, 0.0)
        errors.append(math.sqrt(excess / (energy + excess)) if excess else 0.0)
    return changes, np.array(errors)


def _closed(controls: Sequence[_Control]) -> list[tuple[int, _Control, int]]:
    """Each load's position and control, with each of its closed groups."""
    return [(k, control, group) for k, control in enumerate(controls) for group in control.closed]


def _check_balance(system: LinearSystem, controls: Sequence[_Control], batch: Batch) -> None:
    """In a closed group, the rates and the sources must sum to zero."""
    terminals, closed, sums = system.terminals, _closed(controls), []
    for k, control, group in closed:
        own = control.groups == group
        levels = control.levels[own] - batch.boundary[k].offset
        pulled = terminals.pulls[control.numbers[own]].T @ levels
        sources = (batch.loads[k] - pulled)[system.pieces.points_of(group)]
        sums.append([sources.sum(), np.abs(sources).sum(), np.abs(pulled).sum()])
    for (_, control, group), (net, gross, noise) in zip(closed, system.team.sum(sums), strict=True):
        own = control.groups == group
        net, gross = net + control.rates[own].sum(), gross + np.abs(control.rates[own]).sum()
        if abs(net) > BALANCE_TOLERANCE * gross + _ROUNDING * noise:
            names = ", ".join(f"'{terminals.names[k]}'" for k in control.numbers[own][:8])
            raise InputError(
                f"the rates of {names}{' and others' * bool(own.sum() > 8)} in load "
                f"'{control.load.name}' cannot balance: nothing with a given level is joined to "
                f"them, so they and the sources must sum to zero, but the sum is {net:.6g}. "
                "Give one of them a level in place of its rate"
            )


def _centre(system: LinearSystem, controls: Sequence[_Control], batch: Batch) -> None:
    """Give `u` the mean zero in each closed group, and move its levels along."""
    closed, sums = _closed(controls), []
    for k, _, group in closed:
        volumes = system.operator.point_volumes * system.pieces.points_of(group)
        sums.append([volumes @ batch.fields[k], volumes.sum()])
    for (k, control, group), (total, volume) in zip(closed, system.team.sum(sums), strict=True):
        mean = total / volume + batch.boundary[k].offset
        batch.fields[k, system.pieces.points_of(group)] -= mean
        control.levels[control.groups == group] -= mean
