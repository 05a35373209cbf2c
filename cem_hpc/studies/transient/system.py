"""The fine system in time, with the levels of terminals that have a rate as further unknowns.

A *vector* here is a flat field followed by one level for each side and region. Only the levels of
terminals with a rate are ever not zero. Loads are additive over the ranks in both parts.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ... import advice
from ...discrete.batch import Batch
from ...errors import ConvergenceError, InputError
from ...kernels import chunks
from ...online.system import LinearSystem
from .reduced import DEPENDENT, orthonormal

_UNIT_TOLERANCES = (1e-7, 0.02)  # the range for one correction of the unit responses
_MOST_CORRECTIONS = 6


class TimeSystem:
    """All methods are collective."""

    def __init__(self, steady: LinearSystem) -> None:
        operator, capacity = steady.operator, steady.operator.subdomain.capacity
        if capacity is None:
            raise InputError(
                "a history needs a capacity: "
                + advice.either("add [capacity] to the case", "pass capacity= to the Problem")
            )
        self._steady, self.operator = steady, operator
        self.team, self.terminals = steady.team, steady.terminals
        self.points, masses = operator.layout.nodes.size, operator.lumped(capacity)
        storages = {own["name"]: own.get("storage", 0.0) for own in operator.subdomain.regions}
        #: Per side and region, what a well's bore takes per unit rise of its level.
        self.storages = np.array([storages.get(name, 0.0) for name in self.terminals.names])
        self.mass = np.append(masses, self.storages * (self.team.rank == 0))
        #: Only those without a capacity float.
        self.pieces = steady.pieces.with_ties(masses)
        self._links, self._ties = operator.network.stencil.untied(), self.terminals.pulls.tocoo()

    def zeros(self, count: int) -> np.ndarray:
        return np.zeros((count, len(self.mass)))

    def times(self, vectors: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """`(A + shift M) vectors`. It does not communicate.

        Each tie's flow comes from a difference of levels, as a link's does. Rounding would
        otherwise make a strong tie leak, and so drain a closed medium over long times.
        """
        images, (fields, levels) = self.zeros(len(vectors)), np.split(vectors, [self.points], 1)
        ties = self._ties
        for k, image in enumerate(images):  # one at a time, which keeps the temporaries small
            image[: self.points] = self._links.residual(
                image[None, : self.points], -fields[k, None]
            )
            flows = ties.data * (fields[k, ties.col] - levels[k, ties.row])
            np.add.at(image, ties.col, flows)
            image[self.points :] -= np.bincount(ties.row, flows, ties.shape[0])
            if shift:
                image += shift * self.mass * vectors[k]
        return images

    def products(self, vectors: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Of each vector with its own load."""
        return np.asarray(self.team.sum(np.einsum("ki,ki->k", vectors, loads)))

    def constant(self, rated: np.ndarray) -> np.ndarray:
        """The vector that is 1 wherever `u` or a level is unknown."""
        operator, vector = self.operator, self.zeros(1)[0]
        vector[: self.points] = operator.free + self.terminals.lifts[rated].T @ np.ones(len(rated))
        vector[self.points + rated] = 1.0
        if floating := self.pieces.floating:
            vector[: self.points] *= ~floating.floats[self.pieces.labels]
        return vector

    def admissible(self, vector: np.ndarray, rated: np.ndarray) -> np.ndarray:
        """A difference of basis vectors, rid of rounding that sets ranks or given values apart."""
        operator, numbering = self.operator, self.operator.numbering
        fields = numbering.to_fields(vector[None, : self.points][:, numbering.owned])
        levels = self.team.max(vector[self.points :])
        fields = fields * operator.free + self.terminals.lifts[rated].T @ levels[rated]
        if floating := self.pieces.floating:
            floating.centre(fields)
        return np.append(fields, levels)

    def check_rates(self, rated: np.ndarray) -> None:
        """What a rate brings in must be stored, or be able to leave."""
        terminals, groups = self.terminals, self.pieces.groups
        for group in self.pieces.closed_groups(rated):
            if not self.team.any(self.mass[: self.points][self.pieces.points_of(group)].any()):
                own = rated[groups[rated] == group]
                names = ", ".join(f"'{terminals.names[k]}'" for k in own[:8])
                raise InputError(
                    f"the rates of {names} have no history: they reach neither a capacity nor a "
                    "terminal with a level. Give one of them a level in place of its rate"
                )

    @contextlib.contextmanager
    def shifted(self, shift: float, rated: np.ndarray) -> Iterator[Shifted]:
        """A solver for `A + shift M`, for loads that have rates on some of the `rated`."""
        with self._steady.shifted(shift * self.mass[: self.points]) as linear:
            yield Shifted(self, shift, linear, rated)


class Shifted:
    """It solves with all levels at zero, and then adds the best mix of the unit responses."""

    def __init__(
        self, system: TimeSystem, shift: float, linear: LinearSystem, rated: np.ndarray
    ) -> None:
        self.system, self.shift, self._linear, self._rated = system, shift, linear, rated
        self._units = system.zeros(len(rated))
        self._units[:, : system.points] = system.terminals.lifts[rated].toarray()
        self._units[np.arange(len(rated)), system.points + rated] = 1.0
        self._gram = np.zeros((len(rated),) * 2)
        self._bases: dict[bytes, np.ndarray] = {}  # for each set of terminals with a rate
        self._unit_error = np.inf  # relative, of the worst mix

    def solve(self, loads: np.ndarray, rated: Sequence[np.ndarray], tolerance: float) -> np.ndarray:
        """`rated` has each load's terminals with a rate. The tolerance is in the energy norm."""
        system, vectors = self.system, self._at_zero_levels(loads, tolerance)
        if not len(self._rated):
            return vectors
        self._find_units(tolerance)
        missing = system.team.sum((loads - system.times(vectors, self.shift)) @ self._units.T)
        mixes = np.zeros(missing.shape)
        for k, own in enumerate(rated):
            places = self._rated.searchsorted(own)
            if (basis := self._bases.get(key := places.tobytes())) is None:
                basis = self._bases[key] = orthonormal(self._gram[np.ix_(places, places)])
            mixes[k, places] = basis @ (basis.T @ missing[k, places])
        vectors += mixes @ self._units
        return vectors

    def _find_units(self, tolerance: float) -> None:
        """Each solve is for a correction, whose energy may be far more than that of a mix."""
        system, units = self.system, self._units
        parts = list(chunks(len(units)))
        for _ in range(_MOST_CORRECTIONS):
            if self._unit_error <= tolerance:
                return
            known = self._unit_error if np.isfinite(self._unit_error) else 1.0
            inner = float(np.clip(tolerance / known / 10, *_UNIT_TOLERANCES))
            gram, energies = np.zeros(self._gram.shape), np.zeros(len(units))
            for part in parts:
                loads = -system.times(units[part], self.shift)
                steps = self._at_zero_levels(loads, inner)
                units[part] += steps
                energies[part] = np.abs(system.products(steps, loads))
            for part in parts:
                gram[part] = system.times(units[part], self.shift) @ units.T
            self._gram, self._bases = system.team.sum(gram + gram.T) / 2, {}
            scale = self._gram.diagonal() ** -0.5
            least = max(np.linalg.eigvalsh(self._gram * np.outer(scale, scale))[0], DEPENDENT)
            self._unit_error = inner * float((scale * np.sqrt(energies / least)).max())
        if not self._unit_error <= tolerance:
            raise ConvergenceError(
                f"at times near {1 / self.shift:.3g}, the levels of the terminals with a rate are "
                "lost in rounding. Report earlier times, or lower the contrast"
            )

    def _at_zero_levels(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """The vectors that answer these loads while no level moves."""
        own, numbering = loads[:, : self.system.points], self.system.operator.numbering
        if self.system.team.size > 1:
            # The ranks' parts of a residual nearly cancel, so each point's sum goes to one rank.
            own = numbering.scattered(numbering.to_rows(own))
        names = [f"a solve for times near {1 / self.shift:.3g}"] * len(loads)
        self._linear.solve(batch := Batch(names, np.ascontiguousarray(own)), tolerance)
        return np.pad(batch.fields, ((0, 0), (0, loads.shape[1] - self.system.points)))
