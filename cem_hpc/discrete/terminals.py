"""The sides, regions and wells of a problem: which points they fix, and which they tie."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..case.boundary import DIRICHLET
from ..case.loads import CheckedLoad, Load, resolve_loads
from ..case.probes import check_places
from ..errors import InputError, suggestion
from ..parallel.layout import Layout
from ..solvers.network.network import Anchors
from .batch import Batch
from .boundary import BoundaryValues, check_ambients
from .share import Share


class Inlets(NamedTuple):
    """All the places on a rank at which boundary data can add to a load."""

    cells: np.ndarray  # `(inlets, d)`: the cell whose face or well it is
    points: np.ndarray  # flat
    owners: np.ndarray  # the number of its side or region
    ties: np.ndarray  # what the level 1 adds there


class Terminals(abc.ABC):
    """All sides, regions and wells have a number, which is their place in `names`.

    A *terminal* is one that ties `u` to a level. The level 1 on terminal `i` fixes the values
    `lifts[i]`, and adds the load `pulls[i]`. All methods are collective, unless they say not.
    """

    #: Flat and consistent: the points whose value is given.
    fixed: np.ndarray

    def __init__(self, share: Share, layout: Layout) -> None:
        self.share, self.layout, self.grid, self.team = share, layout, layout.grid, layout.team
        surfaces = share.surfaces
        #: For each side and region, in the order of reports, the kinds of its parts.
        self.kinds = {side.name: faces.kinds for side, faces in share.faces.items()}
        self.kinds |= {p.name: (p.kind,) for p in surfaces.patches if p.name not in self.kinds}
        self.names = list(self.kinds)
        self._numbers = {name: k for k, name in enumerate(self.names)}
        #: For each of the surfaces' faces, the number of its side or region.
        self.owners = np.array([self._numbers[p.name] for p in surfaces.patches], int)[
            surfaces.patch
        ]
        held, leaky = np.zeros((2, len(self.names)), int)
        for k, faces in enumerate(share.faces.values()):
            held[k], leaky[k] = faces.of_kind(DIRICHLET).any(), faces.robin.any()
        is_held = surfaces.has_level
        held[self.owners[is_held]] = leaky[self.owners[~is_held & (surfaces.strength > 0)]] = 1
        held, leaky = self.team.max([held, leaky])
        self._has_level, self.has_robin = held + leaky > 0, bool(leaky.any())
        #: The numbers of the terminals.
        self.all = np.flatnonzero(self._has_level)

    # What a discretization supplies.

    @property
    @abc.abstractmethod
    def lifts(self) -> sp.csr_matrix: ...

    @property
    @abc.abstractmethod
    def pulls(self) -> sp.csr_matrix: ...

    @property
    @abc.abstractmethod
    def inlets(self) -> Inlets: ...

    @abc.abstractmethod
    def tied_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat points with a Robin tie, and those that are fixed or tied to a given value."""

    @abc.abstractmethod
    def evaluate(self, loads: Sequence[CheckedLoad]) -> Sequence[BoundaryValues]:
        """The boundary data of these loads, before they have an offset."""

    @abc.abstractmethod
    def mixed(self, parts: Sequence[tuple[float, Any]], levels: np.ndarray) -> BoundaryValues:
        """Multiples of some boundary data, plus a level for each name, and without offset.

        It serves only to read a field, and is not collective.
        """

    def anchors(self, boundary: Sequence[Any], with_offsets: bool = False) -> Anchors | None:
        """The ties with their levels, if given values act through ties and not on fixed points."""
        return None

    def unit_anchors(self, numbers: np.ndarray) -> Anchors | None:
        """The same for the level 1 on each of some terminals."""
        return None

    # Names and numbers. Nothing here is collective.

    @property
    def with_level(self) -> list[str]:
        """The names of the terminals."""
        return [self.names[k] for k in self.all]

    @property
    def part_counts(self) -> dict[str, int]:
        return {name: len(kinds) for name, kinds in self.kinds.items()}

    def resolve(self, loads: Iterable[Load]) -> list[CheckedLoad]:
        return resolve_loads(loads, self.grid, self.part_counts)

    def places(self, probes: Any) -> tuple[Any, ...]:
        """A user's points and means, checked."""
        return check_places(probes, self.grid, self.kinds, "probes")

    def numbers(self, names: Sequence[str], purpose: str) -> np.ndarray:
        """Of some terminals. Any other name is refused."""
        for name in names:
            if not isinstance(name, str) or name not in self.kinds:
                advice = suggestion(str(name), self.kinds)
                raise InputError(f"{purpose}: there is no side or region {name!r}; {advice}")
            if not self._has_level[self._numbers[name]]:
                raise InputError(
                    f"{purpose}: '{name}' has no level, as none of its faces is Dirichlet or has "
                    'b > 0. Make it "dirichlet"; or, to spread an inflow evenly, give it as q'
                )
        return np.array([self._numbers[name] for name in names], int)

    def with_rates(self, load: CheckedLoad) -> np.ndarray:
        """The numbers of those that `load` holds at a rate."""
        return self.numbers(list(load.rates), f"the rates of load '{load.name}'")

    # What follows from the discretization's part.

    @cached_property
    def fixed_points(self) -> np.ndarray:
        return np.flatnonzero(self.fixed)

    @cached_property
    def ties(self) -> np.ndarray:
        """The sum of each one's ties, on all ranks."""
        return np.asarray(self.team.sum(np.asarray(self.pulls.sum(axis=1)).ravel()))

    @cached_property
    def has_lifts(self) -> bool:
        return self.team.any(self.lifts.nnz)

    def sharing_points(self, numbers: np.ndarray) -> list[str]:
        """Those that meet another Dirichlet terminal at a node."""
        shared = self.lifts.copy()
        shared.data = (shared.data < 1).astype(float)
        counts = self.team.sum(np.asarray(shared.sum(axis=1)).ravel())
        return [self.names[k] for k in numbers if counts[k]]

    def values(self, loads: Sequence[CheckedLoad]) -> list[Any]:
        """Each load's `BoundaryValues`, evaluated once for each distinct table."""
        keys = [load.boundary_key or position for position, load in enumerate(loads)]
        distinct: dict[str | int, CheckedLoad] = {}
        for key, load in zip(keys, loads, strict=True):
            if distinct.setdefault(key, load) is load:
                check_ambients(load, self.kinds)
        found = dict(zip(distinct, self.evaluate(list(distinct.values())), strict=True))
        with_levels = [data for data in found.values() if len(self.all) and not data.is_zero]
        levels = (data.given_levels() for data in with_levels)
        ends = [(-own.min(initial=math.inf), own.max(initial=-math.inf)) for own in levels]
        for data, (low, high) in zip(with_levels, self.team.max(ends).tolist(), strict=True):
            data.take_offset(-low, high, self.has_robin)
        return [found[key] for key in keys]

    def units(self, numbers: np.ndarray) -> Batch:
        """For each of some terminals, the load with the level 1 there and all other data zero."""
        names = [f"the response to '{self.names[k]}'" for k in numbers]
        given = self.lifts[numbers][:, self.fixed_points].toarray()
        return Batch(names, self.pulls[numbers].toarray(), given, self.unit_anchors(numbers))
