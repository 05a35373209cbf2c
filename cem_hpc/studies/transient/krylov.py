"""Grow each history's basis, a window of times after another, from the earliest to the latest.

Each window has one real shift `s`, which suits its last time; the shift before it suits its first.
An input adds `(A + s M)⁻¹ load`, and then the Lanczos vectors of `(A + s M)⁻¹ M` from there, until
a further one no longer changes its response in the window. Each solve is only for the part that
the basis cannot yet give. So the basis is nearly orthogonal, and the later solves, which matter
less, can be looser. The inputs share the solver's lanes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import ConvergenceError, InputError
from ...kernels import chunks
from .reduced import Chain, norms
from .span import Span, append_each
from .system import Shifted, TimeSystem

_WINDOW = 32.0  # the most that a window's last time is of its first
_SHIFT = 6.0  # over the window's last time
_SAMPLES = 9  # the times in a window at which responses are compared
NOISE = 0.1  # the share of the tolerance that inexact solves may take
_SETTLED = 0.6  # a vector that changes a response by this share of the tolerance is the last
_LOOSEST = 0.02
_MOST_STEPS, _MOST_REFINEMENTS = 40, 4
_ROUNDING = 1e-14


@dataclass(eq=False)
class _Lane:
    span: Span
    input: int
    #: The coefficients of this window's Lanczos vectors, which are orthonormal in `M`.
    chain: list[np.ndarray] = field(default_factory=list)
    tip: int = 0  # the row that it added last
    change: float = 1.0  # what that row changed

    @property
    def products(self) -> np.ndarray:
        """Of the span's vectors with the load of the next solve."""
        if not self.chain:
            return self.span.pushes[:, self.input]
        return np.asarray(self.span.mass[:, : len(self.chain[-1])] @ self.chain[-1])

    def extend(self, shift: float) -> bool:
        """Once the span holds that solve's answer. Returns whether there is a new direction."""
        mass, vector = self.span.mass, self.span.projected(self.products, shift)
        size = norms(vector, mass)
        for earlier in self.chain * 2:  # the second pass removes what rounding left
            vector[: len(earlier)] -= earlier * (earlier @ (mass @ vector)[: len(earlier)])
        left = norms(vector, mass)
        self.chain.append(vector / (left or 1.0))
        return bool(left > 1e-7 * size)


def windows(first: float, last: float, tolerance: float) -> list[tuple[float, float]]:
    if last * _ROUNDING > first * tolerance:
        raise InputError(
            f"the times range from {first:.3g} after a switch to {last:.3g}, which is too wide for "
            f"the tolerance {tolerance:g}: double precision allows a ratio of "
            f"{tolerance / _ROUNDING:.0e}. Report fewer early times, or ask for a larger tolerance"
        )
    count = math.ceil(math.log(last / first, _WINDOW) - 1e-9)
    return list(itertools.pairwise([first, *np.geomspace(first, last, count + 1).tolist()]))


def expected_vectors(first: float, last: float, tolerance: float) -> int:
    """For one input. It is a little above what most need."""
    return 2 + round(len(windows(first, last, tolerance)) * (1 - 2 * math.log10(tolerance)))


def grow(
    spans: Sequence[Span],
    system: TimeSystem,
    reach: tuple[float, float],
    tolerance: float,
    done: Callable[[], object],
) -> list[list[Chain]]:
    """Returns the chains of each span. Collective."""
    inputs = [(span, number) for span in spans for number in range(len(span.loads))]
    driven = system.team.max([span.loads[number].any() for span, number in inputs])
    rated = np.unique(np.concatenate([span.rated for span in spans]))
    chains: dict[Span, list[Chain]] = {span: [] for span in spans}
    for first, final in windows(*reach, tolerance):
        lanes = [_Lane(*pair) for pair in itertools.compress(inputs, driven)]
        with system.shifted(_SHIFT / final, rated) as shifted:
            begun = [
                lane
                for part in chunks(len(lanes))
                for lane in _begin(lanes[part], shifted, tolerance)
            ]
            _go_on(begun, shifted, np.geomspace(first, final, _SAMPLES), tolerance)
        for lane in lanes:
            chains[lane.span].append(Chain(shifted.shift, lane.input, len(lane.chain)))
        done()
    return list(chains.values())


def _begin(lanes: list[_Lane], shifted: Shifted, tolerance: float) -> list[_Lane]:
    """Solve for the loads. An error in energy is at least `√s` times that in the norm of `M`."""
    system, shift = shifted.system, shifted.shift
    guesses, loads = system.zeros(len(lanes)), system.zeros(len(lanes))
    for k, lane in enumerate(lanes):
        span = lane.span
        guesses[k] = span.projected(lane.products, shift) @ span.vectors
        loads[k] = span.loads[lane.input] - system.times(guesses[k, None], shift)
    vectors, inner = system.zeros(len(lanes)), NOISE * tolerance / 10
    for _ in range(_MOST_REFINEMENTS):
        steps = shifted.solve(loads, [lane.span.rated for lane in lanes], inner)
        vectors += steps
        guesses += steps
        errors = inner * np.sqrt(np.abs(system.products(steps, loads)))
        sizes = np.sqrt(
            shift * system.team.sum(np.einsum("ki,ki,i->k", guesses, guesses, system.mass))
        )
        goals = np.where(sizes > 0, NOISE * tolerance * sizes, np.inf)
        if (errors <= goals).all():
            break
        loads -= system.times(steps, shift)
        inner = float(np.clip((goals / np.maximum(errors, 1e-300)).min() / 2, inner, _LOOSEST))
    return _appended(lanes, vectors, shifted)


def _go_on(lanes: list[_Lane], shifted: Shifted, lags: np.ndarray, tolerance: float) -> None:
    system, shift = shifted.system, shifted.shift
    for step in range(_MOST_STEPS):
        moved = []
        for some in (lanes[part] for part in chunks(len(lanes))):
            loads = system.zeros(len(some))
            for load, lane in zip(loads, some, strict=True):
                span = lane.span
                last = np.pad(lane.chain[-1], (0, len(span.vectors) - len(lane.chain[-1])))
                last, guess = np.array([last, span.projected(lane.products, shift)]) @ span.vectors
                load[:] = system.mass * (last - shift * guess)
                load -= system.times(guess[None])[0]
            inner = min(NOISE * tolerance / max(lane.change for lane in some), _LOOSEST)
            found = shifted.solve(loads, [lane.span.rated for lane in some], inner)
            moved += _appended(some, found, shifted)
        lanes = []
        for span, group in itertools.groupby(moved, lambda lane: lane.span):
            own = list(group)
            changes = span.gains({lane.tip for lane in own}, lags)
            for lane in own:
                # A sudden fall is more often a lucky step than convergence.
                lane.change = min(max(changes[lane.input], lane.change / (8 if step else 100)), 1.0)
            lanes += [lane for lane in own if lane.change > _SETTLED * tolerance]
        if not lanes:
            return
    raise ConvergenceError(
        f"the history between the times {lags[0]:.3g} and {lags[-1]:.3g} did not reach the "
        f"tolerance {tolerance:g}: it still changes by {max(lane.change for lane in lanes):.1e}. "
        "Ask for a larger tolerance, or lower the contrast"
    )


def _appended(lanes: list[_Lane], vectors: np.ndarray, shifted: Shifted) -> list[_Lane]:
    """The lanes that can go on. Those of one span take turns."""
    turns = [[other.span for other in lanes[:k]].count(lane.span) for k, lane in enumerate(lanes)]
    for turn in range(max(turns) + 1):
        chosen = [k for k, own in enumerate(turns) if own == turn]
        spans, some = [lanes[k].span for k in chosen], (vectors[k] for k in chosen)
        for k, row in zip(
            chosen, append_each(shifted.system, spans, some, shifted.shift), strict=True
        ):
            lanes[k].tip = row
    return [lane for lane in lanes if lane.extend(shifted.shift)]
