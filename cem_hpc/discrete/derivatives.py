"""How the discrete equations, and what is read off their solution, change with each cell's `ln A`.

A cell has the flat number of the point at its lowest corner. An array of derivatives is additive
on these points, since a link between volumes also depends on a cell of the next rank.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..case.loads import Ambient, CheckedLoad
from ..errors import InputError
from .cells import Entries, joined
from .share import Share
from .surfaces import Patch


class State(NamedTuple):
    """A solved load."""

    load: CheckedLoad
    field: np.ndarray  # flat: `u` less the boundary's offset
    boundary: Any  # `BoundaryValues`


class Slopes:
    """`∂(A u - load) / ∂ ln A` at a fixed `u`: a matrix with a row per cell and a column per point.

    `bands[k, c]` is its entry for the cell `c` and the point `c + steps[k]`. The few entries that
    come from boundaries and point sources are `scattered`.
    """

    def __init__(self, steps: np.ndarray, bands: np.ndarray, scattered: Sequence[Entries]) -> None:
        self._steps, self._bands, self._shape = steps, bands, (bands.shape[1],) * 2
        self._scattered = joined(scattered)

    @cached_property
    def _banded(self) -> sp.dia_matrix:
        """SciPy stores a band by its columns."""
        bands = np.empty_like(self._bands)
        for moved, band, step in zip(bands, self._bands, self._steps % self._shape[0], strict=True):
            moved[step:], moved[:step] = np.split(band, [len(band) - step])
        return sp.dia_matrix((bands, self._steps), self._shape)

    def tested(self, field: np.ndarray) -> np.ndarray:
        """Per cell, its row times a field."""
        found = self._banded @ field if len(field) else np.zeros(0)
        cells, points, values = self._scattered
        np.add.at(found, cells, values * field[points])
        return found

    def along(self, change: np.ndarray) -> np.ndarray:
        """The additive change of `A u - load` for a consistent `change` of each cell's `ln A`."""
        if not len(change):
            return change
        found = sp.dia_matrix((self._bands, -self._steps), self._shape) @ change
        cells, points, values = self._scattered
        np.add.at(found, points, values * change[cells])
        return np.asarray(found)


class Derivatives(abc.ABC):
    """Of some *readings*: first the values at some points, then the outflows at some terminals.

    Each reading is linear in the field and in the terminals' levels. Matrices have a row for each,
    and hold this rank's part of it. Making this object and calling its methods are collective.
    """

    #: Per point, the weight of the field's value there, without that in fixed points' reactions.
    sources: sp.csr_matrix
    #: Per side and region, the weight of its level in the value at each point.
    by_levels: sp.csr_matrix

    @abc.abstractmethod
    def at_points(self, state: State) -> np.ndarray:
        """This rank's part of the field's values at the points."""

    @abc.abstractmethod
    def of_equations(self, state: State) -> Slopes: ...

    @abc.abstractmethod
    def of_readings(self, state: State) -> sp.csr_matrix:
        """Per cell, the derivative at a fixed field, without that of fixed points' reactions."""


def robin_powers(share: Share, patches: Sequence[Patch]) -> np.ndarray:
    """Per patch, `∂ ln b / ∂ ln A` on its faces. `check_laws` has passed."""
    laws = share.laws
    return np.array([laws.robin_powers[p.name][p.part] if laws else 0.0 for p in patches], float)


def are_ambient(load: CheckedLoad, patches: Sequence[Patch]) -> np.ndarray:
    """Per patch, whether the load's `q` is a multiple of `b`, and so changes with it."""
    given = (isinstance(load.boundary[p.name][p.part], Ambient) for p in patches)
    return np.fromiter(given, bool) | [p.name in load.rates for p in patches]


def check_laws(share: Share, has_robin: bool) -> None:
    """Refuse an operator of which it is not known how it depends on the conductivity."""
    if share.laws is None:
        if has_robin:
            raise InputError(
                "this basis file is too old to say whether its Robin sides' b uses kappa, which "
                "sensitivities must know: build the basis again"
            )
        return
    for name, powers in share.laws.robin_powers.items():
        if None in powers:
            raise InputError(
                f"sensitivities cannot follow the way in which b of '{name}' uses kappa: write b "
                'as a power of kappa times a factor without it, such as "kappa / hypot(x, y)"'
            )
    if not share.laws.is_harmonic:
        raise InputError("sensitivities cannot follow ALTERNATIVE_CELL_AVERAGING: leave it out")
    if share.laws.has_contacts and share.laws.has_multipliers:
        raise InputError(
            "sensitivities cannot follow multipliers on the links and contacts together: "
            "leave one of them out"
        )
