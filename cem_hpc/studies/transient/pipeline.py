"""From loads and times to their histories."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...case.loads import CheckedLoad
from ...case.schedules import LEAST_TOLERANCE, check_history_tolerance
from ...discrete.findings import Finding, warn_of_worst
from ...errors import ConvergenceError, InputError
from ...kernels import WIDTHS
from ...multiscale.basis.batches import HistorySizes
from ...online.system import LinearSystem
from ...parallel.memory import free_per_rank, release_unused
from ...parallel.monitor import Monitor
from . import krylov
from .cautions import scaled_levels
from .drive import Drive
from .evolution import Evolution
from .initial import InitialState, State
from .reduced import Reduced, Relaxations
from .span import joined
from .system import TimeSystem

_ATTEMPTS = 3


@dataclass(frozen=True)
class Request:
    times: np.ndarray
    tolerance: float = 1e-3
    initial: Any = None  # as `InitialState` takes it
    together: bool = False  # whether the loads are summed into one history

    def __post_init__(self) -> None:
        check_history_tolerance(self.tolerance)

    def groups(self, loads: Sequence[CheckedLoad]) -> list[Sequence[CheckedLoad]]:
        """The loads of each history."""
        return [loads] if self.together else [[load] for load in loads]


def evolve(
    steady: LinearSystem,
    loads: Sequence[CheckedLoad],
    request: Request,
    monitor: Monitor,
    stored: Sequence[CheckedLoad] = (),
) -> Iterator[Evolution]:
    """The histories in the loads' order, built in batches that fit the free memory. Collective.

    The initial state may name one of the `stored` loads too.
    """
    steady.operator.warn_of_loads(loads)
    with monitor.phase("solve"):
        system = TimeSystem(steady)
        drives = [Drive(group, request.times, system) for group in request.groups(loads)]
        firsts, lasts = zip(*(drive.timeline.reach for drive in drives), strict=True)
        reach = min(firsts), max(lasts)
        room = krylov.expected_vectors(*reach, request.tolerance)
    initial = InitialState(request.initial, [*stored, *loads], steady, monitor)
    scaled: list[Finding] = []
    idle: list[Finding] = []
    dry: list[Finding] = []
    while drives:
        state = initial.under(drives[0].loads)
        steady.prepare(monitor)
        alike = list(itertools.takewhile(partial(_starts_alike, initial, drives[0]), drives))
        size = _batch_size(alike, room, state is not None)
        with monitor.phase("solve"):
            found = _to_tolerance(alike[:size], state, reach, request.tolerance, monitor)
        for drive, evolution in zip(alike, found, strict=False):
            factors, kinds = drive.timeline.factors, system.terminals.kinds
            scaled += scaled_levels(drive.loads, factors, kinds, state is not None)
            idle += evolution.idle_findings()
            dry += evolution.floor_findings()
        del drives[: len(found)], alike, drive, evolution
        while found:
            yield found.pop(0)
    warn_of_worst(scaled)
    warn_of_worst(idle)
    warn_of_worst(dry)


def _starts_alike(initial: InitialState, first: Drive, other: Drive) -> bool:
    return initial.shut(first.loads) == initial.shut(other.loads)


def _batch_size(drives: Sequence[Drive], room: int, has_state: bool) -> int:
    system, inputs = drives[0].system, len(drives[0].loads) + has_state
    release_unused()
    points, free = int(system.team.max(system.points)), free_per_rank(system.team)
    rated = np.unique(np.concatenate([drive.rated for drive in drives[: WIDTHS[-1]]]))
    sizes = HistorySizes(len(drives), 0, inputs, room, len(rated))
    if (needed := sizes._replace(rated=len(drives[0].rated)).bytes_of(1, points)) <= free:
        return sizes.batch_size(points, free)
    raise InputError(
        f"the history of '{drives[0].name}' needs about {needed / 2**30:.3g} GiB of memory per "
        f"rank, but {free / 2**30:.3g} GiB is free: keep no fields of earlier histories, sum fewer "
        "loads, report a shorter range of times, or use more nodes"
    )


def _to_tolerance(
    drives: Sequence[Drive],
    initial: State | None,
    reach: tuple[float, float],
    tolerance: float,
    monitor: Monitor,
) -> list[Evolution]:
    """Steps' responses are built to the tolerance. A schedule may magnify their errors."""
    found: dict[Drive, Evolution] = {}
    left, goal = list(drives), tolerance
    for _ in range(_ATTEMPTS):
        found |= zip(left, _build(left, initial, reach, goal, tolerance, monitor), strict=True)
        worst = {drive: float(found[drive].course.estimates.max()) for drive in left}
        left = [drive for drive in left if not worst[drive] <= tolerance]
        if not left:
            return [found[drive] for drive in drives]
        goal *= tolerance / max(worst.values()) / 3
        if not goal >= LEAST_TOLERANCE / 10:
            break
        for drive in left:
            del found[drive]
    raise ConvergenceError(
        f"the history of '{left[0].name}' did not reach the tolerance {tolerance:g}: its error "
        f"stays near {worst[left[0]]:.1e}, as it is a small difference of large responses. Ask for "
        "a larger tolerance"
    )


def _build(
    drives: Sequence[Drive],
    initial: State | None,
    reach: tuple[float, float],
    goal: float,
    tolerance: float,
    monitor: Monitor,
) -> Iterator[Evolution]:
    system, room = drives[0].system, krylov.expected_vectors(*reach, goal)
    spans = [drive.spans(initial, room) for drive in drives]
    label = f"{len(drives)} histories" if len(drives) > 1 else "history"
    with monitor.progress(label, len(krylov.windows(*reach, goal)), unit="shifts") as step:
        grown = iter(krylov.grow(list(itertools.chain(*spans)), system, reach, goal, step))
    for drive, own in zip(drives, spans, strict=True):
        best, second = [], []
        for span, chains in zip(own, grown, strict=False):
            span.finish()
            best.append(span.relaxations(1 / reach[1]))
            shorter = [c._replace(length=max(c.length - 1, 1)) for c in chains]
            second.append(best[-1].on_krylov_space(shorter, 1 / reach[1]))
        lifts, (vectors, mass) = block_diag(*(span.lifts for span in own)), joined(own, system)
        start = np.eye(1, len(vectors))[0] * (initial is not None)
        both = Relaxations.side_by_side(best), Relaxations.side_by_side(second)
        reduced = Reduced(*both, start, lifts, drive.usual, mass, krylov.NOISE * goal)
        yield Evolution(drive, vectors, reduced, reach, tolerance)
