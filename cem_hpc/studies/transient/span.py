"""The vectors of one history, with the small matrices that the system has on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .reduced import Relaxations, norms, orthonormal
from .system import TimeSystem

_NEW = 1e-3  # the least share of a vector's energy that the basis does not have
_NEGLIGIBLE, _MOST_PASSES = 1e-9, 3


class Span:
    """Its first vectors are `given`: the initial state and lifts. The `free` ones are the basis.

    `loads` has a row for each input, from which the product with its lift has been taken. `lifts`
    gives each input's lift as a combination of the given vectors. The constructor and
    `finish` are collective. The other methods are local, and give the same on all ranks.
    """

    def __init__(
        self,
        system: TimeSystem,
        given: np.ndarray,
        lifts: np.ndarray,
        loads: np.ndarray,
        rated: np.ndarray,
        room: int,
        usual_load: np.ndarray | None,
    ) -> None:
        """With an initial state, `usual_load` is the first input's load as it was given."""
        self._usual_load = usual_load
        self._system, self._lifts, self.loads, self.rated = system, lifts, loads, rated
        self._store, self._count = np.empty((len(given) + room, len(system.mass))), 0
        self.stiffness, self.mass = np.zeros((2, 0, 0))
        self.pushes = np.zeros((0, len(loads)))  # the vectors' products with the loads
        self.free: list[int] = []
        for vector in given:
            self.take(system.team.sum(self.offer(vector)))
        # With the constant among the test functions, what flows in is exactly what is stored. It
        # comes first, since as a mix of other vectors it would have the rounding of their energy.
        (self._constant,) = append_each(system, [self], [system.constant(rated)], 1.0)

    @property
    def vectors(self) -> np.ndarray:
        return self._store[: self._count]

    @property
    def lifts(self) -> np.ndarray:
        return np.pad(self._lifts, ((0, self._count - len(self._lifts)), (0, 0)))

    def give_up(self) -> np.ndarray:
        """Its vectors, which it then holds no longer."""
        vectors, self._store = self.vectors, np.zeros((0, 0))
        return vectors

    def offer(self, vector: np.ndarray) -> np.ndarray:
        """Put a vector in the next row. Returns this rank's part of the products for `take`."""
        system, row = self._system, self._count
        if row == len(self._store):
            self._store, old = np.empty((row + row // 2 + 1, len(vector))), self._store
            self._store[:row] = old
        self._store[row] = vector
        images = np.concatenate([system.times(vector[None]), system.mass[None] * vector])
        return np.append(images @ self._store[: row + 1].T, self.loads @ vector)

    def take(self, products: np.ndarray, shift: float | None = None) -> np.ndarray | None:
        """Keep that row: as a given vector, or with a `shift` as one of the basis.

        If the basis nearly gives it, it is not kept, and the rest of it is returned. The small
        matrices would lose that rest in rounding, and spoil the earlier vectors with it.
        """
        row = self._count
        stiffness, mass, pushes = np.split(products, [row + 1, 2 * row + 2])
        if shift is not None:
            own = stiffness + shift * mass
            known = self.projected(own, shift)
            if not known @ own[:row] < (1 - _NEW) * own[row]:
                return np.asarray(self._store[row] - known @ self.vectors)
            self.free.append(row)
        self.stiffness, self.mass = _bordered(self.stiffness, stiffness), _bordered(self.mass, mass)
        self.pushes, self._count = np.vstack([self.pushes, pushes]), row + 1
        return None

    def finish(self) -> None:
        """Complete a basis that has stopped growing."""
        if (row := self._constant) >= 0:
            # The constant's flows are exactly zero on the links, while other vectors' only sum to
            # rounding. So its products are taken from its own flows.
            flows = self._system.times(self.vectors[row, None])[0]
            self.stiffness[row] = self.stiffness[:, row] = self._system.team.sum(
                self.vectors @ flows
            )
        if self._usual_load is not None:
            # A rough state's flows are huge in a good conductor, and their rounding would act as a
            # lasting source. The stiffness matrix has the flows of the basis vectors instead.
            given = self._system.team.sum(self.vectors @ self._usual_load)
            self.pushes[:, 0] = given - self.stiffness[:, 0] - self.stiffness @ self.lifts[:, 0]

    def projected(self, products: np.ndarray, shift: float) -> np.ndarray:
        """The coefficients of the Galerkin solution, from a load's `products` with the vectors."""
        coefficients, part = np.zeros(self._count), np.ix_(self.free, self.free)
        basis = orthonormal(self.stiffness[part] + shift * self.mass[part])
        coefficients[self.free] = basis @ (basis.T @ products[self.free])
        return coefficients

    def relaxations(self, rate: float, without: set[int] | None = None) -> Relaxations:
        rows = [row for row in self.free if row not in (without or ())]
        return Relaxations.of(self.stiffness, self.mass, self.pushes, rows, rate)

    def gains(self, rows: set[int], lags: np.ndarray) -> np.ndarray:
        """Per input, how much some `rows` change its step response at these `lags`, relatively."""
        responses = []
        for modes in (self.relaxations(1 / lags[-1]), self.relaxations(1 / lags[-1], rows)):
            responses.append(
                np.einsum(
                    "tm,mi,vm->itv", modes.rise(lags), modes.gains, modes.shapes, optimize=True
                )
            )
        sizes = np.maximum.accumulate(
            norms(responses[0] + self.lifts.T[:, None], self.mass), axis=1
        )
        changes = norms(responses[0] - responses[1], self.mass)
        return np.asarray((changes / np.where(sizes > 0, sizes, 1.0)).max(axis=1))


def append_each(
    system: TimeSystem, spans: Sequence[Span], vectors: Iterable[np.ndarray], shift: float
) -> list[int]:
    """Add a vector to the basis of each of some distinct spans, or what is new in it. Collective.

    Returns their rows, with -1 for one that is nothing new.
    """
    rows, left, least = dict.fromkeys(spans, -1), dict(zip(spans, vectors, strict=True)), 0.0
    for _ in range(_MOST_PASSES):
        sizes = system.team.max([np.abs(vector).max() for vector in left.values()])
        pairs = zip(left.items(), sizes, strict=True)
        own = {span: span.offer(vector / size) for (span, vector), size in pairs if size > least}
        if not own:
            break
        ends, left, least = np.cumsum([len(part) for part in own.values()]), {}, _NEGLIGIBLE
        sums = system.team.sum(np.concatenate(list(own.values())))
        for span, products in zip(own, np.split(sums, ends[:-1]), strict=True):
            if (rest := span.take(products, shift)) is None:
                rows[span] = span.free[-1]
            else:
                left[span] = system.admissible(rest, span.rated)
    return list(rows.values())


def joined(spans: Sequence[Span], system: TimeSystem) -> tuple[np.ndarray, np.ndarray]:
    """All their vectors, which they then give up, and the Gram matrix of those. Collective."""
    if len(spans) == 1:
        return spans[0].vectors, spans[0].mass
    ends = np.cumsum([len(span.vectors) for span in spans]).tolist()
    vectors, gram = np.empty((ends[-1], len(system.mass))), np.zeros((ends[-1],) * 2)
    for span, start, stop in zip(spans, [0, *ends], ends, strict=False):
        vectors[start:stop] = span.give_up()
        gram[start:stop, :stop] = (vectors[start:stop] * system.mass) @ vectors[:stop].T
    gram = np.tril(system.team.sum(gram))
    return vectors, gram + np.tril(gram, -1).T


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    grown = np.pad(matrix, (0, 1))
    grown[-1] = grown[:, -1] = border
    return grown
