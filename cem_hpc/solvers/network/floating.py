"""The pieces of a network that no tie holds, and on which its matrix is singular.

A load must sum to zero on such a piece, and then fixes `u` there only up to a constant. To pick
one, the solver gets a spring from one point to zero. A balanced load leaves that spring slack, so
it changes nothing but the constant, which `centre` then replaces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...parallel.components import Components


class Floating:
    """Fields and loads have a row for each load of a batch. All methods are collective."""

    def __init__(
        self,
        labels: np.ndarray,
        floats: np.ndarray,
        components: Components,
        springs: np.ndarray,
        volumes: Callable[[], np.ndarray],
    ) -> None:
        """`labels` has each point's piece, and `floats` says of each piece whether it does.

        `springs` are the points that have one, and `volumes` gives each point's weight in a mean.
        """
        self.floats, self.springs = floats, springs
        self._components, self._volumes, self._sprung = components, volumes, labels[springs]
        is_floating = floats[labels]
        self._points: Any = slice(None) if is_floating.all() else np.flatnonzero(is_floating)
        self._labels = labels[self._points]

    def balance_of(self, loads: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the loads and of their magnitudes, each as `(loads, pieces)`."""
        parts = (load[self._points] for load in loads)
        totals = self._totals(row for part in parts for row in (part, np.abs(part)))
        return totals[::2], totals[1::2]

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """From an additive weight for each point, the floating points' shares of their pieces."""
        own = weights.ravel()[self._points].astype(float)
        return own / self._totals([own])[0, self._labels]

    def drain(
        self, loads: np.ndarray, amounts: np.ndarray | None = None, shares: np.ndarray | None = None
    ) -> None:
        """Take `amounts` off each piece, in place: by default its whole sum, and evenly."""
        if amounts is None:
            amounts = self._totals(load[self._points] for load in loads)
        self._lower(loads, amounts, self._even if shares is None else shares)

    def centre(self, fields: Iterable[np.ndarray], means: Any = 0.0) -> None:
        """Give all floating pieces of each field its mean, in place."""
        found = self._totals(field[self._points] * self._even for field in fields)
        self._lower(fields, found - np.reshape(means, (-1, 1)))

    def zero_at_springs(self, fields: np.ndarray) -> None:
        """Shift each floating piece to zero at its spring, in place."""
        levels = np.zeros((len(self.floats), len(fields)))
        levels[self._sprung] = fields[:, self.springs].T
        self._lower(fields, self._components.sum(levels).T)

    @cached_property
    def _even(self) -> np.ndarray:
        return self.shares(self._volumes())

    @cached_property
    def _sums(self) -> sp.csr_matrix:
        """Adds up the values on the floating points, piece by piece."""
        count = len(self._labels)
        entries = (np.ones(count), (self._labels, np.arange(count)))
        return sp.csr_matrix(entries, (len(self.floats), count))

    def _totals(self, rows: Iterable[np.ndarray]) -> np.ndarray:
        return self._components.sum(np.transpose([self._sums @ row for row in rows])).T

    def _lower(
        self, rows: Iterable[np.ndarray], amounts: np.ndarray, shares: np.ndarray | None = None
    ) -> None:
        for row, own in zip(rows, amounts, strict=True):
            if own.any():
                spread = own.take(self._labels)
                row[self._points] -= spread if shares is None else spread * shares
