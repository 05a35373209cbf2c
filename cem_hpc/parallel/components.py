"""Join the connected components that each rank found into those of the whole domain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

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
        self._spanning = np.unique(np.concatenate([np.zeros(0, int), *contacts.values()]))
        # Each takes the smallest number among its contacts, until none changes.
        numbers = np.arange(count) + int(team.starts(count)[team.rank])
        own = numbers.copy()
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
        leaders = team.concatenate(own[self._spanning][(own == numbers)[self._spanning]])
        self._places, self._total = leaders.searchsorted(numbers[self._spanning]), len(leaders)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """From a value for each local component, the total of the whole component."""
        return self._reduce(values, np.add, self._team.sum, 0.0)

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, np.maximum, self._team.max, -math.inf)

    def min(self, values: np.ndarray) -> np.ndarray:
        return -self.max(-np.asarray(values, float))

    def _reduce(self, values: np.ndarray, local: np.ufunc, across: Any, start: float) -> np.ndarray:
        result = np.array(values, float)
        shared = np.full((self._total, *result.shape[1:]), start)
        local.at(shared, self._places, result[self._spanning])
        result[self._spanning] = across(shared)[self._places]
        return result
