"""The projected system `M y' + K y = F φ(t)`, which is integrated exactly. It needs no MPI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...case.schedules import Timeline

DEPENDENT = 1e-13  # an eigenvalue of the vectors' Gram matrix, with a diagonal of ones


def orthonormal(gram: np.ndarray) -> np.ndarray:
    """Combinations of some vectors that are orthonormal, and span all but what rounding hides."""
    scale = gram.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > DEPENDENT
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


class Chain(NamedTuple):
    """The vectors that one input adds at one shift."""

    shift: float
    input: int
    length: int


class Relaxations(NamedTuple):
    """Independent modes, each with `mass a' + stiffness a = gains · φ`.

    A mode without mass follows the inputs at once. One without stiffness only accumulates.
    """

    mass: np.ndarray
    stiffness: np.ndarray
    gains: np.ndarray  # `(modes, inputs)`
    shapes: np.ndarray  # `(vectors, modes)`

    @classmethod
    def of(
        cls,
        stiffness: np.ndarray,
        mass: np.ndarray,
        loads: np.ndarray,
        rows: list[int],
        rate: float,
    ) -> Relaxations:
        """On some `rows` of a system. Either matrix may be singular: a slow `rate` joins them."""
        part = np.ix_(rows, rows)
        basis = orthonormal(stiffness[part] + rate * mass[part])
        masses, turn = np.linalg.eigh(basis.T @ mass[part] @ basis)
        shapes = np.zeros((len(mass), len(masses)))
        shapes[rows], masses = basis @ turn, np.clip(masses, 0.0, 1 / rate)
        return cls(masses, np.maximum(1 - rate * masses, 0.0), shapes.T @ loads, shapes)

    @classmethod
    def side_by_side(cls, parts: Sequence[Relaxations]) -> Relaxations:
        """Of systems that each have their own vectors and inputs."""
        mass, stiffness, gains, shapes = zip(*parts, strict=True)
        return cls(np.hstack(mass), np.hstack(stiffness), block_diag(*gains), block_diag(*shapes))

    def on_krylov_space(self, chains: Sequence[Chain], rate: float) -> Relaxations:
        """The same system, projected once more: on the vectors of these `chains` alone."""
        basis = np.zeros((0, len(self.mass)))
        for shift, number, length in chains:
            vector = self.gains[:, number]
            for _ in range(length):
                vector = vector / (self.stiffness + shift * self.mass)
                size = np.linalg.norm(vector)
                for _ in range(2):  # the second pass removes what rounding left
                    vector = vector - basis @ vector @ basis
                if not np.linalg.norm(vector) > DEPENDENT * size:
                    break
                basis = np.vstack([basis, vector / np.linalg.norm(vector)])
                vector = self.mass * basis[-1]
        stiffness, mass = ((basis * values) @ basis.T for values in (self.stiffness, self.mass))
        found = Relaxations.of(stiffness, mass, basis @ self.gains, list(range(len(basis))), rate)
        return found._replace(shapes=self.shapes @ basis.T @ found.shapes)

    def rise(self, lags: np.ndarray) -> np.ndarray:
        """Each mode's response to a unit step, as `(lags, modes)`."""
        with np.errstate(all="ignore"):
            unhindered = lags[:, None] / self.mass
            decay = unhindered * self.stiffness
            rises = np.where(decay > 1e-14, -np.expm1(-decay) / self.stiffness, unhindered)
        return np.where(lags[:, None] > 0, rises, 0.0)

    def follow(self, timeline: Timeline, inputs: np.ndarray) -> np.ndarray:
        """The vectors' coefficients at the reported times, and then at the ends of the phases."""
        pushes, states = inputs @ self.gains.T, np.zeros((len(inputs), len(self.mass)))
        for k, rise in enumerate(self.rise(np.diff(timeline.starts))):
            states[k + 1] = states[k] + (pushes[k] - self.stiffness * states[k]) * rise
        left = (pushes - self.stiffness * states)[timeline.phases]
        reported = states[timeline.phases] + left * self.rise(timeline.lags)
        return np.concatenate([reported, states[1:]]) @ self.shapes.T


class Course(NamedTuple):
    """With a row for each reported time."""

    coefficients: np.ndarray  # of the vectors
    factors: np.ndarray  # of the loads
    estimates: np.ndarray


@dataclass(frozen=True, eq=False)
class Reduced:
    """`u` is a combination of a few vectors: the initial state, the inputs' lifts, and a basis.

    The first input is switched on at time zero, and has all that drives the initial state away
    while the loads have their `usual` factors. The others are the loads' departures from those. So
    a level that the state and the boundary have in common costs no accuracy.
    """

    best: Relaxations
    second: Relaxations  # on fewer vectors; its distance from `best` is the estimate
    start: np.ndarray  # the coefficients of the initial state
    lifts: np.ndarray  # `(vectors, inputs)`
    usual: np.ndarray
    mass: np.ndarray  # the Gram matrix of all vectors
    noise: float  # the relative error that inexact solves may have left in both

    def follow(self, timeline: Timeline) -> Course:
        count, phases = len(timeline.times), timeline.phases
        inputs = np.insert(timeline.factors - self.usual, 0, 1.0, axis=1)
        best, second = (modes.follow(timeline, inputs) for modes in (self.best, self.second))
        acting = np.concatenate([inputs[phases] * (timeline.lags > 0)[:, None], inputs[:-1]])
        whole = self.start + acting @ self.lifts.T + best
        # The field is largest at its start, at a reported time or at a switch, or nearly so.
        sizes = norms(whole, self.mass)
        by_switch = np.maximum.accumulate(np.append(norms(self.start, self.mass), sizes[count:]))
        largest = np.maximum(np.maximum.accumulate(sizes[:count]), by_switch[phases])
        errors = norms((best - second)[:count], self.mass)
        estimates = errors / np.where(largest > 0, largest, 1.0)
        estimates = np.hypot(estimates, self.noise * (timeline.lags > 0))
        factors = np.where(timeline.lags[:, None] > 0, timeline.factors[phases], self.usual)
        return Course(whole[:count], factors, estimates)


def norms(coefficients: np.ndarray, gram: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.maximum(((coefficients @ gram) * coefficients).sum(axis=-1), 0.0)))
