"""Join the connected components that each rank found into those of the whole domain."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from .team import Team


class Components:
    """A rank's `count` components, of which some go on in other ranks. All methods are collective.

    `contacts` lists, per neighbouring rank, our component at each point of contact, in an order
    that both ranks agree on. Two local components may turn out to be the same one.
    """

    def __init__(self, count: int, contacts: Mapping[int, np.ndarray], team: Team) -> None:
        self.count = count
        self._team = team
        # Each takes the smallest number among its contacts, until none changes.
        starts = team.starts(count)
        numbers = np.arange(count) + starts[team.rank]
        while True:
            theirs = {rank: np.empty(len(ours), numbers.dtype) for rank, ours in contacts.items()}
            team.swap({rank: numbers[ours] for rank, ours in contacts.items()}, theirs)
            before = numbers.copy()
            for rank, ours in contacts.items():
                np.minimum.at(numbers, ours, theirs[rank])
            if not team.any((numbers != before).any()):
                break
        #: A number for each component, alike on all ranks that it reaches.
        self.numbers = numbers
        # The rank that gave a component its number keeps its totals.
        leaders = starts.searchsorted(numbers, "right") - 1
        others = np.setdiff1d(leaders, [team.rank]).tolist()
        self._led = np.flatnonzero(leaders == team.rank)
        self._places = numbers[self._led] - starts[team.rank]
        self._sent = {rank: np.flatnonzero(leaders == rank) for rank in others}
        asked = {rank: [numbers[None, ours] - starts[rank]] for rank, ours in self._sent.items()}
        found = team.exchange(asked, team.senders(others))
        self._received = {rank: places[0].astype(int) for rank, (places,) in found.items()}

    def sum(self, values: np.ndarray) -> np.ndarray:
        """From a value for each local component, the total of the whole component."""
        return self._reduce(values, np.add, 0.0)

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, np.maximum, -math.inf)

    def min(self, values: np.ndarray) -> np.ndarray:
        return -self.max(-np.asarray(values, float))

    def _reduce(self, values: np.ndarray, operation: np.ufunc, start: float) -> np.ndarray:
        values = np.array(values, float, order="C")
        if self._team.size == 1:
            return values
        totals = np.full(values.shape, start)
        operation.at(totals, self._places, values[self._led])
        parts = {rank: totals[places] for rank, places in self._received.items()}
        answers = {rank: values[ours] for rank, ours in self._sent.items()}
        self._team.swap(answers, parts)
        for rank, places in self._received.items():
            operation.at(totals, places, parts[rank])
        self._team.swap({rank: totals[places] for rank, places in self._received.items()}, answers)
        values[self._led] = totals[self._places]
        for rank, ours in self._sent.items():
            values[ours] = answers[rank]
        return values
